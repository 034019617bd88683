"""Imports of the libraries that only an extra installs."""

from importlib import import_module
from types import ModuleType

from fwdint.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the `extra` that brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the {extra!r} extra, and {module} could not be imported ({error}). "
            f'In a clone of fwdint, run: pip install ".[{extra}]"'
        ) from error
