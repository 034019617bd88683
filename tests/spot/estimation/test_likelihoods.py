"""Marginal likelihoods and posteriors, against brute-force quadrature and finite differences."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, softmax

from fwdint.spot.estimation.gamma import gamma_likelihood
from fwdint.spot.estimation.newton import SearchSpace
from fwdint.spot.estimation.paths import PathTransform
from fwdint.spot.estimation.regression import fit_regression
from fwdint.spot.estimation.time_frailty import time_likelihood
from fwdint.spot.exposure import build_exposure
from fwdint.spot.model import SpotModel
from fwdint.spot.parameters import SpotParameters

TERMS = {"intercept": 1.0, "x": -0.8, "rate": 0.3}
LOG_Z = np.linspace(-45, 5, 2001)


def row_likelihoods(frame, effects):
    """Of shape (rows, effects), with each effect added to the log intensity."""
    rate = np.exp(np.add.outer((1 - 0.8 * frame["x"] + 0.3 * frame["rate"]).to_numpy(), effects))
    default = (frame["event"] == 1).to_numpy()[:, None]
    if "exit_time" in frame:
        return default * np.log(rate) - rate * frame["exit_time"].fillna(1).to_numpy()[:, None] / 12
    return np.where(default, np.log(-np.expm1(-rate / 12)), -rate / 12)


def gamma_prior(log_z, variance):
    density = stats.gamma.logpdf(np.exp(log_z), 1 / variance, scale=variance)
    return density + log_z + np.log(log_z[1] - log_z[0])


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    ("name", "key"), [("spot-industry", "industry"), ("spot-heterogeneity", "firm")]
)
@pytest.mark.parametrize("variance", [0.02, 2.0])
def test_gamma_frailties_integrate_out(draw_panel, exact, name, key, variance):
    simulated = draw_panel(16, 6, variance=1.0, industries=6, exact=exact, intercept=1.0)
    fit = SpotModel(name, variance=variance).given(simulated.panel(), TERMS)
    logs = np.array(
        [
            row_likelihoods(rows, LOG_Z).sum(0)
            for _, rows in simulated.frame.groupby(simulated.frame[key].astype(str))
        ]
    ) + gamma_prior(LOG_Z, variance)
    assert fit.log_likelihood == pytest.approx(logsumexp(logs, axis=1).sum(), abs=1e-6)
    table, weights = fit.group_frailty(), softmax(logs, axis=1)
    assert_allclose(table["mean"], weights @ np.exp(LOG_Z), rtol=1e-6)
    below = [
        np.interp(np.log(q), LOG_Z, w.cumsum() - w / 2)
        for q, w in zip(table["q95"], weights, strict=True)
    ]
    # Only the exits' times within their periods are sampled, 512 times.
    assert_allclose(below, 0.95, atol=0.003)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("process", ["mean-reverting", "brownian"])
@pytest.mark.parametrize("shock_sd", [None, 0.6])
def test_both_frailties_against_a_triple_integral(draw_panel, exact, process, shock_sd):
    simulated = draw_panel(60, 2, variance=0.5, industries=3, exact=exact, intercept=1.0)
    persistence, first_sd = (1.0, 1.0) if process == "brownian" else (0.6, 1.25)
    model = SpotModel("spot-dual", variance=0.5, process=process, shock=bool(shock_sd))
    fit = model.given(
        simulated.panel(),
        TERMS | {"frailty": 0.5},
        persistence=persistence if persistence < 1 else None,
        shock_sd=shock_sd,
    )

    # The nodes are those of the two periods' common terms, over the loading.
    nodes, log_z = np.linspace(-10, 10, 81), np.linspace(-10, 4, 141)
    effects, pairs = np.add.outer(0.5 * nodes, log_z), np.dstack(np.meshgrid(nodes, nodes)[::-1])
    of_frailty = np.outer([1, persistence], [1, persistence]) * first_sd**2 + np.diag([0, 1])
    of_terms = of_frailty + np.eye(2) * ((shock_sd or 0) / 0.5) ** 2
    logs = early = stats.multivariate_normal(cov=of_terms).logpdf(pairs) + 2 * np.log(0.25)
    frailty = pairs @ np.linalg.solve(of_terms, of_frailty)  # its mean, given those terms
    means = []
    for _, rows in simulated.frame.groupby("industry"):
        first, second = (
            row_likelihoods(part, effects.ravel()).sum(0).reshape(effects.shape)
            for _, part in rows.groupby("date")
        )
        first = first + gamma_prior(log_z, 0.5)
        logs = logs + logsumexp(first[:, None] + second, axis=2)
        early = early + logsumexp(first, axis=1)[:, None]
        means.append(softmax(first[:, None] + second, axis=2) @ np.exp(log_z))
    error = fit.info()["estimation"]["log_likelihood_error"]
    assert abs(fit.log_likelihood - logsumexp(logs)) < 4 * error < 0.08

    # Four Monte Carlo errors of about 1,000 effective draws, whose sds are below 1 (F) and 0.6 (Z).
    weights = softmax(logs)
    smoothed = np.tensordot(weights, frailty)
    assert_allclose(fit.frailty(smoothed=True)["mean"][:2], smoothed, atol=0.12)
    filtered = [0, np.tensordot(softmax(early), frailty)[1], persistence * smoothed[1]]
    assert_allclose(fit.frailty()["mean"], filtered, atol=0.12)
    assert_allclose(fit.group_frailty()["mean"], (weights * means).sum((1, 2)), atol=0.08)


def differences(function, point):
    steps = 1e-5 * np.eye(len(point))
    return [(function(point + step)[0] - function(point - step)[0]) / 2e-5 for step in steps]


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("shared_by", ["firm", "group"])
def test_gradients(draw_panel, exact, shared_by):
    panel = draw_panel(60, 10, loading=0.3, variance=0.5, exact=exact, intercept=0.0).panel()
    rows = build_exposure(panel, "default", ("x", "rate"), shared_by)
    plain = fit_regression(rows, "default", ("x", "rate"))
    around = partial(SearchSpace.around, plain, len(rows.events), tuple(TERMS))
    start = SpotParameters(np.array([0.2, -0.6, 0.1]), 0.4, 0.7, 0.6, 0.3)
    time, gamma = around(loading=None, persistence=None), around(variance=None)
    both = around(loading=None, persistence=None, variance=None)
    transform = PathTransform.at(rows, both, both.point(start))
    latent = dict.fromkeys(["loading", "persistence", "shock_sd"])
    shocked, all_three = around(**latent), around(**latent, variance=None)
    tiny = around(loading=None, persistence=None, shock_sd=0.02)
    shocked_transform = PathTransform.at(rows, all_three, all_three.point(start))
    noise = np.random.default_rng(0).normal(size=(600, rows.periods))
    for space, function in (
        (time, time.objective(partial(time_likelihood, rows.pooled()))),
        (shocked, shocked.objective(partial(time_likelihood, rows.pooled()))),
        (tiny, tiny.objective(partial(time_likelihood, rows.pooled()))),
        (all_three, partial(shocked_transform.marginal, noise[:20])),
        (gamma, gamma.objective(partial(gamma_likelihood, rows))),
        (both, partial(transform.marginal, noise)),
        (both, partial(transform.expected, noise[:20])),
    ):
        point = space.point(start) + 0.02
        # Quadrature errs by 1e-9 a group, over a step of 1e-5.
        assert_allclose(function(point)[1], differences(function, point), atol=1e-3)


def test_paths_follow_the_smoothed_distribution_and_the_filter_does_not_look_ahead(dual):
    given = partial(
        SpotModel("spot-frailty").given,
        default=TERMS | {"intercept": -1.0, "frailty": 0.35},
        persistence=0.8,
    )
    fit = given(dual.panel())
    paths, smoothed = fit.frailty_paths(4000), fit.frailty(smoothed=True)
    errors = paths.std("draw").to_numpy() / np.sqrt(4000)
    assert (abs(paths.mean("draw").to_numpy() - smoothed["mean"]) < 4 * errors).all()
    assert (paths < smoothed["q95"].to_numpy()).mean() == pytest.approx(0.95, abs=0.005)
    early = given(dual.panel(until="2001-06"))
    assert_allclose(early.frailty()["mean"], fit.frailty()["mean"][:18], atol=1e-6)
    assert_allclose(early.predict(1)["pd"], fit.predict(1, date="2001-06")["pd"], rtol=1e-9)
