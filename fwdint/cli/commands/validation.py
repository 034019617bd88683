"""The commands that judge predictions against what happened: `compare` and `validate`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import fwdint
from fwdint.cli import options
from fwdint.cli.options import Format, names, numbers, writable_file
from fwdint.cli.output import notice, report_panel, write_table
from fwdint.cli.reading import reads_panel
from fwdint.errors import FwdintError, InputError

if TYPE_CHECKING:
    import pandas as pd

    from fwdint import Panel
    from fwdint.validation.backtest.result import Backtest


class TableName(StrEnum):
    """The tables of a backtest, as --table names them."""

    ACCURACY = "accuracy"
    ACCURACY_BY_DATE = "accuracy-by-date"
    ACCURACY_BY_GROUP = "accuracy-by-group"
    ACCURACY_BY_EXIT_TYPE = "accuracy-by-exit-type"
    DIFFERENCES = "differences"
    VERDICTS = "verdicts"
    POWER_CURVES = "power-curves"
    DECILES = "deciles"
    RATES = "rates"
    CALIBRATION = "calibration"
    LIKELIHOODS = "likelihoods"
    LIKELIHOOD_DIFFERENCES = "likelihood-differences"
    DISPERSION = "dispersion"
    PREDICTIONS = "predictions"


def _check_folder(folder: Path | None) -> Path | None:
    """The folder of --tables, if every table can be written there."""
    if folder is None:
        return None
    files = [writable_file(folder / f"{table}.csv") for table in TableName]
    return files[0].parent


def _check_report(report: Path | None) -> Path | None:
    """The path of --report, if a page can be written there."""
    if report is None:
        return None
    from fwdint.report.writing import check_target

    return writable_file(check_target(report))


TestFrom = Annotated[
    str | None, Option(metavar="DATE", help="From this date on, also predict out of sample.")
]
Horizons = Annotated[
    str | None,
    Option(metavar="1,12", help="In periods. By default the usual ones, up to five years."),
]
Window = Annotated[
    str, Option(metavar="NAME", help="expanding, or fixed to estimate once at --test-from.")
]
RefitEvery = Annotated[
    int | None,
    Option(metavar="N", help="Periods between estimates. By default 1 with SMC, else a year's."),
]
RecalibrateEvery = Annotated[
    int | None,
    Option(metavar="N", help="Periods after which shapes, bounds and scales are learnt anew."),
]
Paths = Annotated[int, Option(help="The simulated paths behind each prediction.")]
Level = Annotated[float, Option(help="The level of the intervals and the verdicts.")]
Shown = Annotated[
    TableName, Option(metavar="NAME", help=f"The table to print: {', '.join(TableName)}.")
]
Folder = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        help="Also write every table but the predictions here, as CSV.",
        callback=_check_folder,
    ),
]
ReportFile = Annotated[
    Path | None,
    Option(metavar="FILE.html", help="Also write the report.", callback=_check_report),
]


@reads_panel
def compare(
    panel: options.PanelFile,
    models: Annotated[
        str,
        Option(metavar="A,B", help="Names of models, as in `fit`. Add +shock or +shapes to any."),
    ],
    test_from: TestFrom = None,
    horizons: Horizons = None,
    horizon: Annotated[
        int | None,
        Option(help="The periods that the models look ahead. By default, three years'."),
    ] = None,
    window: Window = "expanding",
    refit_every: RefitEvery = None,
    recalibrate_every: RecalibrateEvery = None,
    challenger: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=FILE", help="Also score these PDs: firm, date, horizon, pd. Repeatable."
        ),
    ] = None,
    save: Annotated[
        Path | None, Option(metavar="DIR", help="Keep each fit as the store DIR/MODEL.")
    ] = None,
    condition_on: Annotated[
        str | None, Option(metavar="A,B", help="The series whose future pc-m conditions on.")
    ] = None,
    particles: Annotated[int | None, Option(help="The size of the SMC sample.")] = None,
    paths: Paths = 256,
    scheduler: options.Scheduler = None,
    *,
    reading: dict[str, Any],
    level: Level = 0.9,
    table: Shown = TableName.ACCURACY,
    tables: Folder = None,
    report: ReportFile = None,
    seed: options.Seed = 0,
    form: options.TableFormat = None,
    out: options.Out = None,
    quiet: options.Quiet = False,
) -> None:
    """Fit several models to one panel, and say which predicts better."""
    from fwdint.validation.backtest.models import label_models, locate_test
    from fwdint.validation.backtest.run import backtest

    labelled, steps = label_models(names(models) or []), numbers(horizons, "--horizons")
    challengers = _challengers(challenger or [])
    data = fwdint.read_panel(panel, **reading)
    _check_request(data, table, level)
    if test_from is not None:
        data = data._calibrated_by(locate_test(data, test_from))
    report_panel(data)
    result = backtest(
        data,
        labelled,
        test_from=test_from,
        horizons=steps,
        horizon=horizon,
        window=window,
        refit_every=refit_every,
        recalibrate_every=recalibrate_every,
        challenger=challengers,
        save=save,
        condition_on=names(condition_on) or (),
        particles=particles,
        scheduler=scheduler,
        paths=paths,
        seed=seed,
        progress=not quiet,
    )
    if save is not None:
        notice(f"Saved the fits to {', '.join(str(save / label) for label in result.fits)}.")
    _write_outputs(result, level, table, form, out, tables, report)


def validate(
    store: options.Store,
    test_from: TestFrom = None,
    horizons: Horizons = None,
    window: Window = "expanding",
    refit_every: RefitEvery = None,
    recalibrate_every: RecalibrateEvery = None,
    paths: Paths = 256,
    level: Level = 0.9,
    table: Shown = TableName.ACCURACY,
    tables: Folder = None,
    report: ReportFile = None,
    seed: options.Seed = 0,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
    quiet: options.Quiet = False,
) -> None:
    """Judge a saved fit's predictions, with the tables of `compare`."""
    from fwdint.validation.backtest.run import backtest

    fit = fwdint.load(store, snapshot)
    _check_request(fit.panel, table, level)
    result = backtest(
        fit.panel,
        fit,
        test_from=test_from,
        horizons=numbers(horizons, "--horizons"),
        window=window,
        refit_every=refit_every,
        recalibrate_every=recalibrate_every,
        paths=paths,
        seed=seed,
        progress=not quiet,
    )
    _write_outputs(result, level, table, form, out, tables, report)


def _challengers(entries: list[str]) -> dict[str, str]:
    """Each challenger's file, from entries such as "vendor=pds.csv"."""
    files = {}
    for entry in entries:
        name, _, file = (part.strip() for part in entry.partition("="))
        # The entry is not repeated here, since a database's address may hold a password.
        if not (name and file) or name in files or "://" in name:
            raise InputError("--challenger takes NAME=FILE, as in vendor=pds.csv, each name once.")
        files[name] = file
    return files


def _check_request(panel: "Panel", table: TableName, level: float) -> None:
    """Refuse a level or a table that cannot be given, before any model is fitted."""
    from fwdint.fitting.arguments import check_level
    from fwdint.validation.backtest.scores import check_split

    check_level(level)
    check_split(_split_of(table), panel)


def _split_of(table: TableName) -> str | None:
    """What a table is split by, such as "exit_type" for accuracy-by-exit-type, or None."""
    return table.partition("-by-")[2].replace("-", "_") or None


def _tabulate(result: "Backtest", table: TableName, level: float) -> "pd.DataFrame":
    """One table of a backtest."""
    import pandas as pd

    if table.startswith(TableName.ACCURACY):
        return result.accuracy(_split_of(table), level=level)
    if table is TableName.DIFFERENCES:
        return result.differences(level)
    if table is TableName.VERDICTS:
        return pd.DataFrame({"verdict": result.verdicts(level)})
    if table is TableName.DISPERSION:
        # As objects, whole numbers keep their form beside missing cells.
        return result.dispersion().astype({"bin_size": object, "df": object})
    return getattr(result, table.replace("-", "_"))()


def _write_outputs(
    result: "Backtest",
    level: float,
    shown: TableName,
    form: Format | None,
    out: Path | None,
    folder: Path | None,
    report: Path | None,
) -> None:
    """Write the chosen table, the folder of tables, the verdicts and the report.

    The predictions are costly and are not saved, so one output that fails must not stop the rest.
    """
    wanted: list[tuple[TableName, Format | None, Path | None]] = []
    if folder is not None:
        skipped = [TableName.PREDICTIONS] + [TableName.ACCURACY_BY_GROUP] * (
            result.panel.groups is None
        )
        wanted = [(name, None, folder / f"{name}.csv") for name in TableName if name not in skipped]
    failures: list[Exception] = []
    for table, table_form, path in [(shown, form, out), *wanted]:
        try:
            write_table(_tabulate(result, table, level), table_form, path)
        except (FwdintError, BrokenPipeError) as error:
            failures.append(error)
    # If a table could not be written, at least the ratios are on the screen.
    failed = any(isinstance(error, FwdintError) for error in failures)
    for text in [repr(result)] if failed else result.verdicts(level):
        notice(text)
    if report is not None:
        from fwdint.report import write_report

        try:
            write_report(result, report, level=level)
            notice(f"Wrote the report to {report}.")
        except FwdintError as error:
            failures.append(error)
    if known := [str(error) for error in failures if isinstance(error, FwdintError)]:
        raise InputError(" ".join(known))
    if failures:
        raise failures[0]
