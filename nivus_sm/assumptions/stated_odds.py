"""The odds of verification by class are stated: as values, as a range, or as a prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nivus_sm._arguments import class_in_words, in_words, only_if
from nivus_sm._typing import FloatArray, Label
from nivus_sm.assumptions.assumption import ALIKE, Arguments, Assumption
from nivus_sm.assumptions.lambdas import (
    by_group,
    few_open,
    read_fixed,
    read_groups,
    read_range,
    within_reach,
)
from nivus_sm.fitting.robust.finding import Given
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.prior import Prior, with_infinities
from nivus_sm.study.arguments.odds import each_odds, has_prior, read_odds, read_prior
from nivus_sm.study.records import Study


@dataclass(frozen=True, eq=False)
class StatedOdds(Assumption):
    """Lambda is a value or lies in a range, or has a `prior` whose median is both `bounds`.

    `bounds` has the least and the greatest value of each lambda, shape (2, n_lambdas). A range
    `is_for_each` subject, or else holds one lambda for all.
    """

    bounds: FloatArray
    groups: Marker | None = None
    prior: Prior | None = None
    is_for_each: bool = False

    name = "assumed odds"
    stated_by = {
        "odds_if_diseased": (
            "(1, 7)",
            "that the diseased had 1 to 7 times the odds of verification",
        ),
        "lambda_range": (
            "(-2, 0)",
            "one log odds ratio for everybody, of the healthy over the diseased",
        ),
        "fixed_lambda": ("0", "that the class itself had no part in it (missing at random)"),
    }
    options = {
        "lambda_by": "lambda_by gives each group its own odds_if_diseased, fixed_lambda or "
        "lambda_range, and goes with no other assumption. Give one of those, or leave it out."
    }

    @classmethod
    def read(cls, study: Study, given: Arguments) -> "StatedOdds":
        groups = read_groups(study, given["lambda_by"]) if "lambda_by" in given else None
        if "odds_if_diseased" in given:
            return cls._of_odds(given["odds_if_diseased"], len(study.classes), groups)
        fixed, ranges = given.get("fixed_lambda"), given.get("lambda_range")
        if groups is not None:
            return cls(by_group(study, groups, fixed, ranges), groups)
        return cls(read_range(study, ranges) if fixed is None else read_fixed(study, fixed))

    @classmethod
    def _of_odds(cls, odds: Any, n_classes: int, groups: Marker | None) -> "StatedOdds":
        if not has_prior(odds):
            return cls(few_open(read_odds(odds, n_classes, groups)), groups, is_for_each=True)
        prior = read_prior(odds, n_classes, groups)
        few_open(within_reach("odds_if_diseased", prior.log_odds.T[[0, -1]]))
        return cls(prior.central(0), groups, prior if prior.is_open.any() else None)

    @classmethod
    def rows(cls, given: Arguments) -> dict[str, Arguments]:
        shared = {key: given[key] for key in cls.options if key in given}
        rows: dict[str, Arguments] = {}
        if "lambda_range" in given:
            rows["range"] = {"lambda_range": given["lambda_range"], **shared}
        if (odds := given.get("odds_if_diseased")) is not None:
            name = "range" if any(map(np.ndim, each_odds(odds))) else cls.name
            if (name := "prior" if has_prior(odds) else name) in rows:
                raise ValueError("lambda_range and odds_if_diseased both give a range. Give one.")
            rows[name] = {"odds_if_diseased": odds, **shared}
        return rows or super().rows(given)

    def finding(self, study: Study) -> Given:
        if self.is_for_each:
            return Given.for_each_subject(self.bounds)
        return Given(self.bounds, self.prior)

    def in_brief(self) -> str:
        if not self._shown.any():
            return "the class did not affect verification"
        if self._are_always_verified:
            ill = "the diseased" if len(self._shown.T) == 1 else "but the mildest class"
            return f"all {ill} were verified"
        parts, groups = self._by_group, self.groups
        is_binary = parts[0].shape[1] == 1
        ill, well = ("diseased", "healthy") if is_binary else ("most severe class", "mildest")
        had = "had" if self.prior is None else "probably had"
        times = [_times(part[:, 0]) for part in parts]
        middle = list(map(_of_the_middle, parts))
        odds = f"the {ill} {had} {times[0]} the odds of verification of the {well}{middle[0]}"
        times = [first + rest for first, rest in zip(times, middle, strict=True)]
        if groups is None:
            return odds + self._whatever
        if len(set(times)) == 1:
            own = f", in each group of {groups.words} on its own"
            return odds + (self._whatever if self._varies else own)
        first, *others = (f"where {groups.words} = {level}" for level in groups.levels or ())
        rest = (f", and {x} {where}" for x, where in zip(times[1:], others, strict=True))
        return f"{odds} {first}{''.join(rest)}{only_if(self._varies, self._whatever)}"

    def in_full(self, classes: Sequence[Label]) -> str:
        doubt = ""
        if self.prior is not None:
            doubt = " That range is the central 95% of a prior distribution."
        if self._varies:
            doubt = " Each subject's own odds ratio could lie anywhere in that range."
        if self._are_always_verified:
            ill = "the disease" if len(classes) == 2 else f"any class but {classes[0]}"
            return f"Every subject who had {ill} was verified."
        if (groups := self.groups) is not None:
            pairs = zip(groups.levels or (), self._by_group, strict=True)
            each = (
                f"where {groups.words} = {x}, {odds_in_words(own, classes)}" for x, own in pairs
            )
            return f"{ALIKE}, each group had its own odds ratio: {'; '.join(each)}.{doubt}"
        if not self._shown.any():
            return f"{ALIKE}, the class had no part in who was verified (missing at random)."
        shared = only_if(not self._varies, self._whatever)
        return f"{ALIKE}, {odds_in_words(self._shown, classes)}{shared}.{doubt}"

    def how_applied(self) -> str:
        if self._varies:
            return (
                "An estimate's bounds came from giving each subject the odds ratio in the range "
                "that took it furthest (see Rambachan et al. 2022)."
            )
        averaged = "Estimates and intervals were averaged over the prior (Lash et al. 2009)."
        return only_if(self.prior is not None, averaged)

    def assuming(self) -> str:
        return super().assuming() if self._shown.any() else "assuming missing at random"

    def lambda_status(self, se: FloatArray) -> Any:
        if self.prior is not None:
            return np.where(se > 1e-9, "prior", "fixed")
        return np.where(self.bounds[0] == self.bounds[1], "fixed", "assumed range")

    def stored(self) -> dict[str, Any]:
        return {
            "bounds": self.bounds,
            "lambda_by": self.groups and self.groups.name,
            "log_odds": self.prior and self.prior.log_odds,
            "is_for_each": self.is_for_each,
        }

    @classmethod
    def restored(cls, study: Study, stored: Arguments) -> "StatedOdds":
        groups = stored["lambda_by"] and study.groups(stored["lambda_by"], "lambda_by")
        log_odds = stored["log_odds"]
        prior = None if log_odds is None else Prior(log_odds, len(study.classes))
        return cls(stored["bounds"], groups, prior, stored.get("is_for_each", False))

    @property
    def _shown(self) -> FloatArray:
        """The bounds of lambda, or a prior's central 95%."""
        return with_infinities(self.bounds) if self.prior is None else self.prior.central(0.95)

    @property
    def _by_group(self) -> list[FloatArray]:
        return np.hsplit(self._shown, 1 if self.groups is None else len(self.groups.levels or ()))

    @property
    def _varies(self) -> bool:
        return self.is_for_each and bool((self.bounds[0] < self.bounds[1]).any())

    @property
    def _are_always_verified(self) -> bool:
        return self.groups is None and bool(np.isneginf(self._shown).all())

    @property
    def _whatever(self) -> str:
        if self._varies:
            return ", which may differ between subjects"
        is_open = self.prior is not None or (self.bounds[0] < self.bounds[1]).any()
        return ", the same for every subject" if is_open else ""


def odds_in_words(bounds: FloatArray, classes: Sequence[Label]) -> str:
    """What some bounds of lambda, shape (2, n_classes - 1), say of the odds of verification."""
    if len(classes) == 2:
        times = _times(bounds[:, 0])
        return f"the odds of verification of the diseased were {times} those of the healthy"
    pairs = zip(classes, bounds.T, strict=False)
    each = " and ".join(f"{_times(pair)} those in {class_in_words(label)}" for label, pair in pairs)
    return f"the odds of verification in {class_in_words(classes[-1])} were {each}"


def _of_the_middle(bounds: FloatArray) -> str:
    """The same against the classes between the mildest and the most severe, in brackets."""
    each = in_words(map(_times, bounds.T[1:])) if bounds.shape[1] > 1 else ""
    noun = "class" if bounds.shape[1] == 2 else "classes"
    return only_if(each, f" (and {each} those of the middle {noun})")


def _times(lambdas: FloatArray) -> str:
    """The odds if diseased that one lambda, or a range of it, stands for."""
    low, high = np.exp(-lambdas[::-1])
    if low == np.inf:
        return "infinitely many times"
    if low == 0 and high == np.inf:
        return "any multiple of"
    if low == 0 or high == np.inf:
        words, end = ("at most", high) if low == 0 else ("at least", low)
        return words + only_if(end != 1, f" {end:.3g} times")
    return " to ".join(dict.fromkeys([f"{low:.3g}", f"{high:.3g}"])) + " times"
