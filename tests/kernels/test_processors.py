# mypy: allow-untyped-defs
"""The kernels are right, and are vector code, on processors older than this one."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import pytest
from llvmlite.binding import get_host_cpu_features

from fwdint.forward.likelihood.firm_sums import TILE
from fwdint.kernels.lanes import WIDTH


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("features", "register", "floats"),
    [(["sse2"], "xmm", 4), (["avx2", "fma"], "ymm", 8)],
    ids=["without AVX2", "without AVX-512"],
)
def test_kernels_are_right_and_fill_the_registers(features, register, floats, tmp_path):
    if not all(get_host_cpu_features().get(name) for name in features):
        pytest.skip(f"this processor cannot run {features[0]}")
    environment = os.environ | {
        "NUMBA_CPU_NAME": "x86-64",
        "NUMBA_CPU_FEATURES": ",".join(f"+{name}" for name in features),
        "NUMBA_CACHE_DIR": str(tmp_path),  # Cached code cannot be inspected.
    }
    script = Path(__file__).with_name("on_processor.py")
    assembly = subprocess.check_output([sys.executable, script], env=environment, text=True)

    assert max(re.findall(r"%([xyz]mm)\d", assembly)) == register
    # Each step of a tile has five products in exp2's quintic, on every register of its lanes.
    products = re.findall(rf"(?:mul|fmadd\d+)ps\s.*%{register}", assembly)
    assert len(products) >= 5 * TILE * WIDTH // floats
    assert not re.search(r"(?:mul|fmadd\d+)s[sd]\s|\bexp2?f?\b", assembly)
