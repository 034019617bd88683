# mypy: allow-untyped-defs
"""The approximate likelihood, against the exact one."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fwdint.data import read_panel
from fwdint.forward.dynamics import MacroDynamics
from fwdint.forward.likelihood.approximate import ApproximateLikelihood
from fwdint.forward.likelihood.exact import CommonNumbers, Likelihood
from fwdint.forward.likelihood.factors import Factors
from fwdint.forward.likelihood.risk_sets import build_risk_sets, revised_origins
from fwdint.forward.prior import ParameterSpace
from fwdint.forward.sampler.mode import ModeSearch
from fwdint.forward.terms import Scaling, Terms
from fwdint.kernels import threads

NAMES = ("x1", "x2", "rate")
MODELS = {
    "dsw": Terms(NAMES),
    "dsw-f": Terms(NAMES, frailty=True),
    "pc-f": Terms(NAMES, frailty=True, frailty_change=True),
    "pc-m": Terms(NAMES, frailty=True, macro=("rate",)),
    "both": Terms(NAMES, frailty=True, frailty_change=True, macro=("rate",)),
    "macro alone": Terms(NAMES, macro=("rate",)),
}
# Near the values from which the panel was simulated.
CENTRE = {"intercept": -1.9, "x1": -0.9, "x2": 0.4, "frailty": 0.25, "frailty_change": 0.2}
CENTRE |= {"rate": -0.05, "rate_change": -0.2}
HORIZON, PERSISTENCE = 6, 0.9
# Single precision, on a log likelihood near -800.
ROUNDING = 1e-3
# Errors with this standard deviation cost 1% of the effective sample size when corrected.
HARMLESS = 0.1


@pytest.fixture(scope="module")
def panel(reference):
    return read_panel(reference / "tiny_panel.csv")


def build(panel, terms, threshold=np.inf, intensity="default", effort=(8192, 256)):
    scaling = Scaling.identity(terms)
    risk = build_risk_sets(panel, intensity, terms, scaling, HORIZON)
    dynamics = MacroDynamics(3.0, 0.95, 0.16) if terms.macro else None
    factors = Factors.build(terms, scaling, panel.series(terms.macro), dynamics, HORIZON)
    numbers = CommonNumbers.draw(risk.origins, HORIZON, factors.moving, *effort, seed=0)
    exact = Likelihood(risk, factors, numbers)
    centre = np.outer([CENTRE[name] for name in terms.names], np.linspace(1, 0.8, HORIZON))
    return exact, ApproximateLikelihood(exact, centre, [PERSISTENCE], threshold), centre


def cloud(centre, sets, spread=0.05):
    rng = np.random.default_rng(0)
    return centre + rng.normal(0, spread, (sets, *centre.shape)), rng.uniform(0.85, 0.95, sets)


@pytest.mark.parametrize("intensity", ["default", "other"])
@pytest.mark.parametrize("threshold", [np.inf, 0.05, 0.0])
def test_without_factors_the_value_slope_and_curvature_are_exact(panel, intensity, threshold):
    exact, approximation, centre = build(panel, MODELS["dsw"], threshold, intensity)
    assert (approximation.kept > 0) == (threshold < np.inf)
    line = np.linspace(-1, 1, 41)
    for direction in cloud(0 * centre, 4, spread=0.1)[0]:
        points = centre + line[:, None, None] * direction, np.zeros(len(line))
        wanted, found = (np.polyfit(line, f(*points), 6)[:-4:-1] for f in (exact, approximation))
        assert abs(wanted[2]) > 1000 * ROUNDING
        assert_allclose(found, wanted, rtol=0, atol=ROUNDING)


def test_keeping_a_few_unusual_pairs_exact_mends_the_expansion(reference):
    frame = pd.read_csv(reference / "tiny_panel.csv")
    frame.loc[frame["firm"] == "F003", "x2"] = 10.0
    errors = []
    for threshold in np.inf, 1.0:
        exact, approximation, centre = build(read_panel(frame), MODELS["dsw"], threshold)
        points = cloud(centre, 200)
        errors.append(np.std(approximation(*points) - exact(*points)))
    assert 0 < approximation.kept <= (frame["firm"] == "F003").sum() * HORIZON
    assert errors[0] > HARMLESS > errors[1]


@pytest.mark.parametrize("model", MODELS)
def test_the_approximation_follows_the_likelihood_across_a_cloud(panel, model):
    exact, approximation, centre = build(panel, MODELS[model], threshold=0.05)
    points = cloud(centre, 20)
    wanted = exact(*points)
    assert wanted.std() > 10 * HARMLESS
    assert np.std(approximation(*points) - wanted) < HARMLESS


@pytest.mark.parametrize("model", ["dsw", "pc-f"])
def test_an_extended_approximation_is_the_one_built_anew(panel, model):
    exact, _, centre = build(panel, MODELS[model])
    earlier = Likelihood(exact.risk.as_of(27), exact.factors, exact.numbers.as_of(27))
    # With a threshold of zero or infinity, the same pairs are kept at every date.
    for threshold in (0.0, np.inf):
        anew = ApproximateLikelihood(exact, centre, [PERSISTENCE], threshold)
        summary = ApproximateLikelihood(earlier, centre, [PERSISTENCE], threshold).summary
        extended = ApproximateLikelihood.from_summary(summary, exact)
        points = cloud(centre, 20)
        assert (extended.kept, extended.summary.age) == (anew.kept, 1)
        assert_allclose(extended(*points), anew(*points), rtol=0, atol=ROUNDING)


def test_the_approximation_follows_the_likelihood_with_a_period_shock(panel):
    exact, _, centre = build(panel, MODELS["pc-f"])
    approximation = ApproximateLikelihood(exact, centre, [PERSISTENCE, 0.5], 0.05)
    points = *cloud(centre, 20), np.linspace(0.3, 0.7, 20)
    wanted = exact(*points)
    assert wanted.std() > 10 * HARMLESS
    assert np.std(approximation(*points) - wanted) < HARMLESS


@pytest.mark.parametrize("model", ["pc-f", "pc-m"])
def test_factors_without_loadings_give_the_approximation_without_factors(panel, model):
    exact, _, centre = build(panel, MODELS[model])
    centre[4:] = 0
    curves, persistence = cloud(centre, 20)
    curves[:, 4:] = 0
    # With every pair kept, it does not matter that one approximation pools the origins.
    found = ApproximateLikelihood(exact, centre, [PERSISTENCE], 0.0)(curves, persistence)
    expected = build(panel, MODELS["dsw"], 0.0)[1](curves[:, :4], persistence)
    # The grid filter's trapezoid rule errs by up to 2e-4 at each of 30 origins.
    assert_allclose(found, expected, rtol=0, atol=30 * 2e-4)


@pytest.mark.parametrize("model", ["dsw", "pc-f"])
def test_a_nan_shows_in_its_own_set_only(panel, model):
    _, approximation, centre = build(panel, MODELS[model], threshold=0.05)
    curves, persistence = cloud(centre, 20)
    expected = approximation(curves, persistence)
    curves[[0, 17]] = expected[[0, 17]] = np.nan
    assert_allclose(approximation(curves, persistence), expected, rtol=0, atol=ROUNDING)


@pytest.mark.parametrize("model", ["dsw", "pc-f"])
def test_threads_do_not_matter(panel, model, monkeypatch):
    results = []
    for count in 1, 3:
        with ThreadPoolExecutor(count) as pool:
            monkeypatch.setattr(threads, "_pool", lambda process: pool)
            _, approximation, centre = build(panel, MODELS[model], threshold=0.05)
            results.append(approximation(*cloud(centre, 600)))
    assert np.isfinite(results).all()
    assert_array_equal(*results)


@pytest.mark.parametrize("threshold", [np.inf, 0.05, 0.0])
def test_the_derivatives_by_formula_are_those_by_finite_differences(panel, threshold):
    _, approximation, centre = build(panel, MODELS["dsw"], threshold)
    parameters = ParameterSpace(MODELS["dsw"], HORIZON)
    away = cloud(centre, 1, spread=0.1)[0][0]
    features = (away @ parameters.basis / HORIZON).ravel()
    gradient, curvature = ModeSearch(parameters, None, threshold).derivatives(
        approximation, features
    )
    line = np.linspace(-1, 1, 41)
    for direction in np.random.default_rng(1).normal(0, 0.04, (8, len(features))):
        values = approximation(*parameters.from_features(features + line[:, None] * direction))
        half_second, first = np.polyfit(line, values, 6)[-3:-1]
        assert abs(half_second) > 1000 * ROUNDING
        assert gradient @ direction == pytest.approx(first, abs=ROUNDING)
        assert direction @ curvature @ direction / -2 == pytest.approx(half_second, abs=ROUNDING)


@pytest.mark.parametrize("model", ["dsw", "pc-f"])
def test_a_summary_reads_only_the_origins_that_were_revised(reference, panel, model):
    frame = pd.read_csv(reference / "tiny_panel.csv")
    frame.loc[frame["date"] == panel.label(4), "x1"] += 0.5
    changed, terms = read_panel(frame), MODELS[model]
    revised = revised_origins(panel, changed, "default", terms, HORIZON)
    assert np.flatnonzero(revised).tolist() == [4]

    (_, before, centre), (exact, anew, _) = (build(one, terms) for one in (panel, changed))
    covariates = np.full_like(exact.risk.covariates, np.nan)
    blocks = slice(*exact.risk.block_start[4:6])
    covariates[blocks] = exact.risk.covariates[blocks]
    # The factors' modes need one pass over all rows, and the moments none but the revised.
    hidden = replace(exact, risk=replace(exact.risk, covariates=covariates))
    object.__setattr__(hidden, "factor_modes", exact.factor_modes)
    mended = ApproximateLikelihood.from_summary(before.summary, hidden, revised)
    points = cloud(centre, 20)
    assert np.std(before(*points) - anew(*points)) > HARMLESS
    # The other origins keep their modes, which the revision moves a little through the filter.
    assert np.std(mended(*points) - anew(*points)) < 10 * ROUNDING


def test_sharing_the_exact_likelihoods_draws_removes_their_noise(panel):
    exact, approximation, centre = build(panel, MODELS["pc-f"], 0.0, effort=(8192, 8))
    points = cloud(centre, 40)
    few, every = (
        np.std(approximation.with_draws(every)(*points) - exact(*points)) for every in (False, True)
    )
    assert every < few / 2
