"""Before and after a timed command: compile its kernels, and read its store."""

import hashlib
import warnings
from pathlib import Path
from typing import Any

import fwdint
from benchmarks.jobs.numpy_likelihood import NumpyLikelihood


def compile_kernels(model: str) -> None:
    """Leave in numba's cache what a fit and an update of this model call."""
    warnings.simplefilter("ignore", fwdint.FwdintWarning)  # The estimates are not used.
    panel = fwdint.simulate(1500, 10, covariates=1, default_rate=0.3).panel()
    conditioning = ["rate"] * (model == "pc-m")
    chosen = fwdint.ForwardModel(model, 3, condition_on=conditioning, particles=200)
    chosen.fit(panel.until(panel.label(panel.as_of - 1))).update(panel).info()


def package_folder() -> str:
    """Where fwdint is imported from."""
    return str(Path(fwdint.__file__).resolve().parent)


def inspect(store: str) -> dict[str, Any]:
    """The worse of the two intensities' diagnostics, and a digest of the estimates."""
    fit = fwdint.load(store)
    assert isinstance(fit, fwdint.ForwardFit)
    info, panel, error = fit.info(), fit.panel, None
    diagnostics = info["diagnostics"]
    if fit.name == "dsw":
        plain = NumpyLikelihood(panel, panel.values, fit.model.horizon)
        error = abs(plain(fit.curves().to_numpy()[None])[0] - fit.log_likelihood)
    paths = [fit.recursive_estimates(name)["curves"].to_numpy().tobytes() for name in diagnostics]
    return {
        "store": store,
        "as_of": panel.as_of,
        "exact_correction": max(figures["exact_correction"] for figures in diagnostics.values()),
        "effective_particles": min(
            figures["effective_sample_size"] for figures in diagnostics.values()
        ),
        "warnings": info["warnings"],
        "likelihood_error": error,
        "digest": hashlib.sha256(b"".join(paths)).hexdigest(),
        "diagnostics": diagnostics,
    }
