"""Whether the data refute the shape of the formulas that a fit uses.

A robust fit is in danger only if both formulas lack the same terms. The likelihood needs both to be
right, so each is tested around its fitted probabilities. See docs/method.md, "The terms that the
data demand".
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from nivus_sm._arguments import named, only_if, quoted
from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.fitting.added_terms import DEMANDED, TermSearch
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.inference.checks.check import Check
from nivus_sm.sample.added import Term
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample
from nivus_sm.study.formulas.demanded import cut_off, measurements, searched, term_name
from nivus_sm.study.records import Study

# What this many subjects do not refute is too slight for a warning.
_MOST_TESTED = 16_000
# A fitted probability is taken to be no nearer than this to 0 or 1.
_NEAREST = 1e-12


def how_it_varies(terms: Sequence[Term]) -> str:
    """What some terms say, as in 'jumps at ddimer = 500'."""
    steps = sorted(term for term in terms if term.is_step)
    jumps = " and ".join(f"{term.variable} = {cut_off(term)}" for term in steps)
    # A variable with a step has its rank only for company.
    stepped = {Term(term.variable, 1) for term in steps}
    bent = dict.fromkeys(x.variable for x in terms if not x.is_step and x not in stepped)
    said = [jumps and f"jumps at {jumps}", bent and f"follows a curve in {' and '.join(bent)}"]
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
    search = _search_of_verification(study, rows, sample, drawn, fit.weighting.chances[rows])
    return search.first_term(DEMANDED) is None


def refuted_likelihood(study: Study, fit: Maximum, sampling: Sampling) -> Check | None:
    """The flag of a likelihood whose formulas, as they were typed, the data refute."""
    if study.typed is not None:
        return None
    searches = list(_searches(study, fit, sampling))
    # The more variables are tried, the more each must show.
    n_tried = sum(len(search.variables) for _, search in searches)
    needed = DEMANDED + 2 * np.log(max(n_tried / 2, 1))
    for equation, search in searches:
        if search.variables and (term := search.first_term(needed)):
            brief = (
                f"The data refute the shape of the {equation} formula in {quoted(term.variable)}"
                f"{only_if(not len(fit.restrictions.free_lambdas), ', under this assumption')}."
            )
            advice = (
                "A wrong shape can bias the estimates by more than their intervals show. Use "
                "fit_robust(), which adds the terms that the data demand, or pass flexible=True, "
                "which gives both formulas curves."
            )
            return Check("shape", True, f"{brief} {advice}", brief=brief)
    return None


def _searches(study: Study, fit: Maximum, sampling: Sampling) -> Iterator[tuple[str, TermSearch]]:
    """One for who is verified, and one among the verified for each split into mild and severe."""
    rows, sample, drawn = searched(study, sampling, _MOST_TESTED)
    fitted = fit.probabilities.take(rows)
    with np.errstate(under="ignore"):
        jointly = fitted.disease * fitted.verification
    yield "verification", _search_of_verification(study, rows, sample, drawn, jointly.sum(axis=0))
    own = np.flatnonzero(sample.verified)
    verified, variables = sample.take(own), measurements(study, "disease", rows[own])
    drawn, milder = drawn.take(own, verified.repeats), jointly[:, own].cumsum(axis=0) + 1e-300
    for k in range(sample.n_classes - 1):
        events, offset = verified.outcome <= k, _logit(milder[k] / milder[-1])
        yield (
            "disease",
            TermSearch(verified.disease, events, verified.counts, variables, drawn, offset),
        )


def _search_of_verification(
    study: Study, rows: IntArray, sample: Sample, drawn: Sampling, chances: FloatArray
) -> TermSearch:
    """Around the fitted `chances` of the searched `rows`, both of shape (n_searched,)."""
    variables, offset = measurements(study, "verification", rows), _logit(chances)
    return TermSearch(sample.verification, sample.verified, sample.counts, variables, drawn, offset)


def _logit(chances: FloatArray) -> FloatArray:
    return special.logit(chances.clip(_NEAREST, 1 - _NEAREST))
