"""A map of the network, with a price at each bus and the binding branches marked."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.bus_layout import bus_positions
from arr_core.app.report.charts import Chart
from arr_core.engine.arrays import Floats
from arr_core.engine.network.model import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A map names each of up to this many buses. A larger one names its zones, if they are few enough.
_MOST_BUS_NAMES, _MOST_ZONE_NAMES = 25, 30


def network_map(network: Network, prices: pd.Series, binding: Collection[str], label: str) -> Chart:
    """Return the map. `prices` is by bus, and `binding` names branches and interfaces."""

    def draw(figure: "Figure") -> None:
        from matplotlib.collections import LineCollection

        buses, branches = network.buses, network.branches[network.branches["in_service"]]
        names = pd.Index(buses["bus"])
        ends = np.c_[names.get_indexer(branches["from_bus"]), names.get_indexer(branches["to_bus"])]
        points = bus_positions(buses, ends)
        members = network.interfaces.loc[network.interfaces["interface"].isin(binding), "branch"]
        figure.set_size_inches(charts.WIDTH, 5.6 if len(buses) > 12 else 3.6)
        axes = figure.subplots()
        handles, labels = [], []
        for chosen, text, colour, width, dash in (
            (np.ones(len(branches), dtype=bool), "Branch", "#b9c0c8", 0.7, "-"),
            (branches["branch"].isin(members), "Binding interface", charts.ACCENT, 1.8, "--"),
            (branches["branch"].isin(binding), "Binding branch", charts.ACCENT, 2.6, "-"),
        ):
            if chosen.any():
                drawn = LineCollection(list(points[ends[chosen]]), color=colour, lw=width, ls=dash)
                handles.append(axes.add_collection(drawn))
                labels.append(text)
        _draw_prices(figure, axes, points, prices.reindex(names).to_numpy(float), label)
        _name_places(axes, buses, points)
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.06)
        axes.set_axis_off()
        charts.legend(figure, handles, labels)

    return draw


def _draw_prices(
    figure: "Figure", axes: "Axes", points: Floats, prices: Floats, label: str
) -> None:
    """Draw each bus as a dot in the colour of its price, beside a scale of the colours."""
    count = len(points)
    # On a large grid, a few extreme buses would give all the others one colour.
    clipped = count > 100
    low, high = np.nanpercentile(prices, [2, 98] if clipped else [0, 100])
    dots = axes.scatter(
        points[:, 0],
        points[:, 1],
        s=float(np.clip(4000 / count, 2, 70)),
        c=prices,
        cmap="YlGnBu",
        vmin=low,
        vmax=high,
        edgecolors="#333333",
        linewidths=0.4 if count < 1000 else 0,
        zorder=3,
    )
    scale = figure.colorbar(dots, shrink=0.7, extend="both" if clipped else "neither")
    charts.number_axis(scale.ax, "y", label)
    scale.ax.grid(False)
    for shades in scale.ax.collections:
        shades.set(rasterized=False, edgecolor="face")


def _name_places(axes: "Axes", buses: pd.DataFrame, points: Floats) -> None:
    from matplotlib import patheffects

    places = buses["bus"] if len(buses) <= _MOST_BUS_NAMES else buses["zone"][~buses["external"]]
    centres = pd.DataFrame(points).groupby(places.where(places != "")).median()
    if len(centres) > _MOST_ZONE_NAMES:
        return
    halo = patheffects.withStroke(linewidth=2.5, foreground="white")
    for name, (x, y) in centres.iterrows():
        axes.annotate(
            name,
            (x, y),
            xytext=(0, 7),
            textcoords="offset points",
            ha="center",
            weight="bold",
            path_effects=[halo],
            zorder=4,
        )
