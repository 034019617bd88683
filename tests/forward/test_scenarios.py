"""Scenarios and shifts in forward models, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fwdint
from fwdint import ForwardModel, MacroDynamics

FIRM = pd.DataFrame({"firm": ["a"], "date": "2020-01", "rate": 3.0, "gap": 1.0})
PATH = pd.DataFrame({"date": ["2020-02", "2020-03"], "rate": [4.0, 2.5], "gap": [0.5, 2.0]})
DYNAMICS = MacroDynamics([3.5, 0], [[0.9, 0.1], [-0.2, 0.7]], [[0.25, 0.15], [0.15, 0.36]])
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def conditioned(name="pc-m", frailty=0.0, **more):
    curves = {"intercept": -2, "frailty": frailty, "rate_change": 0.4, "gap_change": -0.7}
    model = ForwardModel(name, 3, covariates=[], condition_on=["rate", "gap"])
    return model.given(FIRM, curves | more, persistence=0.8, dynamics=DYNAMICS)


def chance(*logs):
    return -np.expm1(-sum(np.exp(log) for log in logs) / 12)


def test_a_full_scenario_fixes_the_intensities():
    later = -2 + 0.4 * (PATH["rate"] - 3) - 0.7 * (PATH["gap"] - 1)
    expected = [chance(-2), chance(-2, later[0]), chance(-2, *later)]
    # The factors' expected path is held in single precision.
    assert_allclose(conditioned().predict([1, 2, 3], scenario=PATH)["pd"], expected, 1e-6)


def test_a_series_left_out_follows_its_conditional_distribution():
    mean = 0.1 + 0.7 + 0.15 / 0.25 * (4 - (3.5 - 0.45 + 0.1))
    gap = mean + np.sqrt(0.36 - 0.15**2 / 0.25) * NODES
    expected = WEIGHTS @ chance(-2, -2 + 0.4 - 0.7 * (gap - 1))
    with pytest.warns(fwdint.FwdintWarning, match="no column 'gap'"):
        table = conditioned().predict(2, scenario=PATH.drop(columns="gap"))
    # Four standard errors of 2,048 antithetic pairs, whose relative sd is under 0.05.
    assert_allclose(table["pd"], expected, 4 * 0.05 / np.sqrt(2048))


def test_a_scenario_leaves_the_frailty_random_and_a_shift_moves_it():
    fit = conditioned("pc-f", 0.2, frailty_change=0.3)
    today, shock = 2 + NODES[:, None] / 0.6, NODES
    later = -2 + 0.2 * today + 0.3 * (0.8 * today + shock - today) + 0.4 + 0.35
    expected = WEIGHTS @ chance(-2 + 0.2 * today, later) @ WEIGHTS
    table = fit.predict(2, scenario=PATH, frailty_shift=2)
    # As above, with a relative sd under 0.1.
    assert_allclose(table["pd"], expected, 4 * 0.1 / np.sqrt(2048))
    distribution = fit.portfolio(2, scenario=PATH, frailty_shift=2)
    assert_allclose(distribution["probability"][1], table["pd"], 1e-12)  # rounding


def test_other_dates_and_columns_and_the_order_of_rows_do_not_matter():
    more = pd.DataFrame({"date": ["2019-12", "2020-01", "2020-04"], "rate": 3.0, "gap": 1.0})
    untidy = pd.concat([PATH, more]).assign(note="severe")[::-1]
    fit = conditioned()
    assert_frame_equal(fit.predict(3, scenario=untidy), fit.predict(3, scenario=PATH))
    assert_frame_equal(fit.predict(1, scenario=PATH), fit.predict(1))
