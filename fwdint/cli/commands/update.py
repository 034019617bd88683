"""The command that takes new and revised data into a store."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import fwdint
from fwdint.cli import options
from fwdint.cli.notices import announce, report_update
from fwdint.cli.output import notice, write_table
from fwdint.cli.reading import (
    Config,
    Events,
    Macro,
    Until,
    dialect_options,
    reading_options,
    reads_files,
)
from fwdint.errors import InputError

if TYPE_CHECKING:
    from fwdint import Fit


@reads_files()
def update(
    store: options.Store,
    file: Annotated[
        Path | None, Argument(help="The new rows alone, or the whole refreshed panel.")
    ] = None,
    events: Events = None,
    macro: Macro = None,
    remove: Annotated[
        Path | None, Option(metavar="FILE", help="Rows to drop, by firm and date or by firm alone.")
    ] = None,
    until: Until = None,
    config: Config = None,
    *,
    dialect: dict[str, Any],
    rebuild: Annotated[
        bool, Option("--rebuild", help="Renew the recursive estimates from the stored panel.")
    ] = False,
    seed: Annotated[
        int | None, Option(help="An update goes on with the fit's seed; no other is accepted.")
    ] = None,
    scheduler: options.Scheduler = None,
    form: options.TableFormat = None,
    out: options.Out = None,
    quiet: options.Quiet = False,
) -> None:
    """Take in new and revised data, and print how far each curve moved."""
    from fwdint.store import lock

    reading = reading_options(config, events=events, macro=macro, **dialect)
    with lock(store):
        before = fwdint.load(store)
        if config is not None:
            _check_remembered(*_asked_and_remembered(reading, before), config)
        if written := dialect_options(reading):
            before.panel = before.panel._written_as(written)
        if seed not in (None, before.seed):
            raise InputError(
                f"{store} was fitted with the seed {before.seed}, which fixes its likelihood. "
                "Leave --seed out, or fit again."
            )
        result = before.update(
            file,
            events=reading.get("events"),
            macro=reading.get("macro"),
            until=until,
            remove=remove,
            rebuild=rebuild,
            scheduler=scheduler,
            progress=not quiet,
        )
        assert result.changes is not None
        notice(result.changes.describe())
        report_update(before.panel, result.panel)
        if result.changes or rebuild:
            announce(result, store, result.save(store))
    write_table(result.movement(), form, out)


def _asked_and_remembered(
    reading: dict[str, Any], fit: "Fit"
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that an update cannot change, in one spelling on both sides."""
    from fwdint.data.covariates.recipe import OPTIONS, Recipe

    raw, asked = fit.panel._raw, dict(reading)
    stored = {key: fit.panel._options()[key] for key in ("group", "frequency", "grace")}
    stored["covariates"] = list(fit.model.covariates or ())
    if reading["covariates"] is not None:
        asked["covariates"] = list(fit.panel._expand(reading["covariates"]))
    recipe = Recipe.take_from(dict(reading))
    for key in (key for key in OPTIONS if key in reading):
        asked[key], stored[key] = getattr(recipe, key), getattr(raw.recipe, key)
    if raw.learnt is not None and "calibrate_until" in reading:
        asked["calibrate_until"] = fit.panel.label(fit.panel.locate(reading["calibrate_until"]))
        stored["calibrate_until"] = raw.calendar.label(raw.learnt.until)
    return asked, stored


def _check_remembered(options: dict[str, Any], remembered: dict[str, Any], config: Path) -> None:
    """An update reads with the store's options, so a file that asks for others is refused."""
    for key, value in remembered.items():
        if options.get(key) not in (None, value):
            raise InputError(
                f"{config} has {key} = {options[key]!r}, but the store was fitted with {value!r}. "
                "Restore that, or fit again."
            )
