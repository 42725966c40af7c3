"""Score tests of every step and every power of a rank that a logit could gain, all at once.

Each variable is cut at its percentiles, and running sums over those cells give every statistic. See
docs/method.md, "The terms that the data demand".
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.regression import Regression, steadied
from nivus_sm.numerics.blocks import spans
from nivus_sm.sample.added import Term

_N_CELLS, _POWERS = 100, np.array([1, 2, 3])
# A step has at least this share of the subjects on either side.
OUTERMOST = 0.03
# A step is the best of many, so this much of its chi-squared is put down to chance.
_STEP_PENALTY = 4.0


class Proposal(NamedTuple):
    """A term, and how many times its score statistic is what it must reach."""

    term: Term
    margin: float


class _Sums(NamedTuple):
    """A logit's score and information, and its sums in each cell.

    `in_cells`, shape (n_variables, n_cells, 2 + n_terms), has those of the residuals, of their
    variances, and of the variances times each term of the design.
    """

    score: FloatArray
    information: FloatArray
    in_cells: FloatArray


class Percentiles:
    """The subjects in cells of each variable. Those who tie share a cell, so some are empty."""

    def __init__(self, variables: Mapping[str, FloatArray], counts: FloatArray) -> None:
        self._names, self._counts = list(variables), counts
        self._cells = np.empty((len(variables), len(counts)), dtype=np.uint8)
        # By variable and cell: its least value, and the share of the subjects below it.
        self._least = np.full((len(variables), _N_CELLS), np.inf)
        below = np.ones((len(variables), _N_CELLS + 1))
        # With a little to spare, so that rounding cannot move a subject who is on a percentile.
        levels = (np.arange(_N_CELLS) / _N_CELLS + 1e-10) * counts.sum()
        for k, values in enumerate(variables.values()):
            order = np.argsort(values)
            reached = np.cumsum(counts[order])
            self._least[k] = values[order[np.searchsorted(reached, levels)]]
            starts = np.searchsorted(values, self._least[k], sorter=order)
            self._cells[k, order] = np.arange(_N_CELLS, dtype=np.uint8).repeat(
                np.diff(starts, append=len(order))
            )
            below[k, :-1] = np.where(starts > 0, reached[starts - 1] / reached[-1], 0)
        self._has_two_values = [np.isin(x, (x.min(), x.max())).all() for x in variables.values()]
        centred = (below[:, 1:] + below[:, :-1]) / 2 - 0.5
        self._powers = centred[:, None] ** _POWERS[:, None]
        self._is_inner = np.abs(below[:, :-1] - 0.5) <= 0.5 - OUTERMOST + 1e-9

    def proposals(self, model: Regression, needed: float) -> list[Proposal]:
        """Each variable's best term if its statistic reaches what is `needed`, the best first."""
        if not self._names:
            return []
        statistics = self._statistics(model)
        best, proposals = statistics.max(axis=1), []
        for k in np.argsort(-best, kind="stable")[: np.sum(best > needed)]:
            # Of terms that are the same but for rounding, the first is taken.
            position = np.argmax(statistics[k] > best[k] * (1 - 1e-7))
            if position < len(_POWERS):
                term, penalty = Term(self._names[k], int(_POWERS[position])), 0.0
            else:
                cut = self._least[k, position - len(_POWERS)]
                term, penalty = Term(self._names[k], 0, cut), _STEP_PENALTY
            proposals.append(Proposal(term, (best[k] + penalty) / (needed + penalty)))
        return proposals

    def _statistics(self, model: Regression) -> FloatArray:
        """By variable: those of the powers, and then those of a step below each cell."""
        score, information, in_cells = self._sums(model)
        above = np.cumsum(in_cells[:, ::-1], axis=1)[:, ::-1]
        sums = np.concatenate([self._powers @ in_cells, above], axis=1)
        squares = np.concatenate([self._powers**2 @ in_cells[..., 1:2], above[..., 1:2]], axis=1)
        scores, with_design, squares = sums[..., 0], sums[..., 2:], squares[..., 0]
        # What the design explains of a term is no news.
        explained = with_design @ np.linalg.inv(steadied(information))
        scores = scores - explained @ score
        variances = squares - (explained * with_design).sum(axis=-1)
        statistics = scores**2 / np.where(variances > 1e-7 * squares + 1e-9, variances, np.inf)
        statistics[:, len(_POWERS) :] -= np.where(self._is_inner, _STEP_PENALTY, np.inf)
        # Any power of a yes/no variable is its step.
        statistics[self._has_two_values, : len(_POWERS)] = -np.inf
        return statistics

    def _sums(self, model: Regression) -> _Sums:
        n_variables, n_terms = len(self._names), len(model.design)
        in_cells = np.zeros((n_variables * _N_CELLS, 2 + n_terms))
        overall = np.zeros((n_terms, 2 + n_terms))
        first_cells = _N_CELLS * np.arange(n_variables, dtype=np.int32)
        for rows in spans(len(self._counts)):
            chances, design = special.expit(model.logits[0, rows]), model.design[:, rows]
            by_row = np.empty((len(chances), 2 + n_terms))
            residuals = model.events[0, rows] - chances
            by_row[:, 0] = self._counts[rows] * residuals
            # By the model's variance alone, one subject of whom it was sure would outweigh all.
            by_row[:, 1] = self._counts[rows] * (chances * (1 - chances) + residuals**2) / 2
            by_row[:, 2:] = (design * by_row[:, 1]).T
            overall += design @ by_row
            # A subject's column has a 1 in their cell of each variable.
            cells = (self._cells[:, rows].T + first_cells).ravel()
            starts = np.arange(0, len(cells) + 1, n_variables, dtype=np.int32)
            members = np.ones(len(cells)), cells, starts
            in_cells += sparse.csc_array(members, (len(in_cells), len(chances))) @ by_row
        return _Sums(overall[:, 0], overall[:, 2:], in_cells.reshape(n_variables, _N_CELLS, -1))
