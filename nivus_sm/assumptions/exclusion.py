"""Some columns moved verification, and say nothing of the class: Heckman's restriction."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nivus_sm._arguments import in_words, listing, named, near_matches
from nivus_sm._typing import Label
from nivus_sm.assumptions.searched import ByColumns
from nivus_sm.fitting.robust.finding import Searched
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.fitting.robust.moments import exclusion
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.checks.first_stage import first_stage_f
from nivus_sm.inference.over_lambda.landscape import Landscape
from nivus_sm.reporting.checks.excluded_checks import covariate_balance, first_stage
from nivus_sm.reporting.checks.robust_checks import misfit, search_edge
from nivus_sm.sample.sampling import Sampling
from nivus_sm.study.formulas.excluded import (
    level_codes,
    only_in_verification,
    own_terms,
    with_index,
)
from nivus_sm.study.records import Study


class Exclusion(ByColumns):
    """The columns that only the verification formula has."""

    name = "exclusion"
    stated_by = {
        "excluded": ('["doctor"]', "what moved verification, but says nothing of the class")
    }
    auto_means_curves = True
    takes_learners = False

    def require_columns(self, study: Study) -> None:
        only, in_verification = only_in_verification(study), study.verification.variables
        for name in self.columns:
            if name in study.disease.variables or name == study.marker.name:
                where = "the marker" if name == study.marker.name else "in the disease formula"
                raise ValueError(
                    f"excluded names {name!r}, which is {where}. An excluded variable says "
                    "nothing of the class, and belongs in the verification formula only. For one "
                    "that predicts the class but had no part in verification, use instruments=."
                )
            if name not in in_verification:
                raise ValueError(
                    f"excluded names {name!r}, which is not a column of the verification formula."
                    f"{near_matches(name, only)} Add it there, and name the column, not a term."
                )
            if study.columns[name].nunique() < 2:
                raise ValueError(
                    f"The excluded variable {name!r} is {listing(study.columns[name][:1])} for all "
                    "who could be verified, so it cannot have moved verification. Name another."
                )
            if name not in only:
                raise ValueError(
                    f"The excluded variable {name!r} is only in interactions. Give it a term of "
                    "its own in the verification formula."
                )
        if unnamed := [name for name in only if name not in self.columns]:
            raise ValueError(
                f"Only the verification formula has {listing(unnamed)}, which excludes it too. Add "
                "it to excluded if it says nothing of the class, and otherwise to the disease "
                "formula."
            )
        for term in own_terms(study, self.columns):
            if (codes := level_codes(study, term)) is not None:
                _require_company(term, np.bincount(codes, study.sample.repeats))

    def designs(self, study: Study, degree: int, sampling: Sampling) -> Study:
        return with_index(study, self.columns, degree, sampling)

    def finding(self, study: Study) -> Searched:
        assert study.index is not None
        start, stop = study.disease.terms[study.index.name]
        bounds, is_limited = self.search_bounds(len(study.classes)), self.limits is not None
        moments = partial(exclusion, stop - start)
        return Searched(moments, bounds, is_limited, "exclusion restriction", "exclusion")

    def in_brief(self) -> str:
        return f"{' and '.join(self.words)} moved verification, and not the class"

    def in_full(self, classes: Sequence[Label]) -> str:
        return (
            f"Among subjects with the same predictors of the class, {in_words(self.words)} "
            "affected verification but said nothing about the class (an exclusion restriction). "
            "The odds ratio of verification was taken to be the same for everybody. "
            + self.search_in_words(classes)
        )

    def how_applied(self) -> str:
        return (
            "The odds ratios of verification were estimated as those at which the corrected "
            f"classes are unrelated to {in_words(self.words)}, given the other predictors "
            "(Sun et al. 2016)."
        )

    def statistics(self, study: Study, fit: RobustFit) -> dict[str, str]:
        f = first_stage_f(study, self.columns, fit.sampling)
        return {**super().statistics(study, fit), "First-stage F:": f"{f:.1f}"}

    def quick_checks(self, study: Study, fit: RobustFit) -> list[Check]:
        return [first_stage(study, self.columns, fit.sampling)]

    def urgent_checks(self, study: Study, fit: RobustFit) -> list[Check]:
        advice = (
            "The classes may differ with it after all, or the odds ratio of verification may not "
            "be the same for everybody. Try a wider lambda_range, and see compare_assumptions()."
        )
        balanced = f"the classes over {named(self.columns, 12)}"
        return [misfit(fit, "exclusion fit", balanced, advice)]

    def checks(self, study: Study, fit: RobustFit, landscape: Landscape) -> list[Check]:
        balance = covariate_balance(study, self.columns, fit.sampling)
        return [*self.urgent_checks(study, fit), balance, search_edge(fit, landscape)]


def _require_company(term: str, sizes: np.ndarray) -> None:
    if (alone := int((sizes == 1).sum())) > sizes.sum() / 2:
        raise ValueError(
            f"{alone:,} levels of the excluded factor {term} have one subject each. How readily a "
            "level verifies is measured on its other subjects, so most must have several. Merge "
            "levels, or use a coarser factor, such as the site."
        )
