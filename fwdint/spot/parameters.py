"""The parameters of one intensity, and an estimate of them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fwdint.frailty.distribution import TimeFrailty
from fwdint.types import Array

# Where the frailties' parameters stand in a vector, after the coefficients.
LOADING, PERSISTENCE, VARIANCE, SHOCK = -4, -3, -2, -1


@dataclass(frozen=True)
class SpotParameters:
    """The parameters of an intensity per year, Z exp(coefficients . x + loading F + shock_sd e).

    F(t) = persistence F(t-1) + N(0, 1) is stationary, or, with a persistence of 1, a random walk
    from zero one period before the first date. Z is gamma, with mean 1 and this variance. The
    period shock e is standard normal, and independent over time.
    """

    coefficients: Array
    loading: float = 0.0
    persistence: float = 0.0
    variance: float = 0.0
    shock_sd: float = 0.0

    @classmethod
    def from_vector(cls, vector: Array) -> "SpotParameters":
        """The inverse of `vector`."""
        return cls(vector[:LOADING], *map(float, vector[LOADING:]))

    def vector(self) -> Array:
        """The coefficients, then the loading, the persistence, the variance and `shock_sd`."""
        latent = [self.loading, self.persistence, self.variance, self.shock_sd]
        return np.append(self.coefficients, latent)

    @property
    def varies_by_period(self) -> bool:
        """Whether all firms share a latent term in each period: the frailty's, or the shock."""
        return bool(self.loading or self.shock_sd)

    @property
    def first_sd(self) -> float:
        """The standard deviation of F at the first date."""
        return 1.0 if self.persistence == 1 else float((1 - self.persistence**2) ** -0.5)

    @property
    def time_frailty(self) -> TimeFrailty:
        """The process of F, in the form that both families of models share."""
        return TimeFrailty(self.loading, self.persistence, self.first_sd, self.shock_sd)


@dataclass(frozen=True)
class Estimate:
    """One intensity's parameters, with their covariance and the log likelihood there.

    `covariance` is that of `SpotParameters.vector`, and zero for what was not estimated.
    """

    parameters: SpotParameters
    covariance: Array
    log_likelihood: float
    diagnostics: dict[str, Any] = field(default_factory=dict)
