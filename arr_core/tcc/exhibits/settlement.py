"""Exhibits of the settlement and of each holder's statement."""

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.flows import money_flows
from arr_core.app.report.formats import usd
from arr_core.app.run.results import Run
from arr_core.engine.arrays import stack
from arr_core.engine.money import total_usd
from arr_core.engine.periods import month_name
from arr_core.tcc.exhibits.auctions import REVENUE_COLUMNS
from arr_core.tcc.exhibits.columns import COLUMNS, HOLDING_KINDS, NO_AUCTION, TERM_USD
from arr_core.tcc.exhibits.common import (
    Types,
    chosen_auctions,
    largest_for_chart,
    owners,
    round_labels,
    rows_of,
    sentences,
    sums,
    title_for,
)
from arr_core.tcc.inputs.schemas import RELEASED_KINDS
from arr_core.tcc.tables import ROUND_KEY

_STATEMENT_COLUMNS = ["purchase_usd", "sale_usd", "owner_usd", "net_usd"]
_NOTHING_TO_SETTLE = "There is nothing to settle."


def _sums_by_kind(settlement: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Sum rows of `settlement` into purchases, sales, shares of remaining revenue and net."""
    amount_usd, kind = settlement["amount_usd"], settlement["kind"]
    rows = settlement.assign(
        purchase_usd=amount_usd.where(kind == "purchase", 0.0),
        sale_usd=amount_usd.where(kind == "sale", 0.0),
        owner_usd=amount_usd.where(kind.isin(["owner_revenue", "unallocated"]), 0.0),
        net_usd=amount_usd,
    )
    return sums(rows, by, _STATEMENT_COLUMNS)


def _receipts(run: Run, types: Types, auction: str | None) -> pd.DataFrame:
    """Return every sale under its own `kind`, and every share of remaining revenue as `share`."""
    columns = ["auction", "kind", "holder", "amount_usd"]
    sales = rows_of(run, "sales", types, auction)
    shares = rows_of(run, "owner_revenue", types, auction).assign(kind="share")
    return stack([sales[columns], shares[columns]])


def round_revenue(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show what buyers pay, what sellers get and what remains in each round."""
    rows = rows_of(run, "round_revenue", types, auction)
    note = ""
    # Only a run of release 0.1.0 can have this.
    if (rows["remaining_usd"] < 0).any():
        note = "The Transmission Owners pay a negative remainder."
    return COLUMNS.exhibit(
        title=title_for("Settlement of each round", types, auction),
        source="round_revenue",
        table=rows.assign(label=round_labels(rows)),
        columns=["auction", "label", *REVENUE_COLUMNS],
        section="9.2, 9.6",
        units=TERM_USD,
        totals=REVENUE_COLUMNS,
        note=note,
        top=60,
        size="bills_usd",
        empty=NO_AUCTION,
    )


def owner_revenue(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show all that each Transmission Owner gets, by what it is paid for."""
    rows = _receipts(run, types, auction)
    rows = rows[rows["holder"].isin(owners(run))]
    amount_usd, kind = rows["amount_usd"], rows["kind"]
    rows = rows.assign(
        etcnl_usd=amount_usd.where(kind == "etcnl", 0.0),
        residual_usd=amount_usd.where(kind == "residual", 0.0),
        offer_usd=amount_usd.where(kind == "offer", 0.0),
        share_usd=amount_usd.where(kind == "share", 0.0),
        total_usd=amount_usd,
        negative_usd=amount_usd.clip(upper=0).where(kind.isin(RELEASED_KINDS), 0.0),
    )
    parts = {
        "etcnl_usd": "ETCNL released",
        "residual_usd": "Residual TCCs released",
        "offer_usd": "Own offers",
        "share_usd": "Share of remaining revenue",
    }
    figures = [*parts, "total_usd", "negative_usd"]
    table = sums(rows, ["holder"], figures).sort_values("total_usd", ascending=False, kind="stable")
    drawn, chart_note = largest_for_chart(table.set_index("holder")[list(parts)], 15)
    note = ""
    if table["negative_usd"].any():
        note = (
            "An owner pays to release ETCNL or a Residual TCC whose price is negative. The last "
            "column is that payment, which the total already includes."
        )
    return COLUMNS.exhibit(
        title=title_for("Revenue by Transmission Owner", types, auction),
        source="sales, owner_revenue",
        table=table,
        columns=["holder", *figures],
        section="8.1, 9.2",
        units=TERM_USD,
        redefine={**parts, "holder": "Owner", "total_usd": Column(formula=sum_of(list(parts)))},
        totals=figures,
        size="total_usd",
        chart=charts.bars(drawn.rename(columns=parts), "$"),
        note=sentences(note, chart_note),
        empty="No revenue goes to a Transmission Owner.",
    )


def owner_allocation(
    run: Run, types: Types = None, auction: str | None = None, holder: str | None = None
) -> Exhibit:
    """Show how each round's remaining revenue is shared, among all owners or to one."""
    rows = rows_of(run, "owner_revenue", types, auction)
    title = "Each round's remaining revenue, by interface and owner"
    columns = [
        "label",
        "remaining_usd",
        "interface",
        "interface_share",
        "holder",
        "owner_share",
        "amount_usd",
    ]
    if holder is not None:
        rows = rows[rows["holder"] == holder]
        title = f"{holder}: share of each round's remaining revenue"
        columns.remove("holder")
    names_and_rounds = zip(rows["auction"], round_labels(rows), strict=True)
    return COLUMNS.exhibit(
        title=title_for(title, types, auction),
        source="owner_revenue",
        table=rows.assign(label=[f"{name}, {label}" for name, label in names_and_rounds]),
        columns=columns,
        section="9.2, Attachment N (outside)",
        units=TERM_USD,
        redefine={
            "label": "Auction and round",
            "interface_share": "Share of congestion",
            "holder": "Owner",
            "owner_share": "Owner's share",
        },
        totals=["amount_usd"],
        note="The amount is the remaining revenue × the two shares, split in whole cents by "
        "largest remainders.",
        top=None if holder else 10,
        empty="No revenue remains.",
    )


def seller_payments(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show what each seller sold and was paid in each round."""
    rows = rows_of(run, "seller_payments", types, auction)
    return COLUMNS.exhibit(
        title=title_for("Payments to sellers in each round", types, auction),
        source="seller_payments",
        table=rows.assign(label=round_labels(rows)),
        columns=["auction", "label", "holder", "sold_mw", "amount_usd"],
        section="9.2",
        units=f"MW, and {TERM_USD}",
        redefine={"holder": "Seller", "amount_usd": "Payment"},
        totals=["amount_usd"],
        top=12,
        empty="Nothing is sold.",
    )


def holder_totals(
    run: Run, types: Types = None, auction: str | None = None, month: str | None = None
) -> Exhibit:
    """Show each holder's purchases, sales, share of remaining revenue and net dollars."""
    table = _sums_by_kind(rows_of(run, "settlement", types, auction, month), ["holder"])
    return COLUMNS.exhibit(
        title=title_for("Who pays and who is paid", types, auction, month),
        source="settlement",
        table=table.sort_values("net_usd", ascending=False, kind="stable"),
        columns=["holder", *_STATEMENT_COLUMNS],
        section="9.2, 9.6",
        units=TERM_USD,
        totals=_STATEMENT_COLUMNS,
        note="A positive amount is paid to the holder. The net amounts add to zero.",
        empty=_NOTHING_TO_SETTLE,
    )


def money_flow(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Draw the buyers' money from each auction, through what it pays for, to each holder."""
    rows = _receipts(run, types, auction)
    routes = HOLDING_KINDS | {"offer": "Offers", "share": "Remaining revenue"}
    rows["route"] = rows["kind"].map(routes)
    monthly = [each.name for each in chosen_auctions(run, "reconfiguration")]
    if len(monthly) > 1:
        rows["auction"] = rows["auction"].mask(rows["auction"].isin(monthly), "Reconfigurations")
    levels = ["auction", "route", "holder"]
    table = sums(rows, levels, ["amount_usd"])
    negative_usd = total_usd(table["amount_usd"].clip(upper=0))
    note = ""
    if negative_usd:
        note = (
            f"The diagram leaves out amounts below zero, {usd(negative_usd)} in all, so its totals "
            "exceed the net figures. The workbook has them."
        )
    return COLUMNS.exhibit(
        title=title_for("Where the buyers' money goes", types, auction),
        source="sales, owner_revenue",
        table=table,
        columns=[*levels, "amount_usd"],
        section="9.2",
        units=TERM_USD,
        redefine={"route": "Paid for"},
        totals=["amount_usd"],
        chart=money_flows(table, levels),
        note=note,
        top=0,
        empty=_NOTHING_TO_SETTLE,
    )


def statement(run: Run, holder: str, by_round: bool = False) -> Exhibit:
    """Show one holder's dollars in each auction that has any, or in each round."""
    settlement = run.table("settlement")
    own = settlement[settlement["holder"] == holder]
    if by_round:
        table = _sums_by_kind(own, ROUND_KEY)
        table = table.assign(label=round_labels(table))
        labels = ["auction", "label"]
    else:
        table = _sums_by_kind(own, ["auction"])
        labels = ["auction"]
        has_dollars = table[_STATEMENT_COLUMNS].any(axis=1)
        if has_dollars.any():
            table = table[has_dollars].reset_index(drop=True)

    month = run.inputs.month
    of_month = own["auction"].isin([each.name for each in chosen_auctions(run, month=month)])
    note = ""
    if of_month.any() and not of_month.all():
        month_usd = total_usd(own["amount_usd"][of_month])
        note = f"The auctions starting {month_name(month)} come to a net {usd(month_usd)}."
    return COLUMNS.exhibit(
        title=f"Statement: {holder}",
        source="settlement",
        table=table,
        columns=[*labels, *_STATEMENT_COLUMNS],
        section="9.2, 9.6",
        units=TERM_USD,
        totals=_STATEMENT_COLUMNS,
        note=note,
        top=None,
        holder=holder,
        empty="The ISO settles nothing with this holder.",
    )
