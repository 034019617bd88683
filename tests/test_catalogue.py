"""The catalogue agrees with the models that it describes, and the command line reads it."""

import dataclasses

import pytest

from fwdint import InputError
from fwdint.catalogue import MODELS, family_switches, find_model
from fwdint.cli import main
from fwdint.fitting.settings import SharedSettings
from fwdint.models import make_model


def fields(kind):
    return {field.name for field in dataclasses.fields(kind)}


@pytest.mark.parametrize("entry", MODELS.values(), ids=list(MODELS))
def test_a_familys_switches_are_the_keywords_of_its_class(entry):
    model = make_model(entry.name, 6, **({"condition_on": ["rate"]} if entry.needs_series else {}))
    assert type(model).__name__ == f"{entry.family.title()}Model"
    assert fields(model) - fields(SharedSettings) <= family_switches(entry.family) <= fields(model)


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(InputError, match=r"no model 'dws'.*'dsw'.*'spot-dual'"):
        find_model("dws")
    with pytest.raises(InputError, match=r"no spot model 'dsw'. Choose 'spot'"):
        find_model("dsw", "spot")


def test_the_help_describes_every_model(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    shown = "".join(capsys.readouterr().out.split())
    for name, entry in MODELS.items():
        assert "".join(f"{name}: {entry.description}".split()) in shown
