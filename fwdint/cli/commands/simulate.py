"""The command that writes a simulated panel."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fwdint
from fwdint.cli import options
from fwdint.cli.output import notice, write_record
from fwdint.errors import InputError


def simulate(
    file: Annotated[Path, Argument(help="Where to write it: a .csv, .csv.gz or .parquet file.")],
    firms: Annotated[int, Option(help="The firms ever seen.")] = 2000,
    periods: Annotated[int, Option(help="The months.")] = 120,
    covariates: Annotated[int, Option(help="The number of firm covariates.")] = 2,
    constant_covariates: Annotated[
        bool, Option("--constant-covariates", help="Then the true forward curves are known.")
    ] = False,
    frailty: Annotated[float, Option(help="The frailty's loading; 0 for none.")] = 0.15,
    persistence: Annotated[float, Option(help="The frailty's AR(1) coefficient.")] = 0.9,
    shock_sd: Annotated[float, Option(help="The period shock's size; 0 for none.")] = 0.0,
    macro_effect: Annotated[float, Option(help="The coefficient of `rate`.")] = -0.15,
    industries: Annotated[int, Option(help="The number of industries.")] = 0,
    industry_variance: Annotated[float, Option(help="The variance of their multipliers.")] = 0.0,
    default_rate: Annotated[float, Option(help="Defaults per firm-year.")] = 0.011,
    other_exit_rate: Annotated[float, Option(help="Other exits per firm-year.")] = 0.073,
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the true values, as JSON.")
    ] = None,
    seed: options.Seed = 0,
) -> None:
    """Write a simulated monthly panel with known truth."""
    from fwdint.store.disk import replacing

    name = file.name.lower()
    if not name.endswith((".csv", ".csv.gz", ".parquet")):
        raise InputError(f"Cannot tell the format of {file}. End its name in .csv or .parquet.")
    simulation = fwdint.simulate(
        firms,
        periods,
        covariates=covariates,
        constant_covariates=constant_covariates,
        frailty=frailty,
        persistence=persistence,
        shock_sd=shock_sd,
        macro_effect=macro_effect,
        industries=industries,
        industry_variance=industry_variance,
        default_rate=default_rate,
        other_exit_rate=other_exit_rate,
        seed=seed,
    )
    frame = simulation.frame
    with replacing(file) as draft:
        if name.endswith(".parquet"):
            frame.to_parquet(draft, index=False)
        else:
            frame.to_csv(draft, index=False)
    if truth is not None:
        write_record(simulation.truth.to_dict(), options.Format.JSON, truth)
    notice(f"Wrote {len(frame):,} simulated rows of {firms:,} firms to {file}.")
    if industries:
        notice("Read it with --group industry.")
