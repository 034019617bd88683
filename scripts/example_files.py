"""Write the simulated files that the README's examples read. It replaces no file.

statements.csv, exits.csv, rates.csv and reading.toml are raw files that end in 2000-01. firms.csv
is the same firms' monthly panel up to 1999-12, and january.csv is the next month's news.
"""

import argparse
from pathlib import Path

import pandas as pd

import fwdint

DECEMBER, JANUARY = pd.Period("1999-12"), pd.Period("2000-01")
REPORTING_LAG = 4
READING = f"""\
events = "exits.csv"
macro = "rates.csv"
covariates = ["capital", "log_assets", "tbill"]
carry = 12          # use each statement for up to 12 months,
reporting_lag = {REPORTING_LAG}   # from {REPORTING_LAG} months after its date
missing = "last"    # fill a blank with the firm's last value
winsorize = 0.001   # clip each tail
"""


def simulate(firms: int, months: int, default_rate: float) -> pd.DataFrame:
    """A monthly panel that ends in January, of firms whose covariates stay as they are."""
    frame = fwdint.simulate(
        firms,
        months,
        constant_covariates=True,
        frailty=0.3,
        persistence=0.8,
        shock_sd=0.2,
        default_rate=default_rate,
    ).frame.rename(columns={"x1": "capital", "x2": "log_assets", "rate": "tbill"})
    return frame.assign(date=pd.PeriodIndex(frame["date"], freq="M") - (months - 1))


def raw_files(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Year-end statements with some blanks, exits dated when they happened, and the rate."""
    statements = frame.loc[frame["date"].dt.month == 12, ["firm", "date", "capital", "log_assets"]]
    first_use = statements.groupby("firm")["date"].min() + REPORTING_LAG
    statements["date"] = statements["date"].dt.strftime("%Y-%m-31")
    statements.loc[statements.index[statements.duplicated("firm")][::20], "capital"] = None

    # A firm that left before its first statement came into use was never in the portfolio.
    exits = frame.loc[frame["event"].fillna(0) > 0, ["firm", "date", "event"]]
    exits = exits[exits["date"] >= first_use.reindex(exits["firm"]).array]
    exits = exits.assign(
        date=exits["date"] + 1, event=exits["event"].map({1: "default", 2: "other"})
    )
    rates = frame[["date", "tbill"]].drop_duplicates("date")
    return {"statements.csv": statements, "exits.csv": exits, "rates.csv": rates}


def monthly_files(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The panel as known in December, and January's rows with December's events."""
    known = frame[frame["date"] <= DECEMBER]
    return {
        "firms.csv": known.assign(event=known["event"].mask(known["date"] == DECEMBER)),
        "january.csv": frame[frame["date"].between(DECEMBER, JANUARY)],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to write them")
    parser.add_argument("--firms", type=int, default=3000, help="the firms ever seen")
    parser.add_argument("--months", type=int, default=122, help="the length of the history")
    parser.add_argument("--default-rate", type=float, default=0.05, help="defaults per firm-year")
    options = parser.parse_args()

    try:
        frame = simulate(options.firms, options.months, options.default_rate)
    except fwdint.InputError as error:
        parser.error(str(error))
    tables = raw_files(frame) | monthly_files(frame)
    texts = {name: table.to_csv(index=False, lineterminator="\n") for name, table in tables.items()}
    texts["reading.toml"] = READING
    if taken := [name for name in texts if (options.folder / name).exists()]:
        parser.error(f"{options.folder} already has {', '.join(taken)}. Name another folder.")
    options.folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (options.folder / name).write_text(text, encoding="utf-8")
    print(f"Wrote simulated {', '.join(texts)} to {options.folder}.")


if __name__ == "__main__":
    main()
