"""How often an update warns that shapes have gone stale, on simulated panels.

    python scripts/shapes_study.py --replications 40

Each panel has 1,000 firms at a time and 16 years. Shapes are learnt from the first 6, and checked
after each of the others. In two worlds the intensity never changes, and in two it does in year 9.
"""

import argparse

import numpy as np
import pandas as pd

import fwdint
from fwdint.fitting.shapes.learning import learn_shapes
from fwdint.fitting.shapes.staleness import check_shapes

FIRMS, YEARS, CALIBRATION, CHANGE = 1000, 16, 6, 8
# The effect of x on the log intensity, before the change and after it.
WORLDS = {
    "linear": (lambda x: x, lambda x: x),
    "V-shaped": (np.abs, np.abs),
    "V-shaped, then none": (np.abs, lambda x: 0.8 + 0 * x),
    "V-shaped, then linear": (np.abs, lambda x: 0.5 + x),
}


def draw_panel(effects, seed):
    """An annual panel with two persistent normal covariates. A new firm replaces each default."""
    random, names, frames = np.random.default_rng(seed), np.arange(FIRMS), []
    values = random.standard_normal((2, FIRMS))
    for year in range(YEARS):
        x, y = values
        logs = -4.2 + effects[year >= CHANGE](x) + 0.7 * y
        event = random.exponential(size=FIRMS) < np.exp(logs)
        columns = {"firm": names, "date": str(2000 + year), "event": 1 * event, "x": x, "y": y}
        frames.append(pd.DataFrame(columns))
        names, kept = names + FIRMS * event, 0.7 * ~event
        values = kept * values + np.sqrt(1 - kept**2) * random.standard_normal((2, FIRMS))
    return fwdint.read_panel(pd.concat(frames, ignore_index=True))


def first_warning(panel):
    """The first year whose update would warn, or NaN."""
    panel = panel._with_shapes(learn_shapes(panel, panel.covariates, CALIBRATION, {}))
    years = range(CALIBRATION + 1, YEARS + 1)
    return next((t for t in years if check_shapes(panel.until(panel.label(t))).stale), np.nan)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=40)
    seeds = range(parser.parse_args().replications)
    for name, effects in WORLDS.items():
        panels = [draw_panel(effects, seed) for seed in seeds]
        years = pd.Series([first_warning(panel) for panel in panels]).dropna()
        defaults = np.mean([panel.summary()["defaults"] for panel in panels]) / YEARS
        when = f", a median of {years.median() - CHANGE:g} years after year {CHANGE}"
        print(
            f"{name} ({defaults:.0f} defaults a year): warned in {len(years)} of {len(panels)}"
            + when * bool(len(years))
        )


if __name__ == "__main__":
    main()
