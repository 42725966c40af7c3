"""A classifier's audit from a few random labels, beside ppi-python. Run it for the times."""

import statistics
import timeit
from functools import partial

import numpy as np
from populations import NAMES, population
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from trials import Case, coverage

from nivus_sm import NISelectionModel

SUBJECTS, LABELS = 4000, (50, 200, 1000)


def audit(case, n_labels, rng):
    drawn = case.data.iloc[rng.integers(len(case.data), size=SUBJECTS)]
    return np.where(np.arange(SUBJECTS) < n_labels, drawn["D"], np.nan), drawn["T"].to_numpy()


def judged(name):
    """A real population's two classes, and a classifier's out-of-fold probabilities of them."""
    data, judge = population(name, 2), make_pipeline(StandardScaler(), LogisticRegression())
    scores = cross_val_predict(judge, data.drop(columns="D"), data["D"], method="predict_proba")
    return Case(name, data.assign(T=scores[:, 1]), sampler=audit, truths={"rate": data["D"].mean()})


def ours(drawn, case=None, rng=None):
    fit = NISelectionModel.from_arrays(*drawn).fit_robust(
        probabilities=np.isfinite(drawn[0]).mean()
    )
    return fit.prevalence().conf_int().iloc[1].to_numpy()


def theirs(drawn, case=None, rng=None):
    from ppi_py import ppi_mean_ci

    (labels, scores), seen = drawn, np.isfinite(drawn[0])
    return np.ravel(ppi_mean_ci(labels[seen], scores[seen], scores[~seen], alpha=0.05))


def few_labels(scale):
    """The rate of a class among 4,000 subjects, where n is the number of random labels."""
    cases, calls = list(map(judged, NAMES)), {"`probabilities=`": ours, "ppi-python": theirs}
    rate, floors = {"rate": lambda ends, case: ends}, {"ppi-python": 85}
    for n in LABELS:
        own, other = coverage("an audit", cases, n, 1000 * scale, calls, rate, floors)
        own["passes"] &= n < 200 or own["width"] <= 1.05 * other["width"]
        yield from (own, other)


TABLES = (few_labels,)

if __name__ == "__main__":
    for n_labels in LABELS:
        sample = judged(NAMES[0]).draw(n_labels, np.random.default_rng(0))
        runs = (timeit.repeat(partial(x, sample), number=1, repeat=60) for x in (ours, theirs))
        own_time, other_time = (1000 * statistics.median(times) for times in runs)
        print(f"{n_labels} labels: {own_time:.1f} ms, against {other_time:.1f} ms for ppi-python")
