"""Outcomes, rankings and intervals on arrays, against closed forms and scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import roc_auc_score

import fwdint
from fwdint.validation.backtest.calibration import calibration_by_bucket, rates_by_date
from fwdint.validation.backtest.outcomes import STATES, Outcomes, find_outcomes
from fwdint.validation.backtest.scores import SHARES_OF_FIRMS, Subset, rank, score_subset
from fwdint.validation.backtest.uncertainty import ClusteredVariance

ROUNDING = 1e-12


def panel_of(*histories):
    """Each firm starts in period 0, and has a row for each digit, which is its event."""
    rows = [
        (f"F{firm:02d}", date, int(event))
        for firm, history in enumerate(histories)
        for date, event in enumerate(history)
    ]
    frame = pd.DataFrame(rows, columns=["firm", "date", "event"])
    return fwdint.read_panel(frame, frequency="monthly")


def outcomes_of(panel, horizon):
    return find_outcomes(panel, np.arange(len(panel.period)), horizon)


def states_on(outcomes, date):
    return [STATES[state] for state in outcomes.state[outcomes.period == date]]


@given(st.lists(st.tuples(st.integers(0, 4), st.booleans(), st.floats(0.1, 9)), min_size=2))
def test_ratio_is_twice_the_auc_less_one_with_ties_and_weights(rows):
    score, event, weight = map(np.array, zip(*rows, strict=True))
    assume(0 < event.sum() < len(event))
    ranking = rank(score.astype(float), event, weight)
    expected = 2 * roc_auc_score(event, score, sample_weight=weight) - 1
    assert ranking.accuracy_ratio == pytest.approx(expected, abs=ROUNDING)
    assert ranking.influence.sum() == pytest.approx(0, abs=ROUNDING)
    assert ranking.curve[[0, -1]] == pytest.approx([0, 1], abs=ROUNDING)
    assert (np.diff(ranking.curve) >= -ROUNDING).all()
    backwards = rank(score[::-1].astype(float), event[::-1], weight[::-1])
    assert backwards.curve == pytest.approx(ranking.curve, abs=ROUNDING)


def test_ratio_is_the_area_of_the_power_curve_over_that_of_a_perfect_ranking():
    # With 100 firms, every corner of the curve is on the grid.
    random = np.random.default_rng(0)
    score = random.random(100).round(1)
    event = random.random(100) < score / 2
    ranking = rank(score, event, np.ones(100))
    area = (np.diff(SHARES_OF_FIRMS) * (ranking.curve[1:] + ranking.curve[:-1]) / 2).sum()
    perfect = 1 - event.mean() / 2
    assert ranking.accuracy_ratio == pytest.approx((area - 0.5) / (perfect - 0.5), abs=ROUNDING)


def test_influence_is_the_slope_in_a_rows_log_weight():
    random = np.random.default_rng(0)
    score, weight, step = random.random(30).round(1), 1 + random.random(30), 1e-5
    event = random.random(30) < score
    slopes = [
        sum(
            sign * roc_auc_score(event, score, sample_weight=weight * (1 + sign * step * one_row))
            for sign in (1, -1)
        )
        / step
        for one_row in np.eye(30)
    ]
    # A central difference errs by the square of the step, and by rounding over the step.
    assert rank(score, event, weight).influence == pytest.approx(slopes, abs=1e-9)


def test_an_unfinished_window_counts_neither_its_defaults_nor_its_survivors():
    panel = panel_of("0000", "0001", "02")
    outcomes = outcomes_of(panel, 3)
    assert states_on(outcomes, 0) == ["survived", "survived", "other"]
    assert states_on(outcomes, 1) == ["survived", "default", "other"]
    assert states_on(outcomes, 2) == ["unfinished", "unfinished"]
    rates = rates_by_date(panel, outcomes, np.full(10, 0.1))
    np.testing.assert_array_equal(rates["realized"], [0, 1 / 3, np.nan, np.nan])
    assert rates["predicted"].to_numpy() == pytest.approx(0.1)


def test_a_date_that_has_all_its_survivors_censored_is_unfinished():
    frame = pd.DataFrame({"firm": [*"ABCCC"], "date": [0, 0, 1, 2, 3], "event": [1, 0, 0, 0, 0]})
    outcomes = outcomes_of(fwdint.read_panel(frame, frequency="monthly"), 2)
    assert states_on(outcomes, 0) == ["unfinished", "unfinished"]


@given(st.lists(st.tuples(st.integers(1, 5), st.sampled_from("012")), max_size=12))
def test_the_realized_rate_is_aalen_and_johansens(ends):
    ends = [(5, "0"), (5, "1"), *ends]
    panel = panel_of(*("0" * (length - 1) + event for length, event in ends))
    alive, incidence = 1.0, 0.0
    for step in range(1, 5):
        at_risk = sum(length >= step for length, _ in ends)
        defaults, others = ends.count((step, "1")), ends.count((step, "2"))
        incidence += alive * defaults / at_risk
        alive *= 1 - (defaults + others) / at_risk
    outcomes = outcomes_of(panel, 4)
    rates = rates_by_date(panel, outcomes, np.zeros(len(panel.period)))
    assert rates["realized"][0] == pytest.approx(incidence, abs=ROUNDING)
    assert outcomes.weight[outcomes.period == 0].sum() == pytest.approx(len(ends), abs=ROUNDING)


def test_the_jeffreys_test_counts_a_default_once():
    panel = panel_of(*["000000"] * 20, "001", "000001", "01")
    table = calibration_by_bucket(outcomes_of(panel, 3), np.full(len(panel.period), 0.03))
    (row,) = table.to_dict("records")
    assert (row["lower"], row["upper"], row["observations"], row["defaults"]) == (0.03, 0.1, 44, 3)
    assert row["p_value"] == pytest.approx(stats.beta(3.5, 41.5).cdf(0.03), abs=ROUNDING)
    assert row["note"] == ""
    few = calibration_by_bucket(outcomes_of(panel, 3), np.full(len(panel.period), 0.001))
    assert "unreliable" in few["note"][0]


@pytest.mark.parametrize("source", ["overlap", "firms"])
def test_intervals_cover_a_mean_of_dependent_terms(source):
    firms, dates, horizon, samples = 20, 96, 12, 1000
    period, firm = np.divmod(np.arange(firms * dates, dtype=np.int32), firms)
    estimator = ClusteredVariance(period, firm, period % 2 == firm % 2, horizon, 12)
    random, covered = np.random.default_rng(0), 0
    for _ in range(samples):
        if source == "overlap":
            shocks = random.standard_normal(dates + horizon - 1)
            terms = np.convolve(shocks, np.ones(horizon), "valid")[period]
        else:
            terms = random.standard_normal(firms)[firm]
        variance = estimator.variance(estimator.project((terms - terms.mean()) / len(terms)))
        covered += abs(terms.mean()) <= variance.half_width(0.9)
    # Three binomial standard errors.
    assert covered / samples == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / samples))


def test_defaults_in_one_wave_widen_the_interval():
    period, firm = np.divmod(np.arange(20 * 156, dtype=np.int32), 20)
    terms = np.random.default_rng(0).standard_normal(156)[period]
    freedom = [
        estimator.variance(estimator.project(terms)).freedom
        for event in (period % 2 == firm % 2, period < 39)
        for estimator in [ClusteredVariance(period, firm, event, 1, 12)]
    ]
    # A quarter of the dates, with 19 in 20 of a date's ordered pairs made of distinct events.
    assert freedom == pytest.approx([12, 3 * (779 / 780) / (19 / 20)])


def test_an_outcome_that_was_ruled_out_is_capped_with_a_note():
    zeros = np.zeros(3, np.int32)
    outcomes = Outcomes(1, zeros, np.arange(3, dtype=np.int32), zeros, np.ones(3))
    subset = Subset("default", np.arange(3), np.array([True, False, False]))
    score = score_subset(outcomes, subset, {"sure": np.zeros(3)}, 12, True).models["sure"]
    assert score.values["log_score"] == pytest.approx(15 * np.log(10) / 3)
    assert "log score capped: 1 outcomes" in score.notes[-1]
    assert "under 10 firms" in score.notes[0]
