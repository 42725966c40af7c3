"""The results of a fit."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from nivus_sm import _storage
from nivus_sm._arguments import choice, significance
from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.concordance import concordance, measure_name
from nivus_sm.accuracy.estimators import ESTIMATORS, NAIVE
from nivus_sm.accuracy.influence import Analysis, Measure
from nivus_sm.accuracy.intervals import interval, normal_quantile
from nivus_sm.exceptions import (
    ConvergenceWarning,
    IdentificationWarning,
    SpecificationWarning,
    warn,
)
from nivus_sm.face.by_class import AccuracyByClass
from nivus_sm.face.constraints import ConstraintTests
from nivus_sm.face.overall import OverallAccuracy
from nivus_sm.inference import diagnostics, sensitivity
from nivus_sm.inference.bootstrap import Model, Resampling, Statistic
from nivus_sm.inference.covariance import Covariance, design_effect
from nivus_sm.inference.hypotheses import HypothesisTest, mar_test
from nivus_sm.inference.margins import marginal_effects
from nivus_sm.inference.profile import profile_intervals
from nivus_sm.likelihood.fit import Fit
from nivus_sm.reporting.bootstrap import Bootstrap, run_bootstrap
from nivus_sm.reporting.diagnosis import Diagnosis
from nivus_sm.reporting.estimates import unmodelled_marker_note, warn_outside
from nivus_sm.reporting.margins import MarginalEffects
from nivus_sm.reporting.sensitivity import Sensitivity
from nivus_sm.reporting.summary import summarise
from nivus_sm.study.markers import Marker
from nivus_sm.study.parameters import read_lambda_grid


class NISelectionResults(OverallAccuracy, AccuracyByClass, ConstraintTests):
    """The results of `NISelectionModel.fit`, which makes them.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        By parameter. An unbounded parameter is the large number at which the search stopped,
        with an infinite standard error; `tidy` and `summary` label it.
    llf, llnull, aic, bic : float
        The log-likelihood, that with constants only, and the information criteria.
    nobs, df_model, df_resid : int
        The subjects; the estimated parameters other than constants; and the subjects less all
        estimated parameters.
    converged : bool
        Whether the search reached a maximum, be it one at infinity.
    model : NISelectionModel
        The model that was fitted.
    """

    # Saved files name the class by its public path, which leaves this module free to move.
    __module__ = "nivus_sm"

    def __init__(
        self, model: Any, fit: Fit, covariance: Covariance, settings: dict[str, Any]
    ) -> None:
        super().__init__(model, model._study, fit, covariance, settings)
        self._cohort, self._analysis = self._study, Analysis(fit.sample, fit, covariance.clusters)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """The sample, both equations, lambda, the test of MAR, the four estimates and any warnings.

        Parameters
        ----------
        yname : str, optional
            A name for the class column.
        xname : sequence of str, optional
            A name for each parameter, in the order of `params`.
        title : str, optional
            The heading.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
            With `as_latex`, `as_html` and `as_csv`.
        """
        if xname is not None and len(xname) != len(self.params):
            raise ValueError(
                f"xname needs {len(self.params)} names, one a parameter, not {len(xname)}."
            )
        estimated = len(self._fit.assumptions.free_lambdas) and self.converged
        statistics = {
            "Log-Likelihood:": f"{self.llf:.2f}",
            "AIC:": f"{self.aic:.1f}",
            "BIC:": f"{self.bic:.1f}",
            "Df Model:": str(self.df_model),
            "Df Residuals:": str(self.df_resid),
        }
        return summarise(
            self._study,
            self._fit,
            self._covariance,
            self.tidy(alpha),
            mar_test(self._unrestricted, self.model._search.mar) if estimated else None,
            statistics=statistics,
            class_name=self._study.class_name if yname is None else yname,
            terms=xname,
            title=title,
            alpha=alpha,
            symbol="t" if self.use_t else "z",
        )

    def lr_test(self) -> HypothesisTest:
        """The likelihood ratio test that verification is missing at random (lambda = 0).

        It belongs to the model: it compares the maximum likelihood fit with the MAR fit, whatever
        penalty or fixed lambda these results have. It ignores clusters.

        Returns
        -------
        HypothesisTest
        """
        unrestricted = self._unrestricted
        test = mar_test(unrestricted, self.model._search.mar)
        if not unrestricted.converged:
            warn(
                "The fit with lambda free did not converge, so the test may be wrong. Simplify "
                "the formulas.",
                ConvergenceWarning,
            )
        elif test.df != len(unrestricted.lambdas):
            warn(
                f"Lambda is not identified by these formulas, which leaves {test.df} degrees of "
                "freedom to test MAR. Use sensitivity() instead.",
                IdentificationWarning,
            )
        return test

    def diagnose(self) -> Diagnosis:
        """Check the fit and the shape of the formulas, and say what to try.

        Returns
        -------
        Diagnosis
        """
        arguments = self._study, self._fit, self._analysis
        checks = diagnostics.quick_checks(*arguments) + diagnostics.shape_checks(*arguments)
        return Diagnosis(pd.DataFrame(checks), self._study.marker.name)

    def sensitivity(
        self, lambdas: Any = None, method: str = "msi", *, alpha: float = 0.05
    ) -> Sensitivity:
        """The VUS, or the AUC of two classes, over assumed values of lambda.

        Parameters
        ----------
        lambdas : sequence, dict or DataFrame, optional
            A flat list of values, of which every combination is tried; a dict of such lists by
            class; or a list of points such as ``[(0, 0), (-2, -1)]``. The default runs from -4 to 4
            in steps of 0.5, and on to at most 8 either way to take in the estimate.
        method : str
            As in `vus`.
        alpha : float
            One minus the confidence level of the Wald intervals.

        Returns
        -------
        Sensitivity
        """
        study, best, clusters = self._study, self._unrestricted, self._covariance.clusters
        margin = normal_quantile(significance(alpha))
        method, marker = self._request(method, None, None)
        points = (
            sensitivity.default_grid(best.lambdas)
            if lambdas is None
            else read_lambda_grid(study, lambdas)
        )
        points = np.vstack([points, np.zeros(points.shape[1])])
        measure = partial(concordance, marker.ranking)
        found = sensitivity.trace(self.model._search, best, clusters, method, measure, points)

        names = study.param_names[: points.shape[1]]
        lower, upper = interval(found.estimate, margin * found.se, "wald")
        table = pd.DataFrame(points, columns=names).assign(
            estimate=found.estimate, se=found.se, lower=lower, upper=upper, deviance=found.deviance
        )
        if np.isnan(found.estimate).any():
            warn(
                f"The fit did not converge at {np.isnan(found.estimate).sum()} values of lambda, "
                "whose rows are NaN. Try values nearer to 0, or simpler formulas.",
                ConvergenceWarning,
            )
        warn_outside(found.estimate, method, measure_name(self._n_classes))
        scale = design_effect(best, clusters, np.arange(len(names)))
        table["deviance"] /= scale
        return Sensitivity(
            table=table.iloc[:-1].copy(),
            mar=table.iloc[-1].rename("MAR"),
            fitted=pd.Series(best.limits(study.to_user[: len(names)]), names),
            classes=study.classes,
            measure=measure_name(self._n_classes),
            method=method,
            marker=marker.name,
            alpha=alpha,
            _region=partial(sensitivity.likelihood_region, best, scale=scale),
        )

    def predict(self, exog: Any = None, which: str = "disease") -> pd.DataFrame:
        """Fitted probabilities, a column a class.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New subjects, with the columns of the formulas. The fit's spline knots, centring and
            factor levels are kept. The default is the fitted subjects.
        which : {"disease", "verification", "disease_if_unverified", "disease_if_verified"}
            The probability of each class; of being verified if in that class; or of each class
            given that the subject was not, or was, verified.

        Returns
        -------
        DataFrame
            On the index of `exog`, with NaN in rows that have gaps.
        """
        return self.model.predict(self.params, exog, which)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fitted probability of each class."""
        return self.predict()

    def get_margeff(self, at: str = "overall", method: str = "dydx") -> MarginalEffects:
        """Average marginal effects of each variable on the probability of each class.

        A numeric variable's effect is its slope through all its terms, splines and interactions
        too. A categorical one's is the change from its first level. Both are averaged over all
        subjects, verified or not.

        Parameters
        ----------
        at : {"overall"}
            Where the effects are taken.
        method : {"dydx"}
            The kind of effect.

        Returns
        -------
        MarginalEffects
        """
        choice("at", at, ["overall"])
        choice("method", method, ["dydx"])
        names, effects, gradients = marginal_effects(
            self.model._equations["disease"], self.params.to_numpy()
        )
        gradients = gradients.reshape(-1, len(self.params)) @ self._study.to_user
        variances = np.einsum("ij,jk,ik->i", gradients, self._standard_covariance, gradients)
        variances[self._fit.curvature.unidentified(gradients)] = np.inf
        index = pd.Index(names, name="variable")
        se = np.sqrt(np.maximum(variances, 0)).reshape(effects.shape)
        return MarginalEffects(
            *(pd.DataFrame(part, index, self._class_index) for part in (effects, se))
        )

    def __repr__(self) -> str:
        formulas = " and ".join(map(repr, self._study.formulas))
        return f"<NISelectionResults for {self._study.marker.name}: {formulas}; see summary()>"

    def __getstate__(self) -> dict[str, Any]:
        state = _storage.pack_fit(self._study, self._fit, self._covariance)
        return state | {"model": self.model, "settings": self.mle_settings, "use_t": self.use_t}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _storage.opened(state)
        fit, covariance = _storage.unpack_fit(state["model"]._study, state)
        NISelectionResults.__init__(self, state["model"], fit, covariance, state["settings"])
        self.use_t = state["use_t"]

    @property
    def _unrestricted(self) -> Fit:
        own = self._fit.assumptions.is_unrestricted and self.converged
        return self._fit if own else self.model._search.unrestricted

    def _method(self, method: Any) -> str:
        method = choice("method", method, [*ESTIMATORS, NAIVE])
        if method == "spe" and not self._fit.assumptions.is_mar:
            raise ValueError(
                "method='spe' assumes MAR, which this fit does not. Use method='pdr' here, or "
                "model.fit_mar() for SPE."
            )
        return method

    def _vet(self, marker: Marker | None, methods: Sequence[str]) -> None:
        if marker is not None and (
            note := unmodelled_marker_note(self._study, marker.name, methods)
        ):
            warn(note, SpecificationWarning)

    def _profile(self, method: str, measure: Measure) -> Callable[[float], FloatArray] | None:
        if method == NAIVE or not len(self._fit.assumptions.free_lambdas):
            return None
        return partial(profile_intervals, self._fit, self._covariance.clusters, [method], measure)

    def _bootstrap(
        self, marker: Marker, statistic: Statistic, measure: str, columns: Sequence[str], *run: Any
    ) -> Bootstrap:
        assumptions = self._fit.assumptions
        model = Model(
            assumptions, self.model._search.guided_starts(assumptions), self._study.to_user
        )
        resampling = Resampling(
            self._fit.sample, marker, self._covariance.clusters, model, statistic
        )
        return run_bootstrap(resampling, measure, columns, self._study.param_names, *run)
