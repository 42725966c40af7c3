"""The terms that the data demand beside those of a formula: steps, and powers of ranks.

A score test proposes each term, and the deviance of a refit decides on it. Who was verified is
known for everybody, so this search does not depend on lambda. See docs/method.md, "The terms that
the data demand".
"""

from __future__ import annotations

import decimal
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import special

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.fitting.regression import Regression
from nivus_sm.fitting.screening import OUTERMOST, Percentiles
from nivus_sm.sample.added import Term
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample

# The chi-squared that a term must reach, and the most terms that are tried.
DEMANDED, _MOST_TERMS = 12.0, 8
# A term whose Wald statistic is this many times what it must reach needs no refit to stay.
_PLAINLY = 3.0
# A rounder cut-off is preferred if its log-likelihood is within this of the best one's, which makes
# a 95% confidence set for a change point.
_AS_LIKELY = 3.7
# The level at which added terms must improve the disease formula.
_LEVEL = 0.05


class Shape(NamedTuple):
    """What the search found of a logit.

    Attributes
    ----------
    terms : tuple of Term
        In the order in which they were found, and then the ranks of their variables.
    typed_params : ndarray, shape (n_terms,)
        The design's coefficients without any term.
    params : ndarray, shape (n_terms + n_found,)
        Those of the design and of the terms that were found.
    variables, counts
        The subjects who were searched, among whom ranks are taken.
    """

    terms: tuple[Term, ...]
    typed_params: FloatArray
    params: FloatArray
    variables: Mapping[str, Marker]
    counts: FloatArray | None

    def chances(self, design: FloatArray, values: Mapping[str, FloatArray]) -> FloatArray:
        """The fitted chances of any subjects, shape (n_rows,), from their design and variables."""
        logits = self.params[: len(design)] @ design
        for term, size in zip(self.terms, self.params[len(design) :], strict=False):
            name = term.variable
            logits += size * term.column(self.variables[name], self.counts, values[name])
        return special.expit(logits)


@dataclass(frozen=True, eq=False)
class TermSearch:
    """A logit of some `events`, and the numeric `variables` that may lack a term in it.

    Attributes
    ----------
    design : ndarray, shape (n_terms, n_rows)
        Standardised.
    events : ndarray, shape (n_rows,)
    counts : ndarray, shape (n_rows,), optional
    offset : ndarray, shape (n_rows,), optional
        The logit of a model that is fitted already, if that is the one to be tested.
    """

    design: FloatArray
    events: BoolArray
    counts: FloatArray | None
    variables: Mapping[str, FloatArray]
    sampling: Sampling
    offset: FloatArray | None = None

    def shape(self) -> Shape:
        """Add terms while the data demand them, and then drop those that others have replaced."""
        model = typed = self._fitted((), np.zeros(len(self.design)))
        for _ in range(_MOST_TERMS):
            if (larger := self._with_one_more(model, DEMANDED)) is None:
                break
            model = larger
        while (smaller := self._with_one_fewer(model)) is not None:
            model = smaller
        ranks = (Term(term.variable, 1) for term in model.terms)
        terms = tuple(dict.fromkeys([*model.terms, *ranks]))
        variables = {term.variable: self._markers[term.variable] for term in terms}
        return Shape(terms, typed.params, model.params, variables, self.counts)

    def first_term(self, needed: float) -> Term | None:
        """The term that the data demand most, if its chi-squared reaches what is `needed`."""
        larger = self._with_one_more(self._fitted((), np.zeros(len(self.design))), needed)
        return None if larger is None else larger.terms[0]

    def column(self, term: Term) -> FloatArray:
        """A term's value in each row, shape (n_rows,)."""
        if term not in self._columns:
            self._columns[term] = term.column(self._markers[term.variable], self.counts)
        return self._columns[term]

    def _with_one_more(self, model: _Model, needed: float) -> _Model | None:
        regression = model.regression
        for term, margin in self._percentiles.proposals(regression, needed):
            larger = self._relocated(self._fitted((*model.terms, term), np.r_[model.params, 0]))
            gain = 2 * (larger.regression.loglike - regression.loglike)
            if min(gain / needed, margin) > larger.regression.design_effect(self.sampling, [-1]):
                return larger
        return None

    def _with_one_fewer(self, model: _Model) -> _Model | None:
        regression, losses = model.regression, {}
        for k, position in enumerate(range(len(self.design), len(model.params))):
            effect = regression.design_effect(self.sampling, [position])
            if regression.wald(position) < _PLAINLY * DEMANDED * effect:
                others = model.terms[:k] + model.terms[k + 1 :]
                smaller = self._fitted(others, regression.start_without(position))
                losses[smaller] = 2 * (regression.loglike - smaller.regression.loglike) / effect
        weakest = min(losses, key=losses.__getitem__, default=None)
        return weakest if weakest is not None and losses[weakest] < DEMANDED else None

    def _relocated(self, model: _Model) -> _Model:
        """The model with each step moved to where a jump of its size fits best."""
        terms, logits = list(model.terms), model.logits
        has_moved = False
        jumps = model.params[len(self.design) :]
        for k, term in enumerate(model.terms):
            if term.is_step:
                below = logits - jumps[k] * self.column(term)
                gains = jumps[k] * self.events + _softplus(below) - _softplus(below + jumps[k])
                cut = _likeliest_cut(self._markers[term.variable], gains, self._counts)
                terms[k] = term._replace(cut=cut)
                has_moved |= not np.array_equal(self.column(term), self.column(terms[k]))
                logits = below + jumps[k] * self.column(terms[k])
        if not has_moved:
            return _Model(tuple(terms), model.regression)
        return self._fitted(tuple(terms), model.params)

    def _fitted(self, terms: tuple[Term, ...], start: FloatArray) -> _Model:
        added = list(map(self.column, terms))
        design = np.vstack([self.design, *added]) if added else self.design
        return _Model(terms, Regression(design, self.events[None], self.counts, start, self.offset))

    @cached_property
    def _columns(self) -> dict[Term, FloatArray]:
        return {}

    @cached_property
    def _counts(self) -> FloatArray:
        return np.ones(len(self.events)) if self.counts is None else self.counts

    @cached_property
    def _markers(self) -> dict[str, Marker]:
        return {name: Marker(name, values) for name, values in self.variables.items()}

    @cached_property
    def _percentiles(self) -> Percentiles:
        return Percentiles(self.variables, self._counts)


@dataclass(frozen=True, eq=False)
class _Model:
    """The logit with some added terms."""

    terms: tuple[Term, ...]
    regression: Regression

    @property
    def params(self) -> FloatArray:
        return self.regression.params

    @property
    def logits(self) -> FloatArray:
        return self.regression.logits[0]


def improves_disease(sample: Sample, added: FloatArray, sampling: Sampling) -> bool:
    """Whether some columns, shape (n_added, n_rows), tell more of the verified classes."""
    rows = np.flatnonzero(sample.verified)
    verified, n_logits = sample.take(rows), sample.n_classes - 1
    events, design = verified.indicators[:-1], verified.disease
    typed = Regression(design, events, verified.counts, np.zeros(n_logits * len(design)))
    start = np.pad(typed.params.reshape(n_logits, -1), [(0, 0), (0, len(added))])
    larger = Regression(np.vstack([design, added[:, rows]]), events, verified.counts, start.ravel())
    positions = np.arange(start.size).reshape(start.shape)[:, len(design) :].ravel()
    effect = larger.design_effect(sampling.take(rows, verified.repeats), positions)
    statistic = 2 * (larger.loglike - typed.loglike) / effect
    return bool(special.chdtrc(len(positions), max(statistic, 0)) < _LEVEL)


def _softplus(logits: FloatArray) -> FloatArray:
    with np.errstate(under="ignore"):
        return np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits)))


def _likeliest_cut(variable: Marker, gains: FloatArray, counts: FloatArray) -> float:
    """The roundest cut-off at which the subjects above it gain about as much as at any."""
    ranking, values = variable.ranking, variable.cuts[:-1]
    sizes, gained = ranking.totals(np.array([counts, counts * gains]).take(ranking.order, axis=1))
    share_below = (np.cumsum(sizes) - sizes) / sizes.sum()
    is_inner = np.abs(share_below - 0.5) <= 0.5 - OUTERMOST + 1e-9
    loglikes = np.append(np.where(is_inner, gained - np.cumsum(gained), -np.inf), -np.inf)
    best = loglikes.argmax()
    for cuts in _roundings(values[best]):
        own = loglikes[np.searchsorted(values, cuts)]
        if own.max() >= loglikes[best] - _AS_LIKELY:
            return cuts[int(own.argmax())]
    raise AssertionError("a value is one of its own roundings")


def _roundings(value: float) -> Iterator[Sequence[float]]:
    """0, and then a value rounded down and up to one significant digit, to two, and so on."""
    yield [0.0]
    for digits in count(1):
        ways = (decimal.Context(digits, x) for x in (decimal.ROUND_FLOOR, decimal.ROUND_CEILING))
        yield [float(way.create_decimal(repr(float(value)))) for way in ways]
