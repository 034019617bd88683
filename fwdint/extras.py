"""Imports of the libraries that only an extra installs."""

import sys
from importlib import import_module
from types import ModuleType

from fwdint.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the `extra` that brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        command = f'pip install ".[{extra}]"'
        if extra == "particles" and sys.version_info >= (3, 13):
            # Its NumPy has no wheels here, so the extra leaves the library itself out.
            command += " && pip install --no-deps particles==0.4"
        raise InputError(
            f"This needs the {extra!r} extra, and {module} could not be imported ({error}). "
            f"In a clone of fwdint, run: {command}"
        ) from error
