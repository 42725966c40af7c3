"""The robust fit of a study, or why there is none in the user's own terms.

There is none if some of the unverified have nobody like them verified, or if no lambda gives the
stated prevalence. See docs/method.md, "The robust route".
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nivus_sm._arguments import listing
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.protocol import Unfittable
from nivus_sm.fitting.robust.equations import Equations, NoOverlap
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.fitting.robust.search import Unreachable, reachable_shares
from nivus_sm.inference.checks.overlap import unexplained_box, way_forward
from nivus_sm.sample.added import Term
from nivus_sm.sample.assumption import Assumption
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample
from nivus_sm.study.formulas.curves import require_few_parameters, under
from nivus_sm.study.formulas.demanded import demanded
from nivus_sm.study.formulas.designs import independent_columns
from nivus_sm.study.formulas.scores import with_scores
from nivus_sm.study.formulas.terms import MOST_PARAMETERS
from nivus_sm.study.groups import Group
from nivus_sm.study.records import Study
from nivus_sm.study.thin_groups import beyond_the_verified, thin_group


class Fitted(NamedTuple):
    """A robust fit, and the study whose designs it has."""

    study: Study
    fit: RobustFit


def fit_study(typed: Study, assumption: Assumption, sampling: Sampling) -> Fitted:
    """Fit with as many of the demanded terms as leave a solution, the first found first."""
    require_fittable(with_scores(typed, assumption))
    terms = wanted_terms(typed, assumption, sampling) if assumption.adds_terms else ()
    for size in range(len(terms), 0, -1):
        study = under(typed, assumption, terms[:size])
        if study.sample.n_params <= min(MOST_PARAMETERS, study.sample.verified_by_class.sum()):
            with suppress(Unfittable):
                return Fitted(study, _solved(study, assumption, sampling))
    study = under(typed, assumption)
    require_few_parameters(study)
    try:
        return Fitted(study, _solved(study, assumption, sampling))
    except NoOverlap:
        raise _no_overlap(study) from None
    except Unreachable as miss:
        equations = Equations(study.sample, assumption.flexible)
        raise _unreachable(study, assumption, equations, miss.statistic) from None
    except Unfittable as failure:
        if unexplained_box(study):
            raise _no_overlap(study) from None
        raise Refusal(
            f"The fit failed, as {failure}", "Simplify the disease formula, or use flexible=True."
        ) from None


def wanted_terms(study: Study, assumption: Assumption, sampling: Sampling) -> tuple[Term, ...]:
    """The terms without which the data refute what the assumption needs of the formulas."""
    if assumption.flexible or assumption.odds is not None or assumption.learned is not None:
        return ()
    shape, improves_disease = demanded(study, sampling)
    # Instruments need the verification formula to be right, whatever the disease formula is.
    return shape.terms if improves_disease or assumption.kind == "instruments" else ()


def _solved(study: Study, assumption: Assumption, sampling: Sampling) -> RobustFit:
    def solve(sample: Sample, drawn: Sampling) -> RobustFit:
        return RobustFit.of(Equations(sample, assumption.flexible), assumption, drawn)

    sample = replace(study.sample, odds=assumption.odds, pool=assumption.pool)
    return RobustFit.merging(sample, sampling, solve)


def require_fittable(study: Study) -> None:
    """Refuse a study whose verified subjects cannot determine the disease formula."""
    sample = study.sample
    if not sample.verified_by_class.all():
        label = study.classes[sample.verified_by_class.argmin()]
        raise Refusal(f"Only the follow-up found class {label!r}")
    design = study.disease
    kept = independent_columns(design.matrix.compress(sample.verified, axis=1))
    if len(kept) == len(design.names):
        return
    terms = listing(name for k, name in enumerate(design.names) if k not in kept)
    cause = f"Among the verified, the disease formula's {terms} is collinear with its other terms."
    raise _nobody_like_them(thin_group(study) or unexplained_box(study), cause)


def _no_overlap(study: Study) -> Refusal:
    cause = "No weights can make the verified stand for them."
    if group := unexplained_box(study) or thin_group(study):
        return _nobody_like_them(group, cause)
    cause += " If all had a chance, then too few were verified to balance so many terms."
    return _nobody_like_them(beyond_the_verified(study), cause)


def _nobody_like_them(group: Group | None, cause: str) -> Refusal:
    where = f": {group}" if group else " in the terms of the formulas"
    return Refusal(
        f"Some unverified subjects have nobody like them verified{where}",
        f"{cause} {way_forward(group)}",
    )


def _unreachable(
    study: Study, assumption: Assumption, equations: Equations, least: float
) -> Refusal:
    sample, shares = equations.sample, np.array(assumption.shares)
    known = sample.weigh(sample.indicators).sum(axis=1) / sample.size
    low, high = known, known + 1 - known.sum()
    if (shares > known).all():
        low, high = reachable_shares(equations)
    noise = np.sqrt(
        shares * (1 - shares) * (1 / sample.size + 1 / (assumption.study_size or np.inf))
    )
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
            f"{known[k] * sample.size:,.0f} of the {sample.size:,.0f} subjects ({known[k]:.3f}) "
            f"are already verified as {label!r}, and {1 - known.sum():.1%} are unverified. "
        )
    return Refusal(
        headline,
        f"{counts}The nearest that any lambda comes is {np.sqrt(least):.1f} standard errors away, "
        "which chance does not explain. The prevalence must be that of the population which these "
        "subjects come from, not of the general population. If it is uncertain, give prevalence_n.",
    )
