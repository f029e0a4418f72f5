"""Section 5.14.1(b): what the ISO buys with the deficiency charges after the spot auction."""

import math
from collections.abc import Iterator

import pandas as pd

from arr_core.engine.demand_curves import SATISFIED_MW, TINY_MW, cheapest_first
from arr_core.engine.periods import days_in
from arr_core.icap.inputs.study import Inputs
from arr_core.icap.rules.book import DERATING, Block, Book, limit
from arr_core.icap.rules.tables import Row, frame

_SAME_PRICE = 1e-7


def post_spot_purchases(
    inputs: Inputs, book: Book, sales: pd.DataFrame, charges: pd.DataFrame, rates: pd.Series
) -> pd.DataFrame:
    """Buy the deficient MW, cheapest first, from resources that qualified too late for the auction,
    up to what they may supply. A row's `area` is the one whose deficiency it covers."""
    rows: list[Row] = []
    for month, given in inputs.post_spot_offers.groupby("month"):
        if month in inputs.spots:
            offers = [_late_offer(inputs, book, sales, o) for o in given.to_dict("records")]
            eligible = [offer for offer in offers if offer["status"] == "not_needed"]
            _limit_offers(inputs, book, month, eligible)
            bought = list(_buy(inputs, eligible, _wanted_mw(inputs, charges, month), rates))
            taken = {offer["offer"] for offer in bought}
            rows += bought + [offer for offer in offers if offer["offer"] not in taken]
    return frame(
        rows,
        "month offer supplier resource area status offered_mw:f offer_price:f bought_mw:f "
        "limit_price:f paid_price:f days:i",
    )


def _wanted_mw(inputs: Inputs, charges: pd.DataFrame, month: str) -> pd.Series:
    """By area, the MW on which the ISO collects the full charge while there is time to buy them."""
    full_charge = inputs.settings.unbought_supplier_mw == "deficiency_charge"
    in_full, kind = (charges["resource"] != "") | full_charge, charges["kind"]
    funded = (kind == "deficiency_charge") | ((kind == "supplier_deficiency_charge") & in_full)
    return charges[funded & (charges["month"] == month)].groupby("area")["mw"].sum()


def _late_offer(inputs: Inputs, book: Book, sales: pd.DataFrame, offer: Row) -> Row:
    """An offer that has not been bought, with the reason that would keep it so."""
    name, month = offer["resource"], offer["month"]
    unit, status, days = inputs.units[name], "not_needed", days_in(month)
    if unit.qualified_for(inputs.spots[month]):
        own = sales[(sales["month"] == month) & (sales["resource"] == name) & ~sales["resale"]]
        unsold_mw = own["offered_mw"][own["market"] == unit.area].sum() - own["awarded_mw"].sum()
        most_mw = inputs.authorized_mw(month).get(name, unit.ucap_mw)
        withheld_mw = most_mw - book.sold[month][name] - unsold_mw
        status = "withheld" if withheld_mw > SATISFIED_MW else "already_qualified"
    elif unit.qualified[:7] > month:
        status, days = "not_yet_qualified", 0
    elif unit.qualified[:7] == month:
        days -= int(unit.qualified[8:]) - 1
    return offer | {
        **{"supplier": unit.supplier, "area": unit.area, "status": status},
        **{"offered_mw": offer["mw"], "offer_price": offer["price"], "bought_mw": 0.0},
        **{"limit_price": math.nan, "paid_price": math.nan, "days": days},
    }


def _limit_offers(inputs: Inputs, book: Book, month: str, offers: list[Row]) -> None:
    """Lowers each offer's `mw` to what may be sold. A derating bars a sale here whenever it is
    found, but frees room under an external limit only if known in time."""
    blocks = [
        Block(o["offer"], "", o["resource"], o["area"], False, o["mw"], o["price"], math.inf)
        for o in offers
    ]
    derated = inputs.deratings[inputs.deratings["month"] == month].set_index("resource")
    for name in {block.resource for block in blocks}:
        most_mw = derated["authorized_mw"].get(name, inputs.units[name].ucap_mw)
        blocks = limit(blocks, {name}, most_mw - book.sold[month][name], DERATING)
    blocks = book.within_limits(blocks, [month], inputs.authorized_mw(month))
    for offer, block in zip(offers, blocks, strict=True):
        offer["mw"] = block.open_mw
        if block.mw and block.open_mw < TINY_MW:
            offer["status"] = "derated" if block.barred_by == DERATING else "external_limit"


def _buy(
    inputs: Inputs, offers: list[Row], wanted_mw: pd.Series, rates: pd.Series
) -> Iterator[Row]:
    """Innermost area first. Nobody is paid more than the deficiency charge or its cap."""
    declines = inputs.settings.post_spot_above_charge == "declined"
    for area in inputs.tree.inside_out:
        able = [offer for offer in offers if area in inputs.tree.around[offer["area"]]]
        if declines and wanted_mw.get(area, 0.0) > TINY_MW:
            for offer in able:
                if offer["price"] > rates[area] + _SAME_PRICE:
                    offer["status"] = "above_charge"
            able = [offer for offer in able if offer["price"] <= rates[area] + _SAME_PRICE]
        taken = cheapest_first([(o["price"], o["mw"]) for o in able], wanted_mw.get(area, 0.0))
        for offer, mw in zip(able, taken, strict=True):
            if mw > TINY_MW:
                offer["mw"] -= mw
                most = min(rates[area], inputs.units[offer["resource"]].price_cap)
                prices = {"limit_price": most, "paid_price": min(offer["price"], most)}
                yield offer | prices | {"area": area, "status": "bought", "bought_mw": mw}
