"""Say which of several models a warning or an error is about."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from fwdint.errors import FwdintError, FwdintWarning


@contextmanager
def about(label: str, record: list[str] | None = None) -> Iterator[None]:
    """Put the label before each message. Warnings wait for the end, and each is given once.

    They are also added to `record`.
    """
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FwdintWarning)
            yield
    except FwdintError as error:
        raise type(error)(f"{label}: {error}") from error
    finally:
        for text, category in dict.fromkeys((str(w.message), w.category) for w in caught):
            if record is not None and issubclass(category, FwdintWarning):
                record.append(f"{label}: {text}")
            warnings.warn(f"{label}: {text}", category, stacklevel=4)
