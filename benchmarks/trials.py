"""How a row of the validation is made: seeded samples, their intervals, and the row's floor."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from nivus_sm import EmpiricalAccuracy, NISelectionModel, NIVUSWarning

# The least coverage, in percent, of an interval that holds; and that in any one population.
FLOOR, POPULATION_FLOOR = 93, 80
# The most samples, in percent, that may be refused.
MOST_REFUSED = 10
# A row whose true rate is on its floor fails by chance this often.
BY_CHANCE = 0.001


@dataclass
class Case:
    """A population with columns T, A and D, and how its samples are drawn and verified.

    The truth is the measure in all of `data`, unless `truths` has it by name.
    """

    population: str
    data: pd.DataFrame
    chance: np.ndarray | None = None
    lambdas: tuple = (0,)
    sampler: Callable | None = None
    truths: dict = field(default_factory=dict)

    def draw(self, n, rng):
        """A sample with replacement, in which the unverified lack their class."""
        if self.sampler is not None:
            return self.sampler(self, n, rng)
        rows = rng.integers(len(self.data), size=n)
        drawn = self.data.iloc[rows].reset_index(drop=True)
        return drawn.assign(D=drawn["D"].where(rng.random(n) < self.chance[rows]), full=drawn["D"])

    @property
    def cut(self):
        """A threshold that about two in five reach."""
        return self.data["T"][self.data["T"] > self.data["T"].quantile(0.6)].min()


def model_of(drawn, **options):
    return NISelectionModel("~ T + A", "D ~ T + A", drawn, **options)


def true_odds(drawn, case, rng):
    return model_of(drawn).fit_robust(fixed_lambda=case.lambdas)


OVERALL = {"AUC or VUS": lambda fit, case: fit.hum()}


def is_below(hits, samples, floor):
    """Whether so few hits would be surprising at a true rate of `floor` percent."""
    return bool(stats.binom.cdf(hits, samples, floor / 100) < BY_CHANCE)


def row_of(hits, floor, populations=None, most_refused=MOST_REFUSED):
    """The figures and the verdict of some hits, in which NaN is a refusal."""
    hits = pd.Series(hits, dtype=float)
    each = hits.groupby(np.zeros(len(hits)) if populations is None else populations)
    least = min(POPULATION_FLOOR, floor - (FLOOR - POPULATION_FLOOR))
    fails = (
        is_below(hits.sum(), hits.count(), floor)
        or is_below(hits.count(), len(hits), 100 - most_refused)
        or (floor >= FLOOR and any(is_below(x.sum(), x.count(), least) for _, x in each))
    )
    return {
        "samples": len(hits),
        "covers": round(100 * hits.mean(), 1),
        "worst population": round(100 * each.mean().min()) if each.ngroups > 1 else None,
        "refused": round(100 * hits.isna().mean(), 1),
        "floor": floor,
        "passes": not fails and bool(hits.count()),
    }


def replicated(analyse, cases, n, size):
    """`analyse(case, drawn, rng)` on about `size` samples in all, and each one's case."""

    def some(k, case, replicates):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NIVUSWarning)
            generators = (np.random.default_rng([n, k, each]) for each in replicates)
            return [(k, analyse(case, case.draw(n, rng), rng)) for rng in generators]

    each = max(round(size / len(cases)), 1)
    pieces = np.array_split(np.arange(each), min(each, -(-16 // len(cases))))
    tasks = (delayed(some)(k, case, piece) for k, case in enumerate(cases) for piece in pieces)
    return [pair for found in Parallel(n_jobs=-1)(tasks) for pair in found]


def _intervals(calls, measures, case, drawn, rng):
    """By call and measure, the ends of each part. A refusal leaves them out."""
    found = {}
    for call, fitting in calls.items():
        try:
            fit = fitting(drawn, case, rng)
        except ValueError:
            continue
        for name, measure in measures.items():
            try:
                estimate = measure(fit, case)
                ends = estimate.conf_int() if hasattr(estimate, "conf_int") else estimate
                found[call, name] = np.reshape(np.array(ends, dtype=float), (-1, 2))
            except ValueError:
                continue
    return found


def _truths(case, measures):
    """By measure: each part's label and true value, and the value of no effect."""
    whole, found = EmpiricalAccuracy("T", "D", case.data), {}
    for name, measure in measures.items():
        if name in case.truths:
            found[name] = pd.Series(case.truths[name]), np.nan
        else:
            estimate = measure(whole, case)
            found[name] = pd.Series(estimate.estimate), getattr(estimate, "chance", np.nan)
    return found


def coverage(study, cases, n, size, calls, measures=OVERALL, floor=FLOOR, **options):
    """A row for each call and each part of each measure, from about `size` samples of `n`.

    `floor` may be a dict by call, with `FLOOR` for those that it lacks.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NIVUSWarning)
        truths = [_truths(case, measures) for case in cases]
    by_row = defaultdict(list)
    for k, found in replicated(partial(_intervals, calls, measures), cases, n, size):
        for call in calls:
            for name, (truth, null) in truths[k].items():
                ends = found.get((call, name), np.full((len(truth), 2), np.nan))
                for (part, value), pair in zip(truth.items(), ends, strict=True):
                    label = name if len(truth) == 1 else f"{name}: {part}"
                    by_row[call, label].append((cases[k].population, value, null, *pair))
    for (call, label), samples in by_row.items():
        populations, *numbers = zip(*samples, strict=True)
        truth, null, lower, upper = map(np.array, numbers)
        given = ~np.isnan(lower)
        hits = np.where(given, (lower <= truth) & (truth <= upper), np.nan)
        excludes = ((null < lower) | (upper < null))[given & np.isfinite(null)]
        own = floor.get(call, FLOOR) if isinstance(floor, dict) else floor
        yield {
            "study": study,
            "call": call,
            "measure": label,
            "n": n,
            "width": round(float(np.median((upper - lower)[given])), 3) if given.any() else None,
            "power": round(100 * excludes.mean()) if len(excludes) else None,
        } | row_of(hits, own, np.array(populations), **options)
