"""A simulated change of regime: the warning, and recalibration in updates and backtests."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

import fwdint
from fwdint import ForwardModel, FwdintWarning, InputError
from fwdint.fitting.shapes.staleness import LEVEL, check_shapes
from fwdint.report.page import Page
from fwdint.report.sections.shapes import shapes_section

MODEL = ForwardModel("dsw-free", 1, covariates=["x", "y"], shapes=True)


def test_shapes_that_still_hold_give_no_warning_and_their_accuracy_ratio(rows):
    fit = MODEL.fit(fwdint.read_panel(rows).until("2011")).update(rows)
    since, last = fit.info()["shapes"]["since_calibration"], rows[rows["date"] == "2011"]
    score = sum(
        np.interp(last[name], shape["value"], shape["effect"])
        for name, shape in fit.shapes().groupby("covariate")
    )
    bad, good = score[last["event"] == 1], score[last["event"] == 0]
    area = mannwhitneyu(bad, good).statistic / len(bad) / len(good)
    assert since["accuracy_ratio"] == pytest.approx(2 * area - 1)
    assert since["accuracy_ratio"] > since["accuracy_ratio_without"]
    assert (since["defaults"], since["stale"]) == (len(bad), False)


def test_an_update_warns_of_a_change_of_regime_until_it_recalibrates(changed_rows, tmp_path):
    panel = fwdint.read_panel(changed_rows, winsorize=0.001, calibrate_until="2003")
    calm = MODEL.fit(panel.until("2003")).update(changed_rows, until="2006")
    with pytest.warns(FwdintWarning, match="gone stale.*--recalibrate"):
        stale = calm.update(changed_rows)
    assert "gone stale" in stale.summary().warnings[0]
    page = Page("", [])
    shapes_section(page, {"stale": stale})
    assert [finding.status for finding in page.findings] == ["concern"]

    stale.save(tmp_path / "store")
    renewed = stale.update(recalibrate=True)
    renewed.save(tmp_path / "store")
    fresh = MODEL.fit(fwdint.read_panel(changed_rows, winsorize=0.001))
    assert renewed.log_likelihood == fresh.log_likelihood > stale.log_likelihood
    assert fwdint.load(tmp_path / "store").info()["warnings"] == []


def test_false_alarms_are_rare_when_shapes_and_lines_rank_equally_well(simulate_rows):
    """The hardest case: two rankings that differ as much as they can, and neither is better."""
    panel = fwdint.read_panel(simulate_rows(lambda rows, _: -2.5 + rows["x"] + rows["y"], 500, 9))
    shapes = MODEL.fit(panel, calibrate_until="2001").panel._shapes
    shapes = replace(shapes, by_name={}, coefficients={"x": 1, "y": 0})
    panel = panel._with_shapes(replace(shapes, line_coefficients={"x": 0, "y": 1}))
    random, alarms, runs = np.random.default_rng(0), 0, 40
    for _ in range(runs):
        # The intensity is symmetric in x and y, so swapping them in any rows gives a new sample.
        swapped = random.random((len(panel.values), 1)) < 0.5
        values = np.where(swapped, panel.values[:, [1, 0, 2, 3, 4]], panel.values)
        object.__setattr__(panel, "values", values)
        panel._shaped.clear()
        alarms += check_shapes(panel).stale
    assert alarms <= LEVEL * runs


def test_a_backtest_that_recalibrates_adapts_and_never_looks_ahead(changed_rows):
    def run(rows, **options):
        test = fwdint.backtest(
            fwdint.read_panel(rows, winsorize=0.001), MODEL, test_from="2006", paths=2, **options
        )
        return test.predictions().query("sample == 'out'"), test.accuracy().iloc[-1]

    known, renewed = run(changed_rows, recalibrate_every=2)
    assert renewed["accuracy_ratio"] > run(changed_rows)[1]["accuracy_ratio"]
    # The events on the rows of 2008 happen in 2009, after the predictions of 2008.
    future = changed_rows["date"] >= "2008"
    altered = changed_rows.assign(
        event=changed_rows["event"].mask(future, (changed_rows["y"] > 1.5).astype(int)),
        x=changed_rows["x"].mask(changed_rows["date"] > "2008", 3 * changed_rows["x"]),
        firm=changed_rows["firm"].mask(
            changed_rows["date"] > "2008", "A" + changed_rows.index.astype(str)
        ),
    )
    other = run(altered, recalibrate_every=2)[0]
    early = (known["date"] <= "2008").to_numpy()
    np.testing.assert_array_equal(known["pd"][early], other["pd"][early])
    assert known["pd"][~early].mean() != other["pd"][~early].mean()


def test_a_backtest_refuses_shapes_from_after_its_start(rows):
    fit = MODEL.fit(rows)
    with pytest.raises(InputError, match=r"learnt its shapes from data up to 2012.*until 2008"):
        fwdint.backtest(fit.panel, fit, test_from="2008")
    with pytest.raises(InputError, match="out-of-sample test"):
        fwdint.backtest(fit.panel, fit, recalibrate_every=2)
