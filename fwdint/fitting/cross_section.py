"""The firms to score: the rows of one date, with any stress that is assumed of their future."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.data import Panel
from fwdint.data.covariates.building import build
from fwdint.data.cross_section import read_cross_section, with_fitted_recipe
from fwdint.data.inputs import Sources
from fwdint.data.records import Records
from fwdint.data.scenarios import FRAILTY, ScenarioInputs, read_stress
from fwdint.data.table import Table
from fwdint.errors import EstimationError, InputError
from fwdint.fitting.arguments import finite_number
from fwdint.io.files import Source
from fwdint.io.sheet import Sheet
from fwdint.risk.scenario import Stress
from fwdint.text import quoted, warn
from fwdint.types import Array, Index, Mask


@dataclass(frozen=True)
class CrossSection:
    """The rows of one date of a panel, which need not be the one that was fitted."""

    panel: Panel
    period: int  # counted in that panel
    rows: slice | Index
    stress: Stress = field(default_factory=Stress)  # what is assumed of their future
    # A shift is added before winsorizing, so it needs the bounds, and the date's rows without them.
    bounds: Mapping[str, list[float]] = field(default_factory=dict)
    unclipped: Table | None = None

    @classmethod
    def find(
        cls,
        fitted: Panel,
        other: Source | Panel | None,
        macro: Sources | None,
        columns: tuple[str, ...],
        date: object,
    ) -> "CrossSection":
        """The rows of `date`, by default the last with rows, in `other` or else the fitted panel.

        A file of other firms is read as the fitted panel was. It needs `columns`, of which the
        macro series may come from `macro`.
        """
        if other is None or isinstance(other, Panel):
            if macro is not None:
                raise InputError("A macro file goes with a file of firms to score. Give both.")
            panel = fitted if other is None else other
            if fitted._raw.recipe:
                panel = with_fitted_recipe(fitted, panel)
            bounds, unclipped = _bounds(panel._raw), None
        else:
            unbounded, bounds = copy(fitted), _bounds(fitted._raw)
            vars(unbounded).update(_raw=_without_bounds(fitted._raw))
            panel = read_cross_section(unbounded, other, macro, columns, date)
            unclipped = panel._raw.rows
            if bounds:
                clipped = {
                    n: _clip(values, bounds.get(n)) for n, values in unclipped.columns.items()
                }
                panel = Panel._of(replace(panel._raw, rows=replace(unclipped, columns=clipped)))
        if panel.frequency != fitted.frequency:
            raise InputError(
                f"The model is {fitted.frequency}, and the panel to score is {panel.frequency}. "
                "Give rows of the model's frequency."
            )
        period = int(panel.period[-1]) if date is None else panel.locate(date)
        first, stop = np.searchsorted(panel.period, [period, period + 1])
        if first == stop:
            raise InputError(
                f"The panel has no rows dated {panel.label(period)}. Choose a date with rows, from "
                f"{panel.label(0)} to {panel.label(panel.period[-1])}."
            )
        panel = panel._with_shapes(fitted._shapes)
        return cls(panel, period, slice(first, stop), Stress(), bounds, unclipped)

    def stressed(
        self,
        inputs: ScenarioInputs,
        steps: int,
        scenario: Source | Sheet | None,
        frailty_shift: float,
        shift: Mapping[str, float] | None,
        interpolate: str | None,
    ) -> "CrossSection":
        """The rows under the arguments of `Fit.predict`. One that has no effect is refused."""
        given = _checked_shifts(shift, inputs.covariates)
        if size := finite_number("frailty's shift", frailty_shift):
            if inputs.no_frailty:
                raise InputError(inputs.no_frailty)
            given[FRAILTY] = size
        stress, shifts = Stress(), {name: np.array([size]) for name, size in given.items()}
        if scenario is not None:
            parts = read_stress(
                scenario, self.panel, self.period, steps, inputs, interpolate, given
            )
            stress, shifts = Stress(parts.series, parts.values), shifts | parts.shifts
        elif interpolate is not None:
            raise InputError("--interpolate is for a scenario. Give one, or leave it out.")
        if not inputs.no_frailty and FRAILTY in shifts:
            path = shifts.pop(FRAILTY)
            stress = replace(stress, frailty_shift=float(path[0]), later_frailty=path[1:])
        rows = replace(self, stress=replace(stress, shifts=shifts))
        if self.unclipped is None and shifts.keys() & self.bounds.keys():
            raw, today = _without_bounds(self.panel._raw), self.panel._records.first + self.period
            rows = replace(rows, unclipped=build(raw, only=today).records.rows)
        rows._warn_of_bounds()
        return rows

    @property
    def date(self) -> str:
        """The rows' date, as the panel writes it."""
        return self.panel.label(self.period)

    @property
    def firms(self) -> NDArray[np.object_]:
        """The firms' names, one for each row."""
        return self.panel.firms[self.panel.firm[self.rows]]

    def require_numbers(self, finite: Mask | np.bool_) -> None:
        """Raise an EstimationError that names the first firm whose probabilities are not finite."""
        if not finite.all():
            raise EstimationError(
                f"The probabilities of firm {self.firms[~finite][0]!r} on {self.date} are not "
                "numbers. Check its covariates for extreme values."
            )

    def table(self, horizons: list[int], columns: dict[str, Array]) -> pd.DataFrame:
        """A row for each firm and horizon, from columns of shape (firms, horizons)."""
        keys = {
            "firm": np.repeat(self.firms, len(horizons)),
            "date": self.date,
            "horizon": np.tile(horizons, len(self.firms)),
        }
        return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})

    def design(self, covariates: tuple[str, ...]) -> Array:
        """The design matrix, (firms, 1 + covariates): a column of ones, then these covariates.

        They are today's, after any shift.
        """
        values = self.panel._columns(covariates, self.rows)
        design = np.column_stack([np.ones(len(values)), values])
        for column, sizes in self.moves(covariates).items():
            design[:, 1 + column] += sizes[:, 0]
        return design

    def moves(self, covariates: tuple[str, ...]) -> dict[int, Array]:
        """What the shifts add to the columns that a model sees, by position: (firms, steps given).

        Each shift is added to today's value, which is then winsorized and given its shape.
        """
        found = {}
        for column, name in enumerate(covariates):
            if name in self.stress.shifts:
                moved = _clip(self._shifted(name), self.bounds.get(name))
                shaped = self.panel._shapes.apply((name,), moved.reshape(-1, 1))
                found[column] = shaped.reshape(moved.shape) - self.panel._columns(
                    (name,), self.rows
                )
        return found

    def shifts_today(self, series: tuple[str, ...]) -> Array:
        """Today's shift of each of these macro series, which have no bounds or shapes."""
        return np.array([self.stress.shifts.get(name, [0.0])[0] for name in series], dtype=float)

    def _shifted(self, name: str) -> Array:
        """Today's value plus each of the shifts, (firms, steps given), before winsorizing."""
        values = self.panel._unshaped((name,), self.rows)
        if name in self.bounds and self.unclipped is not None:
            firms = pd.Index(self.unclipped.firms[self.unclipped.firm])
            values = self.unclipped.columns[name][firms.get_indexer(pd.Index(self.firms)), None]
        return values + self.stress.shifts[name]

    def _warn_of_bounds(self) -> None:
        """Warn of each shift that winsorizing, or the ends of a shape, cut short for some firms."""
        for name, sizes in self.stress.shifts.items():
            lower, upper = self.bounds.get(name, (-np.inf, np.inf))
            if shape := self.panel._shapes.by_name.get(name):
                lower, upper = max(lower, shape.values[0]), min(upper, shape.values[-1])
            moved = self._shifted(name)
            beyond = ((moved < lower) & (sizes < 0)) | ((moved > upper) & (sizes > 0))
            if count := beyond.any(axis=1).sum():
                warn(
                    f"The shift takes {name!r} beyond the range that the model was fitted on, "
                    f"{lower:g} to {upper:g}, for {count:,} of the {len(moved):,} firms on "
                    f"{self.date}. They are scored at the bound, and so feel less of the shift."
                )


def _checked_shifts(shift: object, covariates: tuple[str, ...]) -> dict[str, float]:
    """The user's shifts of today's covariates, without those of zero."""
    shift = {} if shift is None else shift
    if not isinstance(shift, Mapping) or not set(shift) <= set(covariates):
        raise InputError(f"A shift gives a number to any of {quoted(covariates)}; got {shift!r}.")
    sizes = {name: finite_number(f"shift of {name!r}", size) for name, size in shift.items()}
    return {name: size for name, size in sizes.items() if size}


def _bounds(raw: Records) -> dict[str, list[float]]:
    """The winsorizing bounds, by covariate."""
    return raw.learnt.bounds if raw.learnt else {}


def _without_bounds(raw: Records) -> Records:
    """The same records, from which covariates are built without winsorizing."""
    return replace(raw, learnt=replace(raw.learnt, bounds={})) if raw.learnt else raw


def _clip(values: Array, bounds: list[float] | None) -> Array:
    return values if bounds is None else np.clip(values, bounds[0], bounds[1])
