"""The prevalence of each class is known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import class_in_words, counted, in_words, listing, only_if, plain, real
from nivus_sm._typing import FloatArray, Label
from nivus_sm.assumptions.assumption import Arguments, Assumption
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.protocol import Unfittable
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.fitting.robust.finding import Solved
from nivus_sm.fitting.robust.search import Unreachable, reachable_shares
from nivus_sm.study.columns.labels import by_label
from nivus_sm.study.records import Study

# Published shares are rounded, so their sum may be this far from 1.
_ROUNDED = 0.0021


@dataclass(frozen=True, eq=False)
class Prevalence(Assumption):
    """The classes' `shares`, and the number of subjects behind them unless they are exact."""

    shares: FloatArray
    study_size: float | None

    name = "prevalence"
    stated_by = {
        "prevalence": ("[0.6, 0.3, 0.1]", "how common each class is where these subjects come from")
    }
    options = {
        "prevalence_n": "prevalence_n is the size of the study behind prevalence=. Give that too."
    }
    needs_unverified = True

    @classmethod
    def read(cls, study: Study, given: Arguments) -> "Prevalence":
        size = _read_size(given["prevalence_n"]) if "prevalence_n" in given else None
        return cls(_read_shares(study.classes, given["prevalence"]), size)

    def finding(self, study: Study) -> Solved:
        return Solved(self.shares, self.study_size)

    def in_brief(self) -> str:
        shares = self.shares[1:] if len(self.shares) == 2 else self.shares
        size = f" (n = {self.study_size:,.0f})" if self.study_size else ""
        return f"prevalence is {', '.join(f'{100 * share:.3g}%' for share in shares)}{size}"

    def in_full(self, classes: Sequence[Label]) -> str:
        pairs = zip(classes, self.shares, strict=True)
        shares = in_words(
            f"{100 * share:.4g}% for {class_in_words(label)}" for label, share in pairs
        )
        shares = f"{100 * self.shares[1]:.4g}%" if len(classes) == 2 else shares
        size = self.study_size
        source = f", as a study of {size:,.0f} others found" if size else ""
        return f"The prevalence in the population that the subjects come from was {shares}{source}."

    def how_applied(self) -> str:
        doubt = only_if(self.study_size, ", whose sampling error was allowed for")
        return (
            "The odds ratios of verification, taken to be the same for everybody, were estimated "
            f"as those that reproduce that prevalence{doubt}."
        )

    def refusal(self, study: Study, flexible: bool, failure: Unfittable) -> Refusal | None:
        if not isinstance(failure, Unreachable):
            return None
        return _unreachable(study, self, Equations(study.sample, flexible), failure.statistic)

    def stored(self) -> dict[str, Any]:
        return {"shares": self.shares, "study_size": self.study_size}

    @classmethod
    def restored(cls, study: Study, stored: Arguments) -> "Prevalence":
        return cls(stored["shares"], stored["study_size"])


def _read_size(given: Any) -> float:
    if real("prevalence_n", given) < 2:
        raise ValueError(
            f"prevalence_n={plain(given)!r} must be the number of subjects in the study that "
            "gave the prevalence. Leave it out if the shares are exact."
        )
    return float(given)


def _read_shares(classes: tuple[Label, ...], given: Any) -> FloatArray:
    if isinstance(given, Mapping | pd.Series):
        if (values := by_label(given, classes)) is None:
            raise ValueError(
                f"prevalence has the keys {listing(given.keys(), 8)}. Give one share for each of "
                f"{listing(classes, 8)}."
            )
    else:
        values = list(given) if np.ndim(given) else [given]
    shares = np.array([real("Each share in prevalence", value) for value in values])
    if len(shares) != len(classes) and (len(shares), len(classes)) != (1, 2):
        raise ValueError(
            f"prevalence has {counted(len(shares), 'share')}, but needs one for each of "
            f"{listing(classes, 8)}, in that order."
        )
    if (shares > 1).any():
        raise ValueError(
            f"prevalence has {listing(shares, 8)}, which look like percentages or counts. Give "
            "shares between 0 and 1: divide by 100, or by their total."
        )
    shares = np.array([1 - shares[0], shares[0]]) if len(shares) == 1 else shares
    if (shares <= 0).any():
        raise ValueError(
            f"prevalence gives class {classes[shares.argmin()]!r} a share of {shares.min():g}, but "
            "it has verified subjects. Every share must be above 0."
        )
    if abs(shares.sum() - 1) > _ROUNDED:
        raise ValueError(
            f"The shares in prevalence ({listing(shares, 8)}) sum to {shares.sum():.4g}, not to 1. "
            "Correct them, or divide them by their sum."
        )
    return shares / shares.sum()


def _unreachable(study: Study, known: Prevalence, equations: Equations, least: float) -> Refusal:
    sample, shares, study_size = equations.sample, known.shares, known.study_size
    seen = sample.weigh(sample.indicators).sum(axis=1) / sample.size
    low, high = seen, seen + 1 - seen.sum()
    if (shares > seen).all():
        low, high = reachable_shares(equations)
    noise = np.sqrt(shares * (1 - shares) * (1 / sample.size + 1 / (study_size or np.inf)))
    misses = np.maximum(low - shares, shares - high) / noise
    k = int(misses.argmax())
    label = study.classes[k]
    if misses[k] < 0:
        ranges = ", ".join(f"{a:.3f} to {b:.3f}" for a, b in zip(low, high, strict=True))
        headline = f"No lambda gives these prevalences together, though each is in reach ({ranges})"
        counts = ""
    else:
        headline = (
            f"No lambda gives class {label!r} a prevalence of {shares[k]:.4g}: the reachable range "
            f"is {low[k]:.3f} to {high[k]:.3f}"
        )
        counts = (
            f"{seen[k] * sample.size:,.0f} of the {sample.size:,.0f} subjects ({seen[k]:.3f}) "
            f"are already verified as {label!r}, and {1 - seen.sum():.1%} are unverified. "
        )
    return Refusal(
        headline,
        f"{counts}The nearest that any lambda comes is {np.sqrt(least):.1f} standard errors away, "
        "which chance does not explain. The prevalence must be that of the population which these "
        "subjects come from, not of the general population. If it is uncertain, give prevalence_n.",
    )
