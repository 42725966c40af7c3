"""Labelled coefficients, with their covariances, intervals and counts."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from nivus_sm._arguments import choice, significance
from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import called_from
from nivus_sm.face.inherited import StatsmodelsResults
from nivus_sm.inference.covariance import Covariance, of_contrasts, score_products
from nivus_sm.inference.hypotheses import chi2_pvalue
from nivus_sm.inference.profile import lambda_intervals
from nivus_sm.likelihood.derivatives import null_loglike
from nivus_sm.likelihood.fit import Fit
from nivus_sm.study.records import Study


class Coefficients(StatsmodelsResults):
    """The fit's parameters in the user's units."""

    def __init__(
        self, model: Any, study: Study, fit: Fit, covariance: Covariance, settings: dict[str, Any]
    ) -> None:
        # The inherited constructors count parameters by the columns of one design; there are two.
        self.model, self._study, self._fit, self._covariance = model, study, fit, covariance
        self._names, self._free = study.param_names, fit.assumptions.free(len(fit.params))
        self._use_t, self.scale = False, 1.0
        self.endog, self.exog, self.nobs = model.endog, model.exog, study.sample.n
        self.k_constant = model.k_constant
        self.df_model, self.df_resid = (
            len(self._free) - self.k_constant,
            self.nobs - len(self._free),
        )
        self.params = pd.Series(study.to_user @ fit.params, self._names)
        self.converged = fit.converged
        self.cov_type, self.cov_kwds = covariance.kind, {}
        if covariance.clusters is not None:
            self.cov_kwds = {"groups": covariance.clusters, "use_correction": covariance.corrected}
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
    def llr(self) -> float:
        """The likelihood ratio statistic against the model with constants only."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """Its p-value on `df_model` degrees of freedom; NaN if a formula has no constant."""
        nested = self.k_constant == len(self._study.classes)
        return chi2_pvalue(self.llr, self.df_model) if nested else np.nan

    @property
    def df_modelwc(self) -> int:
        """The number of estimated parameters."""
        return len(self._free)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self.df_modelwc

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return -2 * self.llf + float(np.log(self.nobs)) * self.df_modelwc

    @property
    def bse(self) -> pd.Series:
        """Standard errors: 0 for a fixed parameter, infinite for an undetermined one."""
        return _root_diagonal(self.cov_params())

    @property
    def tvalues(self) -> pd.Series:
        """Wald statistics; NaN for fixed and undetermined parameters."""
        se = self.bse
        return self.params / se.where((se > 0) & np.isfinite(se))

    @property
    def pvalues(self) -> pd.Series:
        """Their two-sided p-values."""
        found = pd.Series(2 * self._distribution.sf(self.tvalues.abs()), self._names)
        # Stargazer gives NaN three stars, so it would publish a fixed lambda as significant. Its
        # registry is no help, as it may be imported after this package.
        return found.fillna(1) if called_from("stargazer") else found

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
        values, axes = np.linalg.eigh(self._fit.curvature.inverse)
        basis = axes[:, values > 1e-14 * values[-1]]
        precision = np.diag(self._fit.assumptions.precision(len(basis)))
        products = basis.T @ (score_products(self._fit) + precision) @ basis
        return self._in_user_units(basis @ np.linalg.solve(products, basis.T))

    @property
    def covjhj(self) -> pd.DataFrame:
        """The sandwich covariance."""
        return self._in_user_units(Covariance("HC0").of(self._fit))

    @property
    def bsejac(self) -> pd.Series:
        """Standard errors from `covjac`."""
        return _root_diagonal(self.covjac)

    @property
    def bsejhj(self) -> pd.Series:
        """Standard errors from `covjhj`."""
        return _root_diagonal(self.covjhj)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the parameters, or of linear functions of them.

        Fixed parameters have zero rows. An unbounded or unidentified one has infinite variance
        and NaN covariances, which spoil no function that does not depend on it.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Return ``r_matrix @ cov @ other.T``; `other` defaults to `r_matrix`.
        column : int, str or sequence of them, optional
            Return the covariance of these parameters only.
        scale : float, optional
            A factor for the covariance.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.

        Returns
        -------
        DataFrame, ndarray or float
        """
        if (column is not None and r_matrix is not None) or (
            other is not None and r_matrix is None
        ):
            raise ValueError("Give either column, or r_matrix with or without other.")
        scale = 1.0 if scale is None else scale
        if r_matrix is not None:
            left = np.atleast_2d(r_matrix)
            both = np.vstack([left, np.atleast_2d(r_matrix if other is None else other)])
            result = scale * self._contrast_covariance(both, cov_p)[: len(left), len(left) :]
            return result[0, 0] if np.ndim(r_matrix) == 1 and result.size == 1 else result
        full = scale * self._contrast_covariance(np.eye(len(self._names)), cov_p)
        table = pd.DataFrame(full, self._names, self._names)
        if column is None:
            return table
        return (table.loc if np.asarray(column).dtype.kind in "UO" else table.iloc)[column, column]

    def conf_int(
        self, alpha: float = 0.05, cols: Any = None, *, kind: str = "wald"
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
        """
        alpha = significance(alpha)
        if choice("kind", kind, ("wald", "profile")) == "profile":
            ends = lambda_intervals(self._fit, self._covariance.clusters, alpha)
            table = pd.DataFrame(ends, self._names[: len(ends)])
        else:
            margin = self._distribution.isf(alpha / 2) * self.bse
            table = pd.DataFrame({0: self.params - margin, 1: self.params + margin})
        if cols is None:
            return table
        return (table.loc if np.asarray(cols).dtype.kind in "UO" else table.iloc)[list(cols)]

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficient table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row a parameter, with `estimate`, `se`, `statistic`, `pvalue`, `lower`, `upper` and
            `status`: "estimated", "fixed", "unbounded" (the estimate is then infinite) or "not
            identified" (it is NaN).
        """
        limits, ends = self._fit.limits(self._study.to_user), self.conf_int(alpha)
        fixed = ~np.isin(np.arange(len(limits)), self._free)
        status = np.select(
            [fixed, np.isnan(limits), np.isinf(limits)],
            ["fixed", "not identified", "unbounded"],
            "estimated",
        )
        columns = {
            "estimate": limits,
            "se": self.bse,
            "statistic": self.tvalues,
            "pvalue": self.pvalues,
        }
        table = pd.DataFrame(columns | {"lower": ends[0], "upper": ends[1], "status": status})
        return table.rename_axis("parameter")

    @property
    def _distribution(self) -> Any:
        return stats.t(self.df_resid) if self.use_t else stats.norm

    @cached_property
    def _standard_covariance(self) -> FloatArray:
        return self._covariance.of(self._fit)

    def _in_user_units(self, covariance: FloatArray) -> pd.DataFrame:
        converted = of_contrasts(self._study.to_user, covariance, self._fit.curvature)
        return pd.DataFrame(converted, self._names, self._names)

    def _contrast_covariance(self, rows: FloatArray, cov_p: Any) -> FloatArray:
        if rows.shape[1] != len(self._names):
            raise ValueError(
                f"r_matrix needs {len(self._names)} columns, one a parameter, not {rows.shape[1]}."
            )
        if cov_p is not None:
            return rows @ np.asarray(cov_p) @ rows.T
        return of_contrasts(
            rows @ self._study.to_user, self._standard_covariance, self._fit.curvature
        )


def _root_diagonal(covariance: pd.DataFrame) -> pd.Series:
    return pd.Series(np.sqrt(np.diag(covariance)), covariance.index)
