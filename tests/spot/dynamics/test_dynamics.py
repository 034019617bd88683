"""Covariate dynamics and term structures, with the figures of Duffie-Saita-Wang."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from fwdint import CovariateDynamics, read_panel
from fwdint.errors import InputError
from fwdint.spot.model import SpotModel

# Appendix B.
NAMES = ["dtd", "assets", "bill", "bond", "index"]
REVERSION = block_diag(0.0355, 0.015, [[0.03, -0.021], [-0.027, 0.034]], 0.1137)
REVERSION[0, 2:4] = 0.0090, -0.0121
MEANS = {"bill": 3.59, "bond": 5.47, "index": 0.1076}
SIGMA = np.diag([0.346, 0.1169])
SHARED = np.array([[0.0488, 0.0338], [0.0338, 0.0417]])
LOADINGS = block_diag(SIGMA @ np.linalg.cholesky(SHARED), [[0.5639, 0], [0.2247, 0.2821]], 0.047)
LOADINGS[4, :2] = 0.0366, 0.0134
FIRM_COVARIANCE = block_diag(
    SIGMA @ (np.array([[1, 0.448], [0.448, 1]]) - SHARED) @ SIGMA, np.zeros((3, 3))
)
DRIVERS = {"dtd": ["bill", "bond"], "assets": [], "bill": ["bond"], "bond": ["bill"], "index": []}
# Table 2.
TERMS = ["intercept", "dtd", "return", "bill", "index"]
DEFAULT = dict(zip(TERMS, [-2.156, -1.129, -0.694, -0.105, 1.203], strict=True))
MERGER = dict(zip(TERMS, [-3.220, 0.021, 0.310, -0.137, 1.442], strict=True))


@pytest.fixture(scope="module")
def paper():
    """500 firms over 300 months, which enter at any time and stay from 2 months to 20 years."""
    random, firms, rows = np.random.default_rng(0), 500, []
    targets = np.tile([0, 0, *MEANS.values()], (firms, 1))
    targets[:, :2] = random.normal([3.1, 6], [2.0, 1.5], (firms, 2))
    state = targets + random.normal(size=(firms, 5)) * [1.3, 0.7, 0, 0, 0]
    entry = random.integers(-100, 298, firms)
    leaving = entry.clip(0) + random.integers(2, 240, firms)
    for month in range(300):
        here = np.flatnonzero((entry <= month) & (month < leaving))
        date = f"{1980 + month // 12}-{month % 12 + 1:02d}"
        rows.append(pd.DataFrame(state[here], columns=NAMES).assign(firm=here, date=date))
        state = state + (targets - state) @ REVERSION.T + LOADINGS @ random.normal(size=5)
        state[:, :2] += random.multivariate_normal([0, 0], FIRM_COVARIANCE[:2, :2], firms)
    frame = pd.concat(rows)
    frame["rated"], frame["age"] = frame["firm"] % 2, frame.groupby("firm").cumcount() / 12
    model = SpotModel(covariates=["dtd", "rated", "age"], drivers=DRIVERS)
    fit = model.given(frame, {"intercept": -2, "dtd": -1, "rated": 0.1, "age": 0.1})
    return fit, frame, targets


def test_appendix_b_is_recovered(paper):
    fit, frame, _ = paper
    dynamics, fitted = fit.dynamics, fit._dynamics
    at = np.ix_(*[[dynamics.variables.index(name) for name in NAMES]] * 2)
    errors = np.sqrt((fitted.errors[:, :, 1:] ** 2).sum(axis=0))
    for column, reversion in fitted.reversions.items():
        errors[column, column] = reversion.speed_error
    assert (abs(dynamics.reversion[at] - REVERSION) <= 4 * errors[at]).all()
    assert errors[0, 0] < 0.002
    # A covariance from n draws errs by at most sqrt(2 / n) of the product of the two sds.
    common, noise = (
        LOADINGS @ LOADINGS.T,
        FIRM_COVARIANCE * (1 / frame.groupby("date").size()).mean(),
    )
    for found, truth, spread, count in (
        (dynamics.firm_covariance, FIRM_COVARIANCE, FIRM_COVARIANCE, len(frame)),
        (dynamics.common_covariance, common, common + noise, 300),
    ):
        sds = np.sqrt(spread.diagonal())
        assert (abs(found[at] - truth) <= 4 * np.outer(sds, sds) * np.sqrt(2 / count) + 1e-12).all()
    assert abs(dynamics.targets["index"] - 0.1076) < 4 * np.sqrt(common[4, 4] / 300) / 0.1137


def test_targets_are_shrunk_and_constants_stay(paper):
    fit, frame, truth = paper
    dynamics, months = fit.dynamics, frame.groupby("firm").size()
    targets = pd.Series(dynamics.targets["dtd"]).rename(int)
    errors = targets - truth[targets.index, 0]
    # Even a short history does better than the mean of all firms, whose error is 2.
    assert errors[months > 100].std() < errors[months < 12].std() < 2
    assert (dynamics.trends["rated"], dynamics.trends["age"]) == pytest.approx((0, 1 / 12))
    again = fit.model.given(fit.panel, fit.coefficients(), dynamics=dynamics)
    pd.testing.assert_frame_equal(again.predict(24, paths=64), fit.predict(24, paths=64))


@pytest.fixture(scope="module")
def xerox():
    """The paper gives the stock return no dynamics. Here it has the index's speed and mean."""
    row = {"firm": "Xerox", "date": "2000-12", "dtd": 0.95, "return": -1.24, "assets": 10.0}
    row |= {"bill": 5.8, "bond": 5.2, "index": -0.086}
    dynamics = CovariateDynamics(
        [*NAMES, "return"],
        block_diag(REVERSION, 0.1137),
        MEANS | {"dtd": {"Xerox": 4.4}, "assets": 10.0, "return": 0.1076},
        block_diag(LOADINGS @ LOADINGS.T, 0),
        block_diag(FIRM_COVARIANCE, 0.02),
    )
    model = SpotModel(horizon=48, covariates=TERMS[1:])
    return model.given(pd.DataFrame([row]), DEFAULT, {"merger": MERGER}, dynamics=dynamics)


def test_xerox(xerox):
    table = xerox.term_structure(paths=20_000)
    assert round(table["hazard"][0] * 1e4) == 459
    assert (np.diff(table["hazard"][::6]) < 0).all()
    assert_allclose(table[["pd", "other_exit", "survival"]].sum(axis=1), 1)
    assert_allclose(table["density"].cumsum() / 12, table["pd"])
    alone = xerox.term_structure(other_exits=False, paths=20_000)
    assert (alone["pd"][1:] > table["pd"][1:]).all()
    assert (alone["other_exit"] == 0).all()
    ratio = xerox.term_structure(shift={"dtd": -1.33}, paths=20_000)["hazard"] / table["hazard"]
    assert ratio[0] == pytest.approx(np.exp(1.129 * 1.33))
    assert 1 < ratio[47] < ratio[12] < ratio[0]
    with pytest.raises(InputError, match="A shift gives"):
        xerox.term_structure(shift={"size": 1})
    with pytest.raises(InputError, match="no intervals"):
        xerox.predict(level=0.9)


def test_xerox_against_simulated_lives(xerox):
    random, lives, dynamics = np.random.default_rng(0), 100_000, xerox.dynamics
    state = np.tile([0.95, 10, 5.8, 5.2, -0.086, -1.24], (lives, 1))
    targets, fate = np.array([4.4, 10, *MEANS.values(), 0.1076]), np.zeros(lives)
    root = np.linalg.cholesky(dynamics.common_covariance + dynamics.firm_covariance)
    for _ in range(24):
        for code, terms in ((1, DEFAULT), (2, MERGER)):
            rate = np.exp(
                terms["intercept"] + state @ [terms.get(n, 0) for n in dynamics.variables]
            )
            fate[(fate == 0) & (random.exponential(size=lives) < rate / 12)] = code
        state += (targets - state) @ dynamics.reversion.T + random.normal(size=(lives, 6)) @ root.T
    row = xerox.predict(24, paths=lives).iloc[0]
    for code, column in ((1, "pd"), (2, "other_exit")):
        assert abs(row[column] - np.mean(fate == code)) < 4 * np.sqrt(row[column] / lives)


def test_a_new_firm_s_gamma_frailty_has_its_closed_form(dual):
    model = SpotModel("spot-heterogeneity", covariates=[], variance=0.8)
    fit = model.given(dual.panel(), {"intercept": np.log(0.3)})
    table = fit.predict([1, 36], panel=pd.DataFrame({"firm": ["new"], "date": "2003-01"}))
    # 4,096 stratified draws of one variable.
    assert_allclose(table["survival"], (1 + 0.8 * 0.3 * table["horizon"] / 12) ** -1.25, rtol=1e-3)


def test_the_first_band_is_the_linear_predictor_s(dual):
    fit = SpotModel().fit(dual.panel())
    table, rows = fit.term_structure(1, level=0.9, paths=2), fit.panel.period == 35
    design = np.column_stack([np.ones(rows.sum()), fit.panel.values[rows]])
    errors = np.sqrt(np.diag(design @ fit._estimates["default"].covariance[:3, :3] @ design.T))
    assert_allclose(np.log(table["hazard_upper"] / table["hazard"]), 1.6448536 * errors, rtol=1e-5)


def test_bands_match_the_scatter_of_estimates_over_panels():
    """A probe firm's 12-month PD over 60 panels, in which its covariate's dynamics matter too."""
    random, odds, widths = np.random.default_rng(0), [], []
    probe = pd.DataFrame({"firm": ["probe"], "date": "2002-07", "rate": 0.5})
    for _ in range(60):
        rate = [0.0]
        for _ in range(29):
            rate.append(0.3 * rate[-1] + 0.5 * random.normal())
        frame = pd.DataFrame({"rate": np.repeat(rate, 100), "firm": np.tile(range(100), 30)})
        frame["date"] = np.repeat(pd.period_range("2000-01", periods=30, freq="M").astype(str), 100)
        frame["event"] = (random.exponential(size=3000) < np.exp(frame["rate"] - 0.5) / 12) * 1
        panel = read_panel(frame, after_exit="keep")
        row = SpotModel().fit(panel).predict(12, panel=probe, level=0.6827, paths=512).iloc[0]
        middle, upper = (np.log(row[name] / (1 - row[name])) for name in ("pd", "pd_upper"))
        odds.append(middle)
        widths.append(upper - middle)
    # A standard deviation from 60 draws errs by 9%: three of those errors.
    assert np.mean(widths) == pytest.approx(np.std(odds, ddof=1), rel=0.27)


def test_dynamics_that_cannot_be_used_are_refused(dual):
    fit = SpotModel().fit(dual.panel(until="2000-04"))
    assert len(fit.predict(1)) == 300
    with pytest.raises(InputError, match=r"dynamics of 'x', 'rate'.*horizon of 1"):
        fit.predict(2)
    with pytest.raises(InputError, match="need a target for 'x'"):
        CovariateDynamics(["x"], 0.1, {}, 0, 1)
    with pytest.raises(InputError, match="positive semidefinite"):
        CovariateDynamics(["x"], 0.1, {"x": 0}, -1, 1)
