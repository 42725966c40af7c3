"""Predictions and marginal effects, which the results of both routes share."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, flag
from nivus_sm._typing import FloatArray, Prediction
from nivus_sm.fitting.likelihood.probabilities import PREDICTIONS
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.regression.effects import METHODS, PLACES, Margins
from nivus_sm.inference.regression.predictor import (
    Predictor,
    logit_ends,
    of_each_row,
    on_average,
    plausible_predictors,
)
from nivus_sm.reporting.summaries.fitted import PredictionResults, SpanningEnds
from nivus_sm.reporting.summaries.margins import MarginalEffects, margins_title
from nivus_sm.study.formulas.new_rows import new_sample, read_held
from nivus_sm.study.records import Study


class ProbabilityMethods:
    """Each method reads its arguments, and asks the fit for a predictor."""

    _study: Study
    use_t: bool
    df_resid_inference: Any
    # The analysis whose lambda is left open, if the standard errors do not allow for that.
    _open: Analysis | None = None

    def get_prediction(
        self, exog: Any = None, which: Prediction = "disease", *, average: bool = False
    ) -> PredictionResults:
        """Fitted probabilities with their standard errors and confidence intervals.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New subjects, with the columns of the formulas. The default is the fitted subjects.
        which : str
            "disease" is the probability of each class, and "verification" that of being verified
            if in that class. "disease_if_unverified" and "disease_if_verified" are those of each
            class in such a subject. "verified" is that of being verified whatever the class.
        average : bool
            Whether to give the mean over the rows, in place of each row's own.

        Returns
        -------
        PredictionResults
            With `predicted`, `se`, `conf_int()` and `summary_frame()`. Where a robust fit leaves
            lambda open, the intervals span all its plausible values.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> prediction = results.get_prediction({"T": 1, "A": 0})
        >>> prediction.predicted.iloc[0].round(2).tolist()
        [0.26, 0.66, 0.08]
        >>> robust = results.model.fit_robust(odds_if_diseased=(1, 4))
        >>> robust.get_prediction(average=True).predicted.iloc[0].round(1).tolist()
        [0.5, 0.3, 0.2]
        """
        study, predictor = self._study, self._predictor(choice("which", which, PREDICTIONS))
        rows, index, complete = new_sample(study, exog, predictor.equations)
        estimate = on_average if flag("average", average) else of_each_row
        if average and not (complete.all() and complete.any()):
            raise ValueError(
                f"exog has {complete.sum():,} complete rows of {len(index):,}, so their average "
                "is not known. Fill in or drop the rows with a missing value."
            )
        if average:
            index, complete = pd.Index(["average"]), np.ones(1, dtype=bool)
        labelled = partial(study.by_class, index=index, complete=complete)

        def spanning(alpha: float) -> list[Any]:
            lower, upper = np.inf, -np.inf
            for each, quantile in plausible_predictors(
                cast(Analysis, self._open), predictor, alpha
            ).items():
                ends = logit_ends(estimate(each, rows), quantile)
                lower, upper = np.minimum(lower, ends[0]), np.maximum(upper, ends[1])
            return [labelled(np.array(lower)), labelled(np.array(upper))]

        values, se = map(labelled, estimate(predictor, rows))
        return PredictionResults(values, se, self._df, _span=self._span(spanning))

    def get_margeff(
        self,
        at: Literal["overall", "mean", "median", "zero"] = "overall",
        method: Literal["dydx", "eyex", "dyex", "eydx"] = "dydx",
        atexog: Mapping[Any, Any] | None = None,
        dummy: bool = False,
        *,
        equation: Literal["disease", "verification", "verified"] = "disease",
    ) -> MarginalEffects:
        """Marginal effects of each variable on each class's probability, or on its verification.

        A numeric variable's effect is its slope through all its terms, splines and interactions
        too. A categorical one's is the change from its first level.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            "overall" averages the effects over all subjects, verified or not. The others take them
            at the mean or the median of each variable, or with numbers at 0 and factors at their
            first level.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The slope; the elasticity; the change for a proportional change in the variable; or the
            proportional change for a unit of it.
        atexog : dict, optional
            A value that everybody is given in some variables, such as ``{"age": 60}``.
        dummy : bool
            Whether a numeric variable that is only ever 0 or 1 has its change from 0 to 1, in place
            of a slope.
        equation : {"disease", "verification", "verified"}
            The effects are on the probability of each class; on the chance of verification of a
            subject in each class; or on that chance whatever the class.

        Returns
        -------
        MarginalEffects
            Where a robust fit leaves lambda open, the intervals span all its plausible values, and
            there are no p-values.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> results.get_margeff().margeff.loc["T"].round(2).tolist()
        [-0.18, 0.07, 0.12]
        >>> robust = results.model.fit_robust(odds_if_diseased=2)
        >>> robust.get_margeff(equation="verified").margeff.loc["T"].round(2).tolist()
        [0.24]
        """
        which = choice("equation", equation, ("disease", "verification", "verified"))
        study, predictor = self._study, self._predictor(which)
        place, kind = choice("at", at, PLACES), choice("method", method, METHODS)
        self._vet_effects(which, place)
        held, is_dummy = read_held(predictor.equations, atexog), flag("dummy", dummy)
        names, (effects,), (se,) = Margins([predictor], place, kind, held, is_dummy).effects()

        def labelled(found: FloatArray) -> pd.DataFrame:
            return pd.DataFrame(
                study.by_class(found.T, pd.Index(list(map("".join, names)), name="variable"))
            )

        def spanning(alpha: float) -> list[Any]:
            plausible = plausible_predictors(cast(Analysis, self._open), predictor, alpha)
            _, values, errors = Margins(list(plausible), place, kind, held, is_dummy).effects()
            margins = errors * np.reshape(list(plausible.values()), (-1, 1, 1))
            return [labelled((values - margins).min(0)), labelled((values + margins).max(0))]

        return MarginalEffects(
            labelled(effects),
            labelled(se),
            self._df,
            _title=margins_title(which, place, {study.words(k): x for k, x in held.items()}),
            _method=kind,
            _words=[study.words(name.variable) + name.levels for name in names],
            _span=self._span(spanning),
        )

    @abstractmethod
    def _predictor(self, which: str) -> Predictor:
        """The fit's probabilities of this kind, or the reason why it has none."""

    def _vet_effects(self, which: str, at: str) -> None:
        """Refuse marginal effects that the assumption does not determine."""

    def _span(self, spanning: Callable[[float], list[Any]]) -> SpanningEnds | None:
        return None if self._open is None else SpanningEnds(spanning)

    @property
    def _df(self) -> int | None:
        return self.df_resid_inference if self.use_t else None
