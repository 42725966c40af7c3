"""Every registered assumption, through all that an assumption must do."""

import inspect
import pickle
import re

import numpy as np
import pytest
from scipy import special

from nivus_sm import NISelectionModel, probably_between
from nivus_sm.assumptions.registry import ASSUMPTIONS
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.robust.fit import RobustFit
from tests.helpers import ROOT, quietly, with_instrument

# For each assumption: its row, its keywords, and words that only its own sentence has.
EXAMPLES = {
    "assumed odds": [
        ("assumed odds", {"odds_if_diseased": 3}, "were 3 times those"),
        ("range", {"lambda_range": (-2, 0)}, "were 1 to 7.39 times"),
        ("prior", {"odds_if_diseased": probably_between(2, 6)}, "central 95% of a prior"),
    ],
    "prevalence": [("prevalence", {"prevalence": 0.42, "prevalence_n": 900}, "come from was 42%")],
    "instruments": [("instruments", {"instruments": "W"}, "W had no part in who was verified")],
    "exclusion": [("exclusion", {"excluded": "Z"}, "an exclusion restriction")],
    "design": [("design", {"probabilities": "chance"}, "that the design fixed (chance)")],
    "follow-up": [("follow-up", {"follow_up": "audit"}, "were drawn at random")],
    "complete": [("never verified", {"never_verified": "left"}, "All the others were verified")],
}
CASES = [(name, *case) for name, cases in EXAMPLES.items() for case in cases]
each_example = pytest.mark.parametrize(
    ("name", "row", "keywords", "words"), CASES, ids=[f"{x[0]}: {x[1]}" for x in CASES]
)


def study(name):
    data, rng = with_instrument(500, 4, lambdas=(-1,)), np.random.default_rng(5)
    data["chance"] = special.expit(0.5 + data["T"] / 2)
    data["audit"] = data["D"].isna() & (rng.random(500) < 0.4)
    data["Z"] = rng.normal(size=500)
    seen = {
        "design": rng.random(500) < data["chance"],
        "follow-up": data["audit"] | (data["V"] == 1),
        "exclusion": rng.random(500) < special.expit(2 * data["Z"] + data["D_full"] - 1),
    }
    data["D"] = data["D_full"].where(seen.get(name, data["V"] == 1))
    return data.assign(left=data["D"].isna(), site=np.arange(500) % 2)


def model_for(name, data=None, also=""):
    data = study(name) if data is None else data
    excluded = " + Z" if name == "exclusion" else ""
    return NISelectionModel(f"~ T{excluded}{also}", f"D ~ T + W{also}", data)


def test_every_assumption_has_an_example_and_its_keywords():
    assert [each.name for each in ASSUMPTIONS] == list(EXAMPLES)
    keywords = {key for each in ASSUMPTIONS for key in (*each.stated_by, *each.options)}
    assert keywords <= set(inspect.signature(NISelectionModel.fit_robust).parameters)
    compared = set(inspect.signature(NISelectionModel.compare_assumptions).parameters)
    assert keywords - compared == {"fixed_lambda"}
    with pytest.raises(ValueError, match="needs one thing") as error:
        model_for("prevalence").fit_robust()
    assert all(f"  {key}=" in str(error.value) for each in ASSUMPTIONS for key in each.stated_by)


@each_example
def test_its_text_checks_bootstrap_comparison_and_file(name, row, keywords, words):
    model = model_for(name)
    fit = model.fit_robust(**keywords)
    assert fit._specified.assumption.name == name
    assert [x[3] for x in CASES if x[3] in fit.assumption] == [words]
    assert words in " ".join(str(fit.summary()).split())
    assert words in fit.auc().methods_text()
    assert "few verified" in set(fit.diagnose().table["check"])

    stored = pickle.loads(pickle.dumps(fit))
    assert (stored.assumption, repr(stored)) == (fit.assumption, repr(fit))
    np.testing.assert_allclose(stored.auc().conf_int(), fit.auc().conf_int(), rtol=1e-6)
    assert stored.tidy()["status"].equals(fit.tidy()["status"])

    compared = model.compare_assumptions(rows=row, **keywords).table.loc[row]
    np.testing.assert_allclose(compared[["lower", "upper"]].astype(float), fit.auc().conf_int())

    stated = {"never_verified_risk": 0.3} if name == "complete" else {}
    with quietly():
        point = model.fit_robust(**keywords, **stated).auc()
        replicates = point.bootstrap(10, seed=1).estimates.to_numpy()
    assert 0.4 < replicates.std() / point.se < 2.5


@each_example
def test_it_refuses_a_level_that_nobody_verified_has(name, row, keywords, words):
    data = study(name)
    data["far"] = 1 * (data["D"].isna() & (data["T"] < -1.5))
    if name == "complete":
        keywords, data["left"] = keywords | {"fixed_lambda": 0}, data["left"] & (data["far"] == 0)
        row = "missing at random"
    model = model_for(name, data, " + far")
    with pytest.raises(Refusal, match="nobody like them verified: .*far"):
        model.fit_robust(**keywords)
    table = model.compare_assumptions(
        rows=row, **{k: v for k, v in keywords.items() if k != "fixed_lambda"}
    ).table
    assert table.loc[row, ["lower", "upper"]].isna().all()


def test_a_comparison_hides_no_fault_that_is_not_a_refusal(monkeypatch):
    def faulty(*arguments):
        return np.ones(2) @ np.ones(3)

    monkeypatch.setattr(RobustFit, "of", faulty)
    with pytest.raises(ValueError, match="matmul"):
        model_for("prevalence").compare_assumptions()


def test_no_other_code_asks_which_assumption_it_has():
    classes = "|".join(each.__name__ for each in ASSUMPTIONS)
    asking = re.compile(rf"isinstance\([^)]*\b({classes})\b|assumption\.name\b")
    paths = (ROOT / "nivus_sm").rglob("*.py")
    folders = {x.parent.name for x in paths if asking.search(x.read_text(encoding="utf-8"))}
    assert folders == {"storage"}
