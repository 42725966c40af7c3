"""Lopsided designs with yes/no tests: paired comparisons, and small follow-ups."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from common import holds, percent, replicated
from scipy import special, stats

from nivus_sm import EmpiricalAccuracy, NISelectionModel

# The two sensitivities, n, the prevalence, and the chance of verification by both results.
PAIRED = {
    "0.85 and 0.68; 5% of double negatives verified": (0.85, 0.68, 2000, 0.05, [0.05, 1, 1, 1]),
    "the same, 0.8 and 0.8": (0.8, 0.8, 2000, 0.05, [0.05, 1, 1, 1]),
    "0.95 and 0.7; 100 subjects, all verified": (0.95, 0.7, 100, 0.2, [1, 1, 1, 1]),
    "the same, 0.8 and 0.8 too": (0.8, 0.8, 100, 0.2, [1, 1, 1, 1]),
    "0.8 and 0.8; only the first test drove verification": (0.8, 0.8, 1000, 0.1, [0.1, 0.1, 1, 1]),
    "the same, 0.9 and 0.6": (0.9, 0.6, 1000, 0.1, [0.1, 0.1, 1, 1]),
}
# n, the prevalence, and the chance of verification of a healthy and of an ill negative.
FOLLOWED = {
    "80% of the healthy, 10% of the ill": (2000, 0.1, 0.8, 0.1),
    "4% of the healthy, 80% of the ill": (2000, 0.2, 0.04, 0.8),
    "10% of both": (2000, 0.1, 0.1, 0.1),
    "a rare disease; 80% and 10%": (20_000, 0.02, 0.8, 0.1),
}


def two_tests(first, second, n, prevalence, chances, seed):
    """The ends and p-value of the difference, of the ratio, and of Wald's for the difference."""
    rng, rows = np.random.default_rng(seed), []
    cells = list(product((0, 1), repeat=3))
    rates = np.array([[0.1, 0.12], [first, second]])
    shares = [stats.bernoulli.pmf([d, t, u], [prevalence, *rates[d]]).prod() for d, t, u in cells]
    for (d, t, u), count in zip(cells, rng.multinomial(n, shares), strict=True):
        seen = rng.binomial(count, chance := chances[2 * t + u])
        rows += [(t, u, d, chance, seen), (t, u, np.nan, chance, count - seen)]
    data = pd.DataFrame(rows, columns=list("tudpn"))
    try:
        if min(chances) == 1:
            fit = EmpiricalAccuracy("t", "d", data, freq_weights="n")
        else:
            model = NISelectionModel("~ t * u", "d ~ t * u", data, freq_weights="n")
            fit = model.fit_robust(probabilities="p")
    except ValueError:
        return np.full((3, 3), np.nan)
    one, two = (fit.diagnostic_table(marker=x, parts="sensitivity") for x in "tu")
    gap, ratio = one.compare(two), one.compare(two, ratio=True)
    wald = stats.norm.interval(0.95, gap.estimate, gap.se + 1e-12)
    rival = [*wald, 2 * stats.norm.sf(abs(gap.estimate) / (gap.se + 1e-12))]
    return [[*gap.conf_int(), gap.pvalue], [*ratio.conf_int(), ratio.pvalue], rival]


def paired_tests(nrep):
    """Two sensitivities. Cells are the difference / the ratio / Wald's for the difference."""
    for key, (name, design) in enumerate(PAIRED.items()):
        results = replicated(partial(two_tests, *design), [key], nrep)
        given = ~np.isnan(results[:, 0, 0])
        (lower, upper, pvalue), (first, second) = results[given].T, design[:2]
        truth = np.array([[first - second], [first / second], [first - second]])
        yield {
            "design": name,
            "covers": " / ".join(map(percent, holds(lower, upper, truth))),
            "rejects": " / ".join(map(percent, pvalue < 0.05)),
            "median width": " / ".join(f"{x:.2f}" for x in np.median(upper - lower, axis=1)),
            "refused": percent(~given),
        }


def followed_up(n, prevalence, healthy, ill, size, seed):
    """The estimate, its se and ends; the planned width; and the ends under missing at random."""
    rng = np.random.default_rng(seed)
    # By result and class. The sensitivity is 0.8, the specificity 0.9, and positives are verified.
    shares = np.array([[0.9, 0.2], [0.1, 0.8]]) * [1 - prevalence, prevalence]
    counts = rng.multinomial(n, shares.ravel()).reshape(2, 2)
    seen = rng.binomial(counts, [[healthy, ill], [1, 1]])
    drawn = rng.multivariate_hypergeometric((counts - seen)[0], size)
    usual, left = [(t, d, 0, seen[t, d]) for t in (0, 1) for d in (0, 1)], n - seen.sum()
    followed = [(0, 0, 1, drawn[0]), (0, 1, 1, drawn[1]), (0, None, 0, left - size)]

    def sensitivity(more, **known):
        cells = pd.DataFrame(usual + more, columns=["t", "d", "audit", "n"])
        fit = NISelectionModel("~ t", "d ~ t", cells, freq_weights="n").fit_robust(**known)
        return fit.diagnostic_table(parts="sensitivity")

    true_lambda, before = special.logit(healthy) - special.logit(ill), [(0, None, 0, left)]
    plan = sensitivity(before, fixed_lambda=true_lambda).plan_follow_up([size])
    ours, rival = sensitivity(followed, follow_up="audit"), sensitivity(before, fixed_lambda=0)
    return [*ours.table.iloc[0], plan.table["width"].iloc[0], *rival.conf_int().iloc[0]]


def small_follow_ups(nrep):
    """A sensitivity of 0.8, by who among the negatives was verified. The rival is MAR."""
    for (key, (name, design)), size in product(enumerate(FOLLOWED.items()), (10, 20, 50, 100)):
        results = replicated(partial(followed_up, *design, size), [key, size], nrep)
        value, se, lower, upper, planned, *rival = results.T
        yield {
            "negatives verified": name,
            "drawn": size,
            "covers": percent(holds(lower, upper, 0.8)),
            "mean width / planned": f"{np.mean(upper - lower):.2f} / {planned.mean():.2f}",
            "RMS se / sd": f"{np.sqrt(np.mean(se**2)):.3f} / {value.std():.3f}",
            "rival covers": percent(holds(*rival, 0.8)),
            "its width": f"{np.diff(rival, axis=0).mean():.2f}",
        }


PARTS = (paired_tests, small_follow_ups)
