"""Calibration: predicted against realized default rates, by date and by bucket of PD."""

import numpy as np
import pandas as pd
from scipy.special import betainc

from fwdint.data import Panel
from fwdint.types import Array
from fwdint.validation.backtest.outcomes import DEFAULT, UNFINISHED, Outcomes

# The edges of the buckets of PD: two buckets to each power of ten, from 0.01% up.
BUCKET_BOUNDS = np.array([0, 0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1])


def rates_by_date(panel: Panel, outcomes: Outcomes, pds: Array) -> pd.DataFrame:
    """Each date's mean PD and weighted default rate. `pds` has one for each row of `outcomes`.

    An unfinished window has a predicted rate, and no realized one.
    """
    period, defaulted = outcomes.period, outcomes.state == DEFAULT
    firms = np.bincount(period)
    dates = np.flatnonzero(firms)
    finished = np.bincount(period, outcomes.state != UNFINISHED)[dates] > 0
    realized = np.bincount(period, outcomes.weight * defaulted)[dates] / firms[dates]
    columns = {
        "date": [panel.label(date) for date in dates.tolist()],
        "firms": firms[dates],
        "predicted": np.bincount(period, pds)[dates] / firms[dates],
        "realized": np.where(finished, realized, np.nan),
    }
    return pd.DataFrame(columns)


def calibration_by_bucket(outcomes: Outcomes, pds: Array) -> pd.DataFrame:
    """Each bucket's mean PD and default rate, with the p-value of the Jeffreys test.

    With D defaults among N firms, the p-value is the mass of Beta(D + 1/2, N - D + 1/2) below the
    mean PD. Under censoring N is Kish's effective size, and D / N the weighted rate. Only dates a
    whole horizon apart are used, so that no default counts twice.
    """
    apart = (outcomes.period - outcomes.period[0]) % outcomes.horizon == 0
    rows = np.flatnonzero(apart & (outcomes.weight > 0))
    weight, defaulted = outcomes.weight[rows], outcomes.state[rows] == DEFAULT
    bucket = np.searchsorted(BUCKET_BOUNDS[1:-1], pds[rows], side="right")
    counts = np.bincount(bucket)
    used = np.flatnonzero(counts)
    total, squares, expected, seen, defaults = (
        np.bincount(bucket, values)[used]
        for values in (weight, weight**2, weight * pds[rows], weight * defaulted, defaulted)
    )
    predicted, realized, size = np.minimum(expected / total, 1), seen / total, total**2 / squares
    columns = {
        "bucket": used + 1,
        "lower": BUCKET_BOUNDS[used],
        "upper": BUCKET_BOUNDS[used + 1],
        "observations": counts[used],
        "defaults": defaults.astype(int),
        "predicted": predicted,
        "realized": realized,
        "p_value": betainc(size * realized + 0.5, size * (1 - realized) + 0.5, predicted),
        # With none expected or seen, the Beta's mass lies above the PD and the test rejects.
        "note": np.where(size * predicted < 1, "unreliable: under one default expected", ""),
    }
    return pd.DataFrame(columns)
