"""The thresholds that classify best."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from nivus_sm._arguments import significance, whole
from nivus_sm._typing import IntArray, Seed
from nivus_sm.accuracy.compose import against_the_rest, weights_for
from nivus_sm.accuracy.fractions import class_fractions, fractions_at, milder_shares
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.optimum import optimum
from nivus_sm.exceptions import Refusal
from nivus_sm.formats.report import Report, number
from nivus_sm.formats.reported import Reported
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bootstrap.cross_validation import (
    REPEATS,
    assigned_out_of_fold,
    validated_fractions,
)
from nivus_sm.inference.bootstrap.cuts import ThresholdRule
from nivus_sm.reporting.estimates.bootstrap import Bootstrap, run_bootstrap
from nivus_sm.reporting.estimates.estimate import ClassEstimates
from nivus_sm.reporting.estimates.paper import Column, cell, read_digits, summarise_estimate
from nivus_sm.reporting.text.words import (
    method_label,
    remarks,
    shown_thresholds,
    side_names,
    warn_outside,
)
from nivus_sm.sample.marker import Marker

FOLDS, SEED = 10, 0
_CRITERIA = {"youden": "Youden index", "closest": "distance to perfection"}


@dataclass(frozen=True, eq=False, repr=False)
class OptimalThresholds(Reported):
    """The thresholds that classify this sample best.

    Attributes
    ----------
    thresholds : tuple
        Observed values of the marker, each the mildest on its more severe side. One is
        infinite if nobody should be assigned beyond it. One with more than six digits is
        printed as the shortest decimal that makes the same split.
    tcf : Series
        The true class fractions there. They are optimistic, as the same data chose the thresholds:
        report `validated`.
    value : float
        The Youden index, or the distance to perfection, with any `weights` of the classes.
    criterion, method, marker : str
        How they were chosen, and for what.
    """

    thresholds: tuple[Any, ...]
    tcf: pd.Series
    value: float
    criterion: str
    method: str
    marker: str
    _bootstrap: Callable[[int, Seed, int], Bootstrap]
    _printed: tuple[str, ...] = ()
    _reading: str = ""
    _validate: Callable[[int, int], ClassEstimates] | None = None
    _named: str = ""

    def bootstrap(self, nrep: int = 250, *, seed: Seed = None, n_jobs: int = 1) -> Bootstrap:
        """Refit the model and choose the thresholds anew in each replicate.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        seed : int, SeedSequence or Generator, optional
            An integer gives the same numbers whatever `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 uses every core.

        Returns
        -------
        Bootstrap
            With the replicates in `thresholds`, and their intervals from `conf_int`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> results.optimal_thresholds().bootstrap(10, seed=1).thresholds.shape
        (10, 2)
        """
        return self._bootstrap(nrep, seed, n_jobs)

    def conf_int(
        self, alpha: float = 0.05, *, nrep: int = 250, seed: Seed = None, n_jobs: int = 1
    ) -> pd.DataFrame:
        """Bootstrap intervals for the thresholds.

        A threshold is always some subject's own value, so percentiles alone would miss the truth
        for a very good marker. Unless the marker is graded, each interval also reaches across the
        gap beneath the replicates' thresholds, and over those of a smoothed bootstrap.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        nrep : int
            The number of replicates.
        seed : int, SeedSequence or Generator, optional
            An integer gives the same numbers whatever `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 uses every core.

        Returns
        -------
        DataFrame
            Columns `lower` and `upper`, a row a threshold.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> intervals = results.optimal_thresholds().conf_int(nrep=20, seed=1)
        """
        significance(alpha)
        return self._bootstrap(nrep, seed, n_jobs).conf_int(alpha)

    def validated(self, folds: int = FOLDS, seed: int = SEED) -> ClassEstimates:
        """The true class fractions to expect in new subjects, by cross-validation.

        The thresholds are chosen anew without each fold, which they then assign, five times over.

        Parameters
        ----------
        folds : int
            The number of folds. They are stratified by class and verification, and keep clusters.
        seed : int
            The seed of the folds.

        Returns
        -------
        ClassEstimates
            Its intervals also allow for half the optimism of `tcf`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> fit.optimal_thresholds().validated().estimate.round(1).tolist()
        [0.6, 0.8]
        """
        assert self._validate is not None
        return self._validate(whole("folds", folds, 2), whole("seed", seed, 0))

    def summary(self, digits: int | None = None, alpha: float = 0.05) -> Summary:
        """A table for a paper: the thresholds, with the validated and the apparent fractions.

        Parameters
        ----------
        digits : int, optional
            The number of decimals. The default is two, or more where two would hide a difference.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
            With `as_latex`, `as_html`, `as_csv` and `to_frame`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> list(fit.optimal_thresholds().summary().to_frame())[1:]
        ['Estimate (95% CI)', 'Apparent']
        """
        validated = self._by_default
        if isinstance(validated, str):
            raise ValueError(validated)
        digits, origin = read_digits(digits), validated._origin
        apparent = Column(
            "Apparent",
            [number(value, f".{2 if digits is None else digits}f") for value in self.tcf],
        )
        return summarise_estimate(origin, digits, significance(alpha), [apparent])

    @cached_property
    def _by_default(self) -> ClassEstimates | str:
        """The validated fractions, or why there are none."""
        try:
            return self.validated()
        except Refusal as refusal:
            return str(refusal)

    def _report(self) -> Report:
        fractions = ", ".join(f"{label}: {value:.4f}" for label, value in self.tcf.items())
        cuts = ", ".join(self._printed or map(repr, self.thresholds))
        named = self._named or _CRITERIA[self.criterion]
        validated = self._by_default if self._validate else ""
        if not isinstance(validated, str):
            rows = validated.table.itertuples()
            shown = ", ".join(f"{x.Index}: {cell(x.estimate, (x.lower, x.upper), 4)}" for x in rows)
            validated = f"Validated, as to be expected in new subjects (95% intervals): {shown}"
        return Report(
            f"Optimal thresholds of {self.marker} ({method_label(self.method)}): "
            f"{cuts}, with {named} {self.value:.4f}\n"
            f"True class fractions (optimistic, as this sample chose the thresholds): {fractions}",
            notes=[validated, self._reading],
        )


def best_thresholds(analysis: Analysis, marker: Marker, rule: ThresholdRule) -> OptimalThresholds:
    """The best thresholds by a rule."""
    method, criterion = rule.method, rule.criterion
    weights = analysis.settled_weights(method, "The best threshold", is_range_allowed=False)
    milder = milder_shares(marker, weights_for(marker, weights, rule.diseased))
    positions, value = optimum(milder, criterion, rule.importance)
    classes = pd.Index(side_names(analysis.classes, rule.diseased), name=analysis.class_index.name)
    tcf = pd.Series(fractions_at(milder, positions), classes)
    warn_outside(tcf.to_numpy(), method, "true class fractions")
    resampler = partial(
        run_bootstrap,
        analysis,
        Measure("thresholds", (), (marker,)),
        rule.cuts,
        [method],
        [f"threshold_{k}" for k in range(1, len(milder))],
        threshold_label=marker.label,
        alternatives=None if marker.is_graded else rule.alternatives,
    )
    thresholds = tuple(map(marker.label, marker.cuts[positions]))
    printed = tuple(shown_thresholds((threshold,), marker) for threshold in thresholds)
    fractions = class_fractions(marker, marker.cuts[positions], list(classes))
    fractions = against_the_rest(fractions, rule.diseased, len(analysis.classes))
    validate = partial(_validated, analysis, marker, rule, positions)
    said = " ".join(remarks(analysis, method, fractions))
    return OptimalThresholds(
        thresholds,
        tcf,
        value,
        criterion,
        method,
        marker.words,
        resampler,
        printed,
        said,
        validate,
        _criterion(rule),
    )


def _criterion(rule: ThresholdRule) -> str:
    """Its name, with the classes' weights if they differ."""
    if (rule.importance == 1).all():
        return _CRITERIA[rule.criterion]
    ratios = " : ".join(f"{x:.3g}" for x in rule.importance / rule.importance.min())
    return f"weighted ({ratios}) {_CRITERIA[rule.criterion]}"


def _validated(
    analysis: Analysis,
    marker: Marker,
    rule: ThresholdRule,
    positions: IntArray,
    n_folds: int,
    seed: int,
) -> ClassEstimates:
    fit, method = analysis.fit, rule.method
    if n_folds > (units := fit.sampling.n_clusters or fit.sample.n_subjects) and n_folds != FOLDS:
        raise Refusal(f"folds={n_folds} is more than the {units} that can be made", "Give fewer.")
    shares = assigned_out_of_fold(fit, marker, rule, n_folds, seed)
    classes = side_names(analysis.classes, rule.diseased)
    measure = validated_fractions(marker, marker.cuts[positions], shares, classes)
    measure = against_the_rest(measure, rule.diseased, len(analysis.classes))
    provenance = (
        f"This sample chose the thresholds by the {_criterion(rule)}, so its apparent fractions "
        f"are optimistic. The estimates are from {n_folds}-fold cross-validation, repeated "
        f"{REPEATS} times."
    )
    measure = replace(measure, provenance=provenance)
    return ClassEstimates._of(analysis, method, measure)
