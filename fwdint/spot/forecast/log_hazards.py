"""A spot model's log hazards as a sum of terms, from which its PDs are explained."""

from collections.abc import Mapping

import numpy as np
from scipy.special import gammaincinv, softmax

from fwdint.credit.attribution import LogHazards
from fwdint.spot.forecast.simulate import SpotForecast, capped_exp
from fwdint.types import Array


def spot_log_hazards(forecast: SpotForecast, means: Mapping[str, float]) -> LogHazards:
    """The firms' terms, about a baseline firm whose variables are expected to stay at `means`.

    Each variable has two terms: its value today, and its drift, which holds the firm's target. Both
    include what they do to other variables' paths. A gamma frailty's term is the log of its mean.
    """
    case, centre = forecast.case, np.array(list(means.values()))
    default, motion, loadings = case.parameters[0], case.motion, forecast.slopes(case)
    responses = [loadings]
    for _ in range(1, forecast.steps):
        responses.append(motion.transition @ responses[-1])
    to_value = np.stack(responses, axis=1)
    slopes = np.concatenate([to_value, np.cumsum(to_value, axis=1) - to_value])
    drifts = np.broadcast_to(motion.drift - motion.reversion @ centre, forecast.state.shape)
    names, deviations = (*means, *means), np.hstack([forecast.state - centre, drifts])
    intercepts = np.array([parameters.coefficients[0] for parameters in case.parameters])
    level = np.tile(intercepts + centre @ loadings + forecast.known.log_period, (forecast.steps, 1))

    logs, frailty = forecast.common_logs(case), None
    if default.loading:
        frailty = logs[:, :, 0].mean(axis=0)
        logs[:, :, 0] -= frailty
    noise = capped_exp(logs)
    if default.variance:
        mean, draws = _gamma_frailty(forecast, logs[:, 0, 0])
        on_default = np.zeros((1, *level.shape))
        on_default[:, :, 0] = 1
        names, deviations = (*names, "frailty"), np.column_stack([deviations, np.log(mean)])
        slopes = np.concatenate([slopes, on_default])
        noise[:, :, 0] *= draws[:, None]
    return LogHazards(level, names, deviations, slopes, frailty, noise, forecast.known.exact)


def _gamma_frailty(forecast: SpotForecast, logs_today: Array) -> tuple[Array, Array]:
    """Each firm's mean gamma frailty, and draws of the typical firm's over its mean, by path.

    The means weight each path by its common multiplier today, with which they are correlated.
    """
    prior, group = 1 / forecast.case.parameters[0].variance, forecast.group
    shapes = prior + np.append(forecast.known.group_counts, 0)[group]
    exposures = forecast.current_frailties.exposures
    draw = np.arange(forecast.paths) % len(exposures)
    weights = np.bincount(draw, softmax(logs_today), len(exposures))
    inverse_rates = np.append(np.einsum("d,dg->g", weights, 1 / (prior + exposures)), 1 / prior)
    levels = np.random.default_rng([forecast.seed, 2]).permutation(forecast.paths) + 0.5
    draws = gammaincinv(np.median(shapes), levels / forecast.paths)
    return shapes * inverse_rates[group], draws / draws.mean()
