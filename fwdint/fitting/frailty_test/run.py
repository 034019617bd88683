"""The test of a time frailty: its hypotheses, the panel's statistic and the bootstrap.

Without a frailty its loading is on a bound and its persistence is not identified, so the likelihood
ratio has no standard distribution. Each bootstrap sample draws new defaults for the panel's rows
under the null hypothesis, and estimates the coefficients and the frailty again.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fwdint.errors import EstimationError, InputError
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.fit import Fit
from fwdint.fitting.frailty_test.rows import DefaultRows, RowExpansion
from fwdint.fitting.frailty_test.search import PeriodLikelihood, search, without_frailty
from fwdint.kernels.threads import one_blas_thread
from fwdint.types import Array

# With fewer, the likelihood ratio says nothing, and bootstrap samples may have no default at all.
FEWEST_PERIODS, FEWEST_DEFAULTS = 4, 10
# The most expansions on the way to the panel's maximum, and a gain that ends the search.
_ROUNDS, _NO_GAIN = 30, 0.005


class _Maximum(NamedTuple):
    """The maximum of the panel's exact likelihood under one hypothesis."""

    log_likelihood: float
    coefficients: Array
    path: Array  # (periods,), the posterior mean of the latent term
    loading: float


def frailty_test(fit: Fit, simulations: int, seed: int) -> pd.DataFrame:
    """The table of `Fit.frailty` with `test`: one row, and a second for a model with a shock."""
    simulations = whole_number("number of simulations", simulations, 19, 1_000_000)
    seed, model = whole_number("seed", seed, 0), fit._one_period()
    periods, defaults = len(np.unique(fit.panel.period[model.rows])), int(model.defaulted.sum())
    if periods < FEWEST_PERIODS or defaults < FEWEST_DEFAULTS:
        raise InputError(
            f"The test of a frailty needs {FEWEST_PERIODS} periods with known events and "
            f"{FEWEST_DEFAULTS} defaults in the period after a row. As of {fit.as_of} there are "
            f"{periods} and {defaults}. Use a longer panel."
        )
    covariates = tuple(fit.model.covariates or ())
    with one_blas_thread():
        rows = DefaultRows.of(model, fit.panel, covariates)
        return likelihood_ratio_tests(rows, covariates, fit.model.shock, simulations, seed)


def likelihood_ratio_tests(
    rows: DefaultRows, covariates: tuple[str, ...], shock: bool, simulations: int, seed: int
) -> pd.DataFrame:
    """The test against no common term and, with `shock`, that against a period shock alone."""
    best = rows.estimate(covariates)
    plain = _Maximum(best.value, best.coefficients, np.zeros(rows.periods), 0.0)
    alternative = _maximize(rows, plain, persistent=True)
    tests = [("frailty", "no common term", plain, False)]
    if shock:
        tests.append(("persistence", "a period shock alone", _maximize(rows, plain, False), True))
    records = []
    for name, hypothesis, null, shocked in tests:
        statistic = max(2 * (alternative.log_likelihood - null.log_likelihood), 0.0)
        simulated = _bootstrap(rows, null, shocked, simulations, seed)
        p_value = (1 + np.count_nonzero(simulated >= statistic)) / (1 + simulations)
        records.append((name, statistic, p_value, hypothesis))
    return pd.DataFrame(records, columns=["test", "statistic", "p_value", "null"])


def _maximize(rows: DefaultRows, best: _Maximum, persistent: bool) -> _Maximum:
    """The maximum with a frailty, from that without. Each round expands around the last one."""
    for _ in range(_ROUNDS):
        expansion = RowExpansion(rows, best.coefficients, best.path)
        likelihood = expansion.likelihood(rows.events, best.path)
        found = search(likelihood, without_frailty(likelihood), persistent)
        # Far from its centre, the expansion may overshoot in a covariate with heavy tails.
        for length in 0.5 ** np.arange(6):
            coefficients = best.coefficients + length * expansion.basis @ found.change
            value = _checked(rows.marginal(coefficients, found))
            if value > best.log_likelihood - _NO_GAIN:
                break
        gain = value - best.log_likelihood
        if gain > 0:
            best = _Maximum(value, coefficients, found.path, found.loading)
        if gain < _NO_GAIN:
            return best
    raise EstimationError(
        "The search for the likeliest frailty did not converge. Winsorize extreme covariates."
    )


def _bootstrap(
    rows: DefaultRows, null: _Maximum, shocked: bool, simulations: int, seed: int
) -> Array:
    """Simulated statistics under the null hypothesis, which has a period shock if `shocked`."""
    expansion, statistics = RowExpansion(rows, null.coefficients, null.path), np.empty(simulations)
    random = np.random.default_rng([seed, shocked])
    for sample in range(simulations):
        path = null.loading * random.standard_normal(rows.periods)
        likelihood = expansion.likelihood(expansion.draw_defaults(path, random), path)
        statistics[sample] = reduced_statistic(likelihood, shocked)
    return statistics


def reduced_statistic(likelihood: PeriodLikelihood, shocked: bool) -> float:
    """Twice the log likelihood that a frailty adds to no common term, or to a period shock."""
    plain = without_frailty(likelihood)
    null = _checked(plain.bound)
    if shocked:
        null = max(null, _checked(likelihood.marginal(search(likelihood, plain, False))))
    return 2 * max(_checked(likelihood.marginal(search(likelihood, plain, True))) - null, 0.0)


def _checked(log_likelihood: float) -> float:
    if not np.isfinite(log_likelihood):
        raise EstimationError(
            "A likelihood in the test of a frailty is not a number. Winsorize extreme covariates."
        )
    return log_likelihood
