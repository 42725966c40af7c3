"""Where a reading is a guess, a warning gives it and what settles it. Otherwise there is none."""

import numpy as np
import pandas as pd
import pytest

from nivus_sm import DataWarning, NISelectionModel


@pytest.fixture
def cohort():
    rng = np.random.default_rng(0)
    ill = rng.random(600) < 0.3
    x = rng.normal(1.3 * ill)
    data = pd.DataFrame({"x": x, "t": (x > 0.7) * 1, "age": rng.integers(30, 85, 600)})
    data["d"] = np.where(rng.random(600) < np.where(x > 0.7, 0.85, 0.4), ill, np.nan)
    return data.assign(sex=rng.choice(["f", "m"], 600), risk=1 / (1 + np.exp(1.8 - 1.3 * x)))


def mar(data, terms="t", **options):
    return NISelectionModel(f"~ {terms}", f"d ~ {terms}", data, **options).fit_robust(
        fixed_lambda=0
    )


@pytest.mark.parametrize(
    "words",
    [("unfavorable", "favorable"), ("no recovery", "recovery"), ("Infected", "Sepsis")],
)
def test_the_negation_of_an_unknown_word(cohort, words):
    named = cohort.assign(d=cohort["d"].map(dict(enumerate(words))))
    with pytest.raises(ValueError, match="classes="):
        mar(named)
    assert mar(named, classes=words).auc().estimate == pytest.approx(mar(cohort).auc().estimate)
    with pytest.raises(ValueError, match="marker 't'.*ordered Categorical"):
        mar(cohort.assign(t=cohort["t"].map(dict(enumerate(words)))))


@pytest.mark.parametrize("words", [("no cancer", "cancer"), ("healthy", "not healthy"), ("-", "+")])
def test_known_words_are_read_in_silence(cohort, words):
    named = cohort.assign(**{x: cohort[x].map(dict(enumerate(words))) for x in "td"})
    assert mar(named).auc().estimate == pytest.approx(mar(cohort).auc().estimate)


def test_a_tables_own_order():
    counts = {"sano": [90, 40], "enfermo": [15, 120], "unverified": [305, 30]}
    table, classes = pd.DataFrame(counts, ["negativo", "positivo"]), ["sano", "enfermo"]
    with pytest.raises(ValueError, match="'negativo', 'positivo'.*results="):
        NISelectionModel.from_counts(table, classes=classes)
    with pytest.raises(ValueError, match="'sano', 'enfermo'.*classes="):
        NISelectionModel.from_counts(table, results=table.index)


@pytest.mark.parametrize("last", ["1,000-1,999", "1.000-1.999", "1 000+", "> 1'000"])
def test_bands_in_the_thousands(last):
    counts = {"healthy": [10, 90, 40], "diseased": [80, 5, 30], "unverified": [10, 300, 60]}
    named, numbered = (
        NISelectionModel.from_counts(pd.DataFrame(counts, rows)).fit_mar().auc().estimate
        for rows in ([last, "200-499", "500-999"], [3, 1, 2])
    )
    assert named == pytest.approx(numbered)


def test_a_series_whose_labels_may_be_row_numbers(cohort):
    by_age, women = cohort.sort_values("age"), cohort[cohort["sex"] == "f"]
    bare, right = pd.Series(by_age["risk"].to_numpy()), mar(cohort).auc(marker="risk").estimate
    for data, marker in ((by_age, bare), (women.reset_index(drop=True), cohort["risk"])):
        with pytest.raises(ValueError, match="by label or by position.*to_numpy"):
            mar(data).prevalence().by(marker > 0.3)
    assert mar(by_age).auc(marker=bare.to_numpy()).estimate == pytest.approx(right)
    assert mar(by_age).auc(marker=cohort["risk"]).estimate == pytest.approx(right)
    assert mar(women).auc(marker=2 * cohort["risk"]).estimate == mar(women).auc(marker="x").estimate


def test_a_key_that_is_a_group_and_a_class(cohort):
    fit = NISelectionModel("~ t", "d ~ t", cohort).fit_robust
    with pytest.raises(ValueError, match="both a class and a value of 't'"):
        fit(lambda_range={0: (-1, 0)}, lambda_by="t")
    assert fit(lambda_range={0: (-1, 0), 1: (0, 0)}, lambda_by="t").params.iloc[1] == 0


def test_subgroups_that_differ_by_case(cohort):
    typed = cohort["sex"].where(cohort.index % 3 > 0, cohort["sex"].str.upper())
    with pytest.warns(DataWarning, match="differ only by letter case"):
        mar(cohort).auc().by(typed)


def test_a_covariate_from_the_work_up(cohort):
    at_random = cohort["age"].mask(cohort.index % 3 == 0)
    assert mar(cohort.assign(age=at_random), "t + age").nobs == 600
    work_up = cohort.assign(age=cohort["age"].where(cohort["d"].notna(), at_random))
    with pytest.raises(ValueError, match="age_missing"):
        mar(work_up, "t + age")
    with pytest.warns(DataWarning, match=r"'age' is missing for 3\d% of the unverified and 0% of"):
        mar(work_up, "t + age", missing="drop")


@pytest.mark.parametrize("gap", ["not done", "ND", "-", "pendiente", 9])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_word_for_unverified(cohort, gap, dtype):
    words = cohort["d"].map({0: "benign", 1: "malignant"}).astype(object).fillna(gap)
    data = cohort.assign(d=words.astype(dtype))
    with pytest.raises(ValueError, match=f"{gap!r}.*unverified=") as error:
        mar(data)
    assert "Everybody is verified" not in str(error.value)
    assert mar(data, unverified=gap).auc().se == mar(cohort).auc().se
    with pytest.raises(ValueError, match="unverified='lost' is not among the values"):
        mar(data, unverified="lost")


@pytest.mark.parametrize(("low", "high", "cut"), [(0, 0.6, 0.7), (0.15, 1, 0.1)])
def test_a_risk_with_two_values_is_a_risk(cohort, low, high, cut):
    risk, ill = np.where(cohort["t"], high, low), cohort.groupby("t")["d"].transform("mean")
    right = ((risk >= cut) * (ill - (1 - ill) * cut / (1 - cut))).mean()
    assert mar(cohort).net_benefit([cut], marker=risk).estimate[cut] == pytest.approx(right)


def test_a_risk_rises_whatever_the_main_marker_does(cohort):
    falling = mar(cohort.assign(x=-cohort["x"]), "x", direction="decreasing")
    benefits = [
        fit.net_benefit([0.2], marker="risk").estimate[0.2] for fit in (falling, mar(cohort, "x"))
    ]
    assert benefits[0] == pytest.approx(benefits[1])


@pytest.mark.parametrize(
    "terms", ["*".join(f"x{k}" for k in range(20)), f"({'+'.join(f'x{k}' for k in range(40))})**9"]
)
def test_a_vast_formula_is_refused_before_it_is_multiplied_out(cohort, terms):
    with pytest.raises(ValueError, match="too many terms for the limit of 1,000"):
        mar(cohort, terms)


def test_a_vast_table_is_refused_before_it_is_read():
    table = pd.DataFrame("x", range(200_000), ["healthy", "diseased", "unverified"])
    with pytest.raises(ValueError, match="200,000 results.*limit of 1,000"):
        NISelectionModel.from_counts(table)
