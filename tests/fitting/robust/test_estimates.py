import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from nivus_sm import EstimateWarning, NISelectionModel, empirical_vus
from nivus_sm.numerics.blocks import BLOCK
from nivus_sm.simulation import SCENARIO_2, simulate
from tests.helpers import DATA, checks, model_of, quietly, reference_data, wilms, with_instrument
from tests.oracles import arrays, triple_sum

EXPECTED = json.loads((DATA / "expected_robust.json").read_text())
CASES = [
    (name, case)
    for name in ("simulated.csv", "nwtco.csv")
    for case in EXPECTED[name]["fixed"] + EXPECTED[name]["prevalence"]
]


@pytest.mark.parametrize(("name", "case"), CASES)
def test_reference_figures(name, case):
    data = (
        reference_data(name) if name == "simulated.csv" else wilms().assign(histol=lambda x: x["D"])
    )
    model = NISelectionModel(EXPECTED[name]["verification"], EXPECTED[name]["disease"], data)
    known = {key: case[key] for key in ("prevalence", "prevalence_n") if key in case}
    results = model.fit_robust(**(known or {"fixed_lambda": case["lambda"]}))
    found = results.hum()
    assert found.estimate == pytest.approx(case["estimate"], abs=1e-6)
    assert found.se * np.sqrt(1 - 1 / len(data)) == pytest.approx(case["se"], abs=4e-5)
    np.testing.assert_allclose(results.params[: len(case["lambda"])], case["lambda"], atol=1e-5)


def test_wilms_intervals_hold_the_truth():
    model = NISelectionModel("~ age + C(stage)", "D ~ instit + age + C(stage)", wilms())
    with quietly():
        found = model.fit_robust(instruments="instit", flexible=False).auc()
    wanted = EXPECTED["nwtco.csv"]["instruments"]
    np.testing.assert_allclose(found.conf_int(), (wanted["lower"], wanted["upper"]), atol=0.003)
    assert found.estimate == pytest.approx(wanted["estimate"], abs=1e-3)
    for lower, upper in (found.conf_int(), model.fit_robust(prevalence=0.114).auc().conf_int()):
        assert lower < 0.849 < upper


def literal(data, counts, lambdas=None, shares=None, chances=None):
    """The class weights and the leverage, straight from the method's steps."""
    z, outcome = arrays(data)
    v, d = outcome >= 0, outcome[:, None] == np.arange(3)

    def fitted(beta):
        return special.softmax(np.c_[z @ beta.reshape(3, 2), np.zeros(len(z))], axis=1)

    def root(equations, size):
        return optimize.root(equations, np.zeros(size), tol=1e-13).x

    m = fitted(root(lambda beta: (z.T * counts * v @ (d - fitted(beta)))[:, :2].ravel(), 6))

    def at(lambdas):
        offsets = np.append(lambdas, 0)
        rho = m * np.exp(-offsets) / (m @ np.exp(-offsets))[:, None]

        def odds(tau):
            return v * np.exp(-z @ tau - offsets[outcome])

        o = odds(root(lambda tau: z.T @ (counts * (odds(tau) - ~v)), 3))
        leverage = o * np.einsum("ij,jk,ik->i", z, np.linalg.inv(z.T * o @ z), z)
        if chances is not None:
            o, leverage = v * (1 / chances - 1), 0 * o
        return np.where(v[:, None], d + o[:, None] * (d - rho), rho).T, leverage

    if shares is not None:
        lambdas = root(lambda x: (at(x)[0] @ counts / counts.sum() - shares)[:2], 2)
    return at(lambdas)


@pytest.mark.parametrize("kind", ["fixed_lambda", "prevalence", "probabilities"])
@pytest.mark.filterwarnings("ignore:Who was verified refutes")
def test_influence_is_the_derivative_in_a_subjects_weight(kind, rounded_study):
    data, n = rounded_study, len(rounded_study)
    value = {
        "fixed_lambda": (-1, 0.5),
        "prevalence": (0.55, 0.32, 0.13),
        "probabilities": special.expit(0.5 + data["T"].to_numpy() / 2),
    }[kind]
    known = {"lambdas": value} if kind == "fixed_lambda" else {"shares": value}
    known = {"lambdas": (0, 0), "chances": value} if kind == "probabilities" else known
    found = model_of(data).fit_robust(**{kind: value}).vus()

    def vus(counts):
        return triple_sum(data["T"], literal(data, counts, **known)[0] * counts)[0]

    leverage = literal(data, np.ones(n), **known)[1]
    assert found.estimate == pytest.approx(vus(np.ones(n)), abs=1e-8)
    for i in [*np.flatnonzero(data["V"] == 1)[:3], *np.flatnonzero(data["V"] == 0)[:2]]:
        step = 1e-4 * np.eye(n)[i]
        slope = n * (vus(1 + step) - vus(1 - step)) / 2e-4
        assert found.influence[i] * (1 - leverage[i]) == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize(
    ("verification", "disease", "unbiased"), [(1, 0, True), (0, 1, True), (1, 1, False)]
)
def test_either_formula_may_be_wrong_but_not_both(verification, disease, unbiased):
    data = with_instrument(150_000, 1, bend_verification=verification, bend_disease=disease)
    model = NISelectionModel("V ~ T", "D ~ T + W", data)
    with quietly():
        results = model.fit_robust(fixed_lambda=(-1.5, -0.7), flexible=False)
    truth = empirical_vus(data["T"], data["D_full"]).estimate
    found = results.vus()
    assert (abs(found.estimate - truth) < 3 * found.se) == unbiased
    if verification and unbiased:
        assert abs(results.vus("ipw").estimate - truth) > 5 * found.se


def test_instruments_find_lambda_and_agree_with_the_bootstrap():
    results = NISelectionModel("V ~ T", "D ~ T + W", with_instrument(4000, 2)).fit_robust(
        instruments=["W"]
    )
    lower, upper = results.conf_int().to_numpy()[:2].T
    assert ((lower < (-1.5, -0.7)) & (upper > (-1.5, -0.7))).all()
    assert results.bootstrap(20, seed=0).vus["dr"].std() == pytest.approx(
        results.vus().se, rel=0.35
    )
    assert not checks(results).loc[["instrument fit", "instrument strength"], "flagged"].any()


def test_a_range_spans_the_intervals_inside_it(model):
    found = model.fit_robust(lambda_range={1: (-3, 1), 2: (-2, 2)}).tcf((0.4, 1.2))
    each = [
        model.fit_robust(fixed_lambda=at).tcf((0.4, 1.2))
        for at in product(np.linspace(-3, 1, 7), np.linspace(-2, 2, 7))
    ]
    values, ends = np.array([x.estimate for x in each]), np.array([x.conf_int() for x in each])
    np.testing.assert_allclose(found.range, np.c_[values.min(0), values.max(0)], atol=5e-4)
    np.testing.assert_allclose(
        found.conf_int(), np.c_[ends.min(0)[:, 0], ends.max(0)[:, 1]], atol=5e-4
    )
    np.testing.assert_allclose(found.estimate, each[len(each) // 2].estimate)
    with pytest.warns(EstimateWarning, match="overstates"):
        found.conf_int(kind="wald")


def test_clusters_of_copies_carry_no_more_information(data):
    twice = pd.concat([data, data]).assign(pair=np.tile(data.index, 2))
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "pair"}}
    once = model_of(data).fit_robust(prevalence=(0.55, 0.32, 0.13)).vus().se
    found = model_of(twice).fit_robust(prevalence=(0.55, 0.32, 0.13), **clusters).vus().se
    assert found == pytest.approx(once, rel=0.02)


def test_the_order_of_the_rows_does_not_matter_in_a_study_of_several_blocks():
    data = simulate(SCENARIO_2, 2 * BLOCK + 7, seed=0)
    forward, backward = (
        model_of(rows).fit_robust(fixed_lambda=SCENARIO_2.lambdas).vus()
        for rows in (data, data.iloc[::-1])
    )
    assert forward.se == pytest.approx(backward.se, rel=1e-8)


def test_flexible_formulas_hardly_depend_on_the_markers_scale(data):
    plain, bent = (
        model_of(x).fit_robust(fixed_lambda=-1, flexible=True)
        for x in (data, data.assign(T=np.exp(data["T"])))
    )
    assert plain.vus().estimate == pytest.approx(bent.vus().estimate, abs=0.1 * plain.vus().se)
    assert "cubics in the ranks of T, A" in str(plain.summary())


@pytest.mark.parametrize("options", [{}, {"coef_prior_sd": 10}])
def test_a_spline_with_a_thin_tail_converges(options):
    terms, classes = (
        "cr(hba1c, df=5, constraints='center') + age",
        ["normal", "impaired", "diabetes"],
    )
    model = NISelectionModel(
        f"~ {terms}", f"ogtt_class ~ {terms}", reference_data("nhanes_ogtt.csv"), classes=classes
    )
    with quietly():
        results = model.fit_mar(**options)
    assert results.converged and 0 < results.vus().se < 0.05


def test_the_coefficient_prior_is_a_ridge(data):
    z = np.c_[np.ones(len(data)), (data["T"] - data["T"].mean()) / data["T"].std(ddof=0)]

    def loss(tau):
        return np.logaddexp(0, (1 - 2 * data["V"]) * (z @ tau)).sum() + tau[1] ** 2 / (2 * 0.1**2)

    found = model_of(data, "T").fit_mar(coef_prior_sd=0.1).params["verify:T"]
    assert found * data["T"].std(ddof=0) == pytest.approx(
        optimize.minimize(loss, [0, 0]).x[1], abs=1e-5
    )
