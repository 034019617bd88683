"""One intensity's likelihood as of each date: the sequence of targets that SMC follows."""

from functools import cached_property, partial

import numpy as np

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.fitting import cluster
from fwdint.fitting.regression import has_two_values
from fwdint.forward.dynamics import MacroDynamics, estimate_dynamics
from fwdint.forward.likelihood.exact import CommonNumbers, Likelihood
from fwdint.forward.likelihood.factors import Factors
from fwdint.forward.likelihood.risk_sets import RiskSets, build_risk_sets, revised_origins
from fwdint.forward.likelihood.separation import find_separation
from fwdint.forward.prior import ParameterSpace
from fwdint.forward.settings import ForwardSettings
from fwdint.forward.terms import Scaling, Terms
from fwdint.kernels.lanes import WIDTH
from fwdint.text import quoted, warn
from fwdint.types import Array, Mask

# The events that the last step needs before the data, and not the prior, shapes the curves.
FEWEST_EVENTS = 10
# A covariate is named in advice if a value is this many standard deviations from its mean.
EXTREME_SCORE = 30
# Particles in one task on a cluster. Whole blocks of lanes keep even the rounding as it is here.
TASK = WIDTH


class LikelihoodsByDate:
    """One intensity's exact likelihood as of each date, from what was known then."""

    def __init__(
        self,
        panel: Panel,
        intensity: str,
        terms: Terms,
        scaling: Scaling,
        settings: ForwardSettings,
        seed: int,
        dynamics: MacroDynamics | None = None,
    ) -> None:
        """Given `dynamics` are used at every date, in place of that date's estimate."""
        self.panel, self.intensity, self.scaling = panel, intensity, scaling
        self.settings, self.seed, horizon = settings, seed, settings.horizon
        self.parameters = ParameterSpace(terms, horizon)
        self.risk = build_risk_sets(panel, intensity, terms, scaling, horizon)
        self.series = _series(panel, terms)
        if terms.macro:
            _require_series(self.series, terms.macro, panel)
        moving = terms.frailty_change + len(terms.macro)
        origins = panel.as_of if terms.has_factors else 0
        self._numbers = CommonNumbers.draw(
            origins, horizon, moving, settings.filter_particles, settings.draws, seed
        )
        self._dynamics, self._cluster = dynamics, cluster.current()
        if self._cluster is not None:
            self._shared = self.risk.without_rows(), self._numbers
            self.risk = self.risk.on_cluster(self._cluster)

    def dynamics(self, date: int) -> MacroDynamics | None:
        """The VAR(1) of the conditioned series as of `date`, or None without such series."""
        macro = self.parameters.terms.macro
        if not macro:
            return None
        return self._dynamics or estimate_dynamics(self.series[: date + 1], macro)

    def likelihood(self, date: int) -> Likelihood:
        """The exact likelihood as of the period `date`."""
        dynamics = self.dynamics(date)
        terms, horizon = self.parameters.terms, self.parameters.horizon
        factors = Factors.build(terms, self.scaling, self.series[: date + 1], dynamics, horizon)
        is_remote = self._cluster is not None and terms.has_factors
        remote = partial(self._evaluate_remotely, date, factors) if is_remote else None
        return Likelihood(self.risk.as_of(date), factors, self._numbers.as_of(date), remote)

    def _evaluate_remotely(self, date: int, factors: Factors, *arguments: Array) -> Array:
        """`Likelihood.from_sums`, by the cluster's workers, each taking a few particles."""
        assert self._cluster is not None
        parts = (slice(start, start + TASK) for start in range(0, len(arguments[0]), TASK))
        items = [(date, factors, [values[part] for values in arguments]) for part in parts]
        return np.concatenate(self._cluster.map(_evaluate, self._shared, items))

    def revisions(self, earlier: Panel) -> Mask | None:
        """Which origins of the `earlier` panel have other rows or events now, as of its date.

        It is None if the likelihood as of that date is as it was, with its conditioned series too.
        """
        terms, date = self.parameters.terms, earlier.as_of
        revised = revised_origins(
            earlier, self.panel, self.intensity, terms, self.parameters.horizon
        )
        same = np.array_equal(self.series[: date + 1], _series(earlier, terms), equal_nan=True)
        return None if same and not revised.any() else revised

    @cached_property
    def separation(self) -> list[str]:
        """A sentence for each covariate that separates the events as of the last date."""
        terms, horizon = self.parameters.terms, self.parameters.horizon
        return find_separation(self.panel, self.intensity, terms, horizon)

    def warn_of_separation(self) -> None:
        """Give those sentences as warnings, so that nobody waits for a long run to learn of it."""
        for problem in self.separation:
            warn(f"In the {self.intensity} intensity, {problem}")

    def advice(self) -> str:
        """What to try when the sampler is in trouble, naming the likeliest cause."""
        if self.separation:
            return f"The likely cause is that {self.separation[0]}"
        sizes = np.abs(self.risk.covariates).max(axis=(0, 2), initial=0)
        names = self.parameters.terms.covariates
        extreme = {n: size for n, size in zip(names, sizes, strict=True) if size > EXTREME_SCORE}
        rare = [name for name in extreme if has_two_values(self.panel._columns((name,)))]
        advice = []
        if outlying := [f"{n!r} ({size:.0f})" for n, size in extreme.items() if n not in rare]:
            advice.append(
                "These covariates have values many standard deviations from their mean: "
                f"{', '.join(outlying)}. Bound them, for example with --winsorize 0.01 "
                "(winsorize= in read_panel)."
            )
        if rare:
            advice.append(
                f"These covariates have two values, one of them in very few rows: {quoted(rare)}. "
                "Leave them out, or merge a rare level with another."
            )
        usual = "Try fewer covariates, flat curves, a shorter horizon or a simpler model."
        return " ".join(advice) or usual

    def first_date(self) -> int:
        """The first date with enough history and events for every step, or else the last date."""
        terms, horizon = self.parameters.terms, self.parameters.horizon
        last_step = np.cumsum(self.risk.event_counts[:, -1])
        enough = int(np.searchsorted(last_step, max(FEWEST_EVENTS, terms.first_factor)))
        date = max(enough + horizon, 4 * horizon // 3 + 1)
        if terms.macro:
            known = np.asarray(np.isfinite(self.series).all(axis=1))
            pairs = np.cumsum(known[1:] & known[:-1])
            date = max(date, 1 + int(np.searchsorted(pairs, 6 * len(terms.macro) + 6)))
        return min(date, self.panel.as_of)


def _series(panel: Panel, terms: Terms) -> Array:
    """The conditioned series up to the as-of date, as (dates, series), with NaN where unknown."""
    series = np.full((panel.as_of + 1, len(terms.macro)), np.nan)
    known = panel.series(terms.macro)[: panel.as_of + 1]
    series[: len(known)] = known
    return series


def _require_series(series: Array, names: tuple[str, ...], panel: Panel) -> None:
    """Refuse a conditioned series that is missing on a date with rows.

    An origin's likelihood needs the series' expected changes, which start from its values.
    """
    origins = np.unique(panel.period[panel.period < panel.as_of])
    if len(gaps := np.argwhere(np.isnan(series[origins]))):
        origin, column = gaps[0]
        raise InputError(
            f"The series {names[column]!r} has no value on {panel.label(origins[origin])}, a date "
            "with rows, and the model conditions on it. Supply it, or leave out that date's rows."
        )


def _evaluate(
    shared: tuple[RiskSets, CommonNumbers], item: tuple[int, Factors, list[Array]]
) -> Array:
    """One task on a cluster's worker: the log likelihoods of a few particles."""
    (risk, numbers), (date, factors, arguments) = shared, item
    with np.errstate(all="ignore"):  # The sampler counts what is not a number.
        return Likelihood(risk.as_of(date), factors, numbers.as_of(date)).from_sums(*arguments)
