"""What a user knows about the unverified, read and checked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import counted, listing, near_matches, plain, real
from nivus_sm._typing import FloatArray, Label
from nivus_sm.exceptions import SpecificationWarning, warn
from nivus_sm.numerics.whitening import residual
from nivus_sm.sample.assumption import Assumption
from nivus_sm.sample.marker import Marker
from nivus_sm.study.columns.frames import at_rows
from nivus_sm.study.columns.labels import label_key
from nivus_sm.study.follow_up import read_follow_up
from nivus_sm.study.never_verified import read_never_verified, the_others
from nivus_sm.study.odds import read_odds, warn_if_odds
from nivus_sm.study.parameters import by_class, read_fixed_lambda
from nivus_sm.study.records import Study, lambda_names

# Beyond this, exp(lambda) would swamp double precision.
_LARGEST_LAMBDA = 30.0
# Published shares are rounded, so their sum may be this far from 1.
_ROUNDED = 0.0021
# The most lambdas that a range may leave open, and the most groups with lambdas of their own.
_MOST_OPEN, _MOST_GROUPS = 6, 50

_CHOICES = """fit_robust() needs one thing that you know about the unverified:
  prevalence=[0.6, 0.3, 0.1]  how common each class is where these subjects come from
  instruments=["x"]           a test that predicts the class, but had no part in who was verified
  odds_if_diseased=(1, 7)     that the diseased had 1 to 7 times the odds of verification
  lambda_range=(-2, 0)        about the same, as the log odds of the healthy over the diseased
  probabilities="p"           each subject's chance of verification, as the protocol fixed it
  follow_up="audit"           who was drawn at random from the unverified, and then verified
  fixed_lambda=0              that the class itself had no part in it (missing at random)
  never_verified={"test": 0}  who had no chance of verification, if all the others were verified
If you know none of these, compare_assumptions() shows what the data alone can say."""


def read_assumption(study: Study, *, flexible: Any = "auto", **known: Any) -> Assumption:
    """What the arguments of `fit_robust` say of the subjects and of the formulas' shape."""
    if isinstance(flexible, str) and flexible.lower() == "auto":
        return replace(_of_everybody(study, **known), adds_terms=True)
    if not isinstance(flexible, bool | np.bool_):
        raise TypeError(f"flexible must be 'auto', True or False, not {flexible!r}.")
    return replace(_of_everybody(study, **known), flexible=bool(flexible))


def _of_everybody(
    study: Study, *, never_verified: Any = None, never_verified_risk: Any = None, **known: Any
) -> Assumption:
    """What is said of the never verified, and of the others."""
    never = read_never_verified(study, never_verified, never_verified_risk)
    others = the_others(study, never)
    if never is None or not others.sample.verified.all():
        return replace(_of_others(others, **known), never=never)
    given = [name for name, value in known.items() if value is not None]
    if idle := [name for name in given if name in ("prevalence", "instruments", "follow_up")]:
        raise ValueError(
            f"{idle[0]}= is about those who could have been verified, and all of them were. Leave "
            "it out, and say what you know of the never verified with never_verified_risk=."
        )
    if given:
        # Any lambda is right where nobody is unverified, but a mistake in it is still one.
        _of_others(others, **known)
    bounds, odds = np.zeros((2, len(study.classes) - 1)), np.zeros(others.sample.n)
    return Assumption("complete", bounds=bounds, odds=odds, never=never)


def _of_others(
    study: Study,
    *,
    fixed_lambda: Any = None,
    lambda_range: Any = None,
    prevalence: Any = None,
    prevalence_n: Any = None,
    instruments: Any = None,
    probabilities: Any = None,
    lambda_by: Any = None,
    follow_up: Any = None,
    follow_up_by: Any = None,
    odds_if_diseased: Any = None,
) -> Assumption:
    """The one assumption about those who could have been verified."""
    offered = {
        "fixed_lambda": fixed_lambda,
        "lambda_range": lambda_range if instruments is None else None,
        "prevalence": prevalence,
        "instruments": instruments,
        "probabilities": probabilities,
        "follow_up": follow_up,
        "odds_if_diseased": odds_if_diseased,
    }
    given = [name for name, value in offered.items() if value is not None]
    if prevalence_n is not None and prevalence is None:
        raise ValueError("prevalence_n is the size of the study behind prevalence=. Give that too.")
    if follow_up_by is not None and follow_up is None:
        raise ValueError("follow_up_by names the strata of follow_up=. Give that too.")
    of_lambda = {"fixed_lambda", "lambda_range", "odds_if_diseased"}
    if lambda_by is not None and of_lambda.isdisjoint(given):
        raise ValueError(
            "lambda_by gives each group its own odds_if_diseased, fixed_lambda or lambda_range, "
            "and goes with no other assumption. Give one of those, or leave it out."
        )
    if not given:
        raise ValueError(_CHOICES)
    if len(given) > 1:
        raise ValueError(
            f"fit_robust() takes one assumption, but got {' and '.join(given)}. Choose one, or "
            "see the answer under each with compare_assumptions()."
        )
    if follow_up is not None:
        return read_follow_up(study, follow_up, follow_up_by)
    groups = None if lambda_by is None else _read_groups(study, lambda_by)
    if odds_if_diseased is not None:
        known = read_odds(odds_if_diseased, len(study.classes), groups)
        ends = np.array(known.bounds) if known.prior is None else known.prior.log_odds.T[[0, -1]]
        _few_open(_within_reach("odds_if_diseased", ends))
        return known
    if groups is not None:
        ends = _by_group(study, groups, fixed_lambda, lambda_range)
        return Assumption(
            "range" if (ends[0] < ends[1]).any() else "fixed", bounds=ends, groups=groups
        )
    bounds = None if lambda_range is None else _read_range(study, lambda_range)
    if instruments is not None:
        return Assumption(
            "instruments", bounds=bounds, columns=_read_instruments(study, instruments)
        )
    if prevalence is not None:
        size = None if prevalence_n is None else _read_size(prevalence_n)
        return Assumption(
            "prevalence", shares=_read_shares(study.classes, prevalence), study_size=size
        )
    if probabilities is not None:
        name, odds = _read_chances(study, probabilities)
        bounds = np.zeros((2, len(study.classes) - 1))
        return Assumption("design", bounds=bounds, columns=(name,), odds=odds)
    if bounds is not None:
        return Assumption("range" if (bounds[0] < bounds[1]).any() else "fixed", bounds=bounds)
    return Assumption("fixed", bounds=_read_fixed(study, fixed_lambda))


def _read_groups(study: Study, given: Any) -> Marker:
    if not isinstance(given, str) or given not in study.verification.variables:
        raise ValueError(
            f"lambda_by={given if isinstance(given, str) else '...'!r} must name a column of the "
            f"verification formula ({listing(study.verification.variables, 12)}), so that each "
            "group also has its own chance of verification. Add the column to that formula."
        )
    groups = study.groups(given, "lambda_by")
    if not 2 <= (size := len(groups.levels or ())) <= _MOST_GROUPS:
        raise ValueError(
            f"lambda_by={given!r} has {counted(size, 'value')}, each of which would have its own "
            "lambda. Cut a measurement into a few bands, and add them to the verification formula."
        )
    members = (1.0 * (groups.values == k) for k in range(size))
    if any(np.abs(residual(study.sample.verification, x)).max() > 1e-6 for x in members):
        raise ValueError(
            f"The verification formula must give each value of {given!r} its own chance, for it "
            f"to have its own lambda. Write C({given}) there."
        )
    return groups


def _by_group(study: Study, groups: Marker, fixed: Any, ranges: Any) -> FloatArray:
    """The bounds of each group's lambdas. A dict is by group, unless it is a range's by class."""
    given, read = (ranges, _read_range) if fixed is None else (fixed, _read_fixed)
    labels, each = groups.levels or (), [given] * len(groups.levels or ())
    if isinstance(given, Mapping | pd.Series):
        by_key = {label_key(key): value for key, value in given.items()}
        if by_key.keys() == set(map(label_key, labels)):
            each = [by_key[label_key(label)] for label in labels]
        elif fixed is not None or by_key.keys() != set(map(label_key, study.classes[:-1])):
            raise ValueError(
                f"With lambda_by={groups.name!r}, the dict needs an entry for each of its values, "
                f"{listing(labels, 12)}, but it has {listing(given.keys(), 12)}."
            )
        elif not by_key.keys().isdisjoint(map(label_key, labels)):
            warn(
                f"The key {listing(given.keys())} of lambda_range is both a class and a value of "
                f"{groups.name!r}. It is taken as the class, so every group has that range. To "
                f"give ranges by group, give one for each of {listing(labels, 12)}; for the same "
                "in all, give just the pair.",
                SpecificationWarning,
            )
    bounds = np.hstack([read(study, value) for value in each])
    return _few_open(bounds)


def _few_open(bounds: FloatArray) -> FloatArray:
    if (opened := (bounds[0] < bounds[1]).sum()) > _MOST_OPEN:
        raise ValueError(
            f"lambda_by leaves {opened} lambdas open, and at most six can be searched. Merge "
            "groups or classes, or give some groups one value, such as the range (0, 0)."
        )
    return bounds


def _read_fixed(study: Study, given: Any) -> FloatArray:
    fixed = read_fixed_lambda(study, given)
    if np.isnan(fixed).any():
        left_out = listing(np.array(lambda_names(study.classes))[np.isnan(fixed)])
        raise ValueError(
            f"fixed_lambda leaves out {left_out}, which fit_robust() cannot estimate. Give every "
            "lambda, or use lambda_range."
        )
    bounds = _within_reach("fixed_lambda", np.array([fixed, fixed]))
    warn_if_odds("fixed_lambda", bounds)
    return bounds


def _read_range(study: Study, given: Any) -> FloatArray:
    labels = study.classes[:-1]
    is_dict = isinstance(given, Mapping)
    pairs = by_class(study.classes, given, "lambda_range") if is_dict else [given] * len(labels)
    for label, pair in zip(labels, pairs, strict=True):
        ends = list(pair) if np.iterable(pair) and not isinstance(pair, str) else []
        if len(ends) != 2 or any(map(np.ndim, ends)):
            raise ValueError(
                "lambda_range must be one pair (low, high), or a dict with such a pair for each of "
                f"{listing(labels)}. For {label!r} it has {pair!r}."
            )
    bounds = np.array([[real("Each end of lambda_range", end) for end in pair] for pair in pairs]).T
    if (bounds[0] > bounds[1]).any():
        raise ValueError(f"lambda_range={given!r} is out of order. Give the lower end first.")
    warn_if_odds("lambda_range", _within_reach("lambda_range", bounds))
    return bounds


def _within_reach(argument: str, bounds: FloatArray) -> FloatArray:
    if np.abs(bounds).max() > _LARGEST_LAMBDA:
        raise ValueError(
            f"{argument} reaches a lambda of {bounds.flat[np.abs(bounds).argmax()]:g}, but that is "
            "a log odds ratio, for which 10 is already as good as infinite. Stay within "
            f"{_LARGEST_LAMBDA:g} of 0, and give an odds ratio as odds_if_diseased."
        )
    return bounds


def _read_size(given: Any) -> float:
    if real("prevalence_n", given) < 2:
        raise ValueError(
            f"prevalence_n={plain(given)!r} must be the number of subjects in the study that "
            "gave the prevalence. Leave it out if the shares are exact."
        )
    return float(given)


def _read_shares(classes: tuple[Label, ...], given: Any) -> FloatArray:
    if isinstance(given, Mapping | pd.Series):
        by_key = {label_key(key): value for key, value in given.items()}
        values = [by_key.get(label_key(label)) for label in classes]
        if len(by_key) != len(classes) or any(value is None for value in values):
            raise ValueError(
                f"prevalence has the keys {listing(given.keys(), 8)}. Give one share for each of "
                f"{listing(classes, 8)}."
            )
    else:
        values = list(given) if np.ndim(given) else [given]
    shares = np.array([real("Each share in prevalence", value) for value in values])
    if len(shares) != len(classes) and (len(shares), len(classes)) != (1, 2):
        raise ValueError(
            f"prevalence has {counted(len(shares), 'share')}, but needs one for each of "
            f"{listing(classes, 8)}, in that order."
        )
    if (shares > 1).any():
        raise ValueError(
            f"prevalence has {listing(shares, 8)}, which look like percentages or counts. Give "
            "shares between 0 and 1: divide by 100, or by their total."
        )
    shares = np.array([1 - shares[0], shares[0]]) if len(shares) == 1 else shares
    if (shares <= 0).any():
        raise ValueError(
            f"prevalence gives class {classes[shares.argmin()]!r} a share of {shares.min():g}, but "
            "it has verified subjects. Every share must be above 0."
        )
    if abs(shares.sum() - 1) > _ROUNDED:
        raise ValueError(
            f"The shares in prevalence ({listing(shares, 8)}) sum to {shares.sum():.4g}, not to 1. "
            "Correct them, or divide them by their sum."
        )
    return shares / shares.sum()


def _read_instruments(study: Study, given: Any) -> tuple[str, ...]:
    names = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"instruments must name at least one column, not {given!r}.")
    only = [name for name in study.disease.variables if name not in study.verification.variables]
    if misplaced := [name for name in names if name in study.verification.variables]:
        raise ValueError(
            f"The instrument {listing(misplaced)} is in the verification formula. An instrument "
            "has no part in who is verified (the reverse of Heckman's), so it belongs in the "
            "disease formula only. Remove it from the verification formula, or from instruments."
        )
    if misplaced := [name for name in names if name not in only]:
        raise ValueError(
            f"The instrument {listing(misplaced)} is not a column of the disease formula."
            f"{near_matches(misplaced[0], only)} Add it there, and name the column, not a term."
        )
    if misplaced := [name for name in only if name not in names]:
        raise ValueError(
            f"Only the disease formula has {listing(misplaced)}, which makes it an instrument too. "
            "Add it to instruments if it had no part in who was verified, and otherwise to the "
            "verification formula."
        )
    return tuple(dict.fromkeys(names))


def _read_chances(study: Study, given: Any) -> tuple[str, FloatArray]:
    name, chances = study.numbers(given, "probabilities")
    index = study.rows.index
    wrong = ~((chances > 0) & (chances <= 1))
    if wrong.any():
        raise ValueError(
            f"The probabilities {name!r} hold {listing(np.unique(chances[wrong]))} "
            f"({at_rows(index, wrong)}). Each must be above 0 and at most 1: not a percentage or a "
            "weight. Mark any subjects who had no chance of verification with "
            f"never_verified=data[{name!r}] == 0."
        )
    certain = (chances == 1) & ~study.sample.verified
    if certain.any():
        raise ValueError(
            f"The probabilities {name!r} are 1 for subjects who were not verified "
            f"({at_rows(index, certain)}), so the design was not followed. Correct them, or use "
            "another assumption, such as fixed_lambda=0."
        )
    return name, 1 / chances - 1
