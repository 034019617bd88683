"""The command that estimates a model and saves it."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

import fwdint
from fwdint.catalogue import MODELS, Family, ModelEntry, family_switches, find_model
from fwdint.cli import options
from fwdint.cli.options import names
from fwdint.cli.output import report_panel, report_saved
from fwdint.cli.reading import reads_panel
from fwdint.errors import InputError

# The flags that do not have the name of their switch in the catalogue.
_FLAGS_OF_SWITCH = {"signs": ("positive", "negative"), "engine": ("engine", "scheduler")}


def _terms(text: str) -> object:
    """An option that takes a list of names."""
    return Option(metavar="A,B", help=text, show_default=False)


@reads_panel
def fit(
    context: Context,
    panel: options.PanelFile,
    store: Annotated[Path, Option(metavar="DIR", help="The folder to save the model in.")],
    model: Annotated[
        str,
        Option(help=" ".join(f"{name}: {entry.description}." for name, entry in MODELS.items())),
    ] = "pc-f",
    horizon: Annotated[int, Option(help="The periods that the model looks ahead.")] = 36,
    *,
    reading: dict[str, Any],
    other_covariates: Annotated[
        str | None, _terms("Those of other exits, if not the same.")
    ] = None,
    condition_on: Annotated[str | None, _terms("Series whose future is conditioned on.")] = None,
    flat: Annotated[str | None, _terms("Terms with the same coefficient at every step.")] = None,
    positive: Annotated[str | None, _terms("Terms that may only raise default risk.")] = None,
    negative: Annotated[str | None, _terms("Terms that may only lower default risk.")] = None,
    shock: Annotated[
        bool, Option("--shock", help="Add a shock to each period, beside the time frailty.")
    ] = False,
    shapes: Annotated[
        bool, Option("--shapes", help="Learn the shape of each firm covariate's effect.")
    ] = False,
    increasing: Annotated[str | None, _terms("Covariates whose shape may only rise.")] = None,
    decreasing: Annotated[str | None, _terms("Covariates whose shape may only fall.")] = None,
    particles: Annotated[int, Option(help="The size of the SMC sample.")] = 2000,
    filter_particles: Annotated[int, Option(help="The size of the frailty filter.")] = 1024,
    draws: Annotated[int, Option(help="Importance draws of each origin's factor paths.")] = 32,
    engine: Annotated[
        str, Option(help="The SMC sampler: fwdint, or particles as a slow, independent check.")
    ] = "fwdint",
    scheduler: options.Scheduler = None,
    process: Annotated[
        str, Option(help="A spot model's time frailty: mean-reverting or brownian.")
    ] = "mean-reverting",
    variance: Annotated[
        float | None, Option(help="Fix the variance of a spot model's gamma frailty.")
    ] = None,
    drivers: Annotated[
        list[str] | None,
        Option(metavar="X=A,B", help="The series that move X in a spot model. Repeat for each X."),
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a store's model, and keep its snapshots.")
    ] = False,
    seed: options.Seed = 0,
    quiet: options.Quiet = False,
) -> None:
    """Estimate a model and save it. If an SMC fit is interrupted, the same command resumes."""
    from fwdint.data.recipe import Recipe
    from fwdint.models import make_model
    from fwdint.store import check_writable, lock
    from fwdint.store.layout import is_store, locate

    entry = find_model(model)
    _refuse_other_family(entry, context)
    calibration = reading.get("calibrate_until")
    learns = Recipe.take_from(dict(reading)).learns
    if not learns and (shapes or model != "dsw-free"):
        # The date then serves only shapes or an SMC model's scales, and reading would warn of it.
        reading.pop("calibrate_until", None)
    switches = {
        "condition_on": names(condition_on) or (),
        "flat": names(flat) or (),
        "signs": _signs(positive=positive, negative=negative),
        "shapes": shapes,
        "monotone": _signs(increasing=increasing, decreasing=decreasing),
        "shock": shock,
        "particles": particles,
        "filter_particles": filter_particles,
        "draws": draws,
        "engine": engine,
        "process": process,
        "variance": variance,
        "drivers": _drivers(drivers or []),
    }
    chosen = make_model(
        model,
        horizon,
        covariates=reading.pop("covariates"),
        other_covariates=names(other_covariates),
        **{name: switches[name] for name in family_switches(entry.family)},
    )
    run: dict[str, Any] = {"seed": seed, "progress": not quiet}
    if entry.family == "forward":
        run |= {"calibrate_until": calibration, "checkpoint": store, "scheduler": scheduler}
    elif shapes:
        run["calibrate_until"] = calibration
    elif calibration is not None and not learns:
        raise InputError(
            f"--calibrate-until is for the forward models, not {model}, unless --shapes, "
            "--winsorize, --categories or --missing median has something to learn. Leave it out."
        )
    check_writable(store, overwrite)
    data = fwdint.read_panel(panel, covariates=chosen._needed_columns(), **reading)
    report_panel(data, chosen.covariates)
    # Locking would make a new store's folder, which a failed fit would then leave behind.
    with lock(store) if is_store(locate(store)) else nullcontext():
        result = chosen.fit(data, **run)
        report_saved(result, store, result.save(store, overwrite=overwrite))


def _refuse_other_family(entry: ModelEntry, context: Context) -> None:
    """Refuse a flag that only the other family of models has, since it would be ignored."""
    other: Family = "forward" if entry.family == "spot" else "spot"
    for switch in sorted(family_switches(other) - family_switches(entry.family)):
        for name in _FLAGS_OF_SWITCH.get(switch, (switch,)):
            source = context.get_parameter_source(name)
            if source is not None and source.name != "DEFAULT":
                flag = "--" + name.replace("_", "-")
                raise InputError(
                    f"{flag} is for the {other} models, not {entry.name}. Leave it out."
                )


def _drivers(entries: list[str]) -> dict[str, list[str]]:
    """The series that move each variable, from entries such as "dtd=bill,bond"."""
    drivers = {}
    for entry in entries:
        name, equals, series = (part.strip() for part in entry.partition("="))
        if not (name and equals) or name in drivers:
            raise InputError(
                f"--drivers takes each variable once, as in dtd=bill,bond or size=, not {entry!r}."
            )
        drivers[name] = names(series) or []
    return drivers


def _signs(**flags: str | None) -> dict[str, int]:
    """1 for each name that the first of two flags lists, and -1 for each of the second's."""
    positive, negative = (names(listed) or [] for listed in flags.values())
    if both := sorted(set(positive) & set(negative)):
        raise InputError(f"{both[0]!r} cannot be both --{' and --'.join(flags)}. Choose one.")
    return dict.fromkeys(positive, 1) | dict.fromkeys(negative, -1)
