"""What a release offers and answers, through its public names alone.

Run at a release's commit, `python -m tests.release.record` writes its record into
`tests/data/release_<version>/`. Use the oldest supported numpy and pandas, as the later ones open
their pickles but not the other way round. A record is never made again.
"""

import inspect
import json
import pickle

import numpy as np
import pandas as pd

import nivus_sm
from nivus_sm import EmpiricalAccuracy, simulation
from tests.helpers import (
    DATA,
    FIRST_ALWAYS,
    METHODS,
    RIVAL_SEED,
    TWO_CLASSES,
    hidden,
    model_of,
    ordinal,
    quietly,
)


def signatures():
    """Each public callable's arguments: name, kind, and whether it may be left out."""

    def arguments(function):
        found = inspect.signature(function).parameters.values()
        return [
            [p.name, p.kind.name, p.default is not p.empty]
            for p in found
            if not p.name.startswith("_") and p.name != "self"
        ]

    found = {}
    for module in (nivus_sm, simulation):
        for name in module.__all__:
            value = getattr(module, name)
            found[name] = arguments(value) if inspect.isfunction(value) else None
            if not inspect.isclass(value) or issubclass(value, Warning):
                continue
            if not name.endswith("Results"):  # only a model makes these
                found[name] = arguments(value)
            for member, each in inspect.getmembers(value):
                ours = inspect.isroutine(each) and "nivus_sm" in str(inspect.getmodule(each))
                if not member.startswith("_"):
                    found[f"{name}.{member}"] = arguments(each) if ours else None
    return found


def study():
    data = pd.read_csv(DATA / "simulated.csv")
    return data.assign(ward=data.index % 40)


def stored():
    """One of each kind of object whose pickles keep opening."""
    data = study()[:300].set_axis(pd.Index(range(1000, 1300), name="id"))
    data["grade"] = pd.cut(data["T"], [-9, 0, 1, 9], labels=["low", "mid", "high"])
    model = model_of(data)
    accuracy = EmpiricalAccuracy("grade", "D_full", data, groups="ward")
    accuracy.vus()  # so that what it caches is stored too
    return {"model": model, "results": model.fit(), "empirical": accuracy}


def stored_answers(objects):
    accuracy = objects["empirical"]
    return _flat(
        {
            "model": objects["model"].fit_mar().params,
            "results": objects["results"].vus_table(),
            "empirical": accuracy.vus_table(),
            "labels": accuracy.vus().influence.index[:3],
            "levels": accuracy.tcf(("mid", "high")).cov,
            "another column": accuracy.vus(marker="A").se,
            "bootstrap": accuracy.bootstrap(3, seed=0).vus,
        }
    )


def cases():
    """Each case's name, and a function that fits it."""
    data, clusters = study(), {"cov_type": "cluster", "cov_kwds": {"groups": "ward"}}
    rival = simulation.simulate(simulation.SCENARIO_2, 250, seed=RIVAL_SEED)
    return {
        "plain": model_of(data).fit,
        "mar": model_of(data).fit_mar,
        "half fixed": lambda: model_of(data).fit(fixed_lambda={2: -1}),
        "penalised": lambda: model_of(data).fit(lambda_prior_sd=2.5, cov_type="HC0"),
        "clusters": lambda: model_of(data).fit(**clusters),
        "decreasing": model_of(data.assign(T=-data["T"]), direction="decreasing").fit,
        "boundary": model_of(hidden(*FIRST_ALWAYS)).fit,
        "rival": model_of(rival).fit,
        "ordinal": model_of(ordinal(data), "C(T)").fit_mar,
        "two classes": model_of(simulation.simulate(TWO_CLASSES, 800, seed=5)).fit,
        "large": model_of(simulation.simulate(simulation.SCENARIO_2, 20_000, seed=1)).fit,
        "verified": lambda: EmpiricalAccuracy("T", "D_full", data, groups="ward"),
    }


def answers(name):
    """A spread of one case's numbers."""
    results = cases()[name]()
    three = name != "two classes"
    cuts = {"two classes": 0.8, "decreasing": (-0.4, -1.3), "ordinal": (2, 4)}.get(name, (0.4, 1.3))
    one, table = (results.vus, results.vus_table) if three else (results.auc, results.auc_table)
    fractions, best = results.tcf(cuts), results.optimal_thresholds("fi", "closest")
    gap = results.compare_markers("T", "A", "ipw", direction=[None, "increasing"])
    found = {
        "table": table(METHODS),
        "logit": table(kind="logit", alpha=0.1),
        "profile table": table(["msi", "ipw"], kind="profile"),
        "test": [one().test().statistic, one().asymptotic_variance, *one().prevalence],
        "influence": one("pdr").influence[:5],
        "pairwise": results.pairwise_auc(),
        "fractions": [*fractions.estimate, *fractions.cov.to_numpy().ravel()],
        "fraction intervals": fractions.conf_int(kind="logit"),
        "region": fractions.conf_region().boundary(3),
        "predictive": results.predictive_values(cuts, "pdr").conf_int(),
        "prevalence": results.prevalence("ipw").conf_int(),
        "thresholds": [*best.thresholds, *best.tcf, best.value],
        "threshold bootstrap": best.bootstrap(3, seed=2).thresholds,
        "comparison": [gap.estimate, gap.se, gap.pvalue, *gap.conf_int()],
        "profile comparison": gap.conf_int(kind="profile"),
        "roc": (results.roc_surface if three else results.roc_curve)(grid=4).table,
        "bootstrap": results.bootstrap(4, seed=1).estimates,
    }
    if name != "verified":
        found |= {
            "tidy": results.tidy().query("status == 'estimated'").iloc[:, :-1],
            "fit": [results.llf, results.aic, results.bic, results.df_model, results.df_resid],
            "lr test": results.lr_test().statistic,
            "flags": results.diagnose().table["flagged"],
            "sensitivity": results.sensitivity([-2, 0, 1], "fi").table,
            "predict": results.predict(which="disease_if_unverified")[:3],
            "margins": results.get_margeff().summary_frame(),
        }
    if name not in ("verified", "boundary"):
        found["profile lambda"] = results.conf_int(kind="profile")
    return _flat(found)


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
        _write(folder / "signatures.json", signatures())
        _write(folder / "answers.json", {name: answers(name) for name in cases()})
