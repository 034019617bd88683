"""What every command does with a repeated option, and with ~ in a path.

An option's declaration says what a repeat means:

- typed as a list, it gets every value;
- with a comma in its metavar, such as A,B, it is a list, and the repeats add up;
- a `DataFile` with the metavar FILE is refused, since a table would go unread;
- for any other the last value wins, with a notice.
"""

import os
import re
from collections.abc import Callable, Iterator
from functools import wraps
from inspect import signature
from pathlib import Path
from typing import Any, get_args

from typer.core import TyperCommand, TyperOption

from fwdint.cli.options import DataFile
from fwdint.cli.output import notice
from fwdint.errors import InputError

# An item of a list. A comma within quotation marks, or before a space, may be part of a name.
_ITEM = re.compile(r'(?:"[^"]*"|, |[^,])+')


class Command(TyperCommand):
    """A command that drops no value of a repeated option in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the arguments, once the repeats of each list have been joined into its last."""
        args = list(args)
        places: dict[TyperOption, list[tuple[int, str]]] = {}
        for option, place, prefix in self._values(args):
            places.setdefault(option, []).append((place, prefix))
        for option, found in places.items():
            values = list(dict.fromkeys(args[at].removeprefix(prefix) for at, prefix in found))
            if option.multiple or len(values) == 1:
                continue
            flag, (last, prefix) = option.opts[0], found[-1]
            # No message quotes a value, which may be a URL with a password.
            if "," in (option.metavar or ""):
                if flag.endswith("-col"):
                    # A file uses the first of these columns that it has, and the last flag leads.
                    values.reverse()
                items = (item for value in values for item in _ITEM.findall(value))
                args[last] = prefix + ",".join(dict.fromkeys(items))
            elif self._names_a_table(option):
                raise InputError(
                    f"{flag} takes one file, and was given {len(values)}. Put their rows in one "
                    "file, or run the command once for each."
                )
            else:
                notice(f"{flag} takes one value, and was given {len(values)}. The last is used.")
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            # A usage error quotes the words that it could not place.
            if isinstance(message := getattr(error, "message", None), str):
                vars(error)["message"] = re.sub(r"(\w://)(?s:.*)", r"\1...", message)
            raise

    def _values(self, args: list[str]) -> Iterator[tuple[TyperOption, int, str]]:
        """Each option that is given a value, the value's place, and any "--flag=" before it."""
        options = {
            flag: option
            for option in self.params
            if isinstance(option, TyperOption) and not option.is_flag
            for flag in option.opts
        }
        places = iter(range(len(args)))
        for place in places:
            if args[place] == "--":
                return
            flag, equals, _ = args[place].partition("=")
            if flag in options and equals:
                yield options[flag], place, flag + equals
            elif flag in options and place + 1 < len(args):
                yield options[flag], next(places), ""

    def _names_a_table(self, option: TyperOption) -> bool:
        """Whether the option names a table to read. A file to write is a `Path`."""
        assert self.callback is not None and option.name is not None
        declared = get_args(signature(self.callback).parameters[option.name].annotation)
        return option.metavar == "FILE" and declared[0] in (DataFile, DataFile | None)


def with_home_expanded(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with ~ expanded in each `Path`. A shell leaves it as it is in --out=~/a.csv."""

    def expand(value: object) -> object:
        if isinstance(value, list):
            return [expand(item) for item in value]
        # pathlib's `expanduser` raises on an unknown user.
        return Path(os.path.expanduser(value)) if isinstance(value, Path) else value  # noqa: PTH111

    @wraps(command)
    def expanded(**given: object) -> None:
        command(**{name: expand(value) for name, value in given.items()})

    return expanded
