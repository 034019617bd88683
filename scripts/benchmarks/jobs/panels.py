"""The simulated panels' files."""

from pathlib import Path
from typing import Any

import fwdint


def write(to: str, months: int, **options: Any) -> None:
    """Write `whole.parquet`, and the same events as `early.parquet` and `month-NN.parquet`."""
    folder, frame = Path(to), fwdint.simulate(**options).frame
    folder.mkdir()
    frame.to_parquet(folder / "whole.parquet", index=False)
    dates = frame["date"].astype(str)
    # The last date's rows have no event yet, so they would not move the as-of date.
    later = sorted(dates.unique())[-1 - months : -1]
    frame[dates < later[0]].to_parquet(folder / "early.parquet", index=False)
    for index, date in enumerate(later):
        frame[dates == date].to_parquet(folder / f"month-{index:02}.parquet", index=False)


def describe(panel: fwdint.Panel, horizon: int) -> str:
    """A panel's size in words."""
    counts = "simulated: {rows:,} rows, {firms:,} firms, {defaults:,} defaults"
    return f"{counts.format(**panel.summary())}, {len(panel.covariates)} covariates, H = {horizon}"
