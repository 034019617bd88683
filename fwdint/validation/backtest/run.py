"""`backtest` and `compare`: fit several models to one panel, and score their predictions."""

import threading
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fwdint.data import Panel, read_panel
from fwdint.errors import FwdintWarning, InputError
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.cluster import Cluster, Scheduler, using_cluster
from fwdint.fitting.fit import Fit
from fwdint.fitting.progress import progress_bar
from fwdint.io.files import Source
from fwdint.store import check_writable
from fwdint.store.layout import StorePath, is_store, locate
from fwdint.text import about, quoted
from fwdint.validation.backtest.challengers import read_challengers, shared_horizons
from fwdint.validation.backtest.models import (
    ComparedModel,
    Models,
    check_model,
    cost_rank,
    label_models,
    locate_test,
    resolve_models,
)
from fwdint.validation.backtest.predictions import Predictions, in_sample, out_of_sample
from fwdint.validation.backtest.result import Backtest
from fwdint.validation.backtest.vintages import (
    WINDOWS,
    check_calibration,
    check_testable,
    fit_for_test,
)


def backtest(
    panel: Panel | Source,
    models: Models,
    *,
    test_from: object = None,
    horizons: int | Iterable[int] | None = None,
    horizon: int | None = None,
    window: str = "expanding",
    refit_every: int | None = None,
    recalibrate_every: int | None = None,
    challenger: Mapping[str, Source] | None = None,
    save: StorePath | None = None,
    condition_on: Sequence[str] = (),
    particles: int | None = None,
    paths: int = 256,
    seed: int = 0,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> Backtest:
    """Fit the models, predict every row, and compare the predictions with what happened.

    Parameters
    ----------
    panel
        A `Panel`, or a file or frame for `read_panel`.
    models
        Names, models of either family, or fits of this panel: one, a list, or a dict by label.
        A name may carry switches, as in "pc-f+shock+shapes".
    test_from
        From this date on, also predict each row with only what was known on its date. The
        panel's bounds, medians and levels, and any shapes, are then learnt before this date.
    horizons
        In periods. By default 1, 3, 6, 12, 24, 36 and 60 months, as far as all the models reach,
        and of those the ones that every challenger has.
    horizon
        H of the models given by name. By default the longest of `horizons`, or three years.
    window
        Out of sample, estimate on an "expanding" window, or keep the estimates "fixed" as they were
        at `test_from`.
    refit_every
        The periods between refits on an expanding window, by default a year's. The SMC models need
        none, since they have an estimate for every date.
    recalibrate_every
        Out of sample, learn the shapes, bounds and scales anew after so many periods, from what was
        known then. Each time costs a whole fit. By default they stay as they were at `test_from`.
    challenger
        PDs from outside, by name: files or frames of `firm`, `date`, `horizon` and `pd`. They are
        scored on the same rows as the models. Rows that one lacks are named in a warning, and left
        out for all.
    save
        A folder in which to keep each fit, as a store that has the model's label for its name.
    condition_on, particles
        For models given by name: the series of one that needs some, such as "pc-m", and the
        number of particles of those estimated by SMC.
    paths, seed
        The simulated paths behind each prediction, and the seed of every random number.
    scheduler
        A Dask scheduler's address, or a `Client`. Each model then runs on one of its workers.
    progress
        Show progress bars on standard error.

    Returns
    -------
    Backtest
        The fits and their predictions, with a method for each table.

    Raises
    ------
    InputError
        If an argument is invalid, or a model cannot be fitted to the panel or tested from that
        date. What can be checked without a fit is checked before the first one.
    EstimationError
        If a fit fails, or predicts a value that is not a probability.
    StoreError
        If a fit cannot be saved.

    Examples
    --------
    >>> import fwdint
    >>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
    >>> test = fwdint.backtest(panel, "dsw-free", test_from="2002-01", horizons=3)
    >>> test.accuracy()[["model", "sample", "horizon", "accuracy_ratio"]].round(1)
          model sample  horizon  accuracy_ratio
    0  dsw-free     in        3             0.5
    1  dsw-free    out        3             0.6
    """
    labelled = label_models(models)
    paths, seed = whole_number("number of paths", paths, 2), whole_number("seed", seed, 0)
    _check_window(window, refit_every, recalibrate_every, test_from)
    stores = _stores(save, labelled)
    panel = panel if isinstance(panel, Panel) else read_panel(panel)
    chosen, steps = resolve_models(labelled, panel, horizons, horizon, condition_on, particles)
    start = None if test_from is None else locate_test(panel, test_from)
    if start is not None:
        panel = panel._calibrated_by(start)
    first_known = panel if start is None else panel.until(test_from)
    for label, model in chosen.items():
        with about(label):
            check_model(model, panel, first_known)
            if start is None:
                continue
            if isinstance(model, Fit):
                check_calibration(model, start)
            else:
                check_testable(model, panel, start)

    challengers = read_challengers(challenger, panel, chosen)
    if horizons is None:
        steps = shared_horizons(challengers, steps)
    warned: list[str] = []
    outside = {
        label: one.samples(panel, start, steps, warned) for label, one in challengers.items()
    }

    design = BacktestDesign(
        panel, tuple(steps), start, window, refit_every, paths, seed, recalibrate_every
    )
    # Here the cheap models go first, to fail early. On a cluster the costly ones do, to end early.
    order = sorted(chosen, key=lambda label: cost_rank(chosen[label]))
    results: dict[str, ModelResult] = {}
    with using_cluster(scheduler) as cluster:
        if cluster is not None:
            results = design.run_on(cluster, {label: chosen[label] for label in order[::-1]})
        for label in order:
            if cluster is None:
                results[label] = design.run(label, chosen[label], progress)
            if stores:
                results[label].fit.save(stores[label])
    fits = {label: results[label].fit for label in chosen}
    predicted = {label: results[label].samples for label in chosen} | outside
    samples = {
        sample: {label: found[sample] for label, found in predicted.items() if sample in found}
        for sample in ("in", "out")[: 1 + (start is not None)]
    }
    warned += [message for label in chosen for message in results[label].warnings]
    settings = {"seed": seed, "paths": paths, "window": window, "refit_every": refit_every}
    if recalibrate_every is not None:
        settings["recalibrate_every"] = recalibrate_every
    date = None if start is None else panel.label(start)
    return Backtest(panel, fits, samples, date, settings, warned)


def compare(panel: Panel | Source, models: Models, **options: Any) -> pd.DataFrame:
    """The models side by side: `model`, `sample`, `horizon`, `accuracy_ratio`, and more.

    This is `backtest(panel, models, **options).accuracy()`. Use `backtest` for the other tables,
    and to learn whether the differences are more than chance.

    Parameters
    ----------
    panel, models, **options
        As in `backtest`.

    Returns
    -------
    DataFrame
        A row for each model, sample and horizon; see `Backtest.accuracy`.

    Raises
    ------
    FwdintError
        As `backtest` does.

    Examples
    --------
    >>> import fwdint
    >>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
    >>> fwdint.compare(panel, ["spot", "dsw-free"], horizons=1)["model"].tolist()
    ['spot', 'dsw-free']
    """
    return backtest(panel, models, **options).accuracy()


def _stores(folder: StorePath | None, labels: Iterable[str]) -> dict[str, Path]:
    """The store in `folder` of each label, if all can be made there."""
    if folder is None:
        return {}
    stores: dict[str, Path] = {}
    for label in labels:
        # Some file systems ignore case.
        clash = label.casefold() in map(str.casefold, stores)
        if clash or label.strip(". ") != label or set(label) & set('/\\:*?"<>|\0'):
            raise InputError(f"{label!r} cannot name a store. Give that model another label.")
        stores[label] = locate(folder) / label
        if is_store(stores[label]):
            raise InputError(
                f"{stores[label]} already holds a fit. Save to another folder, or move that store."
            )
        check_writable(stores[label])
    return stores


def _check_window(
    window: object, refit_every: object, recalibrate_every: object, test_from: object
) -> None:
    if window not in WINDOWS:
        raise InputError(f"The window is one of {quoted(WINDOWS)}, not {window!r}.")
    counts = {"refits": refit_every, "recalibrations": recalibrate_every}
    counts = {name: count for name, count in counts.items() if count is not None}
    for name, count in counts.items():
        whole_number(f"number of periods between {name}", count, 1)
        if window == "fixed":
            raise InputError("A fixed window is never refitted. Leave one of the two options out.")
    if test_from is None and (window == "fixed" or counts):
        raise InputError(
            "The window and the refits belong to an out-of-sample test. Give its first date with "
            "--test-from (test_from in Python)."
        )


# Warnings are caught for a whole process, so a worker's threads take their models in turn.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class ModelResult:
    """One model's fit, its predictions by sample ("in" or "out"), and the warnings it gave."""

    fit: Fit
    samples: dict[str, Predictions]
    warnings: list[str]


@dataclass(frozen=True)
class BacktestDesign:
    """The panel and settings that all models share. `start` is the period of `test_from`."""

    panel: Panel
    horizons: tuple[int, ...]
    start: int | None
    window: str
    refit_every: int | None
    paths: int
    seed: int
    recalibrate_every: int | None

    def run(self, label: str, model: ComparedModel, progress: bool = False) -> ModelResult:
        """Fit one model, unless it is a fit already, and predict each sample."""
        samples: dict[str, Predictions] = {}
        warned: list[str] = []
        with about(label, warned):
            fit = model
            if not isinstance(fit, Fit):
                fit = fit_for_test(fit, self.panel, self.start, seed=self.seed, progress=progress)
            with progress_bar(progress) as report:
                shared: dict[str, Any] = {"paths": self.paths, "seed": self.seed, "report": report}
                if self.start is not None:
                    window: dict[str, Any] = {
                        "window": self.window,
                        "refit_every": self.refit_every,
                        "recalibrate_every": self.recalibrate_every,
                    }
                    samples["out"] = out_of_sample(
                        fit, self.horizons, self.start, **window, **shared
                    )
                samples["in"] = in_sample(fit, self.horizons, **shared)
        return ModelResult(fit, samples, warned)

    def run_on(self, cluster: Cluster, models: dict[str, ComparedModel]) -> dict[str, ModelResult]:
        """`run` each model on a worker of the cluster, and repeat its warnings here."""
        results = cluster.map(_run_quietly, self, list(models.items()))
        for message in (message for result in results for message in result.warnings):
            warnings.warn(message, FwdintWarning, stacklevel=3)
        return dict(zip(models, results, strict=True))


def _run_quietly(design: BacktestDesign, labelled_model: tuple[str, ComparedModel]) -> ModelResult:
    """`run` on a worker, whose warnings come back in the result and are not shown there."""
    with _one_at_a_time, warnings.catch_warnings():
        warnings.simplefilter("ignore", FwdintWarning)
        return design.run(*labelled_model)
