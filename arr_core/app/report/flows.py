"""A diagram of money passing from left to right, in bands as wide as the amounts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.charts import Chart
from arr_core.app.report.formats import Format

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NODES = 12
# The space between two nodes, as a share of all the money drawn. The second level's nodes need
# more, since their labels stand above them.
_GAP = 0.055
_SECOND_LEVELS_GAP = 2.6 * _GAP


@dataclass(frozen=True)
class _Level:
    """A column of nodes. Each has its top and its height by name, as shares of all the money."""

    column: str
    tops: pd.Series
    heights: pd.Series


def money_flows(lines: pd.DataFrame, levels: Sequence[str], amount: str = "amount_usd") -> Chart:
    """Return a chart in which each row's amount passes through the names in its `levels` columns.

    Bands take their colour from the second level. Rows below zero cannot be drawn and are left out.
    """

    def draw(figure: "Figure") -> None:
        rows = lines[lines[amount] > 0].copy()
        axes = figure.subplots()
        axes.set_axis_off()
        if rows.empty:
            figure.set_size_inches(charts.WIDTH, 0.5)
            axes.text(0, 0.5, "No amount is above zero.")
            return
        total_usd = rows[amount].sum()
        placed = []
        for column in levels:
            rows[column], names = _with_small_nodes_merged(rows[column], rows[amount])
            heights = rows.groupby(column)[amount].sum()[names] / total_usd
            bottoms = (heights + (_SECOND_LEVELS_GAP if column == levels[1] else _GAP)).cumsum()
            middle = (bottoms.iloc[-1] + _GAP) / 2
            placed.append(_Level(column, bottoms - heights - middle, heights))
        figure.set_size_inches(charts.WIDTH, 2.2 + 0.24 * max(len(level.tops) for level in placed))
        _draw_bands(axes, placed, rows, amount)
        _draw_nodes(axes, placed, total_usd)
        lowest = max(level.tops.max() + level.heights.iloc[-1] for level in placed)
        highest = min(level.tops.min() for level in placed)
        axes.set_xlim(-0.03, len(levels) - 0.97)
        axes.set_ylim(lowest + 0.03, highest - 0.06)

    return draw


def _with_small_nodes_merged(names: pd.Series, amounts: pd.Series) -> tuple[pd.Series, list[str]]:
    """Return the rows' names, with one for all the smallest, and the names from top to bottom."""
    ranked = list(amounts.groupby(names).sum().sort_values(ascending=False, kind="stable").index)
    if len(ranked) <= _MOST_NODES:
        return names, ranked
    largest = ranked[: _MOST_NODES - 1]
    others = f"{len(ranked) - len(largest)} others"
    return names.where(names.isin(largest), others), [*largest, others]


def _draw_bands(axes: "Axes", levels: list[_Level], rows: pd.DataFrame, amount: str) -> None:
    colours = dict(zip(levels[1].heights.index, cycle(charts.LINES)))
    along = np.linspace(0, 1, 30)
    bend = (1 - np.cos(np.pi * along)) / 2
    for x, (left, right) in enumerate(pairwise(levels)):
        heights = rows.groupby([left.column, right.column])[amount].sum() / rows[amount].sum()
        # Where the next band leaves each node on the left, and reaches each on the right.
        leaving, arriving = left.tops.copy(), right.tops.copy()
        top_down = sorted(heights.index, key=lambda ends: (left.tops[ends[0]], right.tops[ends[1]]))
        for start, end in top_down:
            height = heights[start, end]
            top = leaving[start] + (arriving[end] - leaving[start]) * bend
            colour = colours[end] if x == 0 else colours.get(start, charts.GREY)
            axes.fill_between(x + along, top, top + height, color=colour, alpha=0.35, lw=0.3)
            leaving[start] += height
            arriving[end] += height


def _draw_nodes(axes: "Axes", levels: list[_Level], total_usd: float) -> None:
    """Draw each node as a bar. The outer levels are labelled outside, and the others above."""
    backing = {"fc": "white", "ec": "none", "alpha": 0.7, "pad": 0.5}
    for x, level in enumerate(levels):
        axes.bar(x, level.heights, 0.03, level.tops, color="#222222")
        for name, height in level.heights.items():
            label = f"{charts.wrap([name], 30)[0]}  {Format(0, '$').text(height * total_usd)}"
            top, middle = level.tops[name], level.tops[name] + height / 2
            if x == 0:
                axes.text(-0.03, middle, label, ha="right", va="center", size=6.5, bbox=backing)
            elif x == len(levels) - 1:
                axes.text(x + 0.03, middle, label, ha="left", va="center", size=6.5, bbox=backing)
            else:
                axes.text(x, top - 0.008, label, ha="center", va="bottom", size=6.5, bbox=backing)
