"""The cache of compiled kernels never serves old arithmetic, and never stops a command."""

import errno
import importlib
import sys

import pytest
from numba.core.caching import IndexDataCacheFile

from fwdint.kernels import cache

CALLEE = """
from fwdint.kernels.threads import compiled
SCALE = {scale}
@compiled
def inner(x):
    return x + {shift}
"""
CALLER = """
from cached_callee import SCALE, inner
from fwdint.kernels.threads import compiled
@compiled
def outer(x):
    return SCALE * inner(x)
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Write a version of the callee, and import the unchanged caller as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "cached_caller.py").write_text(CALLER)

    def install(scale=2, shift=1):
        (tmp_path / "cached_callee.py").write_text(CALLEE.format(scale=scale, shift=shift))
        for name in ("cached_callee", "cached_caller"):
            sys.modules.pop(name, None)
        cache._file_hash.cache_clear()
        importlib.invalidate_caches()
        return importlib.import_module("cached_caller").outer

    return install


def test_an_unchanged_kernel_comes_from_the_cache(install):
    assert install()(1) == 4
    again = install()
    assert again(1) == 4
    assert sum(again.stats.cache_hits.values()) == 1


@pytest.mark.parametrize(("change", "expected"), [({"shift": 10}, 22), ({"scale": 30}, 60)])
def test_a_change_in_another_file_takes_effect(install, change, expected):
    assert install()(1) == 4
    assert install(**change)(1) == expected


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("content", [b"", b"not a pickle"])
def test_a_damaged_cache_is_replaced(install, tmp_path, pattern, content):
    install()(1)
    files = list(tmp_path.rglob(pattern))
    assert files
    for file in files:
        file.write_bytes(content)
    assert install()(1) == 4
    mended = install()
    assert mended(1) == 4
    assert sum(mended.stats.cache_hits.values()) == 1


def test_a_full_disk_leaves_no_index_to_old_code(install, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    install()(1)
    with monkeypatch.context() as full:
        full.setattr(IndexDataCacheFile, "_save_data", fail)
        assert install(shift=10)(1) == 22
    assert install(shift=10)(1) == 22
