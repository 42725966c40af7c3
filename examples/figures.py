"""Draw the figures in the README and the guide. Run it with `make figures`."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from nivus_sm import NISelectionModel
from nivus_sm.simulation import SCENARIO_2, simulate

STAGES = {1: "benign", 2: "early", 3: "late"}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the figures")
folder = parser.parse_args().output
folder.mkdir(parents=True, exist_ok=True)

data = simulate(SCENARIO_2, 1500, seed=3)
data["stage"] = data["D"].map(STAGES)
results = NISelectionModel("V ~ T + A", "stage ~ T + A", data, classes=list(STAGES.values())).fit()

data = simulate(SCENARIO_2, 5000, seed=1)
data["stage"] = data["D"].map(STAGES)
data["assay"] = data["D_full"] + np.random.default_rng(0).normal(size=5000)
model = NISelectionModel("V ~ T + A", "stage ~ T + A + assay", data, classes=results.model.classes)
known = {"lambda_range": (-3, 0), "prevalence": [0.551, 0.320, 0.129], "instruments": ["assay"]}
scans = pd.DataFrame(
    {"healthy": [54, 32], "diseased": [27, 231], "unverified": [140, 166]},
    index=["negative", "positive"],
)
liver = NISelectionModel.from_counts(scans).compare_assumptions(
    lambda r: r.diagnostic_table(), lambda_range=(-1.1, 0)
)

figures = {
    "liver_scans.png": liver.plot(part=["sensitivity", "specificity"]),
    "assumptions.png": model.compare_assumptions(**known).plot(),
    "roc_surface.png": results.roc_surface().plot((0.4, 1.3)),
    "sensitivity.png": results.sensitivity().plot(),
    "distributions.png": results.plot_distributions(),
}
for name, figure in figures.items():
    figure.savefig(folder / name, dpi=100)
    print(f"Wrote {folder / name}")
