"""What to say where classes are imputed by a disease formula that lacks a variable."""

from collections.abc import Sequence

from nivus_sm._arguments import named, quoted
from nivus_sm.accuracy.measure import Measure
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.checks.imputation import is_modelled, lacking_interaction, omitted_variables
from nivus_sm.sample.marker import Marker
from nivus_sm.study.formulas.excluded import only_in_verification


def imputation_notes(
    analysis: Analysis, marker: Marker | None, methods: Sequence[str]
) -> list[str]:
    """What to say if classes are imputed without the marker, or without what drove verification."""
    study, notes = analysis.study, []
    imputing = " and ".join(method.upper() for method in methods if analysis.fit.imputes(method))
    if not imputing or study is None:
        return []
    if marker is not None and not is_modelled(study, analysis.fit, marker):
        notes.append(
            f"The marker {quoted(marker.name)} is not in the disease formula, so the classes "
            f"imputed for {imputing} ignore it, which usually pulls its accuracy towards chance. "
            + _remedy(analysis, marker.name, "Add it to the disease formula")
        )
    omitted = [
        x
        for x in omitted_variables(study, analysis.fit)
        if not notes or x != getattr(marker, "name", "")
    ]
    if omitted and set(omitted) <= _identifying(analysis):
        notes.append(
            f"{named(omitted)} tells more of the class of the verified than the model allows. A "
            "formula may have the wrong shape, or the exclusion restriction may be false. Compare "
            f"with fit_robust(excluded={omitted!r})."
        )
    elif omitted:
        notes.append(
            f"{named(omitted)} had a part in who was verified and tells of the class, but is not "
            f"in the disease formula, so the classes imputed for {imputing} are biased. If it "
            "cannot bear on the class itself, this shows that lambda is not as assumed: keep it "
            "out, and use fit() or fit_robust(excluded=...). Otherwise add it to the disease "
            "formula, or use method='ipw' or fit_robust()."
        )
    return notes


def subgroup_note(analysis: Analysis, method: str, measure: Measure, groups: Marker) -> str:
    """What to say if the formula leaves the subgroups no room to differ."""
    study, imputed = analysis.study, f"the classes imputed for {method.upper()}"
    if not analysis.fit.imputes(method) or study is None:
        return ""
    if not is_modelled(study, analysis.fit, groups):
        return (
            f"{quoted(groups.name)} is not in the disease formula, so {imputed} ignore it, which "
            "pulls the subgroups together. "
            + _remedy(analysis, groups.name, "Add it, and its interaction with the marker")
        )
    if (lacking := lacking_interaction(study, measure, groups)) is None:
        return ""
    return (
        f"The disease formula has no interaction of {quoted(lacking.marker.name)} with "
        f"{quoted(groups.name)}, so {imputed} make the marker act alike in all subgroups, and "
        f"their differences are the formula's doing. Add {lacking.of_marker} * "
        f"{lacking.of_groups} to it, or use method='ipw'."
    )


def _identifying(analysis: Analysis) -> set[str]:
    """The variables that must stay out of the disease formula, as an open lambda rests on that."""
    study, is_open = analysis.study, len(analysis.fit.refitter.free) > 0
    return set(only_in_verification(study)) if study is not None and is_open else set()


def _remedy(analysis: Analysis, name: str, addition: str) -> str:
    if name in _identifying(analysis):
        return "Use method='ipw', and keep it out of that formula, as that identifies lambda."
    return f"{addition}, or use method='ipw'."
