"""What can join any assumption: the never verified, and the predictions of learners.

See docs/method.md, "The robust route".
"""

from dataclasses import dataclass

from nivus_sm._typing import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class NeverVerified:
    """Those who had no chance of verification, and what is assumed of their classes.

    Attributes
    ----------
    mask : ndarray, shape (n_rows,)
    size : int
        Their number.
    description : str
        Who they are, as in 'with test = 0'; empty if they were given as a mask.
    risks : ndarray, shape (2, n_classes - 1), optional
        The least and the greatest chance of each class but the mildest, if they were stated.
    """

    mask: BoolArray
    size: int
    description: str
    risks: FloatArray | None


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
