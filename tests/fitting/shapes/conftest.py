import numpy as np
import pandas as pd
import pytest


def _simulate(effect, firms=1200, years=12, seed=0):
    """An annual panel whose log intensity is `effect(columns, year)`, with firms replaced on exit.

    The covariates are drawn anew each year: two normals, one with a mass at zero, and an indicator.
    """
    random, names, frames = np.random.default_rng(seed), np.arange(firms), []
    for year in range(years):
        rows = pd.DataFrame({"firm": [f"F{name}" for name in names], "date": str(2000 + year)})
        rows["x"], rows["y"], debt = random.standard_normal((3, firms))
        rows["debt"], rows["listed"] = debt.clip(0), random.integers(0, 2, firms)
        rows["rate"] = np.sin(year)
        rows["event"] = (random.exponential(size=firms) < np.exp(effect(rows, year))).astype(int)
        names = np.where(rows["event"], names + firms, names)
        frames.append(rows)
    return pd.concat(frames, ignore_index=True)


def _bowl(rows, year=0):
    return -3.6 + 1.2 * np.abs(rows["x"]) - 1.2 * np.tanh(2 * rows["y"]) + 0.3 * rows["listed"]


@pytest.fixture(scope="session")
def simulate_rows():
    return _simulate


@pytest.fixture(scope="session")
def bowl():
    """A log intensity that is V-shaped in x, and falls with y towards a floor."""
    return _bowl


@pytest.fixture(scope="session")
def rows():
    return _simulate(_bowl)


@pytest.fixture(scope="session")
def changed_rows():
    """From 2006 on, risk only rises with x."""

    def effect(rows, year):
        return _bowl(rows) if year < 6 else -3 + 1.2 * rows["x"] - 0.5 * rows["y"]

    return _simulate(effect)
