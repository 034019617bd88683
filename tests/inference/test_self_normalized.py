from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest
from scipy import signal, stats

from fwdint.errors import FwdintWarning, InputError
from fwdint.inference import null_distribution, self_normalized, self_normalized_interval, wald_test
from fwdint.inference.self_normalized import ShortHistoryError

PERIODS = np.arange(11, 61)
# Rounding in float64, allowing for cancellation and for a root found to 1e-11.
ROUNDING = 1e-9

CLOCKS = {
    "whole": np.arange(1, 121),
    "from_month_49": np.arange(49, 253),
    "short": np.arange(31, 43),
    "yearly": np.arange(24, 241, 12),
    "one_wave": np.cumsum([5, 1, 0, 2, 1, 0, 0, 3, 40, 90, 60, 9, 2, 0, 1, 1, 0]),
}


def recursive_means(periods, *shape):
    """Means of the first `periods` of a sequence of independent standard normals."""
    steps = np.diff(periods, prepend=0).reshape(-1, *[1] * len(shape))
    sums = np.sqrt(steps) * np.random.default_rng(0).standard_normal((len(periods), *shape))
    return sums.cumsum(axis=0) / steps.cumsum(axis=0)


@contextmanager
def refused_not_as_short(message):
    """Fits report a `ShortHistoryError` as "unavailable", which would hide any other fault."""
    with pytest.raises(InputError, match=message) as caught:
        yield
    assert not isinstance(caught.value, ShortHistoryError)


def assert_rate(hits, expected):
    """Within four binomial standard errors."""
    error = np.sqrt(expected * (1 - expected) / len(hits))
    assert np.mean(hits) == pytest.approx(expected, abs=4 * error)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
@pytest.mark.parametrize("clock", CLOCKS)
def test_intervals_cover_the_mean_of_independent_data(clock, level):
    periods = CLOCKS[clock]
    lower, upper = self_normalized_interval(3 + recursive_means(periods, 20_000), periods, level)
    assert_rate((lower < 3) & (upper > 3), level)


def test_intervals_cover_under_dependence_where_the_usual_ones_fail():
    # The distortion is of the order of the correlation time over the length, 3 / 1000, which is
    # under one standard error.
    length, draws = 1000, 4000
    shocks = np.random.default_rng(0).standard_normal((length, draws))
    data = signal.lfilter([1], [1, -0.5], shocks, axis=0)
    periods = np.arange(1, length + 1)
    means = data.cumsum(axis=0) / periods[:, None]
    lower, upper = self_normalized_interval(means[199::4], periods[199::4])
    assert_rate((lower < 0) & (upper > 0), 0.9)
    # The long-run variance is three times the variance.
    z = stats.norm.ppf(0.95)
    usual = np.abs(means[-1]) < z * data.std(axis=0) / np.sqrt(length)
    assert_rate(usual, 2 * stats.norm.cdf(z / np.sqrt(3)) - 1)


@pytest.mark.parametrize(("clock", "restrictions"), [("one_wave", 1), ("short", 3), ("yearly", 2)])
def test_the_wald_test_has_its_size(clock, restrictions, monkeypatch):
    # A tenth of the usual simulation is over 5,000 matrices. That puts under 0.5 / sqrt(5000) of
    # error in a p-value, a tenth of what is allowed below. It is cached for this test alone.
    monkeypatch.setattr(null_distribution, "_NORMALS", null_distribution._NORMALS // 10)
    uncached = self_normalized._clock_distribution.__wrapped__
    monkeypatch.setattr(self_normalized, "_clock_distribution", cache(uncached))
    # Few draws with several restrictions, where each p-value is an average over a simulation.
    periods, draws = CLOCKS[clock], 2000 if restrictions == 1 else 300
    mixing = np.triu(np.ones((restrictions, restrictions)))
    paths = recursive_means(periods, draws, restrictions) @ mixing + 2
    p_values = np.array([wald_test(paths[:, i], periods, 2).p_value for i in range(draws)])
    assert_rate(p_values < 0.1, 0.1)
    # Uniformity at every level, by a test whose size is that of four standard errors.
    assert stats.kstest(p_values, "uniform").pvalue > 2 * stats.norm.sf(4)


def test_the_wald_test_rejects_when_one_restriction_is_false():
    # 3 is 23 standard errors of a mean of 60.
    assert wald_test(recursive_means(PERIODS, 2), PERIODS, [0, 3]).p_value < 0.01


def test_the_statistic_is_that_of_the_papers_equations():
    path, null, total = recursive_means(PERIODS, 2), np.array([0.1, -0.2]), PERIODS[-1]
    norming = sum(
        period**2 * np.outer(estimate - path[-1], estimate - path[-1]) / total**2
        for period, estimate in zip(PERIODS, path, strict=True)
    )
    expected = total * (path[-1] - null) @ np.linalg.inv(norming) @ (path[-1] - null)
    result = wald_test(path, PERIODS, null)
    assert result.statistic == pytest.approx(expected, rel=ROUNDING)
    assert result.restrictions == 2


@pytest.mark.parametrize(("skipped", "t"), [(0, 6.747), (0.25, 7.800), (0.5, 10.876)])
def test_a_long_history_gets_the_tabulated_critical_value(skipped, t):
    total = 800
    periods = np.arange(round(skipped * total) + 1, total + 1)
    path = recursive_means(periods)
    norming = np.sum((periods * (path - path[-1])) ** 2) / total**2
    _, upper = self_normalized_interval(path, periods, 0.95)
    # A sum stands for an integral, with a relative error of the order of one term.
    found = (upper - path[-1]) / np.sqrt(norming / total)
    assert found == pytest.approx(t, rel=1 / len(periods))


def test_the_test_rejects_exactly_outside_the_interval():
    path = recursive_means(PERIODS)
    for end in self_normalized_interval(path, PERIODS, 0.8):
        assert wald_test(path, PERIODS, end).p_value == pytest.approx(0.2, rel=ROUNDING)
    assert wald_test(path, PERIODS, path[-1]).p_value == 1


@pytest.mark.parametrize("scale", [-2.0, 1e-12, 1e12])
def test_intervals_follow_a_change_of_units(scale):
    path = recursive_means(PERIODS, 3)
    expected = np.sort(scale * (np.array(self_normalized_interval(path, PERIODS)) + 5), axis=0)
    found = self_normalized_interval(scale * (path + 5), PERIODS)
    np.testing.assert_allclose(found, expected, rtol=ROUNDING)


def test_the_unit_of_the_clock_does_not_matter():
    path = recursive_means(PERIODS, 3)
    in_months, in_years = (self_normalized_interval(path, PERIODS / unit) for unit in (1, 12))
    np.testing.assert_allclose(in_years, in_months, rtol=ROUNDING)


def test_the_test_does_not_depend_on_how_the_restrictions_are_written():
    path, null = recursive_means(PERIODS, 2), np.array([0.1, -0.2])
    mixing = np.array([[1e9, 2e-9], [-3e9, 1e-9]])
    plain, mixed = wald_test(path, PERIODS, null), wald_test(path @ mixing, PERIODS, null @ mixing)
    assert mixed.statistic == pytest.approx(plain.statistic, rel=ROUNDING)
    assert mixed.p_value == pytest.approx(plain.p_value, rel=ROUNDING)


def test_intervals_are_pointwise_and_keep_the_shape():
    path = recursive_means(PERIODS, 2, 3)
    path[:, 0, 0] = 0.7
    lower, upper = self_normalized_interval(path, PERIODS)
    assert lower.shape == upper.shape == (2, 3)
    assert lower[0, 0] == upper[0, 0] == 0.7
    alone = self_normalized_interval(path[:, 1, 2].tolist(), PERIODS.tolist())
    np.testing.assert_allclose((lower[1, 2], upper[1, 2]), alone, rtol=ROUNDING)


def test_estimates_made_while_the_clock_stands_still_are_ignored():
    path = recursive_means(PERIODS)
    padded = self_normalized_interval(
        np.insert(path, [0, 20], 99.0), np.insert(PERIODS, [0, 20], [0, PERIODS[19]])
    )
    assert padded == self_normalized_interval(path, PERIODS)


@pytest.mark.parametrize("function", [self_normalized_interval, wald_test])
@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (np.arange(1, 6), "5 recursive estimates over the last 80%"),
        (np.arange(2, 11), "9 recursive estimates .* at least 10"),
        (np.arange(81, 101), "last 19% .* at least 20%"),
    ],
)
def test_a_short_history_warns_at_the_callers_line(function, periods, message):
    with pytest.warns(FwdintWarning, match=message) as caught:
        function(recursive_means(periods), periods)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("periods", [np.arange(1, 11), np.arange(80, 101)])
def test_the_shortest_history_that_the_warning_asks_for_does_not_warn(periods, recwarn):
    self_normalized_interval(recursive_means(periods), periods)
    assert not recwarn.list


@pytest.mark.parametrize("function", [self_normalized_interval, wald_test])
@pytest.mark.parametrize("periods", [[], [7], [1, 2, 3, 4], [1, 1, 2, 2, 3, 3, 4, 4], [0] * 20])
def test_too_short_a_history_is_refused(function, periods):
    with pytest.raises(ShortHistoryError, match=r"too short .* at least 5"):
        function(np.sin(periods), periods)


def test_each_further_restriction_needs_one_more_estimate():
    periods = np.arange(1, 11)
    path = recursive_means(periods, 2)
    with pytest.warns(FwdintWarning, match=r"at least 11.*fewer restrictions"):
        wald_test(path, periods)
    with pytest.raises(ShortHistoryError, match=r"at least 6.*fewer restrictions"):
        wald_test(path[:5], periods[:5])


@pytest.mark.parametrize("function", [self_normalized_interval, wald_test])
@pytest.mark.parametrize(
    ("estimates", "periods", "message"),
    [
        ([1.0, np.nan, np.inf], [1, 2, 3], "estimates must be finite, but 2 of its 3"),
        ([1, 2], [1, np.nan], "periods must be finite"),
        (["a", "b"], [1, 2], "estimates must be an array of numbers"),
        ([[1], [1, 2]], [1, 2], "estimates must be an array of numbers"),
        ([1, 2], ["2020-01", "2020-02"], "periods must be an array of numbers"),
        (PERIODS, np.datetime64("2000-01") + PERIODS, "periods must be an array of numbers"),
        ([1, 2, 3], [1, 2], "one value for each date"),
        ([1, 2], [[1], [2]], "one value for each date"),
        ([1, 2], [2, 1], "cannot be negative or fall"),
        ([1, 2], [-1, 1], "cannot be negative or fall"),
    ],
)
def test_unusable_estimates_and_periods_are_refused(function, estimates, periods, message):
    with refused_not_as_short(message):
        function(estimates, periods)


def test_a_level_in_percent_is_refused():
    with refused_not_as_short(r"0\.9 for 90%; got 90"):
        self_normalized_interval(recursive_means(PERIODS), PERIODS, 90)


@pytest.mark.parametrize(
    ("shape", "null", "message"),
    [
        ((2, 2), 0, r"shape \(dates, restrictions\)"),
        ((0,), 0, r"shape \(dates, restrictions\)"),
        ((2,), [0, 0, 0], "null must be one number or 2"),
        ((2,), np.nan, "null must be finite"),
    ],
)
def test_unusable_restrictions_are_refused(shape, null, message):
    with refused_not_as_short(message):
        wald_test(recursive_means(PERIODS, *shape), PERIODS, null)


@pytest.mark.parametrize("constant", [0.0, 0.1 * PERIODS / PERIODS])
def test_a_restriction_that_never_moves_is_named(constant):
    path = recursive_means(PERIODS, 2)
    path[:, 1] = constant
    with refused_not_as_short("column 1 never move"):
        wald_test(path, PERIODS)


def test_a_restriction_implied_by_the_others_is_refused():
    path = recursive_means(PERIODS, 2) @ np.array([[1, 0, 2], [0, 1, -1]])
    with refused_not_as_short("3 restrictions move in only 2 independent ways"):
        wald_test(path, PERIODS)
