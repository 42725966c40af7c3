"""Fits in other packages' regression tables."""

import copy
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, Literal

from nivus_sm._arguments import choice, whole
from nivus_sm._typing import Method
from nivus_sm.fitting.likelihood.estimators import ESTIMATORS, PAPER_METHODS
from nivus_sm.fitting.protocol import NAIVE
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST
from nivus_sm.reporting.text.words import method_label
from nivus_sm.study.records import Study


def accuracy_rows(
    methods: Sequence[Method] = PAPER_METHODS,
    *,
    measure: Literal["VUS", "AUC", "HUM"] | None = None,
    digits: int = 3,
) -> dict[str, Callable[[Any], str]]:
    """Table rows that show each fit's VUS or AUC with its standard error.

    Pass the result as `info_dict` to statsmodels' `summary_col`, or give each row to
    stargazer's `add_line`.

    Parameters
    ----------
    methods : sequence of str
        The estimators, such as "msi" or "ipw". "pdr" and "dr" each stand for the other on
        a fit that lacks it, and a robust fit's cell is empty for an imputation.
    measure : {"VUS", "AUC", "HUM"}, optional
        What the rows are called and hold. By default each fit has its own, and the rows are
        called "AUC or VUS".
    digits : int
        The number of decimals.

    Returns
    -------
    dict
        From a row's label to a function that gives a fit's cell, such as "0.407 (0.039)". Where
        the assumption leaves a range of estimates, the cell has that range.

    Examples
    --------
    >>> from nivus_sm import NISelectionModel, accuracy_rows, datasets
    >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
    >>> rows = accuracy_rows(["dr"], measure="AUC")
    >>> rows["AUC (DR)"](scans.fit_robust(odds_if_diseased=1))
    '0.787 (0.026)'
    """
    title = measure and choice("measure", measure, ("VUS", "AUC", "HUM"))
    cell = partial(_cell, title or "HUM", whole("digits", digits, 0))
    given = [methods] if isinstance(methods, str) else methods
    names = [choice("method", method, [*ESTIMATORS, DOUBLY_ROBUST, NAIVE]) for method in given]
    return {f"{title or 'AUC or VUS'} ({method_label(x)})": partial(cell, x) for x in names}


def with_names(model: Any, study: Study, names: Sequence[str]) -> Any:
    """The model, or a copy with these parameters' names. Table makers read them off the model."""
    if list(names) != model.data.xnames:
        model = copy.copy(model)
        model.data = copy.copy(model.data)
        # Statsmodels keeps the names in a dict of its own, which the copy must not share.
        vars(model.data).update(
            {k: dict(x) for k, x in vars(model.data).items() if type(x) is dict}
        )
        model.data.xnames, model.data.param_names = list(names), [study.row_names[x] for x in names]
    return model


def _cell(measure: str, digits: int, method: str, results: Any) -> str:
    offered = [*results._asked.borrowed, *results._asked.analysis.fit.methods]
    if method not in offered and method in (DOUBLY_ROBUST, "pdr", "spe"):
        # The doubly robust estimator has another name on each route.
        method = DOUBLY_ROBUST if DOUBLY_ROBUST in offered else "pdr" if method != "spe" else method
    elif method not in offered:
        return ""
    estimate = getattr(results, measure.lower())(method)
    if (ends := estimate.range) is not None and ends[0] < ends[1]:
        return f"{ends[0]:.{digits}f} to {ends[1]:.{digits}f}"
    return f"{estimate.estimate:.{digits}f} ({estimate.se:.{digits}f})"


@cache
def introduce_to_stargazer(results_class: type) -> None:
    """Tell stargazer, if it is installed, how to read our results.

    Stargazer may be imported after a fit and has no entry points, so the first fit imports it.
    """
    try:
        from stargazer.translators import register_class
    except ImportError:
        return
    register_class(results_class, _stargazer_data)


def _stargazer_data(results: Any) -> dict[str, Any]:
    from stargazer.translators.statsmodels import statsmodels_map

    data = {key: getattr(results, name, None) for key, name in statsmodels_map.items()}
    ends = results.conf_int()
    return data | {
        # Stargazer gives NaN three stars, so it would publish a fixed lambda as significant.
        "p_values": results.pvalues.fillna(1),
        "dependent_variable": results.model.endog_names,
        "cov_names": results.params.index.to_numpy(),
        "conf_int_low_values": ends[0],
        "conf_int_high_values": ends[1],
        "resid_std_err": None,
    }
