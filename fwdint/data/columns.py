"""Match the columns that the options name to those of a sheet."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fwdint.data.covariates.recipe import Recipe
from fwdint.data.dialect import option
from fwdint.data.exit_details import DETAILS
from fwdint.data.files import KEY_COLUMNS, Sheet, quoted
from fwdint.data.records import name_list
from fwdint.data.sheet import spelling
from fwdint.data.table import Table
from fwdint.errors import InputError


def spelt_as(sheet: Sheet, names: Sequence[Any]) -> Sheet:
    """The sheet with its headers in the case that the options give them."""
    headers = list(sheet.columns)
    new = {spelling(name, headers): name for name in names if name not in headers}
    new = {own: name for own, name in new.items() if own not in (*names, *KEY_COLUMNS, *DETAILS)}
    return replace(
        sheet,
        columns={new.get(name, name): cells for name, cells in sheet.columns.items()},
        labels={new.get(name, name): cells for name, cells in sheet.labels.items()},
    )


def choose_columns(
    sheet: Sheet, series: Table, covariates: Sequence[str] | None, group: str | None, recipe: Recipe
) -> tuple[list[str], tuple[str, ...]]:
    """The sheet's columns that could be covariates, and the covariates."""
    if group is not None:
        if group in (*KEY_COLUMNS, "period"):
            raise InputError(f"The group cannot be {group!r}. Copy it to a column of another name.")
        sheet.require([group], "Name one of them as the group.")
    labels = () if group in recipe.categories else (group,)
    own = [name for name in sheet.columns if name not in (*KEY_COLUMNS, *DETAILS, *labels)]
    available = (*own, *series.columns)
    for kind in ("level_trend", "trailing_return", "categories", "statement_columns"):
        choices = own if kind in ("categories", "statement_columns") else available
        if unknown := [name for name in getattr(recipe, kind) if name not in choices]:
            raise InputError(
                f"{sheet.name} has no column {quoted(unknown)} for {option(kind)}. Choose from "
                f"{quoted(choices)}."
            )
    if taken := [name for name in (*available, group) if name and recipe.source_of(name) != name]:
        raise InputError(
            f"The column {taken[0]!r} has the name of a covariate that is built from "
            f"{recipe.source_of(taken[0])!r}. Rename it."
        )
    chosen = available if covariates is None else name_list(covariates)
    unknown = [name for name in chosen if recipe.source_of(name) not in available]
    if unknown:
        raise InputError(
            f"{sheet.name} has no covariate {quoted(unknown)}. Choose from {quoted(available)}."
        )
    return own, chosen
