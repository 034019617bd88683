import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fwdint
from fwdint import InputError
from fwdint.credit import attribution, explanation
from fwdint.risk.term_structure import average_over_paths

ROUNDING = {"rtol": 1e-9, "atol": 1e-14}


def wide(table):
    return table.pivot(index="firm", columns="part", values="contribution")


def pds_of(fit, **options):
    return fit.predict(12, **options).set_index("firm")["pd"]


@pytest.fixture(scope="module")
def spot(known):
    model = fwdint.SpotModel("spot-frailty-heterogeneity", 12, variance=0.5, shock=True)
    default = {"intercept": -2.0, "x1": -0.8, "x2": 0.5, "rate": -0.1, "frailty": 0.2}
    other = {"intercept": -1.7, "x1": 0.2, "x2": 0, "rate": 0}
    return model.given(known, default, other, persistence=0.9, shock_sd=0.3)


@pytest.fixture(scope="module")
def shaped(known):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fwdint.FwdintWarning)
        return fwdint.SpotModel("spot", 12, covariates=["x1", "x2"], shapes=True).fit(known)


@pytest.mark.parametrize("name", ["plain", "conditioned", "spot", "shaped"])
def test_the_parts_add_up_to_the_pd_and_little_is_left_to_share(request, monkeypatch, name):
    fit = request.getfixturevalue(name)
    table = fit.explain(paths=1024)
    assert list(table)[:5] == ["firm", "date", "horizon", "part", "contribution"]
    parts = wide(table)
    assert_allclose(parts.sum(axis=1), pds_of(fit, paths=1024), **ROUNDING)
    assert set(parts) == {"baseline", *fit._columns, *["frailty"] * bool(fit.persistence)}
    # The bound is the manual's. A term that was missing or wrong would leave far more.
    monkeypatch.setattr(explanation, "reconcile", lambda parts, _: parts)
    gaps = (wide(fit.explain(paths=1024)) - parts).sum(axis=1).abs()
    assert (gaps / parts.abs().sum(axis=1)).max() < 0.02


def test_with_flat_curves_the_parts_are_in_proportion_to_the_terms(known):
    model = fwdint.ForwardModel("dsw", 12, covariates=["x1", "x2"])
    fit = model.given(known, {"intercept": -3.0, "x1": -6.0, "x2": 0.5})
    values = known.values[:, :2]
    centre = values[known.period < known.as_of].mean(axis=0)
    terms = (values[known.period == known.as_of] - centre) * [-6.0, 0.5]
    level = -3 + centre @ [-6.0, 0.5]
    baseline, pds = (-np.expm1(-np.exp(logs)) for logs in (level, level + terms.sum(axis=1)))
    parts = wide(fit.explain())
    assert_allclose(parts["baseline"], baseline, **ROUNDING)
    # Five nodes integrate the PD's bend over a piece of the line to 1e-3.
    expected = terms * ((pds - baseline) / terms.sum(axis=1))[:, None]
    assert_allclose(parts[["x1", "x2"]], expected, rtol=1e-3)


def test_the_order_of_the_covariates_does_not_matter(plain, known):
    model = fwdint.ForwardModel("dsw", 12, covariates=["x2", "x1"])
    turned = model.given(known, plain.curves(), plain.curves("other"))
    assert_allclose(wide(turned.explain()), wide(plain.explain()), **ROUNDING)


@given(st.integers(0, 2**32), st.integers(1, 3), st.booleans())
def test_the_gradient_is_that_of_the_term_structure(seed, kinds, competing):
    random = np.random.default_rng(seed)
    logs, direction = random.normal(-2, 1.5, (3, 4, kinds)), random.normal(size=(3, 4, kinds))
    noise = random.lognormal(size=(1, 4, kinds))

    def pds(logs):
        steps = average_over_paths(np.exp(logs), noise, lambda _: np.ones((3, 1)), competing)
        return steps.default.sum(axis=1)

    gradients = attribution.mean_gradients(logs, np.zeros_like(logs), noise, competing)
    differences = (pds(logs + 1e-5 * direction) - pds(logs - 1e-5 * direction)) / 2e-5
    # Central differences err by the step squared, and by rounding over the step.
    assert_allclose((gradients * direction).sum(axis=(1, 2)), differences, atol=1e-8)


@pytest.mark.parametrize("name", ["conditioned", "spot", "shaped"])
def test_the_parts_of_a_change_add_up_and_show_who_entered_and_left(request, known, name):
    fit = request.getfixturevalue(name)
    earlier = fwdint.ForwardModel("dsw", 12, covariates=["x1"]).given(
        known.until("2001-11"), {"intercept": -2, "x1": -1}
    )
    parts = wide(fit.explain(since=earlier, paths=256))
    now, then = pds_of(fit, paths=256), pds_of(earlier)
    assert_allclose(parts.sum(axis=1), now.sub(then, fill_value=0), **ROUNDING)
    assert set(parts["entered"].dropna().index) == set(now.index) - set(then.index) != set()
    assert set(parts["left"].dropna().index) == set(then.index) - set(now.index) != set()
    again = (pds_of(fit, date="2001-11", paths=256) - then).reindex(now.index).dropna()
    assert_allclose(parts["re-estimation"].dropna(), again, **ROUNDING)


def test_a_change_goes_to_its_only_cause(history):
    rows = history.astype({"date": str}).query("date <= '2002-05'").copy()
    last = rows["date"] == "2002-05"
    rows.loc[last, "event"] = np.nan
    model = fwdint.ForwardModel("dsw-f", 12, covariates=["x1", "rate"])
    curves = {"intercept": -2, "x1": -0.8, "rate": 0.1, "frailty": 0.3}

    def fit(frame, **changes):
        return model.given(frame, curves | changes, persistence=0.9)

    before, still = fit(rows), rows[last].assign(date="2002-06")
    causes = {
        "inputs": fit(rows.assign(x1=rows["x1"] + last)),
        "macro": fit(rows.assign(rate=rows["rate"] + last)),
        "frailty": fit(pd.concat([rows.fillna({"event": 0}), still])),
        "re-estimation": fit(rows, x1=-0.5),
    }
    for cause, after in causes.items():
        parts = wide(after.explain(since=before, paths=256))
        change = pds_of(after, paths=256) - pds_of(before, paths=256)
        assert change.abs().min() > 1e-5
        # Each fit filters the frailty anew, in single precision.
        assert_allclose(parts.pop(cause), change, atol=1e-7)
        assert_allclose(parts, 0, atol=1e-7)
    detail = wide(causes["inputs"].explain(since=before, by_covariate=True, paths=256))
    assert set(detail) == {"x1", "rate", "frailty", "re-estimation"}


def test_a_model_without_covariates_has_only_its_baseline(constant):
    assert wide(constant(0.1).explain()).to_dict("list") == {
        "baseline": [pytest.approx(-np.expm1(-0.1))]
    }


def test_fits_that_cannot_be_compared_are_refused(constant):
    with pytest.raises(InputError, match="earlier fit reaches 6 months"):
        constant(0.1).explain(since=constant(0.1, horizon=6))
    with pytest.raises(InputError, match="count their periods differently"):
        constant(0.1).explain(since=constant(0.1, dates=("2020", "2021")))
