"""Draw the figures in the README and the guide. Run it with `make figures`."""

import argparse
from pathlib import Path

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

figures = {
    "roc_surface.png": results.roc_surface().plot((0.4, 1.3)),
    "sensitivity.png": results.sensitivity().plot(),
    "distributions.png": results.plot_distributions(),
}
for name, figure in figures.items():
    figure.savefig(folder / name, dpi=100)
    print(f"Wrote {folder / name}")
