"""What every estimate can do, written once."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property, partial
from typing import Any, Generic, Literal, TypeVar, cast

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from nivus_sm._arguments import choice, listing, only_if, real, significance
from nivus_sm._typing import FloatArray, IntervalName, Seed
from nivus_sm.accuracy.estimation import Estimates
from nivus_sm.accuracy.measure import Measure
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.formats.reported import Reported
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bootstrap.resampling import measured
from nivus_sm.inference.bounds.bounded_origin import origin_from
from nivus_sm.inference.bounds.extremes import is_proven
from nivus_sm.inference.bounds.worst_case import worst_case
from nivus_sm.inference.checks.cautions import vet, vet_estimates, vetted_ends
from nivus_sm.inference.intervals.hypotheses import HypothesisTest, z_test
from nivus_sm.inference.intervals.kinds import PROFILE
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.reporting.estimates.bootstrap import Bootstrap, run_bootstrap
from nivus_sm.reporting.estimates.by_risk import RiskSensitivity, risk_sensitivity, tipping_risks
from nivus_sm.reporting.estimates.implied import tipping_points
from nivus_sm.reporting.estimates.paper import bounds_note, read_digits, summarise_estimate
from nivus_sm.reporting.estimates.plan import FollowUpPlan, plan
from nivus_sm.reporting.estimates.sensitivity import Sensitivity, run_sensitivity
from nivus_sm.reporting.text.manuscript import estimate_methods, left_out
from nivus_sm.reporting.text.words import method_label, warn_outside

# A pair for an estimate of one part, and a frame for one of several.
Ends = TypeVar("Ends")

_UNPROVEN = "attained, not proven widest"


class Bounds(tuple[float, float]):
    """A worst case that says, when printed, what its reader must know."""

    caveat = _UNPROVEN

    def __repr__(self) -> str:
        return f"{super().__repr__()}, {self.caveat}"


class BaseEstimate(Reported, Generic[Ends]):
    """What every estimate can do by itself. `Estimate` adds what makes further estimates."""

    _origin: Origin

    @cached_property
    def range(self) -> Ends | None:
        """The least and the greatest estimate that the assumption allows; None if it allows one.

        That is over a range of lambda, and over the risks that the never verified may have.
        A pair, or a frame of `lower` and `upper` if the estimate has several parts.
        """
        ends = self._origin.extremes
        return None if ends is None else self._labelled(ends)

    def conf_int(self, alpha: float = 0.05, kind: IntervalName | None = None) -> Ends:
        """A confidence interval for each part.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        kind : {"beta", "wald", "logit", "profile"}, optional
            "beta", the default, allows for a subject who might have been verified and was not, and
            spans every lambda that the fit leaves open. "wald" is the estimate give or take some
            standard errors, as in the paper. "logit" is Wald's on the logit scale, or the log
            scale for a ratio, and "profile" is its union over the plausible values of lambda.
            With an empty cell, all kinds give the beta interval.

        Returns
        -------
        tuple or DataFrame
            The lower and the upper end; with several parts, columns `lower` and `upper`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> print("{:.2f} to {:.2f}".format(*auc.conf_int()))
        0.73 to 0.84
        """
        return self._labelled(vetted_ends(self._origin, alpha, kind))

    def summary(self, digits: int | None = None, alpha: float = 0.05) -> Summary:
        """A table for a paper, with notes on the assumption, the interval and who was verified.

        Parameters
        ----------
        digits : int, optional
            The number of decimals. The default is two, or more where two would hide a difference.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
            With `as_latex`, `as_html` and `as_csv`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> auc.summary().to_frame().iloc[0].tolist()
        ['AUC of scan', '0.79 (0.73 to 0.84)']
        """
        digits, alpha = read_digits(digits), significance(alpha)
        return summarise_estimate(self._origin, digits, alpha)

    def methods_text(self, alpha: float = 0.05) -> str:
        """The statistical methods of this analysis, written for a manuscript.

        Parameters
        ----------
        alpha : float
            One minus the confidence level of the intervals that are reported.

        Returns
        -------
        str
            Who was verified and excluded, the assumption, the regressions, the estimator, the
            variance and interval, any flagged checks and the release; and then the references.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> print(auc.methods_text().partition(". ")[0])
        Of 650 subjects, 344 were verified by the reference standard
        """
        origin = self._origin
        return estimate_methods(origin, significance(alpha), bounds_note(origin))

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

    def sensitivity(
        self, lambdas: Any = None, *, alpha: float = 0.05, kind: IntervalName | None = None
    ) -> Sensitivity | RiskSensitivity:
        """The older name of `sensitivity_analysis`.

        Parameters
        ----------
        lambdas, alpha, kind : optional
            The values to assume, one minus the confidence level, and the kind of interval.

        Returns
        -------
        Sensitivity or RiskSensitivity
        """
        return self.sensitivity_analysis(lambdas, alpha=alpha, kind=kind)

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
            The `lambda`, its exponential the `odds_ratio`, and the inverse of that,
            `odds_if_diseased`; each class's share among the unverified and chance of
            verification there; and the `estimate`, `lower` and `upper`. If there is no such lambda
            they are NaN, and a warning says how near it came.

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

    def _against(
        self, value: Any, alternative: Any, kind: Any, subject: str, quantity: str
    ) -> HypothesisTest:
        """The test of the only part against a value."""
        origin, value = self._origin, real("value", value)
        if len(origin.values) > 1:
            raise ValueError(
                f"test() is of one part, and this has {listing(origin.measure.labels, 8)}. Select "
                f"one first, as in estimate[{origin.measure.labels[0]!r}].test({value:g})."
            )
        low, high = origin.measure.parts[0].scale
        if not low <= value <= high:
            raise ValueError(
                f"The {origin.measure.name} lies between {low:g} and {high:g}, so it cannot be "
                f"tested against {value:g}. Give a share such as 80% as 0.8."
            )
        vet(origin, origin.kind(kind))
        name = origin.interval(kind).name.capitalize()
        name = f"{name} test for {subject} ({method_label(origin.method)})"
        z = origin.z(value, kind, one_sided=str(alternative).lower() != "two-sided")
        test = z_test(name, quantity, z, value, alternative)
        if np.isnan(test.pvalue):
            warn(
                f"The standard error is {origin.se[0]:.2g}, so the test is not defined. Check "
                "whether the marker is constant or classifies perfectly, and that lambda is "
                "identified.",
                EstimateWarning,
            )
        return test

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


def origin_of(estimate: Any) -> Origin:
    """What an estimate remembers, or an error if it is no estimate."""
    if not isinstance(estimate, BaseEstimate):
        raise TypeError(
            "measure must give an estimate, as in lambda r: r.tcf((5.7, 6.5)), but gave a "
            f"{type(estimate).__name__}. Leave out any .estimate or .conf_int()."
        )
    return estimate._origin


def checked_origin(
    analysis: Analysis, method: str, measure: Measure, estimates: Estimates | None = None
) -> Origin:
    """The origin of some estimates, with a warning if one is out of range or has no error."""
    origin = origin_from(analysis, method, measure, estimates)
    if not measure.is_curve:
        warn_outside(origin.values[measure.proportions], method, measure.name)
    vet_estimates(origin)
    return origin
