"""Whether learners predict better than the plain formulas, on the same folds.

The loss is the mean negative log-probability of what was observed, out of fold. See docs/method.md,
"Learners".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.numerics.progress import tick
from nivus_sm.sample.companions import Learned
from nivus_sm.sample.subjects import Sample


class Losses(NamedTuple):
    """Those of a learner and of the plain formula, and the standard error of their difference."""

    equation: str
    name: str
    learner: float
    formula: float
    se: float


def learner_losses(plain: Sample, learned: Learned) -> list[Losses]:
    """Those of each learner that was used. `plain` has the formulas' own designs."""
    losses = [_compared("disease", learned.names[1], plain, learned.disease, learned.held_out)]
    if learned.verification is not None:
        flags = plain.verified.astype(np.intp)
        as_classes = replace(plain, disease=plain.verification, outcome=flags, n_classes=2)
        scored = as_classes, learned.verification, learned.held_out
        losses.insert(0, _compared("verification", learned.names[0], *scored))
    return losses


def _compared(
    which: str, name: str, sample: Sample, scores: FloatArray, folds: FloatArray
) -> Losses:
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
    return Losses(which, name, learner, formula, se)
