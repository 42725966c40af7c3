"""Coverage of the two-class measures, the HUM, surveys and sparse tables, at n = 1,000."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from common import holds, percent, replicated
from populations import NAMES, chances, hidden, population, read
from scipy import special

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from nivus_sm.simulation import SCENARIO_2, simulate

N, EVERYBODY = 1000, 2_000_000
TWO_CLASSES = replace(SCENARIO_2, lambdas=(-2,), disease=((1, -2, -2.5),), name="two classes")


def model_of(data, **options):
    return NISelectionModel("~ T + A", "D ~ T + A", data, **options)


def covered(estimate, truth):
    return holds(*np.reshape(np.array(estimate.conf_int()), (-1, 2)).T, np.array(truth))


def clinical_measures(results, cut):
    return [
        results.diagnostic_table(cut),
        results.partial_auc((0.8, 1)),
        results.at_specificity(0.9),
        results.at_sensitivity(0.9),
    ]


def clinical_hits(everybody, chance, fit, key, nrep):
    """Whether each interval covers. The two subgroups are random, so they are equally accurate."""
    cut, full = everybody["T"].quantile(0.6), EmpiricalAccuracy("T", "D", everybody)
    truths = [np.array(each.estimate) for each in clinical_measures(full, cut)]
    truths.append(np.array(full.auc().estimate))
    shares = np.bincount(everybody["D"]) / len(everybody)
    # Samples are drawn here, so that the population need not travel to the workers.
    rng = np.random.default_rng(key)
    samples = [hidden(everybody, chance, N, rng) for _ in range(nrep)]

    def one(data, seed):
        rng = np.random.default_rng(seed)
        try:
            results = fit(model_of(data), rng.multinomial(2000, shares) / 2000)
            groups = results.accuracy_by(rng.integers(2, size=N))
        except ValueError:
            return np.full(13, np.nan)
        found = [*clinical_measures(results, cut), groups]
        return np.r_[(*map(covered, found, truths), groups.pvalue >= 0.05)]

    return replicated(one, key, nrep, samples)


def clinical(nrep):
    """The two-class measures: on a population that follows the formulas, and on the real ones."""
    fits = {
        "`fit()`": lambda model, shares: model.fit(),
        "true lambda": lambda model, shares: model.fit_robust(fixed_lambda=-2),
        "prevalence from 2,000": lambda model, p: model.fit_robust(prevalence=p, prevalence_n=2000),
    }
    data = simulate(TWO_CLASSES, EVERYBODY, seed=0)
    data = data[["T", "A"]].assign(D=data["D_full"] - 1)
    logit = np.c_[np.ones(len(data)), data["T"], data["A"]] @ TWO_CLASSES.verification
    chance = special.expit(logit - 2 * (data["D"].to_numpy() == 0))
    columns = {
        f"simulated: {k}": clinical_hits(data, chance, f, [0], nrep) for k, f in fits.items()
    }
    for name, fit in fits.items():
        hits = []
        for key, data in enumerate(population(each, 2) for each in NAMES):
            chance = chances(data, (-2,), "smooth")
            hits.append(clinical_hits(data, chance, fit, [1, key], max(nrep // 4, 1)))
        columns[f"real: {name}"] = np.vstack(hits)
    rows = ["sensitivity", "specificity", "PPV", "NPV", "LR+", "LR-", "prevalence"]
    rows += ["`partial_auc((0.8, 1))`", "`at_specificity(0.9)`", "`at_sensitivity(0.9)`"]
    rows += ["`accuracy_by`, first group", "second group", "their test does not reject"]
    for k, row in enumerate(rows):
        yield {"measure": row} | {c: percent(x[~np.isnan(x[:, 0]), k]) for c, x in columns.items()}
    yield {"measure": "refused"} | {c: percent(np.isnan(x[:, 0])) for c, x in columns.items()}


def staged(n, n_classes, rng):
    """Stages that follow the likelihood's model, with each subject's chance of verification."""
    t, a = rng.normal(size=(2, n))
    steps = np.linspace(-1, 1, n_classes)[:, None]
    grade = (steps * (3 * t + 2 * a) - 2 * steps**2 + rng.gumbel(size=(n_classes, n))).argmax(0)
    chance = special.expit(1.2 + 0.6 * t + np.linspace(-1.5, 0, n_classes)[grade])
    return pd.DataFrame({"T": t, "A": a, "D": grade}), chance


def hum_row(name, fitted, data, chance, fit, nrep):
    truth, rng = EmpiricalAccuracy("T", "D", data).hum().estimate, np.random.default_rng(0)

    def one(drawn, seed):
        return covered(fit(model_of(drawn)).hum(), truth)

    hits = replicated(one, [0], nrep, [hidden(data, chance, N, rng) for _ in range(nrep)])
    return {"population": name, "HUM": f"{truth:.3f}", "fit": fitted, "covers": percent(hits)}


def stages(nrep):
    """The HUM of four to six classes."""
    for size in (4, 5, 6):
        study = staged(EVERYBODY, size, np.random.default_rng(0))
        lambdas = np.linspace(-1.5, 0, size)[:-1]
        fits = {"robust, true lambda": partial(NISelectionModel.fit_robust, fixed_lambda=lambdas)}
        fits |= {"`fit()`, profile": NISelectionModel.fit} if size == 4 else {}
        for fitted, fit in fits.items():
            yield hum_row(f"simulated, {size} classes", fitted, *study, fit, nrep)
    x, lambdas = read("pbc.csv").dropna(subset=["stage"]), (-1.5, -1, -0.5)
    data = pd.DataFrame({"T": np.log(x["bili"]), "A": x["age"], "D": x["stage"].astype(int) - 1})
    fit = partial(NISelectionModel.fit_robust, fixed_lambda=lambdas)
    chance = chances(data.assign(Z1=data["A"]), lambdas, "smooth")
    yield hum_row("PBC, 4 stages", "robust, true lambda", data, chance, fit, nrep)


def surveyed(data, chance, rng):
    """50 units of about 20. A unit leans to low or high markers, and high A is oversampled."""
    high_t, high_a = data["high_t"].to_numpy(), data["high_a"].to_numpy()
    rows, weights = [], []
    for lean in rng.uniform(-0.5, 0.5, 50):
        drawn = rng.integers(len(data), size=200)
        rate = (1 + lean * (2 * high_t[drawn] - 1)) * (1 + 2 * high_a[drawn]) / 20
        rows.append(drawn[rng.random(200) < rate])
        weights.append(1 / (1 + 2 * high_a[rows[-1]]))
    unit, taken = np.repeat(np.arange(50), list(map(len, rows))), np.concatenate(rows)
    sample = data.iloc[taken].reset_index(drop=True)
    known = sample["D"].where(rng.random(len(taken)) < chance[taken])
    return sample.assign(D=known, w=np.concatenate(weights), unit=unit, stratum=unit % 10)


def surveys(nrep):
    """The VUS under sampling weights, strata and primary sampling units."""
    design = {"cov_kwds": {"groups": "unit", "strata": "stratum"}}
    data = simulate(SCENARIO_2, EVERYBODY // 4, seed=0)
    data = data[["T", "A"]].assign(D=data["D_full"] - 1)
    logit = np.c_[np.ones(len(data)), data["T"], data["A"]] @ SCENARIO_2.verification
    chance = special.expit(logit + np.append(SCENARIO_2.lambdas, 0)[data["D"]])
    cases = [("scenario 2", data, chance, SCENARIO_2.lambdas)]
    cases += [
        (k, population(k), chances(population(k), (-2, -1), "smooth"), (-2, -1)) for k in NAMES
    ]
    for name, data, chance, lambdas in cases:
        data = data.assign(
            high_t=data["T"] > data["T"].median(), high_a=data["A"] > data["A"].median()
        )
        truth, rng = EmpiricalAccuracy("T", "D", data).vus().estimate, np.random.default_rng(0)

        def one(drawn, seed, truth=truth, lambdas=lambdas, real=name in NAMES):
            model = model_of(drawn, sampling_weights="w")
            found = [model.fit_robust(fixed_lambda=lambdas, **design).vus()]
            found += [] if real else [model.fit(**design).vus()]
            return [holds(*each.conf_int(kind="profile"), truth) for each in found]

        hits = replicated(one, [0], nrep, [surveyed(data, chance, rng) for _ in range(nrep)]).T
        likelihood = percent(hits[1]) if len(hits) > 1 else ""
        yield {"population": name, "robust, true lambda": percent(hits[0]), "`fit()`": likelihood}


def tables(nrep):
    """A yes/no test under MAR, with 80% of positives and a share of negatives verified."""
    for sensitivity, negatives in ((0.8, 0.4), (0.95, 0.15)):
        joint = np.array([[0.9, 1 - sensitivity], [0.1, sensitivity]]) * [0.8, 0.2]
        verified = joint * [[negatives], [0.8]]
        cells = np.c_[verified, (joint - verified).sum(axis=1)]
        truth = [sensitivity, 0.9, *(np.diag(joint) / joint.sum(axis=1))[::-1]]
        truth += [sensitivity / 0.1, (1 - sensitivity) / 0.9, 0.2]

        def one(seed, cells=cells, truth=truth):
            counts = np.random.default_rng(seed).multinomial(N, cells.ravel()).reshape(2, 3)
            table = pd.DataFrame(counts, [0, 1], ["healthy", "diseased", "unverified"])
            found = NISelectionModel.from_counts(table).fit_mar().diagnostic_table()
            return [(counts == 0).any(), *covered(found, truth)]

        names = [
            "an empty cell",
            "sensitivity",
            "specificity",
            "PPV",
            "NPV",
            "LR+",
            "LR-",
            "prevalence",
        ]
        rates = map(percent, replicated(one, [0], nrep).T)
        row = {"true sensitivity": sensitivity, "negatives verified": f"{negatives:.0%}"}
        yield row | dict(zip(names, rates, strict=True))


PARTS = (clinical, stages, surveys, tables)
