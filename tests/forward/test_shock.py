"""The period shock in forward models, against brute-force quadrature and simulated truth."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp
from scipy.stats import norm

import fwdint
from fwdint import ForwardModel, FwdintWarning, InputError

HORIZON, PERSISTENCE, NAMES = 6, 0.9, ["x1", "x2", "rate"]
RAISED = {"filter_particles": 32768, "draws": 1024}
# As for the papers' models: ten times the Monte Carlo error at the raised settings.
RAISED_ERROR = 0.05
# The frailty's grid reaches 6 stationary standard deviations.
GRID = np.linspace(-14, 14, 113)
SHOCKS, WEIGHTS = hermegauss(60)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


@pytest.fixture(scope="module")
def panel(reference):
    return fwdint.read_panel(reference / "tiny_panel.csv")


@pytest.fixture(scope="module")
def curves(reference):
    values = json.loads((reference / "tiny_values.json").read_text())
    rhos = values["default_curves"] | values["factor_curves"]
    del rhos["rate_change"]
    return {name: fwdint.nelson_siegel(*rho, HORIZON) for name, rho in rhos.items()}


def given(panel, curves, shock_sd, name="pc-f", **effort):
    model = ForwardModel(name, HORIZON, shock=shock_sd is not None, **effort)
    chosen = {term: curves[term] for term in curves if name == "pc-f" or term != "frailty_change"}
    return model.given(panel, chosen, persistence=PERSISTENCE, shock_sd=shock_sd)


def hazards(panel, curves, rows, step):
    slopes = [curves[name][step] for name in NAMES]
    return np.exp(curves["intercept"][step] + panel.values[rows] @ slopes) / 12


def quadrature(panel, curves, shock_sd):
    """The log pseudo-likelihood of pc-f, and the frailty's last distribution on `GRID`."""
    terms = np.linspace(-16, 16, 641)

    def cell(origin, step):
        rows = (panel.period == origin) & (panel.at_risk > step)
        hazard = hazards(panel, curves, rows, step)
        failed = (panel.outcome[rows] == 1) & (panel.at_risk[rows] == step + 1)
        scale = np.exp(terms[:, None] + shock_sd * SHOCKS)
        logs = np.log(-np.expm1(-scale[..., None] * hazard[failed])).sum(axis=2)
        averaged = logsumexp(logs - scale * hazard[~failed].sum(), axis=1, b=WEIGHTS)
        return CubicSpline(terms, np.maximum(averaged, -200))

    move = norm.pdf(GRID, PERSISTENCE * GRID[:, None]) * (GRID[1] - GRID[0])
    known = norm.pdf(GRID, 0, (1 - PERSISTENCE**2) ** -0.5) * (GRID[1] - GRID[0])
    total = 0.0
    for origin in range(panel.as_of):
        joint = np.diag(known)  # of the frailty at the origin, and at the step
        for step in range(min(HORIZON, panel.as_of - origin)):
            term = curves["frailty"][step] * GRID[:, None]
            term = term + curves["frailty_change"][step] * (GRID - GRID[:, None])
            joint = (joint * np.exp(cell(origin, step)(term))) @ move
            if step == 0:
                known = joint.sum(axis=0) / joint.sum()
        total += np.log(joint.sum())
    return total, known


def test_the_quadrature_gives_the_reference_value_without_a_shock(panel, curves, reference):
    values = json.loads((reference / "tiny_values.json").read_text())
    expected = values["models"]["pc-f"]["default_log_pseudo_likelihood"]
    assert quadrature(panel, curves, 0.0)[0] == pytest.approx(expected, abs=1e-3)  # the spline


@pytest.mark.parametrize(("name", "shock_sd"), [("pc-f", 0.4), ("pc-f", 1.0), ("dsw-f", 0.4)])
def test_the_likelihood_and_the_filter_agree_with_quadrature(panel, curves, name, shock_sd):
    if name == "dsw-f":
        curves = curves | {"frailty_change": np.zeros(HORIZON)}
    fit = given(panel, curves, shock_sd, name, **RAISED)
    expected, known = quadrature(panel, curves, shock_sd)
    assert fit.log_likelihood == pytest.approx(expected, abs=RAISED_ERROR)
    # One standard error of the mean of as many independent draws.
    error = np.sqrt((known @ GRID**2 - (known @ GRID) ** 2) / RAISED["filter_particles"])
    assert fit.frailty()["mean"].iloc[-1] == pytest.approx(known @ GRID, abs=error)


def test_a_shock_of_zero_gives_the_papers_model(panel, curves):
    plain, zero = given(panel, curves, None), given(panel, curves, 0.0)
    assert (plain.shock_sd, zero.shock_sd) == (None, 0.0)
    assert zero.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-3)  # single precision
    assert_allclose(zero.predict()["pd"], plain.predict()["pd"], rtol=1e-4)


def test_pds_and_portfolios_average_over_each_periods_shock(panel, curves):
    """Without frailty loadings the periods are independent, so the answers are products."""
    quiet = curves | {"frailty": np.zeros(HORIZON), "frailty_change": np.zeros(HORIZON)}
    fit, rows = given(panel, quiet, 0.7), panel.period == panel.period[-1]
    stays = [
        np.exp(-np.outer(hazards(panel, curves, rows, step), np.exp(0.7 * SHOCKS)))
        for step in range(HORIZON)
    ]
    survival = np.prod([stay @ WEIGHTS for stay in stays], axis=0)
    # Four standard errors of 65,536 independent paths.
    assert_allclose(fit.predict(HORIZON, paths=65536)["pd"], 1 - survival, rtol=4 * 0.33 / 256)

    both = np.prod([(stay * WEIGHTS) @ stay.T for stay in stays], axis=0)
    np.fill_diagonal(both, survival)
    risk = fit.portfolio_risk(HORIZON).set_index("measure").loc["sd"]
    expected = np.sqrt(both.sum() - survival.sum() ** 2)
    assert risk["value"] == pytest.approx(expected, abs=4 * risk["error"])
    assert risk["value"] > risk["value_independent"] + 10 * risk["error"]


def test_given_coefficients_keep_their_shock_in_a_store(panel, curves, tmp_path):
    fit = given(panel, curves, 0.4)
    fit.save(tmp_path / "store")
    loaded = fwdint.load(tmp_path / "store")
    assert loaded.info()["shock_sd"] == 0.4
    pd.testing.assert_frame_equal(loaded.predict(3), fit.predict(3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda *_: ForwardModel("dsw", shock=True), "no time frailty.*'dsw-f', 'pc-f', 'pc-m'"),
        (lambda *_: fwdint.SpotModel("spot", shock=True), "no time frailty.*'spot-frailty'"),
        (lambda *_: ForwardModel(shock=0.4), "True or False"),
        (lambda *data: given(*data, -0.1), "a shock_sd from 0 to 2"),
        (lambda *data: given(*data, float("nan")), "a shock_sd from 0 to 2"),
        (
            lambda *data: ForwardModel("pc-f", HORIZON).given(*data, persistence=0.9, shock_sd=0.4),
            "Add shock=True",
        ),
    ],
)
def test_a_shock_that_the_model_cannot_take_is_refused(panel, curves, call, message):
    with pytest.raises(InputError, match=message):
        call(panel, curves)


def world(shock_sd):
    """120 months of 500 rows, with about 15 defaults in each and a slow frailty."""
    rng, months, firms = np.random.default_rng(0), 120, 500
    frailty = np.zeros(months)
    for month in range(1, months):
        frailty[month] = 0.95 * frailty[month - 1] + rng.standard_normal()
    common = 0.15 * frailty + shock_sd * rng.standard_normal(months)
    failed = rng.random((months, firms)) < -np.expm1(-0.3 / 12 * np.exp(common))[:, None]
    # A new firm takes the place of each that defaults.
    firm = np.arange(firms) + firms * (np.cumsum(failed, axis=0) - failed)
    dates = pd.period_range("2000-01", periods=months, freq="M").repeat(firms)
    frame = pd.DataFrame({"firm": firm.ravel(), "date": dates, "event": failed.ravel().astype(int)})
    return fwdint.read_panel(frame)


def model(**switches):
    small = {"particles": 200, "filter_particles": 128, "draws": 8}
    return ForwardModel("dsw-f", 1, flat=["intercept", "frailty"], **small, **switches)


@pytest.mark.parametrize("seed", range(3))
def test_without_the_shock_lumpy_months_lose_their_persistence(seed):
    """The first dates favour a persistence near one, where a cloud can stall far below the mode."""
    with pytest.warns(FwdintWarning, match="Try a period shock"):
        assert model().fit(world(0.7), seed=seed).persistence < 0.5


def test_lumpy_months_give_back_the_shock_and_the_persistence(tmp_path):
    lumpy = world(0.7)
    model(shock=True).fit(lumpy.until("2009-11")).save(tmp_path / "store")
    fit = fwdint.load(tmp_path / "store").update(lumpy)
    # Four standard errors: sqrt(2 / 120) of a variance and sqrt((1 - c^2) / 120) of a persistence,
    # raised for the Poisson noise and for estimating both together.
    assert fit.shock_sd == pytest.approx(0.7, abs=4 * 0.06)
    assert fit.persistence == pytest.approx(0.95, abs=4 * 0.042)
    row = fit.parameter_intervals(0.99).set_index("parameter").loc["shock_sd"]
    assert row["estimate"] == fit.shock_sd
    assert row["lower"] < 0.7 < row["upper"]
    assert fit.info()["warnings"] == []


def test_without_lumps_the_shock_is_near_zero():
    # Its variance is then under four standard errors, each 0.013 beside the Poisson noise.
    assert model(shock=True).fit(world(0.0)).shock_sd < np.sqrt(4 * 0.013)
