"""The command that tests a saved fit for clustered defaults."""

from pathlib import Path
from typing import Annotated

from typer import Option

import fwdint
from fwdint.cli import options
from fwdint.cli.output import notice, write_table
from fwdint.errors import InputError

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def dispersion(
    store: options.Store,
    bin_sizes: Annotated[
        str, Option(metavar="2,4", help="The expected defaults in one bin.")
    ] = "2,4,6,8,10",
    smoothed: Annotated[
        bool, Option("--smoothed", help="Use the smoothed frailty, which biases the tests.")
    ] = False,
    simulations: Annotated[int, Option(help="The samples behind each p-value.")] = 9999,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw the counts: a .png, .svg or .pdf.")
    ] = None,
    seed: options.Seed = 0,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Test whether defaults cluster more than the model allows."""
    sizes = options.numbers(bin_sizes, "--bin-sizes") or []
    if plot is not None and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(
            f"Cannot tell the format of {plot}. End it in {', '.join(_PLOT_SUFFIXES)}."
        )
    fit = fwdint.load(store, snapshot)
    table = fwdint.dispersion_tests(
        fit, sizes, smoothed=smoothed, simulations=simulations, seed=seed
    )
    if not (table["test"] == "fisher_industry").any():
        notice("There is no test across industries. Fit with a --group of two or more for one.")
    if smoothed:
        has_frailty = table["frailty"].iloc[0] == "smoothed"
        notice(
            "The smoothed frailty has seen the defaults, so these p-values are biased."
            if has_frailty
            else f"{fit.name} has no frailty, so --smoothed changes nothing."
        )
    if plot is not None:
        _draw(fit, sorted(set(table["bin_size"].dropna())), smoothed, seed, plot)
    # As objects, whole numbers keep their form beside missing cells.
    write_table(table.astype({"bin_size": object, "df": object}), form, out)


def _draw(fit: "fwdint.Fit", sizes: list[int], smoothed: bool, seed: int, path: Path) -> None:
    """Save the plot of the default counts in bins of each size."""
    from fwdint.report.plots.dispersion import overview
    from fwdint.store.disk import replacing
    from fwdint.validation.dispersion.run import rescaled_time_of

    figure = overview(fit, rescaled_time_of(fit, smoothed, seed), sizes)
    with replacing(path) as draft:
        figure.savefig(draft)
