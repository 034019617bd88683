"""The section that opens the report of an updated fit."""

import pandas as pd
import pytest

import fwdint
from fwdint.report.page import Page
from fwdint.report.sections import month

NAME = "<script>$x^$"


@pytest.fixture(scope="module")
def fits():
    """A fit and its update, in which one firm's x1 collapses and x2 is in new units."""
    frame = fwdint.simulate(100, 14, default_rate=0.2).frame.astype({"date": str, "firm": str})
    today = frame["date"] == "2001-02"
    firm = frame.loc[today & frame["firm"].duplicated(), "firm"].iloc[0]
    frame["firm"] = frame["firm"].replace(firm, NAME)
    frame.loc[today & (frame["firm"] == NAME), "x1"] = -7
    frame.loc[today, "x2"] *= 10
    model = fwdint.ForwardModel("dsw", 12, covariates=["x1", "x2"])
    panel = fwdint.read_panel(frame, until="2001-01")
    before = model.given(panel, {"intercept": -3, "x1": -0.8, "x2": 0.001})
    with pytest.warns(fwdint.FwdintWarning, match="'x2' jumps"):
        return before, before.update(frame)


def test_the_month_gives_the_largest_mover_its_reason_and_keeps_names_as_text(fits):
    page, scale = Page("", []), pd.DataFrame({"grade": ["<b>$", "B"], "upper": [0.05, 1]})
    month.month_section(page, fits[1], fits[0], scale, 12, 0)
    blocks = page.sections[0].blocks
    movers = next(block for block in blocks if "Main reason" in block.get("headings", ()))
    assert (movers["rows"][0][0], movers["rows"][0][3]) == (NAME, "x1")
    assert movers["rows"][0][-1] == "\N{MINUS SIGN}7"
    assert sum(block["kind"] == "figure" for block in blocks) == 4
    concerns = [finding.text for finding in page.findings if finding.status == "concern"]
    assert len(concerns) == 2
    assert all("x2" in text for text in concerns)
    html = page.html()
    assert "<script>" not in html
    assert "<b>$" not in html
    assert html.count("&lt;script&gt;$x^$") == 2  # in the figure and in the table


def test_the_earlier_fit_is_the_parent_snapshot_while_the_store_has_it(fits, tmp_path):
    parent, _ = (fit.save(tmp_path / "store") for fit in fits)
    assert month.parent_fit(fits[1], tmp_path / "store", parent).as_of == fits[0].as_of
    fwdint.prune(tmp_path / "store", 1)
    assert month.parent_fit(fits[1], tmp_path / "store", parent) is None


def test_a_fit_that_was_never_updated_has_no_month(fits):
    page = Page("", [])
    with pytest.warns(fwdint.FwdintWarning, match="The scale is not used"):
        scale = pd.DataFrame({"grade": ["A", "B"], "upper": [0.05, 1]})
        month.month_section(page, fits[0], None, scale, 12, 0)
    assert page.sections == []
