"""Programs and files made with a release keep working, and keep their numbers."""

import json
import pickle

import pytest
from numpy.testing import assert_allclose

from tests.helpers import DATA, quietly
from tests.release import record

FOLDER = DATA / "release_0.1.0"


def recorded(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def test_every_name_and_argument_stands():
    today = record.signatures()
    for name, released in recorded("signatures").items():
        assert name in today, name
        if released is None:
            continue
        now = {argument: (kind, optional) for argument, kind, optional in today[name]}
        for argument, kind, optional in released:
            assert now[argument][0] == kind and now[argument][1] >= optional, (name, argument)
        positional = [argument for argument, kind, _ in released if kind.startswith("POSITIONAL")]
        assert list(now)[: len(positional)] == positional, name
        added = now.keys() - {argument for argument, _, _ in released}
        assert all(now[argument][1] for argument in added), name


@pytest.mark.parametrize("case", recorded("answers"))
def test_every_number_stands(case):
    with quietly():
        today = record.answers(case)
    for name, released in recorded("answers")[case].items():
        if (case, name) == ("ordinal", "flags"):
            # The release flagged FI against IPW here, though saturated formulas make them agree.
            assert sum(released) == 1 and not any(today[name])
            continue
        # A profile's ends come from a search over lambda.
        atol = 1e-4 if name.startswith("profile") else 1e-7
        assert_allclose(today[name], released, rtol=1e-5, atol=atol, err_msg=name)


def test_pickles_open_whole():
    with quietly():
        today = record.stored_answers(pickle.loads((FOLDER / "objects.pkl").read_bytes()))
    for name, released in recorded("objects").items():
        assert_allclose(today[name], released, rtol=1e-6, err_msg=name)
