"""What the ISO buys with the deficiency charges after the spot auction (5.14.1(b))."""

import math

import pandas as pd

from arr_core.engine.demand_curves import SATISFIED_MW, TINY_MW, cheapest_first
from arr_core.engine.periods import days_in
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.rules.book import DERATING, Block, Book, Row, bar_dearest
from arr_core.icap.tables import POST_SPOT_PURCHASES

_SAME_PRICE = 1e-7


def post_spot_purchases(
    inputs: Inputs, book: Book, sales: pd.DataFrame, charges: pd.DataFrame, charge_prices: pd.Series
) -> pd.DataFrame:
    """Buy the deficient MW from resources that qualified too late for the auction (5.14.1(b)).

    The result has a row for each purchase, and for each offer that is not bought, with the reason.
    """
    if inputs.post_spot_offers.empty:
        return POST_SPOT_PURCHASES.empty()
    rows: list[Row] = []
    for month, given in inputs.post_spot_offers.groupby("month"):
        if month not in inputs.spot_auctions:
            continue
        offers = [_unbought(inputs, book, sales, offer) for offer in given.to_dict("records")]
        eligible = [offer for offer in offers if offer["status"] == "not_needed"]
        _limit_offers(inputs, book, month, eligible)
        purchases = _buy(inputs, eligible, _wanted_mw(inputs, charges, month), charge_prices)
        bought_names = {purchase["offer"] for purchase in purchases}
        rows += purchases
        rows += [offer for offer in offers if offer["offer"] not in bought_names]
    return POST_SPOT_PURCHASES.from_records(rows)


def _wanted_mw(inputs: Inputs, charges: pd.DataFrame, month: str) -> pd.Series:
    """Return, by area, the MW that pay the full charge while there is still time to buy them."""
    is_suppliers = charges["kind"] == "supplier_deficiency_charge"
    if inputs.settings.unbought_supplier_mw == "clearing_price":
        # Then only a deficiency found after the auction, which names its resource, pays in full.
        is_suppliers &= charges["resource"] != ""
    is_funded = (charges["kind"] == "deficiency_charge") | is_suppliers
    return charges[is_funded & (charges["month"] == month)].groupby("area")["mw"].sum()


def _unbought(inputs: Inputs, book: Book, sales: pd.DataFrame, offer: Row) -> Row:
    """Return an offer's row as if it were not bought. An eligible offer is `not_needed` so far."""
    resource, month = offer["resource"], offer["month"]
    unit = inputs.units[resource]
    status, days = "not_needed", days_in(month)
    if unit.qualified_for(inputs.spot_auctions[month]):
        withheld = _withheld_mw(inputs, book, sales, resource, month) > SATISFIED_MW
        status = "withheld" if withheld else "already_qualified"
    elif unit.qualified[:7] > month:
        status, days = "not_yet_qualified", 0
    elif unit.qualified[:7] == month:
        days_before_qualifying = int(unit.qualified[8:]) - 1
        days -= days_before_qualifying
    return offer | {
        "supplier": unit.supplier,
        "area": unit.area,
        "status": status,
        "offered_mw": offer["mw"],
        "offer_price": offer["price"],
        "bought_mw": 0.0,
        "limit_price": math.nan,
        "paid_price": math.nan,
        "days": days,
    }


def _withheld_mw(
    inputs: Inputs, book: Book, sales: pd.DataFrame, resource: str, month: str
) -> float:
    """Return the MW that a resource neither sold nor offered in the month's spot auction."""
    unit = inputs.units[resource]
    own = sales[(sales["month"] == month) & (sales["resource"] == resource) & ~sales["resale"]]
    offered_mw = own["offered_mw"][own["market"] == unit.area].sum()
    offered_in_vain_mw = offered_mw - own["awarded_mw"].sum()
    most_mw = inputs.authorized_mw(month).get(resource, unit.ucap_mw)
    return most_mw - book.sold[month][resource] - offered_in_vain_mw


def _limit_offers(inputs: Inputs, book: Book, month: str, offers: list[Row]) -> None:
    """Lower each offer's `mw` to what may be sold, and mark those that have nothing left.

    A derating bars a sale here whenever it is found. It frees room under an external limit only if
    it was known before the spot auction.
    """
    blocks = [
        Block(
            offer=offer["offer"],
            seller=offer["supplier"],
            resource=offer["resource"],
            area=offer["area"],
            mw=offer["mw"],
            price=offer["price"],
        )
        for offer in offers
    ]
    derated = inputs.deratings[inputs.deratings["month"] == month].set_index("resource")
    for resource in {block.resource for block in blocks}:
        most_mw = derated["authorized_mw"].get(resource, inputs.units[resource].ucap_mw)
        blocks = bar_dearest(blocks, {resource}, most_mw - book.sold[month][resource], DERATING)
    blocks = book.within_limits(blocks, [month], inputs.authorized_mw(month))
    for offer, block in zip(offers, blocks, strict=True):
        offer["mw"] = block.open_mw
        if block.mw and block.open_mw < TINY_MW:
            offer["status"] = "derated" if block.barred_by == DERATING else "external_limit"


def _buy(
    inputs: Inputs, offers: list[Row], wanted_mw: pd.Series, charge_prices: pd.Series
) -> list[Row]:
    """Return the purchases: cheapest first, and for the innermost area first.

    Each is paid as offered, but never more than the deficiency charge or the resource's cap.
    """
    declines_dear_offers = inputs.settings.post_spot_above_charge == "declined"
    purchases = []
    for area in inputs.tree.inside_out:
        area_mw = wanted_mw.get(area, 0.0)
        charge_price = charge_prices[area]
        candidates = []
        for offer in offers:
            if area not in inputs.tree.around[offer["area"]]:
                continue
            is_dear = offer["price"] > charge_price + _SAME_PRICE
            if declines_dear_offers and is_dear and area_mw > TINY_MW:
                offer["status"] = "above_charge"
            else:
                candidates.append(offer)

        taken_mw = cheapest_first([(offer["price"], offer["mw"]) for offer in candidates], area_mw)
        for offer, mw in zip(candidates, taken_mw, strict=True):
            if mw > TINY_MW:
                offer["mw"] -= mw
                limit_price = min(charge_price, inputs.units[offer["resource"]].price_cap)
                purchase = {
                    "area": area,
                    "status": "bought",
                    "bought_mw": mw,
                    "limit_price": limit_price,
                    "paid_price": min(offer["price"], limit_price),
                }
                purchases.append(offer | purchase)
    return purchases
