"""Reads MATPOWER and PSS/E RAW models as tables. This is the only module that uses powerio."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic_core import from_json

from arr_core.app.files import limits
from arr_core.app.files.forms import with_python_strings
from arr_core.app.files.sources import decode
from arr_core.app.grids.matpower_text import nan_code_notes, refuse_code, without_block_comments
from arr_core.app.grids.raw_text import standard_raw
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.rows import Rows

# powerio's model of a grid, or of one piece of equipment in it, as JSON data.
_Model = dict[str, Any]

# A three-winding transformer's windings meet at an added bus, whose name ends in this.
STAR = " star"
_RATINGS = ["normal_mw", "emergency_mw"]


@dataclass(frozen=True)
class GridFile:
    """The tables in a grid file. Studies share one, so nothing may change it."""

    buses: pd.DataFrame
    # The branches are in the file's order.
    branches: pd.DataFrame
    generators: pd.DataFrame
    slack_bus: str | None
    warnings: list[str]
    # Each bus's `area`, `zone` and `kv`, by which .con and .mon files choose buses.
    bus_regions: pd.DataFrame
    # Each branch's circuit id.
    circuits: pd.Series
    # The branches that have a rating of NaN.
    unrated: list[str]


class _Branch(NamedTuple):
    """A line, switch or winding as the file has it: a rating or tap of 0 means that it has none."""

    branch: str
    from_bus: str
    to_bus: str
    reactance_pu: float
    tap: float
    normal_mw: float
    emergency_mw: float
    in_service: bool
    circuit: str
    shift: float
    phase_shifter: bool


@lru_cache(maxsize=1)  # the scenarios of a sweep all read one file
def read_grid_file(content: bytes, label: str) -> GridFile:
    """Return the tables in a grid file.

    Buses are named by number, branches `from-to-circuit`, and generators `bus-id`.
    """
    model, warnings = _parse(content, label)
    if len(model["buses"]) > limits.MOST_BUSES:
        raise InputError(Problem(label, f"has more than {limits.MOST_BUSES:,} buses"))
    isolated = {str(bus["id"]) for bus in model["buses"] if bus["kind"] == "ISOLATED"}
    buses = _bus_table(model, isolated, warnings)
    if model["hvdc"]:
        warnings.append(f"{len(model['hvdc'])} DC line(s) carry no rights in this model.")
    branches = _branch_table(model, isolated, warnings)
    _refuse_impossible_values(Rows.of(buses), Rows.of(branches), label)

    regions = [(str(bus["id"]), bus["area"], bus["zone"], bus["base_kv"]) for bus in model["buses"]]
    slack_buses = [str(bus["id"]) for bus in model["buses"] if bus["kind"] == "REF"]
    return GridFile(
        buses=with_python_strings(buses),
        branches=with_python_strings(branches.drop(columns=["circuit", "shift", "unrated"])),
        generators=with_python_strings(_generator_table(model, isolated)),
        slack_bus=slack_buses[0] if slack_buses else None,
        warnings=warnings,
        bus_regions=pd.DataFrame(regions, columns=["bus", "area", "zone", "kv"]).set_index("bus"),
        circuits=branches["circuit"],
        unrated=branches.loc[branches["unrated"], "branch"].tolist(),
    )


def devices(branches: pd.DataFrame) -> pd.Series:
    """Return what each branch is part of: a three-winding transformer, or else only itself."""
    to_bus = branches["to_bus"]
    return to_bus.str.removesuffix(STAR).where(to_bus.str.endswith(STAR), branches["branch"])


def _parse(content: bytes, label: str) -> tuple[_Model, list[str]]:
    """Return powerio's model of a file, and the warnings about it."""
    suffix = Path(label).suffix.lower()
    if suffix not in (".m", ".raw"):
        raise InputError(Problem(label, "must be a MATPOWER (.m) or PSS/E RAW (.raw) file"))
    is_utf16 = b"\0" in content[:4]
    if not is_utf16:
        # Only numbers and ids are used, so the code page of the names does not matter.
        content = content.decode(errors="replace").encode()
    text = decode(content, label)

    if suffix == ".raw":
        raw = standard_raw(text, label)
        model, notes = _run_powerio(raw.text, suffix, text, label)
        for unit, unit_id in zip(model["generators"], raw.generator_ids, strict=True):
            unit["id"] = unit_id
        warnings = [*raw.warnings, *_one_of_each(notes)]
    else:
        code = without_block_comments(text)
        model, notes = _run_powerio(code, suffix, text, label)
        refuse_code(code, label, any("not evaluated" in note for note in notes))
        warnings = _one_of_each(notes + nan_code_notes(code))
    # A transformer with a winding out of service comes wrapped.
    model["transformers_3w"] = [item.get("value", item) for item in model["transformers_3w"]]
    return model, warnings


def _run_powerio(text: str, suffix: str, original: str, label: str) -> tuple[_Model, list[str]]:
    """Return powerio's model of a text, and its notes. An error cites a line of the `original`."""
    import powerio  # it is slow to import, and only a study with a grid file needs it

    file_format = "psse" if suffix == ".raw" else "matpower"
    try:
        module = powerio.parse(io.StringIO(text), format=file_format, name="grid" + suffix)
        # Names and circuit ids come only through the serialised form.
        model = from_json(powerio.serialize(module).text or "")["value"]["data"]
    except (powerio.PowerIOError, ValueError) as error:
        cause = re.sub(r"^[A-Z_.]+: (PSS/E .raw read error: )?", "", str(error))
        line = _line_quoted_in(cause, original)
        raise InputError(Problem(label, f"is not a readable grid model: {cause}", line)) from None
    return model, [note.message for note in module.diagnostics if note.severity != "remark"]


def _line_quoted_in(message: str, text: str) -> int | None:
    """Return the first line of the text that has the value which powerio's message quotes."""
    quoted = re.search(r'"(.+?)"|value `(.+?)`', message)
    position = text.find(quoted[1] or quoted[2]) if quoted else -1
    return text.count("\n", 0, position) + 1 if position >= 0 else None


def _one_of_each(notes: list[str]) -> list[str]:
    """Return the first of each set of notes that differ only in their numbers, with their count.

    No note is shortened, since its cause comes last.
    """
    alike: dict[str, list[str]] = {}
    for note in notes:
        wording = re.sub(r'"[^"]*"|[0-9.]+', "", note)
        alike.setdefault(wording, []).append(note.rstrip("."))
    return [
        f"{first} (and {len(rest):,} more like it)." if rest else f"{first}."
        for first, *rest in alike.values()
    ]


def _refuse_impossible_values(buses: Rows, branches: Rows, label: str) -> None:
    problems = [
        Problem(label, f"bus {name} has an impossible load")
        for name in buses["bus"][~np.isfinite(buses["load_mw"])]
    ]
    impossible = {
        "reactance": ~np.isfinite(branches["reactance_pu"]),
        "tap ratio": ~np.isfinite(branches["tap"]) | (branches["tap"] <= 0),
        "rating": (branches["normal_mw"] < 0) | (branches["emergency_mw"] < 0),
    }
    for what, mask in impossible.items():
        for name in branches["branch"][mask]:
            problems.append(Problem(label, f"branch {name} has an impossible {what}"))
    if problems:
        raise InputError(problems)


def _bus_table(model: _Model, isolated: set[str], warnings: list[str]) -> pd.DataFrame:
    load_mw = {bus["id"]: 0.0 for bus in model["buses"]}
    for load in model["loads"]:
        if load["in_service"] and str(load["bus"]) not in isolated:
            load_mw[load["bus"]] += float(load["p"])
    negative = sorted(bus for bus, mw in load_mw.items() if mw < 0)
    if negative:
        warnings.append(f"negative load counts as none at buses {name_a_few(negative)}.")
    rows = [
        (str(bus["id"]), f"zone {bus['zone']}", max(load_mw[bus["id"]], 0.0))
        for bus in model["buses"]
    ]
    for transformer in model["transformers_3w"]:
        rows.append((_transformer_name(transformer) + STAR, "", 0.0))
    return pd.DataFrame(rows, columns=["bus", "zone", "load_mw"])


def _branch_table(model: _Model, isolated: set[str], warnings: list[str]) -> pd.DataFrame:
    rows = [*_lines(model), *_switches(model), *_windings(model)]
    types = dict.fromkeys(["reactance_pu", "tap", "shift", *_RATINGS], float)
    branches = pd.DataFrame(rows, columns=_Branch._fields)
    branches = branches.astype(types | {"in_service": bool, "phase_shifter": bool})
    names = _made_distinct(branches["branch"])

    at_isolated_bus = branches["from_bus"].isin(isolated) | branches["to_bus"].isin(isolated)
    closed = branches["in_service"] & ~at_isolated_bus
    loops = closed & (branches["from_bus"] == branches["to_bus"])
    if loops.any():
        warnings.append(
            f"a branch from a bus to itself counts as open: {name_a_few(names[loops])}."
        )
    fixed_shift = closed & (branches["shift"] != 0) & ~branches["phase_shifter"]
    if fixed_shift.any():
        warnings.append(f"a fixed phase shift counts as 0: {name_a_few(names[fixed_shift])}.")

    rating_a, rating_b = branches["normal_mw"], branches["emergency_mw"]
    no_limit = [0.0, np.inf]
    return branches.assign(
        branch=names,
        in_service=closed & ~loops,
        unrated=rating_a.isna() | rating_b.isna(),
        transformer=(branches["tap"] != 0) | (branches["shift"] != 0),
        tap=branches["tap"].replace(0.0, 1.0),
        normal_mw=rating_a.replace(no_limit, np.nan),
        emergency_mw=rating_b.where(rating_b != 0, rating_a).replace(no_limit, np.nan),
    )


def _lines(model: _Model) -> Iterator[_Branch]:
    """Yield each line and two-winding transformer."""
    is_matpower = model["source_format"] == "matpower"
    circuits_so_far: Counter[tuple[int, int]] = Counter()
    for line in model["branches"]:
        from_bus, to_bus = line["from"], line["to"]
        if is_matpower:
            # MATPOWER has no circuit ids, so parallel circuits are numbered in file order.
            ends = min(from_bus, to_bus), max(from_bus, to_bus)
            circuits_so_far[ends] += 1
            default_circuit = circuits_so_far[ends]
            # Nor has it control modes, so any shift is taken for a shifter's.
            is_shifter = line["shift"] != 0
        else:
            default_circuit = 1
            is_shifter = _controls_mw(line)
        circuit = str(line["extras"].get("id", default_circuit))
        yield _Branch(
            branch=f"{from_bus}-{to_bus}-{circuit}",
            from_bus=str(from_bus),
            to_bus=str(to_bus),
            reactance_pu=line["x"],
            tap=line["tap"],
            normal_mw=line["rate_a"],
            emergency_mw=line["rate_b"],
            in_service=line["in_service"],
            circuit=circuit,
            shift=line["shift"],
            phase_shifter=is_shifter,
        )


def _switches(model: _Model) -> Iterator[_Branch]:
    for switch in model["switches"]:
        extras = switch["extras"]
        circuit = str(extras.get("psse_ckt", 1))
        yield _Branch(
            branch=f"{switch['from']}-{switch['to']}-{circuit}",
            from_bus=str(switch["from"]),
            to_bus=str(switch["to"]),
            reactance_pu=extras.get("psse_xpu", 0.0),
            tap=0.0,
            normal_mw=switch.get("thermal_rating") or 0.0,
            emergency_mw=extras.get("psse_rate2", 0.0),
            in_service=switch["closed"],
            circuit=circuit,
            shift=0.0,
            phase_shifter=False,
        )


def _windings(model: _Model) -> Iterator[_Branch]:
    """Yield each winding of a three-winding transformer, as a branch from its bus to the star."""
    for transformer in model["transformers_3w"]:
        # The file has the reactance between each pair of windings, which is that of two legs.
        x12, x23, x31 = (pair["x"] for pair in transformer["z"])
        legs_pu = (x12 + x31 - x23) / 2, (x12 + x23 - x31) / 2, (x23 + x31 - x12) / 2
        name = _transformer_name(transformer)
        closed = transformer["extras"].get("winding_in_service", [True, True, True])
        for position, winding in enumerate(transformer["windings"]):
            yield _Branch(
                branch=f"{name} winding {position + 1}",
                from_bus=str(winding["bus"]),
                to_bus=name + STAR,
                reactance_pu=round(legs_pu[position], 14),  # a leg of 0 must not be 1e-17
                tap=winding["tap"],
                normal_mw=winding["rate_a"],
                emergency_mw=winding["rate_b"],
                in_service=transformer["in_service"] and closed[position],
                circuit=str(transformer["extras"].get("id", 1)),
                shift=winding["shift"],
                phase_shifter=_controls_mw(winding),
            )


def _transformer_name(transformer: _Model) -> str:
    """Return a three-winding transformer's buses and id, as `1-2-3-T`."""
    buses = "-".join(str(winding["bus"]) for winding in transformer["windings"])
    return f"{buses}-{transformer['extras'].get('id', 1)}"


def _controls_mw(winding: _Model) -> bool:
    """Return whether RAW's control mode COD is 3 or 5.

    Its sign does not matter: a minus only locks the angle in that saved case.
    """
    control = winding.get("control") or {}
    return control.get("mode") in ("active_flow", "asymmetric_active_flow")


def _generator_table(model: _Model, isolated: set[str]) -> pd.DataFrame:
    units = pd.DataFrame(model["generators"], columns=["bus", "id", "pmax", "in_service"])
    bus = units["bus"].astype(str)
    # MATPOWER's units have no ids.
    position_at_bus = (units.groupby("bus").cumcount() + 1).astype(str)
    unit_id = units["id"].astype(object).fillna(position_at_bus).astype(str)
    capacity_mw = units["pmax"].astype(float).clip(lower=0)
    table = pd.DataFrame(
        {
            "generator": _made_distinct(bus + "-" + unit_id),
            "location": bus,
            "summer_mw": capacity_mw,
            "winter_mw": capacity_mw,
        }
    )
    return table[units["in_service"].astype(bool) & ~bus.isin(isolated)]


def _made_distinct(names: pd.Series) -> pd.Series:
    """Return the names with ` (2)`, ` (3)` and so on after each repeat."""
    if names.is_unique:
        return names
    occurrence = names.groupby(names).cumcount() + 1
    return names.where(occurrence == 1, names + " (" + occurrence.astype(str) + ")")
