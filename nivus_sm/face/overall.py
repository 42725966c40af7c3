"""A marker's accuracy as one number: the VUS, the AUC and their differences."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, significance
from nivus_sm._typing import Seed
from nivus_sm.accuracy.concordance import advantage, chance, concordance, measure_name
from nivus_sm.accuracy.estimators import PAPER_METHODS
from nivus_sm.face.accuracy import AccuracyBase
from nivus_sm.inference.bootstrap import concordances
from nivus_sm.inference.hypotheses import z_test
from nivus_sm.reporting.bootstrap import Bootstrap
from nivus_sm.reporting.estimates import (
    INTERVAL_KINDS,
    AccuracyEstimate,
    MarkerComparison,
    warn_outside,
)
from nivus_sm.study.markers import Marker


class OverallAccuracy(AccuracyBase):
    """The measures that need no threshold."""

    def vus(
        self, method: str = "msi", marker: Any = None, *, direction: str | None = None
    ) -> AccuracyEstimate:
        """The volume under the ROC surface of three classes.

        It is the probability that three subjects, one from each class, are in the right order
        of the marker. Chance is 1/6.

        Parameters
        ----------
        method : {"msi", "fi", "ipw", "pdr", "fi_alt", "naive", "spe"}
            The estimator, in any letter case. "spe" is the name of "pdr" on a MAR fit, and
            "naive" uses the verified subjects alone. On fully verified data all are the same.
        marker : str, Series or array_like, optional
            Another marker: a column of the data, or one value for each row.
        direction : {"increasing", "decreasing"}, optional
            That marker's direction, if it differs from the main marker's.

        Returns
        -------
        AccuracyEstimate
        """
        self._require(3, "vus", "auc")
        return self._concordance(*self._request(method, marker, direction))

    def auc(
        self, method: str = "msi", marker: Any = None, *, direction: str | None = None
    ) -> AccuracyEstimate:
        """The area under the ROC curve of two classes.

        Parameters
        ----------
        method, marker, direction
            As in `vus`.

        Returns
        -------
        AccuracyEstimate
        """
        self._require(2, "auc", "vus() or pairwise_auc")
        return self._concordance(*self._request(method, marker, direction))

    def vus_table(
        self, methods: Sequence[str] = PAPER_METHODS, alpha: float = 0.05, kind: str = "wald"
    ) -> pd.DataFrame:
        """The VUS by several estimators.

        Parameters
        ----------
        methods : sequence of str
            The estimators, as in `vus`.
        alpha : float
            One minus the confidence level.
        kind : {"wald", "logit", "profile"}
            The kind of interval, as in `AccuracyEstimate.conf_int`.

        Returns
        -------
        DataFrame
            Columns `estimate`, `se`, `lower` and `upper`, a row a method.
        """
        self._require(3, "vus_table", "auc_table")
        return self._method_table(methods, alpha, kind)

    def auc_table(
        self, methods: Sequence[str] = PAPER_METHODS, alpha: float = 0.05, kind: str = "wald"
    ) -> pd.DataFrame:
        """The AUC of two classes by several estimators.

        Parameters
        ----------
        methods, alpha, kind
            As in `vus_table`.

        Returns
        -------
        DataFrame
            Columns `estimate`, `se`, `lower` and `upper`, a row a method.
        """
        self._require(2, "auc_table", "vus_table")
        return self._method_table(methods, alpha, kind)

    def pairwise_auc(
        self,
        method: str = "msi",
        marker: Any = None,
        *,
        direction: str | None = None,
        alpha: float = 0.05,
        kind: str = "wald",
    ) -> pd.DataFrame:
        """The AUC of each pair of classes, which shows where a marker does its work.

        Parameters
        ----------
        method, marker, direction
            As in `vus`.
        alpha, kind
            As in `vus_table`.

        Returns
        -------
        DataFrame
            Columns `estimate`, `se`, `lower` and `upper`, by the milder and the more severe class.
        """
        method, marker = self._request(method, marker, direction)
        labels, pairs = self._cohort.classes, list(combinations(range(self._n_classes), 2))
        rows = [_row(self._concordance(method, marker, pair), alpha, kind) for pair in pairs]
        index = [(labels[first], labels[second]) for first, second in pairs]
        return _titled(
            rows, pd.MultiIndex.from_tuples(index, names=["milder", "severer"]), "AUC", marker
        )

    def compare_markers(
        self, first: Any, second: Any, method: str = "msi", *, direction: Any = None
    ) -> MarkerComparison:
        """The paired difference between two markers' VUS, or AUC for two classes.

        Parameters
        ----------
        first, second : str, Series or array_like
            Columns of the data, or one value for each row. For FI and MSI, both belong in the
            disease formula.
        method : str
            As in `vus`.
        direction : str or pair of str, optional
            The markers' directions. The default is the main marker's, for both.

        Returns
        -------
        MarkerComparison
            First minus second.
        """
        directions = list(direction) if isinstance(direction, list | tuple) else [direction] * 2
        if len(directions) != 2:
            raise ValueError(
                f"direction={direction!r} must be one direction, or one for each marker."
            )
        method, one = self._request(method, first, directions[0], "first")
        method, two = self._request(method, second, directions[1], "second")
        name = measure_name(self._n_classes)
        both = self._estimate(method, [partial(concordance, m.ranking) for m in (one, two)], name)
        difference, cov = float(both.values[0] - both.values[1]), both.covariance
        variance = (
            max(cov[0, 0] + cov[1, 1] - 2 * cov[0, 1], 0) if np.isfinite(cov).all() else np.inf
        )
        se = float(np.sqrt(variance))
        test = z_test("", "", difference, se, 0, "two-sided")
        estimates = pd.Series(both.values, [one.name, two.name])
        profile = self._profile(method, partial(advantage, one.ranking, two.ranking))
        return MarkerComparison(
            difference, se, test.statistic, test.pvalue, estimates, name, method, profile
        )

    def bootstrap(
        self,
        nrep: int = 250,
        *,
        seed: Seed = None,
        n_jobs: int = 1,
        methods: Sequence[str] = PAPER_METHODS,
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
        methods : sequence of str
            The estimators, as in `vus`.

        Returns
        -------
        Bootstrap
        """
        names, marker = self._methods(methods), self._cohort.marker
        self._vet(marker, names)
        statistic = partial(concordances, names)
        return self._bootstrap(
            marker, statistic, measure_name(self._n_classes), names, nrep, seed, n_jobs
        )

    def _concordances(
        self, methods: Sequence[str], marker: Marker, pair: tuple[int, int] | None = None
    ) -> list[AccuracyEstimate]:
        size = self._n_classes if pair is None else 2
        name, measure = measure_name(size), partial(concordance, marker.ranking, classes=pair)
        found = self._analysis.estimate_jointly([(method, measure) for method in methods])
        estimates = []
        for row, method in enumerate(methods):
            warn_outside(found.values[row : row + 1], method, name)
            estimate = AccuracyEstimate(
                estimate=float(found.values[row]),
                se=float(found.se[row]),
                measure=name,
                method=method,
                marker=marker.name,
                chance=chance(size),
                prevalence=pd.Series(
                    found.shares[row] / found.shares[row].sum(), self._class_index
                ),
                influence=pd.Series(
                    found.influence[row], self._cohort.rows.index, name="influence", copy=False
                ),
                _profile=self._profile(method, measure),
                _bootstrap=partial(
                    self._bootstrap, marker, partial(concordances, [method]), name, [method]
                ),
            )
            estimates.append(estimate)
        return estimates

    def _concordance(
        self, method: str, marker: Marker, pair: tuple[int, int] | None = None
    ) -> AccuracyEstimate:
        return self._concordances([method], marker, pair)[0]

    def _method_table(self, methods: Any, alpha: float, kind: str) -> pd.DataFrame:
        names, marker = self._methods(methods), self._cohort.marker
        alpha, kind = significance(alpha), choice("kind", kind, INTERVAL_KINDS)
        self._vet(marker, names)
        rows = [_row(found, alpha, kind) for found in self._concordances(names, marker)]
        return _titled(rows, pd.Index(names, name="method"), measure_name(self._n_classes), marker)


def _row(found: AccuracyEstimate, alpha: float, kind: str) -> list[float]:
    return [found.estimate, found.se, *found.conf_int(alpha, kind)]


def _titled(rows: list[list[float]], index: pd.Index, measure: str, marker: Marker) -> pd.DataFrame:
    columns = pd.Index(["estimate", "se", "lower", "upper"], name=f"{measure} of {marker.name}")
    return pd.DataFrame(rows, index, columns)
