"""What must be said of one estimate or its interval, whatever the fit.

An interval misleads if a class has next to nobody in it, or if it leaves out lambda's uncertainty.
"""

from typing import Any

import numpy as np

from nivus_sm._arguments import counted, only_if, quoted, significance
from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.clusters import equivalent_number, unequal_shares
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.scales import ROUNDING
from nivus_sm.exceptions import (
    BoundaryWarning,
    EstimateWarning,
    Refusal,
    SpecificationWarning,
    warn,
)
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.protocol import NAIVE
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.checks.weak_spots import (
    beyond_worst_case,
    can_move,
    in_one_cluster,
    ranks_the_never_verified,
    scarcest,
)
from nivus_sm.inference.intervals.kinds import Kind
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.over_lambda.landscape import NOT_CONVERGED
from nivus_sm.reporting.checks.imputed import subgroup_note
from nivus_sm.sample.marker import Marker

TINY_CLASS = 3


def footnotes(origin: Origin) -> list[str]:
    """Lines for a printout, if a class is too small for any interval or a cell is empty."""
    # The ends of a curve are empty cells by their nature.
    is_empty = not origin.measure.is_curve and origin.stuck.any()
    empty = only_if(is_empty, "A cell is empty, so intervals count half a subject in it.")
    notes = _tiny_class(origin) or empty, _lone_cluster(origin), _unequal_clusters(origin)
    return [note for note in notes if note]


def _unequal_clusters(origin: Origin) -> str:
    fit, parts = origin.analysis.fit, origin.measure.parts
    shares = [x for part in parts for x in unequal_shares(part, fit.sample, fit.sampling)]
    if not shares:
        return ""
    return (
        f"The clusters differ so much in size that they count as {equivalent_number(shares):.1f} "
        "equal ones, and intervals allow for that."
    )


def concerns(analysis: Analysis, method: str, measure: Measure) -> list[tuple[Check, list[str]]]:
    """Each flag that bears on some part of a measure, with the titles of the parts it spares."""
    fit, flagged = analysis.fit, []
    for flag in analysis.flags:
        if flag.of_weights and fit.imputes(method):
            continue
        moved = list(measure.parts)
        if flag.rows is not None:
            weights = fit.weights(method)
            moved = [x for x in moved if method != NAIVE and can_move(flag.rows, x(weights))]
        titles = dict.fromkeys(part.title for part in moved)
        spared = list(dict.fromkeys(x.title for x in measure.parts if x.title not in titles))
        if moved or not measure.parts:
            flagged.append((flag, spared))
    return flagged


def vet(origin: Origin, kind: Kind) -> None:
    """Warn if this kind of interval or test cannot be trusted here, or refuse it."""
    if origin.spans_lambda(kind) and not origin.analysis.fit.refitter.converged:
        raise Refusal.saying(NOT_CONVERGED)
    if note := _tiny_class(origin):
        warn(note, EstimateWarning)
    elif not kind.at_one_lambda.allows_for_unseen and origin.measure.is_split:
        for groups in origin.measure.groups:
            count, scarcity = _scarcest(origin.analysis, origin.measure, groups)
            if count <= TINY_CLASS:
                warn(
                    f"{scarcity}, too few for any but the default, beta, interval.", EstimateWarning
                )
    if origin.is_open and not origin.spans_lambda(kind):
        _vet_at_one_lambda(origin.analysis, kind)


def _vet_at_one_lambda(analysis: Analysis, kind: Kind) -> None:
    """An estimated lambda is in a standard error, unless it is infinite. A range of them is not."""
    fit, remedy = analysis.fit, "Leave kind out for an interval that does."
    if not isinstance(fit, LikelihoodFit):
        warn(
            f"kind={kind.name!r} does not allow for all the values of lambda that this fit leaves "
            f"open, so it overstates the precision. {remedy}",
            EstimateWarning,
        )
    elif fit.maximum.curvature.always_verified:
        warn(
            f"The fit is at the boundary, with some class always verified, and kind={kind.name!r} "
            f"does not allow for any other value of lambda. {remedy}",
            BoundaryWarning,
        )


def vetted_ends(origin: Origin, alpha: Any, given: Any) -> FloatArray:
    """Each part's two ends, shape (n_parts, 2), with a warning where they mislead."""
    alpha, kind = significance(alpha), origin.kind(given)
    vet(origin, kind)
    ends = origin.ends(alpha, kind)
    has_no_width = ends[:, 1] <= ends[:, 0] + 4 * ROUNDING
    undefined = np.isnan(ends[:, 0]) & np.isfinite(origin.se)
    if undefined.any():
        warn(
            f"An estimate of {origin.values[undefined][0]:.4g} has no logit, so its logit interval "
            "is NaN. Use kind='beta' or kind='wald'.",
            EstimateWarning,
        )
    elif has_no_width[origin.measure.proportions].any() and not origin.spans_lambda(kind):
        warn(
            "A standard error is 0, as when the marker is constant. Its interval has no width "
            "and, unless the value was assumed, understates the uncertainty.",
            EstimateWarning,
        )
    return ends


def vet_estimates(origin: Origin) -> None:
    """Warn of a part that has no standard error, or a value that no classes could give it."""
    if note := _lone_cluster(origin) or _impossible(origin.compact):
        warn(note, EstimateWarning)
    if ranks_the_never_verified(origin):
        warn(
            "never_verified_risk gives each of the never verified about the same risk, which says "
            f"that the marker is useless among them. The {origin.measure.name} depends on that, "
            "and its interval does not allow for it. If you know only their average risk, give it "
            "as share_diseased, which needs two classes.",
            SpecificationWarning,
        )


def _impossible(origin: Origin) -> str:
    if (excess := beyond_worst_case(origin)) is None:
        return ""
    return (
        f"{excess.part.title} is {excess.value:.3f}, about {excess.beyond:.2g} beyond what any "
        "classes of the unverified could make it, as the follow-up is small. Report the nearer "
        "end of worst_case(), draw more, or name the test's result in follow_up_by=."
    )


def _lone_cluster(origin: Origin) -> str:
    if not origin.measure.is_split or not (lone := in_one_cluster(origin)):
        return ""
    names = dict.fromkeys(" and ".join(map(str, part.within)) for part in lone)
    return (
        f"A subgroup ({'; '.join(names)}) lies in one cluster, and a variance between clusters "
        "needs two, so it has no standard error, interval or test. Merge it with another subgroup."
    )


def _tiny_class(origin: Origin) -> str:
    verified = origin.analysis.fit.sample.verified_by_class
    if verified.min() > TINY_CLASS:
        return ""
    return (
        f"Class {quoted(origin.analysis.classes[verified.argmin()])} is known from only "
        f"{counted(int(verified.min()), 'subject')}, which cannot show how the class varies, "
        "so intervals and tests are far too confident. Report the subjects themselves, or "
        "merge the class with a neighbour."
    )


def vet_subgroups(analysis: Analysis, method: str, measure: Measure, groups: Marker) -> None:
    """Refuse subgroups in which a measure is unknown, and warn of those that mislead."""
    count, scarcity = _scarcest(analysis, measure, groups)
    if not count:
        raise Refusal.saying(
            f"{scarcity}, so its accuracy cannot be estimated. Merge it with another, or drop it."
        )
    # Unless the formulas are to be trusted, the intervals allow for this.
    if analysis.find_rivals is None and (note := subgroup_note(analysis, method, measure, groups)):
        warn(note, SpecificationWarning)


def _scarcest(analysis: Analysis, measure: Measure, groups: Marker) -> tuple[float, str]:
    """The fewest verified subjects of a class in any subgroup, and that in words."""
    if (found := scarcest(analysis, measure, groups)) is None:
        return np.inf, ""
    level, label = (groups.levels or ())[found.subgroup], analysis.classes[found.of_class]
    return found.verified, (
        f"The subgroup where {quoted(groups.name)} is {quoted(level)} has "
        f"{counted(int(found.verified), 'verified subject')} of class {quoted(label)}"
    )
