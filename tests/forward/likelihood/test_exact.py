# mypy: allow-untyped-defs
"""The exact likelihood, against the values by quadrature in `reference/tiny_values.json`."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fwdint.data import read_panel
from fwdint.forward.dynamics import MacroDynamics
from fwdint.forward.likelihood.exact import BATCH, CommonNumbers, Likelihood
from fwdint.forward.likelihood.factors import Factors
from fwdint.forward.likelihood.risk_sets import build_risk_sets
from fwdint.forward.nelson_siegel import nelson_siegel
from fwdint.forward.terms import Scaling, Terms
from fwdint.kernels import threads
from fwdint.risk.term_structure import IntensityPaths, term_structure

NAMES = ("x1", "x2", "rate")
MODELS = {
    "dsw": Terms(NAMES),
    "dsw-f": Terms(NAMES, frailty=True),
    "pc-f": Terms(NAMES, frailty=True, frailty_change=True),
    "pc-m": Terms(NAMES, frailty=True, macro=("rate",)),
}
BOTH = Terms(NAMES, frailty=True, frailty_change=True, macro=("rate",))
# (filter particles, draws)
DEFAULT, RAISED = (1024, 32), (32768, 1024)
# Single precision over 31 events and 2,400 rows, and where Newton's method stops at 30 origins.
ROUNDING = 1e-3
# Ten times the Monte Carlo error at the raised settings.
RAISED_ERROR = 0.05

all_models = pytest.mark.parametrize("model", MODELS)
frailty_models = pytest.mark.parametrize("model", ["dsw-f", "pc-f", "pc-m"])


class Tiny:
    def __init__(self, folder):
        self.frame = pd.read_csv(folder / "tiny_panel.csv")
        self.panel = read_panel(folder / "tiny_panel.csv")
        self.values = json.loads((folder / "tiny_values.json").read_text())
        self.persistence = np.array([self.values["frailty_persistence"]])

    def curves(self, terms, table="default_curves", horizon=6):
        rhos = self.values[table] | self.values["factor_curves"]
        return np.array([[nelson_siegel(*rhos[name], horizon) for name in terms.names]])

    def likelihood(
        self,
        terms,
        effort=DEFAULT,
        seed=0,
        intensity="default",
        horizon=6,
        scaling=None,
        panel=None,
    ):
        panel, scaling = panel or self.panel, scaling or Scaling.identity(terms)
        rate = self.values["rate_dynamics"]
        dynamics = MacroDynamics(rate["mean"], rate["persistence"], rate["sd"] ** 2)
        series = panel.series(terms.macro)
        factors = Factors.build(terms, scaling, series, dynamics if terms.macro else None, horizon)
        risk = build_risk_sets(panel, intensity, terms, scaling, horizon)
        numbers = CommonNumbers.draw(risk.origins, horizon, factors.moving, *effort, seed)
        return Likelihood(risk, factors, numbers)

    def error(self, model, effort=DEFAULT, seed=0):
        terms = MODELS[model]
        (value,) = self.likelihood(terms, effort, seed)(self.curves(terms), self.persistence)
        return value - self.values["models"][model]["default_log_pseudo_likelihood"]

    def cloud(self, terms, sets):
        rng, curves = np.random.default_rng(0), self.curves(terms)
        return curves + rng.normal(0, 0.05, (sets, *curves.shape[1:])), rng.uniform(0.5, 0.97, sets)


@pytest.fixture(scope="module")
def tiny(reference):
    return Tiny(reference)


def test_dsw(tiny):
    assert abs(tiny.error("dsw")) < ROUNDING


def test_other_exits(tiny):
    likelihood = tiny.likelihood(MODELS["dsw"], intensity="other")
    (value,) = likelihood(tiny.curves(MODELS["dsw"], "other_exit_curves"), np.zeros(1))
    assert value == pytest.approx(tiny.values["other_exit_log_pseudo_likelihood"], abs=ROUNDING)


@frailty_models
def test_frailty_models_with_many_particles_and_draws(tiny, model):
    assert max(abs(tiny.error(model, RAISED, seed)) for seed in range(3)) < RAISED_ERROR


@frailty_models
def test_monte_carlo_error_at_the_defaults(tiny, model):
    errors = np.array([tiny.error(model, DEFAULT, seed) for seed in range(30)])
    assert len(set(errors)) > 1
    # The error of 1,000 independent particles, which the lattice is there to beat.
    assert np.sqrt(np.mean(errors**2)) < 0.5


def test_one_step_gives_the_frailty_models_true_likelihood(tiny):
    likelihood = tiny.likelihood(MODELS["dsw-f"], RAISED, horizon=1)
    (value,) = likelihood(tiny.curves(MODELS["dsw-f"], horizon=1), tiny.persistence)
    expected = tiny.values["one_period_frailty_log_likelihood"]
    assert value == pytest.approx(expected, abs=RAISED_ERROR)


@pytest.mark.parametrize("effort", [DEFAULT, RAISED])
@frailty_models
def test_the_filtered_frailty_at_the_last_date(tiny, model, effort):
    terms, expected = MODELS[model], tiny.values["frailty_at_last_date"]
    distribution = tiny.likelihood(terms, effort).frailty_distribution(
        tiny.curves(terms), tiny.persistence
    )
    assert distribution.mean.shape == (1, 31)
    # One standard error of the mean of as many independent draws.
    error = expected["sd"] / np.sqrt(effort[0])
    assert distribution.mean[0, -1] == pytest.approx(expected["mean"], abs=error)
    assert distribution.sd[0, -1] == pytest.approx(expected["sd"], abs=error)


@all_models
def test_default_probabilities_at_the_last_date(tiny, model):
    terms, expected = MODELS[model], tiny.values["models"][model]["cumulative_pd_by_horizon"]
    likelihood, curves = tiny.likelihood(terms, RAISED), tiny.curves(terms)
    rng, count = np.random.default_rng(0), 100_000
    today = likelihood.frailty_distribution(curves, tiny.persistence).quantiles(
        0, 30, rng.random(count)
    )
    normals = rng.normal(size=(count, 6, likelihood.factors.moving))
    common = np.exp(likelihood.factors.paths(curves[0], tiny.persistence[0], 30, today, normals))

    rows = tiny.frame.query("date == '2022-07'").set_index("firm").loc[list(expected), list(NAMES)]
    design = np.column_stack([np.ones(len(rows)), rows])
    other = tiny.curves(MODELS["dsw"], "other_exit_curves")[0]
    paths = IntensityPaths(np.exp(design @ curves[0, :4]) / 12, np.exp(design @ other) / 12, common)
    # Four standard errors of the most variable step, and the reference's seven decimals.
    error = (common.std(axis=0) / common.mean(axis=0)).max() / np.sqrt(count)
    assert_allclose(term_structure(paths).default, [*expected.values()], rtol=4 * error, atol=1e-7)


@pytest.mark.parametrize("moved", ["persistence", "frailty", "every curve"])
@frailty_models
def test_the_likelihood_is_continuous_in_the_parameters(tiny, model, moved):
    terms, line = MODELS[model], np.linspace(-0.02, 0.02, 201)
    curves, persistence = np.repeat(tiny.curves(terms), len(line), axis=0), tiny.persistence + line
    if moved != "persistence":
        curves[:, terms.first_factor if moved == "frailty" else slice(None)].T[:] += line
        persistence[:] = tiny.persistence
    # With few particles, one that jumped would move the likelihood far more than rounding does.
    values = tiny.likelihood(terms, (128, 32))(curves, persistence)
    assert np.ptp(values) > 100 * ROUNDING
    assert np.abs(np.diff(values, 2)).max() < ROUNDING


@pytest.mark.parametrize(("model", "unused"), [("pc-f", 6), ("pc-m", 5), ("dsw-f", [5, 6])])
def test_conditioning_on_both_factors_nests_each_model(tiny, model, unused):
    curves = tiny.curves(BOTH)
    curves[:, unused] = 0
    (value,) = tiny.likelihood(BOTH, RAISED)(curves, tiny.persistence)
    expected = tiny.values["models"][model]["default_log_pseudo_likelihood"]
    assert value == pytest.approx(expected, abs=RAISED_ERROR)


def test_macro_conditioning_needs_no_frailty(tiny):
    terms, curves = Terms(NAMES, macro=("rate",)), tiny.curves(MODELS["pc-m"])
    (value,) = tiny.likelihood(terms, RAISED)(tiny.curves(terms), np.zeros(1))
    curves[:, 4] = 0
    (expected,) = tiny.likelihood(MODELS["pc-m"], RAISED)(curves, tiny.persistence)
    assert value == pytest.approx(expected, abs=RAISED_ERROR)


def test_units_do_not_matter(tiny):
    scaling = Scaling(np.array([0, 0.5, -1, 3, 0, 0, 0]), np.array([1, 2, 0.1, 7, 1, 1, 5]))
    curves = tiny.curves(BOTH) * scaling.scale[:, None]
    curves[:, 0] += scaling.centre @ tiny.curves(BOTH)
    scaled = tiny.likelihood(BOTH, scaling=scaling)(curves, tiny.persistence)
    assert_allclose(scaled, tiny.likelihood(BOTH)(tiny.curves(BOTH), tiny.persistence), 0, ROUNDING)


@all_models
def test_an_earlier_target_never_sees_later_data(tiny, model):
    terms = MODELS[model]
    whole, cloud = tiny.likelihood(terms), tiny.cloud(terms, 3)
    earlier = tiny.likelihood(terms, panel=tiny.panel.until("2021-09")).by_origin(*cloud)
    cut = Likelihood(whole.risk.as_of(20), whole.factors, whole.numbers)
    assert_array_equal(cut.by_origin(*cloud), earlier)
    # Origins whose six steps were all known by then never change again.
    assert_array_equal(whole.by_origin(*cloud)[:, :15], earlier[:, :15])


@all_models
def test_a_set_does_not_depend_on_its_companions(tiny, model):
    likelihood = tiny.likelihood(MODELS[model])
    curves, persistence = tiny.cloud(MODELS[model], BATCH + 3)
    curves[[0, BATCH]] = np.nan
    together = likelihood(curves, persistence)
    assert_array_equal(np.flatnonzero(np.isnan(together)), [0, BATCH])
    for index in 1, 17, BATCH - 1, BATCH + 2:
        (alone,) = likelihood(curves[[index]], persistence[[index]])
        assert together[index] == pytest.approx(alone, abs=ROUNDING)


@all_models
def test_threads_do_not_matter(tiny, model, monkeypatch):
    likelihood, results = tiny.likelihood(MODELS[model]), []
    for count in 1, 3:
        with ThreadPoolExecutor(count) as pool:
            monkeypatch.setattr(threads, "_pool", lambda process: pool)
            results.append(likelihood.by_origin(*tiny.cloud(MODELS[model], 50)))
    assert np.isfinite(results).all()
    assert_array_equal(*results)
