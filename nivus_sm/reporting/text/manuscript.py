"""The sentences of a manuscript's methods, true of one analysis."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from nivus_sm._arguments import class_in_words, counted, in_words, only_if
from nivus_sm._typing import Label
from nivus_sm._version import __version__
from nivus_sm.accuracy.measure import AdjustedFor, Measure
from nivus_sm.accuracy.parts import in_a_sentence
from nivus_sm.fitting.protocol import FULL_DATA, NAIVE
from nivus_sm.fitting.with_never_verified import NeverVerifiedFit
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.reporting.checks.cautions import concerns, footnotes
from nivus_sm.reporting.text.assumed import span_note
from nivus_sm.reporting.text.citations import with_references
from nivus_sm.reporting.text.words import level, lower_first, positives, shown_thresholds, titled
from nivus_sm.study.columns.labels import is_yes_or_no
from nivus_sm.study.columns.weights import FREQUENCY

ESTIMATORS = {
    "fi": (
        "the full imputation estimator, which gives every subject their fitted class probabilities"
    ),
    "fi_alt": (
        "the full imputation estimator, which gives every subject their fitted class probabilities "
        "given whether they were verified"
    ),
    "msi": (
        "the mean score imputation estimator, which keeps the observed classes and gives the "
        "unverified their fitted class probabilities"
    ),
    "ipw": (
        "the inverse probability weighted estimator, which weights each verified subject by the "
        "inverse of their probability of verification"
    ),
    "pdr": (
        "the pseudo doubly robust estimator, which combines imputation with inverse probability "
        "weights"
    ),
    "spe": (
        "the semiparametric efficient estimator, which combines imputation with inverse "
        "probability weights"
    ),
    "dr": (
        "a doubly robust estimator, which combines imputation with inverse probability weights "
        "(Rotnitzky et al. 2006)"
    ),
    NAIVE: "the verified subjects alone, which does not correct for verification bias",
}
_SPELT_OUT = {
    "AUC": "area under the ROC curve (AUC)",
    "VUS": "volume under the ROC surface (VUS)",
    "HUM": "hypervolume under the ROC manifold (HUM)",
    "prevalences": "prevalence of each class",
    "likelihood ratios": "likelihood ratio of each result",
}
_DEFINED = {
    "VUS": "The VUS is the probability that three subjects, one from each class, are ranked in the "
    "right order, and is 1/6 for a useless test.",
    "HUM": "The HUM is the probability that one subject from each class is ranked in the right "
    "order.",
    "true class fractions": "A true class fraction is the share of a class that the test assigns "
    "to that class.",
    "pairwise AUCs": "Each is the area under the ROC curve (AUC) between two of the classes.",
}
BETA_INTERVAL = (
    "A beta interval takes its limits from a beta distribution that matches the estimate and its "
    "variance, after allowing for half of a further verified subject, as Jeffreys' interval does "
    "for a proportion."
)


def numbers_verified(analysis: Analysis) -> str:
    """How many were verified in each class, how many excluded, and how the subjects were drawn."""
    sample = analysis.fit.sample
    counts = zip(analysis.classes, sample.verified_by_class, strict=True)
    by_class = "; ".join(f"{label}: {count:,}" for label, count in counts)
    verified = sample.verified_by_class.sum()
    said = f"{verified:,} of {sample.n_subjects:,} subjects were verified ({by_class})."
    return " ".join(filter(None, [said, _exclusions(analysis), _design(analysis)]))


def subjects(analysis: Analysis) -> str:
    """The same for a manuscript, without the design."""
    sample, classes = analysis.fit.sample, analysis.classes
    counts = sample.verified_by_class
    if len(classes) == 2:
        # Labels such as True and False tell a reader nothing.
        well, ill = (only_if(not all(map(is_yes_or_no, classes)), f" ({x})") for x in classes)
        by_class = f"{counts[1]:,} had the disease{ill} and {counts[0]:,} did not{well}"
    else:
        first, *others = (f"in {class_in_words(x)}" for x in classes)
        rest = (f"{count:,} {x}" for x, count in zip(others, counts[1:], strict=True))
        by_class = f"{in_words([f'{counts[0]:,} were {first}', *rest])}, in order of severity"
    how_many = f"Of {sample.n_subjects:,} subjects, {counts.sum():,}"
    if sample.verified.all():
        how_many = f"All {sample.n_subjects:,} subjects"
    said = f"{how_many} were verified by the reference standard. Among them, {by_class}."
    return " ".join(filter(None, [said, _exclusions(analysis), *_filled(analysis)]))


def _filled(analysis: Analysis) -> list[str]:
    """What took the place of missing covariates."""
    by_fate: dict[str, list[str]] = {}
    for fill in analysis.subjects.fills:
        is_number = isinstance(fill.value, float)
        fate = f"were set to the {'median' if is_number else 'commonest value'}"
        fate = "formed a level of their own" if fill.is_modelled and not is_number else fate
        by_fate.setdefault(fate, []).append(analysis.subjects.words(fill.variable))
    return [f"Missing values of {in_words(names)} {fate}." for fate, names in by_fate.items()]


def left_out(analysis: Analysis) -> str:
    """Whom a bound that assumes nothing is not about, if any were excluded."""
    excluded = _n_excluded(analysis)
    who = counted(excluded, "subject")
    return only_if(excluded, f"leaves out the {who} with a missing test or covariate")


def estimated(measure: Measure, classes: Sequence[Label], how: str = "") -> str:
    """What was estimated, and how the marker was read."""
    quantity = _SPELT_OUT.get(measure.quantity, measure.quantity)
    titles = dict.fromkeys(in_a_sentence(part.title) for part in measure.parts)
    # A prevalence is not of the marker.
    also = only_if("prevalence" in titles and len(titles) > 1, ", and the prevalence")
    if measure.indexed_by in ("part", "cutoff") and not measure.is_one_number:
        quantity = in_words(title for title in titles if not also or title != "prevalence")
    said = [f"We estimated the {titled(replace(measure, quantity=quantity))}{also}{how}."]
    said.append(_DEFINED.get(measure.quantity, ""))
    if any(isinstance(each, AdjustedFor) for each in measure.qualifiers):
        said.append(
            "That is the mean of its values within the groups, weighted by their numbers in the "
            "most severe class (see also Liu and Zhou 2013)."
        )
    if measure.diseased:
        ill = " or ".join(class_in_words(classes[k]) for k in measure.diseased)
        said.append(f"The disease was defined as {ill}.")
    for k, marker in enumerate(measure.markers):
        cuts = measure.cuts[k] if len(measure.cuts) > k else np.empty(0)
        if len(cuts) and (len(classes) == 2 or measure.diseased):
            rules = (positives(marker, cut, "\u2265", "\u2264") for cut in cuts)
            said.append(f"A result counted as positive if {' and, separately, if '.join(rules)}.")
        elif len(cuts):
            shown = in_words(shown_thresholds((marker.label(cut),), marker) for cut in cuts)
            said.append(f"Subjects were assigned to classes by cutting {marker.words} at {shown}.")
        elif marker.levels:
            levels = in_words(marker.levels[:: int(marker.sign)])
            said.append(f"From least to most severe, the results of {marker.words} were {levels}.")
        else:
            side = "Higher" if marker.sign > 0 else "Lower"
            what = "disease" if len(classes) == 2 or measure.diseased else "a more severe class"
            said.append(f"{side} values of {marker.words} were taken to indicate {what}.")
    return " ".join(filter(None, dict.fromkeys([*said, measure.provenance])))


def variance(analysis: Analysis, is_corrected: bool) -> str:
    """How the variances were found."""
    fitted = only_if(is_corrected, ", which allows for the estimation of the regressions")
    said = f"Variances came from a sandwich estimator based on influence functions{fitted}."
    return f"{said} {_design(analysis)}".strip()


def estimate_methods(origin: Origin, alpha: float, of_bounds: str) -> str:
    """The methods of one estimate. `of_bounds` says how to read any bounds."""
    analysis, method, measure = origin.analysis, origin.method, origin.measure
    is_corrected = method not in (NAIVE, FULL_DATA)
    regressions = analysis.account.regressions if is_corrected else ""
    correction = [only_if(method == NAIVE, f"We used {ESTIMATORS[NAIVE]}.")]
    if is_corrected:
        # With subjects who are set apart, the assumption opens with the fact of their number.
        link = ". In all, " if isinstance(analysis.fit, NeverVerifiedFit) else ", assuming that "
        correction = [
            f"We corrected for verification bias (Begg and Greenes 1983){link}"
            + lower_first(analysis.account.assumption),
            regressions,
            analysis.account.applied,
            only_if(regressions, f"We used {ESTIMATORS[method]}."),
        ]
    uncertainty = [
        variance(analysis, bool(regressions)),
        f"We report {level(alpha)} beta intervals.",
        BETA_INTERVAL,
        only_if(
            origin.is_open and not origin.is_averaged,
            "The intervals span every odds ratio of verification that the assumption leaves open.",
        ),
        _of_shape(origin),
        of_bounds,
        *_reservations(origin),
    ]
    return paragraphs(
        [subjects(analysis), estimated(measure, analysis.classes)], correction, uncertainty
    )


def _of_shape(origin: Origin) -> str:
    """How the shape of a likelihood's formulas was tested, and what came of it."""
    rivals = origin.analysis.rivals if origin.method != NAIVE else None
    if rivals is None or np.isnan(rivals.pvalue):
        return span_note(origin)
    tested = (
        "A likelihood ratio test compared the regressions with curved ones, which also had a cubic "
        "in the ranks of each numeric variable and any steps that the data demanded."
    )
    no_better = only_if(not rivals.curved, f"These fitted no better (p = {rivals.pvalue:.2g}).")
    return " ".join(filter(None, [tested, no_better, span_note(origin)]))


def paragraphs(*sentences: Iterable[str]) -> str:
    """A paragraph of each list of sentences, then the release, and then the references."""
    texts = [" ".join(dict.fromkeys(filter(None, each))) for each in sentences]
    software = f"The analysis used the Python package nivus_sm, version {__version__}."
    return with_references("\n\n".join(filter(None, texts)) + f" {software}")


def _reservations(origin: Origin) -> list[str]:
    """What a reader must know of a flagged fit or a doubtful interval."""
    said = list(footnotes(origin))
    if flagged := concerns(origin.analysis, origin.method, origin.measure):
        said.append("Checks of the model gave reason for caution.")
    for flag, spared in flagged:
        unaffected = in_words(map(in_a_sentence, spared)) if spared else ""
        said.append(flag.brief + only_if(spared, f" This does not affect the {unaffected}."))
    if pieces := origin.pieces():
        said.append(f"The plausible odds ratios lay in {len(pieces)} separate regions.")
    return said


def _design(analysis: Analysis) -> str:
    sampling = analysis.fit.sampling
    said = [only_if(sampling.weights is not None, "Estimates use the sampling weights.")]
    if sampling.clusters is not None:
        n_strata = 1 if sampling.strata is None else int(sampling.strata.max()) + 1
        within = only_if(n_strata > 1, f" in {n_strata:,} strata")
        said.append(f"Intervals allow for {counted(sampling.n_clusters or 0, 'cluster')}{within}.")
    return " ".join(said).strip()


def _exclusions(analysis: Analysis) -> str:
    excluded = _n_excluded(analysis)
    were = "was" if excluded == 1 else "were"
    return only_if(excluded, f"Another {excluded:,} had a missing value and {were} excluded.")


def _n_excluded(analysis: Analysis) -> int:
    """The number of subjects who were excluded for a missing value."""
    rows, weights = analysis.subjects.rows, analysis.subjects.weights
    if weights is not None and weights.kind == FREQUENCY and weights.dropped is not None:
        return int(weights.dropped.sum())
    return int(rows.excluded.sum()) - (0 if weights is None else weights.n_zero)
