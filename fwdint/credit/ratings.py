"""Implied ratings: the user's scale, each firm's grade, migration, and the table of tests."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import betainc, ndtr

from fwdint.credit import rating_tests
from fwdint.credit.loans import checked_numbers, distinct_names
from fwdint.credit.predictor import (
    DateRows,
    Predictor,
    check_earlier_fit,
    pds_at,
    positions,
)
from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.io.codes import DEFAULT, OTHER
from fwdint.io.files import Source, open_sheet
from fwdint.text import periods, quoted, warn
from fwdint.types import Array, Index

TABLES = ("grades", "migration", "tests")
# Where a firm can go other than to a grade. The last has neither an exit nor a row.
EXITS = ("default", "other_exit", "unrated")
# The significance level of the column `critical_defaults`.
SIGNIFICANCE = 0.01
_TEST_COLUMNS = ["test", "grade", "statistic", "p_value", "to_grade", "firms", "defaults", "pd"]


@dataclass(frozen=True)
class Scale:
    """Grades from the safest to the riskiest, each with the greatest PD that it holds."""

    grades: NDArray[np.object_]
    upper: Array

    def locate(self, pds: Array) -> Index:
        """The position of each PD's grade."""
        return np.searchsorted(self.upper, pds)


@dataclass(frozen=True)
class Graded:
    """The rows of one date, with their PDs and the positions of their grades."""

    rows: DateRows
    pds: Array
    grade: Index


def read_scale(source: Source, panel: Panel) -> Scale:
    """Read a scale: `grade` and `upper`, in the order of their risk or its reverse."""
    sheet = open_sheet(source, "scale", panel._records.dialect)
    sheet.require(("grade", "upper"), "A scale gives each grade and the greatest PD in it.")
    if sheet.length < 2:
        raise InputError(f"{sheet.name} has fewer than two grades. Give each grade a row.")
    grades = distinct_names(sheet, "grade")
    upper = checked_numbers(
        sheet,
        "upper",
        lambda bound: (bound > 0) & (bound <= 1),
        "is not a PD above 0 and at most 1. Write 2% as 0.02.",
    )
    order = np.arange(sheet.length)[:: 1 if upper[0] <= upper[-1] else -1]
    for safer, riskier in pairwise(order):
        if upper[riskier] <= upper[safer]:
            raise sheet.cell_error(
                riskier,
                "upper",
                f"{upper[riskier]:g} is not above {upper[safer]:g}, the bound of "
                f"{grades[safer]!r}. List the grades in order, each with a bound of its own.",
            )
    if upper[order[-1]] < 1:
        raise sheet.cell_error(
            order[-1],
            "upper",
            f"a PD above {upper[order[-1]]:g} would have no grade. Give the riskiest grade the "
            "bound 1, or add a grade that has it.",
        )
    return Scale(grades[order], upper[order])


def rating_table(
    fit: Predictor,
    source: Source,
    table: str,
    *,
    horizon: int,
    date: object,
    start: object,
    since: Predictor | None,
    correlation: float,
    paths: int,
    seed: int,
) -> pd.DataFrame:
    """The table of `Fit.ratings`."""
    _check_options(fit, table, horizon, start, since, correlation)
    scale = read_scale(source, fit.panel)

    def graded(by: Predictor, rows: DateRows) -> Graded:
        pds = pds_at(by, rows, horizon, paths, seed)
        return Graded(rows, pds, scale.locate(pds))

    now = graded(fit, fit._cross_section(date))
    if table == "grades":
        columns = {"firm": now.rows.firms, "date": now.rows.date, "pd": now.pds}
        return pd.DataFrame(columns | {"grade": scale.grades[now.grade], "horizon": horizon})
    if since is None and start is None:
        start = _usual_start(now.rows, horizon)
    then = graded(since or fit, (since or fit)._cross_section(start))
    if fit.panel.locate(then.rows.date) > now.rows.period:
        raise InputError(
            f"Migration would start on {then.rows.date}, after its end on {now.rows.date}. Choose "
            "an earlier start."
        )
    counts = migration_counts(then, now, len(scale.grades))
    if table == "migration":
        found = _migration_table(scale, counts)
    else:
        calibration = _calibration_tests(scale, then, fit.panel, horizon, correlation)
        records = [*calibration, *_migration_tests(scale, counts, now)]
        found = pd.DataFrame(records, columns=[*_TEST_COLUMNS, "critical_defaults"])
        found = found.astype(dict.fromkeys(("firms", "defaults", "critical_defaults"), "Int64"))
    return found.assign(start=then.rows.date, date=now.rows.date)


def migration_counts(then: Graded, now: Graded, grades: int) -> NDArray[np.intp]:
    """The firms by grade at the start and by grade, or else by each of `EXITS`, at the end.

    An exit counts even if the firm has come back since.
    """
    panel = now.rows.panel
    outcome = _outcomes(then, panel, now.rows.period - panel.locate(then.rows.date))[0]
    end = np.append(now.grade, grades + 2)[positions(then.rows.firms, now.rows.firms)]
    end = np.select([outcome == DEFAULT, outcome == OTHER], [grades, grades + 1], end)
    counts = np.zeros((grades, grades + len(EXITS)), np.intp)
    np.add.at(counts, (then.grade, end), 1)
    return counts


def _outcomes(then: Graded, panel: Panel, window: int) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Each firm's exit within `window` periods, or 0, and whether `panel` knows its fate so far."""
    period = panel.locate(then.rows.date)
    rows = slice(*np.searchsorted(panel.period, [period, period + 1]))
    row = positions(then.rows.firms, panel.firms[panel.firm[rows]])
    at_risk = np.append(panel.at_risk[rows], 0)[row]
    outcome = np.where(at_risk <= window, np.append(panel.outcome[rows], 0)[row], 0)
    return outcome, (outcome > 0) | (at_risk >= window)


def _check_options(
    fit: Predictor,
    table: str,
    horizon: int,
    start: object,
    since: Predictor | None,
    correlation: float,
) -> None:
    if table not in TABLES:
        raise InputError(f"The table is one of {quoted(TABLES)}, not {table!r}.")
    if not 0 <= correlation < 1:
        raise InputError(f"The asset correlation is from 0 to under 1, so not {correlation:g}.")
    if table == "grades" and not (start is None and since is None):
        raise InputError(
            "--start and --since say where migration begins. Add --table migration or tests."
        )
    if since is not None:
        check_earlier_fit(fit, since, horizon)


def _usual_start(rows: DateRows, horizon: int) -> str:
    """The date one horizon before these rows'."""
    if rows.period < horizon:
        raise InputError(
            f"The panel does not begin {periods(horizon, rows.panel.frequency)} before "
            f"{rows.date}, where migration would start. Choose a later date with --start."
        )
    return rows.panel.label(rows.period - horizon)


def _migration_table(scale: Scale, counts: NDArray[np.intp]) -> pd.DataFrame:
    if clashes := [grade for grade in scale.grades if grade in EXITS]:
        raise InputError(
            f"The grade {quoted(clashes)} could not be told from the exit of that name in a table "
            "of migration. Rename it in the scale."
        )
    firms = counts.sum(axis=1, keepdims=True)
    shares = np.divide(counts, firms, np.full(counts.shape, np.nan), where=firms > 0)
    return pd.DataFrame(
        {
            "grade": np.repeat(scale.grades, counts.shape[1]),
            "to_grade": [*scale.grades, *EXITS] * len(counts),
            "firms": counts.ravel(),
            "share": shares.ravel(),
        }
    )


def _calibration_tests(
    scale: Scale, then: Graded, panel: Panel, horizon: int, correlation: float
) -> Iterator[dict[str, Any]]:
    """One-sided tests of each grade's mean PD, and of all firms', against the defaults."""
    if panel.locate(then.rows.date) + horizon > panel.as_of:
        warn(
            f"The {periods(horizon, panel.frequency)} after {then.rows.date} have not passed, so "
            "the PDs cannot be tested against defaults. Choose an earlier start for those tests."
        )
        return
    outcome, known = _outcomes(then, panel, horizon)
    if not known.all():
        warn(
            f"{(~known).sum():,} of {len(known):,} firms were censored within "
            f"{periods(horizon, panel.frequency)} of {then.rows.date}. The tests of the PDs leave "
            "them out, which overstates the default rates a little."
        )
    samples = [(grade, known & (then.grade == place)) for place, grade in enumerate(scale.grades)]
    for grade, chosen in [*samples, (None, known)]:
        if not chosen.any():
            continue
        firms, defaults = int(chosen.sum()), int((outcome[chosen] == DEFAULT).sum())
        mean = float(then.pds[chosen].mean())
        sample = {"grade": grade, "firms": firms, "defaults": defaults, "pd": mean}
        sample["statistic"] = defaults / firms
        jeffreys = betainc(defaults + 0.5, firms - defaults + 0.5, mean)
        yield sample | {"test": "jeffreys", "p_value": jeffreys}
        for test, rho in (("binomial", 0.0), ("correlated_binomial", correlation)):
            yield sample | {
                "test": test,
                "p_value": rating_tests.binomial_tail(defaults, firms, mean, rho),
                "critical_defaults": rating_tests.least_rejected(firms, mean, rho, SIGNIFICANCE),
            }


def _migration_tests(
    scale: Scale, counts: NDArray[np.intp], now: Graded
) -> Iterator[dict[str, Any]]:
    """The statistics of the migration matrix, and of the firms' spread over the grades."""
    grades = len(scale.grades)
    square, before = counts[:, :grades], counts.sum(axis=1)
    after = np.bincount(now.grade, minlength=grades)
    statistics = {
        ("upper_bandwidth", "lower_bandwidth"): rating_tests.bandwidths(square),
        ("concentration_cv", "herfindahl"): rating_tests.concentration(after),
        ("population_stability",): (rating_tests.population_stability(before, after),),
    }
    for names, values in statistics.items():
        for name, value in zip(names, values, strict=True):
            yield {"test": name, "statistic": value}
    scores = rating_tests.stability(square, before)
    for start, end in np.argwhere(np.isfinite(scores)):
        yield {
            "test": "stability",
            "grade": scale.grades[start],
            "to_grade": scale.grades[end],
            "firms": before[start],
            "statistic": scores[start, end],
            "p_value": ndtr(scores[start, end]),
        }
