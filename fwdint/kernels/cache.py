"""Keep compiled kernels on disk, and never run one whose sources have changed.

numba checks only the file that defines a kernel, although the kernels that it calls and the
constants that it reads are compiled into it, and pip leaves the cache behind on an upgrade. So the
key here also covers all of those. A cache that cannot be read or written costs time, and no more.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):
    """numba's cache of one function, keyed also on its `fingerprint`."""

    def __init__(self, function: FunctionType) -> None:
        super().__init__(function)
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The stored machine code, or None if the kernel must be compiled."""
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store the machine code, unless the disk is full or the cache is damaged."""
        try:
            super().save_overload(signature, result)
        except Exception:
            # The index is written first, and may now point at another version's machine code.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(signature, codegen), fingerprint(self._function))


@cache
def fingerprint(function: FunctionType) -> str:
    """A hash of the sources and constants that are compiled into a kernel.

    Those are this folder, the kernel's file, and the same for each global that the kernel names.
    """
    parts = [_file_hash(file) for file in sorted(Path(__file__).parent.glob("*.py"))]
    parts.append(_file_hash(Path(function.__code__.co_filename)))
    for name in sorted(set(_names(function.__code__)) & function.__globals__.keys()):
        value = function.__globals__[name]
        if hasattr(value, "py_func"):
            parts += [] if value.py_func is function else [fingerprint(value.py_func)]
        elif isinstance(value, np.ndarray):
            parts.append(repr(value.tolist()))
        elif not callable(value) and not isinstance(value, ModuleType):
            parts.append(repr(value))
        elif (module := getattr(value, "__module__", "")).startswith("fwdint."):
            parts.append(_file_hash(Path(str(sys.modules[module].__file__))))
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def _names(code: CodeType) -> Iterator[str]:
    """The global and attribute names in some code, and in the functions nested in it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _file_hash(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()
