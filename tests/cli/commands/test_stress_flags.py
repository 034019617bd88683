"""The flags of scenarios and shifts."""

import pandas as pd
import pytest

import fwdint


@pytest.mark.parametrize(
    "command",
    [
        "predict {} --horizons 3",
        "portfolio {} --horizon 3 --risk",
        "correlation {} --horizons 3 --holdings {}",
    ],
)
def test_following_the_advice_on_a_quarterly_scenario(cli, given, write, command):
    firms = write(fwdint.load(given).predict(1, paths=2)[["firm"]][:2], "firms.csv")
    command, files = f"{command} --paths 64 --scenario {{}}", [given, firms][: command.count("{}")]
    quarters = write(pd.DataFrame({"date": ["2002 Q3"], "frailty_shift": [3]}), "quarters.csv")
    months = write(pd.DataFrame({"date": ["2002-07", "2002-08"], "frailty_shift": [1, 2]}))
    assert "quarterly, and the model monthly" in cli.refusal(command, *files, quarters)
    table = cli.table(f"{command} --interpolate linear", *files, quarters)
    pd.testing.assert_frame_equal(table, cli.table(command, *files, months))


def test_a_forward_model_takes_a_shift(cli, given):
    table = cli.table("predict {} --shift x1=-1 --shift x1=-0.5 --paths 64", given)
    expected = fwdint.load(given).predict(shift={"x1": -1.5}, paths=64)
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)
