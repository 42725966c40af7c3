"""Whether the data refute the shape of the formulas that a robust fit uses.

It is in danger only if both formulas lack the same terms. See docs/method.md, "The terms that the
data demand".
"""

from collections.abc import Sequence

from nivus_sm._arguments import named
from nivus_sm.inference.checks.check import Check
from nivus_sm.sample.added import Term
from nivus_sm.study.formulas.demanded import cut_off, term_name
from nivus_sm.study.records import Study


def how_it_varies(terms: Sequence[Term]) -> str:
    """What some terms say, as in 'jumps near ddimer = 500'."""
    steps = sorted(term for term in terms if term.is_step)
    jumps = " and ".join(f"{term.variable} = {cut_off(term)}" for term in steps)
    # A variable with a step has its rank only for company.
    stepped = {Term(term.variable, 1) for term in steps}
    bent = dict.fromkeys(x.variable for x in terms if not x.is_step and x not in stepped)
    said = [jumps and f"jumps near {jumps}", bent and f"follows a curve in {' and '.join(bent)}"]
    return " and ".join(x for x in said if x)


def lacking_terms(study: Study, wanted: Sequence[Term], was_tried: bool) -> Check | None:
    """The flag of a robust fit that lacks terms. If it `was_tried`, they left no solution."""
    if not (lacking := [term for term in wanted if term not in study.added]):
        return None
    if not was_tried:
        brief = f"Verification {how_it_varies(lacking)}, and the formulas do not allow for it."
        advice = (
            "The estimates may be biased by more than their intervals show. Leave out "
            "flexible=False, so that the fit adds the terms that are missing."
        )
    else:
        brief = (
            f"The data call for the terms {named(map(term_name, lacking))}, but the fit has no "
            "solution with them, so they are left out."
        )
        advice = (
            "The estimates may be biased. Too few may have been verified in some range of "
            f"{named(dict.fromkeys(term.variable for term in lacking))}: see model.describe(), and "
            "report worst_case() too."
        )
    return Check("shape", True, f"{brief} {advice}", brief=brief)
