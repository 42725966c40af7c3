"""Measures of a predicted risk, against scikit-learn, statsmodels and numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from sklearn import calibration, metrics

from nivus_sm import EmpiricalAccuracy, EstimateWarning, NISelectionModel
from nivus_sm.accuracy import risk, two_classes
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.sample.marker import Marker
from tests.helpers import quietly


def study(n=600, seed=0, decimals=2):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    ill = 1 * (rng.random(n) < expit(1.4 * x - 0.5))
    p = expit(x - 0.8).round(decimals).clip(0.02, 0.98)
    seen = np.where(rng.random(n) < expit(0.4 + x), ill, np.nan)
    return pd.DataFrame({"p": p, "x": x, "ill": ill, "d": seen, "count": rng.integers(1, 4, n)})


@given(seed=st.integers(0, 500), decimals=st.sampled_from([1, 2, 9]), counted=st.booleans())
def test_on_full_data_they_are_scikit_learns_and_the_glms(seed, decimals, counted):
    data = study(150, seed, decimals)
    full = EmpiricalAccuracy("p", "ill", data, freq_weights="count" if counted else None)
    y, p = data.loc[data.index.repeat(data["count"] if counted else 1), ["ill", "p"]].to_numpy().T
    binomial, ones = sm.families.Binomial(), np.ones(len(y))
    wanted = [
        metrics.roc_auc_score(y, p),
        metrics.average_precision_score(y, p),
        metrics.brier_score_loss(y, p),
        y.sum() / p.sum(),
        sm.GLM(y, ones, binomial, offset=logit(p)).fit().params[0],
        sm.GLM(y, np.c_[ones, logit(p)], binomial).fit().params[1],
    ]
    assert_allclose(full.risk_table().estimate, wanted, atol=1e-6)
    flagged = p >= 0.3
    tn, fp, fn, tp = metrics.confusion_matrix(y, flagged).ravel()
    wanted = {
        "precision": metrics.precision_score(y, flagged),
        "recall": metrics.recall_score(y, flagged),
        "accuracy": metrics.accuracy_score(y, flagged),
        "balanced_accuracy": metrics.balanced_accuracy_score(y, flagged),
        "youden": metrics.balanced_accuracy_score(y, flagged, adjusted=True),
        "f1": metrics.f1_score(y, flagged),
        "fnr": fn / (fn + tp),
        "dor": tp * tn / (fp * fn),
        "detection_rate": tp / len(y),
    }
    assert full.diagnostic_table(0.3, parts=list(wanted)).estimate.to_dict() == pytest.approx(
        wanted
    )
    observed, predicted = calibration.calibration_curve(y, p, n_bins=4, strategy="quantile")
    table = full.calibration_curve(bins=4).table
    assert_allclose(table[["estimate", "predicted"]], np.c_[observed, predicted], atol=1e-12)
    precision, recall, cuts = metrics.precision_recall_curve(y, p)
    table = full.pr_curve(grid=8).table
    at = np.searchsorted(cuts, table["threshold"])
    assert_allclose(table[["precision", "recall"]], np.c_[precision[at], recall[at]], atol=1e-12)
    losses = -np.log(np.c_[1 - data["p"], data["p"]])
    assert full.expected(losses).estimate == pytest.approx(metrics.log_loss(y, p))


def test_gradients_are_the_numerical_ones():
    data, rng = study(60, decimals=1), np.random.default_rng(1)
    marker, counts = Marker("p", data["p"].to_numpy()), data["count"].to_numpy(float)
    values = np.array([1 - data["ill"], data["ill"]]) + rng.normal(0.1, 0.1, (2, 60))
    table = two_classes.diagnostic_table(marker, np.array([0.3]), two_classes.PARTS)
    move = 1e-5 * rng.normal(size=values.shape)

    def measured(part, at):
        return part(ClassWeights(at, at.mean(axis=1), counts, exact=True))

    for part in (*risk.risk_table(marker).parts, *table.parts):
        change = (measured(part, values + move).value - measured(part, values - move).value) / 2
        slope = (measured(part, values).gradient * counts * move).sum()
        assert slope == pytest.approx(change, rel=1e-4), part.label


def test_the_slopes_error_is_the_glms_sandwich():
    data = study()
    glm = sm.GLM(data["ill"], sm.add_constant(logit(data["p"])), sm.families.Binomial())
    found = EmpiricalAccuracy("p", "ill", data).risk_table().se["calibration_slope"]
    assert found == pytest.approx(glm.fit(cov_type="HC0").bse.iloc[1], rel=1e-5)


@pytest.mark.parametrize(
    "known",
    [
        {"fixed_lambda": 0},
        {"odds_if_diseased": (0.7, 1.5)},
        {"fixed_lambda": 0, "never_verified": "low"},
    ],
)
def test_every_assumption_covers_the_truth_and_can_be_drawn(known):
    data = study(900).eval("low = x < -1.8")
    data.loc[data["low"] & ("never_verified" in known), "d"] = np.nan
    fit = NISelectionModel("~ x", "d ~ x", data, marker="p").fit_robust(**known)
    truth = EmpiricalAccuracy("p", "ill", data)
    for name in ("risk_table", "calibration_curve", "pr_curve"):
        found, right = getattr(fit, name)(), getattr(truth, name)().estimate
        lower, upper = found.conf_int(0.01).to_numpy().T
        assert ((lower - 1e-9 <= right) & (right <= upper + 1e-9)).all(), name
        drawn = np.concatenate([x.get_ydata() for x in found.plot().axes[0].lines])
        assert name == "risk_table" or not ((drawn < 0) | (drawn > 1)).any()
        assert "beta" in str(found) and "beta" in str(found.summary())


def test_a_loss_by_label_has_subgroups_comparisons_and_a_worst_case():
    data = study()
    fit = NISelectionModel("~ x", "d ~ x", data).fit_robust(fixed_lambda=0)
    brier = fit.expected({1: (1 - data["p"]) ** 2, 0: data["p"] ** 2})
    assert brier.se == pytest.approx(fit.risk_table("p").se["brier"])
    seen, ends = (data["d"] - data["p"]) ** 2, np.sort([data["p"] ** 2, (1 - data["p"]) ** 2], 0)
    assert brier.worst_case() == pytest.approx([seen.fillna(pd.Series(x)).mean() for x in ends])
    gain = brier.compare(fit.expected({0: 0.25, 1: 0.25}))
    assert gain.estimate == pytest.approx(brier.estimate - 0.25) and "first" in str(gain)
    assert len(brier.by(data["x"] > 0).estimate) == 2
    with pytest.raises(ValueError, match="Give test"):
        brier.test()


def test_precision_and_recall_name_parts_everywhere():
    table = EmpiricalAccuracy("p", "ill", study()).diagnostic_table(0.3)
    assert table["precision"].estimate.item() == table.estimate["ppv"]
    curve = EmpiricalAccuracy("p", "ill", study()).pr_curve()
    assert str(curve["ppv"]).startswith("Precision of p")
    groups = table.by(np.arange(600) % 2)
    assert groups.test("recall").pvalue == groups.test("sensitivity").pvalue


def test_risks_and_losses_that_are_wrong():
    data = study()
    full = EmpiricalAccuracy("p", "ill", data)
    with pytest.raises(ValueError, match=r"'p' holds .*rows 0.*not a percentage"):
        full.risk_table(100 * data["p"])
    with pytest.warns(EstimateWarning, match=r"exactly 0 or 1 in 1 row \(row 7"):
        table = full.risk_table(data["p"].mask(data.index == 7, 0))
    assert list(table.estimate.isna()) == [False] * 4 + [True] * 2
    with pytest.warns(EstimateWarning, match="no 'calibration_slope'"):
        full.risk_table(np.full(600, 0.3))
    with pytest.raises(ValueError, match="take in every risk"):
        full.calibration_curve(bins=[0.1, 0.5, 1])
    for values in (data["p"], {"a": 1, "b": 0}, {0: 1, 1: data["d"]}):
        with pytest.raises(ValueError, match="values"), quietly():
            full.expected(values)
