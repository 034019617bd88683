"""The hardware and the versions behind a run."""

import os
import platform
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path

PACKAGES = ("fwdint", "numpy", "numba", "scipy", "glum", "statsmodels", "particles")


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def version(package: str) -> str | None:
    """A package's version, or None if it is not installed."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def describe() -> dict[str, str]:
    """The hardware, versions, thread limits and load, as lines for the table's head."""
    about = ""
    with suppress(OSError):
        about = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", about)
    vectors = [name for name in ("avx512f", "avx2", "asimd") if name in about.split()]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    hardware = [model[1] if model else platform.machine(), *vectors[:1], f"{cores()} cores"]
    versions = [f"{name} {version(name) or 'not installed'}" for name in PACKAGES]
    limits = [f"{k}={v}" for k, v in sorted(os.environ.items()) if k.endswith("_NUM_THREADS")]
    return {
        "Hardware": ", ".join([*hardware, f"{memory:.0f} GB", platform.system()]),
        "Versions": ", ".join([f"Python {platform.python_version()}", *versions]),
        "Thread limits": ", ".join(limits) or "none",
        "Load at the start": f"{os.getloadavg()[0]:.1f}",
    }
