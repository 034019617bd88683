"""Dates that are read without doubt, and may yet put a row before it was known."""

from fwdint.data.checks import warn
from fwdint.data.covariates.recipe import Recipe
from fwdint.data.dates import Calendar, parse_stamp
from fwdint.data.sheet import Sheet, parse_distinct


def warn_of_opening_dates(sheet: Sheet, recipe: Recipe) -> None:
    """Stata and pandas label a year or a quarter by its first day, long before it is reported."""
    stamps, _ = parse_distinct(sheet, "date", parse_stamp)
    if len(stamps) > 1 and all(stamp.day == 1 and stamp.month % 3 == 0 for stamp in stamps):
        yearly = all(stamp.month % 12 == 0 for stamp in stamps)
        if recipe.reporting_lag < (11 if yearly else 2):
            warn(
                f"{sheet.name} dates every statement on the first day of a "
                f"{'year' if yearly else 'quarter'}. If it covers the period that starts then, it "
                "is used before it was known. Date it at the period's end, or raise "
                "--reporting-lag."
            )


def warn_of_fiscal_dates(sheet: Sheet, calendar: Calendar) -> None:
    if calendar.frequency == "monthly" or calendar.numbered:
        return
    stamps, _ = parse_distinct(sheet, "date", parse_stamp)
    positions = {stamp.month % calendar.months for stamp in stamps if stamp.number is None}
    if len(positions) > 1 or positions - {0, calendar.months - 1}:
        warn(
            f"{sheet.name} has dates inside its {calendar.frequency} periods, but events and macro "
            "series are matched by calendar period, as if each row were dated at its end. "
            "Date all the files by fiscal period, or put the rows on a monthly grid with --carry."
        )
