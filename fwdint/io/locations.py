"""Where a table is: a path, or a database's URL. Each has a name that is safe to show and store."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import parse_qsl, unquote

from fwdint.errors import InputError
from fwdint.text import printable

_SCHEME = re.compile(r"\s*([A-Za-z][\w+.-]+)://")
_SERVER = re.compile(
    r"(?:[^:/@]*(?::(?P<password>[^@]*))?@)?"
    r"(?P<place>(?:\[[^\]@]*\]|[^:/?@]*)(?::\d+)?(?:/[^?@]*)?)(?:\?(?P<options>[^@]*))?"
)
_LOCAL = re.compile(r"(?P<password>)(?P<place>/[^?]*)(?:\?(?P<options>.*))?")
_QUERY = re.compile(r"(?:\s|\(|--[^\n]*\n|/\*(?:[^*]|\*(?!/))*\*/)*+(?:select|with)[\s(*]", re.I)
_SECRET_OPTION = re.compile("pass|pwd|secret|token|key|credential|odbc_connect", re.I)
# A URL that is mistyped or that `Path` has cut to one slash, or a driver's connection string.
_SECRET_IN_PATH = re.compile(r"(\w\w:[/\\]*).*@|((?:password|pwd)\s*=).*", re.I | re.S)
_SQLITE = "sqlite:///"


def is_url(source: object) -> bool:
    """Whether a source is text that starts like `postgresql://`."""
    return isinstance(source, str) and bool(_SCHEME.match(source))


def expand_home(path: str | os.PathLike[str]) -> Path:
    """The path with the home folder for a leading `~`."""
    # Path.expanduser raises for a file whose name merely starts with ~.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def relative_to(folder: Path, source: str) -> str | Path:
    """A source as a file in `folder` names it: a relative path, SQLite's too, starts there."""
    if source.startswith(_SQLITE):
        path, mark, table = source.removeprefix(_SQLITE).partition("#")
        return f"{_SQLITE}{folder / expand_home(path)}{mark}{table}"
    return source if is_url(source) else folder / expand_home(source)


def safe_name(path: str | os.PathLike[str]) -> str:
    """A path as printable text, with bytes that are not UTF-8 escaped, and no password."""
    text = re.sub("[\udc80-\udcff]", lambda m: f"\\x{ord(m[0]) & 255:x}", os.fsdecode(path))
    return printable(_SECRET_IN_PATH.sub(r"\1\2***", text))


@dataclass(frozen=True)
class DatabaseSource:
    """A source written `URL#table` or `URL#SELECT ...`.

    `name` has neither the user, the password, the URL's options nor the text of a query.
    `selection` is what follows the `#`, and `secrets` what no message may repeat.
    """

    name: str
    is_query: bool
    url: str = field(repr=False)
    selection: str = field(repr=False)
    secrets: tuple[str, ...] = field(repr=False)

    @classmethod
    def parse(cls, source: str, role: str) -> "DatabaseSource":
        """Split a source for which `is_url` holds. `role` names a query in messages."""
        url, _, selection = (part.strip() for part in source.partition("#"))
        scheme, _, rest = url.partition("://")
        parts = _LOCAL.fullmatch(rest) or _SERVER.fullmatch(rest)
        # If the URL cannot be split with certainty, any part of it may be the password.
        if parts is None or re.match(r'[^\s"]*@', selection):
            raise InputError(
                f"The {scheme} URL of the {role} cannot be read. Write it as {scheme}://user:"
                "password@host/database#table, with %40 for @, %23 for # and %25 for % in the "
                "user, the password or an option."
            )
        is_query = bool(_QUERY.match(selection))
        shown = f"{role} query" if is_query else selection
        options = parse_qsl(parts["options"] or "")
        secrets = [parts["password"] or "", unquote(parts["password"] or "")]
        secrets += [value for key, value in options if _SECRET_OPTION.search(key)]
        place = safe_name(parts["place"]) + (f"#{safe_name(shown)}" if shown else "")
        return cls(f"{scheme}://{place}", is_query, url, selection, tuple(filter(None, secrets)))

    def without_secrets(self, text: str) -> str:
        """A driver's message, fit to be shown."""
        for secret in sorted(self.secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        # Further lines quote the query.
        return safe_name(" ".join(text.strip().partition("\n")[0].split()).rstrip("."))
