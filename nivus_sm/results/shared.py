"""What the results of both routes share: Wald's tests of their coefficients, and their files."""

from typing import Any, TypeVar

import numpy as np
from statsmodels.stats.contrast import ContrastResults

from nivus_sm.fitting.likelihood.covariance import Covariance
from nivus_sm.inference.constraints import read_constraints, standardised_constraints
from nivus_sm.inference.intervals.hypotheses import require_degrees
from nivus_sm.storage import files

Results = TypeVar("Results", bound="FittedResults")


class FittedResults:
    """Results with `params` and their covariance."""

    params: Any
    bse: Any
    cov_params: Any
    use_t: bool
    df_resid_inference: Any
    _covariance: Covariance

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

    def __copy__(self: Results) -> Results:
        return files.shallow_copy(self)

    def __deepcopy__(self: Results, memo: dict[int, Any]) -> Results:
        return files.full_copy(self, memo)
