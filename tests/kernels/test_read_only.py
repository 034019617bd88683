# mypy: allow-untyped-defs
"""An installation where nothing can be cached."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fwdint

SCRIPT = """
import fwdint
from fwdint.fitting.regression import _hazard_moments
fwdint.SpotModel("spot").fit("panel.csv").save("store")
assert _hazard_moments.signatures and _hazard_moments.stats.cache_path is None
"""


def test_a_fit_needs_no_writable_package_or_home(tmp_path):
    # Permissions do not bind root, so a file stands wherever a cache folder would be made.
    site, home = tmp_path / "site", tmp_path / "home"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(fwdint.__file__).parent, site / "fwdint", ignore=skipped)
    for path in [home, *(module.parent / "__pycache__" for module in site.rglob("*.py"))]:
        path.touch()
    names = ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR")
    environment = os.environ | dict.fromkeys(names, str(home)) | {"PYTHONPATH": str(site)}
    panel = tmp_path / "panel.csv"
    fwdint.simulate(300, 12, covariates=1, default_rate=0.3).frame.to_csv(panel, index=False)

    command = [sys.executable, "-W", "error", "-c", SCRIPT]
    subprocess.run(command, env=environment, cwd=tmp_path, check=True)

    here = fwdint.SpotModel("spot").fit(panel).log_likelihood
    assert fwdint.load(tmp_path / "store").log_likelihood == pytest.approx(here, rel=1e-12)
