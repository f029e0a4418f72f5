"""Checks that each seller offered all that it submitted and was allowed to, and no more."""

import math
from collections import defaultdict

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check
from arr_core.icap.checks.auctions import GATE
from arr_core.icap.checks.audit import (
    TOLERANCE_MW,
    Audit,
    Record,
    Tally,
    day_held,
    grouped,
    label,
    stored,
)
from arr_core.icap.checks.capacity import first_hand_sales, holdings
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.inputs.settings import Auction

# The resources under a limit, and the MW that it has left.
Limit = tuple[set[str], float]


def limits_on_offers(run: Run) -> Check:
    """Check every offer that was shrunk or barred, and that no limit was passed."""
    claim = (
        "an offer is shrunk or barred as far as its seller's MW, a derating or an external limit "
        "requires, and no further"
    )
    audit = Audit("Limits on offers", "5.10, 5.13.1, 5.14.2", claim)
    sales = stored(run, "sales")
    by_auction = grouped(sales, "auction")
    earlier: list[str] = []
    for auction in run.inputs.auctions:
        _check_auction(run, auction, by_auction[auction.name], earlier, audit)
        earlier.append(auction.name)

    barred = [sale for sale in sales if sale.barred_mw != 0]
    without_cause = [(row.month, row.offer) for row in barred if not _has_possible_cause(row)]
    audit.fail_each(without_cause, "barred without cause")
    # What a limit barred stays barred when the rest of the offer moves on.
    not_gated = [sale for sale in sales if sale.barred_by != GATE]
    offers = grouped(not_gated, ["month", "auction", "offer", "resource"])
    changed = [
        key
        for key, rows in offers.items()
        if abs(rows[0].barred_mw - rows[-1].barred_mw) > TOLERANCE_MW
    ]
    audit.fail_each(changed, "the barred MW change on the way")
    return audit.check_if(len(sales) > 0, "nothing is offered")


def _has_possible_cause(sale: Record) -> bool:
    if sale.barred_by == GATE:
        return True
    if sale.resale:
        return sale.barred_by == "own requirement" and sale.phase == 0
    return sale.barred_by in ("derating", "external limit")


def _check_auction(
    run: Run, auction: Auction, sales: list[Record], earlier: list[str], audit: Audit
) -> None:
    inputs: Inputs = run.inputs
    # An offer's first phase or area has all its MW. Later ones have what was left.
    first_stages: dict[tuple[str, str], tuple[int, str]] = {}
    sales_by_month = defaultdict(list)
    for sale in sales:
        stage = (sale.phase, sale.market)
        if stage == first_stages.setdefault((sale.month, sale.offer), stage):
            sales_by_month[sale.month].append(sale)
    sold_mw = first_hand_sales(run, earlier, with_uncertified=True)
    held_mw = holdings(run, earlier)
    for month, offers in grouped(inputs.offer_records[auction.name], "month").items():
        if auction.type == "capability_period":
            term, authorized_mw = inputs.period.months, {}
        else:
            term, authorized_mw = [month], inputs.authorized_mw(month)
        rows = sales_by_month[month]
        _check_shrunk(inputs, auction, term, offers, rows, sold_mw, held_mw, audit)
        first_hand = [row for row in rows if not row.resale and row.barred_by != GATE]
        limits = limits_on_sales(inputs, term, sold_mw, authorized_mw, authorized_mw)
        _check_barred(first_hand, limits, label(month, auction.name), audit)


def _check_shrunk(
    inputs: Inputs,
    auction: Auction,
    term: list[str],
    offers: list[Record],
    rows: list[Record],
    sold_mw: Tally,
    held_mw: Tally,
    audit: Audit,
) -> None:
    """Check that a seller offers no more of a resource than it has, and all of it if it shrank."""
    offered_mw: Tally = defaultdict(float)
    for row in rows:
        offered_mw[row.seller, row.resource, row.resale] += row.offered_mw
    for offer in offers:
        stored_mw = sum(row.offered_mw for row in rows if row.offer == offer.offer)
        has_shrunk = stored_mw < offer.mw - TOLERANCE_MW
        where = label(term[0], auction.name, offer.offer)
        for name, unit in inputs.units.items():
            if offer.resource != name and offer.area != unit.area:
                continue
            seller = offer.seller or unit.supplier
            is_resale = not offer.resource or seller != unit.supplier
            if is_resale:
                has_mw = min(held_mw[month, seller, name] for month in term)
            elif unit.qualified <= day_held(auction):
                has_mw = unit.ucap_mw - max(sold_mw[month, name] for month in term)
            else:
                has_mw = 0.0
            left_mw = max(has_mw, 0) - offered_mw[seller, name, is_resale]
            audit.require(left_mw >= -TOLERANCE_MW, where, "offers MW that the seller lacks")
            if has_shrunk:
                audit.require(left_mw <= TOLERANCE_MW, where, "withheld without cause")


def limits_on_sales(
    inputs: Inputs, term: list[str], sold_mw: Tally, most_mw: Tally, derated_mw: Tally
) -> list[Limit]:
    """Return the limits on single resources and on imports, each with the room left for a term.

    `sold_mw` has the earlier sales by month and resource, and `most_mw` each resource's own limit.
    `derated_mw` is what resources may supply under the deratings known before the spot auction.
    """
    limits = []
    for name, mw in most_mw.items():
        limits.append(({name}, mw - max(sold_mw[month, name] for month in term)))
    counted_mw = derated_mw if inputs.settings.derated_import == "frees_room" else {}
    for sources, limit_mw in inputs.external_limits:
        imports = {name for name, unit in inputs.units.items() if unit.source in sources}
        used_mw = dict.fromkeys(term, 0.0)
        for month in term:
            for name in imports:
                used_mw[month] += min(sold_mw[month, name], counted_mw.get(name, math.inf))
        limits.append((imports, limit_mw - max(used_mw.values())))
    return limits


def _check_barred(offers: list[Record], limits: list[Limit], where: str, audit: Audit) -> None:
    """Check that no limit is passed, and that offers as cheap have filled one for each cut."""

    def open_mw(resources: set[str], up_to_price: float = math.inf) -> float:
        return sum(
            offer.offered_mw - offer.barred_mw
            for offer in offers
            if offer.resource in resources and offer.offer_price <= up_to_price
        )

    for resources, room_mw in limits:
        is_within = open_mw(resources) <= max(room_mw, 0) + TOLERANCE_MW
        audit.require(is_within, where, "sold beyond a limit")
    for offer in offers:
        if offer.barred_mw > TOLERANCE_MW:
            meets_a_full_limit = any(
                open_mw(resources, offer.offer_price) >= room_mw - TOLERANCE_MW
                for resources, room_mw in limits
                if offer.resource in resources
            )
            audit.require(meets_a_full_limit, label(where, offer.resource), "barred without cause")
