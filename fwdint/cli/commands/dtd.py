"""The command that makes a covariate from prices and debt."""

from contextlib import suppress
from typing import Annotated, Any

from typer import Argument, Option

import fwdint
from fwdint.cli import options
from fwdint.cli.output import notice, write_table
from fwdint.cli.reading import reads_files


@reads_files("event_col", "default_codes", "other_codes", "alive_codes")
def dtd(
    file: Annotated[
        options.DataFile,
        Argument(help="Columns firm, date, equity, debt (or short_debt and long_debt) and rate."),
    ],
    rate: Annotated[
        float | None, Option(help="One rate in place of the column; 0.05 is 5% a year.")
    ] = None,
    window: Annotated[int, Option(help="The months of history behind each estimate.")] = 12,
    min_prices: Annotated[int, Option(help="The fewest prices in a window.")] = 12,
    maturity: Annotated[float, Option(help="The horizon of the distance, in years.")] = 1.0,
    drift: Annotated[
        str, Option(help="The assets' mean growth: estimated, rate, none, or a fraction per year.")
    ] = "estimated",
    every_row: Annotated[
        bool, Option("--every-row", help="Not only a firm's last price in each month.")
    ] = False,
    iterations: Annotated[int, Option(help="The most before a window is flagged.")] = 500,
    method: Annotated[str, Option(help="iteration, or mle for maximum likelihood.")] = "iteration",
    other_share: Annotated[
        float | None,
        Option(help="The share of other_liabilities in the default point. mle can estimate it."),
    ] = None,
    join: Annotated[
        options.DataFile | None,
        Option(metavar="FILE", help="Print this panel, with the column dtd added."),
    ] = None,
    form: options.TableFormat = None,
    out: options.Out = None,
    *,
    dialect: dict[str, Any],
) -> None:
    """Print Merton's distance to default, from trailing windows of equity values and debt."""
    from fwdint.merton.distance import count_flagged

    growth: str | float = drift
    with suppress(ValueError):
        growth = float(drift)
    table = fwdint.distance_to_default(
        file,
        rate=rate,
        window=window,
        min_prices=min_prices,
        maturity=maturity,
        drift=growth,
        every_row=every_row,
        iterations=iterations,
        method=method,
        other_share=other_share,
        join=join,
        **dialect,
    )
    for note in table.attrs["notes"] + (count_flagged(table) if join is None else []):
        notice(note)
    write_table(table, form, out)
