"""Maximum likelihood for a firm's assets (Duan and Wang), on one window of its history at a time.

Equity is a call on the assets V, as in `solver`, struck at L = debt + D * other liabilities. With
x = log(V / book assets), n gaps of h years, and a free mean m, the log likelihood of the prices is

    -n log(sigma) - sum (dx - m h)^2 / (2 sigma^2 h) - sum x - sum log N(d1).

The sums leave out the first date, and the last two are the Jacobian from x to equity. Given sigma
and D, the best m is the mean growth of x. Sigma is a root of its score. D maximizes what is left.
"""

import math
from typing import NamedTuple

import numpy as np

from fwdint.kernels.threads import compiled, map_chunks
from fwdint.merton.solver import TOLERANCE, WINDOWS_IN_A_CHUNK, Assets, growth_moments, invert_call
from fwdint.types import Array, Integers

# The likelihood can have several peaks in D, so [0, 1] is searched in this many equal parts.
SHARE_INTERVALS = 4
# D is found to this precision, which is far below its sampling error.
SHARE_TOLERANCE = 1e-6


class Observations(NamedTuple):
    """What the likelihood needs of each row."""

    years: Array
    day: Integers  # the date, as a count of days
    equity: Array
    debt: Array  # discounted
    other: Array  # the discounted liabilities whose share is to be estimated, or zeros
    log_book: Array  # the log of book assets, or zeros


def maximize_windows(
    rows: Observations, first: Integers, last: Integers, maturity: float, iterations: int
) -> tuple[Assets, Array]:
    """The assets and the share D in each window. The arguments are as for `solve_windows`.

    The growth is that of x. D is NaN in a window without other liabilities.
    """
    found = np.full((4, len(last)), np.nan)

    def solve(chunk: slice) -> None:
        found[:, chunk] = _maximize(*rows, first[chunk], last[chunk], maturity, iterations)

    map_chunks(solve, len(last), WINDOWS_IN_A_CHUNK)
    return Assets(*found[:3]), found[3]


@compiled
def _maximize(
    years: Array,
    day: Integers,
    equity: Array,
    debt: Array,
    other: Array,
    log_book: Array,
    first: Integers,
    last: Integers,
    maturity: float,
    iterations: int,
) -> Array:
    """V, sigma, m and D, of shape (4, windows); NaN where not converged."""
    found = np.full((4, len(last)), np.nan)
    for index in range(len(last)):
        start, stop = first[index], last[index] + 1
        window, assets = np.empty((5, stop - start)), np.empty(stop - start)
        _fill_clock(window[0], years[start:stop], day[start:stop])
        has_other = False
        for row in range(start, stop):
            window[1, row - start], window[2, row - start] = equity[row], debt[row]
            window[3, row - start], window[4, row - start] = other[row], log_book[row]
            assets[row - start] = equity[row] + debt[row]
            has_other |= other[row] > 0
        volatility, share = growth_moments(window[0], assets)[0], 0.0
        if has_other:
            share, volatility = _best_share(window, assets, volatility, maturity, iterations)
        volatility = _profile(window, assets, volatility, share, maturity, iterations)[0]
        if volatility > 0:
            growth = math.log(assets[-1] / assets[0]) - window[4, -1] + window[4, 0]
            found[0, index], found[1, index] = assets[-1], volatility
            found[2, index] = growth / (window[0, -1] - window[0, 0])
            found[3, index] = share if has_other else math.nan
    return found


@compiled
def _fill_clock(clock: Array, years: Array, day: Integers) -> None:
    """Fill in each price's time in years.

    For daily prices, time passes only on the days of the week that have a price in the window.
    Prices move no more over a weekend than overnight, so calendar time would add a tenth to sigma.
    """
    is_daily = day[-1] - day[0] < 5 * (len(day) - 1)
    trades = np.zeros(7)
    for today in day:
        trades[today % 7] = 1
    days_a_year, clock[0] = 365.25 * trades.sum() / 7, years[0]
    for row in range(1, len(day)):
        clock[row] = clock[row - 1] if is_daily else years[row]
        if is_daily:
            for today in range(day[row - 1] + 1, day[row] + 1):
                clock[row] += trades[today % 7] / days_a_year


@compiled
def _best_share(
    window: Array, assets: Array, volatility: float, maturity: float, iterations: int
) -> tuple[float, float]:
    """The D in [0, 1] with the highest profile likelihood, and its sigma; NaN if not converged.

    The candidates are the ends of the intervals, and each peak that their slopes enclose.
    """
    best, best_share, best_volatility, slope_before = -math.inf, math.nan, math.nan, 0.0
    for end in range(SHARE_INTERVALS + 1):
        share = end / SHARE_INTERVALS
        volatility, value, slope = _profile(window, assets, volatility, share, maturity, iterations)
        if not volatility > 0:
            return math.nan, math.nan
        if value > best:
            best, best_share, best_volatility = value, share, volatility
        if slope_before > 0 > slope:
            # The Illinois form of false position, which keeps the peak between its two points.
            kept, kept_slope, latest_slope = share - 1 / SHARE_INTERVALS, slope_before, slope
            for _ in range(iterations):
                trial = share - latest_slope * (share - kept) / (latest_slope - kept_slope)
                volatility, value, trial_slope = _profile(
                    window, assets, volatility, trial, maturity, iterations
                )
                if not volatility > 0:
                    return math.nan, math.nan
                if trial_slope * latest_slope < 0:
                    kept, kept_slope = share, latest_slope
                else:
                    kept_slope /= 2
                share, latest_slope = trial, trial_slope
                if abs(share - kept) <= SHARE_TOLERANCE or trial_slope == 0:
                    break
            else:
                return math.nan, math.nan
            if value > best:
                best, best_share, best_volatility = value, share, volatility
        slope_before = slope
    return best_share, best_volatility


@compiled
def _profile(
    window: Array, assets: Array, volatility: float, share: float, maturity: float, iterations: int
) -> tuple[float, float, float]:
    """The best sigma given D, the log likelihood there, and its slope in D; NaN if not converged.

    It takes secant steps in log(sigma) from `volatility`, and bisects where one would leave the
    interval that is known to hold the maximum.
    """
    if not 0 < volatility < math.inf:
        return math.nan, math.nan, math.nan
    point, low, high = math.log(volatility), -math.inf, math.inf
    # The curvature that the likelihood would have if the assets were observed.
    curvature, before, score_before = -2.0 * (len(assets) - 1), math.nan, math.nan
    for _ in range(iterations):
        value, score, slope = _log_likelihood(window, assets, math.exp(point), share, maturity)
        if not math.isfinite(value + score + slope):
            break
        low, high = (point, high) if score > 0 else (low, point)
        if (score - score_before) * (point - before) < 0:
            curvature = (score - score_before) / (point - before)
        step = min(max(-score / curvature, -1.0), 1.0)
        if abs(step) <= TOLERANCE or high - low <= TOLERANCE:
            return math.exp(point), value, slope
        before, score_before = point, score
        point = point + step if low < point + step < high else (low + high) / 2
    return math.nan, math.nan, math.nan


@compiled
def _log_likelihood(
    window: Array, assets: Array, volatility: float, share: float, maturity: float
) -> tuple[float, float, float]:
    """The log likelihood, and its derivatives in log(sigma) and in D.

    The rows of `window` are the time, equity, debt, other liabilities and log book assets. `assets`
    holds guesses of V, and is left with the solutions.
    """
    clock, equity, debt, other, log_book = window[0], window[1], window[2], window[3], window[4]
    spread, variance = volatility * math.sqrt(maturity), volatility**2
    for row in range(len(assets)):
        strike = debt[row] + share * other[row]
        # Newton's method is safe from above, and a guess for a lower strike can be far below.
        guess = assets[row] if assets[row] > strike else equity[row] + strike
        assets[row] = invert_call(equity[row], strike, spread, guess)
    growth = math.log(assets[-1] / assets[0]) - log_book[-1] + log_book[0]
    growth /= clock[-1] - clock[0]
    value = score = slope = x_before = by_volatility_before = by_share_before = 0.0
    for row in range(len(assets)):
        # x, log N(d1), and the derivatives of each. Without debt, V is the equity.
        strike, x = debt[row] + share * other[row], math.log(assets[row]) - log_book[row]
        by_volatility, by_share = 0.0, other[row] / assets[row]
        log_delta = delta_by_volatility = delta_by_share = 0.0
        if strike > 0:
            d1 = math.log(assets[row] / strike) / spread + spread / 2
            delta = 0.5 * math.erfc(-d1 / math.sqrt(2.0))
            ratio = math.exp(-0.5 * d1 * d1) / (math.sqrt(2 * math.pi) * delta)
            by_volatility = -ratio * spread
            by_share *= 0.5 * math.erfc((spread - d1) / math.sqrt(2.0)) / delta
            log_delta, delta_by_volatility = math.log(delta), -ratio * (ratio + d1 - spread)
            delta_by_share = ratio * (by_share - other[row] / strike) / spread
        if row:
            gap = clock[row] - clock[row - 1]
            residual = x - x_before - growth * gap
            weight = residual / (variance * gap)
            value -= math.log(volatility) + weight * residual / 2 + x + log_delta
            score += weight * (residual - by_volatility + by_volatility_before) - 1
            score -= by_volatility + delta_by_volatility
            slope -= weight * (by_share - by_share_before) + by_share + delta_by_share
        x_before, by_volatility_before, by_share_before = x, by_volatility, by_share
    return value, score, slope
