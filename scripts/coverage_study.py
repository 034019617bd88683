"""How often the intervals of real SMC fits cover simulated truth, and the Wald test's size.

    python scripts/coverage_study.py dsw dsw-wave pc-f

Each panel's fit is kept in --cache, so an interrupted study goes on where it stopped.
"""

import argparse
import multiprocessing
import os
import warnings
from pathlib import Path

# One fit to a core. This must come before numba is imported.
os.environ["NUMBA_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

import fwdint
from fwdint.forward.fits.smc import SmcFit

LEVEL, HORIZON, STEPS, MONTHS = 0.9, 6, [1, 3, 5], 120
PANELS = {"dsw": 200, "dsw-wave": 200, "pc-f": 100}
WAVE = range(36, 60)


def simulate(case: str, seed: int) -> tuple[fwdint.Panel, dict[str, float]]:
    """A panel of one case, and its true coefficients.

    Firms do not change and `rate` has no effect, so the true curves are flat and known.
    """
    simulation = fwdint.simulate(
        3000 if case == "dsw-wave" else 1500,
        MONTHS,
        seed=seed,
        constant_covariates=True,
        frailty=0.4 * (case == "pc-f"),
        persistence=0.8,
        macro_effect=0,
        default_rate=0.2 if case == "pc-f" else 0.08,
        other_exit_rate=0,
    )
    frame, truth = simulation.frame, simulation.truth.forward_curves()["default"]
    if case == "dsw-wave":
        # Risky firms are watched only in the wave. Choosing by covariates leaves the truth alone.
        risk = frame["x1"] * truth["x1"] + frame["x2"] * truth["x2"]
        frame = frame[(risk < -1) | pd.Series(pd.factorize(frame["date"])[0]).isin(WAVE)]
    return fwdint.read_panel(frame), truth


def fit_one(task: tuple[str, int, Path]) -> Path:
    """Fit one panel unless it is cached, and return the file of its recursive estimates."""
    case, seed, cache = task
    file = cache / f"{case}-{seed}.npz"
    if file.exists():
        return file
    warnings.simplefilter("ignore", fwdint.FwdintWarning)
    panel, truth = simulate(case, seed)
    model = fwdint.ForwardModel(
        case.removesuffix("-wave"), HORIZON, particles=300, filter_particles=256
    )
    fit = model.fit(panel, seed=seed)
    assert isinstance(fit, SmcFit)
    recursive, population = fit.recursive_estimates(), fit._states["default"].particles
    sequence = fit._likelihoods("default")
    curves = sequence.scaling.to_user_units(sequence.parameters.curves(population.thin(300)))
    terms = [str(term) for term in recursive["term"].to_numpy()]
    last_rows = (panel.outcome == 1) & (panel.at_risk == 1)
    np.savez(
        file,
        terms=terms,
        truth=[truth[term] for term in terms],
        curves=recursive["curves"],
        persistence=recursive.get("persistence", np.nan),
        periods=recursive["period"],
        exits=np.bincount(panel.period[last_rows] + 1, minlength=MONTHS),
        quantiles=np.quantile(curves, [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], axis=0),
        warned=bool(fit.info()["warnings"]),
    )
    return file


def score(file: Path) -> pd.DataFrame:
    """By term: the share of steps covered by each kind of interval, and whether Wald rejects."""
    with np.load(file) as fit:
        curves, truth = fit["curves"][:, :, STEPS], fit["truth"]
        defaults = np.cumsum(fit["exits"])[fit["periods"]]
        intervals = {
            "self-normalized": fwdint.self_normalized_interval(curves, fit["periods"], LEVEL),
            "default clock": fwdint.self_normalized_interval(curves, defaults, LEVEL),
            "posterior": fit["quantiles"][:, :, STEPS],
        }
        columns = {
            name: ((lower < truth[:, None]) & (truth[:, None] < upper)).mean(axis=1)
            for name, (lower, upper) in intervals.items()
        }
        columns["Wald rejects at 5%"] = [
            fwdint.wald_test(curves[:, row], fit["periods"], true).p_value < 0.05
            for row, true in enumerate(truth)
        ]
        columns["defaults"], columns["warned"] = fit["exits"].sum(), float(fit["warned"])
        return pd.DataFrame(columns, pd.Index(fit["terms"], name="term")).astype(float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=PANELS)
    parser.add_argument("--panels", type=int, help="instead of 200, or 100 for pc-f")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--cache", type=Path, default=Path("state/coverage"))
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", fwdint.FwdintWarning)
    for case in arguments.cases:
        tasks = [(case, seed, arguments.cache) for seed in range(arguments.panels or PANELS[case])]
        with multiprocessing.get_context("spawn").Pool(arguments.processes) as pool:
            scores = [score(file) for file in pool.imap(fit_one, tasks)]
        by_term = pd.concat(scores).groupby("term", sort=False)
        table = by_term.mean()
        table.insert(1, "its error", by_term["self-normalized"].sem())
        table.loc["mean"] = pd.concat(scores).mean()
        overall = pd.Series([one_panel["self-normalized"].mean() for one_panel in scores])
        table.loc["mean", "its error"] = overall.sem()
        print(f"\n{case}: {len(scores)} panels\n{table.round(3).to_string()}")


if __name__ == "__main__":
    main()
