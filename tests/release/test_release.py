"""Programs and files made with a release keep working, and keep their numbers."""

import json
import pickle
from itertools import product

import pytest
from numpy.testing import assert_allclose

from tests.helpers import DATA, quietly
from tests.release import record

pytestmark = pytest.mark.slow

RELEASES = ("0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0")
# The changelog lists these, and all of a follow-up, as wrong results.
CORRECTED = {"profile paired difference", "profile paired ratio"}
CORRECTED_IN = {"by result": {"profile tipping point"}}
# New fits of these have other terms or another index. Saved ones keep theirs.
RESHAPED = {"flexible", "curves", "curves at random", "an excluded number", "an excluded factor"}
RESHAPED |= {"two excluded"}
# With cov_type="HC0", deviances now take the sandwich.
BY_DEVIANCE = {"lr test", "profile table", "profile comparison", "profile lambda", "sensitivity"}


def recorded(release, name):
    return json.loads((DATA / f"release_{release}" / f"{name}.json").read_text())


def unpickled(release, name):
    return pickle.loads((DATA / f"release_{release}" / f"{name}.pkl").read_bytes())


def sources(group, releases):
    """Each case as each release saved it, and as it is fitted today."""
    cases = recorded(releases[0], group)
    return [*product(cases, releases), *((x, "fitted") for x in cases if x not in RESHAPED)]


def assert_stands(today, released, is_beta=False):
    for name, numbers in released.items():
        # A profile's ends come from a search over lambda.
        atol = 1e-4 if name.startswith("profile") else 1e-7
        # A point of the curve jumps as lambda moves, so rounding can stop that search a jump short.
        atol = 3e-3 if name == "profile operating point" else atol
        # The unseen subject of a beta interval no longer takes a linear step in the disease
        # formula.
        rtol, atol = (
            (0.01, max(atol, 1e-3))
            if is_beta and (atol > 1e-7 or name == "sensitivity")
            else (1e-5, atol)
        )
        assert_allclose(today[name], numbers, rtol=rtol, atol=atol, err_msg=name)


@pytest.mark.parametrize("case", recorded("0.1.0", "answers"))
def test_every_number_stands(case):
    with quietly():
        today = record.answers(case)
    for release in RELEASES:
        released = recorded(release, "answers")[case]
        if (release, case) == ("0.1.0", "ordinal"):
            # The release flagged FI against IPW here, though saturated formulas make them agree.
            assert sum(released.pop("flags")) == 1
        if case == "penalised":
            released = {name: x for name, x in released.items() if name not in BY_DEVIANCE}
        assert_stands(today, released)


@pytest.mark.parametrize(("case", "source"), sources("robust", RELEASES[1:]))
def test_every_robust_number_stands(case, source):
    with quietly():
        fresh = source == "fitted"
        results = record.robust_cases()[case]() if fresh else unpickled(source, "robust")[case]
        today = record.robust_answers(results)
    for release in RELEASES[2:]:
        assert_stands(today, recorded(release, "robust")[case])
    if case == "design":
        # Who was verified refutes these probabilities, which release 0.2.0 did not notice.
        assert today["flags"].pop() == 1
    assert_stands(today, recorded("0.2.0", "robust")[case])


@pytest.mark.parametrize(("case", "source"), sources("clinical", RELEASES[2:]))
def test_every_clinical_number_stands(case, source):
    with quietly():
        fresh = source == "fitted"
        results = record.clinical_cases()[case]() if fresh else unpickled(source, "clinical")[case]
        today = record.clinical_answers(results)
    latest = recorded("0.4.0", "clinical")[case]
    # The last row sets the prevalence against itself, and had an interval of some width.
    latest["profile paired difference"][-5:] = 0, 0, 0, 0, 1
    latest["profile paired ratio"][-5:] = 1, 0, 1, 1, 1
    assert_stands(today, latest, True)
    assert_stands(today, recorded("0.5.0", "clinical")[case], True)
    released = recorded("0.3.0", "clinical")[case]
    # A plan's standard errors stand, but its widths were Wald's.
    today["plan"], released["plan"] = today["plan"][::2], released["plan"][::2]
    if case == "by result":
        # The tested AUC lies within the range of estimates, so its z is 0. The search had stopped
        # at 0.004.
        assert results.auc().range[0] < 0.7 < results.auc().range[1]
        released["profile auc"][-1] = 0
    assert today.keys() == released.keys()
    corrected = CORRECTED | CORRECTED_IN.get(case, set()) if case != "follow-up" else set(today)
    assert_stands(today, {name: x for name, x in released.items() if name not in corrected}, True)


@pytest.mark.parametrize(("case", "source"), sources("selective", RELEASES[3:]))
def test_every_number_for_selective_labels_stands(case, source):
    with quietly():
        fresh = source == "fitted"
        made = record.selective_cases()[case]() if fresh else unpickled(source, "selective")[case]
        today = record.selective_answers(made)
    for release in RELEASES[3:]:
        assert_stands(today, recorded(release, "selective")[case], True)


@pytest.mark.parametrize(("case", "source"), sources("shaped", RELEASES[4:]))
def test_every_number_of_reshaped_formulas_stands(case, source):
    with quietly():
        fresh = source == "fitted"
        made = record.shaped_cases()[case]() if fresh else unpickled(source, "shaped")[case]
        today = record.shaped_answers(made)
    assert_stands(today, recorded("0.5.0", "shaped")[case], True)


@pytest.mark.parametrize("release", RELEASES)
def test_pickles_open_whole(release):
    with quietly():
        today = record.stored_answers(unpickled(release, "objects"))
    for name, released in recorded(release, "objects").items():
        assert_allclose(today[name], released, rtol=1e-6, err_msg=name)


def test_a_pickle_of_the_first_release_keeps_the_columns_that_it_held():
    found = unpickled("0.1.0", "objects")["empirical"].vus(marker="A").se
    assert [found] == pytest.approx(recorded("0.1.0", "objects")["another column"])
