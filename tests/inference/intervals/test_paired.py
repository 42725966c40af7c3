"""Paired comparisons have one unseen subject, and no interval of a sample has no width."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from scipy import stats

from nivus_sm import DataWarning, EmpiricalAccuracy, EstimateWarning, NISelectionModel
from tests.helpers import quietly, with_instrument


def screening(cases, verified_of_rest=75, chance=0.05):
    """The cases are positive on both tests, on the first alone, and on the second alone."""
    cells = [(*pair, 1, 1, n) for pair, n in zip([(1, 1), (1, 0), (0, 1)], cases, strict=True)]
    cells += [(1, 1, 0, 1, 23), (1, 0, 0, 1, 167), (0, 1, 0, 1, 205)]
    cells += [(0, 0, 0, chance, verified_of_rest), (0, 0, None, chance, 1510 - verified_of_rest)]
    data = pd.DataFrame(cells, columns=list("tudpn"))
    fit = NISelectionModel("~ t*u", "d ~ t*u", data, freq_weights="n").fit_robust(probabilities="p")
    return [fit.diagnostic_table(marker=x) for x in "tu"]


def assert_one_verdict(first, second, alpha, tolerance=1e-6):
    gap, ratio = first.compare(second), first.compare(second, ratio=True)
    for comparison, null in ((gap, 0), (ratio, 1)):
        lower, upper = np.reshape(np.array(comparison.conf_int(alpha)), (-1, 2)).T
        pvalue = np.atleast_1d(comparison.pvalue)
        is_clear = ~(np.abs(pvalue - alpha) < tolerance)
        assert (((lower > null) | (upper < null)) == (pvalue < alpha))[is_clear].all()
    both = np.array([gap.pvalue, ratio.pvalue]).reshape(2, -1)
    np.testing.assert_allclose(*both[:, ~np.isnan(both).any(axis=0)], atol=tolerance)


def test_a_paired_test_is_near_mcnemars():
    first, second = screening((58, 27, 10))
    mcnemar = stats.binomtest(27, 37).pvalue
    assert mcnemar / 2 < first.compare(second).pvalue["sensitivity"] < 2 * mcnemar
    log_se = np.sqrt(37 / 85 / 68)
    wanted = np.exp(stats.norm.interval(0.95, np.log(85 / 68), log_se))
    ratios = first.compare(second, ratio=True).conf_int()
    assert list(ratios.loc["sensitivity"]) == pytest.approx(wanted, abs=0.035)
    log_se = np.hypot(log_se, np.sqrt(372 / 190 / 228))
    wanted = np.exp(stats.norm.interval(0.95, np.log(85 / 68 * 228 / 190), log_se))
    assert list(ratios.loc["lr_positive"]) == pytest.approx(wanted, abs=0.05)


def test_an_unseen_discordant_case_is_not_hidden_by_the_concordant():
    # One negative in ten is verified, and none of those has the disease.
    cells = [(1, 1, 1, 1, 64), (1, 0, 1, 1, 16), (1, 1, 0, 1, 10), (1, 0, 0, 1, 80)]
    cells += [
        (0, 1, 0, 0.1, 11),
        (0, 1, None, 0.1, 103),
        (0, 0, 0, 0.1, 72),
        (0, 0, None, 0.1, 644),
    ]
    data = pd.DataFrame(cells, columns=list("tudpn"))
    fit = NISelectionModel("~ t*u", "d ~ t*u", data, freq_weights="n").fit_robust(probabilities="p")
    first, second = (fit.diagnostic_table(marker=x, parts="sensitivity") for x in "tu")
    assert first.compare(second).pvalue > 0.05


@given(
    st.lists(st.sampled_from([0, 0, 1, 3, 12]), min_size=8, max_size=8),
    st.sampled_from([0.01, 0.05, 0.3]),
)
@example([5, 0, 0, 5, 0, 0, 0, 5], 0.05)
@example([9, 0, 3, 0, 0, 12, 0, 0], 0.05)
def test_a_pvalue_its_interval_and_the_ratios_agree_in_any_table(counts, alpha):
    index = pd.MultiIndex.from_product([[0, 1]] * 3, names=list("dtu"))
    data = pd.Series(counts, index, name="n").reset_index()
    assume(sum(counts[:4]) and sum(counts[4:]))
    with quietly():
        full = EmpiricalAccuracy("t", "d", data, freq_weights="n")
        assert_one_verdict(*(full.diagnostic_table(1, marker=x) for x in "tu"), alpha)


@pytest.mark.parametrize("known", [{"lambda_range": (-2, 0)}, {"instruments": ["W"]}])
def test_they_agree_over_lambda_too(known):
    data = with_instrument(250, seed=1, lambdas=(-1,))
    fit = NISelectionModel("~ T", "D ~ T + W", data).fit_robust(**known)
    first, second = fit.auc(), fit.auc(marker="W")
    pvalue = first.compare(second).pvalue
    for alpha in (pvalue * 0.8, pvalue * 1.25):
        with quietly():
            assert_one_verdict(first, second, alpha, 2e-3)


FITS = {
    "full": lambda data: EmpiricalAccuracy("x", "truth", data),
    "mar": lambda data: NISelectionModel("~ z", "d ~ z", data, marker="x").fit_mar(),
    "robust": lambda data: NISelectionModel("~ z", "d ~ z", data, marker="x").fit_robust(
        fixed_lambda=-1
    ),
    "range": lambda data: NISelectionModel("~ z", "d ~ z", data, marker="x").fit_robust(
        lambda_range=(-1, 0)
    ),
}


@given(
    st.sampled_from(list(FITS)),
    st.sampled_from([0, 0.01, 1, 50]),
    st.sampled_from([-99, 0, 0.5, 25, 99]),
    st.sampled_from([None, "wald", "logit", "profile", "beta"]),
)
def test_no_interval_has_no_width(fit, separation, threshold, kind):
    rng = np.random.default_rng(0)
    truth = (np.arange(60) % 5 == 0) * 1
    x = separation * truth + (separation > 0) * rng.normal(size=60)
    d = np.where(np.arange(60) % 3 > 0, truth, np.nan)
    data = pd.DataFrame(
        {"x": x, "z": rng.normal(size=60), "truth": truth, "d": d, "risk": 0.05 + truth / 50}
    )
    with quietly():
        results = FITS[fit](data)
        table = results.diagnostic_table(threshold)
        # The prevalence is the same for any two markers, so its difference is exactly 0.
        paired = table.compare(table).select([x for x in table.table.index if x != "prevalence"])
        estimates = [table, paired, results.auc(), results.partial_auc()]
        estimates += [results.at_specificity(0.9), results.net_benefit([0.5], marker="risk")]
        estimates += [results.tcf(threshold, "naive"), results.tcf(threshold).by(np.arange(60) % 2)]
        for estimate in estimates:
            lower, upper = np.reshape(np.array(estimate.conf_int(kind=kind)), (-1, 2)).T
            assert not (upper <= lower + 1e-6).any(), estimate


def test_a_threshold_that_nobody_reached_is_near_jeffreys():
    data = pd.DataFrame({"x": np.linspace(4, 6.9, 60), "d": [0] * 56 + [1] * 4})
    with pytest.warns(
        DataWarning, match="threshold 7 is outside the range of 'x', which is 4 to 6.9"
    ):
        fractions = EmpiricalAccuracy("x", "d", data).tcf(7)
    ends = fractions.conf_int()
    assert ends.loc[1, "upper"] == pytest.approx(stats.beta.ppf(0.975, 0.5, 4.5), abs=0.08)
    assert ends.loc[0, "lower"] == pytest.approx(stats.beta.ppf(0.025, 56.5, 0.5), abs=0.005)
    with quietly(), pytest.warns(EstimateWarning, match="bootstrap interval has no width"):
        fractions.bootstrap(20, seed=0)
