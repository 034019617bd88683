"""How often the dispersion tests reject at the 5% level.

    python scripts/dispersion_study.py size --replications 2000
    python scripts/dispersion_study.py size --replications 200 --smoothed
    python scripts/dispersion_study.py pattern --replications 40

`size` tests true models at their true parameters. `pattern` fits four spot models to panels that
have both a time and an industry frailty, and tests each fit.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import fwdint
from fwdint.fitting.one_period import GammaFrailty, OnePeriod
from fwdint.frailty.distribution import TimeFrailty
from fwdint.validation.dispersion.clock import rescale
from fwdint.validation.dispersion.exposure import RowKeys
from fwdint.validation.dispersion.run import BIN_SIZES, run_tests

FIRMS, PERIODS, INDUSTRIES = 1000, 60, 20
# With 5% of (this + 1) a whole number, a simulated test has its exact level.
SIMULATIONS = 99
REVERTING = TimeFrailty(loading=0.25, persistence=0.8, start_sd=1 / 0.6)
BROWNIAN = TimeFrailty(loading=0.1, persistence=1.0, start_sd=0.0)
SHOCKED = TimeFrailty(loading=0.15, persistence=0.8, start_sd=1 / 0.6, shock_sd=0.5)
# The time frailty, and the gamma frailty's unit and variance.
TRUTHS = {
    "none": (None, None, 0.0),
    "time": (REVERTING, None, 0.0),
    "brownian": (BROWNIAN, None, 0.0),
    "firm": (None, "firm", 0.5),
    "industry": (None, "industry", 0.3),
    "time+firm": (REVERTING, "firm", 0.5),
    "dual": (REVERTING, "industry", 0.3),
    "shock": (SHOCKED, None, 0.0),
    "dual+shock": (SHOCKED, "industry", 0.3),
}


def simulate(truth: str, rng: np.random.Generator) -> tuple[OnePeriod, RowKeys]:
    """A true model's one-period distribution, and the rows simulated from it.

    Firms with lognormal hazards enter over time, and their defaults are dated to the period.
    """
    frailty, unit, variance = TRUTHS[truth]
    entry = np.maximum(rng.integers(-PERIODS // 2, PERIODS, FIRMS), 0)
    industry = np.arange(FIRMS) % INDUSTRIES
    hazard = np.exp(-5 + 1.2 * rng.standard_normal(FIRMS))
    units = np.arange(FIRMS) if unit == "firm" else industry
    multiplier = rng.gamma(1 / variance, variance, FIRMS)[units] if variance else 1.0
    common = np.ones(PERIODS)
    if frailty:
        path = rng.standard_normal(PERIODS)
        path[0] *= frailty.start_sd
        for period in range(1, PERIODS):
            path[period] += frailty.persistence * path[period - 1]
        common = np.exp(frailty.loading * path)
        if frailty.shock_sd:
            common *= np.exp(frailty.shock_sd * rng.standard_normal(PERIODS))
    passed = np.append(0, np.cumsum(common))
    fatal = (
        np.searchsorted(passed, passed[entry] + rng.exponential(1, FIRMS) / (hazard * multiplier))
        - 1
    )
    last = np.minimum(np.minimum(fatal, entry + rng.geometric(0.01, FIRMS) - 1), PERIODS - 1)
    dates = np.arange(PERIODS)[:, None]
    period, firm = np.nonzero((entry <= dates) & (dates <= last))
    gamma = GammaFrailty(variance, units[firm]) if variance else None
    rows = np.arange(len(firm))
    model = OnePeriod(rows, hazard[firm], period == fatal[firm], None, frailty, gamma)
    return model, RowKeys(period, firm, industry[firm])


def size(truths: list[str], replications: int, smoothed: bool, seed: int) -> pd.DataFrame:
    """The tests' p-values under true models, for their rejection rates."""
    rows = []
    for truth in truths:
        start, defaults = time.process_time(), 0
        for replication in range(replications):
            rng = np.random.default_rng([seed, list(TRUTHS).index(truth), replication])
            clock = rescale(*simulate(truth, rng), smoothed, rng)
            results = run_tests(clock, BIN_SIZES, SIMULATIONS, int(rng.integers(2**62)))
            rows += [{"model": truth, **result._asdict()} for result in results]
            defaults += len(clock.defaults)
        seconds = time.process_time() - start
        print(
            f"{truth}: {defaults / replications:.0f} defaults a panel, {seconds:.0f} s", flush=True
        )
    return pd.DataFrame(rows)


def pattern(replications: int, seed: int) -> pd.DataFrame:
    """The tests' p-values for four spot models, on panels with a time and an industry frailty."""
    tables = []
    for replication in range(seed * replications, (seed + 1) * replications):
        panel = fwdint.simulate(
            FIRMS,
            PERIODS,
            covariates=1,
            frailty=0.35,
            persistence=0.8,
            industries=INDUSTRIES,
            industry_variance=0.3,
            default_rate=0.15,
            seed=replication,
        ).panel()
        for name in ("spot", "spot-frailty", "spot-industry", "spot-dual"):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                fit = fwdint.SpotModel(name).fit(panel, seed=replication)
            for warning in caught:
                print(f"{name}, panel {replication}: {warning.message}")
            table = fwdint.dispersion_tests(fit, simulations=999, seed=replication)
            tables.append(table.assign(model=name))
    return pd.concat(tables, ignore_index=True)


def report(results: pd.DataFrame) -> None:
    """Print the percentage of p-values at or under 0.05, by test, bin size and model."""
    results = results.assign(bin_size=results["bin_size"].fillna(0).astype(int))
    for column in ("p_value", "asymptotic_p_value"):
        known = results.dropna(subset=column)
        rates = known.assign(rejected=100.0 * (known[column] <= 0.05)).pivot_table(
            "rejected", ["test", "bin_size"], "model", sort=False
        )
        print(f"\nPercent rejected by {column}\n{rates.round(2).to_string()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=("size", "pattern"))
    parser.add_argument("--replications", type=int, default=2000)
    parser.add_argument("--truths", nargs="+", choices=list(TRUTHS), default=list(TRUTHS))
    parser.add_argument("--smoothed", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    if asked.study == "size":
        report(size(asked.truths, asked.replications, asked.smoothed, asked.seed))
    else:
        report(pattern(asked.replications, asked.seed))
