"""How often `frailty --test` rejects at the 5% level.

    python scripts/frailty_test_study.py even sparse wave shock firms industries --panels 200
    python scripts/frailty_test_study.py banks banks-frailty --panels 50 --banks panel.parquet

Every world but `banks-frailty` obeys the null hypothesis. The simulated worlds are fitted and
tested as a user would. The banks' worlds keep the real rows and draw their defaults again, from
`spot` or from `spot-frailty` as fitted to them, the latter with a new path of the frailty.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import fwdint
from fwdint.fitting.frailty_test.rows import DefaultRows
from fwdint.fitting.frailty_test.run import likelihood_ratio_tests

FIRMS = 500
# Each simulated world's model, and the arguments of `simulate` that differ from these.
USUAL: dict[str, Any] = {"periods": 60, "frailty": 0, "default_rate": 0.12, "other_exit_rate": 0}
WORLDS: dict[str, tuple[fwdint.SpotModel, dict[str, Any]]] = {
    "even": (fwdint.SpotModel("spot"), {}),
    "sparse": (fwdint.SpotModel("spot"), {"periods": 120, "default_rate": 0.012}),
    "wave": (fwdint.SpotModel("spot"), {"macro_effect": -1.5}),
    "shock": (fwdint.SpotModel("spot-frailty", shock=True), {"shock_sd": 0.5}),
    "firms": (
        fwdint.SpotModel("spot-heterogeneity"),
        {"industries": FIRMS, "industry_variance": 1.0},
    ),
    "industries": (fwdint.SpotModel("spot-industry"), {"industries": 10, "industry_variance": 0.5}),
}
BANKS = {"banks": "spot", "banks-frailty": "spot-frailty"}

# From a seed and the bootstrap's size, one panel's p-value and its number of defaults.
Trial = Callable[[int, int], tuple[float, int]]


def simulated(world: str, seed: int, simulations: int) -> tuple[float, int]:
    """A `Trial` in a simulated world. With a shock, the test is that of the persistence."""
    model, arguments = WORLDS[world]
    simulation = fwdint.simulate(FIRMS, seed=seed, **(USUAL | arguments))
    panel = simulation.panel()
    if model.shock:
        # The test estimates all that it needs, so given coefficients save the time of a fit.
        terms = simulation.truth.default | {"frailty": 0.0}
        fit = model.given(panel, terms, persistence=0.0, shock_sd=0.0)
    else:
        fit = model.fit(panel)
    table = fit.frailty(test=True, simulations=simulations, seed=seed)
    return float(table["p_value"].iloc[-1]), panel.summary()["defaults"]


def on_the_banks(path: str, name: str) -> Trial:
    """The `Trial` whose defaults come from this model, as fitted to the banks."""
    fit = fwdint.SpotModel(name).fit(path)
    model, covariates = fit._one_period(), tuple(fit.model.covariates or ())
    rows, frailty = DefaultRows.of(model, fit.panel, covariates), model.time_frailty

    def trial(seed: int, simulations: int) -> tuple[float, int]:
        random, terms = np.random.default_rng([seed, 2]), np.zeros(rows.periods)
        if frailty:
            terms = frailty.loading * random.standard_normal(rows.periods)
            terms[0] *= frailty.start_sd
            for period in range(1, rows.periods):
                terms[period] += frailty.persistence * terms[period - 1]
        hazards = model.hazard * np.exp(terms)[rows.period]
        drawn = replace(
            rows, events=np.flatnonzero(random.exponential(size=len(hazards)) < hazards)
        )
        table = likelihood_ratio_tests(drawn, covariates, False, simulations, seed)
        return float(table["p_value"].iloc[0]), len(drawn.events)

    return trial


def main() -> None:
    """Print each world's rate of rejection, with its standard error."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("worlds", nargs="+", choices=[*WORLDS, *BANKS])
    parser.add_argument("--panels", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    # With 5% of (this + 1) a whole number, a simulated test has its level. More add power.
    parser.add_argument("--simulations", type=int, default=19)
    parser.add_argument("--banks", help="the banks' panel.parquet")
    asked = parser.parse_args()
    if set(asked.worlds) & set(BANKS) and not asked.banks:
        parser.error("the banks' worlds need --banks")
    warnings.filterwarnings("ignore", ".*at its boundary", fwdint.FwdintWarning)
    seeds = range(asked.first_seed, asked.first_seed + asked.panels)
    for world in asked.worlds:
        start = time.process_time()
        trial: Trial = partial(simulated, world)
        if world in BANKS:
            trial = on_the_banks(asked.banks, BANKS[world])
        p_values, defaults = np.transpose([trial(seed, asked.simulations) for seed in seeds])
        rate = np.mean(p_values <= 0.05)
        print(
            f"{world}: {rate:.1%} ± {100 * np.sqrt(rate * (1 - rate) / len(seeds)):.1f} of "
            f"{len(seeds)} panels rejected; mean p-value {p_values.mean():.2f}; "
            f"{np.median(defaults):.0f} defaults a panel; {time.process_time() - start:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
