"""The command that reads a panel and prints an audit of it."""

import json
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import fwdint
from fwdint.cli import options
from fwdint.cli.output import (
    NO_OTHER_EXITS,
    choose_format,
    notice,
    write_record,
    write_table,
    write_text,
)
from fwdint.cli.reading import reads_panel
from fwdint.text import printable

if TYPE_CHECKING:
    import pandas as pd

    from fwdint import Panel

# The most dropped entries to list in full, about a screen. Beyond it, each kind shows three.
_LISTED = 20
# The keys of the audit that are printed as sections, not as single facts.
_SECTIONS = ("notes", "recipe", "accounts", "events_by_year", "dropped_defaults")


@reads_panel
def check(
    panel: options.PanelFile,
    *,
    reading: dict[str, Any],
    dropped: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write every dropped row and exit here, with its reason.",
            callback=options.check_out,
        ),
    ] = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Read a panel as `fit` would, and say what was found, assumed and dropped."""
    data = fwdint.read_panel(panel, **reading)
    record, listing = _audit_record(data)
    if not record["other_exits"]:
        notice(NO_OTHER_EXITS)
    if dropped is not None:
        write_table(listing, choose_format(None, dropped, options.Format.CSV), dropped)
    if choose_format(form, out, options.Format.TABLE) is options.Format.TABLE:
        write_text(_audit_text(record, listing), out)
    else:
        write_record(record, form, out)


def _audit_record(panel: "Panel") -> tuple[dict[str, Any], "pd.DataFrame"]:
    """All that is reported, ready for JSON, and the list of everything dropped."""
    record, dropped = panel.summary() | {"covariates": list(panel.covariates)}, panel.dropped()
    immediate = int(((panel.outcome == 1) & (panel.at_risk == 1)).sum())
    record |= {"defaults_after_silence": panel.summary()["defaults"] - immediate}
    defaults = dropped[dropped["what"] == "default"].drop(columns="what")
    return record | panel.audit() | {"dropped_defaults": defaults.to_dict("records")}, dropped


def _audit_text(record: dict[str, Any], dropped: "pd.DataFrame") -> str:
    """The audit for a terminal."""
    import pandas as pd

    facts = {
        key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for key, value in record.items()
        if key not in _SECTIONS
    }
    width = max(map(len, facts))
    parts = ["\n".join(f"{key:{width}}  {printable(value)}" for key, value in facts.items())]
    for title, sentences in (("Assumed", record["notes"]), ("Recipe", record["recipe"]["steps"])):
        if sentences:
            lines = (
                fill(f"- {printable(text)}", 100, subsequent_indent="  ") for text in sentences
            )
            parts.append("\n".join([title, *lines]))
    if columns := record["recipe"]["columns"]:
        table = pd.DataFrame(
            [{"column": name, **learnt} for name, learnt in columns.items()], dtype=object
        )
        parts.append(f"What the recipe learnt and changed\n{_table_text(table)}")
    parts.append(
        "\n".join(_account_text(name, counts) for name, counts in record["accounts"].items())
    )
    parts.append(f"Events by year\n{_table_text(pd.DataFrame(record['events_by_year']))}")
    if len(dropped):
        parts.append(_dropped_text(dropped))
    return "\n\n".join(parts)


def _account_text(name: str, account: dict[str, Any]) -> str:
    """How many entries of one kind were read or made, used, and dropped for each reason."""
    origin = "made" if "made" in account else "read"
    lines = [f"{name.replace('_', ' ').capitalize()}: {account[origin]:,} {origin}"]
    lines.append(f"{account['used']:>12,}  used")
    lines += [f"{n:>12,}  dropped, {printable(why)}" for why, n in account["dropped"].items()]
    return "\n".join(lines)


def _dropped_text(dropped: "pd.DataFrame") -> str:
    """Every default that the user did not cut off, and the first entries of every other kind."""
    import pandas as pd

    always = (dropped["what"] == "default") & (dropped["reason"] != "after --until")
    rest = dropped[~always]
    first = rest.groupby(["what", "reason"], sort=False).head(3) if len(rest) > _LISTED else rest
    shown = pd.concat([dropped[always], first])
    more = len(dropped) - len(shown)
    ending = f"\nand {more:,} more. --dropped FILE writes them all." if more else ""
    return f"Dropped\n{_table_text(shown)}{ending}"


def _table_text(table: "pd.DataFrame") -> str:
    """A table as left-aligned columns, with "-" for a missing number."""
    import pandas as pd

    def cell(value: object) -> str:
        if isinstance(value, float):
            return "-" if pd.isna(value) else f"{value:.6g}"
        return printable(value)

    rows = [list(map(cell, row)) for row in (table.columns, *table.to_numpy(object))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
