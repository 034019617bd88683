"""Read a finished run's diagnostics, and say what to do about the poor ones."""

import numpy as np

from fwdint.forward.likelihood.by_date import FEWEST_EVENTS, LikelihoodsByDate
from fwdint.forward.sampler.state import SamplerState

_MORE = "Fit with more particles, and compare two seeds."
_SIMPLER = (
    "The posterior may have several modes, as when the frailty is weak. Compare two seeds; if they "
    "differ, use more particles, flat frailty curves or a simpler model."
)
# (key, name in words, the least and the most that are good, the remedy if it is a general one).
# An upper limit of 1.1 on a share is no limit, with room for rounding.
LIMITS = (
    ("effective_share", "share of effective particles", 0.3, 1.1, _MORE),
    ("distinct_share", "share of distinct particles", 0.5, 1.1, _MORE),
    ("acceptance", "acceptance rate", 0.1, 1.1, _SIMPLER),
    ("correlation", "correlation left after the last moves", -1.0, 0.5, _SIMPLER),
    ("exact_correction", "exact correction's standard deviation", 0.0, 2.0, ""),
)
# The counts of work done in `summary`, and their names in words.
EFFORT = {
    "recursive_estimates": "dates with an estimate",
    "total_tempering_steps": "tempering steps, over all dates",
    "total_moves": "moves, over all dates",
    "total_failed_evaluations": "likelihoods that were not a number, over all dates",
    "restarts": "restarts",
}
# The share of the last moves' likelihoods that may be NaN. A few candidates far out in a tail do no
# harm.
MOST_FAILED = 0.01


def problems(state: SamplerState, likelihoods: LikelihoodsByDate) -> list[str]:
    """One sentence for each fault, with the value seen, the good range and the remedy."""
    diagnostics, found = state.diagnostics, list(likelihoods.separation)
    for figure, words, least, most, remedy in LIMITS:
        if not least <= diagnostics[figure] <= most:
            good, advice = good_range(least, most), remedy or likelihoods.advice()
            found.append(
                f"the {words} is {diagnostics[figure]:.2g}, and should be {good}. {advice}"
            )
    failed = (
        diagnostics["failed_evaluations"]
        / (diagnostics["moves"] + 1)
        / len(state.particles.positions)
    )
    if failed > MOST_FAILED:
        found.append(
            f"the likelihood was not a number at {failed:.0%} of the last candidates, and should "
            f"be at under {MOST_FAILED:.0%}. {likelihoods.advice()}"
        )
    if diagnostics.get("tied_signs"):
        names = likelihoods.parameters.terms.unsigned_changes
        found.append(
            f"the data does not settle the sign of {' or '.join(map(repr, names))}: the mirror "
            "image fits about as well. PDs hardly depend on it, but scenarios do, and the "
            f"intervals leave that doubt out. State it, as with --negative {names[0]} or "
            "--positive (signs in Python)."
        )
    events = int(likelihoods.risk.event_counts[:, -1].sum())
    if events < FEWEST_EVENTS:
        found.append(
            f"the last step has too few events ({events}, not {FEWEST_EVENTS} or more), so the "
            "prior shapes the curves. Use a shorter horizon or a longer panel."
        )
    return [f"In the {likelihoods.intensity} intensity, {problem}" for problem in found]


def good_range(least: float, most: float) -> str:
    """A diagnostic's good range in words, such as "at least 0.3"."""
    return f"at least {least:g}" if least > 0 else f"at most {most:g}"


def summary(state: SamplerState) -> dict[str, float]:
    """The last date's diagnostics, then those of the whole way there."""
    log = {str(name): values.to_numpy() for name, values in state.recursive.data_vars.items()}
    errors = log["guide_error"][np.isfinite(log["guide_error"])]
    return {
        "effective_sample_size": state.diagnostics["effective_share"]
        * len(state.particles.positions),
        **state.diagnostics,
        "recursive_estimates": len(log["moves"]),
        "total_tempering_steps": int(log["tempering_steps"].sum()),
        "total_moves": int(log["moves"].sum()),
        "total_failed_evaluations": int(log["failed_evaluations"].sum()),
        "restarts": int(log["restarts"].sum()),
        "largest_guide_error": float(errors.max(initial=0)),
    }
