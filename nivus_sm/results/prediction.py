"""The accuracy methods of those who validate a prediction model."""

from typing import Any

from nivus_sm._typing import Direction, Method
from nivus_sm.accuracy.expectation import expected_loss
from nivus_sm.reporting.estimates.estimate import AccuracyEstimate
from nivus_sm.reporting.estimates.prediction import risk_curves
from nivus_sm.reporting.estimates.prediction.risk_curves import (
    CalibrationCurve,
    PrecisionRecallCurve,
)
from nivus_sm.reporting.estimates.prediction.risk_table import RiskTable, risk_estimates
from nivus_sm.results.request import Requests
from nivus_sm.study.models.predictions import read_losses


class PredictionMethods:
    """Each method reads its arguments, names a measure, and hands that to the fit."""

    _asked: Requests

    def risk_table(
        self, marker: Any = None, *, method: Method | None = None, disease: Any = None
    ) -> RiskTable:
        """The AUC, average precision, Brier score and calibration of a predicted probability.

        Parameters
        ----------
        marker : str, Series or array_like, optional
            Each subject's predicted probability of the disease. The default is the main marker.
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".
        disease : label or list of labels, optional
            With three or more classes, those that count as the disease, against all the rest.

        Returns
        -------
        RiskTable
            A risk of exactly 0 or 1 has no logit, so the calibration's intercept and slope are
            then NaN, with a warning.

        See Also
        --------
        calibration_curve : Where the risks are too high or too low.
        expected : Any other loss.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130, data[["bmi"]])
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> fit.risk_table()[["auc", "brier"]].estimate.round(2).tolist()
        [0.72, 0.2]
        """
        diseased = self._asked.of_two(disease, "risk_table", "expected")
        return risk_estimates(*self._asked.read_risk(method, marker, None), diseased)

    def calibration_curve(
        self,
        marker: Any = None,
        bins: Any = 10,
        *,
        method: Method | None = None,
        disease: Any = None,
    ) -> CalibrationCurve:
        """The observed share of the disease in each bin of a predicted probability.

        Parameters
        ----------
        marker : str, Series or array_like, optional
            Each subject's predicted probability of the disease. The default is the main marker.
        bins : int or sequence of float
            So many bins of equal size, or their edges. A risk on an edge is in the bin below it.
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".
        disease : label or list of labels, optional
            With three or more classes, those that count as the disease, against all the rest.

        Returns
        -------
        CalibrationCurve
            With a `table` and a `plot`, for the bins that hold anybody.

        See Also
        --------
        risk_table : The calibration's intercept and slope.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130, data[["bmi"]])
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> fit.calibration_curve(bins=3).estimate.round(2).tolist()
        [0.14, 0.34, 0.54]
        """
        diseased = self._asked.of_two(disease, "calibration_curve", "prevalence().by")
        return risk_curves.calibration_curve(
            *self._asked.read_risk(method, marker, None), diseased, bins
        )

    def pr_curve(
        self,
        marker: Any = None,
        *,
        method: Method | None = None,
        direction: Direction | None = None,
        grid: int = 20,
        disease: Any = None,
    ) -> PrecisionRecallCurve:
        """The precision (PPV) and the recall (sensitivity) over the thresholds.

        Parameters
        ----------
        marker : str, Series or array_like, optional
            Another marker: a column of the data, or one value for each row. If some subjects lack
            it, the estimate is of those who have it.
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".
        direction : {"increasing", "decreasing"}, optional
            That marker's direction, if it differs from the main marker's.
        grid : int
            The most thresholds, at evenly spaced quantiles of the marker.
        disease : label or list of labels, optional
            With three or more classes, those that count as the disease, against all the rest.

        Returns
        -------
        PrecisionRecallCurve
            With a `table` and a `plot`. A doubly robust weight can be negative, so the precision
            of a few subjects can leave [0, 1]. With ``method="ipw"`` it cannot.

        See Also
        --------
        risk_table : The average precision.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130, data[["bmi"]])
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> fit.pr_curve(grid=3).table["precision"].round(2).tolist()
        [0.33, 0.44, 0.54]
        """
        diseased = self._asked.of_two(disease, "pr_curve", "predictive_values")
        return risk_curves.pr_curve(
            *self._asked.read_risk(method, marker, direction), diseased, grid
        )

    def expected(self, values: Any, method: Method | None = None) -> AccuracyEstimate:
        """The population's mean of any loss or cost that depends on the class.

        Parameters
        ----------
        values : array_like, shape (n_subjects, n_classes), DataFrame or dict
            What each subject's loss would be in each class. An array has the classes in their
            order. A frame or a dict has them by label, and a dict may hold plain numbers.
        method : str, optional
            The estimator: by default "dr", or "msi" where `fit` estimates lambda. Every fit has
            "ipw", and "naive" for the verified alone. A likelihood fit also has "fi", "msi",
            "pdr", "fi_alt", and under MAR "spe".

        Returns
        -------
        AccuracyEstimate
            If no value is negative, its interval stays above 0.

        See Also
        --------
        net_benefit : The gain of acting on a risk.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130, data[["bmi"]])
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> is_flagged = data["age"] >= 45
        >>> cost = fit.expected({False: 1.0 * is_flagged, True: 5.0 * ~is_flagged})
        >>> round(cost.estimate, 2)
        0.68
        """
        analysis, estimator = self._asked.read_unmarked(method)
        measure = expected_loss(read_losses(analysis.subjects, values))
        return AccuracyEstimate._of(analysis, estimator, measure)
