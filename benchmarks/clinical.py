"""A second reference, missing covariates and centres, on real populations."""

from functools import partial

import numpy as np
import pandas as pd
from common import covers_and_width, percent, replicated
from populations import NAMES, chances, hidden, population
from scipy import special

from nivus_sm import EmpiricalAccuracy, NISelectionModel

SIZES = 300, 3000


def ends_of(calls):
    """The two ends of each estimate that some functions give, or NaN if one refuses."""
    rows = []
    for call in calls:
        try:
            rows.append([np.ravel(estimate.conf_int()) for estimate in call()])
        except ValueError:
            rows.append(None)
    shape = next((np.shape(row) for row in rows if row is not None), (2, 2))
    return [np.full(shape, np.nan) if row is None else row for row in rows]


def table(analyses, measures, one_sample, truths_of, nrep, key):
    """A row for each size and analysis, over the populations, with `nrep` samples in all."""
    for n in SIZES:
        errors = []
        for k, name in enumerate(NAMES):
            found = replicated(partial(one_sample, name, n), [key, n, k], -(-nrep // len(NAMES)))
            errors.append(found - np.array(truths_of(name))[:, None])
        for analysis, each in zip(analyses, np.concatenate(errors).swapaxes(0, 1), strict=True):
            given = ~np.isnan(each).any(axis=(1, 2))
            cells = (covers_and_width(*ends, 0) for ends in each[given].transpose(1, 2, 0))
            row = {"n": f"{n:,}", "analysis": analysis, **dict(zip(measures, cells, strict=True))}
            yield row | {"refused": percent(~given)}


def with_reference(name):
    """The marker's upper third has the gold standard, and the rest another real measurement."""
    data = population(name, 2)
    cut = data["T"][data["T"] > data["T"].quantile(2 / 3)].min()
    other = data["Z1"] * np.sign(data["Z1"].corr(data["D"]))
    return data.assign(second=1 * (other > other.quantile(1 - data["D"].mean()))), cut


def auc_and_sensitivity(fit, cut):
    return fit.auc(), fit.diagnostic_table(cut, parts="sensitivity")


def by_reference(name, n, seed):
    data, cut = with_reference(name)
    shares = data[data["T"] < cut].groupby("second")["D"].mean().to_dict()
    drawn = hidden(data, 1.0 * (data["T"] >= cut).to_numpy(), n, np.random.default_rng(seed))
    model = NISelectionModel("~ T", "D ~ T", drawn)
    loose = {x: (0.75 * share, min(1.25 * share, 1)) for x, share in shares.items()}
    fits = (
        partial(EmpiricalAccuracy, drawn["T"], drawn["D"].fillna(drawn["second"])),
        *(
            partial(model.fit_robust, second_reference="second", share_diseased=x)
            for x in (shares, loose)
        ),
    )
    return ends_of(lambda fit=fit: auc_and_sensitivity(fit(), cut) for fit in fits)


def second_reference(nrep):
    """A poor second reference for all but the upper third of the marker."""

    def truths(name):
        data, cut = with_reference(name)
        return [
            np.ravel(x.estimate)[0]
            for x in auc_and_sensitivity(EmpiricalAccuracy("T", "D", data), cut)
        ]

    analyses = "taken as the gold standard", "bounds from the true shares", "the shares ± a quarter"
    return table(analyses, ("AUC", "sensitivity"), by_reference, truths, nrep, 0)


def by_missing(name, n, seed):
    """Nobody ordered the covariate in a third, mostly of the mild. The doctors lacked it too."""
    data, rng = population(name, 2), np.random.default_rng(seed)
    drawn = data.iloc[rng.integers(len(data), size=n)].reset_index(drop=True)
    t, a = (special.ndtri((drawn[x].rank() - 0.5) / n) for x in "TA")
    lacks = rng.random(n) < special.expit(-0.9 - t)
    seen = rng.random(n) < special.expit(0.6 + t + np.where(lacks, -0.5, a))
    drawn = drawn.assign(A=drawn["A"].mask(lacks), D=drawn["D"].where(seen))

    def estimates(missing):
        model = NISelectionModel("~ T + A", "D ~ T + A", drawn, missing=missing)
        return auc_and_sensitivity(model.fit_robust(fixed_lambda=0), with_reference(name)[1])

    return ends_of(partial(estimates, missing) for missing in ("drop", "indicator"))


def missing_covariates(nrep):
    """A covariate that a third lack, with verification missing at random."""

    def truths(name):
        accuracy = EmpiricalAccuracy("T", "D", population(name, 2))
        return [
            np.ravel(x.estimate)[0] for x in auc_and_sensitivity(accuracy, with_reference(name)[1])
        ]

    analyses = '`missing="drop"`', '`missing="indicator"`'
    return table(analyses, ("AUC", "sensitivity"), by_missing, truths, nrep, 1)


def in_centres(name, n_classes):
    """Three centres, which see the lower, middle and upper third of the covariate."""
    data = population(name, n_classes)
    return data.assign(centre=pd.qcut(data["A"].rank(method="first"), 3, labels=False))


def by_centre(name, n, seed):
    def adjusted(n_classes, lambdas):
        data = in_centres(name, n_classes)
        drawn = hidden(data, chances(data, lambdas, "smooth"), n, np.random.default_rng(seed))
        fit = NISelectionModel("~ T + A", "D ~ T + A", drawn).fit_robust(fixed_lambda=lambdas)
        return fit.hum().by("centre").adjusted()

    return ends_of(lambda x=x: (adjusted(2, (x,)), adjusted(3, (x, x / 2))) for x in (0, -1.5))


def adjusted_for_centre(nrep):
    """The AUC and the VUS within three centres, at the true lambda."""

    def truths(name):
        each = (EmpiricalAccuracy("T", "D", in_centres(name, size)) for size in (2, 3))
        return [x.hum().by("centre").adjusted().estimate for x in each]

    return table(("λ = 0", "λ = -1.5"), ("AUC", "VUS"), by_centre, truths, nrep, 2)


PARTS = second_reference, missing_covariates, adjusted_for_centre
