"""Exhibits of the settlement and of each holder's statement."""

from functools import partial

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.flows import money_flows
from arr_core.app.report.formats import usd
from arr_core.app.run.results import Run
from arr_core.engine.arrays import stack
from arr_core.engine.money import total_usd
from arr_core.tcc.exhibits.auctions import MONEY
from arr_core.tcc.exhibits.columns import COLUMNS, HOLDING_KINDS, NO_AUCTION, TERM_USD
from arr_core.tcc.exhibits.common import Types, chosen, owners, rows_of, sums
from arr_core.tcc.exhibits.labels import round_labels
from arr_core.tcc.inputs.results import ROUND_KEY
from arr_core.tcc.inputs.schemas import RELEASED_KINDS

_PARTS = ("purchase_usd", "sale_usd", "owner_usd")
_exhibit = partial(
    COLUMNS.exhibit,
    section="9.2, 9.6",
    units=TERM_USD,
    totals=True,
    empty="There is nothing to settle.",
)


def _by_kind(lines: pd.DataFrame, key: str | list[str]) -> pd.DataFrame:
    amount, kind = lines["amount_usd"], lines["kind"]
    parts = (kind == "purchase", kind == "sale", ~kind.isin(["purchase", "sale"]))
    columns = {name: amount.where(part, 0.0) for name, part in zip(_PARTS, parts, strict=True)}
    return sums(lines.assign(**columns, net_usd=amount), key, *_PARTS, "net_usd")


def _receipts(run: Run, types: Types, auction: str | None) -> pd.DataFrame:
    """Every sale by its `kind`, and every `share` of what remains."""
    sales, shares = (rows_of(run, name, types, auction) for name in ("sales", "owner_revenue"))
    columns = ["auction", "kind", "holder", "amount_usd"]
    return stack([sales[columns], shares.assign(kind="share")[columns]])


def round_revenue(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "round_revenue", types, auction)
    # Only release 0.1.0 could leave less than nothing.
    negative = bool((rows["remaining_usd"] < 0).any())
    note = "A negative remainder is paid by the Transmission Owners." * negative
    title, shown = "Settlement of each round", ["auction", "label", *MONEY]
    rows = rows.assign(label=round_labels(rows))
    return _exhibit(title, "round_revenue", rows, shown, note=note, top=60, empty=NO_AUCTION)


def owner_revenue(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = _receipts(run, types, auction)
    rows = rows[rows["holder"].isin(owners(run))]
    amount, kind = rows["amount_usd"], rows["kind"]
    parts = {
        "etcnl_usd": "ETCNL released",
        "residual_usd": "Residual TCCs released",
        "offer_usd": "Own offers",
        "share_usd": "Share of the rest",
    }
    sizes = {name: amount.where(kind + "_usd" == name, 0.0) for name in parts}
    sizes["total_usd"] = amount
    sizes["negative_usd"] = amount.clip(upper=0).where(kind.isin(RELEASED_KINDS), 0.0)
    table = sums(rows.assign(**sizes), "holder", *sizes)
    table = table.sort_values("total_usd", ascending=False, kind="stable")
    drawn = table.set_index("holder")[list(parts)].rename(columns=parts).head(15)
    return _exhibit(
        "Revenue by Transmission Owner",
        "sales, owner_revenue",
        table,
        table,
        section="8.1, 9.2",
        redefine={**parts, "holder": "Owner", "total_usd": Column(formula=sum_of(parts))},
        chart=charts.bars(drawn, "$"),
        note="An owner pays to release ETCNL or a Residual TCC whose price is negative. The last "
        "column is that payment, which the others already include.",
        empty="No revenue goes to a Transmission Owner.",
    )


def owner_allocation(
    run: Run, types: Types = None, auction: str | None = None, holder: str | None = None
) -> Exhibit:
    rows = rows_of(run, "owner_revenue", types, auction)
    title, who = "Each round's remaining revenue, by interface and owner", "holder"
    if holder is not None:
        rows = rows[rows["holder"] == holder]
        title, who = f"{holder}: share of each round's remaining revenue", ""
    shares = {"interface_share": "Share of congestion", "owner_share": "Owner's share"}
    return _exhibit(
        title,
        "owner_revenue",
        rows.assign(label=rows["auction"] + ", " + round_labels(rows)),
        f"label remaining_usd interface interface_share {who} owner_share amount_usd",
        section="9.2, Attachment N (outside)",
        redefine={**shares, "label": "Auction and round", "holder": "Owner"},
        totals="amount_usd",
        note="The amount is what remains × the two shares, split in whole cents by largest "
        "remainders.",
        top=None if holder else 10,
        empty="No revenue remains.",
    )


def seller_payments(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "seller_payments", types, auction)
    return _exhibit(
        "Payments to sellers in each round",
        "seller_payments",
        rows.assign(label=round_labels(rows)),
        "auction label holder sold_mw amount_usd",
        section="9.2",
        units=f"MW, and {TERM_USD}",
        redefine={"holder": "Seller", "amount_usd": "Payment"},
        totals="amount_usd",
        top=12,
        empty="Nothing is sold.",
    )


def holder_totals(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    table = _by_kind(rows_of(run, "settlement", types, auction), "holder")
    table = table.sort_values("net_usd", ascending=False, kind="stable")
    note = "A positive amount is paid to the holder. The net amounts add to zero."
    return _exhibit("Who pays and who is paid", "settlement", table, table, note=note)


def money_flow(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = _receipts(run, types, auction)
    routes = HOLDING_KINDS | {"offer": "Offers", "share": "Remaining revenue"}
    rows["route"] = rows["kind"].map(routes)
    if len(monthly := [one.name for one in chosen(run, "reconfiguration")]) > 1:
        rows["auction"] = rows["auction"].mask(rows["auction"].isin(monthly), "Reconfigurations")
    levels = ["auction", "route", "holder"]
    table = sums(rows, levels, "amount_usd")
    negative_usd = total_usd(table["amount_usd"].clip(upper=0))
    note = (
        f"The diagram leaves out amounts below zero, {usd(negative_usd)} in all, so its totals "
        "exceed the net figures. The workbook has them."
    )
    return _exhibit(
        "Where the buyers' money goes",
        "sales, owner_revenue",
        table,
        table,
        section="9.2",
        redefine={"route": "Paid for"},
        chart=money_flows(table, levels),
        note=note if negative_usd else "",
        top=0,
    )


def statement(run: Run, holder: str, by_round: bool = False) -> Exhibit:
    lines = run.table("settlement")
    table = _by_kind(lines[lines["holder"] == holder], ROUND_KEY if by_round else "auction")
    table = table.assign(label=round_labels(table)) if by_round else table
    shown = ["auction", *["label"] * by_round, *_PARTS, "net_usd"]
    title, empty = f"Statement: {holder}", "The ISO settles nothing with this holder."
    return _exhibit(title, "settlement", table, shown, top=None, holder=holder, empty=empty)
