"""How often the intervals of real SMC fits cover simulated truth, and how often their tests reject.

    python scripts/coverage_study.py fit

Each panel's fit is kept in --cache, so an interrupted study goes on where it stopped. The worlds
take turns, so a part of the study is a smaller study.
"""

import argparse
import multiprocessing
import os
import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

# One fit to a core. This must come before numba is imported.
os.environ["NUMBA_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import fwdint
from fwdint.fitting.cross_section import CrossSection
from fwdint.forward.fits.smc import SmcFit

MONTHS, PARTICLES, SCORED_FIRMS = 60, 200, 8
SLOPES = {"x1": -0.8, "x2": 0.6}
# The share of defaults that a wave brings, in a fifth of the months.
WAVE_SHARE = 0.88


@dataclass(frozen=True)
class World:
    """How panels are simulated and fitted. Firms do not change, so the true curves are flat."""

    model: str = "dsw"
    panels: int = 200
    horizon: int = 6
    firms: int = 600
    intercept: float = -2.3
    wave: range | None = None  # outside these months, only the safest firms are watched
    loading: float = 0.0
    persistence: float = 0.7
    shock_sd: float = 0.0
    curved: bool = False  # the log intensity is not linear, and shapes are fitted
    cohorts: bool = False  # a firm has one row, and keeps the frailty of that date


FRAILTY = World("pc-f", panels=100, horizon=4, firms=800, intercept=-1.8, loading=0.3)
WORLDS = {
    "even": World(),
    "early wave": World(firms=2400, wave=range(12)),
    "late wave": World(firms=2400, wave=range(48, 60)),
    "shapes": World(curved=True),
    "frailty": FRAILTY,
    "frailty and shock": replace(FRAILTY, shock_sd=0.3),
    # Only here is there a frailty whose later changes have no effect.
    "no conditioning": replace(FRAILTY, cohorts=True),
}


def firm_effect(world: World, x: np.ndarray) -> np.ndarray:
    """The log intensity per year without common factors, for covariates (..., 2)."""
    if world.curved:
        return world.intercept - 1.2 * np.tanh(1.5 * x[..., 0]) + 0.8 * np.abs(x[..., 1]) - 0.6
    return world.intercept + x @ list(SLOPES.values())


def simulate(world: World, seed: int) -> fwdint.Panel:
    """A panel in which each firm that defaults is replaced by one like it."""
    rng = np.random.default_rng([seed, list(WORLDS.values()).index(world)])
    x = rng.standard_normal((world.firms, 2)).round(3)
    innovations = rng.standard_normal(MONTHS + 1)
    innovations[0] /= np.sqrt(1 - world.persistence**2)
    common = world.loading * lfilter([1], [1, -world.persistence], innovations)
    common += world.shock_sd * rng.standard_normal(MONTHS + 1)
    hazard = np.exp(firm_effect(world, x) + common[:, None]) / 12
    waits = rng.exponential(size=hazard.shape) / hazard
    month, place = np.indices(hazard.shape)
    columns = {"date": month, "x1": x[place, 0], "x2": x[place, 1]}
    if world.cohorts:
        frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        frame["firm"], ends = frame.index, (month + np.ceil(waits)).ravel()
        events = frame[["firm"]].assign(date=ends.astype(int), event=1)
        events = events[(waits.ravel() <= world.horizon) & (ends <= MONTHS)]
        return fwdint.read_panel(frame, events=events, grace=world.horizon, frequency="monthly")
    defaults, watched = waits < 1, np.ones(hazard.shape, bool)
    if world.wave:
        # Choosing firms by their covariates leaves the truth alone.
        order = np.argsort(hazard[0])
        share = np.cumsum(hazard[0, order]) / hazard[0].sum()
        watched[:, order[share > (1 / WAVE_SHARE - 1) / 4]] = False
        watched[world.wave] = True
    columns["firm"] = place + world.firms * (defaults.cumsum(axis=0) - defaults)
    columns["event"] = np.where(month < MONTHS, defaults, np.nan)
    frame = pd.DataFrame({name: values[watched] for name, values in columns.items()})
    return fwdint.read_panel(frame, frequency="monthly")


def model_of(world: World) -> fwdint.ForwardModel:
    switches: dict[str, Any] = {"shapes": True} if world.curved else {}
    return fwdint.ForwardModel(
        world.model,
        world.horizon,
        shock=world.shock_sd > 0,
        particles=PARTICLES,
        filter_particles=128,
        draws=16,
        **switches,
    )


def true_curves(world: World, panel: fwdint.Panel, fit: SmcFit) -> dict[str, float]:
    """Each term's true coefficient. With shapes, it is the limit given the learnt shapes."""
    terms = fit._terms["default"]
    if not world.curved:
        factors = {"frailty": world.loading, "frailty_change": world.loading * (not world.cohorts)}
        truth = {"intercept": world.intercept, **SLOPES, **factors}
        return {name: truth[name] for name in terms.names}
    # Every date has the same covariates, so the first date's rows stand for all.
    rows = CrossSection.find(fit.panel, None, None, fit._columns, panel.label(0))
    design, coefficients = rows.design(terms.covariates), fit._curves["default"][:, 0]
    chances = -np.expm1(-np.exp(firm_effect(world, panel.values[rows.rows])) / 12)
    for _ in range(20):  # Fisher scoring on the expected outcomes
        hazard = np.exp(design @ coefficients) / 12
        fitted = -np.expm1(-hazard)
        information = design.T * (hazard**2 * (1 - fitted) / fitted) @ design
        score = design.T @ ((chances - fitted) * hazard / fitted)
        coefficients = coefficients + np.linalg.solve(information, score)
    return dict(zip(terms.names, coefficients, strict=True))


def cache_file(cache: Path, name: str, seed: int) -> Path:
    return cache / f"{name.replace(' ', '-')}-{seed}.npz"


def fit_one(task: tuple[str, int, Path]) -> str:
    """Fit one panel, and keep all that scoring needs. A failure is kept too, and counted."""
    name, seed, cache = task
    world, start = WORLDS[name], time.process_time()
    warnings.simplefilter("ignore", fwdint.FwdintWarning)
    try:
        kept = fit_and_describe(world, seed)
    except fwdint.EstimationError as error:
        kept = {"failure": str(error)}
    partial = cache / f"partial-{os.getpid()}.npz"
    np.savez(partial, **kept)
    partial.replace(cache_file(cache, name, seed))
    return f"{name} {seed}: {time.process_time() - start:.1f} s {kept.get('failure', '')}"


def fit_and_describe(world: World, seed: int) -> dict[str, Any]:
    """The recursive estimates of one panel's coefficients and PDs, its events, and the truth."""
    panel = simulate(world, seed)
    fit = model_of(world).fit(panel, seed=seed)
    assert isinstance(fit, SmcFit)
    truth, horizons = true_curves(world, panel, fit), [1, world.horizon]
    everyone = CrossSection.find(fit.panel, None, None, fit._columns, None)
    rows = replace(everyone, rows=np.arange(len(panel.period))[everyone.rows][:SCORED_FIRMS])
    if world.loading:
        # The true PD is the one of somebody who knows the parameters, and not the frailty.
        known = model_of(world).given(
            panel, truth, persistence=world.persistence, shock_sd=world.shock_sd or None
        )
        true_pds = known._term_structure(rows, world.horizon, 4096, 0).default[:, [0, -1]]
    else:
        hazard = np.exp(firm_effect(world, panel.values[rows.rows])) / 12
        true_pds = -np.expm1(-np.outer(hazard, horizons))
    state, likelihoods, step = (
        fit._states["default"],
        fit._likelihoods("default"),
        fit._one_period(),
    )
    particles = likelihoods.parameters.curves(state.particles.thin(PARTICLES))
    return {
        **{str(name): values.to_numpy() for name, values in state.recursive.data_vars.items()},
        "periods": state.recursive["period"],
        "terms": list(truth),
        "truth": list(truth.values()),
        "events": likelihoods.risk.event_counts,
        "expected": np.bincount(panel.period[step.rows], -np.expm1(-step.hazard)),
        "centre": likelihoods.scaling.centre,
        "particles": likelihoods.scaling.to_user_units(particles),
        "pds": fit._term_structure(rows, world.horizon, 4096, 0).default[:, [0, -1]],
        "recursive_pds": fit._recursive_pds(rows, horizons, 0),
        "true_pds": true_pds,
        "warned": bool(fit._problems),
    }


def fit_all(names: list[str], share: float, cache: Path, processes: int) -> None:
    """Fit the panels that the cache lacks, so that all worlds advance at the same pace."""
    cache.mkdir(parents=True, exist_ok=True)
    turns = sorted(
        (seed / WORLDS[name].panels, name, seed)
        for name in names
        for seed in range(round(share * WORLDS[name].panels))
    )
    tasks = [(name, seed, cache) for _, name, seed in turns]
    tasks = [task for task in tasks if not cache_file(cache, *task[:2]).exists()]
    with multiprocessing.get_context("spawn").Pool(processes) as pool:
        for line in pool.imap_unordered(fit_one, tasks):
            print(line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["fit"])
    parser.add_argument("--worlds", nargs="+", choices=WORLDS, default=list(WORLDS))
    parser.add_argument("--share", type=float, default=1.0, help="of each world's panels")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--cache", type=Path, default=Path("state/coverage"))
    arguments = parser.parse_args()
    fit_all(arguments.worlds, arguments.share, arguments.cache, arguments.processes)


if __name__ == "__main__":
    main()
