"""A diagram of money passing from left to right, in bands as wide as the amounts."""

from collections.abc import Sequence
from itertools import cycle, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.charts import Chart
from arr_core.app.report.formats import Format

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NODES = 12
_GAP = 0.055


def money_flows(lines: pd.DataFrame, levels: Sequence[str], amount: str = "amount_usd") -> Chart:
    """Each row passes its amount through the names in its `levels` columns. Bands take their
    colour from the second level. Rows below zero cannot be drawn and are left out."""

    def draw(figure: "Figure") -> None:
        rows = lines[lines[amount] > 0].copy()
        axes = figure.subplots()
        axes.set_axis_off()
        if rows.empty:
            figure.set_size_inches(charts.WIDTH, 0.5)
            axes.text(0, 0.5, "No amount is above zero.")
            return
        whole, tops, sizes = rows[amount].sum(), [], []
        for level in levels:
            ranked = rows.groupby(level)[amount].sum().sort_values(ascending=False, kind="stable")
            names = list(ranked.index)
            if len(names) > _MOST_NODES:
                names[_MOST_NODES - 1 :] = [f"{len(names) - _MOST_NODES + 1} others"]
                rows[level] = rows[level].where(rows[level].isin(names), names[-1])
            size = rows.groupby(level)[amount].sum()[names] / whole
            height = (size + _GAP * 1.6 * (level == levels[1]) + _GAP).cumsum()
            tops.append(height - size - (height.iloc[-1] + _GAP) / 2)
            sizes.append(size)
        figure.set_size_inches(charts.WIDTH, 2.2 + 0.24 * max(map(len, sizes)))
        colours = dict(zip(sizes[1].index, cycle(charts.LINES)))
        along = np.linspace(0, 1, 30)
        bend = (1 - np.cos(np.pi * along)) / 2
        for x, (left, right) in enumerate(pairwise(levels)):
            bands = rows.groupby([left, right])[amount].sum() / whole
            leaving, arriving = tops[x].copy(), tops[x + 1].copy()
            for start, end in sorted(bands.index, key=lambda b: (tops[x][b[0]], tops[x + 1][b[1]])):
                top, size = (
                    leaving[start] + (arriving[end] - leaving[start]) * bend,
                    bands[start, end],
                )
                colour = colours[end] if x == 0 else colours.get(start, charts.GREY)
                axes.fill_between(x + along, top, top + size, color=colour, alpha=0.35, lw=0.3)
                leaving[start] += size
                arriving[end] += size
        for x, (top, size) in enumerate(zip(tops, sizes, strict=True)):
            axes.bar(x, size, 0.03, top, color="#222222")
            for name in size.index:
                label = f"{charts.wrap([name], 30)[0]}  {Format(0, '$').text(size[name] * whole)}"
                middle = top[name] + size[name] / 2
                place: dict[str, Any] = {"x": x, "y": top[name] - 0.008, "ha": "center"}
                if x in (0, len(levels) - 1):
                    side = {"x": x + 0.03, "ha": "left"} if x else {"x": -0.03, "ha": "right"}
                    place = side | {"y": middle, "va": "center"}
                box = {"fc": "white", "ec": "none", "alpha": 0.7, "pad": 0.5}
                axes.text(s=label, size=6.5, bbox=box, **({"va": "bottom"} | place))
        axes.set_xlim(-0.03, len(levels) - 0.97)
        axes.set_ylim(max(t.max() + s.iloc[-1] for t, s in zip(tops, sizes, strict=True)) + 0.03,
                      min(t.min() for t in tops) - 0.06)  # fmt: skip

    return draw
