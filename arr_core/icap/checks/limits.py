"""Checks that each seller offered all that it submitted and was allowed to, and no more."""

import math
from collections import defaultdict

from arr_core.app.run.results import Run
from arr_core.icap.checks.auctions import GATE
from arr_core.icap.checks.audit import MW, Audit, check, label, without
from arr_core.icap.checks.capacity import first_hand, holdings
from arr_core.icap.checks.tally import Record, Tally, day_held, grouped, records
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.inputs.settings import Auction

# A limit's resources, and the MW that it has left.
Room = tuple[set[str], float]


@check("Limits on offers", "5.10, 5.13.1, 5.14.2", without("nothing is offered", "sales"))
def limits_on_offers(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That an offer is shrunk or barred as far as its seller's MW, a derating or an external limit
    requires, and no further."""
    sales, earlier = run.table("sales"), list[str]()
    for auction in inputs.auctions:
        own = sales[sales["auction"] == auction.name]
        # An offer's first rows have all its MW; later ones have what was left.
        stage = own["phase"].astype(str) + own["market"]
        own = own[stage == stage.groupby([own["month"], own["offer"]]).transform("first")]
        sold, held = first_hand(run, earlier, uncertified=True), holdings(run, earlier)
        whole = auction.type == "capability_period"
        rows = grouped(own, "month")
        for (month,), orders in grouped(inputs.offers[auction.name].rows, "month").items():
            term = inputs.period.months if whole else [month]
            _check_shrunk(inputs, auction, term, orders, rows[month,], sold, held, finding)
            known = {} if whole else inputs.authorized_mw(month)
            used = {name: [sold[m, name] for m in term] for name in inputs.units}
            offers = [row for row in rows[month,] if not row.resale and row.barred_by != GATE]
            limits = rooms(inputs, used, known, known)
            _check_room(offers, limits, label(month, auction.name), finding)
        earlier.append(auction.name)
    barred = sales[sales["barred_mw"] != 0]
    causes = {False: ("derating", "external limit"), True: ("own requirement",)}
    wrong = [
        (row.month, row.offer)
        for row in records(barred)
        if row.barred_by not in (GATE, *causes[row.resale])
        or (row.barred_by == "own requirement" and row.phase)
    ]
    finding.none(wrong, "barred without cause")
    # What a limit barred stays barred when the rest of the offer moves on.
    rows_of = grouped(sales[sales["barred_by"] != GATE], "month auction offer resource")
    moved = [k for k, rows in rows_of.items() if abs(rows[0].barred_mw - rows[-1].barred_mw) > MW]
    finding.none(moved, "the barred MW change on the way")


def _check_shrunk(
    inputs: Inputs,
    auction: Auction,
    term: list[str],
    orders: list[Record],
    rows: list[Record],
    sold: Tally,
    held: Tally,
    finding: Audit,
) -> None:
    """A seller offers no more of a resource than it has, and all of it if an offer was shrunk."""
    offered: Tally = defaultdict(float)
    for row in rows:
        offered[row.seller, row.resource, row.resale] += row.offered_mw
    for order in orders:
        names = [n for n, u in inputs.units.items() if order.resource == n or order.area == u.area]
        shrunk = sum(r.offered_mw for r in rows if r.offer == order.offer) < order.mw - MW
        for name in names:
            unit = inputs.units[name]
            seller = order.seller or unit.supplier
            resale = not order.resource or seller != unit.supplier
            if resale:
                has_mw = min(held[month, seller, name] for month in term)
            else:
                has_mw = unit.ucap_mw * (unit.qualified <= day_held(auction))
                has_mw -= max(sold[month, name] for month in term)
            left_mw = max(has_mw, 0) - offered[seller, name, resale]
            at = label(term[0], auction.name, order.offer)
            finding.require(left_mw >= -MW, at, "offers MW that the seller lacks")
            finding.require(not shrunk or left_mw <= MW, at, "withheld without cause")


def rooms(
    inputs: Inputs, sold: dict[str, list[float]], most: dict[str, float], known: dict[str, float]
) -> list[Room]:
    """`sold` has each resource's earlier sales in each month of the term, `most` its own limit, and
    `known` the deratings known in time."""
    counted = known if inputs.settings.derated_import == "frees_room" else {}
    limits = [({name}, mw - max(sold[name])) for name, mw in most.items()]
    for sources, limit_mw in inputs.external_limits:
        names = {name for name, unit in inputs.units.items() if unit.source in sources}
        each = [[min(mw, counted.get(name, math.inf)) for mw in sold[name]] for name in names]
        limits.append((names, limit_mw - max(map(sum, zip(*each, strict=True)), default=0)))
    return limits


def _check_room(offers: list[Record], limits: list[Room], at: str, finding: Audit) -> None:
    """No limit is passed, and an offer that is cut meets one that offers as cheap have filled."""

    def through_mw(names: set[str], price: float = math.inf) -> float:
        under = (o for o in offers if o.resource in names and o.offer_price <= price)
        return sum(offer.offered_mw - offer.barred_mw for offer in under)

    for names, room_mw in limits:
        finding.require(through_mw(names) <= max(room_mw, 0) + MW, at, "sold beyond a limit")
    for cut in (offer for offer in offers if offer.barred_mw > MW):
        own = (limit for limit in limits if cut.resource in limit[0])
        full = any(through_mw(names, cut.offer_price) >= mw - MW for names, mw in own)
        finding.require(full, label(at, cut.resource), "barred without cause")
