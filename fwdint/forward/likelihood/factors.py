"""The common factors' term in the log default intensity, in the path integral's form.

With F(j+k) = persistence^k F(j) + surprise, the frailty's two terms are

    (frailty(k) - frailty_change(k) (1 - persistence^k)) F(j) + frailty_change(k) surprise.

The macro series' surprises are whitened, so that every moving factor has unit innovations.
"""

from dataclasses import dataclass

import numpy as np

from fwdint.forward.dynamics import MacroDynamics, expected_changes
from fwdint.forward.terms import Scaling, Terms
from fwdint.frailty.path_integral import FactorTerm
from fwdint.kernels.lanes import to_lanes
from fwdint.types import Array, Single


@dataclass(frozen=True)
class Factors:
    """The part of the factors' term that does not depend on the parameters."""

    terms: Terms
    root: Array  # (macro, macro): a standardized series' surprise is root @ whitened
    macro_transition: Array  # (macro, macro)
    drift: Single  # (dates, steps, moving)

    @classmethod
    def build(
        cls,
        terms: Terms,
        scaling: Scaling,
        series: Array,
        dynamics: MacroDynamics | None,
        horizon: int,
    ) -> "Factors":
        """The factors of these terms, with the series' expected changes from each date.

        `series` is (dates, macro) in the user's units, and NaN only on dates without rows.
        """
        latent = int(terms.frailty_change)
        drift = np.zeros((len(series), horizon, latent + len(terms.macro)), np.float32)
        if dynamics is None:
            return cls(terms, np.empty((0, 0)), np.empty((0, 0)), drift)
        root = np.linalg.cholesky(dynamics.covariance)
        inverse = np.linalg.inv(root)
        changes = np.nan_to_num(expected_changes(dynamics, series, horizon))
        drift[:, :, latent:] = changes @ inverse.T
        scale = scaling.scale[terms.first_macro :, None]
        return cls(terms, root / scale, inverse @ dynamics.persistence @ root, drift)

    @property
    def moving(self) -> int:
        """The number of factors whose future is conditioned on."""
        return self.drift.shape[2]

    def loadings(self, curves: Array, persistence: Array) -> tuple[Array, Array, Array]:
        """The coefficients on today's frailty and on the moving factors, and their dynamics.

        The shapes are (sets, steps), (sets, steps, moving) and (sets, moving, moving).
        """
        terms, latent = self.terms, int(self.terms.frailty_change)
        sets, _, steps = curves.shape
        level = curves[:, terms.first_factor].copy() if terms.frailty else np.zeros((sets, steps))
        loadings = np.empty((sets, steps, self.moving))
        transition = np.zeros((sets, self.moving, self.moving))
        if latent:
            change = loadings[:, :, 0] = curves[:, terms.first_factor + 1]
            level -= change * (1 - persistence[:, None] ** np.arange(steps))
            transition[:, 0, 0] = persistence
        if terms.macro:
            loadings[:, :, latent:] = curves[:, terms.first_macro :].transpose(0, 2, 1) @ self.root
            transition[:, latent:, latent:] = self.macro_transition
        return level, loadings, transition

    def term(self, curves: Array, persistence: Array) -> FactorTerm:
        """`loadings` and the drift, arranged for `integrate_paths`."""
        level, loadings, transition = self.loadings(curves, persistence)
        return FactorTerm(to_lanes(level), to_lanes(loadings), to_lanes(transition), self.drift)

    def paths(
        self, curves: Array, persistence: float, date: int, frailty_now: Array, normals: Array
    ) -> Array:
        """The factors' term along simulated paths from `date`, as (paths, steps).

        `frailty_now` is (paths,), and the innovations `normals` are (paths, steps, moving).
        """
        level, loadings, transition = self.loadings(curves[None], np.array([persistence]))
        surprises = np.zeros_like(normals)
        for step in range(1, curves.shape[1]):
            surprises[:, step] = surprises[:, step - 1] @ transition[0].T + normals[:, step]
        return frailty_now[:, None] * level + ((surprises + self.drift[date]) * loadings).sum(
            axis=2
        )
