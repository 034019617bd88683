"""Panels drawn from known spot models, by code that shares nothing with the estimators."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from fwdint.data import read_panel


@dataclass
class SimulatedPanel:
    frame: pd.DataFrame
    factor: np.ndarray
    frailty: np.ndarray

    def panel(self, **options):
        return read_panel(self.frame, group="industry", **options)


def draw(
    firms=400,
    months=48,
    *,
    loading=0.0,
    persistence=0.8,
    shock_sd=0.0,
    variance=0.0,
    industries=12,
    by_firm=False,
    exits=None,
    exact=False,
    intercept=-1.5,
    seed=0,
):
    """The log default intensity is intercept - 0.8 x + 0.3 rate. A new firm replaces each exit."""
    random, exits = np.random.default_rng(seed), exits or {}
    units = firms * (months + 1) if by_firm else industries
    frailty = random.gamma(1 / variance, variance, units) if variance else np.ones(units)
    factor = [random.normal() / (1 if persistence == 1 else np.sqrt(1 - persistence**2))]
    name, x, rate, rows = np.arange(firms), random.normal(size=firms), 0.0, []
    industry = name % industries
    for month in range(months):
        log_default = intercept - 0.8 * x + 0.3 * rate + loading * factor[-1]
        log_default += shock_sd and shock_sd * random.normal()
        rates = [np.exp(log_default) * frailty[name if by_firm else industry]]
        rates += [np.exp(level + slope * x) for level, slope in exits.values()]
        waits = 12 * random.exponential(size=(len(rates), firms)) / np.maximum(rates, 1e-200)
        gone = waits.min(axis=0) < 1
        kind = waits.argmin(axis=0) if exact else (waits < 1).argmax(axis=0)
        columns = {
            "firm": name.copy(),
            "date": f"{2000 + month // 12}-{month % 12 + 1:02d}",
            "event": np.where(gone, 1 + (kind > 0), 0),
            "x": x,
            "rate": rate,
            "industry": industry,
        }
        if len(exits) > 1:
            columns["exit_type"] = np.where(gone, np.array(["", *exits])[kind], "")
        if exact:
            columns["exit_time"] = np.where(gone, waits.min(axis=0), np.nan)
        rows.append(pd.DataFrame(columns))
        name[gone] = name.max() + 1 + np.arange(gone.sum())
        fresh = random.normal(size=firms)
        x, rate = np.where(gone, fresh, 0.9 * x + 0.44 * fresh), 0.7 * rate + 0.6 * random.normal()
        factor.append(persistence * factor[-1] + random.normal())
    return SimulatedPanel(pd.concat(rows, ignore_index=True), np.array(factor), frailty)


@pytest.fixture(scope="session")
def draw_panel():
    return draw


@pytest.fixture(scope="session")
def dual():
    return draw(300, 36, loading=0.35, variance=0.4, exits={"other": (-2.0, 0.3)}, intercept=-1.0)


@pytest.fixture(scope="module", autouse=True)
def one_blas_thread():
    """The samplers multiply many small matrices, where BLAS threads mostly wait on a busy host."""
    with threadpool_limits(1):
        yield
