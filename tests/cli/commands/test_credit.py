"""Each command prints what its method returns."""

import pandas as pd
import pytest

import fwdint

SCALE = pd.DataFrame({"grade": ["=A", "B"], "upper": [0.05, 1]})


@pytest.mark.parametrize(
    ("command", "call"),
    [
        ("explain {} --horizon 3 --seed 2", lambda fit: fit.explain(3, seed=2)),
        (
            "explain {} --horizon 3 --since 1 --by-covariate",
            lambda fit: fit.explain(3, since=fit, by_covariate=True),
        ),
        ("drift {} --date 2002-01", lambda fit: fit.drift(date="2002-01")),
        (
            "spreads {} --years 0.25 --recovery 0.2 --rate 0.03 --payments 12",
            lambda fit: fit.spreads(0.25, recovery=0.2, rate=0.03, payments=12),
        ),
        ("index {} --horizon 2 --start 2002-04", lambda fit: fit.index(2, start="2002-04")),
    ],
)
def test_a_command_prints_its_method(cli, given, command, call):
    expected = call(fwdint.load(given))
    pd.testing.assert_frame_equal(cli.table(command, given), expected, check_dtype=False)


def test_names_from_files_stay_text_in_a_spreadsheet(cli, given, write):
    grades = cli.table("ratings {} --scale {} --horizon 3", given, write(SCALE))
    assert set(grades["grade"]) == {"'=A", "B"}
    loans = pd.DataFrame({"loan": ["@x"], "firm": grades["firm"][0], "exposure": 100, "lgd": 1})
    result = cli("ecl {} --loans {} --format csv", given, write(loans.assign(rate=0, periods=3)))
    assert result.out.splitlines()[1].startswith("'@x,")
    assert f"Total ECL {100 * grades['pd'][0]:.2f}, on 1 of 1 loans." in result.err


def test_maturities_must_be_numbers(cli, given):
    assert "--years takes numbers" in cli.refusal("spreads {} --years 1y", given)
