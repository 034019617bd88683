import pandas as pd

import fwdint


def test_the_command_prints_what_the_function_returns(cli, given):
    table = cli.table("dispersion {} --bin-sizes 3,5 --smoothed --simulations 199 --seed 7", given)
    expected = fwdint.dispersion_tests(
        fwdint.load(given), [3, 5], smoothed=True, simulations=199, seed=7
    )
    expected = expected.astype({"bin_size": float, "df": float})
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)


def test_every_format_shows_missing_cells_and_the_plot_is_written(cli, free, tmp_path):
    result = cli("dispersion {} --bin-sizes 4 --plot {}", free, tmp_path / "new" / "bins.png")
    assert (tmp_path / "new" / "bins.png").read_bytes().startswith(b"\x89PNG")
    assert "no test across industries" in result.err
    prahl = next(line.split() for line in result.out.splitlines() if "prahl" in line)
    assert prahl[1] == prahl[3] == "-"
    result = cli("dispersion {} --bin-sizes 4 --smoothed --format json", free)
    assert "changes nothing" in result.err
    assert [row["bin_size"] for row in result.json()] == [4, 4, 4, None, 4]


def test_bad_flags_are_one_message(cli, free, panel):
    assert "whole numbers" in cli.refusal("dispersion {} --bin-sizes two", free)
    assert ".png" in cli.refusal("dispersion {} --plot bins.txt", free)
    assert "Could not write" in cli.refusal(
        "dispersion {} --bin-sizes 4 --plot {}", free, panel / "bins.png"
    )
