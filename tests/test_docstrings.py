"""`help()` answers for every public name, in NumPy's style. The examples run as doctests."""

import dataclasses
import inspect
import pydoc
import re
from functools import cached_property

import pytest

import fwdint
from fwdint.data.recipe import OPTIONS
from fwdint.io.dialect import Dialect

# Users construct only these classes. Functions return the others.
CONSTRUCTED = ("ForwardModel", "SpotModel", "MacroDynamics", "CovariateDynamics")
# These take arguments, but have no error of their own.
NEVER_RAISE = ("Panel.label",)
NEED_EXAMPLES = (
    *CONSTRUCTED,
    *["read_panel", "simulate", "distance_to_default", "load", "backtest", "compare"],
    *["dispersion_tests", "self_normalized_interval", "wald_test", "write_report"],
    *["ForwardModel.fit", "ForwardModel.given", "SpotModel.fit", "SpotModel.given"],
    *["Fit.predict", "Fit.portfolio", "Fit.ecl", "Fit.update", "Fit.save"],
    *["ForwardFit.intervals", "SpotFit.intervals", "SpotFit.term_structure"],
)


def with_subclasses(cls):
    return [cls, *(each for child in cls.__subclasses__() for each in with_subclasses(child))]


def public_objects():
    """All that users can reach, by name, with the overrides in each kind of fit."""
    found = {name: getattr(fwdint, name) for name in fwdint.__all__}
    fits = [cls for cls in with_subclasses(fwdint.Fit) if cls.__module__.startswith("fwdint.")]
    found |= {cls.__name__: cls for cls in fits}
    for name, cls in list(found.items()):
        for key, member in vars(cls).items() if inspect.isclass(cls) else ():
            is_member = inspect.isroutine(member) or isinstance(member, property | cached_property)
            if is_member and not key.startswith("_"):
                found[f"{name}.{key}"] = getattr(cls, key)
    return found


PUBLIC = public_objects()
CALLED = [name for name in PUBLIC if inspect.isroutine(PUBLIC[name]) or name in CONSTRUCTED]
RECORDS = [n for n in PUBLIC if dataclasses.is_dataclass(PUBLIC[n]) and n not in CONSTRUCTED]


def sections(name):
    """The sections of what `help()` shows, by title. It is inherited if an override has none."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", pydoc.getdoc(PUBLIC[name]), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def described(name, title):
    """The names in a section that have a description under them."""
    heads = re.findall(r"^(\S.*)\n +\S", sections(name).get(title, ""), flags=re.MULTILINE)
    return {word.strip(" *") for head in heads for word in head.split(" : ")[0].split(",")}


def parameters(name):
    return set(inspect.signature(PUBLIC[name]).parameters) - {"self"}


def test_the_search_finds_functions_properties_and_overrides():
    assert {"load", "Fit.as_of", "SmcFit.wald_test"} <= set(PUBLIC)


def test_every_public_name_opens_with_a_sentence():
    first = {name: pydoc.getdoc(thing).split("\n\n")[0] for name, thing in PUBLIC.items()}
    assert [name for name, text in first.items() if not re.fullmatch(r".+\.", text)] == []


def test_the_parameters_described_are_those_of_the_signature():
    wrong = {name: parameters(name) ^ described(name, "Parameters") for name in CALLED}
    assert {name: names for name, names in wrong.items() if names} == {}


def test_every_further_keyword_of_read_panel_is_described():
    keywords = {*OPTIONS, *(field.name for field in dataclasses.fields(Dialect))}
    assert described("read_panel", "Other Parameters") == keywords


def test_every_function_says_what_it_returns():
    functions = [name for name in CALLED if name not in CONSTRUCTED]
    assert [name for name in functions if not described(name, "Returns")] == []


def test_whatever_takes_arguments_names_its_errors():
    errors = {name: described(name, "Raises") for name in CALLED if parameters(name)}
    assert tuple(name for name in errors if not errors[name]) == NEVER_RAISE
    assert set().union(*errors.values()) <= set(fwdint.__all__)


@pytest.mark.parametrize("name", RECORDS)
def test_every_field_of_a_result_is_described(name):
    fields = {field.name for field in dataclasses.fields(PUBLIC[name]) if field.name[0] != "_"}
    assert described(name, "Attributes") == fields


def test_the_entry_points_have_examples():
    assert [name for name in NEED_EXAMPLES if ">>>" not in sections(name).get("Examples", "")] == []
