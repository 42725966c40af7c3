"""What the results of both routes share: their coefficients, Wald's tests and files."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.fitting.likelihood.covariance import Covariance
from nivus_sm.inference.intervals.hypotheses import require_degrees
from nivus_sm.inference.regression.constraints import read_constraints, standardised_constraints
from nivus_sm.storage import files

Results = TypeVar("Results", bound="FittedResults")


class FittedResults:
    """Results with `params` and their covariance."""

    use_t: bool
    df_resid_inference: Any
    conf_int: Any
    _covariance: Covariance
    _fit: Any
    _names: Sequence[str]
    _to_user: FloatArray

    @property
    def params(self) -> pd.Series:
        """The estimates, as a copy. Under a range, those at its centre."""
        return pd.Series(self._to_user @ self._fit.params, self._names)

    @params.setter
    def params(self, values: Any) -> None:
        warn(
            "Results do not change, so params stays as fitted. For other values, use "
            "model.predict(params), model.loglike(params) or fit(fixed_lambda=...).",
            EstimateWarning,
        )

    @property
    def bse(self) -> pd.Series:
        """Standard errors: 0 for a fixed parameter, infinite for an undetermined one."""
        return root_diagonal(self.cov_params())

    @property
    def tvalues(self) -> pd.Series:
        """Wald statistics; NaN for fixed and undetermined parameters, and where lambda is open."""
        se = self.bse
        return self.params / se.where((se > 0) & np.isfinite(se) & self._is_tested)

    @property
    def pvalues(self) -> pd.Series:
        """Their two-sided p-values."""
        return pd.Series(2 * self._distribution.sf(self.tvalues.abs()), self._names)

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

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> print(f"{results.cov_params().iloc[0, 0]:.2f}")
        0.33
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
        full = scale * (self._covariance_of(None) if cov_p is None else np.asarray(cov_p))
        table = pd.DataFrame(full, self._names, self._names)
        if column is None:
            return table
        return (table.loc if np.asarray(column).dtype.kind in "UO" else table.iloc)[column, column]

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
            identified" (it is NaN). A robust fit's lambda may also be an "assumed range" or a
            "prior", and where it is left open no coefficient has a `statistic` or a `pvalue`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> results.tidy().shape
        (11, 7)
        """
        limits, ends = self._fit.limits(self._to_user), self.conf_int(alpha)
        tests = {"se": self.bse, "statistic": self.tvalues, "pvalue": self.pvalues}
        rest = {"lower": ends[0], "upper": ends[1], "status": self._status(limits)}
        return pd.DataFrame({"estimate": limits} | tests | rest).rename_axis("parameter")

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

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> test = results.t_test("lambda[1] = lambda[2]")
        >>> print(f"{float(test.pvalue):.3f}")
        0.013
        """
        rows, values = read_constraints(list(self.params.index), r_matrix)
        effect = rows @ self.params.to_numpy()
        sd = np.sqrt(np.diag(self.cov_params(rows, cov_p=cov_p)))
        statistic = (effect - values) / np.where((sd > 0) & np.isfinite(sd), sd, np.nan)
        shared = {"effect": effect, "sd": sd, "df_denom": self.df_resid_inference}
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
        r_matrix : str, array_like or tuple
            Constraints in the parameters' names, such as "lambda[1] = lambda[2]", or as a matrix.
            Those on fixed parameters alone are left out, with a warning.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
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

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> test = results.wald_test("lambda[1] = 0, lambda[2] = 0", scalar=True)
        >>> print(f"{test.statistic:.1f}")
        20.0
        """
        rows, values = read_constraints(list(self.params.index), r_matrix)
        gap, rank = rows @ self.params.to_numpy() - values, len(rows)
        if invcov is None:
            covariance = self.cov_params(rows, cov_p=cov_p)
            gap, invcov, rank = standardised_constraints(rows, gap, covariance, self.bse)
        df = rank if df_constraints is None else df_constraints
        statistic: Any = float(gap @ np.atleast_2d(invcov) @ gap)
        statistic = statistic if scalar else np.array([[statistic]])
        if self.use_t if use_f is None else use_f:
            design = self._covariance.sampling.reference
            plain = (statistic / df, self.df_resid_inference)
            require_degrees(df, design)
            statistic, below = plain if design.df == np.inf else design.hotelling(statistic, df)
            return ContrastResults(F=statistic, df_denom=below, df_num=df)
        return ContrastResults(
            statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,)
        )

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the fit, with the columns in use, but no others and no row labels.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write. The file is a pickle that every later release opens. A file that is
            there already is replaced only once the new one is whole.
        remove_data : bool
            Must be False, as every accuracy estimate is computed from the subjects.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> fit.save("scans.pkl")
        """
        if remove_data:
            files.refuse_to_remove_data()
        files.save(self, fname)

    @classmethod
    def load(cls: type[Results], fname: Any) -> Results:
        """Open a saved fit. A pickle is code: open only files that you trust.

        Parameters
        ----------
        fname : str, path or binary file
            What `save` wrote.

        Returns
        -------
        NISelectionResults or RobustResults

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> fit.save("scans.pkl")
        >>> round(type(fit).load("scans.pkl").auc().estimate, 2)
        0.79
        """
        return files.load(cls, fname)

    @property
    def _is_tested(self) -> Any:
        """Whether Wald's test holds for each parameter that has a standard error."""
        return True

    @property
    def _distribution(self) -> Any:
        return stats.t(self.df_resid_inference) if self.use_t else stats.norm

    @abstractmethod
    def _status(self, limits: FloatArray) -> Any:
        """Each parameter's status in `tidy`, given where its estimate heads."""

    @abstractmethod
    def _covariance_of(self, rows: FloatArray | None) -> FloatArray:
        """The covariance of some linear functions of the parameters, or of those themselves."""

    def _contrast_covariance(self, rows: FloatArray, cov_p: Any) -> FloatArray:
        if rows.shape[1] != len(self._names):
            raise ValueError(
                f"r_matrix needs {len(self._names)} columns, one a parameter, not {rows.shape[1]}."
            )
        return self._covariance_of(rows) if cov_p is None else rows @ np.asarray(cov_p) @ rows.T

    def __copy__(self: Results) -> Results:
        return files.shallow_copy(self)

    def __deepcopy__(self: Results, memo: dict[int, Any]) -> Results:
        return files.full_copy(self, memo)


def root_diagonal(covariance: pd.DataFrame) -> pd.Series:
    """The standard errors of a labelled covariance."""
    return pd.Series(np.sqrt(np.diag(covariance)), covariance.index)
