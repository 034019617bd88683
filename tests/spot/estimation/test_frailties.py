"""Each frailty model recovers simulated truth, and says when a frailty is absent."""

import numpy as np
import pandas as pd
import pytest

from fwdint.data import read_panel
from fwdint.errors import EstimationError, FwdintWarning, InputError
from fwdint.spot.estimation import em, newton
from fwdint.spot.model import SpotModel

TIME, INDUSTRY = {"loading": 0.3}, {"variance": 0.5, "industries": 30}
FIRM = {"variance": 0.8, "by_firm": True}


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("spot-frailty", TIME),
        ("spot-frailty", {"loading": 0.12, "persistence": 1}),
        ("spot-heterogeneity", FIRM),
        ("spot-industry", INDUSTRY),
        ("spot-frailty-heterogeneity", TIME | FIRM),
        ("spot-dual", TIME | INDUSTRY),
        ("spot-dual", TIME | INDUSTRY | {"exact": True}),
    ],
)
def test_truth_is_recovered(draw_panel, name, truth):
    simulated = draw_panel(300, 72, intercept=-1.0, **truth)
    process = "brownian" if truth.get("persistence") == 1 else "mean-reverting"
    fit = SpotModel(name, process=process).fit(simulated.panel())
    values = {"intercept": -1.0, "x": -0.8, "rate": 0.3, "persistence": 0.8} | truth
    tables = (
        fit.intervals(0.999).set_index("term"),
        fit.parameter_intervals(0.999).set_index("parameter"),
    )
    table = pd.concat(tables).drop(["frailty", "stationary_sd"], errors="ignore")
    for term, row in table.iterrows():
        assert row["lower"] < values[term] < row["upper"], term
    for term in {"loading", "variance"} & set(truth):
        assert table["std_error"][term] < truth[term] / 2
    # Twice the gain exceeds 10, which is Kass and Raftery's "very strong".
    assert fit.log_likelihood > SpotModel().fit(simulated.panel()).log_likelihood + 5
    if "loading" in truth:
        assert np.corrcoef(fit.frailty(smoothed=True)["mean"], simulated.factor)[0, 1] > 0.7
    if "industries" in truth:
        groups = fit.group_frailty()
        assert (
            np.corrcoef(groups["mean"], simulated.frailty[groups["group"].astype(int)])[0, 1] > 0.8
        )


def test_em_with_a_time_frailty_alone_reaches_the_exact_maximum(dual):
    exact, plain = (SpotModel(name).fit(dual.panel()) for name in ("spot-frailty", "spot"))
    rows, best, random = exact._exposure, exact._estimates["default"], np.random.default_rng(0)
    space = newton.SearchSpace.around(
        plain._estimates["default"],
        len(rows.events),
        ("intercept", "x", "rate"),
        loading=None,
        persistence=None,
    )
    run = em.monte_carlo_em(rows, space, np.array([0, 0, 0, 0.1, 0.0]), random)
    errors, reached = np.sqrt(best.covariance.diagonal()), space.parameters(run.point)
    assert (abs(reached.vector() - best.parameters.vector()) <= 4 * em.TOLERANCE * errors).all()
    value, error = em.sampled_likelihood(rows, reached, random)
    assert abs(value - exact.log_likelihood) < 4 * error + 5 * (4 * em.TOLERANCE) ** 2 / 2
    covariance = space.covariance(*em.confirm_maximum(rows, space, run.point, random))
    # The curvature is taken a tenth of a standard error away, from 1,024 draws.
    np.testing.assert_allclose(np.sqrt(covariance.diagonal()), errors, rtol=0.1)


@pytest.mark.parametrize(
    ("name", "count"), [("spot-frailty", 1), ("spot-industry", 1), ("spot-dual", 2)]
)
@pytest.mark.filterwarnings("ignore:No firm of the panel DataFrame has a second row")
def test_a_variance_at_zero_is_a_boundary(name, count):
    """One default in each industry in each month is more even than chance."""
    rows = [
        (f"{month}-{industry}-{firm}", f"2000-{month:02d}", int(firm == 0), industry)
        for month in range(1, 13)
        for industry in range(5)
        for firm in range(20)
    ]
    panel = read_panel(pd.DataFrame(rows, columns=["firm", "date", "event", "g"]), group="g")
    with pytest.warns(FwdintWarning, match="at its boundary, 0,") as caught:
        fit = SpotModel(name).fit(panel)
    assert len(caught) == len(fit.info()["estimation"]["boundary"]) == count
    assert fit.log_likelihood == SpotModel().fit(panel).log_likelihood
    table = fit.parameter_intervals()
    assert set(table["method"]) == {"boundary"}
    assert table["lower"].isna().all()
    assert fit.predict(1)["pd"].to_numpy() == pytest.approx(0.05)


def test_a_fixed_variance_is_a_slice_of_the_likelihood(dual):
    free = SpotModel("spot-industry").fit(dual.panel())
    same, other = (
        SpotModel("spot-industry", variance=v).fit(dual.panel()) for v in (free.variance, 0.05)
    )
    assert same.log_likelihood == pytest.approx(free.log_likelihood, abs=1e-6)
    assert other.log_likelihood < free.log_likelihood - 1
    assert other.parameter_intervals()[["estimate", "method"]].to_numpy().tolist() == [
        [0.05, "fixed"]
    ]
    with pytest.raises(InputError, match="no time frailty"):
        free.frailty()
    with pytest.raises(InputError, match="marginal likelihood"):
        free.intervals(method="bootstrap")


@pytest.mark.parametrize(("module", "name"), [(newton, "spot-frailty"), (em, "spot-dual")])
def test_non_convergence_names_a_parameter(dual, monkeypatch, module, name):
    monkeypatch.setattr(module, "_ITERATIONS", 1)
    with pytest.raises(EstimationError, match=r"did not converge: '\w+' was still moving"):
        SpotModel(name).fit(dual.panel())


@pytest.mark.filterwarnings("ignore:.*at its boundary:fwdint.FwdintWarning")
@pytest.mark.parametrize("seed", [4, 7])
def test_a_flat_likelihood_is_maximized_above_the_smaller_model(draw_panel, seed):
    """In these panels EM's steps are already short at a saddle, since there is no time frailty."""
    panel = draw_panel(200, 36, variance=0.6, by_firm=True, seed=seed).panel()
    both, one = (SpotModel(f"spot-{name}heterogeneity").fit(panel) for name in ("frailty-", ""))
    assert both.log_likelihood > one.log_likelihood
    assert (both.parameter_intervals()["std_error"] > 0).all()
