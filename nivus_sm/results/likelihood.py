"""The results of a fit."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from nivus_sm._typing import Flexible, Prediction
from nivus_sm.exceptions import ConvergenceWarning, IdentificationWarning, warn
from nivus_sm.fitting.likelihood.covariance import Covariance
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.formats.report import number
from nivus_sm.inference.intervals.hypotheses import HypothesisTest, mar_test, require_degrees
from nivus_sm.inference.over_lambda.lambda_intervals import lambda_intervals
from nivus_sm.inference.regression.nested import compare_nested
from nivus_sm.inference.regression.predictor import Predictor
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.checks.likelihood_checks import quick_checks, shape_checks
from nivus_sm.reporting.summaries.diagnosis import Diagnosis
from nivus_sm.reporting.summaries.likelihood_summary import summarise
from nivus_sm.reporting.summaries.table_rows import introduce_to_stargazer, with_names
from nivus_sm.results.accuracy import AccuracyMethods
from nivus_sm.results.coefficients import CoefficientResults
from nivus_sm.results.marginal import ProbabilityMethods
from nivus_sm.results.routes import Routes
from nivus_sm.storage import layout
from nivus_sm.study.records import Study


class NISelectionResults(AccuracyMethods, ProbabilityMethods, CoefficientResults):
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
        self,
        model: Any,
        fit: LikelihoodFit,
        covariance: Covariance,
        settings: dict[str, Any],
        flexible: Flexible,
    ) -> None:
        study: Study = model.data.study
        self._routes = Routes(study, fit, flexible)
        analysis = self._routes.likelihood
        AccuracyMethods.__init__(self, analysis, self._routes.at_fixed_lambda)
        profile = partial(lambda_intervals, analysis.landscape, fit.refitter)
        CoefficientResults.__init__(
            self,
            with_names(model, study, study.param_names),
            study,
            fit.maximum,
            covariance,
            settings,
            profile,
        )
        self._likelihood = fit
        introduce_to_stargazer(NISelectionResults)

    @progress("summary")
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

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> summary = results.summary()
        >>> print(summary.tables[0].title)
        Nonignorable Verification Model Results
        >>> latex = summary.as_latex()
        """
        if xname is not None and len(xname) != len(self.params):
            raise ValueError(
                f"xname needs {len(self.params)} names, one a parameter, not {len(xname)}."
            )
        estimated = len(self._fit.restrictions.free_lambdas) and self.converged
        statistics = {
            "Log-Likelihood:": number(self.llf, ".2f"),
            "AIC:": number(self.aic, ".1f"),
            "BIC:": "" if self._likelihood.sampling.is_survey else number(self.bic, ".1f"),
            "Df Model:": number(self.df_model, "d"),
            "Df Residuals:": number(self.df_resid, "d"),
        }
        return summarise(
            self._study,
            self._asked.analysis,
            self._asked.robust,
            self._likelihood,
            self._covariance,
            self.tidy(alpha),
            mar_test(
                self._likelihood.unrestricted,
                self._likelihood.search.mar,
                self._likelihood.sampling,
            )
            if estimated
            else None,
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
        penalty or fixed lambda these results have. With a sandwich covariance, as for clusters or a
        survey, it takes Rao and Scott's correction.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> print(results.lr_test().outcome)
        chi2(2) = 20.312, p = 3.89e-05
        """
        unrestricted = self._likelihood.unrestricted
        test = mar_test(unrestricted, self._likelihood.search.mar, self._likelihood.sampling)
        require_degrees(test.df or 0, self._likelihood.sampling.reference)
        if not unrestricted.converged:
            warn(
                "The fit with lambda free did not converge, so the test may be wrong. Simplify "
                "the formulas.",
                ConvergenceWarning,
            )
        elif test.df != len(unrestricted.lambdas):
            warn(
                f"Lambda is not identified by these formulas, which leaves {test.df} degrees of "
                "freedom to test MAR. Use sensitivity_analysis() instead.",
                IdentificationWarning,
            )
        return test

    def compare_lr_test(self, restricted: "NISelectionResults") -> tuple[float, float, int]:
        """The likelihood ratio test of a smaller fit of the same subjects against this one.

        With a sandwich covariance, as for clusters, it takes Rao and Scott's correction.

        Parameters
        ----------
        restricted : NISelectionResults
            A fit with fewer terms in either formula, or with more lambdas fixed.

        Returns
        -------
        statistic, pvalue, df : float, float, int

        Examples
        --------
        >>> from nivus_sm import NISelectionModel
        >>> from nivus_sm.simulation import SCENARIO_2, simulate
        >>> data = simulate(SCENARIO_2, 1500, seed=3)
        >>> larger = NISelectionModel("V ~ T + A", "D ~ T * A", data).fit()
        >>> smaller = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> statistic, pvalue, df = larger.compare_lr_test(smaller)
        >>> df
        2
        """
        if not isinstance(restricted, NISelectionResults):
            raise TypeError(
                "restricted must be the results of fit() or fit_mar(), which have a likelihood, "
                f"not {type(restricted).__name__}."
            )
        smaller = restricted._study, restricted._likelihood
        return compare_nested(self._study, self._likelihood, *smaller)

    @progress("diagnosis")
    def diagnose(self) -> Diagnosis:
        """Check the fit and the shape of the formulas, and say what to try.

        Returns
        -------
        Diagnosis

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> print(results.diagnose().table["flagged"].any())
        False
        """
        arguments = self._study, self._likelihood
        checks = quick_checks(*arguments) + shape_checks(*arguments)
        return Diagnosis._of(checks, self._study.marker.words)

    def predict(self, exog: Any = None, which: Prediction = "disease") -> pd.DataFrame:
        """Fitted probabilities, a column a class.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New subjects, with the columns of the formulas. The fit's spline knots, centring and
            factor levels are kept. The default is the fitted subjects.
        which : str
            "disease", "verification", "disease_if_unverified", "disease_if_verified" or "verified".
            The probability of each class; of being verified if in that class; or of each class
            given that the subject was not, or was, verified. "verified" is the
            chance of verification whatever the class, as a Series.

        Returns
        -------
        DataFrame
            On the index of `exog`, with NaN in rows that have gaps.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> results.predict({"T": 1, "A": 0}).iloc[0].round(2).tolist()
        [0.26, 0.66, 0.08]
        """
        return self.model.predict(self.params, exog, which)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fitted probability of each class."""
        return self.predict()

    def _predictor(self, which: str) -> Predictor:
        fitted = self._fit.params, self._standard_covariance
        return Predictor(self._study, which, *fitted, undetermined=self._fit.curvature.unidentified)

    def __repr__(self) -> str:
        formulas = " and ".join(map(repr, self._study.formulas))
        return f"<NISelectionResults for {self._study.marker.name}: {formulas}; see summary()>"

    def __getstate__(self) -> dict[str, Any]:
        state = layout.pack_fit(self._study, self._fit, self._covariance)
        state |= {"settings": self.mle_settings, "use_t": self.use_t}
        state["flexible"] = self._routes.flexible
        return layout.sealed(state, model=self.model)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = layout.opened(state)
        best, covariance = layout.unpack_fit(state["model"].data.study, state)
        fit = LikelihoodFit(state["model"].data.search, best, covariance.of_likelihood)
        # Up to format 5, a fit was of the formulas as typed unless its model had curves.
        flexible = state.get("flexible", state["model"].data.study.typed is not None)
        settings = state["settings"], flexible
        NISelectionResults.__init__(self, state["model"], fit, covariance, *settings)
        self.use_t = state["use_t"]
