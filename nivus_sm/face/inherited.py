"""Saving and copying results, and refusing the inherited methods that have no meaning here."""

import copy
import pickle
from typing import Any, NoReturn, TypeVar

from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.iolib.smpickle import load_pickle, save_pickle

Copied = TypeVar("Copied")


def full_copy(original: Copied, memo: dict[int, Any]) -> Copied:
    """A deep copy that bypasses the stored format, and so keeps what a file leaves out."""
    clone = memo[id(original)] = object.__new__(type(original))
    vars(clone).update(copy.deepcopy(vars(original), memo))
    return clone


def unsupported(name: str, instead: str) -> NoReturn:
    """Refuse an inherited method that has no meaning here."""
    raise NotImplementedError(f"{name} is not available for this model. {instead}")


class StatsmodelsResults(GenericLikelihoodModelResults, ResultsWrapper):
    """Results that carry their own pandas labels.

    They need no wrapper, but derive from `ResultsWrapper` since that is how table makers such
    as stargazer recognise labelled statsmodels results.
    """

    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__
    __deepcopy__ = full_copy

    @property
    def _results(self) -> "StatsmodelsResults":
        return self

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the fit, with the row labels and the columns in use but no others.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write. The file is a pickle that every later release opens.
        remove_data : bool
            Must be False, as every accuracy estimate is computed from the subjects.
        """
        if remove_data:
            self.remove_data()
        save_pickle(self, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open a saved fit. A pickle is code: open only files that you trust.

        Parameters
        ----------
        fname : str, path or binary file
            What `save` wrote.

        Returns
        -------
        NISelectionResults
        """
        try:
            loaded = load_pickle(fname)
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(
                f"{fname} is damaged, or was not written by save(): {error}."
            ) from None
        if not isinstance(loaded, cls):
            raise TypeError(f"{fname} holds a {type(loaded).__name__}, not a {cls.__name__}.")
        return loaded

    def remove_data(self) -> NoReturn:
        """Not available, as every accuracy estimate is computed from the subjects."""
        unsupported(
            "remove_data", "To share results without subjects, export tidy() and vus_table()."
        )

    def initialize(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available, as results do not change."""
        unsupported("initialize", "Call model.fit() for new results.")

    def get_prediction(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available; see `predict`, `prevalence` and `get_margeff`."""
        unsupported(
            "get_prediction", "Use predict(), or prevalence() and get_margeff() for errors."
        )

    def get_nlfun(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available; see `bootstrap`."""
        unsupported("get_nlfun", "Apply the function to bootstrap().params.")

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available, as a term has coefficients in several equations; see `t_test`."""
        unsupported("t_test_pairwise", "Write the contrasts in parameter names for t_test().")
