"""The firms to score: the rows of one date, with any stress that is assumed of their future."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.data import Panel
from fwdint.data.cross_section import read_cross_section, with_fitted_recipe
from fwdint.errors import EstimationError, InputError
from fwdint.io.files import Source
from fwdint.risk.scenario import Stress
from fwdint.types import Array, Index, Mask


@dataclass(frozen=True)
class CrossSection:
    """The rows of one date of a panel, which need not be the one that was fitted."""

    panel: Panel
    period: int  # counted in that panel
    rows: slice | Index
    stress: Stress = field(default_factory=Stress)  # what is assumed of their future

    @classmethod
    def find(
        cls,
        fitted: Panel,
        other: Source | Panel | None,
        macro: Source | None,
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
        else:
            panel = read_cross_section(fitted, other, macro, columns, date)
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
        return cls(panel._with_shapes(fitted._shapes), period, slice(first, stop))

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
        """The design matrix, (firms, 1 + covariates): a column of ones, then these covariates."""
        values = self.panel._columns(covariates, self.rows)
        return np.column_stack([np.ones(len(values)), values])
