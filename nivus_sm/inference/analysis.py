"""A fit with its landscape and its labels: all that an estimate needs to remember of a study."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._typing import FloatArray, Label
from nivus_sm.fitting.protocol import NAIVE, Fit
from nivus_sm.inference.intervals.landscape import Landscape
from nivus_sm.study.records import Cohort


@dataclass(frozen=True, eq=False)
class Analysis:
    """A fit, its `cohort`, and the names and units (`to_user`) of its coefficients.

    `assumption` says in a sentence what it rests on, and `assuming` in the few words of a title.
    """

    fit: Fit
    cohort: Cohort | None = None
    assumption: str = ""
    assuming: str = ""
    param_names: Sequence[str] = ()
    to_user: FloatArray = field(default_factory=lambda: np.empty((0, 0)))

    @cached_property
    def landscape(self) -> Landscape:
        """The refits over the values of lambda that the fit leaves open."""
        return Landscape(self.fit.terrain)

    @cached_property
    def open_landscape(self) -> Landscape:
        """The refits over every value: the same landscape, unless lambda is fixed or penalised."""
        terrain = self.fit.open_terrain
        return self.landscape if terrain is self.fit.terrain else Landscape(terrain)

    @property
    def subjects(self) -> Cohort:
        """The `cohort`, which only a simulation lacks."""
        assert self.cohort is not None
        return self.cohort

    @property
    def classes(self) -> tuple[Label, ...]:
        """The labels, least severe first."""
        return self.subjects.classes

    @property
    def class_index(self) -> pd.Index:
        """The classes as row labels."""
        return pd.Index(self.classes, name=self.subjects.class_name)

    def is_profiled(self, method: str) -> bool:
        """Whether an estimator's intervals must allow for an open lambda."""
        return method != NAIVE and len(self.fit.terrain.free) > 0

    def __deepcopy__(self, memo: dict[int, Any]) -> "Analysis":
        return self

    def __getstate__(self) -> dict[str, Any]:
        # A pickled estimate takes no other column of the user's frame along, and no function.
        own: Any = {each.name: getattr(self.cohort, each.name) for each in fields(Cohort)}
        return vars(self) | {"cohort": Cohort(**own | {"source": None})}
