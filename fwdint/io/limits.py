"""The largest inputs that are read. Each lies far above real use, and is checked early."""

from fwdint.errors import InputError

# Of one file. They stop a wrong file, or one that unpacks without end, with a clear message.
ROWS = 100_000_000
COLUMNS = 5_000
CELLS = 2_000_000_000
BYTES = 16 * 2**30  # on disk, and again once unpacked
# The years that a date may have. A whole number in this range is taken for a year.
YEARS = range(1800, 2201)
# The largest number of a numbered period. Five digits may be a spreadsheet's count of days.
LAST_PERIOD_NUMBER = 9_999


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse the table called `name` if it has too many rows, columns or cells."""
    for count, most, what in (
        (rows, ROWS, "rows"),
        (columns, COLUMNS, "columns"),
        (rows * columns, CELLS, "cells"),
    ):
        if count > most:
            raise InputError(
                f"{name} has {count:,} {what}, and the limit is {most:,}. Keep one row for each "
                "firm and date, and only the columns in use."
            )


def check_size(name: str, size: int) -> None:
    """Refuse the file called `name` if its `size`, in bytes, is over the limit."""
    if size > BYTES:
        raise InputError(
            f"{name} holds more than the limit of {BYTES / 2**30:g} GiB. Keep only the columns in "
            "use, or save it as Parquet."
        )
