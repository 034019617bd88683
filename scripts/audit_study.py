"""Whether the errors of audited updates pile up, through a year of many bank failures.

    python scripts/audit_study.py PANEL.parquet [--model pc-f] [--year 1988]

One fit up to the year before is updated month by month twice: as usual, and with exact weights.
"""

import argparse
import warnings
from pathlib import Path

import fwdint


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panel", type=Path)
    parser.add_argument("--model", default="pc-f")
    parser.add_argument("--year", type=int, default=1988)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "The defaults show a common factor")  # in every month
    panel = fwdint.read_panel(arguments.panel, until=f"{arguments.year}-12")
    usual = exact = fwdint.ForwardModel(arguments.model).fit(
        panel.until(f"{arguments.year - 1}-12")
    )
    print("date, largest gap in 90% half-widths, and each intensity's weighting")
    for month in range(1, 13):
        known = panel.until(f"{arguments.year}-{month:02}")
        usual, exact = usual.update(known), exact.update(known, exact=True)
        table = exact.intervals(0.9)
        gaps = (usual.intervals(0.9)["estimate"] - table["estimate"]).abs()
        largest = (gaps / (table["upper"] - table["estimate"])).max()
        print(f"{usual.as_of}  {largest:.3f}  {usual.info()['weighting']}", flush=True)


if __name__ == "__main__":
    main()
