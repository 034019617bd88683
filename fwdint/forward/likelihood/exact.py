"""The log pseudo-likelihood (17) of one intensity, with exact sums over firms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fwdint.forward.likelihood.factors import Factors
from fwdint.forward.likelihood.firm_sums import (
    event_log_hazards,
    event_log_likelihoods,
    survivor_sums,
)
from fwdint.forward.likelihood.risk_sets import RiskSets
from fwdint.forward.likelihood.series_sums import SeriesSums
from fwdint.frailty.distribution import Cells, FrailtyDistribution
from fwdint.frailty.particle_filter import lattice_innovations, particle_filter
from fwdint.frailty.path_integral import antithetic_normals, integrate_paths
from fwdint.frailty.shock import shock_lanes
from fwdint.kernels.lanes import WIDTH, to_lanes
from fwdint.kernels.threads import map_chunks
from fwdint.types import Array, Single

# Parameter sets in one pass over the firms: enough to share it, few enough to keep memory small.
BATCH = 128
# Stands for the sum over a cell where nobody is at risk, so that its log is finite.
EMPTY_SUM = 1e-26
# Importance draws of an origin's factor paths in the approximate likelihood and the mode search.
# Twice as many lowered its error by a tenth on the banks, and half as many raised it by half.
FEW_DRAWS = 4


@dataclass(frozen=True)
class CommonNumbers:
    """The random numbers that every evaluation shares, so that the target is one fixed function."""

    innovations: Single  # (origins + 1, filter particles)
    normals: Single  # (origins, draws, steps, 1 + moving)
    few_normals: Single  # the same with fewer draws

    @classmethod
    def draw(
        cls,
        origins: int,
        steps: int,
        moving: int,
        filter_particles: int,
        draws: int,
        seed: int,
    ) -> "CommonNumbers":
        """Draw them, for `moving` factors whose future is conditioned on.

        The numbers for more origins extend those for fewer, so an update keeps the earlier ones.
        """
        return cls(
            lattice_innovations(origins + 1, filter_particles, np.random.default_rng([seed, 0])),
            antithetic_normals(origins, draws, steps, moving, np.random.default_rng([seed, 1])),
            antithetic_normals(origins, FEW_DRAWS, steps, moving, np.random.default_rng([seed, 2])),
        )

    def as_of(self, date: int) -> "CommonNumbers":
        """The numbers of the origins before `date`."""
        return CommonNumbers(
            self.innovations[: date + 1], self.normals[:date], self.few_normals[:date]
        )


@dataclass(frozen=True)
class Likelihood:
    """The exact log pseudo-likelihood as of one date.

    It maps curves (sets, terms, steps), on standardized terms, and the *scalars* to (sets,). Those
    are the frailty's persistence and, with a period shock, its standard deviation, each (sets,).
    """

    risk: RiskSets
    factors: Factors
    numbers: CommonNumbers
    # `from_sums` on other machines, for batches that are long enough to send there.
    remote: Callable[..., Array] | None = None

    def __call__(self, curves: Array, *scalars: Array) -> Array:
        return self.by_origin(curves, *scalars).sum(axis=1)

    def with_few_draws(self) -> "Likelihood":
        """The same likelihood with few importance draws, for one set of curves at a time.

        One set leaves most SIMD lanes idle, which makes each draw costly.
        """
        numbers = replace(self.numbers, normals=self.numbers.few_normals)
        return Likelihood(self.risk, self.factors, numbers)

    def by_origin(self, curves: Array, *scalars: Array) -> Array:
        """log L(j), each origin's term of the log likelihood, as (sets, origins)."""
        sums = SeriesSums.for_cloud(self.risk, curves) or partial(survivor_sums, self.risk)
        batches = (slice(start, start + BATCH) for start in range(0, len(curves), BATCH))
        return np.concatenate(
            [self._batch(curves[b], sums(curves[b]), *(one[b] for one in scalars)) for b in batches]
        )

    def frailty_distribution(self, curves: Array, *scalars: Array) -> FrailtyDistribution:
        """The filtered frailty at every origin, and at the as-of date."""
        cells = self._cells(curves, survivor_sums(self.risk, curves), *scalars[1:])
        return self._distribution(cells, curves, scalars[0])

    def factor_modes(self, curves: Array, *scalars: float) -> Single:
        """The likeliest common term in each cell, as (origins, steps), for one set of curves."""
        if not self.factors.terms.has_factors:
            return np.zeros((self.risk.origins, self.risk.horizon), np.float32)
        sums = survivor_sums(self.risk, curves[None])
        return self._integrate(curves[None], sums, None, *np.array(scalars)[:, None])[1]

    def _batch(self, curves: Array, sums: Array, *scalars: Array) -> Array:
        if self.remote is not None and len(curves) == BATCH:
            return self.remote(curves, sums, *scalars)
        return self.from_sums(curves, sums, *scalars)

    def from_sums(self, curves: Array, sums: Array, *scalars: Array) -> Array:
        """`by_origin`, given the `survivor_sums`. It needs the events, and no other rows."""

        def finish(sets: slice) -> Array:
            if self.factors.terms.has_factors:
                chosen = (scalar[sets] for scalar in scalars)
                return self._integrate(curves[sets], sums[sets], self.numbers.normals, *chosen)[0]
            return event_log_likelihoods(self.risk, curves[sets]) - sums[sets].sum(axis=2)

        return np.concatenate(map_chunks(finish, len(curves), WIDTH))

    def _cells(self, curves: Array, sums: Array, shock_sd: Array | None = None) -> Cells:
        """The survivors' `sums` and the events' hazards, in the form that the filter takes."""
        return Cells(
            log_sums=to_lanes(np.log(np.maximum(sums, EMPTY_SUM))),
            counts=np.zeros(sums.shape[1:], np.float32),
            log_events=event_log_hazards(self.risk, curves),
            event_start=self.risk.event_start,
            shock_sd=shock_lanes(shock_sd),
        )

    def _distribution(self, cells: Cells, curves: Array, persistence: Array) -> FrailtyDistribution:
        terms = self.factors.terms
        if not terms.frailty:
            return FrailtyDistribution.blank(len(curves), self.risk.origins + 1)
        loading = curves[:, terms.first_factor, 0]
        return particle_filter(cells, loading, persistence, self.numbers.innovations)

    def _integrate(
        self, curves: Array, sums: Array, normals: Single | None, *scalars: Array
    ) -> tuple[Array, Single]:
        """Each origin's log likelihood with the factors integrated out, and the factors' modes."""
        cells, persistence = self._cells(curves, sums, *scalars[1:]), scalars[0]
        return integrate_paths(
            cells,
            self.factors.term(curves, persistence),
            self._distribution(cells, curves, persistence),
            self.risk.known_steps,
            np.log(self.risk.event_counts + 0.3).astype(np.float32),
            normals,
        )
