"""Monthly panels with known truth.

In the month after date t, firm i has the yearly intensities

    default:     f = Z(i) exp(a + b . x(i, t) + g rate(t) + loading F(t) + s e(t))
    other exit:  h = exp(a' + b' . x(i, t))

It defaults with probability 1 - exp(-f / 12), and otherwise leaves with 1 - exp(-h / 12). The
frailty F is an AR(1) with unit innovations, `rate` is an AR(1), and both start from their
stationary distributions. The period shock e is standard normal and independent over time. Z is the
gamma multiplier of the firm's industry, with mean one.
"""

import math
from dataclasses import asdict, dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.data.panel import Panel
from fwdint.data.reading import read_panel
from fwdint.errors import InputError
from fwdint.io.codes import DEFAULT, OTHER
from fwdint.io.dates.calendar import Calendar

_MONTH = 1 / 12  # in years
_FIRST_MONTH = 2000 * 12  # the ordinal of 2000-01
# Monthly AR(1) parameters of the macro series, and of a covariate about its firm's mean.
_RATE = {"mean": 4.0, "persistence": 0.95, "sd": 0.3}
_COVARIATE_PERSISTENCE = 0.95
# The standard deviation across firms of b' . x, whatever the number of covariates.
_OTHER_SPREAD = 0.3
# Values are rounded before they drive the intensities, so a short CSV holds them exactly.
_DECIMALS = 4
# Bounds firms * periods * (covariates + 10 working arrays): 16 GB in double precision.
_MOST_VALUES = 2_000_000_000


@dataclass(frozen=True, eq=False)
class Truth:
    """What generated a simulated panel.

    Attributes
    ----------
    default
        Coefficients of the log default intensity per year, by term: `intercept`, the covariates and
        `rate`.
    other
        Those of other exits. It is empty if there are none.
    frailty
        The frailty's loading.
    persistence
        Its AR(1) coefficient.
    frailty_path
        Its value at each date.
    macro
        `mean`, `persistence` and `sd` in rate' = mean + persistence (rate - mean) + sd N(0, 1).
    industry_effects
        Each industry's multiplier of the default intensity.
    industry_variance
        The variance with which those were drawn.
    constant_covariates
        Whether each firm's covariates stay fixed.
    shock_sd
        The period shock's size s.
    shock_path
        The standard normal shock e at each date.
    """

    default: dict[str, float]
    other: dict[str, float]
    frailty: float
    persistence: float
    frailty_path: NDArray[np.float64]
    macro: dict[str, float]
    industry_variance: float
    industry_effects: dict[str, float]
    constant_covariates: bool
    shock_sd: float = 0.0
    shock_path: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON.

        Returns
        -------
        dict
            By name, with the paths as lists.
        """
        paths = {"frailty_path": self.frailty_path.tolist(), "shock_path": self.shock_path.tolist()}
        return asdict(self) | paths

    def forward_curves(self) -> dict[str, dict[str, float]]:
        """The flat forward curves of the model that conditions on both the frailty and `rate`.

        Returns
        -------
        dict
            For "default" and "other", each term's coefficient, which is the same at every horizon.

        Raises
        ------
        InputError
            Unless covariates are constant and industries alike, since the curves are then unknown.
        """
        if not self.constant_covariates or self.industry_variance > 0:
            raise InputError(
                "The forward curves are known exactly only if firms do not change and industries "
                "do not differ. Simulate with constant_covariates=True and industry_variance=0."
            )
        factors = {
            "frailty": self.frailty,
            "frailty_change": self.frailty,
            "rate_change": self.default["rate"],
        }
        return {"default": {**self.default, **factors}, "other": dict(self.other)}


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated panel, and what generated it.

    Attributes
    ----------
    frame : DataFrame
        The rows as a user would supply them: `firm`, `date`, `event`, covariates and `rate`.
    truth : Truth
        The parameters and the latent paths.
    """

    frame: pd.DataFrame
    truth: Truth

    def panel(self) -> Panel:
        """The frame, as `read_panel` reads it.

        Returns
        -------
        Panel
            Grouped by industry if there are any.
        """
        group = "industry" if "industry" in self.frame.columns else None
        return read_panel(self.frame, group=group, frequency="monthly")


def simulate(
    firms: int = 2000,
    periods: int = 120,
    *,
    covariates: int = 2,
    seed: int = 0,
    constant_covariates: bool = False,
    frailty: float = 0.15,
    persistence: float = 0.9,
    shock_sd: float = 0.0,
    macro_effect: float = -0.15,
    industries: int = 0,
    industry_variance: float = 0.0,
    default_rate: float = 0.011,
    other_exit_rate: float = 0.073,
    default_spread: float = 1.0,
) -> Simulation:
    r"""Simulate a monthly panel that starts in 2000-01.

    In the month after date t, firm i has the yearly default intensity

    .. math:: Z_i \exp(a + b \cdot x_{it} + g \, \mathrm{rate}_t + \eta F_t + s e_t),

    with its industry's gamma multiplier Z, an AR(1) series `rate`, an AR(1) frailty F with unit
    innovations and the loading :math:`\eta`, and a standard normal period shock e. Other exits
    depend on x alone.

    Parameters
    ----------
    firms, periods
        The firms ever seen, and the dates. Firms enter at the pace that replaces those that leave.
    covariates
        The number of firm covariates x1, x2, ..., each with mean 0 and variance 1. Half of the
        variance lies between firms, and half in an AR(1) about the firm's mean.
    constant_covariates
        Hold each firm's covariates fixed, so that `Truth.forward_curves` is known.
    frailty, persistence
        The frailty's loading (0 for none) and AR(1) coefficient.
    shock_sd
        The period shock's standard deviation s in the log default intensity (0 for none).
    macro_effect
        The coefficient g of `rate` in the log default intensity.
    industries, industry_variance
        The number of industries (0 for no such column), and the variance of their multipliers.
    default_spread : float
        The standard deviation of b . x across new firms. The next month's accuracy ratio is about
        0.5 at 1, and 0.8 at 2.
    default_rate, other_exit_rate
        Expected exits per firm-year at risk. The intercepts are set to give these along the
        simulated paths, so they vary with the seed.
    seed
        The same seed and arguments give the same panel.

    Returns
    -------
    Simulation
        Its `frame`, its `panel` and the `truth` behind them.

    Raises
    ------
    InputError
        If an argument is out of range, or the panel would be too large for memory.

    Examples
    --------
    >>> import fwdint
    >>> world = fwdint.simulate(firms=200, periods=24, seed=1)
    >>> world.frame.columns.tolist()
    ['firm', 'date', 'event', 'x1', 'x2', 'rate']
    >>> world.truth.default["x1"]
    -0.82
    """
    _check_count("firms", firms, 1)
    _check_count("periods", periods, 2, 2400)
    _check_count("covariates", covariates, 0, 1000)
    _check_count("seed", seed, 0)
    _check_count("industries", industries, 0, firms)
    _check_number("frailty", frailty, 0, 5)
    _check_number("persistence", persistence, -0.999, 0.999)
    _check_number("shock_sd", shock_sd, 0, 2)
    _check_number("macro_effect", macro_effect, -5, 5)
    _check_number("industry_variance", industry_variance, 0, 10)
    _check_number("default_rate", default_rate, 1e-6, 2)
    _check_number("other_exit_rate", other_exit_rate, 0, 2)
    _check_number("default_spread", default_spread, 0, 3)
    if industry_variance > 0 and industries == 0:
        raise InputError("industry_variance needs industries. Give their number too.")
    if int(firms) * int(periods) * (int(covariates) + 10) > _MOST_VALUES:
        raise InputError(
            f"{firms:,} firms over {periods:,} periods are too many to simulate in memory. "
            "Ask for fewer firms, periods or covariates."
        )

    # Separate streams keep the factor paths the same when only the number of firms changes.
    factor_rng, firm_rng, industry_rng, exit_rng, shock_rng = np.random.default_rng(seed).spawn(5)
    frailty_path = _ar1(factor_rng, periods, persistence)
    shock_path = shock_rng.standard_normal(periods)
    rate = _RATE["mean"] + _RATE["sd"] * _ar1(factor_rng, periods, _RATE["persistence"])
    rate = rate.round(_DECIMALS)
    x = _covariate_paths(firm_rng, periods, firms, covariates, constant_covariates)
    industry = industry_rng.permutation(firms) % max(industries, 1)
    multipliers = np.ones(max(industries, 1))
    if industry_variance > 0:
        multipliers = industry_rng.gamma(1 / industry_variance, industry_variance, industries)

    default_slopes = _slopes(covariates, default_spread, np.resize([-1.0, 1.0], covariates))
    other_slopes = _slopes(covariates, _OTHER_SPREAD, np.ones(covariates))
    entry = _entry_dates(firms, periods, default_rate + other_exit_rate)
    entered = np.arange(periods)[:, None] >= entry
    common = macro_effect * rate + frailty * frailty_path + shock_sd * shock_path
    default_risk = entered * multipliers[industry] * np.exp(x @ default_slopes + common[:, None])
    other_risk = np.where(entered, np.exp(x @ other_slopes), 0.0)
    default_scale, other_scale = _calibrate(
        default_risk[:-1], other_risk[:-1], entered[:-1], default_rate, other_exit_rate
    )

    event = np.zeros((periods, firms), dtype=np.int8)
    event[exit_rng.exponential(size=event.shape) < other_scale * other_risk * _MONTH] = OTHER
    event[exit_rng.exponential(size=event.shape) < default_scale * default_risk * _MONTH] = DEFAULT
    leaves = event > 0
    period, firm = np.nonzero(entered & (np.cumsum(leaves, axis=0) - leaves == 0))

    names = [f"x{position + 1}" for position in range(covariates)]
    industry_names = _numbered("I", industries)
    calendar = Calendar("monthly")
    dates = np.array([calendar.label(_FIRST_MONTH + t) for t in range(periods)], dtype=object)
    columns: dict[str, Any] = {
        "firm": _numbered("F", firms)[firm],
        "date": dates[period],
        "event": pd.arrays.IntegerArray(event[period, firm], period == periods - 1),
        **dict(zip(names, x[period, firm].T, strict=True)),
        "rate": rate[period],
    }
    if industries:
        columns["industry"] = industry_names[industry[firm]]

    def terms(scale: float, slopes: NDArray[np.float64], on_rate: float) -> dict[str, float]:
        named = dict(zip(names, slopes.tolist(), strict=True))
        return {"intercept": math.log(scale), **named, "rate": float(on_rate)}

    truth = Truth(
        default=terms(default_scale, default_slopes, macro_effect),
        other=terms(other_scale, other_slopes, 0.0) if other_exit_rate > 0 else {},
        frailty=float(frailty),
        persistence=float(persistence),
        frailty_path=frailty_path,
        macro=dict(_RATE),
        industry_variance=float(industry_variance),
        industry_effects=dict(zip(industry_names, multipliers[:industries].tolist(), strict=True)),
        constant_covariates=bool(constant_covariates) or covariates == 0,
        shock_sd=float(shock_sd),
        shock_path=shock_path,
    )
    return Simulation(pd.DataFrame(columns), truth)


def _ar1(rng: np.random.Generator, periods: int, persistence: float) -> NDArray[np.float64]:
    """A stationary AR(1) path with standard normal innovations."""
    path = rng.standard_normal(periods)
    path[0] /= math.sqrt(1 - persistence**2)
    for t in range(1, periods):
        path[t] += persistence * path[t - 1]
    return path


def _covariate_paths(
    rng: np.random.Generator, periods: int, firms: int, covariates: int, constant: bool
) -> NDArray[np.float64]:
    """Covariates as (periods, firms, covariates)."""
    mean, deviation = math.sqrt(0.5) * rng.standard_normal((2, firms, covariates))
    if constant:
        return np.broadcast_to((mean + deviation).round(_DECIMALS), (periods, firms, covariates))
    paths = np.empty((periods, firms, covariates))
    shock = math.sqrt(0.5 * (1 - _COVARIATE_PERSISTENCE**2))
    for t in range(periods):
        paths[t] = (mean + deviation).round(_DECIMALS)
        deviation = _COVARIATE_PERSISTENCE * deviation + shock * rng.standard_normal(mean.shape)
    return paths


def _slopes(covariates: int, spread: float, signs: NDArray[np.float64]) -> NDArray[np.float64]:
    """Coefficients that fall as 1 / sqrt(position) and have the norm `spread`, to two decimals."""
    sizes = 1 / np.sqrt(np.arange(1, covariates + 1))
    return np.asarray(spread * signs * sizes / (np.linalg.norm(sizes) or 1.0)).round(2)


def _entry_dates(firms: int, periods: int, exit_rate: float) -> NDArray[np.int64]:
    """Each firm's first period, at the pace that replaces those that leave.

    The schedule is fixed in advance, so that entry tells nothing of the frailty.
    """
    opening = max(1, round(firms / (1 + exit_rate * _MONTH * (periods - 1))))
    late = 1 + np.arange(firms - opening) * (periods - 1) // max(firms - opening, 1)
    return np.concatenate([np.zeros(opening, np.int64), late])


def _calibrate(
    default_risk: NDArray[np.float64],
    other_risk: NDArray[np.float64],
    entered: NDArray[np.bool_],
    default_rate: float,
    other_exit_rate: float,
) -> tuple[float, float]:
    """The multiples of the two risks that give the wanted exits per year at risk.

    Risky firms leave first, so the rates are not proportional to the multiples: iterate.
    """
    default_scale = default_rate / default_risk[entered].mean()
    other_scale = other_exit_rate / other_risk[entered].mean()
    for _ in range(50):
        default = -np.expm1(-default_scale * _MONTH * default_risk)
        other = -np.expm1(-other_scale * _MONTH * other_risk) * (1 - default)
        alive = entered.astype(np.float64)
        alive[1:] *= np.cumprod(1 - default - other, axis=0)[:-1]
        years = alive.sum() * _MONTH
        default_ratio = default_rate * years / (alive * default).sum()
        other_ratio = other_exit_rate * years / (alive * other).sum() if other_exit_rate else 1.0
        default_scale, other_scale = default_scale * default_ratio, other_scale * other_ratio
        if max(abs(default_ratio - 1), abs(other_ratio - 1)) < 0.005:
            break
    return float(default_scale), float(other_scale)


def _numbered(prefix: str, count: int) -> NDArray[np.object_]:
    width = len(str(count))
    return np.array([f"{prefix}{number + 1:0{width}d}" for number in range(count)], dtype=object)


def _check_count(name: str, value: object, least: int, most: float = math.inf) -> None:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}.")


def _check_number(name: str, value: object, least: float, most: float) -> None:
    if not (isinstance(value, Real) and least <= float(value) <= most):
        raise InputError(f"{name} must be a number from {least} to {most}, not {value!r}.")
