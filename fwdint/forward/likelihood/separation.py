"""Find covariates that separate an intensity's events from its survivors, before any sampling.

The likelihood then rises without end along a curve, and only the prior stops a sampler, whose
diagnostics may well be healthy. A level with no events is the commonest case.

A curve ties its steps together, so separation at one step is harmless if other steps hold the
curve: a top rating may have no default within a month, and many within a year. A Nelson-Siegel
curve has at most two zeros, and so can take the same patterns of signs as a quadratic in the step.
"""

import numpy as np
from scipy.optimize import linprog

from fwdint.data import Panel
from fwdint.fitting.intensities import OUTCOMES
from fwdint.fitting.regression import separating_combination
from fwdint.forward.likelihood.risk_sets import survived_steps
from fwdint.forward.terms import Terms
from fwdint.kernels.threads import compiled
from fwdint.text import quoted
from fwdint.types import Array, Index, Mask

_EVENTS = {"default": "defaults", "other": "other exits"}


def find_separation(panel: Panel, intensity: str, terms: Terms, horizon: int) -> list[str]:
    """A sentence, with the remedy, for each covariate that separates, or for one combination."""
    values, names = panel._columns(terms.covariates), terms.covariates
    events = (panel.outcome == OUTCOMES[intensity]) & (panel.at_risk <= horizon)
    survived = np.minimum(survived_steps(panel, intensity), horizon).astype(np.intp)
    if not (names and events.any() and survived.any()):
        return []
    event_step = np.where(events, panel.at_risk - 1, -1).astype(np.intp)
    event_least, event_most = _ranges(values, event_step, horizon)
    least, most = _ranges(values, survived - 1, horizon)
    # A row that came through a step came through all earlier ones.
    least = np.minimum.accumulate(least[::-1])[::-1]
    most = np.maximum.accumulate(most[::-1])[::-1]
    signs = np.array([dict(terms.signs).get(name, 0) for name in names])

    kind = _EVENTS[intensity]
    what = f"separates the {kind} from the survivors"
    leave = "out" if intensity == "default" else "out of that intensity with --other-covariates"
    found = []
    for column, name in enumerate(names):
        low, high = event_least[:, column], event_most[:, column]
        rises, falls = low >= most[:, column], high <= least[:, column]
        if _is_unbounded(rises, falls, signs[column], 1):
            tied = f" (all the {kind} have the value {low.min():g})" * bool(low.min() == high.max())
            found.append(
                f"{name!r} {what}{tied}, so its coefficient has no finite estimate, and the one "
                f"reported comes from the prior. Leave it {leave}, or merge a rare level with "
                "another."
            )
        elif name not in terms.flat and _is_unbounded(rises, falls, signs[column], 3):
            found.append(
                f"{name!r} {what} at step {np.argmax(rises != falls)}, and too few other steps "
                f"hold its curve, so it comes from the prior there. Leave it {leave}, or hold its "
                "curve flat with --flat."
            )
    if not found and (used := separating_combination(values, events, survived > 0, signs)).any():
        found.append(
            f"a combination of {quoted(np.array(names)[used].tolist())} {what}, as when a "
            "category's base level has none, so the coefficients have no finite estimates, and "
            f"those reported come from the prior. Leave one of these columns {leave}, or merge "
            "that level with another."
        )
    return found


def _is_unbounded(rises: Mask, falls: Mask, sign: int, parameters: int) -> bool:
    """Whether a polynomial in the step can move the curve so that the likelihood only gains.

    `rises` and `falls` say at which steps the coefficient can go that way for ever. Both hold at a
    step that says nothing of it. `sign` is the curve's, or 0.
    """
    gain = rises.astype(float) - falls
    if not gain.any() or np.count_nonzero(~rises & ~falls) >= parameters:
        return False
    powers = np.vander(np.arange(len(gain), dtype=float), parameters)
    # The polynomial is at most 0 where it may not rise, and at least 0 where it may not fall.
    limits = np.vstack([powers[~rises | (sign < 0)], -powers[~falls | (sign > 0)]])
    solution = linprog(
        np.zeros(parameters), limits, np.zeros(len(limits)), [gain @ powers], [1], (None, None)
    )
    return bool(solution.success)


@compiled
def _ranges(values: Array, step: Index, horizon: int) -> tuple[Array, Array]:
    """The least and the most of each column by step, (horizon, columns). Step -1 is skipped."""
    least = np.full((horizon, values.shape[1]), np.inf)
    most = np.full((horizon, values.shape[1]), -np.inf)
    for row in range(len(values)):
        if step[row] >= 0:
            for column in range(values.shape[1]):
                least[step[row], column] = min(least[step[row], column], values[row, column])
                most[step[row], column] = max(most[step[row], column], values[row, column])
    return least, most
