"""Exhibits of the auctions. `types` and `auction` choose which; by default all."""

import pandas as pd

from arr_core.money import round_usd, total_usd
from arr_core.report import charts
from arr_core.report.exhibit import Exhibit
from arr_core.report.formats import COUNT, Format, usd
from arr_core.run.results import Run
from arr_core.tcc.exhibits.common import (
    NO_AUCTION,
    TERM_UNITS,
    Types,
    chosen,
    featured_round,
    paths,
    round_labels,
    rows_of,
    sums,
)
from arr_core.tcc.inputs.settings import TYPES

_MONEY = {
    "bills_usd": "Buyers pay",
    "seller_payments_usd": "To sellers",
    "remaining_usd": "Remains",
}


def auction_results(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    auctions = chosen(run, types, auction)
    money = sums(run.table("round_revenue"), "auction", *_MONEY)
    table = pd.DataFrame(
        [(a.name, TYPES[a.type][0], a.section) for a in auctions],
        columns=["auction", "name", "section"],
    )
    table = table.merge(sums(run.table("rounds"), "auction", "bids", "awarded_mw")).merge(money)
    return Exhibit(
        title="TCC auction results",
        section="8.2 to 8.6, 9.2",
        units="MW, and $ for each TCC's whole term",
        source="rounds, round_revenue",
        table=table,
        columns={
            "auction": "Auction",
            "name": "Type",
            "bids": "Bids",
            "awarded_mw": "MW awarded",
            **_MONEY,
        },
        formats={"bids": COUNT},
        totals=("bids", *_MONEY),
        formulas={"remaining_usd": "{bills_usd}-{seller_payments_usd}"},
        note="Sellers include the Transmission Owners, for their ETCNL and Residual TCCs. What "
        "remains goes to the owners too, or is unallocated.",
        empty=NO_AUCTION,
    )


def rounds(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "rounds", types, auction)
    reasons = dict.fromkeys(rows["reason"][rows["reason"] != ""])
    return Exhibit(
        title="Rounds and scaling factors",
        section="9.1",
        units="MW",
        source="rounds",
        table=rows.assign(label=round_labels(rows), share=rows["share"].where(rows["stage"] == 1)),
        columns={
            "auction": "Auction",
            "label": "Round",
            "status": "Status",
            "share": "Share",
            "scaling_factor": "Scaling factor",
            "bids": "Bids",
            "awarded_mw": "MW awarded",
            "sold_mw": "MW sold",
        },
        note=" ".join(f"{reason}." for reason in reasons),
        top=60,
        empty=NO_AUCTION,
    )


def binding_constraints(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "constraints", types, auction)
    table = sums(rows, "constraint", "rent_usd").sort_values(
        "rent_usd", ascending=False, kind="stable"
    )
    table["rounds"] = table["constraint"].map(rows.groupby("constraint")["sequence"].nunique())
    table["share"] = table["rent_usd"] / (table["rent_usd"].sum() or 1)
    return Exhibit(
        title="The constraints that set the prices",
        section="9.5, 9.7",
        units="$ for each TCC's whole term",
        source="constraints",
        table=table,
        columns={
            "constraint": "Constraint",
            "rounds": "Rounds in which it binds",
            "rent_usd": "Value sold across it",
            "share": "Share",
        },
        totals=("rent_usd",),
        chart=charts.bars(table.set_index("constraint")[["rent_usd"]].head(10), "Value sold, $"),
        note=_rent_note(run, types, auction, total_usd(table["rent_usd"])),
        top=12,
        empty="No constraint has a price.",
    )


def _rent_note(run: Run, types: Types, auction: str | None, rent_usd: float) -> str:
    bills_usd = total_usd(rows_of(run, "awards", types, auction)["amount_usd"])
    sales = rows_of(run, "sales", types, auction)
    netted = sales["basis"].isin(["reserve", "taken_over"])
    kept = {"offer": "unbought_offers", "etcnl": "negative_etcnl", "residual": "negative_etcnl"}
    for kind, key in kept.items():
        netted |= (sales["kind"] == kind) & (getattr(run.inputs.settings, key) == "kept")
    netted_usd = total_usd(sales["amount_usd"][netted])
    rounding_usd = total_usd([rent_usd, -bills_usd, netted_usd])
    return (
        "Shadow price × the MW awarded across the constraint, less those of offers that cleared "
        f"against a reserve. The total is what buyers pay, {usd(bills_usd)}, less "
        f"{usd(netted_usd)} for those offers, and differs by {usd(abs(rounding_usd))} as prices "
        "are rounded."
    )


def raised_limits(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "raised_limits", types, auction).sort_values("flow_mw", kind="stable")
    rows = rows.drop_duplicates(["sequence", "constraint"], keep="last").sort_index()
    return Exhibit(
        title="Limits raised to the flow of rights already held",
        section="9.7",
        units="MW",
        source="raised_limits",
        table=rows.assign(label=round_labels(rows)),
        columns={
            "auction": "Auction",
            "label": "Round",
            "constraint": "Constraint, in its worst case",
            "limit_mw": "Limit",
            "flow_mw": "Raised to",
        },
        top=10,
        empty="The rights already held fit within every limit.",
    )


def bidders(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "awards", types, auction)
    rows = rows.assign(bids=1, won=rows["awarded_mw"] > 0)
    sizes = {
        "bids": "Bids",
        "won": "Winning bids",
        "awarded_mw": "MW awarded",
        "amount_usd": "Bills",
    }
    table = sums(rows, "bidder", *sizes).sort_values("amount_usd", ascending=False, kind="stable")
    return Exhibit(
        title="Awards by bidder",
        section="9.6, 9.8(v)",
        units="MW, and $ for each TCC's whole term",
        source="awards",
        table=table,
        columns={"bidder": "Bidder", **sizes},
        formats={"bids": COUNT, "won": COUNT},
        totals=tuple(sizes),
        chart=charts.bars(table.set_index("bidder")[["amount_usd"]].head(15), "Bills, $"),
        # The number of a bidder's bids would give away its alias.
        private_columns=("bids",),
        top=15,
        empty="Nobody bid.",
    )


def awards(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "awards", types, auction).query("awarded_mw > 0")
    rows = rows.assign(path=paths(rows), name=rows["auction"] + ", " + rows["bid"])
    return Exhibit(
        title="Awards, largest first",
        section="9.5, 9.6",
        units=TERM_UNITS,
        source="awards",
        table=rows.sort_values("amount_usd", key=abs, ascending=False, kind="stable"),
        columns={
            "name": "Auction and bid",
            "bidder": "Bidder",
            "path": "Path",
            "bid_price": "Bid Price",
            "awarded_mw": "MW",
            "price": "Clearing price",
            "amount_usd": "Bill",
        },
        totals=("amount_usd",),
        formulas=_bill_formula(rows, "awarded_mw"),
        private_columns=("bid_price",),
        top=10,
        empty="No TCC is awarded.",
    )


def offers(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "sales", types, auction).query("offered_mw > 0")
    rows = rows.assign(path=paths(rows), name=rows["auction"] + ", " + rows["round"])
    return Exhibit(
        title="Sales, largest first",
        section="8.1, 9.1, 9.2",
        units=TERM_UNITS,
        source="sales",
        table=rows.sort_values("amount_usd", key=abs, ascending=False, kind="stable"),
        columns={
            "name": "Auction and round",
            "holder": "Seller",
            "path": "Path",
            "reserve_price": "Reserve",
            "sold_mw": "MW sold",
            "price": "Clearing price",
            "amount_usd": "Payment",
        },
        totals=("amount_usd",),
        formulas=_bill_formula(rows, "sold_mw"),
        private_columns=("reserve_price",),
        note="Holders' offers, and the ETCNL and Residual TCCs that are released without one.",
        top=10,
        empty="Nothing is offered.",
    )


def round_bids(
    run: Run,
    auction: str | None = None,
    round: str | None = None,
    term: str | None = None,
    hours: str | None = None,
) -> Exhibit:
    """One round's bids, laid out as in the example of section 9.9."""
    one = featured_round(run, None, auction, term, round, hours).head(1)
    rows = run.table("awards").merge(one[["sequence", "scaling_factor"]], on="sequence")
    rows = rows.assign(scaled_mw=rows["bid_mw"] * rows["scaling_factor"])
    return Exhibit(
        title="".join(["Bids and awards", *(f", round {label}" for label in round_labels(one))]),
        section="9.5, 9.9",
        units="MW and $/MW",
        source="awards, rounds",
        table=rows,
        columns={
            "bidder": "Bidder",
            "bid_mw": "MW bid",
            "scaling_factor": "Scaling factor",
            "scaled_mw": "Scaled MW",
            "bid_price": "Bid Price",
            "awarded_mw": "MW awarded",
            "price": "Clearing price",
        },
        formats={"scaling_factor": Format(2)},
        formulas={"scaled_mw": "{bid_mw}*{scaling_factor}"},
        totals=("awarded_mw",),
        private=True,
        empty="The round has no bids.",
    )


def _bill_formula(rows: pd.DataFrame, mw: str) -> dict[str, str]:
    """None where a bill was rounded the other way to balance its round."""
    plain = (round_usd((rows[mw] * rows["price"]).fillna(0)) == rows["amount_usd"]).all()
    return {"amount_usd": f"ROUND({{{mw}}}*{{price}},2)"} if plain else {}
