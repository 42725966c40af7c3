"""Time and memory against two ordinary regressions. Run it with `make bench`.

The baseline is what a statsmodels user would run anyway: a logit of V and a multinomial logit of D
on the verified. The job is construction from formulas, fit(), lr_test() and the four estimates with
their standard errors. The report is construction, fit(), vus(), its interval, diagnose() and
sensitivity_analysis().
"""

import argparse
import platform
import resource
import statistics
import subprocess
import sys
import time
import tracemalloc
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import statsmodels
import statsmodels.formula.api as smf
from populations import RAW_NAMES, RAW_RULES, raw, spect_subjects
from scipy import special
from sklearn.ensemble import HistGradientBoostingClassifier

from nivus_sm import NISelectionModel, NIVUSWarning, probably_between
from nivus_sm.assumptions.solving import wanted_terms
from nivus_sm.assumptions.specification import Specification
from nivus_sm.assumptions.stated_odds import StatedOdds
from nivus_sm.simulation import SCENARIO_2, simulate
from nivus_sm.study.formulas.curves import with_terms
from nivus_sm.study.unverified.boxes import empty_boxes

TWO_CLASSES = replace(SCENARIO_2, lambdas=(-2,), disease=((1, -2, -2.5),), name="two classes")
IMPORT = """
import time
import statsmodels.base.model, statsmodels.iolib.summary, statsmodels.stats.contrast
start = time.perf_counter()
import nivus_sm
print(time.perf_counter() - start)
"""


def study(n, covariates=1, seed=0):
    """Scenario 2, with covariates beyond A that are noise, and the formulas' right side."""
    data = simulate(SCENARIO_2, n, seed=seed)
    noise = {f"X{k}": np.random.default_rng([1, k]).normal(size=n) for k in range(1, covariates)}
    return data.assign(**noise), " + ".join(["T", "A", *noise])


def baseline(data, terms, more=""):
    smf.logit(f"V ~ {terms}", data).fit(disp=False)
    smf.mnlogit(f"D ~ {terms}{more}", data[data["V"] == 1]).fit(disp=False)


def model_of(data, terms):
    return NISelectionModel(f"V ~ {terms}", f"D ~ {terms}", data)


def job(data, terms):
    results = model_of(data, terms).fit()
    results.lr_test()
    for method in ("fi", "msi", "ipw", "pdr"):
        assert results.vus(method).se > 0
    return results


def summarised(data, terms):
    str(model_of(data, terms).fit().summary())


def real_samples(n):
    """A sample of each raw marker with three classes, under the rules and two lambdas in turn."""
    for k in range(len(RAW_NAMES)):
        drawn = raw(3, [-(k % 2)], [RAW_RULES[k % 5]])[k].draw(n, np.random.default_rng(k))
        yield drawn.assign(V=1 * drawn["D"].notna()), "T + A"


def ratios(call, samples, repeats):
    return [
        np.divide(*seconds([partial(call, *x), partial(baseline, *x)], repeats)) for x in samples
    ]


def defaults():
    """The calls with no option."""
    for n, repeats, limits in ((2000, 2, (2, 15, 60)), (100_000, 0, (1.5, 10, 50))):
        samples = [study(n, seed=seed) for seed in range(5)]
        timed("the job", partial(job, *samples[0]), samples[0], 5 * repeats + 3, limits[0])
        for what, call, cases, limit in (
            ("the summary", summarised, samples, limits[1]),
            ("the report", report, samples, 20),
            ("the summary of real populations", summarised, real_samples(n), limits[2]),
        ):
            found = ratios(call, cases, repeats)
            spread = f"{min(found):.0f} to {max(found):.0f} in {len(found)} samples"
            row(f"{what}, n = {n:,}", spread, statistics.median(found), limit)
        row(f"the slowest of those, n = {n:,}", "", max(found), 300)


def instrumented(n, scenario=SCENARIO_2):
    """A study with W, a second test that tells of the class and is not acted on."""
    data = simulate(scenario, n, seed=0)
    shares = np.bincount(data["D_full"])[1:] / n
    return data.assign(W=data["D_full"] + np.random.default_rng(1).normal(size=n)), shares


def five_classes(n):
    rng = np.random.default_rng(0)
    t, a = rng.normal(size=(2, n))
    steps = np.linspace(-1, 1, 5)[:, None]
    grade = (steps * (3 * t + 2 * a) - 2 * steps**2 + rng.gumbel(size=(5, n))).argmax(0)
    verified = rng.random(n) < special.expit(1.2 + 0.6 * t + np.linspace(-1.5, 0, 5)[grade])
    columns = {"T": t, "A": a, "V": 1 * verified, "D": np.where(verified, grade, np.nan)}
    return pd.DataFrame(columns), "T + A"


def report(data, terms):
    results = model_of(data, terms).fit()
    results.vus().conf_int()
    results.diagnose()
    results.sensitivity_analysis()


def robust(data, terms, **assumption):
    model = NISelectionModel("V ~ T + A", f"D ~ {terms}", data)
    model.fit_robust(**assumption).vus().conf_int()


def with_exclusion(data):
    model = NISelectionModel("V ~ T + A + Z", "D ~ T + A", data)
    model.fit_robust(excluded="Z").vus().conf_int()


def comparison(data):
    model = NISelectionModel("V ~ T + A", "D ~ T + A + W", data)
    known = {
        "lambda_range": (-3, 0),
        "prevalence": (data["D_full"] == 2).mean(),
        "instruments": ["W"],
    }
    model.compare_assumptions(lambda r: r.diagnostic_table(0.8), **known)


def spect(n):
    """The SPECT study resampled, with its three yes/no covariates if they are at hand."""
    data = spect_subjects().sample(n, replace=True, random_state=0, ignore_index=True)
    return data.assign(V=data["D"].notna() * 1), " + ".join(["T", *data.filter(like="X")])


def ranged(data, terms):
    model = model_of(data, terms)
    return model.fit_robust(lambda_range=(-2, 0)).diagnostic_table().table


def staged_profile(data, terms):
    model_of(data, terms).fit().hum().conf_int(kind="profile")


def seconds(calls, repeats):
    """Each call's best time. They take turns, so that a busy spell slows all."""
    times = [[] for _ in calls]
    for _ in range(repeats + 1):
        for call, taken in zip(calls, times, strict=True):
            start = time.perf_counter()
            call()
            taken.append(time.perf_counter() - start)
    return list(map(min, times))


def row(what, detail, value, limit, unit=""):
    verdict = "met" if value <= limit else "MISSED"
    print(f"| {what} | {detail} | {value:.3g}{unit} | {limit:g}{unit} | {verdict} |", flush=True)


def timed(what, call, case, repeats, limit):
    ours, theirs = seconds([call, partial(baseline, *case)], repeats)
    what = f"{what}, n = {len(case[0]):,}"
    row(what, f"{ours:.3f} s / {theirs:.3f} s", ours / theirs, limit)


def analyses():
    case = study(1_000_000)
    timed("the job", partial(job, *case), case, 2, 1.5)
    case = study(100_000, 20)
    timed("the job with 20 covariates", partial(job, *case), case, 2, 3)
    for n, repeats in ((2000, 9), (100_000, 3)):
        (data, shares), more = instrumented(n), "T + A + W"
        case = data, "T + A"
        timed("a prevalence", partial(robust, *case, prevalence=shares), case, repeats, 3)
        timed(
            "instruments",
            partial(robust, data, more, instruments=["W"]),
            (*case, " + W"),
            repeats,
            25,
        )
    data, rng = study(2000)[0], np.random.default_rng(2)
    data["Z"] = rng.normal(size=2000)
    seen = rng.random(2000) < special.expit(data["Z"] + data["T"] / 2 + 0.75 * data["D_full"] - 1)
    data = data.assign(V=1 * seen, D=data["D_full"].where(seen))
    timed("an exclusion restriction", partial(with_exclusion, data), (data, "T + A + Z"), 9, 10)
    data = instrumented(2000, TWO_CLASSES)[0]
    timed("compare_assumptions", partial(comparison, data), (data, "T + A", " + W"), 9, 20)
    case = study(2000)
    for name, fit in (
        ("likelihood", lambda m: m.fit_mar(flexible=False).vus("msi")),
        ("robust", lambda m: m.fit_robust(fixed_lambda=0).vus()),
    ):
        fresh = [fit(model_of(*case)) for _ in range(6)]
        timed(f"a tipping point, {name}", lambda x=fresh: x.pop().tipping_point(0.3), case, 5, 5)
    case = five_classes(2000)
    timed(
        "five classes, a fit and a profile interval", partial(staged_profile, *case), case, 3, 200
    )
    case = spect(1_000_000)
    timed("SPECT under a range", partial(ranged, *case), case, 2, 1)


def refits():
    """Medians over ten samples, as the work depends on how flat the likelihood is."""
    found = []
    for seed in range(10):
        case = study(500, seed=seed)
        results = job(*case)
        # A fit remembers its landscape, so each repeat takes a new one.
        fresh = [job(*case).vus() for _ in range(4)]
        calls = [
            partial(results.bootstrap, 50, seed=0),
            lambda fresh=fresh: fresh.pop().conf_int(kind="profile"),
            partial(baseline, *case),
        ]
        found.append(seconds(calls, 3))
    bootstrap, profile, theirs = np.median(found, axis=0) * [20, 1000, 1000]
    for what, ours, limit in (
        ("bootstrap replicate", bootstrap, 0.5),
        ("profile interval", profile, 15),
    ):
        row(f"{what} / baseline, n = 500", f"{ours:.1f} ms / {theirs:.1f} ms", ours / theirs, limit)


def search_for_boxes():
    """The search for those whom nobody could have verified, which every fit makes."""
    for n, covariates, repeats in (
        (1500, 1, 25),
        (1500, 29, 5),
        (1_000_000, 1, 2),
        (1_000_000, 29, 0),
    ):
        data, terms = study(n, covariates)
        data.loc[data["T"] < data["T"].quantile(0.1), ["V", "D"]] = 0, np.nan
        made = model_of(data, terms).data.study
        search = partial(empty_boxes, made.columns, made.sample)
        timed(
            f"the search for boxes in {covariates + 1} variables",
            search,
            (data, terms),
            repeats,
            0.25,
        )


def search_for_terms():
    """What the search for added terms adds to a robust fit, with the making of its designs."""
    for n, covariates, repeats in ((2000, 1, 25), (2000, 29, 5), (1_000_000, 29, 0)):
        data, terms = study(n, covariates)
        skewed = np.exp(data["T"] + 5)
        seen = np.random.default_rng(1).random(n) < np.where(skewed >= 200, 0.9, 0.1)
        cut = data.assign(T=skewed, V=1 * seen, D=data["D_full"].where(seen))
        for what, case in (("scenario 2", data), ("a cut-off", cut)):
            made = [model_of(case, terms).data.study for _ in range(repeats + 1)]
            for each in made:
                # Any fit makes these.
                assert each.sample.n == n

            def search(made=made):
                each = made.pop()
                at_random = Specification(StatedOdds(np.zeros((2, len(each.classes) - 1))))
                wanted = wanted_terms(each, at_random, each.independent)
                return with_terms(each, wanted).sample

            what = f"the search for terms in {covariates + 1} variables, {what}"
            timed(what, search, (case, terms), repeats, 0.5)


def scored(n, covariates):
    """Two classes with a predicted risk and two groupings, and the formulas' right side."""
    rng = np.random.default_rng(0)
    features = pd.DataFrame(rng.normal(size=(n, covariates))).add_prefix("X")
    risk = special.expit(features.iloc[:, :5].sum(axis=1) / 2 - 1)
    verified = rng.random(n) < special.expit(features["X0"] / 2 + 0.3)
    data = features.assign(
        risk=risk, V=1 * verified, D=(1.0 * (rng.random(n) < risk)).where(verified)
    )
    groups = {"five": np.arange(n) % 5, "fifty": np.arange(n) % 50}
    return data.assign(**groups), " + ".join(["risk", *features])


def decision_curves(fit, n_risks=99):
    return fit.net_benefit(np.arange(1, n_risks + 1) / (n_risks + 1)).by("five").table


def from_arrays(data):
    model = NISelectionModel.from_arrays(data["D"], data["risk"], data.filter(like="X"))
    fit = model.fit_robust(fixed_lambda=0)
    return fit.risk_table().table, fit.calibration_curve().table, fit.pr_curve().table


def likelihood_by_subgroup(data):
    return model_of(data, "T + A").fit().diagnostic_table(0.5).by(np.arange(len(data)) % 50).table


def traced(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def many_parts():
    case = scored(200_000, 30)
    fit = model_of(*case).fit_robust(fixed_lambda=0)
    (first,) = seconds([partial(decision_curves, fit)], 0)
    (theirs,) = seconds([partial(baseline, *case)], 1)
    row("decision curves in five subgroups, on the first call, n = 200,000", "", first / theirs, 5)
    row("peak memory of that process", "", *in_new_process(__file__, "--curves"), 1.2, " GB")
    table = fit.diagnostic_table(0.3)
    timed("a table's summary in 50 subgroups", lambda: table.by("fifty").summary(), case, 1, 4)
    timed("from arrays to a risk table and two curves", partial(from_arrays, case[0]), case, 1, 3)
    model = model_of(*scored(2000, 2))
    fit = model.fit_robust(fixed_lambda=0)
    table = fit.diagnostic_table(0.3)
    for what, calls in (
        ("risks", [partial(decision_curves, fit, count) for count in (1000, 100)]),
        ("groups", [lambda by=by: table.by(by).table for by in ("fifty", "five")]),
    ):
        row(f"ten times the {what}, n = 2,000", "time", np.divide(*seconds(calls, 1)), 12)
        row(f"ten times the {what}, n = 2,000", "memory", np.divide(*map(traced, calls)), 12)
    samples = [simulate(TWO_CLASSES, 2000, seed=seed) for seed in range(5)]
    taken = seconds([partial(likelihood_by_subgroup, data) for data in samples], 0)
    spread = f"{min(taken):.1f} to {max(taken):.1f} s in five samples"
    row("fit() and a table in 50 subgroups, n = 2,000", spread, statistics.median(taken), 3, " s")


def with_second_reference():
    data, terms = scored(200_000, 2)
    stated = {
        "second_reference": data["X1"] > 1,
        "share_diseased": {False: (0.1, 0.3), True: (0.3, 0.6)},
    }

    def bounds():
        return model_of(data, terms).fit_robust(**stated).auc().conf_int()

    timed("the bounds of an AUC under a second reference", bounds, (data, terms), 2, 10)


def with_own_odds():
    """A range that holds for each subject, against one common value in it."""
    for n, repeats in ((2000, 9), (100_000, 2)):
        case = simulate(TWO_CLASSES, n, seed=0), "T + A"

        def interval(case=case, **stated):
            return model_of(*case).fit_robust(**stated).auc().conf_int()

        own = partial(interval, odds_if_diseased=(1, 4))
        common = partial(interval, lambda_range=(-np.log(4), 0))
        row(
            f"own odds / a common lambda, n = {n:,}",
            "",
            np.divide(*seconds([own, common], repeats)),
            2,
        )


def with_prior():
    case = scored(2000, 1)

    def interval():
        fit = model_of(*case).fit_robust(odds_if_diseased=probably_between(1.5, 6))
        return fit.auc().conf_int()

    timed("a prior, and its interval", interval, case, 9, 5)


def with_learners():
    """Against the learners' own fits and predictions, on five folds."""
    data, terms = scored(30_000, 10)
    model, features = model_of(data, terms), data[terms.split(" + ")]
    boosting = HistGradientBoostingClassifier(max_iter=40, early_stopping=False)

    def their_own():
        for fold in range(5):
            held_out = data["five"] == fold
            for target in ("V", "D"):
                rows = ~held_out & data[target].notna()
                fitted = boosting.fit(features[rows], data[target][rows])
                fitted.predict_proba(features[held_out])

    fits = (partial(model.fit_robust, fixed_lambda=0, learners=x) for x in (boosting, None))
    ours, plain, theirs = seconds([*fits, their_own], 2)
    detail = f"({ours:.2f} s - {plain:.2f} s) / {theirs:.2f} s"
    row("learners, over their own time, n = 30,000", detail, (ours - plain) / theirs, 1.15)


def in_new_process(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    return [float(word) for word in done.stdout.split()]


def memory():
    case = study(1_000_000)
    for call, limit in ((job, 400), (report, 600)):
        tracemalloc.start()
        call(*case)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        row(
            f"peak memory of the {call.__name__} above the frame, n = 1,000,000",
            "",
            peak,
            limit,
            " MB",
        )
        tracemalloc.stop()
    taken, peak = in_new_process(__file__, "--largest")
    row("peak memory of the process, n = 10,000,000", f"job {taken:.1f} s", peak, 4, " GB")


def peak_of_process():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def largest():
    case = study(10_000_000)
    start = time.perf_counter()
    job(*case)
    print(time.perf_counter() - start, peak_of_process())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--curves", action="store_true", help=argparse.SUPPRESS)
    warnings.simplefilter("ignore", NIVUSWarning)
    if parser.parse_args().largest:
        return largest()
    if parser.parse_args().curves:
        decision_curves(model_of(*scored(200_000, 30)).fit_robust(fixed_lambda=0))
        return print(peak_of_process())
    print(
        f"Python {platform.python_version()}, numpy {np.__version__}, pandas {pd.__version__}, "
        f"statsmodels {statsmodels.__version__}\n"
    )
    print("| measure | times | result | at most | target |\n|---|---|---|---|---|")
    # A new process inherits the peak memory of this one, so that is measured while it is small.
    many_parts()
    defaults()
    with_own_odds()
    analyses()
    with_second_reference()
    with_prior()
    with_learners()
    refits()
    search_for_boxes()
    search_for_terms()
    memory()
    extra = statistics.median(in_new_process("-c", IMPORT)[0] for _ in range(5))
    row("import, beyond the statsmodels parts", "", extra, 0.1, " s")


if __name__ == "__main__":
    main()
