"""Why a study has no robust fit, in the user's own terms.

There is none if some of the unverified have nobody like them verified. See docs/method.md, "The
robust route".
"""

from nivus_sm._arguments import listing
from nivus_sm.exceptions import Refusal
from nivus_sm.inference.checks.overlap import unexplained_box
from nivus_sm.reporting.checks.extrapolation import way_forward
from nivus_sm.study.columns.codes import wild_values
from nivus_sm.study.columns.frames import at_rows
from nivus_sm.study.formulas.designs import independent_columns
from nivus_sm.study.records import Study
from nivus_sm.study.unverified.groups import Group
from nivus_sm.study.unverified.thin_groups import beyond_the_verified, thin_group

# A value whose gap to the others is so many times their range may be why a fit fails.
_WILD = 2.0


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


def no_overlap(study: Study) -> Refusal:
    """The refusal of a study whose weights cannot be calibrated."""
    cause = "No weights can make the verified stand for them."
    for name, values in study.columns.select_dtypes("number").items():
        wild = wild_values(values.to_numpy(float), _WILD)
        if (rows := values.isin(wild).to_numpy() & ~study.sample.verified).any():
            return Refusal(
                f"{name!r} has a wild value, {listing(values[rows], show='{:g}'.format)}",
                f"It is at {at_rows(study.rows.index, rows)}, far beyond all the verified, so no "
                "weights can balance it. Correct it; or if it is real, put the column's logarithm "
                "in the formulas.",
            )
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
