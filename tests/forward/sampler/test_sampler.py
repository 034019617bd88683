"""The fast fit against plain methods on the exact pseudo-posterior, and against simulated truth."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import minimize

import fwdint
from fwdint.forward.sampler import sampler
from fwdint.smc.moves import Bridge

# These panels are small, and their frailty is often weak enough to draw a warning.
pytestmark = pytest.mark.filterwarnings("ignore::fwdint.FwdintWarning")


def simulated(firms, periods, **options):
    options = {"covariates": 1, "constant_covariates": True, "other_exit_rate": 0} | options
    return fwdint.simulate(firms, periods, **options)


def exact_posterior(fit):
    """The log posterior of positions, from the exact likelihood and a prior written out here."""
    likelihoods = fit._likelihoods("default")
    parameters, likelihood = likelihoods.parameters, likelihoods.likelihood(fit.panel.as_of)
    terms = parameters.terms

    def log_posterior(positions):
        levels, log_decays = np.split(positions, [parameters.levels], axis=1)
        curves = parameters.curves(positions)
        allowed = ((log_decays >= 0) & (log_decays <= np.log(2 * parameters.horizon))).all(axis=1)
        if terms.frailty:
            allowed &= (curves[:, terms.first_factor, 0] >= 0) & (np.abs(levels[:, -1]) <= 0.99)
        if terms.frailty_change:
            allowed &= curves[:, terms.first_factor + 1].mean(axis=1) >= 0
        for name, sign in terms.signs:
            allowed &= (sign * curves[:, terms.names.index(name)] >= 0).all(axis=1)
        values = np.full(len(positions), -np.inf)
        if allowed.any():
            with np.errstate(all="ignore"):
                found = likelihood(curves[allowed], parameters.persistence(positions[allowed]))
            values[allowed] = np.nan_to_num(found, nan=-np.inf)
        return values - 0.5 * (((levels - parameters.prior_mean) / parameters.prior_sd) ** 2).sum(1)

    return parameters, log_posterior


def from_knots(parameters, points):
    """Positions, and the log Jacobian, of points that hold each curve's value at three steps.

    Plain methods crawl along the ridges of (rho, d), which these coordinates straighten.
    """
    count, knots = parameters.count, np.array([1e-9, 1, parameters.horizon - 1])
    ratios = knots / np.exp(np.clip(points[:, parameters.levels :, None], -1, 5))
    slope = -np.expm1(-ratios) / ratios
    basis = np.stack([np.ones_like(slope), slope, slope - np.exp(-ratios)], axis=-1)
    basis[:, parameters.not_flat == 0] = np.diag([1, 0.1, 0.1])
    rhos = np.linalg.solve(basis, points[:, : 3 * count].reshape(-1, count, 3, 1))
    positions = np.hstack([rhos.reshape(len(points), -1), points[:, 3 * count :]])
    return positions, -np.linalg.slogdet(basis)[1].sum(axis=1)


def differential_evolution(log_posterior, start, sweeps, rng):
    """Plain Metropolis. Each half of the chains jumps along the other's gaps."""
    positions, values, half = start.copy(), log_posterior(start), len(start) // 2
    for sweep in range(sweeps):
        if sweep in (sweeps // 8, sweeps // 4):  # In the burn-in, stragglers join the others.
            chosen = rng.permutation(np.repeat(np.argsort(values)[half:], 2))
            positions, values = positions[chosen], values[chosen]
        for moving, other in ((slice(half), slice(half, None)), (slice(half, None), slice(half))):
            gaps = np.subtract(*positions[other][rng.integers(half, size=(2, half))])
            candidates = positions[moving] + np.exp(rng.uniform(-2.5, -0.5, (half, 1))) * gaps
            proposed = log_posterior(candidates)
            accepted = proposed - values[moving] > -rng.standard_exponential(half)
            positions[moving][accepted] = candidates[accepted]
            values[moving][accepted] = proposed[accepted]
        yield positions


@pytest.mark.parametrize(
    ("name", "options", "sweeps"),
    [
        ("dsw", {}, 1500),
        ("dsw", {"signs": {"x1": 1}}, 2500),  # the data says the opposite, so the bound binds
        ("pc-f", {"flat": ["frailty", "frailty_change"], "filter_particles": 64, "draws": 8}, 1500),
    ],
)
def test_the_fit_agrees_with_plain_mcmc_on_the_exact_posterior(name, options, sweeps):
    panel = simulated(250, 24, default_rate=0.4, frailty=0.5, persistence=0.6).panel()
    fit = fwdint.ForwardModel(name, 4, covariates="x1", **options).fit(panel)
    parameters, log_posterior = exact_posterior(fit)
    cloud, rng = fit._states["default"].particles, np.random.default_rng(0)

    # The chains start far from the fit: at nearly flat curves, in a tight ball.
    start = np.zeros((128, cloud.positions.shape[1]))
    start[:, :3], start[:, 3 : parameters.levels] = -2, 0.3
    start[:, parameters.levels :] = 1
    start += 0.05 * rng.standard_normal(start.shape)

    def log_density(points):
        positions, log_jacobian = from_knots(parameters, points)
        return log_posterior(positions) + log_jacobian

    chains = islice(differential_evolution(log_density, start, sweeps, rng), sweeps // 2, None, 5)
    draws = np.array([parameters.curves(from_knots(parameters, x)[0]) for x in chains])

    curves = parameters.curves(cloud.positions)
    mean = np.tensordot(cloud.weights, curves, 1)
    sd = np.sqrt(np.tensordot(cloud.weights, (curves - mean) ** 2, 1))
    # Four standard errors: the chains' from their spread, and the cloud's from 1,000 particles.
    error = np.sqrt(draws.mean(axis=0).var(axis=0) / 128 + sd**2 / 1000)
    assert (error < 0.1 * sd).all()
    assert (np.abs(mean - draws.mean(axis=(0, 1))) < 4 * error).all()
    # A standard deviation's error is at most sqrt(2) times the mean's, even for an exponential.
    assert (np.abs(sd - draws.std(axis=(0, 1))) < 4 * np.sqrt(2) * error).all()
    np.testing.assert_allclose(fit._scalings["default"].to_user_units(mean), fit.curves())


@pytest.mark.parametrize(
    ("name", "options", "world"),
    [
        ("dsw", {"covariates": "x1"}, {"frailty": 0, "macro_effect": 0, "other_exit_rate": 0.1}),
        (
            "pc-f",
            {"covariates": "x1", "filter_particles": 256, "draws": 8},
            {"frailty": 0.4, "persistence": 0.7, "macro_effect": 0},
        ),
        ("dsw", {"condition_on": "rate"}, {"frailty": 0, "macro_effect": -0.6}),
    ],
)
def test_the_truth_is_recovered(name, options, world):
    simulation = simulated(5000, 150, default_rate=0.2, **world)
    fit = fwdint.ForwardModel(name, 6, particles=500, **options).fit(simulation.panel())
    table, truth = fit.intervals(0.99), simulation.truth.forward_curves()
    true = np.array([truth[row.intensity][row.term] for row in table.itertuples()])
    # The factors have not moved at step 0, where their change's curve is an extrapolation.
    informed = ~(table["term"].str.endswith("_change") & (table["step"] == 0))
    assert ((table["lower"] < true) & (true < table["upper"]))[informed].all()
    # The estimates are informative too: within a third of the truth.
    errors = (table["estimate"] / np.where(true, true, np.nan) - 1).abs()
    assert errors[informed].max() < 1 / 3
    if name == "pc-f":
        row = fit.parameter_intervals(0.99).query("parameter == 'persistence'").iloc[0]
        assert row["lower"] < 0.7 < row["upper"]
        assert row["estimate"] == pytest.approx(0.7, rel=1 / 3)


@pytest.fixture(scope="module")
def moving_frailty():
    return simulated(1500, 60, default_rate=0.3, frailty=0.35, persistence=0.85).panel()


@pytest.mark.parametrize(("name", "options"), [("dsw-f", {}), ("pc-m", {"condition_on": "rate"})])
def test_the_curves_agree_with_a_direct_maximisation(moving_frailty, name, options):
    # Both sides use the same fixed target, so a small filter and few draws cost no accuracy.
    effort = {"particles": 1000, "filter_particles": 256, "draws": 8}
    fit = fwdint.ForwardModel(name, 6, **effort, **options).fit(moving_frailty)
    parameters, log_posterior = exact_posterior(fit)
    size = 4 * parameters.count + 1

    def objective(position):
        steps = 3e-3 * np.eye(size)
        points = np.vstack([position, position + steps, position - steps])
        values = log_posterior(from_knots(parameters, points)[0])
        values = np.maximum(values, -1e7)
        return -values[0], (values[1 + size :] - values[1 : 1 + size]) / 6e-3

    start = np.zeros(size)
    start[:3], start[9:12], start[parameters.levels - 1 :] = -1.5, 0.3, 0.8
    if parameters.terms.macro:  # Of the two mirrored modes, start near the one with the true sign.
        start[12:15] = -0.1
    bounds = [(None, None)] * (parameters.levels - 1) + [(-0.98, 0.98)]
    bounds += [(0.01, np.log(12) - 0.01)] * parameters.count
    options = {"maxiter": 400, "ftol": 1e-12, "maxcor": 40}
    bounds[9] = (0.01, None)
    best = minimize(objective, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options)

    cloud = fit._states["default"].particles
    curves = parameters.curves(cloud.positions)
    mean = np.tensordot(cloud.weights, curves, 1)
    sd = np.sqrt(np.tensordot(cloud.weights, (curves - mean) ** 2, 1))
    assert -best.fun > log_posterior(cloud.positions).max()
    # A unimodal distribution's mean is within sqrt(3) standard deviations of its mode.
    assert (
        np.abs(parameters.curves(from_knots(parameters, best.x[None])[0])[0] - mean)
        < np.sqrt(3) * sd
    ).all()


def test_two_seeds_agree_within_a_quarter_of_the_half_width(moving_frailty):
    model = fwdint.ForwardModel("pc-f", 6, particles=1000)
    first, second = (model.fit(moving_frailty, seed=seed).intervals() for seed in (0, 1))
    gaps = (first["estimate"] - second["estimate"]).abs()
    assert gaps.min() > 0
    assert (gaps < (first["upper"] - first["estimate"]) / 4).all()


def test_a_failed_approximation_gives_way_to_the_exact_likelihood(monkeypatch):
    panel = simulated(300, 20, default_rate=0.4).panel()
    model = fwdint.ForwardModel("dsw", 3, covariates="x1", particles=1000)
    sound = model.fit(panel)

    approximation = sampler.ModeSearch.approximate_likelihood

    def tilted(self, centre):
        untilted = approximation(self, centre)
        if untilted is self.exact:
            return untilted
        return lambda curves, persistence: untilted(curves, persistence) + 300 * curves[:, 1, 0]

    monkeypatch.setattr(sampler.ModeSearch, "approximate_likelihood", tilted)
    fit = model.fit(panel)
    assert fit.info()["diagnostics"]["default"]["largest_guide_error"] > sampler.FAILED_ERROR
    # Posterior standard deviations are at most 0.15 for x1; this is four errors of a difference.
    paths = [one.recursive_estimates()["curves"].sel(term="x1")[-8:] for one in (fit, sound)]
    np.testing.assert_allclose(*paths, atol=4 * 0.15 * np.sqrt(2 / 500))


def test_poor_diagnostics_draw_a_warning_with_a_remedy(monkeypatch):
    def standing_still(start, end):
        return Bridge(start, end, lambda points, *_: (points, np.zeros(len(points))))

    monkeypatch.setattr(sampler, "bridge_between", standing_still)
    monkeypatch.setattr(sampler, "LEAST_DISTINCT_SHARE", 0)
    panel = simulated(300, 12, default_rate=1).panel()
    with pytest.warns(fwdint.FwdintWarning, match="correlation left .* 1, .*Compare two seeds"):
        fit = fwdint.ForwardModel("dsw", 3, particles=200).fit(panel)
    assert any("distinct particles" in text for text in fit.info()["warnings"])


@pytest.mark.filterwarnings("ignore:.*has extreme outliers")
def test_a_cloud_that_keeps_collapsing_is_an_error_that_names_extreme_columns(monkeypatch):
    frame = simulated(300, 12, default_rate=1).frame
    frame.loc[0, "x1"] = 1e4
    monkeypatch.setattr(sampler, "LEAST_DISTINCT_SHARE", 1.1)
    with pytest.raises(fwdint.EstimationError, match=r"as of 2000-.*collapsed.*'x1' \(\d+\)"):
        fwdint.ForwardModel("dsw", 3, particles=200).fit(frame)


def test_a_cloud_that_fell_behind_starts_again(monkeypatch):
    frame = simulated(600, 24, default_rate=0.4).frame
    fit = fwdint.ForwardModel("dsw", 3, covariates="x1", particles=400).fit(frame)

    def stay_behind(self, goal):
        self.quadratic = goal.surrogate.quadratic
        self._set_particles(goal, self.particles(), self.mapped.curves)
        self.cloud = replace(self.cloud, values=goal(self.cloud.positions))

    # The covariate's sign turns over, and the cloud is left where it was.
    monkeypatch.setattr(sampler.Sampler, "_transport", stay_behind)
    revised = fit.update(frame.assign(x1=-frame["x1"]))
    assert revised.info()["diagnostics"]["default"]["restarts"] == 1
    mirrored = -fit.curves().sel(term="x1")
    # Four errors of a difference, with a posterior deviation of 0.1 and 200 effective particles.
    np.testing.assert_allclose(revised.curves().sel(term="x1"), mirrored, atol=4 * 0.1 * 0.1)


@pytest.mark.parametrize("effect", [-0.6, 0.6])
def test_a_sign_that_the_data_leaves_open_follows_the_level_and_is_named(effect):
    panel = simulated(2000, 48, default_rate=0.3, frailty=0, macro_effect=effect).panel()
    model = fwdint.ForwardModel("dsw", 4, condition_on="rate", particles=300)
    fit = model.fit(panel)
    assert fit.curves().sel(term="rate_change").mean() * effect > 0
    assert any("sign of 'rate_change'" in message for message in fit.info()["warnings"])
    stated = replace(model, signs={"rate_change": np.sign(effect)}).fit(panel)
    assert not any("sign of" in message for message in stated.info()["warnings"])
