"""A command on a Dask cluster of two processes on this machine."""

import resource
import sys
from dataclasses import asdict
from typing import Any

from benchmarks.process import run_fwdint


def command(arguments: list[str]) -> dict[str, Any]:
    """Run `fwdint` with a new cluster. Give its `Run`, and the workers' idle and peak MB."""
    from distributed import Client, LocalCluster

    def megabytes() -> float:
        import fwdint.forward.likelihood.by_date  # noqa: F401  The libraries are not data.

        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6

    options: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options |= {"n_workers": 2, "threads_per_worker": 1, "env": {"NUMBA_NUM_THREADS": "1"}}
    with LocalCluster(**options) as local, Client(local) as client:
        idle = client.run(megabytes)
        run = run_fwdint(*arguments, "--quiet", "--scheduler", local.scheduler_address)
        peaks = client.run(megabytes)
    return {"run": asdict(run), "idle": list(idle.values()), "peaks": list(peaks.values())}
