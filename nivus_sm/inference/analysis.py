"""A fit with its landscape and its labels: all that an estimate needs to remember of a study."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from nivus_sm._typing import FloatArray, Label
from nivus_sm.fitting.protocol import NAIVE, Fit
from nivus_sm.inference.intervals.landscape import Landscape


@dataclass(frozen=True, eq=False)
class Analysis:
    """A fit, the `classes`, and the names and units (`to_user`) of its coefficients."""

    fit: Fit
    classes: tuple[Label, ...]
    class_name: str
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
    def class_index(self) -> pd.Index:
        """The classes as row labels."""
        return pd.Index(self.classes, name=self.class_name)

    def is_profiled(self, method: str) -> bool:
        """Whether an estimator's intervals must allow for an open lambda."""
        return method != NAIVE and len(self.fit.terrain.free) > 0
