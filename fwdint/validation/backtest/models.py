"""The models of a backtest, and every check of them that needs no fit."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fwdint.catalogue import MODELS, family_switches, find_model
from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.fitting.arguments import USUAL_HORIZONS, check_horizons, whole_number
from fwdint.fitting.fit import Fit
from fwdint.fitting.settings import LONGEST_HORIZON
from fwdint.models import Model, make_model
from fwdint.text import quoted
from fwdint.validation.backtest.comparisons import UNDECIDED

ComparedModel = Model | Fit
Models = str | ComparedModel | Iterable[str | ComparedModel] | Mapping[str, str | ComparedModel]

# The horizon of a model given by name, if none is asked for: 36 periods of a monthly panel.
_USUAL_YEARS = 3
# The switches that may follow a model's name, as in "pc-f+shock+shapes".
_SUFFIXES = ("shock", "shapes")


def per_year(panel: Panel) -> int:
    """The number of the panel's periods in a year."""
    return round(1 / panel.period_years)


def label_models(models: Models) -> dict[str, str | ComparedModel]:
    """The user's models as a dict by label. A model that was given no label has its name."""
    listed: list[tuple[Any, Any]]
    if isinstance(models, Mapping):
        listed = list(models.items())
    else:
        many = isinstance(models, Iterable) and not isinstance(models, str | set | frozenset)
        given: Any = models if many else [models]
        listed = [(getattr(model, "name", model), model) for model in given]
    if not listed:
        raise InputError("Give at least one model.")
    labelled: dict[str, str | ComparedModel] = {}
    for label, model in listed:
        if not isinstance(model, str | ComparedModel):
            raise InputError(
                "A model is a name, a ForwardModel, a SpotModel or a fit, not a "
                f"{type(model).__name__}. Put several in a list or a dict."
            )
        if isinstance(model, str):
            _split_name(model)
        check_label(label, labelled)
        labelled[label] = model
    return labelled


def check_label(label: object, taken: Collection[str]) -> None:
    """Refuse a label that is no name, or is already `taken`."""
    if not isinstance(label, str) or label in ("", UNDECIDED):
        raise InputError(f"{label!r} cannot label a model. Use a name such as 'baseline'.")
    if label in taken:
        raise InputError(
            f"Two models are called {label!r}. List each once, or, in Python, tell them apart "
            "with a dict of label to model."
        )


def _split_name(given: str) -> tuple[str, list[str]]:
    """The catalogue's name and the switches in a name such as "pc-f+shock+shapes"."""
    name, *switches = (part.strip() for part in given.split("+"))
    find_model(name)
    if not set(switches) <= set(_SUFFIXES) or len(set(switches)) < len(switches):
        raise InputError(
            f"{given!r} is not a model. Its name may be followed by the switches "
            f"{quoted(_SUFFIXES)}, each once, as in pc-f+shock+shapes."
        )
    return name, switches


def resolve_models(
    labelled: Mapping[str, str | ComparedModel],
    panel: Panel,
    horizons: int | Iterable[int] | None,
    horizon: int | None,
    condition_on: Sequence[str],
    particles: int | None,
) -> tuple[dict[str, ComparedModel], tuple[int, ...]]:
    """The models with each name turned into its model, and the horizons that all must reach.

    `horizons` are those at which to predict, and `horizon` is H of the models given by name.
    """
    asked = None if horizons is None else check_horizons(horizons, LONGEST_HORIZON)
    if horizon is not None:
        horizon = whole_number("horizon", horizon, 1, LONGEST_HORIZON)
    conditioned = [name for name, entry in MODELS.items() if entry.needs_series]
    named = {_split_name(model)[0] for model in labelled.values() if isinstance(model, str)}
    if condition_on and named.isdisjoint(conditioned):
        raise InputError(
            "--condition-on (condition_on in Python) is for the model named "
            f"{' or '.join(conditioned)}. Add that model, or leave the option out."
        )
    steps = horizon or (asked[-1] if asked else _USUAL_YEARS * per_year(panel))
    models = {
        label: _named_model(model, steps, condition_on, particles)
        if isinstance(model, str)
        else model
        for label, model in labelled.items()
    }
    settings = {
        label: model.model if isinstance(model, Fit) else model for label, model in models.items()
    }
    spans = {label: model.horizon for label, model in settings.items()}
    # A spot model reaches any horizon, and its `horizon` is only a default.
    limits = {label: spans[label] for label in spans if settings[label]._entry.family == "forward"}
    if asked is None:
        reach = min(limits.values(), default=horizon or min(spans.values()))
        return models, _usual_horizons(panel, reach)
    for label, limit in limits.items():
        if limit < asked[-1]:
            raise InputError(
                f"{label} reaches {limit} periods ahead, not {asked[-1]}. Ask for shorter "
                "horizons, or fit it with a longer one."
            )
    return models, tuple(asked)


def _named_model(
    given: str, horizon: int, condition_on: Sequence[str], particles: int | None
) -> Model:
    """The model of that name, with those of the backtest's options that it takes."""
    name, switches = _split_name(given)
    entry = MODELS[name]
    settings: dict[str, Any] = {"condition_on": condition_on} if entry.needs_series else {}
    # By family, so that a bad number is refused even by a model that would not use it.
    if particles is not None and "particles" in family_switches(entry.family):
        settings["particles"] = particles
    return make_model(name, horizon, **settings, **dict.fromkeys(switches, True))


def _usual_horizons(panel: Panel, reach: int) -> tuple[int, ...]:
    """The default horizons in the panel's periods, cut off at `reach`."""
    months = 12 // per_year(panel)
    usual = [horizon // months for horizon in USUAL_HORIZONS if horizon % months == 0]
    longest = min(reach, usual[-1])
    return (*(horizon for horizon in usual if horizon < longest), longest)


def locate_test(panel: Panel, test_from: object) -> int:
    """The period of the date `test_from`, which must have data before it and events after it."""
    period = panel.locate(test_from)
    if not 0 < period < panel.as_of:
        raise InputError(
            f"The test must start from {panel.label(1)} to {panel.label(panel.as_of - 1)}, with "
            f"data before it and events after it, not on {panel.label(period)}."
        )
    return period


def check_model(model: ComparedModel, panel: Panel, first_known: Panel) -> None:
    """Refuse a fit of another panel, or a model that cannot be fitted to this one.

    `first_known` is the least data that the model will be estimated on.
    """
    if isinstance(model, Fit):
        if not _same_histories(model.panel, panel):
            raise InputError(
                f"It was fitted to {model.panel!r}, whose rows or events are not those of "
                f"{panel!r}. Pass the fit's own panel, or the model in place of the fit."
            )
    else:
        model._check_panel(panel, first_known)


def cost_rank(model: ComparedModel) -> int:
    """A sort key that puts quick models first, so that one which fails wastes little."""
    if isinstance(model, Fit):
        return 0
    return 2 if model._entry.sampled else 1


def _same_histories(one: Panel, other: Panel) -> bool:
    """Whether two panels have the same rows and events.

    The covariates may differ, so that fits on different columns can be compared.
    """
    arrays = ("firms", "firm", "period", "at_risk", "outcome")
    return (one.label(0), one.as_of) == (other.label(0), other.as_of) and all(
        np.array_equal(getattr(one, name), getattr(other, name)) for name in arrays
    )
