"""`compare` and `validate`."""

import pandas as pd
import pytest

import fwdint
from fwdint.cli.commands import validation
from fwdint.validation.backtest import run as backtest

COMPARE = "compare {} --models spot,dsw-free --horizon 3 --covariates x1,x2 --paths 4 --quiet"


def test_compare_prints_the_table_of_the_library_and_files_the_rest(cli, panel, tmp_path):
    options = " --test-from 2001-03 --window fixed --tables {} --out {}"
    run = cli(COMPARE + options, panel, tmp_path / "new" / "tables", tmp_path / "main.csv")
    data = fwdint.read_panel(panel, covariates=["x1", "x2"])
    expected = backtest.compare(
        data, ["spot", "dsw-free"], horizon=3, test_from="2001-03", window="fixed", paths=4
    )
    written = {path.stem: pd.read_csv(path) for path in (tmp_path / "new" / "tables").iterdir()}
    assert set(validation.TableName) - set(written) == {"predictions", "accuracy-by-group"}
    for table in (pd.read_csv(tmp_path / "main.csv"), written["accuracy"]):
        pd.testing.assert_frame_equal(table.iloc[:, :-1], expected.iloc[:, :-1])
    assert run.out == "" and len(written["verdicts"])
    assert all(verdict in run.err for verdict in written["verdicts"]["verdict"])


@pytest.mark.parametrize("form", ["table", "csv", "json"])
@pytest.mark.parametrize("table", ["accuracy-by-exit-type", "differences", "predictions"])
def test_validate_prints_any_table_in_any_format(cli, free, table, form):
    run = cli("validate {} --table {} --format {} --horizons 3 --quiet", free, table, form)
    assert "model" in run.out or run.json() == []


def test_validate_keeps_the_horizons_of_the_fit(cli, free):
    table = cli.table("validate {} --quiet", free)
    assert table[["model", "sample", "horizon"]].to_numpy().tolist() == [
        ["dsw-free", "in", 1],
        ["dsw-free", "in", 3],
    ]
    assert "reaches 3 periods" in cli.refusal("validate {} --horizons 12", free)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--tables {}", "is a file, not a folder"),
        ("--report {}", "end the name"),
        ("--level 90", "The level must"),
        ("--table accuracy-by-group", "The panel has no groups"),
        ("--horizons 1,x", "--horizons takes whole numbers"),
        ("--models spot,", None),
        ("--models spot,logit", "no model 'logit'"),
    ],
)
def test_refusals_come_before_any_fit(cli, panel, monkeypatch, options, message):
    def stop(*_, **__):
        raise fwdint.InputError("A fit began.")

    monkeypatch.setattr(backtest, "fit_for_test", stop)
    assert (message or "A fit began.") in cli.refusal(f"{COMPARE} {options}", panel, panel)


def test_a_path_that_fails_late_loses_nothing_else(cli, free, tmp_path, monkeypatch):
    judge = backtest.backtest

    def spoil_the_paths(*arguments, **options):
        (tmp_path / "main.csv").mkdir()
        (tmp_path / "deciles.csv").mkdir()
        return judge(*arguments, **options)

    monkeypatch.setattr(backtest, "backtest", spoil_the_paths)
    error = cli.refusal("validate {} --out {} --tables {}", free, tmp_path / "main.csv", tmp_path)
    assert "main.csv" in error and "deciles.csv" in error
    assert (tmp_path / "accuracy.csv").is_file() and (tmp_path / "rates.csv").is_file()
