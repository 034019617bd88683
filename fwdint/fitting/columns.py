"""Named columns of a panel, as one array."""

import numpy as np
from numpy.typing import NDArray

from fwdint.data import Panel


def covariate_values(
    panel: Panel, names: tuple[str, ...], rows: slice | NDArray[np.intp] = slice(None)
) -> NDArray[np.float64]:
    """(rows, names), not to be written to. A series that is no covariate is joined by date."""
    if not set(names) <= set(panel.covariates):
        panel = panel.select(names)
    if names == panel.covariates:
        return panel.values[rows]
    return panel.values[rows].take([panel.covariates.index(name) for name in names], axis=1)
