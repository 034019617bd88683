"""The simulator against its own stated distribution. Every tolerance is 4 standard errors."""

import json

import numpy as np
import pandas as pd
import pytest

from fwdint.data import simulate
from fwdint.errors import InputError


@pytest.fixture(scope="module")
def simulation():
    return simulate(
        5000, 60, default_rate=0.1, other_exit_rate=0.15, industries=4, industry_variance=0.3
    )


@pytest.mark.parametrize("intensity", ["default", "other"])
def test_the_score_vanishes_at_the_truth(simulation, intensity):
    truth, frame = simulation.truth, simulation.frame.dropna().assign(intercept=1.0)
    frame["frailty"] = truth.frailty_path[pd.factorize(frame.date, sort=True)[0]]
    if intensity == "other":
        frame = frame[frame.event != 1]
    coefficients = getattr(truth, intensity)
    log_intensity = frame[list(coefficients)].to_numpy() @ list(coefficients.values())
    if intensity == "default":
        log_intensity += truth.frailty * frame.frailty.to_numpy()
        log_intensity += np.log(frame.industry.map(truth.industry_effects).to_numpy(float))
    probability = -np.expm1(-np.exp(log_intensity) / 12)
    happened = (frame.event == (1 if intensity == "default" else 2)).to_numpy(float)
    terms = frame[["intercept", "x1", "x2", "rate", "frailty"]].to_numpy()
    terms = np.column_stack([terms, pd.get_dummies(frame.industry).to_numpy(float)])
    score = terms.T @ (happened - probability)
    error = np.sqrt(terms.T**2 @ (probability * (1 - probability)))
    assert (np.abs(score) < 4 * error).all()


def test_the_period_shock_scales_each_months_intensities_and_leaves_the_other_draws():
    arguments = {"covariates": 0, "frailty": 0, "macro_effect": 0, "default_rate": 0.2}
    lumpy, even = (simulate(5000, 40, shock_sd=size, **arguments) for size in (0.7, 0))
    assert np.array_equal(lumpy.truth.frailty_path, even.truth.frailty_path)
    months = lumpy.frame.dropna().eval("defaulted = event == 1").groupby("date")["defaulted"]
    logs = lumpy.truth.default["intercept"] + 0.7 * lumpy.truth.shock_path[:-1]
    expected = months.size().to_numpy() * -np.expm1(-np.exp(logs) / 12)
    assert (abs(months.sum().to_numpy() - expected) < 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize("spread", [0.5, 2])
def test_the_default_spread_is_the_deviation_of_new_firms_log_intensities(spread):
    simulation = simulate(5000, 3, covariates=3, default_spread=spread)
    firms, names = simulation.frame.groupby("firm").head(1), ["x1", "x2", "x3"]
    logs = firms[names].to_numpy() @ [simulation.truth.default[name] for name in names]
    assert abs(logs.std() / spread - 1) < 4 / np.sqrt(2 * len(logs))


def test_realised_rates(simulation):
    panel = simulation.panel()
    summary = panel.summary()
    years = (panel.at_risk > 0).sum() / 12
    for count, rate in ((summary["defaults"], 0.1), (summary["other_exits"], 0.15)):
        assert abs(count - rate * years) < 4 * np.sqrt(rate * years)
    assert (summary["firms"], summary["spells"], summary["censored_firms"]) == (5000, 5000, 0)
    assert summary["as_of"] == summary["last_date"] == "2004-12"
    assert len(set(panel.groups)) == 4


def test_entry_replaces_the_firms_that_leave():
    panel = simulate(3000, 60, covariates=0, other_exit_rate=0.3).panel()
    population = np.bincount(panel.period)
    # The number that leave is about Poisson, with the number that enter as its mean.
    assert abs(population[-1] - population[0]) < 4 * np.sqrt(3000 - population[0])


def test_factor_dynamics():
    simulation = simulate(200, 1200, covariates=0, persistence=0.7, other_exit_rate=0)
    truth, macro = simulation.truth, simulation.truth.macro
    rate = (simulation.panel().series(["rate"])[:, 0] - macro["mean"]) / macro["sd"]
    for path, persistence in ((truth.frailty_path, 0.7), (rate, macro["persistence"])):
        shocks = path[1:] - persistence * path[:-1]
        error = 1 / np.sqrt(len(shocks))
        assert abs(shocks.mean()) < 4 * error
        assert abs(shocks.var() - 1) < 4 * np.sqrt(2) * error
        assert abs(np.corrcoef(shocks, path[:-1])[0, 1]) < 4 * error
    assert truth.other == {}
    assert not (simulation.frame.event == 2).any()


def test_constant_covariates_have_flat_known_curves():
    simulation = simulate(50, 12, constant_covariates=True, frailty=0.3, macro_effect=0.2)
    assert (simulation.frame.groupby("firm")[["x1", "x2"]].nunique() == 1).all().all()
    truth = simulation.truth
    assert truth.forward_curves() == {
        "default": {**truth.default, "frailty": 0.3, "frailty_change": 0.3, "rate_change": 0.2},
        "other": truth.other,
    }
    with pytest.raises(InputError, match="constant_covariates=True"):
        simulate(50, 12).truth.forward_curves()


def test_the_seed_fixes_everything():
    first, same, other = (simulate(30, 6, seed=seed) for seed in (1, 1, 2))
    assert list(first.frame) == ["firm", "date", "event", "x1", "x2", "rate"]
    assert first.frame.equals(same.frame)
    assert not first.frame.equals(other.frame)
    assert json.dumps(first.truth.to_dict()) == json.dumps(same.truth.to_dict())


@pytest.mark.parametrize(
    "arguments",
    [
        {"firms": 0},
        {"firms": 10**9},
        {"periods": 1},
        {"covariates": 1.5},
        {"seed": -1},
        {"industries": -1},
        {"industry_variance": 0.5},
        {"frailty": float("nan")},
        {"persistence": 1.0},
        {"shock_sd": -0.1},
        {"macro_effect": "high"},
        {"default_rate": 0},
        {"other_exit_rate": -0.1},
    ],
    ids=str,
)
def test_arguments_refused(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        simulate(**arguments)
