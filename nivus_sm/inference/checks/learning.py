"""Whether learners predict better than the plain formulas, on the same folds.

The loss is the mean negative log-probability of what was observed, out of fold. See docs/method.md,
"Learners".
"""

from dataclasses import replace

import numpy as np
from scipy import special

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.inference.checks.check import Check
from nivus_sm.numerics.progress import tick
from nivus_sm.sample.companions import Learned
from nivus_sm.sample.subjects import Sample

# A learner is flagged if its loss is above the formula's by this many standard errors.
_WORSE = 3.0


def learner_checks(plain: Sample, learned: Learned | None) -> list[Check]:
    """A check for each learner that was used. `plain` has the formulas' own designs."""
    if learned is None:
        return []
    checks = [_compared("disease", learned.names[1], plain, learned.disease, learned.held_out)]
    if learned.verification is not None:
        flags = plain.verified.astype(np.intp)
        as_classes = replace(plain, disease=plain.verification, outcome=flags, n_classes=2)
        scored = as_classes, learned.verification, learned.held_out
        checks.insert(0, _compared("verification", learned.names[0], *scored))
    return checks


def _compared(
    which: str, name: str, sample: Sample, scores: FloatArray, folds: FloatArray
) -> Check:
    of_learner, repeats = np.vstack([np.zeros(sample.n), scores]), folds.sum(axis=0)
    of_formula = np.zeros_like(of_learner)
    for held_out in folds[folds.any(axis=1)]:
        rows = np.flatnonzero(held_out < repeats)
        training = sample.take(rows).repeated((repeats - held_out)[rows])
        # The weak penalty of flexible fits keeps a level that one fold lacks from running away.
        by_class = Equations(training, flexible=True).beta.reshape(sample.n_classes - 1, -1)
        of_formula[:-1] += by_class @ sample.disease * (held_out / repeats)
        tick()
    with np.errstate(under="ignore"):
        logs = special.log_softmax([of_learner, of_formula], axis=1)
    losses, subjects = -(logs * sample.indicators).sum(axis=1), sample.verified * 1.0
    subjects = subjects if sample.repeats is None else subjects * sample.repeats
    learner, formula = np.average(losses, 1, subjects)
    se = np.sqrt(subjects @ (losses[0] - losses[1] - (learner - formula)) ** 2) / subjects.sum()
    is_worse = bool(learner - formula > _WORSE * se)
    verdict = "It helps." if formula - learner > _WORSE * se else "It is no better."
    if is_worse:
        verdict = "The formula predicts better: tune the learner, or leave it out."
    detail = (
        f"Out of fold, the {name} has a log loss of {learner:.4f}, and the plain {which} formula "
        f"{formula:.4f}. {verdict}"
    )
    return Check(f"{which} learner", is_worse, detail, is_shown=True)
