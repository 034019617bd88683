"""The first-order vector autoregression (19) of the observed common factors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwdint.errors import InputError
from fwdint.types import Array


class MacroDynamics:
    r"""The VAR(1) dynamics of observed series Y, in the series' units and the panel's periods.

    .. math:: Y_{t+1} = \mu + A (Y_t - \mu) + \epsilon_{t+1}, \qquad \epsilon \sim N(0, \Sigma).

    Parameters
    ----------
    mean
        mu, the long-run means, of shape (series,). For one series each argument may be a number.
    persistence
        A, the autoregressive matrix, (series, series).
    covariance
        Sigma, that of one period's innovations, (series, series).

    Raises
    ------
    InputError
        If the shapes disagree, a number is not finite, or the covariance is not symmetric and
        positive definite.

    Examples
    --------
    >>> MacroDynamics(mean=3.0, persistence=0.95, covariance=0.4**2).persistence
    array([[0.95]])
    """

    def __init__(self, mean: ArrayLike, persistence: ArrayLike, covariance: ArrayLike) -> None:
        self.mean: Array = np.array(mean, dtype=float, ndmin=1)
        self.persistence: Array = np.array(persistence, dtype=float, ndmin=2)
        self.covariance: Array = np.array(covariance, dtype=float, ndmin=2)
        square = (len(self.mean),) * 2
        if self.mean.ndim != 1 or not self.persistence.shape == self.covariance.shape == square:
            raise InputError(
                f"Macro dynamics with {len(self.mean)} means need a persistence and a covariance "
                f"of shape {square}."
            )
        finite = all(np.isfinite(a).all() for a in (self.mean, self.persistence, self.covariance))
        if not (finite and _is_covariance(self.covariance)):
            raise InputError(
                "Macro dynamics need finite numbers and a symmetric, positive definite covariance."
            )

    def __repr__(self) -> str:
        return (
            f"MacroDynamics(mean={self.mean.tolist()}, persistence={self.persistence.tolist()}, "
            f"covariance={self.covariance.tolist()})"
        )

    def _record(self) -> dict[str, Any]:
        """The constructor's arguments, ready for JSON."""
        return {name: values.tolist() for name, values in vars(self).items()}


def _is_covariance(matrix: Array) -> bool:
    """Whether a matrix is symmetric and positive definite.

    It is judged on the correlations, so that the series' units do not matter.
    """
    if not (matrix.diagonal() > 0).all():
        return False
    sds = np.sqrt(matrix.diagonal())
    correlation = matrix / np.outer(sds, sds)
    symmetric = np.allclose(correlation, correlation.T)
    return symmetric and bool((np.linalg.eigvalsh(correlation) > 0).all())


def expected_changes(dynamics: MacroDynamics, series: Array, steps: int) -> Array:
    """E[Y(j+k)] - Y(j), of shape (dates, steps, series), from series of shape (dates, series)."""
    gaps = [series - dynamics.mean]
    for _ in range(1, steps):
        gaps.append(gaps[-1] @ dynamics.persistence.T)
    return np.stack(gaps, axis=1) - gaps[0][:, None]


def estimate_dynamics(series: Array, names: Sequence[str]) -> MacroDynamics:
    """Fit the VAR(1) to `series` (dates, series), by least squares.

    It uses the pairs of consecutive dates that have every series. `names` are for messages.
    """
    pairs = np.hstack([series[:-1], series[1:]])
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    count, listed = len(names), ", ".join(map(repr, names))
    if len(pairs) < 2 * count + 2:
        raise InputError(
            f"The dynamics of {listed} need at least {2 * count + 2} pairs of consecutive dates, "
            f"and there are {len(pairs)}. Supply a longer history or condition on fewer series."
        )
    # Unscaled, least squares would drop a rate that stands beside a sum of money.
    sizes = np.maximum(np.abs(pairs).reshape(-1, count).max(axis=0), 1e-300)
    pairs = pairs / np.tile(sizes, 2)
    centred = pairs - pairs.mean(axis=0)
    if np.linalg.svd(centred, compute_uv=False)[-1] < 1e-7:
        raise InputError(
            f"The dynamics of {listed} cannot be estimated: a series is constant, follows an exact "
            "trend or repeats another. Leave it out of the conditioning set."
        )
    before, after = centred[:, :count], centred[:, count:]
    persistence = np.linalg.lstsq(before, after, rcond=None)[0].T
    residuals = (after - before @ persistence.T) * sizes
    intercept = pairs[:, count:].mean(axis=0) - persistence @ pairs[:, :count].mean(axis=0)
    mean = np.linalg.solve(np.eye(count) - persistence, intercept)
    covariance = residuals.T @ residuals / (len(pairs) - count - 1)
    return MacroDynamics(mean * sizes, persistence * sizes[:, None] / sizes, covariance)
