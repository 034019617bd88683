"""`demo`."""

import pandas as pd

import fwdint

MORE_DEFAULTS = {"default_rate": 0.2}


def test_demo_fits_updates_and_keeps_its_tables(cli, tmp_path, monkeypatch):
    # The demo's own steps, on a panel and a model that take a second.
    simulate, model = fwdint.simulate, fwdint.ForwardModel
    monkeypatch.setattr(
        fwdint, "simulate", lambda *_, **options: simulate(400, 60, **options | MORE_DEFAULTS)
    )
    small = model("dsw", 12, covariates=["x1"], particles=100)
    monkeypatch.setattr(fwdint, "ForwardModel", lambda *_, **__: small)
    result = cli("demo --out {} --seed 1", tmp_path)
    assert "truth" in result.out and "pd_upper" in result.out
    assert "As of 2004-12 (was 2004-11)" in result.out and "Out of sample, by" in result.out
    accuracy = pd.read_csv(tmp_path / "demo_accuracy.csv").query("sample == 'out'")
    assert set(accuracy["model"]) == {"dsw", "spot-frailty"}
    assert str(tmp_path / "demo_report.html") in result.err.splitlines()[-1]
    assert "on simulated data</h1>" in (tmp_path / "demo_report.html").read_text("utf-8")
    assert list(fwdint.history(tmp_path / "demo.zarr")["as_of"]) == ["2004-11", "2004-12"]
    assert set(pd.read_csv(tmp_path / "demo_pds.csv")["horizon"]) == {1, 6, 12}
    assert (
        fwdint.read_panel(tmp_path / "demo_panel.csv") == fwdint.load(tmp_path / "demo.zarr").panel
    )
