"""Profile intervals, for a measure and for lambda."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import optimize

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.influence import Analysis, Measure
from nivus_sm.accuracy.intervals import inside_unit_interval, interval, normal_quantile
from nivus_sm.inference.covariance import design_effect
from nivus_sm.inference.landscape import SATURATED, Landscape, Point
from nivus_sm.likelihood.fit import Fit
from nivus_sm.likelihood.newton import Objective, climb

# Steps of the search for each end, in units of the lattice.
_REFINEMENTS = (0.5, 0.25, 0.125)
# In small samples the deviance of the true lambda is larger than chi-squared by a factor near
# 1 + this * parameters / verified. The figure is a fit to simulations, not a theorem.
_BARTLETT = 2.5


def measured_at(
    clusters: IntArray | None, methods: Sequence[str], measure: Measure, fit: Fit
) -> tuple[FloatArray, FloatArray]:
    """The measure and its standard error under each method."""
    requests = [(method, measure) for method in methods]
    found = Analysis(fit.sample, fit, clusters).estimate_jointly(requests)
    return found.values, found.se


def profile_intervals(
    fit: Fit, clusters: IntArray | None, methods: Sequence[str], measure: Measure, alpha: float
) -> FloatArray:
    """The lower and upper end (columns) for each method (rows).

    A value of lambda with deviance d uses up that much of q, the chi-squared quantile. The rest
    gives a logit interval of sqrt(q - d) standard errors at that lambda. The union of these
    intervals is Wald's where the measure is linear in lambda and the likelihood quadratic.
    """
    _require_maximum(fit)
    q = normal_quantile(alpha) ** 2
    scale = design_effect(fit, clusters, fit.assumptions.free_lambdas) * _bartlett(fit, clusters)
    landscape = Landscape(fit, q, partial(measured_at, clusters, methods, measure), scale)

    def reach(point: Point) -> FloatArray:
        """Minus the lower ends, then the upper ends, so that further is always larger."""
        if point.measured is None:
            return np.full(2 * len(methods), -np.inf)
        estimate, se = point.measured
        margin = np.sqrt(q - max(point.deviance, 0)) * se
        ends = np.where(
            inside_unit_interval(estimate),
            interval(estimate, margin, "logit"),
            interval(estimate, margin, "wald"),
        )
        return np.concatenate([-ends[0], ends[1]])

    points = landscape.region()
    reaches = [reach(point) for point in points]
    for step in _REFINEMENTS:
        leaders = [points[row] for row in np.unique(np.argmax(reaches, axis=0))]
        parents = [leader for leader in leaders for _ in landscape.moves]
        targets = [
            leader.lambdas + step * move @ leader.lattice
            for leader in leaders
            for move in landscape.moves
        ]
        nearby = landscape.visit(parents, targets)
        points += nearby
        reaches += map(reach, nearby)
    return np.max(reaches, axis=0).reshape(2, -1).T * [-1, 1]


def lambda_intervals(fit: Fit, clusters: IntArray | None, alpha: float) -> FloatArray:
    """The range (columns) of each lambda (rows) over which the profile deviance stays below q."""
    _require_maximum(fit)
    free = fit.assumptions.free_lambdas
    landscape = Landscape(
        fit, normal_quantile(alpha) ** 2, scale=design_effect(fit, clusters, free)
    )
    inside = [point for point in landscape.region() if point.unverified is not None]
    saturated = np.any(
        [point.unverified < SATURATED for point in inside if point.unverified is not None], axis=0
    )
    ends = np.column_stack([fit.lambdas, fit.lambdas])
    for k in free:
        for side, sign, unbounded in ((0, -1, saturated[-1]), (1, 1, saturated[k])):
            if unbounded and fit.assumptions.prior_sd is None:
                ends[k, side] = sign * np.inf
            else:
                ends[k, side] = _crossing(landscape, inside, k, sign)
    return ends


def _bartlett(fit: Fit, clusters: IntArray | None) -> float:
    """The small-sample factor of the deviance; clusters count once if they hold anyone verified."""
    verified = fit.sample.verified
    units = verified.sum() if clusters is None else len(np.unique(clusters[verified]))
    return 1 + _BARTLETT * len(fit.assumptions.free(len(fit.params))) / units


def _require_maximum(fit: Fit) -> None:
    if not fit.converged:
        raise ValueError(
            "The fit did not converge, so it has no profile. Fit again with a higher maxiter."
        )


def _crossing(landscape: Landscape, inside: list[Point], k: int, sign: int) -> float:
    """Where lambda k's profile deviance reaches the cutoff, beyond the outermost points inside."""
    reference = landscape.reference
    objective = Objective(landscape.likelihood, reference.assumptions)
    others = objective.free[objective.free != k]
    outermost = sorted(inside, key=lambda point: -sign * point.lambdas[k])[:3]
    starts = np.array([point.params for point in outermost])

    def excess(value: float) -> float:
        starts[:, k] = value
        best = climb(objective, starts, others, tolerance=1e-8).value.max()
        return 2 * (reference.value - best) / landscape.scale - landscape.cutoff

    near = float(outermost[0].lambdas[k])
    step = float(np.abs(outermost[0].lattice[:, k]).max())
    while excess(near + sign * step) < 0:
        near, step = near + sign * step, 2 * step
        if step > 50:
            return sign * np.inf
    return optimize.brentq(excess, near, near + sign * step, xtol=1e-6)
