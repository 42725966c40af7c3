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


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |")


def print_header(*cells):
    print_row(*cells)
    print("|---" * len(cells) + "|")


def table_1(runs):
    print("\nTable 1: the VUS. Published values are in brackets.\n")
    print_header(
        "scenario",
        "n",
        "method",
        "mean",
        "median",
        "bias %",
        "sd",
        "mean se",
        "median se",
        "coverage %",
    )
    for paper in pd.read_csv(PUBLISHED / "paper_table1.csv").itertuples():
        ours = runs[paper.scenario, paper.n].table.loc[paper.method]
        print_row(
            paper.scenario,
            paper.n,
            paper.method.upper().replace("_MAR", " (MAR)"),
            f"{ours['mean']:.3f} ({paper.mean:.3f})",
            f"{ours['median']:.3f}",
            f"{ours['bias_percent']:.1f} ({paper.bias_percent:.1f})",
            f"{ours['sd']:.3f} ({paper.sd:.3f})",
            f"{ours['mean_se']:.3f} ({paper.mean_se:.3f})",
            f"{ours['median_se']:.3f}",
            f"{ours['coverage_percent']:.1f} ({paper.coverage_percent:.1f})",
        )


def table_2(runs):
    print("\nTable 2: the parameters, as mean / median. Published means are in brackets.\n")
    print_header("scenario", "parameter", "true", *(f"n = {n}" for n in SIZES))
    for _, paper in pd.read_csv(PUBLISHED / "paper_table2.csv").iterrows():
        cells = []
        for n in SIZES:
            ours = runs[paper["scenario"], n].params_table.loc[paper["parameter"]]
            cells.append(f"{ours['mean']:.2f} / {ours['median']:.2f} ({paper[f'mean_n{n}']:.2f})")
        print_row(paper["scenario"], f"`{paper['parameter']}`", f"{paper['true']:g}", *cells)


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
    runs = {
        (number, n): monte_carlo(scenario, n, arguments.nrep, seed=n, n_jobs=arguments.jobs)
        for number, scenario in SCENARIOS.items()
        for n in SIZES
    }
    table_1(runs)
    table_2(runs)
    print("\nEvery replicate is used:")
    for (number, n), run in runs.items():
        print(f"  scenario {number}, n = {n}: {run.status.value_counts().to_dict()}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for number in SCENARIOS:
        figure(runs, number, arguments.output / f"paper_scenario_{number}.png")


if __name__ == "__main__":
    main()
