"""Values for the periods between those of a coarser series, such as the months of a quarter."""

import numpy as np

from fwdint.errors import InputError
from fwdint.types import Array, Integers

METHODS = ("hold", "linear")


def check_method(method: object) -> None:
    """Refuse anything but None and the names in `METHODS`."""
    if method is not None and method not in METHODS:
        raise InputError(f"--interpolate must be hold or linear, not {method!r}.")


def spacing(periods: Integers) -> int:
    """The commonest gap between the distinct periods, or 1 if there is none."""
    gaps = np.diff(np.unique(periods))
    return int(np.bincount(gaps).argmax()) if len(gaps) else 1


def interpolate(values: Array, method: str, spacing: int) -> Array:
    """A series, (periods,), with values in the `spacing` - 1 periods after each that it has.

    "hold" repeats the value. "linear" moves evenly to the next one, and holds where that is absent
    or more than `spacing` periods away. All other periods stay NaN, so that a value which is
    overdue is still missed.
    """
    period, known = np.arange(len(values)), np.flatnonzero(~np.isnan(values))
    if not len(known):
        return values.copy()
    latest = np.searchsorted(known, period, side="right") - 1
    before, after = known[latest], known[np.minimum(latest + 1, len(known) - 1)]
    filled = values[before]
    if method == "linear":
        filled = np.where(after - before > spacing, filled, np.interp(period, known, values[known]))
    return np.where((latest >= 0) & (period - before < spacing), filled, np.nan)
