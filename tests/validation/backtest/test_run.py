"""`backtest` and its tables, on simulated panels."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import brier_score_loss, log_loss, roc_auc_score

import fwdint
from fwdint import EstimationError, ForwardModel, FwdintWarning, InputError, SpotModel
from fwdint.text import about
from fwdint.validation.backtest import run
from fwdint.validation.backtest.comparisons import sentences
from fwdint.validation.backtest.models import label_models, resolve_models
from fwdint.validation.backtest.predictions import in_sample
from fwdint.validation.backtest.result import Backtest
from fwdint.validation.backtest.run import backtest, compare

ROUNDING = 1e-12
KEYS = ["model", "sample", "horizon"]


@pytest.fixture(scope="module")
def simulation():
    return fwdint.simulate(600, 60, default_rate=0.15, other_exit_rate=0.1, industries=2)


@pytest.fixture(scope="module")
def frame(simulation):
    """With two types of other exit, and a group that never defaults."""
    frame = simulation.frame.copy()
    event = frame["event"].fillna(0)
    frame["exit_type"] = np.where(event == 2, np.where(frame["x1"] > 0, "merger", "private"), "")
    spared = ~frame["firm"].isin(frame["firm"][event == 1]) & frame["firm"].str.endswith("7")
    frame["industry"] = frame["industry"].mask(spared, "safe")
    return frame


@pytest.fixture(scope="module")
def panel(frame):
    return fwdint.read_panel(frame, group="industry")


@pytest.fixture(scope="module")
def fits(simulation, panel):
    truth, model = simulation.truth, ForwardModel("dsw", 6)
    blind = truth.default | {"x1": 0.0}
    return {
        "true": model.given(panel, truth.default, truth.other),
        "<b>blind": model.given(panel, blind, truth.other),
        "twin": model.given(panel, truth.default, truth.other),
    }


@pytest.fixture(scope="module")
def result(panel, fits):
    return backtest(panel, fits, horizons=[1, 6], test_from="2002-01", window="fixed", paths=2)


def test_the_accuracy_ratio_is_twice_scikit_learns_auc_less_one(frame, fits, result):
    """Outcomes come from the user's frame, and PDs from `predict`."""
    month = pd.PeriodIndex(frame["date"], freq="M").asi8
    failed = pd.Series(month + 1, frame["firm"])[(frame["event"].fillna(0) == 1).to_numpy()]
    rows = frame.assign(wait=frame["firm"].map(failed) - month)[month + 6 <= month.max()]
    dates = rows["date"].unique()
    scored = pd.concat(fits["true"].predict(6, date=date, paths=2) for date in dates)
    rows = rows.merge(scored, on=["firm", "date"], validate="1:1")

    def check(row, subset):
        event, chance = subset["wait"] <= 6, subset["pd"]
        measures = roc_auc_score, brier_score_loss, log_loss
        area, brier, log = (measure(event, chance) for measure in measures)
        found = row[["accuracy_ratio", "brier_score", "log_score"]].tolist()
        assert found == pytest.approx([2 * area - 1, brier, log], abs=ROUNDING)
        assert (row["observations"], row["defaults"]) == (len(subset), event.sum())

    def row_of(by, sample, *name):
        table = result.accuracy(by)
        return table.set_index(KEYS + [by] * len(name)).loc[("true", sample, 6, *name)]

    check(row_of(None, "in"), rows)
    check(row_of(None, "out"), rows[rows["date"] >= "2002-01"])
    check(row_of("group", "in", "I2"), rows[rows["industry"] == "I2"])
    check(row_of("date", "out", "2003-02"), rows[rows["date"] == "2003-02"])
    rates = result.rates().set_index([*KEYS, "date"]).loc["true"].loc["in"].loc[6].loc[dates]
    by_date = rows.assign(event=rows["wait"] <= 6).groupby("date")[["pd", "event"]].mean()
    np.testing.assert_allclose(rates[["predicted", "realized"]], by_date, atol=ROUNDING)


def test_other_exits_are_ranked_by_their_own_probability(frame, result):
    rows = result.predictions("true").query("sample == 'in' and horizon == 1")
    rows = rows.astype({"firm": str, "date": str}).merge(frame, on=["firm", "date"])
    table = result.accuracy("exit_type").query(
        "model == 'true' and sample == 'in' and horizon == 1"
    )
    assert table["exit_type"].tolist() == ["default", "other", "other: merger", "other: private"]
    mergers = rows[rows["exit_type"] != "private"]
    expected = [
        roc_auc_score(subset["event"] == 2, subset["other_exit"]) for subset in (rows, mergers)
    ]
    np.testing.assert_allclose(table["accuracy_ratio"][1:3], 2 * np.array(expected) - 1)
    assert table["brier_score"].isna().tolist() == [False, False, True, True]


def test_every_missing_figure_has_a_note(panel, result):
    safe = result.accuracy("group").query("group == 'safe'")
    assert safe["accuracy_ratio"].isna().all() and set(safe["note"]) == {"no default"}
    assert result.power_curves("group").query("group == 'safe'")["share_of_defaults"].isna().all()
    fit = ForwardModel("dsw", 70, covariates=["x1"]).given(panel, {"intercept": -2, "x1": -1})
    long = backtest(panel, fit, horizons=[36, 70], paths=2)
    assert long.accuracy()["note"].tolist() == ["no interval: under 48 dates", "no finished window"]
    assert set(long.calibration()["horizon"]) == {36}
    assert long.verdicts() == [] and long.differences().empty and "tested" not in repr(long)
    never = backtest(panel, fit, horizons=70, paths=2)
    assert list(never.accuracy("date")) == list(result.accuracy("date"))
    assert never.deciles("date").empty and never.calibration().empty
    for table in (long.accuracy("exit_type"), *map(result.accuracy, ("date", "exit_type"))):
        assert (table["note"][table.isna().any(axis=1)] != "").all()


def test_deciles_are_shares_of_the_sorted_rows(result):
    rows = result.predictions("true").query("sample == 'in' and horizon == 1")
    defaults = (rows.sort_values("pd", ascending=False)["outcome"] == "default").to_numpy()
    expected = [defaults[: len(rows) * k // 10].sum() / defaults.sum() for k in range(1, 11)]
    table = result.deciles().iloc[:10]
    # A decile's edge may cut through one default.
    np.testing.assert_allclose(table["cumulative_share"], expected, atol=1 / defaults.sum())
    np.testing.assert_allclose(table["share_of_defaults"].cumsum(), table["cumulative_share"])


def test_a_blind_model_loses_and_a_twin_cannot_be_told_apart(result):
    table = result.differences()
    pairs = table.groupby(["model", "versus"])
    assert set(pairs.get_group(("twin", "true"))["better"]) == {"cannot tell"}
    assert set(pairs.get_group(("<b>blind", "true")).query("sample == 'in'")["better"]) <= {"true"}
    assert (result.differences(0.99)["upper"] >= table["upper"]).all()
    assert "true and twin did better than <b>blind" in result.verdicts()[0]
    assert result.verdicts()[0] in repr(result)
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;blind" in result._repr_html_()


def test_verdicts_gather_the_horizons_with_one_finding():
    findings = {1: ("b", 0.1), 2: ("b", 0.1), 4: ("cannot tell", -1), 8: ("cannot tell", np.nan)}
    table = pd.DataFrame(
        [("b", "a", "out", key, "log_score", *found) for key, found in findings.items()],
        columns=["model", "versus", "sample", "horizon", "measure", "better", "lower"],
    )
    *said, caution = sentences(table, "out", "quarterly")
    assert caution.startswith("A lead in log score may not hold")
    assert [text.split(" at ")[1] for text in said] == [
        "1 and 2 quarters: b did better than a.",
        "4 quarters: the data cannot tell the models apart.",
        "8 quarters: the data cannot tell, as there are too few defaults or dates for an interval.",
    ]


def test_likelihoods_are_compared_only_with_their_like(panel, fits):
    models = {"spot": "spot", "short": "dsw-free", "a": fits["true"], "b": fits["<b>blind"]}
    result = backtest(panel, models, horizons=1, paths=2)
    table = result.likelihoods().set_index("model")
    assert table["comparable"].tolist() == ["spot", "forward, H = 1"] + ["forward, H = 6"] * 2
    assert (table["difference"] == 0).tolist() == [True, True, True, False]
    by_date = result.likelihood_differences()
    assert len(by_date) == panel.as_of
    # The sums over firms are in single precision.
    assert by_date["difference"].sum() == pytest.approx(table["difference"]["b"], rel=1e-5)
    assert result.verdicts()[-1].startswith("In-sample results favour")
    # Those two are one model, reached by two routes.
    assert set(result.differences().iloc[:3]["better"]) == {"cannot tell"}


def test_a_fit_that_cannot_be_tested_for_dispersion_is_named(panel, fits):
    wild = ForwardModel("dsw", 1, covariates=[]).given(panel, {"intercept": 9.0})
    result = backtest(panel, {"true": fits["true"], "wild": wild}, paths=2)
    with pytest.warns(FwdintWarning, match="No dispersion tests for wild: "):
        assert set(result.dispersion()["model"]) == {"true"}


def test_compare_takes_a_frame_and_one_name(simulation):
    table = compare(simulation.frame.drop(columns="industry"), "dsw-free", horizon=3, paths=2)
    assert list(table)[:4] == [*KEYS, "accuracy_ratio"]
    assert table["horizon"].tolist() == [1, 3]
    assert (table["lower"] < table["accuracy_ratio"]).all()
    assert (table["accuracy_ratio"] < table["upper"]).all()


@pytest.mark.parametrize(
    ("frequency", "models", "horizon", "expected"),
    [
        ("monthly", ["spot", "dsw"], None, (1, 3, 6, 12, 24, 36)),
        ("monthly", ["spot", "dsw"], 60, (1, 3, 6, 12, 24, 36, 60)),
        ("monthly", [SpotModel("spot", 3), ForwardModel("dsw", 9)], None, (1, 3, 6, 9)),
        ("quarterly", ["dsw"], None, (1, 2, 4, 8, 12)),
        ("annual", ["dsw"], None, (1, 2, 3)),
        ("annual", [SpotModel()], None, (1, 2, 3, 5)),
    ],
)
def test_default_horizons(frequency, models, horizon, expected):
    frame = pd.DataFrame({"firm": "A", "date": [0, 1], "event": [0, 1]})
    panel = fwdint.read_panel(frame, frequency=frequency)
    assert resolve_models(label_models(models), panel, None, horizon, (), None)[1] == expected


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([], {}, "at least one model"),
        (["spot", "logit"], {}, "no model 'logit'"),
        (["spot", 3], {}, "not a int"),
        (["spot", SpotModel()], {}, "Two models are called 'spot'"),
        ({"cannot tell": "spot"}, {}, "cannot label"),
        (["spot", "pc-m"], {}, "--condition-on"),
        (["spot", "pc-m"], {"condition_on": ["oil"]}, "pc-m: .*oil"),
        (["spot"], {"condition_on": ["rate"]}, "is for the model named pc-m"),
        (["spot", "dsw"], {"horizon": 6, "horizons": [12]}, "dsw reaches 6 periods"),
        (["spot", "dsw"], {"horizon": 70}, "dsw: No firm is followed"),
        (["spot", "dsw"], {"particles": 3}, "number of particles"),
        (["spot", "dsw"], {"test_from": "2001-01"}, "dsw: "),
        (["spot", ForwardModel("dsw", covariates=["x9"])], {}, "dsw: .*x9"),
        (["dsw-free", SpotModel(covariates=["x9"])], {}, "spot: .*x9"),
        ("spot", {"test_from": "2004-12"}, "must start"),
        ("spot", {"test_from": "soon"}, "Cannot use the date"),
        ("spot", {"window": "rolling"}, "The window is one of"),
        ("spot", {"window": "fixed"}, "--test-from"),
        ("spot", {"window": "fixed", "refit_every": 3}, "never refitted"),
        ("spot", {"test_from": "2003-01", "refit_every": 0}, "between refits"),
        ("spot", {"horizons": [0]}, "horizon must be"),
        ("spot", {"paths": 1}, "number of paths"),
        ("spot", {"seed": -1}, "seed"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(panel, monkeypatch, models, options, message):
    monkeypatch.setattr(run, "fit_for_test", lambda *_, **__: pytest.fail("A fit began."))
    with pytest.raises(InputError, match=message):
        backtest(panel, models, **options)


def test_other_refusals(simulation, panel, fits, result):
    with pytest.raises(InputError, match="true: It was fitted to"):
        backtest(panel.until("2003-01"), fits)
    with pytest.raises(InputError, match=r"spot-industry: .*--group"):
        backtest(simulation.frame.drop(columns="industry"), ["dsw", "spot-industry"])
    with pytest.raises(InputError, match="`by` is one of"):
        result.accuracy("firm")
    with pytest.raises(InputError, match="no model 'spot' here"):
        result.predictions("spot")
    with pytest.raises(InputError, match="level"):
        result.verdicts(90)
    predicted = in_sample(fits["true"], [1], paths=2)
    with pytest.raises(EstimationError, match="'F001' on 2000-01 a value that is not a prob"):
        Backtest(
            panel, fits, {"in": {"true": replace(predicted, default=predicted.default * np.nan)}}
        )
    with pytest.raises(EstimationError, match="twin did not score the same rows"):
        Backtest(
            panel,
            fits,
            {"in": {"true": predicted, "twin": replace(predicted, rows=predicted.rows[1:])}},
        )


def test_a_warning_names_its_model_and_survives_an_error():
    with (
        pytest.warns(FwdintWarning, match="^pc-f: Few particles differ"),
        pytest.raises(EstimationError, match=r"^pc-f: It collapsed"),
        about("pc-f"),
    ):
        warnings.warn("Few particles differ.", FwdintWarning, stacklevel=1)
        raise EstimationError("It collapsed.")
