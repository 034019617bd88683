"""The iteration of Duffie-Saita-Wang's appendix A, on one window of a firm's history at a time.

Equity W is a call on the assets V, struck at the default point L and due in T years:

    W = V N(d1) - L exp(-r T) N(d2).                                                    (20)

N is the normal distribution function, r the interest rate, and with s = sigma sqrt(T),
d1 = (log(V / L) + r T) / s + s / 2 and d2 = d1 - s. Equation numbers are the paper's.

Given a volatility, this yields V on each day of the window. The volatility of those values' log
growth, (21), is the next guess.
"""

import math
from typing import NamedTuple

import numpy as np

from fwdint.kernels.threads import compiled, map_chunks
from fwdint.types import Array, Integers

# The iteration stops once the volatility's relative change is this small, which is far below its
# sampling error.
TOLERANCE = 1e-8
# A guard against an endless loop in one inversion of (20). Reaching it flags the window.
MOST_NEWTON_STEPS = 200
# The windows in one task of a thread. Each is solved by itself, so results do not depend on this.
WINDOWS_IN_A_CHUNK = 256


class Assets(NamedTuple):
    """Estimates of a firm's assets, each of shape (windows,); NaN where not converged."""

    value: Array  # on the window's last date
    volatility: Array  # per root year
    log_growth: Array  # the mean, per year


def solve_windows(
    years: Array,
    equity: Array,
    discounted_debt: Array,
    first: Integers,
    last: Integers,
    maturity: float,
    iterations: int,
) -> Assets:
    """Estimate the asset value, volatility and growth in each window, on several threads.

    `years`, `equity` (W) and `discounted_debt` (L exp(-r T)) have one entry for each row. Window i
    has the rows `first[i]` to `last[i]`, both included. Each starts afresh, at V = W plus the
    discounted debt, and takes at most `iterations`. `maturity` is T, in years.
    """
    found = np.full((3, len(last)), np.nan)

    def solve(chunk: slice) -> None:
        found[:, chunk] = _solve(
            years, equity, discounted_debt, first[chunk], last[chunk], maturity, iterations
        )

    map_chunks(solve, len(last), WINDOWS_IN_A_CHUNK)
    return Assets(*found)


@compiled
def _solve(
    years: Array,
    equity: Array,
    debt: Array,
    first: Integers,
    last: Integers,
    maturity: float,
    iterations: int,
) -> Array:
    """The fields of `Assets` as an array of shape (3, windows). `debt` is discounted."""
    found = np.full((3, len(last)), np.nan)
    for window in range(len(last)):
        start, stop = first[window], last[window] + 1
        assets = equity[start:stop] + debt[start:stop]
        volatility, growth = growth_moments(years[start:stop], assets)
        for _ in range(iterations):
            if not 0 < volatility < math.inf:
                break
            total_volatility = volatility * math.sqrt(maturity)
            for row in range(start, stop):
                assets[row - start] = invert_call(
                    equity[row], debt[row], total_volatility, assets[row - start]
                )
            guess = volatility
            volatility, growth = growth_moments(years[start:stop], assets)
            if abs(volatility - guess) <= TOLERANCE * guess:
                found[0, window], found[1, window] = assets[-1], volatility
                found[2, window] = growth
                break
    return found


@compiled
def growth_moments(years: Array, assets: Array) -> tuple[float, float]:
    """The volatility and the mean of log growth.

    With even steps this is the sample standard deviation. The squares are summed before they are
    divided by time, so a weekend, in which prices move less than on three weekdays, adds no bias.
    """
    span = years[-1] - years[0]
    growth = math.log(assets[-1] / assets[0]) / span
    squares = squared_steps = 0.0
    for row in range(1, len(assets)):
        step = years[row] - years[row - 1]
        squares += (math.log(assets[row] / assets[row - 1]) - growth * step) ** 2
        squared_steps += step * step
    return math.sqrt(squares / (span - squared_steps / span)), growth


@compiled
def invert_call(equity: float, debt: float, total_volatility: float, assets: float) -> float:
    """The V that solves (20), by Newton's method from `assets`; NaN if it does not converge.

    `debt` is L exp(-r T), and `total_volatility` is sigma sqrt(T). A call is convex in V, so the
    method closes in from above after one step.
    """
    if debt == 0:
        return equity
    for _ in range(MOST_NEWTON_STEPS):
        d1 = math.log(assets / debt) / total_volatility + 0.5 * total_volatility
        delta = 0.5 * math.erfc(-d1 / math.sqrt(2.0))
        call = assets * delta - debt * 0.5 * math.erfc((total_volatility - d1) / math.sqrt(2.0))
        step = (call - equity) / delta
        assets = min(assets - step, equity + debt)
        # The error that is left is about the square of this share.
        if abs(step) <= max(1e-6 * min(total_volatility, 1.0), 1e-15) * assets:
            return assets
    return math.nan
