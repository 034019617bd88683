"""The commands that print a saved fit's estimates, predictions and tests."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

import fwdint
from fwdint.cli import options
from fwdint.cli.output import notice, write_record, write_table
from fwdint.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from fwdint import Fit, ForwardFit
    from fwdint.fitting.fit import Capability
    from fwdint.spot.fit import SpotFit

Clock = Annotated[
    str | None,
    Option(help="Of self-normalized intervals: events, the default, or periods, the paper's."),
]


def intervals(
    store: options.Store,
    level: options.Level = 0.9,
    parameters: Annotated[
        bool, Option("--parameters", help="The parameters of the curves and the frailties.")
    ] = False,
    method: Annotated[
        str | None,
        Option(
            help="For dsw-free: observed-information, clustered-date or self-normalized. For spot: "
            "the first two, clustered-firm or bootstrap."
        ),
    ] = None,
    clock: Clock = None,
    simultaneous: Annotated[
        bool, Option("--simultaneous", help="Bands that cover each whole curve.")
    ] = False,
    centred: Annotated[
        bool, Option("--centred", help="The intercept at average covariates.")
    ] = False,
    resamples: Annotated[int, Option(help="The bootstrap's samples of firms.")] = 200,
    seed: options.Seed = 0,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print the coefficients by step, with confidence intervals."""
    fit = fwdint.load(store, snapshot)
    flags = {"--method": method is not None, "--simultaneous": simultaneous, "--centred": centred}
    if parameters and (given := [flag for flag, present in flags.items() if present]):
        raise InputError(f"{given[0]} is for the coefficients. Leave it out with --parameters.")
    if parameters:
        table = fit._on_clock(clock).parameter_intervals(level)
    elif fit._can("curves") or simultaneous:
        table = _forward_fit(fit).intervals(
            level, clock=clock, simultaneous=simultaneous, centred=centred, method=method
        )
    else:
        choices: dict[str, Any] = {} if method is None else {"method": method}
        table = _spot_fit(fit._on_clock(clock), "interval_methods", "--method").intervals(
            level, resamples=resamples, seed=seed, centred=centred, **choices
        )
    write_table(table, form, out)


def predict(
    store: options.Store,
    horizons: options.Horizons = None,
    date: options.Date = None,
    panel: Annotated[
        options.DataFile | None, Option(metavar="FILE", help="Other firms to score.")
    ] = None,
    macro: Annotated[
        list[options.DataFile] | None, Option(metavar="FILE", help="Series for --panel.")
    ] = None,
    level: Annotated[float | None, Option(help="Add intervals with this coverage.")] = None,
    clock: Clock = None,
    scenario: options.Scenario = None,
    frailty_shift: options.FrailtyShift = 0.0,
    interpolate: options.Interpolate = None,
    paths: options.Paths = 4096,
    hazards: Annotated[
        bool, Option("--hazards", help="Spot models: add the density and the hazard rate.")
    ] = False,
    without_other_exits: Annotated[
        bool, Option("--without-other-exits", help="Spot models: as if default were the only exit.")
    ] = False,
    shift: Annotated[
        list[str] | None,
        Option(metavar="X=1.5", help="Add this to today's covariate. May be repeated."),
    ] = None,
    seed: options.Seed = 0,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print each firm's cumulative probabilities of default, other exit and survival."""
    steps = options.numbers(horizons, "--horizons")
    fit = fwdint.load(store, snapshot)
    compute: Callable[..., pd.DataFrame] = partial(fit.predict, clock=clock)
    if hazards or without_other_exits or (shift and fit._can("hazards")):
        compute = partial(
            _spot_fit(
                fit._on_clock(clock), "hazards", "--hazards or --without-other-exits"
            ).term_structure,
            other_exits=not without_other_exits,
        )
    table = compute(
        steps,
        date=date,
        panel=panel,
        macro=macro,
        level=level,
        scenario=scenario,
        frailty_shift=frailty_shift,
        shift=_shifts(shift or []),
        interpolate=interpolate,
        paths=paths,
        seed=seed,
    )
    if level is not None and fit.model.shapes:
        notice(
            "These intervals take the shapes as given. They leave out the error in learning them, "
            "which for one firm's PD can be as large as the rest."
        )
    write_table(table, form, out)


def frailty(
    store: options.Store,
    smoothed: Annotated[
        bool, Option("--smoothed", help="Spot models: the frailty given all the data.")
    ] = False,
    draws: Annotated[
        int | None, Option(metavar="N", help="Spot models: draws of its path, given all the data.")
    ] = None,
    groups: Annotated[
        bool, Option("--groups", help="Spot models: each firm's or industry's gamma frailty.")
    ] = False,
    test: Annotated[
        bool, Option("--test", help="Any model: test whether there is a time frailty at all.")
    ] = False,
    simulations: Annotated[int, Option(help="The bootstrap samples of --test.")] = 999,
    seed: Annotated[int | None, Option(help="The seed of --draws or --test, by default 0.")] = None,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print the filtered frailty at each date, or test whether there is one."""
    if smoothed + groups + test + (draws is not None) > 1:
        raise InputError("Choose one of --smoothed, --draws, --groups and --test.")
    fit = fwdint.load(store, snapshot)
    if draws is not None:
        table = (
            _spot_fit(fit, "smoothed_frailty", "--draws")
            .frailty_paths(draws, seed=seed or 0)
            .to_dataframe()
            .reset_index()
        )
    elif test:
        table = fit.frailty(test=True, simulations=simulations, seed=seed or 0)
    elif groups:
        table = _spot_fit(fit, "group_frailty", "--groups").group_frailty()
    else:
        table = (
            _spot_fit(fit, "smoothed_frailty", "--smoothed").frailty(smoothed=True)
            if smoothed
            else fit.frailty()
        )
    write_table(table, form, out)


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
    method: Annotated[
        str | None, Option(help="sup-t, the largest t over the steps and the default, or wald.")
    ] = None,
    clock: Clock = None,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Test that a term has no effect, by a self-normalized test of its curve."""
    import pandas as pd

    fit, chosen = _forward_fit(fwdint.load(store, snapshot)), options.numbers(steps, "--steps")
    terms = terms or list(fit.curves(intensity)["term"].to_numpy()[1:])
    if not terms:
        raise InputError(f"The {intensity} intensity has only an intercept. Name it to test it.")
    rows = [
        {"intensity": intensity, "term": ",".join(group)}
        | asdict(
            fit.wald_test(
                group, null, steps=chosen, intensity=intensity, method=method, clock=clock
            )
        )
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


def _shifts(entries: list[str]) -> dict[str, float]:
    """The amount to add to each covariate, from entries such as "dtd=-1.3". Repeats add up."""
    shifts: dict[str, float] = {}
    for entry in entries:
        name, _, size = (part.strip() for part in entry.rpartition("="))
        try:
            shifts[name] = shifts.get(name, 0) + float(size)
        except ValueError:
            raise InputError(
                f"--shift takes a name and a number, as in dtd=-1.3, not {entry!r}."
            ) from None
    return shifts


def _spot_fit(fit: "Fit", capability: "Capability", flag: str) -> "SpotFit":
    """The fit, if it can do what `flag` asks of a spot model."""
    if not fit._can(capability):
        raise InputError(f"{flag} needs a spot model, and this store holds {fit.name}.")
    return cast("SpotFit", fit)


def _forward_fit(fit: "Fit") -> "ForwardFit":
    """The fit, if it has curves of coefficients by step."""
    if not fit._can("curves"):
        raise InputError(f"{fit.name} has no curves. This needs a forward model.")
    return cast("ForwardFit", fit)
