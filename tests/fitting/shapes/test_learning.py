"""Shapes against simulated truth, in awkward panels, and wherever a fit uses them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.optimize import minimize

import fwdint
from fwdint import ForwardModel, FwdintWarning, InputError, SpotModel
from fwdint.cli import main
from fwdint.fitting.shapes import learning
from fwdint.fitting.shapes.additive import AdditiveModel
from fwdint.fitting.shapes.learning import learn_shapes


@pytest.fixture(scope="module")
def panel(rows):
    return fwdint.read_panel(rows)


@pytest.fixture(scope="module")
def fit(panel):
    return ForwardModel("dsw-free", 2, shapes=True).fit(panel.until("2011"))


def effect(fit, name, values, column="effect"):
    table = fit.shapes().query("covariate == @name")
    return np.interp(values, table["value"], table[column])


@pytest.mark.parametrize("sign", [0, 1])
def test_the_penalized_maximum_is_that_of_a_general_optimizer(sign):
    random = np.random.default_rng(0)
    design = np.column_stack([np.ones(300), random.standard_normal((300, 2))])
    defaulted = random.random(300) < 0.3 * np.exp(-np.abs(design[:, 2] + 1))
    survived, signs = random.integers(0, 4, 300), np.array([0, 0, sign])

    def loss(point):
        hazards = np.exp(design @ point)
        ridge = 0.01 * point[1] ** 2 / 2 + 3 * point[2] ** 2 / 2
        return survived @ hazards - np.log(1 - np.exp(-hazards[defaulted])).sum() + ridge

    expected = minimize(
        loss, np.zeros(3), bounds=[(None, None)] * 2 + [(0 if sign else None, None)]
    )
    model = AdditiveModel(design, survived * 1.0, defaulted * 1.0, np.arange(3) == 2, signs)
    # The general optimizer's differences limit it to about this.
    np.testing.assert_allclose(model.maximize(3), expected.x, atol=1e-3)
    assert (expected.x[2] == 0) if sign else (expected.x[2] < -0.1)


def test_the_shapes_recover_the_truth_and_leave_series_and_indicators_alone(fit, rows):
    assert list(fit.shapes()["covariate"].unique()) == ["x", "y", "debt"]
    truths = {"x": 1.2 * rows["x"].abs(), "y": -1.2 * np.tanh(2 * rows["y"]), "debt": 0 * rows["x"]}
    for name, truth in truths.items():
        errors = effect(fit, name, rows[name]) - (truth - truth.mean())
        # Eight coefficients from 1,800 defaults err by about 0.1, and so does a spline at a kink.
        assert np.sqrt((errors**2).mean()) < 0.2
    names = ("listed", "rate")
    np.testing.assert_array_equal(fit.panel._columns(names), fit.panel._unshaped(names))


def test_the_table_counts_the_rows_and_defaults_that_were_known(fit, rows):
    table, known = fit.shapes().query("covariate == 'debt'"), rows[rows["date"] < "2011"]
    assert table["rows"].sum() == len(known)
    assert table["rows"] @ table["default_frequency"] == pytest.approx(known["event"].sum())
    assert table["value"].iloc[0] == 0 < table["value"].diff().min()


def test_a_fit_with_shapes_is_a_plain_fit_of_the_transformed_columns(fit, rows):
    shaped = {name: effect(fit, name, rows[name], "transformed") for name in ("x", "y", "debt")}
    plain = ForwardModel("dsw-free", 2).fit(fwdint.read_panel(rows.assign(**shaped)).until("2011"))
    pd.testing.assert_frame_equal(plain.predict(), fit.predict())


def test_a_store_an_update_and_firms_to_score_keep_the_shapes(fit, panel, rows, tmp_path):
    fit.save(tmp_path / "store")
    updated = fwdint.load(tmp_path / "store").update(rows)
    assert updated.as_of == "2012"
    pd.testing.assert_frame_equal(updated.shapes(), fit.shapes(), check_exact=True)
    np.testing.assert_array_equal(updated.panel.values, panel.values)
    for other in (rows, panel):
        pd.testing.assert_frame_equal(updated.predict(panel=other), updated.predict())


def test_a_model_without_shapes_ignores_those_of_another_fits_panel(fit, panel):
    for model in (ForwardModel("dsw-free", 1), SpotModel("spot", 1)):
        plain = model.fit(panel.until("2011"))
        assert model.fit(fit.panel).log_likelihood == plain.log_likelihood < -1
        pd.testing.assert_frame_equal(plain.predict(panel=fit.panel), plain.predict())


def test_a_shape_is_flat_beyond_the_learnt_range(fit, rows):
    scored = rows.iloc[[-1] * 3].assign(firm=["a", "b", "c"], x=[1, 10, 1e30])
    usual, far, further = fit.predict(1, panel=scored)["pd"]
    assert usual < far == further


def test_a_spot_models_shift_is_in_the_users_units(panel, rows):
    fit = SpotModel("spot", 1, shapes=True).fit(panel, calibrate_until="2008")
    assert fit.info()["shapes"]["calibrated_until"] == "2008"
    moved = fit.predict(1, panel=rows.assign(x=rows["x"] + 1))
    with pytest.warns(FwdintWarning, match="beyond the range"):
        shifted = fit.term_structure(1, shift={"x": 1})
    np.testing.assert_allclose(shifted["pd"], moved["pd"])


def test_given_coefficients_take_the_shapes_of_a_fits_panel(fit, panel):
    curves = fit.intervals().groupby("term")["estimate"].agg(list).to_dict()
    pd.testing.assert_frame_equal(fit.model.given(fit.panel, curves).predict(), fit.predict())
    with pytest.raises(InputError, match="Given coefficients cannot learn shapes"):
        fit.model.given(panel, curves)
    with pytest.raises(InputError, match="cannot be recalibrated"):
        fit.model.given(fit.panel, curves).update(recalibrate=True)


def test_a_monotone_shape_keeps_its_direction_even_against_the_data(panel):
    fit = ForwardModel("dsw-free", 1, shapes=True, monotone={"x": -1, "y": 1}).fit(panel)
    grid = np.linspace(-4, 4, 200)
    assert (np.diff(effect(fit, "x", grid)) <= 1e-12).all()
    assert effect(fit, "x", -3) > effect(fit, "x", 0) + 1
    assert not effect(fit, "y", grid).any()


def test_a_sign_makes_its_shape_monotone(panel):
    model = ForwardModel("dsw", 1, shapes=True, signs={"x": -1, "rate": 1})
    shapes = model._calibrate(panel, None)[0]._shapes
    assert shapes.coefficients["x"] < 0 <= np.diff(shapes.by_name["x"].transformed).min() + 1e-12


@pytest.mark.parametrize("intercept", [-7, -30])
def test_few_defaults_give_the_winsorized_covariate(simulate_rows, intercept):
    rows = simulate_rows(
        lambda rows, year: rows["x"].abs() + (intercept if year < 4 else -3), years=6
    )
    with pytest.warns(FwdintWarning, match="So each is a line"):
        fit = ForwardModel("dsw-free", 1, shapes=True).fit(rows, calibrate_until="2004")
    bounds = np.quantile(rows["x"][rows["date"] < "2004"], [0.01, 0.99], method="higher")
    expected = fit.panel.values[:, 0].clip(*bounds)
    np.testing.assert_allclose(fit.panel._columns(("x",))[:, 0], expected, atol=1e-12)
    assert "lines" in fit.summary().facts["Shapes"]


def test_thinning_the_survivors_changes_little(panel, monkeypatch):
    whole = learn_shapes(panel, ("x", "y"), panel.as_of, {})
    monkeypatch.setattr(learning, "_KEPT_ROWS", 100)
    monkeypatch.setattr(learning, "_KEPT_PER_DEFAULT", 2)
    thinned = learn_shapes(panel, ("x", "y"), panel.as_of, {})
    values = panel._unshaped(("x", "y"))
    first, second = (
        shapes.apply(("x", "y"), values) @ list(shapes.coefficients.values())
        for shapes in (whole, thinned)
    )
    # Below the sampling error of the whole sample's estimate, which is about 0.1.
    assert 0 < np.std(first - second) < 0.07


@pytest.mark.filterwarnings("ignore::fwdint.FwdintWarning")
@settings(max_examples=5)
@given(levels=st.integers(3, 50), mass=st.floats(0, 0.995), scale=st.sampled_from([1e-9, -1, 1e12]))
def test_ties_point_masses_and_units_leave_a_usable_shape(rows, levels, mass, scale):
    rows = rows[rows["date"] < "2002"]
    share = rows["x"].rank(pct=True)
    tied = np.ceil(levels * ((share - mass) / (1 - mass)).clip(0))
    found = []
    for factor in (np.sign(scale), scale):
        panel = fwdint.read_panel(rows.assign(x=factor * tied), covariates=["x", "y"])
        shapes = learn_shapes(panel, ("x", "y"), panel.as_of, {})
        found.append(shapes.apply(("x",), panel.values[:, :1]) * shapes.coefficients["x"])
    assert np.ptp(found[0]) > 0
    np.testing.assert_allclose(*found, atol=1e-6)  # rounding, through Newton's steps


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shapes": 1}, "True or False"),
        ({"monotone": {"x": 1}}, "Add --shapes"),
        ({"shapes": True, "monotone": ["x"]}, "takes a dict"),
        ({"shapes": True, "monotone": {"z": 1}}, "No shape 'z'"),
        ({"shapes": True, "monotone": {"rate": 1}}, "'rate' has no shape"),
        ({"shapes": True, "monotone": {"x": 1}, "signs": {"x": -1}}, "against the direction"),
        ({"shapes": True, "covariates": ["rate", "listed"]}, "None of the covariates"),
        ({"shapes": True, "covariates": []}, "None of the covariates"),
    ],
)
def test_refusals(panel, options, message):
    with pytest.raises(InputError, match=message):
        ForwardModel("dsw", 1, **options).fit(panel)


def test_the_figure_draws_the_table(fit):
    ax = fwdint.plot_shapes(fit, "x", ax=Figure().add_subplot())
    expected = np.exp(fit.shapes().query("covariate == 'x'")["effect"])
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), expected)
    with pytest.raises(InputError, match="not for 'rate'"):
        fwdint.plot_shapes(fit, "rate")


def test_the_commands(rows, tmp_path, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code or 0, capsys.readouterr().err

    file, store, out = tmp_path / "rows.parquet", tmp_path / "store", tmp_path / "shapes.csv"
    rows.to_parquet(file)
    fitting = ["fit", file, "--store", store, "--model", "spot", "--until", "2009", "--overwrite"]
    assert run(*fitting)[0] == 0
    assert "has no shapes" in run("shapes", store)[1]
    assert run(*fitting, "--shapes", "--decreasing", "y", "--calibrate-until", "2008")[0] == 0
    assert "defaults since 2008" in run("update", store, file)[1]
    assert run("update", store, "--recalibrate")[0] == 0
    scoring = ["predict", store, "--horizons", 1, "--paths", 64]
    assert "shapes as given" in run(*scoring, "--level", 0.9)[1]
    assert "shapes as given" not in run(*scoring)[1]
    assert "No default since 2012" in run("shapes", store, "--out", out)[1]
    table = pd.read_csv(out)
    assert list(table.columns[:3]) == ["covariate", "value", "effect"]
    assert table.query("covariate == 'y'")["effect"].diff().max() <= 1e-12
