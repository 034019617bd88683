"""A forward model fitted by the `particles` library, as a check on fwdint's own sampler."""

import warnings
from collections.abc import Iterator
from importlib import metadata
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import xarray as xr

from fwdint.data import Panel
from fwdint.errors import FwdintWarning, InputError, require_extra
from fwdint.fitting.fit import SamplerReport, Vintage
from fwdint.fitting.intensities import intensities_with_events
from fwdint.fitting.progress import Report
from fwdint.forward.fits.base import ForwardFit
from fwdint.forward.fits.given import GivenFit
from fwdint.forward.fits.plan import Plan
from fwdint.forward.forecast import Coefficients
from fwdint.forward.likelihood.by_date import FEWEST_EVENTS, LikelihoodsByDate
from fwdint.forward.sampler.diagnostics import MOST_FAILED, good_range
from fwdint.forward.sampler.state import SCALARS
from fwdint.forward.settings import ForwardSettings
from fwdint.kernels.threads import one_blas_thread
from fwdint.store import Snapshot
from fwdint.text import intensity_name
from fwdint.types import Array

if TYPE_CHECKING:
    from fwdint.forward.particles_engine.sampler import Sample

# (figure, its words, the least and the most that are good)
LIMITS = (
    ("effective_share", "share of effective particles", 0.3, 1.1),
    ("distinct_share", "share of distinct particles", 0.5, 1.1),
    ("acceptance", "acceptance rate", 0.05, 1.1),
    ("correlation", "correlation left after the last moves", -1.0, 0.3),
    ("largest_correlation", "largest correlation left at any exponent", -1.0, 0.8),
    ("failed_share", "share of the last likelihoods that were not a number", 0.0, MOST_FAILED),
)
# The counts of work done, and their names in words.
EFFORT = {
    "total_tempering_steps": "tempering steps",
    "total_moves": "moves",
    "total_evaluations": "likelihoods evaluated",
    "total_failed_evaluations": "likelihoods that were not a number",
}
# Fewer than this draw a warning, since the proposals' covariance is estimated from the particles.
PARTICLES_TO_A_PARAMETER = 10


class ParticlesFit(ForwardFit):
    """A fit by the `particles` engine.

    The estimate is the particles' mean curve at the as-of date, reached from the prior.

    No earlier date is estimated, so there are no intervals, and an update is a whole new fit.
    """

    _capabilities = frozenset({"curves", "sampler"})

    def __init__(self, plan: Plan, panel: Panel, clouds: dict[str, xr.Dataset]) -> None:
        curves = {name: cloud["curves"].to_numpy() for name, cloud in clouds.items()}
        attributes = clouds["default"].attrs
        scalars = [attributes[name] for name in SCALARS if name in attributes]
        coefficients = Coefficients.of(
            curves["default"], curves.get("other"), scalars, plan.dynamics(panel)
        )
        super().__init__(plan.model, panel, coefficients, plan.seed)
        self._plan, self._scalings, self._clouds = plan, plan.scalings, clouds
        self._problems = [one for cloud in clouds.values() for one in cloud.attrs["problems"]]

    @classmethod
    def _estimate(cls, plan: Plan, panel: Panel, report: Report) -> Self:
        require_extra("particles", "particles")
        intensities = intensities_with_events(panel, plan.model.horizon)
        by_intensity = {name: plan.likelihoods(panel, name) for name in intensities}
        for likelihoods in by_intensity.values():
            likelihoods.warn_of_separation()
        with one_blas_thread():
            clouds = {name: _run(likelihoods, report) for name, likelihoods in by_intensity.items()}
        fit = cls(plan, panel, clouds)
        fit._warn()
        return fit

    @classmethod
    def _restore(cls, model: ForwardSettings, panel: Panel, snapshot: Snapshot) -> "ParticlesFit":
        record = snapshot.meta["fit"]
        fit = cls(Plan.from_record(model, record), panel, dict(snapshot.arrays))
        fit._log_likelihoods = record["log_likelihoods"]
        return fit

    def monte_carlo_errors(self, intensity: str = "default") -> xr.DataArray:
        errors = self._clouds[self._check_intensity(intensity)]["monte_carlo_errors"]
        return self.curves(intensity).copy(data=errors.to_numpy().copy())

    def _half_widths(self, intensity: str, level: float, quiet: bool = False) -> tuple[Array, str]:
        if not quiet and intensity == "default":
            for message in (*self._problems, _lacking("intervals")):
                warnings.warn(message, FwdintWarning, stacklevel=3)
        return np.full_like(self._curves[intensity], np.nan), "none"

    def _refuse(self, what: str) -> NoReturn:
        raise InputError(_lacking(what))

    def _refit(self, panel: Panel, rebuild: bool, report: Report) -> Self:
        return self._estimate(self._plan, panel, report)

    def _sampler_report(self) -> SamplerReport:
        return SamplerReport(LIMITS, EFFORT, self._problems)

    def _warnings(self) -> list[str]:
        return list(self._problems)

    def _details(self) -> dict[str, Any]:
        notes = {name: cloud.attrs for name, cloud in self._clouds.items()}
        return super()._details() | {
            "calibrated_until": self._plan.calibrated_until,
            "engine_version": notes["default"]["engine_version"],
            "diagnostics": {
                name: dict(attributes["diagnostics"]) for name, attributes in notes.items()
            },
        }

    def _vintages_for(self, panel: Panel, dates: range) -> Iterator[Vintage]:
        yield Vintage(GivenFit._on_later_panel(self, panel), dates)

    def _snapshot_parts(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        return self._record("particles") | self._plan.record(), dict(self._clouds)


def _lacking(what: str) -> str:
    """The message that this engine has no `what`."""
    return (
        f"The particles engine estimates the last date only, so it has no {what}. Fit with the "
        "default engine for those."
    )


def _run(likelihoods: LikelihoodsByDate, report: Report) -> xr.Dataset:
    """One intensity's particles, and what is reported of them."""
    from fwdint.forward.particles_engine.sampler import sample

    task, parameters = f"{intensity_name(likelihoods.intensity)} intensity", likelihoods.parameters
    report(task, 0, 1, "from the prior")
    cloud = sample(likelihoods, lambda exponent: report(task, 0, 1, f"exponent {exponent:.2g}"))
    report(task, 1, 1, f"as of {likelihoods.panel.label(likelihoods.panel.as_of)}")
    curves = likelihoods.scaling.to_user_units(parameters.curves(cloud.positions))
    errors = curves.std(axis=0, ddof=1) / np.sqrt(cloud.diagnostics["effective_sample_size"])
    scalars = [float(values.mean()) for values in parameters.scalars(cloud.positions)]
    return xr.Dataset(
        {
            "curves": (("term", "step"), curves.mean(axis=0)),
            "monte_carlo_errors": (("term", "step"), errors),
            "positions": (("particle", "parameter"), cloud.positions),
            "log_likelihoods": ("particle", cloud.log_likelihoods),
        },
        {"term": np.array(parameters.terms.names, dtype=object), "step": range(parameters.horizon)},
        {
            **dict(zip(SCALARS, scalars, strict=False)),
            "diagnostics": cloud.diagnostics,
            "problems": _problems(cloud, likelihoods),
            "engine_version": metadata.version("particles"),
        },
    )


def _problems(cloud: "Sample", likelihoods: LikelihoodsByDate) -> list[str]:
    """One sentence for each fault of a run, with its remedy."""
    figures, found = cloud.diagnostics, list(likelihoods.separation)
    poor = [
        f"the {words} is {figures[key]:.2g}, and should be {good_range(least, most)}"
        for key, words, least, most in LIMITS
        if not least <= figures[key] <= most
    ]
    if poor:
        found.append(
            f"the particles engine mixed poorly, so its estimates are no check on others: "
            f"{'; '.join(poor)}. {likelihoods.advice()}"
        )
    count, size = cloud.positions.shape
    if count < PARTICLES_TO_A_PARAMETER * size:
        found.append(
            f"{count:,} particles are too few for the particles engine to explore {size} "
            f"parameters. Use {PARTICLES_TO_A_PARAMETER * size:,} or more."
        )
    if (events := int(likelihoods.risk.event_counts[:, -1].sum())) < FEWEST_EVENTS:
        found.append(
            f"the prior shapes the curves, as the last step has {events} events and needs "
            f"{FEWEST_EVENTS}. Use a shorter horizon or a longer panel."
        )
    return [f"In the {likelihoods.intensity} intensity, {problem}" for problem in found]
