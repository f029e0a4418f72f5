"""A diagram of a network, with flows on its branches or prices at its buses."""

import os
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.bus_layout import bus_positions
from arr_core.app.report.formats import Format, usd
from arr_core.engine.arrays import Floats, name_a_few
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.network.model import Network
from arr_core.engine.rows import positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A network with no more buses and branches than this has a label on each.
_MOST_BUSES, _MOST_BRANCHES = 30, 45
_AT_LIMIT_MW = 1e-3
# Each state of a branch: its words in the legend, its colour and its dashes.
_STATES = {
    "plain": ("", "#a3abb5", "-"),
    "loaded": ("Within its rating", charts.INK, "-"),
    "full": ("At its rating", charts.ACCENT, "-"),
    "over": ("Over its rating", "#b3001b", (0, (3, 0.7))),
    "open": ("Out of service", charts.GREY, ":"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagram:
    """A picture that shows itself in a notebook."""

    _chart: charts.Chart

    @cached_property
    def picture(self) -> charts.Picture:
        return charts.picture(self._chart)

    @property
    def pixels(self) -> int:
        """Return its width on a screen."""
        return round(100 * self.picture.inches[0])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as a `.png` or `.svg` file."""
        contents = {".png": self.picture.png, ".svg": self.picture.svg}
        if Path(path).suffix.lower() not in contents:
            raise InputError(Problem(os.fspath(path), "must end in .png or .svg"))
        Path(path).write_bytes(contents[Path(path).suffix.lower()])

    def __repr__(self) -> str:
        return self.picture.text

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.picture.png, {"width": self.pixels}


def network_diagram(network: Network, flows: object, prices: object) -> Diagram:
    """Return a diagram, given the `flows` and `prices` that `Network.draw` takes."""
    buses, branches = network.buses, network.branches
    if isinstance(prices, pd.DataFrame):
        if not {"location", "price"} <= set(prices):
            raise InputError(Problem("prices", "needs the columns location and price"))
        prices = prices.set_index("location")["price"]
    others = {*buses["zone"], *network.named_locations["location"]}
    buses = buses.assign(price=_aligned("prices", prices, buses["bus"], others))

    # Flows that were worked out for an outage name its branches, and meet emergency ratings.
    opened = getattr(flows, "attrs", {}).get("opened", ())
    flow_mw = _aligned("flows", flows, branches["branch"])
    rating_mw = branches["emergency_mw" if opened else "normal_mw"].to_numpy(float)
    states = {
        "open": ~branches["in_service"] | branches["branch"].isin(opened),
        "over": np.abs(flow_mw) > rating_mw + _AT_LIMIT_MW,
        "full": np.abs(flow_mw) > rating_mw - _AT_LIMIT_MW,
        "loaded": np.abs(flow_mw) > 1e-6,
    }
    state = np.select(list(states.values()), list(states), "plain")
    branches = branches.assign(flow_mw=flow_mw, rating_mw=rating_mw, state=state)
    return Diagram(partial(_draw, buses, branches))


def _aligned(
    argument: str, values: object, names: pd.Series, others: Collection[str] = ()
) -> Floats:
    """Return a Series' value for each name, or NaN. It may also have values for the `others`."""
    if values is None:
        return np.full(len(names), np.nan)
    if not isinstance(values, pd.Series):
        cause = f"must be a Series or a DataFrame, not {type(values).__name__}"
        raise InputError(Problem(argument, cause))
    given = values.index.map(str)
    unknown = given.difference([*names, *others])
    if len(unknown):
        raise InputError(Problem(argument, f"the network has no {name_a_few(unknown)}"))
    if given.has_duplicates:
        repeated = name_a_few(given[given.duplicated()].unique())
        raise InputError(Problem(argument, f"has more than one value for {repeated}"))
    if not pd.api.types.is_numeric_dtype(values):
        raise InputError(Problem(argument, "must be numbers"))
    return values.set_axis(given).reindex(names).to_numpy(float, na_value=np.nan)


def _draw(buses: pd.DataFrame, branches: pd.DataFrame, figure: "Figure") -> None:
    ends = np.c_[tuple(positions(branches[end], buses["bus"]) for end in ("from_bus", "to_bus"))]
    points = bus_positions(buses, ends)
    labelled = len(buses) <= _MOST_BUSES and len(branches) <= _MOST_BRANCHES
    width = charts.WIDTH if len(buses) > 6 else 5.2
    across, up = np.ptp(points, axis=0)
    tallest = 5.6 if len(buses) > 6 else 3.4
    figure.set_size_inches(width, np.clip(0.8 + width * up / max(across, 1e-9), 1.8, tallest))
    axes = figure.subplots()
    routes = _routes(points, ends, labelled)
    _draw_branches(figure, axes, branches, routes, labelled)
    _draw_buses(figure, axes, buses, points, labelled)
    if labelled:
        _label_branches(axes, branches, routes)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.14 if labelled else 0.03)
    axes.set_axis_off()


def _routes(points: Floats, ends: np.ndarray, apart: bool) -> Floats:
    """Return each branch's line as four points. Parallel branches bow out if `apart`."""
    start, end = points[ends[:, 0]], points[ends[:, 1]]
    pairs = pd.DataFrame(np.sort(ends, axis=1)).groupby([0, 1])[0]
    place = (pairs.cumcount() - (pairs.transform("size") - 1) / 2).to_numpy()
    along = end - start
    normal = along[:, ::-1] * [-1, 1] * np.sign(ends[:, 1] - ends[:, 0])[:, None]
    bow = 0.22 * place[:, None] * normal if apart else 0
    return np.stack([start, start + along / 5 + bow, end - along / 5 + bow, end], axis=1)


def _draw_branches(
    figure: "Figure", axes: "Axes", branches: pd.DataFrame, routes: Floats, labelled: bool
) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    size_mw = branches["flow_mw"].abs().fillna(0).to_numpy()
    widths = (1.0 if labelled else 0.3) + 2.5 * size_mw / max(size_mw.max(), 1e-9)
    legend = {}
    for state, (words, colour, dashes) in _STATES.items():
        chosen = (branches["state"] == state).to_numpy()
        if chosen.any():
            lines = LineCollection(list(routes[chosen]), color=colour, lw=widths[chosen], ls=dashes)
            axes.add_collection(lines)
            legend[words] = Line2D([], [], color=colour, ls=dashes, lw=2)
    legend.pop("", None)
    if set(branches["state"]) - {"plain", "loaded"}:
        charts.legend(figure, list(legend.values()), legend)


def _label_branches(axes: "Axes", branches: pd.DataFrame, routes: Floats) -> None:
    """Write each branch's name, flow and rating, with an arrow the way that the power goes."""
    box = {"fc": "white", "ec": "none", "pad": 1}
    for branch, (_, first, second, _) in zip(branches.itertuples(), routes, strict=True):
        figures = []
        if not np.isnan(branch.flow_mw):
            figures.append(_figure(abs(branch.flow_mw)))
        if not np.isnan(branch.rating_mw):
            figures.append(_figure(branch.rating_mw))
        text = branch.branch
        if figures and branch.state != "open":
            text += f"\n{' of '.join(figures)} MW"
        x, y = (first + second) / 2
        axes.text(x, y, text, ha="center", va="center", size=7, bbox=box)
        if branch.state in ("loaded", "full", "over"):
            tail, head = (first, second) if branch.flow_mw > 0 else (second, first)
            arrow = {"arrowstyle": "-|>", "color": _STATES[branch.state][1], "mutation_scale": 20}
            axes.annotate("", head + (head - tail) / 20, head, arrowprops=arrow)


def _figure(mw: float) -> str:
    """Return MW as text, with three decimals below 1 MW so that a shift factor shows."""
    return Format(3 if mw < 1 else 1).text(mw).rstrip("0").removesuffix(".")


def _draw_buses(
    figure: "Figure", axes: "Axes", buses: pd.DataFrame, points: Floats, labelled: bool
) -> None:
    prices = buses["price"].to_numpy()
    priced = ~np.isnan(prices)
    x, y = points.T
    if labelled:
        _label_buses(axes, buses, points)
        axes.scatter(x, y, 1)
        return
    size = float(np.clip(4000 / len(buses), 2, 40))
    axes.scatter(x[~priced], y[~priced], size / 5, charts.GREY, linewidths=0, zorder=3)
    if priced.any():
        # A few extreme buses would otherwise give all the others one colour.
        low, high = np.percentile(prices[priced], [2, 98])
        if low == high:
            low, high = prices[priced].min(), prices[priced].max()
        colours: dict[str, Any] = {"cmap": "YlGnBu", "vmin": low, "vmax": high}
        colours |= {"edgecolors": "#333333", "linewidths": 0.3 if len(buses) < 1000 else 0}
        dots = axes.scatter(x[priced], y[priced], size, prices[priced], zorder=3, **colours)
        bar = figure.colorbar(dots, shrink=0.7, extend="both")
        charts.number_axis(bar.ax, "y", "Price, $/MW")
        bar.ax.grid(False)
    zones = buses["zone"].where((buses["zone"] != "") & ~buses["external"]).to_numpy()
    centres = pd.DataFrame(points).groupby(zones).median()
    if 1 < len(centres) <= _MOST_BUSES:
        box = {"fc": "white", "ec": "none", "alpha": 0.7, "pad": 1}
        for zone, centre in centres.iterrows():
            axes.annotate(
                zone, centre, (0, 6), textcoords="offset points", ha="center", bbox=box, zorder=4
            )


def _label_buses(axes: "Axes", buses: pd.DataFrame, points: Floats) -> None:
    """Draw each bus as a box with its name and price. A dearer bus is darker."""
    from matplotlib import colormaps

    above = buses["price"] - buses["price"].min()
    shades = (above / max(above.max(), 1e-9)).fillna(0)
    for bus, (x, y), shade in zip(buses.itertuples(), points, shades, strict=True):
        text = bus.bus if np.isnan(bus.price) else f"{bus.bus}\n{usd(bus.price)}"
        fill = colormaps["Blues"](0.5 * shade)
        box = {"boxstyle": "round,pad=0.4", "fc": fill, "ec": charts.INK}
        axes.text(x, y, text, ha="center", va="center", weight="bold", bbox=box, zorder=4)
