"""A sign of life from any call that runs for more than two seconds."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

SECONDS_BEFORE_BAR = 2


class _Meter:
    """Counts steps, and shows the count once the work has gone on for long enough."""

    def __init__(self, label: str) -> None:
        self.label, self.started, self.count = label, time.monotonic(), 0
        self.bar: Any = None

    def tick(self) -> None:
        self.count += 1
        if self.bar is not None:
            self.bar.update()
        elif time.monotonic() - self.started >= SECONDS_BEFORE_BAR:
            from tqdm import tqdm

            self.bar = tqdm(desc=self.label, initial=self.count, unit=" steps", leave=False)


_current: ContextVar[_Meter | None] = ContextVar("meter", default=None)


def is_watched() -> bool:
    """Whether somebody sees the standard error stream, in a terminal or a notebook."""
    try:
        return "ipykernel" in sys.modules or bool(sys.stderr.isatty())
    except (AttributeError, ValueError, OSError):
        # It may be absent, closed, or a logger that only writes.
        return False


@contextmanager
def progress(label: str | None) -> Iterator[None]:
    """Show the `tick`s of a block or of a decorated function. The outermost label is the one shown.

    None hides them, for work that has a bar of its own.
    """
    if _current.get() is not None and label is not None:
        yield
        return
    meter = _Meter(label or "")
    if label is None or not is_watched():
        meter.started = float("inf")
    token = _current.set(meter)
    try:
        yield
    finally:
        _current.reset(token)
        if meter.bar is not None:
            meter.bar.close()


def tick() -> None:
    """Count one pass over the subjects."""
    if (meter := _current.get()) is not None:
        meter.tick()
