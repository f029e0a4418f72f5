"""Seeded: a change equals the same edit to the files, however they are laid out, and a quote
equals the added bid. The studies are illustrative."""

import io
import random
from functools import cache

import pandas as pd
import pytest
import yaml

from arr_core import InputError, load_study

NETWORK = {"buses": "buses.csv", "branches": "branches.csv"}
GRID = {
    "buses": "bus,zone,load_mw\nA,West,50\nB,West,100\nC,East,250",
    "branches": """branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw
        AB,A,B,0.1,90,130\nBC,B,C,0.1,110,150\nAC,A,C,0.2,70,120""",
}
PATH_BIDS = "bid,bidder,source,sink,mw,price\nb1,P,A,C,90,31\nb2,Q,A,B,70,12\nb3,R,B,C,80,17"
# For each market: its keys, its auctions, its tables, and the rows that each auction starts with.
MARKETS = {
    "isone": (
        {"month": "2004-07", "network": NETWORK},
        [
            {"name": "year", "start": "2004-01", "end": "2004-12", "capacity_share": 0.5}
            | {"hours": "on_peak"},
            {"name": "july", "start": "2004-07", "end": "2004-07", "hours": "on_peak"},
        ],
        GRID
        | {
            "generators": "generator,location,summer_mw,winter_mw\nG1,A,300,300\nG2,B,120,120",
            "peak_loads": "holder,zone,peak_mw\nTown,West,150\nCity,East,140\nCoop,East,110",
        },
        {"bids": PATH_BIDS},
    ),
    "nyiso_tcc": (
        {"month": "2001-07", "network": NETWORK},
        [
            {"name": "first", "type": "reconfiguration", "start": "2001-07", "end": "2001-07"},
            {"name": "second", "type": "reconfiguration", "start": "2001-08", "end": "2001-08"},
        ],
        GRID
        | {
            "holdings": "holding,holder,kind,source,sink,mw\n"
            "h1,H,purchased,A,C,60\nh2,K,purchased,A,B,40"
        },
        {
            "bids": PATH_BIDS,
            "offers": "offer,holder,source,sink,mw,price\no1,H,A,C,25,9\no2,K,A,B,15,4",
        },
    ),
    "nyiso_icap": (
        {"month": "2004-07"},
        [
            {"name": "june", "type": "spot", "month": "2004-06"},
            {"name": "july", "type": "spot", "month": "2004-07"},
        ],
        {
            "areas": "area,parent,peak_mw,requirement_ratio,derating,reference_price,max_price,"
            "zero_crossing\nNYCA,,1000,1,0,5,20,1.2",
            "lse_loads": "lse,area,district,peak_mw\nTown,NYCA,D,400\nCity,NYCA,D,600",
            "resources": "resource,supplier,area,ucap_mw\nU1,S,NYCA,1400\nU2,T,NYCA,900",
        },
        {"offers": "offer,resource,mw,price\no1,U1,650,1\no2,U2,300,2\no3,U2,130,3.5"},
    ),
    "portfolio": (
        {"month": "2020-11", "iso": "nyiso"},
        [],
        {
            "rights": "right,holder,source,sink,hours,start,end,mw,price\n"
            "R1,P,WEST,EAST,all,2020-11,2020-12,25,120\nR2,Q,EAST,WEST,all,2020-11,2020-11,4,-30"
        },
        {},
    ),
}


def frame(text):
    return pd.read_csv(io.StringIO(text), skipinitialspace=True)


def start(market):
    """The auctions, and every table with a row for each auction."""
    _, auctions, texts, orders = MARKETS[market]
    tables = {name: frame(text) for name, text in texts.items()}
    for name, text in orders.items():
        each = [frame(text).assign(auction=auction["name"]) for auction in auctions]
        tables[name] = pd.concat(each, ignore_index=True)
    return auctions, tables


def write(folder, market, auctions, tables, layout):
    """`split` has a file for each auction. `named` has one, whose rows name their auction. In
    `shared` they name none, so it serves only while every auction has the same rows."""
    keys, _, texts, orders = MARKETS[market]
    folder.mkdir()
    auctions, files = [dict(auction) for auction in auctions], {n: tables[n] for n in texts}
    for name in orders:
        for auction in auctions:
            own = tables[name][tables[name]["auction"] == auction["name"]].drop(columns="auction")
            file = f"{auction['name']}_{name}" if layout == "split" else name
            files[file] = tables[name] if layout == "named" else own
            auction[name] = f"{file}.csv"
    for name, rows in files.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    study = {"format": 1, "market": market, "title": "T", **keys}
    study["tables"] = {name: f"{name}.csv" for name in texts if name not in GRID}
    if market != "portfolio":
        study["auctions"] = auctions
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return load_study(folder / "study.yaml")


@pytest.fixture(scope="module")
def unchanged(tmp_path_factory):
    """Returns a market's study in one layout, which is loaded once for all the tests."""

    @cache
    def study(market, layout):
        return write(tmp_path_factory.mktemp(market) / layout, market, *start(market), layout)

    return study


def random_change(rng, market, tables):
    """A change, which is also made to `tables` here, with pandas."""
    name = rng.choice([*MARKETS[market][3], *MARKETS[market][3], list(MARKETS[market][2])[-1]])
    rows = tables[name]
    at = rng.choice(list(rows.index))
    key = rows.columns[0]
    by = rng.choice([[key, "auction"], [key], ["auction"]]) if "auction" in rows else [key]
    where = {column: rows.at[at, column] for column in by}
    chosen = (rows[by] == rows.loc[at, by]).all(axis=1)
    figure = rng.choice([column for column in rows if column.endswith(("mw", "price"))])
    action = rng.choice(["set", "scale", "add", "remove"])
    if action == "add":
        new = rows.loc[at].to_dict() | {key: f"new{rng.randrange(10**6)}"}
        tables[name] = pd.concat([rows, pd.DataFrame([new])], ignore_index=True)
        return {"table": name, "add": new}
    if action == "remove" and "auction" in rows and not chosen.all():
        tables[name] = rows[~chosen]
        return {"table": name, "remove": where}
    if action == "set":
        value = round(float(rows.at[at, figure]) * 1.25, 2)
        tables[name] = rows.assign(**{figure: rows[figure].astype(float).mask(chosen, value)})
        return {"table": name, "where": where, "set": {figure: value}}
    tables[name] = rows.assign(**{figure: rows[figure] * chosen.map({True: 1.5, False: 1})})
    return {"table": name, "where": where, "scale": {figure: 1.5}}


def assert_same_results(changed, edited):
    for name, table in edited.tables.items():
        if name != "warnings":
            pd.testing.assert_frame_equal(changed.table(name), table, obj=name)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("market", MARKETS)
def test_a_change_equals_the_same_edit_to_the_files(unchanged, market, seed, tmp_path):
    rng = random.Random(f"{market} {seed}")
    auctions, tables = start(market)
    layouts = ["split", "named", "shared"] if auctions else ["split"]
    studies = [unchanged(market, layout) for layout in layouts]
    changes = [random_change(rng, market, tables) for _ in range(3)]
    overrides = {}
    if auctions and seed % 3 == 2:
        gone, auctions = auctions[0]["name"], auctions[1:]
        overrides = {f"auctions.{gone}": None}
        tables = {n: t[t["auction"] != gone] if "auction" in t else t for n, t in tables.items()}
    scenarios = [study.change(changes).change(overrides=overrides) for study in studies]
    with_overrides = studies[-1].change(overrides=overrides) if overrides else studies[-1]
    scenarios.append(with_overrides.change(tables=tables))
    try:
        edited = write(tmp_path / "edited", market, auctions, tables, "split").run()
        dict(edited.tables)
    except InputError:
        # The files sell more than is held. The what-ifs shrink the sale, and all alike.
        edited = scenarios[0].run()
        assert len(edited.table("warnings")) > len(studies[0].run().table("warnings"))
    for scenario in scenarios:
        assert_same_results(scenario.run(), edited)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("market", ["isone", "nyiso_tcc"])
def test_a_quote_equals_the_added_bid(unchanged, market, seed, tmp_path):
    rng = random.Random(f"{market} {seed}")
    auctions, tables = start(market)
    run = unchanged(market, ["split", "named", "shared"][seed % 3]).run()
    source, sink = rng.choice([("A", "C"), ("A", "B"), ("West", "East")])
    bid = {"auction": auctions[seed % 2]["name"], "source": source, "sink": sink, "bidder": "New"}
    bid |= {"mw": rng.randint(20, 90), "price": rng.randint(45, 90)}
    quote = run.quote(**bid)
    tables["bids"] = pd.concat([tables["bids"], pd.DataFrame([bid | {"bid": "new"}])])
    edited = write(tmp_path / "edited", market, auctions, tables, "split").run()
    award = edited.table("awards").set_index("bid").loc["new"]
    assert quote.awarded_mw == pytest.approx(award["awarded_mw"]) != 0
    assert quote.price == award["price"] == pytest.approx(quote.table["price"].sum())
    paid = [r.table("settlement").groupby("holder")["amount_usd"].sum() for r in (edited, run)]
    moved = paid[0].sub(paid[1], fill_value=0).round(2)
    others = quote.others().table.set_index("holder")
    assert others["change_usd"][others["change_usd"] != 0].to_dict() == moved[moved != 0].to_dict()
    assert others.at["New", "change_mw"] == pytest.approx(award["awarded_mw"])


def test_a_quote_takes_a_round_and_a_bidder_with_its_credit(tmp_path):
    _, tables = start("nyiso_tcc")
    auction = {"name": "first", "type": "semi_annual", "start": "2001-05", "end": "2001-10"}
    auction |= {"round_shares": [0.25, 0.75], "owners_consent_to_fewer_rounds": True}
    tables["bids"] = tables["bids"][:0]
    tables["offers"] = tables["offers"][:0]
    study = write(tmp_path / "base", "nyiso_tcc", [auction], tables, "split")
    poor = {"participant": "Poor", "credit_limit_usd": 10}
    run = study.change([{"table": "participants", "add": poor}]).run()
    # With AB out, AC carries all 100 MW held out of A, so 20 of its 120 MW are left to sell.
    bid = {"auction": "first", "source": "A", "sink": "C", "mw": 500, "price": 7}
    assert run.quote(**bid).awarded_mw == pytest.approx(0.25 * 20)
    assert run.quote(**bid, round="1b").awarded_mw == pytest.approx(20)
    rejected = run.quote(**bid, bidder="Poor")
    assert rejected.awarded_mw == 0
    assert "exceeds its credit limit" in rejected.note
    with pytest.raises(InputError, match="quote, sink: unknown location 'D'"):
        run.quote(**bid | {"sink": "D"})


@pytest.mark.parametrize("market", ["isone", "nyiso_tcc"])
def test_a_quote_says_when_an_outage_cuts_its_path(unchanged, market):
    auctions, _ = start(market)
    study = unchanged(market, "split")
    spur = {"branch": "CD", "from_bus": "C", "to_bus": "D", "reactance_pu": 0.1}
    built = [
        {"table": "buses", "add": {"bus": "D", "zone": "East", "load_mw": 0}},
        {"table": "branches", "add": spur | {"normal_mw": 50, "emergency_mw": 50}},
    ]
    run = study.change([*built, {"take_out": "CD"}]).run()
    quote = run.quote(auctions[0]["name"], "D", "A", mw=5, price=900)
    assert quote.awarded_mw == 0
    assert "An outage cuts the path" in quote.note


def test_load_is_scaled_in_the_zones_that_the_buses_are_in_at_that_change(unchanged):
    study = unchanged("isone", "split")
    changes = [
        {"table": "loads", "add": {"bus": "B", "month": "2004-07", "load_mw": 120}},
        {"scale_load": 1.5, "where": {"zone": "West"}},
        {"table": "buses", "where": {"bus": "B"}, "set": {"zone": "East"}},
        {"take_out": "AC"},
    ]
    assert list(study.change(changes).table("loads")["load_mw"]) == [180]
