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
