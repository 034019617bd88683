"""A forward model's settings, and the panels that it refuses before any estimation."""

import json
from dataclasses import asdict

import numpy as np
import pytest

import fwdint
from fwdint import ForwardModel, InputError
from fwdint.forward.settings import terms_of


@pytest.fixture(scope="module")
def frame():
    return fwdint.simulate(100, 12, default_rate=1).frame


def test_the_default_model_is_pc_f():
    assert ForwardModel() == ForwardModel("pc-f", horizon=36)
    assert repr(ForwardModel("dsw", 6, flat="x")) == "ForwardModel('dsw', horizon=6, flat=('x',))"


def test_settings_are_tidied_into_plain_values():
    untidy = ForwardModel(
        "dsw", np.int64(6), covariates=np.array(["a"]), flat=None, signs={"a": np.int8(-1)}
    )
    assert untidy == ForwardModel("dsw", 6, covariates="a", signs={"a": -1})
    assert ForwardModel(**json.loads(json.dumps(asdict(untidy)))) == untidy
    assert ForwardModel(signs=None) == ForwardModel()


@pytest.mark.parametrize(
    ("name", "series", "factors"),
    [
        ("dsw", (), ()),
        ("dsw-free", (), ()),
        ("dsw", "rate", ("rate_change",)),
        ("dsw-f", (), ("frailty",)),
        ("pc-f", (), ("frailty", "frailty_change")),
        ("pc-m", "rate", ("frailty", "rate_change")),
    ],
)
def test_each_model_has_its_terms(frame, name, series, factors):
    model = ForwardModel(name, condition_on=series, other_covariates="x2")
    terms = terms_of(model, fwdint.read_panel(frame))
    assert terms["default"].names == ("intercept", "x1", "x2", "rate", *factors)
    assert terms["other"].names == ("intercept", "x2")


def test_only_the_columns_in_use_are_read():
    model = ForwardModel(covariates=["b", "a"], other_covariates=["a", "c"], condition_on="y")
    assert model._needed_columns() == ["b", "a", "c", "y"]
    assert ForwardModel(condition_on="y")._needed_columns() is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"name": "PC-F"}, "no forward model 'PC-F'"),
        ({"horizon": 0}, "horizon must be"),
        ({"horizon": 12.0}, "horizon must be"),
        ({"horizon": True}, "horizon must be"),
        ({"particles": 99}, "number of particles"),
        ({"filter_particles": 8}, "filter's size"),
        ({"draws": 1}, "number of draws"),
        ({"covariates": ["a", "a"]}, "more than once"),
        ({"covariates": 3}, "list of names"),
        ({"covariates": {"a", "b"}}, "list of names"),
        ({"name": "pc-m"}, "--condition-on"),
        ({"name": "dsw-free", "flat": "a"}, "fits each step freely"),
        ({"signs": {"a": 0}}, "1 or -1"),
        ({"signs": ["a"]}, "takes a dict"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(InputError, match=words):
        ForwardModel(**settings)


@pytest.mark.parametrize(
    ("settings", "columns", "options", "words"),
    [
        ({}, {"frailty": lambda f: f["x1"] ** 2}, {}, "name of a term"),
        ({"flat": "size"}, {}, {}, "'size' can be held flat"),
        ({"signs": {"intercept": 1}}, {}, {}, "'intercept' can be given a sign"),
        ({}, {"event": 0}, {}, "no default"),
        ({"horizon": 12}, {}, {}, "more than 11 periods"),
        ({}, {"size": 0.1}, {}, "'size' is the same in every row"),
        ({}, {"size": lambda f: 1 + f["x1"] - f["x2"]}, {}, "'x1', 'x2', 'size' are collinear"),
        ({}, {}, {"calibrate_until": "2001-01"}, "from 2000-02 to 2000-12"),
        ({}, {}, {"seed": -1}, "seed must be"),
    ],
)
def test_a_panel_that_cannot_be_fitted_is_refused(frame, settings, columns, options, words):
    with pytest.raises(InputError, match=words):
        ForwardModel(**{"horizon": 3} | settings).fit(frame.assign(**columns), **options)
