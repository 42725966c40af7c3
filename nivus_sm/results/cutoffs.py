"""The accuracy methods that cut the marker at thresholds."""

from collections.abc import Sequence
from typing import Any

from nivus_sm._arguments import choice, listing
from nivus_sm._typing import Criterion, Direction, Figure, Method
from nivus_sm.accuracy import fractions
from nivus_sm.accuracy.optimum import CRITERIA
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.inference.bootstrap.cuts import ThresholdRule
from nivus_sm.reporting.estimates.clinical import (
    DiagnosticTable,
    NetBenefit,
    OperatingPoint,
    diagnostic_estimates,
    net_benefits,
    ratios_by_result,
)
from nivus_sm.reporting.estimates.estimate import ClassEstimates, class_fractions_at, origin_of
from nivus_sm.reporting.estimates.roc import RocCurve, RocSurface, distributions_figure
from nivus_sm.reporting.estimates.thresholds import OptimalThresholds, best_thresholds
from nivus_sm.reporting.text.words import side_names
from nivus_sm.results.request import Requests
from nivus_sm.study.arguments.markers import read_thresholds
from nivus_sm.study.arguments.parameters import read_importance


class CutoffMethods:
    """Each method reads its arguments, names a measure, and hands that to the fit."""

    _asked: Requests

    def diagnostic_table(
        self,
        threshold: Any = None,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
        parts: str | Sequence[str] | None = None,
        at_prevalence: float | None = None,
        disease: Any = None,
    ) -> DiagnosticTable:
        """Sensitivity, specificity, predictive values, likelihood ratios and prevalence.

        Parameters
        ----------
        threshold : scalar or list, optional
            The mildest value that counts as positive. A yes/no test needs none. With a list, the
            summary has a column for each threshold, and ``table[4]`` is the table at 4.
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".
        marker : str, Series or array_like, optional
            Another marker: a column of the data, or one value for each row. If some subjects lack
            it, the estimate is of those who have it.
        direction : {"increasing", "decreasing"}, optional
            That marker's direction, if it differs from the main marker's.
        parts : sequence of str, optional
            The rows, in their order. The default is "sensitivity", "specificity", "ppv", "npv",
            "lr_positive", "lr_negative" and "prevalence". There are also "fpr", "fnr", "accuracy",
            "balanced_accuracy", "f1", "youden", "dor", "kappa" (Cohen's) and "detection_rate";
            and "precision" and "recall", which are other names of the PPV and the sensitivity.
        at_prevalence : float, optional
            The predictive values are then those of a population with this prevalence, and with the
            same sensitivity and specificity.
        disease : label or list of labels, optional
            With three or more classes, those that count as the disease, against all the rest.

        Returns
        -------
        DiagnosticTable

        See Also
        --------
        tcf : For more than two classes.
        at_specificity : Chooses the threshold.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> fit.diagnostic_table(parts=["sensitivity", "specificity"]).estimate.round(2).tolist()
        [0.84, 0.74]
        >>> fit.diagnostic_table(parts="kappa").estimate.round(2).tolist()
        [0.56]
        >>> data = datasets.load_nhanes_tested()
        >>> fit = NISelectionModel("~ bmi + age", "known_class ~ bmi + age", data).fit_mar()
        >>> table = fit.diagnostic_table([25, 30], disease="diabetes")
        >>> table["sensitivity"].estimate.round(1).to_dict()
        {25.0: 0.9, 30.0: 0.6}
        """
        diseased = self._asked.of_two(disease, "diagnostic_table", "tcf() and predictive_values")
        asked = self._asked.read(method, marker, direction)
        return diagnostic_estimates(*asked, diseased, threshold, parts, at_prevalence)

    def likelihood_ratios(
        self,
        cuts: Any = None,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
        disease: Any = None,
    ) -> ClassEstimates:
        """For each result of the test, its share among the diseased over that among the rest.

        Parameters
        ----------
        cuts : sequence, optional
            Thresholds that cut the marker into results, the mildest first. A value on one goes to
            the more severe side. A test with grades, or with up to ten values, needs none.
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
        ClassEstimates
            By result, the mildest first.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> fit = NISelectionModel("~ bmi + age", "known_class ~ bmi + age", data).fit_mar()
        >>> fit.likelihood_ratios([25, 30], disease="diabetes").estimate.round(1).to_dict()
        {'< 25': 0.3, '25 to < 30': 0.8, '>= 30': 1.8}
        """
        diseased = self._asked.of_two(disease, "likelihood_ratios", "confusion")
        return ratios_by_result(*self._asked.read(method, marker, direction), diseased, cuts)

    def at_specificity(
        self,
        specificity: float,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
        disease: Any = None,
    ) -> OperatingPoint:
        """The sensitivity at the mildest threshold that has at least this specificity.

        Parameters
        ----------
        specificity : float
            Between 0 and 1.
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
        OperatingPoint
            With the `threshold`, and intervals that allow for choosing it.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> round(fit.at_specificity(0.9).estimate, 2)
        0.24
        """
        return self._asked.operating_point(0, specificity, disease, method, marker, direction)

    def at_sensitivity(
        self,
        sensitivity: float,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
        disease: Any = None,
    ) -> OperatingPoint:
        """The specificity at the most severe threshold that has at least this sensitivity.

        Parameters
        ----------
        sensitivity : float
            Between 0 and 1.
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
        OperatingPoint
            With the `threshold`, and intervals that allow for choosing it.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> round(fit.at_sensitivity(0.9).estimate, 2)
        0.33
        """
        return self._asked.operating_point(1, sensitivity, disease, method, marker, direction)

    def tcf(
        self,
        thresholds: Any = None,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
    ) -> ClassEstimates:
        """The true class fractions: the share of each class that thresholds assign to it.

        Parameters
        ----------
        thresholds : sequence of one fewer than the classes, or a scalar for two
            In the marker's own units, the one next to the mildest class first: rising for an
            increasing marker and falling for a decreasing one. A value exactly on a threshold
            goes to the more severe side. A yes/no test needs none.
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
        ClassEstimates
            For two classes, the specificity and then the sensitivity.

        See Also
        --------
        optimal_thresholds : Chooses the thresholds.
        confusion : Where the rest of each class goes.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> model = NISelectionModel("~ bmi + age", "known_class ~ bmi + age", data)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> fit.tcf((27, 32)).estimate.round(2).tolist()
        [0.52, 0.32, 0.47]
        """
        return class_fractions_at(*self._asked.read(method, marker, direction), thresholds)

    def confusion(
        self,
        thresholds: Any = None,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
    ) -> ClassEstimates:
        """The share of each class that thresholds assign to each class.

        Parameters
        ----------
        thresholds : sequence of one fewer than the classes, or a scalar for two
            In the marker's own units, the one next to the mildest class first. A value on a
            threshold goes to the more severe side. A yes/no test needs none.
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
        ClassEstimates
            By true class, then assigned class, so that ``estimate.unstack()`` is the matrix.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> results.confusion((0.4, 1.1)).estimate[1].round(2).tolist()
        [0.52, 0.28, 0.2]
        """
        analysis, estimator, marker = self._asked.read(method, marker, direction)
        cuts = read_thresholds(marker, thresholds, self._asked.n_classes)
        return ClassEstimates._of(
            analysis, estimator, fractions.confusion(marker, cuts, analysis.classes)
        )

    def net_benefit(
        self,
        risks: Any,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
        disease: Any = None,
    ) -> NetBenefit:
        """The true positives less the false ones times the odds of each risk, as a share of all.

        Parameters
        ----------
        risks : float or sequence of float
            The risks of disease from which treatment would be worth it, each between 0 and 1.
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".
        marker : str, Series or array_like, optional
            A probability, which is positive at or above each risk, or a yes/no test. The default is
            the main marker.
        direction : {"increasing", "decreasing"}, optional
            That marker's direction, if it differs from the main marker's.
        disease : label or list of labels, optional
            With three or more classes, those that count as the disease, against all the rest.

        Returns
        -------
        NetBenefit
            Its `plot` is the decision curve.

        See Also
        --------
        expected : The mean of any other loss or gain.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130, data[["bmi"]])
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> fit.net_benefit([0.2, 0.4]).estimate.round(2).tolist()
        [0.18, 0.08]
        """
        diseased = self._asked.of_two(disease, "net_benefit", "confusion")
        return net_benefits(*self._asked.read_risk(method, marker, direction), diseased, risks)

    def predictive_values(
        self,
        thresholds: Any = None,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
    ) -> ClassEstimates:
        """The share of the subjects assigned to each class who truly belong to it.

        Parameters
        ----------
        thresholds : sequence of one fewer than the classes, or a scalar for two
            In the marker's own units, the one next to the mildest class first. A value on a
            threshold goes to the more severe side. A yes/no test needs none.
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
        ClassEstimates
            NaN, with a warning, for a class to which nobody is assigned.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> results.predictive_values((0.4, 1.1)).estimate.round(2).tolist()
        [0.75, 0.3, 0.27]
        """
        analysis, estimator, marker = self._asked.read(method, marker, direction)
        cuts = read_thresholds(marker, thresholds, self._asked.n_classes)
        measure = fractions.predictive_values(marker, cuts, self._asked.cohort.classes)
        values = ClassEstimates._of(analysis, estimator, measure)
        undefined = values.estimate.isna() & ~origin_of(values).is_bounded
        if undefined.any():
            warn(
                f"Nobody is assigned to class {listing(values.estimate.index[undefined])}, so its "
                "predictive value is NaN. Choose thresholds within the marker's range.",
                EstimateWarning,
            )
        return values

    def roc_surface(
        self,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
        grid: int = 50,
    ) -> RocSurface:
        """The ROC surface of three classes.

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
        grid : int
            The most values that each threshold takes, at evenly spaced quantiles of the marker.
            The table has at most ``grid * (grid + 1) / 2`` rows.

        Returns
        -------
        RocSurface

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> surface = results.roc_surface(grid=20)
        >>> figure = surface.plot()
        """
        self._asked.needing(3, "roc_surface", "roc_curve")
        return RocSurface.of(*self._asked.read(method, marker, direction), grid)

    def roc_curve(
        self,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
        grid: int = 1000,
        disease: Any = None,
    ) -> RocCurve:
        """The ROC curve of two classes.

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
        grid : int
            The most thresholds, at evenly spaced quantiles of the marker.
        disease : label or list of labels, optional
            With three or more classes, those that count as the disease, against all the rest.

        Returns
        -------
        RocCurve

        See Also
        --------
        auc : The area under it.
        pr_curve : The precision against the recall.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130, data[["bmi"]])
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> figure = fit.roc_curve().plot()
        """
        diseased = self._asked.of_two(disease, "roc_curve", "roc_surface")
        return RocCurve.of(*self._asked.read(method, marker, direction), grid, diseased)

    def optimal_thresholds(
        self,
        method: Method | None = None,
        criterion: Criterion = "youden",
        *,
        weights: Any = None,
        marker: Any = None,
        direction: Direction | None = None,
        disease: Any = None,
    ) -> OptimalThresholds:
        """The thresholds that classify best, found exactly among all of them.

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
        criterion : {"youden", "closest"}
            "youden" maximises (sum of the K class fractions - 1) / (K - 1). "closest" minimises
            their Euclidean distance from all being 1.
        weights : sequence or dict, optional
            How much each class matters, in class order or by label. They are rescaled to mean 1
            and multiply each class's term.
        disease : label or list of labels, optional
            With three or more classes, those that count as the disease, against all the rest.

        Returns
        -------
        OptimalThresholds

        See Also
        --------
        tcf : The fractions at thresholds that were fixed beforehand.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> model = NISelectionModel("~ bmi + age", "known_class ~ bmi + age", data)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> fit.optimal_thresholds().validated().estimate.round(1).tolist()
        [0.5, 0.3, 0.6]
        """
        chosen = choice("criterion", criterion, CRITERIA)
        diseased = self._asked.diseased(disease)
        importance = read_importance(side_names(self._asked.cohort.classes, diseased), weights)
        analysis, estimator, marker = self._asked.read(method, marker, direction)
        return best_thresholds(
            analysis, marker, ThresholdRule(estimator, chosen, importance, diseased)
        )

    def plot_distributions(
        self,
        method: Method | None = None,
        marker: Any = None,
        *,
        direction: Direction | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draw the marker's corrected distribution in each class beside the verified-only one.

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
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
            The gap between a class's two curves is its verification bias.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> figure = results.plot_distributions()
        """
        return distributions_figure(*self._asked.read(method, marker, direction), ax)
