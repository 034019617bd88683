"""How often the intervals of `backtest` cover the truth, on simulated panels.

    python scripts/comparison_study.py --replications 150

Three models with given coefficients are judged on each panel. The truth of a measure, or of a
difference, is its mean over the panels.
"""

import argparse
import time

import numpy as np
import pandas as pd

import fwdint
from fwdint.validation.backtest.run import backtest

FIRMS, PERIODS, DEFAULT_RATE, HORIZONS = 800, 120, 0.04, (1, 12, 36)
# The frailty's loading and persistence.
SHOCKS = {"none": (0.0, 0.9), "moderate": (0.2, 0.9), "waves": (0.25, 0.97)}


def draw_panel(loading, persistence, seed):
    """A panel, and the intercept that all panels of these shocks roughly share.

    `simulate` sets its intercept to give the asked default rate, which would cancel the mean of
    the common shocks. So each panel asks for the rate that its own frailty path implies.
    """
    settings = {"frailty": loading, "persistence": persistence, "macro_effect": 0, "seed": seed}
    path = fwdint.simulate(2, PERIODS, **settings).truth.frailty_path
    variance = loading**2 / (1 - persistence**2)
    rate = DEFAULT_RATE * np.exp(loading * path - variance / 2).mean()
    simulation = fwdint.simulate(FIRMS, PERIODS, default_rate=rate, **settings)
    # The covariates add a variance of 1 to the log intensity.
    return simulation, np.log(DEFAULT_RATE) - (1 + variance) / 2


def run_backtest(loading, persistence, seed):
    """The three models' accuracy ratios and differences on one panel, with their intervals."""
    simulation, intercept = draw_panel(loading, persistence, seed)
    panel, horizon = simulation.panel(), HORIZONS[-1]
    slopes = {name: simulation.truth.default[name] for name in ("x1", "x2")}
    model = fwdint.ForwardModel("dsw", horizon, covariates=["x1", "x2"])
    frail = fwdint.ForwardModel("dsw-f", horizon, covariates=["x1", "x2"], filter_particles=64)
    # Even without common shocks, this model assumes some.
    fading = max(loading, 0.1) * persistence ** np.arange(horizon)
    curves = slopes | {"intercept": intercept}
    fits = {
        "both": model.given(panel, curves),
        "one": model.given(panel, curves | {"x2": 0.0}),
        "frailty": frail.given(panel, curves | {"frailty": fading}, persistence=persistence),
    }
    result = backtest(panel, fits, horizons=HORIZONS, paths=4)
    ratios = result.accuracy().rename(columns={"accuracy_ratio": "value"})
    differences = result.differences().rename(columns={"difference": "value"})
    return pd.concat([ratios.assign(versus="", measure="ratio itself"), differences])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=150)
    replications = parser.parse_args().replications
    started = time.process_time()
    table = pd.concat(
        run_backtest(*settings, seed).assign(shocks=name)
        for name, settings in SHOCKS.items()
        for seed in range(replications)
    ).reset_index(drop=True)
    case = ["shocks", "horizon", "measure", "model", "versus"]
    truth = table.groupby(case)["value"].transform("mean")
    table["covered"] = (table["lower"] <= truth) & (truth <= table["upper"])
    given = table.dropna(subset="lower")
    coverage = 100 * given.groupby(case, sort=False)["covered"].mean()
    ranges = coverage.groupby(case[:3], sort=False).agg(
        lambda shares: f"{shares.min():.0f}-{shares.max():.0f}"
    )
    print("Coverage of 90% intervals, in percent, over the three models or pairs:")
    print(ranges.unstack(sort=False).to_string())
    print(f"Mean {coverage.mean():.1f}. {len(table) - len(given)} of {len(table)} had no interval.")
    pair = table[(table["model"] == "one") & (table["measure"] == "accuracy_ratio")]
    found = (pair["better"] == "both").groupby([pair["shocks"], pair["horizon"]], sort=False).mean()
    print("Percent of panels where the accuracy ratio shows that leaving out x2 does worse:")
    print((100 * found).round().unstack(sort=False).to_string())
    print(f"{time.process_time() - started:.0f} s of CPU time.")


if __name__ == "__main__":
    main()
