"""Files in each role: updates, macro series, holdings, scenarios, removals and prices."""

import numpy as np
import pandas as pd
import pytest

from fwdint import distance_to_default
from fwdint.data import inputs, read_panel
from fwdint.data.holdings import read_holdings
from fwdint.data.scenarios import read_scenario
from fwdint.errors import FwdintWarning, InputError
from fwdint.io.dates.calendar import Calendar
from fwdint.io.files import open_sheet

MONTHLY = Calendar("monthly")
NAN = np.nan


def test_next_month_is_read_as_the_first_file_was(write):
    first = "Gvkey;Datadate;Event;x\nÉ;31.01.2020;0;0,5\nÉ;28.02.2020;0;1,5\n"
    panel = read_panel(write(first.encode("cp1252")))
    second = "permno;GVKEY;datadate;event; X \n7;É;02.03.2020;0;1,234\n"
    panel, _ = panel.merge(write(second.encode("cp1252"), "next.csv"))
    assert panel.firms.tolist() == ["É"]
    assert (panel.label(panel.period[-1]), panel.values[-1, 0]) == ("2020-03", 1.234)


def test_macro_files(write):
    text = "observation_date,Area,GDP Growth\n2020-01-01,US,1\n2020-02-01,US,.\n2020-01-01,US,1\n"
    table = inputs.read_macro(open_sheet(write(text), "macro"), MONTHLY, ["gdp_growth"])
    assert list(table.columns) == ["gdp_growth"]
    np.testing.assert_array_equal(table.columns["gdp_growth"], [1, NAN])
    frame = pd.DataFrame({"r": [1, 2]}, pd.date_range("2020-01-01", periods=2, freq="MS"))
    for source in (frame, write(frame.to_csv())):
        assert inputs.read_macro(open_sheet(source, "macro"), MONTHLY).period[0] == 12 * 2020


@pytest.fixture
def fitted():
    rows = pd.DataFrame({"key": "007", "date": ["2020-01", "2020-02"], "event": 0, "rate": 2.0})
    return read_panel(rows, firm_col="key", decimal=",", date_format="dmy")


def test_holdings_are_read_as_the_panel_was(write, fitted):
    text = "Loans\nKey;Exposure;LGD\n007;1.500;40%\n"
    assert read_holdings(write(text), True, fitted).losses.tolist() == [600]
    with pytest.warns(FwdintWarning, match="repeats an earlier row on line 4"):
        assert read_holdings(write(text + "007;1.500;40%\n"), True, fitted).losses == [1200]
    with pytest.raises(InputError, match="leading zeros"):
        read_holdings([7], False, fitted)
    with pytest.raises(InputError, match="no column 'firm'"):
        read_holdings(write("AAPL\nIBM\nCERT\nXOM\n"), False)


def test_a_scenario_is_read_as_the_panel_was(write, fitted):
    def read(rate):
        return read_scenario(write(f"Date;RATE\n02/03/2020;{rate}\n"), fitted, 1, 2, ("rate",))[1]

    assert read("2,125") == [[2.125]]
    with pytest.warns(FwdintWarning, match="5% is 0.05"):
        assert read("2,5%") == [[0.025]]


def test_removals_under_an_unknown_date_header_do_not_remove_whole_firms(fitted):
    with pytest.raises(InputError, match="'when' holds dates"):
        fitted.merge(None, remove=pd.DataFrame({"firm": ["007"], "when": "2020-02"}))


def test_prices(write):
    dates = pd.date_range("2020-01-01", periods=12, freq="MS")
    clean = pd.DataFrame({"firm": "007", "date": dates, "equity": 1000.5 + np.arange(12) % 5})
    lines = [f"007;{d:%d.%m.%Y};{e:.1f}".replace(".5", ",5") for _, d, e in clean.to_numpy()]
    text = "GVKEY;Date;Equity;Short Debt;Long Debt;Rate\n"
    path = write(text + "".join(f"{line};1.000;500;3%\n" for line in [*lines, lines[0]]))
    table = distance_to_default(path, date_format="dmy")
    assert table.equals(distance_to_default(clean.assign(debt=1250, rate=0.03)))
    assert table.attrs["notes"][-1].endswith("dropped: line 14.")
    statements = pd.DataFrame({"firm": ["7"], "date": dates[:1], "debt": 5})
    with pytest.raises(InputError, match=r"different names.*leading zeros"):
        distance_to_default(pd.concat([clean, statements]), rate=0.03)
