"""Fitted probabilities as tables, with their standard errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nivus_sm._arguments import only_if, significance
from nivus_sm.formats.report import Report, Table
from nivus_sm.formats.reported import Reported
from nivus_sm.sample.reference import Reference

_MOST_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class PredictionResults(Reported):
    """Fitted probabilities with their standard errors, as `get_prediction` gives them.

    Attributes
    ----------
    predicted, se : DataFrame or Series
        The probabilities and their delta-method standard errors, a row a subject and a column a
        class. The chance of verification whatever the class is a Series.
    df : int or None
        The degrees of freedom of Student's t, in a survey.
    """

    predicted: Any
    se: Any
    df: int | None = None

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The probabilities in one table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns `predicted`, `se`, `ci_lower` and `ci_upper`, as in statsmodels. Each has a
            column for each class beneath it, unless the probability is of no one class.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> table = results.get_prediction({"T": 1, "A": 0}).summary_frame()
        >>> table["se"].iloc[0].round(2).tolist()
        [0.05, 0.05, 0.01]
        """
        quantile = Reference(self.df or np.inf).quantile(significance(alpha))
        p, se = self.predicted, self.se
        with np.errstate(all="ignore"):
            margin = quantile * se / (p * (1 - p))
            lower, upper = (special.expit(special.logit(p) + x * margin) for x in (-1, 1))
        # A probability of exactly 0 or 1 has no logit, and its error tells nothing.
        is_certain = p * (1 - p) == 0
        ends = {"ci_lower": lower.mask(is_certain, 0.0), "ci_upper": upper.mask(is_certain, 1.0)}
        return pd.concat({"predicted": p, "se": se, **ends}, axis=1)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals on the logit scale, which stay between 0 and 1.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The columns `ci_lower` and `ci_upper` of `summary_frame`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> intervals = results.get_prediction({"T": 1, "A": 0}).conf_int()
        """
        return self.summary_frame(alpha)[["ci_lower", "ci_upper"]]

    def _report(self) -> Report:
        table = self.summary_frame()
        more = only_if(
            len(table) > _MOST_SHOWN,
            f"The first {_MOST_SHOWN} of {len(table):,} rows: see summary_frame().",
        )
        return Report(
            "",
            [
                Table.of_frame(
                    table[:_MOST_SHOWN].rename_axis(columns=[None] * table.columns.nlevels), ".4f"
                )
            ],
            [more],
        )
