"""A small simulated panel, and fits with given coefficients, so that nothing is estimated."""

import numpy as np
import pandas as pd
import pytest

import fwdint


@pytest.fixture(scope="session")
def history():
    """Rows from 2000-01 to 2002-06, with the covariates x1, x2 and rate."""
    return fwdint.simulate(150, 30, default_rate=0.25, other_exit_rate=0.2).frame


@pytest.fixture(scope="session")
def known(history):
    return fwdint.read_panel(history, until="2002-05")


@pytest.fixture(scope="session")
def conditioned(known):
    """A forward model with every kind of term, and a period shock."""
    model = fwdint.ForwardModel(
        "pc-m", 12, covariates=["x1", "x2"], condition_on="rate", shock=True
    )
    default = {"intercept": -2.5, "x1": np.linspace(-0.9, -0.4, 12), "x2": 0.5}
    default |= {"frailty": 0.2, "rate_change": -0.3}
    other = {"intercept": -1.7, "x1": 0.2, "x2": -0.3}
    return model.given(known, default, other, persistence=0.9, shock_sd=0.3)


@pytest.fixture(scope="session")
def plain(known):
    """A forward model without common factors, whose PDs are not simulated."""
    model = fwdint.ForwardModel("dsw", 12, covariates=["x1", "x2"])
    default = {"intercept": -2.0, "x1": -0.8, "x2": 0.5}
    return model.given(known, default, {"intercept": -1.7, "x1": 0.2, "x2": 0.0})


@pytest.fixture(scope="session")
def constant():
    """A fit of one firm, "a", with the intensities per year that are given for each step."""

    def constant(default, other=None, horizon=60, dates=("2020-01", "2020-02")):
        rows = pd.DataFrame({"firm": "a", "date": dates, "event": [0, None]})
        model = fwdint.ForwardModel("dsw", horizon, covariates=[])
        other = None if other is None else {"intercept": np.log(other)}
        return model.given(fwdint.read_panel(rows), {"intercept": np.log(default)}, other)

    return constant
