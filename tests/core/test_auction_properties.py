"""What must hold where sales, scaled limits, rights held, several periods and ties meet."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from arr_core import load_study
from arr_core.app.verify.auctions import AuctionChecks, StoredPeriod
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.auction import prices
from arr_core.engine.auction.clearing import clear
from arr_core.engine.auction.offers import share_with_room
from arr_core.engine.auction.program import Period
from arr_core.engine.rows import Rows
from tests.support import write_study
from tests.tampering import falsified

STUDY = """\
format: 1
market: isone
title: Illustrative
month: 2004-07
network: {buses: buses.csv, branches: branches.csv, contingencies: all, reference_bus: %s}
"""
# A ring with a chord, and a spur of two equal lines in series, so that prices are often open.
ENDS = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (3, 4), (4, 5)]
SEEDS = range(8)


@pytest.fixture(scope="module")
def grids(tmp_path_factory):
    """One grid under two sets of names, which sort in opposite orders, and of labels."""
    found = {}
    for names in ("ABCDEF", "ZYXWVU"):
        rows = [
            f"{names[i]}{names[j]},{names[i]},{names[j]},0.1,60,90,{names[i] in 'AY'}"
            for i, j in ENDS
        ]
        heading = "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw,transformer"
        tables = {"buses": "\n".join(["bus", *names]), "branches": "\n".join([heading, *rows])}
        path = write_study(tmp_path_factory.mktemp("grid"), STUDY % names[0], **tables)
        network = load_study(path).run().inputs.network
        found[names] = network, Resolver(network)
    return found


@dataclass(frozen=True)
class Auction:
    """An order spans the months from `first` to before `last`. So does each of `times`, which
    also has a share of the limits and the rights held. Buses are numbers."""

    orders: pd.DataFrame
    times: list
    rule: str
    names: str = "ABCDEF"
    step_mw: float | None = None
    one_term: bool = False

    def posed(self, grids):
        network, resolver = grids[self.names]
        locations = network.locations("2004-07")

        def named(rows):
            return rows.assign(**{c: [self.names[i] for i in rows[c]] for c in ("source", "sink")})

        orders = named(self.orders).assign(bid=lambda rows: [f"b{i}" for i in range(len(rows))])
        orders = orders.assign(first=0, last=9) if self.one_term else orders
        periods, covers = [], []
        for first, last, share, held in self.times:
            covers.append(((orders["first"] <= first) & (orders["last"] >= last)).to_numpy())
            offered = orders[covers[-1] & (orders["side"] == "sell")]
            held_mw = locations.injection(named(held)) + locations.injection(offered)
            about = held_mw, share, f"from {first}", last - first
            periods.append(Period(network.limits(), locations, *about))
        covers, free = np.array(covers), orders["price"].isna().to_numpy()
        orders = orders.assign(offered_mw=orders["mw"].where(free))
        orders.loc[free, "mw"] *= share_with_room(Rows.of(orders[free]), periods, covers[:, free])
        return orders, periods, None if self.one_term else covers, resolver

    def cleared(self, grids):
        orders, periods, covers, _ = self.posed(grids)
        result = clear(Rows.of(orders), periods, covers, self.rule, self.step_mw)
        return {name: getattr(result, name).frame() for name in ("awards", "prices", "constraints")}

    def faults(self, grids, tables):
        orders, periods, covers, resolver = self.posed(grids)
        stored, found = [], AuctionChecks("")
        for p in periods:
            posted, priced = (
                t[t["period"] == p.name] for t in (tables["prices"], tables["constraints"])
            )
            posted = tables["prices"] if self.one_term else posted
            stored.append(StoredPeriod(resolver, p.locations, p.held_mw, p.share, posted, priced))
        awards = found.match("A", orders, tables["awards"])
        found.add("A", orders, awards, stored, covers, self.step_mw, self.rule)
        return [check.detail for check in found.checks() if not check.passed]

    def outcome(self, grids, by_period=False):
        """Each bidder's MW and price, and each bus's price over all the months and if it is unique.

        Halves of a period that post their own prices can trade price between them, so theirs are
        compared for uniqueness only if asked.
        """
        tables = self.cleared(grids)
        owners = tables["awards"].groupby("bidder").agg({"awarded_mw": "sum", "price": "max"})
        buses = tables["prices"].groupby("location").agg({"price": "sum", "unique": "all"})
        buses["unique"] &= self.one_term or by_period
        return np.r_[owners.to_numpy().ravel(), buses.loc[list(self.names)].to_numpy(float).ravel()]


def random_auction(seed):
    random = np.random.default_rng(seed)
    paths = [random.choice(6, 2, replace=False) for _ in range(4)]

    def rights(count, most):
        ends = np.array([paths[i][:: random.choice([1, 1, -1])] for i in random.choice(4, count)])
        mw = 10.0 * random.integers(1, most, count)
        return pd.DataFrame({"source": ends[:, 0], "sink": ends[:, 1], "mw": mw})

    bids = rights(7, 7).assign(side="buy", price=random.choice([-2, 0, 3.01, 3.01, 5, 10.05], 7))
    offers = rights(4, 4).assign(side="sell", price=random.choice([np.nan, np.nan, 1, 3.01], 4))
    offers.loc[0, "price"] = np.nan
    orders = pd.concat([bids, offers], ignore_index=True)
    spans = np.array([(0, 6), (0, 6), (0, 2), (2, 6), (4, 6)])[random.choice(5, len(orders))]
    orders = orders.assign(
        bidder=[f"P{i}" for i in orders.index], first=spans[:, 0], last=spans[:, 1]
    )
    # In half of the auctions, a large right relies on the counterflow of the first offer.
    source, sink, mw = offers.loc[0, ["sink", "source", "mw"]]
    relying = pd.DataFrame({"source": [source], "sink": [sink], "mw": (40 + mw) * (seed % 2)})
    times = [
        (
            at,
            at + 2,
            random.choice([0.5, 1, 1] if seed % 2 == 0 else [0.8, 1]),
            pd.concat([rights(1, 4), relying]),
        )
        for at in (0, 2, 4)
    ]
    rule = "least_revenue" if seed % 4 == 3 else "most_revenue"
    return Auction(orders, times, rule, one_term=seed % 3 == 0)


@pytest.mark.parametrize("seed", SEEDS)
def test_splitting_reordering_and_renaming_change_nothing(grids, seed):
    auction = random_auction(seed)
    orders, (early, *later) = auction.orders, auction.times
    parts = pd.concat([orders.assign(mw=orders["mw"] * s) for s in (0.3, 0.7)], ignore_index=True)
    changes = {
        "orders split": {"orders": parts},
        "a period split": {"times": [(0, 1, *early[2:]), (1, 2, *early[2:]), *later]},
        "names and order": {"orders": orders[::-1].reset_index(drop=True), "names": "ZYXWVU"},
    }
    expected = auction.outcome(grids)
    for what, change in changes.items():
        assert replace(auction, **change).outcome(grids) == pytest.approx(expected, abs=1e-5), what


@pytest.mark.parametrize("seed", SEEDS)
def test_the_crowded_route_gives_the_same_prices(grids, monkeypatch, seed):
    expected = random_auction(seed).outcome(grids, True)
    monkeypatch.setattr(prices, "_CROWD", -11)
    assert random_auction(seed).outcome(grids, True) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("step_mw", [None, 7])
@pytest.mark.parametrize("seed", SEEDS)
def test_only_buyers_pay_sellers_and_every_check_passes(grids, seed, step_mw):
    auction = replace(random_auction(seed), step_mw=step_mw)
    tables = auction.cleared(grids)
    awards = tables["awards"]
    assert round(awards["amount_usd"].sum(), 2) >= 0
    won = awards[(awards["awarded_mw"] > 0) & (awards["side"] == "buy")]
    assert (won["price"] <= won["bid_price"] + 0.0101).all()
    assert not auction.faults(grids, tables)


def test_the_checks_catch_each_falsified_name_or_figure(grids):
    auction = random_auction(1)
    tables = auction.cleared(grids)
    assert not auction.faults(grids, tables)
    # The checks take these from the bids, or they carry no money.
    unread = {"first", "last", "offered_mw", "kind", "unique"}
    missed = []
    for name in tables:
        tables[name] = tables[name].drop(columns=unread, errors="ignore")
        for label, altered in falsified(tables, name):
            if {*map(str, altered[name].values)} == {*map(str, tables[name].values)}:
                continue  # Two rows with the same figures changed places.
            try:
                missed += [label] * (not auction.faults(grids, altered))
            except LookupError:  # A name that the grid does not have.
                continue
    assert not missed
