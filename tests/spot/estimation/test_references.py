"""The spot models against values computed by other software."""

import json

import numpy as np
import pandas as pd
import pytest

from fwdint.data import read_panel
from fwdint.errors import FwdintWarning
from fwdint.spot.model import SpotModel


@pytest.fixture(scope="module")
def real(reference):
    return json.loads((reference / "real_values.json").read_text())


@pytest.fixture(scope="module")
def banks(shared):
    return read_panel(shared / "data/banks/panel.parquet")


def test_spot_on_the_banks(banks, real):
    expected, fit = real["banks_unsmoothed_by_step"]["0"], SpotModel("spot").fit(banks)
    table = fit.intervals().set_index("term")
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], rel=1e-5)
    for column in ("estimate", "std_error"):
        assert table[column].to_dict() == pytest.approx(expected[column], rel=1e-5)


def check_frailty(fit, expected, estimates):
    """To 0.01 in the log likelihood and 2% of a standard error, which is what fwdint promises."""
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=0.01)
    for term, value in expected["estimate"].items():
        assert abs(estimates[term][0] - value) < 0.02 * estimates[term][1]
    for term, error in expected["std_error"].items():
        assert estimates[term][1] == pytest.approx(error, rel=0.02)
    table = fit.parameter_intervals().set_index("parameter")
    for name in ("stationary_sd", "persistence"):
        assert abs(table["estimate"][name] - expected[name]) < 0.02 * table["std_error"][name]


def test_frailty_on_the_banks(banks, real):
    fit = SpotModel("spot-frailty").fit(banks)
    estimates = {row.term: (row.estimate, row.std_error) for row in fit.intervals().itertuples()}
    check_frailty(fit, real["banks_ar1_frailty"]["grid"], estimates)


@pytest.mark.filterwarnings("ignore:No firm of the panel DataFrame has a second row")
def test_frailty_on_the_ratings(shared, real):
    counts = pd.read_csv(shared / "data/sp_ratings/counts.csv")
    rows = counts.loc[counts.index.repeat(counts["obligors"])]
    event = (rows.groupby(level=0).cumcount() < rows["defaults"]).to_numpy(int)
    frame = pd.DataFrame(
        {"firm": range(len(rows)), "date": rows["year"].to_numpy(), "event": event}
    )
    ratings = ["A", "BBB", "BB", "B", "CCC"]
    frame = frame.assign(**{name: (rows["rating"] == name).to_numpy(float) for name in ratings[1:]})
    with pytest.warns(FwdintWarning, match="Try a period shock"):
        fit = SpotModel("spot-frailty").fit(frame)
    estimate, levels = fit._estimates["default"], np.eye(5, 9)
    levels[:, 0] = 1
    estimates = {
        name: (level @ estimate.parameters.vector(), np.sqrt(level @ estimate.covariance @ level))
        for name, level in zip(ratings, levels, strict=True)
    }
    check_frailty(fit, real["sp_ratings_ar1_frailty"]["grid"], estimates)


def test_the_tiny_panel(reference):
    values = json.loads((reference / "tiny_values.json").read_text())
    curves = values["default_curves"] | {"frailty": values["factor_curves"]["frailty"]}
    fit = SpotModel("spot-frailty").given(
        reference / "tiny_panel.csv",
        {term: curve[0] + curve[1] for term, curve in curves.items()},
        persistence=values["frailty_persistence"],
    )
    # The references are rounded to six and five decimals.
    assert fit.log_likelihood == pytest.approx(
        values["one_period_frailty_log_likelihood"], abs=1e-6
    )
    last = values["frailty_at_last_date"]
    assert fit.frailty()["mean"].iloc[-1] == pytest.approx(last["mean"], abs=1e-5)
    # 4,096 stratified draws of one normal, from a grid.
    pds = fit.predict(1).set_index("firm")["pd"]
    for firm, expected in values["models"]["pc-f"]["cumulative_pd_by_horizon"].items():
        assert pds[firm] == pytest.approx(expected[0], rel=1e-3)
