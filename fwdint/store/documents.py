"""Checksummed files: the JSON envelope of the pointer and the manifests, and plain chunks."""

import hashlib
import json
from pathlib import Path
from typing import Any

from fwdint.errors import StoreError

FORMAT_VERSION = 1


class DamageError(StoreError):
    """A file of the store that is missing, or is not what was written."""

    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(path, problem)

    def __str__(self) -> str:
        path, problem = self.args
        return (
            f"The store is damaged: {path} {problem}. "
            "Roll back to a snapshot that is whole, or restore the whole store from a backup."
        )


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read_checked(path: Path, expected: str) -> bytes:
    content = _read(path)
    if checksum(content) != expected:
        raise DamageError(path, "does not match its checksum")
    return content


def seal(content: dict[str, Any]) -> bytes:
    """A JSON document that holds `content`, its checksum and the format's version."""
    document = {"format": FORMAT_VERSION, "sha256": _digest(content), "content": content}
    return json.dumps(document, indent=1).encode()


def read_sealed(path: Path) -> dict[str, Any]:
    raw = _read(path)
    try:
        document = json.loads(raw)
        version = document["format"]
        # This comes before the checksum, which a later format may compute in another way.
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{path} is in store format {version}, and this fwdint reads formats up to "
                f"{FORMAT_VERSION}. Upgrade fwdint to use it."
            )
        whole = version == FORMAT_VERSION and document["sha256"] == _digest(document["content"])
    except (ValueError, KeyError, TypeError) as error:
        raise DamageError(path, "is not a document that fwdint wrote") from error
    if not whole:
        raise DamageError(path, "does not match its checksum")
    return document["content"]


def _digest(content: dict[str, Any]) -> str:
    return checksum(json.dumps(content, separators=(",", ":")).encode())


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError as error:
        raise DamageError(path, "is missing") from error
    except OSError as error:
        raise StoreError(f"Could not read {path}: {error.strerror or error}.") from error
