"""Whether the data refute the shape of the formulas that a robust fit uses.

It is in danger only if both formulas lack the same terms. See docs/method.md, "The terms that the
data demand".
"""

from collections.abc import Sequence

from scipy import special

from nivus_sm._arguments import named
from nivus_sm.fitting.added_terms import DEMANDED, TermSearch
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.inference.checks.check import Check
from nivus_sm.sample.added import Term
from nivus_sm.study.formulas.demanded import cut_off, measurements, searched, term_name
from nivus_sm.study.records import Study

# What this many subjects do not refute is too slight for a warning.
_MOST_TESTED = 16_000
# A fitted probability is taken to be no nearer than this to 0 or 1.
_NEAREST = 1e-12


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


def lambda_explains_shape(study: Study, fit: RobustFit) -> bool:
    """Whether the fit's own lambda bends the chance of verification as the data demand."""
    if not fit.params[fit.sample.layout.lambdas].any():
        return False
    rows, sample, drawn = searched(study, fit.sampling, _MOST_TESTED)
    variables = measurements(study, "verification", rows)
    offset = special.logit(fit.weighting.chances[rows].clip(_NEAREST, 1 - _NEAREST))
    design, verified = sample.verification, sample.verified
    search = TermSearch(design, verified, sample.counts, variables, drawn, offset)
    return search.first_term(DEMANDED) is None
