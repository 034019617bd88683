"""A fit in one screen, as text or HTML. It uses only what the fit has already computed."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import Any, Protocol

import pandas as pd

from fwdint.errors import FwdintWarning, InputError
from fwdint.text import intensity_name, percent, periods, printable


class Summarizable(Protocol):
    """The members of `Fit` that a summary reads. `fit` imports this module, so not the reverse."""

    _given: bool

    @property
    def name(self) -> str: ...

    @property
    def as_of(self) -> str: ...

    def info(self) -> dict[str, Any]: ...

    def intervals(self, level: float) -> pd.DataFrame: ...

    def parameter_intervals(self, level: float) -> pd.DataFrame: ...

    def _coefficient_table(self) -> pd.DataFrame: ...


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A fit on one screen, as `Fit.summary` returns it. It prints as text or shows as HTML.

    Attributes
    ----------
    title
        The model and its as-of date.
    facts
        Short statements on the data and the estimate, by their labels.
    tables
        The coefficients, by their captions, as formatted text. `Fit.intervals` has the digits.
    warnings
        What is wrong with the estimate or its data.
    """

    title: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]
    warnings: list[str]

    def __repr__(self) -> str:
        width = max(map(len, self.facts))
        facts = (f"{name:{width}}  {printable(value)}" for name, value in self.facts.items())
        parts = [self.title, "\n".join(facts)]
        parts += [fill(f"Warning: {printable(message)}", 100) for message in self.warnings]
        parts += [f"{printable(name)}\n{_table_text(table)}" for name, table in self.tables.items()]
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        facts = "".join(
            f'<tr><th>{escape(name)}</th><td style="text-align:left">{_html(value)}</td></tr>'
            for name, value in self.facts.items()
        )
        parts = [f"<h4>{escape(self.title)}</h4><table>{facts}</table>"]
        parts += [f"<p><strong>Warning:</strong> {_html(text)}</p>" for text in self.warnings]
        for name, table in self.tables.items():
            cells = table.map(printable).to_html(index=False, border=0)
            parts.append(f"<p><strong>{_html(name)}</strong></p>{cells}")
        # These classes keep a notebook from typesetting a name such as $x$.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def summarize(fit: Summarizable, level: float) -> Summary:
    """The summary of a fit, with intervals at `level`. Warnings go into it, and are not issued."""
    with collected_warnings() as raised:
        info = fit.info()
        tables = dict(_coefficient_tables(fit, level))
        if (parameters := frailty_parameters(fit, level)) is not None:
            tables[f"Frailty parameters, with {percent(level)} intervals"] = parameters
    found = list(dict.fromkeys([*_fit_warnings(info), *raised]))
    return Summary(f"{fit.name} as of {fit.as_of}", _facts(info), tables, found)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather fwdint's warnings, each once. The list fills on leaving, and other kinds pass on."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FwdintWarning)
        yield messages
    for warning in caught:
        if not issubclass(warning.category, FwdintWarning):
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )
        elif str(warning.message) not in messages:
            messages.append(str(warning.message))


def coefficients(fit: Summarizable, level: float) -> pd.DataFrame:
    """`Fit.intervals`, or the same without bounds for coefficients that were given."""
    if not fit._given:
        return fit.intervals(level)
    missing = float("nan")
    return fit._coefficient_table().assign(lower=missing, upper=missing, method="given")


def frailty_parameters(fit: Summarizable, level: float) -> pd.DataFrame | None:
    """The persistence and the like, formatted. None if the fit has none with intervals."""
    try:
        table = fit.parameter_intervals(level)
    except InputError:
        return None
    table = table[table["parameter"].isin(["persistence", "stationary_sd", "shock_sd", "variance"])]
    columns = {
        "term": table["term"],
        "parameter": table["parameter"],
        "estimate": _estimate_cells(table),
    }
    return None if table.empty else pd.DataFrame(columns)


def shown_steps(steps: int) -> list[int]:
    """Which of so many steps to show: the first, a third of the way and the last."""
    return sorted({0, max(steps // 3 - 1, int(steps > 2)), steps - 1})


def _coefficient_tables(fit: Summarizable, level: float) -> Iterator[tuple[str, pd.DataFrame]]:
    """A caption and a table for each intensity, with a row to a term and a column to a step."""
    for intensity, table in coefficients(fit, level).groupby("intensity", sort=False):
        steps, method = shown_steps(int(table["step"].max()) + 1), table["method"].iloc[0]
        columns = {"term": list(table["term"].unique())}
        for step in steps:
            name = f"step {step}" if len(steps) > 1 else "estimate"
            columns[name] = _estimate_cells(table[table["step"] == step])
        bounds = {
            "given": "as given",
            "unavailable": "with no intervals yet",
            "none": "with no intervals",
        }.get(method, f"with {percent(level)} {method} intervals")
        yield f"{intensity_name(str(intensity))} intensity, {bounds}", pd.DataFrame(columns)


def _estimate_cells(table: pd.DataFrame) -> list[str]:
    """Each row as "estimate [lower, upper]", or with the reason why it has no bounds."""
    cells = []
    for estimate, lower, upper, method in table[["estimate", "lower", "upper", "method"]].values:
        bounds = f" ({method})" if pd.isna(lower) else f" [{lower:.4g}, {upper:.4g}]"
        cells.append(f"{estimate:.4g}{'' if method in ('given', 'none') else bounds}")
    return cells


def _facts(info: dict[str, Any]) -> dict[str, str]:
    """`Summary.facts`, from `Fit.info`."""
    error = info.get("estimation", {}).get("log_likelihood_error")
    likelihood = "Log pseudo-likelihood" if "dynamics" in info else "Log likelihood"
    facts = {
        "Data": "{rows:,} {frequency} rows of {firms:,} firms, {first_date} to {last_date}",
        "Events": "{defaults:,} defaults, {other_exits:,} other exits, "
        "{censored_firms:,} firms censored",
    }
    facts = {name: form.format(**info) for name, form in facts.items()}
    if steps := info["recipe"]["steps"]:
        facts["Covariates"] = " ".join(steps)
    if shapes := info["shapes"]:
        kind, date = "curves" if shapes["penalty"] else "lines", shapes["calibrated_until"]
        facts["Shapes"] = (
            f"{', '.join(shapes['covariates'])}: {kind}, learnt from {shapes['defaults']:,} "
            f"defaults as of {date}, and taken as given"
        )
    facts["Horizon"] = periods(info["horizon"], info["frequency"])
    facts[likelihood] = f"{info['log_likelihood']:,.2f} (default part)" + (
        "" if error is None else f", Monte Carlo error {error:.2g}"
    )
    if info["persistence"] is not None:
        facts["Frailty persistence"] = f"{info['persistence']:.4g}"
    if info["shock_sd"] is not None:
        facts["Period shock's s.d."] = f"{info['shock_sd']:.4g}"
    if info.get("variance") is not None:
        facts["Gamma frailty variance"] = f"{info['variance']:.4g}"
    if "diagnostics" in info:
        sizes = (
            f"{figures['effective_sample_size']:,.0f} ({name})"
            for name, figures in info["diagnostics"].items()
        )
        facts["Effective particles"] = f"{', '.join(sizes)} of {info['settings']['particles']:,}"
    if "engine_version" in info:
        facts["Engine"] = f"{info['settings']['engine']} {info['engine_version']}"
    return facts | {"Seed": str(info["seed"])}


def _fit_warnings(info: dict[str, Any]) -> list[str]:
    """The warnings on the estimate, and one on events that the panel does not count."""
    found = list(info["warnings"])
    if outside := info["events_outside_spells"]:
        found.append(
            f"{outside:,} events fall outside every spell at risk, and are not counted. A longer "
            "grace period takes in those that follow a silence. `fwdint check` gives the reasons."
        )
    return found


def _table_text(table: pd.DataFrame) -> str:
    """A table of text as left-aligned columns."""
    rows = [[printable(cell) for cell in row] for row in (table.columns, *table.to_numpy())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _html(text: str) -> str:
    return escape(printable(text))
