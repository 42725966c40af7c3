"""Each assumption of the robust fit, where it is true and where it is false."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from populations import RAW_NAMES, chances, raw_population, transformed, with_hidden_cause
from scipy import optimize, special, stats
from trials import Case, coverage, model_of, true_odds

from nivus_sm import NISelectionModel, probably_between

PRIOR = probably_between(1.5, 6)
# Each subject's true odds, from their ranks in the marker and in the covariate.
TRUE_ODDS = {
    "constant odds": lambda t, a: 4 + 0 * t,
    "odds by the test's result": lambda t, a: np.where(t < 0.6, 4, 1),
    "odds by a covariate": lambda t, a: np.where(a < 0.5, 1, 4),
}


def by_prevalence(drawn, case, rng, factor=1.0):
    """From a study of 2,000 others, whose share of the most severe class is off by a `factor`."""
    shares = np.bincount(case.data["D"]) / len(case.data)
    shares = np.r_[shares[:-1] * (1 - factor * shares[-1]) / (1 - shares[-1]), factor * shares[-1]]
    found = rng.multinomial(2000, shares) / 2000
    return model_of(drawn).fit_robust(prevalence=found, prevalence_n=2000)


def by_instruments(drawn, case, rng, **options):
    names = list(drawn.filter(like="Z"))
    model = NISelectionModel("~ T + A", " + ".join(["D ~ T + A", *names]), drawn)
    return model.fit_robust(instruments=names, **options)


def by_exclusion(drawn, case, rng):
    return NISelectionModel("~ T + A + z", "D ~ T + A", drawn).fit_robust(excluded="z")


def by_follow_up(drawn, case, rng):
    audit = drawn.index.isin(rng.choice(drawn.index[drawn["D"].isna()], 50, replace=False))
    after = drawn.assign(audit=audit, D=drawn["D"].mask(audit, drawn["full"]))
    return model_of(after).fit_robust(follow_up="audit")


def by_prior(drawn, case, rng):
    return model_of(drawn).fit_robust(odds_if_diseased=PRIOR)


def odds_from_prior(case, n, rng):
    chance = chances(case.data, (-np.log(PRIOR.rvs(random_state=rng)),), "smooth")
    return replace(case, chance=chance, sampler=None).draw(n, rng)


def with_excluded(n_sites, leak, case, n, rng):
    """Each sd of z, or of its site's, adds 0.4 or 1 to the logit. A `leak` raises z if diseased."""
    drawn = case.data.iloc[rng.integers(len(case.data), size=n)].reset_index(drop=True)
    t, a = (special.ndtri((drawn[x].rank() - 0.5) / n).to_numpy() for x in "TA")
    drawn["z"] = z = rng.normal(size=n) + leak * (drawn["D"].to_numpy() > 0)
    if n_sites:
        site = rng.integers(n_sites, size=n)
        z, drawn["z"] = special.ndtri((site + 0.5) / n_sites), [f"site {k}" for k in site]
    shape = t if rng.random() < 0.5 else 2 * (t > special.ndtri(0.6))
    logit = shape + a / 2 + rng.choice([0.4, 1]) * z + np.append(case.lambdas, 0)[drawn["D"]]
    logit += optimize.brentq(lambda c: special.expit(logit + c).mean() - 0.6, -20, 20)
    return drawn.assign(D=drawn["D"].where(rng.random(n) < special.expit(logit)))


def excluding(n_classes, n_sites=0, leak=0.0):
    lambdas, sampler = (-1.5, -0.75)[: n_classes - 1], partial(with_excluded, n_sites, leak)
    return [Case(x, raw_population(x, n_classes), None, lambdas, sampler) for x in RAW_NAMES]


def odds_that_differ(n_classes, truth):
    cases = []
    for name in RAW_NAMES:
        data = raw_population(name, n_classes)
        t, a = (stats.rankdata(data[x]) / (len(data) + 1) for x in "TA")
        shift = data["D"].to_numpy() / (n_classes - 1) * np.log(TRUE_ODDS[truth](t, a))
        cases.append(Case(name, data, special.expit(2 * t - 1.3 + 0.5 * a + shift)))
    return cases


def assumptions(scale):
    """The AUC or VUS under each assumption that is true."""
    for n_classes in (2, 3):
        study, size = f"{n_classes} classes", 480 * scale
        for n in (120, 1000):
            calls = {"the true odds": true_odds, "`prevalence=`": by_prevalence}
            yield from coverage(study, transformed(n_classes), n, size, calls)
            calls = {"`instruments=`": by_instruments}
            if n_classes == 2:
                calls["`instruments=`, `flexible=True`"] = partial(by_instruments, flexible=True)
            yield from coverage(study, transformed(n_classes), n, size / (n_classes - 1), calls)
        for call, n_sites in (("`excluded=`, a number", 0), ("`excluded=`, 30 sites", 30)):
            cases = excluding(n_classes, n_sites)
            yield from coverage(
                study, cases, 2000, size / 2 / (n_classes - 1), {call: by_exclusion}
            )
        calls = {"`follow_up=` of 50": by_follow_up}
        yield from coverage(study, with_hidden_cause(n_classes), 1000, size, calls)
    cases = [replace(x, sampler=odds_from_prior) for x in transformed(2, [(0,)], ["smooth"])]
    yield from coverage("2 classes", cases, 1000, size, {"a prior": by_prior})


def ranges(scale):
    """Odds of 1 to 4, for each subject and as one common value. The latter may be false."""

    def common(drawn, case, rng):
        steps = np.linspace(1, 0, case.data["D"].max() + 1)[:-1]
        bounds = {k: (-np.log(4) * step, 0) for k, step in enumerate(steps)}
        return model_of(drawn).fit_robust(lambda_range=bounds)

    own, shared = "`odds_if_diseased=`", "`lambda_range=`"
    calls = {
        own: lambda x, case, rng: model_of(x).fit_robust(odds_if_diseased=(1, 4)),
        shared: common,
    }
    for n_classes, n, truth in product((2, 3), (300, 3000, 20_000), TRUE_ODDS):
        size = scale * (240 if n < 20_000 else 96) / (n_classes - 1)
        floors = {own: 94, shared: 90 if truth == "constant odds" else 10}
        cases = odds_that_differ(n_classes, truth)
        yield from coverage(f"{n_classes} classes, {truth}", cases, n, size, calls, floor=floors)


def wrong(scale):
    """What a false assumption costs. The floors only guard against its getting worse."""
    size, cases = 240 * scale, transformed(3)
    naive = {"AUC or VUS": lambda fit, case: fit.hum("naive")}
    calls = {"the verified alone": true_odds}
    yield from coverage("no correction", cases, 1000, size, calls, naive, 70)
    calls = {"`fit_mar()`": lambda drawn, case, rng: model_of(drawn).fit_mar()}
    yield from coverage("the class had a part", cases, 1000, size, calls, floor=60)
    yield from coverage("an unrecorded cause", with_hidden_cause(2), 1000, size, calls, floor=85)
    for factor, study in ((0.8, "a fifth too low"), (1.2, "a fifth too high")):
        calls = {"`prevalence=`": partial(by_prevalence, factor=factor)}
        yield from coverage(study, cases, 1000, size, calls, floor=78)
    cases, calls = (
        odds_that_differ(2, "odds by the test's result"),
        {"`prevalence=`": by_prevalence},
    )
    yield from coverage("odds by the test's result", cases, 1000, size, calls, floor=25)
    cases, calls = transformed(2, leak=0.5), {"`instruments=`": by_instruments}
    yield from coverage("one adds 0.5 per sd to the logit", cases, 1000, size, calls, floor=50)
    cases, calls = excluding(2, leak=0.2), {"`excluded=`": by_exclusion}
    yield from coverage("it is 0.2 sd higher if diseased", cases, 2000, size, calls, floor=40)
    cases, calls = transformed(2, [(-np.log(1.5),), (-np.log(6),)]), {"a prior": by_prior}
    prevalence = {"prevalence": lambda fit, case: fit.prevalence()[1]}
    yield from coverage("the truth at one of its ends", cases, 1000, size, calls, prevalence, 75)


TABLES = assumptions, ranges, wrong
