"""Monte Carlo experiments."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, positive, significance, whole
from nivus_sm._typing import IntervalName, Seed
from nivus_sm.accuracy.concordance import overall
from nivus_sm.exceptions import ConvergenceWarning, Refusal, warn
from nivus_sm.fitting.likelihood.estimators import ESTIMATORS, PAPER_METHODS
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.likelihood.objective import Restrictions
from nivus_sm.fitting.likelihood.search import Search
from nivus_sm.fitting.protocol import NAIVE
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bootstrap.replicates import run_replicates
from nivus_sm.inference.bounds.bounded_origin import by_method, origin_from
from nivus_sm.inference.intervals.hypotheses import mar_test
from nivus_sm.inference.intervals.kinds import KINDS
from nivus_sm.numerics.whitening import standardised
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import UNVERIFIED, Sample
from nivus_sm.simulation.outcome import MonteCarlo
from nivus_sm.simulation.scenarios import Scenario, draw, require_scenario

# The names of the estimators on the MAR fit.
_UNDER_MAR = {f"{method}_mar": method for method in ESTIMATORS}
_METHODS = (*(m for m in ESTIMATORS if m != "spe"), NAIVE, *_UNDER_MAR)


@dataclass(frozen=True)
class _Experiment:
    """One replicate: draw a study, fit it, and estimate by each method."""

    scenario: Scenario
    n: int
    methods: tuple[str, ...]
    kind: str
    alpha: float
    prior_sd: float | None

    def __call__(self, rng: np.random.Generator) -> dict[str, Any]:
        design, classes, verified = draw(self.scenario, self.n, rng)
        n_classes = self.scenario.n_classes
        standard, factor = standardised(design)
        sample = Sample(standard, standard, np.where(verified, classes, UNVERIFIED), n_classes)
        if not sample.verified_by_class.all() or not sample.n_params <= verified.sum() < self.n:
            return {"status": "could not be fitted"}

        search = Search(sample)
        fit = search.unrestricted
        pvalue = mar_test(fit, search.mar, Sampling()).pvalue
        if self.prior_sd is not None:
            fit = search.maximise(Restrictions.none(n_classes, self.prior_sd))
        status = "unbounded" if fit.curvature.runaway.size else "regular"
        coefficients = np.linalg.solve(
            factor, fit.params[n_classes - 1 :].reshape(-1, len(factor)).T
        )

        measure, rows = overall(Marker("T", design[1]), n_classes), {}
        fitted, mar = (Analysis(LikelihoodFit(search, each)) for each in (fit, search.mar))
        on_fit = [method for method in self.methods if method not in _UNDER_MAR]
        origins = dict(
            zip(on_fit, by_method(fitted, measure, on_fit) if on_fit else (), strict=True)
        )
        kind = self.kind if self.kind == "wald" or fit.converged else "logit"
        for method in self.methods:
            origin = origins.get(method) or origin_from(mar, _UNDER_MAR[method], measure)
            ends = np.full(2, np.nan)
            with suppress(Refusal):
                ends = origin.ends(self.alpha, kind)[0]
            rows[method] = [*origin.values, *origin.se, *ends]
        return {
            "status": status if fit.converged else "did not converge",
            "pvalue": pvalue,
            "params": np.r_[fit.lambdas, coefficients.T.ravel()],
            "estimates": np.array(list(rows.values())),
        }


def monte_carlo(
    scenario: Scenario,
    n: int,
    nrep: int,
    *,
    seed: Seed = None,
    n_jobs: int = 1,
    methods: Sequence[str] = (*PAPER_METHODS, "spe_mar"),
    kind: IntervalName = "beta",
    alpha: float = 0.05,
    lambda_prior_sd: float | None = None,
) -> MonteCarlo:
    """Simulate many studies and analyse each, to see how well the estimators do.

    Each study is fitted with the true formulas, ``"V ~ T + A"`` and ``"D ~ T + A"``. As they are
    true, the intervals are those of ``flexible=False``. No replicate is dropped.

    Parameters
    ----------
    scenario : Scenario
        The population.
    n, nrep : int
        The number of subjects in a study, and of studies.
    seed : int, SeedSequence or Generator, optional
        An integer gives the same studies whatever the other options and the joblib backend.
    n_jobs : int
        The number of joblib workers; -1 uses every core.
    methods : sequence of str
        Any of "fi", "msi", "ipw", "pdr" and "naive". One that ends in "_mar" is taken from
        the MAR fit.
    kind : {"beta", "wald", "logit", "profile"}
        The kind of interval. "wald" is the paper's, and much the quickest. As the formulas are
        the true ones, no interval spans a curved model.
    alpha : float
        One minus the intervals' confidence level, and the level of the test of MAR.
    lambda_prior_sd : float, optional
        The standard deviation of a normal penalty on lambda, with mean 0.

    Returns
    -------
    MonteCarlo

    Examples
    --------
    >>> from nivus_sm.simulation import SCENARIO_2, monte_carlo
    >>> study = monte_carlo(SCENARIO_2, 1500, nrep=10, seed=1, methods=["msi"])
    >>> print(f"{study.table.loc['msi', 'median_width']:.2f}")
    0.09
    """
    require_scenario(scenario)
    given = [methods] if isinstance(methods, str) else methods
    names = tuple(dict.fromkeys(choice("method", method, _METHODS) for method in given))
    if not names:
        raise ValueError("methods is empty. Name at least one, such as ['msi'].")
    experiment = _Experiment(
        scenario,
        whole("n", n, len(scenario.params) + 1),
        names,
        choice("kind", kind, KINDS),
        significance(alpha),
        None if lambda_prior_sd is None else positive("lambda_prior_sd", lambda_prior_sd),
    )
    replicates = run_replicates(experiment, nrep, seed, n_jobs, "Monte Carlo")

    def gathered(key: str, *shape: int) -> np.ndarray:
        return np.array([replicate.get(key, np.full(shape, np.nan)) for replicate in replicates])

    index = pd.RangeIndex(len(replicates), name="replicate")
    outcome = MonteCarlo(
        scenario=scenario,
        n=n,
        kind=experiment.kind,
        alpha=alpha,
        replicates=pd.DataFrame(
            gathered("estimates", len(names), 4).reshape(-1, 4),
            pd.MultiIndex.from_product([index, names], names=["replicate", "method"]),
            ["estimate", "se", "lower", "upper"],
        ),
        params=pd.DataFrame(gathered("params", len(scenario.params)), index, scenario.params.index),
        lr_pvalues=pd.Series(gathered("pvalue"), index),
        status=pd.Series([replicate["status"] for replicate in replicates], index),
    )
    if outcome.n_failed:
        warn(
            f"{outcome.n_failed} of {nrep} studies could not be fitted or did not converge (see "
            ".status). Those with no interval count as not covering. Try a larger n.",
            ConvergenceWarning,
        )
    return outcome
