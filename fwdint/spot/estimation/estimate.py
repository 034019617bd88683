"""The intensities of each spot model, by maximum marginal likelihood or at given parameters.

Every search starts from the fit without frailty. One kind of frailty has an exact likelihood, which
Newton's method maximizes. Both kinds together need Monte Carlo EM.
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
from fwdint.spot.estimation.newton import SearchSpace, information, maximize
from fwdint.spot.estimation.regression import fit_regression
from fwdint.spot.estimation.time_frailty import time_likelihood
from fwdint.spot.exposure import Exposure, build_exposure, other_intensities
from fwdint.spot.parameters import Estimate, SpotParameters
from fwdint.spot.settings import SpotSettings
from fwdint.types import Array

# A frailty that adds less than this to the log likelihood is reported as absent.
_NO_GAIN = 1e-4
# The likelihood may have several modes in the frailty's parameters, so starts are compared first.
# They run from a weak frailty to a strong one; the first are standard deviations of loading * F.
_STATIONARY_SDS, _PERSISTENCES, _VARIANCES = (
    (0.05, 0.3, 0.8),
    (-0.6, 0.0, 0.6, 0.9, 0.97),
    (0.02, 0.3, 1.5),
)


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
    elif not parameters.loading:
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
        """The estimate with a time frailty alone."""
        starts = self._time_starts(self.plain.parameters)
        likelihood = partial(time_likelihood, self.rows.pooled())
        return self._exact(self._space(timed=True, shared=False), likelihood, starts, "frailty")

    def gamma(self) -> Estimate:
        """The estimate with gamma frailties alone."""
        variances = _VARIANCES if self.model.variance is None else (self.model.variance,)
        starts = [replace(self.plain.parameters, variance=variance) for variance in variances]
        likelihood = partial(gamma_likelihood, self.rows)
        return self._exact(self._space(timed=False, shared=True), likelihood, starts, "variance")

    def both(self, random: np.random.Generator, report: Report) -> Estimate:
        """The estimate with both, or with one of them if the other adds nothing."""
        time, gamma = self.time(), self.gamma()
        space = self._space(timed=True, shared=True)
        shared = replace(gamma.parameters, variance=gamma.parameters.variance or _VARIANCES[0])
        joined = replace(time.parameters, variance=shared.variance)
        starts = [
            candidate
            for candidate in (joined, self.warm)
            if candidate and candidate.loading and candidate.variance
        ]
        start = max(starts + self._time_starts(shared), key=partial(laplace_likelihood, self.rows))
        run = monte_carlo_em(self.rows, space, space.point(start), random, report)
        point, curvature = confirm_maximum(self.rows, space, run.point, random)
        value, error = sampled_likelihood(self.rows, space.parameters(point), random)

        # With either frailty gone, the maximum is known exactly.
        smaller = {"frailty": gamma} | ({"variance": time} if self.model.variance is None else {})
        gone = max(smaller, key=lambda name: smaller[name].log_likelihood)
        if space.vanished(point) or value < smaller[gone].log_likelihood + _NO_GAIN:
            return _without(smaller[gone], gone)
        estimate = _estimate_at(space, point, value, curvature)
        diagnostics = {
            "em_iterations": run.iterations,
            "em_draws": run.draws,
            "em_error": run.error,
            "log_likelihood_error": error,
        }
        return replace(estimate, diagnostics=estimate.diagnostics | diagnostics)

    def _time_starts(self, base: SpotParameters) -> list[SpotParameters]:
        """Copies of `base` with each starting loading and persistence."""
        if self.model.process == "brownian":
            loadings = np.array([*_STATIONARY_SDS, 2, 5]) / np.sqrt(self.rows.periods)
            return [replace(base, loading=loading, persistence=1.0) for loading in loadings]
        return [
            replace(base, loading=spread * (1 - persistence**2) ** 0.5, persistence=persistence)
            for spread in _STATIONARY_SDS
            for persistence in _PERSISTENCES
        ]

    def _space(self, timed: bool, shared: bool) -> SearchSpace:
        """The coordinates of a search with a time frailty (`timed`) or gamma ones (`shared`)."""
        frailties: dict[str, float | None] = {"variance": self.model.variance} if shared else {}
        if timed:
            brownian = self.model.process == "brownian"
            frailties |= {"loading": None, "persistence": 1.0 if brownian else None}
        return SearchSpace.around(self.plain, len(self.rows.events), self.terms, **frailties)

    def _exact(
        self,
        space: SearchSpace,
        likelihood: "partial[tuple[float, Array]]",
        starts: list[SpotParameters],
        name: str,
    ) -> Estimate:
        """Maximize an exact likelihood from its best start. `name` is the frailty's parameter."""
        objective = space.objective(likelihood)
        points = [space.point(start) for start in (*starts, self.warm) if start is not None]
        point, value = maximize(
            objective, space, max(points, key=lambda candidate: objective(candidate)[0])
        )
        no_gain = value < self.plain.log_likelihood + _NO_GAIN
        if space.vanished(point) or (name in space.names and no_gain):
            return _without(self.plain, name)
        return _estimate_at(space, point, value, information(objective, point))


def _estimate_at(space: SearchSpace, point: Array, value: float, curvature: Array) -> Estimate:
    """The estimate at a maximum, from the log likelihood and the information there."""
    boundary = np.array(space.names)[space.at_bounds(point)].tolist()
    covariance = space.covariance(point, curvature)
    return Estimate(space.parameters(point), covariance, value, {"boundary": boundary})


def _without(estimate: Estimate, name: str) -> Estimate:
    """A smaller model's estimate, as that of one whose other frailty is at zero."""
    boundary = [*estimate.diagnostics.get("boundary", []), name]
    return replace(estimate, diagnostics={"boundary": boundary})
