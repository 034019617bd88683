# mypy: allow-untyped-defs
"""Risk sets, against a small panel worked out on paper."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fwdint.data import read_panel
from fwdint.errors import FwdintWarning
from fwdint.forward.likelihood.risk_sets import build_risk_sets
from fwdint.forward.terms import Scaling, Terms
from fwdint.kernels.lanes import WIDTH

HORIZON, AS_OF = 3, 7
# With a grace of one period, a row dated p vouches for its firm through p + 2.
#
#   period     0  1  2  3  4  5  6  7
#   Back       o  .  .        o  .  .    silent for too long, so it starts a new spell
#   Delayed    o  o  .  D                defaults two periods after its last row
#   Gap        o  .  o  o  X             misses a date, stays at risk, and leaves otherwise
#   Reborn     o  D        o  o  D       enters again after a default
#   Steady     o  o  o  o  o  o  o  o
#   Vanished   o  o  .  .                is censored without an exit
ROWS = {"B": [0, 5], "D": [0, 1], "G": [0, 2, 3], "R": [0, 4, 5], "S": range(8), "V": [0, 1]}
EXITS = [("D", 3, 1), ("G", 4, 2), ("R", 1, 1), ("R", 6, 1)]

# A line for each origin j, and a word for each known step k, which ends at period j + k + 1.
SURVIVORS = {
    "default": ["BDGSV BDGSV GSV", "DSV SV S", "GS GS S", "GS S S", "RS S S", "BS BS", "S"],
    "other": ["BDGSV BDGSV GSV", "DSV SV S", "GS S S", "S S S", "RS S S", "BS BS", "S"],
}
# (origin, step, firm). From origin 0, Gap's exit is beyond the horizon.
EVENTS = {
    "default": [(0, 0, "R"), (0, 2, "D"), (1, 1, "D"), (4, 1, "R"), (5, 0, "R")],
    "other": [(2, 1, "G"), (3, 0, "G")],
}
TERMS = Terms(("letter", "month"))

intensities = pytest.mark.parametrize("intensity", ["default", "other"])


def label(period):
    return f"2020-{period + 1:02}"


@pytest.fixture(scope="module")
def panel():
    rows = [(firm, label(p), ord(firm), p) for firm, periods in ROWS.items() for p in periods]
    exits = [(firm, label(period), kind) for firm, period, kind in EXITS]
    return read_panel(
        pd.DataFrame(rows, columns=["firm", "date", *TERMS.covariates]),
        events=pd.DataFrame(exits, columns=["firm", "date", "event"]),
        grace=1,
        after_exit="keep",
    )


def build(panel, intensity, terms=TERMS):
    return build_risk_sets(panel, intensity, terms, Scaling.identity(terms), HORIZON)


def survivors(risk):
    lines = []
    for origin, steps in enumerate(risk.known_steps):
        blocks = slice(*risk.block_start[origin : origin + 2])
        letters, survived = risk.covariates[blocks, 0].astype(int), risk.survived[blocks]
        lines.append(" ".join("".join(map(chr, letters[survived > k])) for k in range(steps)))
    return lines


def events(risk):
    pairs = zip(risk.event_cell.tolist(), risk.event_covariates[:, 0], strict=True)
    return [(*divmod(cell, HORIZON), chr(int(letter))) for cell, letter in pairs]


@intensities
def test_a_gap_a_vanished_firm_a_delayed_default_and_a_reentry(panel, intensity):
    risk = build(panel, intensity)
    assert risk.origins == AS_OF
    assert risk.log_period == pytest.approx(-np.log(12))
    assert survivors(risk) == SURVIVORS[intensity]
    assert events(risk) == EVENTS[intensity]


@intensities
def test_events_are_indexed_by_cell_and_point_at_their_origins_row(panel, intensity):
    risk, counts = build(panel, intensity), np.zeros((AS_OF, HORIZON), int)
    for index, (origin, step, firm) in enumerate(EVENTS[intensity]):
        counts[origin, step] += 1
        assert risk.event_start[origin * HORIZON + step] == index
        block, lane = divmod(risk.event_slot[index], WIDTH)
        assert_array_equal(risk.covariates[block, :, lane], [ord(firm), origin])
        assert_array_equal(risk.event_covariates[index], [ord(firm), origin])
        assert risk.survived[block, lane] == step
    assert_array_equal(risk.event_counts, counts)
    assert risk.event_start[-1] == counts.sum()


@intensities
@pytest.mark.parametrize("date", range(1, AS_OF + 1))
def test_an_earlier_date_keeps_the_cells_known_then(panel, intensity, date):
    lines = SURVIVORS[intensity][:date]
    expected = [" ".join(line.split()[: date - origin]) for origin, line in enumerate(lines)]
    for risk in build(panel, intensity).as_of(date), build(panel.until(label(date)), intensity):
        assert survivors(risk) == expected
        assert events(risk) == [(j, k, firm) for j, k, firm in EVENTS[intensity] if j + k < date]


def test_covariates_are_taken_by_name_and_standardized(panel):
    terms = Terms(("month", "letter"), frailty=True)
    scaling = Scaling(np.array([0.0, 2, 70, 0]), np.array([1.0, 4, 10, 1]))
    risk = build_risk_sets(panel, "default", terms, scaling, HORIZON)
    expected = [[(j - 2) / 4, (ord(firm) - 70) / 10] for j, _, firm in EVENTS["default"]]
    assert_allclose(risk.event_covariates, expected, rtol=np.finfo(np.float32).eps)


def test_an_intercept_alone_needs_no_columns(panel):
    risk = build(panel, "default", Terms(()))
    assert risk.covariates.shape == (AS_OF, 0, WIDTH)
    assert risk.event_covariates.shape == (5, 0)
    assert_array_equal(risk.survived, build(panel, "default").survived)


@pytest.mark.filterwarnings("ignore:No firm of the panel DataFrame has a second row")
def test_origins_fill_whole_blocks_and_padding_survives_nothing():
    sizes = [WIDTH + 1, WIDTH, 0, 1]
    rows = [(f"{p}-{n}", label(p), 0, 65 + n, p) for p in range(4) for n in range(sizes[p])]
    frame = pd.DataFrame(rows, columns=["firm", "date", "event", *TERMS.covariates])
    with pytest.warns(FwdintWarning, match="no rows in 1 of its periods"):
        panel = read_panel(frame)
    risk = build(panel, "default")
    assert_array_equal(risk.block_start, [0, 2, 3, 3, 4])
    assert_array_equal(risk.survived.sum(axis=1), [WIDTH, 1, WIDTH, 1])
    assert not risk.event_counts.any()
