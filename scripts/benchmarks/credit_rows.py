"""The rows of what is made of a fit's PDs, against `predict`. They need no fit to be estimated."""

from collections.abc import Iterator

from benchmarks.process import run_job
from benchmarks.session import Session
from benchmarks.table import Line, figure

# "Seconds, not minutes."
MOST_SECONDS = 30


def credit(session: Session) -> Iterator[Line]:
    """Time each method of a forward and a spot fit, within its process."""
    sizes = session.sizes
    for model in ("pc-f", "spot-frailty"):
        run = run_job(
            "credit.methods", model=model, firms=sizes.scored_firms, horizon=sizes.long_horizon
        )
        times = dict(run.result["seconds"])
        predict = times.pop("predict")
        for name, seconds in times.items():
            span = "dates" if name == "index" else "months ahead"
            yield Line(
                f"`{name}` of `{model}` against `predict`",
                f"{MOST_SECONDS} s",
                (seconds, predict),
                f"{figure(seconds / predict)}x",
                seconds <= MOST_SECONDS,
                notes=f"{run.result['firms']:,} simulated firms"
                + f", {sizes.long_horizon} {span}" * (name != "drift"),
            )
