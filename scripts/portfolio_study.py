"""How often realized default counts pass the predicted 95th percentile, and how long that takes.

    python scripts/portfolio_study.py coverage --panels 150
    python scripts/portfolio_study.py coverage --panels 600 --model pc-f
    python scripts/portfolio_study.py coverage --panels 100 --model "pc-f, estimated"
    python scripts/portfolio_study.py time

The panels are simulated here, with a frailty. `fwdint.simulate` sets its intercept from the whole
frailty path, so its true coefficients would know something of the future.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import fwdint
from fwdint import CovariateDynamics

FIRMS, HISTORY, HORIZON, WINDOWS, LEVEL = 500, 60, 12, 5, 0.95
DEFAULT = {"intercept": -3.0, "x": -0.8, "frailty": 0.2}
OTHER = {"intercept": -2.6, "x": 0.2}
PERSISTENCE = 0.9
# Where x moves, it reverts to zero at this speed, with common and firm-specific shocks.
SPEED, COMMON_SD, FIRM_SD = 0.05, 0.04, 0.3
MODELS = ("pc-f", "spot-frailty", "spot-frailty, estimated", "pc-f, estimated")


def simulate(firms: int, months: int, moving: bool, rng: np.random.Generator) -> pd.DataFrame:
    """A monthly panel with a time frailty, in which a new firm replaces each one that leaves."""
    name, x, rows = np.arange(firms), rng.standard_normal(firms), []
    frailty = rng.standard_normal() / np.sqrt(1 - PERSISTENCE**2)
    for month in range(months):
        logs = [
            coefficients["intercept"] + coefficients["x"] * x for coefficients in (DEFAULT, OTHER)
        ]
        logs[0] += DEFAULT["frailty"] * frailty
        defaults, leaves = rng.exponential(size=(2, firms)) < np.exp(logs) / 12
        event, gone = np.where(defaults, 1, 2 * leaves), defaults | leaves
        rows.append(pd.DataFrame({"firm": name, "date": month, "event": event, "x": x}))
        name = np.where(gone, name.max() + np.cumsum(gone), name)
        if moving:
            x = (1 - SPEED) * x + rng.normal(0, COMMON_SD) + rng.normal(0, FIRM_SD, firms)
        x = np.where(gone, rng.standard_normal(firms), x)
        frailty = PERSISTENCE * frailty + rng.standard_normal()
    return pd.concat(rows, ignore_index=True)


def model_of(name: str, panel: fwdint.Panel, horizon: int) -> fwdint.Fit:
    """One of `MODELS`, with the true coefficients or those estimated on the first months."""
    if name == "pc-f, estimated":
        sizes = {"particles": 200, "filter_particles": 128, "draws": 16}
        return fwdint.ForwardModel("pc-f", horizon, **sizes).fit(panel.until(HISTORY))
    if name == "pc-f":
        default = DEFAULT | {"frailty_change": DEFAULT["frailty"]}
        model = fwdint.ForwardModel(name, horizon)
        return model.given(panel, default, OTHER, persistence=PERSISTENCE)
    spot = fwdint.SpotModel("spot-frailty")
    if name.endswith("estimated"):
        return spot.fit(panel.until(HISTORY))
    dynamics = CovariateDynamics(["x"], SPEED, {"x": 0.0}, COMMON_SD**2, FIRM_SD**2)
    return spot.given(panel, DEFAULT, OTHER, persistence=PERSISTENCE, dynamics=dynamics)


def exceedances(name: str, seed: int, paths: int = 512, windows: int = WINDOWS) -> pd.DataFrame:
    """The share of one panel's windows whose count passes each distribution's 95th percentile.

    The windows do not overlap. `above` counts a window whose count is strictly above the
    percentile, which a true distribution gives less than 5% of the time. `split` also counts the
    part of a tie that lies above 95%, and a true distribution gives exactly 5%.

    An estimated model is updated before each window, as a user's would be. `expected` is the chance
    of a count above its percentile under the true model, which has the mean of `above` and far less
    noise.
    """
    months = HISTORY + windows * HORIZON
    frame = simulate(FIRMS, months, name.startswith("spot"), np.random.default_rng(seed))
    panel = fwdint.read_panel(frame, frequency="monthly")
    fit, records, estimated = model_of(name, panel, HORIZON), [], name.endswith("estimated")
    true_model = model_of(name.removesuffix(", estimated"), panel, HORIZON) if estimated else fit
    for date in range(HISTORY, months, HORIZON):
        if estimated and date > HISTORY:
            fit = fit.update(frame, until=date)
        window = frame[frame["date"].between(date, date + HORIZON - 1)]
        held = window["firm"].isin(window["firm"][window["date"] == date])
        count = (window["event"][held] == 1).sum()
        table = fit.portfolio(
            HORIZON, date=date, estimation_error=estimated, paths=paths, seed=seed
        )
        truth = (
            true_model.portfolio(HORIZON, date=date, paths=paths, seed=seed) if estimated else table
        )
        for distribution, chances in table.set_index("defaults").items():
            below, at = chances[chances.index < count].sum(), chances.get(count, 0.0)
            split = np.clip((below + at - LEVEL) / max(at, 1e-300), 0, 1)
            percentile, above = (chances.cumsum() >= LEVEL).idxmax(), float(below >= LEVEL)
            expected = truth.loc[truth["defaults"] > percentile, "probability"].sum()
            records.append((distribution, above, max(split, above), expected))
    return (
        pd.DataFrame(records, columns=["distribution", "above", "split", "expected"])
        .groupby("distribution")
        .mean()
    )


def coverage(name: str, panels: int, paths: int = 512, windows: int = WINDOWS) -> pd.DataFrame:
    """The shares, with standard errors over the independent panels."""
    shares = pd.concat(exceedances(name, seed, paths, windows) for seed in range(panels))
    return shares.groupby("distribution").agg(["mean", "sem"])


def timing() -> None:
    """CPU seconds for 5,000 firms, 36 months and 1,000 paths, once the kernels are loaded."""
    rng = np.random.default_rng(0)
    frame = simulate(5000, 24, True, rng)
    panel = fwdint.read_panel(frame, frequency="monthly")
    loans = frame.loc[frame["date"] == 23, ["firm"]]
    loans = loans.assign(exposure=rng.lognormal(14, 1, len(loans)), lgd=0.45)
    for name in MODELS[:2]:
        fit = model_of(name, panel, 36)
        fit.portfolio(2, paths=64)
        for method, holdings in ((fit.portfolio, None), (fit.loss_distribution, loans)):
            start = time.process_time()
            table = method(36, holdings=holdings, paths=1000)
            seconds, distributions = time.process_time() - start, table.shape[1] - 1
            print(
                f"{name} {method.__name__}: {seconds:.1f} s, {distributions} distributions, "
                f"{len(table)} points"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["coverage", "time"])
    parser.add_argument("--panels", type=int, default=150)
    parser.add_argument("--windows", type=int, default=WINDOWS, help="in each panel")
    parser.add_argument("--model", choices=MODELS, action="append")
    arguments = parser.parse_args()
    if arguments.study == "time":
        timing()
    else:
        warnings.simplefilter("ignore", fwdint.FwdintWarning)  # a fit on a bound counts too
        for name in arguments.model or MODELS[:3]:
            shares = coverage(name, arguments.panels, windows=arguments.windows)
            print(f"{name}, %\n{(100 * shares).round(1)}", flush=True)
