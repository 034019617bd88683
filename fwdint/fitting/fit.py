"""The methods that every fitted model answers."""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from fwdint import store
from fwdint.data import Changes, Panel
from fwdint.data.holdings import HoldingsSource, read_holdings
from fwdint.data.scenarios import read_scenario
from fwdint.errors import FwdintWarning, InputError, StoreError, require_extra
from fwdint.fitting.arguments import (
    check_horizons,
    check_level,
    finite_number,
    listed,
    whole_number,
)
from fwdint.fitting.cluster import Scheduler, refuse_scheduler, spread_over
from fwdint.fitting.cross_section import CrossSection
from fwdint.fitting.one_period import OnePeriod
from fwdint.fitting.portfolio import Portfolio, distribution_table, portfolios_of
from fwdint.fitting.progress import Report, progress_bar
from fwdint.fitting.settings import SharedSettings
from fwdint.fitting.summary import Summary, summarize
from fwdint.io.files import Source
from fwdint.risk.conditional import BATCHES
from fwdint.risk.scenario import Stress
from fwdint.risk.term_structure import TermStructure
from fwdint.store.layout import CHECKPOINT, StorePath, is_store, locate
from fwdint.types import Array

# What only some fits can do. Callers ask `Fit._can`, and never test a fit's class.
Capability = Literal[
    "curves",  # coefficients by step, and a pseudo-likelihood that splits by origin
    "sampler",  # estimated by SMC, so it has `_sampler_report` and can use a cluster
    "recursive_estimates",  # an estimate as of every date, and the tests that rest on those
    "interval_methods",  # a choice of standard errors in `intervals`
    "hazards",  # `term_structure`
    "smoothed_frailty",  # the frailty's path given all the data
    "group_frailty",
]

# What only one family has: that family, and the nearest thing in the other.
_ONE_FAMILY = {
    "curves": ("forward", "A spot model has one step; see `coefficients`."),
    "recursive_estimates": ("forward", "A spot model is estimated on all dates at once."),
    "wald_test": ("forward", "A spot model's `intervals` give standard errors."),
    "monte_carlo_errors": ("forward", "A spot model's `info` gives those that it has."),
    "coefficients": ("spot", "A forward model's depend on the step; see `curves`."),
    "term_structure": ("spot", "For a forward model's probabilities, see `predict`."),
    "frailty_paths": ("spot", "A forward model's frailty is only filtered; see `frailty`."),
    "group_frailty": ("spot", "A forward model has no gamma frailty."),
    "variance": ("spot", "A forward model has no gamma frailty."),
}


class SamplerReport(NamedTuple):
    """How to read an SMC fit's `info()["diagnostics"]`.

    Attributes
    ----------
    limits
        For each figure: its key, its name in words, and the least and the most that are good.
    effort
        The keys of the counts of work done, with their names in words.
    problems
        A message for each fault that was found.
    """

    limits: Sequence[tuple[str, str, float, float]]
    effort: Mapping[str, str]
    problems: Sequence[str]


class Vintage(NamedTuple):
    """A fit with the parameters known at the first of `dates`, on a panel that reaches the last."""

    fit: "Fit"
    dates: range


class Fit(ABC):
    """A model with its coefficients and the panel they came from. No method changes it.

    Attributes
    ----------
    model
        The `ForwardModel` or `SpotModel`, with its covariates named.
    panel
        All the data taken in so far.
    seed
        The seed of the fit and of its updates.
    changes
        What the `update` that returned this fit found in its files, or None.
    """

    _capabilities: frozenset[Capability] = frozenset()
    _given = False  # whether the coefficients were given, not estimated

    def __init__(self, model: SharedSettings, panel: Panel, seed: int) -> None:
        self.model, self.panel, self.seed = model, panel, seed
        self.changes: Changes | None = None
        self._last_update: dict[str, Any] | None = None
        # The snapshots that hold this very fit, and those of the fits it was updated from. The
        # latter are those fits' own sets, since they may be saved after the update.
        self._saved_as: set[str] = set()
        self._ancestors: tuple[set[str], ...] = ()

    @property
    def as_of(self) -> str:
        """The last period whose events are known."""
        return self.panel.label(self.panel.as_of)

    @property
    def name(self) -> str:
        """The model's name, such as "pc-f"."""
        return self.model.name

    @property
    @abstractmethod
    def log_likelihood(self) -> float:
        """The default part of the log (pseudo-)likelihood, at the estimate."""

    @property
    @abstractmethod
    def persistence(self) -> float | None:
        """The time frailty's AR(1) coefficient, or None without such a frailty."""

    @abstractmethod
    def intervals(self, level: float = 0.9) -> pd.DataFrame:
        """Coefficients: `intensity`, `term`, `step`, `estimate`, `lower`, `upper` and `method`."""

    @abstractmethod
    def parameter_intervals(self, level: float = 0.9) -> pd.DataFrame:
        """As `intervals`, with `parameter` for `step`, for the parameters behind the terms."""

    @abstractmethod
    def frailty(self) -> pd.DataFrame:
        """The filtered frailty: `date`, `mean`, `q05`, `q50` and `q95`."""

    def state_space_model(self) -> tuple[Any, list[Array]]:
        """The time frailty as a `StateSpaceModel` of the `particles` library, and its data.

        Observation t holds 1 for each row of the panel's date t that defaulted in the next period,
        and 0 for the others. It needs the `particles` extra.
        """
        require_extra("particles", "particles")
        from fwdint.fitting.state_space import state_space_model

        return state_space_model(self._one_period(), self.panel, self.name)

    def predict(
        self,
        horizons: int | Iterable[int] | None = None,
        *,
        date: object = None,
        panel: Source | Panel | None = None,
        macro: Source | None = None,
        level: float | None = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Cumulative probabilities: `firm`, `date`, `horizon`, `pd`, `other_exit` and `survival`.

        Parameters
        ----------
        horizons
            In periods. By default 1, 3, 6, 12, 24, 36 and 60, as far as the model's horizon. A spot
            model can be asked for longer ones.
        date
            The date of the rows to score, by default the last. An earlier date uses today's
            coefficients, with the frailty as it was known then.
        panel, macro
            Other firms to score. They need the model's columns, but no events. Macro series that
            they lack come from `macro`, or else from the fitted panel.
        level
            Adds `pd_lower` and `pd_upper`, the PD's confidence interval.
        scenario
            A file or DataFrame of `date` and macro series, for the periods after the rows' date.
            The probabilities are then conditional on that path.
        frailty_shift
            Added to today's frailty, in the units of `frailty`. It fades as the frailty does.
        paths, seed
            The simulated paths of the common factors.
        """
        steps = self._horizons(horizons)
        paths, seed = whole_number("number of paths", paths, 2), whole_number("seed", seed, 0)
        level = None if level is None else check_level(level)
        rows = CrossSection.find(self.panel, panel, macro, self._columns, date)
        rows, index = self._stressed(rows, steps[-1], scenario, frailty_shift), np.array(steps) - 1
        structure = self._term_structure(rows, steps[-1], paths, seed)
        columns = {
            "pd": structure.default[:, index],
            "other_exit": structure.other[:, index],
            "survival": structure.survival[:, index],
        }
        if level is not None:
            bounds = self._pd_interval(rows, steps, columns["pd"], level, seed)
            columns["pd_lower"], columns["pd_upper"] = bounds
        rows.require_numbers(np.isfinite(list(columns.values())).all(axis=(0, 2)))
        return rows.table(steps, columns)

    def portfolio(
        self,
        horizon: int = 12,
        *,
        holdings: HoldingsSource | None = None,
        date: object = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The distribution of the number of `defaults`: its `probability` and `probability_independent`.

        The latter is for the same PDs without correlation. A spot model with a time frailty adds
        `probability_common_start`, where each firm's frailty moves on its own from today's value,
        and `probability_independent_frailty`, where firms share no frailty at all. The last row
        includes all larger counts, whose probability is below 1e-12.

        Parameters
        ----------
        horizon
            In periods.
        holdings
            A file or DataFrame with a `firm` column, or a list of firms. By default, all firms
            with a row on the date. A firm that is named twice counts once.
        date, scenario, frailty_shift, paths, seed
            As in `predict`.
        """
        (held,) = self._portfolios([horizon], holdings, False, [date], scenario, frailty_shift)
        pds = self._checked_pds(held.rows, [horizon], paths, seed)
        return distribution_table("defaults", *held.distributions(pds, unit=1))

    def loss_distribution(
        self,
        horizon: int = 12,
        *,
        holdings: Source,
        unit: float | None = None,
        date: object = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """As `portfolio`, with `loss` for `defaults`, from each loan's `exposure` and `lgd`.

        Losses are multiples of `unit`. An obligor's loss that lies between two multiples falls on
        either, with the chances that keep its mean. By default the unit is the losses' common
        divisor, or else a round number that is small beside them.
        """
        (held,) = self._portfolios([horizon], holdings, True, [date], scenario, frailty_shift)
        pds = self._checked_pds(held.rows, [horizon], paths, seed)
        return distribution_table("loss", *held.distributions(pds, unit))

    def portfolio_risk(
        self,
        horizon: int = 12,
        *,
        levels: float | Iterable[float] = (0.95, 0.99, 0.999),
        holdings: HoldingsSource | None = None,
        loss: bool = False,
        unit: float | None = None,
        date: object = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Risk measures of the default count or, with `loss`, of the loss.

        There is a row for each `date`, `measure` ("mean", "sd", "quantile", "expected_shortfall")
        and `level`. It has a `value` and its Monte Carlo standard `error` for each distribution of
        `portfolio`, with the same suffixes, and the number of `firms`. Once the horizon has passed,
        `realized` is what happened, and `censored` counts the firms lost from sight before its end.

        `date` may be a list. Each date then has the holdings with a row on it, and today's
        coefficients. For the other arguments see `portfolio` and `loss_distribution`.
        """
        chosen = sorted({check_level(level) for level in listed(levels)})
        if unit is not None and not loss:
            raise InputError("A unit is for losses. Ask for the loss, or leave the unit out.")
        portfolios = self._portfolios(
            [horizon], holdings, loss, listed(date), scenario, frailty_shift
        )
        tables = []
        for held in portfolios:
            pds = self._checked_pds(held.rows, [horizon], paths, seed)
            tables.append(held.risk_table(pds, unit if loss else 1, horizon, chosen))
        return pd.concat(tables, ignore_index=True)

    def default_correlation(
        self,
        firms: HoldingsSource,
        horizons: int | Iterable[int] | None = None,
        *,
        date: object = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """For each pair, `firm` and `other_firm`, and each `horizon`: the `correlation` of default.

        Beside it are its Monte Carlo standard `error`, the firms' `pd` and `other_pd`, and the
        chance that both default, `joint_pd`. `firms` is a list, or holdings. For the other
        arguments see `predict`.
        """
        steps = self._horizons(horizons)
        (held,) = self._portfolios(steps, firms, False, [date], scenario, frailty_shift)
        if len(held.rows.firms) < 2:
            raise InputError("A correlation needs at least two different firms. Name another.")
        _, pds = next(self._checked_pds(held.rows, steps, paths, seed))
        return held.correlation_table(pds, steps)

    def update(
        self,
        source: Source | Panel | None = None,
        *,
        events: Source | None = None,
        macro: Source | None = None,
        until: object = None,
        remove: Source | None = None,
        rebuild: bool = False,
        scheduler: Scheduler = None,
        progress: bool = False,
    ) -> Self:
        """A new fit that has taken in new and revised data; see `Panel.merge` for the files.

        With `rebuild`, the merged panel is fitted again from its start, with the same settings and
        scaling. That renews the recursive estimates after old data was revised. An SMC model
        evaluates its likelihood on the Dask `scheduler`, an address or a `Client`, if one is given.
        Other fits refuse one.
        """
        if not self._can("sampler"):
            refuse_scheduler(scheduler, self.name)
        if all(given is None for given in (source, events, macro, remove)) and not rebuild:
            raise InputError("An update needs rows, events, macro series or rows to remove.")
        panel, changes = self.panel.merge(
            source, events=events, macro=macro, until=until, remove=remove
        )
        if changes or rebuild:
            with spread_over(scheduler), progress_bar(progress) as report:
                fit = self._refit(panel, rebuild, report)
            fit._ancestors = (*self._ancestors, self._saved_as)
            fit._last_update = {"changes": changes.to_dict(), "movement": fit._movement(self)}
        else:
            fit = copy.copy(self)
            fit._last_update = {"changes": changes.to_dict(), "movement": []}
        fit.changes = changes
        return fit

    def movement(self) -> pd.DataFrame:
        """Each term's largest move in the last update, with its size in `half_widths`.

        Those are of the 90% interval before the update. An update that changed nothing has no rows.
        """
        records = self._last_update["movement"] if self._last_update else []
        table = pd.DataFrame(
            records, columns=["intensity", "term", "step", "change", "half_widths"]
        )
        return table.astype({"change": float, "half_widths": float})

    def save(self, path: StorePath, *, overwrite: bool = False) -> str:
        """Write a snapshot, and return its id.

        A store is extended only if its current snapshot is one that this fit was updated from.
        `overwrite` replaces any store's current model, and keeps its earlier snapshots.
        """
        current = None if overwrite else _current_snapshot(path)
        if current in self._saved_as:
            return current
        if current is not None and not any(current in saved for saved in self._ancestors):
            raise StoreError(
                f"The current snapshot of {path}, {current}, is not one that this fit was updated "
                "from. Load the store and update that, choose another path, or overwrite it."
            )
        record, arrays = self._parts()
        meta = {
            "model": self.name,
            "as_of": self.as_of,
            "panel": self.panel._options(),
            "last_update": self._last_update,
            "fit": record,
        }
        snapshot = store.Snapshot(meta, arrays, self.panel._tables())
        saved = store.write(path, snapshot, parent=current, overwrite=overwrite)
        self._saved_as.add(saved)
        if current is None:
            (locate(path) / CHECKPOINT).unlink(missing_ok=True)
        return saved

    def info(self) -> dict[str, Any]:
        """Settings, counts, diagnostics and standing `warnings`, ready for JSON."""
        summary = self.panel.summary()
        counts = ("as_of", "rows", "firms", "defaults", "other_exits")
        return {
            "model": self.name,
            **{key: summary.pop(key) for key in counts},
            "log_likelihood": self.log_likelihood,
            **summary,
            "horizon": self.model.horizon,
            "persistence": self.persistence,
            **self._details(),
            "warnings": self._warnings(),
            "seed": self.seed,
            "settings": self.model._record(),
            "recipe": self.panel._recipe(),
            "last_update": copy.deepcopy(self._last_update),
            "sources": self.panel.sources,
        }

    def summary(self, level: float = 0.9) -> Summary:
        """The data, the coefficients and any warnings, readable in a terminal or a notebook."""
        return summarize(self, check_level(level))

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> Any:
            if name in _ONE_FAMILY and not hasattr(type(self), name):
                family, reason = _ONE_FAMILY[name]
                raise AttributeError(f"Only {family} models have `{name}`. {reason}")
            return super().__getattribute__(name)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        return (
            "<{model} fit as of {as_of}: {rows:,} rows, {firms:,} firms, {defaults:,} defaults, "
            "{other_exits:,} other exits>"
        ).format(model=self.name, **self.panel.summary())

    def _can(self, capability: Capability) -> bool:
        return capability in self._capabilities

    def _sampler_report(self) -> SamplerReport | None:
        """None unless the fit was estimated by SMC."""
        return None

    def _recursive_fits(self, dates: Sequence[int]) -> Iterator["Fit"]:
        """The recursive estimates of these periods, each as a fit of the whole panel."""
        raise InputError(f"This {self.name} fit has no recursive estimates.")

    def _log_likelihood_by_date(self) -> Array:
        """Each origin's term in the default part of the log pseudo-likelihood."""
        raise InputError(f"{self.name} has no pseudo-likelihood. Only forward models have one.")

    def _mark_loaded(self, snapshot_id: str, meta: dict[str, Any]) -> None:
        self._saved_as.add(snapshot_id)
        self._last_update = meta["last_update"]

    def _require_estimated(self) -> None:
        if self._given:
            raise InputError(
                "Given coefficients have no intervals. Fit the model to the panel for those."
            )

    def _warnings(self) -> list[str]:
        """What is amiss with the estimate, for as long as this fit is in use."""
        return []

    def _warn(self) -> None:
        for message in self._warnings():
            warnings.warn(message, FwdintWarning, stacklevel=3)

    def _portfolios(
        self,
        horizons: list[int],
        holdings: HoldingsSource | None,
        loss: bool,
        dates: list[object],
        scenario: Source | None,
        frailty_shift: float,
    ) -> list[Portfolio]:
        steps = self._horizons(horizons)[-1]
        if loss and holdings is None:
            raise InputError("Losses need holdings with the columns firm, exposure and lgd.")
        if not dates:
            raise InputError("Give at least one date.")
        held = None if holdings is None else read_holdings(holdings, loss, self.panel)
        found = (CrossSection.find(self.panel, None, None, self._columns, date) for date in dates)
        distinct = {rows.period: rows for rows in found}
        sections = [distinct[period] for period in sorted(distinct)]
        return portfolios_of(
            [self._stressed(s, steps, scenario, frailty_shift) for s in sections], held
        )

    def _checked_pds(
        self, rows: CrossSection, horizons: list[int], paths: int, seed: int
    ) -> Iterator[tuple[str, Array]]:
        paths = whole_number("number of paths", paths, 2 * BATCHES)
        seed = whole_number("seed", seed, 0)
        for name, pds in self._conditional_pds(rows, horizons, paths, seed):
            rows.require_numbers(np.isfinite(pds).all(axis=(0, 1)))
            yield name, pds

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

    @property
    @abstractmethod
    def _likelihood_kind(self) -> str:
        """A label that fits share if their log likelihoods on one panel are comparable."""

    @abstractmethod
    def _carried_to(self, panel: Panel, dates: range) -> Iterator[Vintage]:
        """This fit's parameters on a later `panel`, to predict the periods in `dates`."""

    @abstractmethod
    def _coefficient_table(self) -> pd.DataFrame:
        """The columns of `intervals` up to `estimate`."""

    @abstractmethod
    def _term_structure(
        self, rows: CrossSection, steps: int, paths: int, seed: int
    ) -> TermStructure: ...

    @abstractmethod
    def _pd_interval(
        self, rows: CrossSection, horizons: list[int], estimate: Array, level: float, seed: int
    ) -> tuple[Array, Array]:
        """The bounds around `estimate`, all of shape (firms, horizons)."""

    @abstractmethod
    def _one_period(self) -> OnePeriod:
        """The distribution of the next period's defaults, at the estimate."""

    @abstractmethod
    def _refit(self, panel: Panel, rebuild: bool, report: Report) -> Self: ...

    @abstractmethod
    def _movement(self, before: Self) -> list[dict[str, Any]]:
        """Each term's largest move: `intensity`, `term`, `step`, `change`, `half_widths`."""

    @abstractmethod
    def _details(self) -> dict[str, Any]:
        """The family's own part of `info`."""

    @abstractmethod
    def _parts(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """What a snapshot needs beside the panel: JSON, and datasets."""


def _current_snapshot(path: StorePath) -> str | None:
    if not is_store(locate(path)):
        return None
    snapshots = store.history(path)
    return next(iter(snapshots["snapshot"][snapshots["current"].astype(bool)]), None)
