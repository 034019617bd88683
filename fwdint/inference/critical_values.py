"""Critical values and p-values of the self-normalized Wald statistic, for a long history."""

from functools import lru_cache
from numbers import Integral

from fwdint.errors import InputError
from fwdint.inference.bridge import continuous_spectrum
from fwdint.inference.law import WaldLaw, simulated_terms

# Replacing the later eigenvalues by their sum moves a critical value by under 1e-7 of itself.
_EXACT_TERMS = 400


def critical_value(level: float, skipped: float = 0.0, restrictions: int = 1) -> float:
    """The `level` quantile of the limit in Duan-Fulop (27), on the Wald scale.

    `skipped` is the fraction e of the history that has no recursive estimates. With one
    restriction the value is exact, and its square root is the two-sided value for the t statistic
    (28). With several it is simulated from a fixed seed, to about 0.3% at the usual levels.

    >>> round(critical_value(0.95) ** 0.5, 3)
    6.747
    >>> round(critical_value(0.95, skipped=0.25) ** 0.5, 3)
    7.8
    """
    return _limit_law(skipped, restrictions).critical_value(level)


def p_value(statistic: float, skipped: float = 0.0, restrictions: int = 1) -> float:
    """The probability that the limit in Duan-Fulop (27) exceeds the Wald `statistic`.

    With several restrictions, a value below about 1e-5 is right only in being that small.

    >>> round(p_value(5.323**2), 4)
    0.1
    """
    if not statistic >= 0:
        raise InputError(f"A Wald statistic is zero or more; got {statistic}. Square a t value.")
    return _limit_law(skipped, restrictions).p_value(statistic)


@lru_cache(maxsize=32, typed=True)
def _limit_law(skipped: float, restrictions: int) -> WaldLaw:
    if not 0 <= skipped < 1:
        raise InputError(f"skipped is a fraction of the history, from 0 to below 1; got {skipped}.")
    if not isinstance(restrictions, Integral) or restrictions < 1:
        raise InputError(f"restrictions must be a whole number, 1 or more; got {restrictions}.")
    terms = max(_EXACT_TERMS, simulated_terms(restrictions))
    return WaldLaw(*continuous_spectrum(skipped, terms), restrictions)
