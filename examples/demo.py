"""The paper's method in its own scenario, and then two real studies. Run it with `make demo`."""

import textwrap
from importlib.util import find_spec
from pathlib import Path

from nivus_sm import NISelectionModel, datasets, empirical_vus
from nivus_sm.simulation import SCENARIO_2, simulate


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


def the_papers_method():
    heading("1. The method of To Duc, Chiogna and Adimari, in their second scenario")
    data = simulate(SCENARIO_2, 1500, seed=3)
    say(f"""We simulate {len(data):,} subjects with a test T, a covariate A and one of three disease
        classes D. The class is seen only if V = 1, and severe disease makes that more likely. The
        true volume under the ROC surface (VUS) is {SCENARIO_2.vus:.3f}.""")
    print('results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()\n')
    results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
    print(results.summary(), results.lr_test(), sep="\n\n", end="\n\n")
    for method in ("fi", "msi", "ipw", "pdr"):
        vus = results.vus(method=method)
        lower, upper = vus.conf_int()
        print(f'results.vus(method="{method}"): {vus.estimate:.3f} ({lower:.3f} to {upper:.3f})')
    say("""The method learns how the class affected verification from the shape of the two formulas.
        They are exactly right here. Real data almost never have that shape, and the interval then
        grows to allow for it. The next two studies show how to do better: state what you know about
        the unverified, and see how much the answer depends on it.""")


def liver_scans():
    heading("2. Liver scans (Drum and Christacopoulos 1972)")
    say("Of 650 patients who had a scan, only 344 had their liver examined by a pathologist.")
    print(datasets.load_liver_scans())
    model = NISelectionModel.from_counts(datasets.load_liver_scans())
    say("The usual correction assumes that the scan alone decided who was verified:")
    found = model.fit_robust(odds_if_diseased=1).diagnostic_table()
    print(found.summary())
    tip = found.tipping_point(0.8, part="sensitivity")
    odds, share = tip["odds_if_diseased"], tip["share_unverified[diseased]"]
    say(f"""The sensitivity would fall to 0.8 if the diseased had {odds:.1f} times the odds of
        verification. Then {share:.0%} of the unverified would have the disease. Suppose instead
        that the diseased had up to three times the odds:""")
    comparison = model.compare_assumptions(
        lambda r: r.diagnostic_table().select(["sensitivity", "specificity"]),
        odds_if_diseased=(1, 3),
        lambda_by="scan",
    )
    print(comparison.summary().tables[0])
    draw(comparison, "liver_scans.png")


def three_classes():
    heading("3. Waist over height against normal, prediabetic and diabetic HbA1c (NHANES)")
    data, terms = datasets.load_nhanes_tested(), "waist_to_height + age + sex"
    truth = empirical_vus(data["waist_to_height"], data["hba1c_class"]).estimate
    say(f"""Of {len(data):,} adults, {data["tested"].mean():.0%} had been tested for diabetes. We
        hide the class of the rest. The survey measured everybody, so the selection is real and the
        truth is known: the VUS is {truth:.3f}.""")
    model = NISelectionModel(f"~ {terms}", f"known_class ~ {terms}", data)
    plan = model.fit_robust(odds_if_diseased=1).vus().plan_follow_up([100, 500, 1000])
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
    say("The row 'formula shape' is the paper's method. For your own file, see docs/start.md.")


if __name__ == "__main__":
    the_papers_method()
    liver_scans()
    three_classes()
