import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from nivus_sm import EmpiricalAccuracy, SpecificationWarning, empirical_vus
from nivus_sm.accuracy import two_classes
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.sample.marker import Marker
from tests.helpers import model_of
from tests.oracles import jacobian


@given(
    seed=st.integers(0, 10_000),
    low=st.sampled_from([0, 0.31, 0.9]),
    high=st.sampled_from([0.93, 1]),
    levels=st.sampled_from([4, 1000]),
)
def test_partial_auc_and_its_gradient(seed, low, high, levels):
    rng = np.random.default_rng(seed)
    marker, weights = Marker("T", rng.integers(levels, size=15) * 1.0), rng.uniform(0.1, 1, (2, 15))
    (part,) = two_classes.partial_auc(marker, low, high, False).parts

    def area(flat):
        return part.function(ClassWeights(flat.reshape(2, -1), np.ones(2)), marker)

    positive = marker.values >= np.r_[np.unique(marker.values), np.inf][:, None]
    false, true = weights @ positive.T / weights.sum(axis=1, keepdims=True)
    grid = low + (high - low) * (np.arange(20_000) + 0.5) / 20_000
    assert area(weights).value == pytest.approx(
        np.interp(grid, 1 - false, true).mean() * (high - low), abs=1e-7
    )
    np.testing.assert_allclose(
        area(weights).gradient.ravel(),
        jacobian(lambda x: np.array(area(x).value), weights.ravel(), 1e-7),
        atol=1e-6,
    )


def test_the_whole_partial_auc_is_the_auc(binary_data):
    accuracy = EmpiricalAccuracy("T", "D_full", binary_data.round({"T": 1}))
    assert accuracy.partial_auc((0, 1)).estimate == pytest.approx(accuracy.auc().estimate)
    assert accuracy.partial_auc((0, 1)).se == pytest.approx(accuracy.auc().se, rel=0.01)
    plain, scaled = (accuracy.partial_auc(standardized=each) for each in (False, True))
    assert scaled.estimate == pytest.approx((1 + (plain.estimate - 0.005) / 0.095) / 2)
    assert (plain.chance, scaled.chance) == pytest.approx((0.005, 0.5))


@pytest.mark.parametrize("held", [0, 1])
@pytest.mark.parametrize("sign", [1, -1])
def test_operating_points(held, sign):
    rng = np.random.default_rng(held)
    classes = np.arange(40_000) % 2
    direction = "increasing" if sign > 0 else "decreasing"
    accuracy = EmpiricalAccuracy(sign * rng.normal(1.5 * classes), classes, direction=direction)
    found = (accuracy.at_specificity, accuracy.at_sensitivity)[held](0.9)
    fractions = accuracy.tcf(found.threshold).estimate
    assert fractions[held] == pytest.approx(0.9) and fractions[1 - held] == pytest.approx(
        found.estimate
    )
    # Linnet's variance for normal classes.
    z = stats.norm.ppf(0.9)
    other, slope = stats.norm.cdf(1.5 - z), stats.norm.pdf(1.5 - z) / stats.norm.pdf(z)
    assert found.se == pytest.approx(
        np.sqrt((other * (1 - other) + slope**2 * 0.09) / 20_000), rel=0.1
    )


def test_subgroups_of_fully_verified_data_are_separate_studies(data):
    data["sex"] = np.resize(["m", "f"], 600)
    found = EmpiricalAccuracy("T", "D_full", data).accuracy_by("sex")
    each = [empirical_vus(part["T"], part["D_full"]) for _, part in data.groupby("sex")]
    values, se = np.array([[x.estimate, x.se] for x in each]).T
    assert list(found.estimate.index) == ["f", "m"]
    np.testing.assert_allclose([found.estimate, found.se], [values, se], rtol=0.015)
    wanted = np.diff(special.logit(values))[0] ** 2 / np.sum((se / values / (1 - values)) ** 2)
    assert found.test(kind="logit").statistic == pytest.approx(wanted, rel=0.03)
    assert found.statistic == pytest.approx(wanted, rel=0.1) and found.test().df == 1


def test_subgroups_that_mislead(results, data):
    with pytest.warns(SpecificationWarning, match="'subgroup' is not in the disease formula"):
        results.model.fit(flexible=False).accuracy_by(data.index.to_numpy() % 2)
    with pytest.raises(ValueError, match="0 verified subjects of class 3"):
        results.accuracy_by((data["T"] < 0) & (data["D_full"] < 3))
    with pytest.raises(ValueError, match="pandas.cut"):
        results.accuracy_by("A")


@pytest.mark.parametrize(
    "call",
    [
        lambda r: r.diagnostic_table(0.8),
        lambda r: r.partial_auc((0.7, 1)),
        lambda r: r.at_specificity(0.8),
        lambda r: r.accuracy_by("<b>", "ipw"),
    ],
)
@pytest.mark.parametrize("known", [None, {"lambda_range": (-3, 0)}])
def test_new_measures_have_every_interval(binary_data, call, known):
    model = model_of(binary_data.assign(**{"<b>": np.resize(["<i>", "$x$"], 800)}))
    found = call(model.fit() if known is None else model.fit_robust(**known))
    for ends in (found.conf_int(), found.bootstrap(15, seed=0).conf_int(), found.worst_case()):
        lower, upper = np.array(ends).reshape(-1, 2).T
        assert np.all((lower >= 0) & (lower < found.estimate) & (found.estimate < upper))
    assert len(found.sensitivity_analysis([-1, 0]).table) == 2 * np.size(found.estimate)
    page = found._repr_html_()
    assert "beta interval" in page and "<i>" not in page and "<b>" not in page


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.diagnostic_table(), "needs a threshold"),
        (lambda r: r.at_specificity(90), "0.9 for 90%"),
        (lambda r: r.partial_auc((90, 100)), r"such as \(0.9, 1\)"),
        (lambda r: r.partial_auc(0.9), "must be a range"),
    ],
)
def test_bad_requests(binary, call, message):
    with pytest.raises(ValueError, match=message):
        call(binary)


def test_an_interval_reaches_the_next_threshold_of_a_coarse_marker():
    # 90.5% of the diseased are at grade 2 or above. Were it under 90%, grade 1 would be needed.
    cells = {"grade": [0, 1, 2, 3] * 2, "ill": [0] * 4 + [1] * 4}
    counts = [400, 200, 300, 100, 2, 17, 81, 100]
    found = EmpiricalAccuracy("grade", "ill", cells, freq_weights=counts).at_sensitivity(0.9)
    assert (found.threshold, found.estimate) == (2, pytest.approx(0.6))
    assert found.conf_int()[0] < 0.41
