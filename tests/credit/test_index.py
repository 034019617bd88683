"""Tolerances are rounding."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fwdint
from fwdint import FwdintWarning, InputError


def test_the_index_summarizes_predict_on_each_date(conditioned):
    table = conditioned.index(start="2002-03", paths=64)
    assert list(table)[:4] == ["date", "mean", "median", "q95"]
    assert list(table["date"]) == ["2002-03", "2002-04", "2002-05"]
    assert set(table["estimates"]) == {"current"}
    for row in table.itertuples():
        pds = conditioned.predict(12, date=row.date, paths=64)["pd"]
        assert_allclose([row.mean, row.median, row.q95], [pds.mean(), *pds.quantile([0.5, 0.95])])


def test_weights_are_not_winsorized_and_groups_have_their_own_index(history):
    frame = history.assign(size=np.ceil(np.exp(history["x2"]) * 3), side=history["x1"] > 0)
    frame["side"] = frame["side"].map({True: "high", False: "low"})
    panel = fwdint.read_panel(frame, group="side", winsorize=0.1)
    fit = fwdint.ForwardModel("dsw", 12, covariates=["x1"]).given(
        panel, {"intercept": -2, "x1": -1}
    )
    pds = fit.predict(12).merge(frame.astype({"date": str}))
    table = fit.index(weights="size", by_group=True, start="2002-06").set_index("group")
    for side, rows in pds.groupby("side"):
        repeated = np.repeat(rows["pd"], rows["size"].astype(int))
        expected = [repeated.mean(), *np.quantile(repeated, [0.5, 0.95], method="inverted_cdf")]
        assert_allclose(table.loc[side, ["mean", "median", "q95"]].astype(float), expected)


def test_weights_from_a_file_hold_until_the_next(plain):
    pds = plain.predict(12)
    first, second = pds["firm"][:2]
    sizes = pd.DataFrame(
        {"firm": [first, first, second], "date": ["2000-01", "2002-01", "2001-01"], "w": [9, 1, 3]}
    )
    with pytest.warns(FwdintWarning, match="have no weight 'w'"):
        table = plain.index(weights="w", weights_file=sizes, start="2002-05")
    assert table["mean"].item() == pytest.approx(pds["pd"][:2] @ [0.25, 0.75])
    assert table["firms"].item() == 2


def test_a_recursive_index_uses_the_estimates_of_each_date(known):
    model = fwdint.ForwardModel("dsw", 2, covariates=["x1"], other_covariates=[], particles=200)
    earlier = model.fit(known.until("2002-04"))
    later = earlier.update(known)
    table = later.index(2, estimates="recursive")
    assert list(table["date"]) == ["2002-04", "2002-05"]
    assert_allclose(table["mean"], [fit.predict(2)["pd"].mean() for fit in (earlier, later)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "x1"}, "cannot be negative"),
        ({"weights": "assets"}, "no column 'assets'"),
        ({"by_group": True}, "no groups"),
        ({"estimates": "recursive"}, "only one by SMC"),
        ({"estimates": "old"}, "'current', 'recursive'"),
        ({"start": "2010-01"}, "no rows from 2010-01"),
    ],
)
def test_an_index_that_cannot_be_made_is_refused(plain, options, message):
    with pytest.raises(InputError, match=message):
        plain.index(**options)
