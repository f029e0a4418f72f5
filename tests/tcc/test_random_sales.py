"""What must hold of offers and holdings in random studies, under every choice of reading.

Set TCC_SEEDS to a range such as 10-60 to try more studies than the suite does.
"""

import os

import numpy as np
import pandas as pd
import pytest

from arr_core import load_study
from tests.tcc.studies import initial, monthly, staged, write

FIRST, LAST = map(int, os.environ.get("TCC_SEEDS", "0-1").split("-"))
BUSES = list("ABCDE")
# E hangs on one line.
ENDS = ["AB", "BC", "CD", "DA", "AC", "DE"]
SUMMER, WINTER, YEAR = ("2001-05", "2001-10"), ("2001-11", "2002-04"), ("2001-05", "2002-04")
MONTHS = list(pd.period_range(*YEAR, freq="M").astype(str))
CHOICES = {
    "stage_1_offers": ["carried", "own_sub_auction"],
    "unbought_offers": ["released", "kept"],
    "negative_etcnl": ["released", "kept"],
    "negative_bids": ["no_credit", "at_size"],
    "interface_values": ["awards", "awards_less_sales"],
    "network.part_term_outages": ["left_out", "counted"],
    "auctions.*.price_rule": ["most_revenue", "least_revenue"],
}
COLUMNS = {
    "branches": "branch from_bus to_bus reactance_pu normal_mw emergency_mw",
    "holdings": "holding holder kind source sink mw start end reducible",
    "bids": "auction bid round bidder source sink mw price start end",
    "offers": "auction offer round holder source sink mw reserve_price start end holding up_to",
    "participants": "participant credit_limit_usd",
    "planned_outages": "branch start end",
}


def random_study(seed):
    """An Initial or End-State Auction of a year, and then July's. Each odd seed takes the choices
    that the seed before it did not."""
    random = np.random.default_rng(seed)

    def pick(options):
        return options[random.integers(len(options))]

    def path():
        return tuple(random.choice(BUSES, 2, replace=False))

    def mw(low, high):
        return int(random.integers(low, high))

    rows = {name: [] for name in COLUMNS}
    for ends in ENDS:
        rows["branches"].append((ends, *ends, mw(1, 6) / 100, rating := mw(100, 140), rating + 20))
    shared, own, owned = path(), path(), path()
    rows["holdings"] = [
        ("E1", "Owner", "etcnl", *owned, mw(60, 200), *YEAR, True),
        ("E2", "Owner", "etcnl", *path(), mw(30, 120), *YEAR, True),
        ("G", "P0", "grandfathered_tcc", *shared, mw(30, 120), *YEAR, True),
        ("P", "P0", "purchased", *shared, mw(10, 30), *pick([SUMMER, YEAR]), False),
        ("Q", "P1", "purchased", *own, mw(10, 35), *YEAR, False),
        ("R", "Town", "grandfathered_right", *path(), mw(10, 35), *SUMMER, False),
    ]
    rows["planned_outages"] = [(pick(ENDS), "2001-07", "2001-07"), (pick(ENDS), *WINTER)]
    rows["participants"] = [("P0", mw(1, 30) * 1000), ("P1", ""), ("P2", "")]
    share = {"capacity_share": pick([1, 1, 0.8, 0.5])}
    if pick([True, False]):
        first = initial((YEAR[1], 0.3, [0.4, 0.6]), (SUMMER[1], 0.7, [1]), start=YEAR[0], **share)
        terms = {YEAR: ["1a", "1b", "2a"], SUMMER: ["1a", "2a"]}
    else:
        first = staged("end_state", *YEAR, [0.4, 0.6], name="spring", **share)
        terms = {term: ["1a", "1b", "2a"] for term in (YEAR, SUMMER, WINTER)}
    rounds = [("spring", name, term) for term, names in terms.items() for name in names]
    sellers = [("P0", *shared), ("P0", *shared), ("P1", *own), ("Owner", *owned)]
    for auction, name, term in [*rounds, ("july", "1a", ("2001-07", "2001-07"))]:
        for _ in range(0 if name == "1b" else 3):
            seller, reserve = pick(sellers), pick(["", "", mw(-20, 120)])
            holding = pick(["", "", "G", "P"]) if seller == sellers[0] else ""
            about = (auction, f"o{len(rows['offers'])}", name.replace("1a", "1"), *seller)
            rows["offers"].append((*about, mw(10, 70), reserve, *term, holding, True))
        for _ in range(mw(1, 5)):
            buyer = pick([sellers[0], (f"P{mw(0, 3)}", *path()), (f"P{mw(0, 3)}", *path())])
            sellers.append(buyer)
            about = (auction, f"b{len(rows['bids'])}", name, *buyer)
            rows["bids"].append((*about, mw(5, 90), mw(-60, 200), *term))
    tables = {name: pd.DataFrame(rows[name], columns=COLUMNS[name].split()) for name in rows}
    flips = np.random.default_rng(seed // 2).integers(2, size=len(CHOICES)) ^ (seed % 2)
    choices = {key: CHOICES[key][flip] for key, flip in zip(CHOICES, flips, strict=True)}
    return [first, monthly("2001-07", name="july")], tables, choices


def solve(folder, auctions, tables, choices):
    fixed = {
        "buses": "bus\n" + "\n".join(BUSES),
        "contingencies": "contingency,branch\nAC,AC",
        "interfaces": "interface,branch,limit_mw\nI,BC,\nI,AC,\nJ,DA,",
        "mw_miles": "interface,owner,mw_miles\nI,Owner,2\nI,Other,1\nJ,Other,1",
    }
    texts = {name: table.to_csv(index=False) for name, table in tables.items()}
    study = write(folder, auctions, {"month": "2001-07"}, **fixed, **texts)
    return load_study(study, overrides=choices).run()


@pytest.fixture(scope="module", params=range(FIRST, LAST + 1))
def study(request, tmp_path_factory):
    made = random_study(request.param)
    return *made, solve(tmp_path_factory.mktemp("study"), *made)


def dollars(result):
    return result.table("settlement").groupby("holder")["amount_usd"].sum()


def valid_in(rows, month):
    return ((rows["start"] <= month) & (rows["end"] >= month)).to_numpy()


def dense_flows(branches, out, rights):
    """Branches × rights, for 1 MW of each. A right that is cut off carries nothing."""
    at = dict(zip(BUSES, np.eye(len(BUSES)), strict=True))
    incidence = np.array([at[first] - at[second] for first, second in ENDS])
    closed = ~branches["branch"].isin(out)
    weighted = incidence * (closed / branches["reactance_pu"]).to_numpy()[:, None]
    moves = np.array([at[row.source] - at[row.sink] for row in rights.itertuples()]).T
    flows = weighted @ np.linalg.pinv(incidence.T @ weighted) @ moves
    return flows * np.isclose(incidence.T @ flows, moves).all(axis=0)


def test_every_check_passes(study):
    checks = study[3].checks()
    assert checks["passed"].all(), checks.loc[~checks["passed"], "detail"].tolist()


def test_no_round_overloads_a_month_or_adds_to_an_overload(study):
    _, tables, choices, result = study
    branches, outages, ledger = (
        tables["branches"],
        tables["planned_outages"],
        result.table("ledger"),
    )
    counted = choices["network.part_term_outages"] == "counted"
    assert result.table("awards")["awarded_mw"].sum() > 0
    for round_ in result.table("rounds").itertuples():
        for month in ["2001-07"] if round_.auction == "july" else MONTHS:
            seen = (outages["start"] != outages["end"]) | counted | (round_.auction == "july")
            out = list(outages["branch"][valid_in(outages, month) & seen])
            mw = (ledger["mw"] * valid_in(ledger, month)).to_numpy()
            upto = ledger["sequence"].to_numpy()[:, None] <= [round_.sequence - 1, round_.sequence]
            for lost, rating in (([], "normal_mw"), (["AC"], "emergency_mw")):
                before, after = (dense_flows(branches, out + lost, ledger) @ (upto * mw[:, None])).T
                for way in (1, -1):
                    most_mw = np.maximum(branches[rating], way * before) + 0.005
                    assert (way * after <= most_mw).all(), (round_, month)


def test_nobody_sells_more_than_it_holds_or_offers(study):
    _, tables, _, result = study
    ledger, sales = result.table("ledger"), result.table("sales")
    assert sales["sold_mw"].sum() > 0
    offered_mw = tables["offers"].set_index("offer")["mw"]
    for month in MONTHS:
        # A round's awards cannot back its own sales.
        moves = (
            ledger[valid_in(ledger, month)].sort_values(["sequence", "mw"]).query("sequence > 0")
        )
        opening = ledger[valid_in(ledger, month)].query("sequence == 0")
        lot = ["holding", "holder", "source", "sink"]
        opening = opening.groupby(lot, as_index=False)["mw"].sum()
        assert pd.concat([opening, moves]).groupby(lot)["mw"].cumsum().min() > -1e-5
        sold_mw = sales[valid_in(sales, month)].groupby("offer")["sold_mw"].sum()
        assert not (sold_mw.reindex(offered_mw.index) > offered_mw + 1e-5).any()


def test_renaming_and_reordering_move_no_dollar(study, tmp_path):
    auctions, tables, choices, result = study
    renamed = {name: table[::-1].copy() for name, table in tables.items()}
    for table, column in (("bids", "bid"), ("offers", "offer"), ("holdings", "holding")):
        renamed[table][column] = [f"x{n}" for n in range(len(tables[table]))]
    names = dict(
        zip(tables["holdings"]["holding"][::-1], renamed["holdings"]["holding"], strict=True)
    )
    renamed["offers"]["holding"] = renamed["offers"]["holding"].replace(names)
    moved_usd = dollars(solve(tmp_path, auctions, renamed, choices)).sub(
        dollars(result), fill_value=0
    )
    # Equal bills take a round's odd cents in the order of their names.
    assert moved_usd.abs().max() < 0.1


def test_a_holding_may_be_typed_as_one_row_for_each_period(study, tmp_path):
    auctions, tables, choices, result = study
    rows = tables["holdings"]
    long = (rows["end"] == YEAR[1]) & ~rows["holding"].isin(tables["offers"]["holding"])
    winter = rows[long].assign(start=WINTER[0], holding=rows["holding"][long] + " winter")
    split = pd.concat([rows[~long], rows[long].assign(end=SUMMER[1]), winter])
    other = solve(tmp_path, auctions, tables | {"holdings": split}, choices)
    first, second = (each.table("awards") for each in (result, other))
    assert list(first["awarded_mw"]) == pytest.approx(list(second["awarded_mw"]), abs=1e-3)
    assert dollars(other).sub(dollars(result), fill_value=0).abs().max() < 0.1
