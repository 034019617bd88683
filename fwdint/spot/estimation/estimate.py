"""The intensities of each spot model, by maximum marginal likelihood or at given parameters.

A search starts from the best of some usual frailties and, in an update, the earlier estimate. One
kind of frailty has an exact likelihood, which Newton's method maximizes. Both kinds together need
Monte Carlo EM. A period shock goes with the time frailty, and is one more coordinate.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fwdint.data import Panel
from fwdint.errors import EstimationError, InputError
from fwdint.fitting.progress import Report
from fwdint.kernels.threads import one_blas_thread
from fwdint.spot.estimation.em import (
    confirm_maximum,
    laplace_likelihood,
    monte_carlo_em,
    sampled_likelihood,
)
from fwdint.spot.estimation.gamma import gamma_likelihood
from fwdint.spot.estimation.newton import Likelihood, SearchSpace, information, maximize
from fwdint.spot.estimation.regression import fit_regression
from fwdint.spot.estimation.time_frailty import GridError, time_likelihood
from fwdint.spot.exposure import Exposure, build_exposure, other_intensities
from fwdint.spot.parameters import Estimate, SpotParameters
from fwdint.spot.settings import SpotSettings
from fwdint.types import Array

# A frailty that adds less than this to the log likelihood is reported as absent.
_NO_GAIN = 1e-4
# A period shock that adds this much has left the mode without one far behind.
_CLEAR_GAIN = 3.0
# The likelihood may have several modes in the frailty's parameters, so starts are compared first.
# They run from a weak frailty to a strong one; the first are standard deviations of loading * F.
_STATIONARY_SDS, _PERSISTENCES, _VARIANCES = (
    (0.05, 0.3, 0.8),
    (-0.6, 0.0, 0.6, 0.9, 0.97),
    (0.02, 0.3, 1.5),
)
# The starting sizes of a period shock, and the persistences of the slow frailty beside it.
_SHOCK_SDS, _SLOW_PERSISTENCES = (0.15, 0.6), (0.8, 0.97)


def estimate_all(
    model: SpotSettings, panel: Panel, seed: int, warm: dict[str, SpotParameters], report: Report
) -> dict[str, Estimate]:
    """Estimate every intensity, default first. `warm` holds any earlier estimates, as starts."""
    rows = _exposure(model, panel, "default")
    if not len(rows.events):
        raise InputError(
            f"The panel has no default as of {panel.label(panel.as_of)} in the period after a row, "
            "so there is nothing to estimate. Check its events, or use a later date."
        )
    if model._entry.time_frailty and rows.periods < 4:
        raise InputError(
            f"A time frailty needs at least 4 periods with known events, and there are "
            f"{rows.periods}. Use a longer panel, or a model without it."
        )
    if model._entry.gamma_frailty and model.variance is None and not np.ptp(rows.group):
        raise InputError(
            "All rows are in one group, so the gamma frailty's variance cannot be estimated. Check "
            "the column of industries, or fit a model without it."
        )
    with one_blas_thread():
        if model._entry.time_frailty and model._entry.gamma_frailty:
            # Sampling takes long, so a regression that has no maximum is refused before it.
            for name in ("default", *other_intensities(panel)):
                fit_regression(_exposure(model, panel, name), name, model._covariates_of(name))
        estimates = {"default": estimate_default(model, rows, seed, warm.get("default"), report)}
        for name in other_intensities(panel):
            start = warm[name].coefficients if name in warm else None
            exposure, covariates = _exposure(model, panel, name), model._covariates_of(name)
            estimates[name] = fit_regression(exposure, name, covariates, start)
    return estimates


def evaluate_all(
    model: SpotSettings, panel: Panel, given: dict[str, SpotParameters], seed: int
) -> dict[str, Estimate]:
    """Every intensity's log likelihood at given parameters, as estimates without errors."""
    estimates = {}
    for name, parameters in given.items():
        with one_blas_thread():
            estimates[name] = evaluate(_exposure(model, panel, name), parameters, seed)
        if not abs(estimates[name].log_likelihood) < 1e80:
            raise EstimationError(
                f"The {name!r} likelihood cannot be computed at these coefficients. Check that "
                "they are for intensities per year, in the units of the panel's columns."
            )
    return estimates


def _exposure(model: SpotSettings, panel: Panel, intensity: str) -> Exposure:
    shared_by = model._entry.gamma_frailty if intensity == "default" else None
    return build_exposure(panel, intensity, model._covariates_of(intensity), shared_by)


def estimate_default(
    model: SpotSettings, rows: Exposure, seed: int, warm: SpotParameters | None, report: Report
) -> Estimate:
    """Estimate the default intensity, by the method that the model's frailties call for."""
    covariates = model._covariates_of("default")
    start = None if warm is None else warm.coefficients
    plain = fit_regression(rows, "default", covariates, start)
    search = _FrailtySearch(model, rows, plain, ("intercept", *covariates), warm)
    if model._entry.time_frailty and model._entry.gamma_frailty:
        return search.both(np.random.default_rng(seed), report)
    if model._entry.time_frailty:
        return search.time()
    return search.gamma() if model._entry.gamma_frailty else plain


def evaluate(rows: Exposure, parameters: SpotParameters, seed: int) -> Estimate:
    """The likelihood at given parameters."""
    diagnostics = {}
    if not rows.periods:
        value = 0.0
    elif not parameters.varies_by_period:
        value = gamma_likelihood(rows, parameters)[0]
    elif not parameters.variance:
        value = time_likelihood(rows.pooled(), parameters)[0]
    else:
        random = np.random.default_rng(seed)
        value, diagnostics["log_likelihood_error"] = sampled_likelihood(rows, parameters, random)
    size = len(parameters.vector())
    return Estimate(parameters, np.zeros((size, size)), value, diagnostics)


@dataclass(frozen=True)
class _FrailtySearch:
    """The searches for a maximum with frailties. `plain` is the estimate without any."""

    model: SpotSettings
    rows: Exposure
    plain: Estimate
    terms: tuple[str, ...]
    warm: SpotParameters | None

    def time(self) -> Estimate:
        """The estimate with a time frailty, any period shock, and no gamma frailties."""
        likelihood = partial(time_likelihood, self.rows.pooled())
        starts = self._time_starts(self.plain.parameters, _PERSISTENCES)
        unshocked = self._exact(self._space("frailty"), likelihood, starts, "frailty")
        if not self.model.shock:
            return unshocked
        base, space = unshocked.parameters, self._space("frailty", "shock_sd")
        point, value = self._climb(space, likelihood, self._shock_starts(base))
        if base.loading and value < unshocked.log_likelihood + _CLEAR_GAIN:
            # Those starts have a slow frailty. A higher mode may lie near the one without a shock.
            near = self._climb(space, likelihood, [replace(base, shock_sd=_SHOCK_SDS[0])])
            point, value = near if near[1] > value else (point, value)
        if "shock_sd" in space.vanished(point) or value < unshocked.log_likelihood + _NO_GAIN:
            return _without(unshocked, "shock_sd")
        if absent := space.vanished(point):
            start, space = space.parameters(point), self._space("shock_sd")
            point, value = self._climb(space, likelihood, [start])
        curvature = information(space.objective(likelihood), point)
        return _without(_estimate_at(space, point, value, curvature), *absent)

    def gamma(self) -> Estimate:
        """The estimate with gamma frailties alone."""
        variances = _VARIANCES if self.model.variance is None else (self.model.variance,)
        starts = [replace(self.plain.parameters, variance=variance) for variance in variances]
        likelihood = partial(gamma_likelihood, self.rows)
        return self._exact(self._space("variance"), likelihood, starts, "variance")

    def both(self, random: np.random.Generator, report: Report) -> Estimate:
        """The estimate with both, or with one of them if the other adds nothing."""
        time, gamma = self.time(), self.gamma()
        shared = replace(gamma.parameters, variance=gamma.parameters.variance or _VARIANCES[0])
        joined = replace(time.parameters, variance=shared.variance)
        starts = [
            candidate
            for candidate in (joined, self.warm)
            if candidate and candidate.loading and candidate.variance
        ]
        common = {"frailty", "shock_sd"} if self.model.shock else {"frailty"}
        if self.model.shock:
            # EM would hardly move a shock that starts at zero, where the likelihood is flat.
            starts = [replace(one, shock_sd=one.shock_sd or _SHOCK_SDS[0]) for one in starts]
            starts += self._shock_starts(shared)
            if joined.loading and joined.shock_sd:
                starts.append(replace(joined, coefficients=shared.coefficients))
        else:
            starts += self._time_starts(shared, _PERSISTENCES)
        start = max(starts, key=partial(laplace_likelihood, self.rows))
        absent: set[str] = set()
        while True:
            space = self._space("variance", *(common - absent))
            run = monte_carlo_em(self.rows, space, space.point(start), random, report)
            point, curvature = confirm_maximum(self.rows, space, run.point, random)
            start, vanished = space.parameters(point), space.vanished(point)
            # If only one of the time frailty and the shock is left, the search goes on with it.
            if not (vanished and vanished < common - absent):
                break
            absent = vanished
        value, error = sampled_likelihood(self.rows, space.parameters(point), random)

        # With either kind of frailty gone, the maximum is known exactly.
        smaller = [_without(gamma, *sorted(common))]
        if self.model.variance is None:
            smaller.append(_without(time, "variance"))
        best = max(smaller, key=lambda estimate: estimate.log_likelihood)
        if vanished or value < best.log_likelihood + _NO_GAIN:
            return best
        estimate = _without(_estimate_at(space, point, value, curvature), *absent)
        diagnostics = {
            "em_iterations": run.iterations,
            "em_draws": run.draws,
            "em_error": run.error,
            "log_likelihood_error": error,
        }
        return replace(estimate, diagnostics=estimate.diagnostics | diagnostics)

    def _time_starts(
        self, base: SpotParameters, persistences: tuple[float, ...]
    ) -> list[SpotParameters]:
        """Copies of `base` with each starting loading and persistence."""
        if self.model.process == "brownian":
            loadings = np.array([*_STATIONARY_SDS, 2, 5]) / np.sqrt(self.rows.periods)
            return [replace(base, loading=loading, persistence=1.0) for loading in loadings]
        return [
            replace(base, loading=spread * (1 - persistence**2) ** 0.5, persistence=persistence)
            for spread in _STATIONARY_SDS
            for persistence in persistences
        ]

    def _shock_starts(self, base: SpotParameters) -> list[SpotParameters]:
        """Copies of `base` with a slow frailty, and each starting size of the period shock."""
        starts = self._time_starts(base, _SLOW_PERSISTENCES)
        return [replace(start, shock_sd=size) for start in starts for size in _SHOCK_SDS]

    def _space(self, *parts: str) -> SearchSpace:
        """The coordinates of a search with some of "frailty", "shock_sd" and "variance"."""
        frailties: dict[str, float | None] = {}
        if "frailty" in parts:
            brownian = self.model.process == "brownian"
            frailties |= {"loading": None, "persistence": 1.0 if brownian else None}
        if "shock_sd" in parts:
            frailties["shock_sd"] = None
        if "variance" in parts:
            frailties["variance"] = self.model.variance
        return SearchSpace.around(self.plain, len(self.rows.events), self.terms, **frailties)

    def _exact(
        self,
        space: SearchSpace,
        likelihood: Likelihood,
        starts: list[SpotParameters],
        name: str,
    ) -> Estimate:
        """Maximize an exact likelihood from its best start. `name` is the frailty's parameter."""
        point, value = self._climb(space, likelihood, starts)
        no_gain = value < self.plain.log_likelihood + _NO_GAIN
        if space.vanished(point) or (name in space.names and no_gain):
            return _without(self.plain, name)
        return _estimate_at(space, point, value, information(space.objective(likelihood), point))

    def _climb(
        self, space: SearchSpace, likelihood: Likelihood, starts: list[SpotParameters]
    ) -> tuple[Array, float]:
        """The maximum reached from the best of `starts` and the earlier estimate, and its value."""
        objective = space.objective(likelihood)

        def value_at(point: Array) -> float:
            try:
                return objective(point)[0]
            except GridError:
                return -np.inf

        points = [space.point(start) for start in (*starts, self.warm) if start is not None]
        return maximize(objective, space, max(points, key=value_at))


def _estimate_at(space: SearchSpace, point: Array, value: float, curvature: Array) -> Estimate:
    """The estimate at a maximum, from the log likelihood and the information there."""
    boundary = np.array(space.names)[space.at_bounds(point)].tolist()
    covariance = space.covariance(point, curvature)
    return Estimate(space.parameters(point), covariance, value, {"boundary": boundary})


def _without(estimate: Estimate, *names: str) -> Estimate:
    """A smaller model's estimate, as that of one whose further latent terms are at zero."""
    boundary = [*estimate.diagnostics.get("boundary", []), *names]
    return replace(estimate, diagnostics={"boundary": boundary})
