"""The simulations behind docs/validation.md. Run them all with `make validate`, or name some."""

import argparse
import warnings
from contextlib import nullcontext
from pathlib import Path

import alarms
import clinical
import count_tables
import defaults
import designs
import exclusion
import hidden_cause
import likelihood
import measures
import never_verified
import page
import populations
import prediction
import priors
import ranges
import raw_markers
import thin
from common import on_cluster, ship_scripts, show

from nivus_sm import NIVUSWarning

SCRIPTS = (
    defaults,
    ranges,
    likelihood,
    populations,
    raw_markers,
    exclusion,
    thin,
    hidden_cause,
    never_verified,
    clinical,
    count_tables,
    designs,
    alarms,
    measures,
    priors,
    prediction,
)
PARTS = {part.__name__: part for script in SCRIPTS for part in script.PARTS}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--nrep", type=int, default=1000, help="replicates in each cell")
    parser.add_argument("--dask", metavar="ADDRESS", help="a Dask scheduler to run them on")
    parser.add_argument("--write", type=Path, metavar="PAGE", help="a page to bring up to date")
    parser.add_argument("--stale", type=Path, metavar="PAGE", help="only name its stale tables")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore", NIVUSWarning)
    ship_scripts()
    names = arguments.parts or list(PARTS)
    if arguments.stale:
        stale = [x for x in names if not page.is_current(arguments.stale, x, page.key(PARTS[x]))]
        print(
            f"Stale, for `make validate` to redo: {', '.join(stale)}" if stale else "None is stale."
        )
        return
    with on_cluster(arguments.dask) if arguments.dask else nullcontext():
        for name in names:
            key = arguments.write and page.key(PARTS[name])
            if key and page.is_current(arguments.write, name, key, arguments.nrep):
                continue
            print(f"\n## {name}: {PARTS[name].__doc__}\n")
            lines = show(PARTS[name](arguments.nrep))
            if key:
                page.write_table(arguments.write, name, arguments.nrep, key, lines)


if __name__ == "__main__":
    main()
