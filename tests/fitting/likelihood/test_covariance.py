import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from nivus_sm import EmpiricalAccuracy
from tests.helpers import checks, model_of, quietly


def clustered(model, groups, **options):
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups}, **options)


@pytest.mark.parametrize("kind", ["HC0", "cluster"])
def test_robust_errors_equal_logits_under_mar(model, data, kind):
    keywords = (
        {"groups": np.arange(600) // 12, "use_correction": False} if kind == "cluster" else None
    )
    wanted = smf.logit("V ~ T + A", data).fit(disp=False, cov_type=kind, cov_kwds=keywords)
    assert_allclose(model.fit_mar(cov_type=kind, cov_kwds=keywords).bse[2:5], wanted.bse, rtol=1e-6)


def test_the_sandwich_written_out(model, results):
    groups = np.arange(600) % 40
    sums, bread = (
        pd.DataFrame(results.score_obsv).groupby(groups).sum().to_numpy(),
        np.linalg.inv(results.hessv),
    )
    found = clustered(model, groups)
    assert_allclose(
        found.cov_params(), bread @ sums.T @ sums @ bread * 40 / 39 * 599 / 589, rtol=1e-7
    )
    totals = results.vus().influence.groupby(groups).sum()
    assert found.vus().se == pytest.approx(np.sqrt(totals @ totals * 40 / 39) / 600)
    assert "corrected for the clusters" in str(found.summary()) and "cluster (40 groups)" in str(
        found.summary()
    )


def test_clusters_of_one_change_no_accuracy_error(model, results):
    found = clustered(model, np.arange(600))
    assert_allclose(found.vus_table(kind="wald"), results.vus_table(kind="wald"))
    assert_allclose(found.tcf((0, 1)).cov, results.tcf((0, 1)).cov)


def test_copies_of_a_subject_add_no_information(data, results):
    copies = pd.concat([data] * 4).rename_axis("subject").reset_index()
    with quietly():
        found = clustered(model_of(copies), "subject")
    assert_allclose(found.vus().conf_int(), results.vus().conf_int(), rtol=0.01)
    assert_allclose(
        found.compare_markers("T", "A").se, results.compare_markers("T", "A").se, rtol=0.01
    )
    assert_allclose(
        found.vus().conf_int(kind="profile"), results.vus().conf_int(kind="profile"), atol=0.005
    )
    assert_allclose(
        found.bootstrap(3, seed=3).params, results.bootstrap(3, seed=3).params, atol=1e-3
    )
    assert not checks(found)["flagged"].filter(like="shape").any()
    full = EmpiricalAccuracy("T", "D_full", copies, groups="subject").vus()
    assert full.se == pytest.approx(EmpiricalAccuracy("T", "D_full", data).vus().se, rel=0.01)


def test_groups_are_aligned_after_dropped_rows(data):
    data = data.sample(frac=1, random_state=1).assign(
        site=lambda d: "s" + (d.index % 30).astype(str)
    )
    data.loc[data.index[:25], "A"] = np.nan
    wanted, model = clustered(model_of(data[25:]), "site").bse, model_of(data, missing="drop")
    for groups in (
        "site",
        data["site"],
        data["site"].to_numpy(),
        data["site"].sort_index(),
        list(data["site"][25:]),
    ):
        assert_allclose(clustered(model, groups).bse, wanted)
