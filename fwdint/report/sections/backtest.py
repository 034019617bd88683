"""The sections that compare predictions with what happened, for one model or several."""

from functools import partial

import pandas as pd

from fwdint.report.page import SIGNIFICANCE, Draw, Page, number
from fwdint.report.plots import backtest as plots
from fwdint.report.plots import canvas
from fwdint.report.plots.backtest import MEASURES, SAMPLES, samples_of
from fwdint.text import in_words, percent, periods
from fwdint.validation.backtest.comparisons import UNDECIDED
from fwdint.validation.backtest.result import Backtest

IN_SAMPLE = (
    "In sample, the coefficients have seen the defaults that they are judged on, so the results "
    "flatter the model."
)


def verdicts_section(page: Page, test: Backtest, level: float) -> None:
    """Add which model of each pair did better, and put the verdicts at the top of the page."""
    page.section("differences", "Differences between models")
    page.verdicts = test.verdicts(level)
    sample, table = samples_of(test)[0], test.differences(level)
    table = table[table["sample"] == sample]
    page.text(
        f"One model did better than another if the {percent(level)} interval of their difference "
        "excludes zero. The intervals allow for overlapping windows, repeated firms and common "
        "shocks, but not for the number of comparisons, so a lone win may be chance. The accuracy "
        "ratio judges the ranking of firms; the log score also judges the level of the PDs."
    )
    pairs = list(table[["model", "versus"]].drop_duplicates().itertuples(index=False))
    for measure in ("accuracy_ratio", "log_score"):
        rows = table[table["measure"] == measure]
        better = rows["better"].mask(rows["lower"].isna(), "no interval")
        better = better.mask(rows["better"] == UNDECIDED, "(" + better + ")")
        wide = rows.assign(better=better).pivot(
            index=["model", "versus"], columns="horizon", values="better"
        )
        wide = wide.loc[pairs].rename(columns=str).reset_index()
        page.table(
            f"Which of each pair did better by {MEASURES[measure]}, {SAMPLES[sample]}.",
            wide.assign(pair=wide["model"] + " against " + wide["versus"]),
            {"pair": ("Pair", "")}
            | {str(ahead): (periods(ahead, test.panel.frequency), "") for ahead in test.horizons},
        )
    page.figure(
        f"Differences in the accuracy ratio, {SAMPLES[sample]}",
        f"Above zero, the first model ranks firms better. Bars are {percent(level)} intervals: one "
        "that crosses zero decides nothing. A dot with no bar had too few defaults or dates.",
        [partial(plots.plot_differences, test, *pair, level=level) for pair in pairs],
        "third",
        taller=_title_room(test),
    )


def power_section(page: Page, test: Backtest, horizon: int, level: float) -> None:
    """Add the power curves and the tables of accuracy. `horizon` is that of the headline."""
    page.section("power", "Ranking power")
    samples, several = samples_of(test), len(test._labels) > 1
    page.text(
        IN_SAMPLE
        + (
            " This page has no out-of-sample test; the commands validate and compare run one."
            if test.test_from is None
            else f" Out of sample, from {test.test_from}, each prediction uses only what was known "
            "on its date. The two samples cover different dates."
        )
    )
    deciles = test.deciles()
    riskiest = deciles[deciles["decile"] == 1][["model", "sample", "horizon", "cumulative_share"]]
    table = test.accuracy(level=level).merge(riskiest)
    draws: list[Draw] = []
    for sample in samples:
        draws += [
            partial(plots.plot_power_curves, test, horizon if several else None, sample=sample),
            partial(plots.plot_accuracy, test, sample=sample, level=level),
        ]
    page.figure(
        "Power curves and accuracy ratios",
        "A power curve takes firms from the highest PD down, and shows the share of defaults "
        "caught so far; the grey diagonal is a random ranking. The accuracy ratio is its area "
        f"above the diagonal over that of a perfect ranking, here with {percent(level)} intervals.",
        draws,
        taller=canvas.legend_room(test._labels),
    )
    bounds = zip(table["lower"], table["upper"], strict=True)
    table["interval"] = [
        "n/a" if pd.isna(low) else f"{number(low, '.3f')} to {number(high, '.3f')}"
        for low, high in bounds
    ]
    _accuracy_finding(page, test, table, horizon, level)
    for sample in samples:
        rows = table[table["sample"] == sample].sort_values("horizon", kind="stable")
        page.table(
            f"Accuracy, {SAMPLES[sample]}. Defaults are counted once for each row whose window "
            "holds them. The top decile is their share in the riskiest tenth of rows. For the two "
            "scores, less is better.",
            rows,
            _key_columns(test)
            | {
                "accuracy_ratio": ("Accuracy ratio", ".3f"),
                "interval": (f"{percent(level)} interval", "s"),
                "cumulative_share": ("Top decile", ".1%"),
                "brier_score": ("Brier score", ".5f"),
                "log_score": ("Log score", ".5f"),
                "observations": ("Rows", ",d"),
                "defaults": ("Defaults", ",d"),
            }
            | ({"note": ("Note", "")} if rows["note"].any() else {}),
        )
    if test.panel.groups is not None:
        _group_table(page, test, horizon, samples[0])


def _group_table(page: Page, test: Backtest, horizon: int, sample: str, most: int = 30) -> None:
    """Add the accuracy ratios of the `most` groups with the most defaults."""
    table = _rows(test.accuracy("group"), sample, horizon)
    counts = table.drop_duplicates("group")[["group", "observations", "defaults"]]
    shown = counts.sort_values("defaults", ascending=False, kind="stable").head(most)
    columns = {}
    for index, (label, rows) in enumerate(table.groupby("model", sort=False)):
        shown[f"ratio {index}"] = shown["group"].map(rows.set_index("group")["accuracy_ratio"])
        columns[f"ratio {index}"] = (str(label), ".3f")
    cut = f", for the {most} of {len(counts):,} with most defaults" if len(counts) > most else ""
    page.table(
        f"Accuracy ratios by group, {_where(test, sample, horizon)}{cut}. A group with no default "
        "has none, and one with few has a noisy one.",
        shown,
        {"group": ("Group", ""), "observations": ("Rows", ",d"), "defaults": ("Defaults", ",d")}
        | columns,
    )


def _accuracy_finding(
    page: Page, test: Backtest, table: pd.DataFrame, horizon: int, level: float
) -> None:
    """Add the headline accuracy ratio: a concern, if a model may rank no better than chance."""
    sample = samples_of(test)[0]
    rows, where = _rows(table, sample, horizon), _where(test, sample, horizon)
    first = rows.iloc[0]
    if rows["accuracy_ratio"].isna().all():
        page.finding("concern", f"At {where}, there is no accuracy ratio: {first['note']}.")
        return
    if len(rows) > 1:
        ratios = in_words([f"{a:.3f} for {b}" for a, b in rows[["accuracy_ratio", "model"]].values])
        text = f"At {where}, the accuracy ratio is {ratios}."
    else:
        interval = f"{percent(level)} interval {first['interval']}"
        text = (
            f"At {where}, the accuracy ratio is {first['accuracy_ratio']:.3f} "
            f"({first['note'] if pd.isna(first['lower']) else interval}), and the riskiest tenth "
            f"of firms holds {first['cumulative_share']:.0%} of the defaults."
        )
    weak = rows.loc[rows["lower"].fillna(rows["accuracy_ratio"]) <= 0, "model"].tolist()
    if weak:
        names = "any of them" if len(weak) == len(rows) > 1 else in_words(weak)
        text += f" These dates cannot show that {names} ranked better than chance."
    if sample == "in":
        text += " This page has no out-of-sample test."
    page.finding("concern" if weak else "note", text)


def rates_section(page: Page, test: Backtest, horizon: int) -> None:
    """Add the predicted and realized default rates over time."""
    page.section("rates", "Predicted and realized rates")
    samples, horizons = samples_of(test), sorted({test.horizons[0], horizon})
    page.figure(
        "Default rates over time",
        "At each date, the mean PD of the firms alive then, and the share of them that defaulted "
        "within the horizon. A realized line that stays above a predicted one means PDs that were "
        "too low. It ends early, where the window runs past the data.",
        [
            partial(plots.plot_rates, test, ahead, sample=sample)
            for sample in samples
            for ahead in horizons
        ],
        taller=canvas.legend_room(test._labels),
    )
    table = _rows(test.rates(), samples[0], horizon).dropna(subset="realized")
    if table.empty:
        page.absent(f"No window of {periods(horizon, test.panel.frequency)} has finished.")
        return
    sums = table[["predicted", "realized"]].mul(table["firms"], axis=0).assign(firms=table["firms"])
    sums = sums.groupby(table["model"], sort=False).sum()
    means = [f"{total.predicted / total.firms:.2%}" for _, total in sums.iterrows()]
    if len(means) > 1:
        means = [f"{mean} for {label}" for mean, label in zip(means, sums.index, strict=True)]
    realized = sums["realized"].iloc[0] / sums["firms"].iloc[0]
    text = (
        f"At {_where(test, samples[0], horizon)}, {realized:.2%} of the rows with a finished "
        f"window ended in default, against a mean PD of {in_words(means)}."
    )
    page.text(text)
    page.finding("note", text)


def calibration_section(page: Page, test: Backtest, horizon: int) -> None:
    """Add the predicted and realized rates by bucket of PD, with the Jeffreys test."""
    page.section("calibration", "Calibration")
    sample = samples_of(test)[0]
    table, where = _rows(test.calibration(), sample, horizon), _where(test, sample, horizon)
    if table.empty:
        page.absent(f"At {where}, no window has finished, so there is no rate to set a PD against.")
        return
    page.figure(
        "Realized against predicted rates, by bucket of PD",
        "Points on the grey diagonal are calibrated; above it, the PDs were too low. Both scales "
        "are logarithmic, and a bucket with no default, often a small one, sits at zero. "
        "Only dates a whole horizon apart are used, so that no default counts twice.",
        [
            partial(plots.plot_calibration, test, ahead, sample=sample)
            for ahead in sorted({test.horizons[0], horizon})
        ],
        taller=canvas.legend_room(test._labels),
    )
    # Two-sided, and shared among each model's buckets.
    cut = SIGNIFICANCE / 2 / table.groupby("model")["p_value"].transform("size")
    reading = pd.Series("", table.index).mask(table["p_value"] < cut, "too low")
    table = table.assign(reading=reading.mask(table["p_value"] > 1 - cut, "too high"))
    table["range"] = [
        f"{100 * low:g}% to {100 * high:g}%" for low, high in table[["lower", "upper"]].values
    ]
    page.table(
        f"The Jeffreys test at {where}. A p-value near 0 says that the bucket's PDs are too low, "
        f"and near 1 too high; the reading is at {percent(SIGNIFICANCE)} over a model's buckets "
        "together. The test takes defaults as independent, so common shocks make it reject too "
        "often.",
        table,
        ({"model": ("Model", "")} if len(test._labels) > 1 else {})
        | {
            "range": ("PD bucket", ""),
            "observations": ("Rows", ",d"),
            "defaults": ("Defaults", ",d"),
            "predicted": ("Mean PD", ".3%"),
            "realized": ("Realized", ".3%"),
            "p_value": ("p-value", "p"),
            "reading": ("PDs are", ""),
        },
    )
    faults: dict[str, list[str]] = {}
    for label, rows in table.groupby("model", sort=False):
        counts = rows.loc[rows["reading"] != "", "reading"].value_counts().sort_index()
        if len(counts):
            ways = in_words([f"{reading} in {count}" for reading, count in counts.items()])
            faults.setdefault(f"{ways} of {len(rows)} buckets", []).append(str(label))
    if faults:
        caveat = "The test assumes independent defaults, so it is strict."
        clauses = (f"the PDs of {in_words(labels)} are {how}" for how, labels in faults.items())
        page.finding("concern", f"At {where}, {'; '.join(clauses)}. {caveat}")
    else:
        page.finding("pass", f"At {where}, the Jeffreys test rejects no bucket of PD.")


def likelihood_section(page: Page, test: Backtest) -> None:
    """Add the models' log likelihoods, and their differences by date."""
    page.section("likelihoods", "Likelihoods")
    page.table(
        "Log likelihoods of the defaults, in sample. Compare only models of the same kind: a "
        "forward model's pseudo-likelihood counts each default up to H times, so it supports no "
        "likelihood-ratio test. A larger model has an advantage here.",
        test.likelihoods(),
        {
            "model": ("Model", ""),
            "comparable": ("Kind", ""),
            "log_likelihood": ("Log likelihood", ",.1f"),
            "difference": ("Against the best of its kind", ",.1f"),
        },
    )
    pairs = test.likelihood_differences()[["model", "versus"]].drop_duplicates().to_numpy()
    if not len(pairs):
        page.absent("Differences by date need two forward models with the same horizon.")
        return
    page.figure(
        "Where the likelihoods differ, in sample",
        "Above zero, the first model explains better what became of that date's firms. A gain "
        "confined to a few dates rests on one episode.",
        [partial(plots.plot_likelihood_differences, test, *pair) for pair in pairs],
        taller=_title_room(test) - 0.4,
    )


def _title_room(test: Backtest) -> float:
    """The extra inches that a title needs when long labels wrap."""
    return 0.35 * min(max(map(len, test._labels)) // 20, 3)


def _rows(table: pd.DataFrame, sample: str, horizon: int) -> pd.DataFrame:
    return table[(table["sample"] == sample) & (table["horizon"] == horizon)]


def _where(test: Backtest, sample: str, horizon: int) -> str:
    """Such as "12 months, in sample"."""
    return f"{periods(horizon, test.panel.frequency)}, {SAMPLES[sample]}"


def _key_columns(test: Backtest) -> dict[str, tuple[str, str]]:
    """A table's first columns: the horizon, and the model if there are several."""
    horizon = {"horizon": (f"{canvas.unit(test.panel).capitalize()} ahead", "d")}
    return horizon | ({"model": ("Model", "")} if len(test._labels) > 1 else {})
