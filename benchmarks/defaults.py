"""The calls with no option: on raw markers, and where the paper's formulas are true."""

import re
import warnings
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
from populations import raw, transformed
from trials import Case, coverage, model_of, replicated, row_of

from nivus_sm import NISelectionModel
from nivus_sm.simulation import SCENARIO_1, SCENARIO_2, simulate

SIZES = 300, 1000, 5000, 20_000
# The samples at each size. A likelihood fit of three classes takes far longer than the rest.
SAMPLES = {2: (540, 540, 360, 180), 3: (270, 270, 180, 90), "robust": (900, 900, 540, 360)}


def stated_odds(drawn, case, rng):
    return model_of(drawn).fit_robust(odds_if_diseased=np.exp(-case.lambdas[0]))


def no_option(scale):
    """The default interval of each fit, with the formulas typed as `T + A`."""
    for n_classes, (k, n) in product((2, 3), enumerate(SIZES)):
        study, quick = f"{n_classes} classes", SAMPLES["robust"][k] * scale
        likelihood = {"`fit()`": lambda drawn, case, rng: model_of(drawn).fit()}
        yield from coverage(study, raw(n_classes), n, SAMPLES[n_classes][k] * scale, likelihood)
        at_random = {"`fit_mar()`": lambda drawn, case, rng: model_of(drawn).fit_mar()}
        yield from coverage(study, raw(n_classes, [0]), n, quick * 2 / 3, at_random)
        yield from coverage(study, raw(n_classes), n, quick, {"`fit_robust()`": stated_odds})


def simulated(scenario):
    def sampler(case, n, rng):
        return simulate(scenario, n, seed=rng)

    data = simulate(scenario, 100, seed=0).assign(D=lambda x: x["D_full"])
    return [Case(scenario.name, data, sampler=sampler, truths={"VUS": scenario.vus})]


def true_formulas(scale):
    """The paper's scenarios. The curved model is needless there, and may add 15% to the width."""
    calls = {
        "`fit()`": lambda drawn, case, rng: model_of(drawn).fit().vus(),
        "`flexible=False`": lambda drawn, case, rng: model_of(drawn).fit(flexible=False).vus(),
        '`kind="wald"`': lambda drawn, case, rng: model_of(drawn).fit().vus().conf_int(kind="wald"),
    }
    measures, floors = {"VUS": lambda estimate, case: estimate}, {'`kind="wald"`': 85}
    for scenario, n in product((SCENARIO_1, SCENARIO_2), (250, 1500)):
        rows = coverage(scenario.name, simulated(scenario), n, 300 * scale, calls, measures, floors)
        default, typed, wald = rows
        default["passes"] &= default["width"] <= 1.15 * typed["width"]
        yield from (default, typed, wald)


def test_of_mar(scale):
    """How often `lr_test()` at 5% accepts a true missing at random."""

    def accepts(case, drawn, rng):
        return model_of(drawn).fit().lr_test().pvalue >= 0.05

    for scenario, (n, floor) in product((SCENARIO_1, SCENARIO_2), ((250, 90), (1500, 93))):
        cases = simulated(replace(scenario, lambdas=(0, 0)))
        hits = [hit for _, hit in replicated(accepts, cases, n, 500 * scale)]
        row = {"study": scenario.name, "call": "`lr_test()`", "measure": "accepts", "n": n}
        yield row | row_of(hits, floor)


def heard(case, drawn, rng):
    """The warnings and refusals of some ordinary analyses, without their numbers."""
    n, terms = len(drawn), "T + A + sex + visits"
    drawn = drawn.assign(sex=rng.integers(2, size=n), visits=rng.poisson(2, n))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = NISelectionModel(f"~ {terms}", f"D ~ {terms}", drawn)
            model.fit().lr_test()
            model.fit_mar().accuracy_by("sex").conf_int()
            model.fit_robust(probabilities="p").hum().conf_int()
            model.fit_robust(prevalence=np.bincount(case.data["D"]) / len(case.data)).hum()
        except ValueError as error:
            warnings.warn(f"(refused) {error}", stacklevel=1)
    return {" ".join(re.sub(r"-?[\d.]*\d", "#", str(x.message)).split()[:9]) for x in caught}


def alarms(scale):
    """How often each warning stays silent, where missing at random is true."""
    cases = [x for k in (2, 3) for x in transformed(k, [(0,) * (k - 1)], ["smooth"])]
    cases = [replace(case, data=case.data.assign(p=case.chance)) for case in cases]
    for n, floor in ((120, 80), (1000, 95)):
        said = [texts for _, texts in replicated(heard, cases, n, 400 * scale)]
        row = {"study": "ordinary analyses", "call": "silent of", "n": n}
        yield row | {"measure": "any warning"} | row_of([not x for x in said], floor)
        for text, _ in Counter(x for texts in said for x in sorted(texts)).most_common():
            yield row | {"measure": text} | row_of([text not in x for x in said], floor)


TABLES = no_option, true_formulas, test_of_mar, alarms
