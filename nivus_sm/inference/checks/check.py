"""One row of a diagnosis. The checks are listed in docs/method.md, "The diagnostics"."""

from typing import NamedTuple

from nivus_sm._typing import BoolArray


class Check(NamedTuple):
    """One check of a fit.

    Attributes
    ----------
    check, flagged, detail
        Its name, its verdict, and what it found with any advice.
    tested : bool
        Whether it could be made at all.
    brief : str
        A sentence for beneath an estimate, if a flag bears on estimates.
    rows : ndarray, shape (n_rows,), optional
        The subjects at issue. A measure that their classes cannot move is not affected.
    of_weights : bool
        Whether it affects only the estimators that weight the verified.
    is_shown : bool
        Whether its detail is worth printing even if it is not flagged.
    """

    check: str
    flagged: bool
    detail: str
    tested: bool = True
    brief: str = ""
    rows: BoolArray | None = None
    of_weights: bool = False
    is_shown: bool = False
