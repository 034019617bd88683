"""The passes over firms in the exact likelihood."""

import numpy as np

from fwdint.forward.likelihood.risk_sets import RiskSets
from fwdint.kernels.elementary import event_chance, exp, exp2, log
from fwdint.kernels.lanes import (
    WIDTH,
    Lanes,
    double,
    entry,
    from_lanes,
    if_less,
    load,
    single,
    store,
    to_lanes,
    total,
)
from fwdint.kernels.threads import compiled, inlined, map_chunks
from fwdint.types import Array, Index, Integers, Single

# Steps done together, so that one load of a covariate serves them all.
TILE = 4
Tile = tuple[Lanes, Lanes, Lanes, Lanes]


def tiled_slopes(curves: Array, covariates: int) -> Single:
    """The covariates' coefficients as (sets, steps, covariates), padded to whole tiles of steps.

    They are for powers of two, which are cheaper than those of e.
    """
    sets, _, steps = curves.shape
    slopes = np.zeros((sets, steps + -steps % TILE, covariates), np.float32)
    slopes[:, :steps] = curves[:, 1 : 1 + covariates].transpose(0, 2, 1) / np.log(2)
    return slopes


def survivor_sums(risk: RiskSets, curves: Array) -> Array:
    """A(j, k), the sum of dt exp(alpha(k) . x) over survivors, as (sets, origins, steps).

    Cells that are not yet known hold zero.
    """
    slopes = tiled_slopes(curves, risk.covariates.shape[1])
    sums = np.zeros((len(curves), risk.origins, risk.horizon))
    for origins, part in risk.over_parts(_slope_sums, slopes):
        sums[:, origins] = part
    return with_intercepts(risk, curves, sums)


def with_intercepts(risk: RiskSets, curves: Array, sums: Array) -> Array:
    """Sums (sets, origins, steps) times dt and the intercept's factor, or zero where not known."""
    # The intercept stays in double precision: its rounding would be shared by every firm.
    scale = np.exp(np.minimum(curves[:, :1] + risk.log_period, 300))
    return sums * scale * (np.arange(risk.horizon) < risk.known_steps[: sums.shape[1], None])


def _slope_sums(risk: RiskSets, slopes: Single) -> tuple[Index, Array]:
    """The origins that have rows, and their `survivor_sums` without the intercept."""
    sums = np.zeros((len(slopes), risk.origins, slopes.shape[1]))
    known_steps, held = risk.known_steps, np.flatnonzero(np.diff(risk.block_start))

    def add_up(origins: slice) -> None:
        _survivor_sums(
            risk.covariates,
            risk.survived,
            risk.block_start,
            known_steps,
            slopes,
            origins.start,
            origins.stop,
            sums,
        )

    map_chunks(add_up, risk.origins, max(1, 16 // len(slopes)))
    return held, sums[:, held, : risk.horizon]


def event_log_hazards(risk: RiskSets, curves: Array) -> Single:
    """log(dt) + alpha(k) . x for each event, as (blocks, events, WIDTH) with sets across lanes."""
    coefficients = curves[:, : 1 + risk.covariates.shape[1]].transpose(0, 2, 1).copy()
    coefficients[:, :, 0] += risk.log_period
    lanes = to_lanes(coefficients)
    result = np.empty((len(lanes), len(risk.event_cell), WIDTH), np.float32)
    _event_log_hazards(risk.event_covariates, risk.event_cell % risk.horizon, lanes, result)
    return result


def event_log_likelihoods(risk: RiskSets, curves: Array) -> Array:
    """The sum of log(1 - exp(-hazard)) over each origin's events, as (sets, origins)."""
    log_hazards = event_log_hazards(risk, curves)
    result = np.empty((len(log_hazards), risk.origins, WIDTH))
    _sum_events(log_hazards, risk.event_start[:: risk.horizon].copy(), result)
    return from_lanes(result, len(curves))


@inlined
def add_hazards(
    sums: Tile, covariates: Single, survived: Single, block: int, slopes: Single, step: int
) -> Tile:
    """Add 2 ** (slopes . x) for one block of rows at four steps, where the row survived."""
    first = second = third = fourth = single(0.0)
    for column in range(covariates.shape[1]):
        values = load(covariates, block, column)
        first += values * entry(slopes, step, column)
        second += values * entry(slopes, step + 1, column)
        third += values * entry(slopes, step + 2, column)
        fourth += values * entry(slopes, step + 3, column)
    steps = load(survived, block)
    return (
        if_less(step, steps, sums[0] + exp2(first), sums[0]),
        if_less(step + 1, steps, sums[1] + exp2(second), sums[1]),
        if_less(step + 2, steps, sums[2] + exp2(third), sums[2]),
        if_less(step + 3, steps, sums[3] + exp2(fourth), sums[3]),
    )


@compiled
def _survivor_sums(
    covariates: Single,
    survived: Single,
    block_start: Integers,
    known_steps: Integers,
    slopes: Single,
    first_origin: int,
    last_origin: int,
    out: Array,
) -> None:
    """The kernel of `survivor_sums`, without the intercept. It adds to `out`."""
    zero = single(0.0)
    for origin in range(first_origin, last_origin):
        # This many blocks stay in the fastest cache, and add up with little rounding.
        for start in range(block_start[origin], block_start[origin + 1], 48):
            for index in range(len(slopes)):
                set_slopes = slopes[index]
                for step in range(0, known_steps[origin], TILE):
                    sums = (zero, zero, zero, zero)
                    for block in range(start, min(start + 48, block_start[origin + 1])):
                        sums = add_hazards(sums, covariates, survived, block, set_slopes, step)
                    for offset in range(TILE):
                        out[index, origin, step + offset] += total(sums[offset])


@compiled
def _event_log_hazards(
    covariates: Single, steps: Integers, coefficients: Single, out: Single
) -> None:
    for block in range(len(coefficients)):
        for event in range(len(steps)):
            value = load(coefficients, block, steps[event], 0)
            for column in range(covariates.shape[1]):
                slope = load(coefficients, block, steps[event], 1 + column)
                value += slope * entry(covariates, event, column)
            store(value, out, block, event)


@compiled
def _sum_events(log_hazards: Single, origin_start: Integers, out: Array) -> None:
    for block in range(len(log_hazards)):
        for origin in range(len(origin_start) - 1):
            value = double(0.0)
            for event in range(origin_start[origin], origin_start[origin + 1]):
                log_hazard = load(log_hazards, block, event)
                # Far below zero the two agree, and exp would saturate.
                exact = log(event_chance(exp(log_hazard)))
                value += double(if_less(log_hazard, -30.0, log_hazard, exact))
            store(value, out, block, origin)
