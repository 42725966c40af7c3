"""What a release offers and answers, through its public names alone.

Run at a release's commit, `python -m tests.release.record` writes its record into
`tests/data/release_<version>/`. Use the oldest supported numpy and pandas, as the later ones open
their pickles but not the other way round. A record is never made again, so where a default has
changed, a call names the keyword that gives the released figure.
"""

import json
import pickle
import re

import numpy as np
import pandas as pd
from sklearn.naive_bayes import GaussianNB

import nivus_sm
from nivus_sm import EmpiricalAccuracy, NISelectionModel, simulation
from tests.helpers import (
    DATA,
    FIRST_ALWAYS,
    METHODS,
    RIVAL_SEED,
    ROOT,
    TWO_CLASSES,
    d_dimer,
    hidden,
    model_of,
    ordinal,
    quietly,
    staged,
    with_instrument,
)


def manual():
    """The Python of the README and of each page of the manual."""
    pages = (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    blocks = {x.name: re.findall(r"```python\n(.*?)```", x.read_text("utf-8"), re.S) for x in pages}
    return {name: "".join(found).splitlines() for name, found in blocks.items() if found}


def study():
    data = pd.read_csv(DATA / "simulated.csv")
    return data.assign(ward=data.index % 40)


def released_method(results):
    return "dr" if isinstance(results, nivus_sm.RobustResults) else "msi"


def stored():
    """One of each kind of object whose pickles keep opening."""
    data = study()[:300].set_axis(pd.Index(range(1000, 1300), name="id"))
    data["grade"] = pd.cut(data["T"], [-9, 0, 1, 9], labels=["low", "mid", "high"])
    model = model_of(data)
    accuracy = EmpiricalAccuracy("grade", "D_full", data, groups="ward")
    accuracy.vus()  # so that what it caches is stored too
    return {"model": model, "results": model.fit(flexible=False), "empirical": accuracy}


def stored_answers(objects):
    accuracy = objects["empirical"]
    return _flat(
        {
            "model": objects["model"].fit_mar().params,
            "results": objects["results"].vus_table(kind="wald"),
            "empirical": accuracy.vus_table(kind="wald"),
            "labels": accuracy.vus().influence.index[:3],
            "levels": accuracy.tcf(("mid", "high")).cov,
            "another column": accuracy.vus(marker=study()["A"][:300].to_numpy()).se,
            "bootstrap": accuracy.bootstrap(3, seed=0).vus,
        }
    )


def robust_cases():
    """The same for the fits, designs and tables that came with release 0.2.0."""
    data = with_instrument(500, seed=3).assign(p=0.6, w=1 + np.arange(500) % 3)
    data = data.assign(unit=data.index % 24, layer=data.index % 4, g=data.index // 7 % 2)
    pair = with_instrument(500, seed=4, lambdas=(-1,)).assign(g=data["g"])
    scans = {"healthy": [54, 32], "diseased": [27, 231], "unverified": [140, 166]}
    design = {"cov_kwds": {"groups": "unit", "strata": "layer"}}

    def robust(data, weights=None, **known):
        model = NISelectionModel("V ~ T", "D ~ T + W", data, sampling_weights=weights)
        return lambda: model.fit_robust(**known)

    return {
        "fixed": robust(data, fixed_lambda=(-1.5, -0.7)),
        "range": robust(data, lambda_range=(-2, 0)),
        "prevalence": robust(data, prevalence=[0.42, 0.24, 0.34], prevalence_n=2000),
        "instruments": robust(data, instruments=["W"]),
        "flexible": robust(data, fixed_lambda=0, flexible=True),
        "design": robust(data, probabilities="p"),
        "survey": robust(data, "w", fixed_lambda=-1, **design),
        "two classes, range": robust(pair, lambda_range=(-2, 0)),
        "two classes, prevalence": robust(pair, prevalence=0.45),
        "two classes, instruments": robust(pair, instruments=["W"]),
        "counts": lambda: NISelectionModel.from_counts(scans).fit_robust(lambda_range=(-1.1, 0)),
        "four classes": lambda: model_of(staged(600, 4, 1)).fit_robust(fixed_lambda=-0.5),
    }


def robust_answers(results):
    """A spread of a robust fit's numbers. Each interval's kind is named, as defaults may change."""
    size, marker = len(results.model.classes), results.model.marker
    cuts = [1] if marker == "test" else np.linspace(-1, 1, size + 1)[1:-1]
    estimates = {"hum": results.hum(), "ipw": results.hum("ipw"), "tcf": results.tcf(cuts)}
    estimates["predictive"] = results.predictive_values(cuts)
    if size == 2:
        estimates["diagnostic"] = results.diagnostic_table(cuts)
    if size == 2 and marker != "test":
        estimates |= {"partial": results.partial_auc(), "point": results.at_specificity(0.8)}
    if marker == "T" and size < 4:
        estimates["subgroups"] = results.accuracy_by(np.arange(500) // 7 % 2)
        estimates["comparison"] = results.compare_markers("T", "W")
    found = {
        "params": results.params,
        "bse": results.bse,
        "profile coefficients": results.conf_int(),
        "table": results.hum_table(kind="logit"),
        "flags": results.diagnose().table["flagged"],
        "sensitivity": results.sensitivity_analysis([-1, 0]).table[["estimate", "se"]],
        "worst case": [*results.hum().worst_case(), *estimates["tcf"].worst_case().stack()],
    }
    for name, estimate in estimates.items():
        found[name] = [estimate.estimate, estimate.se]
        found[f"{name}, Wald"] = estimate.conf_int(kind="wald")
        found[f"profile {name}"] = estimate.conf_int(kind="profile")
        if estimate.range is not None:
            found[f"profile range of {name}"] = estimate.range
    return _flat(found)


def clinical_cases():
    """The same for the fits that release 0.3.0 added, or gave the beta interval."""
    data = with_instrument(500, seed=4, lambdas=(-1,))
    data = data.assign(g=data.index // 7 % 2, t=(data["T"] > 0) * 1, unit=data.index % 24)
    data["risk"] = 1 / (1 + np.exp(-data["T"] - data["W"]))
    data["drawn"] = (data["V"] == 0) & (data.index % 3 == 0)
    followed = data.assign(D=data["D_full"].where((data["V"] == 1) | data["drawn"]))
    model = NISelectionModel("~ T + t", "D ~ T + t + W", data)
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}
    return {
        "fixed": lambda: model.fit_robust(fixed_lambda=-1),
        "clusters": lambda: model.fit_robust(fixed_lambda=-1, **clusters),
        "range": lambda: model.fit_robust(lambda_range=(-2, 0)),
        "by result": lambda: model.fit_robust(lambda_range=(-1, 0), lambda_by="t"),
        "prevalence": lambda: model.fit_robust(prevalence=0.45, prevalence_n=900),
        "instruments": lambda: model.fit_robust(instruments=["W"]),
        "follow-up": lambda: NISelectionModel("~ T", "D ~ T + W", followed).fit_robust(
            follow_up="drawn"
        ),
        "likelihood": lambda: model.fit(flexible=False),
        "mar": lambda: model.fit_mar(flexible=False),
    }


def clinical_answers(results):
    """A spread of the numbers for a paper, with their default intervals and tests."""
    rows = np.arange(500)
    groups, risk = rows // 7 % 2, with_instrument(500, seed=4, lambdas=(-1,))["W"] / 5 + 0.5
    method = released_method(results)
    auc, table = results.auc(method), results.diagnostic_table(0.2, method)
    other = results.diagnostic_table(0.2, method, marker="W")
    sensitivity, by_group = table.select("sensitivity"), auc.by(groups)
    difference = table.compare(other).table
    tipped = sensitivity.tipping_point(sensitivity.estimate.iloc[0] - 0.02)
    swept = sensitivity.sensitivity_analysis([-1, 0]).table.loc[:, :"chance_verified[2]"]
    swept, lambdas = swept.drop(columns="deviance", errors="ignore"), swept.filter(like="lambda")
    for name in lambdas:  # releases 0.3.0 to 0.5.0 had these odds ratios too
        swept.insert(swept.columns.get_loc("share_unverified[1]"), f"e^{name}", np.exp(swept[name]))
    found = {
        "profile auc": [*auc.conf_int(kind="beta"), auc.test(0.7, kind="beta").statistic],
        "profile table": table.table,
        "profile confusion": results.confusion(0.2, method).table,
        "profile net benefit": results.net_benefit([0.3, 0.5], method, risk).table,
        "profile operating point": results.at_sensitivity(0.8, method).conf_int(),
        "profile subgroups": [*by_group.table.stack(), by_group.statistic],
        "difference": difference[["estimate", "se"]],
        "profile paired difference": difference,
        "profile paired ratio": table.compare(other, ratio=True).table,
        "worst case": [*auc.worst_case(0.05), *table.worst_case(0.05).stack()],
        "profile tipping point": _with_odds_ratios(tipped[:"upper"].to_frame().T),
        "sensitivity": swept,
        "plan": auc.plan_follow_up([20, 50]).table,
        "bootstrap": table.bootstrap(4, seed=1).estimates,
    }
    return _flat(found)


def selective_cases():
    """The same for the fits that release 0.4.0 added."""
    data = with_instrument(500, seed=4, lambdas=(-1,))
    data = data.assign(risk=1 / (1 + np.exp(-data["T"] - data["W"])), never=data["T"] < -1.4)
    data = data.assign(t=(data["T"] > 0) * 1, drawn=(data["V"] == 0) & (data.index % 3 == 0))
    whole = NISelectionModel("~ T + W + t", "D ~ T + W + t", data)
    rest = NISelectionModel("~ T + W", "D ~ T + W", data.assign(D=data["D"].mask(data["never"])))
    complete = data.assign(D=data["D_full"].mask(data["never"]))
    followed = data.assign(D=data["D_full"].where((data["V"] == 1) | data["drawn"]))
    apart = {"never_verified": "never", "never_verified_risk": (0.05, 0.2)}
    return {
        "odds": lambda: whole.fit_robust(odds_if_diseased=3),
        "odds by result": lambda: whole.fit_robust(odds_if_diseased={0: 3, 1: 1}, lambda_by="t"),
        "prior": lambda: whole.fit_robust(odds_if_diseased=nivus_sm.probably_between(1.5, 6)),
        "never verified": lambda: rest.fit_robust(odds_if_diseased=2, never_verified="never"),
        "their risk": lambda: rest.fit_robust(odds_if_diseased=2, **apart),
        "all the others": lambda: NISelectionModel("~ T", "D ~ T", complete).fit_robust(**apart),
        "strata": lambda: NISelectionModel("~ T", "D ~ T + W", followed).fit_robust(
            follow_up="drawn", follow_up_by="t"
        ),
        "learners": lambda: whole.fit_robust(odds_if_diseased=1, learners=GaussianNB()),
    }


def selective_answers(results):
    """A spread of the numbers for a prediction model, with their default intervals."""
    data = with_instrument(500, seed=4, lambdas=(-1,))
    risk, auc = 1 / (1 + np.exp(-data["T"] - data["W"])), results.auc()
    table = results.diagnostic_table(0.2, parts=["sensitivity", "ppv", "f1", "dor"])
    other = results.diagnostic_table(0.2, marker=risk - 0.3, parts=["sensitivity"])
    found = {
        "params": results.params,
        "profile auc": [auc.estimate, auc.se, *auc.conf_int(), *(auc.range or ())],
        "profile table": table.table,
        "profile comparison": table.select("sensitivity").compare(other).conf_int(),
        "profile risk table": results.risk_table(risk).table,
        "profile calibration": results.calibration_curve(risk, bins=3).table,
        "profile expected": results.expected({1: risk, 2: 1 - risk}).conf_int(),
    }
    return _flat(found)


def shaped_cases():
    """The same for the fits that release 0.5.0 added."""
    data = with_instrument(500, seed=4, lambdas=(-1,))
    rng, clots = np.random.default_rng(0), d_dimer(1500).rename(columns={"ddimer": "T"})
    judged = data.assign(judge=rng.integers(8, size=500), z=rng.normal(size=500))
    is_seen = rng.random(500) < 1 / (1 + np.exp(-judged["z"] - judged["judge"] / 3 + 1))
    judged["D"] = judged["D"].where(is_seen)
    weaker = data.assign(year=np.where(data["W"] > 1, "ill", "well"))
    gaps = data.assign(W=data["W"].mask(data.index % 6 == 0))
    shares = {"ill": (0.4, 0.8), "well": (0.1, 0.3)}

    def excluding(*terms):
        model = NISelectionModel(f"~ T + {' + '.join(terms)}", "D ~ T", judged)
        return lambda: model.fit_robust(excluded=[x.strip("C()") for x in terms])

    def of(frame, terms="T + W", **options):
        return NISelectionModel(f"~ {terms}", f"D ~ {terms}", frame, **options)

    return {
        "added terms": lambda: of(clots, "T + age").fit_robust(odds_if_diseased=1),
        "an excluded number": excluding("z"),
        "an excluded factor": excluding("C(judge)"),
        "two excluded": excluding("z", "C(judge)"),
        "second reference": lambda: of(weaker).fit_robust(
            second_reference="year", share_diseased=shares
        ),
        "indicator": lambda: of(gaps, missing="indicator").fit_robust(odds_if_diseased=2),
        "curves": lambda: of(data).fit(flexible=True),
        "curves at random": lambda: of(data).fit_mar(flexible=True, cov_type="HC1"),
    }


def shaped_answers(results):
    """Its coefficients, and some of its estimates with their beta intervals."""
    method = released_method(results)
    auc, cut = results.auc(method), 500 if "age" in " ".join(results.params.index) else 0.2
    table = results.diagnostic_table(cut, method, parts=["sensitivity", "npv"])
    found = {
        "params": results.params,
        "bse": results.bse,
        "estimates": [auc.estimate, auc.se, *table.estimate, *table.se],
        "profile intervals": [*auc.conf_int(kind="beta"), *table.conf_int(kind="beta").stack()],
        "profile range": auc.range or (),
    }
    return _flat(found)


def cases():
    """Each case's name, and a function that fits it."""
    data, clusters = study(), {"cov_type": "cluster", "cov_kwds": {"groups": "ward"}}
    rival = simulation.simulate(simulation.SCENARIO_2, 250, seed=RIVAL_SEED)

    def typed(data, *terms, direction="increasing", **options):
        return lambda: model_of(data, *terms, direction=direction).fit(flexible=False, **options)

    return {
        "plain": typed(data),
        "mar": typed(data, fixed_lambda=0),
        "half fixed": typed(data, fixed_lambda={2: -1}),
        "penalised": typed(data, lambda_prior_sd=2.5, cov_type="HC0"),
        "clusters": typed(data, **clusters),
        "decreasing": typed(data.assign(T=-data["T"]), direction="decreasing"),
        "boundary": typed(hidden(*FIRST_ALWAYS)),
        "rival": typed(rival),
        "ordinal": typed(ordinal(data), "C(T)", fixed_lambda=0),
        "two classes": typed(simulation.simulate(TWO_CLASSES, 800, seed=5)),
        "large": typed(simulation.simulate(simulation.SCENARIO_2, 20_000, seed=1)),
        "verified": lambda: EmpiricalAccuracy("T", "D_full", data, groups="ward"),
    }


def answers(name):
    """A spread of one case's numbers."""
    results = cases()[name]()
    three = name != "two classes"
    cuts = {"two classes": 0.8, "decreasing": (-0.4, -1.3), "ordinal": (2, 4)}.get(name, (0.4, 1.3))
    one, table = (results.vus, results.vus_table) if three else (results.auc, results.auc_table)
    fractions, best = results.tcf(cuts, "msi"), results.optimal_thresholds("fi", "closest")
    gap = results.compare_markers("T", "A", "ipw", direction=[None, "increasing"])
    wald = gap.test(0, "two-sided", kind="wald")
    usual, msi = None if name == "verified" else ["fi", "msi", "ipw", "pdr"], one("msi")
    found = {
        "table": table(METHODS, kind="wald"),
        "logit": table(usual, kind="logit", alpha=0.1),
        "profile table": table(["msi", "ipw"], kind="profile"),
        "test": [msi.test(kind="wald").statistic, msi.asymptotic_variance, *msi.prevalence],
        "influence": one("pdr").influence[:5],
        "pairwise": results.pairwise_auc("msi", kind="wald"),
        "fractions": [*fractions.estimate, *fractions.cov.to_numpy().ravel()],
        "fraction intervals": fractions.conf_int(kind="logit"),
        "region": fractions.conf_region(kind="wald").boundary(3),
        "predictive": results.predictive_values(cuts, "pdr").conf_int(kind="wald"),
        "prevalence": results.prevalence("ipw").conf_int(kind="wald"),
        "thresholds": [*best.thresholds, *best.tcf, best.value],
        "threshold bootstrap": best.bootstrap(3, seed=2).thresholds,
        "comparison": [gap.estimate, gap.se, wald.pvalue, *gap.conf_int(kind="wald")],
        "profile comparison": gap.conf_int(kind="profile"),
        "roc": (results.roc_surface if three else results.roc_curve)("msi", grid=4).table,
        "bootstrap": results.bootstrap(4, seed=1).estimates,
    }
    if name != "verified":
        found |= {
            "tidy": results.tidy().query("status == 'estimated'").iloc[:, :-1],
            "fit": [results.llf, results.aic, results.bic, results.df_model, results.df_resid],
            "lr test": results.lr_test().statistic,
            "flags": results.diagnose().table["flagged"],
            "sensitivity": results.sensitivity_analysis([-2, 0, 1], "fi", kind="wald").table.loc[
                :, :"deviance"
            ],
            "predict": results.predict(which="disease_if_unverified")[:3],
            "margins": results.get_margeff().summary_frame(),
        }
    if name not in ("verified", "boundary"):
        found["profile lambda"] = results.conf_int(kind="profile")
    return _flat(found)


GROUPS = {
    "robust": (robust_cases, robust_answers),
    "clinical": (clinical_cases, clinical_answers),
    "selective": (selective_cases, selective_answers),
    "shaped": (shaped_cases, shaped_answers),
}


def _with_odds_ratios(table):
    """Releases 0.3.0 to 0.5.0 had the reciprocal of each `odds_if_diseased` in its place."""
    names = table.filter(like="odds_if_diseased").columns
    return table.assign(**{name: 1 / table[name] for name in names})


def _flat(found):
    return {
        name: [float(f"{x:.10g}") for x in np.asarray(value, dtype=float).ravel()]
        for name, value in found.items()
    }


def _write(path, record):
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = DATA / f"release_{nivus_sm.__version__}"
    folder.mkdir()
    with quietly():
        objects = stored()
        (folder / "objects.pkl").write_bytes(pickle.dumps(objects, protocol=4))
        _write(folder / "objects.json", stored_answers(objects))
        (folder / "manual.json").write_text(json.dumps(manual(), indent=1) + "\n")
        _write(folder / "answers.json", {name: answers(name) for name in cases()})
        for group, (made, answered) in GROUPS.items():
            fits = {name: fit() for name, fit in made().items()}
            (folder / f"{group}.pkl").write_bytes(pickle.dumps(fits, protocol=4))
            _write(folder / f"{group}.json", {name: answered(fit) for name, fit in fits.items()})
