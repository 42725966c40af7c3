"""A sign of life from any call that runs for more than two seconds."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import partial
from types import SimpleNamespace
from typing import Any

from tqdm import tqdm

SECONDS_BEFORE_BAR = 2


_HIDDEN: Any = SimpleNamespace(update=lambda: None)
_current: ContextVar[Any] = ContextVar("bar", default=None)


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
    # Even a disabled bar would start a thread.
    shown = partial(tqdm, desc=label, delay=SECONDS_BEFORE_BAR, unit=" steps", leave=False)
    with shown() if label is not None and is_watched() else nullcontext(_HIDDEN) as bar:
        token = _current.set(bar)
        try:
            yield
        finally:
            _current.reset(token)


def tick() -> None:
    """Count one pass over the subjects."""
    if (bar := _current.get()) is not None:
        bar.update()
