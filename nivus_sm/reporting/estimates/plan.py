"""A plan for verifying a random draw of the unverified."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing, only_if, positive, whole
from nivus_sm._typing import Figure, Seed
from nivus_sm.formats.report import Report, Table
from nivus_sm.formats.reported import Reported
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.planning.forecast import Forecast, could_be_drawn
from nivus_sm.reporting.plots.decisions import draw_plan
from nivus_sm.reporting.text.words import (
    heading,
    level,
    part_index,
    part_titles,
    positions,
    reading,
    remarks,
)

_USUAL_SIZES = (10, 25, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)


@dataclass(frozen=True, eq=False, repr=False)
class FollowUpPlan(Reported):
    """What a follow-up of the unverified would do for an estimate's precision.

    The forecast takes their class probabilities from the present fit. The follow-up's own analysis,
    ``fit_robust(follow_up=...)``, does not rest on those.

    Attributes
    ----------
    table : DataFrame
        The forecast `se`, and the `width` of the beta interval, by size and then by any part.
    n_unverified : int
        The number of subjects who could be drawn.
    alpha : float
        One minus the confidence level.
    """

    table: pd.DataFrame
    n_unverified: int
    alpha: float
    _origin: Origin

    def size_for(self, width: float, *, part: Any = None) -> int | pd.Series:
        """The smallest follow-up whose interval is forecast to be no wider than this.

        Parameters
        ----------
        width : float
            From the interval's lower end to its upper end.
        part : label, optional
            The one part that matters, if there are several.

        Returns
        -------
        int or Series
            For several parts, a size for each.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> auc.plan_follow_up().size_for(0.12)
        68
        """
        width, measure = positive("width", width), self._origin.measure
        chosen, sizes = positions(measure, part), []
        for k in chosen:
            forecast = self._forecast(k)
            if not (best := forecast.at(self.n_unverified).width) <= width:
                raise ValueError(
                    f"No follow-up gives a width of {width:g} ({part_titles(measure)[k]}). The "
                    f"best is {best:.3g}, with all {self.n_unverified:,} unverified verified. Ask "
                    f"for no less{only_if(len(chosen) > 1, ', or name another part=')}."
                )

            def is_enough(size: int, forecast: Forecast = forecast) -> bool:
                return bool(forecast.at(size).width <= width)

            sizes.append(1 + bisect_left(range(1, self.n_unverified + 1), True, key=is_enough))
        if len(chosen) == 1:
            return sizes[0]
        return pd.Series(sizes, part_index(self._origin.analysis, measure)[chosen], name="size")

    def draw(self, size: int, *, seed: Seed = None) -> pd.Index:
        """Draw the subjects to call back, at random and without replacement.

        Parameters
        ----------
        size : int
            How many.
        seed : int, SeedSequence or Generator, optional
            An integer gives the same draw each time.

        Returns
        -------
        Index
            Their row labels, in the data's order.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> drawn = results.vus().plan_follow_up().draw(100, seed=1)
        >>> data.loc[drawn, "V"].unique().tolist()
        [0]
        """
        size, subjects = self._checked(size), self._origin.analysis.subjects
        if subjects.sample.repeats is not None:
            raise ValueError(
                "Counts have no subjects to draw. Draw them from the study's own list, and enter "
                "them as rows of their own with freq_weights."
            )
        if subjects.rows.index.has_duplicates:
            raise ValueError(
                "The data's row labels repeat, so they cannot name the subjects who are drawn. "
                "Give each row its own, as data.reset_index() does, and fit again."
            )
        rows = np.flatnonzero(could_be_drawn(self._origin.analysis.fit.sample))
        return subjects.rows.index[np.sort(np.random.default_rng(seed).choice(rows, size, False))]

    def plot(self, ax: Any = None, *, part: Any = None) -> Figure:
        """Draw the forecast width against the size of the follow-up.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        part : label or list of labels, optional
            The parts to draw. By default these are all, but for any ratios among proportions.

        Returns
        -------
        Figure

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> figure = auc.plan_follow_up().plot()
        """
        measure, given = self._origin.measure, self.table.index.get_level_values(0)
        chosen = positions(measure, part, one_scale=True)
        sizes = np.unique(np.geomspace(min(given.min(), 10), self.n_unverified, 30).round())
        curves = {
            part_titles(measure)[k]: self._table(k, sizes)["width"].to_numpy() for k in chosen
        }
        said = remarks(self._origin.analysis, self._origin.method, measure)
        words = "Forecast for a follow-up", "Unverified subjects drawn and verified"
        return draw_plan(sizes, curves, *words, level(self.alpha), said, ax)

    def _forecast(self, part: int) -> Forecast:
        return Forecast(self._origin.compact, part, self.alpha)

    def _table(self, part: int, sizes: Iterable[float]) -> pd.DataFrame:
        return pd.DataFrame(map(self._forecast(part).at, sizes))

    def _checked(self, size: Any) -> int:
        if whole("size", size, 1) > self.n_unverified:
            parts = range(len(self._origin.values))
            best = [self._forecast(k).at(self.n_unverified).width for k in parts]
            raise ValueError(
                f"A follow-up of {size:,} is more than the {self.n_unverified:,} unverified. "
                f"Verifying them all gives a width of {listing(np.round(best, 3), 8)}, which is "
                "the best that can be had."
            )
        return int(size)

    def _report(self) -> Report:
        measure = self._origin.measure
        title = f"{heading(measure)}, with a follow-up of the {self.n_unverified:,} "
        title += (
            "unverified"
            if self._origin.open_weights is None
            else self._origin.analysis.set_apart.split(maxsplit=1)[1]
        )
        forecast = f"The width is that of the {level(self.alpha)} beta interval."
        if self._origin.is_bounded.any():
            forecast += " It is the greatest over the risks that they may have."
        notes = [forecast, reading(self._origin.analysis.classes, measure)]
        return Report(title, [Table.of_frame(self.table, ".4f")], notes)


def plan(origin: Origin, sizes: Any, alpha: float) -> FollowUpPlan:
    """The forecast for these sizes, or for some round ones."""
    sample = origin.analysis.fit.sample
    pool = sample.take(np.flatnonzero(could_be_drawn(sample))).n_subjects
    if not pool:
        raise ValueError("Everybody was verified, so there is nobody to follow up.")
    planned = FollowUpPlan(pd.DataFrame(), pool, alpha, origin)
    sizes = [*(size for size in _USUAL_SIZES if size < pool), pool] if sizes is None else sizes
    if not (
        sizes := list(dict.fromkeys(map(planned._checked, sizes if np.ndim(sizes) else [sizes])))
    ):
        raise ValueError("sizes is empty. Give at least one, such as [50, 100].")
    parts = part_index(origin.analysis, origin.measure)
    parts = parts.set_names([name or "part" for name in parts.names])
    numbers = np.array([planned._table(k, sizes) for k in range(len(parts))]).swapaxes(0, 1)
    by_size = zip(sizes, numbers, strict=True)
    frames = {size: pd.DataFrame(each, parts, ["se", "width"]) for size, each in by_size}
    table = pd.concat(frames, names=["size"])
    return replace(
        planned,
        table=table.droplevel(list(range(1, table.index.nlevels))) if len(parts) == 1 else table,
    )
