"""Charts with a panel for each area."""

import math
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
    from matplotlib.lines import Line2D


def _panels(figure: "Figure", areas: Sequence[str]) -> Iterator[tuple[str, "Axes"]]:
    """Give each area with its panel. Panels are three to a row, but four make a square."""
    across = 2 if len(areas) == 4 else min(len(areas), 3)
    down = math.ceil(len(areas) / across)
    figure.set_size_inches(charts.WIDTH, 0.5 + 2.4 * down)
    for position, area in enumerate(areas):
        axes = figure.add_subplot(down, across, position + 1)
        axes.set_title(charts.wrap([area], 30)[0], fontweight="bold")
        starts_row = position % across == 0
        charts.number_axis(axes, "y", "$/kW-month of UCAP" if starts_row else "")
        yield area, axes


def stacks_chart(curves: Mapping[str, Curve], results: pd.DataFrame, steps: pd.DataFrame) -> Chart:
    """Return a chart of each area's supply, its Demand Curve and where they meet.

    `steps` has each offer's `area` and `offer_price`, and the `from_mw` and `to_mw` that it fills.
    """

    def draw(figure: "Figure") -> None:
        by_area = results.set_index("area")
        for area, axes in _panels(figure, list(curves)):
            own_steps = steps[steps["area"] == area]
            handles = _draw_stack(axes, curves[area], by_area.loc[area], own_steps)
        charts.legend(figure, handles, ["Supply", "Demand Curve", "Requirement", "Clearing point"])

    return draw


def _draw_stack(
    axes: "Axes", curve: Curve, result: pd.Series, steps: pd.DataFrame
) -> list["Line2D"]:
    """Draw one area's panel, near its requirement, and return the lines for the legend."""
    span_mw = curve.zero_mw - curve.requirement_mw
    left_mw = min(curve.requirement_mw - 0.6 * span_mw, result.own_mw - 0.3 * span_mw)
    room_for_label_mw = 0.45 * (result.cleared_mw - left_mw)
    right_mw = max(curve.zero_mw + 0.1 * span_mw, result.cleared_mw + room_for_label_mw)
    top_price = 1.2 * max(curve.price(left_mw), result.price)

    # The stack starts left of the panel, and ends by rising out of its top.
    stack_mw = [left_mw - span_mw, *steps[["from_mw", "to_mw"]].to_numpy().ravel()]
    stack_prices = [0, *np.repeat(steps["offer_price"].to_numpy(), 2)]
    stack_mw.append(stack_mw[-1])
    stack_prices.append(max(top_price, stack_prices[-1]))
    (supply,) = axes.plot(stack_mw, stack_prices, color=charts.INK, lw=1.5)

    flat_until_mw = max(left_mw, curve.demand_mw(curve.max_price))
    corners_mw = sorted([left_mw, flat_until_mw, curve.zero_mw, right_mw])
    corner_prices = [curve.price(mw) for mw in corners_mw]
    (demand,) = axes.plot(corners_mw, corner_prices, color=charts.ACCENT, ls="--", lw=1.5)

    requirement = axes.axvline(curve.requirement_mw, color="#555555", ls=":", lw=1)
    (point,) = axes.plot(result.cleared_mw, result.price, "o", color="black", mfc="white", mew=1.4)
    axes.annotate(
        f"${result.price:,.2f}\n{result.cleared_mw:,.0f} MW",
        (result.cleared_mw, result.price),
        xytext=(7, 3),
        textcoords="offset points",
        bbox={"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1},
    )
    axes.set(xlim=(left_mw, right_mw), ylim=(-0.02 * top_price, top_price))
    axes.locator_params(axis="x", nbins=4)
    charts.number_axis(axes, "x", "MW of UCAP")
    return [supply, demand, requirement, point]


def steps_chart(steps: pd.DataFrame) -> Chart:
    """Return a panel for each `changed_area`, with every area's price across `change_mw`."""

    def draw(figure: "Figure") -> None:
        areas = list(dict.fromkeys(steps["area"]))
        for changed, axes in _panels(figure, areas):
            rows = steps[steps["changed_area"] == changed]
            handles = []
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
    """Return a panel for each area, with a line by month for each column in `series`."""

    def draw(figure: "Figure") -> None:
        for area, axes in _panels(figure, list(dict.fromkeys(table["area"]))):
            rows = table[table["area"] == area]
            handles = []
            styles = zip(series, charts.LINES, cycle(charts.MARKERS), cycle(charts.DASHES))
            for name, colour, marker, dashes in styles:
                prices = rows[name].to_numpy(float)
                handles += axes.plot(prices, color=colour, marker=marker, ls=dashes, ms=4, lw=1.2)
            axes.set_xticks(range(len(rows)), [name[:3] for name in rows["month_name"]])
            axes.set_xlim(-0.4, len(rows) - 0.6)
            axes.set_ylim(0, 1.1 * max(table[list(series)].max().max(), 0.01))
        charts.legend(figure, handles, series.values())

    return draw
