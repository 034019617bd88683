"""A spot model's PDs given all that firms share, from which their joint defaults follow.

A path holds the common shocks to the covariates, the time frailty, any period shock, and each
industry's gamma frailty. A firm's idiosyncratic shocks and a firm-level gamma frailty are averaged
out on every path, by draws that are independent between firms. Their number sets the Monte Carlo
error, but brings no bias.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtri

from fwdint.kernels.lanes import WIDTH
from fwdint.kernels.threads import one_blas_thread
from fwdint.risk.conditional import IdiosyncraticRisk, conditional_pds
from fwdint.risk.scenario import impulse_responses
from fwdint.spot.dynamics.autoregression import covariance_root
from fwdint.spot.forecast.simulate import SpotForecast, capped_exp
from fwdint.types import Array, Index

# The two hypothetical models of Duffie-Eckner-Horel-Saita Figure 10. In both, each firm has a
# separate period shock.
COMMON_START, INDEPENDENT = "common_start", "independent_frailty"
# A large portfolio averages over its firms, so the firms share this many draws on each path.
_DRAWS = 512
# The idiosyncratic paths to a SIMD lane. A power of two keeps Sobol points balanced.
_POOL_ENTRIES = 1024


def joint_pds(
    forecast: SpotForecast, covariances: tuple[Array, Array], by_firm: bool, horizons: list[int]
) -> Iterator[tuple[str, Array]]:
    """PDs by horizon, path and firm: the model's, then those of the two variants if it has them.

    `covariances` are those of the common and the idiosyncratic shocks. `by_firm` says whether a
    gamma frailty is a firm's or an industry's.
    """
    case, default = forecast.case, forecast.case.parameters[0]
    firm_hazards = capped_exp(forecast.expected_logs(case))
    noise, today, surprises = forecast.noise(
        case, covariances[0], forecast.current_frailties.factor
    )
    start = default.loading * today[:, None] * default.persistence ** np.arange(forecast.steps)
    shared = {"": start + default.loading * surprises + forecast.period_shocks(default)}
    if default.varies_by_period:
        shared |= {COMMON_START: start, INDEPENDENT: 0 * start}
    for variant, frailty in shared.items():
        common = noise.copy()
        common[:, :, 0] += frailty
        with one_blas_thread():
            logs, origins = _pool(forecast, covariances[1], variant, today)
        if variant == INDEPENDENT:
            logs[..., 0] += start[origins]
        risk = _idiosyncratic_risk(
            forecast, logs, origins if variant == INDEPENDENT else None, by_firm
        )
        pds = conditional_pds(
            firm_hazards, capped_exp(common), horizons, forecast.known.exact, risk
        )
        yield variant, pds


def _pool(
    forecast: SpotForecast, covariance: Array, variant: str, today: Array
) -> tuple[Array, Index]:
    """Draws of the idiosyncratic noise in log intensities, (entries, WIDTH, steps, intensities).

    Also a path for each, whose frailties of today a firm takes if it shares none. Every path draws
    from this one pool, so batches cannot see its error. Sobol points along the noise's principal
    components keep that error small.
    """
    from scipy.stats import qmc  # slow to import, and needed only here

    case, default = forecast.case, forecast.case.parameters[0]
    slopes = forecast.slopes(case)
    loading = np.eye(1, slopes.shape[1]) * default.loading * bool(variant)
    responses = impulse_responses(
        block_diag(case.motion.transition, default.persistence),
        block_diag(covariance_root(covariance), 1.0),
        np.vstack([slopes, loading]),
        forecast.steps,
    )
    shape = responses.shape[1:]
    if variant and default.shock_sd:
        shocks = np.zeros((forecast.steps, *shape))
        shocks[:, :, 0] = default.shock_sd * np.eye(forecast.steps)
        responses = np.concatenate([responses, shocks])
    flat = responses.reshape(len(responses), shape[0] * shape[1])
    _, sds, axes = np.linalg.svd(flat, full_matrices=False)
    root = (sds[:, None] * axes)[sds > 1e-9]
    if not len(root) and variant != INDEPENDENT:
        return np.zeros((1, WIDTH, *shape)), np.zeros((1, WIDTH), np.intp)
    random = np.random.default_rng([forecast.seed, 3])
    points = qmc.Sobol(1 + len(root), seed=random).random(WIDTH * _POOL_ENTRIES) + 2.0**-31
    # Each lane takes a run of points that is balanced in itself, in a separate random order.
    runs = np.arange(len(points)).reshape(WIDTH, _POOL_ENTRIES)
    points = points[random.permuted(runs, axis=1).T]
    origins = np.argsort(today)[(points[..., 0] * len(today)).astype(np.intp)]
    return (ndtri(points[..., 1:]) @ root).reshape(_POOL_ENTRIES, WIDTH, *shape), origins


def _idiosyncratic_risk(
    forecast: SpotForecast, logs: Array, origins: Index | None, by_firm: bool
) -> IdiosyncraticRisk:
    """The pool of noise, and the function that draws from it and from the gamma frailties.

    With `origins`, each firm has a separate copy of the frailties, an industry's among them.
    """
    paths, variance = forecast.paths, forecast.case.parameters[0].variance
    private = by_firm or origins is not None
    varies = len(logs) > 1 or (variance and private)
    draws = max(_DRAWS // max(len(forecast.group), WIDTH), 1) if varies else 1
    counts, exposures = forecast.known.group_counts, forecast.current_frailties.exposures
    if variance and not private:
        random = np.random.default_rng([forecast.seed, 4])
        industries = random.standard_gamma(1 / variance + counts, (paths, len(counts)))

    def draw(firms: slice) -> tuple[Index, Array]:
        random = np.random.default_rng([forecast.seed, 5, firms.start])
        entries = random.integers(len(logs), size=(paths, draws))
        if not variance:
            return entries, np.ones((paths, draws, WIDTH))
        group = np.resize(forecast.group[firms], WIDTH)
        if private:
            gammas = random.standard_gamma(1 / variance + counts[group], (paths, draws, WIDTH))
        else:
            gammas = np.repeat(industries[:, None, group], draws, axis=1)
        path = np.arange(paths)[:, None, None] if origins is None else origins[entries]
        rates = 1 / variance + exposures[path % len(exposures), group]
        return entries, np.ascontiguousarray(gammas / rates)

    return IdiosyncraticRisk(np.ascontiguousarray(np.moveaxis(capped_exp(logs), 1, -1)), draw)
