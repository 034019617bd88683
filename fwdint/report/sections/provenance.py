"""The sections that say what went in: data, files, settings, versions and the last update."""

from collections.abc import Mapping
from datetime import UTC, datetime
from functools import partial
from typing import Any

import matplotlib
import pandas as pd

from fwdint import store
from fwdint.data import Changes, Panel
from fwdint.errors import InputError
from fwdint.fitting.fit import Fit
from fwdint.report.page import Page
from fwdint.report.plots.estimates import plot_movement
from fwdint.store.layout import StorePath
from fwdint.store.manifest import library_versions
from fwdint.text import intensity_name, periods, printable
from fwdint.validation.backtest.result import Backtest


def describe_panel(panel: Panel) -> str:
    """The panel's size, dates and events in a sentence."""
    return (
        "{rows:,} {frequency} rows of {firms:,} firms, {first_date} to {last_date}, with "
        "{defaults:,} defaults and {other_exits:,} other exits."
    ).format(**panel.summary())


def describe_test(test: Backtest) -> dict[str, object]:
    """A backtest's settings, as facts for the provenance section."""
    facts: dict[str, object] = {"Out of sample from": _words(test.test_from)}
    if test.test_from is not None and (window := test.settings.get("window")):
        facts["Estimation window"] = window
        if window == "expanding":
            usual = "1 for SMC models, a year for the others"
            facts["Periods between estimates"] = test.settings["refit_every"] or usual
        if every := test.settings.get("recalibrate_every"):
            facts["Periods between calibrations"] = every
    return facts | {
        "Horizons, in periods": _words(list(test.horizons)),
        "Paths behind each prediction": _words(test.settings.get("paths")),
        "Seed of the backtest": test._seed,
    }


def data_section(page: Page, panel: Panel) -> None:
    """Add the panel's counts, how its covariates were built, and their summary statistics."""
    page.section("data", "Data")
    counts = panel.summary()
    facts = {
        "Rows": "{rows:,}, {frequency}, from {first_date} to {last_date}",
        "Events known up to": "{as_of}",
        "Firms": "{firms:,}, in {spells:,} spells at risk",
        "Defaults": "{defaults:,}",
        "Other exits": "{other_exits:,}",
        "Firms censored after falling silent": "{censored_firms:,}",
        "Events outside every spell": "{events_outside_spells:,}",
    }
    facts = {name: form.format(**counts) for name, form in facts.items()}
    facts["Grace period of a silent firm"] = periods(counts["grace"], panel.frequency)
    if panel.groups is not None:
        facts["Groups"] = f"{len(pd.unique(panel.groups)):,}"
    page.facts("The panel.", facts)
    _recipe_tables(page, panel)
    if panel.covariates:
        values = pd.DataFrame(panel.values).describe(percentiles=[0.01, 0.5, 0.99]).T
        headings = {"mean": "Mean", "std": "S.d.", "min": "Least", "1%": "1%", "50%": "Median"}
        headings |= {"99%": "99%", "max": "Most"}
        page.table(
            "The covariates over all rows, as the models see them. An extreme far beyond "
            "the 1% or 99% quantile can sway the estimates.",
            values.assign(name=panel.covariates),
            {"name": ("Covariate", "")} | {key: (name, ".4g") for key, name in headings.items()},
        )


def _recipe_tables(page: Page, panel: Panel) -> None:
    """Add what reading the files assumed, learnt, changed and dropped."""
    if notes := panel._raw.notes:
        page.table(
            "What was assumed of the files.",
            pd.DataFrame({"n": list(map(printable, notes))}),
            {"n": ("Note", "")},
        )
    if not (steps := panel._recipe()["steps"]):
        return
    audit = panel.audit()
    numbered = {f"Step {number}": step for number, step in enumerate(steps, 1)}
    page.facts("How the covariates were built from the rows that were read.", numbered)
    headings = {"lower": "Lower bound", "upper": "Upper bound", "median": "Median", "base": "Base"}
    headings |= {"filled": "Values filled", "clipped": "Values clipped"}
    if columns := audit["recipe"]["columns"]:
        keys = [key for key in headings if any(key in learnt for learnt in columns.values())]
        rows = [
            {"name": name} | {key: _figure(learnt.get(key, "")) for key in keys}
            for name, learnt in columns.items()
        ]
        page.table(
            "What the recipe learnt, and how many values it changed. Updates keep these figures.",
            pd.DataFrame(rows),
            {"name": ("Column", "")} | {key: (headings[key], "") for key in keys},
        )
    dropped = {
        f"{what.replace('_', ' ').capitalize()}: {reason}": f"{count:,}"
        for what, account in audit["accounts"].items()
        for reason, count in account["dropped"].items()
    }
    if dropped:
        page.facts("What was dropped, and why.", dropped)


def _figure(value: object) -> str:
    return format(value, {float: ".4g", int: ","}.get(type(value), ""))


def snapshot_record(fit: Fit, path: StorePath) -> dict[str, Any]:
    """The store's record of the snapshot that holds this very fit."""
    held = [name for name in store.history(path)["snapshot"] if name in fit._saved_as]
    if not held:
        raise InputError(
            f"No snapshot of {path} holds this fit. Save the fit there first, or leave out `store`."
        )
    return store.read_meta(path, held[-1])[1]["store"]


def provenance_section(
    page: Page,
    panel: Panel,
    fits: Mapping[str, Fit],
    options: Mapping[str, object],
    record: dict[str, Any] | None = None,
) -> None:
    """Add the input files' hashes, each fit's settings, and how the page was made.

    `options` are facts about the page, and `record` is what `snapshot_record` returned.
    """
    page.section("provenance", "Provenance")
    # A comparison's fits may have read other columns of the same firms from other files.
    sources = panel.sources + [source for fit in fits.values() for source in fit.panel.sources]
    inputs = [
        [printable(source[key]) for key in ("role", "name")] + [source["sha256"]]
        for source in sources
    ]
    page.table(
        "The inputs, oldest first.",
        pd.DataFrame(inputs, columns=["role", "name", "sha256"]).drop_duplicates(),
        {"role": ("Role", ""), "name": ("File", ""), "sha256": ("SHA-256", "")},
    )
    for label, fit in fits.items():
        settings = _settings(fit).items()
        facts = {key.replace("_", " ").capitalize(): _words(value) for key, value in settings}
        facts["Snapshot"] = ", ".join(sorted(fit._saved_as)) or "not saved in a store"
        if record is not None:
            facts["Snapshot"] = "{snapshot}, saved {created}".format(**record)
            facts["Parent snapshot"] = _words(record["parent"])
            facts["Saved with"] = _words(record["versions"])
        page.facts(f"The settings of {label}.", facts)
    made = {
        "Written": datetime.now(UTC).isoformat(timespec="seconds"),
        "Written with": _words(library_versions() | {"matplotlib": matplotlib.__version__}),
    }
    page.facts("This page.", made | dict(options))


def _settings(fit: Fit) -> dict[str, Any]:
    """The settings that the fit's model uses, with words for the ones left unset."""
    info = fit.info()
    settings = {"model": fit.name, "as_of": fit.as_of} | info["settings"]
    settings["horizon"] = periods(info["horizon"], fit.panel.frequency)
    if settings["other_covariates"] is None:
        settings["other_covariates"] = "the same"
    for key, meaning in (("variance", "not fixed"), ("drivers", "all series")):
        if key in settings:
            settings[key] = settings[key] or meaning
    switches = fit.model._entry.switches
    unused = {key: key not in switches for key in ("process", "variance")}
    unused |= dict.fromkeys(("particles", "engine"), not fit._can("sampler"))
    recorded = ("engine_version", "calibrated_until", "seed")
    settings |= {key: info[key] for key in recorded if key in info}
    return {key: value for key, value in settings.items() if key != "name" and not unused.get(key)}


def changes_section(page: Page, fit: Fit) -> None:
    """Add what the last update found in its files, and how far it moved each term."""
    page.section("changes", "Changes since the last snapshot")
    update, moves = fit.info()["last_update"], fit.movement()
    if update is None:
        page.absent("This fit has not been updated, so there is no earlier one to compare it with.")
        return
    text = Changes(**update["changes"]).describe()
    measured = moves.dropna(subset="half_widths")
    largest = measured["half_widths"].max()
    if len(measured):
        top = measured.iloc[measured["half_widths"].argmax()]
        text += (
            f" The largest move was that of {top['term']} in the {top['intensity']} intensity: "
            f"{largest:.2g} half-widths of its earlier 90% interval."
        )
    page.finding("concern" if largest > 1 else "pass" if len(measured) else "note", text)
    page.text(f"The last update, against the fit that it started from. {text}")
    for intensity in measured["intensity"].unique():
        rows = moves[moves["intensity"] == intensity]
        lines = sum(min(len(term) // 40 + 1, 3) for term in rows["term"])
        page.figure(
            f"{intensity_name(intensity)} intensity: how far each term moved",
            "A bar past the dashed line has left the interval reported before the update.",
            [partial(plot_movement, fit, intensity=intensity)],
            "wide",
            taller=0.2 * lines - 2,
        )
    if len(moves):
        page.table(
            "Each term's largest move over the steps, in the coefficient's units and in "
            "half-widths (n/a where the earlier fit had no interval).",
            moves,
            {
                "intensity": ("Intensity", ""),
                "term": ("Term", ""),
                "step": ("At step", "d"),
                "change": ("Change", "+.3g"),
                "half_widths": ("Half-widths", ".3f"),
            },
        )


def _words(value: object) -> str:
    """A setting as text: a list or dict with commas, and "none" if there is nothing."""
    if isinstance(value, dict):
        value = [f"{name} {_words(item)}" for name, item in value.items()]
    if isinstance(value, list):
        value = ", ".join(map(str, value)) or None
    return "none" if value is None else str(value)
