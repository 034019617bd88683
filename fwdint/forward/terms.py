"""The terms of one intensity, and the units in which they are estimated."""

from dataclasses import dataclass

import numpy as np

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.text import quoted
from fwdint.types import Array


@dataclass(frozen=True)
class Terms:
    """What enters a log intensity. An array of curves has one row for each of ``names``."""

    covariates: tuple[str, ...]
    frailty: bool = False
    frailty_change: bool = False
    macro: tuple[str, ...] = ()
    flat: tuple[str, ...] = ()  # terms whose curve is the same at every step
    signs: tuple[tuple[str, int], ...] = ()  # terms whose curve keeps a sign, 1 or -1
    shock: bool = False  # a period shock, which has a standard deviation and no curve

    @property
    def names(self) -> tuple[str, ...]:
        """The intercept, the covariates, the frailty's terms, and each series' change."""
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
        """The row of the first conditioned series' curve. Those curves come last."""
        return self.first_factor + self.frailty + self.frailty_change

    @property
    def has_factors(self) -> bool:
        """Whether any common factor, latent or observed, enters the intensity."""
        return self.frailty or bool(self.macro)


@dataclass(frozen=True)
class Scaling:
    """The standardization (value - centre) / scale of each of `Terms.names`."""

    centre: Array
    scale: Array

    @classmethod
    def identity(cls, terms: Terms) -> "Scaling":
        """The scaling that changes nothing."""
        return cls(np.zeros(len(terms.names)), np.ones(len(terms.names)))

    def to_user_units(self, curves: Array) -> Array:
        """Convert curves of shape (..., terms, steps) from standardized terms to the user's."""
        curves = curves / self.scale[:, None]
        curves[..., 0, :] -= np.einsum("c,...ck->...k", self.centre, curves)
        return curves

    def from_user_units(self, curves: Array) -> Array:
        """Undo `to_user_units`."""
        scaled = curves * self.scale[:, None]
        scaled[..., 0, :] += np.einsum("c,...ck->...k", self.centre, curves)
        return scaled


# A column is constant if its standard deviation is below the first times its mean. Columns are
# collinear if an eigenvalue of their correlations is below the second. Both only allow for
# rounding.
CONSTANT, COLLINEAR = 1e-12, 1e-10


def learn_scaling(panel: Panel, terms: Terms, until: int, strict: bool = True) -> Scaling:
    """Means and standard deviations over the rows dated before period `until`.

    Unless `strict` is off, columns whose coefficients could not be told apart are refused.
    """
    rows = int(np.searchsorted(panel.period, until)) or len(panel.period)
    values = panel._columns(terms.covariates)[:rows]
    scaling, covariates = Scaling.identity(terms), slice(1, terms.first_factor)
    scaling.centre[covariates] = values.mean(axis=0)
    spread = values.std(axis=0)
    constant = spread <= CONSTANT * np.abs(scaling.centre[covariates])
    scaling.scale[covariates] = np.where(constant, 1, spread)
    if strict:
        if constant.any():
            raise InputError(
                f"The covariate {quoted(np.array(terms.covariates)[constant].tolist())} is the "
                f"same in every row before {panel.label(until)}, so it cannot be told from the "
                "intercept. Leave it out."
            )
        _check_collinearity(values, terms.covariates)
    if terms.macro:
        spread = np.nanstd(panel.series(terms.macro)[: max(until, 1)], axis=0)
        scaling.scale[terms.first_macro :] = np.where(spread > 0, spread, 1)
    return scaling


def _check_collinearity(values: Array, names: tuple[str, ...]) -> None:
    if len(names) < 2:
        return
    sizes, axes = np.linalg.eigh(np.corrcoef(values.T))
    if sizes[0] < COLLINEAR:
        tied = [name for name, weight in zip(names, axes[:, 0], strict=True) if abs(weight) > 1e-4]
        raise InputError(
            f"The covariates {quoted(tied)} are collinear: one is a combination of the others and "
            "the intercept. Leave one of them out."
        )
