"""One small fit of each kind, as of 2002-03. The frame runs on to 2002-06."""

import warnings

import pytest

import fwdint


@pytest.fixture(scope="session")
def frame():
    return fwdint.simulate(400, 30, default_rate=0.25, other_exit_rate=0.2).frame


@pytest.fixture(scope="session")
def panel(frame):
    return fwdint.read_panel(frame, until="2002-03")


@pytest.fixture(scope="session")
def smc(panel):
    return fwdint.ForwardModel("dsw", 3, covariates=["x1", "x2"], particles=200).fit(panel)


@pytest.fixture(scope="session")
def free(panel):
    return fwdint.ForwardModel("dsw-free", 3, covariates=["x1", "x2"]).fit(panel)


@pytest.fixture(scope="session")
def given(panel):
    default = {"intercept": -1.6, "x1": [-0.8, -0.7, -0.6], "frailty": 0.2, "rate_change": -0.1}
    model = fwdint.ForwardModel("pc-m", 3, covariates=["x1"], condition_on="rate")
    return model.given(panel, default, {"intercept": -1.7, "x1": 0.2}, persistence=0.9, seed=4)


@pytest.fixture(scope="session")
def latent(panel):
    model = fwdint.ForwardModel(
        "pc-f", 3, covariates=["x1"], particles=200, filter_particles=64, draws=4
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "In the .* intensity", fwdint.FwdintWarning)
        return model.fit(panel, seed=2)


@pytest.fixture(params=["given", "free", "smc", "latent"])
def fit(request):
    return request.getfixturevalue(request.param)
