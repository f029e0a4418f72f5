import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from arr_core import load_study
from arr_core.app.verify.auctions import AuctionChecks, StoredPeriod
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.auction import prices
from arr_core.engine.auction.clearing import clear
from arr_core.engine.auction.offers import share_with_room
from arr_core.engine.auction.program import Period, Program, Vertex
from arr_core.engine.auction.ties import share_ties
from arr_core.engine.rows import Rows
from tests import reference
from tests.support import write_study

STUDY = """\
format: 1
market: isone
title: Illustrative
month: 2004-07
network: {buses: buses.csv, branches: branches.csv, contingencies: none}
"""


@pytest.fixture
def line(tmp_path):
    """X to Y is 100 MW. Z is an island."""
    branches = "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\nXY,X,Y,0.1,100,100"
    path = write_study(tmp_path, STUDY, buses="bus\nX\nY\nZ", branches=branches)
    network = load_study(path).run().inputs.network

    def period(held_mw=0.0, share=1.0, months=1):
        held = np.array([held_mw, -held_mw, 0.0])
        return Period(network.limits(), network.locations("2004-07"), held, share, months=months)

    period.resolver = Resolver(network)
    return period


def bids(*rows):
    """Each row is MW and price, then optionally side, source and sink."""
    filled = [(*row, *("buy", "X", "Y")[len(row) - 2 :]) for row in rows]
    return Rows.of(pd.DataFrame(filled, columns=["mw", "price", "side", "source", "sink"]))


def outcome(result):
    return list(result.awards["awarded_mw"]), list(result.awards["price"]), result.revenue_usd


def test_equal_bids_share_pro_rata(line):
    # 70 MW are left after the $9 bid: 70 × 60/140 and 70 × 80/140.
    assert outcome(clear(bids((30, 9), (60, 5), (80, 5)), [line()])) == ([30, 30, 40], [5] * 3, 500)


def test_a_shadow_price_of_rounding_error_does_not_hold_a_tie(line):
    # The first period's 100 MW go 80 : 120. The second's limit of 80 MW is full only by chance.
    covers = np.array([[True, True], [True, False]])
    program = Program(bids((80, 5), (120, 5)), [line(), line(share=0.8)], covers)
    vertex = Vertex(np.array([80.0, 20]), [np.array([0])] * 2, np.array([5, 3e-9]))
    shared = share_ties(program, vertex)
    assert shared.awards_mw == pytest.approx([40, 60])
    assert list(map(len, shared.constraints)) == [1, 0]


def test_rounding_error_in_a_price_does_not_break_a_tie(line):
    # The solver has both bids at the margin, and its shadow price is 0.00002 out.
    program = Program(bids((80, 5), (120, 5)), [line()], np.ones((1, 2), bool))
    vertex = Vertex(np.array([80.0, 20]), [np.array([0])], np.array([5.00002]), np.zeros(2))
    assert share_ties(program, vertex).awards_mw == pytest.approx([40, 60])


def test_vast_shadow_prices_from_the_solver_leave_no_error_in_the_price(line):
    # A line with no room binds both ways. The bid that is filled in part sets the price, at $5.30.
    orders = bids((80, 5.3), (30, -2, "buy", "Y", "X"))
    program, both = Program(orders, [line(share=0)], np.ones((1, 2), bool)), [np.array([0, 1])]
    vertex = Vertex(np.array([30.0, 30]), both, np.array([1e15 + 5.3, 1e15]))
    found = prices.set_prices(program, vertex, both, "most_revenue")
    assert program.charges @ found.location_prices == pytest.approx([5.3, -5.3])


@pytest.mark.parametrize(("rule", "price"), [("most_revenue", 6), ("least_revenue", 2)])
def test_bids_that_exactly_fill_the_line(line, rule, price):
    result = clear(bids((60, 9), (40, 6), (50, 2)), [line()], price_rule=rule)
    assert outcome(result) == ([60, 40, 0], [price] * 3, 100 * price)
    assert list(result.prices["unique"]) == [True, False, True]
    assert "price rule" in result.warnings("A")[0]


def test_a_free_bid_wins_nothing_and_a_slack_line_has_no_price(line):
    assert outcome(clear(bids((30, 9), (20, 0)), [line()])) == ([30, 0], [0, 0], 0)


def test_counterflow_is_paid_and_makes_room(line):
    result = clear(bids((150, 10), (20, -4, "buy", "Y", "X")), [line()])
    assert outcome(result) == ([120, 20], [10, -10], 120 * 10 - 20 * 10)


def test_a_seller_is_paid_if_the_price_meets_its_reserve(line):
    result = clear(bids((100, 8), (30, 5, "sell"), (30, 9, "sell")), [line(held_mw=60)])
    assert outcome(result) == ([70, 30, 0], [8] * 3, 40 * 8)
    assert list(result.awards["amount_usd"]) == [560, -240, 0]


def test_a_limit_rises_to_the_rights_held(line):
    result = clear(bids((30, 8), (10, 5, "sell")), [line(held_mw=70, share=0.5)])
    assert outcome(result) == ([10, 10], [8, 8], 0)
    assert result.raised_limits[["limit_mw", "flow_mw"]].frame().values.tolist() == [
        [50, pytest.approx(70)]
    ]


def test_a_bid_over_two_periods_pays_the_sum_of_their_prices(line):
    covers = np.array([[True, True, False], [True, False, True]])
    result = clear(bids((80, 10), (60, 7), (60, 2)), [line(), line()], covers)
    assert outcome(result) == ([80, 20, 20], [9, 7, 2], 900)


@pytest.mark.parametrize(("rule", "price"), [("most_revenue", 1000), ("least_revenue", 1)])
def test_what_buyers_pay_decides_when_a_seller_supplies_everything(line, rule, price):
    result = clear(bids((50, 1000), (50, 1, "sell")), [line(held_mw=100)], price_rule=rule)
    assert outcome(result) == ([50, 50], [price] * 2, 0)


def test_a_term_of_several_stretches_has_one_price(line):
    # Any split of $10.05 between the two full stretches would do, but their sum is fixed.
    result = clear(bids((200, 10.05)), [line(), line(held_mw=-30), line(months=2)])
    assert outcome(result) == ([100], [10.05], 1005)
    assert list(result.prices.keys("price", "unique")) == [(0, True), (10.05, True), (0, True)]
    assert result.constraints["shadow_price"] == pytest.approx([10.05 / 3, 10.05 * 2 / 3])


def test_rounding_moves_a_price_by_a_cent_at_most_wherever_it_starts(line):
    # Each of ten periods is worth $1.005. The other bids lose, and are priced from each period on.
    covers = np.tri(10, dtype=bool)
    result = clear(bids((200, 10.05), *[(1, 0)] * 9), [line()] * 10, covers)
    assert result.awards["price"] == pytest.approx(1.005 * np.arange(10, 0, -1), abs=0.0051)
    posted = result.prices["price"][result.prices["location"] == "Y"]
    assert result.awards["price"] == pytest.approx(posted @ covers)


@pytest.mark.parametrize(("held_mw", "share"), [(50, 1), (100, 30 / 80), (130, 0), (200, 0)])
def test_offers_without_a_reserve_share_the_room_that_they_make(line, held_mw, share):
    # 80 MW are released under a limit of 50. The counterflow offer is not cut.
    offers = bids((60, np.nan, "sell"), (20, np.nan, "sell"), (5, np.nan, "sell", "Y", "X"))
    found = share_with_room(offers, [line(held_mw, 0.5)], np.ones((1, 3), dtype=bool))
    assert found == pytest.approx([share, share, 1])


@pytest.mark.parametrize("rule", ["most_revenue", "least_revenue"])
def test_needed_counterflow_is_priced_by_the_bid_that_takes_it_over(line, rule):
    # 20 MW are free, and the bid takes 10 more. Two offers share those 30 as 40 to 10.
    offers = [(mw, np.nan, "sell", "Y", "X") for mw in (40, 10)]
    result = clear(bids((10, -3, "buy", "Y", "X"), *offers), [line(held_mw=80)], price_rule=rule)
    assert outcome(result) == ([10, 24, 6], [-3] * 3, 60)


def test_a_seller_is_not_paid_for_what_rounding_takes_from_buyers(line):
    orders = bids((25, 8), (25, 8), (50, 1, "sell"))
    assert outcome(clear(orders, [line(100)], award_step_mw=10)) == ([20, 20, 40], [8] * 3, 0)


@pytest.mark.parametrize(
    ("cleared_as", "fault"),
    [
        ({}, ""),
        ({"sold_mw": 100}, "not cut to the room"),
        ({"sold_mw": 40}, "not cut to the room"),
        ({"entered_mw": 50, "sold_mw": 40}, "withheld without cause"),
        ({"rule": "least_revenue"}, "price rule"),
    ],
)
def test_the_checks_catch_a_consistent_result_of_a_wrong_rule(line, cleared_as, fault):
    """Half of a full line is on offer, so 50 of the 100 MW released are sold, at the bid's $10."""
    period, sold_mw = line(100, 0.5), cleared_as.get("sold_mw", 50)
    orders = bids((50, 10), (5, 2), (sold_mw, np.nan, "sell")).assign(bid=["b", "c", "o"])
    result = clear(orders, [period], price_rule=cleared_as.get("rule", "most_revenue"))
    entered_mw = cleared_as.get("entered_mw", sold_mw)
    posed = orders.assign(mw=[50, 5, entered_mw], offered_mw=[np.nan, np.nan, 100])
    tables = result.prices.frame(), result.constraints.frame()
    stored = StoredPeriod(line.resolver, period.locations, period.held_mw, 0.5, *tables)
    found = AuctionChecks("")
    found.add("A", posed.frame(), result.awards.frame(), [stored], price_rule="most_revenue")
    failed = [check.detail for check in found.checks() if not check.passed]
    assert fault in failed[0] if fault else not failed


def test_the_checks_catch_a_full_line_left_without_its_price(line):
    """A bid that just fills the line pays $10 by the lowest winning bid, and $0 by the least."""
    period, orders = line(), bids((100, 10)).assign(bid=["b"])
    result = clear(orders, [period], price_rule="least_revenue")
    assert outcome(result) == ([100], [0], 0)
    tables = result.prices.frame(), result.constraints.frame()
    stored = StoredPeriod(line.resolver, period.locations, period.held_mw, 1, *tables)
    for rule, passes in (("least_revenue", True), ("most_revenue", False)):
        found = AuctionChecks("")
        found.add("A", orders.frame(), result.awards.frame(), [stored], price_rule=rule)
        assert all(check.passed for check in found.checks()) == passes


def test_rounded_awards_are_tested_again(line):
    result = clear(bids((200, 10), (9, -4, "buy", "Y", "X")), [line(share=0.95)], award_step_mw=10)
    assert list(result.awards["awarded_mw"]) == [100, 0]  # from 104 and 9
    assert list(result.overloads["constraint"]) == ["XY"]


def test_no_bids_and_no_path(line):
    assert outcome(clear(bids(), [line()])) == ([], [], 0)
    assert outcome(clear(bids((10, 5, "buy", "X", "Z")), [line()]))[0] == [0]


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_lazy_program_equals_a_full_model(tmp_path, seed, ties):
    tables = reference.random_tables(seed, size=6, ties=ties)
    run = load_study(reference.write_tables(tmp_path, tables)).run()
    full, held = reference.dense(tables), 0.0
    for name, share in (("annual", 0.5), ("monthly", 0.9)):
        awards = run.table("awards").query(f"auction == {name!r}")
        rows, room = full.paths(awards), np.maximum(share * full.limits - held, 0)
        most, value, ours = (awards[c].to_numpy() for c in ("bid_mw", "bid_price", "awarded_mw"))
        x = cp.Variable(len(awards))
        feasible = [x >= 0, x <= most, rows @ x <= room]
        best = cp.Problem(cp.Maximize(value @ x), feasible).solve(solver=cp.HIGHS)
        assert value @ ours == pytest.approx(best, abs=1e-4)
        assert (rows @ ours <= room + 1e-5).all()

        # Σ award² ÷ MW is convex, so it is least here if no other optimum lies downhill.
        slope, optimal = ours / most, [*feasible, value @ x >= best - 1e-8]
        lowest = cp.Problem(cp.Minimize(slope @ x), optimal).solve(solver=cp.HIGHS)
        assert slope @ ours == pytest.approx(lowest, abs=1e-4)

        shadow, surplus = cp.Variable(len(room), nonneg=True), cp.Variable(len(most), nonneg=True)
        dual_optimal = [
            surplus >= value - rows.T @ shadow,
            room @ shadow + most @ surplus <= best + 1e-7,
        ]
        revenue = cp.Problem(cp.Maximize(room @ shadow), dual_optimal).solve(solver=cp.HIGHS)
        rents = run.table("constraints").query("auction == @name")["rent_usd"]
        assert rents.sum() == pytest.approx(revenue, abs=0.1)
        held = held + rows @ ours


@pytest.mark.parametrize("seed", range(6))
def test_both_ways_of_applying_the_price_rule_agree(tmp_path, monkeypatch, seed):
    tables = reference.random_tables(seed, size=6, bids=8, ties=True)
    # The annual auction fills more than the monthly one offers, so many limits rise and bind.
    keys = {"auctions.annual.capacity_share": 0.3, "auctions.monthly.capacity_share": 0.1}
    study = load_study(reference.write_tables(tmp_path, tables), overrides=keys)
    usual = study.run().table("prices")["price"]
    monkeypatch.setattr(prices, "_CROWD", -8)
    crowded = study.run()
    assert crowded.table("prices")["price"].to_numpy() == pytest.approx(usual.to_numpy())
    assert crowded.checks()["passed"].all()
