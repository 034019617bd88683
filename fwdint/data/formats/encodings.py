"""From text in any encoding to UTF-8."""

import codecs
import re

from fwdint.data.dialect import option
from fwdint.data.formats.grid import SAVE_AS
from fwdint.errors import InputError

# UTF-32 comes first, since its mark starts with that of UTF-16.
_MARKS = {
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
_PAGES = "cp1252 for Western European Windows, cp1250 for Central European, cp1251 for Cyrillic"


def to_utf8(content: bytes, name: str, given: str | None) -> tuple[bytes, str | None, list[str]]:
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
                f"with {option('encoding')} ({_PAGES}). If it mixes encodings, save it again."
            )
        content = _recode(content, name, page, f"Give another {option('encoding')}: {_PAGES}.")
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
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:200:2], content[1:200:2]
    for zeros, letters, encoding in ((odd, even, "UTF-16-LE"), (even, odd, "UTF-16-BE")):
        if 2 * zeros.count(0) > len(zeros) and not letters.count(0):
            return encoding
    return None


def _first_not_utf8(content: bytes) -> int | None:
    try:
        if not content.isascii():
            content.decode("utf-8")
    except UnicodeDecodeError as error:
        return error.start
    return None


def _line_at(content: bytes, position: int) -> tuple[int, bytes]:
    above = content[: position + 1].splitlines()
    start = position + 1 - len(above[-1])
    return len(above), content[max(start, position - 30) : position + 30].splitlines()[0]


def _recode(content: bytes, name: str, encoding: str, remedy: str) -> bytes:
    try:
        return content.decode(encoding).encode("utf-8")
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{name}, line {line}: the text is not {encoding}. {remedy}") from error
