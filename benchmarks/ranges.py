"""A range of odds, where the true odds differ between subjects."""

from functools import partial
from itertools import product

import numpy as np
from common import covers_and_width, holds, percent, replicated
from populations import hidden
from raw_markers import NAMES, population
from scipy import special, stats

from nivus_sm import EmpiricalAccuracy, NISelectionModel

SIZES = 300, 3000, 20_000
# Each subject's true odds, from their ranks in the marker and in the covariate.
TRUTHS = {
    "constant": lambda t, a: 4 + 0 * t,
    "by the test's result": lambda t, a: np.where(t < 0.6, 4, 1),
    "by a covariate": lambda t, a: np.where(a < 0.5, 1, 4),
}


def chances(data, truth):
    t, a = (stats.rankdata(data[name]) / (len(data) + 1) for name in "TA")
    severity = data["D"].to_numpy() / data["D"].max()
    return special.expit(2 * t - 1.3 + 0.5 * a + severity * np.log(TRUTHS[truth](t, a)))


def intervals(data, chance, n, seed):
    model = NISelectionModel(
        "~ T + A", "D ~ T + A", hidden(data, chance, n, np.random.default_rng(seed))
    )
    steps = np.linspace(1, 0, len(model.classes))[:-1]
    common = {k: (-np.log(4) * step, 0) for k, step in enumerate(steps)}
    try:
        fits = model.fit_robust(odds_if_diseased=(1, 4)), model.fit_robust(lambda_range=common)
        return [fit.hum().conf_int() for fit in fits]
    except ValueError:
        return np.full((2, 2), np.nan)


def own_odds(nrep):
    """The AUC or VUS under odds of 1 to 4: for each subject, and as one common value."""
    for n_classes, n, truth in product((2, 3), SIZES, TRUTHS):
        errors = []
        for name in NAMES:
            data, key = population(name, n_classes), [n, NAMES.index(name)]
            size = -(-nrep // (len(NAMES) * (n_classes - 1)))
            ends = replicated(partial(intervals, data, chances(data, truth), n), key, size)
            errors.append(ends - EmpiricalAccuracy("T", "D", data).hum().estimate)
        lower, upper = np.moveaxis(errors, (3, 2), (0, 1))
        kept = ~np.isnan(lower[0])
        covered = np.where(kept, holds(lower[0], upper[0], 0), np.nan)
        yield {
            "classes": n_classes,
            "n": f"{n:,}",
            "true odds": truth,
            "each subject's": covers_and_width(lower[0][kept], upper[0][kept], 0),
            "worst population": f"{100 * np.nanmean(covered, 1).min():.0f}",
            "`lambda_range=`": covers_and_width(lower[1][kept], upper[1][kept], 0),
            "refused": percent(~kept),
        }


PARTS = (own_odds,)
