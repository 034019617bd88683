"""What a fit of either family says about the next period's defaults.

Given the latent terms, a row defaults at the first jump of a Poisson process whose intensity,
integrated over the row's period, is

    hazard * exp(loading * F[period] + shock_sd * e[period]) * Z[unit],

so with probability 1 - exp(-that). F is the time frailty, e the period shock and Z the gamma
frailty. They are independent, and a model may lack any of them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from fwdint.frailty.distribution import TimeFrailty
from fwdint.types import Array, Mask


@dataclass(frozen=True)
class GammaFrailty:
    """Independent gamma variables Z of mean 1, one to a firm or to a group, constant in time.

    Attributes
    ----------
    variance
        Zero, at the boundary, makes every Z equal to 1.
    unit : (rows,) int
        For each of `OnePeriod.rows`, the number of its firm or group, from 0.
    """

    variance: float
    unit: NDArray[np.integer]


@dataclass(frozen=True)
class OnePeriod:
    """The rows whose next period is known, and the model's distribution for their defaults in it.

    Attributes
    ----------
    rows : (rows,) int
        Ascending indices into the panel's rows.
    hazard : (rows,) float64
        The default intensity without latent terms, times the length of a whole period.
    defaulted : (rows,) bool
        Whether the firm defaulted in that period.
    exposure : (rows,) float64, or None
        With exact exit times, the share of the period, in (0, 1], that passed before the firm left
        in any way, and 1 if it stayed. None if exits are dated only to the period; a firm that
        leaves for another reason has then survived default for the whole of it.
    time_frailty, gamma_frailty
        The distributions of F and Z, or None for one that the model lacks.
    """

    rows: NDArray[np.integer]
    hazard: Array
    defaulted: Mask
    exposure: Array | None = None
    time_frailty: TimeFrailty | None = None
    gamma_frailty: GammaFrailty | None = None

    def short_run_dispersion(self, period: NDArray[np.integer]) -> tuple[float, float]:
        """The variance of defaults between neighbouring periods over that of chance, and a p-value.

        `period` is the panel's. Given the total of two neighbouring periods, the first one's count
        is binomial, whatever slow factor they share. This is Pearson's statistic on disjoint pairs,
        with its exact variance, since counts may be small. Both are NaN with nothing to test.
        """
        dates = period[self.rows]
        length = 2 * (int(dates.max(initial=0)) // 2 + 1)
        chances = -np.expm1(-self.hazard)
        counts = np.bincount(dates, self.defaulted, length).reshape(-1, 2)
        expected = np.bincount(dates, chances, length).reshape(-1, 2)
        used = (counts.sum(axis=1) > 1) & (expected > 0).all(axis=1)
        if not used.any():
            return np.nan, np.nan
        totals, share = counts[used].sum(axis=1), expected[used, 0] / expected[used].sum(axis=1)
        variance = totals * share * (1 - share)
        statistic = ((counts[used, 0] - totals * share) ** 2 / variance).sum()
        # A chi-square distribution, scaled to have the statistic's mean and variance.
        scale = np.mean(2 + 1 / variance - 6 / totals) / 2
        return statistic / len(totals), float(chdtrc(len(totals) / scale, statistic / scale))
