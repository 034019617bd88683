"""Self-normalized inference on several quantities, each of which has its clock.

The steps of a curve learn at different paces, since a late step sees no event of the first dates.
Each is therefore normalized on the clock of its information. For a statement on all of them, their
t values are rescaled to the mean of those clocks, so that their 95% critical values agree.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fwdint.errors import InputError
from fwdint.inference.null_distribution import SupDistribution, WaldDistribution
from fwdint.inference.self_normalized import (
    WaldTest,
    bridge,
    check_length,
    check_null,
    normalized_wald,
    require_movement,
)
from fwdint.types import Array


@dataclass(frozen=True)
class RecursivePaths:
    """Recursive estimates, and the clock of each.

    Attributes
    ----------
    estimates : (dates, ..., quantities)
        The last date's are from the full sample. Bands and tests take only two axes.
    clocks : (dates, quantities)
        Each starts from zero at the panel's start, and never runs back.
    by_periods
        Whether every clock counts periods, as in `self_normalized_interval`.
    """

    estimates: Array
    clocks: Array
    by_periods: bool = False

    def half_widths(self, level: float) -> Array:
        """The half-widths of pointwise intervals, as (..., quantities)."""
        deviations, distributions = self.normalized
        critical = [distribution.critical_value(level) for distribution in distributions]
        return np.sqrt(critical * (deviations**2).sum(axis=0))

    def simultaneous_half_widths(self, level: float) -> Array:
        """The half-widths of a band that covers all the quantities with probability `level`."""
        variances = (self.normalized[0] ** 2).sum(axis=0) * self._rescaling
        band = np.sqrt(self._sup_distribution.critical_value(level) * variances)
        return np.maximum(band, self.half_widths(level))

    def sup_t_test(self, null: ArrayLike) -> WaldTest:
        """Test that all the quantities equal `null`, by the largest of their squared t values."""
        estimate = self.estimates[-1]
        errors = estimate - check_null(null, len(estimate))
        scale = require_movement(estimate, self.normalized[0])
        statistic = float(((errors / scale) ** 2 / self._rescaling).max())
        p_value = self._sup_distribution.p_value(statistic)
        return WaldTest(statistic, len(estimate), p_value, "sup-t")

    def wald_test(self, null: ArrayLike) -> WaldTest:
        """Test that all the quantities equal `null`, by Duan-Fulop (27) on the mean clock."""
        estimate, clock = self.estimates[-1], self._mean_clock
        hypothesis = check_null(null, len(estimate))
        check_length(clock, len(estimate), self.by_periods)
        dates, factors, distribution = bridge(clock, len(estimate), not self.by_periods)
        deviations = factors[:, None] * (self.estimates[dates] - estimate)
        return normalized_wald(estimate, hypothesis, deviations, distribution)

    @cached_property
    def normalized(self) -> tuple[Array, list[WaldDistribution]]:
        """The deviations D, shaped as the estimates, and each quantity's null distribution.

        A quantity's V is the sum of its D^2 over the dates. Too short a history raises a
        `ShortHistoryError`.
        """
        if not np.isfinite(self.estimates).all():
            raise InputError("The recursive estimates must be finite, and some are not.")
        readings = (np.diff(self.clocks, axis=0, prepend=0.0) > 0).sum(axis=0)
        check_length(self.clocks[:, readings.argmin()], 1, self.by_periods)
        factors, distributions = np.zeros(self.clocks.shape), []
        for column, clock in enumerate(self.clocks.T):
            dates, weights, distribution = bridge(clock, 1, not self.by_periods)
            factors[dates, column] = weights
            distributions.append(distribution)
        shape = len(factors), *[1] * (self.estimates.ndim - 2), -1
        return factors.reshape(shape) * (self.estimates - self.estimates[-1]), distributions

    @cached_property
    def _mean_clock(self) -> Array:
        if (self.clocks == self.clocks[:, :1]).all():
            return self.clocks[:, 0]
        return (self.clocks / np.maximum(self.clocks[-1], 1e-300)).mean(axis=1)

    @cached_property
    def _mean_distribution(self) -> WaldDistribution:
        return bridge(self._mean_clock, 1, not self.by_periods)[2]

    @cached_property
    def _rescaling(self) -> Array:
        """Each quantity's 95% critical value, over that of the mean clock."""
        critical = np.array([one.critical_value(0.95) for one in self.normalized[1]])
        return critical / self._mean_distribution.critical_value(0.95)

    @cached_property
    def _sup_distribution(self) -> SupDistribution:
        """The null distribution of sup-t, under the correlation of the estimates' changes.

        A change between two dates has a variance in proportion to the change in 1 / clock. There is
        one for each date, so they tell the correlation far better than V does.
        """
        dates = np.flatnonzero(np.diff(self._mean_clock, prepend=0.0) > 0)
        spreads = np.sqrt(np.maximum(-np.diff(1 / self._mean_clock[dates]), 1e-300))
        changes = np.diff(self.estimates[dates], axis=0) / spreads[:, None]
        sizes = np.linalg.norm(changes, axis=0)
        changes = changes / np.where(sizes > 0, sizes, 1)
        correlation = changes.T @ changes
        np.fill_diagonal(correlation, 1)
        return SupDistribution(self._mean_distribution, correlation)
