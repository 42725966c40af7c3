"""Priors on the odds of verification, on the real populations in two classes."""

from functools import partial

import numpy as np
from common import covers_and_width, replicated
from populations import NAMES, chances, hidden, population

from nivus_sm import NISelectionModel, probably_between

N, LOW, HIGH = 1000, 1.5, 6
ASSUMED = {"the prior": probably_between(LOW, HIGH), "odds of 3": 3, "the range": (LOW, HIGH)}


def one_sample(data, cut, true_odds, assumed, seed):
    """The ends for the sensitivity and the prevalence, under each assumption."""
    rng = np.random.default_rng(seed)
    odds = true_odds or ASSUMED["the prior"].rvs(random_state=rng)
    drawn = hidden(data, chances(data, (-np.log(odds),), "smooth"), N, rng)
    model = NISelectionModel("~ T + A", "D ~ T + A", drawn)
    fits = (model.fit_robust(odds_if_diseased=ASSUMED[name]) for name in assumed)
    return [x.diagnostic_table(cut, parts=["sensitivity", "prevalence"]).conf_int() for x in fits]


def priors(nrep):
    """Coverage and median width under "probably 1.5 to 6", with the samples of all populations."""
    for truth, true_odds in (("drawn from the prior", None), (LOW, LOW), (HIGH, HIGH)):
        assumed, errors = list(ASSUMED)[: 1 if true_odds else None], []
        for key, name in enumerate(NAMES):
            data = population(name, 2)
            cut = data["T"].quantile(0.6, interpolation="higher")
            right = [(data["T"][data["D"] == 1] >= cut).mean(), data["D"].mean()]
            one = partial(one_sample, data, cut, true_odds, assumed)
            errors.append(replicated(one, [key], -(-nrep // len(NAMES))) - np.c_[right])
        for name, each in zip(assumed, np.concatenate(errors).swapaxes(0, 1), strict=True):
            yield {
                "true odds": truth,
                "assumed": name,
                "sensitivity": covers_and_width(*each[:, 0].T, 0),
                "prevalence": covers_and_width(*each[:, 1].T, 0),
            }


PARTS = (priors,)
