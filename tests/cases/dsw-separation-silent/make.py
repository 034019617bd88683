"""Writes panel.csv (8,897 rows), in which z is 1 on one row, just before a default."""

import numpy as np
import pandas as pd

random, months, rows = (
    np.random.default_rng(1),
    pd.period_range("2018-01", periods=48, freq="M"),
    [],
)
for firm in range(300):
    x = mean = random.normal(size=2)
    for month in months[0 if firm % 3 else int(random.integers(0, 24)) :]:
        x = mean + 0.8 * (x - mean) + 0.3 * random.normal(size=2)
        u, p = random.random(), 1 - np.exp(-0.012 * np.exp(0.7 * x[0] - 0.4 * x[1] - 0.4))
        event = 1 if u < p else 2 if u < p + 0.012 else 0
        rows.append((f"F{firm:03d}", month, event, round(x[0], 2), round(x[1], 2)))
        if event:
            break
d = pd.DataFrame(rows, columns=["firm", "date", "event", "lev", "size"])
d.assign(z=(d.index == d.index[d.event == 1][3]).astype(int)).to_csv("panel.csv", index=False)
