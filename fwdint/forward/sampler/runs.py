"""Drive the sampler over the dates, and keep its recursive estimates.

A run is cut into legs that each start from a `SamplerState` and draw on a generator of their own. So a run
that is taken up again from a checkpoint ends exactly where it would have.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fwdint.fitting.intensities import OUTCOMES
from fwdint.fitting.progress import Report
from fwdint.forward.likelihood.by_date import LikelihoodsByDate
from fwdint.forward.sampler.sampler import Sampler
from fwdint.forward.sampler.state import NELSON_SIEGEL, SamplerState
from fwdint.kernels.threads import side_by_side

LEG = 12


def _begin(sequence: LikelihoodsByDate, report: Report) -> SamplerState:
    """The track at the first date."""
    date = sequence.first_date()
    report(_task(sequence), 0, sequence.panel.as_of - date + 1, "from the prior")
    sampler = Sampler(sequence.parameters, _generator(sequence, 0))
    sampler.start(sequence, date, sequence.settings.particles)
    estimate = _estimate(sampler, sequence, date, sampler.take_log())
    staleness = np.zeros_like(estimate["curves"].to_numpy()[0])
    return SamplerState(sampler.particles(), sampler.tuning, estimate, staleness, {})


def revise(
    track: SamplerState,
    old: LikelihoodsByDate,
    new: LikelihoodsByDate,
    half_widths: NDArray[np.float64],
) -> SamplerState:
    """Bring a track from the `old` data to the `new` data as of the same date.

    The estimates of earlier dates stay as they were made, and the move is added to the staleness.
    It is measured in the `half_widths` from before, since the jump itself widens the intervals.
    """
    date = track.date
    sampler = Sampler(new.parameters, _generator(new, date, revising=True))
    sampler.resume(old, date, track.particles, track.tuning)
    sampler.advance(new, date, last=True)
    estimate = _estimate(sampler, new, date, sampler.take_log())
    earlier = track.recursive.isel(period=slice(-1))
    move = estimate["curves"].to_numpy()[0] - track.curves
    staleness = track.staleness + move / np.where(half_widths > 0, half_widths, np.inf)
    recursive = xr.concat([earlier, estimate], "period")
    return SamplerState(sampler.particles(), sampler.tuning, recursive, staleness, {})


def complete(
    sequences: dict[str, LikelihoodsByDate],
    starts: dict[str, SamplerState],
    report: Report,
    keep: Callable[[str, SamplerState], None] | None = None,
) -> dict[str, SamplerState]:
    """Take each intensity to the as-of date, from its track in `starts` or from the prior.

    Their legs run side by side, so that one's kernels fill the cores while the other is in Python.
    `keep` sees each leg's end.
    """
    tracks = {name: starts[name] for name in sequences if name in starts}
    fresh = {
        name: partial(_begin, own, report) for name, own in sequences.items() if name not in tracks
    }
    tracks |= side_by_side(fresh)
    first = {name: track.date for name, track in tracks.items()}
    while legs := {
        name: partial(_leg, tracks[name], sequence, first[name], report)
        for name, sequence in sequences.items()
        if not (tracks[name].health and tracks[name].date == sequence.panel.as_of)
    }:
        for name, track in side_by_side(legs).items():
            tracks[name] = track
            if keep is not None:
                keep(name, track)
    return {name: tracks[name] for name in sequences}


def _leg(
    track: SamplerState, sequence: LikelihoodsByDate, first: int, report: Report
) -> SamplerState:
    """The last leg ends by weighting to the exact likelihood."""
    end = sequence.panel.as_of

    def show(date: int, detail: str) -> None:
        report(_task(sequence), date - first, end - first + 1, detail)

    sampler = Sampler(sequence.parameters, _generator(sequence, track.date))
    sampler.resume(sequence, track.date, track.particles, track.tuning)
    estimates, stop = [track.recursive], min(track.date // LEG * LEG + LEG, end)
    for date in range(track.date + 1, stop + 1):
        sampler.advance(sequence, date, last=date == end)
        estimates.append(_estimate(sampler, sequence, date, sampler.take_log()))
        show(date, f"as of {sequence.panel.label(date)}")
    recursive, health = xr.concat(estimates, "period"), {}
    if stop == end:
        show(end, "exact weights")
        health = sampler.finish(sequence, end)
        exact = _estimate(sampler, sequence, end, {})
        for name in exact.data_vars:
            recursive[name][-1] = exact[name][0]
        show(end + 1, f"as of {sequence.panel.label(end)}")
    particles, tuning = sampler.particles(), sampler.tuning
    return replace(track, particles=particles, tuning=tuning, recursive=recursive, health=health)


def _task(sequence: LikelihoodsByDate) -> str:
    return "Defaults" if sequence.intensity == "default" else "Other exits"


def _generator(
    sequence: LikelihoodsByDate, date: int, revising: bool = False
) -> np.random.Generator:
    return np.random.default_rng([sequence.seed, 3, OUTCOMES[sequence.intensity], date, revising])


def _estimate(
    sampler: Sampler, sequence: LikelihoodsByDate, date: int, log: dict[str, float]
) -> xr.Dataset:
    """The cloud's means, as one period of a track."""
    parameters, scaling = sequence.parameters, sequence.scaling
    positions, weights = sampler.placed.positions, sampler.cloud.weights
    curves = scaling.to_user_units(np.tensordot(weights, sampler.placed.curves, 1))
    rhos = np.tensordot(weights, parameters.rhos(positions), 1) / scaling.scale[:, None]
    raw = np.column_stack([rhos, weights @ parameters.decays(positions)])
    figures = {"persistence": float(weights @ parameters.persistence(positions)), **log}
    return xr.Dataset(
        {
            "curves": (("period", "term", "step"), curves[None]),
            "nelson_siegel": (("period", "term", "coefficient"), raw[None]),
            **{name: ("period", [float(value)]) for name, value in figures.items()},
        },
        {
            "period": [date],
            "term": np.array(parameters.terms.names, dtype=object),
            "step": np.arange(parameters.horizon),
            "coefficient": np.array(NELSON_SIEGEL, dtype=object),
        },
    )
