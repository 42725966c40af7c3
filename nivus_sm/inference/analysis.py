"""A fit with its landscape and its labels: all that an estimate needs to remember of a study.

All estimates of one fit share its refits over lambda. See docs/method.md, "Profile intervals".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._typing import FloatArray, Label
from nivus_sm.accuracy.estimation import Estimates, estimate
from nivus_sm.accuracy.measure import Measure
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.protocol import NAIVE, ClassWeights, Fit, OpenWeights
from nivus_sm.fitting.with_never_verified import NeverVerifiedFit
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.over_lambda.averaging import Averaging
from nivus_sm.inference.over_lambda.landscape import Landscape
from nivus_sm.sample.companions import NeverVerified
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.sampling import Sampling
from nivus_sm.study.records import Cohort, LambdaLabel, Study, lambda_labels


class Suited(NamedTuple):
    """An analysis, and a measure of the same rows."""

    analysis: "Analysis"
    measure: Measure


class Rivals(NamedTuple):
    """The other models whose intervals those of a likelihood fit span.

    Attributes
    ----------
    pvalue : float
        That of the typed formulas against the curved ones; NaN if they could not bend.
    curved : Analysis, optional
        The curved model, if it fits better.
    robust : Analysis, optional
        The doubly robust fit, at the fixed lambda or at 0, if the typed shape is refuted.
    """

    pvalue: float = np.nan
    curved: "Analysis | None" = None
    robust: "Analysis | None" = None


class Account(NamedTuple):
    """What `reporting` says of a fit. Nothing here reads it but to pass it on.

    Attributes
    ----------
    assumption, assuming : str
        What it rests on, in a sentence and in the few words of a title.
    of_others : str
        The part of that which is not about the never verified.
    regressions, allowance : str
        Its working models, and what they gained from the data.
    applied : str
        How the assumption gave lambda.
    """

    assumption: str = ""
    assuming: str = ""
    of_others: str = ""
    regressions: str = ""
    allowance: str = ""
    applied: str = ""


@dataclass(frozen=True, eq=False)
class Analysis:
    """A fit, its `cohort`, and the names and units (`to_user`) of its coefficients.

    `describe` gives its `account`, and `check` the checks that need no refit. `set_apart` names any
    never verified. `find_rivals` is there if the intervals do not trust the shape of the formulas.
    """

    fit: Fit
    cohort: Cohort | None = None
    describe: Callable[[], Account] = Account
    param_names: Sequence[str] = ()
    to_user: FloatArray = field(default_factory=lambda: np.empty((0, 0)))
    lambda_groups: Marker | None = None
    check: Callable[[], Sequence[Check]] = tuple
    set_apart: str = field(default="the never verified", kw_only=True)
    find_rivals: Callable[[], Rivals] | None = field(default=None, kw_only=True)

    @cached_property
    def account(self) -> Account:
        """Its description, which is written when a report first needs it."""
        return self.describe()

    @cached_property
    def rivals(self) -> Rivals | None:
        """The other models that the intervals span, which are fitted when one is first needed."""
        return self.find_rivals and self.find_rivals()

    @cached_property
    def flags(self) -> list[Check]:
        """The flagged checks that a reader of an estimate should know of."""
        return [check for check in self.check() if check.flagged and check.brief]

    @cached_property
    def landscape(self) -> Landscape:
        """The refits over the values of lambda that the fit leaves open."""
        return Landscape(self.fit.refitter)

    @cached_property
    def open_landscape(self) -> Landscape:
        """The refits over every value: the same landscape, unless lambda is fixed or penalised."""
        refitter = self.fit.open_refitter
        return self.landscape if refitter is self.fit.refitter else Landscape(refitter)

    @cached_property
    def averaging(self) -> Averaging | None:
        """The refits that span the prior on lambda, if there is one."""
        return None if self.fit.refitter.prior is None else Averaging.of(self.fit.refitter)

    @cached_property
    def compact(self) -> "Analysis":
        """The same with alike rows merged, where that is worth it. Its cohort has them all."""
        return self if self.fit.merged is None else replace(self, fit=self.fit.merged.fit)

    def joined(
        self, everybody: Cohort, sampling: Sampling, never: NeverVerified | None
    ) -> "Analysis":
        """The analysis of everybody, if this one is of those who could be verified."""
        if never is None:
            return self
        fit = NeverVerifiedFit.of(self.fit, everybody.sample, sampling, never)
        check = partial(_among_all, self.check, never)
        who = "those without the gold standard" if never.has_reference else self.set_apart

        def rivals() -> Rivals:
            pvalue, *others = self.rivals or Rivals()
            return Rivals(pvalue, *(x and x.joined(everybody, sampling, never) for x in others))

        find = self.find_rivals and rivals
        return replace(
            self, fit=fit, cohort=everybody, check=check, set_apart=who, find_rivals=find
        )

    def completed(self, weights: OpenWeights, completion: FloatArray) -> "Analysis":
        """The same refits with the open weights settled, by a shape of (n_classes, n_rows)."""
        return self.with_fit(weights.completed(completion))

    def with_fit(self, fit: Fit) -> "Analysis":
        """The same refits, for a fit that differs only in what it says of the never verified."""
        other = replace(self, fit=fit, find_rivals=None)
        vars(other)["landscape"] = self.landscape.through(other.fit.refitter)
        vars(other)["averaging"] = self.averaging
        return other

    def suited_to(self, measure: Measure) -> Suited:
        """The `compact` analysis and the measure of its rows, unless that tells them apart."""
        merged = self.fit.merged
        if merged is None or any(
            (x.values[merged.rows][merged.sets] != x.values).any() for x in measure.columns
        ):
            return Suited(self, measure)
        return Suited(self.compact, measure.take(merged.rows))

    def estimate(self, measure: Measure, methods: Sequence[str]) -> Estimates:
        """Each part under each method. The influences are of the rows that `suited_to` gives."""
        analysis, measure = self.suited_to(measure)
        return estimate(analysis.fit, measure, methods)

    def settled_weights(
        self, method: str, asked: str, is_range_allowed: bool = True
    ) -> ClassWeights:
        """The class weights for what is drawn or chosen, and so can have no bounds."""
        weights = self.fit.open_weights(method)
        if weights is None or len(weights.corners) == 1 or (weights.is_stated and is_range_allowed):
            return self.fit.weights(method)
        if weights.shares is not None:
            if np.isin(weights.shares.bounds.mean(axis=0), (0, 1)).all():
                return self.fit.weights(method)
            raise Refusal(
                f"{asked} depends on which of {self.set_apart} have the disease",
                "share_diseased does not say that. Estimates such as auc(), diagnostic_table() and "
                "at_specificity() have bounds without it.",
            )
        raise Refusal.saying(
            f"{asked} depends on the classes of the never verified. Give fit_robust() their "
            f"never_verified_risk{'' if is_range_allowed else ' as one number'}, and try several. "
            "Estimates such as hum() and tcf() have bounds without it."
        )

    @property
    def lambdas(self) -> list[LambdaLabel]:
        """Which class, and which group, each lambda is of."""
        return lambda_labels(self.classes, self.lambda_groups)

    @property
    def lambda_names(self) -> list[str]:
        """Their names as parameters."""
        return [each.column() for each in self.lambdas]

    @property
    def study(self) -> Study | None:
        """The cohort with its formulas. Full data have none, and a pickled estimate keeps none."""
        return self.cohort if isinstance(self.cohort, Study) else None

    @property
    def subjects(self) -> Cohort:
        """The `cohort`, which only a simulation lacks."""
        assert self.cohort is not None
        return self.cohort

    @property
    def classes(self) -> tuple[Label, ...]:
        """The labels, least severe first."""
        return self.subjects.classes

    @property
    def class_index(self) -> pd.Index:
        """The classes as row labels."""
        return pd.Index(self.classes, name=self.subjects.class_name)

    @property
    def has_range(self) -> bool:
        """Whether lambda is assumed to lie in a range: one for all, or each subject's own."""
        return self.fit.refitter.assumed is not None or self.fit.open_odds is not None

    def is_profiled(self, method: str) -> bool:
        """Whether an estimator's intervals must allow for an open lambda."""
        return method != NAIVE and len(self.fit.refitter.free) > 0

    def __deepcopy__(self, memo: dict[int, Any]) -> "Analysis":
        return self

    def __getstate__(self) -> dict[str, Any]:
        # A pickled estimate takes no row label or other column along, and no function.
        own: Any = {each.name: getattr(self.cohort, each.name) for each in fields(Cohort)}
        cohort = Cohort(**own | {"source": None, "rows": own["rows"].anonymous()})
        found: dict[str, Any] = {"flags": self.flags, "rivals": self.rivals}
        found["describe"] = partial(Account, *self.account)
        return vars(self) | found | {"cohort": cohort, "check": tuple, "find_rivals": None}


def _among_all(check: Callable[[], Sequence[Check]], never: NeverVerified) -> list[Check]:
    """The checks of the others, with their rows placed among everybody's."""
    checks = []
    for each in check():
        rows = ~never.mask
        if each.rows is not None:
            rows[~never.mask] = each.rows
        checks.append(each if each.rows is None else each._replace(rows=rows))
    return checks
