"""Labelled coefficients, with their covariances, intervals and Wald tests."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.stats.contrast import WaldTestResults

from nivus_sm._arguments import choice, significance, unsupported
from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.fitting.likelihood.covariance import Covariance, of_contrasts, score_products
from nivus_sm.fitting.likelihood.derivatives import null_loglike
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.inference.regression.constraints import term_constraints
from nivus_sm.results.shared import FittedResults, root_diagonal
from nivus_sm.sample.reference import Reference
from nivus_sm.storage.files import refuse_to_remove_data
from nivus_sm.study.records import Study


class CoefficientResults(FittedResults, GenericLikelihoodModelResults, ResultsWrapper):
    """What statsmodels' results offer, in the user's units, for a maximum of the likelihood.

    They carry their own labels and need no wrapper, but derive from `ResultsWrapper` since that
    is how table makers recognise labelled results.
    """

    __getattribute__, __dir__ = object.__getattribute__, object.__dir__

    def __init__(
        self,
        model: Any,
        study: Study,
        fit: Maximum,
        covariance: Covariance,
        settings: dict[str, Any],
        lambda_intervals: Callable[[float], FloatArray],
    ) -> None:
        # The inherited constructors count parameters by the columns of one design; there are two.
        self.model, self._study, self._fit, self._covariance = model, study, fit, covariance
        self._names, self._free = study.param_names, fit.restrictions.free(len(fit.params))
        self._to_user, self._lambda_intervals = study.to_user, lambda_intervals
        self._use_t = covariance.sampling.is_survey and covariance.sampling.df is not None
        self.scale = 1.0
        self.endog, self.exog, self.nobs = model.endog, model.exog, study.sample.n_subjects
        self.k_constant = model.k_constant
        self.df_model = len(self._free) - self.k_constant
        self.df_resid = self.nobs - len(self._free)
        self.df_resid_inference = covariance.sampling.df or self.df_resid
        self.converged = fit.converged
        self.cov_type, self.cov_kwds = covariance.kind, {}
        if (clusters := covariance.sampling.clusters) is not None:
            self.cov_kwds = {"groups": clusters.copy(), "use_correction": covariance.corrected}
        self.mle_settings = settings
        self.mle_retvals = {
            "converged": fit.converged,
            "iterations": fit.iterations,
            "fopt": -fit.value / self.nobs,
            "warnflag": int(not fit.converged),
        }

    @property
    def llf(self) -> float:
        """The log-likelihood, without any penalty."""
        return self._fit.loglike

    @property
    def llnull(self) -> float:
        """The log-likelihood with only a constant in each equation."""
        return null_loglike(self._study.sample)

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, 1 - llf / llnull, of both equations together."""
        return 1 - self.llf / self.llnull

    @property
    def llr(self) -> float:
        """The likelihood ratio statistic against the model with constants only."""
        self._refuse_in_surveys("llr", "Use wald_test() or wald_test_terms().")
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """Its p-value on `df_model` degrees of freedom; NaN if a formula has no constant."""
        nested = self.k_constant == len(self._study.classes)
        return Reference().pvalue(self.llr, self.df_model) if nested else np.nan

    @property
    def df_modelwc(self) -> int:
        """The number of estimated parameters."""
        return len(self._free)

    @property
    def aic(self) -> float:
        """Akaike's information criterion; in a survey, Lumley and Scott's for the design."""
        if self._covariance.sampling.is_survey:
            return -2 * self.llf + 2 * float(
                np.vdot(self._standard_covariance, self._fit.information)
            )
        return -2 * self.llf + 2 * self.df_modelwc

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        self._refuse_in_surveys("bic", "Use aic, which allows for the design.")
        return -2 * self.llf + float(np.log(self.nobs)) * self.df_modelwc

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The inverse of the information, whatever `cov_type` is."""
        return self._in_user_units(self._fit.curvature.inverse)

    @property
    def score_obsv(self) -> FloatArray:
        """Each subject's score at the estimates."""
        return self.model.score_obs(self.params)

    @property
    def hessv(self) -> FloatArray:
        """The Hessian of the log-likelihood at the estimates."""
        return self.model.hessian(self.params)

    @property
    def covjac(self) -> pd.DataFrame:
        """The covariance from the outer product of the scores."""
        self._refuse_in_surveys("covjac", "Use cov_params().")
        values, axes = np.linalg.eigh(self._fit.curvature.inverse)
        basis = axes[:, values > 1e-14 * values[-1]]
        products = (
            basis.T
            @ (score_products(self._fit, self._study.independent) + self._fit.precision)
            @ basis
        )
        return self._in_user_units(basis @ np.linalg.solve(products, basis.T))

    @property
    def covjhj(self) -> pd.DataFrame:
        """The sandwich covariance."""
        return self._in_user_units(Covariance("HC0", self._study.independent).of(self._fit))

    @property
    def bsejac(self) -> pd.Series:
        """Standard errors from `covjac`."""
        return root_diagonal(self.covjac)

    @property
    def bsejhj(self) -> pd.Series:
        """Standard errors from `covjhj`."""
        return root_diagonal(self.covjhj)

    def conf_int(
        self, alpha: float = 0.05, cols: Any = None, *, kind: Literal["wald", "profile"] = "wald"
    ) -> pd.DataFrame:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cols : sequence of int or str, optional
            The parameters wanted.
        kind : {"wald", "profile"}
            "profile" gives profile likelihood intervals, for the lambdas only. An end is infinite
            if the data cannot rule out that a class is always verified.

        Returns
        -------
        DataFrame
            The lower ends in column 0 and the upper ends in column 1, as in statsmodels.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> results.conf_int().loc["lambda[1]"].round(1).tolist()
        [-3.6, -1.4]
        """
        alpha = significance(alpha)
        if choice("kind", kind, ("wald", "profile")) == "profile":
            ends = self._lambda_intervals(alpha)
            table = pd.DataFrame(ends, self._names[: len(ends)])
        else:
            margin = self._distribution.isf(alpha / 2) * self.bse
            table = pd.DataFrame({0: self.params - margin, 1: self.params + margin})
        if cols is None:
            return table
        return (table.loc if np.asarray(cols).dtype.kind in "UO" else table.iloc)[list(cols)]

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of each formula, a disease term in all classes at once.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out terms with one coefficient.
        extra_constraints : list of (str, constraint), optional
            Further named tests.
        combine_terms : list of str, optional
            For each string, a joint test of all terms whose name holds it.
        scalar : bool
            Whether each statistic is a number rather than a 1 by 1 array.

        Returns
        -------
        WaldTestResults
            A term with an undetermined coefficient has NaN in its row.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> tests = results.wald_test_terms(scalar=True)
        """
        tests = term_constraints(self._study, self._fit, skip_single, combine_terms or [])
        tests |= dict(extra_constraints or [])

        columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
        table = pd.DataFrame(np.nan, list(tests), columns)
        most = self._covariance.sampling.reference.df
        for name, constraint in tests.items():
            sd = self.t_test(constraint).sd
            if np.size(sd) > most:
                warn(
                    f"{name!r} is not tested, as it has more coefficients than the design's "
                    f"{most} degrees of freedom.",
                    EstimateWarning,
                )
            elif np.isfinite(sd).all():
                test = self.wald_test(constraint, scalar=scalar)
                df = test.df_num if self.use_t else test.df_denom
                table.loc[name] = [np.squeeze(test.statistic), test.pvalue, df, test.df_denom]
        table = table[columns[: 3 + self.use_t]].astype(float)
        table = table.astype({name: int for name in table.columns[2:] if table[name].notna().all()})
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def remove_data(self) -> NoReturn:
        """Not available, as every accuracy estimate is computed from the subjects."""
        refuse_to_remove_data()

    def initialize(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available, as results do not change."""
        unsupported("initialize", "Call model.fit() for new results.")

    def get_nlfun(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available; see `bootstrap`."""
        unsupported("get_nlfun", "Apply the function to bootstrap().params.")

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available, as a term has coefficients in several equations; see `t_test`."""
        unsupported("t_test_pairwise", "Write the contrasts in parameter names for t_test().")

    @property
    def _results(self) -> "CoefficientResults":
        return self

    @cached_property
    def _standard_covariance(self) -> FloatArray:
        return self._covariance.of(self._fit)

    def _refuse_in_surveys(self, name: str, instead: str) -> None:
        if self._covariance.sampling.is_survey:
            unsupported(name, f"It would ignore the survey's design. {instead}")

    def _status(self, limits: FloatArray) -> Any:
        fixed = ~np.isin(np.arange(len(limits)), self._free)
        conditions = [fixed, np.isnan(limits), np.isinf(limits)]
        return np.select(conditions, ["fixed", "not identified", "unbounded"], "estimated")

    def _covariance_of(self, rows: FloatArray | None) -> FloatArray:
        contrasts = self._to_user if rows is None else rows @ self._to_user
        return of_contrasts(contrasts, self._standard_covariance, self._fit.curvature)

    def _in_user_units(self, covariance: FloatArray) -> pd.DataFrame:
        converted = of_contrasts(self._study.to_user, covariance, self._fit.curvature)
        return pd.DataFrame(converted, self._names, self._names)
