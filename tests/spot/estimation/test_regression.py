"""`spot`: kinds and times of exit, standard errors, and refusals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fwdint
from fwdint.errors import EstimationError, FwdintWarning, InputError
from fwdint.spot.model import SpotModel

EXITS = {"delisted": (-1.2, -0.4), "merger / buyout": (-0.8, 0.5)}


def test_it_is_the_unsmoothed_forward_model_at_step_zero(dual):
    spot, forward = SpotModel().fit(dual.panel()), fwdint.ForwardModel("dsw-free", 1)
    expected = forward.fit(dual.panel())
    table = expected.intervals().loc[:, :"method"]
    pd.testing.assert_frame_equal(spot.intervals()[table.columns], table, rtol=1e-6)
    pd.testing.assert_frame_equal(spot.predict(1), expected.predict(1), rtol=1e-6)
    assert spot.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-12)


@pytest.mark.parametrize("exact", [False, True])
def test_named_exits_are_recovered(draw_panel, exact):
    fit = SpotModel().fit(draw_panel(800, 36, exits=EXITS, exact=exact, intercept=0.0).panel())
    table = fit.intervals()
    assert list(table["intensity"].unique()) == ["default", *EXITS]
    truth = [0.0, -0.8, 0.3, -1.2, -0.4, 0, -0.8, 0.5, 0]
    assert (abs(table["estimate"] - truth) < 3.5 * table["std_error"]).all()


def test_exit_times_give_events_over_exposure(draw_panel):
    frame = draw_panel(200, 12, exits=EXITS, exact=True).frame
    fit = SpotModel(covariates=[]).fit(frame)
    years = frame["exit_time"].fillna(1).sum() / 12
    counts = [(frame["event"] == 1).sum(), *((frame["exit_type"] == name).sum() for name in EXITS)]
    rates, table = np.array(counts) / years, fit.intervals()
    assert_allclose(table["estimate"], np.log(rates), rtol=1e-7)
    assert_allclose(table["std_error"], np.array(counts) ** -0.5, rtol=1e-7)
    assert fit.log_likelihood == pytest.approx(counts[0] * (np.log(rates[0]) - 1))
    assert_allclose(fit.predict(24)["pd"], rates[0] / rates.sum() * -np.expm1(-2 * rates.sum()))


def test_exit_details_from_an_events_file_through_an_update_and_a_store(draw_panel, tmp_path):
    frame = draw_panel(200, 12, exits=EXITS, exact=True).frame.drop(columns="industry")
    events = frame.loc[frame["event"] > 0, ["firm", "date", "event", "exit_type", "exit_time"]]
    events["date"] = (pd.PeriodIndex(events["date"], freq="M") + 1).astype(str)
    rows, whole = frame[["firm", "date", "x", "rate"]], SpotModel().fit(frame)
    early = events[events["date"] <= "2000-08"]
    SpotModel().fit(fwdint.read_panel(rows, events=early, until="2000-08")).save(tmp_path / "s")
    fwdint.load(tmp_path / "s").update(rows, events=events).save(tmp_path / "s")
    fit = fwdint.load(tmp_path / "s")
    pd.testing.assert_frame_equal(fit.intervals(), whole.intervals(), atol=1e-6)
    assert not fit.update(events=events).changes
    revised = fit.update(events=events.assign(exit_time=events["exit_time"] / 2))
    assert revised.changes.reclassified_events == len(events)
    assert revised.coefficients()["intercept"] > fit.coefficients()["intercept"]


def test_bad_exit_times_are_refused(draw_panel):
    frame = draw_panel(100, 12, exact=True).frame.drop(columns="industry")
    with pytest.raises(InputError, match=r"exit_time.*share of the period"):
        SpotModel().fit(frame.assign(exit_time=frame["exit_time"] + 1))
    with pytest.raises(InputError, match="exits have no exit_time"):
        SpotModel().fit(frame.assign(exit_time=frame["exit_time"].where(frame["x"] < 0)))


def test_clustered_and_bootstrap_errors_see_through_copied_rows(draw_panel):
    """Three copies of each row within its firm add no information, though they seem to."""
    frame = draw_panel(1500, 1, intercept=1.0).frame[["firm", "date", "event", "x"]]
    single = SpotModel().fit(frame).intervals()["std_error"]
    copies = pd.concat(frame.assign(date=f"2000-0{month}") for month in (1, 2, 3))
    fit = SpotModel().fit(fwdint.read_panel(copies, after_exit="keep"))
    assert_allclose(fit.intervals()["std_error"], single / np.sqrt(3), rtol=1e-6)
    # A sandwich on 350 events errs by about 4%, and 300 resamples add 4%: three of those errors.
    clustered = fit.intervals(method="clustered-firm")["std_error"]
    assert_allclose(clustered, single, rtol=0.12)
    assert_allclose(
        fit.intervals(method="bootstrap", resamples=300)["std_error"], clustered, rtol=0.12
    )


def test_errors_clustered_by_date_match_their_closed_form(dual):
    frame = dual.frame.assign(default=dual.frame["event"] == 1)
    fit = SpotModel(covariates=[]).fit(frame)
    share, dates = frame["default"].mean(), frame["date"].nunique()
    gaps = (frame["default"] - share).groupby(frame["date"]).sum()
    error = np.sqrt((gaps**2).sum() * dates / (dates - 1)) / len(frame)
    expected = error / ((1 - share) * -np.log1p(-share))
    assert fit.intervals(method="clustered-date")["std_error"][0] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["spot", "spot-dual"])
@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("2.0 + 0 * x", "the same 'odd'"),
        ("x - 2 * rate", "'x', 'rate', 'odd' are collinear"),
        ("(event == 1) * 1.0", "separated from the survivors by 'odd'"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*all but reveals the event")
def test_a_bad_column_is_named(dual, name, column, message):
    panel = fwdint.read_panel(dual.frame.assign(odd=dual.frame.eval(column)), group="industry")
    with pytest.raises(EstimationError, match=message):
        SpotModel(name).fit(panel)


def test_unusable_panels_are_refused(dual):
    with pytest.raises(InputError, match="no default"):
        SpotModel().fit(dual.frame.assign(event=0))
    with pytest.raises(InputError, match="--group"):
        SpotModel("spot-industry").fit(dual.frame)
    with pytest.raises(InputError, match="one group"):
        SpotModel("spot-dual").fit(fwdint.read_panel(dual.frame.assign(g=1), group="g"))
    with pytest.raises(InputError, match="at least 4 periods"):
        SpotModel("spot-frailty").fit(dual.panel(until="2000-04"))
    with pytest.raises(InputError, match="'x' cannot be a driver"):
        SpotModel(drivers={"rate": ["x"]}).fit(dual.panel())


def test_defaults_after_a_gap_in_the_rows_are_reported(dual):
    frame = dual.frame[dual.frame["date"] < "2002"]
    events = frame.loc[frame["event"] == 1, ["firm", "date", "event"]]
    late = 1 + (np.arange(len(events)) < 5)
    events["date"] = (pd.PeriodIndex(events["date"], freq="M") + late).astype(str)
    panel = fwdint.read_panel(frame[["firm", "date", "x"]], events=events)
    with pytest.warns(FwdintWarning, match="^5 defaults and 0 other exits came more than one"):
        SpotModel().fit(panel)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("dsw", {}, "no spot model"),
        ("spot", {"process": "brownian"}, "no time frailty"),
        ("spot-frailty", {"process": "jumps"}, "process is one of"),
        ("spot-frailty", {"variance": 0.2}, "no gamma frailty"),
        ("spot-dual", {"variance": 0}, "variance must be from"),
        ("spot", {"covariates": ["frailty"]}, "name of a term"),
        ("spot", {"drivers": ["rate"]}, "takes a dict"),
    ],
)
def test_bad_settings_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        SpotModel(name, **options)
