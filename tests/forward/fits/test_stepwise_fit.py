"""`dsw-free` through the public interface."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fwdint
from fwdint import EstimationError, ForwardModel, InputError

MODEL = ForwardModel("dsw-free", 3, covariates=["x1", "x2"])
# Newton's method stops within 1e-7 standard errors of the maximum.
CONVERGED = 1e-6


@pytest.fixture(scope="module")
def frame():
    return fwdint.simulate(400, 30, default_rate=0.25, other_exit_rate=0.2).frame


@pytest.fixture(scope="module")
def fit(frame):
    return MODEL.fit(frame)


def test_an_intercept_alone_has_the_binomial_answer(frame):
    fit = ForwardModel("dsw-free", 1, covariates=[]).fit(frame)
    events = frame["event"].dropna()
    share, other = (events == 1).mean(), (events == 2).mean()
    assert_allclose(fit.predict(1)[["pd", "other_exit"]].iloc[0], [share, other], rtol=CONVERGED)
    expected = len(events) * (share * np.log(share) + (1 - share) * np.log1p(-share))
    assert fit.log_likelihood == pytest.approx(expected)
    hazard = -np.log1p(-share)
    error = np.sqrt(share / (1 - share) / len(events)) / hazard
    row = fit.intervals(0.95).iloc[0]
    assert_allclose(
        row[["lower", "estimate", "upper"]].astype(float),
        np.log(12 * hazard) + 1.959964 * error * np.array([-1, 0, 1]),
        rtol=CONVERGED,
    )
    assert row["method"] == "observed-information"


def test_its_curves_given_back_have_its_likelihoods_and_pds(fit, frame):
    given = MODEL.given(frame, fit.curves(), fit.curves("other"))
    for key in ("log_likelihood", "other_exit_log_likelihood"):
        # The other side sums 16,000 terms in single precision.
        assert given.info()[key] == pytest.approx(fit.info()[key], rel=1e-5)
    assert_frame_equal(given.predict(), fit.predict(), check_exact=True)


def test_an_update_is_a_fit_to_all_the_data(fit, frame):
    early = MODEL.fit(fwdint.read_panel(frame, until="2001-06"))
    assert_frame_equal(early.update(frame).intervals(), fit.intervals(), atol=CONVERGED)
    assert_frame_equal(fit.update(rebuild=True).intervals(), fit.intervals(), atol=CONVERGED)


def test_results_do_not_depend_on_the_units(fit, frame):
    rescaled = MODEL.fit(frame.assign(x1=frame["x1"] * 3e9 + 1e10, x2=frame["x2"] * -1e-7))
    assert_frame_equal(rescaled.predict(), fit.predict(), rtol=CONVERGED)
    assert rescaled.log_likelihood == pytest.approx(fit.log_likelihood)


def test_info_counts_each_step(fit, frame):
    steps = fit.info()["by_step"]["default"]
    assert steps["rows"][0] == frame["event"].notna().sum()
    assert steps["events"][0] == (frame["event"] == 1).sum()
    assert sum(steps["log_likelihood"]) == pytest.approx(fit.log_likelihood)


def test_other_exits_that_are_all_withdrawn_leave_a_zero_intensity(fit, frame):
    updated = fit.update(frame[frame["event"].eq(2).fillna(False)].assign(event=0))
    assert not updated.predict()["other_exit"].any()
    with pytest.raises(InputError, match="no other exits"):
        updated.curves("other")


@pytest.mark.filterwarnings("ignore:.*all but reveals the event")
def test_a_step_with_no_maximum_is_named(frame):
    leak = frame.assign(x2=np.where(frame["event"].eq(1).fillna(False), 1.0, 0.0))
    with pytest.raises(EstimationError, match=r"Step 0 .* separated .* 'x2'"):
        MODEL.fit(leak)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.predict(level=0.9), "Fit dsw for the intervals"),
        (lambda fit: fit.recursive_estimates(), "has recursive estimates"),
        (lambda fit: fit.parameter_intervals(), "has Nelson-Siegel parameters"),
        (lambda fit: fit.wald_test("x1"), "has self-normalized tests"),
    ],
)
def test_what_needs_smc_says_so(fit, ask, words):
    with pytest.raises(InputError, match=words):
        ask(fit)
