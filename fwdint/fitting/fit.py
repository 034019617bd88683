"""`Fit`, the base class of every fitted model, and two records that its subclasses return.

The public methods check their arguments and build the tables. The numbers come from the abstract
members, which each family of models (`fwdint.forward`, `fwdint.spot`) supplies.
"""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from fwdint import store
from fwdint.credit.attribution import LogHazards
from fwdint.credit.drift import drift_table
from fwdint.credit.explanation import explain_changes, explain_pds
from fwdint.credit.index import index_table
from fwdint.credit.inputs import calibration_means
from fwdint.credit.jumps import warn_of_jumps
from fwdint.credit.losses import expected_credit_loss
from fwdint.credit.predictor import one_year, positions
from fwdint.credit.ratings import rating_table
from fwdint.credit.spreads import spread_table
from fwdint.data import Changes, Panel
from fwdint.data.holdings import HoldingsSource, read_holdings
from fwdint.data.inputs import Sources
from fwdint.data.records import to_frame
from fwdint.data.scenarios import ScenarioInputs
from fwdint.data.table import Table
from fwdint.errors import FwdintWarning, InputError, StoreError, require_extra
from fwdint.fitting.arguments import (
    check_horizons,
    check_level,
    finite_number,
    listed,
    whole_number,
)
from fwdint.fitting.cluster import Scheduler, refuse_scheduler, using_cluster
from fwdint.fitting.cross_section import CrossSection
from fwdint.fitting.one_period import OnePeriod
from fwdint.fitting.portfolio import Portfolio, distribution_table, portfolios_of
from fwdint.fitting.progress import Report, progress_bar
from fwdint.fitting.settings import SharedSettings
from fwdint.fitting.shapes.results import shape_details, shape_table
from fwdint.fitting.shapes.staleness import ShapeCheck, check_shapes
from fwdint.fitting.summary import Summary, summarize
from fwdint.io.files import Source
from fwdint.risk.conditional import BATCHES
from fwdint.risk.term_structure import TermStructure
from fwdint.risk.uncertainty import Uncertainty
from fwdint.store.layout import CHECKPOINT, StorePath, is_store, locate
from fwdint.types import Array

# A fit without a period shock is advised to add one if its frailty halves within a period, and its
# counts are overdispersed at this level.
LOW_PERSISTENCE, LUMPY_P_VALUE = 0.5, 0.01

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

# The members that only one family has: that family, and what to use in the other.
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
    """The fit that predicts from `dates` in an out-of-sample test.

    Its parameters were known at the first of those periods, and its panel reaches the last.
    """

    fit: "Fit"
    dates: range


class Fit(ABC):
    """A model with its coefficients and the panel they came from. No method changes it.

    This is what `ForwardFit` and `SpotFit` share. Get one from a model's `fit` or `given`, or from
    `load`.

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
        # The ids of the snapshots that hold this fit, and those of each fit it was updated from.
        # The latter sets are shared, not copied, since those fits may be saved after the update.
        self._saved_as: set[str] = set()
        self._ancestors: tuple[set[str], ...] = ()
        # The rows as they were saved, and where this fit's depart from those of its saved parent.
        self._saved_rows: Table | None = None
        self._tail: store.Tail | None = None

    # --- The estimates ---

    @property
    def name(self) -> str:
        """The model's name, such as "pc-f"."""
        return self.model.name

    @property
    def as_of(self) -> str:
        """The last period whose events are known."""
        return self.panel.label(self.panel.as_of)

    @property
    @abstractmethod
    def log_likelihood(self) -> float:
        """The default part of the log (pseudo-)likelihood, at the estimate."""

    @property
    @abstractmethod
    def persistence(self) -> float | None:
        """The time frailty's AR(1) coefficient, or None without such a frailty."""

    @property
    def shock_sd(self) -> float | None:
        """The period shock's standard deviation in the log intensity, or None without one."""
        return None

    @abstractmethod
    def intervals(self, level: float = 0.9) -> pd.DataFrame:
        """The coefficients, with confidence intervals.

        Parameters
        ----------
        level
            The intervals' coverage, between 0 and 1.

        Returns
        -------
        DataFrame
            `intensity`, `term`, `step`, `estimate`, `lower`, `upper` and `method`.

        Raises
        ------
        InputError
            If the coefficients were given, not estimated.
        """

    @abstractmethod
    def parameter_intervals(self, level: float = 0.9) -> pd.DataFrame:
        """The parameters behind the terms, such as the frailty's persistence, with intervals.

        Parameters
        ----------
        level
            The intervals' coverage, between 0 and 1.

        Returns
        -------
        DataFrame
            As `intervals`, with `parameter` for `step`.

        Raises
        ------
        InputError
            If the fit has no intervals for such parameters.
        """

    @abstractmethod
    def frailty(self, *, test: bool = False, simulations: int = 999, seed: int = 0) -> pd.DataFrame:
        """The filtered time frailty: its distribution at each date, given the data known then.

        Parameters
        ----------
        test
            Instead, test whether the panel has a time frailty, by a parametric bootstrap of the
            one-period model's likelihood ratio. The fitted model need not have one. With a period
            shock, a second row tests against the shock alone.
        simulations, seed
            The bootstrap's number of samples, and their seed.

        Returns
        -------
        DataFrame
            `date`, `mean`, and the quantiles `q05`, `q50` and `q95`. With `test`: `test`,
            `statistic`, `p_value` and the hypothesis, `null`.

        Raises
        ------
        InputError
            If the model has no time frailty. With `test`, only if the panel has too few periods or
            defaults.
        EstimationError
            If the test cannot estimate the one-period model.
        """

    def shapes(self) -> pd.DataFrame:
        """Each firm covariate's shape, as it was learnt, beside the default frequency.

        A shape is linear between its rows, and constant beyond them.

        Returns
        -------
        DataFrame
            For each `covariate` and `value`: the `effect` on the log default intensity over the
            next year, which averages zero. Of the `rows` nearest to that value, `default_frequency`
            is the share that defaulted within a year, and `fitted_frequency` what all the shapes
            together expected. `transformed` is what the covariate's coefficients multiply.

        Raises
        ------
        InputError
            If the model was fitted without `shapes`.
        """
        return shape_table(self.panel._shapes, self.name)

    def state_space_model(self) -> tuple[Any, list[Array]]:
        """The time frailty as a state-space model of the `particles` library, and its data.

        It needs the `particles` extra.

        Returns
        -------
        model : particles.state_space_models.StateSpaceModel
            The frailty's dynamics and the defaults' distribution, at the estimate.
        data : list of arrays
            Observation t holds 1 for each row of the panel's date t that defaulted in the next
            period, and 0 for the others.

        Raises
        ------
        InputError
            If the model has no time frailty, or has a gamma frailty too.
        """
        require_extra("particles", "particles")
        from fwdint.fitting.state_space import state_space_model

        return state_space_model(self._one_period(), self.panel, self.name)

    # --- Predictions ---

    def predict(
        self,
        horizons: int | Iterable[int] | None = None,
        *,
        date: object = None,
        panel: Source | Panel | None = None,
        macro: Sources | None = None,
        level: float | None = None,
        clock: str | None = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        shift: Mapping[str, float] | None = None,
        interpolate: str | None = None,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        r"""Each firm's cumulative probabilities of default (PD), other exit and survival.

        With default intensity f and other-exit intensity h, and periods of :math:`\Delta t` years,

        .. math::

            \mathrm{PD}(K) = E \sum_{k=0}^{K-1} \left( 1 - e^{-f_k \Delta t} \right)
                \prod_{m<k} e^{-(f_m + h_m) \Delta t},

        which is Duan-Fulop (14). The mean is over the frailty and the common factors' paths, and
        in a spot model over the covariates' too, as in Duffie-Saita-Wang (1).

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
            Adds `pd_lower` and `pd_upper`, the PD's confidence interval. A model fitted by SMC adds
            `clock` and `caution` too, as in its `intervals`. Any shapes are taken as given, so the
            interval leaves out the error in learning them.
        clock
            That of such an interval: "events", the default, or "periods".
        scenario
            A file or DataFrame by `date`: the levels of macro series after the rows' date, and the
            amounts in `<covariate>_shift` and `frailty_shift` that are added from that date on.
            The probabilities are then conditional on it. A part that the model cannot follow gets
            a warning.
        frailty_shift
            Added to today's frailty, in the units of `frailty`. It fades as the frailty does.
        shift
            Amounts added to today's covariates, before winsorizing and shapes. In a spot model the
            targets stay, so the effect wears off.
        interpolate
            "hold" or "linear", for a scenario whose periods are longer than the model's.
        paths, seed
            The number of simulated paths of the common factors, and their seed.

        Returns
        -------
        DataFrame
            A row for each firm and horizon: `firm`, `date`, `horizon`, `pd`, `other_exit` and
            `survival`. The last three add up to 1.

        Raises
        ------
        InputError
            If a horizon is beyond the model's, the date has no rows, or the model has no use for
            the scenario or the shift. Also if `level` is asked of "dsw-free", the particles
            engine or given coefficients, whose PDs have no intervals.
        EstimationError
            If extreme covariates leave a firm's probabilities undefined.

        Examples
        --------
        >>> import fwdint, pandas as pd
        >>> firms = pd.DataFrame({"firm": ["A", "B"], "date": "2024-12", "dtd": [1.0, 3.0]})
        >>> panel = fwdint.read_panel(firms, frequency="monthly", require_events=False)
        >>> fit = fwdint.ForwardModel("dsw").given(panel, {"intercept": -2, "dtd": -1})
        >>> fit.predict([12, 36])[["firm", "horizon", "pd"]].round(3)
          firm  horizon     pd
        0    A       12  0.049
        1    A       36  0.139
        2    B       12  0.007
        3    B       36  0.020
        >>> fit.predict(12, shift={"dtd": -1})["pd"].round(3).tolist()
        [0.127, 0.018]
        """
        steps = self._horizons(horizons)
        paths, seed = _draws(paths, seed)
        level = None if level is None else check_level(level)
        if clock is not None and level is None:
            raise InputError("A clock is for intervals. Give a level too, or leave the clock out.")
        fit = self._on_clock(clock)
        rows = CrossSection.find(self.panel, panel, macro, self._columns, date)
        rows = self._stressed(rows, steps[-1], scenario, frailty_shift, shift, interpolate)
        index = np.array(steps) - 1
        structure = self._term_structure(rows, steps[-1], paths, seed)
        columns = {
            "pd": structure.default[:, index],
            "other_exit": structure.other[:, index],
            "survival": structure.survival[:, index],
        }
        if level is not None:
            bounds = fit._pd_interval(rows, steps, columns["pd"], level, seed)
            columns["pd_lower"], columns["pd_upper"] = bounds
        rows.require_numbers(np.isfinite(list(columns.values())).all(axis=(0, 2)))
        return rows.table(steps, columns).assign(**({} if level is None else fit._pd_notes()))

    def portfolio(
        self,
        horizon: int = 12,
        *,
        holdings: HoldingsSource | None = None,
        date: object = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        interpolate: str | None = None,
        estimation_error: bool = False,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The distribution of the number of defaults in a portfolio.

        Firms default independently given a path of the common factors. The distribution is the
        mean over simulated paths of that of their sum.

        Parameters
        ----------
        horizon
            In periods.
        holdings
            A file or DataFrame with a `firm` column, or a list of firms. By default, all firms
            with a row on the date. A firm that is named twice counts once.
        date, scenario, frailty_shift, interpolate, paths, seed
            As in `predict`.
        estimation_error
            Mix `probability` over the error of the estimates, as the PDs' intervals measure it.
            The other columns stay at the estimates, and `probability_at_estimates` is added.

        Returns
        -------
        DataFrame
            `defaults`, its `probability`, and `probability_independent` for the same PDs without
            correlation. A spot model with a time frailty adds `probability_common_start`, where
            each firm's frailty moves independently from today's value, and
            `probability_independent_frailty`, where firms share no frailty at all. The last row
            includes all larger counts, whose probability is below 1e-12.

        Raises
        ------
        InputError
            If a holding has no row on the date.

        Examples
        --------
        >>> import fwdint, pandas as pd
        >>> firms = pd.DataFrame({"firm": ["A", "B"], "date": "2024-12", "dtd": [1.0, 3.0]})
        >>> panel = fwdint.read_panel(firms, frequency="monthly", require_events=False)
        >>> fit = fwdint.ForwardModel("dsw").given(panel, {"intercept": -2, "dtd": -1})
        >>> fit.portfolio(12)[["defaults", "probability"]].round(3)
           defaults  probability
        0         0        0.945
        1         1        0.055
        2         2        0.000
        """
        (held,) = self._portfolios(
            [horizon], holdings, False, [date], scenario, frailty_shift, interpolate
        )
        pds = self._checked_pds(held.rows, [horizon], paths, seed)
        errors = self._checked_uncertainty(estimation_error, held.rows, horizon, paths, seed)
        return distribution_table("defaults", 1, held.distributions(pds, 1, errors)[1])

    def loss_distribution(
        self,
        horizon: int = 12,
        *,
        holdings: Source,
        unit: float | None = None,
        date: object = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        interpolate: str | None = None,
        estimation_error: bool = False,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The distribution of a portfolio's loss from defaults.

        Parameters
        ----------
        horizon
            In periods.
        holdings
            A file or DataFrame of loans: `firm`, `exposure` and `lgd`, the share lost at default.
        unit
            Losses are multiples of this. An obligor's loss that lies between two multiples falls on
            either, with the chances that keep its mean. By default the unit is the losses' common
            divisor, or else a round number that is small beside them.
        date, scenario, frailty_shift, interpolate, paths, seed
            As in `predict`.
        estimation_error
            As in `portfolio`.

        Returns
        -------
        DataFrame
            As `portfolio`, with `loss` for `defaults`.

        Raises
        ------
        InputError
            If a loan is invalid or has no row on the date, or the unit is too small.

        Examples
        --------
        >>> import fwdint, pandas as pd
        >>> firms = pd.DataFrame({"firm": ["A", "B"], "date": "2024-12", "dtd": [1.0, 3.0]})
        >>> panel = fwdint.read_panel(firms, frequency="monthly", require_events=False)
        >>> fit = fwdint.ForwardModel("dsw").given(panel, {"intercept": -2, "dtd": -1})
        >>> loans = pd.DataFrame({"firm": ["A", "B"], "exposure": [100, 200], "lgd": 0.5})
        >>> table = fit.loss_distribution(12, holdings=loans)
        >>> table["loss"].tolist(), table["probability"].round(3).tolist()
        ([0.0, 50.0, 100.0, 150.0], [0.945, 0.048, 0.006, 0.0])
        """
        (held,) = self._portfolios(
            [horizon], holdings, True, [date], scenario, frailty_shift, interpolate
        )
        pds = self._checked_pds(held.rows, [horizon], paths, seed)
        errors = self._checked_uncertainty(estimation_error, held.rows, horizon, paths, seed)
        return distribution_table("loss", *held.distributions(pds, unit, errors))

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
        interpolate: str | None = None,
        estimation_error: bool = False,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        r"""Risk measures of a portfolio's default count or loss.

        At level a, the quantile q is the least count or loss L with :math:`P(L > q) \le 1 - a`.
        The expected shortfall is the mean of the worst 1 - a of outcomes:

        .. math:: q + \frac{E \max(L - q, 0)}{1 - a}.

        Parameters
        ----------
        horizon, holdings, unit
            As in `portfolio` or, with `loss`, in `loss_distribution`.
        levels
            The probabilities of the quantiles and the expected shortfalls.
        loss
            Measure the loss, not the number of defaults.
        date
            A date or a list. Each date has the holdings with a row on it, and today's coefficients.
        scenario, frailty_shift, interpolate, paths, seed
            As in `predict`.
        estimation_error
            As in `portfolio`.

        Returns
        -------
        DataFrame
            A row for each `date`, `measure` ("mean", "sd", "quantile", "expected_shortfall") and
            `level`. It has a `value` and its Monte Carlo standard `error` for each distribution of
            `portfolio`, with the same suffixes, and the number of `firms`. Once the horizon has
            passed, `realized` is what happened, and `censored` counts the firms censored before it.

        Raises
        ------
        InputError
            If a holding has a row on none of the dates, or a `unit` is given without `loss`.

        Examples
        --------
        >>> import fwdint, pandas as pd
        >>> firms = pd.DataFrame({"firm": ["A", "B"], "date": "2024-12", "dtd": [1.0, 3.0]})
        >>> panel = fwdint.read_panel(firms, frequency="monthly", require_events=False)
        >>> fit = fwdint.ForwardModel("dsw").given(panel, {"intercept": -2, "dtd": -1})
        >>> fit.portfolio_risk(12, levels=0.99)[["measure", "value"]].round(2)
                      measure  value
        0                mean   0.06
        1                  sd   0.23
        2            quantile   1.00
        3  expected_shortfall   1.03
        """
        chosen = sorted({check_level(level) for level in listed(levels)})
        if unit is not None and not loss:
            raise InputError("A unit is for losses. Ask for the loss, or leave the unit out.")
        portfolios = self._portfolios(
            [horizon], holdings, loss, listed(date), scenario, frailty_shift, interpolate
        )
        tables = []
        for held in portfolios:
            pds = self._checked_pds(held.rows, [horizon], paths, seed)
            errors = self._checked_uncertainty(estimation_error, held.rows, horizon, paths, seed)
            tables.append(held.risk_table(pds, unit if loss else 1, horizon, chosen, errors))
        return pd.concat(tables, ignore_index=True)

    def default_correlation(
        self,
        firms: HoldingsSource,
        horizons: int | Iterable[int] | None = None,
        *,
        date: object = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        interpolate: str | None = None,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        r"""The correlation of the default indicators of each pair of firms.

        With PDs :math:`p_i` and :math:`p_j`, and the chance :math:`p_{ij}` that both default, it is

        .. math:: \frac{p_{ij} - p_i p_j}{\sqrt{p_i (1 - p_i) \, p_j (1 - p_j)}}.

        Parameters
        ----------
        firms
            A list of firms, or holdings as in `portfolio`.
        horizons, date, scenario, frailty_shift, interpolate, paths, seed
            As in `predict`.

        Returns
        -------
        DataFrame
            A row for each `firm`, `other_firm` and `horizon`: the `correlation`, its Monte Carlo
            standard `error`, the firms' `pd` and `other_pd`, and `joint_pd`, the chance that both
            default.

        Raises
        ------
        InputError
            If there are fewer than two different firms, or one has no row on the date.

        Examples
        --------
        A common frailty makes defaults correlated:

        >>> import fwdint, pandas as pd
        >>> firms = pd.DataFrame({"firm": ["A", "B"], "date": "2024-12", "dtd": [1.0, 3.0]})
        >>> panel = fwdint.read_panel(firms, frequency="monthly", require_events=False)
        >>> curves = {"intercept": -2, "dtd": -1, "frailty": 0.3}
        >>> fit = fwdint.ForwardModel("dsw-f").given(panel, curves, persistence=0.9)
        >>> fit.default_correlation(["A", "B"], 36)["correlation"].round(2).tolist()
        [0.03]
        """
        steps = self._horizons(horizons)
        (held,) = self._portfolios(
            steps, firms, False, [date], scenario, frailty_shift, interpolate
        )
        if len(held.rows.firms) < 2:
            raise InputError("A correlation needs at least two different firms. Name another.")
        _, pds = next(self._checked_pds(held.rows, steps, paths, seed))
        return held.correlation_table(pds, steps)

    # --- What a credit team publishes ---

    def explain(
        self,
        horizon: int | None = None,
        *,
        since: "Fit | None" = None,
        by_covariate: bool = False,
        date: object = None,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Parts that add up to each firm's PD, or to its change since an earlier fit.

        They are Aumann-Shapley values: the PD's gradient in the log intensities, integrated along a
        straight line, times each term's change. So they do not depend on the covariates' order.

        Parameters
        ----------
        horizon
            In periods. By default a year.
        since
            An earlier fit, such as `load(store, snapshot)`, whose PDs are those of its last date.
        by_covariate
            With `since`, give each covariate and series in place of "inputs" and "macro".
        date, paths, seed
            As in `predict`.

        Returns
        -------
        DataFrame
            `firm`, `date`, `horizon`, `part`, `contribution` and the firm's `pd`. The parts are
            "baseline", the PD at the calibration sample's means, each covariate, and any "frailty".
            With `since` they are "inputs", "macro", "frailty" and "re-estimation", or else one part
            "entered" or "left", and the columns `pd_before` and `since` follow.

        Raises
        ------
        InputError
            If the horizon is beyond either model's, or this fit cannot score the earlier rows.

        Examples
        --------
        >>> import fwdint
        >>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
        >>> fit = fwdint.ForwardModel("dsw-free", horizon=3).fit(panel)
        >>> parts = fit.explain(3)
        >>> parts["part"].unique().tolist()
        ['baseline', 'x1', 'x2', 'rate']
        >>> by_firm = parts.groupby("firm")
        >>> bool((by_firm["contribution"].sum() - by_firm["pd"].first()).abs().max() < 1e-9)
        True
        """
        steps, draws = self._horizon_or_year(horizon), _draws(paths, seed)
        if since is None:
            return explain_pds(self, steps, date, *draws)
        return explain_changes(self, since, steps, date, by_covariate, *draws)

    def drift(self, *, date: object = None) -> pd.DataFrame:
        r"""One date's covariates against the sample on which the model was calibrated.

        Parameters
        ----------
        date
            By default, the last with rows.

        Returns
        -------
        DataFrame
            A row for each `variable`. `psi` is the population stability index over the sample's
            deciles, :math:`\sum (a - b) \ln(a / b)` for the two shares a and b in each bin. A
            series has one value a date, and so NaN. Then come the date's `clipped_share`,
            `filled_share`, `outside_share` of the sample's range and `median`, the
            `calibration_median`, the median's `percentile` in the sample, a `status` in words, the
            `date`, and the sample's last, `sample_until`.

        Raises
        ------
        InputError
            If the date has no rows, or the sample has no other date.
        """
        return drift_table(self, date)

    def ecl(
        self,
        loans: Source,
        *,
        scenarios: Source | None = None,
        interpolate: str | None = None,
        horizon: int | None = None,
        stage_ratio: float | None = None,
        stage_floor: float = 0.0,
        date: object = None,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        r"""Each loan's expected credit loss (ECL), over 12 months and over its life.

        .. math::

            \mathrm{ECL} = \sum_s w_s \sum_k \left( \mathrm{PD}_s(k) - \mathrm{PD}_s(k - 1) \right)
                \, \mathrm{lgd} \, E_k \, (1 + \mathrm{rate})^{-k \Delta t},

        over scenarios s with weights w, and periods k of :math:`\Delta t` years with exposures E.
        A loan in stage 3 loses its exposure times its lgd.

        Parameters
        ----------
        loans
            A file or DataFrame: `loan`, `firm`, `exposure`, `lgd`, `rate` (effective, a year) and
            `periods` left to run. It may have `stage`, `origination`, and `amortization`: "bullet",
            "linear" or "annuity".
        scenarios
            A scenario as in `predict`, with the further columns `scenario` and `weight`.
        horizon
            The periods for which the model's PDs are used, by default as many as it has. Beyond
            them a firm keeps its average rates of exit over their last year, with a warning.
        stage_ratio, stage_floor
            Move a loan from stage 1 to 2 if its firm's one-year PD is at least `stage_ratio` times
            that on the date of `origination`, and above `stage_floor`.
        interpolate, date, paths, seed
            As in `predict`.

        Returns
        -------
        DataFrame
            `loan`, `firm`, `stage`, `ecl_12m`, `ecl_lifetime`, and `ecl`, which is the former in
            stage 1 and else the latter. Then `date`, `extrapolated_periods`, any `pd_now` and
            `pd_origination`, each scenario's ECL as `scenario_<name>`, and a `note`. A performing
            loan whose firm has no PD has NaN, with a warning.

        Raises
        ------
        InputError
            If a loan or a scenario is invalid, or the weights do not add up to 1.

        Examples
        --------
        >>> import fwdint, pandas as pd
        >>> firms = pd.DataFrame({"firm": ["A", "B"], "date": "2024-12", "dtd": [1.0, 3.0]})
        >>> panel = fwdint.read_panel(firms, frequency="monthly", require_events=False)
        >>> fit = fwdint.ForwardModel("dsw").given(panel, {"intercept": -2, "dtd": -1})
        >>> loan = dict(loan="L1", firm="A", exposure=1000, lgd=0.5, rate=0.0, periods=36)
        >>> fit.ecl(pd.DataFrame([loan]))[["stage", "ecl_12m", "ecl_lifetime", "ecl"]].round(1)
           stage  ecl_12m  ecl_lifetime   ecl
        0      1     24.3          69.4  24.3
        """
        paths, seed = _draws(paths, seed)
        return expected_credit_loss(
            self,
            loans,
            scenarios=scenarios,
            interpolate=interpolate,
            horizon=None if horizon is None else self._horizon_or_year(horizon),
            stage_ratio=None if stage_ratio is None else finite_number("stage ratio", stage_ratio),
            stage_floor=finite_number("stage floor", stage_floor),
            date=date,
            paths=paths,
            seed=seed,
        )

    def ratings(
        self,
        scale: Source,
        table: str = "grades",
        *,
        horizon: int | None = None,
        date: object = None,
        start: object = None,
        since: "Fit | None" = None,
        correlation: float = 0.12,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Each firm's grade on a scale of PDs, the migration between grades, or tests of them.

        Parameters
        ----------
        scale
            A file or DataFrame of each `grade` and its `upper` bound on the PD. The last is 1.
        table
            "grades", "migration" or "tests".
        horizon
            That of the scale's PDs, in periods. By default a year.
        start
            The date on which migration begins, and whose PDs are tested. By default it is one
            horizon before `date`, or the last date of `since`.
        since
            An earlier fit, which gives the grades at the start. By default this one does.
        correlation
            The asset correlation of the correlated binomial test.
        date, paths, seed
            As in `predict`.

        Returns
        -------
        DataFrame
            Grades have `firm`, `date`, `pd`, `grade` and `horizon`. Migration has `grade`,
            `to_grade` (or "default", "other_exit" or "unrated"), `firms` and `share`. Tests have
            `test`, `grade`, `statistic`, `p_value`, `to_grade`, `firms`, `defaults`, `pd` and
            `critical_defaults`, the least count rejected at 1%. Both end with `start` and `date`.

        Raises
        ------
        InputError
            If the scale is invalid, the horizon is beyond the model's, or a date has no rows.

        Notes
        -----
        Take K grades, migration counts N(i, j), and the grades' shares R(i) at the end.

        - The upper bandwidth is the sum over j > i of (j - i) N(i, j), over the sum over i of
          max(K - i, i - 1) times that row's sum over j > i. The lower one is the same for j < i.
        - Stability is (b - a) / sqrt((a (1 - a) + b (1 - b) + 2 a b) / N(i)), for a cell's
          frequency a among the N(i) firms that began in grade i, and its neighbour's b towards the
          diagonal.
        - Concentration is CV = sqrt(K sum (R(i) - 1/K)^2), and Herfindahl's index
          1 + ln((CV^2 + 1) / K) / ln K.

        These follow section 2.5 of the ECB's instructions for reporting validation results
        (February 2019). The correlated binomial test follows the Basel Committee's working paper
        14.

        Examples
        --------
        >>> import fwdint, pandas as pd
        >>> firms = pd.DataFrame({"firm": ["A", "B"], "date": "2024-12", "dtd": [1.0, 3.0]})
        >>> panel = fwdint.read_panel(firms, frequency="monthly", require_events=False)
        >>> fit = fwdint.ForwardModel("dsw").given(panel, {"intercept": -2, "dtd": -1})
        >>> scale = pd.DataFrame({"grade": ["low", "middle", "high"], "upper": [0.01, 0.1, 1]})
        >>> fit.ratings(scale)["grade"].tolist()
        ['middle', 'low']
        """
        paths, seed = _draws(paths, seed)
        return rating_table(
            self,
            scale,
            table,
            horizon=self._horizon_or_year(horizon),
            date=date,
            start=start,
            since=since,
            correlation=finite_number("asset correlation", correlation),
            paths=paths,
            seed=seed,
        )

    def spreads(
        self,
        years: float | Iterable[float] | None = None,
        *,
        recovery: float = 0.4,
        rate: float = 0.0,
        payments: int = 4,
        date: object = None,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Each firm's actuarial spreads, which have no premium for risk or liquidity.

        At that spread the expected discounted premiums, with accrual at an exit, equal
        (1 - recovery) times the discounted probability of default.

        Parameters
        ----------
        years
            The maturities. By default 1, 3 and 5, as far as the model's horizon.
        recovery, rate
            The share recovered at default, and the yearly discount rate, compounded continuously.
        payments
            The premiums a year: 1, 2, 4, 12, or 0 for a continuous one.
        date, paths, seed
            As in `predict`.

        Returns
        -------
        DataFrame
            `firm`, `date`, `years`, and `spread_bp` in basis points a year.

        Raises
        ------
        InputError
            If a maturity is beyond the model's horizon, or is not a whole number of months.

        Examples
        --------
        At a constant intensity, the spread is that intensity times the loss:

        >>> import fwdint, pandas as pd
        >>> firms = pd.DataFrame({"firm": ["A", "B"], "date": "2024-12", "dtd": [1.0, 3.0]})
        >>> panel = fwdint.read_panel(firms, frequency="monthly", require_events=False)
        >>> fit = fwdint.ForwardModel("dsw").given(panel, {"intercept": -2, "dtd": -1})
        >>> fit.spreads(3, recovery=0.4)["spread_bp"].round().tolist()
        [299.0, 40.0]
        """
        paths, seed = _draws(paths, seed)
        return spread_table(
            self,
            None if years is None else [finite_number("maturity", one) for one in listed(years)],
            recovery=finite_number("recovery", recovery),
            rate=finite_number("rate", rate),
            payments=whole_number("number of payments a year", payments, 0),
            date=date,
            paths=paths,
            seed=seed,
        )

    def index(
        self,
        horizon: int | None = None,
        *,
        weights: str | None = None,
        weights_file: Source | None = None,
        by_group: bool = False,
        estimates: str = "current",
        start: object = None,
        paths: int = 512,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The mean, median and 95% quantile of all firms' PDs on each date.

        Parameters
        ----------
        horizon
            In periods. By default a year.
        weights, weights_file
            A column to weight the firms by. It is the panel's, or that of a file or DataFrame with
            `firm` and perhaps `date`, in which a weight holds until the firm's next.
        by_group
            Give an index for each of the panel's groups.
        estimates
            "current" scores every date with today's coefficients. "recursive" uses those of each
            date, which an SMC fit has, from its calibration date on.
        start
            The first date, by default the panel's.
        paths, seed
            As in `predict`. There are fewer paths by default, since every date is predicted.

        Returns
        -------
        DataFrame
            `date`, `mean`, `median`, `q95`, the number of `firms`, any `group`, the `horizon`, and
            the `estimates` that were used.

        Raises
        ------
        InputError
            If a weight is negative, or the fit has no such column, groups or estimates.
        """
        paths, seed = _draws(paths, seed)
        return index_table(
            self,
            horizon=self._horizon_or_year(horizon),
            weights=weights,
            weights_file=weights_file,
            by_group=by_group,
            estimates=estimates,
            start=start,
            paths=paths,
            seed=seed,
        )

    # --- Updating and saving ---

    def update(
        self,
        source: Source | Panel | None = None,
        *,
        events: Sources | None = None,
        defaults: Sources | None = None,
        other_exits: Sources | None = None,
        macro: Sources | None = None,
        until: object = None,
        remove: Source | None = None,
        rebuild: bool = False,
        recalibrate: bool = False,
        exact: bool = False,
        scheduler: Scheduler = None,
        progress: bool = False,
    ) -> Self:
        """A new fit that has taken in new and revised data.

        Parameters
        ----------
        source, events, defaults, other_exits, macro, until, remove
            The data, as in `Panel.merge`.
        rebuild
            Fit the merged panel again from its start, with the same settings and scaling. That
            renews the recursive estimates after old data was revised.
        recalibrate
            Learn the shapes, bounds, medians and scales anew, as of the merged panel's date, and
            fit it again from its start.
        exact
            Weight every particle of an SMC model by the exact likelihood. By default a few dozen
            are audited, and all are weighted only if that could move a coefficient by 0.05
            half-widths of its 90% interval. Other fits are always exact.
        scheduler
            A Dask scheduler's address or a `Client`, on which an SMC model evaluates its
            likelihood. Other fits refuse one.
        progress
            Show a progress bar on standard error.

        Returns
        -------
        Fit
            Its `changes` say what the data changed, and `movement` how far the estimates moved.
            It warns with `FwdintWarning` if its shapes have gone stale.

        Raises
        ------
        InputError
            If there is nothing to do, or the data cannot be merged.
        EstimationError
            If the model cannot be estimated on the merged panel. This fit stays usable.

        Examples
        --------
        >>> import fwdint
        >>> world = fwdint.simulate(400, 36, frailty=0, default_rate=0.1)
        >>> old = fwdint.SpotModel("spot").fit(world.panel().until("2002-11"))
        >>> new = old.update(world.frame)
        >>> old.as_of, new.as_of
        ('2002-11', '2002-12')
        >>> new.movement().columns.tolist()
        ['intensity', 'term', 'step', 'change', 'half_widths']
        """
        if not self._can("sampler"):
            refuse_scheduler(scheduler, self.name)
        if all(
            given is None for given in (source, events, defaults, other_exits, macro, remove)
        ) and not (rebuild or recalibrate or exact):
            raise InputError("An update needs rows, events, macro series or rows to remove.")
        panel, changes = self.panel.merge(
            source,
            events=events,
            defaults=defaults,
            other_exits=other_exits,
            macro=macro,
            until=until,
            remove=remove,
        )
        if changes:
            warn_of_jumps(self.panel, panel, self._columns)
        if changes or rebuild or recalibrate or (exact and self._audited):
            if recalibrate:
                cluster = {"scheduler": scheduler} if self._can("sampler") else {}
                fit = self._recalibrated(panel, panel.as_of, progress=progress, **cluster)
            else:
                refit = self._refit_exactly if exact else self._refit
                with using_cluster(scheduler), progress_bar(progress) as report:
                    fit = refit(panel, rebuild, report)
            fit._ancestors = (*self._ancestors, self._saved_as)
            fit._last_update = {"changes": changes.to_dict(), "movement": fit._movement(self)}
            if (saved := self._saved_rows) is not None:
                start = saved.shared_start(fit.panel._raw.rows)
                replaced = to_frame(saved.take(np.arange(start, len(saved))))
                fit._tail = store.Tail(start, replaced) if start else None
        else:
            fit = copy.copy(self)
            fit._last_update = {"changes": changes.to_dict(), "movement": []}
        fit.changes = changes
        for message in fit._shape_warnings():
            warnings.warn(message, FwdintWarning, stacklevel=2)
        return fit

    def movement(self) -> pd.DataFrame:
        """Each term's largest move in the last update.

        Returns
        -------
        DataFrame
            `intensity`, `term`, `step`, the `change`, and its size in `half_widths` of the 90%
            interval before the update. An update that changed nothing has no rows.
        """
        records = self._last_update["movement"] if self._last_update else []
        table = pd.DataFrame(
            records, columns=["intensity", "term", "step", "change", "half_widths"]
        )
        return table.astype({"change": float, "half_widths": float})

    def save(self, path: StorePath, *, overwrite: bool = False) -> str:
        """Write the fit to a store, as a new snapshot.

        Parameters
        ----------
        path
            The store's folder. An existing store is extended only if its current snapshot is one
            that this fit was updated from.
        overwrite
            Replace any store's current model, and keep its earlier snapshots.

        Returns
        -------
        str
            The snapshot's id. If the current snapshot already holds this fit, and `overwrite` is
            not set, nothing is written.

        Raises
        ------
        StoreError
            If the store holds an unrelated fit, or cannot be written.

        Examples
        --------
        >>> import fwdint, tempfile
        >>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
        >>> fit = fwdint.SpotModel("spot").fit(panel)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     snapshot = fit.save(f"{folder}/model.zarr")
        ...     fwdint.history(f"{folder}/model.zarr")["snapshot"].tolist() == [snapshot]
        True
        """
        current = None if overwrite else _current_snapshot(path)
        if current in self._saved_as:
            return current
        if current is not None and not any(current in saved for saved in self._ancestors):
            raise StoreError(
                f"The current snapshot of {path}, {current}, is not one that this fit was updated "
                "from. Load the store and update that, choose another path, or overwrite it."
            )
        record, arrays = self._snapshot_parts()
        meta = {
            "model": self.name,
            "as_of": self.as_of,
            "panel": self.panel._options(),
            "last_update": self._last_update,
            "fit": record,
        }
        snapshot = store.Snapshot(meta, arrays, self.panel._tables())
        tails = {"rows": self._tail} if self._tail and current in self._ancestors[-1] else None
        saved = store.write(path, snapshot, parent=current, overwrite=overwrite, tails=tails)
        self._saved_as.add(saved)
        self._saved_rows = self.panel._raw.rows
        if current is None:
            (locate(path) / CHECKPOINT).unlink(missing_ok=True)
        return saved

    # --- Descriptions ---

    def info(self) -> dict[str, Any]:
        """The settings, counts, diagnostics and `warnings`.

        Returns
        -------
        dict
            A new one, ready for JSON.
        """
        summary = self._counts()
        counts = ("as_of", "rows", "firms", "defaults", "other_exits")
        return {
            "model": self.name,
            **{key: summary.pop(key) for key in counts},
            "log_likelihood": self.log_likelihood,
            **summary,
            "horizon": self.model.horizon,
            "persistence": self.persistence,
            "shock_sd": self.shock_sd,
            "shapes": shape_details(self.panel._shapes, self._shape_check),
            **self._details(),
            "warnings": [*self._warnings(), *self._shape_warnings()],
            "seed": self.seed,
            "settings": self.model._record(),
            "recipe": self.panel._recipe(),
            "last_update": copy.deepcopy(self._last_update),
            "sources": self.panel.sources,
        }

    def summary(self, level: float = 0.9) -> Summary:
        """The data, the coefficients and any warnings, readable in a terminal or a notebook.

        Parameters
        ----------
        level
            The intervals' coverage, between 0 and 1.

        Returns
        -------
        Summary
            It prints as text, and a notebook shows it as HTML.

        Raises
        ------
        InputError
            If the level is not between 0 and 1.
        """
        return summarize(self, check_level(level))

    def __repr__(self) -> str:
        return (
            "<{model} fit as of {as_of}: {rows:,} rows, {firms:,} firms, {defaults:,} defaults, "
            "{other_exits:,} other exits>"
        ).format(model=self.name, **self._counts())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> Any:
            """For a member that only the other family has, say what to use instead."""
            if name in _ONE_FAMILY and not hasattr(type(self), name):
                family, reason = _ONE_FAMILY[name]
                raise AttributeError(f"Only {family} models have `{name}`. {reason}")
            return super().__getattribute__(name)

    # --- What a family must supply, beside the abstract members above ---

    @property
    @abstractmethod
    def _longest_horizon(self) -> int:
        """The furthest that the fit can predict, in periods."""

    @property
    @abstractmethod
    def _columns(self) -> tuple[str, ...]:
        """The columns that a firm's row needs in order to be scored."""

    @property
    @abstractmethod
    def _likelihood_kind(self) -> str:
        """A label that fits share if their log likelihoods on one panel are comparable."""

    @abstractmethod
    def _coefficient_table(self) -> pd.DataFrame:
        """The coefficients without intervals: `intensity`, `term`, `step` and `estimate`."""

    @abstractmethod
    def _term_structure(
        self, rows: CrossSection, steps: int, paths: int, seed: int
    ) -> TermStructure:
        """The rows' cumulative probabilities, each of shape (firms, steps).

        They are averaged over `paths` simulated paths of the common factors, under `rows.stress`.
        """

    @abstractmethod
    def _log_hazards(self, rows: CrossSection, steps: int, paths: int, seed: int) -> LogHazards:
        """The log hazards behind `_term_structure`, as terms about `_calibration_means`."""

    @abstractmethod
    def _pd_interval(
        self, rows: CrossSection, horizons: list[int], estimate: Array, level: float, seed: int
    ) -> tuple[Array, Array]:
        """The lower and upper confidence bounds of the PDs in `estimate`, all (firms, horizons)."""

    @abstractmethod
    def _conditional_pds(
        self, rows: CrossSection, horizons: list[int], paths: int, seed: int
    ) -> Iterator[tuple[str, Array]]:
        """PDs given each path of the common factors, of shape (horizons, paths, firms).

        The model's come first, then those of any variants. Each has its name.
        """

    @abstractmethod
    def _one_period(self) -> OnePeriod:
        """The distribution of the next period's defaults, at the estimate."""

    @abstractmethod
    def _require_frailty(self) -> None:
        """Raise an InputError if the model has no time frailty."""

    @abstractmethod
    def _scenario_series(self) -> tuple[str, ...]:
        """The series whose future moves the PDs. An InputError says why, if there are none."""

    @abstractmethod
    def _refit(self, panel: Panel, rebuild: bool, report: Report) -> Self:
        """The same model on an updated `panel`, starting from this estimate unless `rebuild`."""

    @abstractmethod
    def _movement(self, before: Self) -> list[dict[str, Any]]:
        """The rows of `movement`: each term's largest change since the fit `before`."""

    @abstractmethod
    def _vintages_for(self, panel: Panel, dates: range) -> Iterator[Vintage]:
        """This fit's parameters on a later `panel`, to predict the periods in `dates`."""

    @abstractmethod
    def _details(self) -> dict[str, Any]:
        """The entries of `info` that depend on the family."""

    @abstractmethod
    def _snapshot_parts(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """What a snapshot holds beside the panel: a record for JSON, and datasets by name."""

    # --- What a family may override ---

    @property
    def _usual_horizons(self) -> list[int]:
        """The horizons to predict when the user names none."""
        return check_horizons(None, self._longest_horizon)

    @property
    def _audited(self) -> bool:
        """Whether the last update audited the particles in place of weighting them all."""
        return False

    def _refit_exactly(self, panel: Panel, rebuild: bool, report: Report) -> Self:
        """`_refit`, with no audit in place of exact weights."""
        return self._refit(panel, rebuild, report)

    def _uses_future(self, part: Literal["covariates", "frailty"]) -> bool:
        """Whether the values that this part takes after today enter the PDs."""
        return True

    @property
    def _calibration(self) -> int:
        """The period before which the fit learnt its bounds, shapes and scales."""
        panel = self.panel
        if panel._shapes.until is not None:
            return panel._shapes.until - panel._records.first
        return panel.as_of if panel._calibration is None else panel._calibration

    @property
    def _recursive_dates(self) -> range:
        """The periods that `_recursive_fits` can be asked for."""
        return range(0)

    def _warnings(self) -> list[str]:
        """What is wrong with the estimate. `info` and `summary` repeat these messages."""
        return []

    def _on_clock(self, clock: str | None) -> Self:
        """The same fit, with intervals and tests on this clock. None keeps the clock it has."""
        if clock is not None:
            raise InputError(
                f"This {self.name} fit has no self-normalized intervals, and so no clock. Leave "
                "the clock out."
            )
        return self

    def _pd_notes(self) -> dict[str, str]:
        """The columns that follow a PD's bounds, each with one value for all rows."""
        return {}

    def _uncertainty(self, rows: CrossSection, horizon: int, paths: int, seed: int) -> Uncertainty:
        """How the error of the estimates moves the rows' PDs, for `paths` draws of that error."""
        raise InputError(
            f"This {self.name} fit has no intervals, so the error of its coefficients is unknown. "
            "Leave out --estimation-error (estimation_error in Python)."
        )

    def _sampler_report(self) -> SamplerReport | None:
        """How to read the sampler's diagnostics, or None unless the fit was estimated by SMC."""
        return None

    def _recursive_fits(self, dates: Sequence[int]) -> Iterator["Fit"]:
        """The recursive estimates of these periods, each as a fit of the whole panel."""
        raise InputError(f"This {self.name} fit has no recursive estimates.")

    def _log_likelihood_by_date(self) -> Array:
        """Each origin's term in the default part of the log pseudo-likelihood."""
        raise InputError(f"{self.name} has no pseudo-likelihood. Only forward models have one.")

    # --- Shared helpers ---

    def _counts(self) -> dict[str, Any]:
        """The panel's summary, with only the exits that the likelihood sees."""
        reach = 1 if self.model._entry.family == "spot" else self.model.horizon
        return self.panel.summary() | self.panel._exits_within(reach)

    def _can(self, capability: Capability) -> bool:
        """Whether this fit has a feature that only some fits have."""
        return capability in self._capabilities

    def _require_estimated(self) -> None:
        """Raise an InputError if the coefficients were given."""
        if self._given:
            raise InputError(
                "Given coefficients have no intervals. Fit the model to the panel for those."
            )

    @cached_property
    def _shock_advice(self) -> list[str]:
        """A warning, if the frailty seems to be doing the work of a period shock."""
        persistence = self.persistence
        if self.model.shock or self._given or persistence is None:
            return []
        if persistence > LOW_PERSISTENCE:
            return []
        ratio, p_value = self._one_period().short_run_dispersion(self.panel.period)
        if not p_value < LUMPY_P_VALUE:
            return []
        return [
            f"The frailty's persistence is only {persistence:.2f}, and the default counts of "
            f"neighbouring periods differ with {ratio:.1f} times the variance that chance gives. "
            "The frailty then follows single periods, and forecasts little. Try a period shock, "
            "with --shock (shock=True in Python)."
        ]

    @cached_property
    def _shape_check(self) -> ShapeCheck | None:
        """How the shapes have done since they were learnt, or None without shapes."""
        return check_shapes(self.panel)

    def _shape_warnings(self) -> list[str]:
        """A warning, if the shapes have gone stale."""
        check = self._shape_check
        return [check.describe()] if check and check.stale else []

    def _recalibrated(self, panel: Panel, period: int, **options: Any) -> Self:
        """A new fit of the model to `panel`, with all that is frozen learnt as of `period`."""
        if self._given:
            raise InputError(
                "Given coefficients cannot be recalibrated. Fit the model to the panel instead."
            )
        panel = panel._recalibrated(period)
        return self.model._fit_calibrated(panel, panel.label(period), seed=self.seed, **options)

    def _warn(self) -> None:
        """Issue the messages of `_warnings`."""
        for message in self._warnings():
            warnings.warn(message, FwdintWarning, stacklevel=3)

    def _mark_loaded(self, snapshot_id: str, meta: dict[str, Any]) -> None:
        """Record the snapshot that this fit was read from, so that its updates can follow it."""
        self._saved_as.add(snapshot_id)
        self._saved_rows = self.panel._raw.rows
        self._last_update = meta["last_update"]

    def _horizons(self, horizons: int | Iterable[int] | None) -> list[int]:
        """The horizons asked for or the usual ones, checked and sorted."""
        chosen = self._usual_horizons if horizons is None else horizons
        return check_horizons(chosen, self._longest_horizon)

    def _horizon_or_year(self, horizon: int | None) -> int:
        """One horizon, checked. By default, a year."""
        return one_year(self) if horizon is None else self._horizons([horizon])[0]

    @cached_property
    def _calibration_means(self) -> dict[str, float]:
        """The mean of each of `_columns` in the calibration sample."""
        return calibration_means(self.panel, self._calibration, self._columns)

    def _cross_section(
        self, date: object = None, panel: Panel | None = None, firms: Iterable[str] | None = None
    ) -> CrossSection:
        """A date's rows in the fitted panel or another: all of them, or those of some firms."""
        rows = CrossSection.find(self.panel, panel, None, self._columns, date)
        if firms is None:
            return rows
        chosen = positions(rows.firms, np.array(list(set(firms)), dtype=object)) >= 0
        return replace(rows, rows=np.r_[rows.rows][chosen])

    def _stressed(
        self,
        rows: CrossSection,
        steps: int,
        scenario: Source | None,
        frailty_shift: float,
        shift: Mapping[str, float] | None = None,
        interpolate: str | None = None,
    ) -> CrossSection:
        """The rows with a scenario and shifts. What would have no effect is refused."""
        series: tuple[str, ...] = ()
        no_series = no_frailty = ""
        try:
            series = () if scenario is None else self._scenario_series()
        except InputError as error:
            no_series = str(error)
        try:
            self._require_frailty()
        except InputError as error:
            no_frailty = str(error)
        later = self._uses_future("covariates"), self._uses_future("frailty")
        inputs = ScenarioInputs(self.name, self._columns, series, no_series, no_frailty, *later)
        return rows.stressed(inputs, steps, scenario, frailty_shift, shift, interpolate)

    def _portfolios(
        self,
        horizons: list[int],
        holdings: HoldingsSource | None,
        loss: bool,
        dates: list[object],
        scenario: Source | None,
        frailty_shift: float,
        interpolate: str | None = None,
    ) -> list[Portfolio]:
        """The holdings on each distinct date, in order of time, under the user's stress."""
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
            [
                self._stressed(s, steps, scenario, frailty_shift, None, interpolate)
                for s in sections
            ],
            held,
        )

    def _checked_uncertainty(
        self, wanted: bool, rows: CrossSection, horizon: int, paths: int, seed: int
    ) -> Uncertainty | None:
        """`_uncertainty` with its arguments checked, or None unless it is `wanted`."""
        if not wanted:
            return None
        paths = whole_number("number of paths", paths, 2 * BATCHES)
        uncertainty = self._uncertainty(rows, horizon, paths, whole_number("seed", seed, 0))
        rows.require_numbers(np.isfinite(uncertainty.log_hazards).all(axis=0))
        return uncertainty

    def _checked_pds(
        self, rows: CrossSection, horizons: list[int], paths: int, seed: int
    ) -> Iterator[tuple[str, Array]]:
        """`_conditional_pds`, with its arguments checked and its results known to be finite."""
        paths = whole_number("number of paths", paths, 2 * BATCHES)
        seed = whole_number("seed", seed, 0)
        for name, pds in self._conditional_pds(rows, horizons, paths, seed):
            rows.require_numbers(np.isfinite(pds).all(axis=(0, 1)))
            yield name, pds


def _draws(paths: object, seed: object) -> tuple[int, int]:
    """The number of simulated paths and their seed, checked."""
    return whole_number("number of paths", paths, 2), whole_number("seed", seed, 0)


def _current_snapshot(path: StorePath) -> str | None:
    """The id of a store's current snapshot, or None if there is none."""
    if not is_store(locate(path)):
        return None
    snapshots = store.history(path)
    return next(iter(snapshots["snapshot"][snapshots["current"].astype(bool)]), None)
