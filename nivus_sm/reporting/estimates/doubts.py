"""What every estimate can say of its own assumption: how it might be wrong, and what would help."""

from abc import abstractmethod
from functools import partial
from typing import Any, Generic, Literal, TypeVar, cast

import pandas as pd

from nivus_sm._arguments import choice, only_if, real, significance
from nivus_sm._typing import FloatArray, IntervalName, Seed
from nivus_sm.inference.bootstrap.resampling import measured
from nivus_sm.inference.bounds.extremes import is_proven
from nivus_sm.inference.bounds.worst_case import worst_case
from nivus_sm.inference.intervals.kinds import PROFILE
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.reporting.checks.cautions import vet
from nivus_sm.reporting.estimates.bootstrap import Bootstrap, run_bootstrap
from nivus_sm.reporting.estimates.plan import FollowUpPlan, plan
from nivus_sm.reporting.sweeps.by_risk import RiskSensitivity, risk_sensitivity, tipping_risks
from nivus_sm.reporting.sweeps.implied import tipping_points
from nivus_sm.reporting.sweeps.over_lambdas import Sensitivity, run_sensitivity
from nivus_sm.reporting.text.manuscript import left_out

# A pair for an estimate of one part, and a frame for one of several.
Ends = TypeVar("Ends")

_UNPROVEN = "attained, not proven widest"


class Bounds(tuple[float, float]):
    """A worst case that says, when printed, what its reader must know."""

    caveat = _UNPROVEN

    def __repr__(self) -> str:
        return f"{super().__repr__()}, {self.caveat}"


class Doubts(Generic[Ends]):
    """The methods of an estimate that go beyond its fit."""

    _origin: Origin

    def worst_case(self, alpha: float | None = None) -> Ends:
        """The least and the greatest value, if each unverified subject may be of any class.

        For the VUS, the HUM and most comparisons, the ends are attained by some classes of the
        unverified but not proven to be the widest, and the printout says so. It also says how many
        subjects were dropped for a missing value, as the bounds are not about those.

        Parameters
        ----------
        alpha : float, optional
            If given, the bounds allow for sampling error too, so that they hold the true value
            with a chance of 1 - alpha (Imbens and Manski 2004).

        Returns
        -------
        tuple or DataFrame
            The lower and the upper bound; with several parts, columns `lower` and `upper`.

        See Also
        --------
        tipping_point : How wrong the assumption would have to be.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> table = scans.fit_robust(odds_if_diseased=1).diagnostic_table()
        >>> table.worst_case().loc["sensitivity"].round(2).tolist()
        [0.58, 0.94]
        """
        fit, measure = self._origin.analysis.fit, self._origin.measure
        alpha = None if alpha is None else significance(alpha)
        bounds = self._labelled(worst_case(fit.sample, fit.sampling, measure, alpha))
        is_exact = all(map(is_proven, measure.parts))
        caveats = only_if(not is_exact, _UNPROVEN), left_out(self._origin.analysis)
        if not (caveat := "; ".join(filter(None, caveats))):
            return bounds
        if isinstance(bounds, pd.DataFrame):
            return bounds.rename_axis(columns=caveat)
        pair = Bounds(cast(Any, bounds))
        pair.caveat = caveat
        return cast(Ends, pair)

    def bootstrap(self, nrep: int = 250, *, seed: Seed = None, n_jobs: int = 1) -> Bootstrap:
        """Bootstrap this estimate, refitting the model if there is one.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        seed : int, SeedSequence or Generator, optional
            An integer gives the same numbers whatever `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 uses every core.

        Returns
        -------
        Bootstrap
            With a column for each part of the estimate.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> auc.bootstrap(20, seed=1).estimates.shape
        (20, 1)
        """
        origin, labels = self._origin, self._origin.measure.labels
        vet(origin, PROFILE)
        # A lone measure, such as the VUS, has a column for its estimator, as in a fit's bootstrap.
        columns = [origin.method] if origin.measure.is_lone else labels
        statistic = partial(measured, origin.method)
        return run_bootstrap(
            origin.analysis, origin.measure, statistic, [origin.method], columns, nrep, seed, n_jobs
        )

    def sensitivity_analysis(
        self, lambdas: Any = None, *, alpha: float = 0.05, kind: IntervalName | None = None
    ) -> Sensitivity | RiskSensitivity:
        """The estimate over assumed values of lambda, or over risks of the never verified.

        Parameters
        ----------
        lambdas : sequence, dict or DataFrame, optional
            A flat list of values, of which every combination is tried; a dict of such lists by
            class; or a list of points such as ``[(0, 0), (-2, -1)]``. The default runs from -4 to
            4, and on to take in the estimate and all of the likelihood region. On a fit with
            `never_verified` it is a list of their risks, by default from 0 to 1.
        alpha : float
            One minus the confidence level.
        kind : {"wald", "logit", "beta"}, optional
            The kind of interval at each value; by default that of `conf_int`.

        Returns
        -------
        Sensitivity or RiskSensitivity
            With a row for each value and each part of the estimate.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> auc.sensitivity_analysis([-1, 0]).table["estimate"].round(3).tolist()
        [0.784, 0.787]
        """
        analyse = risk_sensitivity if self._varies_risk else run_sensitivity
        return analyse(self._origin, lambdas, significance(alpha), self._origin.kind(kind))

    def tipping_point(
        self,
        value: float,
        *,
        part: Any = None,
        of: Literal["estimate", "interval"] = "estimate",
        alpha: float = 0.05,
    ) -> pd.Series | pd.DataFrame:
        """How far lambda must be from the fit's for the estimate to have some value.

        It is found exactly, in whichever direction is nearer. With more than two classes it is the
        first class's lambda, and the others fall to 0 in even steps.

        With a range of `odds_if_diseased`, one end of the range moves until a bound has the value,
        and each subject keeps their own odds within it. The result has that end, and the whole
        range as `odds_from` and `odds_to`.

        Under `lambda_by` each group's lambda moves on its own. The result then has the least
        `change` that will do in the group that changes most, whose `lambda` it gives, and each
        group's lambda too.

        On a fit with `never_verified` it is their `risk` that moves, and the result has that and
        the `cases` among them in place of lambda and what it implies.

        Parameters
        ----------
        value : float
            The value in question, such as the least that would be useful.
        part : label, optional
            Which part, if there are several. By default each has a row.
        of : {"estimate", "interval"}
            Whether it is the estimate that must have the value, or an end of its interval.
        alpha : float
            One minus that interval's confidence level.

        Returns
        -------
        Series or DataFrame
            The `lambda` and its `odds_if_diseased`; each class's share among the unverified and
            chance of verification there; and the `estimate`, `lower` and `upper`. If there is no
            such lambda they are NaN, and a warning says how near it came.

        See Also
        --------
        sensitivity_analysis : The estimate over a grid of assumptions.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> table = scans.fit_robust(odds_if_diseased=1).diagnostic_table()
        >>> round(float(table.tipping_point(0.8, part="sensitivity")["odds_if_diseased"]), 1)
        0.5
        """
        of_interval = choice("of", of, ("estimate", "interval")) == "interval"
        value, alpha = real("value", value), significance(alpha)
        search = tipping_risks if self._varies_risk else tipping_points
        return search(self._origin, value, part, alpha, of_interval)

    def plan_follow_up(self, sizes: Any = None, *, alpha: float = 0.05) -> FollowUpPlan:
        """Forecast the interval if some of the unverified were drawn at random and verified.

        On a fit with `never_verified`, the draw is from them.

        Parameters
        ----------
        sizes : sequence of int, optional
            The sizes in the table. The default is some round ones, up to all the unverified.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        FollowUpPlan

        See Also
        --------
        worst_case : What is known with no follow-up and no assumption.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> table = scans.fit_robust(odds_if_diseased=1).diagnostic_table()
        >>> table.plan_follow_up().size_for(0.1, part="sensitivity")
        81
        """
        return plan(self._origin, sizes, significance(alpha))

    @property
    def _varies_risk(self) -> bool:
        """Whether the assumption to vary is the risk of the never verified, and not lambda."""
        origin = self._origin
        usual = origin.analysis.fit.open_weights(origin.analysis.fit.methods[None])
        if usual is not None and origin.open_weights is None:
            raise ValueError(
                f"method={origin.method!r} leaves out the never verified, so their risk cannot "
                "move it. Leave method out."
            )
        return usual is not None

    @abstractmethod
    def _labelled(self, ends: FloatArray) -> Ends:
        """Ends of shape (n_parts, 2) as the user gets them."""
