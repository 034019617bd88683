"""`summary` and `report`."""

import fwdint


def test_summary_prints_the_python_summary(cli, free):
    assert cli("summary {} --level 0.8", free).out == f"{fwdint.load(free).summary(0.8)}\n"


def test_report_writes_the_page_and_says_where(cli, free, tmp_path):
    page = tmp_path / "a.html"
    result = cli("report {} --out {} --title {} --horizon 2 --quiet", free, page, "<i>Q4")
    assert (result.out, result.err) == ("", f"The report is in {page}.\n")
    text = page.read_text(encoding="utf-8")
    assert "<h1>&lt;i&gt;Q4</h1>" in text and "At 2 months" in text
    assert fwdint.history(free)["created"].iloc[-1] in text


def test_report_refuses_a_name_that_it_cannot_use(cli, free, panel, tmp_path):
    assert "in .html" in cli.refusal("report {} --out {}", free, panel)
    assert "is a folder" in cli.refusal("report {} --out {}", free, tmp_path)
