"""The frailty under the `particles` library's bootstrap filter, against fwdint's own filters."""

import numpy as np
import particles
import pytest
from particles.state_space_models import Bootstrap
from scipy.special import logsumexp
from scipy.stats import norm

import fwdint
from fwdint.forward.particles_engine.sampler import as_global

RUNS, SIZE = 32, 1000
# Forward fits have a Monte Carlo error of their own, below that of this many independent draws.
OUR_SIZE = 32768
TERMS = {"intercept": -1.2, "x1": -0.6, "frailty": 0.4}


@pytest.fixture(scope="module")
def rows():
    world = {"default_rate": 0.4, "other_exit_rate": 0.2, "frailty": 0.4, "persistence": 0.7}
    return fwdint.simulate(250, 13, covariates=1, **world).frame


def forward(rows, shock_sd=None):
    """With one step, the pseudo-likelihood is the likelihood."""
    model = fwdint.ForwardModel(
        "dsw-f", 1, covariates="x1", filter_particles=OUR_SIZE, draws=4096, shock=bool(shock_sd)
    )
    return model.given(rows, TERMS, persistence=0.7, shock_sd=shock_sd)


def spot(rows, shock_sd=None):
    model = fwdint.SpotModel("spot-frailty", covariates="x1", shock=bool(shock_sd))
    return model.given(rows, TERMS, persistence=0.7, shock_sd=shock_sd)


def brownian(rows):
    return fwdint.SpotModel("spot-frailty", covariates="x1", process="brownian").given(rows, TERMS)


def timed(rows, shock_sd=None):
    shares = 1 - np.random.default_rng(0).random(len(rows))
    return spot(
        rows.assign(exit_time=np.where(rows["event"].fillna(0) > 0, shares, np.nan)), shock_sd
    )


def bootstrap(model, data):
    """The log likelihood, and each date's mean and quantiles before its own defaults are seen."""
    run = particles.SMC(fk=Bootstrap(ssm=model, data=data), N=SIZE, ESSrmin=2, collect="off")
    clouds = np.array([run.X for _ in run])
    quantiles = np.quantile(clouds, [0.05, 0.5, 0.95], axis=1, method="normal_unbiased")
    return run.logLt, np.column_stack([clouds.mean(axis=1), *quantiles])


@pytest.mark.parametrize("build", [forward, spot, brownian, timed])
def test_the_bootstrap_filter_gives_our_likelihood_and_frailty(rows, build):
    fit = build(rows)
    model, data = fit.state_space_model()
    assert sum(map(sum, data)) == fit.info()["defaults"]
    with as_global(np.random.PCG64(0)):
        logs, distributions = map(
            np.array, zip(*(bootstrap(model, data) for _ in range(RUNS)), strict=True)
        )
    # Standard errors come from the spread of the runs. The spot filter is a quadrature.
    share = np.sqrt(1 / RUNS + (SIZE / OUR_SIZE if build is forward else 0))

    # The filter is unbiased for the likelihood, not for its log.
    ratios = np.exp(logs - fit.log_likelihood)
    error = share * ratios.std(ddof=1)
    assert abs(ratios.mean() - 1) < 4 * error < 0.2

    # Five standard errors, since 48 figures are compared.
    ours = fit.frailty()[["mean", "q05", "q50", "q95"]].to_numpy()[:-1]
    errors = share * distributions.std(axis=0, ddof=1)
    assert errors.max() < 0.05
    assert (np.abs(distributions.mean(axis=0) - ours) < 5 * errors).all()


@pytest.mark.parametrize("build", [forward, spot, timed])
def test_an_observation_is_averaged_over_the_period_shock(rows, build):
    (shocked, data), (plain, _) = (build(rows, size).state_space_model() for size in (0.5, None))
    frailty, shocks = np.array([-1.0, 0.3, 2.0]), np.linspace(-9, 9, 361)
    logs = [plain.PY(3, None, frailty + 0.5 / 0.4 * shock).logpdf(data[3]) for shock in shocks]
    expected = logsumexp(np.transpose(logs) + norm.logpdf(shocks), axis=1, b=0.05)
    # Both quadratures are good to better than this.
    np.testing.assert_allclose(shocked.PY(3, None, frailty).logpdf(data[3]), expected, atol=1e-7)


def test_simulated_defaults_share_each_draws_shock(rows):
    model = spot(rows, 0.8).state_space_model()[0]
    with as_global(np.random.PCG64(0)):
        counts = model.PY(0, None, np.zeros(1)).rvs(size=2000).sum(axis=1)
    shocks = np.linspace(-8, 8, 161)
    expected = -np.expm1(-np.outer(np.exp(0.8 * shocks), model.hazards[0])).sum(axis=1)
    error = counts.std() / np.sqrt(len(counts))
    assert counts.mean() == pytest.approx(0.1 * norm.pdf(shocks) @ expected, abs=4 * error)


def test_simulated_defaults_have_the_models_chances(rows):
    model, data = spot(rows).state_space_model()
    with as_global(np.random.PCG64(0)):
        counts = model.PY(0, None, np.array([1.5])).rvs(size=2000).sum(axis=1)
        assert [y.size for y in model.simulate(len(data))[1]] == [y.size for y in data]
    x1 = rows.loc[rows["date"] == rows["date"].min(), "x1"].to_numpy()
    chances = -np.expm1(-np.exp(-1.2 - 0.6 * x1 + 0.4 * 1.5) / 12)
    # Four standard errors of a sum of Bernoulli variables.
    assert abs(counts.mean() - chances.sum()) < 4 * np.sqrt(chances @ (1 - chances) / len(counts))


def test_what_is_no_state_space_model_is_refused(rows):
    plain = fwdint.ForwardModel("dsw", 1, covariates=[]).given(rows, {"intercept": -1})
    with pytest.raises(fwdint.InputError, match="no time frailty"):
        plain.state_space_model()
    both = fwdint.SpotModel("spot-frailty-heterogeneity", covariates="x1", variance=0.5)
    with pytest.raises(fwdint.InputError, match="tie its dates together"):
        both.given(rows, TERMS, persistence=0.7).state_space_model()
    huge = forward(rows).model.given(rows, TERMS | {"intercept": 800}, persistence=0.7)
    with pytest.raises(fwdint.EstimationError, match="overflow or vanish"):
        huge.state_space_model()
    with pytest.raises(fwdint.InputError, match="cannot simulate"), as_global(np.random.PCG64(0)):
        timed(rows).state_space_model()[0].simulate(2)
