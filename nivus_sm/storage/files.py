"""Saving, opening and copying. Results classes take these functions as their methods."""

import copy
import pickle
from typing import Any, NoReturn, TypeVar

from statsmodels.iolib.smpickle import load_pickle, save_pickle

from nivus_sm._arguments import unsupported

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


def save(self: Any, fname: Any, remove_data: bool = False) -> None:
    """Save the fit, with the row labels and the columns in use but no others.

    Parameters
    ----------
    fname : str, path or binary file
        Where to write. The file is a pickle that every later release opens.
    remove_data : bool
        Must be False, as every accuracy estimate is computed from the subjects.
    """
    if remove_data:
        refuse_to_remove_data()
    save_pickle(self, fname)


def load(cls: type, fname: Any) -> Any:
    """Open a saved fit. A pickle is code: open only files that you trust.

    Parameters
    ----------
    fname : str, path or binary file
        What `save` wrote.

    Returns
    -------
    NISelectionResults or RobustResults
    """
    try:
        loaded = load_pickle(fname)
    except (pickle.UnpicklingError, EOFError) as error:
        raise ValueError(f"{fname} is damaged, or was not written by save(): {error}.") from None
    if not isinstance(loaded, cls):
        name = type(loaded).__name__
        remedy = f" Use {name}.load()." * hasattr(loaded, "load")
        raise TypeError(f"{fname} holds a {name}, not a {cls.__name__}.{remedy}")
    return loaded


def refuse_to_remove_data() -> NoReturn:
    """Say why results cannot do without their subjects."""
    unsupported("remove_data", "To share results without subjects, export tidy() and vus_table().")
