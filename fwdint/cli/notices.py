"""What the commands that estimate say, on standard error, of their data and their result."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fwdint.cli.output import notice

if TYPE_CHECKING:
    from fwdint import Fit, Panel

NO_OTHER_EXITS = "The panel has no other exits, so that intensity is zero."


def introduce(panel: "Panel", covariates: Sequence[str] | None = None) -> None:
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


def _dropped_rows(panel: "Panel") -> dict[tuple[str, str], int]:
    from fwdint.data.covariates.timing import WAITING

    drops = (drop for drop in panel._built.drops if drop.reason != WAITING)
    return {(drop.what, drop.reason): len(drop.entries) for drop in drops}


def _report_waiting(panel: "Panel") -> None:
    from fwdint.data.covariates.timing import WAITING

    if count := sum(len(drop.entries) for drop in panel._built.drops if drop.reason == WAITING):
        notice(f"Kept {count:,} row{'s' * (count != 1)} for a later update: {WAITING}.")


def announce(result: "Fit", store: Path, snapshot: str) -> None:
    for intensity, figures in result.info().get("diagnostics", {}).items():
        notice(
            "Sampler, {name}: effective size {effective_sample_size:,.0f}, {distinct_share:.0%} "
            "distinct, acceptance {acceptance:.0%}, exact correction "
            "{exact_correction:.2f}.".format(name=intensity, **figures)
        )
    notice(f"Saved {result.name} as of {result.as_of} to {store}, snapshot {snapshot}.")
