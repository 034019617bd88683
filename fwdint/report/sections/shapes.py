"""The section on the covariates' shapes."""

from collections.abc import Mapping
from functools import partial

from fwdint.fitting.fit import Fit
from fwdint.report.page import Page
from fwdint.report.plots.shapes import plot_shapes


def shapes_section(page: Page, fits: Mapping[str, Fit]) -> None:
    """Add the shapes of each fit that has any, and how they have done since they were learnt."""
    checks = {label: check for label, fit in fits.items() if (check := fit._shape_check)}
    if not checks:
        return
    page.section("shapes", "Shapes of the covariates")
    page.text(
        "The model uses a frozen function of each firm covariate in place of its value. The "
        "coefficients multiply those functions, and every interval takes them as given."
    )
    for label, check in checks.items():
        fit, prefix = fits[label], f"{label}: " * (len(fits) > 1)
        shapes = fit.panel._shapes
        page.figure(
            f"{prefix}Shapes from {shapes.defaults:,} defaults, as of {check.calibrated_until}",
            "The shape multiplies the default intensity, with the other covariates held fixed. "
            "Dots are the frequency of default within a year, over that of all rows; a value with "
            "no default has none. They should follow the dashed line, which allows for the other "
            "covariates. The ends of each axis are the 0.1% tails, beyond which a shape is flat.",
            [partial(plot_shapes, fit, name) for name in shapes.by_name],
            "third",
            taller=0.3,
        )
        page.text(prefix + check.describe())
        if check.defaults:
            page.finding("concern" if check.stale else "pass", prefix + check.describe())
