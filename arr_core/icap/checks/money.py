"""Checks of the bills, the load-shift payments and the balance, for every month settled."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check
from arr_core.engine.arrays import records
from arr_core.engine.money import to_cents
from arr_core.engine.periods import days_in
from arr_core.icap.checks.audit import (
    Audit,
    Record,
    Tally,
    column,
    grouped,
    label,
    once_per_run,
    or_else,
    stored,
    tally,
)
from arr_core.icap.checks.capacity import deliveries_to_bids
from arr_core.icap.checks.deficiencies import month_share
from arr_core.icap.inputs.model import ISO, KW_PER_MW, Inputs

# Stored MW and prices have eight decimals, which a large bill magnifies to about this many dollars.
NOISE_USD = 0.004

TRADE_KINDS = [
    "auction_sale",
    "auction_purchase",
    "phase_2_gap",
    "spot_sale",
    "supplier_spot_purchase",
    "spot_purchase",
    "surplus_sale",
]
DEFICIENCY_KINDS = [
    "deficiency_charge",
    "supplier_deficiency_charge",
    "external_charge",
    "retrospective_charge",
    "post_spot_sale",
]
REBATE_KINDS = [
    "excess_rebate",
    "load_gain_rebate",
    "deficiency_rebate",
    "schedule_1",
    "undistributed",
    "interest",
    "interest_earned",
]
_LOAD_SHIFT_KINDS = ["load_shift", "load_shift_excess", "load_shift_rebate"]

# A line cites the section of its kind, if it is listed here, and otherwise that of its auction.
_KIND_SECTIONS = {
    "deficiency_charge": "5.14.1(b)",
    "post_spot_sale": "5.14.1(b)",
    "supplier_spot_purchase": "5.14.2",
    "supplier_deficiency_charge": "5.14.2",
    "external_charge": "5.14.2",
    "retrospective_charge": "5.14.2",
}
_AUCTION_SECTIONS = {"capability_period": "5.13.2", "monthly": "5.13.3", "spot": "5.14.1(a)"}
_NO_MONEY = "no money changes hands"


class _Due(NamedTuple):
    """MW that the ledger should bill. They are positive when the holder is paid."""

    month: str
    auction: str
    holder: str
    kind: str
    area: str
    item: str
    mw: float
    price: float


@once_per_run
def worked_ledger(run: Run) -> list[Record]:
    """Return the ledger with each line's `exact_usd` before rounding, and its amount in `cents`."""
    ledger = run.table("ledger")
    base_usd = ledger["base_usd"].fillna(ledger["mw"] * KW_PER_MW * ledger["price"])
    ledger["exact_usd"] = base_usd * (ledger["part"] / ledger["whole"])
    ledger["cents"] = to_cents(ledger["amount_usd"])
    return records(ledger)


def lines_of(run: Run, kinds: list[str]) -> list[Record]:
    """Return the lines of the `worked_ledger` that are of these kinds."""
    return [line for line in worked_ledger(run) if line.kind in kinds]


def balance(run: Run) -> Check:
    """Check that each month's ledger adds up to zero, and `settlement` to its lines."""
    claim = "in each month what is paid in is paid out, to the cent"
    audit = Audit("Balance of money", "5.14.3, 5.15", claim)
    ledger = worked_ledger(run)
    audit.agree(tally(ledger, "month", "cents"), {}, "does not add up to zero", 0)
    totals = stored(run, "settlement")
    keys = ["month", "holder", "kind"]
    found_cents = tally(totals, keys, lambda row: row.amount_usd * 100)
    expected_cents = tally(
        [line for line in ledger if line.month == run.inputs.month], keys, "cents"
    )
    audit.agree(found_cents, expected_cents, "differs from its lines", 0.01)
    return audit.check_if(len(ledger) > 0, _NO_MONEY)


def bills(run: Run) -> Check:
    """Check each line's arithmetic, and rebuild the auctions' and the charges' lines."""
    claim = "each line is its MW × price to the cent, and agrees with the auctions and charges"
    audit = Audit("Bills", "5.13, 5.14", claim)
    ledger = worked_ledger(run)
    _check_arithmetic(ledger, audit)

    auction_types = {auction.name: auction.type for auction in run.inputs.auctions}
    expected_usd: Tally = defaultdict(float)
    expected_mw: Tally = defaultdict(float)
    for due in [*_awards_due(run), *_spot_trades_due(run), *_charges_due(run)]:
        section = _KIND_SECTIONS.get(due.kind) or _AUCTION_SECTIONS[auction_types[due.auction]]
        key = (due.month, due.auction, due.holder, due.kind, section, due.area, due.item)
        amount_usd = due.mw * KW_PER_MW * due.price
        expected_usd[key] += amount_usd
        expected_mw[key] += due.mw
        if due.item.endswith(", phase 2"):
            # The ISO makes up whatever the second phase's lines fail to cancel.
            expected_usd[due.month, due.auction, ISO, "phase_2_gap", section, "", ""] -= amount_usd

    billed = lines_of(run, TRADE_KINDS + DEFICIENCY_KINDS)
    keys = ["month", "auction", "holder", "kind", "section", "area", "item"]
    found_usd = tally(billed, keys, "exact_usd")
    audit.agree(found_usd, expected_usd, "a bill differs from the awards", 10 * NOISE_USD)
    found_mw = tally(billed, keys, lambda line: or_else(line.mw, 0))
    audit.agree(found_mw, expected_mw, "a bill has the wrong MW")
    return audit.check_if(len(ledger) > 0, _NO_MONEY)


def _check_arithmetic(ledger: list[Record], audit: Audit) -> None:
    kinds = TRADE_KINDS + DEFICIENCY_KINDS + REBATE_KINDS + _LOAD_SHIFT_KINDS
    is_known = [line.kind in kinds for line in ledger]
    audit.require(is_known, column(ledger, "kind"), "no such kind of line")
    names = [label(line.month, line.holder) for line in ledger]
    sizes = np.array([or_else(abs(line.mw) + line.price, 0) for line in ledger])
    noise_usd = 1e-5 * sizes + 1e-4
    amount_usd, exact_usd = np.array(column(ledger, "amount_usd")), column(ledger, "exact_usd")
    nearest_usd = amount_usd - column(ledger, "rounding_usd")
    audit.equal(nearest_usd, exact_usd, 0.005 + noise_usd, names, "a line's arithmetic is wrong")
    audit.equal(amount_usd, exact_usd, 0.01 + noise_usd, names, "rounded too far")
    audit.equal(amount_usd * 100, column(ledger, "cents"), 1e-3, names, "not whole cents")


def _awards_due(run: Run) -> Iterator[_Due]:
    """Give what each offer sold and each bid bought, in the months that are settled."""
    settled = run.inputs.spot_auctions
    for row in stored(run, "sales"):
        if row.month not in settled:
            continue
        if row.phase:
            kind, item = "auction_sale", f"{row.offer}, phase {row.phase}"
        else:
            kind, item = "spot_sale", row.offer
        yield _Due(
            row.month, row.auction, row.seller, kind, row.area, item, row.awarded_mw, row.paid_price
        )
    for row in deliveries_to_bids(run):
        if row.month not in settled:
            continue
        kind, item = "auction_purchase", f"{row.bid}, phase {row.phase}"
        yield _Due(row.month, row.auction, row.buyer, kind, row.area, item, -row.mw, row.price)


def _spot_trades_due(run: Run) -> Iterator[_Due]:
    """Give what each holder bought at the spot price, and the surplus that it sold."""
    inputs: Inputs = run.inputs
    prices = tally(stored(run, "period_spot_prices"), ["month", "area"], "price")
    holdings = grouped(stored(run, "holdings"), ["month", "holder", "area"])
    for row in stored(run, "positions"):
        cover_mw = min(max(row.bought_mw, 0), row.oversold_mw)
        purchase = _Due(
            month=row.month,
            auction=inputs.spot_auctions[row.month].name,
            holder=row.holder,
            kind="spot_purchase",
            area=row.area,
            item="",
            mw=cover_mw - row.bought_mw,
            price=prices[row.month, row.area],
        )
        yield purchase
        yield purchase._replace(kind="supplier_spot_purchase", mw=-cover_mw)
        if row.surplus_mw:
            for held in holdings[row.month, row.holder, row.area]:
                sold_mw = row.surplus_mw * held.mw / row.held_mw
                price = min(purchase.price, inputs.units[held.resource].price_cap)
                yield purchase._replace(kind="surplus_sale", mw=sold_mw, price=price)


def _charges_due(run: Run) -> Iterator[_Due]:
    """Give each deficiency charge, and each purchase made with the charges."""
    for row in stored(run, "charges"):
        if row.month not in run.inputs.spot_auctions:
            continue
        item = row.resource
        if row.kind == "retrospective_charge":
            item += f", {row.deficient_month}"
        price = row.price * month_share(row)
        yield _Due(row.month, "", row.holder, row.kind, row.area, item, -row.mw, price)
    for row in stored(run, "post_spot_purchases"):
        if row.bought_mw > 0:
            kind, price = "post_spot_sale", row.paid_price * row.days / days_in(row.month)
            yield _Due(row.month, "", row.supplier, kind, row.area, row.offer, row.bought_mw, price)


def load_shifts(run: Run) -> Check:
    """Check each load-shift payment by another route than the bill's.

    The bill prices each area's own MW in full. Here each area's whole share is priced at the step
    up from the price of the area around it.
    """
    claim = "each gaining LSE pays the losing one for its days"
    audit = Audit("Load-shift payments", "5.11.3", claim)
    inputs: Inputs = run.inputs
    ledger = worked_ledger(run)
    spot = grouped(stored(run, "period_spot_prices"), ["month", "area"])
    area_load_mw = tally(stored(run, "lse_requirements"), ["month", "area"], "load_mw")
    rebates = [line for line in ledger if line.section == "5.15" and line.holder != ISO]
    rebated_usd = tally(rebates, "month", "amount_usd")
    shifts = [row for row in stored(run, "shifted_loads") if row.month in inputs.spot_auctions]

    expected_usd: Tally = {}
    for shift in [shift for shift in shifts if shift.load_mw > 0]:
        month = shift.month
        whole_month_usd = outer_price = 0.0
        for area in reversed(inputs.tree.around[shift.area]):
            result = spot[month, area][0]
            share = shift.load_mw / area_load_mw[month, area]
            paid_for_kw = share * max(result.cleared_mw, result.requirement_mw) * KW_PER_MW
            whole_month_usd += paid_for_kw * (result.price - outer_price)
            if area == inputs.city:
                whole_month_usd -= share * rebated_usd[month]
            outer_price = result.price
        amount_usd = whole_month_usd * shift.days / days_in(month)
        expected_usd[month, shift.shift, shift.from_lse] = amount_usd
        expected_usd[month, shift.shift, shift.to_lse] = -amount_usd

    lines = lines_of(run, _LOAD_SHIFT_KINDS)
    found_usd = tally(lines, ["month", "item", "holder"], "exact_usd")
    audit.agree(found_usd, expected_usd, "wrong payment", NOISE_USD)
    is_cited = [(line.section, line.auction) == ("5.11.3", "") for line in lines]
    audit.require(is_cited, column(lines, "item"), "wrong section")
    audit.agree(tally(lines, ["month", "item"], "cents"), {}, "paid and received differ", 0)
    return audit.check_if(len(shifts) > 0, "no load is between LSEs in a month that is settled")
