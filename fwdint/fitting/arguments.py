"""Checks of the arguments that several methods share."""

from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np

from fwdint.errors import InputError

# In periods: from a month to five years, for a monthly panel.
USUAL_HORIZONS = (1, 3, 6, 12, 24, 36, 60)


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """`value` as an int from `least` to `most`, or an InputError that calls it `name`."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    span = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise InputError(f"The {name} must be a whole number {span}, not {value!r}.")


def finite_number(name: str, value: object) -> float:
    """`value` as a finite float, or an InputError that calls it `name`."""
    if isinstance(value, bool) or not (isinstance(value, Real) and np.isfinite(float(value))):
        raise InputError(f"The {name} must be a finite number, not {value!r}.")
    return float(value)


def listed(given: object) -> list[object]:
    """The items of a collection, or one value as a list."""
    given = given.tolist() if isinstance(given, np.ndarray) and given.dtype.kind != "M" else given
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def check_level(level: object) -> float:
    """A confidence level or a quantile's probability, strictly between 0 and 1."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"The level must lie between 0 and 1, such as 0.9, not {level!r}.")
    return float(level)


def check_horizons(horizons: int | Iterable[int] | None, longest: int) -> list[int]:
    """The horizons, sorted and without repeats. By default the usual ones and the longest."""
    if horizons is None:
        return [*(horizon for horizon in USUAL_HORIZONS if horizon < longest), longest]
    chosen = sorted({whole_number("horizon", horizon, 1) for horizon in listed(horizons)})
    if not chosen:
        raise InputError("Give at least one horizon.")
    if chosen[-1] > longest:
        raise InputError(
            f"The model reaches {longest} periods ahead, not {chosen[-1]}. Ask for a shorter "
            "horizon, or fit with a longer one."
        )
    return chosen
