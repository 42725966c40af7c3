"""Repeat the simulation study of To Duc, Chiogna and Adimari (arXiv:1610.08805).

Prints its Tables 1 and 2 with the published values in brackets, and draws its figures.
Run it with `make paper`.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from nivus_sm.simulation import SCENARIO_1, SCENARIO_2, monte_carlo

PUBLISHED = Path(__file__).parent / "data"
SCENARIOS = {1: SCENARIO_1, 2: SCENARIO_2}
SIZES = (250, 500, 1500)
FIGURE_PARAMETERS = ("lambda[1]", "lambda[2]", "verify:Intercept")


def print_table(title, rows):
    print(f"\n{title}\n\n{pd.DataFrame(rows).to_string(index=False)}")


def simulations(nrep, sizes=SIZES, n_jobs=-1):
    return {
        (number, n): monte_carlo(scenario, n, nrep, seed=n, n_jobs=n_jobs, kind="wald")
        for number, scenario in SCENARIOS.items()
        for n in sizes
    }


def table_1(runs):
    for paper in pd.read_csv(PUBLISHED / "paper_table1.csv").itertuples():
        if (paper.scenario, paper.n) not in runs:
            continue
        ours = runs[paper.scenario, paper.n].table.loc[paper.method]
        yield {
            "scenario": paper.scenario,
            "n": paper.n,
            "method": paper.method.upper().replace("_MAR", " (MAR)"),
            "mean": f"{ours['mean']:.3f} ({paper.mean:.3f})",
            "median": f"{ours['median']:.3f}",
            "bias %": f"{ours['bias_percent']:.1f} ({paper.bias_percent:.1f})",
            "sd": f"{ours['sd']:.3f} ({paper.sd:.3f})",
            "mean se": f"{ours['mean_se']:.3f} ({paper.mean_se:.3f})",
            "median se": f"{ours['median_se']:.3f}",
            "coverage %": f"{ours['coverage_percent']:.1f} ({paper.coverage_percent:.1f})",
        }


def table_2(runs):
    for _, paper in pd.read_csv(PUBLISHED / "paper_table2.csv").iterrows():
        scenario, parameter = paper["scenario"], paper["parameter"]
        row = {"scenario": scenario, "parameter": parameter, "true": f"{paper['true']:g}"}
        for n in SIZES:
            ours, published = runs[scenario, n].params_table.loc[parameter], paper[f"mean_n{n}"]
            row[f"n = {n}"] = f"{ours['mean']:.2f} / {ours['median']:.2f} ({published:.2f})"
        yield row


def figure(runs, number, path):
    drawing, grid = plt.subplots(3, 3, figsize=(10, 8), sharex="row", layout="constrained")
    for row, parameter in zip(grid, FIGURE_PARAMETERS, strict=True):
        for ax, n in zip(row, SIZES, strict=True):
            runs[number, n].plot(parameter, ax=ax)
    drawing.suptitle(f"Estimates across replicates, scenario {number}")
    drawing.savefig(path, dpi=110)
    print(f"Wrote {path}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nrep", type=int, default=1000, help="replicates in each cell")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for figures")
    arguments = parser.parse_args()
    runs = simulations(arguments.nrep, n_jobs=arguments.jobs)
    print_table("Table 1: the VUS. Published values are in brackets.", table_1(runs))
    print_table(
        "Table 2: the parameters, as mean / median. Published means are in brackets.", table_2(runs)
    )
    print("\nEvery replicate is used:")
    for (number, n), run in runs.items():
        print(f"  scenario {number}, n = {n}: {run.status.value_counts().to_dict()}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for number in SCENARIOS:
        figure(runs, number, arguments.output / f"paper_scenario_{number}.png")


if __name__ == "__main__":
    main()
