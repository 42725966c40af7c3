"""Populations to simulate from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nivus_sm._arguments import whole
from nivus_sm._typing import BoolArray, FloatArray, IntArray, Seed

_TERMS = ("Intercept", "T", "A")


@dataclass(frozen=True)
class Scenario:
    """A population with a normal marker T and covariate A, and both equations linear in them.

    The classes are 1 < 2 < 3, or 1 < 2 if one lambda is given. Use `dataclasses.replace` to vary
    an existing scenario.

    Parameters
    ----------
    mean : pair of float
        The means of T and A.
    cov : 2 by 2 array_like
        Their covariance.
    lambdas : sequence of float
        For each class but the last, its log odds ratio of verification against the last.
    verification : triple of float
        The verification equation's intercept and coefficients of T and A.
    disease : sequence of triples
        For each class but the last, the same for its log odds against the last.
    name : str
        A label for printed results.
    """

    mean: Sequence[float]
    cov: Sequence[Sequence[float]]
    lambdas: Sequence[float]
    verification: Sequence[float]
    disease: Sequence[Sequence[float]]
    name: str = "custom scenario"

    def __post_init__(self) -> None:
        others = np.size(self.lambdas)
        if others not in (1, 2):
            raise ValueError(
                f"lambdas={self.lambdas!r} must hold two numbers, or one for two classes."
            )
        shapes = {
            "mean": (2,),
            "cov": (2, 2),
            "lambdas": (others,),
            "verification": (3,),
            "disease": (others, 3),
        }
        for field, shape in shapes.items():
            object.__setattr__(self, field, _as_tuples(field, getattr(self, field), shape))
        if self.cov[0][1] != self.cov[1][0] or np.linalg.eigvalsh(np.array(self.cov))[0] <= 0:
            raise ValueError(f"cov={self.cov!r} must be symmetric and positive definite.")

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return len(self.lambdas) + 1

    @property
    def params(self) -> pd.Series:
        """The true parameters, named as in a fit of ``"V ~ T + A"`` and ``"D ~ T + A"``."""
        others = range(1, self.n_classes)
        names = [f"lambda[{k}]" for k in others] + [f"verify:{term}" for term in _TERMS]
        names += [f"disease[{k}]:{term}" for k in others for term in _TERMS]
        return pd.Series(np.r_[self.lambdas, self.verification, np.ravel(self.disease)], names)

    @property
    def vus(self) -> float:
        """The true VUS of T, by numerical integration."""
        if self.n_classes != 3:
            raise AttributeError("This scenario has two classes: use .auc.")
        first, middle, last = self._distributions
        return float(middle @ (_midway(first) * (1 - _midway(last))))

    @property
    def auc(self) -> float:
        """The true AUC of T for two classes, by numerical integration."""
        if self.n_classes != 2:
            raise AttributeError("This scenario has three classes: use .vus.")
        first, last = self._distributions
        return float(last @ _midway(first))

    @property
    def prevalence(self) -> pd.Series:
        """The true share of each class."""
        return pd.Series(self._quadrature[1].sum(axis=(1, 2)), range(1, self.n_classes + 1))

    @property
    def verified_share(self) -> float:
        """The probability of being verified."""
        design, mass = self._quadrature
        logits = np.tensordot(self.verification, design, 1) + np.r_[self.lambdas, 0][:, None, None]
        return float(np.sum(mass * special.expit(logits)))

    @cached_property
    def _quadrature(self) -> tuple[FloatArray, FloatArray]:
        """The design on a grid with T along the first axis, and each class's mass there."""
        first, second = np.meshgrid(
            np.linspace(-7, 7, 2801), np.linspace(-7, 7, 141), indexing="ij"
        )
        density = np.exp(-(first**2 + second**2) / 2)
        design = self._design(np.array([first, second]))
        return design, special.softmax(
            self._disease_logits(design), axis=0
        ) * density / density.sum()

    @property
    def _distributions(self) -> FloatArray:
        mass = self._quadrature[1].sum(axis=2)
        return mass / mass.sum(axis=1, keepdims=True)

    def _design(self, normal: FloatArray) -> FloatArray:
        variables = (normal.T @ np.linalg.cholesky(np.array(self.cov)).T + self.mean).T
        return np.array([np.ones_like(variables[0]), *variables])

    def _disease_logits(self, design: FloatArray) -> FloatArray:
        return np.tensordot([*self.disease, (0, 0, 0)], design, 1)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_quadrature"}


def _midway(mass: FloatArray) -> FloatArray:
    """The distribution function at the middle of each cell of the grid."""
    return np.cumsum(mass) - mass / 2


def _as_tuples(field: str, value: Any, shape: tuple[int, ...]) -> tuple[Any, ...]:
    try:
        array = np.array(value, dtype=float, ndmin=len(shape))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"{field}={value!r} must be finite numbers of shape {shape}.")
    return tuple(map(tuple, array.tolist())) if array.ndim == 2 else tuple(array.tolist())


# The paper's running text repeats the second scenario's coefficients for the first, which would
# give a VUS of 0.514. These are the ones of its Table 2, and give its stated 0.791.
SCENARIO_1 = Scenario(
    mean=(3.7, 1.85),
    cov=((3.71, 1.36), (1.36, 3.13)),
    lambdas=(-2, -1),
    verification=(2, 0.5, -1.2),
    disease=((15, -3.3, -0.7), (9.5, -1.7, -0.3)),
    name="scenario 1",
)
SCENARIO_2 = Scenario(
    mean=(0.65, -0.3),
    cov=((1, 0), (0, 0.64)),
    lambdas=(-2.5, -1),
    verification=(1, 1.2, -1.5),
    disease=((4.6, -3.3, -6.4), (4, -1.7, -3.2)),
    name="scenario 2",
)


def require_scenario(scenario: Any) -> None:
    """Refuse anything but a `Scenario`."""
    if not isinstance(scenario, Scenario):
        raise TypeError(f"scenario must be a Scenario, such as SCENARIO_1, not {scenario!r}.")


def draw(
    scenario: Scenario, n: int, rng: np.random.Generator
) -> tuple[FloatArray, IntArray, BoolArray]:
    """A sample's design (1, T, A), true classes counted from 0, and verification flags."""
    design = scenario._design(rng.standard_normal((2, n)))
    upper_edges = np.cumsum(special.softmax(scenario._disease_logits(design), axis=0)[:-1], axis=0)
    classes = (rng.random(n) > upper_edges).sum(axis=0)
    logits = np.dot(scenario.verification, design) + np.r_[scenario.lambdas, 0][classes]
    return design, classes, rng.random(n) < special.expit(logits)


def simulate(scenario: Scenario, n: int, seed: Seed = None) -> pd.DataFrame:
    """Draw one study.

    Parameters
    ----------
    scenario : Scenario
        The population.
    n : int
        The number of subjects.
    seed : int, SeedSequence or Generator, optional
        For the random numbers.

    Returns
    -------
    DataFrame
        The marker `T`, the covariate `A`, the flag `V`, the class `D` (NaN if not verified) and
        the true class `D_full`.

    Examples
    --------
    >>> from nivus_sm.simulation import SCENARIO_2, simulate
    >>> list(simulate(SCENARIO_2, 100, seed=1))
    ['T', 'A', 'V', 'D', 'D_full']
    """
    require_scenario(scenario)
    design, classes, verified = draw(scenario, whole("n", n, 1), np.random.default_rng(seed))
    observed = np.where(verified, classes + 1, np.nan)
    return pd.DataFrame(
        {
            "T": design[1],
            "A": design[2],
            "V": verified.astype(int),
            "D": observed,
            "D_full": classes + 1,
        }
    )
