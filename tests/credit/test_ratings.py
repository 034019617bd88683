"""A reference value's tolerance is its last digit. The others are rounding."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fwdint
from fwdint import FwdintWarning, InputError
from fwdint.credit import rating_tests

MATRIX = np.array([[80, 15, 5], [10, 70, 20], [2, 18, 80]])
SCALE = pd.DataFrame({"grade": [*"ABC"], "upper": [0.05, 0.2, 1]})


def test_the_reference_statistics():
    assert_allclose(rating_tests.bandwidths(MATRIX), [0.75, 0.64])
    scores = rating_tests.stability(MATRIX, MATRIX.sum(axis=1))
    assert scores[0, 1] == pytest.approx(8.949569, abs=5e-7)
    assert scores[2, 0] == pytest.approx(0.16 / np.sqrt((0.0196 + 0.1476 + 0.0072) / 100))
    shares = np.array([50, 30, 20])
    assert_allclose(rating_tests.concentration(shares), [0.374166, 0.119267], atol=5e-7)
    psi = rating_tests.population_stability(shares, np.array([40, 35, 25]))
    assert psi == pytest.approx(0.0411791, abs=5e-8)


def test_the_reference_critical_counts_of_the_correlated_binomial_test():
    found = [
        rating_tests.least_rejected(1000, 0.01, rho, 0.01) for rho in (0, 0.05, 0.1, 0.15, 0.2)
    ]
    assert found == [19, 35, 49, 63, 77]


def test_the_public_scale_cuts_three_year_pds(constant):
    bounds = np.array([0.16, 0.54, 2.39, 10.99, 26.49, 100]) / 100
    scale = pd.DataFrame({"grade": range(1, 7), "upper": bounds})
    for step, bound in enumerate(bounds[:-1], 1):
        for factor, grade in ((0.999, step), (1.001, step + 1)):
            fit = constant(-np.log1p(-factor * bound) / 3)
            assert fit.ratings(scale, horizon=36)["grade"].item() == str(grade)


def test_grades_cut_the_pds_of_predict_and_a_bound_belongs_to_its_grade(plain):
    table, pds = plain.ratings(SCALE[::-1]), plain.predict(12)["pd"]
    assert list(table)[:4] == ["firm", "date", "pd", "grade"]
    assert list(table["grade"]) == list(pd.cut(pds, [0, *SCALE["upper"]], labels=[*"ABC"]))
    tight = pd.DataFrame({"grade": ["in", "out"], "upper": [pds[0], 1]})
    assert plain.ratings(tight)["grade"][0] == "in"


@pytest.fixture(scope="module")
def followed(plain, history):
    """Each firm's grade and PD of 2001-05, and where it was a year later."""
    then = plain.ratings(SCALE, date="2001-05").set_index("firm")
    window = history[history["date"].astype(str).between("2001-05", "2002-04")]
    exits = window.groupby("firm")["event"].max().map({1: "default", 2: "other_exit"})
    return then.assign(to=exits.fillna(plain.ratings(SCALE).set_index("firm")["grade"]))


def test_migration_follows_every_firm(plain, followed):
    table = plain.ratings(SCALE, "migration")
    counts = table[table["firms"] > 0].set_index(["grade", "to_grade"])["firms"]
    assert counts.to_dict() == followed.groupby(["grade", "to"]).size().to_dict()
    assert counts.sum() == len(followed)
    assert_allclose(table.groupby("grade")["share"].sum(), 1)


def test_each_grade_is_tested_against_its_defaults(plain, followed):
    table = plain.ratings(SCALE, "tests", correlation=0.2).set_index(["test", "grade"]).sort_index()
    for grade, firms in followed.groupby("grade"):
        n, d, p = len(firms), (firms["to"] == "default").sum(), firms["pd"].mean()
        found = table.xs(grade, level="grade")["p_value"]
        assert found["binomial"] == pytest.approx(stats.binom.sf(d - 1, n, p))
        assert found["jeffreys"] == pytest.approx(stats.beta.cdf(p, d + 0.5, n - d + 0.5))
        assert found["correlated_binomial"] == rating_tests.binomial_tail(d, n, p, 0.2)
    assert {"upper_bandwidth", "herfindahl", "stability"} <= set(table.index.get_level_values(0))


def test_an_earlier_fit_gives_the_grades_at_the_start(plain, known):
    model = fwdint.ForwardModel("dsw", 12, covariates=[])
    earlier = model.given(known.until("2002-04"), {"intercept": -9})
    table = plain.ratings(SCALE, "migration", since=earlier)
    assert set(table.loc[table["firms"] > 0, "grade"]) == {"A"}
    assert set(table["start"]) == {"2002-04"}
    with pytest.warns(FwdintWarning, match="have not passed"):
        assert "binomial" not in set(plain.ratings(SCALE, "tests", since=earlier)["test"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,0.1\nB,0.05\nC,1", "line 3, column 'upper': 0.05 is not above 0.1"),
        ("A,0.1\nB,0.5", "line 3, column 'upper': a PD above 0.5 would have no grade"),
        ("A,2\nB,100", "line 2, column 'upper': .*Write 2% as 0.02"),
        ("A,0.1\nA,1", "the grade 'A' on lines 2 and 3"),
        ("A,\nB,1", "line 2, column 'upper': the value is missing"),
        ("A,1", "fewer than two grades"),
    ],
)
def test_a_bad_scale_is_refused(plain, write, rows, message):
    with pytest.raises(InputError, match=message):
        plain.ratings(write(f"grade,upper\n{rows}\n"))


def test_options_without_meaning_are_refused(plain, constant):
    for options, message in [
        ({"table": "matrix"}, "'grades', 'migration', 'tests'"),
        ({"start": "2001-01"}, "Add --table migration"),
        ({"table": "tests", "correlation": 12}, "asset correlation"),
        ({"table": "migration", "date": "2000-06"}, "--start"),
        ({"table": "migration", "date": "2000-06", "start": "2001-01"}, "after its end"),
        ({"table": "migration", "since": "000001"}, "fwdint.load"),
    ]:
        with pytest.raises(InputError, match=message):
            plain.ratings(SCALE, **options)
    with pytest.raises(InputError, match="no one-year PD"):
        constant(0.1, horizon=6).ratings(SCALE)
