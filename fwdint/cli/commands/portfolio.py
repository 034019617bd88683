"""The commands on joint default: `portfolio` and `correlation`."""

from typing import Annotated, Any

from typer import Argument, Option

import fwdint
from fwdint.cli import options
from fwdint.cli.output import write_table
from fwdint.errors import InputError

HoldingsFile = Annotated[
    options.DataFile | None,
    Option(metavar="FILE", help="Loans: firm and, for losses, exposure and lgd."),
]


def portfolio(
    store: options.Store,
    horizon: Annotated[int, Option(help="In periods.")] = 12,
    holdings: HoldingsFile = None,
    loss: Annotated[bool, Option("--loss", help="The holdings' loss, not the count.")] = False,
    unit: Annotated[float | None, Option(help="Losses are multiples of this.")] = None,
    risk: Annotated[
        bool, Option("--risk", help="The mean, sd, quantiles and expected shortfalls.")
    ] = False,
    levels: Annotated[
        str | None, Option(metavar="0.95,0.99", help="For --risk. By default 0.95, 0.99, 0.999.")
    ] = None,
    date: options.Date = None,
    since: Annotated[
        str | None, Option(metavar="DATE", help="For --risk: a series from here to --date.")
    ] = None,
    every: Annotated[
        int | None, Option(metavar="N", min=1, help="For --since: the periods between dates.")
    ] = None,
    scenario: options.Scenario = None,
    frailty_shift: options.FrailtyShift = 0.0,
    interpolate: options.Interpolate = None,
    estimation_error: Annotated[
        bool, Option("--estimation-error", help="Mix over the uncertainty of the coefficients.")
    ] = False,
    paths: options.Paths = 4096,
    seed: options.Seed = 0,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print the distribution of a portfolio's defaults or loss, with and without correlation."""
    for flag, value, needed, present in (
        ("--levels", levels, "--risk", risk),
        ("--since", since, "--risk", risk),
        ("--every", every, "--since", since is not None),
        ("--unit", unit, "--loss", loss),
    ):
        if value is not None and not present:
            raise InputError(f"{flag} goes with {needed}. Add that, or leave {flag} out.")
    fit = fwdint.load(store, snapshot)
    shared: dict[str, Any] = {
        "holdings": holdings,
        "date": date if since is None else _date_range(fit.panel, since, date, every or 1),
        "scenario": scenario,
        "frailty_shift": frailty_shift,
        "interpolate": interpolate,
        "estimation_error": estimation_error,
        "paths": paths,
        "seed": seed,
    }
    if risk:
        shared |= {} if levels is None else {"levels": _levels(levels)}
        table = fit.portfolio_risk(horizon, loss=loss, unit=unit, **shared)
    elif loss:
        table = fit.loss_distribution(horizon, unit=unit, **shared)
    else:
        table = fit.portfolio(horizon, **shared)
    write_table(table, form, out)


def correlation(
    store: options.Store,
    firms: Annotated[list[str] | None, Argument(help="Two or more firms.")] = None,
    holdings: Annotated[
        options.DataFile | None,
        Option(metavar="FILE", help="Take the firms from this file's firm column."),
    ] = None,
    horizons: options.Horizons = None,
    date: options.Date = None,
    scenario: options.Scenario = None,
    frailty_shift: options.FrailtyShift = 0.0,
    interpolate: options.Interpolate = None,
    paths: options.Paths = 4096,
    seed: options.Seed = 0,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print the default correlation of each pair of firms, by horizon."""
    if bool(firms) == (holdings is not None):
        raise InputError("Name two or more firms, or give --holdings, but not both.")
    table = fwdint.load(store, snapshot).default_correlation(
        holdings or firms or [],
        options.numbers(horizons, "--horizons"),
        date=date,
        scenario=scenario,
        frailty_shift=frailty_shift,
        interpolate=interpolate,
        paths=paths,
        seed=seed,
    )
    write_table(table, form, out)


def _date_range(panel: "fwdint.Panel", since: str, until: str | None, every: int) -> list[str]:
    """Every so many dates from `since` to `until`, which is by default the last with rows."""
    first, last = panel.locate(since), panel.period[-1] if until is None else panel.locate(until)
    if first > last:
        raise InputError(f"--since {since} is after {panel.label(last)}. Give an earlier date.")
    return [panel.label(period) for period in range(first, last + 1, every)]


def _levels(text: str) -> list[float]:
    try:
        return [float(part) for part in options.names(text) or []]
    except ValueError:
        raise InputError(f"--levels takes numbers such as 0.95,0.99, not {text!r}.") from None
