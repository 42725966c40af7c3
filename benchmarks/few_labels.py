"""A classifier's audit from a few random labels, beside ppi-python. Run it for the times."""

import statistics
import timeit
from functools import cache, partial

import numpy as np
from common import holds, percent, replicated
from populations import NAMES, population
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from nivus_sm import NISelectionModel

SIZE, LABELS = 4000, (50, 200, 1000)


@cache
def judged(name):
    """A real population's two classes, and a classifier's out-of-fold probabilities of them."""
    data, judge = population(name, 2), make_pipeline(StandardScaler(), LogisticRegression())
    features, truth = data.drop(columns="D"), data["D"].to_numpy()
    return truth, cross_val_predict(judge, features, truth, method="predict_proba")[:, 1]


def audit(truth, scores, n_labels, seed):
    rows = np.random.default_rng(seed).integers(len(truth), size=SIZE)
    return np.where(np.arange(SIZE) < n_labels, truth[rows], np.nan), scores[rows]


def ours(labels, scores):
    model = NISelectionModel.from_arrays(labels, scores)
    fit = model.fit_robust(probabilities=np.isfinite(labels).mean())
    return fit.prevalence().conf_int().iloc[1].to_numpy()


def theirs(labels, scores):
    from ppi_py import ppi_mean_ci

    seen = np.isfinite(labels)
    return np.ravel(ppi_mean_ci(labels[seen], scores[seen], scores[~seen], alpha=0.05))


def both(truth, scores, n_labels, seed):
    drawn = audit(truth, scores, n_labels, seed)
    try:
        return [ours(*drawn), theirs(*drawn)]
    except ValueError:
        return np.full((2, 2), np.nan)


def few_labels(nrep):
    """The rate of a class among 4,000 subjects, by the number of random labels."""
    for n_labels in LABELS:
        errors = []
        for key, name in enumerate(NAMES):
            truth, scores = judged(name)
            ends = replicated(partial(both, truth, scores, n_labels), [n_labels, key], nrep // 4)
            errors.append(ends - truth.mean())
        lower, upper = np.concatenate(errors).T
        kept = ~np.isnan(lower[0])
        covered, widths = holds(lower, upper, 0)[:, kept], np.nanmedian(upper - lower, axis=1)
        yield {
            "labels": n_labels,
            "covers": percent(covered[0]),
            "ppi-python covers": percent(covered[1]),
            "width": f"{widths[0]:.3f}",
            "over ppi-python's": f"{widths[0] / widths[1]:.3f}",
            "refused": percent(~kept),
        }


if __name__ == "__main__":
    for n_labels in LABELS:
        drawn = audit(*judged(NAMES[0]), n_labels, 0)
        calls = (timeit.repeat(partial(x, *drawn), number=1, repeat=60) for x in (ours, theirs))
        own, other = (1000 * statistics.median(times) for times in calls)
        print(f"{n_labels} labels: {own:.1f} ms, against {other:.1f} ms for ppi-python")
