"""Fit the listed firms at a five-year horizon, with and without winsorizing.

FOLDER holds panel.csv.gz and exits.csv. Each line gives a fit's outcome and its CPU seconds.
"""

import argparse
import time
from pathlib import Path

import fwdint
from fwdint.fitting.summary import collected_warnings
from fwdint.models import make_model


def study(folder: Path, name: str, winsorize: float) -> None:
    """Fit one model, and print its log likelihood or failure, its time and its warnings."""
    start = time.process_time()
    model = make_model(name, 5)
    with collected_warnings() as warned:
        panel = fwdint.read_panel(
            folder / "panel.csv.gz", events=folder / "exits.csv", winsorize=winsorize
        )
        try:
            outcome = f"log likelihood {model.fit(panel).log_likelihood:,.2f}"
        except fwdint.EstimationError as error:
            outcome = f"failed. {error}"
    print(f"{name}, winsorize {winsorize:g}: {outcome} ({time.process_time() - start:.0f} s)")
    for message in warned:
        print(f"    {message}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--models", default="spot,dsw,pc-f")
    arguments = parser.parse_args()
    for winsorize in (0.01, 0.0):
        for name in arguments.models.split(","):
            study(arguments.folder, name, winsorize)


if __name__ == "__main__":
    main()
