"""A map of the network, with a price at each bus and the binding branches marked."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from arr_core.app.report import charts
from arr_core.app.report.charts import Chart
from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.network.model import Network

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def network_map(network: Network, prices: pd.Series, binding: Collection[str], label: str) -> Chart:
    """`prices` is by bus; `binding` names branches and interfaces."""

    def draw(figure: "Figure") -> None:
        from matplotlib import patheffects
        from matplotlib.collections import LineCollection

        buses, branches = network.buses, network.branches[network.branches["in_service"]]
        names = pd.Index(buses["bus"])
        ends = np.c_[names.get_indexer(branches["from_bus"]), names.get_indexer(branches["to_bus"])]
        points = _positions(buses, ends)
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
        values = prices.reindex(names).to_numpy(float)
        # A few extreme buses would otherwise give all the others one colour.
        low, high = np.nanpercentile(values, [2, 98] if len(buses) > 100 else [0, 100])
        size = float(np.clip(4000 / len(buses), 2, 70))
        dots = axes.scatter(
            points[:, 0], points[:, 1], size, values, cmap="YlGnBu", vmin=low, vmax=high,
            edgecolors="#333333", linewidths=0.4 * (len(buses) < 1000), zorder=3,
        )  # fmt: skip
        bar = figure.colorbar(dots, shrink=0.7, extend="both" if len(buses) > 100 else "neither")
        charts.number_axis(bar.ax, "y", label)
        bar.ax.grid(False)
        for shades in bar.ax.collections:
            shades.set(rasterized=False, edgecolor="face")
        groups = buses["bus"] if len(buses) <= 25 else buses["zone"][~buses["external"]]
        centres = pd.DataFrame(points).groupby(groups.where(groups != "")).median()
        halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
        for name, (x, y) in centres.iterrows() if len(centres) <= 30 else ():
            axes.annotate(
                name, (x, y), (0, 7), textcoords="offset points", ha="center", weight="bold",
                path_effects=halo, zorder=4,
            )  # fmt: skip
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.06)
        axes.set_axis_off()
        charts.legend(figure, handles, labels)

    return draw


def _positions(buses: pd.DataFrame, ends: Ints) -> Floats:
    """The buses' coordinates, or a layout by distance in branches where most have none."""
    count = len(buses)
    links = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    points = buses[["longitude", "latitude"]].to_numpy(float).copy()
    placed = ~np.isnan(points).any(axis=1)
    if placed.mean() >= 0.5:
        points[:, 0] *= np.cos(np.radians(points[placed, 1].mean()))
        points[~placed] = points[placed].mean(axis=0)
        links = links + links.T
        neighbours = (links @ points) / np.maximum(links.sum(axis=1), 1)[:, None]
        moved = ~placed & (links.sum(axis=1) > 0)
        points[moved] = neighbours[moved]
        return points
    # Multidimensional scaling on the distances from a few pivot buses.
    pivots = np.unique(np.linspace(0, count - 1, 60).astype(int))
    hops = shortest_path(links, directed=False, unweighted=True, indices=pivots).T
    squared = np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1) ** 2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(sizes[:2])
    # Buses at equal distances from every pivot would coincide.
    angle = np.arange(count) * 2.4
    return points + 0.02 * np.ptp(points) * np.c_[np.cos(angle), np.sin(angle)]
