"""The default intervals where information is thin: small studies, large weights, few clusters."""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from common import covers_and_width, holds, percent, replicated
from populations import LAMBDAS, NAMES, RULES, chances, hidden, population
from scipy import special, stats

from nivus_sm import ClassEstimates, EmpiricalAccuracy, EstimateWarning, NISelectionModel
from nivus_sm.accuracy.compose import compared
from nivus_sm.accuracy.parts import Composition
from nivus_sm.reporting.estimates.estimate import origin_of
from nivus_sm.simulation import SCENARIO_2, simulate

ROUTES = ("true lambda", "prevalence", "instruments")
# The profile interval costs as much again, so its width is taken on one sample in this many.
EVERY = 14


def difference(results):
    """compare_markers("T", "A") without its p-value, which would cost as much as the rest."""
    first, second = (origin_of(results.hum(marker=name)) for name in "TA")
    return ClassEstimates._of(
        first.analysis,
        first.method,
        compared(first.measure, second.measure, Composition.DIFFERENCE),
    )


def measures_of(results, cuts, halves):
    """By name, a function that gives an estimate. The subgroups are random, and so equal."""
    found = {"AUC or VUS": results.hum}
    if len(cuts) == 1:
        parts = ["sensitivity", "specificity", "ppv", "npv", "lr_positive", "lr_negative"]
        found["table"] = lambda: results.diagnostic_table(cuts).select(parts)
        found["at_sensitivity"] = partial(results.at_sensitivity, 0.9)
    else:
        found["fractions"] = partial(results.tcf, cuts)
        found["predictive values"] = partial(results.predictive_values, cuts)
    found["difference of markers"] = partial(difference, results)
    found["subgroups"] = lambda: results.accuracy_by(halves).select(0)
    return found


def fitted(route, data, lambdas, shares, rng):
    instruments = [name for name in data if name.startswith("Z")]
    model = NISelectionModel("~ T + A", " + ".join(["D ~ T + A", *instruments]), data)
    known = {
        "true lambda": {"fixed_lambda": lambdas},
        "prevalence": {"prevalence": rng.multinomial(2000, shares) / 2000, "prevalence_n": 2000},
        "instruments": {"instruments": instruments},
    }
    return model.fit_robust(**known[route])


def one_study(route, data, chance, lambdas, cuts, truths, n, seed):
    """For each part: covered or not, two widths to compare, a contradiction, and its width."""
    rng, rows = np.random.default_rng(seed), []
    drawn, shares = hidden(data, chance, n, rng), np.bincount(data["D"]) / len(data)
    try:
        asked = measures_of(fitted(route, drawn, lambdas, shares, rng), cuts, np.arange(n) % 2)
        contradicted = False
    except ValueError as error:
        asked, contradicted = {}, "standard errors away" in str(error)
    for name, truth in truths.items():
        row = np.full((len(truth), 5), np.nan)
        try:
            found = asked[name]()
            ends = np.reshape(np.array(found.conf_int()), (-1, 2)).T
            row[:, 0] = np.where(np.isnan(ends[0]), np.nan, holds(*ends, truth))
            row[:, 4] = ends[1] - ends[0]
            if seed.entropy[-1] % EVERY == 0:
                other = np.reshape(np.array(found.conf_int(kind="profile")), (-1, 2)).T
                row[:, 1:3] = np.c_[ends[1] - ends[0], other[1] - other[0]]
        except (KeyError, ValueError):
            pass
        row[:, 3] = contradicted
        rows.append(row)
    return np.vstack(rows)


def thin_rows(nrep, n_classes, n, route):
    found = []
    for name in NAMES:
        data, cells = population(name, n_classes), []
        cuts = data["T"].quantile(np.cumsum(np.bincount(data["D"]))[:-1] / len(data)).to_numpy()
        # A threshold at the least value would call everybody positive.
        cuts = np.maximum(cuts, np.unique(data["T"])[1])
        twice = EmpiricalAccuracy("T", "D", pd.concat([data, data], ignore_index=True))
        asked = measures_of(twice, cuts, np.repeat([0, 1], len(data)))
        estimates = {key: each().estimate for key, each in asked.items()}
        truths = {key: np.atleast_1d(np.array(each)) for key, each in estimates.items()}
        for key, (lambdas, rule) in enumerate(product(LAMBDAS[n_classes], RULES)):
            one = partial(
                one_study, route, data, chances(data, lambdas, rule), lambdas, cuts, truths, n
            )
            cells.append(replicated(one, [n, NAMES.index(name), key], -(-nrep // 24)))
        found.append(np.concatenate(cells))
    names = [(key, part) for key, x in estimates.items() for part in getattr(x, "index", [""])]
    return names, np.array(found)


def thin(nrep, n_classes, sizes=(120, 300, 1000), routes=ROUTES):
    for n, route in product(sizes, routes):
        names, found = thin_rows(nrep, n_classes, n, route)
        covered, row = np.nanmean(found[..., 0], axis=(0, 1)), {"n": n, "fit": route}
        for key in dict(names):
            row[key] = " / ".join(
                f"{100 * c:.1f}" for (k, _), c in zip(names, covered, strict=True) if k == key
            )
        by_population = np.nanmean(found[..., 0], axis=1)
        worst, part = np.unravel_index(np.nanargmin(by_population), by_population.shape)
        widths = np.nanmedian(found[..., 1], axis=(0, 1)) / np.nanmedian(found[..., 2], axis=(0, 1))
        where = f"{NAMES[worst]}, {names[part][0]}"
        yield row | {
            "worst": f"{100 * by_population.min():.0f} ({where})",
            "width": f"{np.nanmedian(found[:, :, 0, 4]):.3f}",
            "over the profile's": f"{widths[0]:.2f}, at most {np.nanmax(widths):.2f}",
            "refused": " / ".join(
                percent(x)
                for x in (
                    np.isnan(found[:, :, 0, 0]),
                    found[:, :, 0, 3],
                    np.isnan(found[:, :, -1, 0]),
                )
            ),
        }


def thin_two(nrep):
    """Two classes. Refused: the fit / of which a contradicted prevalence / the subgroups."""
    return thin(nrep, 2)


def thin_three(nrep):
    """Three classes. Refused: the fit / of which a contradicted prevalence / the subgroups."""
    return thin(nrep, 3)


def small_study(n, rng):
    disease = rng.random(n) < 0.15
    marker = 1.5 * disease + rng.normal(size=n)
    known = np.where(rng.random(n) < special.expit(-0.7 + 1.2 * marker), disease, np.nan)
    return NISelectionModel("~ T", "D ~ T", {"T": marker, "D": known})


def is_warned(estimate):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate.conf_int()
    return any(issubclass(each.category, EstimateWarning) for each in caught)


def large_weights(nrep):
    """The AUC where a few verified negatives stand for many, and how often Wald's is warned of."""
    truth = stats.norm.cdf(1.5 / np.sqrt(2))

    def one(n, seed):
        try:
            model = small_study(n, np.random.default_rng(seed))
            robust, imputed = model.fit_robust(fixed_lambda=0).auc(), model.fit_mar().auc()
        except ValueError:
            return np.full(7, np.nan)
        beta, logit = robust.conf_int(), robust.conf_int(kind="logit")
        wald = holds(*imputed.conf_int(), truth)
        hits = [holds(*x, truth) for x in (logit, beta, imputed.conf_int(kind="beta"))]
        return [*hits, wald, wald or is_warned(imputed), logit[1] - logit[0], beta[1] - beta[0]]

    names = ["DR, logit", "DR, beta", "MSI, beta", "MSI, Wald", "MSI, Wald or warned"]
    for n in (120, 1000):
        found = replicated(partial(one, n), [n], nrep)
        given = found[~np.isnan(found[:, 0])]
        widths = "{:.2f} / {:.2f}".format(*np.nanmedian(given[:, 5:], axis=0))
        rates = dict(zip(names, map(percent, given.T), strict=False))
        yield (
            {"n": n}
            | rates
            | {"DR width, logit / beta": widths, "refused": percent(np.isnan(found[:, 0]))}
        )


def wald_warned(nrep):
    """How often conf_int() warns of Wald's interval in scenario 2, at n = 1,500 under fit_mar()."""

    def one(seed):
        fit = NISelectionModel(
            "V ~ T + A", "D ~ T + A", simulate(SCENARIO_2, 1500, seed=seed)
        ).fit_mar()
        return [is_warned(fit.vus(method)) for method in ("msi", "fi", "ipw", "pdr")]

    yield dict(
        zip(("MSI", "FI", "IPW", "PDR"), map(percent, replicated(one, [0], nrep).T), strict=True)
    )


def sexes(gap, rng, n=2688):
    male = rng.random(n) < 0.57
    disease = rng.random(n) < np.where(male, 0.35, 0.18)
    test = rng.random(n) < np.where(disease, 0.83, 0.41 + 0.3 * gap * male)
    known = np.where(rng.random(n) < np.where(test, 0.3, 0.035), disease, np.nan)
    data = {"T": test * 1, "male": male * 1, "D": known}
    return (
        NISelectionModel("~ T * male", "D ~ T * male", data)
        .fit_robust(fixed_lambda=0)
        .accuracy_by("male")
    )


def in_groups(n_groups, n, survey, gap, rng):
    """A binormal marker with an AUC of 0.76, less in group 1 by a `gap`. A survey has 15 strata."""
    groups = rng.integers(n_groups, size=n)
    unit, disease = np.arange(n) % 30, rng.random(n) < 0.4
    marker = (
        disease * (1 - gap * (groups == 1))
        + rng.normal(size=n) * 0.96
        + 0.28 * (rng.normal(size=30)[unit] if survey else rng.normal(size=n))
    )
    data = {"T": marker, "D": np.where(rng.random(n) < special.expit(marker), disease, np.nan)}
    data |= {"unit": unit, "stratum": unit // 2, "w": rng.uniform(1, 3, n)}
    model = NISelectionModel("~ T", "D ~ T", data, sampling_weights="w" if survey else None)
    design = {"groups": "unit", "strata": "stratum"} if survey else None
    return model.fit_robust(fixed_lambda=0, cov_kwds=design).accuracy_by(groups)


def subgroups(nrep):
    """Equal subgroups under missing at random: the first one's interval, and the test."""
    cases = {"sexes: a yes/no test, 3.5% of negatives verified": (sexes, 0.71)}
    for n_groups, survey in product((2, 10), (False, True)):
        n = 3000 if survey else 100 * n_groups
        name = f"{n_groups} groups, n = {n:,}" + ", a survey with 15 df" * survey
        cases[name] = partial(in_groups, n_groups, n, survey), stats.norm.cdf(0.5**0.5)

    def one(make, seed):
        try:
            equal, unequal = (make(gap, np.random.default_rng(seed)) for gap in (0, 0.5))
        except ValueError:
            return np.full(7, np.nan)
        kinds = (None, "wald")
        tests = [each.test(kind=kind).pvalue < 0.05 for each in (equal, unequal) for kind in kinds]
        gap = equal.select(0).compare(equal.select(1))
        return [*equal.conf_int().iloc[0], holds(*gap.conf_int(), 0), *tests]

    for name, (make, truth) in cases.items():
        results = replicated(partial(one, make), [0], nrep)
        given = ~np.isnan(results[:, 0])
        lower, upper, difference, *tests = results[given].T
        yield {
            "setting": name,
            "first group: covers, width": covers_and_width(lower, upper, truth),
            "difference covered": percent(difference),
            "size / Wald's": " / ".join(map(percent, tests[:2])),
            "power / Wald's": " / ".join(map(percent, tests[2:])),
            "refused": percent(~given),
        }


def two_markers(data, chance, n, seed):
    """The VUS of T less that of A, their ratio, and Wald's difference, with the p-values."""
    try:
        drawn = hidden(data, chance, n, np.random.default_rng(seed))
        fit = NISelectionModel("~ T + A", "D ~ T + A", drawn).fit_robust(fixed_lambda=(-2, -1))
        first, second = fit.vus(), fit.vus(marker="A")
    except ValueError:
        return np.full((3, 3), np.nan)
    gap, ratio = first.compare(second), first.compare(second, ratio=True)
    wald = [*gap.conf_int(kind="wald"), 2 * stats.norm.sf(abs(gap.estimate / gap.se))]
    return [[*gap.conf_int(), gap.pvalue], [*ratio.conf_int(), ratio.pvalue], wald]


def paired_markers(nrep):
    """Two markers' VUS in the real populations. Cells are the difference / the ratio / Wald's."""
    for n in (120, 1000):
        samples = []
        for key, name in enumerate(NAMES):
            data = population(name)
            first, second = (EmpiricalAccuracy(x, "D", data).vus().estimate for x in "TA")
            one = partial(two_markers, data, chances(data, (-2, -1), "smooth"), n)
            truths = np.outer([first - second, first / second, first - second], [1, 1, 0])
            samples.append(replicated(one, [n, key], -(-nrep // len(NAMES))) - truths)
        results = np.concatenate(samples)
        given = ~np.isnan(results[:, 0, 0])
        lower, upper, pvalue = results[given].T
        yield {
            "n": n,
            "covers": " / ".join(map(percent, holds(lower, upper, 0))),
            "power": " / ".join(map(percent, pvalue < 0.05)),
            "median width": " / ".join(f"{x:.2f}" for x in np.median(upper - lower, axis=1)),
            "refused": percent(~given),
        }


PARTS = (thin_two, thin_three, large_weights, wald_warned, subgroups, paired_markers)
