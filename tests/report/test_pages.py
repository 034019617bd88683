"""What the pages say, and how they are written."""

import matplotlib
import pandas as pd
import pytest
from matplotlib import pyplot

import fwdint
from fwdint import FwdintWarning, InputError, write_report
from fwdint.report.page import Page


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing takes most of the time, and these tests read the text."""
    monkeypatch.setattr(Page, "_svg", lambda *_: "")


def test_a_fit_s_page_has_its_numbers_and_leaves_matplotlib_alone(smc, stores, parse, tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = dict(dict.items(matplotlib.rcParams))
        page = parse(write_report(smc, tmp_path / "new" / "fit.html", store=stores / "smc"))
        assert dict(dict.items(matplotlib.rcParams)) == before
    assert not pyplot.get_fignums()
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["fit.html"]
    assert list(page.text)[1:] == [
        *("summary", "month", "data", "provenance", "coefficients", "recursive", "frailty"),
        *("power", "rates", "calibration", "portfolio", "dispersion", "health", "changes"),
    ]
    assert all(link.startswith("#") for link in page.links)

    snapshot = fwdint.history(stores / "smc").iloc[-1]
    for words in (snapshot["snapshot"], snapshot["created"], smc.panel.sources[0]["sha256"]):
        assert words in page.text["provenance"]
    ratio = fwdint.compare(smc.panel, smc)["accuracy_ratio"].iloc[-1]
    assert f"At 3 months, in sample, the accuracy ratio is {ratio:.3f}" in page.text["summary"]
    risk = smc.portfolio_risk(3, levels=0.99).set_index("measure")
    quantiles = "{value:.0f}, or {value_independent:.0f} without".format(**risk.loc["quantile"])
    assert f"99% quantile is {quantiles}" in page.text["summary"]
    fisher = fwdint.dispersion_tests(smc).query("test == 'fisher'")["p_value"]
    shown = [float(cell.lstrip("* ")) for cell in page.rows["dispersion"][1][1:6]]
    assert shown == list(fisher.round(4))
    assert "Concern\nFrailty. Its persistence is 0.11" in page.text["summary"]
    assert "113 new rows" in page.text["changes"] and "0.25 half-widths" in page.text["summary"]


def test_a_comparison_leads_with_its_verdicts(comparison, comparison_page, names, parse):
    page = parse(comparison_page)
    opening = page.text["summary"].split("Summary of findings")[0]
    assert comparison.verdicts() and all(text in opening for text in comparison.verdicts())
    ratios = comparison.accuracy().query("sample == 'out'").sort_values("horizon", kind="stable")
    assert [row[:3] for row in page.rows["power"][1:7]] == [
        [
            str(ratio.horizon),
            ratio.model,
            f"{ratio.accuracy_ratio:.3f}".replace("-", "\N{MINUS SIGN}"),
        ]
        for ratio in ratios.itertuples()
    ]
    assert "script" not in page.tags
    for name in names:
        assert name in [row[0] for row in page.rows["data"]]
    assert "$x^{$" in page.text["rates"].split("At 2 months")[0]  # a legend's text


@pytest.mark.parametrize(
    "store, section, words",
    [
        ("given", "coefficients", "given, not estimated"),
        ("stepwise", "recursive", "dsw-free is estimated once"),
        ("spot", "health", "without a sampler"),
    ],
)
def test_a_section_with_no_meaning_says_why(
    stores, parse, tmp_path, undrawn, store, section, words
):
    page = parse(write_report(fwdint.load(stores / store), tmp_path / "a.html", horizon=2))
    assert words in page.text[section] and "At 2 months" in page.text["summary"]


@pytest.mark.parametrize("frequency, words", [("Q", "4 quarters"), ("Y", "1 year")])
def test_the_headline_horizon_is_a_year(parse, tmp_path, undrawn, frequency, words):
    frame = fwdint.simulate(200, 16, default_rate=0.4, other_exit_rate=0.3).frame
    months = pd.factorize(frame["date"], sort=True)[0]
    frame["date"] = [str(pd.Period("1990", frequency) + int(month)) for month in months]
    fit = fwdint.SpotModel("spot-heterogeneity", 5, covariates=["x1"], variance=0.5).fit(frame)
    page = parse(write_report(fit, tmp_path / "a.html"))
    assert f"At {words}, in sample" in page.text["summary"]
    assert "no time frailty" in page.text["frailty"] and "gamma" in page.text["frailty"]


def test_a_poor_sampler_is_named_first_and_warned_of(smc, parse, tmp_path, undrawn, monkeypatch):
    monkeypatch.setattr(smc, "_problems", ["The <acceptance> rate is 0.01."])
    with pytest.warns(FwdintWarning, match="<acceptance>") as raised:
        page = parse(write_report(smc, tmp_path / "a.html"))
    assert len(raised) == page.text["summary"].count("The <acceptance> rate is 0.01.") == 1
    assert "Concern\nSampler health." in page.text["summary"]


def test_a_test_that_cannot_be_run_is_a_warning(parse, tmp_path, undrawn):
    frame = pd.DataFrame({"firm": ["a", "b"], "date": "2000-01", "event": None, "x": [0.0, 1.0]})
    fit = fwdint.ForwardModel("dsw", 2).given(frame, {"intercept": -2, "x": 1})
    with pytest.warns(FwdintWarning, match="too few to test"):
        page = parse(write_report(fit, tmp_path / "a.html"))
    assert "too few to test" in page.text["summary"] and "too few" in page.text["dispersion"]
    assert "nothing can be judged" in page.text["power"]


@pytest.mark.parametrize(
    "where, error, raised",
    [
        ("fwdint.report.sections.joint.dispersion_tests", ValueError("a bug"), ValueError),
        ("fwdint.store.disk.move", OSError(28, "No space left"), InputError),
    ],
)
def test_a_failure_keeps_the_old_page(stores, tmp_path, undrawn, monkeypatch, where, error, raised):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(where, fail)
    (tmp_path / "a.html").write_text("old")
    with pytest.raises(raised, match=r"a bug|No space left"):
        write_report(fwdint.load(stores / "stepwise"), tmp_path / "a.html")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_bad_arguments_are_refused(smc, comparison, stores, tmp_path):
    page = tmp_path / "a.html"
    for subject, path, options, words in [
        (smc.panel, page, {}, "needs a fit or a Backtest"),
        (smc, tmp_path / "a.pdf", {}, "end the name"),
        (smc, None, {}, "must name a file"),
        (smc, page, {"horizon": 4}, "reaches 3 periods"),
        (smc, page, {"level": 90}, "between 0 and 1"),
        (smc, page, {"seed": -1}, "seed must be"),
        (smc, page, {"store": stores / "spot"}, "No snapshot"),
        (comparison, page, {"store": stores / "smc"}, "report of one fit"),
        (comparison, page, {"horizon": 3}, "horizons 1, 2"),
    ]:
        with pytest.raises(InputError, match=words):
            write_report(subject, path, **options)
    assert not list(tmp_path.iterdir())
