"""The tables of docs/validation.md, each a view of the results file.

A table stands between two comments, the first of which has its name.
"""

import re
from pathlib import Path

import pandas as pd

RESULTS = Path(__file__).with_name("results.csv")
PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
KEYS = ["table", "study", "call", "measure", "n"]
COLUMNS = [
    *KEYS,
    "samples",
    "covers",
    "worst population",
    "width",
    "power",
    "refused",
    "floor",
    "passes",
]
_FIGURES = ["covers", "worst population", "width", "refused"]
_PARTS = {
    "table: sensitivity": "sensitivity",
    "table: specificity": "specificity",
    "table: ppv": "positive predictive value",
    "table: npv": "negative predictive value",
    "table: lr_positive": "positive likelihood ratio",
    "table: lr_negative": "negative likelihood ratio",
    "table: kappa": "Cohen's kappa",
    "table: f1": "F1 score",
    "class fraction: 2": "true fraction of the most severe class",
}


def _by_size(rows):
    """A row for each measure, with its figures at each size side by side."""
    wide = rows.pivot(index="measure", columns="n", values=["covers", "width"])
    wide.columns = [f"{figure}, n = {n:,}" for figure, n in wide.columns]
    return wide.loc[rows["measure"].unique()].dropna().reset_index()


VIEWS = {
    "no_option": lambda x: x.sort_values(["study", "call", "n"])[["study", "call", "n", *_FIGURES]],
    "true_formulas": lambda x: x[["study", "n", "call", "covers", "width"]],
    "assumptions": lambda x: x[x["study"] == "2 classes"][["call", "n", *_FIGURES]],
    "ranges": lambda x: x[x["study"].str.startswith("2") & (x["n"] == 3000)][
        ["study", "call", "covers", "width"]
    ],
    "measures": lambda x: _by_size(
        x[~x["measure"].str.contains(r"validated|risk: |: [01]$")].replace({"measure": _PARTS})
    ),
    "designs": lambda x: x[x["measure"] != "sensitivity"][
        ["study", "call", "n", "covers", "width"]
    ],
    "wrong": lambda x: x[["call", "study", "covers"]].rename(columns={"study": "what is wrong"}),
    "few_labels": lambda x: x[["n", "call", "covers", "width"]].rename(columns={"n": "labels"}),
}


def _cell(column, value):
    if isinstance(value, str) or pd.isna(value):
        return value if isinstance(value, str) else ""
    decimals = {"width": 3, "covers": 1, "refused": 1}.get(column.partition(",")[0], 0)
    return f"{value:,.{decimals}f}"


def written(text, results):
    """The page with each table as the results have it."""
    for name, view in VIEWS.items():
        table = view(results[results["table"] == name])
        rows = (map(_cell, table.columns, row) for row in table.itertuples(index=False))
        lines = [table.columns, ["---"] * table.shape[1], *rows]
        block = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
        place = re.compile(rf"(<!-- {name} -->).*?(<!-- end -->)", re.DOTALL)
        text = place.sub(lambda found, block=block: f"{found[1]}\n\n{block}\n\n{found[2]}", text)
    return text
