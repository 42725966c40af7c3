import pickle
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nivus_sm import EmpiricalAccuracy, IdentificationWarning, NISelectionModel
from tests.helpers import quietly, told

LIVER = pd.DataFrame(
    {"healthy": [54, 32], "diseased": [27, 231], "unverified": [140, 166]}, ["negative", "positive"]
)
SPECT = pd.DataFrame(
    {"healthy": [39, 232], "diseased": [5, 195], "unverified": [1221, 996]}, [0, 1]
)


def table_of(counts, **options):
    return NISelectionModel.from_counts(counts, **options).fit_mar().diagnostic_table(method="msi")


def test_liver_scans():
    found = table_of(LIVER)
    np.testing.assert_allclose(found.estimate[:2], [0.836, 0.738], atol=5e-4)
    np.testing.assert_allclose(
        found.conf_int(kind="wald")[:2], [[0.788, 0.884], [0.662, 0.815]], atol=7e-4
    )
    np.testing.assert_allclose(found.worst_case()[:2], [[0.58, 0.94], [0.21, 0.86]], atol=5e-3)
    summary = str(NISelectionModel.from_counts(LIVER).fit_mar().summary())
    assert re.search(r"Sensitivity +0.836", summary) and re.search(r"No. Subjects: +650", summary)


def test_spect():
    found = table_of(SPECT)
    np.testing.assert_allclose(
        found.estimate[:4], [0.8188629, 0.5918754, 0.4566745, 0.8863636], atol=1e-7
    )
    np.testing.assert_allclose(found.se[:2], [0.0632003, 0.0192876], atol=1e-6)


def test_likelihood_ratios_have_simels_intervals():
    rows = pd.DataFrame({"T": [0, 0, 1, 1], "D": [0, 1, 0, 1], "n": [54, 27, 32, 231]})
    found = EmpiricalAccuracy("T", "D", rows, freq_weights="n").diagnostic_table()
    found = found.conf_int(kind="logit")
    for name, (diseased, healthy) in {"lr_positive": (231, 32), "lr_negative": (27, 54)}.items():
        se = np.sqrt(1 / diseased - 1 / 258 + 1 / healthy - 1 / 86)
        wanted = diseased / 258 / (healthy / 86) * np.exp(stats.norm.ppf([0.025, 0.975]) * se)
        np.testing.assert_allclose(found.loc[name], wanted)


@pytest.mark.parametrize("scale", [1, 10**7])
def test_saturated_formulas_point_elsewhere(scale):
    model = NISelectionModel.from_counts(LIVER * scale)
    with pytest.warns(IdentificationWarning, match="fit_mar.*fit_robust.*compare_assumptions"):
        model.fit()
    table = model.compare_assumptions(lambda r: r.diagnostic_table(), prevalence=0.6).table
    assert table.loc[("missing at random", "sensitivity"), "estimate"] == pytest.approx(0.8364667)
    margin = stats.norm.ppf(0.95) * np.sqrt(231 * 167 / 398**3 / scale)
    lower = table.loc[("worst case", "sensitivity"), "lower"]
    assert 231 / 398 - lower == pytest.approx(margin, rel=0.05)
    assert table.loc["formula shape", "assumes"].str.contains("do not identify").all()
    results = model.fit_mar()
    ratio = results.bootstrap(100, seed=0).auc["msi"].std() / results.auc().se
    assert results.nobs == 650 * scale and 0.8 < ratio < 1.2


FITS = {
    "likelihood": lambda m: m.fit(),
    "penalised": lambda m: m.fit(lambda_prior_sd=2, coef_prior_sd=1, cov_type="HC0"),
    "clusters": lambda m: m.fit_mar(cov_type="cluster", cov_kwds={"groups": "site"}),
    "prevalence": lambda m: m.fit_robust(prevalence=(0.55, 0.32, 0.13), prevalence_n=500),
    "range": lambda m: m.fit_robust(lambda_range=(-1, 0), flexible=True),
    "instruments": lambda m: m.fit_robust(instruments="A"),
}


@pytest.mark.parametrize("name", FITS)
def test_counts_are_repeated_rows(data, name):
    data = data[:400].assign(
        n=np.random.default_rng(0).integers(4, size=400), site=lambda x: x.index % 40
    )
    formulas = (
        "V ~ center(T)" + " + A" * (name != "instruments"),
        "D ~ cr(T, df=3, constraints='center') + A",
    )
    with quietly():
        found = FITS[name](NISelectionModel(*formulas, data, freq_weights="n"))
        wanted = FITS[name](NISelectionModel(*formulas, data.loc[data.index.repeat(data["n"])]))
        views = [
            lambda r: r.vus_table(kind="wald"),
            lambda r: r.vus().conf_int(),
            lambda r: r.tcf((0.4, 1.2)).se,
            lambda r: r.tidy().select_dtypes("number"),
            lambda r: r.roc_surface(grid=8).table,
            lambda r: r.vus().worst_case(),
            lambda r: [r.nobs, r.vus().asymptotic_variance, *r.optimal_thresholds().thresholds],
        ]
        if hasattr(found, "llf"):
            views.append(
                lambda r: [
                    r.llf,
                    r.llnull,
                    r.bic,
                    r.lr_test().pvalue,
                    *r.bsejac,
                    r.model.loglike(r.params),
                ]
            )
            views.append(lambda r: r.get_margeff().summary_frame().iloc[:, :2].round(5))
        for view in views:
            np.testing.assert_allclose(view(found), view(wanted), rtol=1e-7, atol=1e-8)
        assert found.diagnose().table.equals(wanted.diagnose().table)
        assert pickle.loads(pickle.dumps(found)).vus().se == pytest.approx(found.vus().se)
        assert re.search(rf"weight 0\): +{(data['n'] == 0).sum()}", str(found.summary()))


@pytest.mark.parametrize("cell", [("negative", "diseased"), ("positive", "healthy")])
@pytest.mark.parametrize("robust", [False, True])
def test_an_empty_cell_has_a_usable_interval(cell, robust):
    counts = LIVER.copy()
    counts.loc[cell] = 0
    with quietly():
        model = NISelectionModel.from_counts(counts)
        results = model.fit_robust(lambda_range=(-1, 0)) if robust else model.fit_mar()
    for found in (
        results.diagnostic_table(),
        results.tcf("positive"),
        results.predictive_values("positive"),
    ):
        lower, upper = found.conf_int().to_numpy().T
        assert (lower <= found.estimate).all() and (found.estimate <= upper).all()
        assert (upper - lower > 0.01).all() and "half a subject" in repr(found)
    # Jeffreys' limit for the verified with that result.
    name, seen = "npv" if cell[0] == "negative" else "ppv", counts.loc[cell[0]].iloc[:2].sum()
    lower = results.diagnostic_table().conf_int().loc[name, "lower"]
    assert lower < stats.beta.ppf(0.025, seen + 0.5, 0.5) + 1e-3


def with_totals(counts):
    counts = counts.assign(Total=counts.sum(axis=1))
    return pd.concat([counts, counts.sum().to_frame("All").T])


@pytest.mark.parametrize(
    "typed",
    [
        LIVER[::-1],
        LIVER[::-1].set_axis(["T+", "T-"]),
        LIVER.set_axis([False, True]),
        LIVER.rename_axis("scan").reset_index(),
        LIVER.rename(columns=str.title).astype(str),
        LIVER.to_dict(),
        with_totals(LIVER),
        with_totals(LIVER.set_axis([0, 1])),
    ],
)
def test_tables_as_people_type_them(typed):
    np.testing.assert_allclose(table_of(typed).table, table_of(LIVER).table)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        (LIVER.assign(total=[221, 430]), "column 'total' looks like a total, but"),
        (LIVER.assign(Gesamt=[221, 429]), "column 'Gesamt' is the sum"),
        (pd.concat([LIVER, LIVER.sum().to_frame("Summe").T]), "row 'Summe' is the sum"),
        (LIVER.replace(27, 27.5), "27.5 in row 'negative', column 'diseased'"),
        (LIVER.replace(27, -27), "-27 in row"),
        (LIVER.replace(27, np.nan), "0 for an empty cell"),
        (LIVER.rename(columns={"unverified": "not verified"}), "unverified="),
        (LIVER.assign(other=[3, 9])[["other", *LIVER]], "do not tell their order.*classes="),
    ],
)
def test_tables_that_are_wrong(typed, message):
    with told(message):
        NISelectionModel.from_counts(typed)


def test_all_positives_verified_is_a_design():
    model = NISelectionModel.from_counts(LIVER.replace(166, 0))
    results = model.fit_mar()
    assert "All 263 subjects with test = 'positive' were verified" in str(results.summary())
    assert "eparation" not in f"{results.summary()}{results.diagnose()}"
    for each in (results, model.fit_robust(fixed_lambda=0)):
        assert each.diagnostic_table().estimate["sensitivity"] == pytest.approx(
            231 / (231 + 27 * 221 / 81)
        )


def test_only_positives_verified():
    model = NISelectionModel.from_counts(
        LIVER.assign(healthy=[0, 32], diseased=[0, 231], unverified=[221, 0])
    )
    for fit in (model.fit, model.fit_mar, partial(model.fit_robust, fixed_lambda=0)):
        with pytest.raises(ValueError, match="of the 221 subjects.*never_verified=.*'negative'"):
            fit()
    with quietly():
        table = model.compare_assumptions(lambda r: r.diagnostic_table()).table
    assert 0.46 < table.loc[("worst case", "sensitivity"), "lower"] < 231 / 452
