"""Unpacking gzip, bzip2, xz, zstd and zip files, which are told by their first bytes."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from fwdint.errors import InputError
from fwdint.io import limits
from fwdint.io.formats.raw_table import SAVE_AS
from fwdint.text import quoted

ZIP = b"PK\x03\x04"
_STREAMS: dict[str, tuple[tuple[bytes, ...], Callable[[io.BytesIO], Any]]] = {
    "gzip": ((b"\x1f\x8b",), gzip.open),
    "bzip2": (tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)), bz2.open),
    "xz": ((b"\xfd7zXZ\x00",), lzma.open),
    "zstd": ((b"\x28\xb5\x2f\xfd",), lambda stream: pa.CompressedInputStream(stream, "zstd")),
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)


def unpack(content: bytes, name: str) -> bytes:
    """The file inside, or the same bytes if they are not compressed or are a workbook."""
    for kind, (marks, opener) in _STREAMS.items():
        if content.startswith(marks):
            try:
                with opener(io.BytesIO(content)) as stream:
                    content = _read_within_limit(stream, name)
            except InputError:
                raise
            except _DAMAGE as error:
                problem = f"{name} is a damaged {kind} file ({error}). Copy it again."
                raise InputError(problem) from error
    try:
        return _unzip(content, name) if content.startswith(ZIP) else content
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} is a damaged or locked spreadsheet or zip archive ({error}). Copy it again, "
            "or save it without a password."
        ) from error


def _read_within_limit(stream: Any, name: str) -> bytes:
    """All of a stream's bytes, read in blocks so that the size limit stops it early."""
    whole = io.BytesIO()
    while block := stream.read(2**22):
        whole.write(block)
        limits.check_size(name, whole.tell())
    return whole.getvalue()


def _unzip(content: bytes, name: str) -> bytes:
    """The one file in a zip archive, or the archive itself if it is an xlsx workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_size(name, sum(entry.file_size for entry in archive.infolist()))
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            return content
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError(f"{name} is an office document, but not an xlsx workbook. {SAVE_AS}")
        files = [n for n in names if not n.endswith(("/", ".DS_Store")) and "__MACOSX" not in n]
        if len(files) != 1:
            raise InputError(f"{name} is an archive of {quoted(files)}. Unpack it, and give one.")
        return archive.read(files[0])
