"""The likelihood and its derivatives, as the methods that statsmodels expects of a model."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from nivus_sm._arguments import choice, unsupported
from nivus_sm._typing import FloatArray, Prediction
from nivus_sm.fitting.likelihood.derivatives import Likelihood, subject_loglikes, subject_scores
from nivus_sm.fitting.likelihood.probabilities import PREDICTIONS, Probabilities, predicted
from nivus_sm.fitting.likelihood.search import Search
from nivus_sm.numerics.newton import Derivatives
from nivus_sm.study.arguments.parameters import read_params
from nivus_sm.study.formulas.new_rows import Equation, new_sample
from nivus_sm.study.records import Study

_LIKELIHOOD_METHODS = ("loglike", "loglikeobs", "nloglike", "nloglikeobs")
_DERIVATIVE_METHODS = ("score", "score_obs", "hessian", "information")


class StudyLikelihood(GenericLikelihoodModel):
    """A study in the units of its user, with statsmodels' attributes."""

    def __init__(self, study: Study) -> None:
        self._study, self._search = study, Search(study.sample)
        self._equations = {name: Equation(study, name) for name in ("verification", "disease")}
        endog = np.where(study.sample.verified, study.outcome, np.nan)
        super().__init__(endog, _read_only(study.disease.matrix.T), hasconst=False)
        self.exog_verification = _read_only(study.verification.matrix.T)
        self.data.xnames, self.data.ynames = list(study.param_names), study.class_name
        self.data.param_names = list(study.row_names.values())
        # Results find these on statsmodels' own handle for a model's data.
        self.data.study, self.data.search = study, self._search
        self.nparams = len(study.param_names)
        self.classes, self.marker = study.classes, study.marker.name
        self.direction = study.marker.direction

    def initialize(self) -> None:
        """Count the constants and the degrees of freedom, with every lambda free."""
        study = self._study
        in_disease = study.disease.has_constant * (len(study.classes) - 1)
        self.k_constant = study.verification.has_constant + in_disease
        self.df_model = study.sample.n_params - self.k_constant
        self.df_resid = study.sample.n_subjects - study.sample.n_params

    def loglikeobs(self, params: ArrayLike) -> FloatArray:
        """Each row's log-likelihood, times any weight.

        Parameters
        ----------
        params : array_like
            Every parameter, in the order of `exog_names`.

        Returns
        -------
        ndarray
        """
        sample = self._study.raw_sample
        return sample.weigh(subject_loglikes(sample, self._against_last(params)))

    def nloglikeobs(self, params: ArrayLike) -> FloatArray:
        """Minus `loglikeobs`."""
        return -self.loglikeobs(params)

    def score_obs(self, params: ArrayLike) -> FloatArray:
        """The gradient of `loglikeobs`, a row a subject."""
        sample = self._study.raw_sample
        with np.errstate(under="ignore"):
            fitted = Probabilities.at(sample, self._against_last(params))
            return sample.weigh(subject_scores(sample, fitted)).T @ self._study.to_paper

    def score(self, params: ArrayLike) -> FloatArray:
        """The gradient of the log-likelihood at `params`."""
        return self._derivatives(params).score[0] @ self._study.to_paper

    def hessian(self, params: ArrayLike) -> FloatArray:
        """The Hessian of the log-likelihood at `params`."""
        return -self.information(params)

    def information(self, params: ArrayLike) -> FloatArray:
        """The observed information at `params`, which is minus the Hessian."""
        to_paper = self._study.to_paper
        return to_paper.T @ self._derivatives(params).information[0] @ to_paper

    def predict(
        self, params: ArrayLike, exog: Any = None, which: Prediction = "disease"
    ) -> pd.DataFrame:
        """Probabilities at any parameters, a column a class.

        Parameters
        ----------
        params : array_like
            Every parameter, in the order of `exog_names`.
        exog : DataFrame or dict, optional
            New rows with the formulas' columns. The default is the fitted subjects.
        which : str
            "disease", "verification", "disease_if_unverified", "disease_if_verified" or "verified".
            Each class's probability; the chance of verification in each class; or each class's
            probability given that the subject was not verified, or was. "verified" is the
            chance of verification whatever the class, as a Series.

        Returns
        -------
        DataFrame
        """
        study, prediction = self._study, choice("which", which, PREDICTIONS)
        needed = [self._equations[name] for name in PREDICTIONS[prediction]]
        sample, index, complete = new_sample(study, exog, needed)
        found = predicted(sample, self._against_last(params), prediction)
        return study.by_class(found, index, complete)

    def hessian_factor(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available, as the model has several linear predictors; see `hessian`."""
        unsupported("hessian_factor", "Use hessian().")

    def expandparams(self, params: ArrayLike) -> NoReturn:
        """Not available, as fixed parameters stay in every parameter vector."""
        instead = "Use fit(fixed_lambda=...), which keeps every parameter in params."
        unsupported("expandparams", instead)

    def reduceparams(self, params: ArrayLike) -> NoReturn:
        """Not available, as fixed parameters stay in every parameter vector."""
        unsupported("reduceparams", "The status column of tidy() says which parameters are fixed.")

    def _refuse_another_likelihood(self) -> None:
        for name in _LIKELIHOOD_METHODS + _DERIVATIVE_METHODS:
            own = getattr(getattr(self, name), "__func__", None)
            if own is not getattr(StudyLikelihood, name):
                raise NotImplementedError(
                    f"{type(self).__name__} overrides {name}, which fit() would ignore: the search "
                    "and every variance use the paper's likelihood. Remove the override, or "
                    "maximise your own likelihood with statsmodels' GenericLikelihoodModel."
                )

    def _against_last(self, params: ArrayLike) -> FloatArray:
        return self._study.to_paper @ read_params(self._study, params)

    def _derivatives(self, params: ArrayLike) -> Derivatives:
        values = self._against_last(params)
        return Likelihood(self._study.raw_sample).derivatives(values[None])


def _read_only(view: FloatArray) -> FloatArray:
    view.flags.writeable = False
    return view
