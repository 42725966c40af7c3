"""The odds of verification if diseased: a number, a range or a prior, read and checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from nivus_sm._arguments import listing, positive, proportion
from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import SpecificationWarning, warn
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.prior import INFINITE, LEVELS, Prior, even_steps
from nivus_sm.study.columns.labels import by_label

# Beyond this, exp(lambda) would swamp double precision.
LARGEST_LAMBDA = 30.0


def probably_between(low: float, high: float, chance: float = 0.95) -> Any:
    """An opinion about an odds ratio, as a prior for `odds_if_diseased`.

    Parameters
    ----------
    low, high : float
        The ends of its central interval, both above 0.
    chance : float
        How sure you are that it lies between them.

    Returns
    -------
    frozen scipy distribution
        The log-normal with that central interval.

    See Also
    --------
    NISelectionModel.fit_robust : Takes it as `odds_if_diseased`.

    Examples
    --------
    >>> from nivus_sm import NISelectionModel, datasets, probably_between
    >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
    >>> auc = scans.fit_robust(odds_if_diseased=probably_between(1.5, 6)).auc()
    >>> print(f"{auc.estimate:.2f}")
    0.78
    """
    if not positive("low", low) < positive("high", high):
        raise ValueError(f"low={low!r} must be below high={high!r}. For one value, give that.")
    sd = np.log(high / low) / 2 / special.ndtri((1 + proportion("chance", chance)) / 2)
    return stats.lognorm(sd, scale=np.sqrt(low * high))


def each_odds(given: Any) -> list[Any]:
    """The values that `odds_if_diseased` holds: one, or one for each group."""
    return [x for _, x in given.items()] if isinstance(given, Mapping | pd.Series) else [given]


def has_prior(given: Any) -> bool:
    """Whether any of those is a distribution."""
    return any(map(_quantile_function, each_odds(given)))


def read_prior(given: Any, n_classes: int, groups: Marker | None) -> Prior:
    """The prior, with any groups that have their own."""
    return Prior(np.array(list(map(_quantiles, _by_group(given, groups)))), n_classes)


def read_odds(given: Any, n_classes: int, groups: Marker | None) -> FloatArray:
    """The bounds of lambda that some numbers or ranges stand for, shape (2, n_lambdas)."""
    pairs = list(map(_pair, _by_group(given, groups)))
    with np.errstate(divide="ignore"):
        lambdas = np.nan_to_num(-np.log(pairs).T[::-1], posinf=INFINITE, neginf=-INFINITE)
    return np.kron(lambdas, even_steps(n_classes)) + 0.0


def warn_if_odds(argument: str, bounds: FloatArray) -> None:
    """Warn of assumed lambdas, shape (2, n_lambdas), that were more likely meant as odds ratios."""
    low, high = bounds[:, np.nan_to_num(bounds[1]).argmax()]
    is_odds = (
        high > 2 if low == high else low > 0 and (high >= 2 or np.isclose(low * high, 1, 0.05))
    )
    if is_odds and np.nanmin(bounds) > 0:
        typed = f"{low:g}" if low == high else f"({low:g}, {high:g})"
        times = " to ".join(dict.fromkeys(f"{np.exp(-end):.2g}" for end in (high, low)))
        warn(
            f"{argument} has {typed}, which looks like an odds ratio. As a lambda it says that the "
            f"diseased had {times} times the odds of verification of the less ill. For an odds "
            f"ratio, use fit_robust(odds_if_diseased={typed}).",
            SpecificationWarning,
        )


def _by_group(given: Any, groups: Marker | None) -> list[Any]:
    labels = (None,) if groups is None else groups.levels or ()
    if not isinstance(given, Mapping | pd.Series):
        return [given] * len(labels)
    if groups is None or (values := by_label(given, labels)) is None:
        raise ValueError(
            f"odds_if_diseased has the keys {listing(given.keys(), 12)}. A dict is by group, so it "
            "needs lambda_by= and an entry for each of that column's values. For classes with "
            "odds of their own, use fixed_lambda or lambda_range."
        )
    return values


def _pair(given: Any) -> list[float]:
    ends = list(given) if np.ndim(given) else [given] * 2
    for k, end in enumerate(ends):
        # Only a range may start at 0.
        is_endless = end == np.inf or (k == 0 and np.ndim(given) and end == 0)
        if not is_endless and abs(np.log(positive("odds_if_diseased", end))) > LARGEST_LAMBDA:
            raise ValueError(
                f"odds_if_diseased has {end:g}, which is too far from 1 to compute with. For a "
                "range with no end, write (1, np.inf) or (0, 1)."
            )
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(
            f"odds_if_diseased has {given!r}. Give one odds ratio, a pair (low, high), or a "
            "distribution such as probably_between(1.5, 6)."
        )
    return ends


def _quantile_function(given: Any) -> Any:
    """That of a distribution, under scipy's older or newer name; None for anything else."""
    return getattr(given, "ppf", None) or getattr(given, "icdf", None)


def _quantiles(given: Any) -> FloatArray:
    if (quantile := _quantile_function(given)) is None:
        if np.ndim(given):
            raise ValueError(
                f"odds_if_diseased has both a prior and the range {given!r}. Make each group's a "
                "distribution or a number."
            )
        return np.full(len(LEVELS), np.log(positive("odds_if_diseased", given)))
    is_tabulated = isinstance(given, stats.rv_histogram) or hasattr(given, "xk")
    if isinstance(given, stats.rv_continuous | stats.rv_discrete) and not is_tabulated:
        raise TypeError(
            f"odds_if_diseased needs the parameters of {given.name}, as in lognorm(0.4, scale=3)."
        )
    quantiles = np.asarray(quantile(LEVELS), dtype=float)
    # A discrete distribution's quantile at 0 is one below its least value.
    least = given.support()[0] if hasattr(given, "support") else quantile(0)
    if quantiles.shape != LEVELS.shape or not (least > -1e-12 and (quantiles > 0).all()):
        raise ValueError(
            f"The distribution in odds_if_diseased starts at {least}, but an odds ratio is "
            "above 0. Give one such as probably_between(1.5, 6)."
        )
    return np.log(quantiles)
