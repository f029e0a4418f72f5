"""Seeded random networks, and the tariff worked by brute force with dense matrices.

Nothing here uses the product's maths, so it can stand as the expected value.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

STUDY = """\
format: 1
market: isone
title: Illustrative random study
month: 2004-07
network:
  buses: buses.csv
  branches: branches.csv
  contingencies: contingencies.csv
  interfaces: interfaces.csv
  reference_bus: N0
tables:
  generators: generators.csv
  peak_loads: peak_loads.csv
  excepted_transactions: excepted.csv
  nema_contracts: contracts.csv
  through_or_out: through.csv
auctions:
- {name: annual, start: 2004-01, end: 2004-12, hours: on_peak, capacity_share: 0.5, bids: a.csv}
- {name: monthly, start: 2004-07, end: 2004-07, hours: on_peak, capacity_share: 0.9, bids: m.csv}
"""


def random_tables(seed, size=9, bids=25, ties=False):
    """A ring with chords and one radial External Node. With `ties`, round numbers repeat."""
    rng = np.random.default_rng(seed)
    names = [f"N{i}" for i in range(size)]

    def draw(low, high, count):
        if ties:
            return rng.choice(np.linspace(low, high, 4), count)
        return rng.uniform(low, high, count).round(4)

    ends = [(i, (i + 1) % size) for i in range(size)]
    ends += [tuple(rng.choice(size, 2, replace=False)) for _ in range(size // 2)]
    ends = [(names[a], names[b]) for a, b in ends] + [("TIE", "N0")]
    branches = pd.DataFrame(ends, columns=["from_bus", "to_bus"]).assign(
        branch=[f"L{i}" for i in range(len(ends))],
        reactance_pu=draw(0.01, 0.04, len(ends)),
        normal_mw=draw(100, 400, len(ends)),
    )
    branches["emergency_mw"] = branches["normal_mw"] * rng.choice([1.0, 1.3], len(ends))
    zones = ["WEST"] * (size - 3) + ["NEMA"] * 3
    buses = pd.DataFrame(
        {"bus": [*names, "TIE"], "zone": [*zones, "OUT"], "external": [False] * size + [True]}
    ).assign(load_mw=[*draw(50, 200, size), 0])
    doubles = [("tower", b) for b in rng.choice(branches["branch"], 2, replace=False)]
    crossing = branches["to_bus"].isin(names[-3:]) * 1 - branches["from_bus"].isin(names[-3:])

    def bid_table():
        paths = [rng.choice([*names, "TIE", "WEST", "NEMA"], 2, replace=False) for _ in range(bids)]
        return pd.DataFrame(paths, columns=["source", "sink"]).assign(
            bid=[f"B{i}" for i in range(bids)],
            bidder="Trader",
            mw=draw(25, 100, bids),
            price=draw(-10, 20, bids),
        )

    units = pd.DataFrame({"location": [*rng.choice(names, 4, replace=False), "TIE"]}).assign(
        generator=list("ABCDE"), summer_mw=draw(200, 800, 5), winter_mw=900
    )
    sink = next(name for name in names[::-1] if name != units["location"][0])
    return {
        "buses": buses,
        "branches": branches,
        "contingencies": pd.DataFrame(
            [(f"loss of {b}", b) for b in branches["branch"]] + doubles,
            columns=["contingency", "branch"],
        ),
        "interfaces": branches[["branch"]]
        .assign(interface="import", direction=crossing, limit_mw=200, reverse_limit_mw=300)
        .query("direction != 0"),
        "a": bid_table(),
        "m": bid_table(),
        "generators": units,
        "peak_loads": pd.DataFrame(
            {"holder": ["W1", "W2", "City", "Town"], "zone": ["WEST", "WEST", "NEMA", "NEMA"]}
        ).assign(peak_mw=draw(40, 400, 4)),
        "excepted": pd.DataFrame(
            [("T", "City", units["location"][0], sink, 30, True)],
            columns=["transaction", "holder", "source", "sink", "mw", "elected"],
        ),
        "contracts": pd.DataFrame({"resource": ["B", "E"], "sink": names[-2:]}).assign(
            holder="Town", percent=draw(2, 14, 2)
        ),
        "through": pd.DataFrame({"holder": ["Exporter"], "location": "TIE", "mw": 40}),
    }


def write_tables(folder, tables, study=STUDY):
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "study.yaml").write_text(study)
    return folder / "study.yaml"


@dataclass
class Dense:
    """Every constraint: its shift factors at each location (a column each), and its limit."""

    factors: pd.DataFrame
    limits: np.ndarray

    def paths(self, rights):
        return self.factors[rights["source"]].to_numpy() - self.factors[rights["sink"]].to_numpy()


def islands(branches):
    """The sets of buses that these branches join."""
    found = []
    for ends in map(set, zip(branches["from_bus"], branches["to_bus"], strict=True)):
        touched = [island for island in found if island & ends]
        found = [island for island in found if not island & ends] + [ends.union(*touched)]
    return set(map(frozenset, found))


def without_cutting_off(branches, names):
    """Open each in turn, from the greatest reactance down, unless that changes the islands."""
    chosen = branches[branches["branch"].isin(names)]
    # Names are a letter and a number, so a shorter one comes first.
    keys = zip(
        chosen["reactance_pu"].abs(), chosen["branch"].map(len), chosen["branch"], strict=True
    )
    whole, opened = islands(branches), []
    for *_, name in sorted(keys, reverse=True):
        if islands(branches[~branches["branch"].isin([*opened, name])]) == whole:
            opened.append(name)
    return opened


def re_solved(buses, branches, contingencies, injection_mw, hold):
    """Flows by branch and case. Each held shifter's angle is an unknown, set to give no flow."""
    first, second = (branches[[end]].to_numpy() for end in ("from_bus", "to_bus"))
    incidence = 1.0 * (first == buses.to_numpy()) - (second == buses.to_numpy())
    shifters = branches[branches["phase_shifter"] & hold]
    can_hold = shifters["branch"].isin(without_cutting_off(branches, shifters["branch"]))
    pairs = pd.Series(map(frozenset, shifters[["from_bus", "to_bus"]].values), shifters.index)
    held = branches.index.isin(shifters.index[~pairs.isin(set(pairs[~can_hold]))])

    def flow_per_angle(opened):
        """For bus angles, then the shifters' own."""
        susceptance = ~branches["branch"].isin(opened) / branches["reactance_pu"]
        return susceptance.to_numpy()[:, None] * np.c_[incidence, np.eye(len(held))[:, held]]

    base = flow_per_angle([])
    wanted = np.r_[injection_mw, np.zeros(held.sum())]
    angles = np.linalg.lstsq(np.r_[incidence.T @ base, base[held]], wanted, rcond=1e-13)[0]
    flows = {"base case": base @ angles}
    for name, group in contingencies.groupby("contingency"):
        if opened := without_cutting_off(branches, group["branch"]):
            after = flow_per_angle(opened)
            by_bus, shifted = after[:, : len(buses)], after[:, len(buses) :] @ angles[len(buses) :]
            rest = injection_mw - incidence.T @ shifted
            moved = np.linalg.lstsq(incidence.T @ by_bus, rest, rcond=1e-13)[0]
            flows[name] = by_bus @ moved + shifted
    return pd.DataFrame(flows, branches["branch"])


def dense(tables):
    buses, branches = tables["buses"], tables["branches"]
    names = buses["bus"].to_numpy()
    incidence = 1.0 * (branches[["from_bus"]].to_numpy() == names)
    incidence -= branches[["to_bus"]].to_numpy() == names

    def shift_factors(opened):
        flow = (
            incidence
            * (~branches["branch"].isin(opened) / branches["reactance_pu"]).values[:, None]
        )
        matrix = (incidence.T @ flow)[1:, 1:]
        return np.c_[np.zeros(len(flow)), flow[:, 1:] @ np.linalg.inv(matrix)]

    base = shift_factors([])
    members = tables["interfaces"].set_index("branch")["direction"]
    interface = members.reindex(branches["branch"], fill_value=0).to_numpy() @ base
    rows, limits = (
        [base, -base, [interface, -interface]],
        [*[branches["normal_mw"]] * 2, [200, 300]],
    )
    for _, group in tables["contingencies"].groupby("contingency"):
        if opened := without_cutting_off(branches, group["branch"]):
            after = shift_factors(opened)
            rows += [after, -after]
            limits += [branches["emergency_mw"]] * 2
    factors = pd.DataFrame(np.vstack(rows), columns=names)
    for zone, group in buses[buses["load_mw"] > 0].groupby("zone"):
        factors[zone] = factors[group["bus"]].to_numpy() @ group["load_mw"] / group["load_mw"].sum()
    return Dense(factors, np.concatenate(limits))


def prorate(factors, limits, mw, background):
    """Steps 3(b) to 3(j), evaluating every constraint every time. Returns MW, and if (j) acted."""
    entering, adds, used = mw.copy(), factors > 1e-6, []
    while True:
        overload = background + factors @ mw - limits
        adding = (factors * adds) @ mw
        needed = np.where(
            (overload > 1e-3) & (adding > 0), overload / np.maximum(adding, 1e-300), 0
        )
        if not needed.any():
            break
        used.append(needed.argmax())
        mw = np.where(adds[used[-1]], mw * max(1 - needed.max(), 0), mw)
    binding = overload >= -1e-3
    growing = (mw > 0) & (mw < entering) & ~adds[binding].any(axis=0)
    if binding[used].all() or not growing.any():
        return mw, False

    def grown(factor):
        return np.where(growing, np.minimum(mw * factor, entering), mw)

    def fits(factor):
        return (background + factors @ grown(factor) <= limits + 1e-9)[~binding].all()

    low = 1.0
    for high in np.sort(entering[growing] / mw[growing]):
        if not fits(high):
            for _ in range(60):
                middle = (low + high) / 2
                low, high = (middle, high) if fits(middle) else (low, middle)
            break
        low = high
    return grown(low), True
