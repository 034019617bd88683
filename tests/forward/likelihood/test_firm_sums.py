# mypy: allow-untyped-defs
"""The passes over firms, against the same sums over the simulator's rows in double precision."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fwdint.data import read_panel, simulate
from fwdint.forward.likelihood.firm_sums import (
    event_log_hazards,
    event_log_likelihoods,
    survivor_sums,
)
from fwdint.forward.likelihood.risk_sets import build_risk_sets
from fwdint.forward.terms import Scaling, Terms
from fwdint.kernels import threads
from fwdint.kernels.lanes import WIDTH, from_lanes

NAMES = ("x1", "x2", "rate")
# Single precision, on exponents of up to about ten.
ROUNDING = 2e-6


@pytest.fixture(scope="module")
def frame():
    return simulate(1300, 10, seed=0, default_rate=0.2, other_exit_rate=0.3).frame


@pytest.fixture(scope="module")
def panel(frame):
    return read_panel(frame)


def build(panel, intensity="default", names=NAMES, horizon=6):
    return build_risk_sets(panel, intensity, Terms(names), Scaling.identity(Terms(names)), horizon)


def random_curves(sets, terms=4, horizon=6):
    return np.random.default_rng(0).normal(-0.2, 0.3, (sets, terms, horizon))


def plain_cells(frame, intensity, names, curves):
    """For each (origin, step) in order, the log hazards of its survivors and of its events."""
    frame = frame.sort_values(["date", "firm"])
    design = np.column_stack([np.ones(len(frame)), frame[list(names)]])
    origin, dates = frame["date"].factorize()
    survives, exits = {"default": ([0, 2], 1), "other": ([0], 2)}[intensity]
    steps = range(curves.shape[2])
    later = [frame.groupby("firm")["event"].shift(-k).astype(float).to_numpy() for k in steps]
    for date in range(len(dates) - 1):
        for step in steps:
            event = later[step][origin == date]
            values = curves[:, : design.shape[1], step] @ design[origin == date].T - np.log(12)
            yield values[:, np.isin(event, survives)], values[:, event == exits]


@pytest.mark.parametrize(
    ("intensity", "names", "horizon", "sets"),
    [
        ("default", NAMES, 6, 19),
        ("other", NAMES, 4, 3),
        ("default", ("x2",), 1, 1),
        ("default", (), 13, 2),
    ],
)
def test_against_plain_sums(frame, panel, intensity, names, horizon, sets):
    risk = build(panel, intensity, names, horizon)
    assert np.diff(risk.block_start).max() > 48, "an origin should take more than one run of blocks"
    # The last curve is a factor's, which these passes leave alone.
    curves = random_curves(sets, len(names) + 2, horizon)
    survivors, events = zip(*plain_cells(frame, intensity, names, curves), strict=True)

    sums = np.transpose([np.exp(cell).sum(axis=1) for cell in survivors]).reshape(sets, -1, horizon)
    assert_allclose(survivor_sums(risk, curves), sums, rtol=ROUNDING)
    log_hazards = from_lanes(event_log_hazards(risk, curves), sets)
    assert_allclose(log_hazards, np.hstack(events), rtol=0, atol=ROUNDING)
    terms = np.transpose([np.log(-np.expm1(-np.exp(cell))).sum(axis=1) for cell in events])
    expected = terms.reshape(sums.shape).sum(axis=2)
    assert_allclose(event_log_likelihoods(risk, curves), expected, rtol=ROUNDING)


@pytest.mark.parametrize("intercept", [-500.0, -40.0, -25.0, 10.0, 1000.0])
def test_extreme_intercepts_keep_their_limits(panel, intercept):
    risk, curves = build(panel), np.zeros((1, 4, 6))
    curves[:, 0] = intercept
    # An event costs its log hazard when that is very low, and nothing when it is high.
    expected = min(intercept - np.log(12), 0) * risk.event_counts.sum(axis=1)
    assert_allclose(event_log_likelihoods(risk, curves)[0], expected, rtol=ROUNDING, atol=1e-20)
    assert np.isfinite(survivor_sums(risk, curves)).all()


def test_extreme_slopes_do_not_overflow(panel):
    curves = random_curves(3)
    curves[:, 1:] *= 1e4
    assert np.isfinite(survivor_sums(build(panel), curves)).all()
    assert np.isfinite(event_log_likelihoods(build(panel), curves)).all()


@given(st.integers(1, 9), st.sampled_from(["default", "other"]))
def test_not_even_the_rounding_depends_on_later_data(panel, date, intensity):
    earlier = build(panel.until(panel.label(date)), intensity)
    cut, curves = build(panel, intensity).as_of(date), random_curves(2)
    for function in survivor_sums, event_log_likelihoods:
        assert_array_equal(function(cut, curves), function(earlier, curves))


def test_a_set_does_not_depend_on_its_companions(panel):
    risk, curves = build(panel), random_curves(WIDTH + 3)
    curves[[0, WIDTH]] = np.nan
    for function in survivor_sums, event_log_likelihoods:
        together = function(risk, curves)
        assert np.isnan(together[[0, WIDTH]]).all()
        for index in 1, WIDTH + 2:
            assert_array_equal(together[index], function(risk, curves[[index]])[0])


def test_threads_do_not_matter(panel, monkeypatch):
    results = []
    for count in 1, 3:
        with ThreadPoolExecutor(count) as pool:
            monkeypatch.setattr(threads, "_pool", lambda process: pool)
            results.append(survivor_sums(build(panel), random_curves(19)))
    assert_array_equal(*results)
