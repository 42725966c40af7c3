"""A robust fit's probabilities for new subjects. See docs/method.md, "The robust route"."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._arguments import named, quoted
from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import SpecificationWarning, warn
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST, Weighting
from nivus_sm.numerics.whitening import whiten
from nivus_sm.study.formulas.new_rows import Equation, new_sample
from nivus_sm.study.records import Study

# Probabilities are off if their mean is this many standard errors from a prevalence, and this far.
_ERRORS, _SLIGHT = 3.0, 0.005


class Predicted(NamedTuple):
    """Probabilities, shape (n_classes, n_rows), and the labels of the rows."""

    values: FloatArray
    labels: pd.Index


def predicted_rows(study: Study, fit: RobustFit, data: Any, which: str) -> Predicted:
    """A robust fit's prediction for new rows, and their labels."""
    if fit.sample.odds is not None and which in ("verification", "verified"):
        raise ValueError("The design fixed the chances of verification, so new rows have none.")
    # With the chances known lambda is 0, and the verified are then like everybody.
    which = "disease_if_verified" if fit.sample.odds is not None else which
    groups = study.lambda_groups
    needed = ["disease"] if which == "disease_if_verified" else ["disease", "verification"]
    sample, index, complete = new_sample(study, data, [Equation(study, name) for name in needed])
    designs: dict[str, Any] = {
        name: whiten(getattr(sample, name), getattr(study, name).factor) for name in needed
    }
    sample, codes = replace(sample, **designs), np.zeros(sample.n, dtype=int)
    if groups is not None and len(needed) > 1:
        # The verification formula spans the groups, so it tells each row's.
        codes = np.rint(
            np.linalg.lstsq(fit.sample.verification.T, groups.values, rcond=None)[0]
            @ sample.verification
        ).astype(int)
    sample = replace(sample, groups=codes, n_groups=fit.sample.n_groups)
    equations = Equations(sample, False, fit.equations.beta)
    found = Weighting(equations, fit.params).predicted(which)
    values = np.full((len(found), len(index)), np.nan)
    values[:, complete] = found
    return Predicted(values, index)


def warn_unless_calibrated(study: Study, fit: RobustFit) -> None:
    """Warn if the classes' fitted probabilities do not average to their robust prevalences.

    The prevalences are right if either formula is, but the probabilities need both.
    """
    sample, weighting = fit.sample, fit.weighting
    robust, modelled = weighting.weights(DOUBLY_ROBUST), weighting.predicted("disease")
    prevalences, means = (sample.weigh(x).sum(axis=1) / sample.size for x in (robust, modelled))
    gaps = prevalences - means
    terms = (robust - modelled - gaps[:, None]) / sample.size
    allowed = np.maximum(_ERRORS * np.sqrt(np.diag(fit.sampling.products(terms))), _SLIGHT)
    if (np.abs(gaps) > allowed).any():
        k = int(np.argmax(np.abs(gaps) / allowed + 1e-9 * np.arange(len(gaps))))
        lacking = [x for x in study.verification.variables if x not in study.disease.variables]
        remedy = "Try interactions in it" if study.curves else "Try flexible=True"
        remedy = f"Add {named(lacking)} to it" if lacking else remedy
        warn(
            f"The fitted probabilities of class {quoted(study.classes[k])} average {means[k]:.3f}, "
            f"but its prevalence is {prevalences[k]:.3f}. The prevalence is right if either "
            "formula is, but these probabilities need the disease formula to describe the "
            f"verified. {remedy}.",
            SpecificationWarning,
        )
