"""What is learnt from the data before fitting: the centre and the scale of each term."""

import numpy as np
from numpy.typing import NDArray

from fwdint.data import Panel
from fwdint.data.files import quoted
from fwdint.errors import InputError
from fwdint.fitting.columns import covariate_values
from fwdint.forward.terms import Scaling, Terms

Array = NDArray[np.float64]

# A standard deviation this small beside the values, or an eigenvalue of their correlations.
CONSTANT, COLLINEAR = 1e-12, 1e-10


def learn_scaling(panel: Panel, terms: Terms, until: int, strict: bool = True) -> Scaling:
    """Means and standard deviations over the rows dated before period `until`.

    Unless `strict` is off, columns whose coefficients could not be told apart are refused.
    """
    rows = int(np.searchsorted(panel.period, until)) or len(panel.period)
    values = covariate_values(panel, terms.covariates)[:rows]
    scaling, covariates = Scaling.identity(terms), slice(1, terms.first_factor)
    scaling.centre[covariates] = values.mean(axis=0)
    spread = values.std(axis=0)
    constant = spread <= CONSTANT * np.abs(scaling.centre[covariates])
    scaling.scale[covariates] = np.where(constant, 1, spread)
    if strict:
        if constant.any():
            raise InputError(
                f"The covariate {quoted(np.array(terms.covariates)[constant].tolist())} is the "
                f"same in every row before {panel.label(until)}, so it cannot be told from the "
                "intercept. Leave it out."
            )
        _check_collinearity(values, terms.covariates)
    if terms.macro:
        spread = np.nanstd(panel.series(terms.macro)[: max(until, 1)], axis=0)
        scaling.scale[terms.first_macro :] = np.where(spread > 0, spread, 1)
    return scaling


def _check_collinearity(values: Array, names: tuple[str, ...]) -> None:
    if len(names) < 2:
        return
    sizes, axes = np.linalg.eigh(np.corrcoef(values.T))
    if sizes[0] < COLLINEAR:
        tied = [name for name, weight in zip(names, axes[:, 0], strict=True) if abs(weight) > 1e-4]
        raise InputError(
            f"The covariates {quoted(tied)} are collinear: one is a combination of the others and "
            "the intercept. Leave one of them out."
        )
