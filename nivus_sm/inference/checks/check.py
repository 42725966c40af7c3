"""One row of a diagnosis. The checks are listed in docs/method.md, "The diagnostics"."""

from typing import NamedTuple


class Check(NamedTuple):
    """A check's name, whether it is flagged, what it found, and whether it could be made at all."""

    check: str
    flagged: bool
    detail: str
    tested: bool = True
