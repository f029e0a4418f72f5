import pytest

from arr_core import load_study
from tests.support import write_study

# A radial chain, so that every flow can be worked by hand:  TIE - W - E - N
TABLES = {
    "buses": """
        bus,zone,external,load_mw
        TIE,OUT,yes,0
        W,WEST,no,0
        E,EAST,no,300
        N,NEMA,no,100""",
    "branches": """
        branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw
        TW,TIE,W,0.1,,
        WE,W,E,0.1,,
        EN,E,N,0.1,,""",
    "generators": """
        generator,location,summer_mw,winter_mw
        Unit,W,400,480
        Tie,TIE,200,200""",
    "peak_loads": """
        holder,zone,peak_mw
        East 1,EAST,200
        East 2,EAST,100
        City,NEMA,70
        Town,NEMA,30""",
    "prices": """
        location,price
        TIE,-1
        W,0
        E,2
        N,5""",
}
PUBLISHED = {"name": "A", "hours": "on_peak", "prices": "prices.csv", "revenue_usd": 1850}
NETWORK = ("ratings", "planned_outages", "interfaces", "interface_limits", "locations")
EXCEPTED = "transaction,holder,source,sink,mw,elected"
CONTRACTS = "holder,resource,sink,percent,mw,season"
UPGRADES = "upgrade,holder,priority,funding,in_service,branch,prior_normal_mw"
BIDS = "bid,bidder,side,source,sink,mw,price"
FROM_BIDS = [{"name": "A", "hours": "on_peak", "bids": "bids.csv"}]


def mw(run, column, kind="load_share", auction="A"):
    arrs = run.table("arrs").query(f"kind == @kind and auction == @auction and {column} > 0")
    return arrs.groupby(arrs["source"] + ">" + arrs["sink"])[column].sum().to_dict()


def paid(run):
    rows = run.table("settlement").query("amount_usd != 0")
    return rows.groupby(rows["holder"] + " " + rows["kind"])["amount_usd"].sum().to_dict()


def warned(run, text):
    return run.table("warnings")["warning"].str.contains(text).any()


@pytest.fixture
def chain(tmp_path):
    """Runs the chain with tables added or replaced, `limits` on branches, and study `keys`."""

    def run(month="2004-07", limits=None, keys=None, auctions=None, **tables):
        tables = TABLES | tables
        for branch, limit in (limits or {}).items():
            line = next(row for row in tables["branches"].split() if row.startswith(branch))
            tables["branches"] = tables["branches"].replace(line, f"{line[:-1]}{limit},")
        study = "format: 1\nmarket: isone\ntitle: Illustrative chain\n"
        own = [
            name for name in tables if name not in ("buses", "branches", "prices", "bids", *NETWORK)
        ]
        overrides = {
            "network": {"buses": "buses.csv", "branches": "branches.csv", "contingencies": "none"},
            "network.reference_bus": "W",
            **{f"network.{name}": f"{name}.csv" for name in NETWORK if name in tables},
            "tables": {name: f"{name}.csv" for name in own},
            "auctions": [{"start": month, "end": month} | a for a in auctions or [PUBLISHED]],
        }
        path = write_study(tmp_path, study, **tables)
        result = load_study(path, month=month, overrides=overrides | (keys or {})).run()
        assert result.checks()["passed"].all(), list(result.checks()["detail"])
        return result

    return run
