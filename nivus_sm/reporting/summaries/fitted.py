"""Fitted probabilities as tables, with their standard errors."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import only_if, significance
from nivus_sm.formats.report import Report, Table
from nivus_sm.formats.reported import Reported
from nivus_sm.inference.regression.predictor import Estimated, logit_ends
from nivus_sm.sample.reference import Reference

_MOST_SHOWN = 10


class SpanningEnds:
    """The lower and the upper ends over an open lambda, found when a level is first asked for."""

    def __init__(self, find: Callable[[float], list[Any]]) -> None:
        self._find: Callable[[float], list[Any]] | None = find
        self._found: dict[float, list[Any]] = {}

    def __call__(self, alpha: float) -> list[Any]:
        """Those at one level."""
        if alpha not in self._found:
            if self._find is None:
                raise ValueError("A pickled result keeps no fit. Ask the fit for this level.")
            self._found[alpha] = self._find(alpha)
        return self._found[alpha]

    def __getstate__(self) -> dict[str, Any]:
        # The fit holds the user's whole frame, which must not go along.
        return {"_find": None, "_found": self._found | {0.05: self(0.05)}}


SPANS_LAMBDA = (
    "Lambda is left open. The estimates and standard errors are at one value of it, and the "
    "intervals span all its plausible values."
)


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
    _span: SpanningEnds | None = field(default=None, kw_only=True)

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
        alpha, p, se = significance(alpha), self.predicted, self.se
        quantile = Reference(self.df or np.inf).quantile(alpha)
        ends = (0 * p + x for x in logit_ends(Estimated(p.to_numpy(), se.to_numpy()), quantile))
        lower, upper = ends if self._span is None else self._span(alpha)
        return pd.concat({"predicted": p, "se": se, "ci_lower": lower, "ci_upper": upper}, axis=1)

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
            [more, only_if(self._span, SPANS_LAMBDA)],
        )
