"""Where published prices, the model and the tariff's quantities do not match one another."""

import pytest
from pytest import approx

from arr_core import Run
from tests.isone.conftest import (
    BIDS,
    CONTRACTS,
    EXCEPTED,
    FROM_BIDS,
    PUBLISHED,
    TABLES,
    mw,
    paid,
    warned,
)

NODES = "location,bus\nAlder,W\nBirch,W\nDock,TIE"
UNITS = "generator,location,summer_mw,winter_mw\nOne,Alder,100,100\nTwo,Birch,300,300"
NODE_PRICES = "location,price\nAlder,3\nBirch,0\nTIE,-1\nE,2\nN,5"


def with_nodes(chain, **more):
    return chain(**{"locations": NODES, "generators": UNITS, "prices": NODE_PRICES} | more)


def test_two_units_on_one_bus_take_their_own_prices(chain):
    run = with_nodes(chain, auctions=[PUBLISHED | {"revenue_usd": 875}])
    # Alder: 25 MW × $2 to N, and no value to E. Birch: 225 MW × $2 to E, and 75 MW × $5 to N.
    assert mw(run, "final_mw") == approx({"Alder>N": 25, "Birch>E": 225, "Birch>N": 75})
    assert paid(run)["East 1 load_share"] == 450 * 2 / 3
    assert paid(run)["City load_share"] == approx(425 * 0.7)
    assert not warned(run, "take the mean")


@pytest.mark.parametrize(
    ("source", "sent_mw", "net_mw"),
    [("Alder", 40, [60, 300]), ("Alder", 130, [0, 270]), ("W", 40, [90, 270])],
)
def test_a_transaction_comes_off_its_own_node_and_then_its_bus(chain, source, sent_mw, net_mw):
    run = with_nodes(chain, excepted_transactions=f"{EXCEPTED}\nT,East 1,{source},E,{sent_mw},yes")
    assert list(run.table("arr_sources")["net_mw"]) == approx(net_mw)


def test_a_unit_at_a_bus_whose_nodes_differ_takes_their_mean(chain):
    run = with_nodes(chain, generators=TABLES["generators"])
    assert run.table("arrs").query("source == 'W' and sink == 'N'")["price"].item() == 5 - 1.5
    assert warned(run, r"take the mean: W \(400.0 MW; Alder, Birch\)")


def test_through_or_out_service_takes_its_own_nodes_price(chain):
    service = "holder,location,mw\nExporter,Dock,100"
    run = with_nodes(chain, prices=NODE_PRICES + "\nDock,7", through_or_out=service)
    # A fifth of each unit's capacity: 20 MW × $4 and 60 MW × $7.
    line = run.table("distribution").query("holder == 'Exporter'")
    assert line["value_usd"].item() == approx(80 + 420)


@pytest.mark.parametrize(
    ("holding", "message"),
    [
        ("50,off_peak,,", "not known, since 0 MW"),
        ("50,on_peak,2004-01,2004-06", "not known, since 0 MW"),
        ("50,on_peak,,", r"50.0 MW listed as held are worth \$250.00 .* raised \$1,850.00"),
        ("370,on_peak,,", ""),  # 370 MW × $5 is all of the revenue
    ],
)
def test_earlier_awards_that_are_not_listed_as_held(chain, holding, message):
    run = chain(
        auctions=[PUBLISHED | {"name": "Year", "start": "2004-01", "end": "2004-12"}, *FROM_BIDS],
        bids=f"{BIDS}\nB,Trader,buy,W,N,500,10",
        holdings=f"holder,source,sink,mw,hours,start,end\nOwner,W,N,{holding}",
    )
    assert warned(run, message) if message else not warned(run, "sold again")


def test_rights_above_the_load_are_named_with_their_mw(chain):
    run = chain(
        buses=TABLES["buses"] + "\nM,NEMA,no,10",
        branches=TABLES["branches"] + "\nNM,N,M,0.1,,",
        prices=TABLES["prices"] + "\nM,5",
        excepted_transactions=f"{EXCEPTED}\nT,East 2,W,E,320,yes",
        nema_contracts=f"{CONTRACTS}\nTown,Unit,M,,25,",
    )
    assert warned(run, r"Excepted Transactions exceed the load at E \(20.0 MW\)")
    assert warned(run, r"NEMA Contracts exceed the model's load at M \(15.0 MW\)")
    assert warned(run, r"exceed the peak load of East 2 in EAST \(220.0 MW\)")


def test_load_at_an_external_node_is_named_before_the_run(chain):
    run = chain(buses=TABLES["buses"].replace("yes,0", "yes,40"))
    assert "40.0 MW of load at the External Node TIE" in " ".join(run.study.warnings)


def test_an_overload_that_the_threshold_leaves(chain):
    """Weak takes 1/31 of what goes to N: 150 MW in Stage 2, and a 60 MW contract in Stage 3."""
    run = chain(
        branches=TABLES["branches"] + "\nWeak,E,N,3,1,",
        nema_contracts=f"{CONTRACTS}\nCity,Unit,N,,60,",
        keys={"shift_factor_threshold": 0.05},
    )
    assert warned(run, r"Stage 2 leaves Weak \(3.8 MW\) overloaded")
    assert warned(run, r"Stage 3 leaves Weak \(0.935 MW\) overloaded")
    assert not warned(run, "fixed before Stage 3")
    assert "Weak" in run.checks().set_index("check")["detail"]["ARR feasibility"]
    unlisted = dict(run.tables) | {"arr_overloads": run.table("arr_overloads").iloc[:0]}
    assert not Run(run.study, unlisted).checks()["passed"].all()


def test_a_check_with_nothing_to_check_says_so(chain):
    run = chain(limits={"EN": 100})
    assert set(run.checks().query("not checked")["check"]) == {
        "Contingencies",
        "Stage 3 contracts and cuts",
        "Stage 4 formula and cuts",
        "Auctions without the upgrades",
        "Upgrade awards",
    }
    assert not run.study.change(month="2009-01").run().checks()["checked"].any()
    idle = chain(auctions=FROM_BIDS, bids=BIDS).checks().set_index("check")["checked"]
    assert not idle[["Auction feasibility", "Auction optimality", "ARR feasibility"]].any()


@pytest.mark.parametrize(("held_mw", "is_short"), [(370, True), (740, False)])
def test_holdings_that_cover_only_one_of_two_published_rounds(chain, held_mw, is_short):
    """Each round raised 370 MW × $5."""
    rounds = [PUBLISHED | {"name": name, "start": "2004-01", "end": "2004-12"} for name in "12"]
    run = chain(
        auctions=[*rounds, *FROM_BIDS],
        bids=f"{BIDS}\nB,Trader,buy,W,N,500,10",
        holdings=f"holder,source,sink,mw,hours\nOwner,W,N,{held_mw},on_peak",
    )
    assert warned(run, "sold again") == is_short
    assert warned(run, r"370.0 MW .* \$1,850.00 .* together raised \$3,700.00") == is_short


def test_a_transaction_and_a_contract_that_exceed_a_load_only_together(chain):
    run = chain(
        peak_loads=TABLES["peak_loads"].replace("NEMA,30", "NEMA,60"),
        excepted_transactions=f"{EXCEPTED}\nDeal,City,W,N,65,yes",
        nema_contracts=f"{CONTRACTS}\nTown,Unit,N,,55,",
    )
    assert warned(run, r"together exceed the load at N \(20.0 MW\).* Deal, Town: Unit")


def test_every_right_above_a_load_is_named_however_many(chain):
    names = [f"M{number}" for number in range(7)]

    def rows(pattern):
        return "".join("\n" + pattern.format(name) for name in names)

    run = chain(
        buses=TABLES["buses"] + rows("{},EAST,no,1"),
        branches=TABLES["branches"] + rows("to {0},E,{0},0.1,,"),
        prices=TABLES["prices"] + rows("{},2"),
        excepted_transactions=EXCEPTED + rows("For {0},East 1,W,{0},3,yes"),
    )
    assert all(warned(run, rf"{name} \(2.0 MW\).* For {name}") for name in names)
