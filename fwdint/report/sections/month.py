"""The section that opens an updated fit's page: what came in, and what it did to the PDs."""

from functools import partial

import numpy as np
import pandas as pd

from fwdint import store
from fwdint.credit import explanation
from fwdint.credit.drift import LARGE, MODERATE
from fwdint.credit.index import summarize_pds
from fwdint.credit.jumps import find_jumps
from fwdint.credit.predictor import check_earlier_fit, positions
from fwdint.credit.ratings import read_scale
from fwdint.data import Changes
from fwdint.errors import StoreError
from fwdint.fitting.fit import Fit
from fwdint.io.files import Source
from fwdint.models import load
from fwdint.report.page import Page
from fwdint.report.plots import month as plots
from fwdint.store.layout import StorePath
from fwdint.text import UNITS, in_words, periods, warn

# The firms that are shown as movers, and the periods of the index that are drawn.
MOVERS, INDEX_PERIODS = 10, 24
_KINDS = (explanation.INPUTS, explanation.MACRO, explanation.FRAILTY, explanation.REESTIMATION)


def parent_fit(fit: Fit, path: StorePath, parent: str | None) -> Fit | None:
    """The snapshot that an updated fit came from, or None if the store no longer has it."""
    if fit._last_update is None or parent not in set(store.history(path)["snapshot"]):
        return None
    try:
        earlier = load(path, parent)
    except StoreError as error:
        warn(
            f"The snapshot before this one cannot be read, so nothing is compared with it. {error}"
        )
        return None
    # A fit that overwrote another has that one for its parent.
    settings = [(one.model._record(), one.panel._records.calendar) for one in (earlier, fit)]
    return earlier if settings[0] == settings[1] else None


def month_section(
    page: Page, fit: Fit, since: Fit | None, scale: Source | None, horizon: int, seed: int
) -> None:
    """Add the section, if the fit was updated or there is an earlier one, `since`, to compare."""
    if scale is not None:
        read_scale(scale, fit.panel)  # so that a bad one stops the report before the long work
    if since is not None:
        check_earlier_fit(fit, since, horizon)
    elif scale is not None:
        warn("The scale is not used: migration needs an earlier snapshot, and there is none.")
    if since is None and fit._last_update is None:
        return
    page.section("month", f"This {UNITS[fit.panel.frequency]}")
    _what_came_in(page, fit, since)
    with page.attempt("The index"):
        _index(page, fit, horizon, seed)
    if since is None:
        page.absent(
            "The fit before the update is not at hand, so there are no movers or migrations. They "
            "need a store that still has that snapshot."
        )
    else:
        with page.attempt("The changes in the PDs"):
            changes = fit.explain(horizon, since=since, by_covariate=True, seed=seed)
            _index_change(page, changes, periods(horizon, fit.panel.frequency))
            _movers(page, changes, fit, since)
        if scale is None:
            page.absent("Give a rating scale, with --scale, to see how the grades migrated.")
        else:
            with page.attempt("The migration of the grades"):
                table = fit.ratings(scale, "migration", horizon=horizon, since=since, seed=seed)
                _migration(page, table, periods(horizon, fit.panel.frequency))
    with page.attempt("The drift of the inputs"):
        _drift(page, fit.drift())


def _what_came_in(page: Page, fit: Fit, since: Fit | None) -> None:
    if fit._last_update is not None:
        page.text(Changes(**fit._last_update["changes"]).describe())
    if since is None:
        return
    before, now = since.panel.summary(), fit.panel.summary()
    facts = {"Events known up to": f"{now['as_of']}, from {before['as_of']}"}
    for key in ("rows", "firms", "defaults", "other_exits"):
        facts[key.replace("_", " ").capitalize()] = f"{now[key]:,} ({now[key] - before[key]:+,})"
    if files := [one["name"] for one in fit.panel.sources if one not in since.panel.sources]:
        facts["New files"] = in_words(files)
    page.facts("What came in since the earlier fit.", facts)
    for message in find_jumps(since.panel, fit.panel, fit._columns):
        page.finding("concern", message)
        page.text(message)


def _index(page: Page, fit: Fit, horizon: int, seed: int) -> None:
    start = fit.panel.label(max(fit.panel.period[-1] - INDEX_PERIODS, 0))
    page.figure(
        f"The index of PDs over {periods(horizon, fit.panel.frequency)}",
        "All firms with a row on each date, scored with today's estimates.",
        [partial(plots.draw_index, fit.index(horizon, start=start, seed=seed), fit.panel)],
        "wide",
    )


def _index_change(page: Page, changes: pd.DataFrame, span: str) -> None:
    """Add the index as each fit gave it. `changes` is a table of `Fit.explain`."""
    firms, dates = changes.drop_duplicates("firm"), changes[["since", "date"]].iloc[0]
    before, now = (summarize_pds(firms[c].dropna().to_numpy(), None) for c in ("pd_before", "pd"))
    table = pd.DataFrame([before, now], columns=["mean", "median", "q95", "firms"])
    entered, left = firms["pd_before"].isna().sum(), firms["pd"].isna().sum()
    text = (
        f"The mean PD over {span} went from {before[0]:.3%} on {dates['since']} to {now[0]:.3%} on "
        f"{dates['date']}. Firms that entered: {entered:,}; that left: {left:,}."
    )
    page.finding("note", text)
    page.table(
        f"The index, each date with the estimates of its own fit. {text}",
        table.assign(date=dates.to_numpy()),
        {
            "date": ("Date", ""),
            "firms": ("Firms", ","),
            "mean": ("Mean", ".3%"),
            "median": ("Median", ".3%"),
            "q95": ("95% quantile", ".3%"),
        },
    )


def _movers(page: Page, changes: pd.DataFrame, fit: Fit, since: Fit) -> None:
    """Add the firms whose PDs moved most, of those that have one on both dates."""
    changes = changes.dropna(subset=["pd", "pd_before"])
    firms = changes.drop_duplicates("firm").set_index("firm")
    moves = firms["pd"] - firms["pd_before"]
    moves = moves[moves[moves != 0].abs().nlargest(MOVERS).index].sort_values(ascending=False)
    if moves.empty:
        page.absent("No firm has a PD on both dates that differs.")
        return
    parts = changes.pivot(index="firm", columns="part", values="contribution").loc[moves.index]
    kinds = parts.T.groupby(lambda part: explanation.kind_of(part, fit.panel)).sum().T
    page.figure(
        "The largest movers",
        "The parts add up to each firm's change. Inputs are the firm's own covariates, and "
        "re-estimation is what the new estimates do to the earlier PD.",
        [partial(plots.draw_movers, kinds.reindex(columns=_KINDS, fill_value=0.0))],
        "wide",
        taller=0.24 * len(moves) - 1.6,
    )
    table = firms.loc[moves.index].reset_index()
    main = (parts.to_numpy() * np.sign(moves.to_numpy())[:, None]).argmax(axis=1)
    table["reason"] = parts.columns[main]
    table["size"] = 100 * parts.to_numpy()[np.arange(len(main)), main]
    pairs = list(zip(table["firm"], table["reason"], strict=True))
    for column, source in (("before", since), ("after", fit)):
        table[column] = [_last_value(source, *pair) for pair in pairs]
    page.table(
        "The same firms, each with the largest part in the direction of its move.",
        table,
        {
            "firm": ("Firm", ""),
            "pd_before": ("PD before", ".3%"),
            "pd": ("PD now", ".3%"),
            "reason": ("Main reason", ""),
            "size": ("Its part, in points", "+.3f"),
            "before": ("Its value before", ".4g"),
            "after": ("Its value now", ".4g"),
        },
    )


def _last_value(fit: Fit, firm: str, covariate: str) -> float:
    """A firm's covariate on the fit's last date, or NaN if the panel has no such covariate."""
    if covariate not in fit.panel.covariates:
        return np.nan
    rows = fit._cross_section()
    values = fit.panel.values[rows.rows, fit.panel.covariates.index(covariate)]
    return float(values[positions(np.array([firm], dtype=object), rows.firms)[0]])


def _migration(page: Page, migration: pd.DataFrame, span: str) -> None:
    grades = migration["grade"].nunique()
    counts = migration["firms"].to_numpy().reshape(grades, -1)[:, :grades]
    text = (
        f"Of {migration['firms'].sum():,} firms, {np.triu(counts, 1).sum():,} moved to a riskier "
        f"grade and {np.tril(counts, -1).sum():,} to a safer one."
    )
    page.finding("note", text)
    page.figure(
        "Grade migration",
        f"The scale cuts the PDs over {span}, each date with the estimates of its own fit. {text}",
        [partial(plots.draw_migration, migration)],
        "wide",
        taller=0.28 * grades - 1.8,
    )


def _drift(page: Page, drift: pd.DataFrame) -> None:
    if drift.empty:
        page.absent("The model has no covariates, so none can drift.")
        return
    moved = drift.loc[drift["status"].isin(["large", "series out of range"]), "variable"].tolist()
    if moved:
        page.finding("concern", f"Far from the calibration sample: {in_words(moved)}.")
    elif shifted := drift.loc[drift["status"] == "moderate", "variable"].tolist():
        page.finding("note", f"Moderately far from the calibration sample: {in_words(shifted)}.")
    else:
        page.finding("pass", "No input is far from the calibration sample.")
    if len(measured := drift.dropna(subset="psi")):
        page.figure(
            "Drift of the firms' covariates",
            f"By custom, a shift is moderate above {MODERATE} and large above {LARGE}.",
            [partial(plots.draw_drift, measured)],
            "wide",
            taller=0.22 * len(measured) - 2.2,
        )
    page.table(
        "The inputs of {date} against the calibration sample, which ends on {sample_until}. A "
        "series has one value a date, and so no stability index.".format_map(
            drift.iloc[0].to_dict()
        ),
        drift,
        {
            "variable": ("Variable", ""),
            "psi": ("Stability index", ".3f"),
            "median": ("Median", ".4g"),
            "calibration_median": ("In the sample", ".4g"),
            "clipped_share": ("Clipped", ".1%"),
            "filled_share": ("Filled", ".1%"),
            "status": ("Status", ""),
        },
    )
