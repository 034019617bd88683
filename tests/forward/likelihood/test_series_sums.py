"""The series for a cloud's sums over firms, against the same sums in double precision."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fwdint.data import read_panel, simulate
from fwdint.forward.likelihood import series_sums
from fwdint.forward.likelihood.firm_sums import survivor_sums
from fwdint.forward.likelihood.risk_sets import build_risk_sets
from fwdint.forward.likelihood.series_sums import TOLERANCE, SeriesSums
from fwdint.forward.terms import Scaling, Terms
from fwdint.kernels import threads

TERMS, HORIZON, SETS = Terms(("x1", "x2", "x3")), 6, 400
# Single precision, as in the tests of the direct sums.
ROUNDING = 2e-6


@pytest.fixture(scope="module")
def panel():
    frame = simulate(1500, 10, covariates=3, default_rate=0.2, other_exit_rate=0.3).frame
    frame.loc[::50, "x2"] *= 6
    return read_panel(frame)


@pytest.fixture(scope="module")
def risk(panel):
    return build_risk_sets(panel, "default", TERMS, Scaling.identity(TERMS), HORIZON)


def cloud(spread=0.02):
    rng = np.random.default_rng(0)
    return rng.normal(-0.2, 0.1, (4, HORIZON)) + rng.normal(0, spread, (SETS, 4, HORIZON))


def plain(panel, curves, date):
    sums = np.zeros((len(curves), date, HORIZON))
    survived = panel.at_risk - (panel.outcome == 1)
    for origin, step in np.argwhere(np.add.outer(range(date), range(HORIZON)) < date):
        rows = panel.values[(panel.period == origin) & (survived > step), :3]
        logs = curves[:, :1, step] + curves[:, 1:, step] @ rows.T
        sums[:, origin, step] = np.exp(logs).sum(axis=1) / 12
    return sums


def direct_sets(series, curves, monkeypatch):
    """The series' sums, and how many sets it summed directly over all rows."""
    counts, direct = [], series_sums.survivor_sums

    def counted(risk, chosen):
        counts.append(len(chosen) * (risk is series.risk))
        return direct(risk, chosen)

    monkeypatch.setattr(series_sums, "survivor_sums", counted)
    return series(curves), sum(counts)


@pytest.mark.parametrize("date", [9, 7])
def test_the_series_gives_the_sums_to_rounding(panel, risk, date, monkeypatch):
    curves = cloud()
    series = SeriesSums.for_cloud(risk.as_of(date), curves)
    assert 0 < series.outlying.block_start[-1] < 0.1 * risk.block_start[-1]
    sums, direct = direct_sets(series, curves, monkeypatch)
    assert direct == 0
    assert_allclose(sums, plain(panel, curves, date), rtol=ROUNDING)


def test_a_set_is_summed_directly_before_its_error_passes_the_tolerance(risk, monkeypatch):
    curves = cloud()
    series, centre = SeriesSums.for_cloud(risk, curves), curves.mean(axis=0)
    further = centre + (curves[:60] - centre) * np.geomspace(1, 40, 60)[:, None, None]
    sums, direct = direct_sets(series, further, monkeypatch)
    # This far out, single precision itself errs by more, so the direct sums are the reference.
    wanted = survivor_sums(risk, further)
    assert 10 < direct < 55
    assert (np.abs(sums - wanted).sum(axis=(1, 2)) < TOLERANCE * wanted.sum(axis=(1, 2))).all()


def test_a_nan_shows_in_its_own_set_only(panel, risk):
    curves = cloud()
    curves[3, 1] = np.nan
    sums = SeriesSums.for_cloud(risk, curves)(curves[:8])
    assert np.isnan(sums[3, 0]).all()
    assert_allclose(sums[4:], plain(panel, curves[4:8], risk.origins), rtol=ROUNDING)


def test_few_sets_or_a_wide_cloud_get_no_series(risk):
    assert SeriesSums.for_cloud(risk, cloud()[:48]) is None
    assert SeriesSums.for_cloud(risk, cloud(spread=0.3)) is None


def test_neither_threads_nor_a_division_by_origin_matter(risk, monkeypatch):
    def in_parts(item):
        return [item[1](risk.part(index, 2), *item[2]) for index in range(2)]

    results, curves = [], cloud()
    for count, remote in (1, None), (3, in_parts):
        with ThreadPoolExecutor(count) as pool:
            monkeypatch.setattr(threads, "_pool", lambda process: pool)
            results.append(SeriesSums.for_cloud(replace(risk, remote=remote), curves)(curves[:20]))
    assert_array_equal(*results)
