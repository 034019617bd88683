import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from fwdint import InputError


@pytest.mark.parametrize(
    ("dates", "horizon"),
    [(("2020-01", "2020-02"), 60), (("2020Q1", "2020Q2"), 20), (("2020", "2021"), 5)],
)
def test_the_reference_spreads_at_every_frequency(constant, dates, horizon):
    fit = constant(0.02, horizon=horizon, dates=dates)
    table = fit.spreads(5, recovery=0.4, rate=0.03)
    assert list(table) == ["firm", "date", "years", "spread_bp"]
    assert table["spread_bp"].item() == pytest.approx(120.4507, abs=5e-5)  # its last digit
    assert_allclose(fit.spreads(rate=0.03, payments=0)["spread_bp"], [120] * 3, rtol=1e-12)


def test_a_spread_with_other_exits_and_a_short_last_premium_matches_quadrature(constant):
    fit = constant([0.05, 0.4], other=0.2, horizon=2, dates=("2020", "2021"))
    table, end = fit.predict([1, 2]), 17 / 12
    hazard = -np.diff(np.log(table["survival"]), prepend=0)
    share = np.diff(table["pd"], prepend=0) / -np.diff(table["survival"], prepend=1)

    def value(t):
        return np.exp(-0.03 * t - hazard[0] * min(t, 1) - hazard[1] * max(t - 1, 0))

    protection = premiums = 0
    for start in np.arange(0, end, 0.25):
        stop, year = min(start + 0.25, end), int(start)
        protection += hazard[year] * share[year] * quad(value, start, stop)[0]
        premiums += hazard[year] * quad(lambda t, s=start: (t - s) * value(t), start, stop)[0]
        premiums += (stop - start) * value(stop)
    found = fit.spreads(end, rate=0.03)["spread_bp"].item()
    assert found == pytest.approx(0.6e4 * protection / premiums, rel=1e-8)  # quad's tolerance


def test_a_certain_default_has_a_finite_spread(constant):
    assert np.isfinite(constant(1e9).spreads()["spread_bp"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": 6}, "reaches 60 months ahead, not 6 years"),
        ({"years": 0.3}, "whole number of months"),
        ({"years": -1}, "whole number of months"),
        ({"years": []}, "at least one"),
        ({"recovery": 40}, "Write 40% as 0.4"),
        ({"rate": 3}, "Write 3% as 0.03"),
        ({"payments": 5}, "1, 2, 4, 12"),
    ],
)
def test_bad_terms_are_refused(constant, options, message):
    with pytest.raises(InputError, match=message):
        constant(0.02).spreads(**options)
