"""Identifiers that differ as text, yet look like one firm's."""

import re

import pandas as pd
import pytest

from fwdint.data import read_panel
from fwdint.errors import FwdintWarning
from fwdint.io.identifiers import explain_mismatch


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("001004", "1004", "leading zeros"),
        ("ibm", "IBM", "in case"),
        ("BRK.B", "BRK-B", "punctuation"),
        ("MÃ¼ller", "Müller", "--encoding"),
        ("037833100", "03783310", "one length"),
        ("10001", "IBM", "--firm-col"),
        ("1", "2", "^$"),
        ("Газ", "Нефть", "^$"),
    ],
)
def test_why_identifiers_fail_to_match(first, second, cause):
    assert re.search(cause, explain_mismatch([first], [second]))


def test_one_firm_under_two_spellings_is_warned_of():
    with pytest.warns(FwdintWarning, match="'001004' and '1004' look alike"):
        read_panel(pd.DataFrame({"firm": ["001004", "1004"], "date": 2020, "event": 0}))
