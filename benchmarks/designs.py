"""Designs that are hard on an interval: unequal sites, tiny strata, ties, superb markers."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from common import covers_and_width, holds, percent, replicated
from populations import NAMES, chances, population
from scipy import special, stats
from sklearn import metrics

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from nivus_sm.exceptions import Refusal

SITES = {
    "12, from 600 subjects down to 20": [600, 250, 120, 80, 60, 50, 40, 30, 30, 20, 20, 20],
    "40 of log-normal size": stats.lognorm(1, scale=20).ppf((np.arange(40) + 0.5) / 40) + 4,
    "12 of equal size": [110] * 12,
}
# The spread of the sites' own calibration of the marker, and of its separation of the classes.
SHIFT, SEPARATION = 0.3, 0.3
TIED = {
    "continuous": lambda x: x,
    "a detection limit": lambda x: np.maximum(x, 0.3),
    "a ceiling": lambda x: np.minimum(x, 0.9),
    "a score of some 15 points": lambda x: np.round(2.5 * x),
}
FALSE_POSITIVE_RATES = np.array([0.1, 0.2, 0.4, 0.7])


def in_sites(sizes, seed):
    """The ends of the AUC and the specificity: of everybody, and with half of them verified."""
    rng = np.random.default_rng(seed)
    site = np.arange(len(sizes)).repeat(np.array(sizes, dtype=int))
    shift, separation = rng.normal([[0], [1.5]], [[SHIFT], [SEPARATION]], (2, len(sizes)))[:, site]
    ill = rng.random(len(site)) < 0.3
    data = pd.DataFrame({"T": rng.normal(shift + separation * ill), "ill": 1 * ill, "site": site})
    data["D"] = data["ill"].where(rng.random(len(site)) < special.expit(data["T"]))
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    fits = (
        EmpiricalAccuracy("T", "ill", data, groups="site"),
        NISelectionModel("~ T", "D ~ T", data).fit_robust(fixed_lambda=0, **clusters),
    )
    return [
        ends
        for fit in fits
        for ends in (fit.auc().conf_int(), fit.diagnostic_table(0.8).conf_int().loc["specificity"])
    ]


def unequal_sites(nrep):
    """Sites that differ in size, in how they calibrate the marker, and in how well it works."""
    spread = np.sqrt(1 + SHIFT**2)
    auc, specificity = special.ndtr([1.5 / np.sqrt(2 * spread**2 + SEPARATION**2), 0.8 / spread])
    names = ["all verified: AUC", "specificity", "robust fit: AUC", "its specificity"]
    for key, (name, sizes) in enumerate(SITES.items()):
        ends = replicated(partial(in_sites, sizes), [key], nrep).swapaxes(0, 1)
        cells = map(covers_and_width, *ends.transpose(2, 0, 1), [auc, specificity] * 2)
        yield {"sites": name} | dict(zip(names, cells, strict=True))


def drawn_in_sites(data, chance, threshold, n_drawn, seed):
    """The ends of the AUC, the sensitivity and the prevalence, after a draw in each of 60 sites."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(len(data), size=1500)
    study = data.iloc[rows].reset_index(drop=True).assign(site=lambda x: x.index % 60)
    is_seen = rng.random(len(study)) < chance[rows]
    study["audit"] = study.index.isin(study[~is_seen].groupby("site").head(n_drawn).index)
    study["D"] = study["D"].where(is_seen | study["audit"])
    model = NISelectionModel("~ T + A", "D ~ T + A", study)
    fit = model.fit_robust(follow_up="audit", follow_up_by="site")
    table = fit.diagnostic_table(threshold, parts=["sensitivity", "prevalence"])
    return [fit.auc().conf_int(), *table.conf_int().to_numpy()]


def tiny_strata(nrep):
    """A follow-up of a few from each of 60 sites, in real populations where lambda is -2."""
    for n_drawn in (1, 2, 5):
        errors = []
        for key, name in enumerate(NAMES):
            data = population(name, 2)
            threshold, whole = data["T"].quantile(0.6), EmpiricalAccuracy("T", "D", data)
            table = whole.diagnostic_table(threshold, parts=["sensitivity", "prevalence"])
            one = partial(drawn_in_sites, data, chances(data, (-2,), "smooth"), threshold, n_drawn)
            ends = replicated(one, [n_drawn, key], -(-nrep // len(NAMES)))
            errors.append(ends - np.array([whole.auc().estimate, *table.estimate])[:, None])
        cells = (covers_and_width(*x.T, 0) for x in np.concatenate(errors).swapaxes(0, 1))
        names = ["AUC", "sensitivity", "prevalence"]
        yield {"drawn in each site": n_drawn} | dict(zip(names, cells, strict=True))


def best_threshold(separation, n_cases, is_partial, seed):
    """The ends of a skewed marker's threshold, on the log scale: ours, and plain percentiles."""
    rng = np.random.default_rng(seed)
    ill = np.arange(300) < n_cases
    logs = rng.normal(separation * ill)
    data = pd.DataFrame({"T": np.exp(logs), "D": 1.0 * ill})
    if is_partial:
        data["D"] = data["D"].where(rng.random(300) < special.expit(logs))
        fit = NISelectionModel("~ np.log(T)", "D ~ np.log(T)", data).fit_robust(fixed_lambda=0)
    else:
        fit = EmpiricalAccuracy("T", "D", data)
    replicates = fit.optimal_thresholds().bootstrap(100, seed=rng)
    plain = replicates.thresholds.iloc[:, 0].quantile([0.025, 0.975], interpolation="nearest")
    return np.log([replicates.conf_int().iloc[0], plain])


def thresholds(nrep):
    """The interval of Youden's threshold, from 100 replicates of a study of 300."""
    designs = [*product((1.2, 2.5, 4), [30], [False]), (4, 100, False), (3, 30, True)]
    for key, (separation, n_cases, is_partial) in enumerate(designs):
        one = partial(best_threshold, separation, n_cases, is_partial)
        ours, plain = replicated(one, [key], -(-nrep // 2)).transpose(1, 2, 0)
        yield {
            "AUC": f"{special.ndtr(separation / np.sqrt(2)):.3f}",
            "cases": n_cases,
            "verified": "about half" if is_partial else "all",
            "covers, width": covers_and_width(*ours, separation / 2),
            "plain percentiles": covers_and_width(*plain, separation / 2),
        }


def two_markers(separations, is_partial, seed):
    """The ends of the difference of two AUCs: the beta interval's, and Wald's."""
    rng = np.random.default_rng(seed)
    ill = np.arange(150) < 40
    noise = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 150)
    data = pd.DataFrame(noise + np.outer(ill, separations), columns=["T", "U"]).assign(D=1.0 * ill)
    if is_partial:
        data["D"] = data["D"].where(rng.random(150) < special.expit(data["T"]))
        try:
            fit = NISelectionModel("~ T + U", "D ~ T + U", data).fit_robust(fixed_lambda=0)
        except Refusal:
            return np.full((2, 2), np.nan)
    else:
        fit = EmpiricalAccuracy("T", "D", data)
    gap = fit.compare_markers("T", "U")
    return [gap.conf_int(kind=kind) for kind in ("beta", "wald")]


def superb_markers(nrep):
    """Two markers' AUCs in 40 cases and 110 others. Cells are the beta interval / Wald's."""
    pairs = (3.6, 2.4), (3.6, 3.6), (2.4, 2.4), (1.5, 0.8), (1.5, 1.5)
    for key, (is_partial, separations) in enumerate(product((False, True), pairs)):
        first, second = special.ndtr(np.array(separations) / np.sqrt(2))
        ends = replicated(partial(two_markers, separations, is_partial), [key], nrep)
        is_refused = np.isnan(ends).any(axis=(1, 2))
        lower, upper = ends[~is_refused].T
        yield {
            "AUCs": f"{first:.3f} and {second:.3f}",
            "verified": "by the first marker" if is_partial else "all",
            "covers": " / ".join(map(percent, holds(lower, upper, first - second))),
            "rejects": " / ".join(map(percent, ~holds(lower, upper, 0))),
            "median width": "{:.3f} / {:.3f}".format(*np.median(upper - lower, axis=1)),
            "refused": percent(is_refused),
        }


def band_ends(tied, seed):
    """The edges of the plotted band, at each of `FALSE_POSITIVE_RATES`."""
    rng = np.random.default_rng(seed)
    ill = rng.random(400) < 0.4
    latent = rng.normal(1.2 * ill)
    classes = np.where(rng.random(400) < special.expit(0.5 + tied(latent) / 2), ill, np.nan)
    model = NISelectionModel("~ T", "D ~ T", {"T": tied(latent), "D": classes})
    specificities, *edges = model.fit_robust(fixed_lambda=0).roc_curve()._band(0.05)
    return [np.interp(1 - FALSE_POSITIVE_RATES, specificities, edge) for edge in edges]


def roc_bands(nrep):
    """The band of a robust fit's ROC curve at some false positive rates, with 400 subjects."""
    quantiles = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    for key, (name, tied) in enumerate(TIED.items()):
        values = tied(np.r_[quantiles, quantiles + 1.2])
        curve = metrics.roc_curve(np.arange(200_000) >= 100_000, values)[:2]
        ends = replicated(partial(band_ends, tied), [key], nrep).T
        cells = map(covers_and_width, *ends.swapaxes(0, 1), np.interp(FALSE_POSITIVE_RATES, *curve))
        yield {"marker": name} | dict(zip(map(str, FALSE_POSITIVE_RATES), cells, strict=True))


PARTS = (roc_bands, unequal_sites, tiny_strata, thresholds, superb_markers)
