"""`frailty --test`."""

import io

import pandas as pd

import fwdint


def test_the_test_of_a_frailty_prints_the_python_table(cli, tmp_path):
    fit = fwdint.ForwardModel("dsw-free", 1).fit(fwdint.simulate(300, 24, default_rate=0.3).panel())
    fit.save(store := tmp_path / "store")
    printed = cli("frailty {} --test --simulations 19 --seed 2 --format csv", store).out
    expected = fit.frailty(test=True, simulations=19, seed=2)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed)), expected, check_dtype=False)
    assert "Choose one" in cli.refusal("frailty {} --test --smoothed", store)
