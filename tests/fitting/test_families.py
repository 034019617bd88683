"""What the two families do alike, and input that neither may take in silence."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fwdint
from fwdint import ForwardModel, FwdintWarning, InputError, SpotModel
from fwdint.fitting.columns import covariate_values
from fwdint.forward.checkpoint import Checkpoint
from fwdint.forward.recursive import half_widths


def with_rate_as_macro(frame, edit):
    macro = edit(frame[["date", "rate"]].drop_duplicates())
    return fwdint.read_panel(frame.drop(columns="rate"), macro=macro, covariates=["x1"])


def test_columns_come_in_the_order_asked(frame):
    panel = with_rate_as_macro(frame, lambda macro: macro)
    expected = frame.sort_values(["date", "firm"])[["rate", "x1"]].to_numpy()
    assert_array_equal(covariate_values(panel, ("rate", "x1")), expected)
    assert_array_equal(covariate_values(panel, ("x1",), slice(3, 9)), expected[3:9, 1:])
    assert covariate_values(panel, ()).shape == (len(frame), 0)


def test_a_gap_in_a_conditioned_series_is_refused(frame):
    panel = with_rate_as_macro(frame, lambda macro: macro[macro["date"] != "2001-02"])
    model = ForwardModel("dsw", 3, condition_on="rate", particles=100)
    given = model.given(panel, {"intercept": -1.6, "x1": -0.8, "rate_change": -0.5})
    for use in (lambda: given.log_likelihood, lambda: model.fit(panel)):
        with pytest.raises(InputError, match="'rate' has no value on 2001-02"):
            use()


def test_a_checkpoint_knows_every_column_of_its_model(frame, tmp_path):
    model = ForwardModel("dsw", 3, covariates=["x1", "rate"])
    panels = [
        with_rate_as_macro(frame, lambda macro, power=power: macro.assign(rate=macro.rate**power))
        for power in (1, 1, 2)
    ]
    first, same, revised = (Checkpoint(tmp_path, panel, model).key for panel in panels)
    assert first == same != revised


def test_only_a_short_history_makes_intervals_unavailable():
    path, periods = np.sqrt(np.arange(20.0)), np.arange(1.0, 21.0)
    assert half_widths(path[:3], periods[:3], 0.9, "default", quiet=True)[1] == "unavailable"
    path[4] = np.nan
    with pytest.raises(InputError, match="must be finite"):
        half_widths(path, periods, 0.9, "default", quiet=True)


def test_a_test_at_no_step_is_refused(smc):
    with pytest.raises(InputError, match="at least one step"):
        smc.wald_test("x1", steps=[])


def test_a_scheduler_that_would_stand_idle_is_refused(frame, panel, free):
    unused = object()
    with pytest.raises(InputError, match="Leave the scheduler out"):
        free.model.fit(panel, scheduler=unused)
    for fit in (free, SpotModel().fit(panel)):
        with pytest.raises(InputError, match="Leave the scheduler out"):
            fit.update(frame, scheduler=unused)


def test_info_has_the_warnings_and_the_recipe_after_loading(frame, free, tmp_path):
    gone = frame[(frame["event"] == 1) & frame.duplicated("firm")].index[0]
    events = frame.loc[frame["event"] > 0, ["firm", "date", "event"]]
    events["date"] = (events["date"].astype("period[M]") + 1).astype(str)
    rows = frame.drop(index=gone, columns="event")
    panel = fwdint.read_panel(rows, events=events, covariates=["x1"], winsorize=0.01)
    with pytest.warns(FwdintWarning, match="1 defaults .* --carry") as caught:
        SpotModel().fit(panel).save(tmp_path / "store")
    info = fwdint.load(tmp_path / "store").info()
    assert info["warnings"] == [str(own.message) for own in caught]
    assert info["recipe"] == panel.audit()["recipe"] and info["recipe"]["steps"]
    assert free.info()["warnings"] == []


def test_given_exits_that_miss_the_panels_types_draw_a_warning(frame):
    typed = frame.assign(exit_type=np.where(frame["event"].isin([2]), "merger", ""))
    model, own = SpotModel(covariates=[]), {"intercept": -1.5}
    assert model.given(typed, own, {"merger": own}).info()["warnings"] == []
    with pytest.warns(FwdintWarning, match="type 'merger'"):
        model.given(typed, own, own)
