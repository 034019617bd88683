"""Covariates that separate the events, against a linear program over every row and step."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import fwdint
from fwdint.fitting.regression import diagnose_failure, separating_combination
from fwdint.forward.likelihood.by_date import LikelihoodsByDate
from fwdint.forward.likelihood.separation import _is_unbounded, find_separation
from fwdint.forward.nelson_siegel import evaluate_curves
from fwdint.forward.sampler import runs
from fwdint.forward.terms import Terms, learn_scaling

CASES = Path(__file__).parents[2] / "cases"
pytestmark = pytest.mark.filterwarnings("ignore:.*all but reveals:fwdint.FwdintWarning")


@pytest.fixture(scope="module")
def frame():
    """Rows with the firm's `fate`, the rows `left` after this one, and the firm's `number`."""
    frame = fwdint.simulate(400, 24, covariates=1, default_rate=0.3, other_exit_rate=0.2).frame
    firms = frame.groupby("firm")
    return frame.assign(
        fate=firms["event"].transform("max").fillna(0),
        left=firms.cumcount(ascending=False),
        number=firms.ngroup(),
    )


def found(frame, columns, intensity="default", horizon=6, **options):
    added = {name: frame.eval(formula).astype(float) for name, formula in columns.items()}
    panel = fwdint.read_panel(frame.assign(**added), covariates=["x1", *added])
    return " ".join(find_separation(panel, intensity, Terms(panel.covariates, **options), horizon))


@pytest.mark.parametrize("horizon", [1, 6])
def test_a_level_without_events_is_named_in_its_intensity_alone(frame, horizon):
    for intensity, kind, fate in (("default", "defaults", 1), ("other", "other exits", 2)):
        level = {"z": f"fate != {fate} and number % 3 == 0"}
        assert found(frame, level, intensity, horizon).startswith(
            f"'z' separates the {kind} from the survivors (all the {kind} have the value 0)"
        )
        assert not found(frame, level, "other" if fate == 1 else "default", horizon)


@pytest.mark.parametrize("horizon", [1, 6])
def test_a_base_level_without_events_names_the_other_levels(frame, horizon):
    base = "(fate != 1 and number % 7 == 0)"
    levels = {"b": f"~{base} and number % 2 == 0", "c": f"~{base} and number % 2 == 1"}
    assert found(frame, levels, horizon=horizon).startswith("a combination of 'b', 'c' separates")
    assert not found(frame, levels, horizon=horizon, signs=(("b", -1),))


def test_other_steps_a_flat_curve_or_a_sign_can_hold_a_coefficient(frame):
    # No default follows this level within two periods, as with a top rating.
    assert not found(frame, {"z": "left >= 2 and number % 2 == 0"})
    late = {"z": "left >= 4 and number % 2 == 0"}
    assert found(frame, late).startswith("'z' separates the defaults from the survivors at step 0")
    assert not found(frame, late, flat=("z",))
    never = {"z": "fate != 1 and number % 3 == 0"}
    assert found(frame, never, signs=(("z", -1),))
    assert not found(frame, never, signs=(("z", 1),))


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=7))
def test_a_quadratic_has_the_signs_of_a_nelson_siegel_curve(steps):
    rises, falls = np.array(steps).T
    basis = evaluate_curves(np.eye(3)[:, None], np.full((3, 1), 2.0), len(steps))[:, 0].T
    limits = np.vstack([basis[~rises], -basis[~falls]])
    best = linprog((falls * 1.0 - rises) @ basis, limits, np.zeros(len(limits)), bounds=(-1, 1))
    # The solver's tolerance is 1e-7.
    assert _is_unbounded(rises, falls, 0, 3) == (best.fun < -1e-6)


@given(st.integers(0, 10**6))
def test_a_combination_is_found_exactly_if_there_is_one(seed):
    random = np.random.default_rng(seed)
    values = random.integers(-2, 3, (60, 3)).astype(float)
    score = values @ random.integers(-1, 2, 3) + (random.random(60) < 0.02) * 3
    events, survivors = score >= 1, score <= random.integers(2)
    events[0], survivors[1] = True, True
    rows = np.column_stack([np.ones(60), values])
    margins = np.vstack([rows[events], -rows[survivors]])
    best = linprog(-margins.sum(axis=0), -margins, np.zeros(len(margins)), bounds=(-1, 1))
    assert separating_combination(values, events, survivors).any() == (best.fun < -1e-6)


def test_winsorizing_is_not_advised_for_two_values():
    flag = np.array([[1.0], [0], [1], [0], [0], [0]])
    assert "insorize" not in " ".join(diagnose_failure(flag, 2, ("flag",)))


@pytest.mark.parametrize("engine", ["fwdint", "particles"])
def test_the_warning_comes_before_any_sampling(engine, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(CASES / "dsw-separation-silent" / "make.py"))
    monkeypatch.setattr(runs, "_begin", None)
    monkeypatch.setattr("fwdint.forward.particles_engine.fit._run", None)
    if engine == "particles":
        pytest.importorskip("particles")
    # A warning is an error in these tests.
    with pytest.raises(fwdint.FwdintWarning, match="default intensity, 'z' separates the defaults"):
        fwdint.ForwardModel("dsw", 4, particles=400, engine=engine).fit("panel.csv")


def test_the_warning_stays_with_the_fit_and_its_updates():
    file = CASES / "dsw-dummy-winsorize-advice" / "panel.csv"
    with pytest.warns(fwdint.FwdintWarning) as caught:
        fit = fwdint.ForwardModel("dsw", 2, particles=100).fit(
            fwdint.read_panel(file, until="2020-12")
        )
        updated = fit.update(file)
    for result in (fit, updated):
        assert "'flag' separates the defaults" in result.info()["warnings"][0]
        assert "Leave it out" in result.info()["warnings"][0]
    assert not any("winsorize" in str(warning.message) for warning in caught)


def test_a_rare_level_with_events_is_not_sent_to_be_winsorized(frame):
    rare = frame.query("fate == 1 and left < 3").index[:3]
    panel = fwdint.read_panel(frame.assign(z=frame.index.isin(rare) * 1), covariates=["x1", "z"])
    terms, model = Terms(panel.covariates, flat=("z",)), fwdint.ForwardModel("dsw", 2)
    scaling = learn_scaling(panel, terms, panel.as_of)
    advice = LikelihoodsByDate(panel, "default", terms, scaling, model, 0).advice()
    assert "very few rows: 'z'" in advice and "winsorize" not in advice
