"""How often the intervals of real SMC fits cover simulated truth, and how often their tests reject.

    python scripts/coverage_study.py fit
    python scripts/coverage_study.py score
    python scripts/coverage_study.py free

Each panel's fit is kept in --cache, so an interrupted study goes on where it stopped. The worlds
take turns, so a part of the study is a smaller study. `score` prints tables of what is there, by
the code behind a fit's methods. `free` fits and scores `dsw-free`, which needs no cache.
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
from fwdint.forward.fits.clocks import CLOCKS, Clock
from fwdint.forward.fits.conditioning import conditioning_test
from fwdint.forward.fits.intervals import TESTS, IntervalForm, RecursiveCurves, restrictions
from fwdint.forward.fits.smc import SmcFit
from fwdint.forward.fits.stepwise import METHODS
from fwdint.forward.terms import Terms
from fwdint.inference.lasting_factor import has_lasting_factor

LEVEL, SIZE = 0.9, 0.05
MONTHS, PARTICLES, SCORED_FIRMS, FREE_PANELS = 60, 200, 8, 200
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
    "lasting factor": World("dsw-free", loading=0.1, persistence=0.98),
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
    generating_pds = true_pds
    if world.curved:
        # The intervals take the shapes as given, so they aim at the limit with those shapes.
        design = rows.design(fit._terms["default"].covariates)
        limit = np.exp(design @ list(truth.values())) / 12
        true_pds = -np.expm1(-np.outer(limit, horizons))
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
        "recursive_pds": fit._recursive_pds(rows, horizons, 0)[0],
        "true_pds": true_pds,
        "generating_pds": generating_pds,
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


def score_fit(name: str, seed: int, file: Path) -> dict[str, float]:
    """One fit's share of covering intervals, their mean widths, and its tests' rejections."""
    world, fit = WORLDS[name], dict(np.load(file))
    if "failure" in fit:
        return {"failed": 1.0}
    truth, terms, horizon = fit["truth"][:, None], fit["terms"].tolist(), world.horizon
    errors = np.abs(fit["curves"][-1] - truth)
    # The data says nothing of a change at step 0, and no interval holds for a curve on its bound.
    judged = np.ones(errors.shape, bool)
    if "frailty_change" in terms:
        judged[-1, : horizon if world.cohorts else 1] = False
    rows = np.flatnonzero(judged.any(axis=1))
    counts = np.zeros((MONTHS + 1, horizon))
    for step in range(horizon):
        counts[step + 1 :, step] = fit["events"][: MONTHS - step, step].cumsum()
    low, high = np.quantile(fit["particles"], [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], axis=0)
    found = {
        "failed": 0.0,
        "defaults": fit["events"][:, 0].sum(),
        "particles": ((low < truth) & (truth < high))[judged].mean(),
        "lasting": has_lasting_factor(fit["events"][:, 0], fit["expected"]),
    }
    for clock in CLOCKS:
        timing = Clock(clock, fit["periods"], counts[fit["periods"]])
        curves = RecursiveCurves(fit["curves"], timing, (False,) * len(terms))
        widths = curves.half_widths(LEVEL, IntervalForm())
        lower, upper = curves.probability_bounds(
            fit["recursive_pds"], [1, horizon], LEVEL, fit["pds"]
        )
        found |= {
            f"coefficients, {clock}": (errors < widths)[judged].mean(),
            f"width, {clock}": 2 * widths[judged].mean(),
            f"PDs, {clock}": ((lower < fit["true_pds"]) & (fit["true_pds"] < upper)).mean(),
            f"PD width, {clock}": np.log(upper / lower).mean(),
        }
        if clock != CLOCKS[0]:
            continue
        if world.curved:
            real = fit["generating_pds"]
            found["generating PDs"] = ((lower < real) & (real < upper)).mean()
        bands = curves.half_widths(LEVEL, IntervalForm(simultaneous=True))
        found["bands"] = ((errors < bands) | ~judged).all(axis=1)[rows].mean()
        found["band width"] = 2 * bands[judged].mean()
        found |= {terms[row]: (errors < widths)[row, judged[row]].mean() for row in rows}
        model_terms = Terms(tuple(SLOPES), *[world.loading > 0] * 2)
        for method in TESTS:
            weights = [restrictions(terms[row], None, model_terms, horizon, method) for row in rows]
            found[method] = np.mean(
                [
                    curves.test(one, truth[row, 0], method).p_value < SIZE
                    for row, one in zip(rows, weights, strict=True)
                ]
            )
        if world.loading:
            found["score"] = score_test(world, seed, fit).p_value < SIZE
            change = restrictions("frailty_change", None, model_terms, horizon, "sup-t")
            found["sup-t at zero"] = curves.test(change, 0.0, "sup-t").p_value < SIZE
    return found


def score_test(world: World, seed: int, fit: dict[str, Any]) -> fwdint.WaldTest:
    """The test of "no conditioning" at a cached estimate, on the panel simulated again."""
    known = model_of(world).given(
        simulate(world, seed),
        dict(zip(fit["terms"].tolist(), fit["curves"][-1], strict=True)),
        persistence=fit["persistence"][-1],
        shock_sd=fit["shock_sd"][-1] if world.shock_sd else None,
        seed=seed,
    )
    return conditioning_test(known._likelihoods("default"), known._coefficients, CLOCKS[0])


def score_free(name: str, seed: int) -> dict[str, float]:
    """The share of `dsw-free`'s intervals that cover, and their mean width, by each method."""
    world = WORLDS[name]
    fit = fwdint.ForwardModel("dsw-free", world.horizon).fit(simulate(world, seed))
    # The intercept of a model without the common factors takes in their mean multiplier.
    variance = world.loading**2 / (1 - world.persistence**2) + world.shock_sd**2
    truth, found = {"intercept": world.intercept + variance / 2, **SLOPES}, {}
    for method in METHODS:
        table = fit.intervals(LEVEL, method=method)
        covered = table["term"].map(truth).between(table["lower"], table["upper"])
        found[method] = covered.mean()
        found[f"{method}, intercept"] = covered[table["term"] == "intercept"].mean()
        found[f"{method}, width"] = (table["upper"] - table["lower"]).mean()
    return found | {"lasting": table["caution"].iloc[0] != "none"}


def print_table(scores: dict[str, pd.DataFrame], columns: dict[str, str | tuple[str, str]]) -> None:
    """Print shares in percent with their standard errors, as Markdown. A pair adds a mean width."""
    print(f"| World | Panels | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 2)}")
    for name, table in scores.items():
        cells = []
        for keys in columns.values():
            key, width = (keys, None) if isinstance(keys, str) else keys
            shares = 100 * table.get(key, pd.Series(dtype=float)).dropna()
            cell = f"{shares.mean():.1f} ± {shares.sem():.1f}" if len(shares) else ""
            cells.append(cell + (f" ({table[width].mean():.2f})" if width else ""))
        if any(cells):
            print(f"| {name.capitalize()} | {len(table)} | {' | '.join(cells)} |")
    print()


def score_all(names: list[str], share: float, cache: Path) -> None:
    """Print the tables of the cached fits."""
    scores = {}
    for name in names:
        seeds = range(round(share * WORLDS[name].panels))
        files = {seed: cache_file(cache, name, seed) for seed in seeds}
        if rows := [score_fit(name, seed, file) for seed, file in files.items() if file.exists()]:
            table = pd.DataFrame(rows).astype(float)
            scores[name] = table[table["failed"] == 0]
            defaults, failed = table["defaults"].mean(), table["failed"].sum()
            print(f"{name}: {defaults:.0f} defaults on average, {failed:.0f} fits failed")
    print()
    print_table(
        scores,
        {
            "Coefficients": ("coefficients, events", "width, events"),
            "PDs": ("PDs, events", "PD width, events"),
            "Bands": ("bands", "band width"),
            "Sup-t rejects": "sup-t",
            "Wald rejects": "wald",
        },
    )
    print_table(
        scores,
        {
            "Coefficients, by periods": ("coefficients, periods", "width, periods"),
            "PDs, by periods": ("PDs, periods", "PD width, periods"),
            "Particles' quantiles": "particles",
            "`lasting-factor`": "lasting",
        },
    )
    print_table(scores, {"Score test rejects": "score", "Sup-t rejects": "sup-t at zero"})
    print_table(scores, {"PDs that generated the data": "generating PDs"})
    terms = ("intercept", *SLOPES, "frailty", "frailty_change")
    print_table(scores, {f"`{term}`": term for term in terms})


def free_all(names: list[str], share: float) -> None:
    """Fit `dsw-free` in the worlds where its limit is known, and print its table."""
    scores = {
        name: pd.DataFrame(score_free(name, seed) for seed in range(round(share * FREE_PANELS)))
        for name in names
        if not (WORLDS[name].curved or WORLDS[name].cohorts)
    }
    columns: dict[str, Any] = {f"`{name}`": (name, f"{name}, width") for name in METHODS}
    columns |= {"Its intercept": f"{METHODS[-1]}, intercept", "`lasting-factor`": "lasting"}
    print_table({name: table.astype(float) for name, table in scores.items()}, columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["fit", "score", "free"])
    parser.add_argument("--worlds", nargs="+", choices=WORLDS, default=list(WORLDS))
    parser.add_argument("--share", type=float, default=1.0, help="of each world's panels")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--cache", type=Path, default=Path("state/coverage"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fwdint.FwdintWarning)
    sampled = [name for name in arguments.worlds if WORLDS[name].model != "dsw-free"]
    if arguments.action == "fit":
        fit_all(sampled, arguments.share, arguments.cache, arguments.processes)
    elif arguments.action == "score":
        score_all(sampled, arguments.share, arguments.cache)
    else:
        free_all(arguments.worlds, arguments.share)


if __name__ == "__main__":
    main()
