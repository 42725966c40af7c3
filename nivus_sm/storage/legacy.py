"""Pickles of `EmpiricalAccuracy` from release 0.1.0, which hold its inner objects.

They name `Cohort`, `Marker`, `Ranking`, `Rows` and `Sample`, which must stay in their modules in
`nivus_sm.study`, and one class that is gone, for which a stand-in is registered here.
"""

import sys
from dataclasses import replace
from types import ModuleType, SimpleNamespace

from nivus_sm.storage.values import State
from nivus_sm.study.frames import Frame
from nivus_sm.study.records import Cohort
from nivus_sm.study.sampling import Sampling

_GONE = ModuleType("nivus_sm.accuracy.influence")
vars(_GONE)["Analysis"] = SimpleNamespace
sys.modules[_GONE.__name__] = _GONE


def released_cohort(state: State) -> tuple[Cohort, Sampling]:
    """The subjects and their clusters, without what was cached."""
    cohort = state["_cohort"]
    return replace(cohort, source=Frame(cohort.source)), Sampling(state["_analysis"].clusters)
