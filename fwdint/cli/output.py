"""Results go to standard output or a file, and notices to standard error."""

import io
import json
import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fwdint.cli.options import Format
from fwdint.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts with one of these as a formula, unless it is a number.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def notice(text: str) -> None:
    print(text, file=sys.stderr)


def discard_stdout() -> None:
    """After a failed write, keep the interpreter's last flush from failing again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def write_table(table: "pd.DataFrame", form: Format | None = None, out: Path | None = None) -> None:
    """CSV and JSON keep every digit. A missing value is empty in one and null in the other.

    In CSV, text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    from fwdint.text import printable

    form = choose_format(form, out, Format.TABLE)
    if form is Format.CSV:
        text = _csv(_with_text(table, _inert))
    elif form is Format.JSON:
        records = _without_nan(table.astype(object).where(table.notna(), None).to_dict("records"))
        lines = ",\n".join(json.dumps(row, ensure_ascii=False) for row in records)
        text = f"[\n{lines}\n]\n" if records else "[]\n"
    elif table.empty:
        text = "  ".join(map(printable, table.columns)) + "\n"
    else:
        words = table.select_dtypes(exclude="number").columns
        categories = table.select_dtypes("category").columns
        shown = table.astype(dict.fromkeys(categories, object)).fillna(dict.fromkeys(words, "-"))
        shown = _with_text(shown, printable)
        text = shown.to_string(index=False, float_format="{:.5g}".format, na_rep="-") + "\n"
    _write(text, out, exact=form is not Format.TABLE)


def write_record(
    record: dict[str, Any], form: Format | None, out: Path | None, usual: Format = Format.JSON
) -> None:
    """Nested as JSON; as a table or CSV, one row for each value."""
    form, record = choose_format(form, out, usual), _without_nan(record)
    if form is Format.JSON:
        _write(json.dumps(record, indent=2, ensure_ascii=False) + "\n", out, exact=True)
    elif form is Format.CSV:
        import pandas as pd

        write_table(pd.DataFrame(_flatten(record), columns=["key", "value"]), form, out)
    else:
        from fwdint.text import printable

        rows = [(printable(key), printable(value)) for key, value in _flatten(record)]
        width = max(len(key) for key, _ in rows)
        _write("".join(f"{key:{width}}  {value}\n" for key, value in rows), out)


def write_text(text: str, out: Path | None = None) -> None:
    _write(f"{text}\n", out)


def _inert(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _csv(table: "pd.DataFrame") -> str:
    """Lines end in LF, and yet a cell with a bare CR is quoted, or it would start a row."""
    pieces = table.to_csv(index=False, lineterminator="\r\n").split('"')
    pieces[::2] = [outside.replace("\r\n", "\n") for outside in pieces[::2]]
    return '"'.join(pieces)


def _with_text(table: "pd.DataFrame", change: Callable[[str], str]) -> "pd.DataFrame":
    """The table with its headings and text cells changed. Numbers stay as they are."""
    table = table.copy(deep=False)
    for name in table.select_dtypes(exclude=["number", "bool"]).columns:
        texts = (cell for cell in table[name].unique() if isinstance(cell, str))
        if new := {text: changed for text in texts if (changed := change(text)) != text}:
            table[name] = table[name].astype(object).replace(new)
    return table.rename(columns=lambda name: change(name) if isinstance(name, str) else name)


def _without_nan(value: Any) -> Any:
    """JSON has no NaN or infinity, and strict parsers refuse Python's spelling of them."""
    if isinstance(value, dict):
        return {key: _without_nan(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_without_nan(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _flatten(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flatten(inner, f"{key}.{name}" if key else str(name))
    else:
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def choose_format(form: Format | None, out: Path | None, usual: Format) -> Format:
    by_suffix = {".csv": Format.CSV, ".json": Format.JSON}
    return form or by_suffix.get(out.suffix.lower() if out else "", usual)


def _write(text: str, out: Path | None, exact: bool = False) -> None:
    """An `exact` text is for programs, and is UTF-8 whatever the console's code page."""
    if out is None:
        if exact and isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        encoding = sys.stdout.encoding or "utf-8"
        try:
            sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
            sys.stdout.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            discard_stdout()
            raise InputError(f"Could not write to standard output: {error.strerror}.") from error
        return
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Could not write {out}: {error.strerror}.") from error
