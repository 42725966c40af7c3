"""The accuracy methods that every kind of results has."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from nivus_sm._arguments import flag
from nivus_sm._typing import Direction, IntervalName, Method, Seed
from nivus_sm.accuracy import fractions, two_classes
from nivus_sm.accuracy.compose import against_the_rest
from nivus_sm.accuracy.concordance import overall, pairwise_aucs
from nivus_sm.formats.as_html import for_notebook
from nivus_sm.formats.report import Report
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bootstrap.resampling import concordances
from nivus_sm.reporting.estimates.bootstrap import Bootstrap, run_bootstrap
from nivus_sm.reporting.estimates.by_estimator import pairwise_table
from nivus_sm.reporting.estimates.estimate import (
    AccuracyEstimate,
    ClassEstimates,
    MarkerComparison,
    SubgroupAccuracy,
)
from nivus_sm.reporting.sweeps.by_risk import RiskSensitivity
from nivus_sm.reporting.sweeps.over_lambdas import Sensitivity
from nivus_sm.results.cutoffs import CutoffMethods
from nivus_sm.results.prediction import PredictionMethods
from nivus_sm.results.request import Requests
from nivus_sm.study.arguments.parameters import read_specificities


class AccuracyMethods(CutoffMethods, PredictionMethods):
    """Each method reads its arguments, names a measure, and hands that to the fit."""

    def __init__(self, analysis: Analysis, robust: Callable[[], Analysis] | None = None) -> None:
        self._asked = Requests(analysis, robust)

    def _repr_html_(self) -> str:
        return for_notebook(Report(repr(self)))

    def vus(
        self,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
    ) -> AccuracyEstimate:
        """The volume under the ROC surface of three classes.

        It is the probability that three subjects, one from each class, are in the right order
        of the marker. Chance is 1/6.

        Parameters
        ----------
        method : {"msi", "fi", "ipw", "pdr", "dr", "fi_alt", "naive", "spe"}
            The estimator, in any letter case. The default is the paper's "msi" where `fit`
            estimates lambda, and otherwise the doubly robust "dr". "spe" is the name of "pdr" on a
            MAR fit, and "naive" uses the verified alone. On fully verified data all are the same.
            A robust fit has only "dr", "ipw" and "naive".
        marker : str, Series or array_like, optional
            Another marker: a column of the data, or one value for each row. If some subjects lack
            it, the estimate is of those who have it.
        direction : {"increasing", "decreasing"}, optional
            That marker's direction, if it differs from the main marker's.

        Returns
        -------
        AccuracyEstimate

        See Also
        --------
        pairwise_auc : Where the marker does its work.
        roc_surface : The surface itself.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> model = NISelectionModel("~ bmi + age", "known_class ~ bmi + age", data)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> round(fit.vus().estimate, 2)
        0.31
        """
        return self._asked.needing(3, "vus", "auc").overall(method, marker, direction)

    def auc(
        self,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
        disease: Any = None,
    ) -> AccuracyEstimate:
        """The area under the ROC curve of two classes.

        Parameters
        ----------
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".
        marker : str, Series or array_like, optional
            Another marker: a column of the data, or one value for each row. If some subjects lack
            it, the estimate is of those who have it.
        direction : {"increasing", "decreasing"}, optional
            That marker's direction, if it differs from the main marker's.
        disease : label or list of labels, optional
            With three or more classes, those that count as the disease, against all the rest.

        Returns
        -------
        AccuracyEstimate

        See Also
        --------
        roc_curve : The curve itself.
        compare_markers : One marker against another.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130, data[["bmi"]])
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> [round(end, 2) for end in fit.auc().conf_int()]
        [0.71, 0.74]
        >>> model = NISelectionModel("~ age + bmi", "known_class ~ age + bmi", data)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> round(fit.auc(disease=["prediabetes", "diabetes"]).estimate, 2)
        0.72
        """
        diseased = self._asked.of_two(disease, "auc", "vus(), hum() or pairwise_auc")
        return self._asked.overall(method, marker, direction, diseased=diseased)

    def hum(
        self,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
    ) -> AccuracyEstimate:
        """The hypervolume under the ROC manifold of two to six classes.

        It is the probability that K subjects, one from each class, are in the right order of the
        marker, with ties broken at random. Chance is 1/K!. It is the AUC of two classes and the
        VUS of three.

        Parameters
        ----------
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".
        marker : str, Series or array_like, optional
            Another marker: a column of the data, or one value for each row. If some subjects lack
            it, the estimate is of those who have it.
        direction : {"increasing", "decreasing"}, optional
            That marker's direction, if it differs from the main marker's.

        Returns
        -------
        AccuracyEstimate

        See Also
        --------
        tcf : The class fractions at some thresholds.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> model = NISelectionModel("~ bmi + age", "known_class ~ bmi + age", data)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> round(fit.hum().estimate, 2)
        0.31
        """
        return self._asked.overall(method, marker, direction)

    def vus_table(
        self,
        methods: Sequence[Method] | None = None,
        alpha: float = 0.05,
        kind: IntervalName | None = None,
    ) -> pd.DataFrame:
        """The VUS by several estimators.

        Parameters
        ----------
        methods : sequence of str, optional
            The estimators. The default is "dr" and "ipw" on a robust fit. On a likelihood fit it is
            the paper's "fi", "msi", "ipw" and "pdr", after "dr" if lambda is fixed.
        alpha : float
            One minus the confidence level.
        kind : {"beta", "wald", "logit", "profile"}, optional
            The kind of interval, by default "beta". "wald" is the paper's.

        Returns
        -------
        DataFrame
            Columns `estimate`, `se`, `lower` and `upper`, a row a method.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> print(results.vus_table(["fi", "msi", "ipw", "pdr"]).round(2))
        VUS of T, beta intervals  estimate    se  lower  upper
        method
        fi                            0.38  0.02   0.34   0.42
        msi                           0.37  0.02   0.33   0.41
        ipw                           0.33  0.04   0.26   0.40
        pdr                           0.33  0.04   0.26   0.40
        """
        return self._asked.needing(3, "vus_table", "auc_table").overall_table(methods, alpha, kind)

    def auc_table(
        self,
        methods: Sequence[Method] | None = None,
        alpha: float = 0.05,
        kind: IntervalName | None = None,
        *,
        disease: Any = None,
    ) -> pd.DataFrame:
        """The AUC of two classes by several estimators.

        Parameters
        ----------
        methods : sequence of str, optional
            The estimators. The default is "dr" and "ipw" on a robust fit. On a likelihood fit it is
            the paper's "fi", "msi", "ipw" and "pdr", after "dr" if lambda is fixed.
        alpha : float
            One minus the confidence level.
        kind : {"beta", "wald", "logit", "profile"}, optional
            The kind of interval, by default "beta". "wald" is the paper's.
        disease : label or list of labels, optional
            With three or more classes, those that count as the disease, against all the rest.

        Returns
        -------
        DataFrame
            Columns `estimate`, `se`, `lower` and `upper`, a row a method.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> fit.auc_table(["dr", "naive"])["estimate"].round(2).to_dict()
        {'dr': 0.79, 'naive': 0.76}
        """
        diseased = self._asked.of_two(disease, "auc_table", "vus_table() or hum_table")
        return self._asked.overall_table(methods, alpha, kind, diseased)

    def hum_table(
        self,
        methods: Sequence[Method] | None = None,
        alpha: float = 0.05,
        kind: IntervalName | None = None,
    ) -> pd.DataFrame:
        """The HUM of any number of classes by several estimators.

        Parameters
        ----------
        methods : sequence of str, optional
            The estimators. The default is "dr" and "ipw" on a robust fit. On a likelihood fit it is
            the paper's "fi", "msi", "ipw" and "pdr", after "dr" if lambda is fixed.
        alpha : float
            One minus the confidence level.
        kind : {"beta", "wald", "logit", "profile"}, optional
            The kind of interval, by default "beta". "wald" is the paper's.

        Returns
        -------
        DataFrame
            Columns `estimate`, `se`, `lower` and `upper`, a row a method.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> results.hum_table(["msi", "naive"])["estimate"].round(2).to_dict()
        {'msi': 0.37, 'naive': 0.35}
        """
        return self._asked.overall_table(methods, alpha, kind)

    def accuracy_by(
        self,
        by: Any,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
        disease: Any = None,
    ) -> SubgroupAccuracy:
        """The AUC, VUS or HUM in each subgroup, from this one fit, with a test that they are equal.

        It is short for ``hum(method, marker).by(by)``.

        Parameters
        ----------
        by : str, Series or array_like
            A column of the data, or one label for each row. For FI and MSI it belongs in the
            disease formula, with its interaction with the marker.
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".
        marker : str, Series or array_like, optional
            Another marker: a column of the data, or one value for each row. If some subjects lack
            it, the estimate is of those who have it.
        direction : {"increasing", "decreasing"}, optional
            That marker's direction, if it differs from the main marker's.
        disease : label or list of labels, optional
            With three or more classes, those that count as the disease, against all the rest.

        Returns
        -------
        SubgroupAccuracy

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> fit.accuracy_by(data["sex"]).estimate.round(2).to_dict()
        {'female': 0.73, 'male': 0.7}
        """
        diseased = self._asked.diseased(disease)
        return self._asked.overall(method, marker, direction, diseased=diseased).by(by)

    def partial_auc(
        self,
        specificity: tuple[float, float] = (0.9, 1),
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
        standardized: bool = False,
        disease: Any = None,
    ) -> AccuracyEstimate:
        """The area under the ROC curve of two classes, over a range of specificity.

        Parameters
        ----------
        specificity : pair of float
            The range. The area is at most its width.
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".
        marker : str, Series or array_like, optional
            Another marker: a column of the data, or one value for each row. If some subjects lack
            it, the estimate is of those who have it.
        direction : {"increasing", "decreasing"}, optional
            That marker's direction, if it differs from the main marker's.
        standardized : bool
            Whether to rescale it as McClish did, so that chance is 1/2 and perfection 1.
        disease : label or list of labels, optional
            With three or more classes, those that count as the disease, against all the rest.

        Returns
        -------
        AccuracyEstimate

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> round(fit.partial_auc(specificity=(0.8, 1)).estimate, 3)
        0.049
        """
        diseased = self._asked.of_two(disease, "partial_auc", "vus() or pairwise_auc")
        analysis, estimator, marker = self._asked.read(method, marker, direction)
        measure = two_classes.partial_auc(
            marker, *read_specificities(specificity), flag("standardized", standardized)
        )
        measure = against_the_rest(measure, diseased, self._asked.n_classes)
        return AccuracyEstimate._of(analysis, estimator, measure)

    def pairwise_auc(
        self,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
        alpha: float = 0.05,
        kind: IntervalName | None = None,
    ) -> pd.DataFrame:
        """The AUC of each pair of classes, which shows where a marker does its work.

        Parameters
        ----------
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".
        marker : str, Series or array_like, optional
            Another marker: a column of the data, or one value for each row. If some subjects lack
            it, the estimate is of those who have it.
        direction : {"increasing", "decreasing"}, optional
            That marker's direction, if it differs from the main marker's.
        alpha : float
            One minus the confidence level.
        kind : {"beta", "wald", "logit", "profile"}, optional
            The kind of interval, by default "beta". "wald" is the paper's.

        Returns
        -------
        DataFrame
            Columns `estimate`, `se`, `lower` and `upper`, by the milder and the more severe class.
            With beta intervals it also has an estimate's `summary()` and `methods_text()`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> results.pairwise_auc()["estimate"].round(2).tolist()
        [0.68, 0.81, 0.64]
        """
        analysis, estimator, marker = self._asked.read(method, marker, direction)
        measure = pairwise_aucs(marker, analysis.classes)
        return pairwise_table(ClassEstimates._of(analysis, estimator, measure), alpha, kind)

    def compare_markers(
        self,
        first: Any,
        second: Any,
        method: Method | None = None,
        *,
        direction: Any = None,
        disease: Any = None,
    ) -> MarkerComparison:
        """The paired difference between two markers' VUS, or AUC for two classes.

        It is short for ``hum(method, first).compare(hum(method, second))``.

        Parameters
        ----------
        first, second : str, Series or array_like
            Columns of the data, or one value for each row. For FI and MSI, both belong in the
            disease formula.
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".
        direction : str or pair of str, optional
            The markers' directions. The default is the main marker's, for both.
        disease : label or list of labels, optional
            With three or more classes, those that count as the disease, against all the rest.

        Returns
        -------
        MarkerComparison
            First minus second.

        See Also
        --------
        nivus_sm.ClassEstimates.compare : The same for any estimate, and ratios.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> model = NISelectionModel("~ bmi + age", "known_class ~ bmi + age", data)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> round(fit.compare_markers("age", "bmi").estimate, 2)
        0.01
        """
        directions = list(direction) if isinstance(direction, list | tuple) else [direction] * 2
        if len(directions) != 2:
            raise ValueError(
                f"direction={direction!r} must be one direction, or one for each marker."
            )
        overall = partial(self._asked.overall, diseased=self._asked.diseased(disease))
        one = overall(method, first, directions[0], "first")
        return one.compare(overall(method, second, directions[1], "second"))

    def bootstrap(
        self,
        nrep: int = 250,
        *,
        seed: Seed = None,
        n_jobs: int = 1,
        methods: Sequence[Method] | None = None,
    ) -> Bootstrap:
        """Resample the subjects, or their clusters, and repeat the whole estimation.

        A model's two equations are refitted in each replicate, with the same search and the
        same fixed lambda or penalty. Spline knots and centring stay as fitted.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        seed : int, SeedSequence or Generator, optional
            An integer gives the same numbers whatever `n_jobs` and the joblib backend.
        n_jobs : int
            The number of joblib workers; -1 uses every core.
        methods : sequence of str, optional
            The estimators. The default is "dr" and "ipw" on a robust fit, and the paper's "fi",
            "msi", "ipw" and "pdr" on a likelihood fit. "naive" uses the verified alone.

        Returns
        -------
        Bootstrap

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> len(fit.bootstrap(20, seed=1).estimates)
        20
        """
        asked = self._asked
        usual = asked.analysis.fit.usual_methods if methods is None else methods
        (analysis, names), *others = asked.methods(usual).items()
        if others:
            raise ValueError(
                "'dr' comes from the robust fit and the other estimators from the likelihood, so "
                "they have different replicates. Call bootstrap() once for each."
            )
        measure = overall(asked.cohort.marker, asked.n_classes)
        statistic = partial(concordances, names)
        return run_bootstrap(analysis, measure, statistic, names, names, nrep, seed, n_jobs)

    def sensitivity_analysis(
        self,
        lambdas: Any = None,
        method: Method | None = None,
        *,
        alpha: float = 0.05,
        kind: IntervalName | None = None,
    ) -> Sensitivity | RiskSensitivity:
        """The VUS, or the AUC of two classes, over assumed values of lambda.

        Parameters
        ----------
        lambdas : sequence, dict or DataFrame, optional
            A flat list of values, of which every combination is tried; a dict of such lists by
            class; or a list of points such as ``[(0, 0), (-2, -1)]``. The default runs from -4 to
            4, and on to take in the estimate and all of the likelihood region. On a fit with
            `never_verified` it is a list of their risks, by default from 0 to 1.
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".
        alpha : float
            One minus the confidence level.
        kind : {"wald", "logit", "beta"}, optional
            The kind of interval at each lambda; by default that of `conf_int`.

        Returns
        -------
        Sensitivity or RiskSensitivity

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> analysis = results.sensitivity_analysis([(0, 0), (-2, -1)])
        >>> analysis.table["estimate"].round(2).tolist()
        [0.33, 0.36]
        """
        overall = self._asked.overall(method, None, None)
        return overall.sensitivity_analysis(lambdas, alpha=alpha, kind=kind)

    def prevalence(self, method: Method | None = None) -> ClassEstimates:
        """Each class's share of all subjects, verified or not.

        Parameters
        ----------
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".

        Returns
        -------
        ClassEstimates

        See Also
        --------
        predictive_values : The same among those with each result.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> model = NISelectionModel("~ bmi + age", "known_class ~ bmi + age", data)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> fit.prevalence().estimate.round(2).tolist()
        [0.67, 0.3, 0.04]
        """
        analysis, estimator = self._asked.read_unmarked(method)
        return ClassEstimates._of(analysis, estimator, fractions.prevalences(analysis.classes))
