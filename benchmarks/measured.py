"""Each measure of the robust fit, at the true odds."""

from dataclasses import replace

import numpy as np
import pandas as pd
import statsmodels.api as sm
from populations import transformed
from trials import coverage, replicated, row_of, true_odds

PARTS = ["sensitivity", "specificity", "ppv", "npv", "lr_positive", "lr_negative", "kappa", "f1"]


def bands(case):
    """Two thresholds, the second of which about one in five reach."""
    marker = case.data["T"]
    return [case.cut, marker[marker > max(marker.quantile(0.8), case.cut)].min()]


def with_columns(case):
    """A centre by the covariate, a marker that a quarter lack, and a logit's predicted risk."""
    data = case.data
    design = sm.add_constant(data[["T", "A", "Z1"]].astype(float))
    risk = sm.Logit(1 * (data["D"] > 0), design).fit(disp=False).predict().clip(0.005, 0.995)
    lacks = (data["A"] < data["A"].median()) & (data.index % 2 == 0)
    added = {"centre": data["A"] > data["A"].median(), "some": data["T"].mask(lacks), "risk": risk}
    return replace(case, data=data.assign(**added))


def ratios(fit, case, **options):
    """The likelihood ratios of three bands, by position, as their labels differ by population."""
    return fit.likelihood_ratios(bands(case), **options)


def band(k, **options):
    return lambda fit, case: (found := ratios(fit, case, **options))[found.estimate.index[k]]


OF_TWO = {
    "AUC": lambda fit, case: fit.auc(),
    "table": lambda fit, case: fit.diagnostic_table(case.cut, parts=PARTS),
    "likelihood ratio of the middle band": band(1),
    "likelihood ratio of the top band": band(2),
    "partial AUC": lambda fit, case: fit.partial_auc((0.8, 1)),
    "`at_sensitivity`": lambda fit, case: fit.at_sensitivity(0.9),
    "difference of two AUCs": lambda fit, case: fit.compare_markers("T", "A"),
    "AUC in a subgroup": lambda fit, case: fit.auc().by("centre")[True],
    "adjusted AUC": lambda fit, case: fit.auc().by("centre").adjusted(),
    "AUC of a marker that some lack": lambda fit, case: fit.auc(marker="some"),
    "risk": lambda fit, case: fit.risk_table("risk"),
}
OF_THREE = {
    "VUS": lambda fit, case: fit.vus(),
    "class fraction": lambda fit, case: fit.tcf(bands(case)),
    "difference of two VUS": lambda fit, case: fit.compare_markers("T", "A"),
    "AUC with `disease=`": lambda fit, case: fit.auc(disease=[1, 2]),
    "sensitivity with `disease=`": lambda fit, case: fit.diagnostic_table(
        bands(case), disease=2, parts="sensitivity"
    )[case.cut],
    "likelihood ratio with `disease=`": band(2, disease=[1, 2]),
}


def at_chosen_thresholds(case, drawn, rng):
    """Whether each validated fraction holds what the sample's thresholds have in the population."""
    try:
        best = true_odds(drawn, case, rng).optimal_thresholds()
        lower, upper = best.validated().conf_int().to_numpy().T
    except ValueError:
        return np.nan, np.nan
    data, k = case.data, rng.integers(len(lower))
    truth = np.mean(np.digitize(data["T"][data["D"] == k], best.thresholds) == k)
    return lower[k] <= truth <= upper[k], upper[k] - lower[k]


def measures(scale):
    """In a small study and in a large one."""
    for n_classes, asked in ((2, OF_TWO), (3, OF_THREE)):
        study, cases = f"{n_classes} classes", list(map(with_columns, transformed(n_classes)))
        for n in (300, 3000):
            yield from coverage(study, cases, n, 480 * scale, {"the true odds": true_odds}, asked)
        found = pd.DataFrame(
            x for _, x in replicated(at_chosen_thresholds, cases, 300, 480 * scale)
        )
        row = {"study": study, "call": "the true odds", "measure": "validated fraction", "n": 300}
        yield row | {"width": round(found[1].median(), 3)} | row_of(found[0], 93)


TABLES = (measures,)
