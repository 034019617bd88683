"""The choices that define a spot model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from fwdint.catalogue import find_model
from fwdint.errors import InputError
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.settings import LONGEST_HORIZON, SharedSettings, check_names
from fwdint.text import quoted

PROCESSES = ("mean-reverting", "brownian")
# The bounds on the gamma frailty's variance: standard deviations of 0.01 and 10, about a mean of 1.
# An estimate at the lower one is reported as no frailty.
LEAST_VARIANCE, MOST_VARIANCE = 1e-4, 100.0


@dataclass(frozen=True, repr=False)
class SpotSettings(SharedSettings):
    """A spot model's settings, checked and tidied. `SpotModel` describes them."""

    name: str = "spot"
    process: str = field(default="mean-reverting", kw_only=True)
    variance: float | None = field(default=None, kw_only=True)
    drivers: Mapping[str, Sequence[str]] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        find_model(self.name, "spot")
        self._check_shared_switches()
        if self.process not in PROCESSES:
            raise InputError(f"The process is one of {quoted(PROCESSES)}, not {self.process!r}.")
        if self.process == "brownian" and not self._entry.time_frailty:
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

    def _dynamics_columns(self) -> Iterable[str]:
        """The columns that `drivers` names, which a panel needs beside the covariates."""
        return (*self.drivers, *(name for names in self.drivers.values() for name in names))

    def _covariates_of(self, intensity: str) -> tuple[str, ...]:
        same = intensity == "default" or self.other_covariates is None
        return tuple((self.covariates if same else self.other_covariates) or ())

    def _check_variance(self, variance: object) -> float:
        if self._entry.gamma_frailty is None:
            raise InputError(f"{self.name} has no gamma frailty, so it takes no variance.")
        if not (isinstance(variance, Real) and LEAST_VARIANCE <= float(variance) <= MOST_VARIANCE):
            raise InputError(
                f"The gamma frailty's variance must be from {LEAST_VARIANCE} to "
                f"{MOST_VARIANCE:g}, not {variance!r}. For none, choose a model without it."
            )
        return float(variance)
