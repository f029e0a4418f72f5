"""MATPOWER and PSS/E RAW models as bus, branch and generator tables. The one user of powerio."""

import io
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from arr_core.arrays import some
from arr_core.errors import InputError, Problem
from arr_core.study.files import decode

_FORMATS = {".m": "matpower", ".raw": "psse"}
_BRANCH_COLUMNS = [
    "branch", "from_bus", "to_bus", "reactance_pu", "tap", "normal_mw", "emergency_mw",
    "in_service",
]  # fmt: skip
# Sections that hold only names, which a DC model has no use for.
_NAMES_ONLY = ("PSS/E OWNER section", "PSS/E ZONE section")


@dataclass(frozen=True)
class GridFile:
    buses: pd.DataFrame
    branches: pd.DataFrame
    generators: pd.DataFrame
    slack_bus: str | None
    warnings: list[str]


def read_grid_file(content: bytes, label: str) -> GridFile:
    """Buses are named by number, branches `from-to-circuit`, generators `bus-id`."""
    model, warnings = _parse(content, label)
    dead = {bus["id"] for bus in model["buses"] if bus["kind"] == "ISOLATED"}

    def live(device: dict[str, Any]) -> bool:
        return device["in_service"] and device["bus"] not in dead

    load: Counter[int] = Counter()
    for device in filter(live, model["loads"]):
        load[device["bus"]] += device["p"]
    if negative := sorted(bus for bus, mw in load.items() if mw < 0):
        warnings.append(f"negative load counts as none at buses {some(negative)}.")
    if model["hvdc"]:
        warnings.append(f"{len(model['hvdc'])} DC line(s) carry no rights in this model.")

    bus_rows = [(str(b["id"]), f"zone {b['zone']}", max(load[b["id"]], 0)) for b in model["buses"]]
    bus_rows += [(_star(transformer), "", 0) for transformer in model["transformers_3w"]]
    branches = pd.DataFrame(_branches(model), columns=_BRANCH_COLUMNS)
    dead_names = set(map(str, dead))
    branches["in_service"] &= ~branches[["from_bus", "to_bus"]].isin(dead_names).any(axis=1)
    branches["branch"] = _distinct(branches["branch"])
    branches["transformer"] = branches["tap"] != 0
    branches["tap"] = branches["tap"].replace(0.0, 1.0)
    branches["normal_mw"] = branches["normal_mw"].replace(0.0, np.nan)
    branches["emergency_mw"] = branches["emergency_mw"].replace(0.0, np.nan)
    branches["emergency_mw"] = branches["emergency_mw"].fillna(branches["normal_mw"])

    units = pd.DataFrame(filter(live, model["generators"]), columns=["bus", "pmax"])
    number = units.groupby("bus").cumcount() + 1
    capacity_mw = units["pmax"].astype(float).clip(lower=0)
    return GridFile(
        buses=pd.DataFrame(bus_rows, columns=["bus", "zone", "load_mw"]).astype({"load_mw": float}),
        branches=branches,
        generators=pd.DataFrame(
            {
                "generator": units["bus"].astype(str) + "-" + number.astype(str),
                "location": units["bus"].astype(str),
                "summer_mw": capacity_mw,
                "winter_mw": capacity_mw,
            }
        ),
        slack_bus=next((str(b["id"]) for b in model["buses"] if b["kind"] == "REF"), None),
        warnings=warnings,
    )


def _parse(content: bytes, label: str) -> tuple[dict[str, Any], list[str]]:
    import powerio

    path = Path(label)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(Problem(label, "must be a MATPOWER (.m) or PSS/E RAW (.raw) file"))
    text = io.StringIO(decode(content, label), newline=None)
    try:
        module = powerio.parse(text, format=_FORMATS[path.suffix.lower()], name=path.name)
        # Names and circuit ids come only through the serialised form.
        model = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except (powerio.PowerIOError, ValueError) as error:
        raise InputError(Problem(label, f"is not a readable grid model: {error}")) from None
    return model, [
        f"{note.message.split(': ')[0]}."
        for note in module.diagnostics
        if note.severity != "remark" and not note.message.startswith(_NAMES_ONLY)
    ]


def _branches(model: dict[str, Any]) -> Iterator[tuple[Any, ...]]:
    parallel: Counter[tuple[int, int]] = Counter()
    for line in model["branches"]:
        ends = line["from"], line["to"]
        parallel[ends] += 1
        # MATPOWER has no circuit ids, so parallel circuits are numbered in file order.
        unnamed = parallel[ends] if model["source_format"] == "matpower" else 1
        name = f"{ends[0]}-{ends[1]}-{line['extras'].get('id', unnamed)}"
        values = (line[key] for key in ("x", "tap", "rate_a", "rate_b", "in_service"))
        yield name, *map(str, ends), *values
    for switch in model["switches"]:
        ends = switch["from"], switch["to"]
        name = f"{ends[0]}-{ends[1]}-{switch['extras'].get('id', 'switch')}"
        rating = switch.get("thermal_rating") or 0.0
        yield name, *map(str, ends), 0.0, 0.0, rating, 0.0, switch["closed"]
    for transformer in model["transformers_3w"]:
        x12, x23, x31 = (pair["x"] for pair in transformer["z"])
        legs = (x12 + x31 - x23) / 2, (x12 + x23 - x31) / 2, (x23 + x31 - x12) / 2
        star = _star(transformer)
        for number, (winding, x) in enumerate(zip(transformer["windings"], legs, strict=True), 1):
            values = (winding[key] for key in ("tap", "rate_a", "rate_b"))
            name = f"{star.removesuffix(' star')} winding {number}"
            yield name, str(winding["bus"]), star, x, *values, transformer["in_service"]


def _star(transformer: dict[str, Any]) -> str:
    """The added bus at which a three-winding transformer's windings meet."""
    buses = "-".join(str(winding["bus"]) for winding in transformer["windings"])
    return f"{buses}-{transformer['extras'].get('id', 1)} star"


def _distinct(names: pd.Series) -> pd.Series:
    repeat = names.groupby(names).cumcount()
    return names.where(repeat == 0, names + " (" + (repeat + 1).astype(str) + ")")
