"""Which columns are the firm, the date and the event."""

import pandas as pd
import pytest

from fwdint.errors import InputError
from fwdint.io.dialect import Dialect
from fwdint.io.files import open_sheet


def sheet_of(role="panel", options=None, **columns):
    return open_sheet(pd.DataFrame(columns), role, Dialect(**options or {}))


def test_key_columns():
    def keys(header, role="panel", **options):
        columns = {name: [2020 + at] for at, name in enumerate(header.split(","))}
        found = sheet_of(role, options, **columns).columns
        return [int(found[key].iloc[0]) - 2020 for key in ("firm", "date", "event") if key in found]

    assert keys(" PERMNO ,ticker,fyear,DataDate") == [0, 3]
    assert keys("ticker,observation_date", "macro") == [1]
    assert keys("gvkey,firm,year,date,status") == [1, 3]
    assert keys("permno,dlstdt,dlstcd", "events") == [0, 1, 2]
    assert keys("a,firm,b,c", firm_col="z,A", date_col="b", event_col="c") == [0, 2, 3]
    for header, flag in (("permno,gvkey,date", "--firm-col"), ("firm,year,month", "--date-col")):
        with pytest.raises(InputError, match=flag):
            keys(header)
