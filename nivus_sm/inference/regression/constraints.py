"""Linear constraints on the parameters, some of which may be fixed or undetermined.

Wald's test is made in standard errors, so that the units of a covariate cannot matter. See
docs/method.md, "The variance".
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from nivus_sm._arguments import listing
from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.study.records import Study


class Constraints(NamedTuple):
    """That `rows`, shape (n_constraints, n_params), times the parameters are the `values`."""

    rows: FloatArray
    values: FloatArray


def read_constraints(names: list[str], given: Any) -> Constraints:
    """The rows and the values of constraints in any form that patsy reads."""
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(given)
    except (patsy.PatsyError, ValueError) as error:
        raise ValueError(
            f"The constraint cannot be read: {error}\nThe {len(names)} parameters are "
            f"{listing(names, 20)}."
        ) from None
    return Constraints(constraint.coefs, constraint.constants.ravel())


class Gaps(NamedTuple):
    """Gaps in standard errors, shape (n_tested,), their inverse correlation, and its rank."""

    gaps: FloatArray
    inverse: FloatArray
    rank: int


def standardised_constraints(
    rows: FloatArray, gap: FloatArray, covariance: FloatArray, bse: pd.Series
) -> Gaps:
    """Gaps in standard errors, their inverse correlation and its rank: all free of units.

    `rows` has shape (n_constraints, n_params), `gap` (n_constraints,), and `covariance` is that of
    the gaps.
    """
    sd = np.sqrt(np.diag(covariance))
    if not np.isfinite(sd).all():
        involved = bse.index[rows.any(axis=0) & ~np.isfinite(bse.to_numpy())]
        raise ValueError(
            f"A Wald test cannot involve {listing(involved)}, which is unbounded or not "
            "identified. Use lr_test() or conf_int(kind='profile')."
        )
    free = sd > 0
    if not free.any():
        raise ValueError("The constraints are on fixed parameters only. For MAR, use lr_test().")
    correlation = covariance[np.ix_(free, free)] / np.outer(sd[free], sd[free])
    values, axes = np.linalg.eigh(correlation)
    kept = values > 1e-14 * len(values)
    if kept.sum() < len(rows):
        warn(
            f"Only {kept.sum()} of the {len(rows)} constraints are tested: the others are on "
            "fixed parameters, or follow from the rest. Leave them out to avoid this warning.",
            EstimateWarning,
        )
    inverse = (axes[:, kept] / values[kept]) @ axes[:, kept].T
    return Gaps(gap[free] / sd[free], inverse, int(kept.sum()))


def term_constraints(
    study: Study, fit: Maximum, skip_single: bool, combine_terms: Sequence[str]
) -> dict[str, Any]:
    """For each term, and each combination of terms, the rows that set it to zero."""
    identity = np.eye(len(fit.params))
    lambdas, verify, disease = (identity[part] for part in study.sample.layout)
    by_class = disease.reshape(len(lambdas), -1, len(identity))
    free = fit.restrictions.free_lambdas
    terms = {"lambda": lambdas[free]} if len(free) else {}
    for name, span in study.verification.terms.items():
        terms[f"verify:{name}"] = verify[slice(*span)]
    for name, span in study.disease.terms.items():
        terms[f"disease:{name}"] = np.concatenate(by_class[:, slice(*span)])
    tests = {name: rows for name, rows in terms.items() if len(rows) > 1 or not skip_single}
    for part in combine_terms:
        matching = [rows for name, rows in terms.items() if part in name]
        if not matching:
            raise ValueError(f"No term's name holds {part!r}. The terms are {listing(terms, 12)}.")
        tests[part] = np.vstack(matching)
    return tests
