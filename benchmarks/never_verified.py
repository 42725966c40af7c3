"""Designs in which some had no chance of verification: finding them, and what is left to know."""

import warnings
from functools import partial
from itertools import product

import numpy as np
from common import holds, percent, replicated
from populations import LAMBDAS, NAMES, RULES, chances, hidden, population, spect_subjects
from scipy import stats

from nivus_sm import EmpiricalAccuracy, NISelectionModel


def is_told(model, fit):
    """Whether a fit's warnings or its refusal name never_verified."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit(model)
        except ValueError as refusal:
            return "never_verified" in str(refusal)
    return any("never_verified" in str(each.message) for each in caught)


def told_of(data, chance, terms, n, seed):
    drawn = hidden(data, chance, n, np.random.default_rng(seed))
    try:
        model = NISelectionModel(f"~ {terms}", f"D ~ {terms}", drawn)
    except ValueError:
        return [np.nan] * 2
    fits = NISelectionModel.fit_mar, partial(NISelectionModel.fit_robust, fixed_lambda=0)
    return [is_told(model, fit) for fit in fits]


def below_cut_off(values):
    """The lowest quarter, as nearly as ties allow from above."""
    return (values <= values.quantile(0.25)).to_numpy()


def finding_them(nrep):
    """How often `fit_mar()` / a robust fit names never_verified, in a warning or a refusal."""

    def rates(samples):
        return " / ".join(percent(x[~np.isnan(x)]) for x in np.concatenate(samples).T)

    cells = list(product(NAMES, LAMBDAS[2], RULES))
    for n in (120, 300, 2000):
        told = {"ordinary verification": [], "a cut-off on the marker": [], "on the covariate": []}
        for key, (name, lambdas, rule) in enumerate(cells):
            data = population(name, 2)
            chance = chances(data, lambdas, rule)
            excluded = (False, below_cut_off(data["T"]), below_cut_off(data["A"]))
            for samples, never in zip(told.values(), excluded, strict=True):
                one = partial(told_of, data, np.where(never, 0, chance), "T + A", n)
                samples.append(replicated(one, [n, key], -(-nrep // len(cells))))
        yield {"study": f"n = {n:,}"} | {design: rates(each) for design, each in told.items()}
    for n in (500, 2688):
        terms = ["T", *(spect := spect_subjects()).filter(like="X")]
        one = partial(told_of, spect, np.ones(len(spect)), " + ".join(terms), n)
        ordinary = rates([replicated(one, [n], nrep)])
        row = {"study": f"SPECT, {len(terms) - 1} covariates, n = {n:,}"} | dict.fromkeys(told, "")
        yield row | {"ordinary verification": ordinary}


def screened(data, n, seed):
    """For both ratios: our interval and p-value, and those of Wald's test of the logarithm."""
    drawn = data.iloc[np.random.default_rng(seed).integers(len(data), size=n)]
    drawn = drawn.assign(D=drawn["D"].where(drawn["t"] | drawn["u"]))
    try:
        model = NISelectionModel("~ t + u", "D ~ t + u", drawn)
        fit = model.fit_robust(never_verified={"t": 0, "u": 0})
    except ValueError:
        return np.full((2, 2, 3), np.nan)
    first, second = (fit.diagnostic_table(marker=x, parts=["sensitivity", "fpr"]) for x in "tu")
    ratios, rows = first.compare(second, ratio=True).table, []
    for k, ours in zip((1, 0), ratios[["lower", "upper", "pvalue"]].to_numpy(), strict=True):
        t, u = (drawn.loc[drawn["D"] == k, x] for x in "tu")
        with np.errstate(all="ignore"):
            log, se = np.log(t.sum() / u.sum()), np.sqrt((t != u).sum() / t.sum() / u.sum())
            ends = np.exp(log + np.array([-1.96, 1.96]) * se)
            rows.append([ours, [*ends, 2 * stats.norm.sf(abs(log / se))]])
    return rows


def paired_screening(nrep):
    """Two tests, and no double negative verified. Cells are ours / Wald's on the logarithm."""
    for cases in (40, 400):
        samples, truths = [], []
        for key, name in enumerate(NAMES):
            data = population(name, 2)
            other = data["Z1"] * np.sign(stats.spearmanr(data["Z1"], data["D"])[0])
            # Rotterdam's grade has two values, and the higher is positive.
            positive = (other > other.quantile(0.7)) | (other == other.max())
            data = data.assign(t=data["T"] > data["T"].quantile(0.7), u=positive)
            rates = data.groupby("D")[["t", "u"]].mean()
            one = partial(screened, data, round(cases / data["D"].mean()))
            samples.append(replicated(one, [cases, key], -(-nrep // len(NAMES))))
            truths += [(rates["t"] / rates["u"]).to_numpy()[::-1]] * len(samples[-1])
        results = np.concatenate(samples)
        given = ~np.isnan(results[:, 0, 0, 0])
        by_ratio = zip(results[given].transpose(1, 3, 2, 0), np.array(truths)[given].T, strict=True)
        for title, ((lower, upper, pvalue), truth) in zip(
            ("sensitivities", "false positive rates"), by_ratio, strict=True
        ):
            yield {
                "cases": cases,
                "ratio of": title,
                "covers": " / ".join(map(percent, holds(lower, upper, truth))),
                "median width": "{:.2f} / {:.2f}".format(*np.nanmedian(upper - lower, axis=1)),
                "power": " / ".join(map(percent, pvalue < 0.05)),
                "refused": percent(~given),
            }


def cut_off(data, chance, threshold, risks, n, seed):
    """The intervals of the PPV and the AUC, the AUC's under stated risks, and the extrapolated."""
    drawn = hidden(data, chance, n, np.random.default_rng(seed))
    try:
        model = NISelectionModel("~ T + A", "D ~ T + A", drawn)
        robust = partial(model.fit_robust, fixed_lambda=0, never_verified="never")
        fit = robust()
        return [
            fit.diagnostic_table(threshold, parts="ppv").conf_int().iloc[0],
            fit.auc().conf_int(),
            robust(never_verified_risk=risks).auc().conf_int(),
            model.fit_mar().auc().conf_int(kind="beta"),
        ]
    except ValueError:
        return np.full((4, 2), np.nan)


def cut_offs(nrep):
    """The marker's lowest quarter is never verified, and the others are missing at random."""
    for n in (120, 300, 1000):
        errors = []
        for key, name in enumerate(NAMES):
            data = population(name, 2)
            never, threshold = below_cut_off(data["T"]), data["T"].quantile(0.6)
            chance, risk = chances(data, (0,), "smooth") * ~never, data["D"][never].mean()
            whole = EmpiricalAccuracy("T", "D", data)
            ppv, auc = whole.diagnostic_table(threshold).estimate["ppv"], whole.auc().estimate
            # The bounds of the population itself, where the others are all known.
            known = data.assign(D=data["D"].mask(never), never=never)
            fit = NISelectionModel("~ T", "D ~ T", known).fit_robust(never_verified="never")
            risks = risk / 2, min(2 * risk, 1)
            one = partial(cut_off, data.assign(never=never), chance, threshold, risks, n)
            ends = replicated(one, [n, key], -(-nrep // len(NAMES)))[:, [0, 1, 1, 1, 2, 3]]
            errors.append(ends - np.array([ppv, auc, *fit.auc().range, auc, auc])[:, None])
        errors = np.concatenate(errors)
        given = ~np.isnan(errors).any(axis=(1, 2))
        lower, upper = errors[given].T
        covers, widths = map(percent, holds(lower, upper, 0)), np.median(upper - lower, axis=1)
        names = ["PPV", "AUC", "its lower bound", "its upper bound", "AUC, risk within twofold"]
        cells = (f"{each}, {width:.2f}" for each, width in zip(covers, widths, strict=True))
        row = dict(zip([*names, "AUC, extrapolated"], cells, strict=True))
        yield {"n": n} | row | {"refused": percent(~given)}


PARTS = (finding_them, paired_screening, cut_offs)
