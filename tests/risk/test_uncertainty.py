"""Estimation error in portfolios, against closed forms."""

import numpy as np
import pytest

import fwdint
from fwdint.risk.uncertainty import Uncertainty, log_hazard


def test_an_uncertain_variance_keeps_the_mean_and_thickens_the_tails():
    paths = 200_000
    logs = -9 + 0.5 * np.random.default_rng(0).standard_normal((paths, 1))
    pds = -np.expm1(-np.exp(logs))
    mixed = Uncertainty(np.zeros((1, 1)), 0.25, np.array([0.5]), paths, 0).mix(pds)
    assert mixed.mean() == pytest.approx(pds.mean(), rel=4 * 0.6 / np.sqrt(paths))  # four errors
    # A variance v exp(0.5 z) has the mean v exp(1 / 8), and the shift adds a quarter of its own.
    expected = 0.25 * np.exp(1 / 8) + 0.25**2 * np.exp(0.25) * np.expm1(0.25) / 4
    assert log_hazard(mixed).var() == pytest.approx(expected, rel=4 * np.sqrt(3 / paths))


@pytest.fixture(scope="module")
def frame():
    world = {"frailty": 0, "macro_effect": 0, "default_rate": 0.3, "other_exit_rate": 0}
    return fwdint.simulate(2000, 3, covariates=0, **world).frame


def test_a_common_rate_gives_the_variance_of_a_predicted_count(frame):
    fit = fwdint.SpotModel("spot", covariates=[]).fit(frame)
    risk = fit.portfolio_risk(1, estimation_error=True).set_index("measure")
    mean, known = risk.loc["mean", "value_at_estimates"], risk.loc["sd", "value_at_estimates"]
    assert known == fit.portfolio_risk(1).set_index("measure").loc["sd", "value"]
    # A log rate estimated from n events has the variance 1 / n. The form errs by about 1 / n too.
    events = (frame["event"] == 1).sum()
    expected = np.sqrt(known**2 + mean**2 / events)
    error = 4 * risk.loc["sd", "error"] + expected / events
    assert risk.loc["sd", "value"] == pytest.approx(expected, abs=error)


def test_free_steps_mix_and_given_coefficients_refuse():
    panel = fwdint.simulate(600, 40, frailty=0, default_rate=0.3).panel()
    model = fwdint.ForwardModel("dsw-free", 3)
    fit = model.fit(panel)
    table = fit.portfolio(3, estimation_error=True, paths=256)
    assert list(table)[1:] == ["probability", "probability_independent", "probability_at_estimates"]
    tails = table.iloc[::-1, 1:].cumsum().iloc[::-1]
    far = tails[tails["probability_at_estimates"] < 0.01].iloc[0]
    assert far["probability"] > far["probability_at_estimates"]
    with pytest.raises(fwdint.InputError, match="error of its coefficients is unknown"):
        model.given(panel, fit.curves()).portfolio(3, estimation_error=True)


def test_errors_that_outweigh_the_estimates_draw_a_warning(frame, monkeypatch):
    fit = fwdint.SpotModel("spot", covariates=[]).fit(frame)
    firms = len(fit.predict(1))

    def mean_ratio(sd):
        def uncertainty(self, rows, horizon, paths, seed):
            return Uncertainty(np.full((1, firms), sd), 0.0, np.zeros(1), paths, seed)

        monkeypatch.setattr(type(fit), "_uncertainty", uncertainty)
        risk = fit.portfolio_risk(1, estimation_error=True, paths=512).set_index("measure")
        return risk.loc["mean", "value"] / risk.loc["mean", "value_at_estimates"]

    # A normal error of the log hazard multiplies a small PD's mean by exp(sd^2 / 2).
    assert mean_ratio(0.5) == pytest.approx(np.exp(0.125), rel=0.1)
    with pytest.warns(fwdint.FwdintWarning, match="raises the expected defaults from"):
        assert mean_ratio(2.0) > 2
