"""A fit with its words, by either route; and the other fits that a likelihood fit calls on."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from nivus_sm._typing import Flexible
from nivus_sm.assumptions.checking import refitless_checks
from nivus_sm.assumptions.solving import Fitted, fit_study
from nivus_sm.assumptions.specification import Specification
from nivus_sm.assumptions.stated_odds import StatedOdds
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.inference.analysis import Account, Analysis, Rivals
from nivus_sm.inference.checks.curved import curved_fit
from nivus_sm.inference.checks.first_stage import WEAK_F
from nivus_sm.reporting.checks.likelihood_checks import quick_checks
from nivus_sm.reporting.text.assumed import Restriction, likelihood_assuming, of_likelihood
from nivus_sm.reporting.text.regressions import allowance, of_likelihood_fit, of_robust_fit
from nivus_sm.study.records import Study


def robust_analysis(fitted: Fitted) -> Analysis:
    """That of the subjects who could be verified. It has only the coefficients that were fitted."""
    study, fit, specified = fitted
    assumption = specified.assumption
    shown = np.ones(study.sample.n_params, dtype=bool)
    shown[study.sample.layout.verification] = assumption.odds_against is None
    shown[study.sample.layout.lambdas] = assumption.has_lambda
    return Analysis(
        fit,
        study,
        partial(robust_account, study, specified),
        np.array(study.param_names)[shown].tolist(),
        study.to_user[shown],
        study.lambda_groups,
        partial(refitless_checks, fitted),
    )


def robust_account(study: Study, specified: Specification) -> Account:
    """The words for a robust fit."""
    return Account(
        specified.in_full(study.classes),
        specified.assuming(),
        specified.assumption.in_full(study.classes),
        of_robust_fit(study, specified),
        allowance(study),
        specified.assumption.how_applied(),
    )


@dataclass(frozen=True, eq=False)
class Routes:
    """A likelihood fit, and the curved and the robust fit of its study, each made when needed."""

    study: Study
    fit: LikelihoodFit
    flexible: Flexible

    @cached_property
    def likelihood(self) -> Analysis:
        """The fit itself."""
        study = self.study
        return Analysis(
            self.fit,
            study,
            self._account,
            study.param_names,
            study.to_user,
            check=partial(quick_checks, study, self.fit),
            find_rivals=self._rivals if self.flexible == "auto" else None,
        )

    @property
    def at_fixed_lambda(self) -> Callable[[], Analysis] | None:
        """What gives the doubly robust fit, if no lambda is estimated."""
        return None if len(self.fit.maximum.restrictions.free_lambdas) else self._robust

    def _account(self) -> Account:
        study, restrictions = self.study, self.fit.maximum.restrictions
        return Account(
            of_likelihood(restrictions, study.classes, self._excluded),
            likelihood_assuming(restrictions, self._excluded),
            regressions=of_likelihood_fit(study, restrictions),
        )

    def _robust(self) -> Analysis:
        return self._doubly_robust

    @cached_property
    def _doubly_robust(self) -> Analysis:
        """The robust fit with the fixed lambdas, and with 0 for those that are estimated."""
        lambdas = np.nan_to_num(self.fit.maximum.restrictions.fixed)
        specified = Specification.of(StatedOdds(np.array([lambdas] * 2)), self.flexible)
        return robust_analysis(fit_study(self.study.as_typed, specified, self.fit.sampling))

    @cached_property
    def _excluded(self) -> Restriction | None:
        return Restriction.of(self.study, self.fit)

    def _rivals(self) -> Rivals:
        has_exclusion = self._excluded is not None and self._excluded.strength >= WEAK_F
        if (curved := curved_fit(self.study, self.fit, has_exclusion)) is None:
            return Rivals()
        if not curved.fits_better:
            return Rivals(curved.pvalue)
        rivals = Rivals(curved.pvalue, Analysis(curved.fit, self.study))
        if curved.distrusts_shape:
            with suppress(Refusal):
                return rivals._replace(robust=self._doubly_robust)
        return rivals
