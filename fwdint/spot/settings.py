"""The choices that define a spot model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from fwdint.data.files import quoted
from fwdint.errors import InputError
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.settings import LONGEST_HORIZON, SharedSettings, check_names

# Whether each model has a time frailty, and what shares a gamma frailty.
_FRAILTIES = {
    "spot": (False, None),
    "spot-frailty": (True, None),
    "spot-heterogeneity": (False, "firm"),
    "spot-frailty-heterogeneity": (True, "firm"),
    "spot-industry": (False, "group"),
    "spot-dual": (True, "group"),
}
NAMES = tuple(_FRAILTIES)
PROCESSES = ("mean-reverting", "brownian")
LEAST_VARIANCE, MOST_VARIANCE = 1e-4, 100.0


@dataclass(frozen=True, repr=False)
class Settings(SharedSettings):
    """See `SpotModel`."""

    name: str = "spot"
    process: str = field(default="mean-reverting", kw_only=True)
    variance: float | None = field(default=None, kw_only=True)
    drivers: Mapping[str, Sequence[str]] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        if self.name not in NAMES:
            raise InputError(f"There is no spot model {self.name!r}. Choose {quoted(NAMES)}.")
        if self.process not in PROCESSES:
            raise InputError(f"The process is one of {quoted(PROCESSES)}, not {self.process!r}.")
        if self.process == "brownian" and not self._timed:
            raise InputError(f"{self.name} has no time frailty, so it takes no process.")
        if not isinstance(self.drivers, Mapping | None):
            raise InputError(
                f"drivers takes a dict such as {{'dtd': ['rate']}}, not {self.drivers!r}."
            )
        drivers = self.drivers or {}
        tidy: dict[str, Any] = {
            "horizon": whole_number("horizon", self.horizon, 1, LONGEST_HORIZON),
            "drivers": {str(name): check_names("drivers", drivers[name]) for name in drivers},
        }
        for option in ("covariates", "other_covariates"):
            if (names := getattr(self, option)) is not None:
                tidy[option] = check_names(option, names)
                if clashes := sorted({"intercept", "frailty"} & set(tidy[option])):
                    raise InputError(
                        f"The column {clashes[0]!r} has the name of a term of the model. Rename it."
                    )
        if self.variance is not None:
            tidy["variance"] = self._check_variance(self.variance)
        for option, value in tidy.items():
            object.__setattr__(self, option, value)

    @property
    def _timed(self) -> bool:
        return _FRAILTIES[self.name][0]

    @property
    def _shared_by(self) -> str | None:
        return _FRAILTIES[self.name][1]

    def _covariates_of(self, intensity: str) -> tuple[str, ...]:
        same = intensity == "default" or self.other_covariates is None
        return tuple((self.covariates if same else self.other_covariates) or ())

    def _check_variance(self, variance: object) -> float:
        if self._shared_by is None:
            raise InputError(f"{self.name} has no gamma frailty, so it takes no variance.")
        if not (isinstance(variance, Real) and LEAST_VARIANCE <= float(variance) <= MOST_VARIANCE):
            raise InputError(
                f"The gamma frailty's variance must be from {LEAST_VARIANCE} to "
                f"{MOST_VARIANCE:g}, not {variance!r}. For none, choose a model without it."
            )
        return float(variance)


def columns_of(model: Settings) -> list[str] | None:
    """The columns that a model's intensities and dynamics use, or None for all."""
    if model.covariates is None:
        return None
    driving = [name for names in model.drivers.values() for name in names]
    names = (*model.covariates, *(model.other_covariates or ()), *model.drivers, *driving)
    return list(dict.fromkeys(names))
