"""The calls with no option, on markers as the laboratory reports them."""

from functools import partial
from itertools import product

import numpy as np
from common import holds, percent, replicated
from populations import hidden
from raw_markers import NAMES, RULES, chances, population

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from nivus_sm.simulation import SCENARIO_1, SCENARIO_2, simulate

SIZES = 300, 1000, 5000, 20_000
LAMBDAS = 0, -1, -2
CALLS = "`fit()`", "`fit_mar()`", "`fit_robust()`"


def intervals(data, chance, first, n, seed):
    """The ends of each call's AUC or VUS; NaN if it is refused, or its assumption is false."""
    model = NISelectionModel(
        "~ T + A", "D ~ T + A", hidden(data, chance, n, np.random.default_rng(seed))
    )
    robust = partial(model.fit_robust, odds_if_diseased=np.exp(-first))
    ends = np.full((len(CALLS), 2), np.nan)
    for k, fit in enumerate([model.fit, None if first else model.fit_mar, robust]):
        try:
            ends[k] = fit().hum().conf_int() if fit else np.nan
        except ValueError:
            continue
    return ends


def errors(size, n, n_classes):
    """The ends less the truth, by population, lambda, sample, call and end."""
    found = []
    for name, first, rule in product(NAMES, LAMBDAS, RULES):
        data = population(name, n_classes)
        chance = chances(data, rule, first * np.linspace(1, 0, n_classes)[:-1])
        key = [n, NAMES.index(name), -first, RULES.index(rule)]
        ends = replicated(partial(intervals, data, chance, first, n), key, size)
        found.append(ends - EmpiricalAccuracy("T", "D", data).hum().estimate)
    return np.reshape(found, (len(NAMES), len(LAMBDAS), -1, len(CALLS), 2))


def no_option(nrep):
    """The default interval of each fit, with the formulas typed as `T + A`."""
    for n_classes, n in product((2, 3), SIZES):
        # Three classes take about five times as long.
        size = -(-nrep // (len(NAMES) * len(LAMBDAS) * len(RULES) * (n_classes - 1)))
        found = errors(size, n, n_classes)
        for k, call in enumerate(CALLS):
            lower, upper = np.moveaxis(found[:, : 1 if k == 1 else None, :, k], -1, 0)
            covered = np.where(np.isnan(lower), np.nan, holds(lower, upper, 0))
            yield {
                "classes": n_classes,
                "n": f"{n:,}",
                "call": call,
                "covers": f"{100 * np.nanmean(covered):.1f}",
                "at λ = 0": f"{100 * np.nanmean(covered[:, 0]):.0f}",
                "at other λ": f"{100 * np.nanmean(covered[:, 1:]):.0f}" if k != 1 else "",
                "worst population": f"{100 * np.nanmean(covered, (1, 2)).min():.0f}",
                "median width": f"{np.nanmedian(upper - lower):.3f}",
                "refused": percent(np.isnan(lower)),
                "samples": lower.size,
            }


def with_and_without_curves(scenario, n, seed):
    model = NISelectionModel("V ~ T + A", "D ~ T + A", simulate(scenario, n, seed=seed))
    return [model.fit(flexible=flexible).vus().conf_int() for flexible in ("auto", False)]


def true_formulas(nrep):
    """What the curved model costs in the paper's scenarios, where it is not needed."""
    for scenario, n in product((SCENARIO_1, SCENARIO_2), (250, 1500)):
        lower, upper = replicated(partial(with_and_without_curves, scenario, n), [n], nrep).T
        (default, typed), covered = np.median(upper - lower, 1), holds(lower, upper, scenario.vus)
        yield {
            "scenario": scenario.name,
            "n": f"{n:,}",
            "covers": percent(covered[0]),
            "as typed": percent(covered[1]),
            "median width": f"{default:.3f}",
            "over the typed one": f"{default / typed:.2f}",
        }


PARTS = no_option, true_formulas
