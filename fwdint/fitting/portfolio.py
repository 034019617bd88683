"""A portfolio on one date, and its tables of default counts, losses and correlations."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fwdint.data.holdings import Holdings
from fwdint.errors import FwdintWarning, InputError
from fwdint.fitting.cross_section import CrossSection
from fwdint.io.codes import DEFAULT, NOTHING
from fwdint.risk.correlation import pair_correlations
from fwdint.risk.portfolio import (
    LossDistribution,
    aligned_probabilities,
    check_unit,
    choose_unit,
    correlated_distribution,
    in_units,
    independent_distribution,
    measures,
)
from fwdint.risk.uncertainty import Uncertainty
from fwdint.text import quoted
from fwdint.types import Array

# Estimation error that multiplies the expected defaults by more than this draws a warning. With a
# normal error, the 90% interval of the hazard then spans a factor of 50.
_LARGEST_RISE = 2.0

# PDs given the common factors, of shape (horizons, paths, firms): the model's, then any variants,
# each with its name.
ConditionalPds = Iterator[tuple[str, Array]]


@dataclass(frozen=True)
class Portfolio:
    """The obligors held on one date.

    Attributes
    ----------
    rows
        Their rows of the panel.
    losses : (firms,) float64
        What each would lose at default: ones, if defaults are counted.
    """

    rows: CrossSection
    losses: Array

    def distributions(
        self, cases: ConditionalPds, unit: float | None, uncertainty: Uncertainty | None = None
    ) -> tuple[float, dict[str, LossDistribution]]:
        """The unit of loss, and the loss distributions by the suffix of their columns.

        `cases` holds one horizon. Without a `unit`, one is chosen from the losses. The model's
        distribution is mixed over any `uncertainty`, and the one at the estimates then comes last.
        """
        unit = None if unit is None else check_unit(unit, self.losses)
        pds = next(cases)[1][0]
        unit = unit or choose_unit(self.losses, pds.mean(axis=0))
        sizes = in_units(self.losses, unit)
        found = {
            "": correlated_distribution(pds, sizes),
            "_independent": independent_distribution(pds, sizes),
        }
        mixed = (
            correlated_distribution(_with_errors(pds, uncertainty), sizes) if uncertainty else None
        )
        for name, (pds,) in cases:
            found[f"_{name}"] = correlated_distribution(pds, sizes)
        if mixed is not None:
            found |= {"": mixed, "_at_estimates": found[""]}
        return unit, found

    def risk_table(
        self,
        cases: ConditionalPds,
        unit: float | None,
        horizon: int,
        levels: list[float],
        uncertainty: Uncertainty | None = None,
    ) -> pd.DataFrame:
        """This date's rows of `Fit.portfolio_risk`."""
        unit, distributions = self.distributions(cases, unit, uncertainty)
        names = ["mean", "sd", *np.repeat(["quantile", "expected_shortfall"], len(levels))]
        table = pd.DataFrame(
            {"date": self.rows.date, "measure": names, "level": [np.nan, np.nan, *levels, *levels]}
        )
        for suffix, distribution in distributions.items():
            table[[f"value{suffix}", f"error{suffix}"]] = unit * measures(distribution, levels)
        return table.assign(firms=len(self.losses), **self.outcome(horizon))

    def correlation_table(self, pds: Array, horizons: list[int]) -> pd.DataFrame:
        """The table of `Fit.default_correlation`, from PDs of shape (horizons, paths, firms)."""
        names, tables = self.rows.firms, []
        for horizon, by_path in zip(horizons, pds, strict=True):
            means = by_path.mean(axis=0)
            for first, name in enumerate(names[:-1]):
                correlation, error, joint = pair_correlations(by_path, first)
                keys = {"firm": name, "other_firm": names[first + 1 :], "horizon": horizon}
                values = {"correlation": correlation, "error": error, "pd": means[first]}
                chances = {"other_pd": means[first + 1 :], "joint_pd": joint}
                tables.append(pd.DataFrame(keys | values | chances))
        table = pd.concat(tables).sort_values(list(keys), ignore_index=True)
        if (undefined := table["correlation"].isna()).any():
            pair = table[undefined].iloc[0]
            warnings.warn(
                f"Firms {pair['firm']!r} and {pair['other_firm']!r} have no correlation, since a "
                f"PD is 0 or 1 ({undefined.sum():,} such rows). Check their covariates.",
                FwdintWarning,
                stacklevel=3,
            )
        return table

    def outcome(self, horizon: int) -> dict[str, float]:
        """The `realized` total, and the firms `censored` on the way. NaN until the window ends."""
        panel, rows = self.rows.panel, self.rows.rows
        if self.rows.period + horizon > panel.as_of:
            return {"realized": np.nan, "censored": np.nan}
        at_risk, outcome = panel.at_risk[rows], panel.outcome[rows]
        return {
            "realized": float(self.losses[(at_risk <= horizon) & (outcome == DEFAULT)].sum()),
            "censored": float(((at_risk < horizon) & (outcome == NOTHING)).sum()),
        }


def portfolios_of(sections: Sequence[CrossSection], holdings: Holdings | None) -> list[Portfolio]:
    """The portfolio on each section's date: the holdings with a row then, or else all firms.

    Every holding needs a row on one of the dates. On the others it is left out, with a warning.
    """
    if holdings is None:
        return [Portfolio(rows, np.ones(len(rows.firms))) for rows in sections]
    panel, firms = sections[0].panel, holdings.firms
    if (unknown := pd.Index(panel.firms).get_indexer(pd.Index(firms)) < 0).any():
        raise InputError(
            f"The panel does not have {quoted(firms[unknown])}, named in {holdings.name}. Spell "
            f"each firm as the panel does, such as {panel.firms[0]!r}, or take it out."
        )
    # (dates, holdings): each firm's position among the date's rows, or -1.
    found = np.array([pd.Index(rows.firms).get_indexer(pd.Index(firms)) for rows in sections])
    if (absent := (found < 0).all(axis=0)).any():
        dates = sections[0].date if len(sections) == 1 else "any of the dates"
        raise InputError(
            f"The panel has no row on {dates} for {quoted(firms[absent])}, named in "
            f"{holdings.name}. Such a firm has left, has not yet entered or did not report. Take "
            "it out, or choose another date."
        )
    if (empty := (found < 0).all(axis=1)).any():
        raise InputError(
            f"No firm in {holdings.name} has a row on {sections[int(empty.argmax())].date}. "
            "Leave that date out."
        )
    if (partly := (found < 0).any(axis=0)).any():
        warnings.warn(
            f"The portfolio holds {quoted(firms[partly], 5)} only on the dates when the panel has "
            "their rows. The column `firms` counts those held.",
            FwdintWarning,
            stacklevel=4,
        )
    every = np.arange(len(panel.period))
    return [
        Portfolio(replace(rows, rows=every[rows.rows][positions[held]]), holdings.losses[held])
        for rows, positions, held in zip(sections, found, found >= 0, strict=True)
    ]


def distribution_table(
    name: str, unit: float, distributions: dict[str, LossDistribution]
) -> pd.DataFrame:
    """A column `name` of multiples of `unit`, and one of probabilities for each distribution."""
    chances = aligned_probabilities(list(distributions.values()))
    columns = {
        f"probability{suffix}": column
        for suffix, column in zip(distributions, chances, strict=True)
    }
    return pd.DataFrame({name: unit * np.arange(chances.shape[1]), **columns})


def _with_errors(pds: Array, uncertainty: Uncertainty) -> Array:
    """`Uncertainty.mix`, with a warning if the errors outweigh the estimates."""
    mixed = uncertainty.mix(pds)
    before, after = (float(values.sum(axis=1).mean()) for values in (pds, mixed))
    if after > _LARGEST_RISE * before:
        warnings.warn(
            f"Estimation error raises the expected defaults from {before:,.2f} to {after:,.2f}. "
            "The PDs' intervals are so wide that the quantiles with it are only rough. Look for a "
            "jump in the recursive estimates, or use a simpler model or a longer history.",
            FwdintWarning,
            stacklevel=4,
        )
    return mixed
