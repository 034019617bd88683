"""Dates as users write them. An ambiguous one is resolved or refused, never guessed."""

import pandas as pd
import pytest

from fwdint.errors import FwdintWarning, InputError
from fwdint.io.dates.calendar import Calendar
from fwdint.io.dates.forms import parse_date
from fwdint.io.dialect import Dialect
from fwdint.io.files import open_sheet

MONTHLY = Calendar("monthly")


def sheet_of(role="panel", options=None, **columns):
    return open_sheet(pd.DataFrame(columns), role, Dialect(**options or {}))


def months(dates, **options):
    return [MONTHLY.label(at) for at in MONTHLY.read(sheet_of(options=options, date=dates))]


@pytest.mark.parametrize(
    "date",
    [
        *("2020-01", "2020-01-31", "2020-01-01", "2020/1/31", "2020.01.31", "2020-01-31T16:00:00Z"),
        *("20200131", 20200131, 20200131.0, "202001", 202001, "2020m1", "2020M01", "01/2020"),
        *("31JAN2020", "31jan2020:00:00:00", "31-Jan-20", "31 January 2020", "Jan 31, 2020"),
        *("Jan-2020", "JAN2020", "2020-Jan", "01.2020", "01/31/2020", "31.01.2020", "01/01/2020"),
        *("1/31/2020 12:00:00 AM", 43861, "43861.5", pd.Timestamp("2020-01-31")),
    ],
)
def test_forms_of_january_2020(date):
    assert months([date]) == ["2020-01"]


@pytest.mark.parametrize("date", ["2020Q1", "2020q1", "2020-Q1", "2020 Q1", "Q1 2020", "1Q2020"])
def test_forms_of_a_quarter(date):
    assert parse_date(date)[:2] == (12 * 2020 + 2, 3)


@pytest.mark.parametrize(
    ("dates", "form", "expected"),
    [
        (["02/03/2020", "13/03/2020"], None, ["2020-03", "2020-03"]),
        (["02/03/2020", "03/13/2020"], None, ["2020-02", "2020-03"]),
        (["02/03/2020"], "dmy", ["2020-03"]),
        (["02/03/2020"], "mdy", ["2020-02"]),
        (["2020-02-03"], "dmy", ["2020-02"]),
        (["2020-02-03"], "%d/%m/%y", ["2020-02"]),
        (["02/03/62", "02/03/49"], "dmy", ["1962-03", "2049-03"]),
        (["20/03/02"], "%y/%m/%d", ["2020-03"]),
        (["Jan-20", "Feb-62"], "%b-%y", ["2020-01", "1962-02"]),
        (["02032020"], "%d%m%Y", ["2020-03"]),
        ([21945, -1], "sas", ["2020-01", "1959-12"]),
        ([21945], "excel", ["1960-01"]),
        ([202001], "stata", ["2020-01"]),
    ],
)
def test_the_column_or_the_option_settles_a_date(dates, form, expected):
    assert months(dates, date_format=form) == expected


@pytest.mark.parametrize(
    ("dates", "form", "message"),
    [
        (["01/01/2020", "01.02.2020"], None, "row 2.*--date-format dmy or mdy"),
        (["13/01/2020", "01/13/2020"], "dmy", "row 2.*month first.*row 1 is day first"),
        (["1/31/20"], None, "which number is the year.*--date-format"),
        (["Jan-20"], None, "--date-format '%b-%y'"),
        ([21945], None, "--date-format excel, stata or sas"),
        (["31/02/2020"], None, "not in the calendar"),
        (["02/03/2020", "03/13/2020"], "%d/%m/%Y", "row 2.*does not fit"),
        (["2020.1"], None, "not a date"),
    ],
)
def test_a_date_is_never_guessed(dates, form, message):
    with pytest.raises(InputError, match=message):
        months(dates, date_format=form)


def test_a_file_against_the_option_is_read_in_one_order_with_a_warning():
    with pytest.warns(FwdintWarning, match="whole file is read month first"):
        assert months(["02/03/2020", "03/13/2020"], date_format="dmy") == ["2020-02", "2020-03"]


@pytest.mark.parametrize(
    ("dates", "form", "expected"),
    [
        (["012021", "122019"], None, ["2021-01", "2019-12"]),
        ([92021, 102021], "dmy", ["2021-09", "2021-10"]),
        ([42021, 52021], None, ["2021-04", "2021-05"]),
        ([42021], "%m%Y", ["2021-04"]),
        ([42021], "excel", ["2015-01"]),
    ],
)
def test_a_month_before_its_year(dates, form, expected):
    assert months(dates, date_format=form) == expected


def test_digits_in_doubt_get_the_pattern_that_reads_them():
    with pytest.warns(FwdintWarning, match="excel.*%m%Y"):
        months([42021])
    for date, pattern in ((92021, "%m%Y"), ("09302021", "%m%d%Y"), ("210930", "%y%m%d")):
        with pytest.raises(InputError, match=f"--date-format .*{pattern}"):
            months([date])
        assert months([date], date_format=pattern) == ["2021-09"]


@pytest.mark.parametrize(
    ("columns", "name", "expected"),
    [
        ({"Year": [2020, 2021], "Month": [12.0, 1.0]}, None, ["2020-12", "2021-01"]),
        ({"month": ["Dec", "May"], "year": 2020, "day": 3}, None, ["2020-12-03", "2020-05-03"]),
        ({"year": 2020, "quarter": [1, 4]}, None, ["2020Q1", "2020Q4"]),
        ({"Year": 2020, "Period": ["M01", "M02"]}, None, ["2020-01", "2020-02"]),
        ({"yr": 2020, "qtr": ["1", "Q2"]}, "YR+qtr", ["2020Q1", "2020Q2"]),
    ],
)
def test_a_date_in_several_columns(columns, name, expected):
    frame = pd.DataFrame(columns).assign(x=1)
    for source in (frame, frame.set_index(list(columns))):
        sheet = open_sheet(source, "macro", Dialect(date_col=name))
        assert (sheet.columns["date"].tolist(), list(sheet.columns)) == (expected, ["date", "x"])


def test_parts_of_a_date_are_never_guessed():
    with pytest.raises(InputError, match="may be months or quarters"):
        sheet_of("macro", year=2020, period=[1, 2, 3, 4])
    with pytest.raises(InputError, match=r"row 2, column 'period': 'M13' is not a month"):
        sheet_of("macro", year=2020, period=["M12", "M13"])


@pytest.mark.parametrize(
    ("zone", "local"),
    [
        ("Europe/Berlin", ["2020-03-01", "2020-04-01"]),
        ("Europe/London", ["2020-03-01", "2020-04-01"]),
        ("Asia/Kolkata", ["2020-03-01", "2020-04-01"]),
        ("America/New_York", ["2020-03-31 23:59:59", "2020-04-30 23:59:59"]),
    ],
)
def test_a_time_zone_that_moves_the_month_is_asked_for(zone, local):
    stamps = pd.to_datetime(local).tz_localize(zone)
    assert months(stamps) == ["2020-03", "2020-04"]
    utc = stamps.tz_convert("UTC")
    forms = [utc, utc.strftime("%Y-%m-%dT%H:%M:%SZ"), *[utc.tz_localize(None)] * ("Europe" in zone)]
    for dates in forms:
        with pytest.warns(FwdintWarning, match="--time-zone"):
            months(dates)
        assert months(dates, time_zone=zone) == ["2020-03", "2020-04"]
        assert months(dates[1:], time_zone=zone) == ["2020-04"]


@pytest.mark.parametrize(
    "time", ["00:00:00Z", "12:00:00Z", "16:00:00", "23:59:59", "17:23:05Z", "16:00-05:00"]
)
def test_ordinary_times_raise_no_doubt(time):
    dates = [f"2020-03-01 {time}", f"2020-04-30 {time}"]
    assert months(dates) == months(dates, time_zone="America/New_York") == ["2020-03", "2020-04"]
