"""The volume under the ROC surface when verification depends on the disease itself.

The public interface is what this module, `nivus_sm.datasets` and `nivus_sm.simulation` export.
"""

from nivus_sm import datasets, simulation
from nivus_sm._version import __version__ as __version__
from nivus_sm.empirical import EmpiricalAccuracy, empirical_auc, empirical_vus
from nivus_sm.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    DesignWarning,
    EstimateWarning,
    IdentificationWarning,
    NIVUSWarning,
    SeparationWarning,
    SpecificationWarning,
)
from nivus_sm.export.excel import to_excel
from nivus_sm.export.word import to_docx
from nivus_sm.inference.intervals.hypotheses import HypothesisTest
from nivus_sm.model import NISelectionModel
from nivus_sm.reporting.estimates.bootstrap import Bootstrap
from nivus_sm.reporting.estimates.clinical import DiagnosticTable, NetBenefit, OperatingPoint
from nivus_sm.reporting.estimates.estimate import (
    AccuracyEstimate,
    AdjustedAccuracy,
    ClassEstimates,
    MarkerComparison,
    PartComparison,
    SubgroupAccuracy,
)
from nivus_sm.reporting.estimates.plan import FollowUpPlan
from nivus_sm.reporting.estimates.prediction.risk_curves import (
    CalibrationCurve,
    PrecisionRecallCurve,
)
from nivus_sm.reporting.estimates.prediction.risk_table import RiskTable
from nivus_sm.reporting.estimates.region import ConfidenceRegion
from nivus_sm.reporting.estimates.roc import RocCurve, RocSurface
from nivus_sm.reporting.estimates.side_by_side import AssumptionComparison
from nivus_sm.reporting.estimates.study_plan import StudyPlan, plan_study
from nivus_sm.reporting.estimates.thresholds import OptimalThresholds
from nivus_sm.reporting.summaries.diagnosis import Diagnosis
from nivus_sm.reporting.summaries.fitted import PredictionResults
from nivus_sm.reporting.summaries.flow import Flow
from nivus_sm.reporting.summaries.margins import MarginalEffects
from nivus_sm.reporting.summaries.table_rows import accuracy_rows
from nivus_sm.reporting.sweeps.by_risk import RiskSensitivity
from nivus_sm.reporting.sweeps.over_lambdas import Sensitivity
from nivus_sm.results.likelihood import NISelectionResults
from nivus_sm.results.robust import RobustResults
from nivus_sm.study.arguments.odds import probably_between

__all__ = [
    "AccuracyEstimate",
    "AdjustedAccuracy",
    "AssumptionComparison",
    "Bootstrap",
    "BoundaryWarning",
    "CalibrationCurve",
    "ClassEstimates",
    "ConfidenceRegion",
    "ConvergenceWarning",
    "DataWarning",
    "DesignWarning",
    "Diagnosis",
    "DiagnosticTable",
    "EmpiricalAccuracy",
    "EstimateWarning",
    "Flow",
    "FollowUpPlan",
    "HypothesisTest",
    "IdentificationWarning",
    "MarginalEffects",
    "MarkerComparison",
    "NISelectionModel",
    "NISelectionResults",
    "NIVUSWarning",
    "NetBenefit",
    "OperatingPoint",
    "OptimalThresholds",
    "PartComparison",
    "PrecisionRecallCurve",
    "PredictionResults",
    "RiskSensitivity",
    "RiskTable",
    "RobustResults",
    "RocCurve",
    "RocSurface",
    "Sensitivity",
    "SeparationWarning",
    "SpecificationWarning",
    "StudyPlan",
    "SubgroupAccuracy",
    "accuracy_rows",
    "datasets",
    "empirical_auc",
    "empirical_vus",
    "plan_study",
    "probably_between",
    "simulation",
    "to_docx",
    "to_excel",
]
