"""Rescaled time against closed forms, quadrature and simulated truth."""

from itertools import islice

import numpy as np
import pytest
from scipy import stats

from fwdint.fitting.one_period import GammaFrailty, OnePeriod
from fwdint.frailty.distribution import TimeFrailty
from fwdint.validation.dispersion.clock import rescale
from fwdint.validation.dispersion.exposure import PeriodExposure, RowKeys
from fwdint.validation.dispersion.latent import fitting_grid, posterior_draws
from fwdint.validation.dispersion.lifetimes import Lifetimes, find_lifetimes, simulate_counts
from fwdint.validation.dispersion.statistics import industry_test

# Two periods of two industries. One firm leaves for another reason, at 0.5.
PERIOD = np.array([0, 0, 0, 0, 1, 1, 1])
INDUSTRY = np.array([0, 0, 1, 1, 0, 1, 1])
FIRM = np.array([0, 1, 2, 3, 0, 3, 4])
HAZARD = np.array([0.4, 1.0, 2.0, 0.6, 0.5, 0.3, 1.5])
TIME = np.array([1.0, 0.25, 0.5, 1.0, 1.0, 0.8, 0.1])
DEFAULTED = np.array([0, 1, 0, 0, 0, 1, 1], bool)
MOMENTS = [0.25, 1.1, 1.8, 2.0]  # the three defaults, and the end
SHOCKED = [TimeFrailty(0.4, 0.6, 1.25, 0.5), TimeFrailty(0.4, 1.0, 0.0, 0.6)]


def small(frailty=None, gamma=None, time=TIME, hazard=HAZARD):
    model = OnePeriod(np.arange(7), hazard, DEFAULTED, time, frailty, gamma)
    return model, RowKeys(PERIOD, FIRM, INDUSTRY)


def masses(moment):
    return HAZARD * np.clip(moment - PERIOD, 0, TIME)


def quadrature(frailty):
    """Each row's frailty factor at Gauss-Hermite nodes, as (nodes, rows), and the weights."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    loadings = (
        frailty.loading * np.array([[1, 0], [frailty.persistence, 1]]) * [frailty.start_sd, 1]
    )
    sizes, axes = np.linalg.eigh(loadings @ loadings.T + frailty.shock_sd**2 * np.eye(2))
    terms = np.column_stack([np.repeat(nodes, 80), np.tile(nodes, 80)]) @ (axes * sizes**0.5).T
    return np.exp(terms[:, PERIOD]), np.outer(weights, weights).ravel()


def test_without_frailty_the_clock_is_the_integrated_hazard():
    clock = rescale(*small(), False, np.random.default_rng(0))
    np.testing.assert_allclose([*clock.defaults, clock.length], [masses(m).sum() for m in MOMENTS])
    np.testing.assert_allclose(clock.expected, np.bincount(INDUSTRY, masses(2)))
    assert (clock.observed.tolist(), clock.counts(1).tolist()) == ([1, 2], [0, 1, 1])


def test_a_certain_default_adds_one_exponential_gap_and_spoils_no_other():
    hazard, rng = np.where(np.arange(7) == 1, 1e60, HAZARD), np.random.default_rng(0)
    clocks = [rescale(*small(time=None, hazard=hazard), False, rng) for _ in range(300)]
    assert stats.kstest([clock.defaults[0] for clock in clocks], "expon").pvalue > 1e-4
    assert clocks[0].period_ends[0] - clocks[0].defaults[0] == pytest.approx(3.0)


@pytest.mark.parametrize(
    "frailty",
    [
        TimeFrailty(0.5, 0.6, 1.25),
        TimeFrailty(-0.7, 1.0, 0.0),
        *SHOCKED,
        TimeFrailty(0.5, 0.6, 1.25, 0.01),
        TimeFrailty(0.0, 0.0, 1.0, 0.6),
    ],
)
def test_a_gap_is_minus_the_log_of_its_filtered_survival_probability(frailty):
    factor, weights = quadrature(frailty)
    gaps = []
    for start, end in zip([0, *MOMENTS], MOMENTS, strict=False):
        seen = weights * factor[:, DEFAULTED & (start + 1e-9 >= PERIOD + TIME)].prod(axis=1)
        before, after = (seen @ np.exp(-factor @ masses(moment)) for moment in (start, end))
        gaps.append(np.log(before / after))
    clock = rescale(*small(frailty), False, np.random.default_rng(0))
    # Both quadratures are good to better than this.
    np.testing.assert_allclose([*clock.defaults, clock.length], np.cumsum(gaps), rtol=1e-6)
    assert clock.expected.sum() == pytest.approx(clock.length)


@pytest.mark.parametrize("unit", [INDUSTRY, FIRM])
def test_the_gamma_filter_integrates_the_posterior_mean(unit):
    moments = (np.arange(20_000) + 0.5)[:, None] / 10_000
    member = np.eye(unit.max() + 1)[unit]
    gone = moments > PERIOD + TIME
    mean = (2 + (gone & DEFAULTED) @ member) / (2 + masses(moments) @ member)
    rises = mean[:, unit] * HAZARD * ((moments > PERIOD) & ~gone) / 10_000
    clock = rescale(*small(gamma=GammaFrailty(0.5, unit)), False, np.random.default_rng(0))
    # The midpoint rule errs by the square of its step.
    expected = [rises[moments[:, 0] < moment].sum() for moment in MOMENTS]
    np.testing.assert_allclose([*clock.defaults, clock.length], expected, rtol=1e-7)
    np.testing.assert_allclose(clock.expected, np.bincount(INDUSTRY, rises.sum(axis=0)), rtol=1e-7)
    assert clock.lifetimes.variance == (0.5 if unit is INDUSTRY else 0)


def test_frailties_at_their_boundaries_change_nothing():
    model = small(TimeFrailty(0.0, 0.5, 1.2), GammaFrailty(0.0, INDUSTRY))
    rng = np.random.default_rng(0)
    expected = rescale(*small(), False, rng).defaults
    for smoothed in (False, True):
        np.testing.assert_allclose(rescale(*model, smoothed, rng).defaults, expected)


def exact_posterior_means(frailty):
    """Of each row's two frailties' product, with Z integrated out and defaults dated to periods."""
    factor, weights = quadrature(frailty)
    mass = factor * HAZARD

    def mean_over_z(industry, power):
        # Each default contributes 1 - exp(-Z mass), and Z has shape and rate 2.
        signs, totals = [1.0], [mass[:, (industry == INDUSTRY) & ~DEFAULTED].sum(axis=1)]
        for row in np.flatnonzero((industry == INDUSTRY) & DEFAULTED):
            signs, totals = signs + [-s for s in signs], totals + [t + mass[:, row] for t in totals]
        return np.array(signs) @ (1 + np.array(totals) / 2) ** -(2 + power)

    plain, tilted = (np.array([mean_over_z(j, power) for j in (0, 1)]) for power in (0, 1))
    numerators = weights @ (factor * (tilted * plain[::-1]).T[:, INDUSTRY])
    return numerators / (weights @ plain.prod(axis=0))


@pytest.mark.parametrize(
    "frailty", [TimeFrailty(0.5, 0.6, 1.25), TimeFrailty(0.7, 1.0, 0.0), SHOCKED[1]]
)
def test_the_sampler_has_the_exact_posterior_means(frailty):
    exposure = PeriodExposure.build(*small(frailty, GammaFrailty(0.5, INDUSTRY), time=None))
    grid, rng = fitting_grid(exposure, frailty), np.random.default_rng(0)
    draws = islice(posterior_draws(exposure, frailty, grid, 0.5, rng), 6000)
    products = np.array([draw.by_period[PERIOD] * draw.by_unit[INDUSTRY] for draw in draws])
    batches = products.reshape(60, 100, 7).mean(axis=1)
    errors = batches.mean(axis=0) - exact_posterior_means(frailty)
    # Four standard errors, from batch means.
    assert (np.abs(errors) < 4 * batches.std(axis=0, ddof=1) / 60**0.5).all()


def test_the_smoothed_intensity_is_the_posterior_mean():
    mean = (2 + np.array([1, 2])) / (2 + np.bincount(INDUSTRY, masses(2)))
    clock = rescale(*small(gamma=GammaFrailty(0.5, INDUSTRY)), True, np.random.default_rng(0))
    np.testing.assert_allclose(clock.expected, mean * np.bincount(INDUSTRY, masses(2)))


@pytest.mark.parametrize("frailty", [TimeFrailty(0.5, 0.6, 1.25), SHOCKED[0]])
def test_the_smoothed_time_frailty_is_its_posterior_mean(frailty):
    factor, weights = quadrature(frailty)
    weights = weights * factor[:, DEFAULTED].prod(axis=1) * np.exp(-factor @ masses(2))
    lengths = factor @ masses(2)
    mean = np.average(lengths, weights=weights)
    spread = np.average((lengths - mean) ** 2, weights=weights) ** 0.5
    # Four standard errors of the mean of 400 independent draws.
    clock = rescale(*small(frailty), True, np.random.default_rng(0))
    assert clock.length == pytest.approx(mean, abs=4 * spread / 20)


def test_a_defaulted_firm_keeps_its_hazard_for_as_long_as_the_others_stay():
    found = find_lifetimes(small()[1], HAZARD, DEFAULTED, np.array([1.0, 3.0]), 0.0)
    # Of the first period's three survivors, two stay.
    np.testing.assert_allclose(found.mass, [0.4 + 1.5, 1 + 3 * 2 / 3, 2, 0.6 + 0.9, 4.5])
    assert found.industry_start.tolist() == [0, 2, 5]


@pytest.mark.parametrize("variance", [0.0, 0.5])
def test_simulated_counts_have_the_models_mean_and_so_do_their_expectations(variance):
    mass = np.array([0.1, 0.7, 30.0, 0.2, 1.5])
    lifetimes = Lifetimes(mass, np.array([0, 3, 5]), variance)
    counts = simulate_counts(lifetimes, 40_000, np.random.default_rng(0))
    chances = 1 - ((1 + variance * mass) ** (-1 / variance) if variance else np.exp(-mass))
    errors = counts.mean(axis=1) - np.add.reduceat(chances, [0, 3])
    # Four standard errors.
    assert (np.abs(errors) < 4 * counts.std(axis=1) / 200).all()


def test_a_true_dual_model_has_exponential_gaps_and_uniform_industry_p_values():
    rng, gaps, p_values = np.random.default_rng(0), [], []
    frailty = TimeFrailty(0.6, 0.6, 1.25)
    period, industry = np.repeat(np.arange(10), 100), np.arange(1000) % 10
    for _ in range(150):
        path = [1.25 * rng.normal()]
        for _ in range(9):
            path.append(0.6 * path[-1] + rng.normal())
        hazard = np.exp(rng.normal(-2.5, 1.2, 1000))
        true = hazard * np.exp(0.6 * np.array(path))[period] * rng.gamma(2, 0.5, 10)[industry]
        defaulted = rng.exponential(size=1000) < true
        model = OnePeriod(period, hazard, defaulted, None, frailty, GammaFrailty(0.5, industry))
        clock = rescale(model, RowKeys(period, np.arange(1000), industry), False, rng)
        gaps.extend(np.diff(clock.defaults, prepend=0))
        p_values.append(industry_test(clock, 99, rng).p_value)
    assert stats.kstest(gaps, "expon").pvalue > 1e-4
    assert stats.kstest(p_values, "uniform").pvalue > 1e-4
