"""`write_report`: the sections of a fit's page or a comparison's, in order, written to a file."""

import copy
import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from fwdint.errors import FwdintWarning, InputError
from fwdint.fitting.arguments import check_level, whole_number
from fwdint.fitting.fit import Fit
from fwdint.io.files import Source
from fwdint.report.page import Page
from fwdint.report.plots.backtest import main_horizon, nearest_year
from fwdint.report.sections import backtest as backtest_sections
from fwdint.report.sections import estimates as estimate_sections
from fwdint.report.sections import joint, month, provenance
from fwdint.report.sections.shapes import shapes_section
from fwdint.store import disk
from fwdint.store.layout import StorePath, local_path
from fwdint.text import about, in_words, percent, periods
from fwdint.validation.backtest.models import resolve_models
from fwdint.validation.backtest.result import Backtest
from fwdint.validation.backtest.run import backtest

# The simulated paths behind each of a fit's in-sample predictions, as is `backtest`'s default.
_PATHS = 256
# The order of the findings in the summary.
_ORDER = ("concern", "note", "pass")


def write_report(
    subject: Fit | Backtest,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    horizon: int | None = None,
    level: float = 0.9,
    clock: str | None = None,
    seed: int | None = None,
    store: StorePath | None = None,
    since: Fit | None = None,
    scale: Source | None = None,
    progress: bool = False,
) -> Path:
    """Write one self-contained HTML page on a fit or a comparison, and return its path.

    Warnings raised on the way are listed in the page, and raised again once it is written.

    Parameters
    ----------
    subject
        A fit, which is tested in sample, or what `backtest` returned.
    path
        A file whose name ends in .html. An earlier one is replaced only by a whole page.
    title
        The page's heading. By default it gives the kind of report and the as-of date.
    horizon
        That of the headline figures and the portfolio, in periods. By default a year, or the
        nearest that the subject has.
    level, seed
        The intervals' coverage, and the seed of the simulations made for the page: by default a
        backtest's own, and 0 for a fit.
    clock
        That of self-normalized intervals: "events", the default, or "periods".
    store
        Where the fit is saved, to record when and with which versions.
    since
        The earlier fit with which the page's first section compares the PDs. By default it is the
        snapshot in `store` that the fit was updated from.
    scale
        A rating scale for PDs at `horizon`, as in `Fit.ratings`. It adds the grades' migration.
    progress
        Show a progress bar on standard error while a fit predicts its panel.

    Returns
    -------
    Path
        The file that was written.

    Raises
    ------
    InputError
        If an argument is invalid, `store` does not hold the fit, or the file cannot be written.

    Examples
    --------
    >>> import fwdint, tempfile
    >>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
    >>> fit = fwdint.ForwardModel("dsw-free", horizon=1, covariates=["x1"]).fit(panel)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fwdint.write_report(fit, f"{folder}/report.html", title="Simulated firms").name
    'report.html'
    """
    if not isinstance(subject, Fit | Backtest):
        raise InputError(
            f"A report needs a fit or a Backtest, not a {type(subject).__name__}. Pass what "
            "`fit`, `load` or `backtest` returned."
        )
    target, level = check_target(path), check_level(level)
    usual = subject._seed if isinstance(subject, Backtest) else 0
    seed = whole_number("seed", usual if seed is None else seed, 0)
    build: Callable[[], Page]
    for_one_fit = {"store": store, "since": since, "scale": scale}
    if isinstance(subject, Fit):
        record = None if store is None else provenance.snapshot_record(subject, store)
        if since is None and store is not None and record is not None:
            since = month.parent_fit(subject, store, record["parent"])
        fit = subject._on_clock(clock)
        build = partial(_fit_page, fit, horizon, level, seed, record, since, scale, progress)
    elif given := [name for name, value in for_one_fit.items() if value is not None]:
        raise InputError(f"`{given[0]}` is for the report of one fit. Leave it out here.")
    else:
        test = copy.copy(subject)
        test.fits = {
            label: fit._on_clock(clock) if fit._can("recursive_estimates") else fit
            for label, fit in subject.fits.items()
        }
        build = partial(_comparison_page, test, main_horizon(subject, horizon), level, seed)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FwdintWarning)
        page = build()
    raised = {str(warning.message): warning.category for warning in caught}
    page.title = page.title if title is None else str(title)
    page.findings.sort(key=lambda finding: _ORDER.index(finding.status))
    # A library's notice about its own future says nothing of the model.
    notices = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)
    page.warnings = [text for text, kind in raised.items() if not issubclass(kind, notices)]
    with disk.replacing(target) as draft:
        draft.write_bytes(page.html().encode("utf-8"))
    for text, kind in raised.items():
        warnings.warn(text, kind, stacklevel=2)
    return target


def check_target(path: object) -> Path:
    """The report's path, which must end in .html or .htm so that no data file is overwritten.

    Call it before the work is done.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The report's path must name a file, not be a {type(path).__name__}.")
    target = local_path(path)
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"A report is an HTML page, so end the name {target} in .html. For a PDF, print the "
            "page from a browser."
        )
    return target


def _fit_page(
    fit: Fit,
    horizon: int | None,
    level: float,
    seed: int,
    record: dict[str, Any] | None,
    since: Fit | None,
    scale: Source | None,
    progress: bool,
) -> Page:
    """The page on one fit. `record` describes its snapshot in a store, if one was named."""
    horizons = resolve_models({fit.name: fit}, fit.panel, None, None, (), None)[1]
    if horizon is not None:
        horizons = (*horizons, *fit._horizons([horizon]))
    page = Page(
        f"Model report: {fit.name} as of {fit.as_of}",
        [f"{fit.name}: {fit.model._entry.description}.", provenance.describe_panel(fit.panel)],
    )
    fits = {fit.name: fit}
    with about(fit.name):
        summary = fit.summary(level)
        _warn_again(summary.warnings)

    horizon = horizon or nearest_year(horizons, fit.panel)
    month.month_section(page, fit, since, scale, horizon, seed)
    provenance.data_section(page, fit.panel)
    options = _options(fit, horizon, level, seed) | {"Paths behind each prediction": _PATHS}
    provenance.provenance_section(page, fit.panel, fits, options, record)
    with about(fit.name):
        estimate_sections.coefficients_section(page, fit, summary, level)
        shapes_section(page, fits)
        estimate_sections.recursive_section(page, fit)
        estimate_sections.frailty_section(page, fit, level)
    if fit.panel.as_of:
        test = backtest(
            fit.panel, [fit], horizons=horizons, paths=_PATHS, seed=seed, progress=progress
        )
        _prediction_sections(page, test, horizon, level)
    else:
        page.section("power", "Ranking power, rates and calibration")
        page.absent("The panel has no period whose events are known, so nothing can be judged.")
    joint.portfolio_section(page, fits, horizon, seed)
    joint.dispersion_section(page, fits, seed)
    estimate_sections.health_section(page, fit)
    provenance.changes_section(page, fit)
    return page


def _comparison_page(test: Backtest, horizon: int, level: float, seed: int) -> Page:
    """The page on a backtest, of one model or several."""
    tested = "in sample only" if test.test_from is None else f"out of sample from {test.test_from}"
    several = len(test._labels) > 1
    page = Page(
        f"Model {'comparison' if several else 'validation'} as of "
        f"{test.panel.label(test.panel.as_of)}",
        [f"{in_words(test._labels)}, tested {tested}.", provenance.describe_panel(test.panel)],
    )
    _warn_again(test.warnings)
    if several:
        backtest_sections.verdicts_section(page, test, level)
    _prediction_sections(page, test, horizon, level)
    if len(test.fits) > 1:
        backtest_sections.likelihood_section(page, test)
    joint.portfolio_section(page, test.fits, horizon, seed)
    joint.dispersion_section(page, test.fits, seed)
    summaries = {}
    for label, fit in test.fits.items():
        with about(label):
            summaries[label] = fit.summary(level)
            _warn_again(summaries[label].warnings)
    estimate_sections.models_section(page, test.fits, summaries, level)
    shapes_section(page, test.fits)
    provenance.data_section(page, test.panel)
    options = _options(test, horizon, level, seed) | provenance.describe_test(test)
    provenance.provenance_section(page, test.panel, test.fits, options)
    return page


def _prediction_sections(page: Page, test: Backtest, horizon: int, level: float) -> None:
    backtest_sections.power_section(page, test, horizon, level)
    backtest_sections.rates_section(page, test, horizon)
    backtest_sections.calibration_section(page, test, horizon)


def _options(subject: Fit | Backtest, horizon: int, level: float, seed: int) -> dict[str, object]:
    """The page's settings, as facts for the provenance section."""
    return {
        "Headline horizon": periods(horizon, subject.panel.frequency),
        "Level of the intervals": percent(level),
        "Seed of the page's simulations": seed,
    }


def _warn_again(messages: list[str]) -> None:
    """Raise earlier warnings again, so that `write_report` lists them in the page."""
    for message in messages:
        warnings.warn(message, FwdintWarning, stacklevel=1)
