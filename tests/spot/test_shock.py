"""The period shock in spot models, against brute-force quadrature and simulated truth."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, norm

import fwdint
from fwdint import EstimationError, FwdintWarning, InputError, SpotModel

NAMES, PERSISTENCE = ["x1", "x2", "rate"], 0.9
GRID, SHOCKS = np.linspace(-26, 26, 131), np.linspace(-8, 8, 81)
WEIGHTS = norm.pdf(SHOCKS) / norm.pdf(SHOCKS).sum()


@pytest.fixture(scope="module")
def panel(reference):
    return fwdint.read_panel(reference / "tiny_panel.csv")


@pytest.fixture(scope="module")
def terms(reference):
    values = json.loads((reference / "tiny_values.json").read_text())
    curves = values["default_curves"] | {"frailty": values["factor_curves"]["frailty"]}
    return {term: curve[0] + curve[1] for term, curve in curves.items()}


def given(panel, terms, shock_sd, process="mean-reverting", **options):
    model = SpotModel("spot-frailty", shock=shock_sd is not None, process=process)
    persistence = None if process == "brownian" else PERSISTENCE
    return model.given(panel, terms, persistence=persistence, shock_sd=shock_sd, **options)


def hazards(panel, terms, rows):
    return np.exp(terms["intercept"] + panel.values[rows] @ [terms[name] for name in NAMES]) / 12


def quadrature(panel, terms, shock_sd, persistence=PERSISTENCE):
    """The log likelihood, and F's distributions on `GRID` given earlier events and given all."""
    scale = np.exp(terms["frailty"] * GRID[:, None] + shock_sd * SHOCKS)
    move = norm.pdf(GRID, persistence * GRID[:, None]) * 0.4
    known = [norm.pdf(GRID, 0, (1 - persistence**2) ** -0.5 if persistence < 1 else 1) * 0.4]
    total, likelihoods = 0.0, []
    for date in range(panel.as_of):
        rows = (panel.period == date) & (panel.at_risk > 0)
        hazard = hazards(panel, terms, rows)
        failed = (panel.outcome[rows] == 1) & (panel.at_risk[rows] == 1)
        chances = -np.expm1(-scale[..., None] * hazard[failed])
        likelihoods.append(chances.prod(axis=2) * np.exp(-scale * hazard[~failed].sum()) @ WEIGHTS)
        joint = known[-1] * likelihoods[-1]
        total += np.log(joint.sum())
        known.append(joint @ move / joint.sum())
    later = [np.ones(len(GRID))]
    for likelihood in reversed(likelihoods):
        onward = likelihood * (move @ later[0])
        later.insert(0, onward / onward.sum())
    smoothed = np.array(known) * later
    return total, np.array(known), smoothed / smoothed.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("shock_sd", "process"),
    [(size, "mean-reverting") for size in (1e-7, 0.01, 0.4, 1.0)] + [(0.4, "brownian")],
)
def test_the_likelihood_and_the_frailty_agree_with_quadrature(panel, terms, shock_sd, process):
    fit = given(panel, terms, shock_sd, process)
    persistence = 1.0 if process == "brownian" else PERSISTENCE
    expected, known, smoothed = quadrature(panel, terms, shock_sd, persistence)
    # The grid of the quadrature loses up to 1e-6 beyond its ends.
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-5)
    assert_allclose(fit.frailty()["mean"], known @ GRID, atol=1e-4)
    assert_allclose(fit.frailty(smoothed=True)["mean"], smoothed @ GRID, atol=1e-4)


def test_a_shock_of_zero_gives_the_papers_model(panel, terms):
    plain, zero = given(panel, terms, None), given(panel, terms, 0.0)
    assert (plain.shock_sd, zero.shock_sd) == (None, 0.0)
    assert zero.log_likelihood == plain.log_likelihood
    pd.testing.assert_frame_equal(zero.predict(3), plain.predict(3), check_exact=True)


def test_the_forward_model_of_one_step_is_the_same_model(panel, terms):
    model = fwdint.ForwardModel("dsw-f", 1, shock=True, filter_particles=32768, draws=1024)
    forward = model.given(panel, terms, persistence=PERSISTENCE, shock_sd=0.4)
    spot = given(panel, terms, 0.4)
    # As in the forward models' tests: ten times the Monte Carlo error at these settings.
    assert spot.log_likelihood == pytest.approx(forward.log_likelihood, abs=0.05)
    ours, theirs = (fwdint.dispersion_tests(fit, 2, simulations=19) for fit in (spot, forward))
    assert_allclose(ours["statistic"], theirs["statistic"], rtol=1e-6)


def test_pds_and_portfolios_average_over_each_periods_shock(panel, terms):
    """With no loading and fixed covariates the periods are independent, so answers are products."""
    zero = np.zeros((3, 3))
    still = fwdint.CovariateDynamics(NAMES, zero, dict.fromkeys(NAMES, 0.0), zero, zero)
    fit = given(panel, terms | {"frailty": 0.0}, 0.7, dynamics=still)
    hazard = hazards(panel, terms, panel.period == panel.period[-1])
    stay = np.exp(-np.outer(hazard, np.exp(0.7 * SHOCKS)))
    survival = (stay @ WEIGHTS) ** 6
    # Four standard errors of 16,384 independent paths.
    assert_allclose(fit.predict(6, paths=16384)["pd"], 1 - survival, rtol=4 * 0.33 / 128)

    baseline = fit.explain(6).query("part == 'baseline'")["contribution"].iloc[0]
    calm = given(panel, terms | {"frailty": 0.0}, 0.0, dynamics=still)
    # The baseline's PD is multiplied by the shock's mean, up to a share of about that PD.
    plain = calm.explain(6).query("part == 'baseline'")["contribution"].iloc[0]
    assert baseline / plain == pytest.approx(np.exp(0.7**2 / 2), rel=baseline + 4 * 0.33 / 64)

    both = ((stay * WEIGHTS) @ stay.T) ** 6
    np.fill_diagonal(both, survival)
    risk = fit.portfolio_risk(6).set_index("measure")
    expected = np.sqrt(both.sum() - survival.sum() ** 2)
    assert risk.loc["sd", "value"] == pytest.approx(expected, abs=4 * risk.loc["sd", "error"])
    # In the variants each firm has a separate shock. Their paths' error is 0.33 / 64 of a PD.
    table = fit.portfolio(6)
    for variant in ("common_start", "independent_frailty"):
        chances, counts = table[f"probability_{variant}"], table["defaults"]
        mean = chances @ counts
        assert mean == pytest.approx((1 - survival).sum(), rel=4 * 0.33 / 64)
        variance = chances @ (counts - mean) ** 2
        assert variance == pytest.approx(survival @ (1 - survival), rel=4 * 0.33 / 64)


def test_a_shock_that_cannot_be_is_refused(panel, terms):
    with pytest.raises(InputError, match="a shock_sd from 0 to 2"):
        SpotModel("spot-frailty", shock=True).given(panel, terms, persistence=0.9)
    with pytest.raises(InputError, match="Add shock=True"):
        SpotModel("spot-frailty").given(panel, terms, persistence=0.9, shock_sd=0.4)
    with pytest.raises(EstimationError, match="need a shock of over"):
        given(panel, terms | {"intercept": 9.0, "frailty": 0.0}, 0.2)


@pytest.fixture(scope="module")
def lumpy(draw_panel):
    """180 months of about 15 defaults, with a slow frailty."""
    return draw_panel(300, 180, intercept=-1.0, loading=0.12, persistence=0.95, shock_sd=0.6)


def test_lumpy_months_give_back_the_shock_and_the_persistence(lumpy):
    panel = lumpy.panel()
    with pytest.warns(FwdintWarning, match="Try a period shock"):
        without = SpotModel("spot-frailty").fit(panel)

    fit = SpotModel("spot-frailty", shock=True).fit(panel)
    table = fit.parameter_intervals(0.999).set_index("parameter")
    for name, truth in {"loading": 0.12, "persistence": 0.95, "shock_sd": 0.6}.items():
        assert table["lower"][name] < truth < table["upper"][name]
    assert table.loc["shock_sd", ["term", "estimate"]].tolist() == ["shock", fit.info()["shock_sd"]]
    assert table["std_error"]["shock_sd"] < 0.1
    assert without.persistence < 0.5 < 0.8 < fit.persistence
    assert fit.log_likelihood > without.log_likelihood

    # The bands are the delta method's, here on the one-period PD of a fit taken as given.
    estimate, band = fit._estimates["default"], fit.predict(1, level=0.9).iloc[0]
    names = ["intercept", "x", "rate", "frailty"]

    def log_odds(vector):
        coefficients = dict(zip(names, vector, strict=False))
        moved = fit.model.given(panel, coefficients, persistence=vector[4], shock_sd=vector[6])
        chance = moved.predict(1)["pd"].iloc[0]
        return np.log(chance / (1 - chance))

    sizes, axes = np.linalg.eigh(estimate.covariance)
    centre, moves = estimate.parameters.vector(), 0.01 * (axes * np.sqrt(np.abs(sizes))).T[1:]
    error = np.linalg.norm([log_odds(centre + move) for move in moves] - log_odds(centre)) / 0.01
    bounds = band[["pd_lower", "pd_upper"]].to_numpy(float)
    # The bands have 1,024 paths, which is 3% of a standard deviation.
    assert np.ptp(np.log(bounds / (1 - bounds))) == pytest.approx(2 * 1.645 * error, rel=0.05)


def test_the_dispersion_tests_pass_a_true_shock_and_fail_its_absence(lumpy):
    truth = {"intercept": -1.0, "x": -0.8, "rate": 0.3, "frailty": 0.12}
    panel, p_values = lumpy.panel(), {}
    for size in (0.6, 0.0):
        model = SpotModel("spot-frailty", shock=True)
        fit = model.given(panel, truth, persistence=0.95, shock_sd=size)
        table = fwdint.dispersion_tests(fit, [4, 10], simulations=999)
        p_values[size] = table.query("test != 'fisher_industry'")["p_value"].min()
    assert p_values[0.0] == 0.001 < p_values[0.6]


@pytest.mark.filterwarnings("ignore:.*shock.*at its boundary:fwdint.FwdintWarning")
def test_without_lumps_the_shock_is_near_zero(draw_panel):
    panel = draw_panel(300, 90, intercept=-1.0, loading=0.2, persistence=0.9).panel()
    without = SpotModel("spot-frailty").fit(panel)
    fit = SpotModel("spot-frailty", shock=True).fit(panel)
    # Its variance is under four standard errors, each 0.014 beside the Poisson noise.
    assert fit.shock_sd < np.sqrt(4 * 0.014)
    assert 0 <= fit.log_likelihood - without.log_likelihood < 4**2 / 2


@pytest.mark.parametrize(
    ("name", "process", "truth"),
    [
        ("spot-frailty", "brownian", {"loading": 0.3, "persistence": 1}),
        (
            "spot-dual",
            "brownian",
            {"loading": 0.3, "persistence": 1, "variance": 0.5, "exact": True},
        ),
    ],
)
def test_a_brownian_frailty_is_told_apart_from_the_shock(draw_panel, name, process, truth):
    simulated = draw_panel(100, 60, intercept=-0.5, shock_sd=0.6, **truth)
    fit = SpotModel(name, process=process, shock=True).fit(simulated.panel())
    table = fit.parameter_intervals(0.999).set_index("parameter")
    for parameter, value in ({"shock_sd": 0.6} | truth).items():
        if parameter in table.index:
            assert table["lower"][parameter] < value < table["upper"][parameter], parameter
    assert np.corrcoef(fit.frailty_paths(64).mean("draw"), simulated.factor)[0, 1] > 0.5


@pytest.mark.filterwarnings("ignore:.*at its boundary:fwdint.FwdintWarning")
def test_with_firm_frailties_the_estimate_is_as_likely_as_the_truth_allows(draw_panel):
    """A panel this small cannot tell the frailty from the shock, so likelihoods are compared."""
    truth = {"loading": 0.3, "persistence": 0.9, "shock_sd": 0.6, "variance": 0.8}
    panel = draw_panel(100, 48, intercept=-0.5, by_firm=True, **truth).panel()
    fit = SpotModel("spot-frailty-heterogeneity", shock=True).fit(panel)
    terms = {"intercept": -0.5, "x": -0.8, "rate": 0.3, "frailty": 0.3}
    model = SpotModel("spot-frailty-heterogeneity", shock=True, variance=0.8)
    true = model.given(panel, terms, persistence=0.9, shock_sd=0.6)
    assert 0 < 2 * (fit.log_likelihood - true.log_likelihood) < chi2.isf(1e-4, 7)


def stylized(counts):
    """Two like industries of 40 firms, each with this many defaults month by month."""
    months = pd.period_range("2000-01", periods=len(counts), freq="M")
    rows = [
        (f"{month}-{industry}-{firm}", month, int(firm < count), industry)
        for month, count in zip(months, counts, strict=True)
        for industry in range(2)
        for firm in range(40)
    ]
    return fwdint.read_panel(pd.DataFrame(rows, columns=["firm", "date", "event", "g"]), group="g")


@pytest.mark.parametrize(("name", "variance"), [("spot-frailty", None), ("spot-dual", 0.1)])
@pytest.mark.parametrize(
    ("counts", "absent"),
    [
        ([2] * 12, {"frailty", "shock_sd"}),
        ([1, 6] * 6, {"frailty"}),
        ([1, 1, 2, 3, 4, 6, 8, 10, 12, 14, 15, 15], {"shock_sd"}),
    ],
)
@pytest.mark.filterwarnings("ignore:No firm of the panel DataFrame has a second row")
def test_a_shock_or_a_frailty_at_zero_is_a_boundary(name, variance, counts, absent):
    model = SpotModel(name, process="brownian", variance=variance, shock=True)
    with pytest.warns(FwdintWarning, match="at its boundary, 0,"):
        fit = model.fit(stylized(counts))
    assert set(fit.info()["estimation"]["boundary"]) == absent
    methods = fit.parameter_intervals().set_index("term")["method"]
    assert (methods["shock"] == "boundary") == ("shock_sd" in absent) == (fit.shock_sd == 0)
    assert (methods["frailty"] == "boundary") == ("frailty" in absent) == (fit.persistence is None)
    band = fit.predict(1, level=0.9, date="2000-12").iloc[0]
    assert 0 < band["pd_lower"] < band["pd"] < band["pd_upper"] < 1
