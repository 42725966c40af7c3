"""Type aliases shared by every stage, and the values that each option may take."""

from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
Label: TypeAlias = str | int | float | bool
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

Alternative: TypeAlias = Literal["larger", "smaller", "two-sided"]
CovType: TypeAlias = Literal["nonrobust", "HC0", "HC1", "cluster"]
Criterion: TypeAlias = Literal["youden", "closest"]
Direction: TypeAlias = Literal["increasing", "decreasing"]
IntervalName: TypeAlias = Literal["wald", "logit", "profile", "beta"]
Method: TypeAlias = Literal["fi", "fi_alt", "msi", "ipw", "pdr", "spe", "dr", "naive", "full"]
Missing: TypeAlias = Literal["drop", "raise"]
MissingCovariate: TypeAlias = Literal["drop", "raise", "indicator"]
Optimiser: TypeAlias = Literal[
    "newton", "bfgs", "lbfgs", "nm", "cg", "ncg", "powell", "basinhopping", "minimize"
]
Prediction: TypeAlias = Literal[
    "disease", "verification", "disease_if_unverified", "disease_if_verified", "verified"
]

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Figure
else:
    Figure = Any  # Matplotlib is optional, and slow to import.
Flexible = bool | Literal["auto"]
