"""The multinomial logit's value and derivatives."""

from functools import partial

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.numerics.blocks import Blocks, CrossProduct, weighted_sums
from nivus_sm.numerics.newton import Derivatives

_LARGEST_EXPONENT = 700.0


class Logit:
    """The log-likelihood of some events. The reference class has no row in `events`."""

    def __init__(self, design: FloatArray, events: BoolArray, counts: FloatArray | None) -> None:
        self._blocks = Blocks(partial(_Block, design, events, counts), design.shape[1])

    def add_to(self, total: Derivatives, params: FloatArray, part: slice = slice(None)) -> None:
        """Add the value and its derivatives at each row of `params`, whose `part` is its own."""
        value, score, information = total
        with np.errstate(under="ignore"):
            for block, some in self._blocks.batches(len(params)):
                block.add_to(
                    value[some],
                    score[some, part],
                    information[some, part, part],
                    params[some, part],
                )


class _Block:
    def __init__(
        self,
        design: FloatArray,
        events: BoolArray,
        counts: FloatArray | None,
        rows: slice,
        uses: float,
    ) -> None:
        self.design = design[:, rows]
        self.events = events[:, None, rows].astype(float) if events[:, rows].any() else None
        self.counts = np.ones(self.design.shape[1]) if counts is None else counts[rows]
        self.weighted = self.design if counts is None else self.design * self.counts
        self.products = CrossProduct(self.weighted, self.design, uses * len(events))

    def add_to(
        self, value: FloatArray, score: FloatArray, information: FloatArray, params: FloatArray
    ) -> None:
        batch, width = len(params), len(self.design)
        logits = params.reshape(batch, -1, width).swapaxes(0, 1) @ self.design
        if logits.max() < _LARGEST_EXPONENT:
            shares = np.exp(logits)
            whole = sum(shares, start=1.0)
            loss = np.log(whole)
        else:
            shift = logits.max(axis=0, initial=0)
            shares = np.exp(logits - shift)
            whole = sum(shares, start=np.exp(-shift))
            loss = np.log(whole) + shift
        shares /= whole
        if self.events is not None:
            logits *= self.events
            for own in logits:
                loss -= own
        value -= weighted_sums(loss, self.counts)
        residuals = shares if self.events is None else shares - self.events
        score -= (residuals @ self.weighted.T).swapaxes(0, 1).reshape(batch, -1)
        if len(shares) == 1:
            information += self.products(shares[0] * (1 - shares[0]))
            return
        for k, share in enumerate(shares):
            weights = share * shares[k:]
            weights[0] -= share
            sums = self.products(weights).transpose(1, 2, 0, 3).reshape(batch, width, -1)
            first, second = k * width, (k + 1) * width
            information[:, first:second, first:] -= sums
            if second < score.shape[1]:
                information[:, second:, first:second] -= sums[:, :, width:].swapaxes(1, 2)
