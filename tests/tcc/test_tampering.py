"""What the independent checks catch alone, when nothing is computed again."""

from operator import attrgetter
from types import SimpleNamespace

import pytest

from arr_core import InputError, Run
from arr_core.tcc.checks import CHECKS
from arr_core.tcc.checks.replay import Replay
from arr_core.tcc.rules import auctions, postings, room
from tests.support import ROOT
from tests.tampering import falsified, stop_at_the_first_fault
from tests.tcc.studies import BIDS, HOLDINGS, OFFERS, TRADES, initial, monthly, run

MONEY_TABLES = [
    "reduction", "residual_capacity", "residual_tccs", "residual_cuts", "ledger", "holdings",
    "trades", "rounds", "audit", "submissions", "awards", "sales", "prices", "constraints",
    "interface_values", "round_revenue", "buyer_bills", "seller_payments", "owner_revenue",
    "settlement", "posted_awards", "posted_bids",
]  # fmt: skip
# Columns that describe, and move no money. `docs/tcc.md` lists them.
UNCAUGHT = {
    "audit.reason", "prices.capability_period", "prices.kind", "prices.unique",
    "rounds.reason", "sales.basis", "submissions.reason", "trades.reason",
}  # fmt: skip


def rich_study(folder):
    """X-Y reduces the reservations, and Y-Z cuts the Residual TCCs."""
    return run(
        folder,
        [
            initial(("2000-10", 1, [0.4, 0.6]), bids="spring_bids.csv", offers="spring_offers.csv"),
            monthly("2000-12", bids="winter_bids.csv", offers="winter_offers.csv"),
        ],
        {"published_on": "2000-12-01", "alias_key": "key"},
        buses="bus,zone,load_mw\nX,WEST,1\nY,MID,1\nZ,EAST,1",
        branches="branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\n1,X,Y,1,100,\n2,Y,Z,1,90,",
        ratings="branch,normal_mw,emergency_mw,start,end\n1,150,,2000-11,2001-04",
        interfaces="interface,branch,limit_mw\nWest,1,\nEast,2,",
        mw_miles="interface,owner,mw_miles\nWest,P,1\nWest,Q,2\nEast,P,3\nEast,Q,1",
        operating_study="interface,season,from_zone,to_zone,flow_mw\n"
        "East,summer,MID,EAST,150\nEast,winter,MID,EAST,60",
        holdings=HOLDINGS + "E,P,etcnl,X,Y,90,,,yes\nG,F,grandfathered_tcc,X,Z,40,,,yes",
        trades=TRADES + "D,direct_sale,,P,A,Y,Z,10,3,2000-06,2000-07\n"
        "S,secondary,spring,F,B,X,Z,5,2,2000-11,2001-01",
        participants="participant,credit_limit_usd\nA,9000\nB,8000\nC,100\nF,500",
        spring_bids=BIDS + "a,1a,A,X,Y,70,9,,\nb,1a,B,Y,Z,60,6,,\nc,1a,C,X,Z,50,30,,\n"
        "d,1b,B,X,Z,80,14,,\ne,1b,A,X,Y,90,8,,\nf,2a,B,X,Y,30,7,,\ng,2b,A,X,Y,30,7,,",
        spring_offers=OFFERS + "1,F,X,Z,10,,,\n2a,F,X,Z,8,4,,",
        winter_bids=BIDS + "h,,A,X,Y,200,3,,\ni,,B,Y,Z,200,2,,\nj,,F,X,Z,12,6,,",
        winter_offers=OFFERS + "1,F,X,Z,8,,,",
    )


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    return rich_study(tmp_path_factory.mktemp("study"))


def tables_read(check, run):
    names = set()

    def table(name):
        names.add(name)
        return run.table(name)

    check(Replay(SimpleNamespace(inputs=run.inputs, table=table)))
    return names


def unaffected_parts(run):
    """For each table, the slow parts of the honest replay that are built without reading it."""
    parts = ["rounds", "held_rounds", "bids", "lines", "orders", "all_rounds"]
    read = {part: tables_read(attrgetter(part), run) for part in parts}
    replay = Replay(run)
    return {
        name: {part: getattr(replay, part) for part in parts if name not in read[part]}
        for name in MONEY_TABLES
    }


def passes(study, tables, order, grids, ready):
    """Stops at the first check that fails, and tries that one first the next time."""
    replay = Replay(Run(study, tables))
    replay.grids = grids  # they depend on the inputs alone
    for part, value in ready.items():
        setattr(replay, part, value)
    for check in list(order):
        try:
            found = check(replay)
            passed = all(each.passed for each in (found if isinstance(found, list) else [found]))
        except (InputError, LookupError, ValueError, TypeError, ArithmeticError):
            passed = False
        if not passed:
            order.insert(0, order.pop(order.index(check)))
            return False
    return True


def test_only_descriptions_can_be_altered_unnoticed(honest, monkeypatch):
    stop_at_the_first_fault(monkeypatch)
    tables, grids = dict(honest.tables), {}
    assert passes(honest.study, tables, list(CHECKS), grids, {})
    # Only a check that reads a table can find it false. Those that read the least are quickest.
    read = {check: tables_read(check, honest) for check in CHECKS}
    quickest = sorted(CHECKS, key=lambda check: len(read[check]))
    orders = {name: [check for check in quickest if name in read[check]] for name in MONEY_TABLES}
    assert all(len(tables[name]) > 1 for name in MONEY_TABLES)
    ready = unaffected_parts(honest)
    uncaught = {
        label.split(":")[0]
        for name in MONEY_TABLES
        for label, altered in falsified(tables, name)
        if passes(honest.study, altered, orders[name], grids, ready[name])
    }
    assert uncaught == UNCAUGHT, " ".join(sorted(uncaught))
    page = (ROOT / "docs" / "tcc.md").read_text(encoding="utf-8")
    assert all(
        f"`{label}`" in page.split("## What the checks do not catch")[1] for label in UNCAUGHT
    )


def test_an_empty_table_has_the_types_of_a_full_one(honest, tmp_path):
    empty = run(tmp_path).tables
    for name, full in honest.tables.items():
        kinds = ([dtype.kind for dtype in table.dtypes] for table in (empty[name], full))
        assert next(kinds) == next(kinds), name


def withhold_etcnl(released):
    def tenth(ledger, *arguments):
        return released(ledger.assign(mw=0.1 * ledger["mw"]), *arguments)

    return tenth


def reject_a(screen):
    return lambda bids, lines, standing, *rest: screen(
        bids, lines, standing | {"A": standing["A"]._replace(eligible=False)}, *rest
    )


@pytest.mark.parametrize(
    ("module", "name", "falsify", "check"),
    [
        (room, "released", withhold_etcnl, "ETCNL or Residual TCCs are withheld"),
        (auctions, "screen_bids", reject_a, "the credit test gives the other answer"),
        (auctions, "stage_2_end", lambda _: lambda *_: "Ended", "Stage 2 ended at the wrong time"),
        (postings, "alias", lambda _: lambda settings, bidder: bidder, "posted_bids has the wrong"),
        (postings, "bids_are_public", lambda _: lambda *_: True, "posted_bids has the wrong"),
    ],
    ids=["90% of ETCNL withheld", "rejected", "no Stage 2", "real names", "secret bids"],
)
def test_a_run_that_breaks_a_rule_throughout_fails(
    tmp_path, monkeypatch, module, name, falsify, check
):
    """Every later table follows from the broken rule, so all the totals agree."""
    monkeypatch.setattr(module, name, falsify(getattr(module, name)))
    with pytest.raises(AssertionError, match=check):
        rich_study(tmp_path)
