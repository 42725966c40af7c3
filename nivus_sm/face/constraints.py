"""Wald tests of linear constraints on the parameters."""

from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from nivus_sm._arguments import listing
from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.face.coefficients import Coefficients


class ConstraintTests(Coefficients):
    """statsmodels' tests, made to respect fixed and undetermined parameters."""

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear constraints one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Constraints in the parameters' names, such as "lambda[1] = lambda[2]", or as a matrix.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Whether to use Student's distribution instead of the normal.

        Returns
        -------
        ContrastResults
            The statistic is NaN for a constraint on fixed or undetermined parameters alone.
        """
        rows, values = self._constraints(r_matrix)
        effect = rows @ self.params.to_numpy()
        sd = np.sqrt(np.diag(self._contrast_covariance(rows, cov_p)))
        statistic = (effect - values) / np.where((sd > 0) & np.isfinite(sd), sd, np.nan)
        shared = {"effect": effect, "sd": sd, "df_denom": self.df_resid}
        if self.use_t if use_t is None else use_t:
            return ContrastResults(t=statistic, **shared)
        return ContrastResults(statistic=statistic, distribution="norm", **shared)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear constraints jointly.

        Parameters
        ----------
        r_matrix, cov_p
            As in `t_test`. Constraints on fixed parameters alone are left out, with a warning.
        invcov : array_like, optional
            The inverse covariance of the constraints, to use in place of the fit's.
        use_f : bool, optional
            Whether to use the F distribution instead of chi-squared.
        df_constraints : int, optional
            The degrees of freedom, if not the rank of the constraints.
        scalar : bool
            Whether the statistic is a number rather than a 1 by 1 array.

        Returns
        -------
        ContrastResults
        """
        rows, values = self._constraints(r_matrix)
        gap, rank = rows @ self.params.to_numpy() - values, len(rows)
        if invcov is None:
            gap, invcov, rank = self._standardised_constraints(rows, gap, cov_p)
        df = rank if df_constraints is None else df_constraints
        statistic: Any = float(gap @ np.atleast_2d(invcov) @ gap)
        statistic = statistic if scalar else np.array([[statistic]])
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=statistic / df, df_denom=self.df_resid, df_num=df)
        return ContrastResults(
            statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,)
        )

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
            As in `wald_test`.

        Returns
        -------
        WaldTestResults
            A term with an undetermined coefficient has NaN in its row.
        """
        study, identity = self._study, np.eye(len(self._names))
        lambdas, verify, disease = (identity[part] for part in study.sample.layout)
        by_class = disease.reshape(len(lambdas), -1, len(identity))
        free = self._fit.assumptions.free_lambdas
        terms = {"lambda": lambdas[free]} if len(free) else {}
        for name, span in study.verification.terms.items():
            terms[f"verify:{name}"] = verify[slice(*span)]
        for name, span in study.disease.terms.items():
            terms[f"disease:{name}"] = np.concatenate(by_class[:, slice(*span)])
        tests = {name: rows for name, rows in terms.items() if len(rows) > 1 or not skip_single}
        for part in combine_terms or []:
            matching = [rows for name, rows in terms.items() if part in name]
            if not matching:
                raise ValueError(
                    f"No term's name holds {part!r}. The terms are {listing(terms, 12)}."
                )
            tests[part] = np.vstack(matching)
        tests |= dict(extra_constraints or [])

        table = pd.DataFrame(np.nan, list(tests), ["statistic", "pvalue", "df_constraint"])
        for name, constraint in tests.items():
            if np.isfinite(self.t_test(constraint).sd).all():
                test = self.wald_test(constraint, scalar=scalar)
                df = test.df_num if self.use_t else test.df_denom
                table.loc[name] = [np.squeeze(test.statistic), test.pvalue, df]
        table = table.astype(float)
        if table["df_constraint"].notna().all():
            table = table.astype({"df_constraint": int})
        if self.use_t:
            table["df_denom"] = self.df_resid
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def _constraints(self, given: Any) -> tuple[FloatArray, FloatArray]:
        try:
            constraint = patsy.DesignInfo(self._names).linear_constraint(given)
        except (patsy.PatsyError, ValueError) as error:
            raise ValueError(
                f"The constraint cannot be read: {error}\nThe {len(self._names)} parameters are "
                f"{listing(self._names, 20)}."
            ) from None
        return constraint.coefs, constraint.constants.ravel()

    def _standardised_constraints(
        self, rows: FloatArray, gap: FloatArray, cov_p: Any
    ) -> tuple[FloatArray, FloatArray, int]:
        """Gaps in standard errors, their inverse correlation and its rank: all free of units."""
        covariance = self._contrast_covariance(rows, cov_p)
        sd = np.sqrt(np.diag(covariance))
        if not np.isfinite(sd).all():
            involved = np.array(self._names)[rows.any(axis=0) & ~np.isfinite(self.bse.to_numpy())]
            raise ValueError(
                f"A Wald test cannot involve {listing(involved)}, which is unbounded or not "
                "identified. Use lr_test() or conf_int(kind='profile')."
            )
        free = sd > 0
        if not free.any():
            raise ValueError(
                "The constraints are on fixed parameters only. For MAR, use lr_test()."
            )
        correlation = covariance[np.ix_(free, free)] / np.outer(sd[free], sd[free])
        values, axes = np.linalg.eigh(correlation)
        kept = values > 1e-14 * len(values)
        if kept.sum() < len(rows):
            warn(
                f"Only {kept.sum()} of the {len(rows)} constraints are tested: the others are on "
                "fixed parameters, or follow from the rest. Leave them out to avoid this warning.",
                EstimateWarning,
            )
        inverse = (axes[:, kept] / values[kept]) @ axes[:, kept].T
        return gap[free] / sd[free], inverse, int(kept.sum())
