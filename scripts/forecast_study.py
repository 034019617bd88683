"""Out-of-sample forecasts of real defaults, beside LightGBM.

    pip install -r scripts/forecast_requirements.txt
    python scripts/forecast_study.py DATA banks pc-f+shock+shapes dsw-f --cache DIR

DATA holds banks/panel.parquet, and listed_firms/panel.csv.gz with exits.csv. Every estimate is
renewed once a year, and bounds, scales and shapes are learnt before the test. DIR keeps LightGBM's
PDs and each model's store, time and tables, so a model that is already there is not run again.
"""

import argparse
import json
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import fwdint
from fwdint.validation.backtest.models import per_year, resolve_models
from fwdint.validation.backtest.outcomes import DEFAULT, find_outcomes

PEER, TREES = "LightGBM", 200
BOOSTING = {
    "objective": "binary",
    "num_leaves": 8,
    "learning_rate": 0.04,
    "min_data_in_leaf": 200,
    "lambda_l2": 10,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


@dataclass(frozen=True)
class Study:
    """One panel's test. `winsorize` is for the models without shapes, which clip for themselves."""

    rows: str
    events: str | None
    test_from: str
    horizons: tuple[int, ...]
    winsorize: float = 0.0
    # LightGBM ranks the banks far worse at 36 months with the bill rate, so it goes without.
    not_boosted: tuple[str, ...] = ()

    def panel(self, folder: Path, winsorized: bool = False) -> fwdint.Panel:
        """The panel, with any bounds learnt before the test."""
        options = {"events": folder / self.events} if self.events else {}
        if winsorized and self.winsorize:
            options |= {"winsorize": self.winsorize, "calibrate_until": self.test_from}
        return fwdint.read_panel(folder / self.rows, **options)


STUDIES = {
    "banks": Study("panel.parquet", None, "1988-01", (12, 36), not_boosted=("tbill",)),
    "listed_firms": Study("panel.csv.gz", "exits.csv", "2008", (1, 3), winsorize=0.01),
}


def boost(study: Study, panel: fwdint.Panel) -> pd.DataFrame:
    """LightGBM's PDs: a classifier for each horizon, refitted yearly on the outcomes known then."""
    import lightgbm

    values = panel.values[:, [name not in study.not_boosted for name in panel.covariates]]
    labels = np.array([panel.label(period) for period in range(panel.as_of + 1)])
    year, tables = per_year(panel), []
    for horizon in study.horizons:
        outcomes = find_outcomes(panel, np.arange(len(values)), horizon)
        for start in range(panel.locate(study.test_from), panel.as_of - horizon + 1, year):
            known = (panel.period <= start - horizon) & (outcomes.weight > 0)
            sample = lightgbm.Dataset(values[known], outcomes.state[known] == DEFAULT)
            rows = (panel.period >= start) & (panel.period < start + year)
            columns = {
                "firm": panel.firms[panel.firm[rows]],
                "date": labels[panel.period[rows]],
                "horizon": horizon,
                "pd": lightgbm.train(BOOSTING, sample, TREES).predict(values[rows], num_threads=1),
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def run_peer(study: Study, folder: Path, cache: Path) -> Path:
    """The file of LightGBM's PDs, made if the cache lacks it."""
    file, timing = cache / f"{PEER}.parquet", cache / f"{PEER}.seconds"
    if not timing.exists():
        panel, started = study.panel(folder), time.process_time()
        boost(study, panel).to_parquet(file)
        timing.write_text(f"{time.process_time() - started:.1f}")
    return file


def run_fit(study: Study, name: str, folder: Path, cache: Path) -> fwdint.Fit:
    """The model's fit to the whole panel, made if the cache lacks it."""
    store, timing = cache / name, cache / f"{name}.seconds"
    if timing.exists():
        return fwdint.load(store)
    panel = study.panel(folder, winsorized="+shapes" not in name)
    model = resolve_models({name: name}, panel, study.horizons, None, (), None)[0][name]
    started = time.process_time()
    fit = model.fit(panel, calibrate_until=study.test_from)
    seconds = time.process_time() - started
    fit.save(store, overwrite=True)
    timing.write_text(f"{seconds:.1f}")
    return fit


def run_test(study: Study, name: str, folder: Path, cache: Path) -> dict[str, pd.DataFrame]:
    """The out-of-sample tables of one model against LightGBM, made if the cache lacks them."""
    file = cache / f"{name}.json"
    if not file.exists():
        fit = run_fit(study, name, folder, cache)
        test = fwdint.backtest(
            fit.panel,
            {name: fit},
            test_from=study.test_from,
            horizons=study.horizons,
            refit_every=per_year(fit.panel),
            challenger={PEER: run_peer(study, folder, cache)},
        )
        rates = test.rates().dropna(subset="realized")
        tables = {
            "accuracy": test.accuracy(),
            "differences": test.differences(),
            # Each year's first date, so that the windows of one year do not overlap.
            "rates": rates[rates["date"].str[4:].isin(["", "-01"])],
        }
        out = {key: table[table["sample"] == "out"] for key, table in tables.items()}
        file.write_text(json.dumps({key: table.to_dict("list") for key, table in out.items()}))
    return {key: pd.DataFrame(table) for key, table in json.loads(file.read_text()).items()}


def report(study: Study, results: list[dict[str, pd.DataFrame]], cache: Path) -> None:
    """Print the measures, the leads over LightGBM, and the defaults of each year."""
    accuracy, differences, rates = (
        pd.concat(result[key] for result in results) for key in ("accuracy", "differences", "rates")
    )
    table = accuracy.drop_duplicates(["model", "horizon"])
    table = table.pivot(index="model", columns="horizon", values=["accuracy_ratio", "log_score"])
    table["seconds", "fit"] = [
        float((cache / f"{name}.seconds").read_text()) for name in table.index
    ]
    print(f"Out of sample from {study.test_from}. {PEER}'s time is that of all its refits.")
    print(table.round(5).to_string())

    leads = differences[differences["measure"] != "brier_score"]
    leads = leads.assign(
        model=leads["versus"], lead=-leads["difference"], low=-leads["upper"], high=-leads["lower"]
    )
    print(f"\nEach model minus {PEER}, with 90% intervals. A lower log score is better.")
    shown = ["model", "horizon", "measure", "lead", "low", "high"]
    print(leads[shown].round(5).to_string(index=False))

    for horizon, rows in rates.drop_duplicates(["model", "horizon", "date"]).groupby("horizon"):
        counts = rows[["predicted", "realized"]].mul(rows["firms"], axis=0)
        rows = rows.assign(**counts).set_index("date")
        table = rows.pivot(columns="model", values="predicted")
        table.insert(0, "realized", rows["realized"].groupby("date").first())
        print(f"\nDefaults within {horizon} periods of each date, realized and predicted:")
        print(table.round(1).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("panel", choices=STUDIES)
    parser.add_argument("models", nargs="*", help=f"With none, only {PEER} is run.")
    parser.add_argument("--cache", type=Path, default=Path("state/forecast-study"))
    arguments = parser.parse_args()
    study, folder = STUDIES[arguments.panel], arguments.data / arguments.panel
    cache = arguments.cache / arguments.panel
    cache.mkdir(parents=True, exist_ok=True)
    if arguments.models:
        report(study, [run_test(study, name, folder, cache) for name in arguments.models], cache)
    else:
        run_peer(study, folder, cache)


if __name__ == "__main__":
    main()
