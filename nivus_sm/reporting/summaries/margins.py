"""Marginal effects as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from nivus_sm._arguments import only_if, significance
from nivus_sm.formats.report import Report, Table, compact, number
from nivus_sm.formats.reported import Reported
from nivus_sm.formats.summary import TextSummary
from nivus_sm.reporting.summaries.fitted import SPANS_LAMBDA, SpanningEnds
from nivus_sm.reporting.text.words import interval_headers
from nivus_sm.sample.reference import Reference


@dataclass(frozen=True, eq=False, repr=False)
class MarginalEffects(Reported):
    """Marginal effects on each class's probability, or on its chance of verification.

    Attributes
    ----------
    margeff, margeff_se : DataFrame
        The effects and their delta-method standard errors, a row a variable and a column a class.
    df : int or None
        The degrees of freedom of Student's t, in a survey.
    """

    margeff: pd.DataFrame
    margeff_se: pd.DataFrame
    df: int | None = None
    _title: str = field(default="Average Marginal Effects on the Class Probabilities", kw_only=True)
    _method: str = field(default="dydx", kw_only=True)
    _words: Sequence[str] = field(default=(), kw_only=True)
    _span: SpanningEnds | None = field(default=None, kw_only=True)

    @property
    def tvalues(self) -> pd.DataFrame:
        """The Wald statistics; NaN where lambda is left open."""
        return self.margeff / self.margeff_se.where(np.isfinite(self.margeff_se) & (not self._span))

    @property
    def pvalues(self) -> pd.DataFrame:
        """Their two-sided p-values."""
        return 2 * Reference(self.df or np.inf).tail(self.tvalues.abs())

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects in one table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By class and variable: `estimate`, `se`, `statistic`, `pvalue`, `lower`, `upper`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> results.get_margeff().summary_frame().shape
        (6, 6)
        """
        margin = Reference(self.df or np.inf).quantile(significance(alpha)) * self.margeff_se
        ends = self.margeff - margin, self.margeff + margin
        lower, upper = ends if self._span is None else self._span(alpha)
        parts = {
            "estimate": self.margeff,
            "se": self.margeff_se,
            "statistic": self.tvalues,
            "pvalue": self.pvalues,
            "lower": lower,
            "upper": upper,
        }
        index = pd.MultiIndex.from_product([self.margeff.columns, self.margeff.index])
        return pd.DataFrame(
            {name: part.to_numpy().T.ravel() for name, part in parts.items()}, index
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns `lower` and `upper`, by class and variable.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> intervals = results.get_margeff().conf_int()
        """
        return self.summary_frame(alpha)[["lower", "upper"]]

    def summary(self, alpha: float = 0.05) -> Summary:
        """The effects as a statsmodels summary, with a block for each class.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> latex = results.get_margeff().summary().as_latex()
        """
        frame = self.summary_frame(alpha)
        tables: list[Table] = []
        names = list(self._words or self.margeff.index)
        symbol = "t" if self.df else "z"
        headers = [
            f"{self._method[:2]}/{self._method[2:]}",
            "std err",
            symbol,
            f"P>|{symbol}|",
            *interval_headers(alpha),
        ]
        for label, block in frame.groupby(level=0, sort=False):
            rows = [
                [
                    name,
                    compact(effect),
                    compact(se),
                    compact(z, 3),
                    number(p, ".3f"),
                    *map(compact, ends),
                ]
                for name, (effect, se, z, p, *ends) in zip(names, block.to_numpy(), strict=True)
            ]
            title = "" if tables else self._title
            tables.append(
                Table(
                    rows,
                    [only_if(self.margeff.shape[1] > 1, f"Class {label}"), *headers],
                    title=title,
                )
            )
        return TextSummary(tables, [only_if(self._span, SPANS_LAMBDA)])

    def _report(self) -> Report:
        return self.summary()._report()


def margins_title(equation: str, at: str, held: Mapping[str, Any]) -> str:
    """What some effects are on, and where they were taken."""
    on = "Class Probabilities" if equation == "disease" else "Chance of Verification"
    places = {"overall": [], "zero": ["zero"]}.get(at, [f"the {at}"])
    places = [*places, *(f"{name} = {column[0]}" for name, column in held.items())]
    where = only_if(places, f", at {' and '.join(places)}")
    return f"{only_if(at == 'overall', 'Average ')}Marginal Effects on the {on}{where}"
