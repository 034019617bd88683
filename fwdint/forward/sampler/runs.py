"""Run the sampler over the dates, and keep its recursive estimates.

A run is cut into segments. Each starts from a `SamplerState` and has a separate random generator,
so a run that is resumed from a checkpoint ends exactly where it would have.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from fwdint.fitting.intensities import OUTCOMES
from fwdint.fitting.progress import Report
from fwdint.forward.likelihood.by_date import LikelihoodsByDate
from fwdint.forward.sampler.sampler import GOOD_ERROR, Sampler
from fwdint.forward.sampler.state import NELSON_SIEGEL, SCALARS, SamplerState
from fwdint.kernels.threads import side_by_side
from fwdint.types import Array, Mask

# Dates in a segment, which is the most work that an interruption loses. The random streams are tied
# to the segments, so another value changes seeded results.
SEGMENT_DATES = 12
# The particles at the dates before a fit's last, of which only the mean curve is kept. Its Monte
# Carlo error is then about a twentieth of a posterior standard deviation, and an interval's
# half-width is several of those deviations.
HISTORY_PARTICLES = 512
# An approximation that keeps more (row, step) pairs exact is not saved. These take about 10 MB.
MOST_SAVED_PAIRS = 150_000


def _begin(likelihoods: LikelihoodsByDate, report: Report) -> SamplerState:
    """The state at the first date, reached from the prior."""
    date = likelihoods.first_date()
    report(_task(likelihoods), 0, likelihoods.panel.as_of - date + 1, "from the prior")
    sampler = Sampler(likelihoods.parameters, _generator(likelihoods, 0))
    sampler.start(likelihoods, date, min(likelihoods.settings.particles, HISTORY_PARTICLES))
    estimate = _estimate(sampler, likelihoods, date, sampler.take_log())
    staleness = np.zeros_like(estimate["curves"].to_numpy()[0])
    tuning = replace(sampler.tuning, summary=None)
    return SamplerState(sampler.particles(), tuning, estimate, staleness, {})


def revise(
    state: SamplerState,
    old: LikelihoodsByDate,
    new: LikelihoodsByDate,
    revised: Mask,
    half_widths: Array,
) -> SamplerState:
    """Bring a state from the `old` data to the `new` data as of the same date.

    They differ in the `revised` origins, or in a conditioned series.

    The estimates of earlier dates stay as they were made, and the move is added to the staleness.
    It is measured in the `half_widths` from before, since the jump itself widens the intervals.
    """
    date = state.date
    sampler = Sampler(new.parameters, _generator(new, date, revising=True))
    sampler.resume(old, date, state.particles, state.tuning, state.diagnostics)
    sampler.advance(new, date, revised=revised)
    estimate = _estimate(sampler, new, date, sampler.take_log())
    earlier = state.recursive.isel(period=slice(-1))
    move = estimate["curves"].to_numpy()[0] - state.curves
    staleness = state.staleness + move / np.where(half_widths > 0, half_widths, np.inf)
    recursive = xr.concat([earlier, estimate], "period")
    return SamplerState(sampler.particles(), sampler.tuning, recursive, staleness, {})


def complete(
    by_intensity: dict[str, LikelihoodsByDate],
    starts: dict[str, SamplerState],
    report: Report,
    keep: Callable[[str, SamplerState], None] | None = None,
    updating: Mapping[str, Array | None] | None = None,
) -> dict[str, SamplerState]:
    """Take each intensity to the as-of date, from its state in `starts` or from the prior.

    Their segments run in parallel, so that one's kernels fill the cores while the other is in
    Python. `keep` is called with the intensity and its state at the end of each segment.

    `updating` names the intensities that go on from a finished fit. Each has the half-widths of its
    intervals for an audit, or None to weight every particle.
    """
    for likelihoods in by_intensity.values():
        likelihoods.warn_of_separation()
    states = {name: starts[name] for name in by_intensity if name in starts}
    fresh = {
        name: partial(_begin, likelihoods, report)
        for name, likelihoods in by_intensity.items()
        if name not in states
    }
    states |= side_by_side(fresh)
    first = {name: state.date for name, state in states.items()}
    while segments := {
        name: partial(_run_segment, states[name], likelihoods, first[name], report, updating or {})
        for name, likelihoods in by_intensity.items()
        if not (states[name].diagnostics and states[name].date == likelihoods.panel.as_of)
    }:
        for name, state in side_by_side(segments).items():
            states[name] = state
            if keep is not None:
                keep(name, state)
    return {name: states[name] for name in by_intensity}


def _run_segment(
    state: SamplerState,
    likelihoods: LikelihoodsByDate,
    first: int,
    report: Report,
    updating: Mapping[str, Array | None],
) -> SamplerState:
    """Advance one segment. The last ends with the correction by the exact likelihood.

    `first` is the date at which the whole run began, for the progress report. `updating` is as in
    `complete`.
    """
    end = likelihoods.panel.as_of

    def show(date: int, detail: str) -> None:
        report(_task(likelihoods), date - first, end - first + 1, detail)

    sampler = Sampler(likelihoods.parameters, _generator(likelihoods, state.date))
    sampler.resume(likelihoods, state.date, state.particles, state.tuning, state.diagnostics)
    # A fit ends with a search for other modes. A run of updates makes one a segment.
    is_update = likelihoods.intensity in updating
    # An approximation that was close last month is left to the audit.
    is_close = is_update and state.diagnostics.get("exact_correction", np.inf) < GOOD_ERROR / 4
    estimates = [state.recursive]
    stop = min((state.date // SEGMENT_DATES + 1) * SEGMENT_DATES, end)
    for date in range(state.date + 1, stop + 1):
        search = date % SEGMENT_DATES == 0 if is_update else date == end
        sampler.advance(likelihoods, date, check=date == end and not is_close, search=search)
        estimates.append(_estimate(sampler, likelihoods, date, sampler.take_log()))
        show(date, f"as of {likelihoods.panel.label(date)}")
    recursive, diagnostics = xr.concat(estimates, "period"), {}
    if stop == end:
        show(end, "exact likelihood")
        diagnostics = sampler.finish(likelihoods, end, updating.get(likelihoods.intensity))
        exact = _estimate(sampler, likelihoods, end, {})
        for name in exact.data_vars:
            recursive[name][-1] = exact[name][0]
        show(end + 1, f"as of {likelihoods.panel.label(end)}")
    particles, tuning = sampler.particles(), sampler.tuning
    # A checkpoint would grow several times by the moments, and so would a snapshot by many pairs.
    if tuning.summary and (stop < end or len(tuning.summary.moments.kept_cell) > MOST_SAVED_PAIRS):
        tuning = replace(tuning, summary=None)
    return replace(
        state, particles=particles, tuning=tuning, recursive=recursive, diagnostics=diagnostics
    )


def _task(likelihoods: LikelihoodsByDate) -> str:
    return "Defaults" if likelihoods.intensity == "default" else "Other exits"


def _generator(
    likelihoods: LikelihoodsByDate, date: int, revising: bool = False
) -> np.random.Generator:
    """The random stream of one intensity's segment that starts at `date`."""
    return np.random.default_rng(
        [likelihoods.seed, 3, OUTCOMES[likelihoods.intensity], date, revising]
    )


def _estimate(
    sampler: Sampler, likelihoods: LikelihoodsByDate, date: int, log: dict[str, float]
) -> xr.Dataset:
    """The cloud's means and the sampler's `log`, as one period of the recursive estimates."""
    parameters, scaling = likelihoods.parameters, likelihoods.scaling
    positions, weights = sampler.mapped.positions, sampler.cloud.weights
    curves = scaling.to_user_units(np.tensordot(weights, sampler.mapped.curves, 1))
    rhos = np.tensordot(weights, parameters.rhos(positions), 1) / scaling.scale[:, None]
    raw = np.column_stack([rhos, weights @ parameters.decays(positions)])
    means = (float(weights @ scalar) for scalar in parameters.scalars(positions))
    figures = dict(zip(SCALARS, means, strict=False)) | log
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
