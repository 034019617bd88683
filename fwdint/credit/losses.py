"""Expected credit loss (ECL) over 12 months and over each loan's life.

    ECL = sum over scenarios and periods k of
          weight * (PD(k) - PD(k-1)) * LGD * exposure during k * (1 + rate)^(-k dt),

where PD is cumulative, and so allows for other exits, and dt is a period's length in years.
"""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.credit.loans import (
    ANNUITY,
    BULLET,
    Loans,
    checked_numbers,
    is_share,
    read_loans,
    read_origination,
)
from fwdint.credit.predictor import (
    DateRows,
    Predictor,
    pds_at,
    periods_per_year,
    positions,
    probabilities,
)
from fwdint.data import Panel
from fwdint.data.scenarios import open_scenario
from fwdint.errors import InputError
from fwdint.io.codes import DEFAULT, read_names
from fwdint.io.files import Source
from fwdint.io.identifiers import explain_mismatch
from fwdint.io.sheet import Sheet
from fwdint.risk.term_structure import TermStructure
from fwdint.text import about, periods, quoted, warn
from fwdint.types import Array, Index, Integers, Mask

# Weights written to six places, such as thirds, add up to 1 within this.
_WEIGHT_TOLERANCE = 1e-5


@dataclass(frozen=True)
class WeightedScenario:
    """One scenario's rows of a file. Without a `sheet`, the model's dynamics stand."""

    name: str = ""
    weight: float = 1.0
    sheet: Sheet | None = None


def expected_credit_loss(
    fit: Predictor,
    source: Source,
    *,
    scenarios: Source | None,
    interpolate: str | None,
    horizon: int | None,
    stage_ratio: float | None,
    stage_floor: float,
    date: object,
    paths: int,
    seed: int,
) -> pd.DataFrame:
    """The table of `Fit.ecl`."""
    _check_options(scenarios, interpolate, stage_ratio, stage_floor)
    panel, year = fit.panel, periods_per_year(fit.panel)
    loans = read_loans(source, panel)
    cases = [WeightedScenario()] if scenarios is None else read_scenarios(scenarios, panel)
    rows = fit._cross_section(date)
    begun = None if stage_ratio is None else read_origination(loans, panel, rows.period)
    firm = positions(loans.firms, rows.firms)
    impaired = loans.stage == 3
    # The first year is always predicted whole, so that no loan's figures depend on the others.
    longest = int(loans.periods[~impaired & (firm >= 0)].max(initial=year))
    steps = min(longest, horizon or fit._longest_horizon)
    first_year = min(year, steps)

    losses, pd_now = np.empty((len(cases), 2, len(firm))), np.zeros(len(firm))
    for case, found in zip(cases, losses, strict=True):
        with nullcontext() if case.sheet is None else about(f"Scenario {case.name!r}"):
            stressed = fit._stressed(rows, steps, case.sheet, 0.0, interpolate=interpolate)
            structure = probabilities(fit, stressed, steps, paths, seed)
        found[:] = discounted_losses(loans, firm, structure, year)
        pd_now += case.weight * structure.default[firm, first_year - 1]
    losses[:, :, firm < 0], pd_now[firm < 0] = np.nan, np.nan
    losses[:, :, impaired] = (loans.exposure * loans.lgd)[impaired]

    stage, staging = loans.stage, {}
    notes = np.full(len(firm), "", dtype=object)
    if begun is not None and stage_ratio is not None:
        pd_then = _pds_at_origination(fit, loans, begun, first_year, paths, seed)
        risen = (pd_now >= stage_ratio * pd_then) & (pd_now > stage_floor)
        stage = np.where((stage == 1) & risen, 2, stage)
        staging = {"pd_now": pd_now, "pd_origination": pd_then}
        _note_unstaged(loans, (stage == 1) & (firm >= 0) & np.isnan(pd_then), notes)
    beyond = np.where(impaired | (firm < 0), 0, np.maximum(loans.periods - steps, 0))
    _warn_of_extrapolation(loans, beyond, steps, panel)
    _note_firms(loans, rows, firm, date is None, notes)

    twelve_months, lifetime = np.tensordot([case.weight for case in cases], losses, 1)
    by_scenario = {
        f"scenario_{case.name}": np.where(stage == 1, *found)
        for case, found in zip(cases, losses, strict=True)
        if case.sheet is not None
    }
    return pd.DataFrame(
        {
            "loan": loans.names,
            "firm": loans.firms,
            "stage": stage,
            "ecl_12m": twelve_months,
            "ecl_lifetime": lifetime,
            "ecl": np.where(stage == 1, twelve_months, lifetime),
            "date": rows.date,
            "extrapolated_periods": beyond,
            **staging,
            **by_scenario,
            "note": notes,
        }
    )


def discounted_losses(loans: Loans, firm: Index, structure: TermStructure, year: int) -> Array:
    """Each loan's expected loss within a year and within its life, (2, loans).

    `firm` is each loan's row of `structure`, and `year` the number of periods in a year.
    """
    growth = np.log1p(loans.rate) / year
    losses, chances = np.zeros((2, len(firm))), default_chances(structure, year)
    for period in range(1, int(loans.periods.max()) + 1):
        owed = outstanding(loans.amortization, loans.periods, growth, period)
        losses[int(period > year) :] += next(chances)[firm] * owed * np.exp(-growth * period)
    return losses * loans.exposure * loans.lgd


def outstanding(amortization: Integers, term: Integers, growth: Array, period: int) -> Array:
    """The share of today's exposure that is owed during a period, counted from 1.

    Payments fall at the periods' ends. `growth` is the log of 1 + the interest of one period.
    """
    left = np.maximum(term - period + 1, 0)
    share = np.where(amortization == BULLET, left > 0, left / term)
    annuity = (amortization == ANNUITY) & (growth != 0)
    return np.divide(np.expm1(-growth * left), np.expm1(-growth * term), share, where=annuity)


def default_chances(structure: TermStructure, year: int) -> Iterator[Array]:
    """Each firm's chance of defaulting in period 1, 2, and so on without end.

    Beyond the structure's last step, a surviving firm keeps its average rates of default and of
    other exit over the structure's last `year` periods.
    """
    default = np.diff(structure.default, prepend=0)
    yield from default.T
    alive = np.hstack([np.ones((len(default), 1)), structure.survival])
    at_risk = np.maximum(alive[:, :-1][:, -year:].sum(axis=1), np.finfo(float).tiny)
    defaulting = np.minimum(default[:, -year:].sum(axis=1) / at_risk, 1)
    staying, survival = structure.survival[:, -year:].sum(axis=1) / at_risk, alive[:, -1]
    while True:
        yield survival * defaulting
        survival = survival * staying


def read_scenarios(source: Source, panel: Panel) -> list[WeightedScenario]:
    """Split a scenarios file by its column `scenario`, in the file's order."""
    sheet = open_scenario(source, panel)
    sheet.require(
        ("scenario", "weight"), "Give each row its scenario's name and weight, 1 if it is alone."
    )
    if not sheet.length:
        raise InputError(f"There are no scenarios in {sheet.name}. Give at least one.")
    names, index = read_names(sheet, "scenario")
    weights = checked_numbers(sheet, "weight", is_share, "is not from 0 to 1. Write 30% as 0.3.")
    cases = []
    for code in pd.unique(index):
        rows = np.flatnonzero(index == code)
        if (differs := weights[rows] != weights[rows[0]]).any():
            raise sheet.cell_error(
                int(rows[differs][0]),
                "weight",
                f"{names[code]!r} has the weight {weights[rows[differs][0]]:g} here, and "
                f"{weights[rows[0]]:g} on {sheet.where(rows[0])}. Give a scenario one weight.",
            )
        cases.append(WeightedScenario(names[code], weights[rows[0]], sheet.take(rows)))
    total = sum(case.weight for case in cases)
    if abs(total - 1) > _WEIGHT_TOLERANCE:
        raise InputError(
            f"The weights of the scenarios {quoted(case.name for case in cases)} in {sheet.name} "
            f"add up to {total:g}. Make them add up to 1."
        )
    return [replace(case, weight=case.weight / total) for case in cases]


def _check_options(
    scenarios: Source | None, interpolate: str | None, ratio: float | None, floor: float
) -> None:
    if interpolate is not None and scenarios is None:
        raise InputError("--interpolate fills the gaps of --scenarios. Give both, or neither.")
    if ratio is not None and ratio <= 1:
        raise InputError(
            f"--stage-ratio is how many times a PD must have risen, such as 2, so not {ratio:g}."
        )
    if not 0 <= floor < 1:
        raise InputError(f"--stage-floor is a PD, such as 0.003 for 0.3%, so not {floor:g}.")
    if floor and ratio is None:
        raise InputError("--stage-floor limits the staging of --stage-ratio. Give that too.")


def _pds_at_origination(
    fit: Predictor, loans: Loans, begun: Array, horizon: int, paths: int, seed: int
) -> Array:
    """The PD of each loan's firm in the period `begun`, or NaN if it has no row then."""
    pds = np.full(len(begun), np.nan)
    for period in np.intersect1d(begun, fit.panel.period):
        chosen = np.flatnonzero(begun == period)
        rows = fit._cross_section(fit.panel.label(period), firms=loans.firms[chosen])
        if len(rows.firms):
            found = np.append(pds_at(fit, rows, horizon, paths, seed), np.nan)
            pds[chosen] = found[positions(loans.firms[chosen], rows.firms)]
    return pds


def _count(loans: Loans, chosen: Mask) -> str:
    """Some loans for a message: their number, and the first few names."""
    return f"{chosen.sum():,} of the loans in {loans.sheet.name} ({quoted(loans.names[chosen], 5)})"


def _note_unstaged(loans: Loans, unstaged: Mask, notes: NDArray[np.object_]) -> None:
    if unstaged.any():
        notes[unstaged] = "no PD at origination"
        warn(
            f"There is no PD at origination for {_count(loans, unstaged)}: the date is blank, or "
            "the firm has no row on it. They stay in stage 1, so check their stage yourself."
        )


def _warn_of_extrapolation(loans: Loans, beyond: Integers, steps: int, panel: Panel) -> None:
    if beyond.any():
        warn(
            f"The horizon of {periods(steps, panel.frequency)} ends before "
            f"{_count(loans, beyond > 0)}. Beyond it, each firm keeps its average rates of default "
            "and of other exit over the horizon's last year; see the column extrapolated_periods. "
            "A longer horizon would use the model's own."
        )


def _note_firms(
    loans: Loans, rows: DateRows, firm: Index, is_latest: bool, notes: NDArray[np.object_]
) -> None:
    """Note and warn of performing loans whose firm has no PD, or is known to have defaulted."""
    panel, performing = rows.panel, loans.stage < 3
    if (absent := performing & (firm < 0)).any():
        known = positions(loans.firms, panel.firms) >= 0
        notes[absent & known] = f"no PD: the firm has no row on {rows.date}"
        notes[absent & ~known] = "no PD: the firm is not in the panel"
        remedy = explain_mismatch(loans.firms, panel.firms) or (
            "Add those firms to the store, or give stage 3 to a loan in default."
        )
        warn(
            f"There is no PD on {rows.date} for the firms of {_count(loans, absent)}. Their "
            f"exposure of {loans.exposure[absent].sum():,.0f} is listed with no ECL, so a total "
            f"leaves it out. {remedy}"
        )
    defaulted = (panel.outcome[rows.rows] == DEFAULT)[firm] & performing & (firm >= 0)
    if is_latest and defaulted.any():
        notes[defaulted] = f"the firm has defaulted since {rows.date}"
        warn(
            f"The firms of {_count(loans, defaulted)} have defaulted since {rows.date}, the last "
            "date with rows, and their ECL is that of before. Give those loans stage 3."
        )
