"""What this folder asks of a fit, which lies on a higher layer, and its PDs as arrays."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.credit.attribution import LogHazards
from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.risk.term_structure import TermStructure
from fwdint.text import periods
from fwdint.types import Array, Index, Mask


class DateRows(Protocol):
    """Rows of one date of a panel: the members of a `CrossSection` that are read here."""

    @property
    def panel(self) -> Panel: ...
    @property
    def period(self) -> int: ...
    @property
    def rows(self) -> slice | Index: ...
    @property
    def date(self) -> str: ...
    @property
    def firms(self) -> NDArray[np.object_]: ...
    def require_numbers(self, finite: Mask | np.bool_) -> None: ...


class Predictor(Protocol):
    """The members of `Fit` that are used here. See there for what each does."""

    panel: Panel

    @property
    def name(self) -> str: ...
    @property
    def _longest_horizon(self) -> int: ...
    @property
    def _columns(self) -> tuple[str, ...]: ...
    @property
    def _calibration(self) -> int: ...
    @property
    def _recursive_dates(self) -> range: ...
    def _recursive_fits(self, dates: Sequence[int]) -> Iterator["Predictor"]: ...
    def _cross_section(
        self, date: object = None, panel: Panel | None = None, firms: Any = None
    ) -> DateRows: ...
    def _stressed(
        self, rows: Any, steps: int, scenario: Any, frailty_shift: float, *, interpolate: str | None
    ) -> DateRows: ...
    def _term_structure(self, rows: Any, steps: int, paths: int, seed: int) -> TermStructure: ...
    def _log_hazards(self, rows: Any, steps: int, paths: int, seed: int) -> LogHazards: ...


def probabilities(
    fit: Predictor, rows: DateRows, steps: int, paths: int, seed: int
) -> TermStructure:
    """What `Fit.predict` gives for these rows at every horizon up to `steps`."""
    structure = fit._term_structure(rows, steps, paths, seed)
    rows.require_numbers(np.isfinite(structure.default + structure.survival).all(axis=1))
    return structure


def pds_at(fit: Predictor, rows: DateRows, horizon: int, paths: int, seed: int) -> Array:
    """The rows' cumulative PDs at one horizon."""
    return probabilities(fit, rows, horizon, paths, seed).default[:, -1]


def periods_per_year(panel: Panel) -> int:
    """12, 4 or 1."""
    return panel._records.calendar.per_year


def one_year(fit: Predictor) -> int:
    """The periods in a year, or an InputError if the fit cannot predict so far."""
    year = periods_per_year(fit.panel)
    if year > fit._longest_horizon:
        raise InputError(
            f"The model reaches {periods(fit._longest_horizon, fit.panel.frequency)} ahead, so it "
            "has no one-year PD. Choose a shorter horizon with --horizon, or fit with a longer one."
        )
    return year


def positions(firms: NDArray[np.object_], among: NDArray[np.object_]) -> Index:
    """Each firm's position `among` some distinct names, or -1."""
    return pd.Index(among, dtype=object).get_indexer(pd.Index(firms, dtype=object))


def check_earlier_fit(fit: Predictor, since: Any, horizon: int) -> None:
    """Refuse a `since` that is not a fit with the same periods, or that stops before `horizon`."""
    panel = getattr(since, "panel", None)
    if not (isinstance(panel, Panel) and hasattr(since, "predict")):
        raise InputError(
            f"`since` takes an earlier fit, not a {type(since).__name__}. Read one from a store "
            "with fwdint.load(store, snapshot)."
        )
    if panel._records.calendar != fit.panel._records.calendar:
        raise InputError(
            "The two fits count their periods differently, so their PDs cannot be compared. Choose "
            "a snapshot of the same panel."
        )
    if since._longest_horizon < horizon:
        raise InputError(
            f"The earlier fit reaches {periods(since._longest_horizon, panel.frequency)} ahead, "
            f"not {horizon}. Ask for a shorter horizon."
        )
