"""Log likelihoods side by side, where they are of the same data in the same form."""

from collections.abc import Mapping
from functools import cache

import pandas as pd

from fwdint.fitting.fit import Fit
from fwdint.forward.fit import ForwardFit
from fwdint.validation.outcomes import Array
from fwdint.validation.predictions import log_likelihood_by_date
from fwdint.validation.scores import pairs


def likelihood_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    records = [(label, _kind(fit), fit.log_likelihood) for label, fit in fits.items()]
    table = pd.DataFrame(records, columns=["model", "comparable", "log_likelihood"])
    best = table.groupby("comparable")["log_likelihood"].transform("max")
    return table.assign(difference=table["log_likelihood"] - best)


def differences_by_date(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Duan-Fulop's Figure 5, for every pair of forward models with the same H."""

    @cache
    def by_date(label: str) -> Array:
        return log_likelihood_by_date(fits[label])

    forward = [label for label, fit in fits.items() if isinstance(fit, ForwardFit)]
    records = [
        (model, versus, fits[model].panel.label(period), difference)
        for model, versus in pairs(forward)
        if _kind(fits[model]) == _kind(fits[versus])
        for period, difference in enumerate(by_date(model) - by_date(versus))
    ]
    return pd.DataFrame(records, columns=["model", "versus", "date", "difference"])


def _kind(fit: Fit) -> str:
    """A pseudo-likelihood counts each default up to H times, so it compares only at equal H."""
    if isinstance(fit, ForwardFit):
        return f"forward, H = {fit.model.horizon}"
    return "spot" if fit.panel.exit_times is None else "spot, exact exit times"
