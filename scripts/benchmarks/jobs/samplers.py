"""The same small `dsw` pseudo-posterior, by fwdint and by `particles` on the NumPy likelihood.

The library is driven as `--engine particles` drives it, in coordinates where its moves mix. The
panel has no other exits, so both sides fit the default intensity alone. Only the library's first
seed runs on NumPy and is timed. The rest measure its Monte Carlo error, so they can use the
compiled form of the same likelihood.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import fwdint
from benchmarks.jobs.likelihoods import default_likelihoods
from benchmarks.jobs.numpy_likelihood import Array, NumpyLikelihood
from benchmarks.jobs.panels import describe
from benchmarks.jobs.stores import compile_kernels
from benchmarks.jobs.timing import timed
from fwdint.forward.likelihood.by_date import LikelihoodsByDate
from fwdint.forward.particles_engine.fit import LIMITS
from fwdint.forward.particles_engine.sampler import sample

# The mean curves, the posterior's variance if it is at hand, and whether the sampler warned.
Answer = tuple[Array, Array | None, bool]


def repeat(
    engine: str, firms: int, periods: int, horizon: int, seeds: int, particles: int
) -> dict[str, Any]:
    """Fit with each of several seeds, and return the time and the Monte Carlo variance.

    `particles` is the library's number. fwdint keeps its default.
    """
    panel = fwdint.simulate(
        firms, periods, covariates=1, default_rate=0.1, other_exit_rate=0
    ).panel()
    compile_kernels("dsw")
    if engine == "fwdint":
        model, fit = fwdint.ForwardModel("dsw", horizon), _by_fwdint
    else:
        model, fit = fwdint.ForwardModel("dsw", horizon, particles=particles), _by_library
    times, answers = zip(*(timed(partial(fit, panel, model, s)) for s in range(seeds)), strict=True)
    curves, variances, warned = zip(*answers, strict=True)
    return {
        "seconds": np.median(times) if engine == "fwdint" else times[0],
        "mean": np.mean(curves, axis=0).ravel(),
        "variance": np.var(curves, axis=0, ddof=1).ravel(),
        "posterior_variance": None if engine == "fwdint" else np.mean(variances, axis=0).ravel(),
        "warned": sum(warned),
        "particles": model.particles,
        "panel": describe(panel, horizon),
    }


def _by_fwdint(panel: fwdint.Panel, model: fwdint.ForwardModel, seed: int) -> Answer:
    fit = model.fit(panel, seed=seed)
    return fit.curves().to_numpy(), None, bool(fit.info()["warnings"])


def _by_library(panel: fwdint.Panel, model: fwdint.ForwardModel, seed: int) -> Answer:
    likelihoods = default_likelihoods(
        panel, model, seed, LikelihoodsByDate if seed else _NumpyLikelihoods
    )
    with threadpool_limits(1):  # The products are too small to share out.
        cloud = sample(likelihoods, lambda exponent: None)
    curves = likelihoods.scaling.to_user_units(likelihoods.parameters.curves(cloud.positions))
    good = all(least <= cloud.diagnostics[name] <= most for name, _, least, most in LIMITS)
    return curves.mean(axis=0), curves.var(axis=0, ddof=1), not good


class _NumpyLikelihoods(LikelihoodsByDate):
    def likelihood(self, date: int) -> Callable[[Array, Array], Array]:  # type: ignore[override]
        assert date == self.panel.as_of
        values = (self.panel.values - self.scaling.centre[1:]) / self.scaling.scale[1:]
        plain = NumpyLikelihood(self.panel, values, self.settings.horizon)
        return lambda curves, persistence: plain(curves)
