"""What every kind of fit does: save, load, update and predict."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fwdint
from fwdint import EstimationError, ForwardModel, InputError, StoreError, store
from fwdint.store import writing

# The sampler's health on so small a panel is not what is tested here.
pytestmark = pytest.mark.filterwarnings("ignore:In the .* intensity:fwdint.FwdintWarning")


def answers(fit):
    """All that a fit says, or its reason for not saying it, with every digit."""
    said = {"info": json.dumps(fit.info(), allow_nan=False, sort_keys=True), "repr": repr(fit)}
    questions = {
        "predict": fit.predict,
        "bounds": lambda: fit.predict(1, level=0.9),
        "intervals": fit.intervals,
        "parameters": fit.parameter_intervals,
        "frailty": fit.frailty,
        "movement": fit.movement,
    }
    for name, question in questions.items():
        try:
            said[name] = question().to_csv()
        except InputError as error:
            said[name] = str(error)
    return said


def test_a_loaded_fit_answers_and_updates_as_the_saved_one(fit, frame, tmp_path):
    before = answers(fit)
    fit.save(tmp_path)
    loaded = fwdint.load(tmp_path)
    assert (type(loaded), loaded.model, loaded.panel) == (type(fit), fit.model, fit.panel)
    assert answers(loaded) == before

    updated = fit.update(frame, until="2002-04")
    assert (updated.as_of, updated.changes.new_rows) == ("2002-04", sum(frame["date"] == "2002-04"))
    assert answers(fit) == before and fit.changes is None
    loaded.update(frame, until="2002-04").save(tmp_path)
    assert answers(fwdint.load(tmp_path)) == answers(updated) != before


def test_an_update_with_no_news_is_the_same_fit(fit, frame):
    same = fit.update(frame, until="2002-03")
    assert not same.changes and same.movement().empty and fit.changes is None
    assert_frame_equal(same.predict(), fit.predict(), check_exact=True)


def test_the_three_outcomes_add_up_to_one(fit):
    table = fit.predict([1, 2, 3])
    # Rounding, over three steps and some thousand paths.
    assert_allclose(table[["pd", "other_exit", "survival"]].sum(axis=1), 1, atol=1e-12)
    for outcome in ("pd", "other_exit"):
        assert (np.diff(table[outcome].to_numpy().reshape(-1, 3), prepend=0) > 0).all()


def test_a_pd_does_not_depend_on_what_else_is_asked(fit, frame):
    whole = fit.predict([1, 2, 3]).query("horizon == 2").head(5).reset_index(drop=True)
    rows = frame.query("date == '2002-03'").head(5)
    assert_frame_equal(fit.predict(2, panel=rows), whole, rtol=1e-12)
    assert_frame_equal(fit.predict(2, panel=fwdint.read_panel(rows, frequency="monthly")), whole)


def test_pd_intervals_lie_around_the_pd_and_widen_with_the_level(latent):
    narrow, wide = (latent.predict(level=level) for level in (0.5, 0.95))
    bounds = [
        wide["pd_lower"],
        narrow["pd_lower"],
        wide["pd"],
        narrow["pd_upper"],
        wide["pd_upper"],
    ]
    assert (np.diff(bounds, axis=0, prepend=0, append=1) > 0).all()


def test_plain_xarray_reads_the_particles(smc, tmp_path):
    snapshot = smc.save(tmp_path)
    dataset = xr.open_zarr(tmp_path / "snapshots" / snapshot / "default.zarr", chunks=None)
    assert dataset["positions"].sizes["particle"] == 200
    assert_allclose(dataset["curves"][-1], smc.curves(), rtol=0)


def test_changing_an_answer_does_not_change_the_fit(smc):
    before = answers(smc)
    smc.curves()[:] = 0
    smc.recursive_estimates()["curves"][:] = 0
    smc.info()["settings"]["signs"]["x1"] = 1
    assert answers(smc) == before


def test_movement_is_in_half_widths_of_the_old_intervals(free, frame):
    updated = free.update(frame)
    keys = ["intensity", "term", "step"]
    old, new = (fit.intervals().set_index(keys) for fit in (free, updated))
    change = new["estimate"] - old["estimate"]
    sizes = change.abs() / (old["upper"] - old["estimate"])
    movement = updated.movement().set_index(keys)
    assert_allclose(movement["change"], change[movement.index])
    assert_allclose(movement["half_widths"], sizes.groupby(keys[:2], sort=False).max())


def test_until_gives_the_fit_of_a_file_cut_at_that_date(smc, free, frame):
    cut = frame.query("date <= '2002-03'").copy()
    cut.loc[cut["date"] == "2002-03", "event"] = pd.NA
    for fit in (smc, free):
        refitted = fit.model.fit(cut)
        assert refitted.log_likelihood == fit.log_likelihood
        assert_frame_equal(refitted.intervals(), fit.intervals(), check_exact=True)


def test_smc_results_do_not_depend_on_the_units(smc, frame):
    # Powers of two rescale without rounding, so the sampler takes the very same steps.
    rescaled = frame.assign(x1=frame["x1"] * 2.0**30, x2=frame["x2"] / 2.0**20)
    refitted = smc.model.fit(fwdint.read_panel(rescaled, until="2002-03"))
    assert_frame_equal(refitted.predict(level=0.9), smc.predict(level=0.9), rtol=1e-9)
    assert_allclose(
        refitted.curves().sel(term="x1") * 2.0**30, smc.curves().sel(term="x1"), rtol=1e-9
    )


def test_smc_results_do_not_depend_on_the_origin(smc, free, frame):
    refitted = smc.model.fit(fwdint.read_panel(frame.assign(x1=frame["x1"] + 1e4), until="2002-03"))
    table = free.intervals().query("intensity == 'default' and term == 'x1'")
    errors = (table["upper"] - table["estimate"]).to_numpy() / 1.645
    # Rounding may send the sampler another way. A mean of 100 effective particles errs by 0.1 of
    # a standard error, so two differ by 0.14, and this is four times that.
    assert (np.abs(refitted.curves() - smc.curves()).sel(term="x1") < 0.56 * errors).all()


def test_saving_twice_writes_once(free, tmp_path):
    assert free.save(tmp_path) == free.save(tmp_path) == fwdint.load(tmp_path).save(tmp_path)
    assert len(fwdint.history(tmp_path)) == 1


def test_a_store_is_extended_only_by_its_descendants(free, frame, tmp_path):
    april, may = free.update(frame, until="2002-04"), free.update(frame, until="2002-05")
    june = april.update(frame, until="2002-05").update(frame)
    # Each is saved only after its descendants were made.
    for fit in (free, april):
        fit.save(tmp_path)
    for unrelated in (may, free):
        with pytest.raises(StoreError, match="not one that this fit was updated from"):
            unrelated.save(tmp_path)
    june.save(tmp_path)
    may.save(tmp_path, overwrite=True)
    assert list(fwdint.history(tmp_path)["as_of"]) == ["2002-03", "2002-04", "2002-06", "2002-05"]
    assert fwdint.load(tmp_path, 3).as_of == "2002-06"


def test_a_model_from_a_later_release_is_refused(tmp_path):
    store.write(tmp_path, store.Snapshot({"model": "neural", "as_of": "2020-01"}))
    with pytest.raises(StoreError, match=r"'neural'.*Upgrade"):
        fwdint.load(tmp_path)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.update(), "An update needs"),
        (lambda fit: fit.predict(4), "reaches 3 periods"),
        (lambda fit: fit.predict([]), "at least one horizon"),
        (lambda fit: fit.predict("1,2"), "not '1,2'"),
        (lambda fit: fit.predict(1.5), "whole number"),
        (lambda fit: fit.predict(paths=1), "number of paths"),
        (lambda fit: fit.predict(seed=None), "seed"),
        (lambda fit: fit.predict(level=1), "between 0 and 1"),
        (lambda fit: fit.predict(date="1999-12"), "no rows dated 1999-12"),
        (lambda fit: fit.predict(macro="rates.csv"), "Give both"),
        (lambda fit: fit.predict(panel=[1]), "path or a DataFrame"),
        (lambda fit: fit.intervals("0.9"), "between 0 and 1"),
        (lambda fit: fit.curves("merger"), "'default' or 'other'"),
        (lambda fit: fit.frailty(), "no frailty"),
        (lambda fit: fit.wald_test("size"), "no term 'size'"),
    ],
)
def test_bad_arguments_are_named(smc, ask, words):
    with pytest.raises(InputError, match=words):
        ask(smc)


@pytest.mark.parametrize(
    ("horizons", "expected"),
    [(None, [1, 3]), (np.array(2), [2]), (np.array([3, 1, 3]), [1, 3]), (range(1, 3), [1, 2])],
)
def test_horizons_come_in_any_form(free, horizons, expected):
    assert free.predict(horizons)["horizon"].unique().tolist() == expected


def test_a_panel_to_score_must_suit_the_model(given, frame):
    rows = frame.query("date == '2002-06'")
    annual = fwdint.read_panel(rows.assign(date="2002"), require_events=False)
    with pytest.raises(InputError, match="panel to score is annual"):
        given.predict(panel=annual)
    blank = fwdint.read_panel(
        rows.drop(columns="rate"),
        macro=pd.DataFrame({"date": ["2002-05"], "rate": [4.0]}),
        covariates=["x1"],
        require_events=False,
    )
    with pytest.raises(InputError, match="'rate' has no value on 2002-06"):
        given.predict(panel=blank)


def test_probabilities_that_are_not_numbers_are_refused(frame):
    rows = frame.query("date == '2002-06'").head(2).assign(x1=[0, 1e308], x2=[0, 1e308])
    model = ForwardModel("dsw", 1, covariates=["x1", "x2"])
    fit = model.given(rows, {"intercept": 0, "x1": 5, "x2": -5})
    with pytest.raises(EstimationError, match=f"{rows['firm'].iloc[1]}.*extreme values"):
        fit.predict()


@pytest.mark.parametrize("change", ["month", "revision", "removal", "two steps", "other panel"])
def test_an_update_is_saved_whole_from_the_rows_that_changed(change, tmp_path, monkeypatch):
    frame = fwdint.simulate(200, 24, frailty=0, default_rate=0.3).frame
    model, path = fwdint.SpotModel("spot"), tmp_path / "store"
    model.fit(fwdint.read_panel(frame, until="2001-08")).save(path)
    fit, old = fwdint.load(path), frame[frame["date"] == "2000-06"]
    revised = old.assign(x1=old["x1"] + 0.01)
    if change == "other panel":
        fit.panel = fit.panel.merge(revised)[0]
    elif change == "two steps":
        fit = fit.update(revised)
    fit = fit.update(
        pd.concat([frame[frame["date"] >= "2001-08"], revised[: 5 * (change == "revision")]]),
        remove=old[["firm", "date"]][:3] if change == "removal" else None,
    )
    tables, read_rows = [], writing.read_rows
    monkeypatch.setattr(writing, "read_rows", lambda *of: tables.append(of[1]) or read_rows(*of))
    fit.save(path)
    assert ("rows" in tables) == (change == "two steps")
    assert fwdint.load(path).panel == fit.panel
