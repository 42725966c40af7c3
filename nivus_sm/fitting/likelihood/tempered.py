"""A likelihood fit whose word on lambda counts for no more than that of a smaller study.

A model's error in lambda does not shrink as the study grows, though its likelihood region does. See
docs/method.md, "The curved model".
"""

from dataclasses import dataclass, replace

from nivus_sm.fitting.likelihood.deviances import Deviances
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.fitting.likelihood.search import Search
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.sketch import sketch, sketch_size

# Once a class has this share of all subjects left unverified, a further lambda moves nothing.
_NEGLIGIBLE = 2e-4


@dataclass(frozen=True, eq=False)
class TemperedFit(LikelihoodFit):
    """A `LikelihoodFit` whose deviances are divided by `tempering`, which is at least 1."""

    tempering: float = 1.0

    def _around(self, reference: Maximum) -> Deviances:
        negligible, size = _NEGLIGIBLE * self.sample.size, sketch_size(self.sample)
        whole = replace(super()._around(reference), tempering=self.tempering, negligible=negligible)
        if size is None or self.tempering == 1 or not len(whole.free):
            return whole
        # The region is then so wide that a sketch of a large study gives its refits well enough.
        small = sketch(self.sample, reference.params, [], size).sample
        search = Search(small, reference.restrictions.coef_prior_sd)
        best = search.maximise(reference.restrictions, start=reference.params)
        if not best.converged:
            return whole
        tempering = self.tempering * whole.design_effect
        return Deviances(search, best, Sampling(), self._of_sketch, tempering, negligible)

    def _of_sketch(self, maximum: Maximum) -> LikelihoodFit:
        return self._at(replace(maximum, sample=self.sample).knowing(maximum.curvature))
