"""The terms of one intensity, and the units in which they are estimated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Terms:
    """What enters a log intensity. An array of curves has one row for each of ``names``."""

    covariates: tuple[str, ...]
    frailty: bool = False
    frailty_change: bool = False
    macro: tuple[str, ...] = ()
    flat: tuple[str, ...] = ()  # terms whose curve is the same at every step
    signs: tuple[tuple[str, int], ...] = ()  # terms whose curve keeps a sign, 1 or -1

    @property
    def names(self) -> tuple[str, ...]:
        latent = ("frailty",) * self.frailty + ("frailty_change",) * self.frailty_change
        return ("intercept", *self.covariates, *latent, *(f"{y}_change" for y in self.macro))

    @property
    def first_factor(self) -> int:
        """The number of curves for the intercept and the covariates, which come first."""
        return 1 + len(self.covariates)

    @property
    def unsigned_changes(self) -> list[str]:
        """The conditioned series' terms whose sign is left to the data."""
        return [name for name in self.names[self.first_macro :] if name not in dict(self.signs)]

    @property
    def first_macro(self) -> int:
        return self.first_factor + self.frailty + self.frailty_change

    @property
    def has_factors(self) -> bool:
        return self.frailty or bool(self.macro)


@dataclass(frozen=True)
class Scaling:
    """Each term is estimated on (value - centre) / scale. One entry for each of ``Terms.names``."""

    centre: Array
    scale: Array

    @classmethod
    def identity(cls, terms: Terms) -> "Scaling":
        return cls(np.zeros(len(terms.names)), np.ones(len(terms.names)))

    def to_user_units(self, curves: Array) -> Array:
        """Convert curves of shape (..., terms, steps)."""
        curves = curves / self.scale[:, None]
        curves[..., 0, :] -= np.einsum("c,...ck->...k", self.centre, curves)
        return curves

    def from_user_units(self, curves: Array) -> Array:
        """Undo `to_user_units`."""
        scaled = curves * self.scale[:, None]
        scaled[..., 0, :] += np.einsum("c,...ck->...k", self.centre, curves)
        return scaled
