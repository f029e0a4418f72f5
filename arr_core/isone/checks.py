"""Independent checks of an ISO-NE run, from its inputs and result tables."""

from functools import cache

import numpy as np
import pandas as pd

from arr_core.isone.auctions import awards_by_auction, rights_held
from arr_core.isone.inputs import Inputs
from arr_core.isone.money_checks import money_checks
from arr_core.isone.replay import Replay, of_auction
from arr_core.isone.settings import Auction
from arr_core.isone.stage1 import excepted_transactions
from arr_core.isone.stage3 import entitlements
from arr_core.periods import Term
from arr_core.run.results import Run
from arr_core.verify.auctions import TOLERANCE_MW, AuctionChecks, StoredPeriod
from arr_core.verify.check import Check, Finding
from arr_core.verify.resolve import Resolver

_EXACT_MW = 1e-4


def checks(run: Run) -> list[Check]:
    return [*_auction_checks(run), *_allocation_checks(run), *money_checks(run)]


def _auction_checks(run: Run) -> list[Check]:
    inputs: Inputs = run.inputs
    found, all_awards = AuctionChecks("III.7"), run.table("awards")
    by_auction = awards_by_auction(all_awards)
    published = Finding("Published prices", "III.C.3.2", "the prices used are those in the inputs")
    resolver = cache(lambda term: Resolver(inputs.network.during(term)))
    for auction in inputs.needed:
        name, prices = auction.name, of_auction(run, "prices", auction.name)
        if auction.prices:
            given = inputs.prices[name]
            used = prices.set_index("location")["price"].reindex(given["location"])
            published.equal(used, given["price"], 0.00501, given["location"], f"{name} differs at")
            continue
        bids, locations = inputs.bids[name], inputs.network.locations(auction.start)
        awards = found.match(name, bids, of_auction(run, "awards", name))
        held = rights_held(inputs, auction, by_auction)
        held = held[~locations.between_islands(held, inputs.network.during(auction.term).grid())]
        period = StoredPeriod(
            resolver(auction.term),
            locations,
            locations.injection(held),
            auction.capacity_share,
            prices,
            of_auction(run, "constraints", name),
        )
        found.add(name, bids, awards, [period], None, auction.award_step_mw, auction.price_rule)
    return found.checks() * bool(inputs.bids) + [published.check()] * bool(inputs.prices)


def _allocation_checks(run: Run) -> list[Check]:
    inputs: Inputs = run.inputs
    stages = {
        1: Finding("Stage 1 formula", "III.C.2", "each ARR is G × L ÷ total L, or its transaction"),
        2: Finding("Stage 2 cuts", "III.C.3.2", "repeating each cut gives the stored MW"),
        3: Finding(
            "Stage 3 contracts and cuts", "III.C.4", "repeating each cut gives the stored MW"
        ),
        4: Finding("Stage 4 formula and cuts", "III.C.5", "A × X and each cut give the stored MW"),
    }
    feasible = Finding(
        "ARR feasibility",
        "III.C.3.2, 4.3, 5.3",
        "no stage's own ARRs overload a limit, with each outage solved afresh",
    )
    resolver = Resolver(inputs.network.during(Term(inputs.month, inputs.month)))
    _check_contracts(run, stages[3], stages[4])
    injections, labels = [], []
    for auction in inputs.settled:
        replay, name = Replay(run, auction.name, resolver), auction.name
        _check_first_stage(inputs, auction, replay, stages[1])
        prices = of_auction(run, "prices", name).set_index("location")["price"]
        expected = replay.arrs["sink"].map(prices) - replay.arrs["source"].map(prices)
        stages[2].equal(replay.column("price"), expected, 1e-6, name, "an ARR's price is wrong")
        fixed_mw = np.zeros(len(replay.arrs))
        for event in replay.events():
            finding, record = stages[event.stage], event.record
            if event.kind == "cut":
                recorded = record.flow_mw, record.limit_mw, record.fraction
                tolerance = 1e-3, 1e-3, 1e-6 + 1e-3 * max(record.fraction, 1) / record.adding_mw
                finding.equal(recorded, event.found, tolerance, name, f"cut {record.order} differs")
            elif event.kind != "start":
                finding.require(
                    event.found <= _EXACT_MW, name, "the MW do not follow from the cuts"
                )
            if event.kind == "end":
                injections += [replay.injection_mw(fixed_mw), replay.injection_mw(event.mw)]
                labels.append(f"{name}, Stage {event.stage}")
                outside = (replay.arrs["area"] != inputs.settings.nema).to_numpy()
                fixed_mw = event.mw * outside if event.stage == 2 else event.mw
                last_mw = event.mw
        stages[4].equal(replay.column("final_mw"), last_mw, _EXACT_MW, name, "final MW differ")
    if injections:
        tolerance_mw = inputs.settings.overload_tolerance_mw + TOLERANCE_MW
        for case, flows, limits in resolver.cases(np.array(injections).T):
            allowed = np.maximum(inputs.settings.arr_capacity_share * limits, flows[..., 0::2])
            fits = (flows[..., 1::2] <= allowed + tolerance_mw).all(axis=(0, 1))
            feasible.require(fits, labels, f"overloaded, {case}")
    return [*(finding.check() for finding in stages.values()), feasible.check()]


def _check_first_stage(inputs: Inputs, auction: Auction, replay: Replay, finding: Finding) -> None:
    arrs, name, spread = replay.arrs, auction.name, inputs.locations.spread
    elected = excepted_transactions(inputs, auction).frame().query("status == 'elected'")
    own = arrs[arrs["kind"] == "excepted"].set_index("right")
    same = own[["holder", "source", "sink"]].values.tolist()
    expected = elected[["holder", "source", "sink"]].values.tolist()
    finding.require(same == expected, name, "the excepted ARRs are not those elected")
    found_mw = own["stage1_mw"].reindex(elected["transaction"])
    finding.equal(found_mw, elected["mw"], _EXACT_MW, name, "an excepted ARR has other MW")

    buses, units, reserved = inputs.network.buses["bus"], inputs.units, inputs.reservations
    capacity = spread(units["location"], units["capacity_mw"]) - spread(
        elected["source"], elected["mw"]
    )
    load = (inputs.load_mw - spread(elected["sink"], elected["mw"])).clip(min=0)
    load = pd.Series(load + spread(reserved["location"], reserved["mw"]), buses)
    capacity = pd.Series(capacity.clip(min=0), buses)
    shared = arrs[arrs["kind"] == "load_share"]
    formula = shared["source"].map(capacity) * shared["sink"].map(load) / load.sum()
    finding.equal(shared["stage1_mw"], formula, _EXACT_MW, name, "an ARR differs from the formula")
    whole_mw = capacity.sum() if load.sum() else 0
    finding.equal(shared["stage1_mw"].sum(), whole_mw, 0.01, name, "ARRs do not add to capacity")
    wrong_area = arrs["area"] != arrs["sink"].map(inputs.areas)
    finding.require(~wrong_area, name, "an ARR is counted in another zone")


def _check_contracts(run: Run, third: Finding, fourth: Finding) -> None:
    inputs: Inputs = run.inputs
    stored, given, nodes = run.table("contracts"), entitlements(inputs), run.table("nema_nodes")
    third.equal(stored["capped_mw"], given["capped_mw"], _EXACT_MW, given["right"], "other MW")
    by_lse = stored.groupby("lse").agg({"entitled_mw": "sum", "capped_mw": "sum", "peak_mw": "max"})
    capped = np.minimum(by_lse["entitled_mw"], by_lse["peak_mw"])
    third.equal(by_lse["capped_mw"], capped, _EXACT_MW, by_lse.index, "the peak-load cap is wrong")
    at = inputs.locations.index(nodes["node"])
    contract_mw = inputs.locations.spread(stored["sink"], stored["capped_mw"])[at]
    left_mw = np.maximum(inputs.load_mw[at] - contract_mw, 0)
    found_mw = nodes["ratio"] * inputs.load_mw[at]
    fourth.equal(found_mw, left_mw, _EXACT_MW, nodes["node"], "X is wrong at")
