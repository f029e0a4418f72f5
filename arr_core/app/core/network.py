"""A network that can be asked questions in a cell."""

import os
from collections.abc import Iterable
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from arr_core.app.core.arguments import Frames, not_connected, options, read_rights
from arr_core.app.core.diagram import Diagram, network_diagram
from arr_core.app.core.display import ShownAsTables, table_view
from arr_core.app.files.cell_values import parse, tidy
from arr_core.app.files.schema import SOURCE
from arr_core.app.files.settings import NetworkSettings
from arr_core.app.files.validation import validate
from arr_core.app.files.yaml_file import Document
from arr_core.app.grids.network import read_network
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import count
from arr_core.engine.arrays import Floats, Ints, name_a_few
from arr_core.engine.errors import InputError, Problem, did_you_mean
from arr_core.engine.network import model
from arr_core.engine.network.limits import BASE_CASE, Limits
from arr_core.engine.network.locations import Locations
from arr_core.engine.network.model import network_warnings
from arr_core.engine.network.outages import SPLITS
from arr_core.engine.rows import Rows, positions
from arr_core.engine.threads import one_thread

Name = str | int
Outage = Name | Iterable[Name] | None
File = str | os.PathLike[str]
# A network shows its diagram unasked only if it is this small.
_MOST_BUSES_DRAWN = 30


class Network(ShownAsTables):
    """A lossless DC network with its limits and contingencies.

    The tables are DataFrames with the columns of the data dictionary. `contingencies` is `"all"`
    (each branch alone), `"none"` or a table. The reference bus, whose price is 0, is by default
    the first by name. A network never changes: to try another, build it from edited tables.
    """

    def __init__(
        self,
        buses: pd.DataFrame,
        branches: pd.DataFrame,
        contingencies: str | pd.DataFrame = "all",
        interfaces: pd.DataFrame | None = None,
        locations: pd.DataFrame | None = None,
        reference_bus: Name | None = None,
        *,
        phase_shifters: str = "free",
    ) -> None:
        frames = Frames()
        keys: dict[str, object] = {"contingencies": contingencies}
        for name, frame in {"buses": buses, "branches": branches}.items():
            keys[name] = frames.hold(name, frame)
            if keys[name] is None:
                raise InputError(Problem(name, "has no rows"))
        if not isinstance(contingencies, str):
            keys["contingencies"] = frames.hold("contingencies", contingencies) or "none"
        elif contingencies.lower() not in ("all", "none"):
            cause = f"must be 'all', 'none' or a DataFrame, not '{contingencies}'"
            raise InputError(Problem("contingencies", cause))
        for name, table in {"interfaces": interfaces, "locations": locations}.items():
            keys[name] = None if table is None else frames.hold(name, table)
        self._read(frames, keys, reference_bus, phase_shifters)

    @classmethod
    def read(
        cls,
        file: File,
        contingencies: File | pd.DataFrame = "all",
        interfaces: File | pd.DataFrame | None = None,
        locations: File | pd.DataFrame | None = None,
        reference_bus: Name | None = None,
        *,
        buses: File | pd.DataFrame | None = None,
        phase_shifters: str = "free",
    ) -> Self:
        """Read a MATPOWER (`.m`) or PSS/E RAW (`.raw`) file. Buses are named by their numbers.

        Each table is a DataFrame or a file, and `contingencies` may be a `.con` file. `buses` adds
        or overrides columns. The reference bus is by default the file's slack bus.
        """
        if not isinstance(file, str | os.PathLike):
            raise InputError(Problem("file", f"must be a path, not {type(file).__name__}"))
        frames = Frames()
        keys: dict[str, object] = {"file": os.fspath(file)}
        tables = {"contingencies": contingencies, "interfaces": interfaces, "locations": locations}
        for name, table in {**tables, "buses": buses}.items():
            if isinstance(table, str | os.PathLike):
                keys[name] = os.fspath(table)
            elif table is not None:
                keys[name] = frames.hold(name, table)
        keys["contingencies"] = keys.get("contingencies") or "none"
        network = cls.__new__(cls)
        network._read(frames, keys, reference_bus, phase_shifters)
        return network

    def _read(
        self, frames: Frames, keys: dict[str, object], reference_bus: Name | None, shifters: str
    ) -> None:
        keys["phase_shifters"] = shifters
        if reference_bus is not None:
            keys["reference_bus"] = _as_name(reference_bus, "reference_bus")
        try:
            found = read_network(frames.reader, validate(Document("", keys), NetworkSettings))
        except InputError as error:
            raise frames.located(error) from None
        frames.stop_on_problems()
        self._model, self._month, self._input_warnings = found.network, "", frames.warnings

    @property
    def buses(self) -> pd.DataFrame:
        """Return a copy of the checked buses table. The other four tables are copies too."""
        return self._model.buses.assign(load_mw=self._model.load_mw(self._month))

    @property
    def branches(self) -> pd.DataFrame:
        return self._model.branches.copy()

    @property
    def contingencies(self) -> pd.DataFrame:
        return self._model.contingencies.reset_index(drop=True)

    @property
    def interfaces(self) -> pd.DataFrame:
        return self._model.interfaces.reset_index(drop=True)

    @property
    def locations(self) -> pd.DataFrame:
        """Return the hubs and named nodes. Buses and zones are locations too."""
        return self._model.named_locations.reset_index(drop=True)

    @property
    def reference_bus(self) -> str:
        return self._model.reference_bus

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return the warnings about the tables and about contingencies that cannot be tested."""
        with one_thread():
            return (*self._input_warnings, *network_warnings([(self._model, self._month)]))

    def shift_factors(self, source: Name, sink: Name, outage: Outage = None) -> pd.Series:
        """Return the MW that 1 MW from source to sink puts on each branch.

        A flow from a branch's `from_bus` to its `to_bus` is positive. `outage` names a contingency
        or a branch, or is a list of them that are all out at once.
        """
        known = self._locations.names
        ends = {"source": _as_name(source, "source"), "sink": _as_name(sink, "sink")}
        for argument, name in ends.items():
            if name not in known:
                cause = f"unknown location '{name}'{did_you_mean(name, known)}"
                raise InputError(Problem(argument, cause))
        path = Rows({"source": [ends["source"]], "sink": [ends["sink"]], "mw": [1.0]})
        if self._locations.between_islands(path, self._model.grid()).any():
            raise InputError(Problem("sink", not_connected(*ends.values())))
        return self._by_branch(self._locations.injection(path), outage).rename("shift_factor")

    def flows(self, rights: pd.DataFrame, outage: Outage = None) -> pd.Series:
        """Return the MW that the rights put on each branch. `outage` is as in `shift_factors`."""
        return self._by_branch(self._injection_mw(rights), outage).rename("flow_mw")

    @one_thread()
    def overloads(
        self, rights: pd.DataFrame, *, capacity_share: float = 1, worst_only: bool = False
    ) -> pd.DataFrame:
        """Run the simultaneous feasibility test, and return each exceeded limit, worst first.

        No rows means that the rights are feasible. `capacity_share` scales every limit.
        `worst_only` keeps one contingency for each branch and direction, which suits a large grid.
        """
        share, limits = options(capacity_share=capacity_share).capacity_share, self._model.limits()
        flows_mw = limits.grid.flows(self._injection_mw(rights))
        if worst_only:
            found = limits.overloads(flows_mw, share)
        else:
            found = limits.with_flows(limits.exceeded(flows_mw, share), flows_mw, share)
        worst_first = np.argsort((found["limit_mw"] - found["flow_mw"]).round(8), kind="stable")
        return found.assign(flow_mw=_without_noise(found["flow_mw"]))[worst_first].frame()

    def draw(
        self,
        flows: pd.Series | pd.DataFrame | None = None,
        prices: pd.Series | pd.DataFrame | None = None,
    ) -> Diagram:
        """Return a diagram of the network, placed by its buses' coordinates if most have them.

        `flows` is a Series by branch, or a table of rights. `prices` is a Series by bus, or a table
        with `location` and `price`.
        """
        if isinstance(flows, pd.DataFrame):
            flows = self.flows(flows)
        return network_diagram(self._model, flows, prices)

    @cached_property
    def _locations(self) -> Locations:
        return self._model.locations(self._month)

    def _injection_mw(self, rights: pd.DataFrame) -> Floats:
        frames = Frames()
        table = read_rights(frames, "rights", rights, self._locations.names)
        frames.stop_on_problems()
        apart = self._locations.between_islands(table.rows, self._model.grid())
        apart &= table.rows["mw"].to_numpy() > 0
        table.refuse(apart, "sink", lambda row: not_connected(row.source, row.sink))
        frames.stop_on_problems()
        return self._locations.injection(table.rows)

    @one_thread()
    def _by_branch(self, injection_mw: Floats, outage: Outage) -> pd.Series:
        """Return the flow on each branch from these injections, after the outage if any."""
        names = pd.Index(self._model.branches["branch"], name="branch")
        flows_mw = self._model.grid().flows(injection_mw)
        listed: Iterable[Name | None]
        if isinstance(outage, Iterable) and not isinstance(outage, str):
            listed = outage
        else:
            listed = [outage]
        lost = [_as_name(name, "outage") for name in listed if name not in (None, BASE_CASE)]
        opened = self._opened_by(lost)
        if len(opened):
            outages = self._model.outage_of(opened)
            flows_mw = outages.flows_after(flows_mw)[:, 0] if outages.names else flows_mw
            kept = np.setdiff1d(opened, outages.opened)
            needed = kept[np.abs(flows_mw[kept]) > 1e-8]
            # The feasibility test keeps part of such a contingency closed, and so does this.
            contingencies = set(self._model.contingencies["contingency"])
            as_tested = len(lost) == 1 and lost[0] in contingencies and outages.names
            if len(needed) and not as_tested:
                branches = name_a_few(names[needed])
                cause = f"the loss of {branches} {SPLITS} between a source and its sink"
                raise InputError(Problem("outage", cause))
            opened = np.setdiff1d(opened, needed)
        found = pd.Series(_without_noise(flows_mw), names)
        found.attrs["opened"] = tuple(names[opened])
        return found

    def _opened_by(self, names: list[str]) -> Ints:
        """Return the positions of the branches that these contingencies and branches open."""
        table, branches = self._model.contingencies, self._model.branches["branch"]
        opened: list[str] = []
        for name in names:
            members = table.loc[table["contingency"] == name, "branch"].tolist()
            if not members and not (branches == name).any():
                hint = did_you_mean(name, [*branches, *table["contingency"]])
                raise InputError(Problem("outage", f"unknown branch or contingency '{name}'{hint}"))
            opened += members or [name]
        return np.unique(positions(np.array(opened, dtype=object), branches))

    def _views(self) -> list[Exhibit]:
        network = self._model
        sizes = [
            count(len(network.buses), "bus", "buses"),
            count(len(network.branches), "branch", "branches"),
            count(network.contingencies["contingency"].nunique(), "contingency", "contingencies"),
        ]
        if len(network.interfaces):
            sizes.append(count(network.interfaces["interface"].nunique(), "interface"))
        title = f"Network of {', '.join(sizes)}; reference bus {network.reference_bus}"
        columns = ["branch", "from_bus", "to_bus", "reactance_pu", "normal_mw", "emergency_mw"]
        if not network.branches["in_service"].all():
            columns.append("in_service")
        return [table_view(title, network.branches[columns], ".branches")]

    def _shown_warnings(self) -> tuple[str, ...]:
        """Return only the warnings about the tables, since the others need the outage factors."""
        return tuple(self._input_warnings)

    def _diagram(self) -> Diagram | None:
        return self.draw() if len(self._model.buses) <= _MOST_BUSES_DRAWN else None


def network_of_study(inputs: object, month: str) -> Network:
    """Return the network of a market's inputs, with zones weighted by the month's load.

    A market whose month has more to it than the dated tables gives its own `month_network`.
    """
    whole = getattr(inputs, "network", None)
    if not isinstance(whole, model.Network):
        raise InputError(Problem("network", "this study has none"))
    network = getattr(inputs, "month_network", None) or whole.during(month)
    public = Network.__new__(Network)
    public._model, public._month, public._input_warnings = network, month, []
    return public


def engine_parts(network: object) -> tuple[model.Network, str, Limits, Locations]:
    """Return what the engine needs of a network: its model, month, limits and locations."""
    if not isinstance(network, Network):
        raise InputError(Problem("network", f"must be a Network, not {type(network).__name__}"))
    return network._model, network._month, network._model.limits(), network._locations


def _as_name(value: object, argument: str) -> str:
    """Return a name as a table's cell would give it, so that 7 and 7.0 both name bus `7`."""
    try:
        return str(parse(tidy(str(value)), SOURCE))
    except ValueError as error:
        raise InputError(Problem(argument, str(error))) from None


def _without_noise(values: Floats) -> Floats:
    """Return the values rounded, so that a true zero prints the same on every machine."""
    return values.round(11) + 0.0
