"""The choices that define a forward model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from fwdint.catalogue import find_model
from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.settings import LONGEST_HORIZON, SharedSettings, check_names
from fwdint.forward.terms import Terms
from fwdint.text import quoted

ENGINES = ("fwdint", "particles")


@dataclass(frozen=True, repr=False)
class ForwardSettings(SharedSettings):
    """The fields of `ForwardModel`, which documents them, and their checks.

    A fit holds its model as this class, since `ForwardModel` imports the fits.
    """

    name: str = "pc-f"
    condition_on: Sequence[str] = field(default=(), kw_only=True)
    flat: Sequence[str] = field(default=(), kw_only=True)
    signs: Mapping[str, int] = field(default_factory=dict, kw_only=True)
    particles: int = field(default=2000, kw_only=True)
    filter_particles: int = field(default=1024, kw_only=True)
    draws: int = field(default=32, kw_only=True)
    engine: str = field(default="fwdint", kw_only=True)

    def __post_init__(self) -> None:
        entry = find_model(self.name, "forward")
        self._check_shared_switches()
        if self.engine not in ENGINES:
            raise InputError(f"There is no engine {self.engine!r}. Choose {quoted(ENGINES)}.")
        if not entry.sampled and self.engine != "fwdint":
            raise InputError(
                f"{self.name} is fitted without a sampler, so the {self.engine} engine cannot fit "
                "it. Use dsw, or leave out the engine."
            )
        if not isinstance(self.signs, Mapping | None):
            raise InputError(f"signs takes a dict such as {{'leverage': 1}}, not {self.signs!r}.")
        tidy: dict[str, Any] = {
            "horizon": whole_number("horizon", self.horizon, 1, LONGEST_HORIZON),
            "particles": whole_number("number of particles", self.particles, 100),
            "filter_particles": whole_number("filter's size", self.filter_particles, 64),
            "draws": whole_number("number of draws", self.draws, 2),
            "signs": dict(self.signs or {}),
        }
        for option in ("covariates", "other_covariates", "condition_on", "flat"):
            if (names := getattr(self, option)) is not None:
                tidy[option] = check_names(option, names)
            elif option in ("condition_on", "flat"):
                tidy[option] = ()
        for option, value in tidy.items():
            object.__setattr__(self, option, value)
        if entry.needs_series and not self.condition_on:
            raise InputError(
                f"{self.name} conditions on the future of observed series. Name them with "
                "--condition-on (condition_on in Python)."
            )
        if not entry.sampled and (self.condition_on or self.flat or self.signs):
            raise InputError(
                f"{self.name} fits each step freely, so it takes no conditioning, flat curve or "
                "sign. Use dsw for those."
            )
        for name, sign in self.signs.items():
            if sign not in (1, -1):
                raise InputError(f"The sign of {name!r} must be 1 or -1, not {sign!r}.")
        object.__setattr__(self, "signs", {name: int(sign) for name, sign in self.signs.items()})
        if both := [n for n, sign in self.monotone.items() if self.signs.get(n, sign) != sign]:
            raise InputError(
                f"The sign of {quoted(both)} is against the direction of its shape. Give both the "
                "same, or leave one out."
            )

    def _directions(self) -> Mapping[str, int]:
        """A sign can hold a covariate's whole effect only if its shape is monotone too."""
        return {**self.monotone, **self.signs}

    def _dynamics_columns(self) -> Iterable[str]:
        return self.condition_on

    def _fix_covariates(self, panel: Panel) -> Self:
        model = super()._fix_covariates(panel)
        terms_of(model, panel)
        return model


def terms_of(settings: ForwardSettings, panel: Panel) -> dict[str, Terms]:
    """The terms of both intensities. A flat curve holds in both, and a sign in the default's."""
    covariates = tuple(panel.covariates if settings.covariates is None else settings.covariates)
    others = covariates if settings.other_covariates is None else tuple(settings.other_covariates)
    default = Terms(
        covariates,
        frailty=settings._entry.time_frailty,
        frailty_change=settings._entry.frailty_change,
        macro=tuple(settings.condition_on),
        flat=tuple(settings.flat),
        signs=tuple(settings.signs.items()),
        shock=settings.shock,
    )
    other = Terms(others, flat=default.flat)
    for names in (default.names, other.names):
        if clashes := [name for name in names if names.count(name) > 1]:
            raise InputError(
                f"The column {clashes[0]!r} has the name of a term of the model. Rename it."
            )
    if unknown := [name for name in default.flat if name not in default.names + other.names]:
        raise InputError(
            f"No curve {quoted(unknown)} can be held flat. Choose from {quoted(default.names)}."
        )
    signable = covariates + default.names[default.first_macro :]
    if unknown := [name for name in settings.signs if name not in signable]:
        raise InputError(
            f"No curve {quoted(unknown)} can be given a sign. Choose from {quoted(signable)}."
        )
    return {"default": default, "other": other}
