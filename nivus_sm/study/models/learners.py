"""Scikit-learn classifiers, cross-fitted on the formulas' variables. It is imported only here."""

from typing import Any, NamedTuple

import numpy as np

from nivus_sm._arguments import counted, quoted, whole
from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.numerics.progress import progress, tick
from nivus_sm.sample.companions import Learned
from nivus_sm.sample.folds import subjects_by_fold
from nivus_sm.sample.subjects import distinct_rows
from nivus_sm.study.formulas.designs import Design
from nivus_sm.study.models.features import features_for, steps_of
from nivus_sm.study.records import Study

FOLDS, SEED = 5, 0
# A learner's chance of 0 has no logit, so it is raised to this, or to a tenth of the rarest share.
_LEAST_CHANCE = 0.001
# Among this many alike subjects, no learner can tell one subject's own outcome.
_MANY_ALIKE = 50


class Learners(NamedTuple):
    """Seeded clones of the user's two classifiers, and how to split the subjects for them."""

    verification: Any
    disease: Any
    n_folds: int
    seed: int


def read_learners(given: Any, folds: Any, seed: Any) -> Learners | None:
    """The three arguments of `fit_robust`."""
    folds, seed = whole("folds", folds, 2), whole("seed", seed, 0)
    if given is None:
        if (folds, seed) != (FOLDS, SEED):
            raise ValueError("folds and seed are those of the cross-fitting. Give learners= too.")
        return None
    pair = list(given) if isinstance(given, list | tuple) else [given] * 2
    if len(pair) != 2:
        raise ValueError(
            f"learners has {counted(len(pair), 'item')}. Give one classifier, or a pair: one for "
            "verification, and one for the disease."
        )
    return Learners(_seeded(pair[0], seed), _seeded(pair[1], seed), folds, seed)


def _seeded(learner: Any, seed: int) -> Any:
    try:
        from sklearn.base import clone
    except ImportError as error:
        raise ImportError(
            "learners= needs scikit-learn, which is the 'learners' extra: pip install scikit-learn."
        ) from error
    if isinstance(learner, type):
        raise TypeError(f"learners has the class {learner.__name__}. Call it, to make one.")
    # Some classifiers, such as a stack, have the method only once they are fitted.
    if not hasattr(type(learner), "predict_proba"):
        _require_chances(learner)
    copy = clone(learner)
    if any(hasattr(x, "predict") and clone(x) is x for x in steps_of(copy)):
        raise ValueError(
            "learners has a frozen estimator, which cannot be fitted anew without each fold, so it "
            "may have seen the subjects that it predicts. Give it unfrozen. If it was trained on "
            "other data, put its predictions in the formulas as a column."
        )
    settings = copy.get_params().items()
    unseeded = [name for name, x in settings if name.endswith("random_state") and x is None]
    return copy.set_params(**dict.fromkeys(unseeded, seed))


def _require_chances(learner: Any) -> None:
    if not hasattr(learner, "predict_proba"):
        raise TypeError(
            f"learners has a {type(learner).__name__}, which has no predict_proba. Give a "
            "scikit-learn classifier that has, or wrap this one in CalibratedClassifierCV."
        )


@progress("learners")
def cross_fit(
    study: Study, clusters: IntArray | None, learners: Learners, learns_verification: bool
) -> Learned:
    """The learners' out-of-fold predictions."""
    sample, rng = study.sample, np.random.default_rng(learners.seed)
    _require_enough(study, clusters, learners.n_folds, learns_verification)
    folds = _split(study, clusters, learners.n_folds, rng)
    if not (sample.indicators @ (folds.sum(axis=0) - folds).T).all():
        raise ValueError("One fold's clusters hold the whole of a class. Try another seed.")
    disease = _cross_fitted(learners.disease, study, study.disease, sample.outcome, folds)
    verification = None
    if learns_verification:
        flags = sample.verified.astype(np.intp)
        verification = _cross_fitted(learners.verification, study, study.verification, flags, folds)
    names = _name(learners.verification), _name(learners.disease)
    return Learned(names, folds, verification, disease)


def _split(
    study: Study, clusters: IntArray | None, n_folds: int, rng: np.random.Generator
) -> FloatArray:
    """The subjects of each row in each fold, shape (n_folds, n_rows).

    A count table has a row for each outcome, and a row has one score. That score must not tell the
    outcome, so the rows that are alike in the variables are in one fold, or are all in every fold.
    """
    sample = study.sample
    if clusters is not None or sample.repeats is None:
        return subjects_by_fold(sample, clusters, n_folds, rng)
    _, sizes, alike = distinct_rows(
        [x.to_numpy() for _, x in study.columns.items()], sample.repeats
    )
    together = subjects_by_fold(sample, alike, n_folds, rng)
    return np.where(sizes[alike] < _MANY_ALIKE, together, sample.repeats / n_folds)


def _name(learner: Any) -> str:
    """The kind of classifier; of a pipeline, its last step's."""
    return type(learner.steps[-1][1] if hasattr(learner, "steps") else learner).__name__


def _require_enough(
    study: Study, clusters: IntArray | None, n_folds: int, with_unverified: bool
) -> None:
    outcomes: dict[str, BoolArray] = {
        f"Class {quoted(label)} is verified": rows
        for label, rows in zip(study.classes, study.sample.indicators, strict=True)
    }
    if with_unverified:
        outcomes["The unverified are"] = ~study.sample.verified
    unit = "subject" if clusters is None else "cluster"
    for subject, rows in outcomes.items():
        count = study.sample.take(np.flatnonzero(rows)).n_subjects
        count = count if clusters is None else len(np.unique(clusters[rows]))
        if count < n_folds:
            raise ValueError(
                f"{subject} in only {counted(count, unit)}, "
                f"too few for folds={n_folds}. Learners are for large studies: leave them out, or "
                "give fewer folds."
            )


def _cross_fitted(
    learner: Any, study: Study, design: Design, targets: IntArray, folds: FloatArray
) -> FloatArray:
    """The log odds of each target (rows) against 0, by clones that did not see the fold.

    `folds` has the subjects of each row in each fold, and a row that is in all takes the mean
    of their log odds. A target of -1 is predicted, but not learnt from.
    """
    from sklearn.base import clone

    repeats, is_known = folds.sum(axis=0), targets >= 0
    shares = np.bincount(targets[is_known], repeats[is_known])
    if not design.variables:
        return np.zeros((len(shares) - 1, len(targets)))
    features = features_for(learner, study, design.variables)
    logs = np.zeros((len(shares), len(targets)))
    least = min(_LEAST_CHANCE, shares.min() / shares.sum() / 10)
    for held_out in folds[folds.any(axis=1)]:
        learnt_from = np.rint((repeats - held_out) * is_known).astype(np.intp)
        rows = np.arange(len(targets)).repeat(learnt_from)
        fitted, own = clone(learner).fit(features.iloc[rows], targets[rows]), held_out > 0
        _require_chances(fitted)
        if not np.isfinite(chances := fitted.predict_proba(features[own])).all():
            raise ValueError(f"The {_name(learner)} in learners predicts NaN. Check its settings.")
        logs[:, own] += np.log(np.maximum(chances.T, least)) * (held_out / repeats)[own]
        tick()
    return logs[1:] - logs[0]
