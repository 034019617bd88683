"""What `check` prints."""

import json
from textwrap import fill
from typing import Any

import pandas as pd

from fwdint.data import Panel
from fwdint.text import printable

_LISTED = 20
_SECTIONS = ("notes", "recipe", "accounts", "events_by_year", "dropped_defaults")


def audit_record(panel: Panel) -> tuple[dict[str, Any], pd.DataFrame]:
    """All that is reported, ready for JSON, and the list of everything dropped."""
    record, dropped = panel.summary() | {"covariates": list(panel.covariates)}, panel.dropped()
    prompt = int(((panel.outcome == 1) & (panel.at_risk == 1)).sum())
    record |= {"defaults_after_silence": panel.summary()["defaults"] - prompt}
    defaults = dropped[dropped["what"] == "default"].drop(columns="what")
    return record | panel.audit() | {"dropped_defaults": defaults.to_dict("records")}, dropped


def audit_text(record: dict[str, Any], dropped: pd.DataFrame) -> str:
    facts = {
        key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for key, value in record.items()
        if key not in _SECTIONS
    }
    width = max(map(len, facts))
    parts = ["\n".join(f"{key:{width}}  {printable(value)}" for key, value in facts.items())]
    for title, sentences in (("Assumed", record["notes"]), ("Recipe", record["recipe"]["steps"])):
        if sentences:
            lines = (fill(f"- {printable(own)}", 100, subsequent_indent="  ") for own in sentences)
            parts.append("\n".join([title, *lines]))
    if columns := record["recipe"]["columns"]:
        table = pd.DataFrame(
            [{"column": name, **own} for name, own in columns.items()], dtype=object
        )
        parts.append(f"What the recipe learnt and changed\n{_text(table)}")
    parts.append("\n".join(_account(name, own) for name, own in record["accounts"].items()))
    parts.append(f"Events by year\n{_text(pd.DataFrame(record['events_by_year']))}")
    if len(dropped):
        parts.append(_listing(dropped))
    return "\n\n".join(parts)


def _account(name: str, account: dict[str, Any]) -> str:
    origin = "made" if "made" in account else "read"
    lines = [f"{name.replace('_', ' ').capitalize()}: {account[origin]:,} {origin}"]
    lines.append(f"{account['used']:>12,}  used")
    lines += [f"{n:>12,}  dropped, {printable(why)}" for why, n in account["dropped"].items()]
    return "\n".join(lines)


def _listing(dropped: pd.DataFrame) -> str:
    """Every default that the user did not cut off, and the first entries of every other kind."""
    always = (dropped["what"] == "default") & (dropped["reason"] != "after --until")
    rest = dropped[~always]
    first = rest.groupby(["what", "reason"], sort=False).head(3) if len(rest) > _LISTED else rest
    shown = pd.concat([dropped[always], first])
    more = len(dropped) - len(shown)
    ending = f"\nand {more:,} more. --dropped FILE writes them all." if more else ""
    return f"Dropped\n{_text(shown)}{ending}"


def _text(table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return "-" if pd.isna(value) else f"{value:.6g}"
        return printable(value)

    rows = [list(map(cell, row)) for row in (table.columns, *table.to_numpy(object))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
