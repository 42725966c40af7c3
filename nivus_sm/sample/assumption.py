"""What is assumed about the unverified, as numbers.

It is a value or a range of lambda, a prevalence, some instruments, or known chances of
verification. See docs/method.md, "The robust route".
"""

from dataclasses import dataclass

from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.prior import Prior

# Instruments are searched this far either way: odds ratios from 1/400 to 400.
SEARCHED = 6.0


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


@dataclass(frozen=True, eq=False)
class Assumption:
    """One assumption, and whether the formulas take curves.

    Attributes
    ----------
    kind : {"fixed", "range", "prior", "prevalence", "instruments", "design", "follow-up",
    "complete"}
        What is assumed. "complete" is nothing, as all who could be verified were.
    bounds : ndarray, optional
        The least and the greatest value (rows) of each lambda, where the user sets them.
    shares, study_size : optional
        The prevalences, and the number of subjects behind them unless they are exact.
    columns : tuple of str
        The instruments, or the name of the probabilities or of the follow-up.
    odds : ndarray, optional
        Each subject's odds against verification, by design.
    groups : Marker, optional
        The groups that have their own lambdas.
    follow_up : tuple of int, optional
        How many were unverified before it, were drawn, and were drawn but still have no class.
    pool : ndarray, optional
        The strata of those who could have been drawn for it, as in `Sample`.
    prior : Prior, optional
        The opinion about lambda. Both `bounds` are then its median.
    never : NeverVerified, optional
        Those who are set apart. All the rest is then of the others, and has only their rows.
    learned : Learned, optional
        The predictions that replace the formulas' terms.
    adds_terms : bool
        Whether the formulas gain the terms that the data demand.
    """

    kind: str
    flexible: bool = False
    bounds: FloatArray | None = None
    shares: FloatArray | None = None
    study_size: float | None = None
    columns: tuple[str, ...] = ()
    odds: FloatArray | None = None
    groups: Marker | None = None
    follow_up: tuple[int, ...] | None = None
    pool: IntArray | None = None
    prior: Prior | None = None
    never: NeverVerified | None = None
    learned: Learned | None = None
    adds_terms: bool = False
