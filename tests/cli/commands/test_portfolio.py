import pandas as pd
import pytest

import fwdint


def same(table, expected):
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)


@pytest.fixture
def loans(given, write):
    firms = fwdint.load(given).predict(1)["firm"][:3]
    return write(pd.DataFrame({"firm": firms, "exposure": [10, 20, 35], "lgd": 0.4}), "loans.csv")


def test_portfolio_prints_what_the_methods_return(cli, given, loans):
    fit, command = fwdint.load(given), "portfolio {} --horizon 3 --paths 64"
    same(
        cli.table(f"{command} --seed 2 --frailty-shift -1 --date 2002-01", given),
        fit.portfolio(3, paths=64, seed=2, frailty_shift=-1, date="2002-01"),
    )
    same(
        cli.table(f"{command} --holdings {{}} --loss --unit 3", given, loans),
        fit.loss_distribution(3, holdings=loans, unit=3, paths=64),
    )
    same(
        cli.table(f"{command} --risk --levels 0.9,0.99 --since 2001-12 --every 3", given),
        fit.portfolio_risk(3, levels=[0.9, 0.99], date=["2001-12", "2002-03", "2002-06"], paths=64),
    )


def test_correlation_takes_names_or_a_file(cli, given, loans):
    expected = fwdint.load(given).default_correlation(loans, [1, 3])
    same(cli.table("correlation {} --holdings {}", given, loans), expected)
    firms = pd.read_csv(loans)["firm"]
    same(cli.table("correlation {} {} {} {} --horizons 1,3", given, *firms), expected)


def test_predict_takes_a_scenario_and_a_shift(cli, panel, tmp_path, write):
    default = {"intercept": -2, "rate": -0.2, "frailty": 0.2}
    fit = fwdint.SpotModel("spot-frailty", covariates=["rate"]).given(
        panel, default, persistence=0.9
    )
    fit.save(tmp_path / "spot")
    path = write(pd.DataFrame({"date": ["2002-07-31"], "rate": [4.0]}))
    command = "predict {} --horizons 2 --scenario {} --frailty-shift 1"
    stress = {"scenario": path, "frailty_shift": 1}
    same(cli.table(command, tmp_path / "spot", path), fit.predict(2, **stress))
    same(
        cli.table(f"{command} --hazards", tmp_path / "spot", path), fit.term_structure(2, **stress)
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("portfolio {} --horizon 3 --since 2002-01", "goes with --risk"),
        ("portfolio {} --horizon 3 --risk --since 2003-01", "is after 2002-06"),
        ("portfolio {} --horizon 3 --risk --levels high", "takes numbers"),
        ("portfolio {} --horizon 3 --loss", "need holdings"),
        ("portfolio {} --horizon 3 --holdings nowhere.csv", "Cannot read the holdings file"),
        ("predict {} --scenario nowhere.csv", "Cannot read the scenario file"),
        ("correlation {}", "two or more firms"),
        ("correlation {} Acme Zenith", "'Acme', 'Zenith'"),
    ],
)
def test_bad_flags_are_one_message(cli, given, command, message):
    assert message in cli.refusal(command, given)
