"""Exports that were misread or refused, each with its right result. The inputs are invented."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fwdint

CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture
def case(monkeypatch):
    return lambda name: monkeypatch.chdir(CASES / name)


def check(cli, command, *values):
    """The audit as JSON. The command must not warn."""
    result = cli(f"check {command} --format json", *values)
    assert "Warning" not in result.err
    return result.json()


def exits(found):
    return found["defaults"], found["other_exits"]


def advised(message):
    """The --start-col and --stop-col that a message gives."""
    return " ".join(shlex.split(re.search(r"--start-col \w+ --stop-col \w+", message)[0]))


def test_repeated_file_flags_add_up(cli, case):
    case("repeated-file-flag")
    assert exits(check(cli, "rows.csv --events mergers.csv --events defaults.csv")) == (1, 1)
    assert exits(check(cli, "rows.csv --other-exits mergers.csv --defaults defaults.csv")) == (1, 1)
    found = check(cli, "panel.csv --macro bill.csv --macro jobless.csv")
    assert found["covariates"] == ["lev", "BILL", "JOBLESS"]


def test_a_config_lists_files(cli, case, tmp_path, monkeypatch):
    case("repeated-file-flag")
    monkeypatch.setenv("HOME", str(Path.cwd()))
    (tmp_path / "near.csv").write_text(Path("bill.csv").read_text())
    config = tmp_path / "reading.toml"
    config.write_text('events = ["~/mergers.csv", "~/defaults.csv"]\nmacro = "near.csv"\n')
    found = check(cli, "rows.csv --config {}", config)
    assert (exits(found), found["covariates"]) == ((1, 1), ["lev", "BILL"])
    config.write_text("macro = [1]")
    assert "list of such texts" in cli.refusal("check rows.csv --config {}", config)


def test_a_row_for_each_loan_is_not_taken_for_a_panel(cli, case, tmp_path):
    case("one-row-per-loan")
    warning = cli("check loans.csv").err
    assert "No firm of loans.csv has a second row" in warning
    assert "--start-col and --stop-col" in warning

    monthly = pd.read_csv("monthly.csv").sort_values("date")
    loans = monthly.groupby("firm", as_index=False).agg(
        date=("date", "first"), closed=("date", "last"), event=("event", "last")
    )
    loans["closed"] = (pd.PeriodIndex(loans["closed"], freq="M") + 1).astype(str)
    loans.to_csv(path := tmp_path / "loans.csv", index=False)
    found = check(cli, "{} " + advised(cli.refusal("check {}", path)), path)
    assert (found["rows"], exits(found), found["as_of"]) == (850, (15, 20), "2021-01")


@pytest.mark.parametrize(
    "attempt",
    [
        "",
        "--date-col start --covariates lev",
        "--date-col start --frequency monthly",
        "--date-col start --covariates lev --frequency monthly",
        "--date-col stop --covariates lev --frequency monthly",
    ],
)
def test_each_message_on_start_and_stop_dates_leads_to_the_right_panel(cli, case, attempt):
    case("start-stop-table")
    advice = advised(cli.run(f"check spells.csv {attempt}").err)
    found, twin = check(cli, f"spells.csv {attempt} {advice}"), check(cli, "monthly.csv")
    assert found | {"notes": []} == twin


def test_start_and_stop_dates_give_the_rows_of_the_monthly_twin(case):
    case("start-stop-table")
    panel = fwdint.read_panel("spells.csv", start_col="start", stop_col="stop")
    twin = fwdint.read_panel("monthly.csv")
    for name in ("firm", "period", "at_risk", "outcome"):
        np.testing.assert_array_equal(getattr(panel, name), getattr(twin, name))
    # The twin's covariate moves every month, and the table has it at each start.
    spells = pd.read_csv("spells.csv").set_index(["firm", "start"])["lev"]
    rows = pd.read_csv("monthly.csv").sort_values(["date", "firm"])
    held = rows.join(spells.rename("held"), on=["firm", "date"]).groupby("firm")["held"].ffill()
    np.testing.assert_array_equal(panel.values[:, 0], held)


def test_a_censored_firm_leaves_the_grid(cli, case):
    case("left-observation")
    found = check(cli, "statements.csv --events exits.csv --carry 12")
    assert (*exits(found), found["censored_firms"]) == (1, 1, 1)
    panel = fwdint.read_panel("statements.csv", events="exits.csv", carry=12)
    alder = panel.firms[panel.firm] == "Alder Mills"
    assert [panel.label(p) for p in panel.period[alder]] == ["2020-12", "2021-01", "2021-02"]
    assert (panel.at_risk[alder].tolist(), panel.outcome[alder].any()) == ([3, 2, 1], False)


def test_events_that_lost_their_zeros_leave_the_store_alone(cli, case, tmp_path, content):
    case("update-events-lost-zeros")
    store = tmp_path / "store"
    cli("fit old.csv --events old_events.csv --model spot --horizon 2 --store {}", store)
    before = content(store)
    for flag in ("--events", "--defaults", "--events clean_events.csv --remove"):
        message = cli.refusal(f"update {{}} new.csv {flag} new_events.csv", store)
        assert "new_events.csv has firm '1019' where the panel has '001019'" in message
    assert content(store) == before
    result = cli("update {} new.csv --defaults clean_events.csv", store)
    assert "1 new event" in result.err
    assert "Give --other-exits too" in result.err
    assert cli("info {}", store).json()["defaults"] == 20


def test_a_list_of_failures(cli, case):
    case("events-list-of-failures")
    message = cli.refusal("check banks.csv --events failures.csv --date-col {}", "Closing Date")
    assert "'Cert', 'Closing Date'" in message
    assert "--defaults" in message
    found = check(cli, "banks.csv --defaults failures.csv --date-col {}", "Closing Date")
    assert exits(found) == (1, 0)


def test_holidays_and_mixed_frequencies(case):
    case("macro-daily-holiday")
    clean = fwdint.read_panel("panel.csv", macro="clean.csv")
    assert fwdint.read_panel("panel.csv", macro="daily.csv") == clean
    mixed = fwdint.read_panel("panel.csv", macro="mixed.csv")
    jobless = pd.read_csv("mixed.csv")["jobless"].dropna().tolist()
    assert mixed.series(["rate", "jobless"]).T.tolist() == [[1.25, 1.5, 1.75, 2.05], jobless]


@pytest.mark.parametrize(
    ("file", "series", "unused"),
    [("portal", "rate", "TIME PERIOD"), ("sdmx", "OBS_VALUE", "KEY"), ("api", "value", "realtime")],
)
def test_an_unused_macro_column_may_hold_anything(cli, case, file, series, unused):
    case("macro-unused-column")
    assert "--covariates" in cli.refusal(f"check panel.csv --macro {file}.csv")
    panel = fwdint.read_panel("panel.csv", macro=f"{file}.csv", covariates=["lev", series])
    assert panel.series([series]).ravel().tolist() == [1.25, 1.5, 1.75, 2.05]
    assert any(unused in note and "not used" in note for note in panel.audit()["notes"])


def test_a_header_with_a_comma(cli, case):
    case("covariate-with-comma")
    for text in ("size,Debt, Total", "size, Debt, Total"):
        found = check(cli, "panel.csv --covariates {}", text)
        assert found["covariates"] == ["size", "Debt, Total"]
    found = check(cli, "panel.csv --level-trend {}", "Debt, Total")
    assert found["covariates"] == ["Debt, Total_level", "Debt, Total_trend", "size"]
    assert "--config" in cli.refusal("check panel.csv --covariates Debt,Total")
    assert check(cli, "panel.csv --config reading.toml")["covariates"] == ["Debt, Total"]
