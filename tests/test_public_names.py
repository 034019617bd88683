"""What is public stays: every name, signature and flag in public_names.json must still work.

To add new ones to that list, run `python tests/test_public_names.py`. It never removes any.
"""

import copy
import dataclasses
import enum
import inspect
import json
import re
import sys
import typing
from inspect import Parameter
from pathlib import Path

import pytest
from typer.main import get_command

import fwdint
from fwdint.cli import app, main
from fwdint.data.recipe import Recipe
from fwdint.io.dialect import Dialect

LIST = Path(__file__).with_name("public_names.json")
ROOT = Path(__file__).parents[1]
# Users get these from functions, so their constructors are free to change.
RETURNED = {"Backtest", "Changes", "Fit", "ForwardFit", "Panel", "SpotFit", "Summary", "WaldTest"}
RETURNED |= {"Simulation", "Truth"}


def parameters(name, function):
    """An entry for each parameter: how it can be passed, and its default."""
    listed = [own for own in inspect.signature(function).parameters.values() if own.name != "self"]
    for position, own in enumerate(listed):
        facts = []
        if own.kind in (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD):
            facts.append(f"position {position}")
        if own.kind in (Parameter.KEYWORD_ONLY, Parameter.POSITIONAL_OR_KEYWORD):
            facts.append("keyword")
        if not facts:
            facts.append(own.kind.description)
        elif own.default is Parameter.empty:
            facts.append("required")
        else:
            facts.append(f"default {own.default!r}")
        yield f"{name}({own.name})", facts


def members(name, kind):
    bases = [base.__name__ for base in kind.__mro__[1:-1]]
    yield name, ["class", *(f"extends {base}" for base in bases if is_public(base, kind))]
    if issubclass(kind, Exception):
        return
    if name not in RETURNED:
        yield from parameters(name, kind)
    fields = (
        [own.name for own in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    for member in sorted({*dir(kind), *fields, *assigned(kind)}):
        if member.startswith("_"):
            continue
        if inspect.isroutine(value := getattr(kind, member, None)) and callable(value):
            yield f"{name}.{member}", ["function"]
            yield from parameters(f"{name}.{member}", value)
        else:
            # A field may become a property: callers cannot tell.
            yield f"{name}.{member}", ["attribute"]


def is_public(base, kind):
    return base in fwdint.__all__ or issubclass(kind, Exception)


def assigned(kind):
    """Attributes that exist only on instances: those that a class's code sets on `self`."""
    source = "".join(
        inspect.getsource(base) for base in kind.__mro__ if "fwdint" in base.__module__
    )
    targets = re.findall(r"^\s+(self\.[\w., ]+?)(?::[^=\n]+)? = ", source, re.MULTILINE)
    return re.findall(r"self\.(\w+)", " ".join(targets))


def choices(command, parameter):
    kinds = [typing.get_type_hints(inspect.unwrap(command.callback)).get(parameter)]
    kinds += typing.get_args(kinds[0])
    return [own.value for kind in kinds if isinstance(kind, enum.EnumMeta) for own in kind]


def flags(name, command):
    yield name, ["command"]
    position = 0
    for own in command.params:
        default = getattr(own.default, "value", own.default)
        facts = ["required" if own.required else f"default {default!r}"]
        facts += [f"accepts {choice}" for choice in choices(command, own.name)]
        if own.param_type_name == "argument":
            position += 1
            yield f"{name} argument {position}", facts
        else:
            facts += ["switch" if own.is_flag else "takes a value"] + ["repeats"] * own.multiple
            yield from ((f"{name} {flag}", facts) for flag in (*own.opts, *own.secondary_opts))
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", inner)


def surface():
    """Each public thing, with the facts about it on which a caller can rely."""
    found = dict(flags("fwdint", get_command(app)))
    for name in fwdint.__all__:
        if inspect.isclass(value := getattr(fwdint, name)):
            found.update(members(name, value))
        else:
            found.update([(name, ["function"]), *parameters(name, value)])
    for own in (*dataclasses.fields(Recipe), *dataclasses.fields(Dialect)):
        if own.name != "columns":  # which `read_panel` fills in
            found[f"read_panel({own.name})"] = ["keyword", f"default {own.default!r}"]
    return found


def breaks(kept, now):
    """What would stop a program that was written against `kept`."""
    found = [f"{name} is gone" for name in kept if name not in now]
    for name, facts in now.items():
        if name in kept:
            lost = [fact for fact in kept[name] if fact not in (*facts, "required")]
            found += [f"{name} has lost: {fact}" for fact in lost]
        owner = re.sub(r"\(\w+\)$| (-\S+|argument \d+)$", "", name)
        if "required" in facts and name not in kept and owner in kept:
            found.append(f"{name} is new and required")
    return found


def recorded():
    return json.loads(LIST.read_text(encoding="utf-8"))


def test_nothing_public_is_removed_or_changed():
    assert breaks(recorded(), surface()) == []


def test_a_removed_name_method_or_flag_is_detected(monkeypatch):
    monkeypatch.setattr(fwdint, "__all__", [name for name in fwdint.__all__ if name != "prune"])
    monkeypatch.delattr(fwdint.ForwardFit, "curves")
    commands = copy.deepcopy(app.registered_commands)
    next(own for own in commands if own.callback.__name__ == "prune").name = "trim"
    monkeypatch.setattr(app, "registered_commands", commands)
    gone = {"prune", "ForwardFit.curves", "fwdint prune", "fwdint prune --keep"}
    assert {f"{name} is gone" for name in gone} <= set(breaks(recorded(), surface()))


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda a, b=1, new=0, *, c=2, newer=0: None, True),
        (lambda a=0, b=1, c=2: None, True),
        (lambda a, b=1: None, False),
        (lambda renamed, b=1, *, c=2: None, False),
        (lambda a, new=0, b=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, /, b=1, *, c=2: None, False),
        (lambda a, b=5, *, c=2: None, False),
        (lambda a, b, *, c=2: None, False),
        (lambda a, b=1, *, c=2, new: None, False),
    ],
)
def test_only_compatible_signatures_pass(changed, compatible):
    kept = {"f": ["function"], **dict(parameters("f", lambda a, b=1, *, c=2: None))}
    now = {"f": ["function"], **dict(parameters("f", changed))}
    assert (breaks(kept, now) == []) == compatible


def test_the_version_is_the_same_everywhere(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"fwdint {fwdint.__version__}\n"
    for name, pattern in (("CITATION.cff", r"^version: (\S+)"), ("CHANGELOG.md", r"^## (\d\S*)")):
        text = (ROOT / name).read_text(encoding="utf-8")
        assert re.findall(pattern, text, re.MULTILINE)[0] == fwdint.__version__, name


if __name__ == "__main__":
    now = surface()
    if problems := breaks(recorded(), now):
        sys.exit("\n".join(["The list is unchanged. Mend these first:", *problems]))
    lines = [f"{json.dumps(name)}: {json.dumps(now[name])}" for name in sorted(now)]
    LIST.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
