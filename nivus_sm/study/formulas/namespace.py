"""The caller's own functions and constants that formulas use."""

from __future__ import annotations

import copy
import importlib
import io
import pickle
import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm.exceptions import outside_frames

_PYTHON = "{}.{}".format(*sys.version_info)


def caller_scope(owner: object = None) -> Mapping[str, Any]:
    """The names visible to the code that called the package, past any subclass of `owner`."""
    for _, frame in outside_frames():
        if owner is None or frame.f_locals.get("self") is not owner:
            return ChainMap(dict(frame.f_locals), frame.f_globals, {"np": np})
    return {"np": np}


@dataclass(frozen=True, eq=False)
class Namespace:
    """Objects by name: `live` ones, and `packed` ones from a file, opened only when needed."""

    live: dict[str, Any] = field(default_factory=dict)
    packed: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def capture(cls, objects: Mapping[str, Any]) -> Namespace:
        """Keep the objects, with copies of those that the caller may go on to change."""
        mutable = list | dict | np.ndarray
        return cls({k: copy.copy(v) if isinstance(v, mutable) else v for k, v in objects.items()})

    def __deepcopy__(self, memo: dict[int, Any]) -> Namespace:
        return self

    def pack(self, n: int) -> dict[str, dict[str, Any]]:
        """Each object as plain data, without anything that holds a table of `n` subjects."""
        return self.packed | {name: _pack(value, n) for name, value in self.live.items()}

    def objects(self) -> dict[str, Any]:
        """Every object, taking from the caller those that a file could not carry."""
        found = dict(self.live)
        for name, packed in self.packed.items():
            try:
                found[name] = _unpack(packed)
            except (ImportError, AttributeError, LookupError, pickle.UnpicklingError):
                scope = caller_scope()
                if name not in scope:
                    raise ValueError(
                        f"The formula uses {name!r}, which could not be restored from the saved "
                        f"fit. Define or import {name!r} as it was, then repeat this call."
                    ) from None
                found[name] = scope[name]
        return found


def _is_literal(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_literal, value))
    if type(value) is dict:
        return all(map(_is_literal, value.items()))
    return value is None or type(value) in (bool, int, float, str)


def _pack(value: Any, n: int) -> dict[str, Any]:
    if isinstance(value, ModuleType):
        return {"kind": "module", "name": value.__name__}
    if isinstance(value, np.ndarray | np.generic) and _is_literal(value.tolist()):
        return {"kind": "array", "value": value.tolist()}
    if _is_literal(value):
        return {"kind": "literal", "value": value}
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", "")
    if module not in (None, "__main__") and getattr(sys.modules.get(module), name, None) is value:
        reference = {"module": module, "name": name}
    else:
        reference = {}
    return {"kind": "code", "python": _PYTHON, "pickle": _pickled(value, n), **reference}


def _pickled(value: Any, n: int) -> bytes | None:
    import cloudpickle

    class Pickler(cloudpickle.CloudPickler):
        def persistent_id(self, item: Any) -> None:
            # A function takes its globals with it, and one of them may be the patient frame.
            shape = getattr(item, "shape", None)
            length = len(item) if isinstance(item, list | tuple | dict) else 0
            if isinstance(shape, tuple) and shape:
                length = shape[0]
            if isinstance(item, pd.DataFrame) or length >= max(n, 50):
                raise pickle.PicklingError

    stream = io.BytesIO()
    try:
        Pickler(stream, protocol=4).dump(value)
    except (pickle.PicklingError, TypeError):
        return None
    return stream.getvalue()


def _unpack(packed: dict[str, Any]) -> Any:
    if packed["kind"] == "module":
        return importlib.import_module(packed["name"])
    if packed["kind"] == "array":
        return np.array(packed["value"])[()]
    if packed["kind"] == "literal":
        return packed["value"]
    if "module" in packed:
        return getattr(importlib.import_module(packed["module"]), packed["name"])
    # Byte code runs only on the Python that compiled it.
    if packed["pickle"] is None or packed["python"] != _PYTHON:
        raise LookupError
    return pickle.loads(packed["pickle"])
