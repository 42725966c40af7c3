"""The results of a robust fit."""

from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from nivus_sm._arguments import choice, significance
from nivus_sm._typing import FloatArray, Prediction
from nivus_sm.assumptions.checking import all_checks, urgent_flags
from nivus_sm.assumptions.solving import Fitted, fit_study
from nivus_sm.assumptions.specification import Specification
from nivus_sm.exceptions import EstimateWarning, Refusal, warn
from nivus_sm.fitting.likelihood.covariance import Covariance
from nivus_sm.fitting.likelihood.probabilities import PREDICTIONS
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.intervals.sandwich import coefficient_intervals, total_covariance
from nivus_sm.inference.regression.predictor import (
    Predictor,
    robust_predictor,
    warn_unless_calibrated,
)
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.checks.robust_checks import learner_checks
from nivus_sm.reporting.summaries.diagnosis import Diagnosis
from nivus_sm.reporting.summaries.robust_summary import summarise_robust
from nivus_sm.reporting.summaries.table_rows import introduce_to_stargazer, with_names
from nivus_sm.results.accuracy import AccuracyMethods
from nivus_sm.results.marginal import ProbabilityMethods
from nivus_sm.results.routes import robust_analysis
from nivus_sm.results.shared import FittedResults
from nivus_sm.sample.prior import with_infinities
from nivus_sm.storage import layout
from nivus_sm.study.arguments.never_verified import sampling_of_others, the_others
from nivus_sm.study.formulas.demanded import added_names
from nivus_sm.study.formulas.new_rows import new_sample


class RobustResults(AccuracyMethods, ProbabilityMethods, FittedResults):
    """The results of `NISelectionModel.fit_robust`, which makes them.

    They have every accuracy method of `NISelectionResults`, with the estimators "dr" (the
    default), "ipw" and "naive". Intervals are by default those that are valid under the
    assumption. There is no likelihood.

    Attributes
    ----------
    params, bse : Series
        Lambda and the coefficients of both equations, and their standard errors. The disease
        equation describes the verified. Known probabilities leave no verification equation.
    tvalues, pvalues : Series
        Wald's tests of them. They are NaN where lambda is left open, as no one test then holds.
    added_terms : tuple of str
        The terms that ``flexible="auto"`` added to both formulas, such as "ddimer >= 500". They
        follow the typed terms in `params`.
    curves : tuple of str
        The terms to which ``flexible=True`` added curves.
    nobs : int
        The number of subjects.
    model : NISelectionModel
        The model that was fitted.
    """

    # Saved files name the class by its public path, which leaves this module free to move.
    __module__ = "nivus_sm"

    def __init__(self, model: Any, fitted: Fitted, covariance: Covariance) -> None:
        study, fit, specified = fitted
        # The coefficients are those of the subjects who could be verified.
        self._others = robust_analysis(fitted)
        self._names, self._to_user = self._others.param_names, self._others.to_user
        never, everybody = specified.never, model.data.study
        super().__init__(self._others.joined(everybody, covariance.sampling, never))
        self._study, self._fit, self._covariance = study, fit, covariance
        self._fitted, self._specified = fitted, specified
        self.model, self.cov_type = with_names(model, study, self._names), covariance.kind
        self.curves, self.added_terms = study.curves, added_names(study)
        self.use_t = fit.sampling.reference.df < np.inf
        self.df_resid_inference = fit.sampling.df or study.sample.n_subjects - len(self._names)
        if self._others.has_range or len(fit.refitter.free):
            self._open = self._others.compact
        introduce_to_stargazer(RobustResults)
        self.nobs = everybody.sample.n_subjects

    @property
    def assumption(self) -> str:
        """What was assumed, in plain words."""
        return self._others.account.assumption

    def predict(self, exog: Any = None, which: Prediction = "disease") -> pd.DataFrame:
        """Fitted probabilities, a column a class; under a range, at its centre.

        The never verified have no class probabilities, and a fit with them takes no new rows. Nor
        does one with learners.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows with the formulas' columns. The default is the fitted subjects.
        which : str
            "disease", "verification", "disease_if_unverified", "disease_if_verified" or "verified".
            Each class's probability; the chance of verification in each class; or each class's
            probability given that the subject was not verified, or was. "verified" is the
            chance of verification whatever the class, as a Series.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> fit.predict({"scan": "positive"}).iloc[0].round(2).to_dict()
        {'healthy': 0.12, 'diseased': 0.88}
        """
        prediction, fit, study = choice("which", which, PREDICTIONS), self._fit, self._study
        if exog is not None and self._specified.learned is not None:
            raise ValueError(
                "A fit keeps its learners' out-of-fold predictions and not the learners, so it "
                "takes no new rows. Call predict() with none, or fit again without learners."
            )
        complete = None
        if (never := self._specified.never) is not None:
            if exog is not None:
                raise ValueError(
                    "New rows may be like the never verified, of whom the formulas tell nothing. "
                    "To predict for the others, fit a model of the others alone."
                )
            index = self._asked.cohort.rows.index
            found = fit.weighting.predicted(prediction)
            theirs = np.nan if prediction.startswith("disease") else 0.0
            values = np.full((len(found), len(index)), theirs)
            values[:, ~never.mask] = found
        elif exog is None:
            values, index = fit.weighting.predicted(prediction), study.rows.index
        else:
            predictor = Predictor(study, self._modelled(prediction), fit.params, np.empty(0), True)
            rows, index, complete = new_sample(study, exog, predictor.equations)
            values = predictor.values(rows)
        if prediction == "disease":
            warn_unless_calibrated(study, fit)
        return study.by_class(values, index, complete)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the parameters that are valid under the assumption.

        Where lambda is left open, by a range or by instruments, each spans the intervals at all
        its plausible values.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The lower ends in column 0 and the upper ends in column 1, as in statsmodels.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> fit.conf_int().loc["verify:Intercept"].round(1).tolist()
        [-0.8, -0.3]
        """
        ends = coefficient_intervals(self._others.compact, significance(alpha))
        if self._specified.assumption.has_lambda:
            lambdas, odds = self._fit.sample.layout.lambdas, self._fit.open_odds
            ends[lambdas] = with_infinities(ends[lambdas] if odds is None else odds.box.T)
        return pd.DataFrame(ends, self._others.param_names)

    @progress("summary")
    def summary(self, title: str | None = None, alpha: float = 0.05) -> Summary:
        """What was assumed, the accuracy under it, lambda as odds ratios, and both equations.

        Parameters
        ----------
        title : str, optional
            The heading.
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
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> print(fit.summary().tables[0].title)
        Robust Verification Model Results
        """
        parts = self._fitted, self._asked.analysis, self._covariance, self.tidy(alpha)
        return summarise_robust(*parts, self._checks, title=title, alpha=alpha)

    @progress("diagnosis")
    def diagnose(self) -> Diagnosis:
        """Check the overlap of the verified with the rest, the assumption, and any learners.

        Returns
        -------
        Diagnosis

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> print(fit.diagnose().table["flagged"].any())
        False
        """
        of_learners = learner_checks(self._study.as_typed.sample, self._specified.learned)
        return Diagnosis._of(self._checks + of_learners, self._study.marker.words)

    def _modelled(self, which: str) -> str:
        """The kind of probability that the formulas give for this one."""
        if self._fit.sample.odds is None:
            return which
        if not which.startswith("disease"):
            raise ValueError(
                "The design fixed the chances of verification, so no formula gives them to new "
                "rows or shows their effects. To estimate them, use fit_robust(odds_if_diseased=1)."
            )
        # With the chances known lambda is 0, and the verified are then like everybody.
        return "disease_if_verified"

    def _predictor(self, which: str) -> Predictor:
        specified, pool = self._specified, self._fit.sample.pool
        reasons = {
            "its learners' scores stand in for the variables. Fit again without learners": (
                specified.learned is not None
            ),
            "the formulas tell nothing of the never verified, or of those with a second "
            "reference. Fit a model of the others alone": specified.never is not None,
            "its disease formula mixes the follow-up with those who were verified at first. Use "
            "prevalence().by() for the risk in each group": pool is not None,
        }
        for reason in compress(reasons, reasons.values()):
            raise Refusal.saying(
                "This fit has no marginal effects and no intervals for its predictions, as "
                f"{reason}."
            )
        if which == "disease":
            warn_unless_calibrated(self._study, self._fit)
        return robust_predictor(self._others.compact, self._study, self._modelled(which))

    def _vet_effects(self, which: str, at: str) -> None:
        if self._fit.open_odds is not None and which != "verified":
            raise Refusal(
                "A range of odds_if_diseased lets the odds change with any variable, so it does "
                "not bound that variable's effect",
                "Give lambda_range=, for one odds ratio that all subjects share.",
            )
        if (groups := self._study.lambda_groups) is not None and at in ("mean", "median"):
            raise Refusal(
                f"Each group of {groups.name!r} has its own lambda, so there is none at the {at}",
                "Use at='overall', with atexog to hold some variables.",
            )

    @property
    def _checks(self) -> list[Check]:
        return all_checks(self._fitted, self._others.compact.landscape)

    @property
    def _is_tested(self) -> Any:
        is_tested = np.full(len(self._names), not len(self._fit.refitter.free))
        if self._fit.refitter.prior is not None:
            is_tested[self._fit.sample.layout.lambdas] = False
        return is_tested

    def _status(self, limits: FloatArray) -> Any:
        status = np.where(np.isinf(limits), "unbounded", "estimated").astype(object)
        if (assumption := self._specified.assumption).has_lambda:
            lambdas = self._fit.sample.layout.lambdas
            status[lambdas] = assumption.lambda_status(self.bse.to_numpy()[lambdas])
        return status

    def _covariance_of(self, rows: FloatArray | None) -> FloatArray:
        if rows is None:
            return self._params_covariance
        if len(self._fit.refitter.free):
            warn(
                "Lambda is left open, and Wald's tests and covariances do not allow for all its "
                "values, so they may overstate the precision. conf_int() does allow for them.",
                EstimateWarning,
            )
        return total_covariance(self._others.compact, rows @ self._to_user)

    @cached_property
    def _params_covariance(self) -> FloatArray:
        return total_covariance(self._others.compact, self._others.to_user)

    # Hidden from type checkers, which would otherwise accept any attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            absent = f"'RobustResults' object has no attribute {name!r}"
            if name in ("llf", "llnull", "llr", "aic", "bic", "lr_test"):
                absent += (
                    ": a robust fit has no likelihood. Use model.fit() or compare_assumptions()"
                )
            raise AttributeError(absent)

    def __repr__(self) -> str:
        assumed = self._specified.in_brief()
        return f"<RobustResults for {self._study.marker.name}: {assumed}; see summary()>"

    def __getstate__(self) -> dict[str, Any]:
        return layout.sealed(layout.pack_robust(self._fitted, self._covariance), model=self.model)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = layout.opened(state)
        RobustResults.__init__(
            self, state["model"], *layout.unpack_robust(state["model"].data.study, state)
        )


@progress("robust fit")
def robust_results(
    model: Any, specified: Specification, covariance: Covariance
) -> tuple[RobustResults, list[Check]]:
    """Fit a model under an assumption; and the flags that its user must see at once."""
    others = the_others(model.data.study, specified.never)
    sampling = sampling_of_others(covariance.sampling, specified.never)
    fitted = fit_study(others, specified, sampling)
    return RobustResults(model, fitted, covariance), urgent_flags(fitted)
