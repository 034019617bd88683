"""The Nelson-Siegel curve (18), with the step k and the decay d in periods."""

import math

import numpy as np

from fwdint.errors import InputError
from fwdint.fitting.arguments import finite_number, whole_number
from fwdint.kernels.threads import compiled
from fwdint.types import Array


def nelson_siegel(rho0: float, rho1: float, rho2: float, decay: float, horizon: int) -> Array:
    r"""A Nelson-Siegel curve at the steps k = 0 .. horizon - 1, as in Duan-Fulop (18).

    .. math::

        \rho_0 + \rho_1 L(k / d) + \rho_2 \left( L(k / d) - e^{-k / d} \right),
        \qquad L(x) = \frac{1 - e^{-x}}{x}, \quad L(0) = 1.

    Use it to give a model published coefficients.

    Parameters
    ----------
    rho0, rho1, rho2
        The level, the slope and the curvature. The curve starts at rho0 + rho1 and tends to rho0.
    decay
        d, in periods.
    horizon
        The number of steps.

    Returns
    -------
    numpy.ndarray
        Of shape (horizon,).

    Raises
    ------
    InputError
        If a number is not finite, or the decay or the horizon is not positive.

    Examples
    --------
    >>> nelson_siegel(-1.0, -0.9, 0.4, decay=3.0, horizon=3).round(3)
    array([-1.9  , -1.712, -1.57 ])
    """
    if not 0 < decay < math.inf:
        raise InputError(f"A Nelson-Siegel curve needs a positive, finite decay; got {decay}.")
    horizon = whole_number("horizon", horizon, 1)
    rhos = np.array([[[finite_number("curve's rho", rho) for rho in (rho0, rho1, rho2)]]])
    return evaluate_curves(rhos, np.array([[decay]], dtype=float), horizon)[0, 0]


@compiled
def evaluate_curves(rhos: Array, decays: Array, horizon: int) -> Array:
    """Curves (sets, terms, steps) from rhos (sets, terms, 3) and decays (sets, terms)."""
    out = np.empty((len(decays), decays.shape[1], horizon))
    inverse = 1 / np.arange(horizon)
    for index in range(len(decays)):
        for term in range(decays.shape[1]):
            rho0, rho1, rho2 = (
                rhos[index, term, 0],
                rhos[index, term, 1],
                rhos[index, term, 2],
            )
            decay = decays[index, term]
            ratio, fading = math.exp(-1 / decay), 1.0
            out[index, term, 0] = rho0 + rho1
            for step in range(1, horizon):
                fading *= ratio
                slope = (1 - fading) * decay * inverse[step]
                out[index, term, step] = rho0 + (rho1 + rho2) * slope - rho2 * fading
    return out


def smooth_basis(horizon: int, decays: Array, size: int) -> Array:
    """The (steps, size) basis that best spans the curves with these decays.

    The first column is ones. All are orthogonal, with a mean square of one.
    """
    shapes = np.tile(np.eye(3)[1:], (len(decays), 1, 1))
    curves = evaluate_curves(shapes, np.column_stack([decays, decays]), horizon).reshape(
        -1, horizon
    )
    leading = np.linalg.svd(curves - curves.mean(axis=1, keepdims=True), full_matrices=False)[2]
    basis = np.linalg.qr(np.column_stack([np.ones(horizon), leading[: size - 1].T]))[0]
    return basis * np.where(basis[0] < 0, -1, 1) * math.sqrt(horizon)
