"""Import matplotlib, whatever MPLBACKEND says. The report's package imports this module first.

Jupyter sets that variable for every program that it starts, and matplotlib refuses to be imported
where the backend is not installed. A report needs no backend, and pyplot then chooses another.
"""

import os
import sys
from contextlib import suppress


def _import_matplotlib() -> None:
    if "matplotlib" in sys.modules or not (backend := os.environ.get("MPLBACKEND")):
        return
    del os.environ["MPLBACKEND"]
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


_import_matplotlib()
