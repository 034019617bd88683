"""What a snapshot keeps of a spot fit. `model.restore` reads it back."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from fwdint.spot.parameters import LOADING

if TYPE_CHECKING:
    from fwdint.spot.fit import SpotFit


def parts_of(fit: "SpotFit") -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    intensities, arrays = [], {}
    for index, (name, own) in enumerate(fit._estimates.items()):
        # A type of exit is the user's text, which cannot name a folder.
        part = name if name in ("default", "other") else f"exit_{index}"
        terms = fit._terms(name)[: len(own.covariance) + LOADING]
        labels = [*terms, "frailty", "frailty_persistence", "gamma_variance"]
        arrays[part] = xr.Dataset(
            {
                "estimate": ("parameter", own.parameters.vector()),
                "covariance": (("parameter", "other_parameter"), own.covariance),
            },
            {"parameter": labels},
        )
        summary = {"log_likelihood": own.log_likelihood, "diagnostics": own.diagnostics}
        intensities.append({"name": name, "part": part} | summary)
    record = {
        "kind": "given" if fit._given else "estimated",
        "settings": fit.model._record(),
        "seed": fit.seed,
        "intensities": intensities,
        "dynamics": fit._given_dynamics and fit._given_dynamics._record(),
    }
    return record, arrays
