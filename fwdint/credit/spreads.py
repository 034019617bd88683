"""Actuarial spreads: the premium that pays for a default's expected loss, and no more.

The spread equates expected discounted premiums, with accrual at default, to (1 - recovery) times
the discounted probability of default. Within a period the hazards are constant. Another exit ends
the contract as a default does, but with no loss.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import exprel, hyp1f1

from fwdint.credit.predictor import Predictor, periods_per_year, probabilities
from fwdint.errors import InputError
from fwdint.risk.term_structure import TermStructure
from fwdint.text import periods
from fwdint.types import Array

USUAL_YEARS = (1, 3, 5)
# Premiums a year. Zero stands for a continuous premium.
PAYMENTS = (0, 1, 2, 4, 12)
# The chance of an exit in a period is kept below this, so that its hazard is finite.
_NEARLY_CERTAIN = 1 - 1e-15


def spread_table(
    fit: Predictor,
    years: Sequence[float] | None,
    *,
    recovery: float,
    rate: float,
    payments: int,
    date: object,
    paths: int,
    seed: int,
) -> pd.DataFrame:
    """The table of `Fit.spreads`."""
    if not 0 <= recovery <= 1:
        raise InputError(f"The recovery lies from 0 to 1, so not {recovery:g}. Write 40% as 0.4.")
    if not -0.1 < rate < 1:
        raise InputError(f"The rate lies between -0.1 and 1, so not {rate:g}. Write 3% as 0.03.")
    if payments not in PAYMENTS:
        raise InputError(
            f"The payments a year are 1, 2, 4, 12, or 0 for a continuous premium, not {payments}."
        )
    period_months = 12 // periods_per_year(fit.panel)
    months = _maturities(fit, years, period_months)
    rows = fit._cross_section(date)
    structure = probabilities(fit, rows, -(-months[-1] // period_months), paths, seed)
    spreads = actuarial_spreads(structure, period_months, months, recovery, rate, payments)
    terms = np.array(months) / 12 if any(month % 12 for month in months) else np.array(months) // 12
    return pd.DataFrame(
        {
            "firm": np.repeat(rows.firms, len(months)),
            "date": rows.date,
            "years": np.tile(terms, len(spreads)),
            "spread_bp": 1e4 * spreads.ravel(),
        }
    )


def actuarial_spreads(
    structure: TermStructure,
    period_months: int,
    months: Sequence[int],
    recovery: float,
    rate: float,
    payments: int,
) -> Array:
    """Spreads per year, (firms, maturities), for maturities in `months`, which ascend.

    `rate` is compounded continuously. A maturity between two payments has a short last premium.
    """
    default, other = np.diff(structure.default, prepend=0), np.diff(structure.other, prepend=0)
    exits, tiny = default + other, np.finfo(float).tiny
    chance = np.minimum(exits / np.maximum(exits + structure.survival, tiny), _NEARLY_CERTAIN)
    hazard = -np.log1p(-chance) / period_months  # of any exit, in one month
    decay = hazard + rate / 12
    # Over one month, the integrals of exp(-decay u) and of u exp(-decay u).
    mass, moment = exprel(-decay), hyp1f1(2, 3, -decay) / 2
    loss_share = default / np.maximum(exits, tiny)

    alive = np.ones(len(default))  # and discounted
    protection, premiums = np.zeros((2, len(default)))
    spreads, accrued = [], 0  # the months since the last payment
    for month in range(1, months[-1] + 1):
        k = (month - 1) // period_months
        protection += alive * hazard[:, k] * loss_share[:, k] * mass[:, k]
        if payments:
            premiums += alive * hazard[:, k] * (accrued * mass[:, k] + moment[:, k])
            accrued += 1
        else:
            premiums += alive * mass[:, k]
        alive = alive * np.exp(-decay[:, k])
        if month in months:
            spreads.append(12 * (1 - recovery) * protection / (premiums + alive * accrued))
        if accrued * payments == 12:
            premiums, accrued = premiums + alive * accrued, 0
    return np.column_stack(spreads)


def _maturities(fit: Predictor, years: Sequence[float] | None, period_months: int) -> list[int]:
    """The maturities in months, checked and sorted. By default, the usual ones within reach."""
    reach = fit._longest_horizon * period_months
    if years is None:
        return [12 * usual for usual in USUAL_YEARS if 12 * usual <= reach] or [reach]
    if not years:
        raise InputError("Give at least one maturity in years, such as 1.")
    for term in years:
        if 12 * term > reach + 0.01:
            raise InputError(
                f"The model reaches {periods(fit._longest_horizon, fit.panel.frequency)} ahead, "
                f"not {term:g} years. Ask for a shorter maturity, or fit with a longer horizon."
            )
        if 12 * term < 0.5 or abs(12 * term - round(12 * term)) > 0.01:
            raise InputError(
                f"A maturity is a whole number of months, in years: such as 0.5 or 3, not {term:g}."
            )
    return sorted({round(12 * term) for term in years})
