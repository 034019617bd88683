"""The unit in which losses are counted."""

from numbers import Real

import numpy as np
from numpy.typing import NDArray

from fwdint.errors import InputError

Array = NDArray[np.float64]

FEWEST_POINTS, MOST_POINTS = 2**11, 2**18


def choose_unit(losses: Array, pds: Array) -> float:
    """The losses' common divisor if that is coarse enough, and else a round number.

    Splitting a loss between two points adds at most unit^2 / 4 to its square. So a quarter of the
    defaults' root mean square loss adds at most 1/64 to the sum of PD * loss^2.
    """
    total = losses.sum()
    if not total:
        return 1.0
    typical = np.sqrt(np.average(losses**2, weights=pds + 1e-300))
    wanted = max(min(typical / 4, total / FEWEST_POINTS), 2.5 * total / MOST_POINTS)
    power = 10.0 ** np.floor(np.log10(wanted))
    unit = power * (5 if wanted >= 5 * power else 2 if wanted >= 2 * power else 1)
    fine = in_units(losses, power / 1000)
    if not (fine % 1).any():
        unit = max(unit, np.gcd.reduce(fine.astype(np.int64)) * power / 1000)
    return float(f"{unit:.12g}")


def check_unit(unit: object, losses: Array) -> float:
    if isinstance(unit, bool) or not (isinstance(unit, Real) and 0 < float(unit) < np.inf):
        raise InputError(f"The unit of loss must be a positive number, not {unit!r}.")
    if losses.sum() > MOST_POINTS * float(unit):
        raise InputError(
            f"A unit of {unit} cuts the largest loss, {losses.sum():,.6g}, into more than "
            f"{MOST_POINTS:,} points. Choose a larger unit, or leave it out."
        )
    return float(unit)


def in_units(losses: Array, unit: float) -> Array:
    """A loss that is on the grid but for rounding is put on it."""
    sizes = losses / unit
    return np.where(np.abs(sizes - sizes.round()) <= 1e-13 * sizes, sizes.round(), sizes)
