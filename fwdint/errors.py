"""The errors and warnings that fwdint raises on purpose, and the import of optional packages."""

import sys
from importlib import import_module
from types import ModuleType


class FwdintError(Exception):
    """The base of fwdint's errors. Its message names the cause and the remedy."""


class InputError(FwdintError, ValueError):
    """A file, table or argument that cannot be used as given."""


class StoreError(FwdintError):
    """A store that cannot be read or written."""


class EstimationError(FwdintError):
    """An estimator that could not reach an answer."""


class FwdintWarning(UserWarning):
    """A warning that a result was returned, but should be read with care."""


def require_extra(module: str, extra: str) -> ModuleType:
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
