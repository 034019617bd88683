"""Generated panels, written in a generated way, come back to the last bit."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from fwdint.data import read_panel
from fwdint.errors import InputError

FIRMS = ["001004", "NA", "10001", "Müller & Söhne", 'A, "B"; C', "nan", "1E5", "date"]
# Each form, and the option that it may need.
DATES = [
    *((form, None) for form in ("%Y-%m", "%Y-%m-%d", "%Y%m%d", "%Y%m", "%d%b%Y", "%b-%Y", "%Ym%m")),
    ("%m/%d/%Y", "mdy"),
    ("%d.%m.%Y", "dmy"),
    ("%d/%m/%Y", "dmy"),
    ("days", "excel"),
]
EVENTS = [
    (("0", "1", "2"), {}),
    (("0.0", " Default", "OTHER "), {}),
    (("0", "574", "M"), {"default_codes": "574", "other_codes": "m"}),
]
HEADERS = [("firm", "date", "event"), (" FIRM", "Date ", "Event"), ("PERMNO", "datadate", "event")]
# Three decimals make 1,234 likely. Positive values under 999 keep clear of the missing codes.
VALUES = st.builds(
    lambda digits, places: Decimal(digits).scaleb(-places),
    st.integers(-60, 990)
    | st.integers(1000, 9000)
    | st.integers(10**7 + 1, 10**8).map(lambda n: 10 * n + 1),
    st.sampled_from([0, 1, 3]),
)


@st.composite
def panels(draw):
    start, rows = draw(st.integers(12 * 1985, 12 * 2030)), []
    for firm in draw(st.lists(st.sampled_from(FIRMS), min_size=1, max_size=4, unique=True)):
        length = draw(st.integers(2, 4))
        for month in range(start, start + length):
            date = datetime.date(month // 12, month % 12 + 1, draw(st.sampled_from([1, 2, 28])))
            event = draw(st.integers(0, 2)) if month == start + length - 1 else 0
            rows.append((firm, date, event, draw(VALUES), draw(VALUES)))
    return rows


def number(value, mark, grouped, percent):
    text = format(value.scaleb(2) if percent else value, ",f" if grouped else "f") + "%" * percent
    return text if mark == "." else text.translate(str.maketrans(".,", ",."))


def save(lines, delimiter, choose):
    if delimiter == "xlsx":
        book, stream = openpyxl.Workbook(), io.BytesIO()
        for line in lines:
            book.active.append(line)
        book.save(stream)
        return stream.getvalue()
    text = io.StringIO()
    quoting, end = choose([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), choose(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end).writerows(lines)
    content = text.getvalue().encode(choose(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return choose([bytes, gzip.compress, bz2.compress, lzma.compress])(content)


@given(panels(), st.data())
def test_a_panel_comes_back_or_the_option_is_named(tmp_path_factory, rows, data):
    def choose(options):
        return data.draw(st.sampled_from(options))

    (form, order), (labels, options), mark = choose(DATES), choose(EVENTS), choose(".,")
    grouped, percent, suffix = choose([False, True]), choose([False, True]), choose(["", ".0"])
    delimiter = choose([*",;\t|", "xlsx"])
    grouped &= (mark, delimiter) != (",", ",")  # Between commas, a lone 1.234 has a decimal point.
    lines = [
        [
            firm + suffix * (firm == "10001"),
            (date - datetime.date(1899, 12, 30)).days if form == "days" else date.strftime(form),
            labels[event],
            number(x, mark, grouped, False),
            number(y, mark, grouped, percent),
        ]
        for firm, date, event, x, y in rows
    ]
    lines = data.draw(st.permutations([*lines, *lines[: choose([0, 1])], *[[]] * choose([0, 2])]))
    title = choose([[], [["Firms, by month"], []]])
    content = save([*title, [*choose(HEADERS), "x", "y"], *lines], delimiter, choose)
    path = tmp_path_factory.getbasetemp() / "generated"
    path.write_bytes(content)
    frame = pd.DataFrame(rows, columns=["firm", "date", "event", "x", "y"])
    clean = read_panel(frame.astype({"x": np.float64, "y": np.float64}))
    try:
        panel = read_panel(path, **options)
    except InputError as error:
        assert "--date-format" in str(error) or "--decimal" in str(error)
        panel = read_panel(path, **options | {"date_format": order, "decimal": mark})
    assert panel == clean
