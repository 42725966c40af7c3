"""The caller's own functions and constants that formulas use."""

from __future__ import annotations

import copy
import importlib
import io
import pickle
import re
import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from types import (
    BuiltinFunctionType,
    CellType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np

from nivus_sm.exceptions import outside_frames

_PYTHON = "{}.{}".format(*sys.version_info)

# All that may go into a file with a function. Anything else may be a table of the subjects.
_SAFE_VALUES = (type(None), bool, int, float, complex, range, slice, type(...), np.dtype, np.number)
_SAFE_CODE = (
    *(FunctionType, BuiltinFunctionType, MethodType, CodeType, CellType, ModuleType, type),
    *(np.ufunc, np.vectorize, partial, property, staticmethod, classmethod, re.Pattern),
)
# The most items in a collection, and the most characters in a text or in byte code.
_MOST_ITEMS, _LONGEST = 50, 5000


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

    def pack(self) -> dict[str, dict[str, Any]]:
        """Each object as plain data. Code is left out if it may hold a table."""
        return self.packed | {name: _pack(value) for name, value in self.live.items()}

    def objects(self) -> dict[str, Any]:
        """Every object, taking from the caller those that a file could not carry."""
        objects = dict(self.live)
        for name, packed in self.packed.items():
            try:
                objects[name] = _unpack(packed)
            except (ImportError, AttributeError, LookupError, pickle.UnpicklingError):
                scope = caller_scope()
                if name not in scope:
                    raise ValueError(
                        f"The formula uses {name!r}, which could not be restored from the saved "
                        f"fit. Define or import {name!r} as it was, then repeat this call."
                    ) from None
                objects[name] = scope[name]
        return objects


def _is_literal(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_literal, value))
    if type(value) is dict:
        return all(map(_is_literal, value.items()))
    return value is None or type(value) in (bool, int, float, str)


def _pack(value: Any) -> dict[str, Any]:
    if isinstance(value, ModuleType):
        return {"kind": "module", "name": value.__name__}
    is_array = isinstance(value, np.ndarray | np.generic) and value.dtype.names is None
    if is_array and _is_literal(value.tolist()):
        return {"kind": "array", "value": value.tolist()}
    if _is_literal(value):
        return {"kind": "literal", "value": value}
    module = getattr(value, "__module__", None)
    if isinstance(module, str) and module != "__main__" and module in sys.modules:
        for name in (name for name, x in vars(sys.modules[module]).items() if x is value):
            return {"kind": "code", "module": module, "name": name}
    return {"kind": "code", "python": _PYTHON, "pickle": _pickled(value)}


def _is_safe(item: Any) -> bool:
    if type(item) in (list, tuple, dict, set, frozenset, MappingProxyType):
        return len(item) <= _MOST_ITEMS
    if type(item) is np.ndarray:
        return item.dtype.kind in "biuf" and item.size <= _MOST_ITEMS
    if isinstance(item, str | bytes):
        return len(item) <= _LONGEST
    # An object of the caller's own class is as safe as its attributes, which come here in turn.
    own = (
        x.__module__ == "__main__" or "<locals>" in x.__qualname__ for x in type(item).__mro__[:-1]
    )
    return isinstance(item, _SAFE_VALUES + _SAFE_CODE) or all(own)


def _pickled(value: Any) -> bytes | None:
    import cloudpickle

    class Pickler(cloudpickle.CloudPickler):
        def persistent_id(self, item: Any) -> None:
            # A function takes its globals with it, and one of them may be the patient frame.
            if not _is_safe(item):
                raise pickle.PicklingError

    stream = io.BytesIO()
    try:
        Pickler(stream, protocol=4).dump(value)
    except Exception:
        # Each library has its own way of refusing to be pickled.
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
