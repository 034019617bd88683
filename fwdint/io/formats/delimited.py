"""Reading CSV and other delimited text: its encoding, delimiter, header and rows.

Every cell stays text, since its meaning depends on its column.
"""

import codecs
import csv
import re
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fwdint.errors import InputError
from fwdint.io import limits
from fwdint.io.dates.forms import is_date
from fwdint.io.dialect import option
from fwdint.io.formats.raw_table import SAVE_AS, RawTable
from fwdint.io.headers import ROWS_SEARCHED, Keys, clean_header, is_footnote
from fwdint.types import Index, Integers

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "vertical bars"}
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)")


# UTF-32 comes first, since its mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
_WESTERN = (
    "àáâãäåæçèéêëìíîïñòóôõöøùúûüßÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜ"
    "€°©®\u00a0\u2018\u2019\u201c\u201d\u2013\u2014\u2026"
).encode("cp1252")
# A byte that Western text seldom has, a word in another alphabet, or a letter in UTF-8.
_NOT_WESTERN = re.compile(
    b"[^\x00-\x7f\xa3" + _WESTERN + rb"]|\xa3[A-Za-z\xc0-\xff]|[\xc0-\xff]{4}|\xc3[\x80-\xbf]"
)
_CODE_PAGES = (
    "cp1252 for Western European Windows, cp1250 for Central European, cp1251 for Cyrillic"
)


def read_delimited(content: bytes, name: str, keys: Keys) -> RawTable:
    """The table in a delimited text file, with the line on which each row starts."""
    content, page, notes = _to_utf8(content, name, keys.dialect.encoding)
    if not content or content.isspace():
        raise InputError(f"{name} is empty. It needs a header line and rows.")
    if re.match(rb'\s*(<[!?a-zA-Z]|\{\s*"|\[\s*\{)', content) and not re.match(rb"<\w+>,", content):
        raise InputError(f"{name} is a web page, XML or JSON, not a table. {SAVE_AS}")
    if b"\r\r\n" in content[: 2**16]:
        content = content.replace(b"\r\r\n", b"\n")
    if not content.endswith((b"\n", b"\r")):
        content += b"\n"
    head = [match[0] for match in islice(_LINE.finditer(content), ROWS_SEARCHED)]
    lines = [line.decode() for line in head]
    try:
        delimiter, start = _find_header(lines, name, keys)
        reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
        headers = [clean_header(cell) for cell in next(reader)]
        end = start + reader.line_num
        first = next((row for row in reader if "".join(row).strip()), headers)
    except csv.Error as error:
        raise InputError(f"{name} does not start with a header line. {SAVE_AS}") from error
    if end > start + 1 and any(delimiter in header for header in headers):
        raise InputError(f"{name}, line {start + 1}: close the quotation mark in the header.")
    # Some programs end the header with a delimiter, and others each row.
    named = len(headers)
    if len(first) > 1 and not "".join([*headers[len(first) :], *first[named:]]).strip():
        headers = (headers + [""] * len(first))[: len(first)]
    offset = sum(map(len, head[:end]))
    has_quotes = content.find(b'"', offset) >= 0
    # Counting takes a pass over the file, and a small one without quotes has no use for it.
    count = _count_lines(content, offset) if has_quotes or len(content) > 3 * limits.ROWS else 0
    limits.check_shape(name, count, len(headers))

    body = pa.py_buffer(content)[offset:]
    table, places, footnote_notes = _parse(
        body, has_quotes * count, name, headers, delimiter, end + 1
    )
    limits.check_shape(name, len(table), len(headers))
    for extra in table.columns[named:]:
        if (row := pc.index(pc.equal(pc.utf8_trim_whitespace(extra), ""), False).as_py()) >= 0:
            raise _ragged_error(name, places[row], len(headers), named, extra[row].as_py())
    columns = [pd.Series(pd.arrays.ArrowExtensionArray(cells)) for cells in table.columns]
    raw = RawTable(headers, columns, len(table), places, "line", notes)
    if page:
        raw.settled["encoding"] = page
    if len(headers) > 1:
        raw.delimiter = delimiter
        if delimiter != ",":
            notes.append(f"cells are separated by {_DELIMITERS.get(delimiter, repr(delimiter))}.")
    raw.note_title([_split(line, delimiter) for line in lines[:start]])
    notes.extend(footnote_notes)
    return raw


def _count_lines(content: bytes, offset: int) -> int:
    feeds = content.count(b"\n", offset)
    if b"\r" not in content:
        return feeds
    return feeds + content.count(b"\r", offset) - content.count(b"\r\n", offset)


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True))


def _find_header(lines: list[str], name: str, keys: Keys) -> tuple[str, int]:
    """The delimiter that splits some line into the best header, and that line."""
    given = keys.dialect.delimiter
    found = {}
    for mark in dict.fromkeys([given or ",", *_DELIMITERS]):
        if mark in (given, ",") or any(mark in line for line in lines):
            limits.check_shape(name, 0, lines[0].count(mark) + 1)
            rows = [_split(line, mark) for line in lines]
            start, score = keys.find_header(rows)
            # With no key named, decimal commas could pass for the delimiter.
            dated = any(len(row) > 1 and is_date(row[0].strip()) for row in rows[start + 1 :])
            found[mark] = start, (score.keys, dated, score.cells)
    best = max(found, key=lambda mark: found[mark][1])
    return best, found[best][0]


def _parse(
    body: Any, quoted_lines: int, name: str, headers: list[str], delimiter: str, first_line: int
) -> tuple[Any, Integers, list[str]]:
    """The cells, the line on which each row starts, and notes.

    `quoted_lines` is the number of lines if any has a quotation mark, and otherwise 0.
    """
    positions = [str(position) for position in range(len(headers))]
    if not len(body):
        empty = pa.table(dict.fromkeys(positions, pa.array([], pa.string())))
        return empty, np.empty(0, np.int64), []
    skipped: list[int] = []
    ragged: list[Any] = []

    def on_ragged(row: Any) -> str:
        skipped.append(row.number - 1)
        if row.text.replace(delimiter, "").strip():
            ragged.append(row)
        # The rows above are needed to count the lines, but a file of nothing else is not read.
        return "skip" if len(ragged) < 1000 else "error"

    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=positions, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=quoted_lines > 0,
                ignore_empty_lines=False,
                invalid_row_handler=on_ragged,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(positions, pa.string())),
        )
    except pa.ArrowException as error:
        if not ragged:
            raise InputError(
                f"{name} cannot be read as CSV ({error}). Look for a quotation mark that is never "
                "closed."
            ) from error
        row = ragged[0]
        line = first_line + row.number - 1
        raise _ragged_error(name, line, row.actual_columns, len(headers), row.text) from error

    kept = np.delete(np.arange(len(table) + len(skipped)), skipped)
    lines = first_line + np.arange(len(table) + len(skipped))
    if quoted_lines > len(lines):
        breaks = np.zeros(len(lines), np.int64)
        breaks[kept], unclosed = _line_breaks(table, delimiter)
        lines += np.cumsum(breaks) - breaks
        if unclosed is not None:
            raise InputError(
                f"{name}, line {lines[kept[unclosed[0]]]}, column {headers[unclosed[1]]!r}: the "
                "cell runs over the next rows. Close its quotation mark, or remove the line break."
            )
    return table, lines[kept], _footnotes(table, kept, lines, ragged, name)


def _footnotes(table: Any, kept: Index, lines: Integers, ragged: list[Any], name: str) -> list[str]:
    """A note on the footnotes under the table. Any other row of the wrong width is refused."""
    if not ragged:
        return []
    filled = np.any([np.asarray(pc.binary_length(cells)) > 0 for cells in table.columns], axis=0)
    last = int(kept[filled].max(initial=-1))
    after_gap = ragged[0].number - 1 > last + 1
    for row in ragged:
        if row.number - 1 < last or "\n" in row.text or not is_footnote(row.text, after_gap):
            line = lines[row.number - 1]
            raise _ragged_error(name, line, row.actual_columns, table.num_columns, row.text)
    line, text = lines[ragged[0].number - 1], ragged[0].text
    return [f"the text from line {line}, {text[:60]!r}, is taken as a footnote."]


def _ragged_error(name: str, line: int, cells: int, width: int, text: str) -> InputError:
    return InputError(
        f"{name}, line {line}: {cells} cells under a header of {width}, in {text[:80]!r}. Give "
        "every row all its cells, put quotation marks around a cell that holds the delimiter, or "
        f"name the {option('delimiter')}. If a second table starts here, delete it."
    )


def _line_breaks(table: Any, delimiter: str) -> tuple[Integers, tuple[int, int] | None]:
    """The line breaks inside each row's cells, and the (row, column) of any unclosed quote."""
    breaks = np.zeros(len(table), np.int64)
    for position, cells in enumerate(table.columns):
        broken = pc.match_substring_regex(cells, r"[\r\n]")
        if not pc.any(broken).as_py():
            continue
        breaks += np.asarray(pc.count_substring_regex(cells, r"\r\n|\r|\n"))
        # A quotation mark left open takes in a whole row's delimiters before the next one comes.
        wide = pc.greater_equal(pc.count_substring(cells, delimiter), table.num_columns - 1)
        if (row := pc.index(pc.and_(broken, wide), True).as_py()) >= 0:
            return breaks, (row, position)
    return breaks, None


def _to_utf8(content: bytes, name: str, given: str | None) -> tuple[bytes, str | None, list[str]]:
    """The text in UTF-8, the code page if it was in one, and notes."""
    page, notes = None, []
    if wide := _wide_encoding(content):
        content = _recode(content, name, wide, "The file is damaged. Save it again.")
        notes.append(f"read as {wide} text.")
    elif b"\x00" not in content and (stray := _first_not_utf8(content)) is not None:
        page = given or "cp1252"
        line, sample = _line_at(content, stray)
        odd = None if given else _NOT_WESTERN.search(content)
        if odd or content.startswith(codecs.BOM_UTF8):
            raise InputError(
                f"{name}, line {line}: the text is not UTF-8, in {sample!r}. Name its code page "
                f"with {option('encoding')} ({_CODE_PAGES}). If it mixes encodings, save it again."
            )
        content = _recode(content, name, page, f"Give another {option('encoding')}: {_CODE_PAGES}.")
        notes.append(
            f"the text is not UTF-8, and is read as {page}, so that line {line} is "
            f"{sample.decode(page, 'replace')!r}. If that looks wrong, give {option('encoding')}."
        )
    if b"\x00" in content:
        raise InputError(f"{name} is a binary file of a kind that is not read. {SAVE_AS}")
    while content.startswith(codecs.BOM_UTF8):
        content = content.removeprefix(codecs.BOM_UTF8)
    # Old Windows programs end a file with Ctrl-Z.
    return content.removesuffix(b"\x1a"), page, notes


def _wide_encoding(content: bytes) -> str | None:
    """The name of the text's UTF-16 or UTF-32 encoding, or None if it is in neither."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:200:2], content[1:200:2]
    for zeros, letters, encoding in ((odd, even, "UTF-16-LE"), (even, odd, "UTF-16-BE")):
        if 2 * zeros.count(0) > len(zeros) and not letters.count(0):
            return encoding
    return None


def _first_not_utf8(content: bytes) -> int | None:
    """The position of the first byte that is not UTF-8, or None."""
    try:
        if not content.isascii():
            content.decode("utf-8")
    except UnicodeDecodeError as error:
        return error.start
    return None


def _line_at(content: bytes, position: int) -> tuple[int, bytes]:
    """The number of the line that has the byte at `position`, and the bytes around that one."""
    above = content[: position + 1].splitlines()
    start = position + 1 - len(above[-1])
    return len(above), content[max(start, position - 30) : position + 30].splitlines()[0]


def _recode(content: bytes, name: str, encoding: str, remedy: str) -> bytes:
    try:
        return content.decode(encoding).encode("utf-8")
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{name}, line {line}: the text is not {encoding}. {remedy}") from error
