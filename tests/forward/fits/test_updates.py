"""A fit and a run of updates aim at the same estimates and intervals."""

import numpy as np
import pandas as pd
import pytest

import fwdint

pytestmark = [
    pytest.mark.filterwarnings("ignore:In the default intensity:fwdint.FwdintWarning"),
    # On four years the persistence comes out low enough for the advice to try a shock.
    pytest.mark.filterwarnings("ignore:The frailty's persistence is only:fwdint.FwdintWarning"),
]

PARTICLES = 400


@pytest.fixture(scope="module")
def frame():
    world = {"frailty": 0.45, "persistence": 0.7, "default_rate": 0.3, "other_exit_rate": 0}
    return fwdint.simulate(1500, 60, covariates=1, constant_covariates=True, **world).frame


@pytest.fixture(scope="module")
def reclassified(frame):
    """5% of the defaults before the last year become other exits."""
    past = np.flatnonzero((frame["event"] == 1).fillna(False) & (frame["date"] < "2003-12"))
    chosen = np.random.default_rng(0).choice(past, len(past) // 20, replace=False)
    revised = frame.copy()
    revised.loc[chosen, "event"] = 2
    return revised


@pytest.fixture(scope="module", params=["pc-f", "pc-m"])
def model(request):
    macro = ["rate"] * (request.param == "pc-m")
    options = {"other_covariates": [], "particles": PARTICLES, "filter_particles": 256}
    # The data leave this sign open, and two runs may then take different ones at early dates.
    signs = {f"{name}_change": -1 for name in macro}
    return fwdint.ForwardModel(request.param, 4, condition_on=macro, signs=signs, **options)


@pytest.fixture(scope="module")
def updated(model, frame):
    fit = model.fit(fwdint.read_panel(frame, until="2003-12"))
    for month in range(1, 13):
        fit = fit.update(frame, until=f"2004-{month:02d}")
    return fit


def monte_carlo_error(fit):
    """Of a difference between two fits' curves, if a quarter of the particles are independent."""
    likelihoods, cloud = fit._likelihoods("default"), fit._states["default"].particles
    curves = likelihoods.scaling.to_user_units(likelihoods.parameters.curves(cloud.thin(PARTICLES)))
    return curves.std(axis=0).ravel() * np.sqrt(2 / (PARTICLES / 4))


def assert_agree(first, second, columns):
    tables = [fit.intervals().query("intensity == 'default'") for fit in (first, second)]
    # A half-width is about five times a weighted root mean square of (past - last) estimates, with
    # weights that sum to 1/3. So it carries up to three times the last estimate's error, and a
    # bound carries four.
    for column in columns:
        errors = monte_carlo_error(first) * (1 if column == "estimate" else 4)
        assert (np.abs(tables[0][column] - tables[1][column]) < 4 * errors).all()


def test_twelve_updates_agree_with_one_fit(model, frame, updated):
    whole = model.fit(frame, calibrate_until="2003-12")
    assert (updated.as_of, updated.panel) == (whole.as_of, whole.panel)
    assert_agree(updated, whole, ["estimate", "lower", "upper"])


@pytest.mark.filterwarnings("ignore:.*(other intensity|Revisions of old):fwdint.FwdintWarning")
def test_so_does_an_update_that_reclassifies_past_defaults(model, reclassified, updated):
    revised, whole = (
        updated.update(reclassified),
        model.fit(reclassified, calibrate_until="2003-12"),
    )
    assert revised.changes.reclassified_events == (reclassified["event"] == 2).sum() > 30
    assert_agree(revised, whole, ["estimate", "lower", "upper"])
    assert revised.info()["staleness"] > 0
    assert revised.info()["diagnostics"]["default"]["distinct_share"] > 0.9


@pytest.fixture(scope="module")
def plain(frame):
    return fwdint.ForwardModel("dsw", 4, covariates="x1", particles=PARTICLES).fit(frame)


@pytest.mark.filterwarnings("ignore:Revisions of old:fwdint.FwdintWarning")
def test_a_revision_too_large_to_reweight_is_tempered_and_flagged(plain, frame):
    # Covariates in other units and a third of the defaults withdrawn: many standard deviations.
    revised = frame.assign(x1=frame["x1"] * 1.5 + 1)
    defaults = np.flatnonzero((frame["event"] == 1).fillna(False))
    revised.loc[defaults[::3], "event"] = 0
    with pytest.warns(fwdint.FwdintWarning, match="Revisions of old data .*--rebuild"):
        fit = plain.update(revised)
    rebuilt = fit.update(rebuild=True)
    assert_agree(fit, rebuilt, ["estimate"])
    assert fit.movement()["half_widths"].max() > 1
    assert fit.info()["diagnostics"]["default"]["distinct_share"] > 0.9
    assert (rebuilt.info()["staleness"], rebuilt.info()["warnings"]) == (0, [])


@pytest.mark.filterwarnings("ignore:Revisions of old:fwdint.FwdintWarning")
def test_removed_firms_move_the_last_estimate_and_leave_the_earlier_ones(plain, frame):
    fit = plain.update(remove=frame[["firm"]].drop_duplicates()[::5])
    assert_agree(fit, fit.update(rebuild=True), ["estimate"])
    before, after = (one.recursive_estimates()["curves"] for one in (plain, fit))
    np.testing.assert_array_equal(before[:-1], after[:-1])
    assert (before[-1] != after[-1]).all()


def test_a_recursive_estimate_never_sees_a_later_date(plain, frame):
    future = frame.copy()
    later = future["date"] >= "2003-01"
    future.loc[later, "x1"] *= -1
    options = {"calibrate_until": "2002-01"}
    paths = [
        plain.model.fit(panel, **options).recursive_estimates()["curves"]
        for panel in (frame, future)
    ]
    np.testing.assert_array_equal(*(path.sel(date=slice("2003-01")) for path in paths))
    assert np.abs(paths[0][-1] - paths[1][-1]).max() > 0.1


@pytest.mark.parametrize("seed", range(3))
def test_revised_macro_values_reach_the_dynamics_and_the_curves(frame, seed):
    """So large a revision can throw the cloud to the mirror image, which is a lower mode."""
    macro = frame.groupby("date", as_index=False)["rate"].first()
    panel = fwdint.read_panel(frame.drop(columns="rate"), macro=macro)
    model = fwdint.ForwardModel("dsw", 4, covariates="x1", condition_on="rate", particles=PARTICLES)
    fit = model.fit(panel, seed=seed)
    doubled = macro.assign(rate=2 * macro["rate"])
    with pytest.warns(fwdint.FwdintWarning, match="Revisions of old"):
        revised = fit.update(macro=doubled)
    np.testing.assert_allclose(revised.dynamics.covariance, 4 * fit.dynamics.covariance)
    halved = pd.Series((fit.curves() / revised.curves()).sel(term="rate_change")[1:])
    errors = (monte_carlo_error(fit) / np.abs(fit.curves().to_numpy().ravel()))[-3:]
    assert (np.abs(halved / 2 - 1) < 4 * errors).all()
