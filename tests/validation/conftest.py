import pytest

import fwdint


@pytest.fixture(scope="session")
def clustered():
    """Some 500 defaults, with a strong time frailty and industries that differ."""
    return fwdint.simulate(
        1500,
        48,
        covariates=1,
        frailty=1.0,
        persistence=0.7,
        industries=8,
        industry_variance=0.5,
        default_rate=0.2,
    )


@pytest.fixture(scope="session")
def plain(clustered):
    """A fit that knows of neither frailty."""
    return fwdint.ForwardModel("dsw-free", 1).fit(clustered.panel())


@pytest.fixture(scope="session")
def frail(clustered):
    """The true model, but for the industries."""
    truth = clustered.truth
    curves = truth.default | {"frailty": truth.frailty}
    model = fwdint.ForwardModel("dsw-f", 1)
    return model.given(clustered.panel(), curves, persistence=truth.persistence)
