"""MATPOWER and PSS/E RAW models as bus, branch and generator tables. The one user of powerio."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import from_json

from arr_core.app.files import limits
from arr_core.app.files.sources import decode
from arr_core.app.grids.raw_text import standard_raw
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem

_RATINGS = ["normal_mw", "emergency_mw"]
_NUMBERS = ["reactance_pu", "tap", *_RATINGS]
_BRANCH_COLUMNS = [
    "branch", "from_bus", "to_bus", *_NUMBERS, "in_service", "circuit", "shift", "phase_shifter",
]  # fmt: skip
_CODES = {
    "bus": {1: "type, so the bus counts as connected"},
    "gen": {7: "status, so the unit counts as in service"},
    "branch": {9: "shift, so it counts as a phase shifter", 10: "status, so it counts as open"},
}
_STATEMENT = re.compile(
    r"(?m)^[ \t]*(?:mpc(?:\.(?P<field>bus|gen|branch)\b)?[ \t]*(?P<part>\(.*?\))?[ \t]*=(?!=)"
    r"|(?P<control>if|for|while|switch)\b)"
)


@dataclass(frozen=True)
class GridFile:
    """Shared between studies, so never changed. `branches` are in the file's order.

    `places` has each bus's `area`, `zone` and `kv`, and `circuits` each branch's circuit id.
    `unrated` names the branches with a rating of NaN.
    """

    buses: pd.DataFrame
    branches: pd.DataFrame
    generators: pd.DataFrame
    slack_bus: str | None
    warnings: list[str]
    places: pd.DataFrame
    circuits: pd.Series
    unrated: list[str]


@lru_cache(maxsize=1)  # the scenarios of a sweep all read one file
def read_grid_file(content: bytes, label: str) -> GridFile:
    """Buses are named by number, branches `from-to-circuit`, generators `bus-id`."""
    model, warnings = _parse(content, label)
    if len(model["buses"]) > limits.MOST_BUSES:
        raise InputError(Problem(label, f"has more than {limits.MOST_BUSES:,} buses"))
    dead = {str(bus["id"]) for bus in model["buses"] if bus["kind"] == "ISOLATED"}
    load: dict[int, float] = dict.fromkeys((bus["id"] for bus in model["buses"]), 0.0)
    for device in model["loads"]:
        if device["in_service"] and str(device["bus"]) not in dead:
            load[device["bus"]] += float(device["p"])
    if negative := sorted(bus for bus, mw in load.items() if mw < 0):
        warnings.append(f"negative load counts as none at buses {name_a_few(negative)}.")
    if model["hvdc"]:
        warnings.append(f"{len(model['hvdc'])} DC line(s) carry no rights in this model.")
    rows = [(str(b["id"]), f"zone {b['zone']}", max(load[b["id"]], 0.0)) for b in model["buses"]]
    rows += [(_star(transformer), "", 0.0) for transformer in model["transformers_3w"]]
    buses = pd.DataFrame(rows, columns=["bus", "zone", "load_mw"])
    branches = _branch_table(model, dead, warnings)
    generators = _generators(model, dead)
    faults = (
        ("bus", buses, ~np.isfinite(buses["load_mw"]), "load"),
        ("branch", branches, ~np.isfinite(branches["reactance_pu"]), "reactance"),
        ("branch", branches, ~branches["tap"].between(0, np.inf, "neither"), "tap ratio"),
        ("branch", branches, (branches[_RATINGS] < 0).any(axis=1), "rating"),
    )
    if problems := [
        Problem(label, f"{kind} {name} has an impossible {what}")
        for kind, table, wrong, what in faults
        for name in table.loc[wrong, kind]
    ]:
        raise InputError(problems)
    places = [(str(b["id"]), b["area"], b["zone"], b["base_kv"]) for b in model["buses"]]
    return GridFile(
        buses=buses,
        branches=branches.drop(columns=["circuit", "shift", "unrated"]),
        generators=generators,
        slack_bus=next((str(b["id"]) for b in model["buses"] if b["kind"] == "REF"), None),
        warnings=warnings,
        places=pd.DataFrame(places, columns=["bus", "area", "zone", "kv"]).set_index("bus"),
        circuits=branches["circuit"],
        unrated=branches.loc[branches["unrated"], "branch"].tolist(),
    )


def devices(branches: pd.DataFrame) -> pd.Series:
    """What each branch is part of: a three-winding transformer, or else only itself."""
    star = branches["to_bus"]
    return star.str.removesuffix(" star").where(star.str.endswith(" star"), branches["branch"])


def matlab_code(text: str) -> str:
    """Without block comments, which powerio would read as data. Lines keep their numbers."""
    block = r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$"
    return re.sub(block, lambda found: "\n" * found[0].count("\n"), text) if "%{" in text else text


def _parse(content: bytes, label: str) -> tuple[dict[str, Any], list[str]]:
    import powerio

    suffix = Path(label).suffix.lower()
    if suffix not in (".m", ".raw"):
        raise InputError(Problem(label, "must be a MATPOWER (.m) or PSS/E RAW (.raw) file"))
    # Only numbers and ids are used, so the code page of the names does not matter.
    utf16 = b"\0" in content[:4]
    text = decode(content if utf16 else content.decode(errors="replace").encode(), label)
    raw = standard_raw(text, label) if suffix == ".raw" else None
    source = io.StringIO(raw.text if raw else matlab_code(text))
    try:
        module = powerio.parse(source, format="psse" if raw else "matpower", name="grid" + suffix)
        # Names and circuit ids come only through the serialised form.
        model = from_json(powerio.serialize(module).text or "")["value"]["data"]
    except (powerio.PowerIOError, ValueError) as error:
        cause = re.sub(r"^[A-Z_.]+: (PSS/E .raw read error: )?", "", str(error))
        value = re.search(r'"(.+?)"|value `(.+?)`', cause)
        at = text.find(value[1] or value[2]) if value else -1
        line = text.count("\n", 0, at) + 1 if at >= 0 else None
        raise InputError(Problem(label, f"is not a readable grid model: {cause}", line)) from None
    notes = [note.message for note in module.diagnostics if note.severity != "remark"]
    if raw:
        for unit, name in zip(model["generators"], raw.generator_ids, strict=True):
            unit["id"] = name
    else:
        _refuse_code(source.getvalue(), label, any("not evaluated" in note for note in notes))
        notes += _nan_codes(source.getvalue())
    # One with a winding out of service comes wrapped.
    model["transformers_3w"] = [item.get("value", item) for item in model["transformers_3w"]]
    return model, [*(raw.warnings if raw else ()), *_one_of_each(notes)]


def _one_of_each(notes: list[str]) -> list[str]:
    """Whole, since the cause comes last. Those that differ only in their numbers are counted."""
    alike: dict[str, list[str]] = {}
    for note in notes:
        alike.setdefault(re.sub(r'"[^"]*"|[0-9.]+', "", note), []).append(note.rstrip("."))
    return [
        f"{first} (and {len(rest):,} more like it)." if rest else f"{first}."
        for first, *rest in alike.values()
    ]


def _nan_codes(text: str) -> list[str]:
    """powerio takes NaN for a valid status or type, so say what it made of it."""
    notes: list[str] = []
    if not re.search(r"nan\b(?<![a-z]nan)", text.lower()):
        return notes
    for table in re.finditer(r"(?s)mpc\.(bus|gen|branch)\s*=\s*\[(.*?)\]", re.sub("%.*", "", text)):
        rows = filter(str.strip, re.split("[;\n]", table[2])) if "nan" in table[2].lower() else ()
        for number, row in enumerate(rows, 1):
            cells = dict(enumerate(row.lower().replace(",", " ").split()))
            notes += [
                f"row {number} of mpc.{table[1]} has NaN for its {what}"
                for position, what in _CODES[table[1]].items()
                if cells.get(position) == "nan"
            ]
    return notes


def _refuse_code(text: str, label: str, skipped: bool) -> None:
    """powerio follows plain unit conversions of whole columns, and no other MATLAB code."""
    statements = list(_STATEMENT.finditer(text))
    unsure = skipped or any(found["control"] for found in statements)
    seen: Counter[str] = Counter()
    for found in statements:
        seen[found["field"]] += not found["part"]
        if found["control"] or (not found["field"] and not seen.keys() - {None}):
            continue
        if not found["field"] or (unsure if found["part"] else seen[found["field"]] > 1):
            cause = "this code changes the case and is not run here; write it out with savecase"
            raise InputError(Problem(label, cause, text.count("\n", 0, found.start()) + 1))


def _branch_table(model: dict[str, Any], dead: set[str], warnings: list[str]) -> pd.DataFrame:
    branches = pd.DataFrame(_branches(model), columns=_BRANCH_COLUMNS)
    types = {"in_service": bool, "phase_shifter": bool}
    branches = branches.astype(dict.fromkeys([*_NUMBERS, "shift"], float) | types)
    branches["branch"] = _distinct(branches["branch"])
    branches["in_service"] &= ~branches[["from_bus", "to_bus"]].isin(dead).any(axis=1)
    loops = branches["in_service"] & (branches["from_bus"] == branches["to_bus"])
    branches["unrated"] = branches[_RATINGS].isna().any(axis=1)
    shifted = branches["in_service"] & (branches["shift"] != 0) & ~branches["phase_shifter"]
    for chosen, text in ((loops, "a branch from a bus to itself counts as open"),
                         (shifted, "a fixed phase shift counts as 0")):  # fmt: skip
        if chosen.any():
            warnings.append(f"{text}: {name_a_few(branches.loc[chosen, 'branch'])}.")
    ratings = branches[_RATINGS]
    emergency = ratings["emergency_mw"].where(ratings["emergency_mw"] != 0, ratings["normal_mw"])
    return branches.assign(
        in_service=branches["in_service"] & ~loops,
        transformer=(branches["tap"] != 0) | (branches["shift"] != 0),
        tap=branches["tap"].replace(0.0, 1.0),
        normal_mw=ratings["normal_mw"].replace([0.0, np.inf], np.nan),
        emergency_mw=emergency.replace([0.0, np.inf], np.nan),
    )


def _branches(model: dict[str, Any]) -> Iterator[tuple[object, ...]]:
    parallel: Counter[tuple[int, int]] = Counter()
    matpower = model["source_format"] == "matpower"
    for line in model["branches"]:
        a, b = line["from"], line["to"]
        parallel[min(a, b), max(a, b)] += 1
        # MATPOWER has no circuit ids, so parallel circuits are numbered in file order.
        unnamed = parallel[min(a, b), max(a, b)] if matpower else 1
        circuit = str(line["extras"].get("id", unnamed))
        values = line["x"], line["tap"], line["rate_a"], line["rate_b"], line["in_service"]
        # Nor has it control modes, so any shift is taken for a shifter's.
        shifter = line["shift"] != 0 if matpower else _controls_mw(line)
        yield f"{a}-{b}-{circuit}", str(a), str(b), *values, circuit, line["shift"], shifter
    for switch in model["switches"]:
        a, b, extras = switch["from"], switch["to"], switch["extras"]
        circuit, x = str(extras.get("psse_ckt", 1)), extras.get("psse_xpu", 0.0)
        ratings = switch.get("thermal_rating") or 0.0, extras.get("psse_rate2", 0.0)
        values = x, 0.0, *ratings, switch["closed"]
        yield f"{a}-{b}-{circuit}", str(a), str(b), *values, circuit, 0.0, False
    for transformer in model["transformers_3w"]:
        x12, x23, x31 = (pair["x"] for pair in transformer["z"])
        legs = (x12 + x31 - x23) / 2, (x12 + x23 - x31) / 2, (x23 + x31 - x12) / 2
        star, extras = _star(transformer), transformer["extras"]
        closed = extras.get("winding_in_service", [True] * 3)
        for at, winding in enumerate(transformer["windings"]):
            yield (
                f"{star.removesuffix(' star')} winding {at + 1}",
                str(winding["bus"]),
                star,
                round(legs[at], 14),  # a leg that should be 0 must not be 1e-17
                *(winding[key] for key in ("tap", "rate_a", "rate_b")),
                transformer["in_service"] and closed[at],
                str(extras.get("id", 1)),
                winding["shift"],
                _controls_mw(winding),
            )


def _controls_mw(winding: dict[str, Any]) -> bool:
    """RAW's control mode COD is 3 or 5. A minus sign only locks the angle in that saved case."""
    return (winding.get("control") or {}).get("mode") in ("active_flow", "asymmetric_active_flow")


def _generators(model: dict[str, Any], dead: set[str]) -> pd.DataFrame:
    units = pd.DataFrame(model["generators"], columns=["bus", "id", "pmax", "in_service"])
    bus = units["bus"].astype(str)
    position = (units.groupby("bus").cumcount() + 1).astype(str)
    capacity_mw = units["pmax"].astype(float).clip(lower=0)
    table = pd.DataFrame(
        {
            "generator": _distinct(bus + "-" + units["id"].astype(object).fillna(position)),
            "location": bus,
            "summer_mw": capacity_mw,
            "winter_mw": capacity_mw,
        }
    )
    return table[units["in_service"].astype(bool) & ~bus.isin(dead)]


def _star(transformer: dict[str, Any]) -> str:
    """The added bus at which a three-winding transformer's windings meet."""
    buses = "-".join(str(winding["bus"]) for winding in transformer["windings"])
    return f"{buses}-{transformer['extras'].get('id', 1)} star"


def _distinct(names: pd.Series) -> pd.Series:
    if names.is_unique:
        return names
    repeat = names.groupby(names).cumcount()
    return names.where(repeat == 0, names + " (" + (repeat + 1).astype(str) + ")")
