"""The errors and warnings that fwdint raises on purpose."""


class FwdintError(Exception):
    """A failure whose message names the cause and the remedy."""


class InputError(FwdintError, ValueError):
    """A file, table or argument that cannot be used as given."""


class StoreError(FwdintError):
    """A store that cannot be read or written."""


class EstimationError(FwdintError):
    """An estimator that could not reach an answer."""


class FwdintWarning(UserWarning):
    """A result that stands, but should be read with care."""
