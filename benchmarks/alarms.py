"""How often each warning fires on real populations, where its danger is absent."""

import re
import warnings
from collections import Counter
from functools import partial

import numpy as np
from common import replicated
from populations import NAMES, chances, population

from nivus_sm import NISelectionModel


def heard(data, chance, n, seed):
    """The warnings of some ordinary analyses under a true MAR, without their numbers."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(len(data), size=n)
    study = data.iloc[rows].reset_index(drop=True)
    study = study.assign(D=study["D"].where(rng.random(n) < chance[rows]), p=chance[rows])
    study = study.assign(
        noise=rng.normal(size=n), sex=rng.integers(2, size=n), visits=rng.poisson(2, n)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = NISelectionModel(
                "~ T + A + sex + visits + noise", "D ~ T + A + sex + visits", study
            )
            imputed, robust = model.fit_mar(), model.fit_robust(fixed_lambda=0)
            imputed.hum().conf_int(kind="beta")
            imputed.hum(marker=imputed.predict().iloc[:, -1])
            robust.hum().conf_int()
            robust.accuracy_by("sex").conf_int()
            model.fit_robust(probabilities="p").hum().conf_int()
            model.fit_robust(prevalence=np.bincount(data["D"]) / len(data)).prevalence()
        except ValueError as error:
            warnings.warn(f"(refused) {error}", stacklevel=1)
    return {" ".join(re.sub(r"-?[\d.]*\d", "#", str(x.message)).split()[:9]) for x in caught}


def alarms(nrep):
    """The share of samples, in percent, in which each warning is given."""
    found, each = {}, -(-nrep // 8)
    for n in (120, 1000):
        found[n] = Counter()
        for key, (name, size) in enumerate((name, size) for name in NAMES for size in (2, 3)):
            data = population(name, size)
            one = partial(heard, data, chances(data, np.zeros(size - 1), "smooth"), n)
            found[n].update(text for texts in replicated(one, [n, key], each) for text in texts)
    for text, _ in (found[120] + found[1000]).most_common():
        yield {"warning": text} | {
            f"n = {n}": f"{100 * x[text] / 8 / each:.1f}" for n, x in found.items()
        }


PARTS = (alarms,)
