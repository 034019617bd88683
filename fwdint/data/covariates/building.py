"""Apply a recipe to the records as they were read, and learn what it needs from the data.

The steps, in order: place the rows in time, fill from a firm's past, derive levels, trends and
returns, drop incomplete rows, fill with medians, clip, and turn categories into indicators.
"""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from fwdint.data.covariates.history import History, is_missing, pick
from fwdint.data.covariates.interpolation import interpolate
from fwdint.data.covariates.timing import Drop, RowFilter, place_rows
from fwdint.data.recipe import LearntValues, Recipe, expand
from fwdint.data.records import Records
from fwdint.data.table import Table
from fwdint.errors import InputError

# The most levels of a category. Each but the base adds a covariate, and so coefficients to fit.
MOST_LEVELS = 100


@dataclass(frozen=True, eq=False)
class BuiltRecords:
    """Records with no recipe left to apply, and what it took to make them.

    `exits` holds all that were read, also those whose rows were dropped. `changed` counts, for each
    column, the values "filled" and "clipped". `unseen` has the levels that have no indicator.
    """

    records: Records
    exits: Table
    learnt: LearntValues | None = None
    drops: tuple[Drop, ...] = ()
    changed: dict[str, dict[str, int]] = field(default_factory=dict)
    unseen: dict[str, list[str]] = field(default_factory=dict)


def build(raw: Records, calibrate: int | None = None, only: int | None = None) -> BuiltRecords:
    """The records that models see, or `only` the rows of one date, which may be none.

    What is not learnt yet is learnt before the ordinal `calibrate`, by default the as-of date.
    """
    recipe, exits = raw.recipe, raw.exits()
    kept = place_rows(raw, exits)
    if not recipe and not kept.drops:
        return BuiltRecords(raw, exits)
    row_columns = [name for name in recipe.columns if name in kept.rows.columns]
    changed: dict[str, dict[str, int]] = {}
    if "last" in recipe.missing:
        kept.rows = _fill_from_the_past(kept.rows, row_columns, changed)
    kept.rows = _derive(raw, kept.rows, row_columns)
    names = [made for name in row_columns for made in recipe.made_from(name)]
    if only is not None:
        kept.rows = kept.rows.take(kept.rows.period == only)
    if "median" not in recipe.missing:
        _remove_incomplete(raw, kept, names)
    if not len(kept.rows) and only is None:
        reasons = "; ".join(f"{drop.reason}: {len(drop.entries):,}" for drop in kept.drops)
        raise InputError(
            f"No row is left as of {raw.calendar.label(raw.as_of)} ({reasons}). Check the lags and "
            "--missing, or list the covariates without the emptiest."
        )
    rows, learnt = kept.rows, raw.learnt
    unseen: dict[str, list[str]] = {}
    if recipe.learns:
        learnt = learnt or learn(raw, rows, names, raw.as_of if calibrate is None else calibrate)
        rows = _fill_and_clip(rows, learnt, changed)
        rows, unseen = _add_indicators(rows, learnt, raw.group)
    series = [name for name in recipe.columns if name in raw.macro.columns]
    records = replace(
        raw,
        rows=rows,
        macro=_derive(raw, _interpolated(raw), series, keep=True),
        covariates=expand(raw.covariates, recipe, learnt.levels if learnt else {}),
        as_of=min(raw.as_of, int(rows.period[-1]) + 1) if len(rows) else raw.as_of,
        recipe=Recipe(),
        learnt=None,
    )
    if only is None:
        records.require_columns(records.covariates)
    return BuiltRecords(records, exits, learnt, tuple(kept.drops), changed, unseen)


def _interpolated(raw: Records) -> Table:
    """The macro series, with values between those of the coarser ones."""
    macro, method = raw.macro, raw.recipe.interpolate
    if method is None or not raw.spacing or not len(macro):
        return macro
    period = np.arange(macro.period[0], macro.period[-1] + max(raw.spacing.values()))
    columns = {}
    for name, known in macro.columns.items():
        values = np.full(len(period), np.nan)
        values[macro.period - period[0]] = known
        columns[name] = interpolate(values, method, raw.spacing.get(name, 1))
    return Table.by_date(period, columns)


def _count(changed: dict[str, dict[str, int]], name: str, kind: str, number: object) -> None:
    """Add the number of values that were "filled" or "clipped" to a column's tally."""
    if count := int(np.sum(np.asarray(number))):
        counts = changed.setdefault(name, {})
        counts[kind] = counts.get(kind, 0) + count


def _fill_from_the_past(rows: Table, names: list[str], changed: dict[str, dict[str, int]]) -> Table:
    """Replace each missing value by the firm's last known one."""
    history = History(rows)
    for name in names:
        if (missing := is_missing(rows.columns[name])).any():
            rows = rows.assign(name, history.last_known(rows.columns[name]))
            _count(changed, name, "filled", missing & ~is_missing(rows.columns[name]))
    return rows


def _derive(raw: Records, table: Table, names: list[str], keep: bool = False) -> Table:
    """Levels, trends and returns, in place of their columns unless those are to `keep`."""
    recipe = raw.recipe
    if not (names := [name for name in names if name in recipe.derived]):
        return table
    window = recipe.trailing_periods or raw.calendar.per_year
    history, columns = History(table), dict(table.columns)
    for name in names:
        values = columns[name] if keep else columns.pop(name)
        if name in recipe.level_trend:
            columns[f"{name}_level"] = history.trailing_mean(values, window)
            columns[f"{name}_trend"] = values - columns[f"{name}_level"]
        if name in recipe.trailing_return:
            if (wrong := values <= 0).any():
                raise InputError(
                    f"{name!r} is {values[wrong][0]:g} {_where(raw, table, wrong)}, but a trailing "
                    "return needs a price or an index level above 0. Correct it, or leave it blank."
                )
            columns[f"{name}_return"] = values / pick(values, history.back(window)) - 1
    return replace(table, columns=columns)


def _where(raw: Records, table: Table, chosen: np.ndarray) -> str:
    """The first chosen entry's firm and date, for a message."""
    row = int(np.argmax(chosen))
    firm = f"for firm {table.name(row)!r} " if table.name(row) else ""
    return f"{firm}on {raw.calendar.label(table.period[row])}"


def _remove_incomplete(raw: Records, kept: RowFilter, names: list[str]) -> None:
    """Drop the rows with a missing value, or refuse them if the recipe has no policy."""
    for name in names:
        missing = is_missing(kept.rows.columns[name])
        if missing.any() and not raw.recipe.missing:
            raise InputError(
                f"{name!r} has no value {_where(raw, kept.rows, missing)} ({missing.sum():,} such "
                "rows). Say what to do with --missing: drop, median, last or last,median."
            )
        kept.drop(missing, f"no value of {name!r}")


def _fill_and_clip(rows: Table, learnt: LearntValues, changed: dict[str, dict[str, int]]) -> Table:
    """Fill missing values with the median or base level, and clip at the learnt bounds."""
    columns = dict(rows.columns)
    fills = learnt.medians | {name: levels[0] for name, levels in learnt.levels.items()}
    for name in (name for name in fills if name in columns):
        missing = is_missing(columns[name])
        columns[name] = np.where(missing, fills[name], columns[name])
        _count(changed, name, "filled", missing)
    for name in (name for name in learnt.bounds if name in columns):
        values, (lower, upper) = columns[name], learnt.bounds[name]
        columns[name] = np.clip(values, lower, upper)
        _count(changed, name, "clipped", values != columns[name])
    return replace(rows, columns=columns)


def _add_indicators(
    rows: Table, learnt: LearntValues, group: str | None
) -> tuple[Table, dict[str, list[str]]]:
    """The rows with indicators in place of categories, and the levels that have no indicator."""
    columns, unseen = dict(rows.columns), {}
    for name, levels in learnt.levels.items():
        if name in columns:
            labels = columns[name] if name == group else columns.pop(name)
            columns |= {f"{name}={level}": (labels == level).astype(float) for level in levels[1:]}
            if new := sorted(set(labels.tolist()) - set(levels)):
                unseen[name] = new
    return replace(rows, columns=columns), unseen


def learn(raw: Records, rows: Table, names: list[str], until: int) -> LearntValues:
    """The medians, winsorizing bounds and category levels of the named columns.

    They come from the rows dated before the ordinal `until`, or from all if none is that early.
    """
    recipe, learnt = raw.recipe, LearntValues(until)
    count = int(np.searchsorted(rows.period, until)) or len(rows)
    for name in names:
        values, period = rows.columns[name][:count], rows.period[:count]
        known = ~is_missing(values)
        values, period = values[known], period[known]
        if not len(values):
            raise InputError(
                f"{name!r} has no value before {raw.calendar.label(until)}, so there is nothing to "
                "learn from. Leave it out, or give a later --calibrate-until."
            )
        if name in recipe.categories:
            learnt.levels[name] = _levels(name, Counter(values.tolist()))
            continue
        if "median" in recipe.missing:
            learnt.medians[name] = float(np.median(values))
        # A series common to all firms has no outlying firms, and an indicator has no tails.
        differs = ((np.diff(values) != 0) & (np.diff(period) == 0)).any()
        if recipe.winsorize and differs and not np.isin(values, [values.min(), values.max()]).all():
            lower, upper = np.quantile(values, [recipe.winsorize, 1 - recipe.winsorize]).tolist()
            if lower < upper:
                learnt.bounds[name] = [lower, upper]
    return learnt


def _levels(name: str, counts: Counter[str]) -> list[str]:
    """A category's levels: the commonest, which is the base, and then the rest sorted."""
    if len(counts) > MOST_LEVELS:
        raise InputError(
            f"The category {name!r} has {len(counts):,} levels, over the limit of {MOST_LEVELS}. "
            "Merge some, or name it as the --group of a spot-industry model."
        )
    base = max(sorted(counts), key=counts.__getitem__)
    return [base, *sorted(counts.keys() - {base})]
