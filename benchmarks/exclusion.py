"""An exclusion restriction on real populations: a number, or the site, moves verification."""

from functools import partial
from itertools import product

import numpy as np
import populations
import raw_markers
from common import holds, percent, replicated
from scipy import optimize, special

from nivus_sm import EmpiricalAccuracy, NISelectionModel

LAMBDAS = {3: (-1.5, -0.75), 2: (-1.5,)}
STRENGTHS = 0.4, 1.0
# Under a hidden cause, lambda is not the same at every value of the marker.
CONSTANT = "smooth", "cut-off"


def sample(data, n, rule, strength, n_sites, leak, rng):
    """A study in which each sd of z adds `strength` to the logit of being verified.

    With sites, z is that of the site. A `leak` raises z by so much in the diseased.
    """
    drawn = data.iloc[rng.integers(len(data), size=n)].reset_index(drop=True)
    grade, t, a = drawn["D"].to_numpy(), *(special.ndtri((drawn[x].rank() - 0.5) / n) for x in "TA")
    z = rng.normal(size=n) + leak * (grade > 0)
    drawn["z"] = z
    if n_sites:
        site = rng.integers(n_sites, size=n)
        z = special.ndtri((site + 0.5) / n_sites)
        drawn["z"] = [f"site {k}" for k in site]
    own = np.append(LAMBDAS[data["D"].max() + 1], 0)[grade]
    if rule == "hidden cause":
        # The doctors also saw Z1, a real predictor of the class, which the analysis lacks.
        seen = special.ndtri((drawn["Z1"].rank() - 0.5) / n).to_numpy()
        own = own + 1.5 * np.sign(data["Z1"].corr(data["D"])) * seen
    shape = 2 * (t > special.ndtri(0.6)) if rule == "cut-off" else t
    logit = (shape + a / 2).to_numpy() + strength * z + own
    logit += optimize.brentq(lambda c: special.expit(logit + c).mean() - 0.6, -20, 20)
    return drawn.assign(D=drawn["D"].where(rng.random(n) < special.expit(logit)))


def analyses(data):
    model = NISelectionModel("~ T + A + z", "D ~ T + A", data)
    without = NISelectionModel("~ T + A", "D ~ T + A", data)
    return {
        "missing at random": lambda: (without.fit_robust(fixed_lambda=0), None),
        "`fit()` without z": lambda: (without.fit(), "profile"),
        "`fit()`": lambda: (model.fit(), "profile"),
        "`fit(flexible=True)`": lambda: (model.fit(flexible=True), "profile"),
        "`excluded=`": lambda: (model.fit_robust(excluded="z"), None),
    }


def one_sample(data, design, wanted, seed):
    ways, rows = analyses(sample(data, *design, np.random.default_rng(seed))), []
    for name in wanted:
        try:
            results, kind = ways[name]()
            found = results.hum()
            rows.append([found.estimate, *found.conf_int(kind=kind)])
        except ValueError:
            rows.append([np.nan] * 3)
    return rows


def rows_of(size, wanted, n_classes, n=2000, rules=CONSTANT, n_sites=0, leak=0.0):
    """Each analysis over every population, rule and strength, with `size` samples in all."""
    cells, found = list(product(rules, STRENGTHS)), []
    source = raw_markers if rules == CONSTANT else populations
    each = -(-size // (len(source.NAMES) * len(cells)))
    for k, name in enumerate(source.NAMES):
        data = source.population(name, n_classes)
        truth = EmpiricalAccuracy("T", "D", data).hum().estimate
        for j, (rule, strength) in enumerate(cells):
            one = partial(one_sample, data, (n, rule, strength, n_sites, leak), wanted)
            found.append(replicated(one, [n, n_sites, k, j], each) - truth)
    # By analysis, end, population, rule, strength and sample.
    errors = np.reshape(found, (len(source.NAMES), len(rules), 2, each, len(wanted), 3))
    for name, (error, lower, upper) in zip(wanted, errors.transpose(4, 5, 0, 1, 2, 3), strict=True):
        covered = np.where(np.isnan(error), np.nan, holds(lower, upper, 0))
        by_strength = 0, 1, 3
        yield {
            "analysis": name,
            "covers": f"{100 * np.nanmean(covered):.1f}",
            "worst population": f"{100 * np.nanmean(covered, (1, 2, 3)).min():.0f}",
            "RMSE, weak / strong": "{:.3f} / {:.3f}".format(
                *np.nanmean(error**2, by_strength) ** 0.5
            ),
            "median width": "{:.3f} / {:.3f}".format(*np.nanmedian(upper - lower, by_strength)),
            "refused": percent(np.isnan(error)),
        }


def excluded_number(nrep):
    """The VUS of 2,000 subjects, where z is a number."""
    wanted = ["missing at random", "`fit()` without z", "`fit()`", "`fit(flexible=True)`"]
    return rows_of(max(nrep // 3, 1), [*wanted, "`excluded=`"], 3)


def excluded_designs(nrep):
    """`excluded=` with sites, in small studies, and where its assumptions fail."""
    designs = {
        "a number": {},
        "a number, n = 500": {"n": 500},
        "8 sites": {"n_sites": 8},
        "8 sites, n = 500": {"n_sites": 8, "n": 500},
        "30 sites": {"n_sites": 30},
        "a hidden cause": {"rules": ("hidden cause",)},
        "a false restriction": {"leak": 0.2},
    }
    for n_classes, (name, design) in product((2, 3), designs.items()):
        size = nrep if n_classes == 2 else nrep // 3
        if n_classes == 2 or design:
            (row,) = rows_of(max(size, 1), ["`excluded=`"], n_classes, **design)
            del row["analysis"]
            yield {"measure": "AUC" if n_classes == 2 else "VUS", "z": name} | row


PARTS = excluded_number, excluded_designs
