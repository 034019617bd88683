"""Learn each firm covariate's shape from the outcomes known at a calibration date.

The effect of a covariate x on the log default intensity is

    f(x) = slope * winsorized x + spline(normal score of x's rank),

with a cubic B-spline. All the f are estimated together, on the rows whose following year had ended
by the calibration date. Series common to all firms, and indicators, enter that model as lines.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import ndtr, ndtri

from fwdint.data import Panel
from fwdint.data.shapes import Shape, Shapes
from fwdint.errors import InputError
from fwdint.fitting.shapes.additive import FOLDS, STRAIGHT, AdditiveModel
from fwdint.kernels.threads import one_blas_thread
from fwdint.text import quoted
from fwdint.types import Array, Index, Mask

BASES, WINSORIZED = 8, 0.01
# The knots' normal scores. They include the winsorizing bounds, and end at the 0.1% tails.
SCORES = -ndtri(WINSORIZED) / 12 * np.arange(-16, 17)
# With fewer defaults, a fold of the cross-validation has too few to tell a curve from a line.
FEWEST_DEFAULTS = 30
# About how many of the rows that did not default are kept: the larger of a number, and so many for
# each row that did.
_KEPT_ROWS, _KEPT_PER_DEFAULT = 20_000, 4
# The penalty of the first fit, which only decides which rows are kept.
_PILOT_PENALTY = 10.0


@dataclass(frozen=True)
class CovariateBasis:
    """One covariate's columns of the design, as functions that are linear between `knots`.

    The first column is the winsorized covariate, standardized. Each of the others is a sum of the
    B-splines from one on, so its coefficient is a first difference of theirs.
    """

    knots: Array  # (knots,)
    columns: Array  # (knots, 1 or BASES)
    bounds: Array  # the two winsorizing bounds
    mean: float
    sd: float

    @classmethod
    def of(cls, values: Array, period: Index) -> "CovariateBasis":
        """The basis for these values. A series or an indicator gets the first column alone."""
        ordered = np.sort(values)
        # Knots are values that occur, so tied values share one knot and one rank.
        quantiles = ordered[(ndtr(SCORES) * len(ordered)).astype(np.intp)]
        knots, bounds = np.unique(quantiles), quantiles[[4, -5]]
        differs = ((np.diff(values) != 0) & (np.diff(period) == 0)).any()
        shaped = differs and len(knots) > 1 and np.count_nonzero(np.diff(ordered)) > 1
        if not shaped:
            knots = bounds = ordered[[0, -1]]
        elif bounds[0] == bounds[1]:
            bounds = knots[[0, -1]]
        winsorized = ordered.clip(*bounds)
        mean, sd = float(winsorized.mean()), float(winsorized.std())
        sd = sd if bounds[0] < bounds[1] else 1.0
        columns = (knots.clip(*bounds)[:, None] - mean) / sd
        if shaped:
            ranks = np.searchsorted(ordered, knots) + np.searchsorted(ordered, knots, "right")
            scores = ndtri(ranks / (2 * len(ordered))).clip(SCORES[0], SCORES[-1])
            positions = (scores - scores[0]) / np.ptp(scores) * (BASES - 3)
            splines = BSpline.design_matrix(positions, np.arange(-3.0, BASES + 1), 3).toarray()
            columns = np.column_stack([columns, 1 - splines.cumsum(axis=1)[:, :-1]])
        return cls(knots, columns, bounds, mean, sd)

    @property
    def shaped(self) -> bool:
        """Whether the covariate has a spline."""
        return self.columns.shape[1] > 1

    def at(self, values: Array) -> Array:
        """The columns at these values, (values, columns)."""
        return np.column_stack([np.interp(values, self.knots, one) for one in self.columns.T])


@dataclass(frozen=True)
class LearningSample:
    """The rows whose year has ended, firm by firm. All arrays are by row."""

    values: Array  # (covariates, rows)
    firm: Index
    survived: Index  # the periods of that year in which the firm did not default
    defaulted: Mask
    defaults: int  # each counted once, though it ends the year of several rows
    per_year: int

    @classmethod
    def of(cls, panel: Panel, values: Array, until: int) -> "LearningSample":
        """The sample as of the period `until`. `values` has the panel's rows before it."""
        per_year = round(1 / panel.period_years)
        rows = np.flatnonzero((panel.period <= until - per_year) & (panel.at_risk > 0))
        rows = rows[np.argsort(panel.firm[rows], kind="stable")]
        firm, at_risk = panel.firm[rows].astype(np.intp), panel.at_risk[rows].astype(np.intp)
        defaulted = (panel.outcome[rows] == 1) & (at_risk <= per_year)
        events = np.column_stack([firm, panel.period[rows] + at_risk])[defaulted]
        survived = np.minimum(at_risk, per_year) - defaulted
        defaults = len(np.unique(events, axis=0))
        return cls(values.T.take(rows, axis=1), firm, survived, defaulted, defaults, per_year)

    def folds(self) -> Index:
        """Each row's fold. A firm is in one fold, and the folds share the defaults equally."""
        firm = np.unique(self.firm, return_inverse=True)[1]
        order = np.argsort(np.bincount(firm, self.defaulted) > 0, kind="stable")
        return np.argsort(order)[firm] % FOLDS

    def thin(self, importance: Array) -> tuple[Index, Array]:
        """All rows that default, a systematic sample of the others, and the weight of each.

        Half of that sample is spread evenly, and half in proportion to `importance`.
        """
        others, size = (
            ~self.defaulted,
            max(_KEPT_ROWS, _KEPT_PER_DEFAULT * int(self.defaulted.sum())),
        )
        chance = np.ones(len(others))
        if others.sum() > 2 * size:
            shares = 1 / others.sum() + importance[others] / importance[others].sum()
            chance[others] = np.minimum(size / 2 * shares, 1)
        drawn = np.diff(np.floor(np.cumsum(chance * (chance < 1)) + 0.5), prepend=0) > 0
        kept = np.flatnonzero(drawn | (chance == 1))
        return kept, 1 / chance[kept]

    def model(
        self, bases: list[CovariateBasis], directions: list[int], rows: Index, weights: Array
    ) -> AdditiveModel:
        """The regression on some weighted rows, with each shape held to its direction, if any."""
        blocks = [basis.at(values[rows]) for basis, values in zip(bases, self.values, strict=True)]
        widths = [block.shape[1] for block in blocks]
        # The years of a firm's rows overlap. With this weight each default counts once.
        weights = weights / self.per_year
        return AdditiveModel(
            design=np.column_stack([np.ones(len(rows)), *blocks]),
            survived=weights * self.survived[rows],
            defaulted=weights * self.defaulted[rows],
            spline=np.concatenate([[False], *(np.arange(width) > 0 for width in widths)]),
            signs=np.append(0.0, np.repeat(directions, widths)),
        )

    def hazards(self, bases: list[CovariateBasis], coefficients: Array) -> Array:
        """Each row's hazard in one period."""
        logs = np.full(len(self.firm), coefficients[0])
        for basis, values, part in zip(
            bases, self.values, _split(bases, coefficients), strict=True
        ):
            logs += np.interp(values, basis.knots, basis.columns @ part)
        return np.exp(logs.clip(-100, 5))


def learn_shapes(
    panel: Panel, names: tuple[str, ...], until: int, monotone: Mapping[str, int]
) -> Shapes:
    """The shapes of the named covariates, from what was known in the period `until`.

    `monotone` has 1 for a covariate that may only raise default risk, and -1 for one that may only
    lower it. Those that have no shape are ignored.
    """
    before = slice(int(np.searchsorted(panel.period, until)))
    values = panel._unshaped(names, before)
    bases = [CovariateBasis.of(column, panel.period[before].astype(np.intp)) for column in values.T]
    if not any(basis.shaped for basis in bases):
        raise InputError(
            f"None of the covariates ({quoted(names)}) can have a shape, since series common to "
            "all firms and indicators stay linear. Leave out --shapes (shapes in Python)."
        )
    sample = LearningSample.of(panel, values, until)
    directions = [monotone.get(n, 0) * basis.shaped for n, basis in zip(names, bases, strict=True)]
    with one_blas_thread():
        coefficients, lines, penalty = _estimate(sample, bases, directions)
        hazards = sample.hazards(bases, coefficients)
        expected = -np.expm1(
            -hazards * np.where(sample.defaulted, sample.per_year, sample.survived)
        )
        shapes = Shapes(panel._records.first + until, defaults=sample.defaults)
        for column, part in enumerate(_split(bases, coefficients)):
            name, basis = names[column], bases[column]
            shapes.line_coefficients[name] = float(lines[1 + column] / basis.sd)
            shapes.coefficients[name] = float(part[0] / basis.sd)
            if basis.shaped:
                transformed, shapes.coefficients[name] = _transform(basis, part, values[:, column])
                shapes.by_name[name] = _shape(basis, transformed, sample, column, expected)
    return replace(shapes, penalty=None if penalty == STRAIGHT else penalty)


def _estimate(
    sample: LearningSample, bases: list[CovariateBasis], directions: list[int]
) -> tuple[Array, Array, float]:
    """The coefficients with the splines and without, and the penalty."""
    rows, weights = sample.thin(np.ones(len(sample.firm)))
    model = sample.model(bases, directions, rows, weights)
    coefficients, start, penalty = np.zeros(len(model.spline)), None, STRAIGHT
    if not sample.defaults:
        coefficients[0] = -np.inf
        return coefficients, coefficients[~model.spline], penalty
    if len(rows) < len(sample.firm):
        # The few survivors that look like defaulters say the most, so more of them are kept.
        start = model.maximize(_PILOT_PENALTY)
        rows, weights = sample.thin(sample.hazards(bases, start))
        model = sample.model(bases, directions, rows, weights)
    if sample.defaults >= FEWEST_DEFAULTS:
        penalty = model.choose_penalty(sample.folds()[rows])
    lines = model.without_splines().maximize(STRAIGHT)
    coefficients[~model.spline] = lines
    if penalty != STRAIGHT:
        coefficients = model.maximize(penalty, coefficients if start is None else start)
    # A coefficient at its bound may have been rounded past it.
    return np.where(coefficients * model.signs < 0, 0, coefficients), lines, penalty


def _split(bases: list[CovariateBasis], coefficients: Array) -> list[Array]:
    """The coefficients of each covariate's columns."""
    return np.split(coefficients[1:], np.cumsum([basis.columns.shape[1] for basis in bases])[:-1])


def _transform(basis: CovariateBasis, coefficients: Array, values: Array) -> tuple[Array, float]:
    """The effect at each knot in the covariate's units, and the factor that undoes that."""
    effect, winsorized = basis.columns @ coefficients, basis.knots.clip(*basis.bounds)
    by_row = np.interp(values, basis.knots, effect)
    # An effect of nothing, which a constraint can leave, would give the model a constant column.
    if not coefficients[1:].any() or by_row.std() < 1e-9:
        return winsorized, float(coefficients[0] / basis.sd)
    rises = by_row @ (values.clip(*basis.bounds) - basis.mean) >= 0
    factor = float(by_row.std() / basis.sd) * (1 if rises else -1)
    return basis.mean + (effect - by_row.mean()) / factor, factor


def _shape(
    basis: CovariateBasis, transformed: Array, sample: LearningSample, column: int, expected: Array
) -> Shape:
    """The shape, with the observed and the `expected` defaults of the rows nearest each knot."""
    knots = basis.knots
    nearest = np.searchsorted(knots[:-1] / 2 + knots[1:] / 2, sample.values[column])
    return Shape(
        values=knots.tolist(),
        transformed=transformed.tolist(),
        mean=basis.mean,
        sd=basis.sd,
        bounds=basis.bounds.tolist(),
        rows=np.bincount(nearest, minlength=len(knots)).tolist(),
        defaults=np.bincount(nearest[sample.defaulted], minlength=len(knots)).tolist(),
        fitted=np.bincount(nearest, expected, len(knots)).tolist(),
    )
