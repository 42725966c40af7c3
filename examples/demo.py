"""Two complete analyses: a simulated study beside its truth, then real data. Run `make demo`."""

import textwrap
import warnings

import numpy as np
import pandas as pd
from statsmodels.datasets import anes96

from nivus_sm import BoundaryWarning, NISelectionModel, empirical_vus
from nivus_sm.simulation import SCENARIO_2, simulate

PARTIES = ["Democrat", "Independent", "Republican"]
# The shares of each class that the paper hides in its own illustration.
HIDDEN = [0, 0.16, 0.66]


def say(text):
    print("\n" + textwrap.fill(" ".join(text.split()), 80) + "\n")


def heading(text):
    print(f"\n{'#' * 80}\n# {text}\n{'#' * 80}")


def side_by_side(results, full):
    """The full-data, naive, MAR and nonignorable estimates, with Wald intervals."""
    tables = {
        "everybody verified": pd.DataFrame(
            [[full.estimate, full.se, *full.conf_int()]],
            ["full data"],
            ["estimate", "se", "lower", "upper"],
        ),
        "no correction": results.vus_table(["naive"]),
        "assuming MAR": results.model.fit_mar().vus_table(["fi", "msi", "ipw", "spe"]),
        "nonignorable": results.vus_table(),
    }
    return pd.concat(tables).round(3).to_string()


def simulated_study():
    heading("1. A simulated study, where the truth is known")
    data = simulate(SCENARIO_2, 5000, seed=1)
    say(f"""Of {len(data):,} subjects, {data["V"].mean():.0%} had the gold-standard test. The
        milder classes were tested less often, even at the same marker T and covariate A. The true
        VUS of T is {SCENARIO_2.vus:.3f}, and the true lambda is {SCENARIO_2.lambdas}.""")
    results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
    print(results.summary())
    say(f"The estimates, to compare with the true VUS of {SCENARIO_2.vus:.3f}:")
    print(side_by_side(results, empirical_vus(data["T"], data["D_full"])))


def survey():
    heading("2. Real data: the 1996 American National Election Study")
    data = anes96.load_pandas().data
    group = np.digitize(data["PID"], [2, 5])
    data["everybody"] = pd.Categorical.from_codes(group, PARTIES, ordered=True)
    shown = np.random.default_rng(1).random(len(data)) >= np.take(HIDDEN, group)
    data["party"] = data["everybody"].where(shown)
    full = empirical_vus(data["selfLR"], data["everybody"])
    say(f"""How well does a voter's place on a left-right scale (selfLR) separate three groups of
        party identification? All {len(data)} answered, and their VUS is {full.estimate:.3f}. The
        hiding that follows is artificial: as in the paper's illustration, we delete the party of
        {", ".join(f"{rate:.0%} of {name}s" for name, rate in zip(PARTIES, HIDDEN, strict=True))}.
        The model is not told these rates.""")

    # Covariates that predict the class but not verification are what best identifies lambda.
    model = NISelectionModel(
        "~ selfLR", "party ~ selfLR + ClinLR + DoleLR + age + educ + income", data
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BoundaryWarning)  # the summary repeats it as a note
        results = model.fit()
    print(results.summary())
    print(f"\n{results.diagnose()}")
    print(f"\n{results.sensitivity()}")
    say(f"The estimates, to compare with the full-data VUS of {full.estimate:.3f}:")
    print(side_by_side(results, full))
    lower, upper = results.vus().conf_int(kind="profile")
    say(f"""Hiding that depends on the class alone does not bias the naive estimate, so here a
        correction has nothing to repair and should do no harm. The profile interval for MSI, which
        allows for the uncertainty in lambda, is {lower:.3f} to {upper:.3f}. A study for
        publication would go on to act on each flag of the diagnosis.""")


if __name__ == "__main__":
    simulated_study()
    survey()
