"""Commands that report on a saved fit."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import fwdint
from fwdint.cli import options
from fwdint.cli.output import write_record, write_table
from fwdint.errors import InputError

if TYPE_CHECKING:
    from fwdint import Fit, ForwardFit


def intervals(
    store: options.Store,
    level: Annotated[float, Option(help="The intervals' coverage.")] = 0.9,
    parameters: Annotated[
        bool, Option("--parameters", help="The Nelson-Siegel parameters and the persistence.")
    ] = False,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print the coefficients by step, with confidence intervals."""
    fit = fwdint.load(store, snapshot)
    table = _forward(fit).parameter_intervals(level) if parameters else fit.intervals(level)
    write_table(table, form, out)


def predict(
    store: options.Store,
    horizons: Annotated[
        str | None, Option(metavar="1,12", help="In periods. By default 1, 3, 6, 12, 24, 36, 60.")
    ] = None,
    date: Annotated[str | None, Option(help="By default, the last date with rows.")] = None,
    panel: Annotated[Path | None, Option(metavar="FILE", help="Other firms to score.")] = None,
    macro: Annotated[Path | None, Option(metavar="FILE", help="Series for --panel.")] = None,
    level: Annotated[float | None, Option(help="Add intervals with this coverage.")] = None,
    paths: Annotated[int, Option(help="Simulated paths of the common factors.")] = 4096,
    seed: options.Seed = 0,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print each firm's cumulative probabilities of default, other exit and survival."""
    steps = options.numbers(horizons, "--horizons")
    table = fwdint.load(store, snapshot).predict(
        steps, date=date, panel=panel, macro=macro, level=level, paths=paths, seed=seed
    )
    write_table(table, form, out)


def frailty(
    store: options.Store,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print the filtered frailty at each date."""
    write_table(fwdint.load(store, snapshot).frailty(), form, out)


def wald(
    store: options.Store,
    terms: Annotated[
        list[str] | None,
        Argument(help="Terms to test, such as frailty_change. By default, all but the intercept."),
    ] = None,
    intensity: Annotated[str, Option(help="default or other.")] = "default",
    steps: Annotated[
        str | None, Option(metavar="0,12", help="Test the curve at these steps.")
    ] = None,
    null: Annotated[float, Option(help="The curve's value under the hypothesis.")] = 0.0,
    joint: Annotated[bool, Option("--joint", help="One test of all the terms together.")] = False,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Test that a term has no effect, by the self-normalized Wald test."""
    import pandas as pd

    fit, chosen = _forward(fwdint.load(store, snapshot)), options.numbers(steps, "--steps")
    terms = terms or list(fit.curves(intensity)["term"].to_numpy()[1:])
    if not terms:
        raise InputError(f"The {intensity} intensity has only an intercept. Name it to test it.")
    rows = [
        {"intensity": intensity, "term": ",".join(group)}
        | asdict(fit.wald_test(group, null, steps=chosen, intensity=intensity))
        for group in ([terms] if joint else [[term] for term in terms])
    ]
    write_table(pd.DataFrame(rows), form, out)


def info(
    store: options.Store,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print the settings, counts and diagnostics, as JSON by default."""
    from fwdint.store import read_meta

    snapshot_id, meta = read_meta(store, snapshot)
    write_record(fwdint.load(store, snapshot_id).info() | {"store": meta["store"]}, form, out)


def _forward(fit: "Fit") -> "ForwardFit":
    if not isinstance(fit, fwdint.ForwardFit):
        raise InputError(f"{fit.name} has no curves. This needs a forward model.")
    return fit
