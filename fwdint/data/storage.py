"""A panel's records as plain tables and JSON, for a store to keep."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict, fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fwdint.data.covariates.recipe import Learnt, Recipe
from fwdint.data.dates import Calendar
from fwdint.data.dialect import Dialect
from fwdint.data.exit_details import DETAILS
from fwdint.data.records import Records
from fwdint.data.table import Table
from fwdint.errors import InputError, StoreError

_Options = TypeVar("_Options", Recipe, Learnt, Dialect)


def to_tables(records: Records) -> dict[str, pd.DataFrame]:
    macro = records.macro
    return {
        "rows": _to_frame(records.rows),
        "events": _to_frame(records.events),
        "macro": pd.DataFrame(macro.columns, pd.Index(macro.period, name="period", copy=True)),
    } | ({"exit_details": _to_frame(records.details)} if len(records.details) else {})


def to_options(records: Records) -> dict[str, Any]:
    return {
        "frequency": records.calendar.frequency,
        "numbered_periods": records.calendar.numbered,
        "covariates": list(records.covariates),
        "group": records.group,
        "grace": records.grace,
        "as_of": records.calendar.label(records.as_of),
        "row_columns": list(records.rows.columns),
        "macro_columns": list(records.macro.columns),
        "sources": [dict(source) for source in records.sources],
        "dialect": _stated(records.dialect),
        "notes": list(records.notes),
        "recipe": _stated(records.recipe),
        "learnt": records.learnt and asdict(records.learnt),
    }


def _stated(options: Any) -> dict[str, Any]:
    """The fields of a record that are set, as JSON has them."""
    return {n: list(v) if isinstance(v, tuple) else v for n, v in asdict(options).items() if v}


def from_tables(tables: Mapping[str, pd.DataFrame], options: Mapping[str, Any]) -> Records:
    try:
        calendar = Calendar(options["frequency"], options["numbered_periods"])
        recipe, learnt = _restore(Recipe, options.get("recipe", {})), options.get("learnt")
        dtypes = {"event": np.int8} | dict.fromkeys((options["group"], *recipe.categories), object)
        macro = tables["macro"]
        records = Records(
            rows=_from_frame(
                tables["rows"], {n: dtypes.get(n, np.float64) for n in options["row_columns"]}
            ),
            events=_from_frame(tables["events"], {"event": np.int8}),
            macro=Table.by_date(
                macro.index.get_level_values(0).to_numpy(np.int64),
                {name: macro[name].to_numpy(np.float64) for name in options["macro_columns"]},
            ),
            calendar=calendar,
            covariates=tuple(options["covariates"]),
            group=options["group"],
            grace=int(options["grace"]),
            as_of=calendar.locate(options["as_of"]),
            sources=tuple(dict(source) for source in options["sources"]),
            details=_from_frame(tables.get("exit_details", pd.DataFrame()), DETAILS),
            dialect=_restore(Dialect, options.get("dialect", {})),
            notes=tuple(options.get("notes", ())),
            recipe=recipe,
            learnt=_restore(Learnt, deepcopy(learnt)) if learnt else None,
        )
    except KeyError as error:
        raise InputError(
            f"The panel's tables or options lack {error}. Roll the store back, or fit again."
        ) from error
    keyed = (records.rows, records.events, records.macro)
    if not len(records.rows) or any((np.diff(table.keys()) == 0).any() for table in keyed):
        raise InputError(
            "The panel's tables are empty or repeat a key. Roll the store back, or fit again."
        )
    return records


def _restore(kind: type[_Options], stated: Mapping[str, Any]) -> _Options:
    """To ignore an option that a later release wrote would change the covariates in silence."""
    if unknown := sorted(stated.keys() - {own.name for own in fields(kind)}):
        raise StoreError(
            f"The panel was saved with the option {unknown[0]!r}, which this fwdint does not know. "
            "Upgrade fwdint to use it."
        )
    return kind(**stated)


def _to_frame(table: Table) -> pd.DataFrame:
    periods, period = np.unique(table.period, return_inverse=True)
    levels: Any = [table.firms.copy(), periods]
    codes: Any = [table.firm, period]
    index = pd.MultiIndex(levels=levels, codes=codes, names=["firm", "period"])
    return pd.DataFrame(table.columns, index)


def _from_frame(frame: pd.DataFrame, dtypes: Mapping[str, Any]) -> Table:
    if not len(frame):
        return Table.empty(**dtypes)
    index = frame.index
    if not isinstance(index, pd.MultiIndex):
        raise KeyError("the index (firm, period)")
    names = np.array([str(name) for name in index.levels[0]], dtype=object)
    firms, renumber = np.unique(names, return_inverse=True)
    table = Table(
        firms,
        renumber.astype(np.int32)[index.codes[0]],
        index.get_level_values(1).to_numpy(np.int64),
        {name: frame[name].to_numpy(dtype) for name, dtype in dtypes.items()},
    )
    return table.take(table.order())
