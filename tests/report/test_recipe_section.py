import fwdint
from fwdint.report.page import Page
from fwdint.report.sections.provenance import data_section


def test_the_report_states_the_recipe_and_what_it_dropped():
    frame = fwdint.simulate(50, 6).frame
    frame.loc[0, "x1"] = None
    panel, page = fwdint.read_panel(frame, missing="drop", winsorize=0.1), Page("Title", [])
    data_section(page, panel)
    html = page.html()
    for words in ("10% and 90% quantiles", f"{panel.values[:, 1].max():.4g}", "Rows: no value of"):
        assert words in html
