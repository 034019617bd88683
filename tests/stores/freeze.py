"""Write the frozen stores that the current format still lacks. Those that exist are left alone."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import fwdint
from fwdint.store import FORMAT_VERSION

FOLDER = Path(__file__).parent / f"format-{FORMAT_VERSION}"
WORLD = {"covariates": 1, "frailty": 0.5, "shock_sd": 0.4, "default_rate": 0.6}


def freeze_recipe():
    """Quarterly statements as a European spreadsheet writes them, and a month's raw files."""
    frame = fwdint.simulate(150, 27, covariates=2, default_rate=0.6, other_exit_rate=0.5).frame
    month = pd.PeriodIndex(frame["date"], freq="M")
    frame = frame.assign(gvkey=frame["firm"], datadate=month.strftime("%d.%m.%Y"), month=month)
    rows = frame[month.month % 3 == 0].round({"x1": 3, "x2": 3})
    rows["x2"] = rows["x2"].mask(np.arange(len(rows)) % 17 == 0, -99)
    rows["sector"] = np.array(["Énergie", "Bank", "Bank"])[rows["firm"].str[1:].astype(int) % 3]
    exits = frame[frame["event"] > 0].assign(month=lambda own: own["month"] + 1)
    exits = exits.assign(
        datadate=exits["month"].astype(str), event=exits["event"].map({1: "D", 2: "M"})
    )
    exits.loc[exits.index[::9], "event"] = "S"
    macro = frame[month.month % 3 == 0].groupby("date", as_index=False)["rate"].first()
    macro.loc[len(macro)] = "1999-12", 4.0

    def files(folder, first, last):
        tables = {"source": (rows, ["x1", "x2", "sector"]), "events": (exits, ["event"])}
        paths = {role: folder / f"recipe_{role}.csv" for role in (*tables, "macro")}
        for role, (table, columns) in tables.items():
            chosen = table[table["month"].between(first, last)][["gvkey", "datadate", *columns]]
            chosen.to_csv(paths[role], index=False, sep=";", decimal=",", encoding="cp1252")
        macro[macro["date"].between(first, last)].to_csv(paths["macro"], index=False)
        return paths

    options = {"carry": 4, "reporting_lag": 1, "level_trend": "x1", "trailing_periods": 6}
    options |= {"missing": "last,median", "winsorize": 0.05, "categories": "sector"}
    options |= {"default_codes": "D", "other_codes": "M", "missing_codes": "-99"}
    options |= {"censored_codes": "S", "interpolate": "hold"}
    with tempfile.TemporaryDirectory() as scratch:
        panel = fwdint.read_panel(**files(Path(scratch), "1999-12", "2001-12"), **options)
        first = fwdint.SpotModel("spot", 3).fit(panel)
        first.save(FOLDER / "recipe")
        fit = first.update(**files(Path(scratch), "2002-01", "2002-02") | {"macro": None})
    fit.save(FOLDER / "recipe")
    later = fit.update(**files(FOLDER, "2002-03", "2002-03"))
    return expectations(fit) | {"sums": sums(fit.panel), "sums_after_update": sums(later.panel)}


def sums(panel):
    return dict(zip(panel.covariates, panel.values.sum(axis=0).tolist(), strict=True))


def expectations(fit):
    curves = fit.coefficients() if isinstance(fit, fwdint.SpotFit) else fit.curves()
    return {
        "summary": fit.panel.summary(),
        "curves": curves.to_numpy().tolist(),
        "log_likelihood": fit.log_likelihood,
        "pds": dict(fit.predict(3)[["firm", "pd"]].head(5).to_numpy().tolist()),
    }


def freeze_plain(expected):
    frame = fwdint.simulate(400, 26, **WORLD, other_exit_rate=0.5).frame
    frame["firm"] = frame["firm"].str.replace("F00", "Société ")
    panel = fwdint.read_panel(frame, until="2001-12")
    switches = {"shock": True, "shapes": True}
    smc = fwdint.ForwardModel("pc-f", 3, particles=100, filter_particles=128, **switches)
    spot = fwdint.SpotModel("spot-frailty", 3, **switches)
    fits = {"smc": smc.fit(panel), "spot": spot.fit(panel)}
    frame[frame["date"] >= "2002-01"].to_csv(FOLDER / "next_month.csv", index=False)
    for kind, first in fits.items():
        if kind in expected:
            continue
        first.save(FOLDER / kind)
        fit = first.update(frame, until="2002-01")
        fit.save(FOLDER / kind)
        expected[kind] = expectations(fit)


def main():
    FOLDER.mkdir(exist_ok=True)
    record = FOLDER / "expected.json"
    expected = json.loads(record.read_text()) if record.exists() else {}
    if not {"smc", "spot"} <= expected.keys():
        freeze_plain(expected)
    if "recipe" not in expected:
        expected["recipe"] = freeze_recipe()
    record.write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
