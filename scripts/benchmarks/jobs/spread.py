"""How much of an update's time a cluster would take over."""

import sys
import time
from typing import Any
from unittest.mock import patch

from benchmarks.jobs.numpy_likelihood import Array
from fwdint.cli import main
from fwdint.fitting import cluster
from fwdint.forward.likelihood import by_date
from fwdint.forward.likelihood.factors import Factors


def update(store: str, file: str) -> dict[str, Any]:
    """Run `fwdint update` as if it had a cluster, but do and time here what it would send."""
    calls: list[tuple[float, int]] = []

    def evaluate_here(
        likelihoods: by_date.LikelihoodsByDate,
        date: int,
        factors: Factors,
        curves: Array,
        persistence: Array,
    ) -> Array:
        start = time.perf_counter()
        values = by_date._evaluate(likelihoods._shared, (date, factors, curves, persistence))
        calls.append((time.perf_counter() - start, -(-len(curves) // by_date.TASK)))
        return values

    with (
        patch.object(cluster, "current", lambda: True),
        patch.object(by_date.LikelihoodsByDate, "_evaluate_remotely", evaluate_here),
    ):
        try:
            main(["update", store, file, "--quiet"])
        except SystemExit as end:
            if end.code:
                raise
    if not calls:
        sys.exit("The update would have sent nothing to a cluster.")
    seconds, tasks = zip(*calls, strict=True)
    return {"seconds": sum(seconds), "calls": len(calls), "tasks": max(tasks)}
