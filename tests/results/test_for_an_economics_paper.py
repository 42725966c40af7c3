"""base=, marginal effects and predictions by either route, and regression tables."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.iolib.summary2 import summary_col

from nivus_sm import NISelectionModel, accuracy_rows, probably_between
from tests.helpers import model_of, quietly, with_instrument
from tests.oracles import jacobian


@pytest.fixture(scope="module")
def loans():
    data = with_instrument(900, seed=4, lambdas=(-1,))
    return data.assign(D=data["D"] - 1, g=data.index % 2)


@pytest.fixture(scope="module")
def lender(loans):
    return NISelectionModel("~ T + W + C(g)", "D ~ T + W + C(g)", loans, base=0)


@pytest.fixture(scope="module")
def logit(loans):
    return smf.logit("D ~ T + W + C(g)", loans.dropna()).fit(disp=False, cov_type="HC0")


def test_base_gives_logits_coefficients(lender, logit):
    fit = pickle.loads(pickle.dumps(lender.fit_mar(cov_type="HC0")))
    for ours in (fit, lender.fit_robust(odds_if_diseased=1)):
        assert_allclose(ours.params.filter(like="disease[1]:"), logit.params, rtol=1e-6)
    assert_allclose(fit.bse.filter(like="disease[1]:"), logit.bse, rtol=1e-5)
    assert "Disease: 1 vs 0" in str(fit.summary())


@pytest.mark.parametrize("base", [1, 2])
def test_base_changes_nothing_else(data, results, base):
    model = model_of(data, base=base)
    fit, old = model.fit(), results.params
    wanted = -old.filter(like=f"disease[{base}]")
    assert_allclose(fit.params.filter(like="disease[3]"), wanted, atol=1e-6)
    assert_allclose(fit.params[:5], old[:5], atol=1e-6)
    assert_allclose(fit.vus_table(kind="wald"), results.vus_table(kind="wald"), atol=1e-7)
    assert_allclose(fit.predict(), results.predict(), atol=1e-7)
    assert_allclose(*(x.get_margeff().summary_frame() for x in (fit, results)), atol=1e-4)
    away = fit.params.to_numpy() + 0.1
    assert_allclose(model.score(away), jacobian(model.loglike, away).ravel(), rtol=1e-5)
    assert_allclose(model.hessian(away), jacobian(model.score, away), atol=1e-4)
    assert_allclose(model.score_obs(away).sum(axis=0), model.score(away))


def test_a_base_must_be_a_class(data):
    with pytest.raises(ValueError, match="base=0 must be one of the classes 1, 2, 3"):
        model_of(data, base=0)


def test_at_random_a_robust_fit_predicts_as_a_logit_of_the_verified(lender, logit, loans):
    fit = lender.fit_robust(odds_if_diseased=1)
    for average in (False, True):
        ours = fit.get_prediction(loans[:9], average=average)
        theirs = logit.get_prediction(loans[:9], average=average)
        assert_allclose(ours.predicted[1], theirs.predicted, rtol=1e-6)
        # Ours allow for each subject's leverage too.
        assert_allclose(ours.se[1], theirs.se, rtol=0.03)
    slope = logit.params["T"] * np.mean(logit.predict(loans) * (1 - logit.predict(loans)))
    assert fit.get_margeff().margeff.loc["T", 1] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("equation", ["disease", "verification", "verified"])
@pytest.mark.parametrize("known", [None, {"odds_if_diseased": 3}, {"prevalence": 0.45}])
def test_effects_and_errors_by_hand(lender, loans, equation, known):
    fit = lender.fit() if known is None else lender.fit_robust(**known)

    def probability(params, rows):
        x = np.c_[np.ones(len(rows)), rows[["g", "T", "W"]]]
        chances = special.expit(x @ params[1:5] + np.array([[params[0]], [0]]))
        risks = special.expit(np.outer([-1, 1], x @ params[5:]))
        risks = risks if known is None else risks / chances / (risks / chances).sum(axis=0)
        kinds = {
            "disease": risks[1],
            "verification": chances[1],
            "verified": (risks * chances).sum(0),
        }
        return kinds[equation].mean()

    def effects(params):
        up, down = (probability(params, loans.assign(T=loans["T"] + x)) for x in (1e-3, -1e-3))
        one, zero = (probability(params, loans.assign(g=x)) for x in (1, 0))
        return np.array([(up - down) / 2e-3, one - zero, probability(params, loans)])

    gradient = jacobian(effects, fit.params.to_numpy(), 1e-4)
    se = np.sqrt(np.diag(gradient @ fit.cov_params().to_numpy() @ gradient.T))
    with quietly():
        found, mean = (
            fit.get_margeff(equation=equation),
            fit.get_prediction(None, equation, average=True),
        )
    for ours, average, wanted in (
        (found.margeff, mean.predicted, effects(fit.params.to_numpy())),
        (found.margeff_se, mean.se, se),
    ):
        both = [*ours.loc[["T", "g: 1 vs 0"]].iloc[:, -1], np.ravel(average)[-1]]
        assert_allclose(both, wanted, rtol=2e-3)


def test_a_range_of_lambda_spans_its_ends(lender):
    fit = lender.fit_robust(lambda_range=(-2, 0))
    with quietly():
        ends = [lender.fit_robust(fixed_lambda=x) for x in (-2, 0)]
        for asked in (lambda x: x.get_margeff(), lambda x: x.get_prediction(average=True)):
            found = pickle.loads(pickle.dumps(asked(fit)))
            lower, upper = bounds(found)
            for low, high in (bounds(asked(x)) for x in ends):
                assert (lower <= low + 1e-6).all() and (high <= upper + 1e-6).all()
            assert "span all" in repr(found)
        assert fit.get_margeff().pvalues.isna().all(axis=None)


def bounds(found):
    ends = found.conf_int()
    return [ends[x].to_numpy().ravel() for x in ends.columns.unique(0)]


def test_each_subjects_own_odds_and_a_prior_widen_a_prediction(lender):
    row = {"T": 0, "W": 0, "g": 0}
    with quietly():
        fixed, prior, own = (
            lender.fit_robust(odds_if_diseased=x) for x in (2, probably_between(1, 4), (1, np.inf))
        )
        widths = [np.ptp(bounds(x.get_prediction(row)), axis=0)[1] for x in (fixed, prior, own)]
        assert widths == sorted(widths)
        # If all the diseased were verified, the risk is that of being verified as diseased.
        seen = (own.predict(row, "verified") * own.predict(row, "disease_if_verified")[1]).item()
        assert bounds(own.get_prediction(row))[0][1] < seen
        with pytest.raises(ValueError, match="Give lambda_range="):
            own.get_margeff()


@pytest.mark.parametrize(
    ("known", "said"),
    [
        ({"odds_if_diseased": 1, "never_verified": "never"}, "the others alone"),
        ({"follow_up": "drawn"}, "mixes the follow-up"),
    ],
)
def test_a_fit_that_has_no_effects_says_why(loans, known, said):
    seventh = loans.index % 7 == 0
    data = loans.assign(never=seventh & (loans["V"] == 0), drawn=seventh & (loans["V"] == 1))
    with quietly(), pytest.raises(ValueError, match=said):
        model_of(data, "T").fit_robust(**known).get_margeff()


def test_summary_col_names_lambda_and_takes_two_classes(loans):
    model = model_of(loans, "T + W", labels={"T": "Score"})
    fits = model.fit(), model.fit_robust(odds_if_diseased=(1, 3))
    table = summary_col(list(fits), stars=True, info_dict=accuracy_rows()).tables[0]
    assert list(table.index[:5:2]) == [
        "lambda[0]: log odds of verification vs 1",
        "verify:Intercept",
        "verify:Score",
    ]
    (shown,) = (x for x in fits[0].summary().to_frame().to_numpy() if x[0] == "lambda[0]")
    assert table.iloc[0, 0].count("*") == sum(float(shown[4]) < x for x in (0.1, 0.05, 0.01))
    assert table.iloc[-1, 0].startswith(f"{fits[0].auc('pdr').estimate:.3f}")
    assert table.iloc[-1, 1] == "{:.3f} to {:.3f}".format(*fits[1].auc().range)
