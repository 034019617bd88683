"""The sections on one fit's estimates, and on the health of the estimation."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fwdint.fitting.fit import Fit, SamplerReport
from fwdint.fitting.summary import Summary, coefficients
from fwdint.forward.sampler.diagnostics import good_range
from fwdint.report.page import Draw, Page, number
from fwdint.report.plots import estimates as plots
from fwdint.spot.diagnostics import MOST_MC_ERROR
from fwdint.text import UNITS, about, in_words, intensity_name, percent

# An interval this wide covers half of all that a persistence can be.
_WIDE_INTERVAL = 1.0
_SEE_WARNINGS = "see the warnings."
# What each label in the column `caution` says of the intervals.
_CAUTIONS = {
    "few-events": "mean little, since few events came after the first recursive estimate",
    "lasting-factor": "are too narrow, since a common factor seems to outlast the sample",
}
# A mode is a close rival within this much log pseudo-likelihood for each step, since an event
# counts once at each. A likelihood-ratio test at 5% has about the same margin.
_CLOSE_RIVAL = 2.0
# A restart is a jump between modes if it moves the persistence by the first, or the frailty's curve
# by the second as a share of its size.
_PERSISTENCE_JUMP, _CURVE_JUMP = 0.15, 0.5
# The keys of `info()["estimation"]` after Monte Carlo EM, and their names in words.
_EM_FACTS = {
    "em_iterations": "Iterations of Monte Carlo EM",
    "em_draws": "Draws in the last iteration",
    "log_likelihood_error": f"Monte Carlo error of the log likelihood "
    f"(good: under {MOST_MC_ERROR})",
}


def coefficients_section(page: Page, fit: Fit, summary: Summary, level: float) -> None:
    """Add the coefficient curves, if the fit has curves, and the tables of its summary."""
    page.section("coefficients", "Coefficients")
    table, spot = coefficients(fit, level), not fit._can("curves")
    period = UNITS[fit.panel.frequency]
    page.text(
        "A coefficient is the change in the log of the intensity per year for one unit of its "
        "term, in the units of the input files. "
        + (
            f"A spot model has no curves: it estimates the next {period} only, and reaches longer "
            "horizons by simulating the covariates."
            if spot
            else f"Step k is the {period} that starts k {period}s after a row's date."
        )
    )
    _signs_finding(page, table[table["intensity"] == "default"], level, spot)
    for intensity, rows in () if spot else table.groupby("intensity", sort=False):
        method = rows["method"].iloc[0]
        band = {
            "given": "The coefficients were given, not estimated, so they have no bands.",
            "unavailable": "There are too few recursive estimates for bands.",
            "none": "The particles engine gives no intervals, so there are no bands.",
        }.get(
            method,
            f"The band is the pointwise {percent(level)} {method} interval: where it covers the "
            "grey line at zero, the data do not settle the sign.",
        )
        if method == "observed-information":
            band += " It treats firms as independent, so it is too narrow if defaults cluster."
        if (clock := rows.iloc[0].get("clock", "none")) != "none":
            band += f" Its clock counts {clock}."
        for label in str(rows.iloc[0].get("caution")).split("+"):
            if label in _CAUTIONS:
                doubt = f"The {intensity} intensity's intervals {_CAUTIONS[label]}."
                band += f" {doubt}"
                page.finding("concern", doubt)
        page.figure(
            f"{intensity_name(str(intensity))} intensity: coefficient curves",
            f"Above zero, a higher value of the term raises the intensity at that step. {band}",
            [partial(plots.draw_curve, fit, rows, term) for term in rows["term"].unique()],
            "third",
            taller=_title_room(rows["term"]),
        )
    _summary_tables(page, summary)
    if set(table["intensity"]) == {"default"}:
        page.absent("This fit has no intensity of other exits: it is taken as zero.")


def models_section(
    page: Page, fits: Mapping[str, Fit], summaries: Mapping[str, Summary], level: float
) -> None:
    """Add each model of a comparison in brief: its summary, and any finding on its estimation."""
    page.section("models", "The models")
    page.text(
        "Each model's fit to the whole panel, for intensities per year in the units of the input "
        "files. A fit's own report has its curves, its frailty and its diagnostics."
    )
    sampled = {label: report for label, fit in fits.items() if (report := fit._sampler_report())}
    if poor := [label for label, report in sampled.items() if report.problems]:
        page.finding(
            "concern", f"The estimates of {in_words(poor)} may be unreliable: {_SEE_WARNINGS}"
        )
    if good := [label for label in sampled if label not in poor]:
        page.finding("pass", f"The sampler's diagnostics are in range for {in_words(good)}.")
    for label, fit in fits.items():
        facts = {k: v for k, v in summaries[label].facts.items() if k not in ("Data", "Events")}
        page.facts(f"{label}: {fit.model._entry.description}.", facts)
        _summary_tables(page, summaries[label], f"{label}. ")
        if fit.info()["persistence"] is not None:
            with about(label):
                _persistence_finding(page, fit, level, f"In {label}, the frailty's")
                _mode_findings(page, fit, f"In {label}, the")


def _summary_tables(page: Page, summary: Summary, opening: str = "") -> None:
    for name, shown in summary.tables.items():
        forms = {key: "" if key in ("term", "parameter") else "s" for key in map(str, shown)}
        page.table(f"{opening}{name}.", shown, {k: (k.capitalize(), forms[k]) for k in forms})


def _signs_finding(page: Page, table: pd.DataFrame, level: float, spot: bool) -> None:
    """Add how many terms of the default intensity have an interval that excludes zero."""
    if (table["method"] == "given").all():
        page.finding("note", "They were given, not estimated, and have no intervals.")
        return
    if table["lower"].isna().all():
        page.finding("concern", "They have no intervals, so their precision is unknown.")
        return
    # A spot model's loading is positive by construction, and so is its interval.
    table = table[~table["term"].isin(["intercept", "frailty"] if spot else ["intercept"])]
    clear = ((table["lower"] > 0) | (table["upper"] < 0)).groupby(table["term"], sort=False).any()
    if clear.empty:
        return
    unclear = [str(term) for term in clear.index[~clear]]
    names = _first_few(unclear)
    page.finding(
        "note",
        f"In the default intensity, the {percent(level)} interval excludes zero"
        f"{'' if spot else ' at some step'} for {clear.sum()} of {len(clear)} "
        f"{'covariates' if spot else 'terms'}."
        + (f" It covers zero{'' if spot else ' at every step'} for {names}." if unclear else ""),
    )


def recursive_section(page: Page, fit: Fit) -> None:
    """Add the estimates as of every date, or the reason that the fit has none."""
    page.section("recursive", "Recursive estimates")
    if _last_date_only(fit):
        page.absent("The particles engine estimates the last date only.")
        return
    if not fit._can("recursive_estimates"):
        page.absent(
            "Only a model fitted by sequential Monte Carlo has an estimate as of every date. "
            + (
                "These coefficients were given."
                if fit._given
                else f"{fit.name} is estimated once, on all the data."
            )
        )
        return
    for intensity in fit.info()["terms"]:
        estimates = plots.recursive_estimates(fit, intensity)
        terms = plots.recursive_terms(estimates)
        restarts = [str(date) for date in estimates["date"][estimates["restarts"] > 0].to_numpy()]
        if restarts:
            page.finding(
                "note",
                f"In the {intensity} intensity, the sampler restarted on {_first_few(restarts)}, "
                "at a higher mode or after losing the last one. A jump in the estimates there "
                "means that the data allow more than one reading.",
            )
        draw = partial(plots.plot_recursive_estimates, fit, intensity=intensity)
        page.figure(
            f"{intensity_name(intensity)} intensity: the estimates as data arrived",
            "Each point uses only the events known at its date. Early swings come from few events. "
            "A late drift or jump means that the coefficient is not stable, and widens its "
            "self-normalized interval."
            + " A dotted vertical line marks a restart of the sampler."
            * bool(restarts),
            [partial(draw, term) for term in terms],
            "third",
            taller=0.25 + _title_room(terms),
        )


def frailty_section(page: Page, fit: Fit, level: float) -> None:
    """Add the time frailty's path and the gamma frailties, as far as the fit has them."""
    page.section("frailty", "Frailty")
    info = fit.info()
    if info["persistence"] is not None:
        _persistence_finding(page, fit, level)
        _mode_findings(page, fit)
        page.figure(
            "The frailty's path",
            "The common factor that the covariates do not explain, given the events known at each "
            "date and today's coefficients. With a positive frailty coefficient, values above zero "
            "mean more defaults than the covariates predict. A band that stays wide means that the "
            f"data say little about it. Its persistence is {info['persistence']:.3g}.",
            [partial(plots.plot_frailty, fit)],
            "wide",
        )
    elif fit.model._entry.time_frailty:
        page.absent("The time frailty's loading is zero, so the data say nothing of its path.")
    else:
        page.absent(f"{fit.name} has no time frailty, so there is no path to draw.")
    if info.get("variance"):
        page.figure(
            "The gamma frailties",
            "Each one multiplies the default intensity. Dots are means given all the data, and "
            "bars run from the 5% to the 95% quantile. A bar clear of 1 marks a lasting difference "
            f"that the covariates miss. The frailties' variance is {info['variance']:.3g}.",
            [partial(plots.plot_group_frailty, fit)],
            "wide",
            taller=1.6,
        )
    elif info.get("variance") == 0:
        page.absent("The gamma frailty's variance is zero, so every such frailty equals 1.")


def _persistence_finding(page: Page, fit: Fit, level: float, whose: str = "Its") -> None:
    """Add the frailty's persistence with its interval, as a concern if that is wide."""
    if fit._given or _last_date_only(fit):
        return
    table = fit.parameter_intervals(level).dropna(subset="lower")
    rows = table[table["parameter"] == "persistence"]
    for estimate, lower, upper in rows[["estimate", "lower", "upper"]].to_numpy(float):
        text = (
            f"{whose} persistence is {number(estimate, '.2f')} ({percent(level)} interval "
            f"{number(lower, '.2f')} to {number(upper, '.2f')})."
        )
        if upper - lower > _WIDE_INTERVAL:
            loose = "The data hardly settle it, and the portfolio's tail depends on it."
            page.finding("concern", f"{text} {loose}")
        else:
            page.finding("note", text)


def _mode_findings(page: Page, fit: Fit, opening: str = "The") -> None:
    """Add any rival mode of the frailty's pseudo-likelihood, and the estimate's jumps."""
    if not fit._can("recursive_estimates"):
        return
    figures = fit.info()["diagnostics"]["default"]
    if (gap := figures.get("rival_gap")) is not None:
        close = gap < _CLOSE_RIVAL * fit.model.horizon
        page.finding(
            "concern" if close else "note",
            f"{opening} pseudo-likelihood has a rival peak, with a persistence of "
            f"{number(figures['rival_persistence'], '.2f')}, whose log is lower by "
            f"{number(gap, '.1f')}."
            + " The data hardly choose between the two, and the intervals cover only this one."
            * close,
        )
    estimates = plots.recursive_estimates(fit, "default")
    persistence = estimates["persistence"].to_numpy()
    curves = estimates["curves"].sel(term="frailty").to_numpy()
    sizes = np.linalg.norm(curves, axis=1)
    moved = (np.abs(np.diff(persistence)) > _PERSISTENCE_JUMP) | (
        np.linalg.norm(np.diff(curves, axis=0), axis=1)
        > _CURVE_JUMP * np.maximum(sizes[1:], sizes[:-1])
    )
    jumps = 1 + np.flatnonzero(moved & (estimates["restarts"].to_numpy()[1:] > 0))
    if len(jumps):
        dates, last = estimates["date"].to_numpy()[jumps].tolist(), jumps[-1]
        page.finding(
            "concern",
            f"{opening} estimate jumped from one peak to another on {_first_few(dates)}. On "
            f"{dates[-1]} the persistence went from {number(persistence[last - 1], '.2f')} to "
            f"{number(persistence[last], '.2f')}. The intervals include such jumps, and a later "
            "update may jump again.",
        )


def health_section(page: Page, fit: Fit) -> None:
    """Add the diagnostics of SMC or of Monte Carlo EM, or say that no sampler ran."""
    page.section("health", "Sampler health")
    info = fit.info()
    if report := fit._sampler_report():
        _smc_health(page, fit, report, info)
        return
    estimation = info.get("estimation", {})
    if em := {name: estimation[key] for key, name in _EM_FACTS.items() if key in estimation}:
        page.facts(
            "The Monte Carlo estimation.", {name: f"{value:,g}" for name, value in em.items()}
        )
        error = estimation["log_likelihood_error"]
        page.finding(
            "pass" if error <= MOST_MC_ERROR else "concern",
            f"The log likelihood's Monte Carlo error is {error:.2g}; "
            f"under {MOST_MC_ERROR} is good.",
        )
    elif fit._given:
        page.absent("The coefficients were given, so no sampler ran.")
    else:
        page.absent(f"These estimates of {fit.name} maximize its likelihood without a sampler.")


def _smc_health(page: Page, fit: Fit, report: SamplerReport, info: dict[str, Any]) -> None:
    """Add the SMC diagnostics at the last date, and at each date if the fit has those."""
    diagnostics = info["diagnostics"]
    rows: list[dict[str, Any]] = []
    dated = fit._can("recursive_estimates")
    for key, words, least, most in report.limits:
        row = {"figure": words.capitalize(), "good": good_range(least, most)}
        for name, figures in diagnostics.items():
            row[name] = f"{figures[key]:.2f}{'' if least <= figures[key] <= most else ' (poor)'}"
        rows.append(row)
    for key, words in report.effort.items():
        counts = {name: f"{figures[key]:,}" for name, figures in diagnostics.items()}
        rows.append({"figure": words.capitalize(), "good": ""} | counts)
    if report.problems:
        page.finding("concern", f"The estimates may be unreliable: {_SEE_WARNINGS}")
    else:
        page.finding(
            "pass",
            "Every diagnostic at the last date is in its good range, with "
            f"{diagnostics['default']['effective_sample_size']:,.0f} effective particles of "
            f"{info['settings']['particles']:,}. One run cannot show that no other mode exists; a "
            "second seed checks that.",
        )
    page.table(
        "The sampler at the last date, and its effort on the way.",
        pd.DataFrame(rows),
        {"figure": ("Diagnostic", ""), "good": ("Good", "")}
        | {name: (f"{intensity_name(name)} intensity", "s") for name in diagnostics},
    )
    for intensity in diagnostics if dated else ():
        draw = partial(plots.plot_sampler_health, fit, intensity=intensity)
        draws: list[Draw] = [
            partial(draw, name) for name in ("effective_share", "acceptance", "tempering_steps")
        ]
        page.figure(
            f"{intensity_name(intensity)} intensity: the sampler at each date",
            "Dots should lie above the dashed lines. A date on which the particles needed no move "
            "has no acceptance rate. Many tempering steps mark a date whose data surprised the "
            "model.",
            draws,
            "third",
        )


def _first_few(names: list[str]) -> str:
    """The names in words, cut to five if there are more than six."""
    return in_words(names if len(names) <= 6 else [*names[:5], f"{len(names) - 5} more"])


def _title_room(terms: Iterable[str]) -> float:
    """The extra inches that a title needs when long terms wrap."""
    return 0.17 * min(max(map(len, terms)) // 24, 3)


def _last_date_only(fit: Fit) -> bool:
    """Whether a sampler estimated the last date alone, as the particles engine does."""
    return fit._can("sampler") and not fit._can("recursive_estimates")
