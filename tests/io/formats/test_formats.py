"""Formats, encodings, delimiters, titles and limits: each file against the same rows in memory."""

import bz2
import datetime
import gzip
import io
import lzma
import re
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from fwdint.data import read_panel
from fwdint.errors import InputError
from fwdint.io import limits
from fwdint.io.files import open_sheet

FRAME = pd.DataFrame(
    {
        "firm": ["001004", "NA", "Müller AG", "001004"],
        "date": pd.to_datetime(["2020-01-31"] * 3 + ["2020-02-29"]),
        "event": [0, 1, 2, 0],
        "x": [0.0, -1.25, 1234.5, 0.375],
    }
)
TEXT = FRAME.to_csv(index=False, lineterminator="\n")
HEAD, BODY = TEXT.split("\n", 1)
CLEAN = read_panel(FRAME)
ROWS = [list(FRAME.columns), *FRAME.astype(object).to_numpy().tolist()]


def zipped(**files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return stream.getvalue()


def workbook(change=lambda book: None, **pages):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in pages.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    change(book)
    book.save(stream)
    return stream.getvalue()


SAME = {
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zstd": pa.compress(TEXT.encode(), "zstd", asbytes=True),
    "zip": zipped(rows=TEXT),
    "gzipped tabs": gzip.compress(TEXT.replace(",", "\t").encode()),
    "parquet": FRAME.to_parquet(),
    **{page: TEXT.encode(page) for page in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{page: TEXT.encode(page) for page in ("utf-32", "cp1252")},
    "semicolons": TEXT.replace(",", ";").replace(".", ","),
    "bars": TEXT.replace(",", "|"),
    "declared delimiter": "sep=;\n" + TEXT.replace(",", ";"),
    "title": 'Firms, "all; monthly\nDate,2020-03-02\n\n' + TEXT,
    "padded title": "Firms,,,\n,,,\n" + TEXT,
    "empty rows": "\n" + TEXT.replace("\n", "\n,,,\n \n\n"),
    "doubled returns": TEXT.replace("\n", "\r\r\n"),
    "footnote": TEXT + "\nAll figures are in dollars\n",
    "padded footnote": TEXT + "Source: a vendor,,,\n",
    "rows end in a comma": HEAD + "\n" + BODY.replace("\n", ",\n"),
    "header ends in a comma": HEAD + ",\n" + BODY,
    "row numbers": FRAME.to_csv(),
    "joined files": TEXT + "\ufeff" + TEXT,
    "guarded zeros": TEXT.replace("001004", '="001004"', 1).replace("\n001004", "\n'001004"),
    "reversed": FRAME[::-1].to_csv(index=False),
    "xlsx": workbook(Data=ROWS),
    "xlsx with a title and notes": workbook(
        Notes=[["Read me"]], Data=[["Firms"], [], *([None, *row] for row in ROWS), []]
    ),
    "xlsx with text among numbers": workbook(Data=[*ROWS[:4], ["001004", 43890, "0", " 37.5%"]]),
}


@pytest.mark.parametrize("form", SAME)
def test_an_ordinary_file_gives_the_clean_panel(write, form):
    assert read_panel(write(SAME[form], "any.name")) == CLEAN


def test_what_was_assumed_is_noted(write):
    text = "Firms\n" + TEXT.replace(",", ";").replace("firm", "GVKEY")
    notes = " ".join(open_sheet(write(text.encode("cp1252")), "panel").notes)
    for words in ("cp1252", "Müller", "semicolons", "header is on line 2", "'GVKEY' is read as"):
        assert words in notes


@pytest.mark.parametrize(("name", "page"), [("Газпром", "cp1251"), ("Łódź", "cp1250")])
def test_a_code_page_that_is_not_western_is_asked_for(write, name, page):
    text = TEXT.replace("Müller AG", name)
    with pytest.raises(InputError, match=r"line 4.*--encoding"):
        read_panel(write(text.encode(page)))
    for content in (text.encode(page), text.encode()):
        assert name in read_panel(write(content), encoding=page).firms


def test_a_rare_delimiter_is_an_option(write):
    assert read_panel(write(TEXT.replace(",", "~")), delimiter="~") == CLEAN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Firms\n\n" + TEXT.replace("\nNA", "\n\n \nNA").replace("-1.25", "x1"), "line 7, col"),
        (TEXT.replace("Müller AG", '"Müller\nAG"').replace("0.375", "x1"), "line 6, col"),
        (workbook(Data=[["Firms"], [], *ROWS, [], ["B", "2020-01", 0, "x1"]]), "row 9, col"),
        (TEXT + "001005", "line 6: 1 cells"),
        (TEXT.replace("1234.5", "1,234.5"), "line 4: 5 cells"),
        (HEAD + "\nA,2020-01,0,1,\nB,2020-01,0,1,5\n", "line 3: 5 cells"),
        (TEXT.replace("NA,", '"NA,').replace("AG,", 'AG",'), "line 3.*quotation mark"),
        (TEXT.encode() + "Müller AG,2020-02,0,1\n".encode("cp1252"), "line 6.*mixes encodings"),
        (TEXT.encode("utf-16")[:-1], "not UTF-16"),
        (zipped(a=TEXT, b=TEXT), "archive of 'a', 'b'"),
        (SAME["zstd"][:-9], "damaged zstd"),
        (SAME["xz"][:-9], "damaged xz"),
        (zipped(**{"xl/workbook.xml": "<"}), "damaged spreadsheet"),
        (workbook(A=ROWS, B=ROWS), "sheets 'A', 'B'.*--sheet"),
        (workbook(A=[]), "is empty"),
        (b"\xd0\xcf\x11\xe0 and more", "old xls"),
        (b"<stata_dta> and no more", "as a Stata file"),
        (b"\x01\x00\x00\x02" * 9, "binary file"),
        ("<!DOCTYPE html><p>Sign in", "web page"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_a_refusal_names_the_real_line_and_the_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        read_panel(write(content))


def test_a_workbook_holds_the_panel_and_its_events(write):
    events = [["firm", "date", "event"], ["NA", datetime.date(2020, 2, 14), "Default"]]
    bare = [[firm, date, x] for firm, date, _, x in ROWS]
    path = write(workbook(Old=bare[:2], New=bare, Events=events))
    panel = read_panel(path, events=path, sheet="new")
    assert (len(panel.period), panel.summary()["defaults"]) == (4, 1)
    with pytest.raises(InputError, match="none named 'Newer'"):
        read_panel(path, sheet="Newer")


def test_a_workbook_keeps_zeros_in_a_format_and_may_count_from_1904(write):
    def change(book):
        book.epoch = openpyxl.utils.datetime.MAC_EPOCH
        book["Data"]["A5"].number_format = "000000"

    days = (datetime.date(2020, 2, 29) - datetime.date(1904, 1, 1)).days
    assert read_panel(write(workbook(change, Data=[*ROWS[:4], [1004, days, 0, 0.375]]))) == CLEAN


@pytest.mark.parametrize(("version", "unit"), [(114, "td"), (117, "tm"), (118, "tc")])
def test_stata(tmp_path, version, unit):
    path = tmp_path / "panel.dta"
    FRAME.to_stata(path, write_index=False, version=version, convert_dates={"date": unit})
    assert read_panel(path) == CLEAN


def test_stata_labels_and_quarters(tmp_path):
    path = tmp_path / "panel.dta"
    # The numbers behind these labels are 0 for a default, and 1 for nothing.
    events = pd.Categorical(["nothing", "default", "other", "nothing"])
    FRAME.assign(event=events).astype({"firm": "category"}).to_stata(path, write_index=False)
    assert read_panel(path) == CLEAN
    FRAME.to_stata(path, write_index=False, value_labels={"event": {1: "Failed", 2: "Sold"}})
    assert read_panel(path) == CLEAN
    FRAME[1:3].to_stata(path, write_index=False, convert_dates={"date": "tq"})
    assert read_panel(path).frequency == "quarterly"


@pytest.mark.parametrize("kind", ["xport", "sas7bdat"])
def test_sas(tmp_path, kind):
    path = tmp_path / "panel.sas"
    # Blank text in the last rows looks like the padding of a transport file.
    frame = FRAME.assign(date=FRAME["date"].dt.date, note=["12345678", "", "", ""])
    options = {"file_format_version": 5} if kind == "xport" else {}
    getattr(pyreadstat, f"write_{kind}")(frame.rename(columns=str.upper), path, **options)
    panel = read_panel(path, covariates=["X"])
    assert panel == read_panel(FRAME.rename(columns={"x": "X"}))
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cannot be read as a SAS"):
        read_panel(path)


@pytest.mark.parametrize("form", ["gzip", "parquet", "xlsx"])
@pytest.mark.parametrize("limit", ["ROWS", "COLUMNS", "CELLS", "BYTES"])
def test_limits(write, monkeypatch, form, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match=r"limit (is 3|of)"):
        read_panel(write(SAME[form]))


def test_unpacking_stops_at_the_limit(write, monkeypatch):
    monkeypatch.setattr(limits, "BYTES", 10_000)
    for content in (gzip.compress(TEXT.encode() * 1000), zipped(rows=TEXT * 1000)):
        with pytest.raises(InputError, match="limit of"):
            read_panel(write(content))


def test_a_panel_laid_out_sideways_is_refused(write):
    with pytest.raises(InputError, match="6,001 columns, and the limit is 5,000"):
        read_panel(write("firm," + ",".join(map(str, range(6000)))))


@pytest.mark.parametrize(
    "dates",
    [
        ["2020-01", "9999-12"],
        ["01/31/2020", "12/31/9999"],
        [20200131, 99991231],
        [2018, 2019, 9999],
        np.array(["2020-01-31", "9999-12-31"], "datetime64[s]"),
    ],
)
@pytest.mark.parametrize("frequency", [None, "annual"])
def test_the_year_9999_is_refused_at_its_row(dates, frequency):
    frame = pd.DataFrame({"firm": "A", "date": dates, "event": 0})
    with pytest.raises(InputError, match=f"row {len(dates)}.*between 1800 and 2200"):
        read_panel(frame, frequency=frequency)


def test_a_folder_of_parquet_files(tmp_path):
    frame = FRAME.assign(firm=["001004", "NA", "A/B", "001004"])
    frame.to_parquet(tmp_path, partition_cols=["firm"])
    (tmp_path / "_SUCCESS").touch()
    before = open_sheet(tmp_path, "panel").sha256
    assert read_panel(tmp_path) == read_panel(frame)
    # A later part has its numbers as text.
    later = FRAME[3:].assign(date=pd.Timestamp("2020-03-31"), x="2.5")
    later.drop(columns="firm").to_parquet(tmp_path / "firm=001004" / "later.parquet")
    assert read_panel(tmp_path) == read_panel(pd.concat([frame, later]))
    assert open_sheet(tmp_path, "panel").sha256 != before
    (tmp_path / "notes.txt").write_text("Read me")
    with pytest.raises(InputError, match=r"'notes\.txt' in it is not Parquet"):
        read_panel(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(InputError, match="may hold deleted rows"):
        read_panel(tmp_path)


def test_decimals_are_read_exactly(write):
    def decimals(cells):
        return [Decimal(cell).quantize(Decimal("1e-9")) for cell in cells]

    texts = {"firm": [str(2**60 + 1), "7"], "date": ["20200131", "20200229"]}
    texts |= {"event": ["0", "1"], "x": ["0.1", "1234.567"]}
    frame = pd.DataFrame({name: decimals(cells) for name, cells in texts.items()})
    clean = read_panel(pd.DataFrame(texts))
    assert read_panel(frame) == read_panel(write(frame.to_parquet()), decimal=",") == clean


def test_a_formula_with_no_saved_value_is_refused_only_where_it_is_used(write):
    content = workbook(Data=[[*ROWS[0], "y"], *([*row, "=1+1"] for row in ROWS[1:])])
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}

    def saved(value):
        return write(zipped(**{n: re.sub("<v ?/>|<v></v>", value, t) for n, t in parts.items()}))

    # Some libraries save 0 for every formula.
    for value in ("<v/>", "<v>0</v>"):
        assert read_panel(saved(value), covariates=["x"]) == CLEAN
        with pytest.raises(InputError, match="row 2, column 'y': the formula in E2 has no saved"):
            read_panel(saved(value))
    assert read_panel(saved("<v>2</v>")) == read_panel(FRAME.assign(y=2))


def test_columns_that_are_not_used_may_hold_anything(write):
    odd = pd.concat([FRAME, FRAME[["firm"]], FRAME[["x"]].add_prefix("a"), FRAME["event"]], axis=1)
    odd.columns = [*FRAME.columns, "firm", "twice", "twice"]
    odd[""] = "remark"
    lists = FRAME.assign(tags=[["a"], [], None, ["b", "c"]], more=[{"a": 1}] * 4).iloc[:, ::-1]
    for source in (odd, write(odd.to_csv(index=False)), lists, write(lists.to_parquet(), "a.pq")):
        panel = read_panel(source, covariates=["x"])
        np.testing.assert_array_equal(panel.values, CLEAN.values)
    with pytest.raises(InputError, match="more than one column named 'twice'"):
        read_panel(odd, covariates=["twice"])
    with pytest.raises(InputError, match="more than one column named 'date'"):
        read_panel(write("firm,date,date,event\nA,2020-01,2020-02,0\n"))


def test_a_row_of_units_is_skipped_but_a_row_without_its_date_is_not(write):
    assert read_panel(write(f"{HEAD}\nid,YYYY-MM-DD,code,USD m\n{BODY}")) == CLEAN
    assert read_panel(write(workbook(Data=[ROWS[0], [None] * 3 + ["%"], *ROWS[1:]]))) == CLEAN
    assert read_panel(write(f"{HEAD}\n-,,,\n{BODY}")) == CLEAN
    for row in ("B,,0,1", "B,unknown,default,NA"):
        with pytest.raises(InputError, match="line 2, column 'date'"):
            read_panel(write(f"{HEAD}\n{row}\n{BODY}"))
    with pytest.raises(InputError, match="line 2, column 'date'"):
        read_panel(FRAME, macro=write("date,r\n,1\n2020-01,2\n2020-02,3\n"))


def test_a_file_with_no_header_is_told_so(write):
    with pytest.raises(InputError, match="seems to have no header"):
        read_panel(write(BODY))


def test_stata_half_years_end_in_june_and_december(tmp_path):
    path = tmp_path / "panel.dta"
    FRAME[1:3].to_stata(path, write_index=False, convert_dates={"date": "th"})
    assert read_panel(path, frequency="monthly").label(0) == "2020-06"
