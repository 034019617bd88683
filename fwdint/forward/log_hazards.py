"""A forward model's log hazards as a sum of terms, from which its PDs are explained."""

from collections.abc import Mapping

import numpy as np

from fwdint.credit.attribution import LogHazards
from fwdint.fitting.cross_section import CrossSection
from fwdint.forward.dynamics import expected_changes
from fwdint.forward.forecast import Coefficients
from fwdint.forward.terms import Terms
from fwdint.types import Array


def forward_log_hazards(
    terms: Mapping[str, Terms],
    coefficients: Coefficients,
    rows: CrossSection,
    means: Mapping[str, float],
    common: Array,
) -> LogHazards:
    """The rows' terms, about the baseline firm whose variables have these `means`.

    `common` is the factors' multiplier along each path, (paths, steps). A conditioned series acts
    through its expected change too, which is linear in its value today.
    """
    names, steps, default = tuple(means), common.shape[1], terms["default"]
    centre = np.array(list(means.values()))
    deviations = rows.design(names)[:, 1:] - centre
    both = {"default": coefficients.default, "other": coefficients.other}
    curves = {name: values[:, :steps] for name, values in both.items() if values is not None}
    slopes, level = np.zeros((len(names), steps, len(curves))), np.zeros((steps, len(curves)))
    for kind, (name, values) in enumerate(curves.items()):
        used = [names.index(covariate) for covariate in terms[name].covariates]
        slopes[used, :, kind] = values[1 : terms[name].first_factor]
        level[:, kind] = values[0] + centre @ slopes[:, :, kind] + np.log(rows.panel.period_years)

    logs = np.log(np.maximum(common, np.finfo(float).tiny))
    expected = logs.mean(axis=0)
    noise = np.ones((*common.shape, len(curves)))
    noise[:, :, 0] = np.exp(logs - expected)
    if coefficients.dynamics is not None:
        used = [names.index(series) for series in default.macro]
        points = centre[used] + np.vstack([np.zeros(len(used)), np.eye(len(used))])
        changes = expected_changes(coefficients.dynamics, points, steps)
        effects = np.einsum("pks,sk->pk", changes, curves["default"][default.first_macro :])
        level[:, 0] += effects[0]
        slopes[used, :, 0] += effects[1:] - effects[0]
        expected = expected - effects[0] - deviations[0, used] @ (effects[1:] - effects[0])
    frailty = expected if default.frailty else None
    return LogHazards(level, names, deviations, slopes, frailty, noise)
