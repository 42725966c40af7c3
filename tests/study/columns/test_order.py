"""Count tables as people and programs write them, and the order that labels tell."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nivus_sm import DataWarning, EmpiricalAccuracy, NISelectionModel

CELLS = np.array([[80, 10, 300], [30, 90, 40]])
# Of the diseased, 10 * 390 / 90 are negative and 90 * 160 / 120 positive.
SENSITIVITY = pytest.approx(36 / 49, abs=1e-6)
RESULTS = [
    (0, 1),
    (False, True),
    ("N", "Y"),
    ("N-", "N+"),
    ("T\u2013", "T+"),
    ("\u2212ve", "+ve"),
    ("PCR (-)", "PCR (+)"),
    ("low", "high"),
    ("Low risk", "High risk"),
    ("margin negative", "margin positive"),
    ("Seronegative", "Seropositive"),
    ("non-reactive", "reactive"),
    ("Not detected", "Detected"),
    ("normal", "abnormal"),
    ("<4", ">=4"),
    ("PSA < 4 ng/ml", "PSA \u2265 4 ng/ml"),
    ("< 10 mm", "\u2265 10 mm"),
    ("0-9", "10+"),
]
CLASSES = [
    (0, 1),
    ("no cancer", "cancer"),
    ("healthy", "TB"),
    ("healthy", "not healthy"),
    ("non-diabetic", "diabetic"),
    ("disease absent", "disease present"),
    ("disease-free", "disease"),
    ("Benign", "Malignant"),
    ("controls", "cases"),
    ("unaffected", "affected"),
    ("D\u2013", "D+"),
]


def table(rows=("negative", "positive"), classes=("healthy", "diseased")):
    return pd.DataFrame(CELLS, list(rows), [*classes, "unverified"])


def sensitivity(counts, **options):
    return (
        NISelectionModel.from_counts(counts, **options)
        .fit_mar()
        .diagnostic_table()
        .estimate.iloc[0]
    )


@pytest.mark.parametrize("rows", RESULTS)
@pytest.mark.parametrize("step", [1, -1])
def test_results_that_tell(rows, step):
    assert sensitivity(table(rows)[::step]) == SENSITIVITY


@given(
    rows=st.sampled_from(RESULTS),
    classes=st.sampled_from(CLASSES),
    down=st.permutations(range(2)),
    across=st.permutations(range(3)),
)
def test_no_reordering_changes_a_result(rows, classes, down, across):
    assert sensitivity(table(rows, classes).iloc[down, across]) == SENSITIVITY


@pytest.mark.parametrize(("rows", "classes"), list(zip(RESULTS, CLASSES, strict=False)))
def test_rows_of_subjects_are_read_alike(rows, classes):
    data = {"T": np.repeat(rows[::-1], 2), "D": np.tile(classes[::-1], 2), "n": [9, 2, 1, 8]}
    found = EmpiricalAccuracy("T", "D", data, freq_weights="n").diagnostic_table()
    assert list(found.estimate[:2]) == pytest.approx([0.9, 0.8])


@pytest.mark.parametrize(
    "bands",
    [
        ["<2", "2-4", "4-10", "\u2265 10 mm"],
        ["under 2", "2 to 4", "5 to 9", "10 or more"],
        ["0", "1\u20132", "3\u201310", ">10"],
        ["(-inf, -1.5]", "(-1.5, 2.0]", "(2.0, 10.0]", "(10.0, inf]"],
    ],
)
@given(down=st.permutations(range(4)))
@settings(max_examples=4)
def test_bands(bands, down):
    cells = {
        "benign": [60, 50, 20, 4],
        "malignant": [2, 4, 25, 45],
        "unverified": [300, 150, 12, 1],
    }
    found, wanted = (
        NISelectionModel.from_counts(x).fit_mar().auc().estimate
        for x in (pd.DataFrame(cells, bands).iloc[down], pd.DataFrame(cells))
    )
    assert found == pytest.approx(wanted)


def test_other_labels_need_their_order():
    counts = table(("q", "p"), ("arm B", "arm A"))
    with pytest.raises(ValueError, match="do not tell their order"):
        sensitivity(counts)
    orders = {"classes": ["arm B", "arm A"], "results": ["q", "p"]}
    assert sensitivity(counts.iloc[::-1, ::-1], **orders) == SENSITIVITY
    assert sensitivity(table(("high", "low")), results=["high", "low"]) == SENSITIVITY
    with pytest.raises(ValueError, match="must list each of 'q', 'p' once"):
        sensitivity(counts, **orders | {"results": ["q", "r"]})


def saved(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize(
    "typed",
    [
        saved(table().to_csv() + ",,,\n", index_col=0),
        saved(table().to_csv().replace("\n", ",\n")),
        saved("," + table().to_csv().replace("\n", "\n,"), index_col=0),
        table().set_axis([0, 1, np.nan], axis=1),
        saved(table().set_axis([0, 1, np.nan], axis=1).to_csv(), index_col=0),
        table([3, 4]).rename_axis("birads").reset_index(),
        table().assign(verified=[90, 120], N=[390, 160]),
        table().astype(str) + ".000",
        *(
            (table() * 1000).apply(lambda x, c=c: x.map(lambda n: f"{n:,}".replace(",", c)))
            for c in " '\u202f"
        ),
    ],
)
def test_what_spreadsheets_and_crosstab_give(typed):
    assert sensitivity(typed) == SENSITIVITY


def test_a_row_of_missing_results_is_dropped_and_counted():
    counts = pd.concat([table([0, 1]), pd.DataFrame([[9, 4, 12]], [np.nan], table().columns)])
    with pytest.warns(DataWarning, match="Dropped 25 subjects"):
        assert sensitivity(counts) == SENSITIVITY


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        (saved(table().to_csv(sep=";"), index_col=0), "sep=';'"),
        (saved(table().to_csv(sep="\t")), r"sep='\\t'"),
        (saved("Table 2,,,\n" + table().to_csv(), index_col=0), "header=1"),
        (saved("Table 2\n" + table().to_csv()), "header=1"),
        (table().replace(300, 1.221), "thousands="),
        (
            pd.DataFrame({"x": [2, 4, 10], "no": 5, "yes": [1, 2, 7], "unverified": 9}),
            "'x', may hold",
        ),
        (pd.DataFrame(5, range(500), ["no", "yes", "unverified"]), "limit of 1,000"),
    ],
)
def test_what_is_ambiguous_names_its_cause(typed, message):
    with pytest.raises(ValueError, match=message):
        NISelectionModel.from_counts(typed)
