"""A regression of exits on covariates: its design, Newton's method, and a diagnosis if it fails.

A row with covariates x has the hazard exp(coefficients . x) over its period. If it exits it adds
log(1 - exp(-hazard)) to the log likelihood, and otherwise -hazard. That is the complementary
log-log model, whose log likelihood is concave.

The design's rows are kept in blocks of `WIDTH`, one row to a SIMD lane; see `fwdint.kernels.lanes`.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from fwdint.kernels.elementary import EXP_LIMIT, exp
from fwdint.kernels.lanes import WIDTH, double, entry, if_less, load, store, total
from fwdint.kernels.threads import compiled, map_chunks
from fwdint.types import Array, Index, Integers, Mask

# The blocks in a thread's task. It is fixed, so the order of the sums is the same on any threads.
_CHUNK = 4096
# The blocks that are summed together: few enough to stay in the fastest cache for every term.
_CACHED_BLOCKS = 8
# The most rows whose median serves as the centre. A sample will do, since the estimates do not
# depend on the centre beyond rounding.
_MEDIAN_ROWS = 8192
# The most Newton steps. Convergence is quadratic near a maximum, so this is a generous limit.
_ITERATIONS = 100
# The most halvings of one step. By then it has shrunk below double precision, which has 53 bits.
_HALVINGS = 60
# Convergence needs a Newton decrement below this: the squared distance left to the maximum, in
# standard errors. The estimate is then within 1e-7 of them, wherever the search began.
_DECREMENT = 1e-14
# It also needs every log hazard to move by less than this. Under separation the decrement vanishes
# too, but the steps stay long.
_MOVEMENT = 1e-3
# An eigenvalue of the information, scaled to a unit diagonal, that rounding would spoil.
SINGULAR = 1e-11
# The most linear programs in the search for separation. It bounds only the time of a diagnosis.
_SEPARATION_ROUNDS = 100
# About this many rows give that search the centre and the unit of each column.
_SAMPLE_ROWS = 8192


@dataclass(frozen=True)
class Design:
    """A design matrix: a column of ones, then (covariate - centre) / scale, within [-1, 1]."""

    lanes: Array  # (blocks, terms, WIDTH); the last row is repeated to fill its block
    rows: int
    centre: Array  # (terms,), 0 for the intercept
    scale: Array  # (terms,), 1 for the intercept

    @classmethod
    def of(cls, values: Array, rows: Index) -> "Design":
        """The design of some `rows`, at least one, of `values`, which has no column of ones."""
        sample = rows
        if len(rows) > _MEDIAN_ROWS:
            # Golden-ratio spacing, since a fixed stride could meet the same firm on every date.
            sample = rows[
                (np.arange(_MEDIAN_ROWS) * (5**0.5 - 1) / 2 % 1 * len(rows)).astype(np.intp)
            ]
        # An outlier would drag a mean away, and make the other rows look like the intercept.
        centre = np.append(0, np.median(values[sample], axis=0))
        lanes = np.empty((-(-len(rows) // WIDTH), len(centre), WIDTH))

        def fill(blocks: slice) -> Array:
            return _fill(values, rows[blocks.start * WIDTH :], centre, lanes[blocks])

        scale = np.max(map_chunks(fill, len(lanes), _CHUNK), axis=0)
        scale[scale == 0] = 1
        divisors = np.repeat(scale[:, None], WIDTH, axis=1)
        map_chunks(lambda part: np.divide(lanes[part], divisors, lanes[part]), len(lanes), _CHUNK)
        return cls(lanes, len(rows), centre, scale)

    @property
    def to_user(self) -> Array:
        """The (terms, terms) matrix that takes standardized coefficients to the user's units."""
        matrix = np.diag(1 / self.scale)
        matrix[0] -= self.centre / self.scale
        return matrix

    def from_user(self, coefficients: Array) -> Array:
        """Coefficients in the user's units, standardized: the inverse of `to_user`."""
        scaled = coefficients * self.scale
        scaled[0] += self.centre @ coefficients
        return scaled

    def take(self, rows: Index) -> Array:
        """Some of the design's rows, as (rows, terms)."""
        return self.lanes[rows // WIDTH, :, rows % WIDTH]

    def weights(self, by_row: NDArray[np.floating] | Mask) -> Array:
        """A number for each row, in the shape that `moments` takes."""
        padded = np.zeros(len(self.lanes) * WIDTH)
        padded[: self.rows] = by_row
        return padded.reshape(-1, WIDTH)

    def moments(self, coefficients: Array, weights: Array) -> Array:
        """The (terms, terms) sum of weight * exp(coefficients . x) x x' over the rows x.

        A survivor adds -hazard to the log likelihood, so this holds its value and both derivatives.
        """

        def add_up(blocks: slice) -> Array:
            return _hazard_moments(self.lanes[blocks], weights[blocks], coefficients)

        return np.sum(map_chunks(add_up, len(self.lanes), _CHUNK), axis=0)


@dataclass(frozen=True)
class Point:
    """The log likelihood and its derivatives at some standardized coefficients, per period."""

    coefficients: Array  # (terms,)
    value: float
    gradient: Array  # (terms,)
    information: Array  # (terms, terms), minus the Hessian


class Regression(Protocol):
    """A log likelihood whose covariates lie within [-1, 1]."""

    def at(self, coefficients: Array) -> Point:
        """The log likelihood and its derivatives at these standardized coefficients."""


@compiled
def _fill(values: Array, rows: Index, centre: Array, out: Array) -> Array:
    """Write ones and the centred values to `out`. Returns each term's largest absolute value."""
    sizes = np.zeros(len(centre))
    for block in range(len(out)):
        for lane in range(WIDTH):
            row = entry(rows, min(block * WIDTH + lane, len(rows) - 1))
            out[block, 0, lane] = 1.0
            for column in range(len(centre) - 1):
                value = entry(values, row, column) - entry(centre, column + 1)
                out[block, column + 1, lane] = value
                if abs(value) > entry(sizes, column + 1):
                    sizes[column + 1] = abs(value)
    return sizes


@compiled
def _hazard_moments(design: Array, weights: Array, coefficients: Array) -> Array:
    """`Design.moments` over some blocks."""
    terms = len(coefficients)
    sums = np.zeros((terms, terms + 2, WIDTH))
    hazards = np.empty((_CACHED_BLOCKS, WIDTH))
    for first in range(0, len(design), _CACHED_BLOCKS):
        count = min(_CACHED_BLOCKS, len(design) - first)
        for block in range(count):
            log_hazard = double(0.0)
            for term in range(terms):
                log_hazard += load(design, first + block, term) * entry(coefficients, term)
            # A hazard left at exp's floor would still count when multiplied by a huge outlier.
            hazard = if_less(log_hazard, -EXP_LIMIT, 0.0, exp(log_hazard))
            store(hazard * load(weights, first + block), hazards, block)
        for row in range(terms):
            # Three sums at once hide the latency of each. Those past the diagonal are not read.
            for column in range(0, row + 1, 3):
                second, third = min(column + 1, row), min(column + 2, row)
                one, two = load(sums, row, column), load(sums, row, column + 1)
                three = load(sums, row, column + 2)
                for block in range(count):
                    weighted = load(hazards, block) * load(design, first + block, row)
                    one += weighted * load(design, first + block, column)
                    two += weighted * load(design, first + block, second)
                    three += weighted * load(design, first + block, third)
                store(one, sums, row, column)
                store(two, sums, row, column + 1)
                store(three, sums, row, column + 2)
    moments = np.empty((terms, terms))
    for row in range(terms):
        for column in range(row + 1):
            moments[row, column] = moments[column, row] = total(load(sums, row, column))
    return moments


def exit_terms(log_hazard: Array) -> tuple[Array, Array, Array]:
    """log(1 - exp(-hazard)), its slope in the log hazard, and minus its second derivative."""
    # Beyond these bounds the derivatives have reached their limits, and expm1 would overflow.
    hazard = np.exp(np.clip(log_hazard, -EXP_LIMIT, 6.0))
    value = np.where(log_hazard < -EXP_LIMIT, log_hazard, np.log(-np.expm1(-hazard)))
    slope = hazard / np.expm1(hazard)
    return value, slope, slope * np.maximum(slope + hazard - 1, 0)


def combine(coefficients: Array, moments: Array, exits: Array, terms: tuple[Array, ...]) -> Point:
    """The whole log likelihood and its derivatives, from the survivors' part and the exits'.

    `moments` is the survivors' `Design.moments`. `exits` is the (rows, terms) design of the rows
    that exit, and `terms` holds their `exit_terms`.
    """
    value, slope, curvature = terms
    return Point(
        coefficients,
        float(value.sum() - moments[0, 0]),
        slope @ exits - moments[0],
        (exits.T * curvature) @ exits + moments,
    )


def newton(regression: Regression, point: Point) -> Point | None:
    """The maximum, from `point`. None if there is no single one that double precision can hold."""
    for _ in range(_ITERATIONS):
        if _is_singular(point.information):
            return None
        move = inverse(point.information) @ point.gradient
        decrement = float(move @ point.gradient)
        # Covariates lie within [-1, 1], so the sum bounds the change in every log hazard.
        if decrement < _DECREMENT and np.abs(move).sum() < _MOVEMENT:
            return point
        # Backtrack until Armijo's condition holds, up to the rounding of the log likelihood.
        rounding = 1e-11 * (1 + abs(point.value))
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = regression.at(point.coefficients + length * move)
            if trial.value >= point.value + 1e-4 * length * decrement - rounding:
                break
        else:
            return None
        point = trial
    return None


def _is_singular(information: Array) -> bool:
    diagonal = np.diag(information)
    if not (np.isfinite(information).all() and (diagonal > 1e-100).all()):
        return True
    root = np.sqrt(diagonal)
    return bool(np.linalg.eigvalsh(information / np.outer(root, root))[0] < SINGULAR)


def inverse(information: Array) -> Array:
    """The inverse of an information matrix, scaled to a unit diagonal first for accuracy."""
    root = np.sqrt(np.diag(information))
    return np.linalg.inv(information / np.outer(root, root)) / np.outer(root, root)


def diagnose_failure(
    values: Array, events: int, covariates: tuple[str, ...], if_separated: str = ""
) -> tuple[str, str]:
    """Why a regression has no maximum, and the remedy, as phrases for an error message.

    `values` is (rows, covariates), and its first `events` rows are those that exit. `if_separated`
    is added to the remedy for separation.
    """

    def named(chosen: Mask) -> str:
        return ", ".join(repr(covariates[column]) for column in np.flatnonzero(chosen))

    if events == len(values):
        return "every row at risk exits", "Include the firms that survived"
    constant = np.ptp(values, axis=0) == 0
    if constant.any():
        return f"every row has the same {named(constant)}", "Leave out what is constant"
    values = values - np.median(values, axis=0)
    values /= np.abs(values).max(axis=0)
    if (collinear := _collinear_columns(values)).any():
        return f"columns {named(collinear)} are collinear", "Leave one of them out"
    if (separating := _separating_columns(values, events)).any():
        return (
            f"the events are separated from the survivors by {named(separating)}, so the "
            "likelihood rises without end",
            f"Leave out a column named here{if_separated}",
        )
    hint, remedy = "", "Leave out columns that nearly repeat others"
    if (clippable := np.array([not has_two_values(column) for column in values.T], bool)).any():
        spread = np.where(clippable, np.abs(values).mean(axis=0), np.inf)
        hint = f" (the most extreme values are in {covariates[int(spread.argmin())]!r})"
        remedy = "Winsorize outliers and leave out columns that nearly repeat others"
    return f"Newton's method did not converge{hint}", remedy


def has_two_values(column: Array) -> bool:
    """Whether a column has at most two values, so that winsorizing leaves it as it is."""
    return bool(((column == column.min()) | (column == column.max())).all())


def _collinear_columns(values: Array) -> Mask:
    """The first columns of which some combination is constant."""
    count = values.shape[1]
    for last in range(2, count + 1):
        spreads, directions = np.linalg.eigh(np.corrcoef(values[:, :last], rowvar=False))
        # Weighting the rows by their hazards can leave the information nearer to singular.
        if spreads[0] < 100 * SINGULAR:
            return np.append(np.abs(directions[:, 0]) > 1e-3, np.zeros(count - last, bool))
    return np.zeros(count, bool)


def _separating_columns(values: Array, events: int) -> Mask:
    """Columns with a combination that puts no survivor above any of the first ``events`` rows."""
    exits, survivors = values[:events], values[events:]
    alone = (exits.min(0) >= survivors.max(0)) | (exits.max(0) <= survivors.min(0))
    exiting = np.arange(len(values)) < events
    return alone if alone.any() else separating_combination(values, exiting, ~exiting)


def separating_combination(
    values: Array, events: Mask, survivors: Mask, signs: Integers | None = None
) -> Mask:
    """The columns of the sparsest combination that puts no survivor above any event, if any does.

    A row of `values` may be both, at different steps, or neither. `signs` has 1 or -1 for each
    column whose weight must have that sign, and otherwise 0.
    """
    count = values.shape[1]
    # The rows that are both must all tie, which no combination achieves if they span every column.
    if len(both := np.flatnonzero(events & survivors)) > count:
        offsets = values[both] - values[both[0]]
        if not _is_singular(offsets.T @ offsets):
            return np.zeros(count, bool)

    # In units of the bulk of each column, or the solver's tolerance would hide it behind outliers.
    sample = slice(None, None, len(values) // _SAMPLE_ROWS + 1)
    values = values - np.median(values[sample], axis=0)
    for column in values.T:
        sizes = np.abs(column[sample] if column[sample].any() else column)
        column /= np.median(sizes[sizes > 0]) if sizes.any() else 1
    weights = 1 / (1 + np.abs(values) @ np.ones(count))
    net = weights * (events.astype(float) - survivors) / len(values)

    # A row's margin is its score if it exits, and minus that if it survives. The direction must
    # have a mean margin of 1 and none below 0, and rows become constraints as they violate that.
    bounds, limits = np.append(net.sum(), net @ values)[None], np.array([1.0])
    cost = np.tile(np.arange(count + 1) > 0, 2).astype(float)
    sign = np.append(0, np.zeros(count) if signs is None else signs)
    ranges = [(0, 0 if barred else None) for barred in np.append(sign < 0, sign > 0)]
    for _ in range(_SEPARATION_ROUNDS):
        solution = linprog(cost, np.hstack([-bounds, bounds]), -limits, bounds=ranges)
        if not solution.success:
            break
        direction = solution.x[: count + 1] - solution.x[count + 1 :]
        score = (direction[0] + values @ direction[1:]) * weights
        violation = np.abs(score) * np.where(score > 0, survivors, events)
        if not len(worst := np.flatnonzero(violation > 1e-6)):
            return np.abs(direction[1:]) > 1e-6
        if len(worst) > (most := 10 * len(direction)):
            worst = worst[np.argpartition(violation[worst], -most)[-most:]]
        rows = np.column_stack([np.ones(len(worst)), values[worst]])
        bounds = np.vstack([bounds, rows * (-np.sign(score[worst]) * weights[worst])[:, None]])
        limits = np.append(limits, np.zeros(len(worst)))
    return np.zeros(count, bool)
