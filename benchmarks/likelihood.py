"""The paper's method in simulations that fit the true formulas."""

import runpy
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import raw_markers
from common import experiment, holds, percent, replicated
from scipy import stats

from nivus_sm import NISelectionModel
from nivus_sm.fitting.likelihood.objective import Objective, Restrictions
from nivus_sm.fitting.likelihood.search import Search
from nivus_sm.numerics.newton import climb
from nivus_sm.simulation import SCENARIO_1, SCENARIO_2, Scenario, simulate

MAR = raw_markers.LINEAR
POSITIVE = Scenario(
    mean=(0, 0),
    cov=((1, -0.2), (-0.2, 1)),
    lambdas=(1.5, 0.8),
    verification=(-0.5, 0.8, -0.6),
    disease=((0, -2.5, -1.5), (0.8, -1.2, -0.7)),
    name="positive",
)
LARGE = replace(SCENARIO_2, lambdas=(-6, -3), verification=(4, 1.2, -1.5), name="large")
# T and A play the same part in the disease equation, so they are equally good markers.
EQUAL_WEAK = replace(
    MAR,
    lambdas=(-1.5, -0.7),
    verification=(1, 1, -0.5),
    disease=((0, -2, -2), (1, -1, -1)),
    name="equal, weak",
)
UNEQUAL = replace(EQUAL_WEAK, disease=((0, -2.2, -1.8), (1, -1.1, -0.9)), name="unequal")
SCENARIOS = (SCENARIO_1, SCENARIO_2, MAR, POSITIVE)
SIZES = (250, 1500)


def model_of(data):
    return NISelectionModel("V ~ T + A", "D ~ T + A", data)


def over_samples(analyse, scenario, n, nrep):
    return replicated(lambda seed: analyse(simulate(scenario, n, seed=seed)), [n], nrep)


def profile(nrep):
    """Coverage of Wald and profile intervals, and how often the test rejects MAR."""
    for scenario, n in product(SCENARIOS, SIZES):
        found = experiment(scenario, n, nrep, seed=n, methods=["msi"], kind="profile")
        row = {"scenario": scenario.name, "n": n}
        for method, table in found.table.iterrows():
            each = found.replicates.xs(method, level="method")
            margin = stats.norm.ppf(0.975) * each["se"]
            row[f"{method.upper()} Wald"] = percent(
                (each["estimate"] - found.truth).abs() <= margin
            )
            row[f"{method.upper()} profile"] = f"{table['coverage_percent']:.1f}"
            row["their widths"] = f"{2 * margin.median():.3f} / {table['median_width']:.3f}"
        unbounded = percent(found.status == "unbounded")
        yield row | {
            "MAR rejected": percent(found.lr_pvalues < 0.05),
            "unbounded": unbounded,
            "failed": found.n_failed,
        }


def size(nrep):
    """How often the test rejects a true MAR at the 5% and 1% levels."""
    nulls = [
        replace(s, lambdas=(0, 0), name=f"{s.name} at lambda = 0") for s in (SCENARIO_1, SCENARIO_2)
    ]
    for scenario in (*nulls, MAR):
        row = {"scenario": scenario.name}
        for n in SIZES:
            found = experiment(scenario, n, nrep, seed=n, methods=["fi"], kind="wald").lr_pvalues
            row[f"n = {n}"] = f"{percent(found < 0.05)} / {percent(found < 0.01)}"
        yield row


def penalty(nrep):
    """FI with Wald intervals, without and with lambda_prior_sd=2.5, on the same samples."""
    for scenario, n in product((*SCENARIOS, LARGE), (250,)):
        both = [
            experiment(scenario, n, nrep, seed=n, methods=["fi"], kind="wald", lambda_prior_sd=sd)
            for sd in (None, 2.5)
        ]
        columns = {
            "bias": [f"{each.table.loc['fi', 'mean'] - each.truth:+.3f}" for each in both],
            "sd": [f"{each.table.loc['fi', 'sd']:.3f}" for each in both],
            "RMSE": [
                f"{np.mean((each.replicates['estimate'] - each.truth) ** 2) ** 0.5:.3f}"
                for each in both
            ],
            "coverage": [f"{each.table.loc['fi', 'coverage_percent']:.1f}" for each in both],
            "width": [f"{each.table.loc['fi', 'median_width']:.3f}" for each in both],
            "median lambda[1]": [f"{each.params['lambda[1]'].median():.2f}" for each in both],
        }
        yield {"scenario": scenario.name, "n": n} | {k: " → ".join(v) for k, v in columns.items()}


def diagnostics(nrep):
    """False alarms of diagnose() where the formulas are right, at n = 1,500."""
    checks = ["verification shape", "disease shape", "FI-IPW disagreement"]

    def flags(data):
        return (
            model_of(data).fit().diagnose().table.set_index("check")["flagged"].reindex(checks) == 1
        )

    for scenario in SCENARIOS:
        found = over_samples(flags, scenario, 1500, nrep)
        rates = dict(zip(checks, map(percent, found.T), strict=True))
        yield {"scenario": scenario.name} | rates | {"any": percent(found.any(axis=1))}


def fractions(nrep):
    """Coverage for the class fractions and their joint region (Wald / logit / profile)."""
    kinds = ("wald", "logit", "profile")
    for scenario, cuts in ((SCENARIO_1, (4.0, 5.5)), (SCENARIO_2, (0.4, 1.1))):
        everybody = simulate(scenario, 10_000_000, seed=0)
        right = np.digitize(everybody["T"], cuts) + 1 == everybody["D_full"]
        truth = right.groupby(everybody["D_full"]).mean().to_numpy()
        for n, method in ((500, "msi"), (1500, "msi"), (1500, "ipw")):

            def covered(data, cuts=cuts, truth=truth, method=method):
                found = model_of(data).fit().tcf(cuts, method)
                return [
                    [
                        *holds(*found.conf_int(kind=kind).to_numpy().T, truth),
                        inside(found, kind, truth),
                        np.diff(found.conf_int(kind=kind)).mean(),
                    ]
                    for kind in kinds
                ]

            *hits, widths = over_samples(covered, scenario, n, nrep).T
            names = ["class 1", "class 2", "class 3", "joint"]
            rates = {
                name: " / ".join(map(percent, each)) for name, each in zip(names, hits, strict=True)
            }
            rates["width"] = " / ".join(f"{x:.2f}" for x in np.nanmedian(widths, axis=1))
            yield {
                "scenario": scenario.name,
                "thresholds": cuts,
                "n": n,
                "method": method.upper(),
            } | rates


def inside(fractions, kind, truth):
    """A region that does not exist, as with a fraction of 1, holds nothing."""
    try:
        return fractions.conf_region(kind=kind).contains(truth)
    except ValueError:
        return False


def comparison(nrep):
    """How often the comparison rejects two markers, equally good or not, by MSI at n = 1,500."""

    def rejects(data):
        results = model_of(data).fit()
        found = results.compare_markers("T", "A")
        excluded = not holds(*found.conf_int(), 0)
        wald = found.test(0, "two-sided", kind="wald")
        return wald.pvalue < 0.05, found.pvalue < 0.05, excluded, results.bse["lambda[1]"]

    for scenario in (EQUAL_WEAK, UNEQUAL):
        wald, profiled, excluded, se = over_samples(rejects, scenario, 1500, nrep).T
        yield {
            "scenario": scenario.name,
            "median se of lambda[1]": f"{np.median(se):.2f}",
            "Wald's": percent(wald),
            "`pvalue`": percent(profiled),
            "it and the interval disagree": f"{(profiled != excluded).sum()} of {nrep}",
        }


def shortfall(model, values):
    """How far the fit's log-likelihood is below the best from a grid of starts on all the data."""
    search = Search(model.data.study.sample)
    objective = Objective(search.likelihood, Restrictions.none(3))
    starts = search.moved_from_mar(np.array(list(product(values, repeat=2)), dtype=float))
    settled = climb(objective, starts, objective.free[2:], tolerance=1e-3).params
    return max(climb(objective, settled, tolerance=1e-7).value.max() - model.fit().llf, 0)


def maxima(nrep):
    """Whether fit() finds what an exhaustive search finds."""

    def small(data):
        return shortfall(model_of(data), (-9, -6, -4, -2, 0, 2, 4, 6, 9))

    def sorted_by_class(data):
        return shortfall(model_of(data.sort_values(["D", "T"])), (-6, -2, 2, 6))

    def rare_level(data):
        rare = data.index.isin(data.groupby("D", dropna=False).head(2).index)
        return shortfall(
            NISelectionModel("V ~ T + A + R", "D ~ T + A + R", data.assign(R=rare)), (-6, -2, 2, 6)
        )

    cases = [(small, scenario, 250, nrep) for scenario in (SCENARIO_1, SCENARIO_2)]
    cases += [
        (f, s, 40_000, max(nrep // 100, 1))
        for f in (sorted_by_class, rare_level)
        for s in SCENARIOS
    ]
    for analyse, scenario, n, count in cases:
        gaps = pd.Series(over_samples(analyse, scenario, n, count))
        yield {
            "samples": analyse.__name__.replace("_", " "),
            "scenario": scenario.name,
            "n": f"{n:,}",
            "missed": f"{(gaps > 1e-4).sum()} of {count}",
            "largest gap": f"{gaps.max():.2f}",
        }


def paper(nrep):
    """Table 1 of the paper at its least and greatest size, with the published values."""
    study = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "reproduce_paper.py"))
    return study["table_1"](study["simulations"](nrep, SIZES))


PARTS = profile, size, penalty, diagnostics, fractions, comparison, maxima, paper
