"""The sections on joint default: the portfolio's law, and the tests for clustering."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from fwdint.fitting.fit import Fit
from fwdint.fitting.summary import percent, periods
from fwdint.report.canvas import plain
from fwdint.report.dispersion_plots import draw_histogram, draw_sequence
from fwdint.report.page import SIGNIFICANCE, Draw, Page, listed, number
from fwdint.report.portfolio_plots import LAWS, draw_laws
from fwdint.validation.dispersion import clock_of, dispersion_tests
from fwdint.validation.naming import about

_MEASURES = {
    "mean": "Mean",
    "sd": "Standard deviation",
    "quantile": "quantile",
    "expected_shortfall": "expected shortfall",
}
_TESTS = {
    "fisher": "Fisher's dispersion",
    "fisher_industry": "Across industries",
    "upper_tail_mean": "Upper-tail mean",
    "upper_tail_median": "Upper-tail median",
    "prahl": "Prahl's gaps",
    "serial": "Serial correlation",
}


def portfolio_section(page: Page, fits: Mapping[str, Fit], horizon: int, seed: int) -> None:
    page.section("portfolio", "Portfolio distribution")
    laws, risks = {}, {}
    for label, fit in fits.items():
        with page.attempt("The portfolio's distribution"), about(label):
            risks[label], laws[label] = (
                fit.portfolio_risk(horizon, seed=seed),
                fit.portfolio(horizon, seed=seed),
            )
    if not laws:
        return
    first = next(iter(risks.values())).iloc[0]
    ahead = periods(horizon, next(iter(fits.values())).panel.frequency)
    book = f"the {first['firms']:,} firms with a row on {first['date']}"
    draws: list[Draw] = [
        partial(draw_laws, table, plain(label, 40), tail)
        for label, table in laws.items()
        for tail in (False, True)
    ]
    variants = any("probability_common_start" in table for table in laws.values())
    page.figure(
        f"Defaults within {ahead}",
        f"The distribution of the count among {book}, and its upper tail on a logarithmic scale. "
        "'No correlation' keeps every firm's PD and makes defaults independent, so the gap between "
        "the lines is what common factors add. They coincide in a model that has none."
        + variants
        * (
            " 'Common start only' lets each firm's frailty move on its own from today's value, and "
            "'Independent frailties' shares no frailty at all."
        ),
        draws,
    )
    quantiles = []
    for label, risk in risks.items():
        _risk_table(page, label, risk, ahead)
        mean = risk["value"].iloc[0]
        row = risk[(risk["measure"] == "quantile") & (risk["level"] == 0.99)].iloc[0]
        quantiles.append(
            f"{label} expects {mean:,.1f} defaults, with a 99% quantile of {row['value']:,.0f} "
            f"({row['value_independent']:,.0f} without correlation)"
        )
    page.finding("note", f"Within {ahead}, among {book}: {'; '.join(quantiles)}.")


def _risk_table(page: Page, label: str, risk: pd.DataFrame, ahead: str) -> None:
    names = [
        _MEASURES[measure] if pd.isna(level) else f"{percent(level)} {_MEASURES[measure]}"
        for measure, level in risk[["measure", "level"]].to_numpy()
    ]
    table, columns = pd.DataFrame({"name": names}), {"name": ("Measure", "")}
    for suffix in (own for own in LAWS if f"value{own}" in risk):
        table[f"law{suffix}"] = [
            f"{number(value, ',.1f')} \N{PLUS-MINUS SIGN} {number(error, '.2f')}"
            for value, error in risk[[f"value{suffix}", f"error{suffix}"]].to_numpy()
        ]
        columns[f"law{suffix}"] = (LAWS[suffix], "s")
    page.table(
        f"Defaults within {ahead} under {label}, with Monte Carlo standard errors. These leave out "
        "the uncertainty of the coefficients.",
        table,
        columns,
    )


def dispersion_section(page: Page, fits: Mapping[str, Fit], seed: int) -> None:
    page.section("dispersion", "Dispersion tests")
    page.text(
        "Do defaults cluster more than a model allows? Time is cut into bins that each hold the "
        "same expected number of defaults, the bin size. Under a true model their counts are "
        "independent and Poisson. The tests are in sample, and any frailty is filtered."
    )
    tables: dict[str, pd.DataFrame] = {}
    draws: list[Draw] = []
    for label, fit in fits.items():
        with page.attempt("The dispersion tests"), about(label):
            tables[label] = table = dispersion_tests(fit, seed=seed)
            size, clock = min(int(table["bin_size"].max()), 4), clock_of(fit, False, seed)
            name = f"{plain(label, 40)}\n" if len(fits) > 1 else ""
            draws += [
                partial(draw_histogram, clock, size, heading=name),
                partial(draw_sequence, clock, size, fit.panel, heading=name),
            ]
    if not tables:
        return
    page.figure(
        "Defaults in each bin, against Poisson",
        "Bars that spread wider than the Poisson line mean clustering that the model misses. Along "
        "time, about 95% of the dots or more should lie in the band, with no runs above or below.",
        draws,
    )
    _p_value_table(page, tables)
    rejected, kept = [], []
    for label, table in tables.items():
        p_values = table["p_value"].dropna()
        words = f"{label} ({(p_values < SIGNIFICANCE).sum()} of {len(p_values)} tests)"
        (rejected if p_values.min() * len(p_values) < SIGNIFICANCE else kept).append(words)
    rule = "after allowing for the number of tests. In brackets are those with a p-value under "
    rule += f"{SIGNIFICANCE}."
    if rejected:
        page.finding("concern", f"In sample, the tests reject {listed(rejected)}, even {rule}")
    if kept:
        page.finding("pass", f"In sample, the tests do not reject {listed(kept)}, {rule}")


def _p_value_table(page: Page, tables: Mapping[str, pd.DataFrame]) -> None:
    """Tests by bin size for one model, and by model for several."""
    whole = pd.concat(tables, names=["model"]).reset_index("model")
    whole["size"] = [number(size, "d").replace("n/a", "none") for size in whole["bin_size"]]
    whole["shown"] = [number(p, "p") + " *" * bool(p < SIGNIFICANCE) for p in whole["p_value"]]
    whole["name"] = whole["test"].map(_TESTS)
    index, across = (["name", "size"], "model") if len(tables) > 1 else (["name"], "size")
    wide = whole.pivot_table("shown", index, across, aggfunc="first", sort=False)
    names = list(whole[across].unique())
    if across == "size":
        names.sort(key=lambda size: size == "none")
    headings = names if across == "model" else [f"Bins of {size}" for size in names]
    wide = wide.reindex(whole[index].drop_duplicates().set_index(index).index)[names].fillna("")
    columns = {
        f"column {place}": (heading.replace("Bins of none", "No bins"), "s")
        if across == "size"
        else (heading, "s")
        for place, heading in enumerate(headings)
    }
    leading = {"name": ("Test", ""), "size": ("Bin size", "s")}
    page.table(
        f"Simulated p-values. A star marks those under {SIGNIFICANCE}, which one test in twenty "
        "gives by chance. A blank is a test that does not apply.",
        wide.set_axis(list(columns), axis=1).reset_index(),
        {key: leading[key] for key in index} | columns,
    )
