"""The package's warnings with the one way to raise them, and its refusals."""

import inspect
import warnings
from collections.abc import Iterator
from types import FrameType

from statsmodels.tools import sm_exceptions


class NIVUSWarning(UserWarning):
    """Base class of every warning that the package gives."""


class BoundaryWarning(NIVUSWarning, sm_exceptions.EstimationWarning):
    """Wald's interval was asked of a fit in which a class is always verified."""


class SeparationWarning(NIVUSWarning, sm_exceptions.PerfectSeparationWarning):
    """An equation predicts some subjects perfectly, so coefficients are unbounded."""


class DesignWarning(SeparationWarning):
    """Everybody with one result of the test was verified, so a coefficient is unbounded."""


class ConvergenceWarning(NIVUSWarning, sm_exceptions.ConvergenceWarning):
    """A search stopped short of a maximum, or replicates failed."""


class IdentificationWarning(NIVUSWarning, sm_exceptions.HessianInversionWarning):
    """The data and formulas do not determine lambda."""


class EstimateWarning(NIVUSWarning, sm_exceptions.EstimationWarning):
    """An estimate, interval or test cannot be read in the usual way."""


class SpecificationWarning(NIVUSWarning, sm_exceptions.SpecificationWarning):
    """The formulas or the marker's direction do not suit the request."""


class DataWarning(NIVUSWarning, sm_exceptions.ValueWarning):
    """The data may not mean what it is taken to mean."""


class Refusal(ValueError):
    """An error whose `headline` can stand alone in a table, ahead of its cause and remedy."""

    def __init__(self, headline: str, rest: str = "") -> None:
        super().__init__(headline, rest)
        self.headline, self.rest = headline, rest

    @classmethod
    def saying(cls, message: str) -> "Refusal":
        """The refusal whose headline is the first sentence of a message."""
        headline, _, rest = message.partition(". ")
        return cls(headline.removesuffix("."), rest)

    def __str__(self) -> str:
        return f"{self.headline}. {self.rest}".rstrip()


def outside_frames() -> Iterator[tuple[int, FrameType]]:
    """The calling frames that are not the package's own, innermost first, with their depth."""
    frame, depth = inspect.currentframe(), 0
    while frame is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] not in (
            "nivus_sm",
            "functools",
            "contextlib",
        ):
            yield depth, frame
        frame, depth = frame.f_back, depth + 1


def warn(message: str, category: type[NIVUSWarning]) -> None:
    """Warn at the user's own line, however deep in the package the finding was made."""
    depth, _ = next(outside_frames(), (1, None))
    warnings.warn(message, category, stacklevel=depth)
