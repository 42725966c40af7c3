"""What can join any assumption: the never verified, and the predictions of learners.

See docs/method.md, "The robust route".
"""

from dataclasses import dataclass
from typing import NamedTuple

from nivus_sm._typing import BoolArray, FloatArray, IntArray


class Shares(NamedTuple):
    """Bounds on the share of some groups that is diseased, with nothing assumed of who those are.

    Attributes
    ----------
    bounds : ndarray, shape (2, n_groups)
        The least and the greatest share of each group.
    risks : ndarray, shape (2, n_groups)
        The least and the greatest risk of each of its subjects.
    names : tuple of str
        Who each group is, as in "with observation = 'well'".
    results : tuple of str
        The second reference's result in each group. The never verified, if any, follow these.
    """

    bounds: FloatArray
    risks: FloatArray
    names: tuple[str, ...]
    results: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class NeverVerified:
    """Those who had no chance of verification or a weaker reference, and what is assumed of them.

    Attributes
    ----------
    mask : ndarray, shape (n_rows,)
    size : int
        Their number.
    description : str
        Who they are, as in 'with test = 0'; empty if they were given as a mask.
    risks : ndarray, shape (2, n_classes - 1), optional
        The least and the greatest chance of each class but the mildest, if they were stated.
    shares : Shares, optional
        Any stated shares of some groups of them. These then hold the risks too.
    groups : ndarray, shape (n_rows,), optional
        Which of those groups each of them is in.
    """

    mask: BoolArray
    size: int
    description: str
    risks: FloatArray | None
    shares: Shares | None = None
    groups: IntArray | None = None

    @property
    def has_reference(self) -> bool:
        """Whether some of them had a second reference."""
        return self.shares is not None and bool(self.shares.results)


@dataclass(frozen=True, eq=False)
class Learned:
    """The out-of-fold predictions of two learners, which stand in for the formulas' terms.

    Attributes
    ----------
    names : tuple of str
        The kind of learner for verification, and for the disease.
    held_out : ndarray, shape (n_folds, n_rows)
        The subjects of each row in each fold.
    verification : ndarray, shape (1, n_rows), optional
        The logit of being verified, unless the chances are known.
    disease : ndarray, shape (n_classes - 1, n_rows)
        Among the verified, the log odds of each class but the mildest, against that one.
    """

    names: tuple[str, str]
    held_out: FloatArray
    verification: FloatArray | None
    disease: FloatArray
