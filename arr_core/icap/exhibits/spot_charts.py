"""Charts with a panel for each area."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.exhibit import Chart
from arr_core.engine.demand_curves import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _panels(figure: "Figure", areas: Sequence[str]) -> Iterator[tuple[str, "Axes"]]:
    across = len(areas) if len(areas) <= 3 else 2 if len(areas) == 4 else 3
    down = -(-len(areas) // across)
    figure.set_size_inches(charts.WIDTH, 0.5 + 2.4 * down)
    for position, area in enumerate(areas):
        axes = figure.add_subplot(down, across, position + 1)
        axes.set_title(charts.wrap([area], 30)[0], fontweight="bold")
        charts.number_axis(axes, "y", "$/kW-month of UCAP" * (position % across == 0))
        yield area, axes


def stacks_chart(curves: Mapping[str, Curve], results: pd.DataFrame, steps: pd.DataFrame) -> Chart:
    """Each area's supply, its Demand Curve and where they meet. `steps` has each offer's `area`,
    `offer_price`, and the `from_mw` and `to_mw` that it fills in the stack."""

    def draw(figure: "Figure") -> None:
        rows = results.set_index("area")
        for area, axes in _panels(figure, list(curves)):
            curve, row, own = curves[area], rows.loc[area], steps[steps["area"] == area]
            span = curve.zero_mw - curve.requirement_mw
            left = min(curve.requirement_mw - 0.6 * span, row.own_mw - 0.3 * span)
            # Room on the right for the clearing point's label.
            right = max(curve.zero_mw + 0.1 * span, row.cleared_mw + 0.45 * (row.cleared_mw - left))
            mw = np.sort([left, right, curve.zero_mw, max(left, curve.demand_mw(curve.max_price))])
            top = 1.2 * max(curve.price(left), row.price)
            x = [left - span, *own[["from_mw", "to_mw"]].to_numpy().ravel()]
            y = [0, *np.repeat(own["offer_price"].to_numpy(), 2)]
            handles = [
                axes.plot([*x, x[-1]], [*y, max(top, y[-1])], color=charts.INK, lw=1.5)[0],
                axes.plot(mw, list(map(curve.price, mw)), color=charts.ACCENT, ls="--", lw=1.5)[0],
                axes.axvline(curve.requirement_mw, color="#555555", ls=":", lw=1),
                axes.plot(row.cleared_mw, row.price, "o", color="black", mfc="white", mew=1.4)[0],
            ]
            axes.annotate(
                f"${row.price:,.2f}\n{row.cleared_mw:,.0f} MW",
                (row.cleared_mw, row.price),
                xytext=(7, 3),
                textcoords="offset points",
                bbox={"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1},
            )
            axes.set(xlim=(left, right), ylim=(-0.02 * top, top))
            axes.locator_params(axis="x", nbins=4)
            charts.number_axis(axes, "x", "MW of UCAP")
        charts.legend(figure, handles, ["Supply", "Demand Curve", "Requirement", "Clearing point"])

    return draw


def steps_chart(steps: pd.DataFrame) -> Chart:
    """A panel for each `changed_area`, with every area's price across `change_mw`."""

    def draw(figure: "Figure") -> None:
        areas = list(dict.fromkeys(steps["area"]))
        for changed, axes in _panels(figure, areas):
            rows, handles = steps[steps["changed_area"] == changed], []
            styles = zip(areas, cycle(charts.LINES), cycle(charts.MARKERS), cycle(charts.DASHES))
            for area, colour, marker, dashes in styles:
                mw, price = rows.loc[rows["area"] == area, ["change_mw", "price"]].to_numpy().T
                handles += axes.plot(mw, price, color=colour, marker=marker, ls=dashes, ms=3, lw=1)
            axes.set_ylim(0, 1.08 * max(steps["price"].max(), 0.01))
            axes.locator_params(axis="x", nbins=5)
            charts.number_axis(axes, "x", "MW that retire (−) or enter here")
        charts.legend(figure, handles, [f"Price of {area}" for area in areas])

    return draw


def history_chart(table: pd.DataFrame, series: Mapping[str, str]) -> Chart:
    """One line for each column in `series`, across the rows' `month_name`."""

    def draw(figure: "Figure") -> None:
        for area, axes in _panels(figure, list(dict.fromkeys(table["area"]))):
            rows, handles = table[table["area"] == area], []
            styles = zip(series, charts.LINES, cycle(charts.MARKERS), cycle(charts.DASHES))
            for name, colour, marker, dashes in styles:
                prices = rows[name].to_numpy(float)
                handles += axes.plot(prices, color=colour, marker=marker, ls=dashes, ms=4, lw=1.2)
            axes.set_xticks(range(len(rows)), [name[:3] for name in rows["month_name"]])
            axes.set_xlim(-0.4, len(rows) - 0.6)
            axes.set_ylim(0, 1.1 * max(table[list(series)].max().max(), 0.01))
        charts.legend(figure, handles, series.values())

    return draw
