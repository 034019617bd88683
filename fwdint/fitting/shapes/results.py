"""A fit's shapes as its user sees them: a table, and an entry of `info`."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from fwdint.data.shapes import Shapes
from fwdint.errors import InputError
from fwdint.fitting.shapes.staleness import ShapeCheck


def shape_table(shapes: Shapes, model_name: str) -> pd.DataFrame:
    """The table of `Fit.shapes`."""
    if not shapes:
        raise InputError(
            f"This {model_name} fit has no shapes. Fit it with --shapes (shapes=True in Python)."
        )
    tables = []
    for name, shape in shapes.by_name.items():
        rows = np.where(shape.rows, shape.rows, np.nan)
        columns = {
            "covariate": name,
            "value": shape.values,
            "effect": shapes.coefficients[name] * np.subtract(shape.transformed, shape.mean) + 0.0,
            "default_frequency": shape.defaults / rows,
            "fitted_frequency": shape.fitted / rows,
            "rows": shape.rows,
            "transformed": shape.transformed,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def shape_details(shapes: Shapes, check: ShapeCheck | None) -> dict[str, Any] | None:
    """The entry "shapes" of `Fit.info`."""
    if check is None:
        return None
    since = asdict(check) | {"stale": check.stale}
    return {
        "covariates": list(shapes.by_name),
        "calibrated_until": since.pop("calibrated_until"),
        "defaults": shapes.defaults,
        "penalty": shapes.penalty,
        "since_calibration": since,
    }
