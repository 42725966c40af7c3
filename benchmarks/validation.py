"""The simulations behind docs/validation.md. It fails if any row is below its floor."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path

import assumed
import cloudpickle
import defaults
import designs
import few_labels
import measured
import page
import pandas as pd
from joblib import parallel_config

SCRIPTS = defaults, assumed, measured, designs, few_labels
TABLES = {table.__name__: table for script in SCRIPTS for table in script.TABLES}


def ship_scripts():
    """Send these scripts' code with each task, so that a worker needs nivus_sm and no more."""
    for module in list(sys.modules.values()):
        is_ours = Path(getattr(module, "__file__", None) or "").parent == Path(__file__).parent
        if is_ours and module.__name__ != "__main__":
            cloudpickle.register_pickle_by_value(module)


def write(name, rows):
    """Put a table's rows in the results file, and bring the page up to date."""
    old = pd.read_csv(page.RESULTS)
    tables = dict(list(old.groupby("table"))) | {name: rows}
    pd.concat(tables[x] for x in TABLES if x in tables).to_csv(page.RESULTS, index=False)
    text = page.written(page.PAGE.read_text("utf-8"), pd.read_csv(page.RESULTS))
    page.PAGE.write_text(text, "utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    parser.add_argument("--scale", type=float, default=1, help="times the usual number of samples")
    parser.add_argument("--dask", metavar="ADDRESS", help="a Dask scheduler to run them on")
    parser.add_argument("--write", action="store_true", help="update the results and the page")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"unknown tables {sorted(unknown)}; choose from {', '.join(TABLES)}")
    ship_scripts()
    failed = []
    with ExitStack() as stack:
        if arguments.dask:
            from distributed import Client

            stack.enter_context(Client(arguments.dask))
            stack.enter_context(parallel_config(backend="dask"))
        for name in arguments.tables or TABLES:
            rows = pd.DataFrame(TABLES[name](arguments.scale), columns=page.COLUMNS)
            print(f"\n{name}: {TABLES[name].__doc__}")
            print(rows.drop(columns="table").to_string(index=False, na_rep=""), flush=True)
            rows["table"] = name
            failed += rows.loc[~rows["passes"], page.KEYS].to_numpy().tolist()
            if arguments.write:
                write(name, rows)
    if failed:
        sys.exit("These rows fail:\n" + "\n".join(map(str, failed)))


if __name__ == "__main__":
    main()
