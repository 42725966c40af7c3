"""Studies in which no assumption holds by construction, and the follow-up that needs none."""

from functools import partial

import numpy as np
from common import holds, percent, replicated
from populations import NAMES, hidden, population, summarised
from scipy import optimize, special, stats

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from nivus_sm.datasets import load_nhanes_tested

N = 1000


def with_hidden_cause(name, n_classes):
    """Verification follows T, A and 1.5 sd of the best instrument, whose column is then dropped."""
    data = population(name, n_classes)
    links = {z: stats.spearmanr(data[z], data["D"])[0] for z in data.filter(like="Z")}
    best = max(links, key=lambda z: abs(links[z]))
    t, a, z = (((x - x.mean()) / x.std()).clip(-3, 3) for x in (data["T"], data["A"], data[best]))
    logit = (t + a / 2 + 1.5 * np.sign(links[best]) * z).to_numpy()
    shift = optimize.brentq(lambda c: special.expit(logit + c).mean() - 0.6, -20, 20)
    return data.drop(columns=best), special.expit(logit + shift)


def in_one_half(model, share):
    """The fits that get the prevalence right by a lambda in one half of the marker alone."""

    def fit(value, half):
        return model.fit_robust(fixed_lambda={half: value, not half: 0}, lambda_by="high")

    def solved(half):
        def gap(value):
            return fit(value, half).prevalence().estimate[1] - share

        ends = np.array([gap(-8), gap(8)])
        reached = ends.prod() < 0
        return fit(
            optimize.brentq(gap, -8, 8, xtol=0.02) if reached else (-8, 8)[abs(ends).argmin()], half
        )

    return [solved(False), solved(True)]


def with_varying_lambda(name, n_classes):
    """Lambda is -2 in the lower half of the marker and 0 in the upper, as if by protocol there."""
    data = population(name, n_classes)[["D", "T", "A"]]
    high, a = data["T"] > data["T"].median(), (data["A"] - data["A"].mean()) / data["A"].std()
    return data, special.expit(0.7 + a / 2 - 2 * (~high & (data["D"] == 0))).to_numpy()


def routes(data, shares, rng):
    others = list(data.filter(like="Z"))
    every = " + ".join(["T", "A", *others])
    plain, recorded, instrumented = (
        NISelectionModel(f"~ {left}", f"D ~ {right}", data)
        for left, right in (("T + A", "T + A"), (every, every), ("T + A", every))
    )
    known = {"prevalence": rng.multinomial(2000, shares) / 2000, "prevalence_n": 2000}
    found = {
        "`fit()`, profile": lambda: [plain.fit()],
        "missing at random": lambda: [plain.fit_robust(fixed_lambda=0)],
        "the same, with every recorded variable": lambda: [recorded.fit_robust(fixed_lambda=0)],
        "prevalence": lambda: [plain.fit_robust(**known)],
        "prevalence, flexible": lambda: [plain.fit_robust(**known, flexible=True)],
        "prevalence, with every recorded variable": lambda: [recorded.fit_robust(**known)],
        "remaining instruments, flexible": lambda: [
            instrumented.fit_robust(instruments=others, flexible=True)
        ],
        "range (-2, 0)": lambda: [plain.fit_robust(lambda_range=(-2, 0))],
    }
    if len(shares) == 2:
        halves = NISelectionModel(
            "~ T + A + high", "D ~ T + A", data.assign(high=data["T"] > data["T"].median())
        )
        found["range (-2, 0), `lambda_by` the marker's halves"] = lambda: [
            halves.fit_robust(lambda_range=(-2, 0), lambda_by="high")
        ]
        found["prevalence, with λ in either half alone"] = partial(
            in_one_half, halves, known["prevalence"][1]
        )
    return found


def one_sample(data, chance, wanted, seed):
    """For each route, the estimate and the span of its fits' intervals; NaN if refused."""
    rng, rows = np.random.default_rng(seed), []
    shares = np.bincount(data["D"]) / len(data)
    ways = routes(hidden(data, chance, N, rng), shares, rng)
    for name in wanted:
        try:
            found = [fit.hum() for fit in ways[name]()]
            ends = [x.conf_int(kind="profile" if "profile" in name else None) for x in found]
            rows.append([np.mean([x.estimate for x in found]), np.min(ends), np.max(ends)])
        except ValueError:
            rows.append([np.nan] * 3)
    return rows


def hard(nrep, n_classes, make=with_hidden_cause, left_out=()):
    found, rng = [], np.random.default_rng(0)
    for key, name in enumerate(NAMES):
        data, chance = make(name, n_classes)
        ways = routes(hidden(data, chance, N, rng), np.ones(n_classes) / n_classes, rng)
        wanted = [way for way in ways if not any(word in way for word in left_out)]
        truth, one = (
            EmpiricalAccuracy("T", "D", data).hum().estimate,
            partial(one_sample, data, chance, wanted),
        )
        found.append(replicated(one, [key], -(-nrep // 4)) - truth)
    return summarised(wanted, found)


def hard_two(nrep):
    """Two classes, and an unrecorded cause of verification."""
    return hard(nrep, 2)


def hard_three(nrep):
    """The same with three classes."""
    return hard(nrep, 3)


def varying_lambda(nrep):
    """Two classes, whose lambda differs between the marker's halves."""
    return hard(nrep, 2, with_varying_lambda, ("fit()", "recorded", "instruments"))


def followed_up(data, chance, truth, seed):
    """For each size: whether it covers, the error, the forecast se, the width and its forecast."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(len(data), size=N)
    study = data.iloc[rows].reset_index(drop=True)
    study["seen"] = study["D"].where(rng.random(N) < chance[rows])
    try:
        before = NISelectionModel("~ T + A", "seen ~ T + A", study).fit_robust(fixed_lambda=0)
        plan, found = before.hum().plan_follow_up([50, 100]), []
        for size, (se, width) in plan.table.iterrows():
            audit = study.index.isin(plan.draw(size, seed=rng))
            after = study.assign(audit=audit, seen=study["seen"].mask(audit, study["D"]))
            each = (
                NISelectionModel("~ T + A", "seen ~ T + A", after)
                .fit_robust(follow_up="audit")
                .hum()
            )
            lower, upper = each.conf_int()
            found.append(
                [holds(lower, upper, truth), each.estimate - truth, se, upper - lower, width]
            )
    except ValueError:
        return np.full((2, 5), np.nan)
    return found


def follow_up(nrep):
    """A follow-up of 50 or of 100, planned under missing at random, in a study of 1,000."""
    x = load_nhanes_tested()
    tested = x.assign(T=x["waist_to_height"], A=x["age"], D=x["hba1c_class"].cat.codes)[
        ["T", "A", "D"]
    ]
    cases = {"NHANES, tested": lambda: (tested, x["tested"].to_numpy())}
    cases |= {f"{name}, hidden cause": partial(with_hidden_cause, name, 3) for name in NAMES}
    for key, (name, make) in enumerate(cases.items()):
        data, chance = make()
        truth = EmpiricalAccuracy("T", "D", data).hum().estimate
        found = replicated(partial(followed_up, data, chance, truth), [key], nrep)
        hit, error, se, width, forecast = found[~np.isnan(found[:, 0, 0])].T
        yield {
            "population": name,
            "covers": " / ".join(map(percent, hit)),
            "forecast se": "{:.3f} / {:.3f}".format(*np.sqrt((se**2).mean(axis=1))),
            "actual RMSE": "{:.3f} / {:.3f}".format(*np.sqrt((error**2).mean(axis=1))),
            "width": "{:.3f} / {:.3f}".format(*np.median(width, axis=1)),
            "forecast": "{:.3f} / {:.3f}".format(*np.median(forecast, axis=1)),
            "refused": percent(np.isnan(found[:, 0, 0])),
        }


PARTS = (hard_two, hard_three, varying_lambda, follow_up)
