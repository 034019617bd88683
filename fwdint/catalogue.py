"""The catalogue of models: each one's name, family, description and switches.

The command line, `load`, `compare`, the reports and the help texts all read it. It imports no
numerical library, so that `fwdint --help` is instant.
"""

from dataclasses import dataclass, replace
from typing import Literal

from fwdint.errors import InputError
from fwdint.text import quoted

Family = Literal["forward", "spot"]


@dataclass(frozen=True)
class ModelEntry:
    """One model of the catalogue.

    Attributes
    ----------
    name, description
        As the user types it, and as a phrase for help texts and reports.
    family
        "forward" models are `ForwardModel`s, and "spot" models are `SpotModel`s.
    switches
        The keywords of that class, beyond the horizon and the covariates, that affect this model.
    time_frailty
        Whether a latent AR(1) factor is common to all firms.
    frailty_change
        Whether a forward intensity is also conditioned on that factor's future.
    needs_series
        Whether the model must be conditioned on observed series.
    gamma_frailty
        What shares one gamma frailty: a "firm", a "group", or None without such a frailty.
    """

    name: str
    family: Family
    description: str
    switches: tuple[str, ...] = ()
    time_frailty: bool = False
    frailty_change: bool = False
    needs_series: bool = False
    gamma_frailty: Literal["firm", "group"] | None = None

    @property
    def sampled(self) -> bool:
        """Whether the model is estimated by sequential Monte Carlo."""
        return "particles" in self.switches


_SHAPES = ("shapes", "monotone")
_SMC = ("condition_on", "flat", "signs", "particles", "filter_particles", "draws", "engine")
_ENTRIES = (
    ModelEntry("dsw", "forward", "forward intensities with smooth curves", _SMC),
    ModelEntry(
        "dsw-f",
        "forward",
        "forward intensities with today's frailty",
        (*_SMC, "shock"),
        time_frailty=True,
    ),
    ModelEntry(
        "pc-f",
        "forward",
        "forward intensities conditioned on today's frailty and its future",
        (*_SMC, "shock"),
        time_frailty=True,
        frailty_change=True,
    ),
    ModelEntry(
        "pc-m",
        "forward",
        "forward intensities with today's frailty, conditioned on macro series' future",
        (*_SMC, "shock"),
        time_frailty=True,
        needs_series=True,
    ),
    ModelEntry("dsw-free", "forward", "forward intensities, with each step estimated alone"),
    ModelEntry("spot", "spot", "a spot intensity with no frailty", ("drivers",)),
    ModelEntry(
        "spot-frailty",
        "spot",
        "a spot intensity with a time frailty",
        ("shock", "process", "drivers"),
        time_frailty=True,
    ),
    ModelEntry(
        "spot-heterogeneity",
        "spot",
        "a spot intensity with a frailty for each firm",
        ("variance", "drivers"),
        gamma_frailty="firm",
    ),
    ModelEntry(
        "spot-frailty-heterogeneity",
        "spot",
        "a spot intensity with a time frailty and one for each firm",
        ("shock", "process", "variance", "drivers"),
        time_frailty=True,
        gamma_frailty="firm",
    ),
    ModelEntry(
        "spot-industry",
        "spot",
        "a spot intensity with a frailty for each industry",
        ("variance", "drivers"),
        gamma_frailty="group",
    ),
    ModelEntry(
        "spot-dual",
        "spot",
        "a spot intensity with a time frailty and one for each industry",
        ("shock", "process", "variance", "drivers"),
        time_frailty=True,
        gamma_frailty="group",
    ),
)
MODELS = {entry.name: replace(entry, switches=entry.switches + _SHAPES) for entry in _ENTRIES}


def model_names(family: Family | None = None) -> list[str]:
    """The names of all models, or of one family's."""
    return [entry.name for entry in _ENTRIES if family in (None, entry.family)]


def find_model(name: object, family: Family | None = None) -> ModelEntry:
    """The entry of a model, or an `InputError` that lists the names to choose from."""
    names = model_names(family)
    if name not in names:
        kind = f"{family} model" if family else "model"
        raise InputError(f"There is no {kind} {name!r}. Choose {quoted(names)}.")
    return MODELS[str(name)]


def family_switches(family: Family) -> set[str]:
    """The switches that any model of a family has."""
    return {
        switch for entry in MODELS.values() if entry.family == family for switch in entry.switches
    }
