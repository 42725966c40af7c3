"""Profile likelihood intervals for lambda itself.

Each runs as far as the deviance, with all else refitted, stays below the chi-squared quantile. See
docs/method.md, "Profile intervals".
"""

import numpy as np
from scipy import optimize

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.likelihood.deviances import Deviances
from nivus_sm.inference.over_lambda.landscape import Landscape
from nivus_sm.numerics.progress import progress


@progress("profile")
def lambda_intervals(landscape: Landscape, refitter: Deviances, alpha: float) -> FloatArray:
    """The lower and upper end of each lambda, shape (n_lambdas, 2)."""
    q, best = refitter.sampling.reference.critical(1, alpha), refitter.reference
    inside = landscape.plausible(q, filled=True)
    saturated = np.any(np.array([point.saturated for point in inside]), axis=0)

    def crossing(k: int, sign: int) -> float:
        """Where the deviance reaches q, beyond the outermost points inside."""
        outermost = sorted(inside, key=lambda point: -sign * point.lambdas[k])[:3]
        starts = np.array([point.params for point in outermost])

        def excess(value: float) -> float:
            starts[:, k] = value
            return refitter.least_deviance(starts, k) - q

        near = float(outermost[0].lambdas[k])
        step = float(np.abs(landscape.lattice(outermost[0])[:, k]).max())
        while excess(near + sign * step) < 0:
            near, step = near + sign * step, 2 * step
            if step > 50:
                return sign * np.inf
        return optimize.brentq(excess, near, near + sign * step, xtol=1e-6)

    ends = np.column_stack([best.lambdas, best.lambdas])
    for k in refitter.free:
        for side, sign, unbounded in ((0, -1, saturated[-1]), (1, 1, saturated[k])):
            unbounded = unbounded and best.restrictions.prior_sd is None
            ends[k, side] = sign * np.inf if unbounded else crossing(k, sign)
    return ends
