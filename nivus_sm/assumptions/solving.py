"""The robust fit of a study under a specification, or the reason why there is none."""

from contextlib import suppress
from functools import partial
from itertools import starmap
from typing import NamedTuple

from nivus_sm.assumptions.specification import Specification
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.protocol import Unfittable
from nivus_sm.fitting.robust.equations import Equations, NoOverlap
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.inference.checks.overlap import unexplained_box
from nivus_sm.reporting.checks.refusals import no_overlap, require_fittable
from nivus_sm.sample.added import Term
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample
from nivus_sm.study.formulas.curves import CUBIC, require_few_parameters
from nivus_sm.study.formulas.demanded import demanded
from nivus_sm.study.formulas.terms import MOST_PARAMETERS
from nivus_sm.study.records import Study


class Fitted(NamedTuple):
    """A robust fit, the study whose designs it has, and what was specified."""

    study: Study
    fit: RobustFit
    specified: Specification


def fit_study(typed: Study, specified: Specification, sampling: Sampling) -> Fitted:
    """Fit with as many of the demanded terms, or powers of the ranks, as leave a solution."""
    require_fittable(specified.scored(typed))
    designs = partial(specified.designs, typed, sampling)
    terms = wanted_terms(typed, specified, sampling) if specified.adds_terms else ()
    shapes = [(terms[:size], 0) for size in range(len(terms), -1, -1)]
    if specified.flexible:
        require_few_parameters(designs(degree=CUBIC))
        shapes = [((), degree) for degree in range(CUBIC, 0, -1)]
    for study in starmap(designs, shapes[:-1]):
        n_verified = int(study.sample.verified_by_class.sum())
        if study.sample.n_params <= min(MOST_PARAMETERS, n_verified):
            with suppress(Unfittable):
                return _solved(study, specified, sampling)
    study = designs(*shapes[-1])
    try:
        return _solved(study, specified, sampling)
    except Unfittable as failure:
        own = specified.assumption.refusal(study, specified.flexible, failure)
        raise own or _refusal(study, failure) from None


def wanted_terms(study: Study, specified: Specification, sampling: Sampling) -> tuple[Term, ...]:
    """The terms without which the data refute what the assumption needs of the formulas."""
    known = specified.assumption
    if specified.flexible or specified.learned is not None or known.odds_against is not None:
        return ()
    shape, improves_disease = demanded(study, sampling, known.instruments)
    # Instruments need the verification formula to be right, whatever the disease formula is.
    return shape.terms if improves_disease or known.instruments else ()


def _solved(study: Study, specified: Specification, sampling: Sampling) -> Fitted:
    finding = specified.assumption.finding(study)

    def solve(sample: Sample, drawn: Sampling) -> RobustFit:
        return RobustFit.of(Equations(sample, specified.flexible), finding, drawn)

    return Fitted(study, RobustFit.merging(specified.sample_of(study), sampling, solve), specified)


def _refusal(study: Study, failure: Unfittable) -> Refusal:
    if isinstance(failure, NoOverlap) or unexplained_box(study):
        return no_overlap(study)
    return Refusal(f"The fit failed, as {failure}", "Simplify the disease formula.")
