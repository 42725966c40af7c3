"""Pickles of `EmpiricalAccuracy` from release 0.1.0, which hold its inner objects.

They name classes by modules that are gone, for which stand-ins are registered here.
"""

import sys
from dataclasses import replace
from types import ModuleType, SimpleNamespace

from nivus_sm.sample.marker import Marker, Ranking
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample
from nivus_sm.storage.values import State
from nivus_sm.study.columns.frames import Frame, Rows
from nivus_sm.study.records import Cohort

_GONE: dict[str, State] = {
    "accuracy.influence": {"Analysis": SimpleNamespace},
    "study.frames": {"Rows": Rows},
    "study.markers": {"Marker": Marker, "Ranking": Ranking},
    "study.sample": {"Sample": Sample},
}
for _name, _classes in _GONE.items():
    vars(sys.modules.setdefault(f"nivus_sm.{_name}", ModuleType(_name))).update(_classes)


def released_cohort(state: State) -> tuple[Cohort, Sampling]:
    """The subjects and their clusters, without what was cached."""
    cohort = state["_cohort"]
    return replace(cohort, source=Frame(cohort.source)), Sampling(state["_analysis"].clusters)
