"""The `particles` library's sampler against fwdint's, and what its fits can do."""

import json
import pickle
import re
import sys
import tomllib
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fwdint
from fwdint.cli import main
from fwdint.forward.likelihood.exact import Likelihood
from fwdint.forward.particles_engine import sampler as particles_sampler

SMALL = fwdint.ForwardModel("dsw", 3, covariates="x1", particles=100, engine="particles")
PLAIN = replace(SMALL, particles=1000, engine="fwdint")
MODELS = {
    "plain": PLAIN,
    "bound": replace(PLAIN, signs={"x1": 1}),  # the data says the opposite, so the bound binds
    "frailty": replace(
        PLAIN, name="pc-f", flat=["frailty", "frailty_change"], filter_particles=64, draws=4
    ),
}
LAST_DATE_ONLY = "estimates the last date only"


@pytest.fixture(scope="module")
def frame():
    world = {"default_rate": 0.5, "other_exit_rate": 0.3, "frailty": 0.6, "persistence": 0.5}
    return fwdint.simulate(300, 14, covariates=1, **world).frame


@pytest.fixture(scope="module")
def panel(frame):
    return fwdint.read_panel(frame, until="2001-01")


@pytest.fixture(scope="module")
def fit(panel):
    return SMALL.fit(panel, seed=1)


def effective_size(fit, intensity):
    return fit.info()["diagnostics"][intensity]["effective_sample_size"]


def moments(fit, intensity):
    """The mean, variance and fourth central moment of the curves and of any persistence."""
    if fit.model.engine == "particles":
        positions = fit._clouds[intensity]["positions"].to_numpy()
        weights = np.full(len(positions), 1 / len(positions))
    else:
        cloud = fit._states[intensity].particles
        positions, weights = cloud.positions, cloud.weights
    parameters = fit._likelihoods(intensity).parameters
    values = fit._scalings[intensity].to_user_units(parameters.curves(positions))
    values = values.reshape(len(positions), -1)
    if parameters.terms.frailty:
        values = np.column_stack([values, parameters.persistence(positions)])
    mean = weights @ values
    return mean, weights @ (values - mean) ** 2, weights @ (values - mean) ** 4


@pytest.fixture(scope="module")
def both(panel):
    """Our fit of one of `MODELS`, and the library's."""

    @cache
    def fits(name):
        model = MODELS[name]
        return model.fit(panel), replace(model, engine="particles", particles=400).fit(panel)

    return fits


def gaps(fits, intensity):
    """Between the two clouds' means and between their variances, in standard errors.

    Those come from both effective sizes, and four of them are under 0.3 of a standard deviation.
    """
    (mean, variance, fourth), other = (moments(fit, intensity) for fit in fits)
    share = np.sqrt(sum(1 / effective_size(fit, intensity) for fit in fits))
    assert 4 * share < 0.3
    return (
        np.abs(other[0] - mean) / (share * np.sqrt(variance)),
        np.abs(other[1] - variance) / (share * np.sqrt(fourth - variance**2)),
    )


@pytest.mark.parametrize("name", MODELS)
def test_both_engines_find_the_same_estimates_and_spread(both, name):
    for intensity in ("default", "other"):
        of_means, of_variances = gaps(both(name), intensity)
        assert of_means.max() < 4
        assert of_variances.max() < 4


def test_the_estimates_and_their_errors_are_the_clouds(both):
    fit = both("frailty")[1]
    mean, variance, _ = moments(fit, "default")
    errors = np.sqrt(variance[:-1] * 400 / 399 / effective_size(fit, "default"))
    # To rounding.
    np.testing.assert_allclose(np.append(fit.curves(), fit.persistence), mean)
    np.testing.assert_allclose(np.ravel(fit.monte_carlo_errors()), errors)


def global_state():
    return pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002


def test_the_seed_alone_decides_and_the_global_state_is_untouched(panel, fit, monkeypatch):
    original, elsewhere = np.random.get_bit_generator(), np.random.MT19937(5)
    np.random.set_bit_generator(elsewhere)
    try:
        np.random.standard_normal()  # noqa: NPY002 - leaves a spare draw in the state
        before = global_state()
        assert SMALL.fit(panel, seed=1).curves().identical(fit.curves())
        assert not SMALL.fit(panel, seed=2).curves().equals(fit.curves())
        monkeypatch.setattr(Likelihood, "__call__", lambda *given: np.full(len(given[1]), np.nan))
        with pytest.raises(fwdint.EstimationError, match="only 0 particles have a likelihood"):
            SMALL.fit(panel)
        assert global_state() == before
        assert np.random.get_bit_generator() is elsewhere
    finally:
        np.random.set_bit_generator(original)


def test_poor_mixing_and_too_few_particles_draw_warnings(panel, monkeypatch):
    monkeypatch.setattr(particles_sampler, "MOST_MOVES_ON_THE_WAY", 1)
    monkeypatch.setattr(particles_sampler, "MOST_MOVES_AT_THE_END", 1)
    with pytest.warns(fwdint.FwdintWarning) as caught:
        poor = replace(SMALL, covariates=["x1", "rate"]).fit(panel)
    messages = [str(warning.message) for warning in caught]
    assert poor.info()["warnings"] == messages
    assert any("mixed poorly" in message for message in messages)
    assert any("Use 120 or more" in message for message in messages)


def test_it_predicts_from_its_curves(fit, panel):
    given = SMALL.given(panel, fit.curves(), fit.curves("other"))
    pd.testing.assert_frame_equal(fit.predict(), given.predict(), check_exact=True)
    assert "particles 0.4" in str(fit.summary())


def test_what_needs_earlier_dates_says_so(fit):
    with pytest.warns(fwdint.FwdintWarning, match=LAST_DATE_ONLY):
        table = fit.intervals().query("intensity == 'default'")
    assert table["estimate"].tolist() == np.ravel(fit.curves()).tolist()
    assert table[["lower", "upper"]].isna().all(axis=None)
    assert set(table["method"]) == {"none"}
    for refused in (
        lambda: fit.predict(level=0.9),
        lambda: fit.wald_test("x1"),
        fit.recursive_estimates,
        fit.parameter_intervals,
    ):
        with pytest.raises(fwdint.InputError, match=LAST_DATE_ONLY):
            refused()


def test_an_update_of_the_store_is_a_new_fit_on_the_old_scales(fit, frame, tmp_path):
    fit.save(tmp_path / "store")
    updated = fwdint.load(tmp_path / "store").update(frame)
    fresh = SMALL.fit(fwdint.read_panel(frame), seed=1, calibrate_until=fit.as_of)
    assert updated.as_of == "2001-02"
    assert updated.curves().identical(fresh.curves())
    assert updated.movement()["half_widths"].isna().all()
    updated.save(tmp_path / "store")
    assert fwdint.load(tmp_path / "store").curves().identical(fresh.curves())


def test_the_store_is_read_without_the_library(fit, frame, tmp_path, monkeypatch):
    fit.save(tmp_path / "store")
    monkeypatch.setitem(sys.modules, "particles", None)
    loaded = fwdint.load(tmp_path / "store")
    assert loaded.info() == fit.info()
    assert loaded.monte_carlo_errors("other").identical(fit.monte_carlo_errors("other"))
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict(), check_exact=True)
    for refused in (lambda: loaded.update(frame), loaded.state_space_model):
        with pytest.raises(fwdint.InputError, match="needs the 'particles' extra"):
            refused()


@pytest.mark.parametrize(
    ("version", "more"), [((3, 12), ""), ((3, 13), " && pip install --no-deps particles==0.4")]
)
def test_the_missing_extra_comes_with_its_command(panel, monkeypatch, version, more):
    command = f'In a clone of fwdint, run: pip install ".[particles]"{more}'
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "particles", None)
        patch.setattr(sys, "version_info", version)
        with pytest.raises(fwdint.InputError, match=re.escape(command) + "$"):
            SMALL.fit(panel)
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    assert (
        "particles==0.4; python_version < '3.13'" in project["optional-dependencies"]["particles"]
    )


def test_the_command_line_takes_an_engine(fit, frame, tmp_path, capsys):
    def run(code, *words):
        with pytest.raises(SystemExit, match=f"^{code}$"):
            main([str(word) for word in words])
        return capsys.readouterr()

    frame.to_parquet(tmp_path / "rows.parquet")
    store = tmp_path / "store"
    start = ["fit", tmp_path / "rows.parquet", "--store", store, "--horizon", 3, "--model"]
    for model, engine, reason in [
        ("dsw", "other", "no engine 'other'"),
        ("dsw-free", "particles", "without a sampler"),
        ("spot", "particles", "--engine is for the forward models"),
    ]:
        assert reason in run(2, *start, model, "--engine", engine).err
    options = ["--covariates", "x1", "--particles", 100, "--seed", 1, "--until", fit.as_of]
    run(0, *start, "dsw", "--engine", "particles", *options)
    assert fwdint.load(store).curves().identical(fit.curves())
    assert json.loads(run(0, "info", store).out)["settings"]["engine"] == "particles"
    assert LAST_DATE_ONLY in run(0, "intervals", store).err
    assert LAST_DATE_ONLY in run(2, "predict", store, "--level", 0.9).err
