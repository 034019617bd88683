"""Small fits, some of whose names are markup, and a reader of pages."""

import warnings
from html.parser import HTMLParser
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import fwdint

STORES = Path(__file__).parents[1] / "stores" / "format-1"


class Parsed(HTMLParser):
    """A page's `tags`, `links`, text by section, and table `rows` by section."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text, self.rows = [], [], {}, {}
        self._section, self._in_cell = "head", False
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]
        if tag == "section":
            self._section = dict(attrs)["id"]
        elif tag == "tr":
            self.rows.setdefault(self._section, []).append([])
        elif tag in ("td", "th"):
            self.rows[self._section][-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text[self._section] = self.text.get(self._section, "") + data
        if self._in_cell:
            self.rows[self._section][-1][-1] += data


@pytest.fixture(scope="session")
def parse():
    return lambda path: Parsed(path.read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def stores():
    return STORES


@pytest.fixture(scope="session")
def smc():
    """pc-f with other exits, after one update."""
    return fwdint.load(STORES / "smc")


@pytest.fixture(scope="session")
def spot():
    return fwdint.load(STORES / "spot")


@pytest.fixture(scope="session")
def names():
    return ["<script>alert(1)</script>", "$x^{$", "_x"]


@pytest.fixture(scope="session")
def comparison(names):
    """Models, columns and groups that are all called by `names`."""
    frame = fwdint.simulate(
        300, 30, default_rate=0.25, other_exit_rate=0, industries=3, industry_variance=0.5
    ).frame
    frame = frame.rename(columns=dict(zip(["x1", "x2", "rate"], names, strict=True)))
    frame["industry"] = frame["industry"].map(dict(zip(["I1", "I2", "I3"], names, strict=True)))
    models = [
        fwdint.SpotModel("spot-industry", 2, covariates=names[:2], variance=0.5),
        fwdint.ForwardModel("dsw-free", 2),
        fwdint.ForwardModel("dsw-free", 2, covariates=names[1:]),
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*other exits", fwdint.FwdintWarning)
        panel = fwdint.read_panel(frame, group="industry")
        labelled = dict(zip(names, models, strict=True))
        return fwdint.backtest(panel, labelled, test_from="2001-01", window="fixed", paths=16)


@pytest.fixture(scope="session")
def comparison_page(comparison, tmp_path_factory):
    return fwdint.write_report(comparison, tmp_path_factory.mktemp("report") / "compare.html")


@pytest.fixture
def ax():
    return Figure().add_subplot()
