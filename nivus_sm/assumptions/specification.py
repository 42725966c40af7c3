"""An assumption with all that can join it: the formulas' shape, learners and the never verified."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nivus_sm._arguments import in_words, only_if
from nivus_sm._typing import Flexible, FloatArray, Label
from nivus_sm.assumptions.assumption import Arguments, Assumption
from nivus_sm.assumptions.registry import read_assumption
from nivus_sm.exceptions import Refusal
from nivus_sm.sample.added import Term
from nivus_sm.sample.companions import Learned, NeverVerified, Shares
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample
from nivus_sm.study.arguments.never_verified import sampling_of_others, the_others
from nivus_sm.study.arguments.options import read_flexible
from nivus_sm.study.arguments.shares import read_set_apart
from nivus_sm.study.formulas.curves import with_curves, with_terms
from nivus_sm.study.formulas.scores import with_scores
from nivus_sm.study.models.learners import Learners, cross_fit
from nivus_sm.study.records import Study


@dataclass(frozen=True, eq=False)
class Specification:
    """All that the arguments of `fit_robust` say of the subjects and of the formulas.

    Attributes
    ----------
    assumption : Assumption
    flexible : bool
        Whether the formulas take cubics.
    adds_terms : bool
        Whether they gain the terms that the data demand.
    never : NeverVerified, optional
        Those who are set apart. All the rest is then of the others, and has only their rows.
    learned : Learned, optional
        The predictions that replace the formulas' terms.
    """

    assumption: Assumption
    flexible: bool = False
    adds_terms: bool = False
    never: NeverVerified | None = None
    learned: Learned | None = None

    @classmethod
    def read(
        cls, study: Study, stated: Arguments, flexible: Any, set_apart: Arguments
    ) -> "Specification":
        """From the keywords that are `stated` of the assumption, and of those `set_apart`."""
        flexible, never = read_flexible(flexible), read_set_apart(study, **set_apart)
        return cls.of(read_assumption(the_others(study, never), stated), flexible, never)

    @classmethod
    def of(
        cls, assumption: Assumption, flexible: Flexible, never: NeverVerified | None = None
    ) -> "Specification":
        """With what the user's `flexible` means under this assumption."""
        is_auto = flexible == "auto"
        has_curves = assumption.auto_means_curves if is_auto else bool(flexible)
        return cls(assumption, has_curves, is_auto and not has_curves, never)

    def cross_fitted(
        self, everybody: Study, sampling: Sampling, learners: Learners | None
    ) -> Learned | None:
        """Any learners' out-of-fold predictions of those who could be verified."""
        if learners is None:
            return None
        others, drawn = the_others(everybody, self.never), sampling_of_others(sampling, self.never)
        return cross_fit(others, drawn.clusters, learners, self.assumption.odds_against is None)

    def with_learned(self, learned: Learned | None) -> "Specification":
        """The same with those of some predictions that the assumption has a use for."""
        if learned is not None and self.assumption.odds_against is not None:
            learned = replace(learned, verification=None)
        return replace(self, learned=learned)

    def scored(self, others: Study) -> Study:
        """The study of the others, with any learners' scores for its terms."""
        if self.learned is None:
            return others
        if not (known := self.assumption).takes_learners:
            raise Refusal(
                f"Learners do not go with {' or '.join(known.stated_by)}=",
                "Their scores would mix the variables that it keeps apart. Leave learners out.",
            )
        return with_scores(others, self.learned, known.groups, bool(known.instruments))

    def designs(
        self, others: Study, sampling: Sampling, added: Sequence[Term] = (), degree: int = 0
    ) -> Study:
        """The study of the others with its scores and groups, and any added terms or curves."""
        study = self.scored(others)
        study = with_curves(study, degree) if degree else with_terms(study, added)
        if (groups := self.assumption.groups) is not None:
            study = replace(study, lambda_groups=groups, typed=study.as_typed)
        return self.assumption.designs(study, degree, sampling)

    def sample_of(self, study: Study) -> Sample:
        """The sample of those designs, with any known chances of verification."""
        return replace(study.sample, odds=self.assumption.odds_against, pool=self.assumption.pool)

    def in_brief(self) -> str:
        """A few words, for a row of a table."""
        return brief_with(self.never, self.assumption.in_brief())

    def in_full(self, classes: Sequence[Label]) -> str:
        """A sentence or two that a paper could quote."""
        others = self.assumption.in_full(classes)
        if self.never is None:
            return others
        rest = only_if(
            self.assumption.has_lambda,
            "For the other subjects, the assumption was as follows. ",
        )
        return f"{_never_in_full(self.never, classes)} {rest}{others}"

    def lead_in(self) -> str:
        """What makes a sentence of `in_brief`, after the name of a table's row."""
        return self.assumption.lead_in() if self.never is None else "assumes that "

    def assuming(self) -> str:
        """What `in_brief` says, to follow a title."""
        if self.never is None:
            return self.assumption.assuming()
        return f"assuming that {self.in_brief()}"


def brief_with(never: NeverVerified | None, of_others: str) -> str:
    """A few words on any never verified, and then those on the others."""
    if never is None:
        return of_others
    others = only_if(of_others, f", and among the others {of_others}")
    if (shares := never.shares) is not None:
        pairs = zip(shares.bounds.T, shares.names, strict=True)
        each = " and ".join(f"{_risk(pair)} of those {name}" for pair, name in pairs)
        return f"{each} have the disease{others}"
    risks = "may be of any class"
    if never.risks is not None:
        risks = f"have a risk of {' and '.join(map(_risk, never.risks.T))}"
    return f"the {never.size:,} never verified {risks}{others}"


def _shares_in_full(never: NeverVerified, shares: Shares) -> str:
    who = " ".join(filter(None, [f"{never.size:,} subjects", never.description]))
    lead = f"{who} had no chance of verification."
    if never.has_reference:
        rest = only_if(len(shares.names) > len(shares.results), ", or no chance of verification")
        lead = f"{never.size:,} subjects had only {never.description}{rest}."
    each = (
        f"{_risk(share)} of those {name}"
        + only_if(np.ptp(risks) < 1, f" (each with a risk of {_risk(risks)})")
        for share, risks, name in zip(shares.bounds.T, shares.risks.T, shares.names, strict=True)
    )
    return (
        f"{lead} We took {' and '.join(each)} to have the disease, and assumed nothing about "
        "which subjects those were."
    )


def _never_in_full(never: NeverVerified, classes: Sequence[Label]) -> str:
    if never.shares is not None:
        return _shares_in_full(never, never.shares)
    who = " ".join(filter(None, [f"{never.size:,} subjects", never.description]))
    risks = "Nothing was assumed about their classes"
    if never.risks is not None:
        pairs = zip(never.risks.T, classes[1:], strict=True)
        each = in_words(f"{_risk(pair)} of class {label}" for pair, label in pairs)
        each = f"{_risk(never.risks[:, 0])} of the disease" if len(classes) == 2 else each
        risks = f"Each of them was taken to have a risk of {each}"
    return f"{who} had no chance of verification. {risks}."


def _risk(pair: FloatArray) -> str:
    return " to ".join(dict.fromkeys(f"{100 * end:.3g}%" for end in pair))
