"""Numbers as users write them, and codes for missing values."""

import numpy as np
import pandas as pd
import pytest

from fwdint.data import read_panel
from fwdint.errors import FwdintWarning, InputError
from fwdint.io.dialect import Dialect
from fwdint.io.files import open_sheet
from fwdint.io.numbers import read_numbers

NAN = np.nan


def sheet_of(role="panel", options=None, **columns):
    return open_sheet(pd.DataFrame(columns), role, Dialect(**options or {}))


def numbers(cells, **options):
    return read_numbers(sheet_of(options=options, x=cells), "x", allow_missing=True)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "1.234,5", "1.234", "-2"], [1.5, 1234.5, 1234, -2]),
        (["1,234.5", "1,234", "12,34,567"], [1234.5, 1234, 1234567]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1 234,5", "1\u00a0234", "1'234"], [1234.5, 1234, 1234]),
        (["12.3%", "-0.7 %", "0", "1e1%"], [0.123, -0.007, 0, 0.1]),
        (["12,3%", "(4%)"], [0.123, -0.04]),
        (["$1,200.50", "($3)", "-$4", "5-", "\u22126", "+7"], [1200.5, -3, -4, -5, -6, 7]),
        (["1,5E-3", "1.234.567"], [0.0015, 1234567]),
        (["1.234", " 2.345 "], [1.234, 2.345]),
        (["TRUE", "false", ""], [1, 0, NAN]),
        (["1", "", ".", "NA", "#N/A", "n/a", "NULL", "#DIV/0!", ".a", None], [1] + [NAN] * 9),
        ([1.5, "2,5", None, True], [1.5, 2.5, NAN, 1]),
    ],
)
def test_numbers(cells, expected):
    np.testing.assert_array_equal(numbers(cells), expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["7", "1,234"], "row 2.*--decimal"),
        ([0.5, "1,234"], "row 2.*--decimal"),
        (["0.5", "0,5"], "row 2.*decimal comma.*row 1"),
        (["5%", "7"], "row 2.*no percent sign"),
        (["$5", "€7"], "row 2.*one currency"),
        (["1", "2", "twelve"], "row 3.*'twelve' is not a number"),
        (["1", "-"], "--missing-codes"),
        (["A", "B", "1"], "'A' is not a number"),
        (["1,2,3"], "not a number"),
        (["1 2"], "not a number"),
        (["1,5", "-Inf"], "row 2.*infinite"),
        (["1", "1e999"], "row 2.*infinite"),
        ([10**400, "1"], "row 1.*infinite"),
    ],
)
def test_a_number_is_never_guessed(cells, message):
    with pytest.raises(InputError, match=message):
        numbers(cells)


def test_other_columns_or_the_option_settle_1234(write):
    def read(x, y, **options):
        text = f"firm;date;event;x;y\nA;2020;0;{x};{y}\n"
        return read_panel(write(text), **options).values[0, 0]

    assert [read("1,234", "0,5"), read("1,234", "0.5")] == [1.234, 1234]
    assert [read("1.234", "0,5"), read("1.234", "0.5", decimal=",")] == [1234, 1.234]
    assert [read("1,234", "1", decimal=mark) for mark in ",."] == [1.234, 1234]
    with pytest.raises(InputError, match="--decimal"):
        read("1.234", "1")


def test_a_plain_file_does_not_settle_1234_for_later_ones(write):
    panel = read_panel(write("firm,date,event,x\nA,2020,0,0.5\n"))
    with pytest.raises(InputError, match="--decimal"):
        panel.merge(write("firm;date;event;x\nA;2021;0;1,234\n"))


def test_declared_codes_are_missing_however_they_are_written():
    for cells in (["0.5", "-99.0", "B", "c"], ["0,5", "-99,00", "B", "C"], [0.5, -99, -99, -99]):
        np.testing.assert_array_equal(numbers(cells, missing_codes="-99,B,C"), [0.5, *[NAN] * 3])


def test_undeclared_codes_are_warned_of():
    with pytest.warns(FwdintWarning, match="row 2.*read as a number.*--missing-codes=-99"):
        assert numbers([0.5, -99, 0.1])[1] == -99
    with pytest.warns(FwdintWarning, match="row 2.*--missing-codes B,C"):
        np.testing.assert_array_equal(numbers(["1", "C", "2", "B"]), [1, NAN, 2, NAN])
    ordinary = np.arange(-2000, 2000)
    np.testing.assert_array_equal(numbers(ordinary), ordinary)
    with pytest.warns(FwdintWarning, match="-99 looks like a code"):
        numbers(np.append(ordinary, [-99] * 50))
