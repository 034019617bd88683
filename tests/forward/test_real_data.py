import json

import numpy as np

import fwdint


def test_dsw_on_the_banks_follows_the_unsmoothed_fit(shared, reference):
    panel = fwdint.read_panel(shared / "data" / "banks" / "panel.parquet")
    fit = fwdint.ForwardModel("dsw", 36, particles=300).fit(panel)
    unsmoothed = json.loads((reference / "real_values.json").read_text())
    for step, free in unsmoothed["banks_unsmoothed_by_step"].items():
        for name in panel.covariates:
            error = fit.curves().sel(term=name, step=int(step)) - free["estimate"][name]
            assert abs(error) < 3 * free["std_error"][name]
    assert np.isfinite(fit.intervals()[["lower", "upper"]]).all(axis=None)
