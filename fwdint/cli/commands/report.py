"""Commands that describe a saved fit to a reader."""

from pathlib import Path
from typing import Annotated

from typer import Option

import fwdint
from fwdint.cli import options
from fwdint.cli.commands.results import Clock
from fwdint.cli.output import notice, write_text


def summary(
    store: options.Store,
    level: options.Level = 0.9,
    snapshot: options.SnapshotId = None,
    out: options.Out = None,
) -> None:
    """Print the data, the coefficients and any warnings on one screen."""
    write_text(str(fwdint.load(store, snapshot).summary(level)), out)


def report(
    store: options.Store,
    out: Annotated[Path, Option(metavar="FILE.html", help="The page to write.")],
    title: Annotated[str | None, Option(help="By default, the model and its date.")] = None,
    horizon: Annotated[
        int | None, Option(help="That of the headline figures, in periods. By default a year.")
    ] = None,
    level: options.Level = 0.9,
    since: Annotated[
        str | None,
        Option(metavar="SNAPSHOT", help="Compare with this one. By default, the one before."),
    ] = None,
    scale: Annotated[
        options.DataFile | None,
        Option(metavar="FILE", help="A rating scale, to show how the grades migrated."),
    ] = None,
    clock: Clock = None,
    seed: options.Seed = 0,
    snapshot: options.SnapshotId = None,
    quiet: options.Quiet = False,
) -> None:
    """Write one self-contained HTML page on a fit."""
    out = options.writable_file(out)
    written = fwdint.write_report(
        fwdint.load(store, snapshot),
        out,
        title=title,
        horizon=horizon,
        level=level,
        clock=clock,
        seed=seed,
        store=store,
        since=None if since is None else fwdint.load(store, since),
        scale=scale,
        progress=not quiet,
    )
    notice(f"The report is in {written}.")
