"""A small market in round numbers, so that every test can write its arithmetic out.

area  UCAP required  price at Q MW                  highest  monthly deficiency charge
NYCA  1,000          5 × (1,200 − Q) ÷ 200          10       267 ÷ 0.8 ÷ 12 = 27.8125
NYC     200          10 × (300 − Q) ÷ 100           20       660 ÷ 0.8 ÷ 12 = 68.75
LI      100          6 × (150 − Q) ÷ 50             15       555 ÷ 0.8 ÷ 12 = 57.8125

The state's shares are Up 50%, A 30%, B 10% and Isle 10%. The City's are A 75% and B 25%.
"""

import pytest
import yaml

from arr_core import InputError, load_study
from arr_core.icap.inputs.schemas import TABLES
from tests.support import ROOT, write_study

SHIPPED = ROOT / "parameters" / "nyiso_icap" / "study.yaml"
BASE = {
    "areas": "area,parent,peak_mw,requirement_ratio,derating,"
    """reference_price,max_price,zero_crossing
        NYCA,,1000,1.25,0.2,4,8,1.2
        NYC,NYCA,400,0.625,0.2,8,16,1.5
        LI,NYCA,100,1.25,0.2,4.8,12,1.5""",
    "lse_loads": """lse,area,district,peak_mw
        Up,NYCA,North,500
        A,NYC,City,300
        B,NYC,City,100
        Isle,LI,Island,100""",
    "resources": """resource,supplier,area,ucap_mw,price_cap,qualified
        North,NorthCo,NYCA,900,,
        Capped,CappedCo,NYC,150,6,
        Free,FreeCo,NYC,150,,
        Bay,BayCo,LI,150,,""",
}
SPOT = {"name": "spot", "type": "spot", "offers": "offers.csv"}
_RUNS = {}


def offers(north=770, capped=150, free=70, bay=110):
    """Spot offers at a price of 0. By default NYCA clears at 2.50, NYC at 8.00 and LI at 4.80."""
    sizes = {"North": north, "Capped": capped, "Free": free, "Bay": bay}
    rows = [f"{name},{name},{mw},0" for name, mw in sizes.items() if mw]
    return "\n".join(["offer,resource,mw,price", *rows])


def write(folder, auctions=(SPOT,), settings=None, **tables):
    tables = BASE | {"offers": offers()} | tables
    tables = {name: text for name, text in tables.items() if text is not None}
    study = {"format": 1, "market": "nyiso_icap", "title": "Test", "month": "2004-06"}
    study["tables"] = {s.name: f"{s.name}.csv" for s in TABLES if s.name in tables}
    study |= {"auctions": [dict(auction) for auction in auctions], **(settings or {})}
    return write_study(folder, yaml.safe_dump(study, sort_keys=False), **tables)


def checked(run):
    checks = run.checks()
    assert checks["passed"].all(), checks[~checks["passed"]].to_string()
    return run


def market(folder, *args, **kwargs):
    """The study's run, which must pass its own checks. Equal studies are run once."""
    path = write(folder, *args, **kwargs)
    key = repr((args, kwargs))
    if key not in _RUNS:
        _RUNS[key] = checked(load_study(path).run())
    return _RUNS[key]


def refusal(folder, *args, **kwargs):
    with pytest.raises(InputError) as caught:
        load_study(write(folder, *args, **kwargs)).run().table("settlement")
    return str(caught.value)


def paid(run, kind):
    rows = run.table("settlement")
    return rows[rows["kind"] == kind].set_index("holder")["amount_usd"].to_dict()


def column(run, table, key, value, **where):
    """A column summed by a key, to six decimals, in the rows that have these values."""
    rows = run.table(table)
    for name, wanted in where.items():
        rows = rows[rows[name] == wanted]
    return rows.groupby(key)[value].sum().round(6).to_dict()


def prices(run):
    return column(run, "spot_prices", "area", "price")


def warned(run, text):
    return any(text in warning for warning in run.table("warnings")["warning"])
