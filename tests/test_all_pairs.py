"""Every pair of an assumption, a design, a measure and an operation, checked without an oracle."""

import pickle
import re
from functools import cache, partial
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from nivus_sm import NISelectionModel, probably_between

pytestmark = pytest.mark.filterwarnings("ignore::nivus_sm.NIVUSWarning")

ASSUMPTIONS = {
    "odds": {"odds_if_diseased": 2},
    "range": {"odds_if_diseased": (1, 3)},
    "one-sided range": {"odds_if_diseased": (1, np.inf)},
    "prior": {"odds_if_diseased": probably_between(1, 3)},
    "by group": {"odds_if_diseased": {"f": 1, "m": 3}, "lambda_by": "g"},
    "prevalence": {"prevalence": 0.4, "prevalence_n": 800},
    "instrument": {"instruments": ["u"]},
    "design": {"probabilities": "p"},
    "follow-up": {"follow_up": "audit", "follow_up_by": "g"},
    "never verified": {
        "fixed_lambda": 0,
        "never_verified": "never",
        "never_verified_risk": (0, 0.2),
    },
    "exclusion": {"excluded": "doctor"},
    "second reference": {
        "odds_if_diseased": 2,
        "second_reference": "observed",
        "share_diseased": {"ill": (0.8, 1), "well": (0, 0.1)},
    },
    "likelihood": None,
}
DESIGNS = {
    "simple": {},
    "gaps": {},
    "filled gaps": {},
    "a cut-off": {},
    "weights": {},
    "unequal clusters": {"cov_type": "cluster", "cov_kwds": {"groups": "site"}},
    "survey": {"cov_kwds": {"groups": "unit", "strata": "layer"}},
}
MEASURES = {
    "AUC": lambda fit, marker: fit.auc(marker=marker),
    "sensitivity": lambda fit, marker: fit.diagnostic_table(1, marker=marker)["sensitivity"],
    "likelihood ratio": lambda fit, marker: fit.diagnostic_table(1, marker=marker)["lr_positive"],
    "operating point": lambda fit, marker: fit.at_specificity(0.7, marker=marker),
    "partial AUC": lambda fit, marker: fit.partial_auc((0.6, 1), marker=marker),
}


@cache
def subjects(assumption, design):
    """Few different rows, so that they make a table of counts."""
    rng, n = np.random.default_rng(3), 900
    ill = rng.random(n) < 0.4
    t, u = (np.round(rng.normal(shift * ill)).clip(-2, 3) for shift in (1.4, 1.1))
    data = pd.DataFrame({"t": t, "u": u, "g": rng.choice(["f", "m"], n), "w": 1 + (t > 0)})
    data["site"] = np.minimum(rng.geometric(0.3, n), 10) if "clusters" in design else 0
    data["unit"] = np.arange(n) % 18 if design == "survey" else 0
    data["doctor"] = np.arange(n) % 4 if assumption == "exclusion" else 0
    logits = 3.5 * (t >= 1) - 1.5 if design == "a cut-off" else 0.2 + 0.7 * t
    data = data.assign(p=special.expit(logits + 0.7 * data["doctor"]), layer=data["unit"] % 3)
    data["never"] = (t == -2) & (assumption == "never verified")
    is_seen = (rng.random(n) < data["p"]) & ~data["never"]
    data["audit"] = ~is_seen & (rng.random(n) < 0.3) & (assumption == "follow-up")
    data["d"] = np.where(is_seen | data["audit"], ill, np.nan)
    data["u"] = data["u"].mask((np.arange(n) < 37) & (design == "gaps"))
    if design == "a cut-off":
        data["t"] = t**3
    if design == "filled gaps":
        data["k"] = np.where(np.arange(n) % 5 == 0, np.nan, np.arange(n) % 3)
    is_observed = ~is_seen & (np.arange(n) % 3 == 0) & (assumption == "second reference")
    return data.assign(observed=pd.Series(np.where(ill, "ill", "well")).where(is_observed))


def fitted(assumption, design, data=None, constant="", **options):
    data = subjects(assumption, design) if data is None else data
    if design in ("weights", "survey") and not options:
        options = {"sampling_weights": "w"}
    verification = "~ t + g" if assumption in ("instrument", "likelihood") else "~ t + g + u"
    verification = verification.replace(
        "~", "~" + constant + " C(doctor) +" * (assumption == "exclusion")
    )
    more, missing = (" + k", "indicator") if design == "filled gaps" else ("", "drop")
    formulas = verification + more, "d ~ t + g + u" + more
    model = NISelectionModel(*formulas, data, missing=missing, **options)
    if ASSUMPTIONS[assumption] is None:
        return model.fit(**DESIGNS[design])
    return model.fit_robust(**ASSUMPTIONS[assumption], **DESIGNS[design])


def ends(estimate, alpha=0.05):
    return np.ravel(estimate.conf_int(alpha))


def counts_equal_repeated_rows(assumption, design, measure):
    data = subjects(assumption, design)
    counts = data.groupby(list(data), dropna=False).size().reset_index(name="n")
    # Counts take no sampling weights, so there the rows go without them too.
    of_rows = fitted(assumption, design, data.assign(n=1), freq_weights="n")
    of_counts = fitted(assumption, design, counts, freq_weights="n")
    assert_allclose(*(ends(measure(x, "t")) for x in (of_rows, of_counts)), rtol=2e-3)


def a_pvalue_agrees_with_its_interval(assumption, design, measure):
    fit = fitted(assumption, design)
    first, second = measure(fit, "t"), measure(fit, "u")
    gap, ratio = first.compare(second), first.compare(second, ratio=True)
    for compared, null in ((gap, 0), (ratio, 1)):
        for alpha in (compared.pvalue * 0.9, compared.pvalue * 1.1):
            lower, upper = ends(compared, alpha := np.clip(alpha, 1e-4, 0.5))
            assert (lower <= null <= upper) == (compared.pvalue > alpha)
    if "beta" in str(gap):
        # Under a prior the limits are interpolated between levels, which are sparse in the tails.
        in_the_tail = 2e-6 if assumption == "prior" else 1e-6
        assert gap.pvalue == pytest.approx(
            ratio.pvalue, rel=0.02 + 0.03 * ("range" in assumption), abs=in_the_tail
        )


def swapping_mirrors_a_comparison(assumption, design, measure):
    fit = fitted(assumption, design)
    first, second = measure(fit, "t"), measure(fit, "u")
    assert_allclose(ends(first.compare(second)), -ends(second.compare(first))[::-1], atol=2e-3)


def a_saved_fit_gives_the_same_answers(assumption, design, measure):
    fit = fitted(assumption, design)
    ours, saved = measure(fit, "t"), measure(pickle.loads(pickle.dumps(fit)), "t")
    assert_allclose(ends(ours), ends(saved), rtol=1e-4)
    assert ours.methods_text() == saved.methods_text()


def every_count_in_the_methods_is_right(assumption, design, measure):
    everybody = subjects(assumption, design)
    data = everybody.dropna(subset="u")
    text = measure(fitted(assumption, design), "t").methods_text().partition("References")[0]
    units = {"survey": "unit", "unequal clusters": "site"}.get(design)
    left = data["d"].isna() | data["audit"]
    wanted = {
        r"Of (\d+) subjects, (\d+) were verified": [len(data), data["d"].count()],
        r"(\d+) had the disease and (\d+) did not": data["d"].value_counts()[[1, 0]].tolist(),
        r"Another (\d+) had a": [len(everybody) - len(data)] * (design == "gaps"),
        r"(\d+) clusters": [data[units].nunique()] if units else [],
        r"clusters in (\d+) strata": [3] * (design == "survey"),
        r"(\d+) subjects with never": [data["never"].sum()] * (assumption == "never verified"),
        r"(\d+) subjects had only": [data["observed"].count()] * (assumption == "second reference"),
        r"(\d+) of the (\d+) unverified were drawn at random within (\d+) strata": (
            [data["audit"].sum(), left.sum(), 2] * (assumption == "follow-up")
        ),
    }
    for pattern, numbers in wanted.items():
        found = re.search(pattern, text)
        assert list(map(int, found.groups() if found else ())) == numbers, pattern


def a_test_agrees_with_its_interval(assumption, design, measure):
    estimate = measure(fitted(assumption, design), "t")
    lower = ends(estimate)[0]
    assert estimate.test(lower, "two-sided").pvalue == pytest.approx(0.05, abs=0.006) or lower == 0


def another_spelling_changes_nothing(assumption, design, measure):
    data = subjects(assumption, design)
    respelt = data.assign(
        observed=data["observed"].mask(data["t"] > 0, data["observed"].str.title())
    )
    other = fitted(assumption, design, respelt[::-1], constant=" 0 +")
    assert_allclose(
        *(ends(measure(x, "t")) for x in (fitted(assumption, design), other)), atol=3e-3
    )


def no_row_label_leaves_and_everybody_is_counted(assumption, design, measure):
    data = subjects(assumption, design).rename(index="record-{}".format)
    fit = fitted(assumption, design, data)
    texts = fit.summary(), measure(fit, "t").summary(), measure(fit, "t").methods_text()
    assert "record-" not in "".join(map(str, texts)) and b"record-" not in pickle.dumps(fit)
    boxes = [x.get_text() for x in fit.model.flow(1).plot().axes[0].texts]
    assert f"Index test: t\nn = {len(data)}" in boxes


OPERATIONS = {
    check.__name__: check
    for check in (
        counts_equal_repeated_rows,
        a_pvalue_agrees_with_its_interval,
        swapping_mirrors_a_comparison,
        a_saved_fit_gives_the_same_answers,
        every_count_in_the_methods_is_right,
        a_test_agrees_with_its_interval,
        another_spelling_changes_nothing,
        no_row_label_leaves_and_everybody_is_counted,
    )
}
FEATURES = ASSUMPTIONS, DESIGNS, MEASURES, OPERATIONS


def all_pairs():
    """Few cases, in which every two features meet: each is the one with the most new pairs."""
    pairs_of = {case: set(combinations(enumerate(case), 2)) for case in product(*FEATURES)}
    unmet, cases = set.union(*pairs_of.values()), []
    while unmet:
        cases.append(max(pairs_of, key=lambda case: len(pairs_of[case] & unmet)))
        unmet -= pairs_of[cases[-1]]
    return cases


@pytest.mark.parametrize(("assumption", "design", "measure", "operation"), all_pairs())
def test_features_together(assumption, design, measure, operation):
    OPERATIONS[operation](assumption, design, MEASURES[measure])


def test_the_cut_off_calls_for_added_terms():
    assert "t >= 1" in fitted("odds", "a cut-off").added_terms


def test_an_interval_reaches_a_shallow_second_minimum():
    # Near lambda = 4, S falls to 1.3 and rises again. Only there is the difference 0.
    a_pvalue_agrees_with_its_interval("instrument", "unequal clusters", MEASURES["AUC"])


def test_copies_in_clusters_add_nothing_to_an_excluded_factor():
    data = subjects("exclusion", "simple").assign(doctor=np.arange(900) % 100)
    model = partial(NISelectionModel, "~ t + C(doctor)", "d ~ t")
    copies = model(data.loc[data.index.repeat(3)].reset_index())
    fits = [
        model(data).fit_robust(excluded="doctor"),
        copies.fit_robust(excluded="doctor", cov_type="cluster", cov_kwds={"groups": "index"}),
    ]
    assert_allclose(*(ends(fit.auc()) for fit in fits), atol=0.02)
