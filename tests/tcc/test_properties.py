"""What must hold in any study, on random years of auctions over a meshed network."""

import io
from decimal import Decimal
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from arr_core import load_study
from arr_core.app.run import writing
from arr_core.app.run.documents import full_report
from tests.tcc.studies import BIDS, HOLDINGS, OFFERS, initial, monthly, run, staged, write

BUSES = list("ABCDEF")
ENDS = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 3), (1, 4)]
MONTHS = pd.period_range("2000-05", "2002-10", freq="M").astype(str)
AUCTIONS = [
    initial(("2001-04", 0.4, [0.3, 0.7]), ("2000-10", 0.6, [0.5, 0.5]), peak_and_off_peak=True),
    monthly("2000-07", name="july"),
    staged("autumn", "2000-11", "2001-04", [0.5, 0.5]),
    staged("end_state", "2001-05", "2002-10", [0.4, 0.6]),
]
TERMS = {
    "spring": [("2000-05", "2001-04"), ("2000-05", "2000-10")],
    "july": [("2000-07", "2000-07")],
    "autumn": [("2000-11", "2001-04")],
    "end_state": [("2001-05", "2002-10"), ("2001-05", "2001-10"), ("2001-11", "2002-10"),
                  ("2001-11", "2002-04")],
}  # fmt: skip


def random_tables(seed):
    random = np.random.default_rng(seed)

    def path():
        return ",".join(random.choice(BUSES, 2, replace=False))

    ratings = random.integers(80, 200, len(ENDS))
    branches = [
        f"L{n},{BUSES[i]},{BUSES[j]},{random.integers(1, 6) / 100},{ratings[n]},{ratings[n] + 30}"
        for n, (i, j) in enumerate(ENDS)
    ]
    holdings = [f"E{n},Owner,etcnl,{path()},{random.integers(50, 200)},,,yes" for n in range(4)]
    holdings += [f"G,Town,grandfathered_right,{path()},25,,2001-01,no"]
    holdings += [f"T,P0,grandfathered_tcc,{(own := path())},40,2000-07,,no"]
    bids, offers, bought = [], [], [f"P0,{own}"]
    for auction, terms in TERMS.items():
        for start, end in terms:
            for name in ["1a"] if auction == "july" else ["1a", "1b", "2a", "2b"]:
                for hours in ("peak", "off_peak") if auction == "spring" else ("all",):
                    when = f"{start},{end},{hours}"
                    for holder in random.choice(bought, 3) if name != "1b" else ():
                        reserve = random.choice(["", "", random.integers(-50, 200)])
                        stage = name.replace("1a", "1")
                        offers.append(f"{auction},{stage},{holder},30,{reserve},{when},yes")
                    for _ in range(5):
                        bought.append(f"P{random.integers(3)},{path()}")
                        size = f"{random.integers(5, 80)},{random.integers(-10, 30) * 10}"
                        bids.append(f"{auction},b{len(bids)},{name},{bought[-1]},{size},{when}")
    return {
        "buses": "bus\n" + "\n".join(BUSES),
        "branches": "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\n"
        + "\n".join(branches),
        "contingencies": "contingency,branch\n" + "\n".join(f"{n},L{n}" for n in range(len(ENDS))),
        "ratings": "branch,normal_mw,emergency_mw,start,end\nL0,70,90,2001-11,2002-04",
        "interfaces": "interface,branch,limit_mw\nI,L1,\nI,L6,\nJ,L3,",
        "mw_miles": "interface,owner,mw_miles\nI,Owner,1\nI,Other,2\nJ,Other,1",
        "holdings": HOLDINGS + "\n".join(holdings),
        "bids": f"auction,{BIDS.strip()},hours\n" + "\n".join(bids),
        "offers": f"auction,{OFFERS.strip()},hours,up_to\n" + "\n".join(offers),
    }


@pytest.fixture(scope="module", params=[1, 2])
def year(request, tmp_path_factory):
    tables = random_tables(request.param)
    return run(tmp_path_factory.mktemp("year"), AUCTIONS, **tables), tables


def test_holdings_are_feasible_in_every_month_after_every_round(year):
    """By a dense power flow with each branch taken out in turn."""
    result, tables = year
    branches, ledger = pd.read_csv(io.StringIO(tables["branches"])), result.table("ledger")
    incidence = np.array([np.eye(6)[i] - np.eye(6)[j] for i, j in ENDS])
    factors = []
    for out in range(-1, len(ENDS)):
        weighted = (
            incidence * ((branches.index != out) / branches["reactance_pu"].to_numpy())[:, None]
        )
        factors.append(weighted @ np.linalg.pinv(incidence.T @ weighted))
    at = {bus: np.eye(6)[n] for n, bus in enumerate(BUSES)}
    moves = np.array([row.mw * (at[row.source] - at[row.sink]) for row in ledger.itertuples()])
    upto = ledger["sequence"].to_numpy() <= np.arange(ledger["sequence"].max() + 1)[:, None]
    most = 0.0
    for month in MONTHS:
        limits = np.array([branches["normal_mw"], *[branches["emergency_mw"]] * len(ENDS)], float)
        if "2001-11" <= month <= "2002-04":
            limits[:, 0] = [70] + [90] * len(ENDS)
        for hours in ("peak", "off_peak"):
            valid = (
                (ledger["start"] <= month)
                & (ledger["end"] >= month)
                & ledger["hours"].isin(["all", hours])
            )
            flows = np.array(factors) @ ((upto * valid.to_numpy()) @ moves).T
            assert (np.abs(flows) <= limits[:, :, None] + 0.005).all(), (month, hours)
            most = max(most, (np.abs(flows[..., -1]) / limits).max())
    assert most > 0.999


def test_a_price_is_the_sum_of_its_periods_prices(year):
    periods = {"Summer 2001": "2001-05", "Winter 2001-02": "2001-11", "Summer 2002": "2002-05"}
    prices = (
        year[0]
        .table("prices")
        .groupby(["sequence", "capability_period", "location"])["price"]
        .sum()
    )
    bids = year[0].table("awards").query("auction == 'end_state'").dropna(subset="price")
    assert (bids["price"] != 0).any()
    for bid in bids.itertuples():
        parts = [
            prices[bid.sequence, name, bid.sink] - prices[bid.sequence, name, bid.source]
            for name, start in periods.items()
            if bid.start <= start <= bid.end
        ]
        assert bid.price == pytest.approx(sum(parts), abs=0.0101 if bid.start > "2001-05" else 1e-9)


def test_no_buyer_pays_above_its_bid_and_no_seller_gets_below_its_reserve(year):
    result, cent = year[0], 0.01 + 1e-9
    won = result.table("awards").query("awarded_mw > 0")
    sold = result.table("sales").query("sold_mw > 0").dropna(subset="reserve_price")
    assert len(won) and len(sold)
    assert (won["price"] <= won["bid_price"] + cent).all()
    assert (sold["price"] >= sold["reserve_price"] - cent).all()


def test_money_balances_in_every_round(year):
    for _, lines in year[0].table("settlement").groupby("sequence"):
        assert sum(Decimal(str(amount)) for amount in lines["amount_usd"]) == 0


def test_the_owners_never_pay_for_a_round_beyond_the_rounding_of_prices(year):
    result = year[0]
    rounds = result.table("round_revenue").merge(result.table("rounds"))
    assert (rounds["remaining_usd"] >= 0).all()


def test_the_order_of_rows_changes_nothing(year, tmp_path):
    result, tables = year
    shuffled = {}
    for name, text in tables.items():
        heading, *rows = text.splitlines()
        shuffled[name] = "\n".join([heading, *rows[::-1]])
    first, second = result.tables, load_study(write(tmp_path, AUCTIONS, **shuffled)).run().tables
    for name in first:
        pd.testing.assert_frame_equal(first[name], second[name], check_exact=True, obj=name)


@pytest.mark.parametrize(
    ("auctions", "tables"),
    [
        ([], {}),
        (AUCTIONS, {}),
        ([monthly()], {"bids": BIDS + "b,,B,X,Y,5,-1,,\nzero,,B,X,Y,0,1,,"}),
        (
            [monthly()],
            {"bids": BIDS + "b,,B,X,Y,5,1,,", "participants": "participant,credit_limit_usd\nB,0"},
        ),
        ([initial(("2000-10", 1, [1]))], {"bids": BIDS + "b,2c,B,X,Y,5,1,,"}),
        (
            [monthly()],
            {
                "holdings": HOLDINGS + "E,O,etcnl,X,Y,5,,,yes\nG,F,purchased,X,Y,5,,,no",
                "offers": OFFERS + "1,F,X,Y,5,,,",
                "planned_outages": "branch,start,end\nX-Y,2000-06,2000-06",
            },
        ),
    ],
    ids=["nothing", "no bids", "no winner", "all rejected", "late bid", "islanded holdings"],
)
def test_a_study_with_no_awards_still_checks_and_reports(tmp_path, auctions, tables):
    result = run(tmp_path / "study", auctions, **tables)
    assert result.table("awards")["awarded_mw"].sum() == 0
    with patch.object(writing, "write_documents", wraps=writing.write_documents) as written:
        writing.write_run(result, tmp_path / "out", tables_only=bool(auctions))
    report = full_report(result) if auctions else written.call_args.args[0]
    assert report.headlines[0][1] == "$0.00"
    for name in set(result.exhibits) - {"statement"}:
        exhibit = result.exhibit(name)
        assert exhibit.title in str(exhibit)
