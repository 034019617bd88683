"""How covariates move: the Gaussian autoregression that makes a spot model multi-period."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fwdint.data.records import name_list
from fwdint.errors import InputError
from fwdint.text import quoted
from fwdint.types import Array

ByFirm = Mapping[str, "float | Mapping[str, float] | pd.Series"]


@dataclass(frozen=True)
class StateEquation:
    """The equation by which some firms' variables x move from one period to the next.

    x(t+1) = x(t) + drift - reversion @ x(t) + N(0, covariance)
    """

    reversion: Array
    drift: Array  # (firms, variables)
    covariance: Array

    @property
    def transition(self) -> Array:
        """The matrix for which x(t) @ transition is what is left of a row x(t) a period later."""
        return np.eye(len(self.reversion)) - self.reversion.T


class CovariateDynamics:
    r"""The dynamics of a spot model's covariates: a Gaussian vector autoregression.

    The variables x of firm i, macro series among them, move each period by

    .. math::

        x_{i,t+1} - x_{it} = \text{trends}_i + \text{reversion} \, (\text{targets}_i - x_{it})
            + u_{t+1} + v_{i,t+1},

    where the shock u is common to all firms, and v is idiosyncratic. This holds Duffie-Saita-Wang
    (14)-(16): their k are on the diagonal of `reversion`, and their b is in the distance to
    default's row, under the interest rates.

    Parameters
    ----------
    variables
        The names, in the order of the matrices' rows and columns.
    reversion
        The square matrix of mean-reversion speeds, per period.
    targets, trends
        For each variable, one number or a number for each firm's name. A target is needed only if
        the variable's column of `reversion` is not zero. Trends are zero by default.
    common_covariance, firm_covariance
        Those of the two shocks. The second is zero for macro series.

    Raises
    ------
    InputError
        If a matrix has the wrong shape or is not a covariance, or a target is missing.

    Examples
    --------
    >>> CovariateDynamics(["dtd"], [[0.0355]], {"dtd": 4.4}, [[0.006]], [[0.114]])
    <CovariateDynamics of dtd>
    """

    def __init__(
        self,
        variables: Sequence[str],
        reversion: ArrayLike,
        targets: ByFirm,
        common_covariance: ArrayLike,
        firm_covariance: ArrayLike,
        trends: ByFirm | None = None,
    ) -> None:
        self.variables = name_list(variables)
        self.reversion = self._square("reversion", reversion)
        self.common_covariance = self._covariance("common_covariance", common_covariance)
        self.firm_covariance = self._covariance("firm_covariance", firm_covariance)
        self.targets, self.trends = self._by_firm(targets), self._by_firm(trends or {})
        columns = zip(self.variables, self.reversion.T, strict=True)
        if missing := [name for name, used in columns if used.any() and name not in self.targets]:
            raise InputError(f"The dynamics need a target for {quoted(missing)}.")

    def __repr__(self) -> str:
        return f"<CovariateDynamics of {', '.join(self.variables) or 'no variables'}>"

    def _motion(self, firms: NDArray[np.object_]) -> StateEquation:
        """The state equation of the firms with these names."""
        targets, trends = np.zeros((2, len(firms), len(self.variables)))
        for table, given in ((targets, self.targets), (trends, self.trends)):
            for name, values in given.items():
                if isinstance(values, dict) and (lacking := set(firms) - set(values)):
                    raise InputError(
                        f"The dynamics say nothing of {name!r} for firm {min(lacking)!r}. Add "
                        "that firm, or give one number for all."
                    )
                column = [values[firm] for firm in firms] if isinstance(values, dict) else values
                table[:, self.variables.index(name)] = column
        covariance = self.common_covariance + self.firm_covariance
        return StateEquation(self.reversion, trends + targets @ self.reversion.T, covariance)

    def _record(self) -> dict[str, Any]:
        """The constructor's arguments, ready for JSON."""
        plain = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        return plain | {"variables": list(self.variables)}

    def _square(self, name: str, given: ArrayLike) -> Array:
        size = len(self.variables)
        try:
            matrix = np.array(given, dtype=float, ndmin=2) if size else np.empty((0, 0))
        except (TypeError, ValueError):
            matrix = np.array(np.nan)
        if matrix.shape != (size, size) or not np.isfinite(matrix).all():
            raise InputError(f"The dynamics' {name} must be a {size} by {size} matrix of numbers.")
        return matrix

    def _covariance(self, name: str, given: ArrayLike) -> Array:
        matrix = self._square(name, given)
        scaled = matrix / np.outer(_sizes(matrix), _sizes(matrix))
        if not np.allclose(scaled, scaled.T) or (np.linalg.eigvalsh(scaled) < -1e-8).any():
            raise InputError(f"The dynamics' {name} must be symmetric and positive semidefinite.")
        return matrix

    def _by_firm(self, given: ByFirm) -> dict[str, float | dict[str, float]]:
        if not isinstance(given, Mapping) or not set(given) <= set(self.variables):
            raise InputError(f"Targets and trends are dicts with keys in {quoted(self.variables)}.")
        tidy: dict[str, float | dict[str, float]] = {}
        for name, values in given.items():
            if isinstance(values, Mapping | pd.Series):
                tidy[name] = {str(firm): _number(name, value) for firm, value in values.items()}
            else:
                tidy[name] = _number(name, values)
        return tidy


def covariance_root(covariance: Array) -> Array:
    """A square root R of a covariance, with R @ R.T equal to it.

    It is continuous in the matrix, whatever its units. Negative eigenvalues are dropped.
    """
    sizes = _sizes(covariance)
    spreads, axes = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return sizes[:, None] * (axes * np.sqrt(np.where(spreads > 1e-12, spreads, 0))) @ axes.T


def _sizes(covariance: Array) -> Array:
    """The standard deviations, with ones for zeros so that they can divide."""
    sizes = np.sqrt(np.abs(covariance.diagonal()))
    return np.where(sizes > 0, sizes, 1)


def _number(name: str, value: Any) -> float:
    if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
        raise InputError(f"A target or trend of {name!r} is {value!r}. Give a finite number.")
    return float(value)
