"""A published table of liver scans, then a study of three stages. Run it with `make demo`."""

import textwrap
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from nivus_sm import NISelectionModel
from nivus_sm.simulation import SCENARIO_2, simulate


def say(text):
    print("\n" + textwrap.fill(" ".join(text.split()), 80) + "\n")


def heading(text):
    print(f"\n{'#' * 80}\n# {text}\n{'#' * 80}")


def draw(comparison, name, part=None):
    if find_spec("matplotlib") is None:
        say('For the forest plot of this table, install the plot extra: pip install ".[plot]"')
        return
    path = Path("output") / name
    path.parent.mkdir(exist_ok=True)
    comparison.plot(part=part).savefig(path, dpi=150)
    say(f"The forest plot of this table is in {path}.")


def liver_scans():
    heading("1. Liver scans (Drum and Christacopoulos 1972)")
    scans = pd.DataFrame(
        {"healthy": [54, 32], "diseased": [27, 231], "unverified": [140, 166]},
        index=pd.Index(["negative", "positive"], name="scan"),
    )
    say("Of 650 patients who had a scan, only 344 had their liver examined by a pathologist.")
    print(scans)
    model = NISelectionModel.from_counts(scans)
    results = model.fit_mar()
    say("""The verified alone flatter the sensitivity, as a positive scan led to verification
        more often:""")
    print(results.diagnostic_table(method="naive"))
    say("The usual correction assumes that the scan alone decided who was verified:")
    print(results.diagnostic_table())
    say("""But the doctors saw the patients too. Suppose that, with the same scan, the diseased
        had up to three times the odds of being verified:""")
    comparison = model.compare_assumptions(lambda r: r.diagnostic_table(), lambda_range=(-1.1, 0))
    parts = ["sensitivity", "specificity"]
    table = comparison.table.drop(index="formula shape", columns="assumes").swaplevel().loc[parts]
    print(table.to_string(float_format="{:.3f}".format, na_rep=""))
    draw(comparison, "liver_scans.png", parts)


def three_stages():
    heading("2. A tumour marker T and three stages: simulated, so the truth is known")
    data, stages = simulate(SCENARIO_2, 5000, seed=1), ["benign", "early", "late"]
    data["stage"] = data["D"].map(dict(enumerate(stages, 1)))
    data["assay"] = data["D_full"] + np.random.default_rng(0).normal(size=len(data))
    registry = SCENARIO_2.prevalence.round(3).tolist()
    say(f"""Of {len(data):,} patients, {data["V"].mean():.0%} had a biopsy, and the sicker had one
        more often, even at the same T and covariate A. A registry gives the stages' shares,
        {registry}. An assay was run years later on stored samples, so it cannot have affected who
        had a biopsy: it is an instrument.""")
    model = NISelectionModel("V ~ T + A", "stage ~ T + A + assay", data, classes=stages)
    results = model.fit_robust(prevalence=registry)
    print(results.summary())
    print(f"\n{results.diagnose()}")
    say(f"The true VUS is {SCENARIO_2.vus:.3f}. Here is the answer under each assumption:")
    comparison = model.compare_assumptions(
        lambda_range=(-3, 0), prevalence=registry, instruments=["assay"]
    )
    print(comparison)
    draw(comparison, "three_stages.png")
    say("Next: docs/guide.md, and examples/wilms.py for a real study in which the truth is known.")


if __name__ == "__main__":
    liver_scans()
    three_stages()
