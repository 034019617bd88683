"""The methods by which every fitted model describes joint default."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.data.files import Source
from fwdint.data.holdings import HoldingsSource, read_holdings
from fwdint.errors import FwdintWarning, InputError
from fwdint.fitting.arguments import check_level, listed, whole_number
from fwdint.fitting.book import Book, books_of
from fwdint.fitting.scorer import Scorer
from fwdint.fitting.scoring import CrossSection
from fwdint.risk.conditional import BATCHES
from fwdint.risk.correlation import pair_correlations
from fwdint.risk.loss_grid import check_unit, choose_unit, in_units
from fwdint.risk.portfolio import Law, correlated_law, independent_law, measures, side_by_side

Array = NDArray[np.float64]


class PortfolioMethods(Scorer):
    def portfolio(
        self,
        horizon: int = 12,
        *,
        holdings: HoldingsSource | None = None,
        date: object = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The law of the number of `defaults`: its `probability` and `probability_independent`.

        The latter is for the same PDs without correlation. A spot model with a time frailty adds
        `probability_common_start`, where each firm's frailty moves on its own from today's value,
        and `probability_independent_frailty`, where firms share no frailty at all. The last row
        includes all larger counts, whose probability is below 1e-12.

        Parameters
        ----------
        horizon
            In periods.
        holdings
            A file or DataFrame with a `firm` column, or a list of firms. By default, all firms
            with a row on the date. A firm that is named twice counts once.
        date, scenario, frailty_shift, paths, seed
            As in `predict`.
        """
        (book,) = self._books([horizon], holdings, False, [date], scenario, frailty_shift)
        return _table("defaults", 1, self._laws(book, horizon, 1, paths, seed)[1])

    def loss_distribution(
        self,
        horizon: int = 12,
        *,
        holdings: Source,
        unit: float | None = None,
        date: object = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """As `portfolio`, with `loss` for `defaults`, from each loan's `exposure` and `lgd`.

        Losses are multiples of `unit`. An obligor's loss that lies between two multiples falls on
        either, with the chances that keep its mean. By default the unit is the losses' common
        divisor, or else a round number that is small beside them.
        """
        (book,) = self._books([horizon], holdings, True, [date], scenario, frailty_shift)
        return _table("loss", *self._laws(book, horizon, unit, paths, seed))

    def portfolio_risk(
        self,
        horizon: int = 12,
        *,
        levels: float | Iterable[float] = (0.95, 0.99, 0.999),
        holdings: HoldingsSource | None = None,
        loss: bool = False,
        unit: float | None = None,
        date: object = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Risk measures of the default count or, with `loss`, of the loss.

        There is a row for each `date`, `measure` ("mean", "sd", "quantile", "expected_shortfall")
        and `level`. It has a `value` and its Monte Carlo standard `error` for each law of
        `portfolio`, with the same suffixes, and the number of `firms`. Once the horizon has passed,
        `realized` is what happened, and `censored` counts the firms lost from sight before its end.

        `date` may be a list. Each date then has the holdings with a row on it, and today's
        coefficients. For the other arguments see `portfolio` and `loss_distribution`.
        """
        chosen = sorted({check_level(level) for level in listed(levels)})
        if unit is not None and not loss:
            raise InputError("A unit is for losses. Ask for the loss, or leave the unit out.")
        names = ["mean", "sd", *np.repeat(["quantile", "expected_shortfall"], len(chosen))]
        keys, tables = {"measure": names, "level": [np.nan, np.nan, *chosen, *chosen]}, []
        for book in self._books([horizon], holdings, loss, listed(date), scenario, frailty_shift):
            size, laws = self._laws(book, horizon, unit if loss else 1, paths, seed)
            table = pd.DataFrame({"date": book.rows.date, **keys})
            for suffix, law in laws.items():
                table[[f"value{suffix}", f"error{suffix}"]] = size * measures(law, chosen)
            tables.append(table.assign(firms=len(book.losses), **book.outcome(horizon)))
        return pd.concat(tables, ignore_index=True)

    def default_correlation(
        self,
        firms: HoldingsSource,
        horizons: int | Iterable[int] | None = None,
        *,
        date: object = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """For each pair, `firm` and `other_firm`, and each `horizon`: the `correlation` of default.

        Beside it are its Monte Carlo standard `error`, the firms' `pd` and `other_pd`, and the
        chance that both default, `joint_pd`. `firms` is a list, or holdings. For the other
        arguments see `predict`.
        """
        steps = self._horizons(horizons)
        (book,) = self._books(steps, firms, False, [date], scenario, frailty_shift)
        names, tables = book.rows.firms, []
        if len(names) < 2:
            raise InputError("A correlation needs at least two different firms. Name another.")
        _, pds = next(self._checked_pds(book.rows, steps, paths, seed))
        for horizon, own in zip(steps, pds, strict=True):
            means = own.mean(axis=0)
            for first, name in enumerate(names[:-1]):
                correlation, error, joint = pair_correlations(own, first)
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
                stacklevel=2,
            )
        return table

    def _books(
        self,
        horizons: list[int],
        holdings: HoldingsSource | None,
        loss: bool,
        dates: list[object],
        scenario: Source | None,
        frailty_shift: float,
    ) -> list[Book]:
        steps = self._horizons(horizons)[-1]
        if loss and holdings is None:
            raise InputError("Losses need holdings with the columns firm, exposure and lgd.")
        if not dates:
            raise InputError("Give at least one date.")
        held = None if holdings is None else read_holdings(holdings, loss, self.panel)
        found = (CrossSection.find(self.panel, None, None, self._columns, date) for date in dates)
        distinct = {rows.period: rows for rows in found}
        sections = [distinct[period] for period in sorted(distinct)]
        return books_of([self._stressed(s, steps, scenario, frailty_shift) for s in sections], held)

    def _checked_pds(
        self, rows: CrossSection, horizons: list[int], paths: int, seed: int
    ) -> Iterator[tuple[str, Array]]:
        paths = whole_number("number of paths", paths, 2 * BATCHES)
        seed = whole_number("seed", seed, 0)
        for name, pds in self._conditional_pds(rows, horizons, paths, seed):
            rows.require_numbers(np.isfinite(pds).all(axis=(0, 1)))
            yield name, pds

    def _laws(
        self, book: Book, horizon: int, unit: float | None, paths: int, seed: int
    ) -> tuple[float, dict[str, Law]]:
        """The unit, and the laws by the suffix of their columns."""
        cases = self._checked_pds(book.rows, [horizon], paths, seed)
        unit = None if unit is None else check_unit(unit, book.losses)
        pds = next(cases)[1][0]
        unit = unit or choose_unit(book.losses, pds.mean(axis=0))
        sizes = in_units(book.losses, unit)
        laws = {"": correlated_law(pds, sizes), "_independent": independent_law(pds, sizes)}
        for name, (pds,) in cases:
            laws[f"_{name}"] = correlated_law(pds, sizes)
        return unit, laws


def _table(name: str, unit: float, laws: dict[str, Law]) -> pd.DataFrame:
    chances = side_by_side(list(laws.values()))
    columns = {f"probability{suffix}": own for suffix, own in zip(laws, chances, strict=True)}
    return pd.DataFrame({name: unit * np.arange(chances.shape[1]), **columns})
