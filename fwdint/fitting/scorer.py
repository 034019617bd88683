"""What a family supplies so that firms can be scored, singly or together."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fwdint.data import Panel
from fwdint.data.files import Source
from fwdint.data.scenarios import read_scenario
from fwdint.fitting.arguments import check_horizons, finite_number
from fwdint.fitting.scoring import CrossSection
from fwdint.risk.scenario import Stress

Array = NDArray[np.float64]


class Scorer(ABC):
    panel: Panel

    def _horizons(self, horizons: int | Iterable[int] | None) -> list[int]:
        chosen = self._usual_horizons if horizons is None else horizons
        return check_horizons(chosen, self._longest_horizon)

    def _stressed(
        self, rows: CrossSection, steps: int, scenario: Source | None, frailty_shift: float
    ) -> CrossSection:
        """The rows with the user's assumptions, if the model gives those a meaning."""
        stress = Stress(frailty_shift=finite_number("frailty's shift", frailty_shift))
        if stress.frailty_shift:
            self._require_frailty()
        if scenario is not None:
            series = self._scenario_series()
            names, values = read_scenario(scenario, rows.panel, rows.period, steps, series)
            stress = replace(stress, series=names, values=values)
        return replace(rows, stress=stress)

    @property
    def _usual_horizons(self) -> list[int]:
        return check_horizons(None, self._longest_horizon)

    @property
    @abstractmethod
    def _longest_horizon(self) -> int: ...

    @property
    @abstractmethod
    def _columns(self) -> tuple[str, ...]:
        """What a firm's row needs in order to be scored."""

    @abstractmethod
    def _require_frailty(self) -> None:
        """Raise an InputError if the model has no time frailty."""

    @abstractmethod
    def _scenario_series(self) -> tuple[str, ...]:
        """The series whose future moves the PDs. An InputError says why, if there are none."""

    @abstractmethod
    def _conditional_pds(
        self, rows: CrossSection, horizons: list[int], paths: int, seed: int
    ) -> Iterator[tuple[str, Array]]:
        """PDs by horizon, path and firm: the model's own, then any variants, each by its name."""
