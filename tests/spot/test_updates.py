"""An update starts from the stored estimates, and ends where a new fit does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import ThreadpoolController

import fwdint
from fwdint import SpotModel
from fwdint.spot.estimation import em, estimate, posterior, regression


@pytest.fixture(scope="module")
def panel(draw_panel):
    world = {"loading": 0.35, "shock_sd": 0.5, "variance": 0.6, "exits": {"other": (-2.0, 0.3)}}
    return draw_panel(150, 30, intercept=0.0, exact=True, **world).panel()


def watch(monkeypatch, module, name, record):
    """The list of `record(arguments)` for each later call of a function."""
    function, seen = getattr(module, name), []

    def watched(*arguments):
        seen.append(record(*arguments))
        return function(*arguments)

    monkeypatch.setattr(module, name, watched)
    return seen


@pytest.mark.filterwarnings("ignore::fwdint.FwdintWarning")  # The model need not be the true one.
@pytest.mark.parametrize(
    "model",
    [SpotModel(name) for name in ("spot", "spot-frailty", "spot-industry", "spot-dual")]
    + [SpotModel("spot-frailty", shock=True)],
    ids=repr,
)
def test_an_update_starts_from_the_stored_estimates(panel, model, tmp_path, monkeypatch):
    before, fresh = model.fit(panel.until("2002-06")), model.fit(panel)
    before.save(tmp_path / "store")
    stored = fwdint.load(tmp_path / "store")
    assert stored.intervals().equals(before.intervals())
    assert stored.shock_sd == before.shock_sd

    def user_units(problem, point):
        return problem.design.to_user @ point.coefficients

    def vector(_, space, point, *rest):
        return space.parameters(point).vector()

    regressions = watch(monkeypatch, regression, "newton", user_units)
    exact = watch(monkeypatch, estimate, "maximize", vector)
    sampled = watch(monkeypatch, estimate, "monte_carlo_em", vector)
    after, earlier = stored.update(panel), before._parameters
    assert_allclose(regressions[-1], before.coefficients("other"))
    if model.name == "spot":
        assert_allclose(regressions[0], earlier.coefficients)
    else:
        assert any(np.allclose(start, earlier.vector()) for start in sampled or exact)
    # Each search stops within 1e-4 standard errors of the maximum, or EM within its tolerance.
    allowed = (8 * em.TOLERANCE if sampled else 1e-3) * np.sqrt(
        fresh._estimates["default"].covariance.diagonal()
    )
    assert (abs(after._parameters.vector() - fresh._parameters.vector()) <= allowed).all()


def test_the_frailties_are_computed_on_one_blas_thread(panel, monkeypatch):
    blas = ThreadpoolController().select(user_api="blas")
    if not len(blas):
        pytest.skip("this BLAS has no threads to set")
    terms = {"intercept": 0.0, "x": -0.8, "rate": 0.3, "frailty": 0.35}
    fit = SpotModel("spot-dual", variance=0.6).given(panel.until("2000-04"), terms, persistence=0.8)

    def threads(*arguments):
        return max(library.num_threads for library in blas.lib_controllers)

    seen = watch(monkeypatch, posterior, "laplace", threads)
    with blas.limit(limits=2):
        fit.frailty(), fit.frailty(smoothed=True), fit.frailty_paths(32), fit.group_frailty()
    assert seen == [1] * 6
