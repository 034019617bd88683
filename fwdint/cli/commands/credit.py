"""The commands that turn a saved fit's PDs into what a credit team publishes."""

from typing import Annotated

from typer import Option

import fwdint
from fwdint.cli import options
from fwdint.cli.output import notice, write_table
from fwdint.errors import InputError

Horizon = Annotated[int | None, Option(help="That of the PDs, in periods. By default a year.")]
Since = Annotated[
    str | None, Option(metavar="SNAPSHOT", help="An earlier snapshot: its id or number.")
]


def explain(
    store: options.Store,
    horizon: Horizon = None,
    since: Since = None,
    by_covariate: Annotated[
        bool, Option("--by-covariate", help="With --since: a part for each covariate and series.")
    ] = False,
    date: options.Date = None,
    paths: options.Paths = 4096,
    seed: options.Seed = 0,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print the parts that add up to each PD, or to its change since a snapshot."""
    table = fwdint.load(store, snapshot).explain(
        horizon,
        since=None if since is None else fwdint.load(store, since),
        by_covariate=by_covariate,
        date=date,
        paths=paths,
        seed=seed,
    )
    write_table(table, form, out)


def drift(
    store: options.Store,
    date: options.Date = None,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print how today's inputs differ from the calibration sample."""
    write_table(fwdint.load(store, snapshot).drift(date=date), form, out)


def ecl(
    store: options.Store,
    loans: Annotated[
        options.DataFile,
        Option(metavar="FILE", help="loan, firm, exposure, lgd, rate, periods, and more."),
    ],
    scenarios: Annotated[
        options.DataFile | None,
        Option(metavar="FILE", help="A scenario file with the columns scenario and weight."),
    ] = None,
    interpolate: options.Interpolate = None,
    horizon: Annotated[
        int | None, Option(help="Extrapolate beyond this period. By default the model's last.")
    ] = None,
    stage_ratio: Annotated[
        float | None, Option(help="Stage 2 if the PD is this many times that at origination.")
    ] = None,
    stage_floor: Annotated[float, Option(help="No PD up to this moves a loan to stage 2.")] = 0.0,
    date: options.Date = None,
    paths: options.Paths = 4096,
    seed: options.Seed = 0,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print each loan's 12-month and lifetime expected credit loss."""
    table = fwdint.load(store, snapshot).ecl(
        loans,
        scenarios=scenarios,
        interpolate=interpolate,
        horizon=horizon,
        stage_ratio=stage_ratio,
        stage_floor=stage_floor,
        date=date,
        paths=paths,
        seed=seed,
    )
    write_table(table, form, out)
    losses = table["ecl"]
    notice(f"Total ECL {losses.sum():,.2f}, on {losses.count():,} of {len(losses):,} loans.")


def ratings(
    store: options.Store,
    scale: Annotated[
        options.DataFile, Option(metavar="FILE", help="Each grade, and its upper bound on the PD.")
    ],
    table: Annotated[str, Option(help="grades, migration or tests.")] = "grades",
    horizon: Horizon = None,
    date: options.Date = None,
    start: Annotated[
        str | None,
        Option(metavar="DATE", help="Where migration begins. By default, one horizon earlier."),
    ] = None,
    since: Since = None,
    correlation: Annotated[
        float, Option(help="The asset correlation of the correlated binomial test.")
    ] = 0.12,
    paths: options.Paths = 4096,
    seed: options.Seed = 0,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print implied grades, their migration, or tests of them."""
    found = fwdint.load(store, snapshot).ratings(
        scale,
        table,
        horizon=horizon,
        date=date,
        start=start,
        since=None if since is None else fwdint.load(store, since),
        correlation=correlation,
        paths=paths,
        seed=seed,
    )
    write_table(found, form, out)


def spreads(
    store: options.Store,
    years: Annotated[
        str | None, Option(metavar="1,3", help="By default 1, 3 and 5, as far as the model goes.")
    ] = None,
    recovery: Annotated[float, Option(help="The share recovered at default.")] = 0.4,
    rate: Annotated[float, Option(help="The discount rate, compounded continuously.")] = 0.0,
    payments: Annotated[int, Option(help="Premiums a year, or 0 for a continuous one.")] = 4,
    date: options.Date = None,
    paths: options.Paths = 4096,
    seed: options.Seed = 0,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print each firm's actuarial spreads, in basis points."""
    try:
        terms = None if years is None else [float(term) for term in options.names(years) or []]
    except ValueError:
        raise InputError(f"--years takes numbers such as 0.5,1,3, not {years!r}.") from None
    table = fwdint.load(store, snapshot).spreads(
        terms, recovery=recovery, rate=rate, payments=payments, date=date, paths=paths, seed=seed
    )
    write_table(table, form, out)


def index(
    store: options.Store,
    horizon: Horizon = None,
    weights: Annotated[
        str | None, Option(metavar="COLUMN", help="Weight the firms by this column.")
    ] = None,
    weights_file: Annotated[
        options.DataFile | None,
        Option(metavar="FILE", help="Take that column from here, by firm and perhaps date."),
    ] = None,
    by_group: Annotated[bool, Option("--by-group", help="An index for each group.")] = False,
    estimates: Annotated[
        str, Option(help="current (today's) or recursive (those of each date).")
    ] = "current",
    start: Annotated[str | None, Option(metavar="DATE", help="Leave out earlier dates.")] = None,
    paths: options.Paths = 512,
    seed: options.Seed = 0,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print the mean, median and tail of all firms' one-year PDs, by date."""
    table = fwdint.load(store, snapshot).index(
        horizon,
        weights=weights,
        weights_file=weights_file,
        by_group=by_group,
        estimates=estimates,
        start=start,
        paths=paths,
        seed=seed,
    )
    write_table(table, form, out)
