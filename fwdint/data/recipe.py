"""How covariates are built: what the user chose, and what was learnt from the data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from fwdint.data.covariates.interpolation import check_method
from fwdint.errors import InputError
from fwdint.io.dates.calendar import Calendar
from fwdint.io.dialect import option
from fwdint.text import quoted

# The most periods that a lag, a carry or a trailing window may span: ten years of months.
LONGEST_REACH = 120
# The options that count periods, each with its least value, and those that list names.
_COUNTS = {"carry": 1, "reporting_lag": 0, "lag": 0, "trailing_periods": 1}
_NAMES = ("statement_columns", "level_trend", "trailing_return", "categories", "missing")
# Each accepted value of `missing`, with the steps that it stands for.
_POLICIES = {
    ("refuse",): (),
    ("last",): ("last", "drop"),
    **{same: same for same in [(), ("drop",), ("median",), ("last", "drop"), ("last", "median")]},
}


@dataclass(frozen=True)
class Recipe:
    """The options of `read_panel` that build covariates. It is false if none is set.

    `columns` names the columns and macro series that go in. It is fixed when the panel is read, so
    that choosing fewer covariates later never changes which rows are complete.
    """

    carry: int | None = None
    reporting_lag: int = 0
    statement_columns: tuple[str, ...] = ()
    lag: int = 0
    level_trend: tuple[str, ...] = ()
    trailing_return: tuple[str, ...] = ()
    trailing_periods: int | None = None
    winsorize: float = 0.0
    missing: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    after_exit: str | None = None
    interpolate: str | None = None
    columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        tidy: dict[str, Any] = {name: _names(name, getattr(self, name)) for name in _NAMES}
        for name, least in _COUNTS.items():
            if (value := getattr(self, name)) is None:
                continue
            if not _is(value, Integral) or not least <= value <= LONGEST_REACH:
                raise InputError(
                    f"{option(name)} must be a whole number of periods from {least} to "
                    f"{LONGEST_REACH}, not {value!r}."
                )
            tidy[name] = int(value)
        if not _is(self.winsorize, Real) or not 0 <= self.winsorize <= 0.25:
            raise InputError(
                "--winsorize is the share clipped in each tail, from 0 to 0.25, such as 0.01 for "
                f"the 1% and 99% quantiles. It cannot be {self.winsorize!r}."
            )
        if tidy["missing"] not in _POLICIES:
            raise InputError(
                "--missing must be refuse, drop, median, last or last,median, not "
                f"{','.join(tidy['missing'])!r}."
            )
        tidy |= {"missing": _POLICIES[tidy["missing"]], "winsorize": float(self.winsorize)}
        for name, value in (tidy | {"columns": tuple(self.columns)}).items():
            object.__setattr__(self, name, value)
        self._check_together()

    def _check_together(self) -> None:
        """Refuse options that contradict each other."""
        if self.after_exit not in (None, "keep", "drop"):
            raise InputError(f"--after-exit must be keep or drop, not {self.after_exit!r}.")
        check_method(self.interpolate)
        if both := [name for name in self.categories if name in self.derived]:
            raise InputError(
                f"{quoted(both)} is a category, so it has no level, trend or return. Keep it in "
                "one option."
            )
        if self.trailing_periods is not None and not self.derived:
            raise InputError(
                "--trailing-periods is the window of --level-trend and --trailing-return. Give one "
                "of them, or leave it out."
            )
        if self.lag and self.makes_grid:
            raise InputError(
                "--lag reads an event column, which cannot date an event on the finer grid of "
                "--carry. Give an events file and --reporting-lag in its place."
            )

    @classmethod
    def take_from(cls, options: dict[str, Any]) -> "Recipe":
        """Remove the recipe's options from these, and return them as a recipe."""
        given = {name: options.pop(name, None) for name in OPTIONS}
        return cls(**{name: value for name, value in given.items() if value is not None})

    def __bool__(self) -> bool:
        return any(getattr(self, name) for name in OPTIONS)

    @property
    def makes_grid(self) -> bool:
        """Whether the rows read are statements, from which the panel's rows are made."""
        return bool(self.carry) and not self.statement_columns

    @property
    def reach(self) -> int:
        """How many periods after the last row read events can still be put to use."""
        return self.reporting_lag + (self.carry or 0) if self.makes_grid else 1

    @property
    def ahead(self) -> int:
        """The periods from a row read to the event in its event column."""
        return 0 if self.lag else 1

    @property
    def derived(self) -> tuple[str, ...]:
        """The columns that are replaced by a level and a trend, or by a return."""
        return tuple(dict.fromkeys((*self.level_trend, *self.trailing_return)))

    @property
    def learns(self) -> bool:
        """Whether any step needs bounds, medians or levels from the data."""
        return bool(self.winsorize or self.categories or "median" in self.missing)

    def made_from(self, column: str) -> tuple[str, ...]:
        """The covariates that a column of numbers becomes."""
        kinds = ("level", "trend") * (column in self.level_trend)
        kinds += ("return",) * (column in self.trailing_return)
        return tuple(f"{column}_{kind}" for kind in kinds) or (column,)

    def source_of(self, covariate: str) -> str:
        """The column that a covariate is built from."""
        for column in self.derived:
            if covariate in self.made_from(column):
                return column
        return next((n for n in self.categories if covariate.startswith(f"{n}=")), covariate)

    def describe(self, calendar: Calendar) -> list[str]:
        """Each step in a sentence."""
        unit = {"monthly": "month", "quarterly": "quarter", "annual": "year"}[calendar.frequency]

        def span(count: int) -> str:
            return f"{count} {unit}{'s' * (count != 1)}"

        window = span(self.trailing_periods or calendar.per_year)
        start = f"{span(self.reporting_lag)} after its date" if self.reporting_lag else "its date"
        used = f"is used from {start}, for at most {span(self.carry or calendar.per_year)}."
        fills = {
            "last": "takes the firm's last known one",
            "median": "takes the median",
            "drop": "drops its row",
        }
        steps = [
            (self.after_exit == "drop", "Rows after a firm's first exit are dropped."),
            (self.after_exit == "keep", "A row after an exit starts a new spell."),
            (
                self.lag,
                "A row's event happened in its own period, and is paired with the covariates of "
                f"{span(self.lag)} before.",
            ),
            (self.makes_grid, f"Each statement {used}"),
            (self.statement_columns, f"Each value of {quoted(self.statement_columns)} {used}"),
            (
                self.reporting_lag and not (self.carry or self.statement_columns),
                f"Each row takes the covariates of {span(self.reporting_lag)} before.",
            ),
            (
                self.missing,
                f"A missing value {', or else '.join(fills[step] for step in self.missing)}.",
            ),
            (
                self.level_trend,
                f"Level (the mean over {window}) and trend (the distance from it) replace "
                f"{quoted(self.level_trend)}.",
            ),
            (
                self.trailing_return,
                f"The return over {window} replaces {quoted(self.trailing_return)}.",
            ),
            (
                self.winsorize,
                f"Firms' covariates are clipped at their {100 * self.winsorize:g}% and "
                f"{100 - 100 * self.winsorize:g}% quantiles.",
            ),
            (
                self.categories,
                f"Indicators of all levels but the commonest replace {quoted(self.categories)}.",
            ),
            (self.interpolate == "hold", "A coarser macro series keeps its last value."),
            (
                self.interpolate == "linear",
                "A coarser macro series moves evenly to its next value, which looks ahead.",
            ),
        ]
        return [sentence for applies, sentence in steps if applies]


OPTIONS = tuple(entry.name for entry in fields(Recipe) if entry.name != "columns")


@dataclass(frozen=True)
class LearntValues:
    """Winsorizing bounds, medians and category levels, from the rows before the ordinal `until`.

    Each is keyed by column. A category's first level is its base.
    """

    until: int
    bounds: dict[str, list[float]] = field(default_factory=dict)
    medians: dict[str, float] = field(default_factory=dict)
    levels: dict[str, list[str]] = field(default_factory=dict)


def expand(
    names: Iterable[str], recipe: Recipe, levels: Mapping[str, list[str]]
) -> tuple[str, ...]:
    """The names, with each column of the recipe replaced by the covariates made from it."""
    made: list[str] = []
    for name in names:
        if name in levels:
            made += [f"{name}={level}" for level in levels[name][1:]]
        else:
            made += recipe.made_from(name) if name in recipe.columns else (name,)
    return tuple(dict.fromkeys(made))


def _is(value: object, kind: type) -> bool:
    """Like `isinstance`, but a bool is not a number."""
    return isinstance(value, kind) and not isinstance(value, bool)


def _names(name: str, given: object) -> tuple[str, ...]:
    """The distinct names in a list, or in a text with commas, given for the option `name`."""
    given = given.split(",") if isinstance(given, str) else given
    if not isinstance(given, Iterable) or isinstance(given, Mapping | bytes):
        raise InputError(f"{option(name)} takes a list of names, not {given!r}.")
    return tuple(dict.fromkeys(text for item in given if (text := str(item).strip())))
