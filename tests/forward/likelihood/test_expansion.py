# mypy: allow-untyped-defs
"""The expansion of log A(j, k), against each cell's weighted mean and covariance in NumPy."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fwdint.data import read_panel, simulate
from fwdint.forward.likelihood import moments as module
from fwdint.forward.likelihood.moments import BLOCKS_AT_ONCE, collect_moments
from fwdint.forward.likelihood.risk_sets import build_risk_sets
from fwdint.forward.terms import Scaling, Terms
from fwdint.kernels import threads
from fwdint.kernels.lanes import from_lanes

NAMES = ("x1", "x2", "x3")
ORIGINS, HORIZON = 10, 5
KNOWN = np.add.outer(np.arange(ORIGINS), np.arange(HORIZON)) < ORIGINS
# Single precision, in which a cell's thousand terms, if all are kept, are added one by one.
ROUNDING = 1e-5
# Nothing, the most unusual pairs, and everything.
NONE, SOME, ALL = np.inf, 8.0, 0.0


@pytest.fixture(scope="module")
def panel():
    simulation = simulate(1600, ORIGINS + 1, covariates=3, default_rate=0.2, other_exit_rate=0.2)
    return read_panel(simulation.frame)


class Case:
    def __init__(self, panel, threshold, names=NAMES):
        rng, terms = np.random.default_rng(0), Terms(names)
        self.panel, self.values = panel, panel.values[:, : len(names)]
        self.risk = build_risk_sets(panel, "default", terms, Scaling.identity(terms), HORIZON)
        self.centre = rng.normal(-0.4, 0.2, (1 + len(names), HORIZON))
        self.shifts = rng.normal(0, 0.15, (19, *self.centre.shape))
        self.weights = rng.uniform(0.5, 2, KNOWN.shape)
        self.thresholds = threshold * rng.uniform(0.5, 2, KNOWN.shape)
        self.event_weights = rng.uniform(0.1, 3, len(self.risk.event_cell))
        self.moments = collect_moments(
            self.risk, self.centre, self.event_weights, self.thresholds, KNOWN[:, 0]
        )

    def cell(self, origin, step):
        """The covariates and hazards of the survivors and the events, and which are to be kept."""
        panel, here = self.panel, self.panel.period == origin
        defaulted = here & (panel.outcome == 1) & (panel.at_risk == step + 1)
        survivors = self.values[here & (panel.at_risk > step) & ~defaulted]
        values = np.vstack([survivors, self.values[defaulted]])
        hazards = np.append(
            np.exp(survivors @ self.centre[1:, step]),
            self.event_weights[self.risk.event_cell == origin * HORIZON + step],
        )
        exits, count = self.values[(panel.outcome == 1) & (panel.at_risk <= HORIZON)], len(values.T)
        typical = exits.mean(axis=0)
        spread = (exits - typical).T @ (exits - typical) / len(exits) + 0.01 * np.eye(count)
        squared = ((values - typical) @ np.linalg.inv(count * spread) * (values - typical)).sum(1)
        return values, hazards, hazards * squared**1.5 > self.thresholds[origin, step]

    def plain(self, origins, step):
        """The sum over these origins at the centre, and its expansion at each shift."""
        values, hazards, kept = zip(*(self.cell(origin, step) for origin in origins), strict=True)
        hazards = [
            hazard * self.weights[j, step] for j, hazard in zip(origins, hazards, strict=True)
        ]
        values, hazards, kept = map(np.concatenate, (values, hazards, kept))
        moves = values @ self.shifts[:, 1:, step].T
        result = hazards[kept] @ np.exp(moves[kept])
        if not kept.all():
            mean = np.average(moves[~kept], axis=0, weights=hazards[~kept])
            variance = np.average((moves[~kept] - mean) ** 2, axis=0, weights=hazards[~kept])
            result += hazards[~kept].sum() * np.exp(mean + variance / 2)
        return hazards.sum(), result * np.exp(self.shifts[:, 0, step])


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(
    ("threshold", "names"),
    [(NONE, NAMES), (SOME, NAMES), (ALL, NAMES), (SOME, NAMES[:1]), (SOME, ())],
)
def test_against_the_plain_expansion(panel, threshold, names, pooled):
    case = Case(panel, threshold, names)
    assert np.diff(case.risk.block_start).max() > BLOCKS_AT_ONCE
    expanded, sums = case.moments.expand(case.weights, pooled)
    assert sums.shape == (1 if pooled else ORIGINS, HORIZON)
    offsets = np.random.default_rng(1).normal(size=sums.shape).astype(np.float32)
    ratios = from_lanes(expanded.log_ratios(case.shifts, offsets), len(case.shifts))
    for group, step in np.argwhere(KNOWN[: len(sums)]):
        at_centre, shifted = case.plain(range(ORIGINS - step) if pooled else [group], step)
        assert sums[group, step] == pytest.approx(at_centre, rel=ROUNDING)
        expected = offsets[group, step] + np.log(shifted / at_centre)
        assert_allclose(ratios[:, group, step], expected, rtol=0, atol=ROUNDING)


def test_the_pairs_above_their_cells_threshold_are_kept(panel):
    case = Case(panel, SOME)
    assert 0.01 < len(case.moments.kept_cell) / (len(panel.period) * HORIZON) < 0.5
    for origin, step in np.argwhere(KNOWN):
        values, _, kept = case.cell(origin, step)
        found = case.moments.kept_covariates[case.moments.kept_cell == origin * HORIZON + step]
        assert sorted(found.tolist()) == sorted(values[kept].astype(np.float32).tolist())


def test_pairs_that_find_no_room_stay_in_the_expansion(panel, monkeypatch):
    monkeypatch.setattr(module, "MOST_KEPT", 500)
    crowded, plain = Case(panel, ALL), Case(panel, NONE)
    assert len(crowded.moments.kept_cell) == 500
    sums = [case.moments.expand(case.weights, False)[1] for case in (crowded, plain)]
    assert_allclose(*sums, rtol=ROUNDING)


def test_threads_do_not_matter(panel, monkeypatch):
    # With too little room, the choice of pairs could depend on who came first.
    monkeypatch.setattr(module, "MOST_KEPT", 500)
    results = []
    for count in 1, 3:
        with ThreadPoolExecutor(count) as pool:
            monkeypatch.setattr(threads, "_pool", lambda process: pool)
            results.append(astuple(Case(panel, SOME).moments))
    for left, right in zip(*results, strict=True):
        assert_array_equal(left, right)
