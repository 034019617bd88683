"""The monthly job on the bank panel, with each command's time and peak memory, and its checks.

    python scripts/bank_study.py PANEL.parquet pc-f dsw dsw-f pc-m

Each model is fitted with two seeds. Stores already in --stores are not fitted again. Needs Unix.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from benchmarks.peer_rows import REFERENCE
from benchmarks.process import run_fwdint

import fwdint
from fwdint.catalogue import find_model


def timed(*arguments: object) -> None:
    """Run one fwdint command, and print its time and peak memory."""
    run = run_fwdint(*arguments)
    print(f"  {arguments[0]}: {run.seconds:.1f} s, {run.megabytes:,.0f} MB", flush=True)


def run_job(panel: Path, model: str, seed: int, store: Path) -> None:
    """Fit up to 2000-10, update by a month, and ask for intervals and predictions."""
    conditioning = ["--condition-on", "tbill"] * find_model(model).needs_series
    fitting = ["--model", model, *conditioning, "--seed", seed, "--until", "2000-10"]
    timed("fit", panel, *fitting, "--store", store)
    timed("update", store, panel, "--until", "2000-11")
    timed("intervals", store)
    timed("predict", store, "--horizons", "1,12,36")


def check(first: fwdint.Fit, second: fwdint.Fit) -> None:
    """Print how two seeds' fits differ, and the curves or the frailty against what is known."""
    table = first.intervals(0.9)
    gaps = (table["estimate"] - second.intervals(0.9)["estimate"]).abs()
    print(
        f"  seeds differ by {(gaps / (table['upper'] - table['estimate'])).max():.3f} half-widths"
    )
    print(f"  warnings: {[fit.info()['warnings'] for fit in (first, second)]}")
    if first.name == "dsw":
        reference = json.loads(REFERENCE.read_text())["banks_unsmoothed_by_step"]
        for step, free in reference.items():
            smoothed = (
                table[table["step"] == int(step)].set_index("term")["estimate"].drop("intercept")
            )
            sizes = [
                (smoothed[n] - free["estimate"][n]) / free["std_error"][n] for n in smoothed.index
            ]
            print(f"  step {step}: within {np.abs(sizes).max():.2f} errors of the unsmoothed fit")
    else:
        frailty = first.frailty().set_index("date")["mean"]
        during, after = frailty["1985-01":"1992-12"].mean(), frailty["1994-01":].mean()
        print(f"  mean frailty: {during:.2f} in 1985-92, {after:.2f} from 1994")
        print(f"  persistence: {first.info()['persistence']:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panel", type=Path)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--stores", type=Path, default=Path("state/bank_study"))
    arguments = parser.parse_args()
    for model in arguments.models:
        stores = [arguments.stores / f"{model}-{seed}" for seed in (0, 1)]
        print(model, flush=True)
        for seed, store in enumerate(stores):
            if not (store / "fwdint.json").exists():
                run_job(arguments.panel, model, seed, store)
        check(*map(fwdint.load, stores))


if __name__ == "__main__":
    main()
