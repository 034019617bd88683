"""Spot portfolios and scenarios, against firms that are simulated one by one."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fwdint
from fwdint import CovariateDynamics
from fwdint.kernels import threads

FIRMS, STEPS, RUNS, PATHS = 36, 6, 20000, 1024
X, INDUSTRY = np.linspace(-1, 1, FIRMS), np.arange(FIRMS) % 3
LOADING, PERSISTENCE, VARIANCE = 0.3, 0.8, 0.5
# x reverts to 0 and follows the rate, which reverts to 1. Their common shocks are correlated.
REVERSION, ROOT, FIRM_SD = np.array([[0.1, 0.2], [0, 0.3]]), np.array([[0.1, 0.2], [0, 0.4]]), 0.7
SCENARIO = pd.DataFrame({"date": [f"2020-0{m}" for m in range(2, 7)], "rate": [1, 2, 2.5, 2, 3]})
MODELS = {
    "spot": (False, None),
    "spot-frailty": (True, None),
    "spot-heterogeneity": (False, "firm"),
    "spot-frailty-heterogeneity": (True, "firm"),
    "spot-industry": (False, "industry"),
    "spot-dual": (True, "industry"),
}


def given(name, firm_sd=FIRM_SD):
    """On one date with no events, every frailty has its prior distribution."""
    timed, unit = MODELS[name]
    columns = {"firm": range(FIRMS), "date": "2020-01", "x": X, "rate": 0.5, "industry": INDUSTRY}
    panel = fwdint.read_panel(pd.DataFrame(columns), group="industry", require_events=False)
    firm_covariance = np.diag([firm_sd**2, 0])
    return fwdint.SpotModel(name, **({"variance": VARIANCE} if unit else {})).given(
        panel,
        {"intercept": -1.2, "x": -0.8, "rate": 0.3} | ({"frailty": LOADING} if timed else {}),
        {"intercept": -0.5, "x": 0.6, "rate": 0.0},
        persistence=PERSISTENCE if timed else None,
        dynamics=CovariateDynamics(
            ["x", "rate"], REVERSION, {"x": 0, "rate": 1}, ROOT @ ROOT.T, firm_covariance
        ),
    )


def literal(name, variant="", rates=None, shift=0.0):
    """Who defaults in each run, (runs, firms)."""
    (timed, unit), random = MODELS[name], np.random.default_rng(1)
    apart, shape = variant == "_independent_frailty", (RUNS, FIRMS)
    frailty = random.normal(shift, (1 - PERSISTENCE**2) ** -0.5, shape if apart else (RUNS, 1))
    gamma = random.gamma(1 / VARIANCE, VARIANCE, shape) if unit else 1
    if unit == "industry" and not apart:
        gamma = gamma[:, INDUSTRY]
    x, rate, alive, defaulted = X, 0.5, np.ones(shape, bool), np.zeros(shape, bool)
    for step in range(STEPS):
        hazard = gamma * np.exp(-1.2 - 0.8 * x + 0.3 * rate + timed * LOADING * frailty) / 12
        defaulted |= alive & (random.exponential(size=shape) < hazard)
        alive &= ~defaulted & (random.exponential(size=shape) > np.exp(-0.5 + 0.6 * x) / 12)
        first, second = random.normal(size=(2, RUNS, 1))
        drifted = rate + 0.3 * (1 - rate)
        if rates is not None and step < len(rates):
            second = (rates[step] - drifted) / 0.4
        x = 0.9 * x + 0.2 * (1 - rate) + 0.1 * first + 0.2 * second
        x, rate = x + random.normal(0, FIRM_SD, shape), drifted + 0.4 * second
        frailty = PERSISTENCE * frailty + random.normal(size=shape if variant else (RUNS, 1))
    return defaulted


def check_moments(risk, defaulted, variant=""):
    """Within four standard errors of the two simulations together."""
    counts = defaulted.sum(axis=1)
    spread = ((counts - counts.mean()) ** 2).std() / (2 * counts.std())
    errors = np.hypot(risk[f"error{variant}"][:2], np.array([counts.std(), spread]) / RUNS**0.5)
    assert (abs(risk[f"value{variant}"][:2] - [counts.mean(), counts.std()]) < 4 * errors).all()


@pytest.mark.parametrize("name", MODELS)
def test_every_distribution_matches_literal_simulation(name):
    risk = given(name).portfolio_risk(STEPS, paths=PATHS)
    variants = ["", "_common_start", "_independent_frailty"] if MODELS[name][0] else [""]
    assert len(risk.filter(like="value").columns) == 1 + len(variants)
    for variant in variants:
        check_moments(risk, literal(name, variant), variant)


def test_a_scenario_and_a_shift_match_literal_simulation():
    fit, stress = given("spot-frailty"), {"scenario": SCENARIO, "frailty_shift": 1.5}
    defaulted = literal("spot-frailty", rates=SCENARIO["rate"], shift=1.5)
    risk = fit.portfolio_risk(STEPS, paths=PATHS, **stress)
    check_moments(risk, defaulted)
    pds = fit.predict(STEPS, paths=65536, **stress)["pd"]
    # Four standard errors of a count as variable as this one, over the runs and the paths.
    error = defaulted.sum(axis=1).std() * np.sqrt(1 / RUNS + 1 / 65536)
    assert abs(pds.sum() - defaulted.sum(axis=1).mean()) < 4 * error
    assert fit.term_structure(STEPS, paths=65536, **stress)["pd"].equals(pds)


@pytest.mark.parametrize("name", ["spot", "spot-dual"])
def test_correlations_match_literal_simulation(name):
    defaulted = literal(name)
    table = given(name).default_correlation([0, 1, 3], STEPS, paths=PATHS)
    for row in table.itertuples():
        pair = defaulted[:, [int(row.firm), int(row.other_firm)]]
        # A small correlation's standard error is about one over the root of the runs.
        error = np.hypot(row.error, RUNS**-0.5)
        assert abs(row.correlation - np.corrcoef(pair.T)[0, 1]) < 4 * error


def test_without_idiosyncratic_shocks_the_mean_is_exactly_the_sum_of_the_pds():
    fit = given("spot-frailty", firm_sd=0)
    mean = fit.portfolio_risk(STEPS, paths=128)["value"][0]
    assert_allclose(mean, fit.predict(STEPS, paths=128)["pd"].sum(), 1e-11)  # rounding


@pytest.mark.parametrize("name", ["spot-dual", "spot-heterogeneity"])
def test_with_a_history_every_distribution_has_the_mean_of_predict(draw_panel, name):
    panel = draw_panel(60, 24, loading=0.3, variance=0.5, industries=3, exact=True).panel()
    timed = MODELS[name][0]
    default = {"intercept": -1.5, "x": -0.8, "rate": 0.3} | ({"frailty": 0.3} if timed else {})
    model = fwdint.SpotModel(name, variance=0.5)
    fit = model.given(panel, default, persistence=0.8 if timed else None)
    mean = fit.portfolio_risk(4, paths=PATHS).iloc[0]
    # Four standard errors, of which `predict`'s, with many more paths, adds little.
    errors = np.hypot(mean.filter(like="error").astype(float), mean["error"]).to_numpy()
    total = fit.predict(4, paths=65536)["pd"].sum()
    assert (abs(mean.filter(like="value") - total) < 4 * errors).all()


def test_the_number_of_threads_changes_no_digit(monkeypatch):
    tables = []
    for count in (1, 3):
        with ThreadPoolExecutor(count) as pool:
            monkeypatch.setattr(threads, "_pool", lambda process, pool=pool: pool)
            tables.append(given("spot-dual").portfolio(3, paths=64))
    assert tables[0].equals(tables[1])


def test_a_scenario_that_the_dynamics_cannot_follow_is_refused():
    firms = pd.DataFrame({"firm": ["a", "b"], "date": "2020-01", "rate": 0.5})
    model, default = fwdint.SpotModel("spot"), {"intercept": -2, "rate": 0.3}
    for dynamics, message in (
        (CovariateDynamics(["rate"], 0.1, {"rate": 1}, 0, 0), "no shocks of its own"),
        (CovariateDynamics(["rate"], 0.1, {"rate": {"a": 1, "b": 2}}, 1, 0), "between firms"),
        (CovariateDynamics(["rate"], 0.1, {"rate": 1}, 1, 1), "no macro series"),
    ):
        with pytest.raises(fwdint.InputError, match=message):
            model.given(firms, default, dynamics=dynamics).predict(3, scenario=SCENARIO)
