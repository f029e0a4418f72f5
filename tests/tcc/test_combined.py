"""What the tariff promises where ETCNL, offers, outages, credit, trades and terms meet."""

import numpy as np
import pandas as pd
import pytest

from arr_core import load_study
from tests.tcc.studies import initial, monthly, staged, write

BUSES = list("ABCDE")
ENDS = ["AB", "BC", "CD", "DE", "EA", "AC", "BD"]
TERMS = {
    "spring": [("2000-05", "2001-04"), ("2000-05", "2000-10")],
    "july": [("2000-07", "2000-07")],
    "end_state": [("2000-11", "2001-10"), ("2001-05", "2001-10")],
}
CHOICES = {
    "stage_1_offers": "own_sub_auction",
    "unbought_offers": "kept",
    "negative_etcnl": "kept",
    "negative_bids": "at_size",
    "interface_values": "awards_less_sales",
    "network.part_term_outages": "counted",
}
COLUMNS = {
    "branches": "branch from_bus to_bus reactance_pu normal_mw emergency_mw",
    "holdings": "holding holder kind source sink mw start end reducible",
    "trades": "trade type after seller buyer source sink mw price start end",
    "bids": "auction bid round bidder source sink mw price start end",
    "offers": "auction round holder source sink mw reserve_price start end up_to",
    "participants": "participant credit_limit_usd",
    "planned_outages": "branch start end",
    "operating_study": "interface season from_zone to_zone flow_mw",
}


def random_study(seed):
    random = np.random.default_rng(seed)

    def path():
        return tuple(random.choice(BUSES, 2, replace=False))

    def mw(low, high):
        return int(random.integers(low, high))

    etcnl, residual, own = path(), path(), path()
    rows = {name: [] for name in COLUMNS}
    for ends in ENDS:
        rows["branches"].append((ends, *ends, mw(1, 6) / 100, rating := mw(80, 160), rating + 30))
    rows["holdings"] = [
        ("E1", "North", "etcnl", *etcnl, mw(60, 200), "", "", True),
        ("E2", "South", "etcnl", *path(), mw(20, 150), "", "2001-04", True),
        ("R", "South", "residual", *residual, mw(40, 120), "", "", False),
        ("G", "North", "grandfathered_tcc", *own, 30, "", "", False),
    ]
    rows["trades"] = [
        ("D", "direct_sale", "", "South", "P0", *residual, mw(5, 20), 30, "2000-05", "2000-10"),
        ("S", "secondary", "spring", "North", "P1", *own, 5, 20, "2001-05", "2001-07"),
    ]
    rows["participants"] = [("P0", ""), ("P1", mw(2, 20) * 1000), ("P2", mw(5, 40) * 1000)]
    out = random.choice(ENDS, 2, replace=False)
    rows["planned_outages"] = [(out[0], "2000-07", "2000-07"), (out[1], "2000-11", "2001-04")]
    rows["operating_study"] = [
        ("I", season, "WEST", "EAST", mw(50, 250)) for season in ("summer", "winter")
    ]
    holders = [("North", *own), ("P0", *residual)]
    for auction, terms in TERMS.items():
        for term in terms:
            for name in ["1a"] if auction == "july" else ["1a", "1b", "2a"]:
                for at in random.permutation(len(holders))[: 3 * (name != "1b")]:
                    reserve = random.choice(["", "", mw(-30, 150)])
                    offer = (name.replace("1a", "1"), *holders[at], mw(4, 20), reserve)
                    rows["offers"].append((auction, *offer, *term, True))
                for _ in range(5):
                    fresh = (f"P{mw(0, 3)}", *path())
                    holders.append(holders[mw(1, len(holders))] if random.random() < 0.3 else fresh)
                    bid = (f"b{len(rows['bids'])}", name, *holders[-1], mw(5, 60), mw(-50, 300))
                    rows["bids"].append((auction, *bid, *term))
    tables = {name: pd.DataFrame(rows[name], columns=COLUMNS[name].split()) for name in rows}
    auctions = [
        initial(("2001-04", 0.3, [0.4, 0.6]), ("2000-10", 0.7, [0.5, 0.5])),
        monthly("2000-07", name="july"),
        staged("end_state", "2000-11", "2001-10", [0.5, 0.5], capacity_share=mw(7, 11) / 10),
    ]
    return auctions, tables


def solve(folder, auctions, tables, overrides=None):
    fixed = {
        "buses": "bus,zone,load_mw\nA,WEST,10\nB,WEST,30\nC,EAST,20\nD,EAST,20\nE,EAST,0",
        "contingencies": "contingency,branch\n" + "\n".join(f"{n},{n}" for n in ENDS),
        "interfaces": "interface,branch,limit_mw\nI,BC,\nI,AC,\nI,BD,",
        "mw_miles": "interface,owner,mw_miles\nI,North,2\nI,South,1",
    }
    texts = {name: table.to_csv(index=False) for name, table in tables.items()}
    return load_study(write(folder, auctions, **fixed, **texts), overrides=overrides).run()


def assert_same_dollars(one, other):
    """Each line is rounded to the cent, so a row split in two may move a few."""
    first, second = (
        r.table("settlement").groupby("holder")["amount_usd"].sum() for r in (one, other)
    )
    assert first.abs().max() > 1000
    assert first.sub(second, fill_value=0).abs().max() < 0.5


@pytest.fixture(scope="module", params=[1, 2])
def study(request, tmp_path_factory):
    auctions, tables = random_study(request.param)
    return auctions, tables, solve(tmp_path_factory.mktemp("study"), auctions, tables)


def assert_promises(result):
    checks = result.checks()
    assert checks["passed"].all(), checks.loc[~checks["passed"], "detail"].tolist()
    rounds = result.table("round_revenue").merge(result.table("rounds"))
    assert (rounds["remaining_usd"] >= 0).all()
    # 9.5(iv): in no round does a bidder owe more than its limit, net of what it sells.
    lines = result.table("settlement").query(
        "kind == 'purchase' or (kind == 'sale' and amount_usd > 0)"
    )
    owed_usd = -lines.groupby(["holder", "sequence"])["amount_usd"].sum()
    for name, limit_usd in result.inputs.participants[["participant", "credit_limit_usd"]].values:
        assert not (owed_usd.get(name, pd.Series([0])) > limit_usd + 1).any()


def test_every_check_passes_and_nobody_pays_for_anothers_sale(study):
    assert_promises(study[2])


def test_the_same_holds_under_every_other_choice(study, tmp_path):
    assert_promises(solve(tmp_path, *study[:2], CHOICES))


def test_splitting_a_holding_an_offer_a_trade_or_an_outage_changes_nothing(study, tmp_path):
    auctions, tables, whole = study

    def halves(rows, name=None):
        half = rows.assign(mw=rows["mw"] / 2)
        return pd.concat([half, half.assign(**{name: half[name] + "b"} if name else {})])

    outages = tables["planned_outages"]
    parts = [outages[:1], outages[1:].assign(end="2001-01"), outages[1:].assign(start="2001-02")]
    split = {
        "holdings": halves(tables["holdings"], "holding"),
        "trades": halves(tables["trades"], "trade"),
        "offers": halves(tables["offers"]),
        "planned_outages": pd.concat(parts),
    }
    assert_same_dollars(whole, solve(tmp_path, auctions, tables | split))


def test_names_and_the_order_of_rows_change_nothing(study, tmp_path):
    auctions, tables, named = study
    renamed = {name: table[::-1] for name, table in tables.items()}
    for table, column in (("bids", "bid"), ("holdings", "holding")):
        renamed[table] = renamed[table].assign(
            **{column: [f"x{n}" for n in range(len(tables[table]))]}
        )
    assert_same_dollars(named, solve(tmp_path, auctions, renamed))


def test_an_owners_offer_of_its_etcnl_changes_nothing(study, tmp_path):
    auctions, tables, plain = study
    source, sink = tables["holdings"].loc[0, ["source", "sink"]]
    rows = [
        ("spring", name, "North", source, sink, 40, reserve, *TERMS["spring"][0], True, "E1")
        for name, reserve in (("1", 9999), ("2a", ""))
    ]
    more = pd.DataFrame(rows, columns=[*tables["offers"], "holding"])
    offers = pd.concat([tables["offers"], more])
    assert_same_dollars(plain, solve(tmp_path, auctions, tables | {"offers": offers}))


def test_typed_residual_tccs_do_what_computed_ones_do(study, tmp_path):
    auctions, tables, computed = study
    rows = computed.table("residual_tccs")
    typed = rows.assign(
        holding=[f"Residual {n}" for n in range(len(rows))],
        kind="residual",
        mw=rows[["residual_mw", "owner_share", "source_share", "sink_share"]].prod(axis=1),
        reducible=False,
    )
    given = {name: table for name, table in tables.items() if name != "operating_study"}
    given["holdings"] = pd.concat([tables["holdings"], typed[list(tables["holdings"])]])
    assert_same_dollars(computed, solve(tmp_path, auctions, given))
