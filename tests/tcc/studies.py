"""Small TCC studies from text, most on one line whose answers can be worked out by hand."""

import yaml

from arr_core import load_study
from arr_core.tcc.rules.preflight import preflight
from tests.support import write_study

NETWORK_TABLES = {
    "buses", "branches", "interfaces", "contingencies", "ratings", "planned_outages", "loads",
    "interface_limits", "locations",
}  # fmt: skip
LINE = {
    "buses": "bus,zone,load_mw\nX,WEST,100\nY,EAST,200",
    "branches": "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\nX-Y,X,Y,0.01,100,100",
}
HOLDINGS = "holding,holder,kind,source,sink,mw,start,end,reducible\n"
BIDS = "bid,round,bidder,source,sink,mw,price,start,end\n"
OFFERS = "round,holder,source,sink,mw,reserve_price,start,end\n"
TRADES = "trade,type,after,seller,buyer,source,sink,mw,price,start,end\n"


def monthly(month="2000-06", **more):
    return {"name": month, "type": "reconfiguration", "start": month, "end": month} | more


def initial(*parts, start="2000-05", **more):
    """Each part is an end, a share and the round shares."""
    subs = [{"start": start, "end": e, "share": s, "round_shares": r} for e, s, r in parts]
    consent = {"owners_consent_to_fewer_rounds": True}
    return {"name": "spring", "type": "initial", "sub_auctions": subs} | consent | more


def staged(kind, start, end, shares=(1.0,), **more):
    about = {"name": kind, "type": kind, "start": start, "end": end, "round_shares": list(shares)}
    return about | {"owners_consent_to_fewer_rounds": True} | more


def write(folder, auctions=(), settings=None, **tables):
    """A table named `bids` or `offers` serves each auction that names no other."""
    tables = LINE | tables
    shared = {name: f"{name}.csv" for name in ("bids", "offers") if name in tables}
    others = [n for n in tables if n not in NETWORK_TABLES and not n.endswith(("bids", "offers"))]
    study = {
        "format": 1,
        "market": "nyiso_tcc",
        "title": "Test",
        "month": "2000-06",
        "network": {"contingencies": "none"}
        | {n: f"{n}.csv" for n in tables if n in NETWORK_TABLES},
        "tables": {name: f"{name}.csv" for name in others},
        "auctions": [shared | auction for auction in auctions],
    }
    return write_study(folder, yaml.safe_dump(study | (settings or {}), sort_keys=False), **tables)


def run(folder, auctions=(), settings=None, **tables):
    """The run, which must pass every one of its own checks, and `arr check`."""
    result = load_study(write(folder, auctions, settings, **tables)).run()
    checks = result.checks()
    preflight(result.inputs)
    assert checks["passed"].all(), checks.loc[~checks["passed"], "detail"].tolist()
    return result


def awards(result):
    """MW and price by bid."""
    rows = result.table("awards").itertuples()
    return {row.bid: (round(row.awarded_mw, 2), row.price) for row in rows}


def paid(result, kind=None):
    """Dollars to each holder."""
    lines = result.table("settlement")
    lines = lines if kind is None else lines[lines["kind"] == kind]
    return lines.groupby("holder")["amount_usd"].sum().round(2).to_dict()


def held(result, month, hours="peak"):
    """MW by Primary Holder in a month."""
    rows = result.table("ledger")
    rows = rows[
        (rows["start"] <= month) & (rows["end"] >= month) & rows["hours"].isin(["all", hours])
    ]
    return {name: mw for name, mw in rows.groupby("holder")["mw"].sum().round(2).items() if mw}
