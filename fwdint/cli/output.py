"""What the commands print: results to standard output or a file, and notices to standard error.

Results are tables, records or text. Notices say what was read, assumed, dropped and saved.
"""

import io
import json
import math
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from fwdint.cli.options import Format
from fwdint.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from fwdint import Fit, Panel

NO_OTHER_EXITS = "The panel has no other exits, so that intensity is zero."

# A spreadsheet runs a cell that starts with one of these as a formula, unless it is a number.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


# --- Results ---


def write_table(table: "pd.DataFrame", form: Format | None = None, out: Path | None = None) -> None:
    """Write a table as aligned text, CSV or JSON, to `out` or else standard output.

    CSV and JSON keep every digit. A missing value is empty in one and null in the other.

    In CSV, text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    from fwdint.text import printable

    form = choose_format(form, out, Format.TABLE)
    if form is Format.CSV:
        text = _csv(_with_text(table, _escape_formula))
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
    """Write a nested dict: as it is in JSON, or with one row for each value in a table or CSV."""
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
    """Write text and a newline, to `out` or else standard output."""
    _write(f"{text}\n", out)


def choose_format(form: Format | None, out: Path | None, usual: Format) -> Format:
    """The format asked for, or else the one that the suffix of `out` names, or else `usual`."""
    by_suffix = {".csv": Format.CSV, ".json": Format.JSON}
    return form or by_suffix.get(out.suffix.lower() if out else "", usual)


@contextmanager
def after_saving(store: Path) -> Iterator[None]:
    """Exit with 1 if printing fails after `store` was changed, since 2 would deny the change."""
    try:
        yield
    except InputError as error:
        notice(f"Error: {error} Only that table is missing: {store} is saved and up to date.")
        sys.exit(1)


def discard(stream: TextIO) -> None:
    """Send a stream to the null device, or after a failed write its last flush fails too."""
    with suppress(OSError), Path(os.devnull).open("wb") as null:
        os.dup2(null.fileno(), stream.fileno())


def _escape_formula(text: str) -> str:
    """The text, with a leading apostrophe if a spreadsheet would run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _csv(table: "pd.DataFrame") -> str:
    """CSV whose lines end in LF. A cell with a bare CR is still quoted, or it would start a row."""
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
    """The value with None for NaN and infinity, which strict JSON parsers refuse."""
    if isinstance(value, dict):
        return {key: _without_nan(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_without_nan(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _flatten(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each value of a nested record as text, with its dotted key, such as "settings.horizon"."""
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flatten(inner, f"{key}.{name}" if key else str(name))
    else:
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _write(text: str, out: Path | None, exact: bool = False) -> None:
    """Write to `out` or standard output, and turn a failure into an InputError.

    An `exact` text is for programs, and is UTF-8 whatever the console's code page.
    """
    if out is not None:
        from fwdint.store.disk import replacing

        with replacing(out) as draft:
            draft.write_text(text, encoding="utf-8", errors="backslashreplace")
        return
    if sys.stdout is None:
        raise InputError("Could not write to standard output: it is closed. Use --out.")
    if exact and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        _write_whole(text, sys.stdout)
    except BrokenPipeError:
        raise
    except OSError as error:
        discard(sys.stdout)
        raise InputError(f"Could not write to standard output: {error.strerror}.") from error


def _write_whole(text: str, stream: TextIO) -> None:
    """Write all of the text, or raise. What the encoding lacks is written as an escape."""
    encoding = stream.encoding or "utf-8"
    text = text.encode(encoding, "backslashreplace").decode(encoding)
    if isinstance(getattr(stream, "buffer", None), io.FileIO):
        # Without a buffer, as under PYTHONUNBUFFERED, Python takes a partial write for a whole one.
        with open(stream.fileno(), "w", encoding=encoding, closefd=False) as buffered:
            buffered.write(text)
    else:
        stream.write(text)
        stream.flush()


# --- Notices ---


class NoticeStream:
    """Standard error, made harmless when it is closed or full: what it cannot take is dropped.

    Otherwise `print` would put notices among the results, or a lost log would stop an update.
    """

    def __init__(self, stream: TextIO | None) -> None:
        if stream is None:
            # This takes the closed stream's number, which would otherwise go to a file of results.
            os.open(os.devnull, os.O_WRONLY)
        self._stream = stream or io.StringIO()

    def write(self, text: str) -> int:
        """Write the text at once, if that can be done."""
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            discard(self._stream)
        return len(text)

    def flush(self) -> None:
        """Do nothing, since `write` flushes."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def notice(text: str) -> None:
    """Print a message on standard error."""
    print(text, file=sys.stderr)


def report_panel(panel: "Panel", covariates: Sequence[str] | None = None) -> None:
    """Say what is about to be fitted, and all that was assumed and dropped on the way."""
    notice(repr(panel).strip("<>"))
    for sentence in (*panel._raw.notes, *panel._recipe()["steps"]):
        notice(sentence)
    for (what, reason), count in _dropped_rows(panel).items():
        notice(f"Dropped {count:,} {what}{'s' * (count != 1)}: {reason}.")
    _report_waiting(panel)
    used = panel.covariates if covariates is None else panel._expand(covariates)
    notice(f"Covariates: {', '.join(used) or 'none'}.")
    if not panel.summary()["other_exits"]:
        notice(NO_OTHER_EXITS)


def report_update(before: "Panel", after: "Panel") -> None:
    """Say what was assumed of the new files, and what the recipe dropped of them."""
    for sentence in after._raw.notes[len(before._raw.notes) :]:
        notice(sentence)
    earlier = _dropped_rows(before)
    for (what, reason), count in _dropped_rows(after).items():
        if (more := count - earlier.get((what, reason), 0)) > 0:
            notice(f"Dropped {more:,} more {what}{'s' * (more != 1)}: {reason}.")
    _report_waiting(after)
    if after.summary()["other_exits"] and not before.summary()["other_exits"]:
        notice("These are the first other exits, so that intensity is no longer zero.")


def report_saved(result: "Fit", store: Path, snapshot: str) -> None:
    """Say how the sampler did, if there was one, and where the fit was saved."""
    if (fitted := result._counts()) != result.panel.summary():
        notice(
            "Fitted: {defaults:,} defaults and {other_exits:,} other exits. The rest came too long "
            "after their firm's last row for this model to see them.".format(**fitted)
        )
    for intensity, figures in result.info().get("diagnostics", {}).items():
        notice(
            "Sampler, {name}: effective size {effective_sample_size:,.0f}, {distinct_share:.0%} "
            "distinct, acceptance {acceptance:.0%}, exact correction "
            "{exact_correction:.2f}.".format(name=intensity, **figures)
        )
        if figures.get("audited"):
            notice(
                "An audit showed that exact weights would move no coefficient by more than "
                f"{figures['audit_bound']:.2g} half-widths, so they were left out."
            )
    notice(f"Saved {result.name} as of {result.as_of} to {store}, snapshot {snapshot}.")


def _dropped_rows(panel: "Panel") -> dict[tuple[str, str], int]:
    """The number of entries that the recipe dropped for good, by their kind and the reason."""
    from fwdint.data.covariates.timing import NOT_YET_IN_USE

    drops = (drop for drop in panel._built.drops if drop.reason != NOT_YET_IN_USE)
    return {(drop.what, drop.reason): len(drop.entries) for drop in drops}


def _report_waiting(panel: "Panel") -> None:
    """Say how many rows are kept until their reporting lag has passed."""
    from fwdint.data.covariates.timing import NOT_YET_IN_USE

    if count := sum(
        len(drop.entries) for drop in panel._built.drops if drop.reason == NOT_YET_IN_USE
    ):
        notice(f"Kept {count:,} row{'s' * (count != 1)} for a later update: {NOT_YET_IN_USE}.")
