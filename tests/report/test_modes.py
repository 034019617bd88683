"""What a report says of rival peaks, jumps, clocks and estimation error."""

from dataclasses import replace

import numpy as np
import pytest

import fwdint
from fwdint.report.page import Page
from fwdint.report.sections import estimates, joint

pytestmark = pytest.mark.filterwarnings("ignore::fwdint.FwdintWarning")  # the fit is tiny


def findings(page):
    return {finding.text: finding.status for finding in page.findings}


@pytest.mark.parametrize(("gap", "status"), [(1.0, "concern"), (50.0, "note")])
def test_rival_peaks_and_jumps_are_reported(stores, gap, status):
    fit, page = fwdint.load(stores / "smc"), Page("", [])
    state = fit._states["default"]
    late = np.arange(state.recursive.sizes["period"])
    recursive = state.recursive.assign(
        persistence=("period", np.where(late < 5, 0.9, -0.3)),
        restarts=("period", 1.0 * (late == 5)),
    )
    rival = {"rival_gap": gap, "rival_persistence": 0.95}
    fit._states["default"] = replace(
        state, recursive=recursive, diagnostics=state.diagnostics | rival
    )
    estimates.frailty_section(page, fit, 0.9)
    _, peak, jump = findings(page)
    assert "persistence of 0.95" in peak and findings(page)[peak] == status
    assert (
        f"On {fit.panel.label(int(recursive['period'][5]))} the persistence went from 0.90" in jump
    )


def test_the_portfolio_is_shown_with_and_without_estimation_error(smc):
    page = Page("", [])
    joint.portfolio_section(page, {"pc-f": smc}, 3, 0)
    risk = smc.portfolio_risk(3, levels=0.99, estimation_error=True).iloc[2]
    (text,) = findings(page)
    assert f"quantile is {risk['value_at_estimates']:.0f}," in text
    assert f"With estimation error it is {risk['value']:.0f}." in text
