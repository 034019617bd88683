"""The parts of each PD, and the parts of its change between two fits. See `attribution`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.credit.attribution import LogHazards, mean_gradients, reconcile
from fwdint.credit.drift import is_series
from fwdint.credit.predictor import Predictor, check_earlier_fit, pds_at, positions
from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.text import about
from fwdint.types import Array

BASELINE, FRAILTY = "baseline", "frailty"
INPUTS, MACRO, REESTIMATION, ENTERED, LEFT = "inputs", "macro", "re-estimation", "entered", "left"


def explain_pds(fit: Predictor, horizon: int, date: object, paths: int, seed: int) -> pd.DataFrame:
    """The table of `Fit.explain`: each PD as the baseline's, plus a part for each variable."""
    rows = fit._cross_section(date)
    pds = pds_at(fit, rows, horizon, paths, seed)
    hazards = fit._log_hazards(rows, horizon, paths, seed)
    baseline = np.full(len(pds), hazards.baseline_pd())
    start = np.zeros_like(hazards.deviations)
    parts = _split(hazards, start, hazards.deviations, 0.0, hazards.frailty, pds - baseline)
    # A covariate may have any name.
    parts = {f"{name} (covariate)" if name == BASELINE else name: parts[name] for name in parts}
    parts = {BASELINE: baseline if parts else pds} | parts
    return _long_table(rows.firms, rows.date, horizon, parts, {"pd": pds})


def explain_changes(
    fit: Predictor,
    since: Predictor,
    horizon: int,
    date: object,
    by_covariate: bool,
    paths: int,
    seed: int,
) -> pd.DataFrame:
    """The table of `Fit.explain` with `since`.

    Re-estimation is what `fit` changes in the PDs of the earlier rows, as they were then. The rest
    is the move from those rows to today's under `fit`, which is split by variable.
    """
    check_earlier_fit(fit, since, horizon)
    rows, earlier = fit._cross_section(date), since._cross_section()
    pds, before = (pds_at(*pair, horizon, paths, seed) for pair in ((fit, rows), (since, earlier)))
    with about(f"Scoring the rows of {earlier.date} with the later fit"):
        rescored = fit._cross_section(earlier.date, since.panel)
        between = pds_at(fit, rescored, horizon, paths, seed)
        old = fit._log_hazards(rescored, horizon, paths, seed)
    new = fit._log_hazards(rows, horizon, paths, seed)

    place = positions(rows.firms, earlier.firms)
    stayed, left = place >= 0, positions(earlier.firms, rows.firms) < 0
    place, moved = place[stayed], positions(rows.firms[stayed], rescored.firms)
    if (moved < 0).any():
        raise InputError(
            f"The later fit cannot score firm {rows.firms[stayed][moved < 0][0]!r} on "
            f"{earlier.date}. Choose a snapshot whose covariates were built in the same way."
        )
    frailty_then, frailty_change = 0.0, None
    if new.frailty is not None and old.frailty is not None:
        # The frailty is not equally well known on the two dates, which moves the mean hazard too.
        spread = np.log(new.noise[:, :, 0].mean(axis=0) / old.noise[:, :, 0].mean(axis=0))
        frailty_then = old.frailty - spread
        frailty_change = new.frailty - frailty_then
    ends = old.deviations[moved], new.deviations[stayed]
    parts = _split(new, *ends, frailty_then, frailty_change, pds[stayed] - between[moved])
    if not by_covariate:
        parts = _by_kind(parts, fit, len(place))
    parts[REESTIMATION] = between[moved] - before[place]

    def table(firms: NDArray[np.object_], split: dict[str, Array], *ends: Array) -> pd.DataFrame:
        return _long_table(firms, rows.date, horizon, split, {"pd": ends[0], "pd_before": ends[1]})

    arrived, gone = pds[~stayed], before[left]
    tables = [
        table(rows.firms[stayed], parts, pds[stayed], before[place]),
        table(rows.firms[~stayed], {ENTERED: arrived}, arrived, np.full(len(arrived), np.nan)),
        table(earlier.firms[left], {LEFT: -gone}, np.full(len(gone), np.nan), gone),
    ]
    joined = pd.concat([one for one in tables if len(one)])
    return joined.sort_values("firm", kind="stable", ignore_index=True).assign(since=earlier.date)


def kind_of(part: str, panel: Panel) -> str:
    """The part of a change in which one variable's is counted. Any other part is its own."""
    if part in (FRAILTY, REESTIMATION):
        return part
    return MACRO if is_series(panel, part) else INPUTS


def _split(
    hazards: LogHazards,
    start: Array,
    end: Array,
    frailty_start: Array | float,
    frailty_change: Array | None,
    totals: Array,
) -> dict[str, Array]:
    """Each variable's part in `totals`, the change of the PDs between two sets of deviations."""
    names = [*dict.fromkeys(hazards.names + (FRAILTY,) * (frailty_change is not None))]
    if not names:
        return {}
    # einsum sums in a fixed order, so the result does not depend on the number of threads.
    logs = hazards.level + np.einsum("ft,tsi->fsi", start, hazards.slopes)
    change = np.einsum("ft,tsi->fsi", end - start, hazards.slopes)
    if frailty_change is not None:
        logs[:, :, 0] += frailty_start
        change[:, :, 0] += frailty_change
    gradients = mean_gradients(logs, change, hazards.noise, hazards.competing)
    by_term = np.einsum("fsi,tsi->ft", gradients, hazards.slopes) * (end - start)
    parts = np.zeros((len(totals), len(names)))
    for name, part in zip(hazards.names, by_term.T, strict=True):
        parts[:, names.index(name)] += part
    if frailty_change is not None:
        parts[:, names.index(FRAILTY)] += np.einsum("fs,s->f", gradients[:, :, 0], frailty_change)
    return dict(zip(names, reconcile(parts, totals).T, strict=True))


def _by_kind(parts: Mapping[str, Array], fit: Predictor, firms: int) -> dict[str, Array]:
    """The variables' parts summed into the firm's inputs, the macro series and the frailty."""
    kinds = {kind: np.zeros(firms) for kind in (INPUTS, MACRO, FRAILTY)}
    for name, part in parts.items():
        kinds[kind_of(name, fit.panel)] += part
    return kinds


def _long_table(
    firms: NDArray[np.object_],
    date: str,
    horizon: int,
    parts: Mapping[str, Array],
    by_firm: Mapping[str, Array],
) -> pd.DataFrame:
    """A row for each firm and part, with further columns that have one value a firm."""
    return pd.DataFrame(
        {
            "firm": np.repeat(firms, len(parts)),
            "date": date,
            "horizon": horizon,
            "part": np.tile(np.array(list(parts), dtype=object), len(firms)),
            # Adding zero turns a negative zero into the ordinary one.
            "contribution": np.column_stack(list(parts.values())).ravel() + 0.0,
        }
        | {name: np.repeat(values, len(parts)) for name, values in by_firm.items()}
    )
