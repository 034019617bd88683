"""`distance_to_default`: Merton's measure, on trailing windows of each firm's equity values."""

import math
import warnings
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.errors import FwdintWarning, InputError
from fwdint.io.dialect import Dialect
from fwdint.io.files import Source
from fwdint.merton.joining import join_distances, open_panel
from fwdint.merton.likelihood import Observations, maximize_windows
from fwdint.merton.prices import RATE_FORM, Prices, read_prices, warn_of_percent
from fwdint.merton.solver import solve_windows
from fwdint.types import Array, Integers, Mask

# How much older than the window a price may be and still count. A month's last trading day comes up
# to three days early, and should still open the window a year later.
SLACK_YEARS = 3.5 / 365


def distance_to_default(
    source: Source,
    *,
    rate: float | None = None,
    window: int = 12,
    min_prices: int = 12,
    maturity: float = 1.0,
    drift: str | float = "estimated",
    every_row: bool = False,
    iterations: int = 500,
    method: str = "iteration",
    other_share: float | None = None,
    join: Source | None = None,
    **options: Any,
) -> pd.DataFrame:
    r"""Merton's distance to default, from trailing windows of equity values and debt.

    It is Duffie-Saita-Wang (19):

    .. math:: \frac{\log(V / L) + (\mu - \sigma^2 / 2) T}{\sigma \sqrt{T}}.

    V is the market value of the firm's assets, mu and sigma their yearly drift and volatility, L
    the default point, and T the maturity. An estimate uses no row later than its date.

    Parameters
    ----------
    source : path or DataFrame
        A file or frame with `firm`, `date`, `equity` (market value), `rate`, and either `debt`,
        which is L, or `short_debt` and `long_debt`, for L = short + long / 2. It may have
        `other_liabilities` and, for "mle", `book_assets`.
    rate : float, optional
        One rate for all rows, in place of the column. Rates are continuous, and 0.05 is 5% a year.
    window, min_prices : int
        The months of history behind each estimate. Its prices must number at least `min_prices`,
        and span half of it.
    maturity : float
        T, in years.
    drift : str or float
        mu: "estimated" from the window's asset growth, the "rate", or a number per year. With
        "none", the distance is log(V / L) / (sigma sqrt(T)), so that mu is sigma^2 / 2.
    every_row : bool
        By default only a firm's last price in each month gets a result.
    iterations : int
        The most that a window may take before it is flagged.
    method : str
        The "iteration" of Duffie, Saita and Wang (appendix A), or "mle", the maximum likelihood
        of Duan and Wang.
    other_share : float, optional
        The share of `other_liabilities` that is added to L, from 0 to 1. Without it, "mle"
        estimates the share in each window, and "iteration" does not use the column.
    join : path or DataFrame, optional
        A panel, whose rows are returned with the column `dtd` added. Each takes its firm's last
        distance in the month, quarter or year that its date names, or NaN.
    **options
        How the file is written, as for `read_panel`: `firm_col`, `date_format` and the rest.

    Returns
    -------
    DataFrame
        `firm`, `date`, `dtd`, `assets` (V), `asset_volatility` (sigma), `asset_drift` (mu),
        `default_point` (L), `prices` (their number in the window) and `status`. The estimates are
        missing unless the status is "ok", and not "missing_input", "short_history", "no_debt",
        "constant_price" or "not_converged". The table's `attrs["notes"]` says what was assumed or
        dropped in reading. Where other liabilities are used, `other_share` is the last column.

    Raises
    ------
    InputError
        If the file or an argument cannot be used, no firm has enough prices in any window, or
        no row of the panel to join has a distance.

    Examples
    --------
    >>> import fwdint, numpy as np, pandas as pd
    >>> days = pd.bdate_range("2024-01-01", "2024-12-31")
    >>> equity = 100 * np.exp(np.random.default_rng(0).normal(0, 0.02, len(days)).cumsum())
    >>> prices = pd.DataFrame({"firm": "A", "date": days, "equity": equity, "debt": 80})
    >>> last = fwdint.distance_to_default(prices, rate=0.03, drift="rate").iloc[-1]
    >>> last["status"], round(last["dtd"])
    ('ok', 4)
    """
    _check_arguments(rate, window, min_prices, maturity, drift, iterations)
    _check_choices(method, other_share, every_row and join is not None)
    dialect, rate = Dialect(**options), None if rate is None else float(rate)
    panel = None if join is None else open_panel(join, dialect)
    rows = read_prices(source, rate, dialect, method == "mle", other_share is not None)
    # `default_point` is the part of L that is known, and `other` that whose share is estimated.
    default_point, other = rows.default_point, np.zeros(len(rows.firm))
    if rows.other_liabilities is not None and other_share is not None:
        default_point = default_point + float(other_share) * rows.other_liabilities
    elif rows.other_liabilities is not None:
        other = rows.other_liabilities
    log_book = np.zeros(len(other)) if rows.book_assets is None else np.log(rows.book_assets)
    complete = np.isfinite(rows.equity + default_point + other + log_book + rows.rate)
    usable = np.flatnonzero(complete)
    if not len(usable):
        raise InputError(
            "No row has an equity value, a debt and a rate. Check that the firms' names are the "
            "same on the rows with prices and on those with debt."
        )
    reported = np.arange(len(complete)) if every_row else _month_ends(rows, complete)
    years, equity = rows.years[usable], rows.equity[usable]
    last = np.maximum(np.searchsorted(usable, reported, side="right") - 1, 0)
    first = _window_starts(rows.firm[usable], years, window / 12)[last]
    prices = np.where(complete[reported], last - first + 1, 0)
    short = (prices < min_prices) | (years[last] - years[first] < window / 24 - SLACK_YEARS)
    if short.all():
        raise InputError(
            f"No firm has {min_prices} prices that span half of a window of {window} months; the "
            f"most in one window is {prices.max()}. Give a longer history, a longer window (such "
            "as 60 for quarterly prices), or a lower minimum of prices."
        )
    price_changes = np.cumsum(np.append(0, np.diff(equity) != 0))
    flags = {
        "missing_input": ~complete[reported],
        "short_history": short,
        "no_debt": (default_point + other)[reported] == 0,
        "constant_price": price_changes[last] == price_changes[first],
    }
    status = np.select(list(flags.values()), list(flags), "ok").astype(object)

    solvable = np.flatnonzero(status == "ok")
    discount = np.exp(-rows.rate * maturity)
    debt = (default_point * discount)[usable]
    windows = first[solvable], last[solvable], float(maturity), int(iterations)
    found, share = np.full((3, len(reported)), np.nan), np.full(len(reported), np.nan)
    if method == "mle":
        observed = Observations(
            years, rows.day[usable], equity, debt, (other * discount)[usable], log_book[usable]
        )
        found[:, solvable], share[solvable] = maximize_windows(observed, *windows)
    else:
        found[:, solvable] = solve_windows(years, equity, debt, *windows)
    status[solvable[np.isnan(found[0, solvable])]] = "not_converged"
    point = default_point[reported] + np.where(other[reported] == 0, 0, share * other[reported])
    status[(status == "ok") & (point == 0)] = "no_debt"
    assets, volatility, log_growth = np.where(status == "ok", found, np.nan)
    drifts = {
        "estimated": log_growth + volatility**2 / 2,
        "rate": rows.rate[reported],
        "none": volatility**2 / 2,
    }
    mean = np.where(status == "ok", drifts[drift] if isinstance(drift, str) else drift, np.nan)
    margin = np.log(assets / point) + (mean - volatility**2 / 2) * maturity
    columns = {
        "firm": rows.firms[rows.firm[reported]],
        "date": rows.date[reported],
        "dtd": margin / (volatility * math.sqrt(maturity)),
        "assets": assets,
        "asset_volatility": volatility,
        "asset_drift": mean,
        "default_point": point,
        "prices": prices,
        "status": status,
    }
    table = pd.DataFrame(columns)
    notes = list(rows.notes)
    if rows.other_liabilities is not None:
        table["other_share"] = share if other_share is None else float(other_share)
    if at_bound := np.isin(share, (0, 1)).sum():
        notes.append(
            f"The share of other liabilities is estimated at 0 or 1 in {at_bound:,} of "
            f"{np.isfinite(share).sum():,} windows. A longer --window, or an --other-share for "
            "the whole industry, gives steadier distances."
        )
    _warn_of_failures(table[status == "not_converged"], iterations)
    if panel is not None:
        notes += count_flagged(table)
        table = join_distances(panel, table, rows.month[reported])
        notes += panel.notes
    table.attrs["notes"] = notes
    return table


def count_flagged(table: pd.DataFrame) -> list[str]:
    """A sentence that counts the results without a distance by their status, if there are any."""
    flagged = table["status"][table["status"] != "ok"].value_counts()
    causes = ", ".join(f"{count:,} {status}" for status, count in flagged.items())
    return [f"{flagged.sum():,} of {len(table):,} rows have no distance: {causes}."] * bool(causes)


def _month_ends(rows: Prices, complete: Mask) -> Integers:
    """Each firm's last complete row in each month, or its last row if none is complete."""
    is_new = np.append(True, (np.diff(rows.firm) != 0) | (np.diff(rows.month) != 0))
    starts = np.flatnonzero(is_new)
    best = np.maximum.reduceat(np.where(complete, np.arange(len(complete)), -1), starts)
    return np.where(best >= 0, best, np.append(starts[1:], len(complete)) - 1)


def _window_starts(firm: NDArray[np.int32], years: Array, length: float) -> Integers:
    """For each row, the firm's first row in the window of `length` years that ends there."""
    starts = np.empty(len(firm), np.int64)
    bounds = np.flatnonzero(np.diff(firm, prepend=-1, append=-1))
    for start, stop in pairwise(bounds):
        firm_years = years[start:stop]
        starts[start:stop] = start + np.searchsorted(firm_years, firm_years - length - SLACK_YEARS)
    return starts


def _check_arguments(
    rate: object,
    window: object,
    min_prices: object,
    maturity: object,
    drift: object,
    iterations: object,
) -> None:
    for name, value, least in (
        ("window", window, 1),
        ("minimum of prices", min_prices, 3),
        ("number of iterations", iterations, 1),
    ):
        if not (isinstance(value, Integral) and least <= _as_number(value) <= 10**6):
            raise InputError(
                f"The {name} must be a whole number from {least} to 1,000,000, not {value!r}."
            )
    if not 0 < _as_number(maturity) <= 100:
        raise InputError(f"The maturity must be above 0 and at most 100 years, not {maturity!r}.")
    named = ("estimated", "rate", "none")
    if not (drift in named if isinstance(drift, str) else abs(_as_number(drift)) < 1):
        raise InputError(
            "The drift is 'estimated', 'rate', 'none' or a fraction per year such as 0.06, not "
            f"{drift!r}."
        )
    if rate is not None:
        if not abs(_as_number(rate)) < 1:
            raise InputError(f"Cannot use the rate {rate!r}. {RATE_FORM}")
        warn_of_percent(abs(_as_number(rate)))


def _check_choices(method: object, other_share: object, joins_every_row: bool) -> None:
    if not (isinstance(method, str) and method in ("iteration", "mle")):
        raise InputError(f"The method is 'iteration' or 'mle', not {method!r}.")
    if other_share is not None and not 0 <= _as_number(other_share) <= 1:
        raise InputError(
            f"The share of other liabilities is from 0 to 1, such as 0.6, not {other_share!r}."
        )
    if joins_every_row:
        raise InputError("--join takes a firm's last price in each month. Leave --every-row out.")


def _as_number(value: object) -> float:
    """A real number as a float, and anything else as NaN, which fails every comparison."""
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def _warn_of_failures(failed: pd.DataFrame, iterations: int) -> None:
    if len(failed):
        warnings.warn(
            f"The asset volatility did not converge within {iterations} iterations in "
            f"{len(failed):,} windows, first for firm {failed['firm'].iloc[0]!r} on "
            f"{failed['date'].iloc[0]}. Their status is 'not_converged'. Check that equity and "
            "debt are in the same units, or allow more iterations.",
            FwdintWarning,
            stacklevel=3,
        )
