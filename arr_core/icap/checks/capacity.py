"""Checks that every MW sold was offered, existed, and was paid no more than its cap."""

import math
from collections import defaultdict

import numpy as np

from arr_core.app.run.results import Run
from arr_core.engine.periods import covering
from arr_core.icap.checks.audit import MW, Audit, check, without
from arr_core.icap.checks.tally import Record, Tally, day_held, grouped, records, stored, tally
from arr_core.icap.inputs.model import Inputs

_AWARD = "month auction offer seller resource area resale offer_price clearing_price paid_price"


def holdings(run: Run, auctions: list[str], then: tuple[str, int] = ("", 0)) -> Tally:
    """MW by month, holder and resource after these auctions and, if given, one more phase."""
    held: Tally = defaultdict(float)
    for row in stored(run, "certifications"):
        held[row.month, row.holder, row.resource] += row.mw * row.certified
    for row in stored(run, "deliveries"):
        if row.auction in auctions or (row.auction, row.phase) == then:
            held[row.month, row.buyer, row.resource] += row.mw
    for row in stored(run, "sales"):
        if row.resale and (row.auction in auctions or (row.auction, row.phase) == then):
            held[row.month, row.seller, row.resource] -= row.awarded_mw
    return held


def first_hand(run: Run, auctions: list[str], uncertified: bool) -> Tally:
    """What each resource's supplier has sold by contract and in these auctions, by month."""
    sold: Tally = defaultdict(float)
    for row in stored(run, "certifications"):
        sold[row.month, row.resource] += row.mw * (row.certified or uncertified)
    for row in stored(run, "sales"):
        if not row.resale and row.auction in auctions:
            sold[row.month, row.resource] += row.awarded_mw
    return sold


def auction_names(inputs: Inputs, spot: bool) -> list[str]:
    return [auction.name for auction in inputs.auctions if spot or auction.type != "spot"]


@check(
    "Offers and awards",
    "5.13.1",
    without("nothing is bid or offered", "sales", "purchases", "must_offer"),
)
def offers_and_awards(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That each order is as submitted, no award exceeds it, and the must-offer record is right."""
    bids = run.table("purchases").assign(barred_mw=0.0, market="")
    names = {"bid": "offer", "buyer": "seller", "bid_mw": "offered_mw", "bid_price": "offer_price"}
    sides = {
        "offer": (run.table("sales"), inputs.offers),
        "bid": (bids.rename(columns=names), inputs.bids),
    }
    for side, (table, submitted) in sides.items():
        fits = table["awarded_mw"].between(0, table["offered_mw"] - table["barred_mw"] + MW)
        finding.require(fits, table["offer"], "an award exceeds its order")
        found, wrong = grouped(table, "month auction offer"), []
        for auction in inputs.auctions:
            for order in records(submitted[auction.name].rows):
                whole_period = auction.type == "capability_period"
                for month in inputs.period.months if whole_period else [order.month]:
                    at = (month, auction.name, getattr(order, side))
                    rows = found.pop(at, [])
                    if not (_as_submitted(inputs, order, rows) and _adds_up(inputs, order, rows)):
                        wrong.append(at)
        entered = inputs.settings.must_offer == "enter"
        wrong += [at for at in found if not (entered and at[2].startswith("(must offer) "))]
        finding.none(wrong, f"differs from the {side} submitted")
    _check_summary(run, finding)
    _check_must_offer(run, inputs, finding)


def _as_submitted(inputs: Inputs, order: Record, rows: list[Record]) -> bool:
    if hasattr(order, "bidder"):
        due = {"seller": order.bidder, "area": order.area}
    elif order.resource:
        supplier = inputs.units[order.resource].supplier
        seller = order.seller or supplier
        due = {"seller": seller, "resource": order.resource, "resale": seller != supplier}
    else:
        due = {"seller": order.seller, "area": order.area, "resale": True}
    return all(
        due.items() <= vars(r).items() and abs(r.offer_price - order.price) <= 1e-7 for r in rows
    )


def _adds_up(inputs: Inputs, order: Record, rows: list[Record]) -> bool:
    """Each phase or area gets what the one before left, until the whole state's has had it."""
    stages = defaultdict(list)
    for row in rows:
        stages[row.phase, row.market].append(row)
    # That an offer shrinks only for want of capacity is for the check of limits to prove.
    may_shrink = hasattr(order, "if_unsold") and (order.if_unsold or inputs.what_if)
    left_mw = order.mw
    for stage in stages.values() or [[]]:
        mw = sum(row.offered_mw for row in stage)
        if mw > left_mw + MW or (mw < left_mw - MW and not may_shrink):
            return False
        left_mw, may_shrink = mw - sum(row.awarded_mw for row in stage), False
    phase, market = next(reversed(stages), (2, ""))
    return left_mw <= MW or phase == 2 or market == inputs.tree.state


def _check_summary(run: Run, finding: Audit) -> None:
    """The `awards` table against the reported month's sales."""
    awards, sales = run.table("awards"), run.table("sales")
    sales, keys = sales[sales["month"] == run.inputs.month], "auction offer"
    rows = []
    for own in grouped(sales, keys).values():
        mw = sum(sale.awarded_mw for sale in own)
        first = [sale for sale in own if (sale.phase, sale.market) == (own[0].phase, own[0].market)]
        row = {name: getattr(own[0], name) for name in _AWARD.split()}
        for name in ("clearing_price", "paid_price") if mw else ():
            row[name] = sum(getattr(sale, name) * sale.awarded_mw for sale in own) / mw
        row["resource"] = row["resource"] if len(first) == 1 else ""
        rows.append(row | {"awarded_mw": mw, "offered_mw": sum(s.offered_mw for s in first)})
    finding.same(awards, rows, "an award differs from its sales", 1e-3)
    submitted_mw = run.inputs.submitted_mw(awards)
    finding.equal(awards["submitted_mw"], submitted_mw, MW, awards["offer"], "wrong MW submitted")


def _check_must_offer(run: Run, inputs: Inputs, finding: Audit) -> None:
    sales, sold = run.table("sales"), first_hand(run, auction_names(inputs, False), True)
    own = sales[(sales["phase"] == 0) & ~sales["resale"] & (sales["market"] == sales["area"])]
    is_entered = own["offer"].str.startswith("(must offer) ").astype(bool)
    offered, rows = tally(own[~is_entered], "month resource", "offered_mw"), []
    entered, enter = {}, inputs.settings.must_offer == "enter"
    for month, auction in inputs.spot_auctions.items():
        authorized = inputs.authorized_mw(month)
        for name, unit in inputs.units.items():
            in_time = unit.qualified <= day_held(auction)
            if unit.mitigated and unit.area in inputs.in_city and in_time:
                left_mw = max(authorized.get(name, unit.ucap_mw) - sold[month, name], 0)
                missing_mw = max(left_mw - offered[month, name], 0)
                entered[month, name, unit.supplier, 0.0] = missing_mw * enter
                rows.append(
                    {"month": month, "resource": name, "supplier": unit.supplier}
                    | {"unsold_mw": left_mw, "offered_mw": offered[month, name]}
                    | {"missing_mw": missing_mw, "entered": enter and missing_mw > 1e-3}
                )
    finding.same(run.table("must_offer"), rows, "wrong must-offer record", 2e-3)
    found = tally(own[is_entered], "month resource seller offer_price", "offered_mw")
    finding.agree(found, entered, "wrong offer entered", 2e-3)


@check(
    "Capacity sold once",
    "5.10, 5.11.2",
    without("nothing is contracted or offered", "certifications", "sales", "post_spot_purchases"),
)
def sold_once(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That nobody sells more than they have, and each resource counts in its own area."""
    units, given = inputs.units, inputs.resources.set_index("resource")
    contracts = [
        {"month": month, "holder": row.lse, "resource": row.resource, "mw": row.mw}
        | {"kind": "self_supply" if given["supplier"][row.resource] == row.lse else "bilateral"}
        | {"certified": row.certified}
        for month in inputs.period.months
        for row in records(covering(inputs.bilaterals, month))
    ]
    finding.same(run.table("certifications"), contracts, "a bilateral differs from its input")
    by_udr = given["udr"].where(given["deliverable"]).map(inputs.udrs.set_index("udr")["area"])
    home = given["area"].where(given["area"].isin(inputs.areas["area"]), inputs.tree.state)
    place = home.where(by_udr.isna(), by_udr)
    for name in ("certifications", "sales", "holdings", "supplier_deficiencies"):
        table = run.table(name)
        placed = table["area"] == table["resource"].map(place)
        finding.require(placed, table["resource"], f"counted in the wrong area in {name}")
    sold = first_hand(run, auction_names(inputs, True), uncertified=True)
    for key, mw in tally(run.table("post_spot_purchases"), "month resource", "bought_mw").items():
        sold[key] += mw
    finding.none([key for key, mw in sold.items() if mw > units[key[1]].ucap_mw + MW], "oversold")
    held = holdings(run, auction_names(inputs, True))
    finding.none([key for key, mw in held.items() if mw < -MW], "resold but not held")


def _without_caps(run: Run) -> str:
    return "" if run.table("sales")["price_cap"].notna().any() else "nothing mitigated is offered"


@check("Price caps", "5.11.4", _without_caps)
def price_caps(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That mitigated capacity is paid as its cap requires, resold or not."""
    sales, deliveries = run.table("sales"), run.table("deliveries")
    given = inputs.resources.set_index("resource")
    twelfth = np.floor((given["annual_price_cap"] / 12 * 100).round(7)) / 100
    caps = np.fmin(given["price_cap"], twelfth).fillna(math.inf)
    cap = sales["resource"].map(caps).astype(float)
    stated = sales["price_cap"].fillna(math.inf)
    finding.require(np.isclose(stated, cap), sales["offer"], "wrong cap")
    free = sales["phase"] == 2
    if inputs.settings.mitigated_outside_city == "clearing_price":
        free |= sales["area"].isin(inputs.in_city) & ~sales["market"].isin(inputs.in_city)
    cap = cap.where(~free | sales["resale"], math.inf)
    due = np.minimum(sales["clearing_price"], cap)
    finding.equal(sales["paid_price"], due, 1e-7, sales["offer"], "wrong price paid to a seller")
    keys = ["month", "auction", "phase", "bid"]
    rows = deliveries.merge(run.table("purchases")[[*keys, "clearing_price"]], on=keys, how="left")
    cap = rows["resource"].map(caps).astype(float).where(rows["phase"] == 2, math.inf)
    due = np.minimum(rows["clearing_price"], cap)
    finding.equal(rows["price"], due, 1e-7, rows["bid"], "wrong price paid by a buyer")
    capped = rows["mw"] * np.isfinite(rows["resource"].map(caps).astype(float))
    found = tally(run.table("purchases"), " ".join(keys), "mitigated_mw")
    finding.agree(found, tally(rows, " ".join(keys), capped), "wrong mitigated MW")
