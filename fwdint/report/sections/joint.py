"""The sections on joint default: the portfolio's distribution, and the tests for clustering."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from fwdint.errors import InputError
from fwdint.fitting.fit import Fit
from fwdint.report.page import SIGNIFICANCE, Draw, Page, number
from fwdint.report.plots.canvas import legend_room, safe_label
from fwdint.report.plots.dispersion import draw_counts_over_time, draw_histogram
from fwdint.report.plots.portfolio import (
    VARIANT_NAMES,
    draw_distributions,
    estimates_first,
    full_distributions,
    variants,
)
from fwdint.text import about, in_words, percent, periods
from fwdint.validation.dispersion.run import dispersion_tests, rescaled_time_of

# The levels of the quantiles and expected shortfalls. The summary quotes the first.
_LEVELS = (0.99, 0.999)
_MEASURES = {
    "mean": "Mean",
    "sd": "S.d.",
    "quantile": "quantile",
    "expected_shortfall": "shortfall",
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
    """Add each fit's distribution of the number of defaults within `horizon`, and its risk."""
    page.section("portfolio", "Portfolio distribution")
    distributions, risks = {}, {}
    for label, fit in fits.items():
        with page.attempt("The portfolio's distribution"), about(label):
            risks[label], distributions[label] = _portfolio_tables(fit, horizon, seed)
    if not distributions:
        return
    first = next(iter(risks.values())).iloc[0]
    ahead = periods(horizon, next(iter(fits.values())).panel.frequency)
    held = f"the {first['firms']:,} firms with a row on {first['date']}"
    reading = (
        "'No correlation' keeps every firm's PD and makes defaults independent, so the gap between "
        "the lines is what common factors add. They coincide in a model that has none."
    )
    if any("probability_common_start" in table for table in distributions.values()):
        reading += (
            " 'Common start only' lets each firm's frailty move on its own from today's value, and "
            "'Independent frailties' shares no frailty at all."
        )
    if any("probability_with_error" in table for table in distributions.values()):
        reading += (
            " 'With estimation error' mixes the full model over the uncertainty of its "
            "coefficients, as the PDs' intervals measure it."
        )
    several = len(fits) > 1
    shown = full_distributions(distributions) if several else variants(*distributions.values())
    page.figure(
        f"Defaults within {ahead}",
        f"The distribution of the count among {held}, and its upper tail on a logarithmic scale. "
        + ("A tail further to the right asks for more capital." if several else reading),
        [
            partial(draw_distributions, shown, "Distribution", False),
            partial(draw_distributions, shown, "Upper tail", True),
        ],
        taller=legend_room(list(shown)),
    )
    if several:
        page.figure(
            "What correlation adds to each model's upper tail",
            reading,
            [
                partial(draw_distributions, variants(distributions[label]), safe_label(label), True)
                for label in distributions
            ],
        )
    _risk_table(page, risks, ahead, several)

    def each(row: int, column: str, form: str) -> str:
        values = {label: number(risk[column].iloc[row], form) for label, risk in risks.items()}
        return in_words(
            [shown_value + f" for {label}" * several for label, shown_value in values.items()]
        )

    text = (
        f"Among {held}, the expected defaults within {ahead} are {each(0, 'value', ',.1f')}. The "
        f"{percent(_LEVELS[0])} quantile is {each(2, 'value', ',.0f')}"
    )
    alone = "" if several else f", or {each(2, 'value_independent', ',.0f')} without correlation"
    mixed = [
        number(risk["value_with_error"].iloc[2], ",.0f") + f" for {label}" * several
        for label, risk in risks.items()
        if "value_with_error" in risk
    ]
    with_error = f" With estimation error it is {in_words(mixed)}." if mixed else ""
    page.finding("note", f"{text}{alone}.{with_error}")


def _portfolio_tables(fit: Fit, horizon: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The risk measures and the distributions, with estimation error too if the fit has any."""

    def tables(mixed: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
        risk = fit.portfolio_risk(horizon, levels=_LEVELS, estimation_error=mixed, seed=seed)
        distributions = fit.portfolio(horizon, estimation_error=mixed, seed=seed)
        return estimates_first(risk), estimates_first(distributions)

    try:
        return tables(True)
    except InputError:
        # A fit without intervals says so among its coefficients. Any other fault is raised again.
        return tables(False)


def _risk_table(page: Page, risks: Mapping[str, pd.DataFrame], ahead: str, several: bool) -> None:
    """Add the table of each model's `portfolio_risk`. `ahead` is the horizon in words."""
    rows = []
    for label, risk in risks.items():
        names = [
            _MEASURES[measure] if pd.isna(level) else f"{percent(level)} {_MEASURES[measure]}"
            for measure, level in risk[["measure", "level"]].to_numpy()
        ]
        for suffix in (ending for ending in VARIANT_NAMES if f"value{ending}" in risk):
            cells = [
                f"{number(value, ',.1f')} \N{PLUS-MINUS SIGN}{number(error, '.1f')}"
                for value, error in risk[[f"value{suffix}", f"error{suffix}"]].to_numpy()
            ]
            rows.append([label, VARIANT_NAMES[suffix], *cells])
    page.table(
        f"Defaults within {ahead}, with Monte Carlo standard errors. Only a row 'With estimation "
        "error' allows for the uncertainty of the coefficients. "
        "The expected shortfall at 99% is the mean of the worst "
        "1% of outcomes.",
        pd.DataFrame(rows, columns=["model", "distribution", *names]),
        ({"model": ("Model", "")} if several else {})
        | {"distribution": ("Dependence", "")}
        | {name: (name, "s") for name in names},
    )


def dispersion_section(page: Page, fits: Mapping[str, Fit], seed: int) -> None:
    """Add each fit's dispersion tests. The finding applies Bonferroni's correction to them."""
    page.section("dispersion", "Dispersion tests")
    page.text(
        "Do defaults cluster more than a model allows? Time is cut into bins that each hold the "
        "same expected number of defaults, the bin size. Under a true model their counts are "
        "independent and Poisson. The tests are in sample, and any frailty is filtered. The "
        f"summary rejects a model if a p-value is under {SIGNIFICANCE} divided by the number of "
        "tests."
    )
    tables: dict[str, pd.DataFrame] = {}
    draws: list[Draw] = []
    for label, fit in fits.items():
        with page.attempt("The dispersion tests"), about(label):
            tables[label] = table = dispersion_tests(fit, seed=seed)
            size, clock = min(int(table["bin_size"].max()), 4), rescaled_time_of(fit, False, seed)
            name = f"{safe_label(label, 36)}\n" if len(fits) > 1 else ""
            draws += [
                partial(draw_histogram, clock, size, heading=name),
                partial(draw_counts_over_time, clock, size, fit.panel, heading=name),
            ]
    if not tables:
        return
    _p_value_table(page, tables)
    page.figure(
        "Defaults in each bin, against Poisson",
        "Bars that spread wider than the Poisson line mean clustering that the model misses. Along "
        "time, about 95% of the dots or more should lie in the band, with no runs above or below.",
        draws,
    )
    rejected, kept = [], []
    for label, table in tables.items():
        p_values = table["p_value"].dropna()
        low = (p_values < SIGNIFICANCE).sum()
        count = f"{low} of {len(p_values)} p-values under {SIGNIFICANCE}"
        if p_values.min() * len(p_values) < SIGNIFICANCE:
            lowest = _TESTS[table.sort_values("p_value", kind="stable")["test"].iloc[0]]
            rejected.append(f"{label} ({count}; lowest: {lowest})")
        else:
            kept.append(f"{label} ({count})")
    opening = "In sample, and allowing for their number, the tests"
    if rejected:
        page.finding("concern", f"{opening} reject {in_words(rejected)}.")
    if kept:
        page.finding("pass", f"{opening} do not reject {in_words(kept)}.")


def _p_value_table(page: Page, tables: Mapping[str, pd.DataFrame]) -> None:
    """Add the p-values: a column for each bin size with one model, or else for each model."""
    several = len(tables) > 1
    rows: dict[tuple[str, str], dict[str, str]] = {}
    headings: dict[str, str] = {}
    for label, table in tables.items():
        for test, size, p_value in table[["test", "bin_size", "p_value"]].to_numpy():
            bins = "" if pd.isna(size) else str(size)
            heading = label if several else f"Bins of {bins}" if bins else "No bins"
            column = headings.setdefault(heading, f"column {len(headings)}")
            row = rows.setdefault((test, bins * several), {"test": _TESTS[test], "size": bins})
            row[column] = "* " * bool(p_value < SIGNIFICANCE) + number(p_value, "p")
    page.table(
        f"Simulated p-values. A star marks those under {SIGNIFICANCE}, which one test in twenty "
        "gives by chance. A blank is a test that does not apply.",
        pd.DataFrame(list(rows.values())).fillna(""),
        {"test": ("Test", "")}
        | ({"size": ("Bin size", "s")} if several else {})
        | {column: (heading, "s") for heading, column in headings.items()},
    )
