"""The choices that define a model of either family, and helpers that check its inputs."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from numbers import Real
from typing import Any, Self

from fwdint.catalogue import MODELS, ModelEntry, model_names
from fwdint.data import Panel, read_panel
from fwdint.data.records import name_list
from fwdint.data.shapes import Shapes
from fwdint.errors import InputError
from fwdint.fitting.shapes.learning import FEWEST_DEFAULTS, learn_shapes
from fwdint.io.files import Source
from fwdint.text import quoted, warn

# In periods: a century of months. A mistyped horizon is refused before arrays are sized by it.
LONGEST_HORIZON = 1200
# With a period shock this large, one period in twenty has 25 times the median intensity.
LARGEST_SHOCK_SD = 2.0


@dataclass(frozen=True, repr=False)
class SharedSettings:
    """The base class of `ForwardModel` and `SpotModel`: the settings that both have.

    Each family adds further fields, and a default for the name.

    Attributes
    ----------
    name
        The model's name in `fwdint.catalogue`.
    horizon
        The periods that the model looks ahead.
    covariates
        Those of the default intensity, or None for all of the panel's.
    other_covariates
        Those of the other-exit intensity, or None for the same.
    shock
        Whether a period shock stands beside the time frailty.
    shapes, monotone
        Whether each firm covariate is replaced by its learnt shape, and those that must only rise
        (1) or only fall (-1).
    """

    name: str = ""
    horizon: int = 36
    covariates: Sequence[str] | None = field(default=None, kw_only=True)
    other_covariates: Sequence[str] | None = field(default=None, kw_only=True)
    shock: bool = field(default=False, kw_only=True)
    shapes: bool = field(default=False, kw_only=True)
    monotone: Mapping[str, int] = field(default_factory=dict, kw_only=True)

    def __repr__(self) -> str:
        usual = asdict(type(self)())
        chosen = [f"{k}={v!r}" for k, v in asdict(self).items() if k != "name" and v != usual[k]]
        return f"{type(self).__name__}({', '.join([repr(self.name), *chosen])})"

    @property
    def _entry(self) -> ModelEntry:
        """The model's entry in the catalogue."""
        return MODELS[self.name]

    def _check_shared_switches(self) -> None:
        """Check the switches that both families have."""
        for switch in ("shock", "shapes"):
            if not isinstance(value := getattr(self, switch), bool):
                raise InputError(f"{switch} is True or False, not {value!r}.")
        monotone = {} if self.monotone is None else self.monotone
        if not isinstance(monotone, Mapping) or any(s not in (1, -1) for s in monotone.values()):
            raise InputError(
                f"monotone takes a dict of 1 or -1, such as {{'leverage': 1}}, not {monotone!r}."
            )
        object.__setattr__(self, "monotone", {str(n): int(sign) for n, sign in monotone.items()})
        if monotone and not self.shapes:
            raise InputError(
                "--increasing and --decreasing (monotone in Python) constrain the covariates' "
                "shapes. Add --shapes (shapes=True in Python), or leave them out."
            )
        if self.shock and "shock" not in self._entry.switches:
            able = [name for name in model_names(self._entry.family) if MODELS[name].time_frailty]
            raise InputError(
                f"{self.name} has no time frailty, so it takes no period shock. Leave out --shock "
                f"(shock in Python), or choose from {quoted(able)}."
            )

    def _check_shock_sd(self, given: object) -> float | None:
        """The `shock_sd` passed to `given`, which a model needs if and only if it has a shock."""
        if not self.shock:
            if given is not None:
                raise InputError(f"{self!r} has no period shock. Add shock=True for a shock_sd.")
            return None
        if not (isinstance(given, Real) and 0 <= float(given) <= LARGEST_SHOCK_SD):
            raise InputError(
                f"{self!r} needs the period shock's standard deviation, a shock_sd from 0 to "
                f"{LARGEST_SHOCK_SD:g}; got {given!r}."
            )
        return float(given)

    def _needed_columns(self) -> list[str] | None:
        """The columns that the model's intensities and dynamics use, or None for all."""
        if self.covariates is None:
            return None
        names = (*self.covariates, *(self.other_covariates or ()), *self._dynamics_columns())
        return list(dict.fromkeys(names))

    def _dynamics_columns(self) -> Iterable[str]:
        """The columns that only the dynamics need."""
        return ()

    def _record(self) -> dict[str, Any]:
        """The constructor's arguments, ready for JSON."""
        return json.loads(json.dumps(asdict(self)))

    def _fix_covariates(self, panel: Panel) -> Self:
        """The model with its covariates named as the panel builds them."""
        others = self.other_covariates and panel._expand(self.other_covariates)
        names = panel.covariates if self.covariates is None else panel._expand(self.covariates)
        if unknown := [name for name in self.monotone if name not in names]:
            raise InputError(
                f"No shape {quoted(unknown)} can be monotone. Choose from {quoted(names)}."
            )
        return replace(self, covariates=names, other_covariates=others)

    def _calibrate(self, panel: Panel, date: object) -> tuple[Panel, int]:
        """The panel to fit, with nothing learnt after the calibration date, and that date's period.

        By default it is the date that the recipe was calibrated to, or else the as-of date.
        """
        usual = min(panel._calibration or panel.as_of, panel.as_of)
        until = usual if date is None else panel.locate(date)
        if not 0 < until <= panel.as_of:
            raise InputError(
                f"The calibration date must be from {panel.label(1)} to "
                f"{panel.label(panel.as_of)}, not {panel.label(until)}."
            )
        panel = panel._calibrated_by(until)
        shapes = (
            self._fix_covariates(panel)._learn_shapes(panel, until) if self.shapes else Shapes()
        )
        return panel._with_shapes(shapes), until

    def _fit_calibrated(self, panel: Panel, until: object, **options: Any) -> Any:
        """The model's `fit`, with nothing calibrated on data after the date `until`."""
        raise NotImplementedError

    def _directions(self) -> Mapping[str, int]:
        """The covariates that may only raise default risk (1), or only lower it (-1)."""
        return self.monotone

    def _learn_shapes(self, panel: Panel, until: int) -> Shapes:
        """The shapes of the default intensity's covariates, as of the period `until`."""
        shapes = learn_shapes(panel, tuple(self.covariates or ()), until, self._directions())
        if linear := [name for name in self.monotone if name not in shapes.by_name]:
            raise InputError(
                f"{quoted(linear)} has no shape to make monotone, since series common to all firms "
                "and indicators stay linear. Leave it out of --increasing and --decreasing "
                "(monotone in Python)."
            )
        if shapes.defaults < FEWEST_DEFAULTS:
            warn(
                f"The rows whose year had ended by {panel.label(until)} have {shapes.defaults} "
                f"defaults, and shapes need {FEWEST_DEFAULTS}. So each is a line: the covariate, "
                "winsorized at 1%. Recalibrate when there are more."
            )
        return shapes

    def _for_given(self, panel: Panel) -> Panel:
        """The panel for given coefficients, whose shapes, if any, must be given with it."""
        if self.shapes and not panel._shapes:
            raise InputError(
                "Given coefficients cannot learn shapes. Pass the `panel` of the fit that they "
                "came from, which has its shapes, or leave out shapes=True."
            )
        return panel if self.shapes else panel._with_shapes(Shapes())


def check_names(option: str, names: object) -> tuple[str, ...]:
    """The column names given for `option`, as a tuple in their order."""
    # A set has no order, and the order of the terms decides the random numbers they get.
    if not isinstance(names, Iterable) or isinstance(names, set | frozenset):
        raise InputError(f"{option} takes a list of names, not {names!r}.")
    return name_list(names if isinstance(names, str) else list(names))


def as_panel(given: Panel | Source, columns: list[str] | None, require_events: bool) -> Panel:
    """A panel as it is, or these columns of a file or frame."""
    if isinstance(given, Panel):
        return given
    return read_panel(given, covariates=columns, require_events=require_events)
