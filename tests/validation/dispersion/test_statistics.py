"""Each statistic against its definition, the papers' figures, and its null distribution."""

import numpy as np
import pytest
from scipy import stats

from fwdint.validation.dispersion import statistics


@pytest.mark.parametrize(
    ("statistic", "df", "printed"),
    [(106.24, 99, "0.29"), (43.07, 49, "0.71"), (98.407, 80, "0.080"), (88.899, 80, "0.232")],
)
def test_lin_and_chens_tables_3_and_4(statistic, df, printed):
    assert f"{statistics.fisher_p_value(statistic, df):.{len(printed) - 2}f}" == printed


def test_the_binned_statistics_of_a_small_sample():
    counts = np.array([1, 4, 0, 2, 9, 3, 2, 5, 4])
    fisher, mean, median, serial = statistics.binned_tests(counts, 2, 99, np.random.default_rng(0))
    assert (fisher.statistic, fisher.df) == ((1 + 4 + 4 + 49 + 1 + 9 + 4) / 2, 8)
    assert fisher.asymptotic_p_value == pytest.approx(stats.chi2.sf(36, 8))
    assert (mean.statistic, median.statistic) == (6, 5)
    line = stats.linregress(counts[:-1], counts[1:])
    assert serial.statistic == pytest.approx(line.slope / line.stderr)
    assert serial.asymptotic_p_value == pytest.approx(line.pvalue)
    assert statistics.serial(np.full(6, 2)) == 0


def test_prahls_statistic_has_the_stated_moments():
    assert statistics.prahl(np.array([1.0, 2, 9])) == pytest.approx((0.75 + 0.5) / 3)
    values = statistics.prahl(np.random.default_rng(0).exponential(size=(10_000, 100)))
    # Four standard errors of a mean, and of a standard deviation.
    assert values.mean() == pytest.approx(np.exp(-1) - 0.189 / 100, abs=4 * 0.02427 / 100)
    assert values.std() == pytest.approx(0.02427, rel=4 / 20_000**0.5)


def test_prahls_test_rejects_bunched_defaults_and_not_even_ones():
    rng = np.random.default_rng(0)
    bunched = statistics.prahl_test(np.tile([0.01, 0.01, 2.98], 40), 999, rng)
    even = statistics.prahl_test(np.ones(120), 999, rng)
    assert (bunched.p_value, even.p_value) == (0.001, 1)
    assert bunched.asymptotic_p_value < 1e-6 < 0.999 < even.asymptotic_p_value


def test_random_ties_make_the_p_value_of_a_coin_uniform():
    rng = np.random.default_rng(0)
    tosses = rng.integers(2, size=(4000, 20)).astype(float)
    ranks = [round(20 * statistics.simulated_p_value(row[0], row[1:], rng)) for row in tosses]
    assert (min(ranks), max(ranks)) == (1, 20)
    assert stats.chisquare(np.bincount(ranks)[1:]).pvalue > 1e-4
