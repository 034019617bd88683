"""Small invented files, laid out as real exports are: each against its clean twin or its counts."""

from pathlib import Path

import numpy as np
import pytest

from fwdint import distance_to_default, read_panel
from fwdint.errors import FwdintWarning, InputError

CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture
def case(monkeypatch):
    return lambda name: monkeypatch.chdir(CASES / name)


def counts(panel):
    summary = panel.summary()
    return tuple(summary[name] for name in ("firms", "defaults", "other_exits"))


def test_compustat_reasons_have_compustats_meaning(case):
    case("dlrsn-swapped")
    options = {"events": "exits.csv", "carry": 12}
    twin = read_panel("funda.csv", default_codes="02", other_codes="01", **options)
    assert counts(twin) == (5, 1, 3)
    assert read_panel("funda.csv", **options) == twin
    assert read_panel("funda.csv", event_col="DLRSN", **options) == twin
    assert read_panel("funda.csv", default_codes="02", **options) == twin


def test_the_region_na_is_a_level(case):
    case("category-named-na")
    panel, twin = (read_panel(name, categories="region") for name in ("panel.csv", "clean.csv"))
    assert panel.covariates == ("lev", "region=APAC", "region=NA")
    np.testing.assert_array_equal(panel.values, twin.values)


def test_a_blank_may_mean_alive(case):
    case("blank-means-alive")
    options = {"event_col": "dlstcd", "default_codes": "574,400-499", "lag": 1}
    options["other_codes"] = "200-399,500-599"
    panel = read_panel("crsp.csv", alive_codes="blank", **options)
    assert panel == read_panel("clean.csv", **options)
    assert counts(panel) == (3, 1, 1)


def test_month_then_year(case):
    case("date-mmyyyy")
    panel = read_panel("panel.csv")
    assert panel == read_panel("panel.csv", date_format="%m%Y")
    assert panel.label(0) == "2021-03"


def test_year_and_month_in_two_columns(case):
    case("year-and-month-columns")
    twin = read_panel("clean.csv")
    assert read_panel("panel.csv") == twin
    with pytest.raises(InputError, match=r"--date-col 'year\+month'"):
        read_panel("panel.csv", date_col="year,month")
    assert read_panel("panel.csv", date_col="year+month") == twin


def test_a_macro_files_header_is_found(case):
    case("macro-header-misfound")
    twin = read_panel("panel.csv", macro="clean.csv")
    panel = read_panel("panel.csv", macro="factors.csv", covariates=["lev", "Mkt"])
    np.testing.assert_array_equal(panel.values, twin.values)
    panel = read_panel("panel.csv", macro="bundesbank_de.csv", covariates=["XX.M.R1"])
    lines = Path("bundesbank_de.csv").read_text().splitlines()
    march = next(line for line in lines if line.startswith("2021-03")).split(";")[1]
    assert panel.values[0, 0] == float(march.replace(",", "."))
    with pytest.raises(InputError, match=r"wide table.*'2019'.*one row a date"):
        read_panel("panel.csv", macro="wide.csv")


@pytest.mark.parametrize(
    ("name", "series", "form"),
    [
        *(("fredmd.csv", "rate", form) for form in (None, "mdy", "dmy")),
        ("bundesbank_en.csv", "XX.M.R1", None),
        ("yfinance.csv", "Close", None),
    ],
)
def test_rows_under_a_header_are_skipped_with_a_note(case, name, series, form):
    case("macro-rows-under-header")
    panel = read_panel("panel.csv", macro=name, covariates=["lev", series], date_format=form)
    np.testing.assert_array_equal(panel.values, read_panel("panel.csv", macro="clean.csv").values)
    assert "taken as units or remarks" in " ".join(panel._records.notes)


def test_prices_under_a_header_of_several_rows_lack_their_columns(case):
    case("macro-rows-under-header")
    with pytest.raises(InputError, match="no column 'firm', 'equity', 'debt'"):
        distance_to_default("yfinance.csv", rate=0.03)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("same_labels.dta", {}),
        ("left_aligned_month.dta", {}),
        ("decimal_event.parquet", {}),
        ("partitioned.parquet", {"covariates": ["x"]}),
        ("utc.parquet", {"time_zone": "Europe/Berlin"}),
    ],
)
def test_binary_formats(case, name, options):
    case("binary-formats")
    panel = read_panel(name, **options)
    twin = read_panel("no_labels.dta" if name == "same_labels.dta" else "left_aligned_month.dta")
    assert panel.firms.tolist() == twin.firms.tolist()
    for part in ("period", "values", "at_risk", "outcome"):
        np.testing.assert_array_equal(getattr(panel, part), getattr(twin, part))
    assert (len(panel.period), *counts(panel)[:2], panel.label(0)) == (36, 6, 2, "2020-01")


def test_what_binary_formats_leave_in_doubt(case):
    case("binary-formats")
    assert read_panel("cp1251.dta", encoding="cp1251").firms[0][:-1] == "Сбербанк"
    assert "give --encoding" in " ".join(read_panel("cp1251.dta")._records.notes)
    assert read_panel("partitioned.parquet").covariates == ("x", "y")
    with pytest.raises(InputError, match=r"row 7, column 'event'.*C7 has no saved value"):
        read_panel("formula_event.xlsx")
    with pytest.warns(FwdintWarning, match="time zone.*--time-zone"):
        read_panel("utc.parquet")
    assert read_panel("utc.parquet", time_zone="UTC").label(0) == "2019-12"
