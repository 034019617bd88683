"""One `dsw` default likelihood, by NumPy and by fwdint, at the same curves."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import fwdint
from benchmarks.jobs.numpy_likelihood import Array, NumpyLikelihood
from benchmarks.jobs.panels import describe
from benchmarks.jobs.timing import timed
from fwdint.forward.likelihood.by_date import LikelihoodsByDate
from fwdint.forward.likelihood.exact import BATCH
from fwdint.forward.settings import terms_of
from fwdint.forward.terms import learn_scaling

COMPARED = 4


def plain(file: str, horizon: int, repeats: int) -> dict[str, Any]:
    """Time the NumPy likelihood, on whichever is faster of one BLAS thread and all of them."""
    panel = fwdint.read_panel(file)
    likelihood, curves = NumpyLikelihood(panel, panel.values, horizon), _curves(panel, horizon)
    values, times = likelihood(curves[:COMPARED]), []
    for limit in (1, None):
        with threadpool_limits(limit):
            times.append(timed(lambda: likelihood(curves[:1]), 3 * repeats)[0])
    return {"seconds": min(times), "values": values, "panel": describe(panel, horizon)}


def compiled(file: str, horizon: int, repeats: int) -> dict[str, Any]:
    """Time fwdint's likelihood, for one particle of a batch and for one alone."""
    panel = fwdint.read_panel(file)
    likelihoods = default_likelihoods(panel, fwdint.ForwardModel("dsw", horizon), seed=0)
    likelihood, persistence = likelihoods.likelihood(panel.as_of), np.zeros(BATCH)
    curves = likelihoods.scaling.from_user_units(_curves(panel, horizon))
    values = likelihood(curves[:COMPARED], persistence[:COMPARED])
    return {
        "seconds": timed(lambda: likelihood(curves, persistence), repeats)[0] / BATCH,
        "alone": timed(lambda: likelihood(curves[:1], persistence[:1]), 3 * repeats)[0],
        "batch": BATCH,
        "values": values,
    }


def default_likelihoods(
    panel: fwdint.Panel,
    model: fwdint.ForwardModel,
    seed: int,
    kind: type[LikelihoodsByDate] = LikelihoodsByDate,
) -> LikelihoodsByDate:
    """The likelihoods that a fit of the default intensity would use."""
    terms = terms_of(model, panel)["default"]
    return kind(panel, "default", terms, learn_scaling(panel, terms, panel.as_of), model, seed)


def _curves(panel: fwdint.Panel, horizon: int) -> Array:
    """A batch of random curves, of the size that fits find."""
    curves = np.random.default_rng(0).normal(0, 0.2, (BATCH, 1 + len(panel.covariates), horizon))
    curves[:, 0] -= 5
    return curves
