"""The chain on a grid: its compiled, banded steps against its recursions on the full matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fwdint.frailty.distribution import TimeFrailty
from fwdint.frailty.grid import Grid, advance, draw_path, filter_history, observe

MASS, DEFAULTS = np.array([2.0, 1.0, 3.0, 2.5]), np.array([1, 4, 0, 6])
frailties = pytest.mark.parametrize(
    "frailty", [TimeFrailty(0.5, 0.6, 1.25), TimeFrailty(-0.3, 1.0, 1.0)]
)


def filter_all(grid):
    logs = np.outer(DEFAULTS, np.log(grid.factor)) - np.outer(MASS, grid.factor)
    filtered, total = grid.filter(logs[:, None])
    return filtered[:, 0], total[0]


@frailties
def test_single_steps_on_a_band_are_the_forward_recursion(frailty):
    banded = Grid.build(frailty, 0.25, 80, band=81).normalized()
    distribution, steps, total = banded.start.copy(), [], 0.0
    for mass, defaults in zip(MASS, DEFAULTS, strict=True):
        distribution *= banded.factor**defaults
        total += observe(banded.factor, distribution, mass)
        steps.append(distribution)
        distribution = advance(banded, distribution)
    # Rounding: the band leaves out only innovations beyond ten standard deviations.
    whole = filter_history(banded, banded.shock.poisson(DEFAULTS, MASS))
    assert_allclose(whole[0], steps, atol=1e-13)
    assert whole[1] == pytest.approx(total, abs=1e-12)
    for grid in (banded, Grid.build(frailty, 0.25, 80)):
        filtered, expected = filter_all(grid)
        assert_allclose(steps, filtered, atol=1e-13)
        assert total == pytest.approx(expected, abs=1e-12)


@frailties
def test_both_samplers_have_the_smoothed_moments(frailty):
    grid, random = Grid.build(frailty, 0.25, 80, band=81).normalized(), np.random.default_rng(0)
    filtered, count = filter_all(grid)[0], 2000
    smoothed, lagged = grid.smooth(filtered)
    logs = grid.shock.poisson(DEFAULTS, MASS)
    singly = [draw_path(grid, logs, random.random(4)) for _ in range(count)]
    for paths in (grid.sample(filtered, count, random), grid.points[np.array(singly)]):
        values = np.column_stack([paths, (paths[:, 1:] * paths[:, :-1]).sum(axis=1)])
        errors = values.mean(axis=0) - [*(smoothed @ grid.points), lagged]
        # Four standard errors.
        assert (np.abs(errors) < 4 * values.std(axis=0) / np.sqrt(count)).all()
