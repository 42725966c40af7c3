"""Saving, opening and copying."""

import copy
import io
import os
import pickle
import re
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from nivus_sm._arguments import only_if, unsupported
from nivus_sm.storage.layout import LaterFormat

Copied = TypeVar("Copied")


def full_copy(original: Copied, memo: dict[int, Any]) -> Copied:
    """A deep copy that bypasses the stored format, and so keeps what a file leaves out."""
    clone = memo[id(original)] = object.__new__(type(original))
    vars(clone).update(copy.deepcopy(vars(original), memo))
    return clone


def shallow_copy(original: Copied) -> Copied:
    """A shallow copy that does the same."""
    clone = object.__new__(type(original))
    vars(clone).update(vars(original))
    return clone


def save(results: Any, fname: Any) -> None:
    """Write some results to a path or to a binary file."""
    write(fname, pickle.dumps(results, protocol=4))


def write(fname: Any, content: bytes) -> None:
    """Write to a binary file, or to a path in such a way that a failure leaves what was there."""
    if hasattr(fname, "write"):
        fname.write(content)
        return
    given = Path(os.fsdecode(fname))
    if given.exists() and not os.access(given, os.W_OK):
        raise PermissionError(f"{given} is read-only. Save under another name.")
    is_descriptor = re.fullmatch(r"/dev(/fd)?|/proc/.*/fd", os.path.realpath(given.parent))
    if given.exists() and (is_descriptor or not given.is_file()):
        # A pipe, a device or an open file cannot be replaced.
        given.write_bytes(content)
        return
    path = given.resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
            with (draft := Path(folder, "draft")).open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if path.exists():
                _copy_access(path.stat(), draft)
            os.replace(draft, path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None


def _copy_access(old: os.stat_result, draft: Path) -> None:
    """Keep the owner, the group and the mode, as far as we may. Another group gets no rights."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError, AttributeError):
            os.chown(draft, owner, group)
    draft.chmod(old.st_mode & (0o777 if draft.stat().st_gid == old.st_gid else 0o707))


def load(cls: type, fname: Any) -> Any:
    """Open what `save` wrote, which must be of this class."""
    stream = fname if hasattr(fname, "read") else io.BytesIO(Path(os.fsdecode(fname)).read_bytes())
    try:
        loaded = pickle.load(stream)
    except (LaterFormat, OSError):
        raise
    except Exception as error:
        # Damage to the pickle's own structure can surface as an error of any kind.
        raise ValueError(
            f"{fname} is damaged, or was not written by save(): {str(error).rstrip('.')}. Restore "
            "it from a copy, or fit the model again."
        ) from error
    if not isinstance(loaded, cls):
        name = type(loaded).__name__
        remedy = only_if(hasattr(loaded, "load"), f" Use {name}.load().")
        raise TypeError(f"{fname} holds a {name}, not a {cls.__name__}.{remedy}")
    return loaded


def refuse_to_remove_data() -> NoReturn:
    """Say why results cannot do without their subjects."""
    unsupported("remove_data", "To share results without subjects, export tidy() and vus_table().")
