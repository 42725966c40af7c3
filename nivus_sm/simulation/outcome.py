"""What a Monte Carlo experiment found."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, only_if
from nivus_sm._typing import Figure
from nivus_sm.accuracy.concordance import measure_name
from nivus_sm.formats.report import Report, Table
from nivus_sm.formats.reported import Reported
from nivus_sm.reporting.plots.canvas import BLUE, RED, axes
from nivus_sm.simulation.scenarios import Scenario

# The histogram shows this much either side of the truth, and counts the rest in its title.
_PLOT_REACH = 6


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo(Reported):
    """The outcome of `monte_carlo`.

    Attributes
    ----------
    replicates : DataFrame
        By replicate and method: `estimate`, `se`, `lower` and `upper`.
    params : DataFrame
        The coefficients, a row a replicate. An unbounded one is where the search stopped.
    lr_pvalues : Series
        The p-value of the test of MAR in each replicate.
    status : Series
        "regular", "unbounded" (a boundary or separation), "did not converge", or "could not be
        fitted" (too few verified, as in a class with none), whose rows are NaN.
    scenario, n, kind, alpha
        The experiment's settings.
    """

    scenario: Scenario
    n: int
    kind: str
    alpha: float
    replicates: pd.DataFrame
    params: pd.DataFrame
    lr_pvalues: pd.Series
    status: pd.Series

    @property
    def truth(self) -> float:
        """The scenario's VUS, or its AUC for two classes."""
        return self.scenario.vus if self.scenario.n_classes == 3 else self.scenario.auc

    @property
    def n_failed(self) -> int:
        """The number of studies that could not be fitted or did not converge."""
        return int((~self.status.isin(["regular", "unbounded"])).sum())

    @property
    def rejection_rate(self) -> float:
        """The share of studies in which the test rejects MAR at level `alpha`."""
        return float((self.lr_pvalues < self.alpha).mean())

    @property
    def table(self) -> pd.DataFrame:
        """By method, the estimates' centre and spread, and the intervals' coverage and width."""
        rows, truth = self.replicates, self.truth
        groups = rows.assign(
            covered=100 * ((rows["lower"] <= truth) & (truth <= rows["upper"])),
            width=rows["upper"] - rows["lower"],
        ).groupby(level="method", sort=False)
        mean, median = groups.mean(), groups.median()
        return pd.DataFrame(
            {
                "mean": mean["estimate"],
                "median": median["estimate"],
                "bias_percent": 100 * (mean["estimate"] / truth - 1),
                "sd": groups["estimate"].std(),
                "mean_se": mean["se"],
                "median_se": median["se"],
                "coverage_percent": mean["covered"],
                "median_width": median["width"],
            }
        )

    @property
    def params_table(self) -> pd.DataFrame:
        """By parameter: `true`, `mean`, `median` and `sd`. Unbounded replicates distort a mean."""
        moments = self.params.agg(["mean", "median", "std"]).T.rename(columns={"std": "sd"})
        return pd.concat([self.scenario.params.rename("true"), moments], axis=1)

    def plot(self, parameter: str = "lambda[1]", *, ax: Any = None) -> Figure:
        """Draw a parameter's estimates across the replicates, with its true value.

        Parameters
        ----------
        parameter : str
            A column of `params`.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> from nivus_sm.simulation import SCENARIO_2, monte_carlo
        >>> study = monte_carlo(SCENARIO_2, 1500, nrep=10, seed=1, methods=["msi"])
        >>> figure = study.plot()
        """
        parameter = choice("parameter", parameter, list(self.params))
        values, truth = self.params[parameter].dropna(), self.scenario.params[parameter]
        shown = values[(values - truth).abs() <= _PLOT_REACH]
        ax = axes(ax)
        ax.hist(shown, bins=int(np.clip(np.sqrt(len(values)), 5, 50)), color=BLUE, alpha=0.7)
        ax.axvline(truth, color=RED, label="True value")
        beyond = only_if(len(shown) < len(values), f" ({len(values) - len(shown)} off the scale)")
        ax.set(xlabel=parameter, ylabel="Replicates", title=f"n = {self.n:,}{beyond}")
        ax.legend(frameon=False, fontsize="small")
        return ax.figure

    def _report(self) -> Report:
        counts = ", ".join(
            f"{count} {status}" for status, count in self.status.value_counts().items()
        )
        names = {"bias_percent": "bias %", "coverage_percent": "cover %", "median_width": "width"}
        table = self.table.round(3).round(dict.fromkeys(["bias_percent", "coverage_percent"], 1))
        title = (
            f"{len(self.status)} studies of {self.n:,} subjects from {self.scenario.name}: "
            f"{counts}\n"
            f"True {measure_name(self.scenario.n_classes)} of T {self.truth:.4f}; "
            f"{100 * (1 - self.alpha):g}% {self.kind} intervals; MAR rejected in "
            f"{self.rejection_rate:.1%}"
        )
        return Report(title, [Table.of_frame(table.rename(columns=names))])
