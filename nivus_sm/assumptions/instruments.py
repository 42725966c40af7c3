"""Some columns predict the class, but had no part in who was verified."""

from collections.abc import Sequence

from nivus_sm._arguments import in_words, listing, near_matches, only_if
from nivus_sm._typing import Label
from nivus_sm.assumptions.assumption import ALIKE
from nivus_sm.assumptions.searched import ByColumns
from nivus_sm.fitting.robust.finding import Searched
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.fitting.robust.moments import balance
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.over_lambda.landscape import Landscape
from nivus_sm.reporting.checks.robust_checks import misfit, search_edge, strength
from nivus_sm.study.records import Study


class Instruments(ByColumns):
    """The columns that only the disease formula has."""

    name = "instruments"
    stated_by = {
        "instruments": (
            '["x"]',
            "a test that predicts the class, but had no part in who was verified",
        )
    }
    formulas_needed = "the verification formula must be right"

    @property
    def instruments(self) -> Sequence[str]:
        return self.columns

    def require_columns(self, study: Study) -> None:
        names = self.columns
        only = [
            name for name in study.disease.variables if name not in study.verification.variables
        ]
        if misplaced := [name for name in names if name in study.verification.variables]:
            raise ValueError(
                f"The instrument {listing(misplaced)} is in the verification formula. An "
                "instrument predicts the class and had no part in who was verified, so it belongs "
                "in the disease formula only. If it moved verification and says nothing of the "
                f"class, as Heckman's instrument does, use excluded={misplaced!r}."
            )
        if misplaced := [name for name in names if name not in only]:
            raise ValueError(
                f"The instrument {listing(misplaced)} is not a column of the disease formula."
                f"{near_matches(misplaced[0], only)} Add it there, and name the column, not a term."
            )
        if misplaced := [name for name in only if name not in names]:
            raise ValueError(
                f"Only the disease formula has {listing(misplaced)}, which makes it an instrument "
                "too. Add it to instruments if it had no part in who was verified, and otherwise "
                "to the verification formula."
            )

    def finding(self, study: Study) -> Searched:
        bounds, is_limited = self.search_bounds(len(study.classes)), self.limits is not None
        return Searched(balance, bounds, is_limited, "instruments", "instrument")

    def in_brief(self) -> str:
        return f"{' and '.join(self.words)} did not affect verification"

    def in_full(self, classes: Sequence[Label]) -> str:
        names, search = in_words(self.words), self.search_in_words(classes)
        return f"{ALIKE} and the same class, {names} had no part in who was verified. {search}"

    def how_applied(self) -> str:
        return (
            "The odds ratios of verification were estimated as those at which the weighted "
            "verified subjects also match the whole sample in the instrumental variables (see also "
            "To et al. 2020)."
        )

    def urgent_checks(self, study: Study, fit: RobustFit) -> list[Check]:
        advice = (
            "They may have affected who was verified, or the verification formula has the wrong "
            f"shape. Try {only_if(not study.curves, 'flexible=True or ')}a wider lambda_range, or "
            "move a doubtful instrument into the verification formula."
        )
        return [misfit(fit, "instrument fit", "the instruments", advice)]

    def checks(self, study: Study, fit: RobustFit, landscape: Landscape) -> list[Check]:
        advice = (
            "They are weak, so the interval owes much to the search's limits. Add an instrument."
        )
        return [
            *self.urgent_checks(study, fit),
            strength(fit, "instrument strength", "The instruments exclude", advice),
            search_edge(fit, landscape),
        ]
