"""`Backtest`: the models' predictions, their outcomes, and every table computed from them."""

import html
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fwdint.data import Panel
from fwdint.errors import EstimationError, FwdintError, FwdintWarning, InputError
from fwdint.fitting.arguments import check_level
from fwdint.fitting.fit import Fit
from fwdint.text import about, quoted
from fwdint.types import Array, Index, Mask
from fwdint.validation.backtest import calibration, comparisons
from fwdint.validation.backtest.models import per_year
from fwdint.validation.backtest.outcomes import STATES, Outcomes, find_outcomes
from fwdint.validation.backtest.predictions import Predictions
from fwdint.validation.backtest.scores import (
    SHARES_OF_FIRMS,
    ModelScore,
    SubsetScores,
    check_split,
    score_subset,
    split,
)
from fwdint.validation.dispersion.run import dispersion_tests

_KEYS = ["model", "sample", "horizon"]
_DECILES = np.arange(11) / 10
# A sum of probabilities over paths and periods can pass 1 by this much.
_ROUNDING = 1e-9


class Backtest:
    """Several models' predictions for the same rows, and their outcomes. `backtest` makes one.

    Every table is a new DataFrame. Its `sample` is "in" for predictions from the whole panel's
    estimates, and "out" for those that use nothing from after their date.

    Attributes
    ----------
    panel
        The data that the models were tested on.
    fits
        Each model's fit to the whole panel, by label. A challenger has none.
    test_from
        The first date of the "out" sample, or None if there is none.
    horizons
        In periods.
    settings
        The `seed`, `paths`, `window`, `refit_every` and any `recalibrate_every` behind the
        predictions.
    warnings
        Those given while the models were fitted and refitted.
    """

    def __init__(
        self,
        panel: Panel,
        fits: Mapping[str, Fit],
        samples: Mapping[str, Mapping[str, Predictions]],
        test_from: str | None = None,
        settings: Mapping[str, Any] | None = None,
        warned: Sequence[str] = (),
    ) -> None:
        self.panel, self.fits, self.test_from = panel, dict(fits), test_from
        self.horizons = next(iter(samples["in"].values())).horizons
        self.settings, self.warnings = dict(settings or {}), list(warned)
        self._samples, self._seed = samples, self.settings.get("seed", 0)
        # The models, and then any challengers.
        self._labels = list(
            dict.fromkeys([*fits, *(label for s in samples.values() for label in s)])
        )
        self._rows = {sample: _common_rows(panel, by_model) for sample, by_model in samples.items()}
        self._scored: dict[str | None, dict[tuple[str, int, str], SubsetScores]] = {}

    def accuracy(self, by: str | None = None, *, level: float = 0.9) -> pd.DataFrame:
        r"""Each model's accuracy ratio with its interval, and its Brier and log scores.

        The accuracy ratio is the power curve's area above the diagonal, over that of a perfect
        ranking (Duan-Fulop section 4). It equals :math:`2 \, \mathrm{AUC} - 1`.

        Parameters
        ----------
        by
            "date", "group" or "exit_type" splits the rows, and adds that column. Single dates have
            no bounds. For other exits, the ranking is by the probability of such an exit, and
            `defaults` counts them.
        level
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            By `model`, `sample` and `horizon`: the `accuracy_ratio`, and its `lower` and `upper`
            bounds. `observations` counts the rows with a known outcome, `defaults` those that ended
            in one, and `censored` the rest. For `brier_score` and `log_score`, less is better.
            `note` says why a figure is missing.

        Raises
        ------
        InputError
            If `by` or `level` is invalid, or `by` is "group" and the panel has no groups.
        """
        level, records = check_level(level), []
        for keys, scores, score in self._scores(by):
            values = dict(score.values)
            record = keys | {"accuracy_ratio": values.pop("accuracy_ratio")}
            if by != "date":
                record["lower"], record["upper"] = score.bounds(level)
            records.append(record | scores.counts | values | {"note": "; ".join(score.notes)})
        if not records:
            empty = self.accuracy().drop(columns=["lower", "upper"]).iloc[:0]
            empty.insert(len(_KEYS), "date", "")
            return empty
        return pd.DataFrame(records)

    def power_curves(self, by: str | None = None) -> pd.DataFrame:
        """The `share_of_defaults` in the riskiest `share_of_firms`; NaN if there is no default.

        Parameters
        ----------
        by
            None, "date", "group" or "exit_type", as in `accuracy`.

        Returns
        -------
        DataFrame
            A row for each `model`, `sample`, `horizon` and point of the curve.

        Raises
        ------
        InputError
            If `by` is invalid, or is "group" and the panel has no groups.
        """
        table, curves = self._curves(by, len(SHARES_OF_FIRMS))
        shares = np.tile(SHARES_OF_FIRMS, len(curves))
        return table.assign(share_of_firms=shares, share_of_defaults=curves.ravel())

    def deciles(self, by: str | None = None) -> pd.DataFrame:
        """Each `decile`'s `share_of_defaults` and `cumulative_share`. Decile 1 is the riskiest.

        Parameters
        ----------
        by
            None, "date", "group" or "exit_type", as in `accuracy`.

        Returns
        -------
        DataFrame
            Ten rows for each `model`, `sample` and `horizon`.

        Raises
        ------
        InputError
            If `by` is invalid, or is "group" and the panel has no groups.
        """
        table, curves = self._curves(by, len(_DECILES) - 1)
        reached = curves[:, np.searchsorted(SHARES_OF_FIRMS, _DECILES)]
        return table.assign(
            decile=np.tile(np.arange(1, len(_DECILES)), len(curves)),
            share_of_defaults=np.diff(reached).ravel(),
            cumulative_share=reached[:, 1:].ravel(),
        )

    def rates(self) -> pd.DataFrame:
        """The `predicted` and `realized` default rates of the `firms` with a row on each `date`.

        `realized` is NaN where the window is unfinished.

        Returns
        -------
        DataFrame
            A row for each `model`, `sample`, `horizon` and `date`.
        """
        return self._rates.copy()

    def calibration(self) -> pd.DataFrame:
        """`predicted` and `realized` rates by `bucket` of PD, with the Jeffreys test's `p_value`.

        A bucket runs from `lower` to below `upper`. A small p-value says that its PDs are too low,
        and one near 1 that they are too high. Only dates a whole horizon apart are used, so that no
        windows overlap. The test still takes defaults as independent, which fails under common
        shocks.

        Returns
        -------
        DataFrame
            A row for each `model`, `sample`, `horizon` and bucket that is not empty, with its
            counts of `observations` and `defaults`, and any `note`.
        """
        return self._calibration.copy()

    def differences(self, level: float = 0.9) -> pd.DataFrame:
        """Each `measure` of `model` minus that of `versus`: `difference`, `lower` and `upper`.

        `better` is a label if the interval excludes zero, and otherwise "cannot tell". The interval
        allows for overlapping windows, repeated firms and common shocks, but not for the number of
        comparisons. It is too narrow if shocks last for much of the sample, above all for the
        scores. `note` says why one is missing.

        Parameters
        ----------
        level
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            A row for each pair of models, `sample`, `horizon` and `measure`.

        Raises
        ------
        InputError
            If the level is not between 0 and 1.
        """
        level = check_level(level)
        pooled = {key[:2]: scores for key, scores in self._score_all(None).items()}
        return comparisons.difference_table(self._labels, pooled, level)

    def verdicts(self, level: float = 0.9) -> list[str]:
        """`differences` in words, for the accuracy ratio and the log score.

        They are of the "out" sample if there is one. A single model has none.

        Parameters
        ----------
        level
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        list of str
            A sentence for each measure and finding, and any caveats.

        Raises
        ------
        InputError
            If the level is not between 0 and 1.
        """
        sample = "out" if "out" in self._samples else "in"
        found = list(comparisons.sentences(self.differences(level), sample, self.panel.frequency))
        if found and sample == "in":
            found.append(
                "In-sample results favour larger models. Test from a date before choosing."
            )
        return found

    def likelihoods(self) -> pd.DataFrame:
        """Each fit's `log_likelihood`, for defaults.

        Only those with the same entry in `comparable` can be compared, and `difference` is from the
        best of them.

        Returns
        -------
        DataFrame
            A row for each `model`.
        """
        return comparisons.likelihood_table(self.fits)

    def likelihood_differences(self) -> pd.DataFrame:
        """The log pseudo-likelihood of `model` minus that of `versus`, for each `date`'s rows.

        This is Duan-Fulop's Figure 5. It covers the pairs of forward models with the same H.

        Returns
        -------
        DataFrame
            The `difference` for each `model`, `versus` and `date`.
        """
        return self._likelihood_differences.copy()

    def dispersion(self) -> pd.DataFrame:
        """`dispersion_tests` of each fit. One that cannot be tested is left out with a warning.

        Returns
        -------
        DataFrame
            The columns of `dispersion_tests`, after `model`.
        """
        return self._dispersion.copy()

    def predictions(self, model: str | None = None) -> pd.DataFrame:
        """Every prediction behind the tables, with its outcome.

        Parameters
        ----------
        model
            A label, or None for all models. There is a row for each model, sample, horizon and
            row of the panel, so on a large panel name one.

        Returns
        -------
        DataFrame
            By `model`, `sample`, `horizon`, `firm` and `date`: `pd`, `other_exit`, `outcome` and
            `weight`. The outcome is "survived", "default", "other", "censored" or "unfinished". A
            challenger's `other_exit` is NaN.

        Raises
        ------
        InputError
            If no model has that label.
        """
        if model not in (None, *self._labels):
            raise InputError(f"There is no model {model!r} here. Choose {quoted(self._labels)}.")
        firms = pd.CategoricalDtype(self.panel.firms.tolist())
        dates = pd.CategoricalDtype(list(map(self.panel.label, range(self.panel.as_of))), True)
        states = pd.CategoricalDtype(list(STATES))

        def listing(outcomes: Outcomes, default: Array, other: Array) -> pd.DataFrame:
            columns = {
                "firm": pd.Categorical.from_codes(outcomes.firm, dtype=firms),
                "date": pd.Categorical.from_codes(outcomes.period, dtype=dates),
                "pd": default,
                "other_exit": other,
                "outcome": pd.Categorical.from_codes(outcomes.state, dtype=states),
                "weight": outcomes.weight,
            }
            return pd.DataFrame(columns)

        return self._stack(listing, model)

    def __repr__(self) -> str:
        ratios = self._overview().to_string(float_format="{:.3f}".format, na_rep="-")
        return "\n".join([self._title(), "", ratios, "", *self.verdicts()]).rstrip()

    def _repr_html_(self) -> str:
        ratios = self._overview().to_html(float_format="{:.3f}".format, na_rep="-", escape=True)
        items = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in self.verdicts())
        return f"<p>{html.escape(self._title())}</p>{ratios}<ul>{items}</ul>"

    def _title(self) -> str:
        test = "in sample only" if self.test_from is None else f"tested from {self.test_from}"
        return (
            f"Backtest on {len(self.panel.period):,} {self.panel.frequency} rows as of "
            f"{self.panel.label(self.panel.as_of)}, {test}. Accuracy ratios:"
        )

    def _overview(self) -> pd.DataFrame:
        table = self.accuracy().pivot(
            index=["sample", "model"], columns="horizon", values="accuracy_ratio"
        )
        return table.loc[
            [(sample, label) for sample in self._samples for label in self._in(sample)]
        ]

    def _in(self, sample: str) -> list[str]:
        """The labels of the models and challengers that predicted a sample."""
        return [label for label in self._labels if label in self._samples[sample]]

    @cached_property
    def _compared(self) -> dict[tuple[str, int], Mask]:
        """By sample and horizon, those of the sample's rows that no challenger lacks."""
        return {
            (sample, horizon): ~np.any(
                [np.isnan(one.default[:, column]) for one in by_model.values()], axis=0
            )
            for sample, by_model in self._samples.items()
            for column, horizon in enumerate(self.horizons)
        }

    def _compared_rows(self, sample: str, horizon: int) -> Index:
        return self._rows[sample][self._compared[sample, horizon]]

    @cached_property
    def _outcomes(self) -> dict[tuple[str, int], Outcomes]:
        return {
            key: find_outcomes(self.panel, self._compared_rows(*key), key[1])
            for key in self._compared
        }

    def _probabilities(self, sample: str, horizon: int, exit: str) -> dict[str, Array]:
        """Each model's probability of "default" or of an "other" exit, for the rows compared.

        A challenger has none of the latter.
        """
        labels = self._in(sample) if exit == "default" else self.fits
        return {label: self._probability(label, sample, horizon, exit) for label in labels}

    def _probability(self, label: str, sample: str, horizon: int, exit: str) -> Array:
        by_row = getattr(self._samples[sample][label], exit)[:, self.horizons.index(horizon)]
        return by_row[self._compared[sample, horizon]]

    def _score_all(self, by: str | None) -> dict[tuple[str, int, str], SubsetScores]:
        """The scores by sample, horizon and name of the subset. They are computed once."""
        check_split(by, self.panel)
        if by not in self._scored:
            self._scored[by] = {
                (sample, horizon, subset.name): score_subset(
                    outcomes,
                    subset,
                    self._probabilities(sample, horizon, subset.exit),
                    per_year(self.panel),
                    intervals=by != "date",
                )
                for (sample, horizon), outcomes in self._outcomes.items()
                for subset in split(self.panel, self._compared_rows(sample, horizon), outcomes, by)
            }
        return self._scored[by]

    def _scores(self, by: str | None) -> Iterator[tuple[dict[str, Any], SubsetScores, ModelScore]]:
        """For each row of a table: its key columns, its subset's scores, and its model's."""
        scored = self._score_all(by)
        if by == "exit_type":
            both = self._score_all(None) | scored
            scored = dict(sorted(both.items()))
        for label in self._labels:
            for (sample, horizon, name), scores in scored.items():
                keys = {"model": label, "sample": sample, "horizon": horizon}
                if label in scores.models:
                    yield keys | ({by: name} if by else {}), scores, scores.models[label]

    def _curves(self, by: str | None, repeats: int) -> tuple[pd.DataFrame, Array]:
        """The keys of each power curve, repeated, and the curves as (curves, points)."""
        found = list(self._scores(by))
        table = pd.DataFrame([keys for keys, _, _ in found], columns=_KEYS + ([by] if by else []))
        curves = np.reshape([score.curve for _, _, score in found], (-1, len(SHARES_OF_FIRMS)))
        return table.loc[table.index.repeat(repeats)].reset_index(drop=True), curves

    def _stack(
        self, tabulate: Callable[[Outcomes, Array, Array], pd.DataFrame], model: str | None = None
    ) -> pd.DataFrame:
        """One table of `tabulate(outcomes, default, other)` for each model, sample and horizon."""
        tables = {
            (label, *key): tabulate(
                outcomes,
                self._probability(label, *key, "default"),
                self._probability(label, *key, "other"),
            )
            for label in (self._labels if model is None else [model])
            for key, outcomes in self._outcomes.items()
            if label in self._samples[key[0]]
        }
        return pd.concat(tables, names=_KEYS).reset_index(_KEYS).reset_index(drop=True)

    @cached_property
    def _rates(self) -> pd.DataFrame:
        return self._stack(
            lambda outcomes, pds, _: calibration.rates_by_date(self.panel, outcomes, pds)
        )

    @cached_property
    def _calibration(self) -> pd.DataFrame:
        return self._stack(
            lambda outcomes, pds, _: calibration.calibration_by_bucket(outcomes, pds)
        )

    @cached_property
    def _likelihood_differences(self) -> pd.DataFrame:
        return comparisons.differences_by_date(self.fits)

    @cached_property
    def _dispersion(self) -> pd.DataFrame:
        tables = {}
        for label, fit in self.fits.items():
            try:
                with about(label):
                    tables[label] = dispersion_tests(fit, seed=self._seed)
            except FwdintError as error:
                warnings.warn(f"No dispersion tests for {error}", FwdintWarning, stacklevel=4)
        if not tables:
            return pd.DataFrame(columns=["model", "test", "bin_size", "statistic", "df", "p_value"])
        return pd.concat(tables, names=["model"]).reset_index("model").reset_index(drop=True)


def _common_rows(panel: Panel, predicted: Mapping[str, Predictions]) -> Index:
    """The rows that every model predicted, after checking that they all have probabilities.

    A NaN would sort somewhere and give a ratio that looks fine, so each number is checked.
    """
    rows = next(iter(predicted.values())).rows
    for label, predictions in predicted.items():
        if not np.array_equal(predictions.rows, rows):
            raise EstimationError(f"{label} did not score the same rows as the other models.")
        if predictions.challenger:
            continue  # Its file was checked when it was read.
        valid = (
            (predictions.default >= 0)
            & (predictions.default <= 1 + _ROUNDING)
            & np.isfinite(predictions.other)
        ).all(axis=1)
        if not valid.all():
            row = rows[np.argmin(valid)]
            raise EstimationError(
                f"{label} gives firm {panel.firms[panel.firm[row]]!r} on "
                f"{panel.label(panel.period[row])} a value that is not a probability. Check its "
                "covariates for extreme values."
            )
    return rows
