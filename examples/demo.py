"""A published table of liver scans, then a study whose truth is known. Run it with `make demo`."""

import textwrap
from importlib.util import find_spec
from pathlib import Path

from nivus_sm import NISelectionModel, datasets, empirical_vus


def say(text):
    print("\n" + textwrap.fill(" ".join(text.split()), 80) + "\n")


def heading(text):
    print(f"\n{'#' * 80}\n# {text}\n{'#' * 80}")


def draw(comparison, name):
    if find_spec("matplotlib") is None:
        say('For the forest plot of this table, install the plot extra: pip install ".[plot]"')
        return
    path = Path("output") / name
    path.parent.mkdir(exist_ok=True)
    comparison.plot().savefig(path, dpi=150)
    say(f"The forest plot of this table is in {path}.")


def liver_scans():
    heading("1. Liver scans (Drum and Christacopoulos 1972)")
    say("Of 650 patients who had a scan, only 344 had their liver examined by a pathologist.")
    print(datasets.load_liver_scans())
    model = NISelectionModel.from_counts(datasets.load_liver_scans())
    say("The usual correction assumes that the scan alone decided who was verified:")
    found = model.fit_robust(fixed_lambda=0).diagnostic_table()
    print(found.summary())
    tip = found.tipping_point(0.8, part="sensitivity")
    say(f"""The sensitivity would fall to 0.8 if the healthy had {tip["odds_ratio"]:.1f} times the
        odds of verification; then {tip["share_unverified[diseased]"]:.0%} of the unverified would
        have the disease. Suppose instead that the diseased had up to three times the odds:""")
    comparison = model.compare_assumptions(
        lambda r: r.diagnostic_table().select(["sensitivity", "specificity"]),
        lambda_range=(-1.1, 0),
        lambda_by="scan",
    )
    print(comparison.summary().tables[0])
    draw(comparison, "liver_scans.png")


def three_classes():
    heading("2. Waist over height against normal, prediabetic and diabetic HbA1c (NHANES)")
    data, terms = datasets.load_nhanes_tested(), "waist_to_height + age + sex"
    truth = empirical_vus(data["waist_to_height"], data["hba1c_class"]).estimate
    say(f"""Of {len(data):,} adults, {data["tested"].mean():.0%} had been tested for diabetes. We
        hide the class of the rest. The survey measured everybody, so the selection is real and the
        truth is known: the VUS is {truth:.3f}.""")
    model = NISelectionModel(f"~ {terms}", f"known_class ~ {terms}", data)
    plan = model.fit_robust(fixed_lambda=0).vus().plan_follow_up([100, 500, 1000])
    print(plan)
    size = plan.size_for(0.08)
    say(f"""For an interval 0.08 wide, {size:,} must be called back. We draw them at random and look
        up their classes. Here is that follow-up beside the assumptions that one could make without
        it, among them the true prevalence:""")
    data["audit"] = data.index.isin(plan.draw(size, seed=0))
    data["known_class"] = data["hba1c_class"].where(data["audit"] | (data["tested"] == 1))
    comparison = NISelectionModel(f"~ {terms}", f"known_class ~ {terms}", data).compare_assumptions(
        lambda_range=(-2, 0),
        prevalence=data["hba1c_class"].value_counts(normalize=True),
        follow_up="audit",
    )
    print(comparison)
    table = comparison.table
    missed = table.index[(table["lower"] > truth) | (table["upper"] < truth)]
    say(f"The true VUS is {truth:.3f}. The intervals that miss it: {', '.join(missed) or 'none'}.")
    draw(comparison, "three_classes.png")
    say("Next: docs/guide.md.")


if __name__ == "__main__":
    liver_scans()
    three_classes()
