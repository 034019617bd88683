"""`Shapes`: a frozen function of each firm covariate, which models use in place of its value.

They are learnt in `fwdint.fitting.shapes`. A panel carries them, and a store keeps them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fwdint.types import Array


@dataclass(frozen=True)
class Shape:
    """One covariate's shape: linear between its knots, and constant beyond them.

    Attributes
    ----------
    values, transformed
        The knots, ascending, and what a model uses at each. The latter has the mean and standard
        deviation of the winsorized covariate and rises with it overall, so that a coefficient keeps
        its usual sign and size. A straight shape is the winsorized covariate itself.
    mean, sd, bounds
        That mean and standard deviation, and the winsorizing bounds.
    rows, defaults, fitted
        For each knot, the learning rows nearest to it, how many of them defaulted within a year,
        and how many the additive model expected to.
    """

    values: list[float]
    transformed: list[float]
    mean: float
    sd: float
    bounds: list[float]
    rows: list[int]
    defaults: list[int]
    fitted: list[float]


@dataclass(frozen=True)
class Shapes:
    """The shapes of a model's covariates. It is false if none were learnt.

    Attributes
    ----------
    until
        The ordinal of the calibration date. No later outcome was used.
    by_name
        The shape of each covariate that has one.
    coefficients, line_coefficients
        Those of every covariate in the model of default within a year, with the shapes and with the
        winsorized values.
    defaults
        The number of defaults that they were learnt from.
    penalty
        On the splines' first differences, or None if every shape is straight.
    """

    until: int | None = None
    by_name: dict[str, Shape] = field(default_factory=dict)
    coefficients: dict[str, float] = field(default_factory=dict)
    line_coefficients: dict[str, float] = field(default_factory=dict)
    defaults: int = 0
    penalty: float | None = None

    def __bool__(self) -> bool:
        return self.until is not None

    def apply(self, names: Sequence[str], values: Array) -> Array:
        """The (rows, names) `values` as a model uses them. Those given are not changed."""
        shaped = [(at, self.by_name[name]) for at, name in enumerate(names) if name in self.by_name]
        values = values.copy() if shaped else values
        for column, shape in shaped:
            values[:, column] = np.interp(values[:, column], shape.values, shape.transformed)
        return values

    def to_record(self) -> dict[str, Any]:
        """The entries that a panel's stored options gain, ready for JSON."""
        return {"shapes": asdict(self)} if self else {}

    @classmethod
    def from_record(cls, options: Mapping[str, Any]) -> "Shapes":
        """The shapes among a panel's stored options."""
        record = dict(options.get("shapes", {}))
        by_name = {name: Shape(**shape) for name, shape in record.pop("by_name", {}).items()}
        return cls(by_name=by_name, **record)
