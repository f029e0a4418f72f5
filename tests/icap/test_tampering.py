"""What the independent checks catch on their own, with no recomputing."""

from contextlib import suppress

import pytest

from arr_core import Run, load_study
from arr_core.icap.checks import CHECKS
from tests.icap.studies import BASE, SPOT, checked, write
from tests.tampering import caught, falsified, stop_at_the_first_fault

OFFERS = "offer,resource,mw,price,if_unsold,seller,area\n"
# July is short in the City, with a load shift, a derating, a failed import and a late resource.
RICH = {
    "auctions": [
        {"name": "m", "type": "monthly", "month": "2004-06", "offers": "o.csv", "bids": "b.csv"},
        SPOT,
    ],
    "settings": {"month": "2004-07", "interest_rate": 0.05, "must_offer": "enter"},
    "resources": BASE["resources"] + "\nImport,FarCo,East,90,,\nNew,NewCo,NYC,20,,2004-07-11",
    "external_areas": "area,limit_mw\nEast,60",
    "bilaterals": "lse,resource,mw\nUp,Import,40\nIsle,Bay,120\nA,Free,30",
    "load_shifts": "shift,date,area,district,from_lse,to_lse,peak_mw\n"
    "june,2004-06-10,NYC,City,A,B,40\njuly,2004-07-12,NYC,City,A,B,20",
    "deratings": "resource,month,authorized_mw,found\n"
    "Free,2004-07,60,before_spot\nCapped,2004-07,110,before_spot\nBay,2004-07,112,retrospective",
    "external_failures": "resource,last_delivery,next_delivery\nImport,2004-07-03,2004-07-06",
    "post_spot_offers": "offer,month,resource,mw,price\nn,2004-07,New,20,40\nf,2004-07,Free,5,9",
    "o": "offer,resource,mw,price,month\nc,Capped,60,2,2004-07\nf,Free,20,7,2004-07\n"
    "n,North,300,2,2004-07",
    "b": "bid,bidder,area,mw,price,month\na,A,NYC,50,9,2004-07\nt,Trader,NYC,40,8,2004-07\n"
    "u,Up,NYCA,200,4,2004-07",
    "offers": OFFERS
    + "n,North,900,3,yes\nc,Capped,30,1\nf,Free,40,2\ni,Import,50,1\nr,,10,4,,Trader,NYC",
}
# This swap only changes the order of two rows of one contract.
UNCAUGHT = ["certifications.month: swap"]


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    return checked(load_study(write(tmp_path_factory.mktemp("rich"), **RICH)).run())


def rejected(run, checks):
    """Like `caught`, but stops at the first check that fails, and tries it first next time."""
    for check in checks:
        with suppress(LookupError, ValueError, TypeError, ArithmeticError):
            if check(run).passed:
                continue
        checks.insert(0, checks.pop(checks.index(check)))
        return True
    return False


def test_altered_tables_are_caught(rich, monkeypatch):
    stop_at_the_first_fault(monkeypatch)
    names = [name for name in rich.tables if name not in ("warnings", "price_sensitivity")]
    assert all(len(rich.table(name)) for name in names)
    tables, checks = dict(rich.tables), list(CHECKS)
    missed = [
        label
        for name in names
        for label, altered in falsified(tables, name)
        if not rejected(Run(rich.study, altered), checks)
    ]
    assert missed == UNCAUGHT


def renamed(run, swap, rows):
    """The tables with two holders' names exchanged in the rows that `rows` picks in each."""
    tables = dict(run.tables)
    for name, query in rows.items():
        table = tables[name] = tables[name].copy()
        picked = table.eval(query)
        table.loc[picked] = table.loc[picked].replace(swap)
    return tables


def test_a_load_shifts_payer_and_payee_swapped_everywhere(rich):
    shifts = "kind.str.startswith('load_shift')"
    rows = {"ledger": shifts, "settlement": shifts}
    rows |= dict.fromkeys(["shifted_loads", "shift_dates"], "shift == 'july'")
    assert caught(rich.study, renamed(rich, {"A": "B", "B": "A"}, rows))


def test_a_rebate_to_the_wrong_lse(rich):
    rows = dict.fromkeys(["ledger", "settlement"], "kind in ('excess_rebate', 'interest')")
    assert caught(rich.study, renamed(rich, {"A": "Up"}, rows))


def test_a_late_purchase_paid_to_another_supplier(rich):
    rows = dict.fromkeys(["ledger", "settlement"], "kind == 'post_spot_sale'")
    rows["post_spot_purchases"] = "bought_mw > 0"
    assert caught(rich.study, renamed(rich, {"NewCo": "NorthCo"}, rows))


@pytest.mark.parametrize(
    ("table", "old", "new"),
    [
        ("offers", "n,North,900", "n,North,500"),
        ("external_areas", "East,60", "East,45"),
        ("post_spot_offers", "n,2004-07,New,20,40\n", ""),
    ],
    ids=["an offer shrunk", "an import barred", "a late offer ignored"],
)
def test_a_whole_run_with_capacity_withheld(rich, tmp_path, table, old, new):
    """Every table agrees with every other, since they come from a run of other inputs."""
    study = RICH | {table: RICH[table].replace(old, new)}
    tables = dict(load_study(write(tmp_path, **study)).run().tables)
    tables["awards"]["submitted_mw"] = rich.table("awards")["submitted_mw"]
    assert caught(rich.study, tables)
