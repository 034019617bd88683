"""How the errors of a spot model's intensities and dynamics move a portfolio's PDs."""

from dataclasses import replace

import numpy as np

from fwdint.frailty.distribution import TimeFrailty
from fwdint.risk.uncertainty import Uncertainty, log_hazard
from fwdint.spot.forecast.predict import SpotPrediction
from fwdint.spot.forecast.simulate import STEP, ForecastParameters
from fwdint.types import Array


def uncertainty_of(prediction: SpotPrediction, paths: int) -> Uncertainty:
    """The delta method's directions at the prediction's last step, for `paths` normal errors."""
    forecast = prediction.forecast
    cases = list(forecast.variations())
    if prediction.effects is not None:
        motions = prediction.inputs.fitted_dynamics().variations(prediction.effects, STEP)
        cases += [replace(forecast.case, motion=motion) for motion in motions]

    def outcome(case: ForecastParameters) -> Array:
        variance = _frailty_variance(case.parameters[0].time_frailty, forecast.steps)
        pds = forecast.run(case).default.sum(axis=1)
        return np.append(log_hazard(pds), np.log(variance + 1e-12))

    base = outcome(forecast.case)
    changes = np.array([outcome(case) - base for case in cases]) / STEP
    variance = float(np.exp(base[-1]))
    return Uncertainty(changes[:, :-1], variance, changes[:, -1], paths, forecast.seed)


def _frailty_variance(frailty: TimeFrailty, steps: int) -> float:
    """The variance that the frailty's later moves and the period shock give the mean log hazard."""
    responses = np.cumsum(frailty.persistence ** np.arange(steps - 1)) / steps
    return float(frailty.loading**2 * (responses**2).sum() + frailty.shock_sd**2 / steps)
