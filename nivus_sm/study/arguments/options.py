"""The options of a fit, as users give them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nivus_sm._arguments import choice, positive, reject_unknown
from nivus_sm._typing import Flexible
from nivus_sm.fitting.likelihood.covariance import COV_TYPES, Covariance
from nivus_sm.fitting.likelihood.objective import Restrictions
from nivus_sm.fitting.protocol import Fit
from nivus_sm.study.arguments.design import read_sampling
from nivus_sm.study.arguments.odds import warn_if_odds
from nivus_sm.study.arguments.parameters import read_fixed_lambda
from nivus_sm.study.records import Study


def read_restrictions(study: Study, fixed_lambda: Any, prior_sd: Any, coef_sd: Any) -> Restrictions:
    """What `fit` is told to fix or to penalise."""
    coef_sd = None if coef_sd is None else positive("coef_prior_sd", coef_sd)
    if coef_sd is not None and coef_sd < 1e-4:
        raise ValueError(f"coef_prior_sd={coef_sd:g} all but removes every term. Try 1 to 10.")
    prior_sd = None if prior_sd is None else positive("lambda_prior_sd", prior_sd)
    restrictions = Restrictions(read_fixed_lambda(study, fixed_lambda), prior_sd, coef_sd)
    if not np.isnan(restrictions.fixed).all():
        warn_if_odds("fixed_lambda", np.array([restrictions.fixed] * 2))
    if prior_sd is not None and not len(restrictions.free_lambdas):
        raise ValueError(
            "lambda_prior_sd has nothing to penalise, as lambda is fixed. Give one or the other."
        )
    if prior_sd is not None and prior_sd < 1e-4:
        raise ValueError(f"lambda_prior_sd={prior_sd:g} all but fixes lambda at 0. Use fit_mar().")
    return restrictions


def read_flexible(given: Any) -> Flexible:
    """How far a fit may depart from the formulas as they were typed."""
    if isinstance(given, str) and given.lower() == "auto":
        return "auto"
    if not isinstance(given, bool | np.bool_):
        raise TypeError(f"flexible must be 'auto', True or False, not {given!r}.")
    return bool(given)


def read_covariance(
    study: Study, cov_type: Any, cov_kwds: Mapping[str, Any] | None, sandwich: bool = False
) -> Covariance:
    """The kind of covariance, with any clusters."""
    if str(cov_type).lower() == "robust":
        raise ValueError("For Stata's vce(robust), give cov_type='HC1', which is the sandwich.")
    kind = "nonrobust" if cov_type is None else choice("cov_type", cov_type, COV_TYPES)
    given = {} if cov_kwds is None else cov_kwds
    if not isinstance(given, Mapping):
        raise TypeError(
            f"cov_kwds must be a dict such as {{'groups': 'site'}}, not {type(given).__name__}."
        )
    weighted = study.sample.weights is not None
    if cov_type is None and ("strata" in given or (weighted and given)):
        kind = "cluster"
    if kind != "cluster":
        if given:
            raise ValueError(
                f"cov_kwds ({', '.join(given)}) would be ignored. It needs cov_type='cluster'."
            )
        if weighted and cov_type is not None and kind == "nonrobust":
            raise ValueError("cov_type='nonrobust' is wrong under sampling_weights. Leave it out.")
        needs_sandwich = kind == "nonrobust" and (sandwich or weighted)
        return Covariance("HC0" if needs_sandwich else kind, study.independent)
    reject_unknown("cov_kwds", given, ("groups", "strata", "use_correction"))
    if given.get("groups") is None and given.get("strata") is None:
        raise ValueError(
            "cov_type='cluster' needs cov_kwds={'groups': ...}: a column name, or one label "
            "for each row."
        )
    sampling = read_sampling(study, given.get("groups"), given.get("strata"))
    corrected = bool(given.get("use_correction", True))
    if not corrected and (sandwich or sampling.is_survey):
        raise ValueError(
            "use_correction=False would be ignored: a robust fit or a survey always takes the "
            "factor for its number of clusters. Leave it out."
        )
    return Covariance(kind, sampling, corrected)


def read_method(fit: Fit, name: Any, others: Sequence[str] = ()) -> str:
    """The estimator that the user names, of the fit's and any `others`; None is the default one."""
    if str(name).lower() == "spe" and "pdr" in fit.methods and "spe" not in fit.methods:
        raise ValueError(
            "method='spe' assumes MAR, which this fit does not. Use method='pdr' here, or "
            "model.fit_mar() for SPE."
        )
    if name is None:
        return others[0] if others else fit.methods[None]
    named = choice("method", name, [*others, *filter(None, fit.methods)])
    return fit.methods.get(named, named)
