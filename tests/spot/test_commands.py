"""Every spot model through the command line, the store and an update."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fwdint
from fwdint import CovariateDynamics
from fwdint.catalogue import model_names
from fwdint.cli import main
from fwdint.spot.estimation import em


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, draw_panel):
    monkeypatch.chdir(tmp_path)
    truth = {"loading": 0.5, "variance": 0.8, "industries": 6, "exits": {"other": (-1.5, 0.3)}}
    frame = draw_panel(100, 30, intercept=-0.5, persistence=0.6, **truth).frame
    frame.to_csv("firms.csv", index=False)

    def command(line, code=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        out, err = capsys.readouterr()
        assert stop.value.code == code, err
        if code:
            return err
        return pd.read_csv(io.StringIO(out)) if "csv" in line.split() else out

    return command


@pytest.mark.parametrize("name", model_names("spot"))
def test_fit_update_and_results(run, name):
    run(f"fit firms.csv --store s --model {name} --group industry --horizon 6 --until 2002-05")
    moves = run("update s firms.csv --format csv")
    assert (moves["half_widths"] > 0).all()
    fit, info = fwdint.load("s"), json.loads(run("info s"))
    assert (info["model"], info["as_of"]) == (name, "2002-07")
    table = run("intervals s --format csv")
    fresh = fit.model.fit(fit.panel).intervals()
    # Two Monte Carlo fits may each be four errors away; the others stop within 1e-4.
    allowed = 8 * em.TOLERANCE if "em_error" in info["estimation"] else 1e-3
    assert (abs(table["estimate"] - fresh["estimate"]) < allowed * fresh["std_error"]).all()
    pds = run("predict s --level 0.9 --paths 256 --format csv")
    assert list(pds["horizon"].unique()) == [1, 3, 6]
    assert ((pds["pd_lower"] < pds["pd"]) & (pds["pd"] < pds["pd_upper"])).all()
    np.testing.assert_allclose(pds[["pd", "other_exit", "survival"]].sum(axis=1), 1)
    assert fit._one_period().defaulted.sum() == info["defaults"]


def test_the_spot_flags(run):
    line = "fit firms.csv --store s --model spot-dual --group industry --covariates x"
    run(f"{line} --process brownian --variance 0.5 --drivers x=rate")
    fit = fwdint.load("s")
    assert (fit.persistence, fit.variance, fit.dynamics.variables) == (1, 0.5, ("x", "rate"))
    assert list(run("intervals s --parameters --format csv")["parameter"]) == [
        "loading",
        "variance",
    ]
    np.testing.assert_allclose(
        run("frailty s --groups --format csv")["mean"], fit.group_frailty()["mean"]
    )
    table = run("predict s --horizons 60 --shift x=1 --without-other-exits --format csv")
    expected = fit.term_structure(60, shift={"x": 1}, other_exits=False)
    np.testing.assert_allclose(table["hazard"], expected["hazard"])
    scored = run("predict s --horizons 3 --panel firms.csv --format csv")
    np.testing.assert_allclose(scored["pd"], fit.predict(3)["pd"])


def test_the_frailty_command(run):
    run("fit firms.csv --store s --model spot-frailty --covariates x")
    for flag in ("", "--smoothed"):
        expected = fwdint.load("s").frailty(smoothed=bool(flag))
        pd.testing.assert_frame_equal(run(f"frailty s {flag} --format csv"), expected)
    assert len(run("frailty s --draws 3 --format csv")) == 3 * 31
    assert "no gamma frailty" in run("frailty s --groups", 2)


def test_flags_of_the_other_family_are_refused(run):
    line = "fit firms.csv --store s --group industry --model"
    assert "--flat is for the forward models" in run(f"{line} spot --flat x", 2)
    assert "--variance is for the spot models" in run(f"{line} dsw --variance 1", 2)
    assert "--drivers takes" in run(f"{line} spot --drivers x", 2)
    assert "'spot-dual'" in run(f"{line} spott", 2)
    run(f"{line} spot")
    assert set(run("intervals s --method clustered-firm --format csv")["method"]) == {
        "clustered-firm"
    }
    assert "no time frailty" in run("frailty s", 2)
    assert "--shift takes" in run("predict s --shift x", 2)


def test_given_coefficients_and_dynamics_survive_a_store(dual, tmp_path):
    dynamics = CovariateDynamics(["x"], 0.1, {"x": 0.5}, 0.01, 0.2)
    model, terms = fwdint.SpotModel("spot-frailty", covariates=["x"]), {"intercept": -1, "x": -0.8}
    fit = model.given(
        dual.panel(until="2002-06"),
        terms | {"frailty": 0.3},
        terms,
        persistence=0.8,
        dynamics=dynamics,
    )
    fit.save(tmp_path / "s")
    loaded = fwdint.load(tmp_path / "s")
    pd.testing.assert_frame_equal(loaded.predict(6), fit.predict(6), check_exact=True)
    assert loaded.info() == fit.info()
    assert loaded.update(dual.frame).coefficients().equals(fit.coefficients())
    (part,) = (path for path in tmp_path.rglob("default*") if path.is_dir())
    assert xr.open_zarr(part, consolidated=False)["estimate"].sel(parameter="x") == -0.8
