"""A plan for a study of a yes/no test, before there are data."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, positive, proportion, real, significance, whole
from nivus_sm._typing import Figure, FloatArray
from nivus_sm.accuracy.two_classes import PARTS, USUAL_PARTS
from nivus_sm.formats.report import Report, Table
from nivus_sm.formats.reported import Reported
from nivus_sm.inference.planning.expected_table import ExpectedTable
from nivus_sm.reporting.plots.decisions import draw_plan
from nivus_sm.reporting.text.words import level

_USUAL_SIZES = 100, 200, 500, 1000, 2000, 5000, 10_000
_FEWEST, _MOST = 10, 100_000_000


@dataclass(frozen=True, eq=False, repr=False)
class StudyPlan(Reported):
    """How precise a study would be at each size, as `plan_study` gives it.

    Attributes
    ----------
    alpha : float
        One minus the confidence level.
    kind : str
        The kind of interval.
    """

    alpha: float
    kind: str
    _expected: ExpectedTable
    _sizes: Sequence[int]

    @cached_property
    def table(self) -> pd.DataFrame:
        """By the number enrolled: the number `verified`, and each part's interval's width."""
        widths = [self._widths(size, list(USUAL_PARTS)) for size in self._sizes]
        table = pd.DataFrame(widths, pd.Index(self._sizes, name="size"), list(USUAL_PARTS))
        verified = self._expected.shares[:2].sum() * np.array(self._sizes)
        table.insert(0, "verified", verified.round().astype(int))
        return table

    def size_for(self, width: float, part: str = "sensitivity") -> int:
        """The number to enrol, for an interval that is expected to be no wider than this.

        Parameters
        ----------
        width : float
            From the interval's lower end to its upper end.
        part : str
            Any part of `diagnostic_table`.

        Returns
        -------
        int

        Examples
        --------
        >>> from nivus_sm import plan_study
        >>> verified = {"positive": 1, "negative": 0.25}
        >>> plan_study(0.3, 0.8, 0.7, verified, kind="wald").size_for(0.1)
        2586
        """
        width, parts = positive("width", width), [choice("part", part, PARTS)]
        if not (least := self._widths(_MOST, parts)[0]) <= width:
            raise ValueError(
                f"Even {_MOST:,} subjects give the {parts[0]} a width of {least:.2g}, and not "
                f"{width:g}. Ask for a wider interval, or verify more."
            )
        sizes = range(_FEWEST, _MOST + 1)
        return sizes[bisect_left(sizes, True, key=lambda n: self._widths(n, parts)[0] <= width)]

    def plot(self, ax: Any = None, *, part: Any = ("sensitivity", "specificity")) -> Figure:
        """Draw the expected width against the number enrolled.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        part : str or list of str
            The parts of `diagnostic_table` to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> from nivus_sm import plan_study
        >>> figure = plan_study(0.3, 0.8, 0.7).plot()
        """
        parts = [choice("part", each, PARTS) for each in (part if np.ndim(part) else [part])]
        sizes = np.geomspace(min(*self._sizes, _USUAL_SIZES[0]), max(*self._sizes, 200), 25)
        widths = np.array([self._widths(size, parts) for size in sizes]).T
        titles = (each.title for each in self._expected.analysed(sizes[0], parts).measure.parts)
        words = "Forecast for a study", "Subjects enrolled", level(self.alpha)
        return draw_plan(sizes, dict(zip(titles, widths, strict=True)), *words, self._notes, ax)

    def _widths(self, size: float, parts: list[str]) -> FloatArray:
        return np.ptp(self._expected.analysed(size, parts).ends(self.alpha, self.kind), axis=1)

    @property
    def _notes(self) -> list[str]:
        guessed = self._expected
        negatives, positives = (f"{100 * share:.3g}%" for share in guessed.verified)
        return [
            f"This assumes a prevalence of {guessed.prevalence:g}, a sensitivity of "
            f"{guessed.sensitivity:g} and a specificity of {guessed.specificity:g}, with "
            f"{positives} of the positives and {negatives} of the negatives verified at random.",
            "About half of such studies will have a wider interval than the expected one.",
        ]

    def _report(self) -> Report:
        title = f"Expected width of the {level(self.alpha)} {self.kind} interval, by size of study"
        return Report(title, [Table.of_frame(self.table, ".3f")], self._notes)


def plan_study(
    prevalence: float,
    sensitivity: float,
    specificity: float,
    verified: Mapping[str, float] | None = None,
    *,
    sizes: Sequence[int] = _USUAL_SIZES,
    alpha: float = 0.05,
    kind: Literal["beta", "wald", "logit"] = "beta",
) -> StudyPlan:
    """Plan a study of a yes/no test in which only some are verified.

    Parameters
    ----------
    prevalence, sensitivity, specificity : float
        What you expect them to be, each between 0 and 1.
    verified : dict, optional
        The share of the "positive" and of the "negative" results that will be drawn at random for
        the gold standard. The default is ``{"positive": 1, "negative": 0.1}``.
    sizes : sequence of int
        The numbers enrolled that the table shows.
    alpha : float
        One minus the confidence level.
    kind : {"beta", "wald", "logit"}
        The kind of interval that the study will report.

    Returns
    -------
    StudyPlan
        With a `table`, `size_for` and a `plot`.

    Examples
    --------
    >>> from nivus_sm import plan_study
    >>> plan = plan_study(0.3, 0.8, 0.7, verified={"positive": 1, "negative": 0.25})
    >>> plan.table.loc[1000, ["verified", "sensitivity"]].round(2).tolist()
    [588.0, 0.17]
    """
    guessed = {"prevalence": prevalence, "sensitivity": sensitivity, "specificity": specificity}
    numbers = {name: proportion(name, value) for name, value in guessed.items()}
    listed = [whole("Each of sizes", x, _FEWEST) for x in np.ravel(sizes)]
    if not listed:
        raise ValueError("sizes is empty. Give at least one, such as [500, 1000].")
    expected = ExpectedTable(**numbers, verified=_read_verified(verified))
    interval = significance(alpha), choice("kind", kind, ("beta", "wald", "logit"))
    return StudyPlan(*interval, expected, listed)


def _read_verified(given: Any) -> tuple[float, float]:
    given = {"positive": 1, "negative": 0.1} if given is None else given
    if not isinstance(given, Mapping) or set(given) != {"positive", "negative"}:
        raise ValueError(
            f"verified={given!r} must give the share to verify of each result, as in "
            "{'positive': 1, 'negative': 0.1}."
        )
    shares = {name: real(f"verified[{name!r}]", share) for name, share in given.items()}
    for name, share in shares.items():
        if not 0 < share <= 1:
            raise ValueError(
                f"verified[{name!r}] is {share:g}, but must be above 0 and at most 1. Give 10% as "
                "0.1. If none of a result are verified, no size of study tells the accuracy."
            )
    return shares["negative"], shares["positive"]
