"""The command that takes new and revised data into a store."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import fwdint
from fwdint.cli import options
from fwdint.cli.output import after_saving, notice, report_saved, report_update, write_table
from fwdint.cli.reading import (
    FILES,
    Config,
    Defaults,
    Events,
    Macro,
    OtherExits,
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
        options.DataFile | None, Argument(help="The new rows alone, or the whole refreshed panel.")
    ] = None,
    events: Events = None,
    defaults: Defaults = None,
    other_exits: OtherExits = None,
    macro: Macro = None,
    remove: Annotated[
        options.DataFile | None,
        Option(metavar="FILE", help="Rows to drop, by firm and date or by firm alone."),
    ] = None,
    until: Until = None,
    config: Config = None,
    *,
    dialect: dict[str, Any],
    rebuild: Annotated[
        bool, Option("--rebuild", help="Renew the recursive estimates from the stored panel.")
    ] = False,
    recalibrate: Annotated[
        bool, Option("--recalibrate", help="Learn shapes, bounds and scales anew, and refit.")
    ] = False,
    exact: Annotated[
        bool, Option("--exact", help="Weight every particle by the exact likelihood: no audit.")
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

    files = {"events": events, "defaults": defaults, "other_exits": other_exits, "macro": macro}
    with lock(store):
        before = fwdint.load(store)
        reading = reading_options(
            lambda _: before.panel._raw.used_columns, config, **files, **dialect
        )
        if config is not None:
            _require_stored_options(*_asked_and_stored(reading, before), config)
        if written := dialect_options(reading):
            before.panel = before.panel._written_as(written)
        if seed not in (None, before.seed):
            raise InputError(
                f"{store} was fitted with the seed {before.seed}, which fixes its likelihood. "
                "Leave --seed out, or fit again."
            )
        result = before.update(
            file,
            **{key: reading[key] for key in FILES if key in reading},
            until=until,
            remove=remove,
            rebuild=rebuild,
            recalibrate=recalibrate,
            exact=exact,
            scheduler=scheduler,
            progress=not quiet,
        )
        assert result.changes is not None
        notice(result.changes.describe())
        report_update(before.panel, result.panel)
        if (check := result._shape_check) and check.defaults and not check.stale:
            notice(check.describe())
        if result.changes or rebuild or recalibrate or (exact and before._audited):
            report_saved(result, store, result.save(store))
    with after_saving(store):
        write_table(result.movement(), form, out)


def _asked_and_stored(reading: dict[str, Any], fit: "Fit") -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that an update cannot change, as asked and as stored, in one spelling."""
    from fwdint.data.recipe import OPTIONS, Recipe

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


def _require_stored_options(asked: dict[str, Any], stored: dict[str, Any], config: Path) -> None:
    """Refuse a config file that differs from the store's options, with which an update reads."""
    for key, value in stored.items():
        if asked.get(key) not in (None, value):
            raise InputError(
                f"{config} has {key} = {asked[key]!r}, but the store was fitted with {value!r}. "
                "Restore that, or fit again."
            )
