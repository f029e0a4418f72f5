"""Exhibits of the auctions. `types` and `auction` choose which; by default all."""

from functools import partial

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT, Format, usd
from arr_core.app.run.results import Run
from arr_core.engine.money import round_usd, total_usd
from arr_core.tcc.exhibits.columns import COLUMNS, NO_AUCTION, TERM_UNITS, TERM_USD
from arr_core.tcc.exhibits.common import Types, chosen, featured_round, rows_of, sums
from arr_core.tcc.exhibits.labels import in_round, paths, round_labels
from arr_core.tcc.inputs.settings import TYPES

MONEY = ("bills_usd", "seller_payments_usd", "remaining_usd")
_exhibit = partial(COLUMNS.extend(price="Clearing price").exhibit, empty=NO_AUCTION)
_largest_first = partial(_exhibit, units=TERM_UNITS, totals="amount_usd", top=10)


def auction_results(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    listed = [(a.name, TYPES[a.type][0], a.section) for a in chosen(run, types, auction)]
    table = pd.DataFrame(listed, columns=["auction", "name", "section"])
    table = table.merge(sums(run.table("rounds"), "auction", "bids", "awarded_mw"))
    return _exhibit(
        "TCC auction results",
        "rounds, round_revenue",
        table.merge(sums(run.table("round_revenue"), "auction", *MONEY)),
        ["auction", "name", "bids", "awarded_mw", *MONEY],
        section="8.2 to 8.6, 9.2",
        units=f"MW, and {TERM_USD}",
        redefine={"name": "Type"},
        totals=("bids", *MONEY),
        note="Sellers include the Transmission Owners, for their ETCNL and Residual TCCs. What "
        "remains goes to the owners too, or is unallocated.",
    )


def rounds(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "rounds", types, auction)
    note = " ".join(f"{reason}." for reason in rows["reason"].unique() if reason)
    rows = rows.assign(label=round_labels(rows), share=rows["share"].where(rows["stage"] == 1))
    shown = "auction label status share scaling_factor bids awarded_mw sold_mw"
    return _exhibit(
        "Rounds and scaling factors", "rounds", rows, shown, section="9.1", note=note, top=60
    )


def binding_constraints(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "constraints", types, auction)
    table = sums(rows, "constraint", "rent_usd")
    table = table.sort_values("rent_usd", ascending=False, kind="stable")
    table["rounds"] = table["constraint"].map(rows.groupby("constraint")["sequence"].nunique())
    table["share"] = table["rent_usd"] / (table["rent_usd"].sum() or 1)
    return _exhibit(
        "The constraints that set the prices",
        "constraints",
        table,
        "constraint rounds rent_usd share",
        section="9.5, 9.7",
        units=TERM_USD,
        redefine={"rounds": "Rounds in which it binds", "rent_usd": "Value sold across it"},
        totals=True,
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
    return _exhibit(
        "Limits raised to the flow of rights already held",
        "raised_limits",
        rows.assign(label=round_labels(rows)),
        "auction label constraint limit_mw flow_mw",
        section="9.7",
        redefine={"constraint": "Constraint, in its worst case", "flow_mw": "Raised to"},
        top=10,
        empty="The rights already held fit within every limit.",
    )


def bidders(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "awards", types, auction)
    rows = rows.assign(bids=1, won=rows["awarded_mw"] > 0)
    sizes = ("bids", "won", "awarded_mw", "amount_usd")
    table = sums(rows, "bidder", *sizes).sort_values("amount_usd", ascending=False, kind="stable")
    # A public edition has the chart too, so it names only winners.
    drawn = table[table["awarded_mw"] > 0].set_index("bidder")[["amount_usd"]].head(15)
    # The number of a bidder's bids would give away its alias.
    counts = {"bids": Column(format=COUNT, private=True), "won": Column("Winning bids", COUNT)}
    return _exhibit(
        "Awards by bidder",
        "awards",
        table,
        table,
        section="9.6, 9.8(v)",
        units=f"MW, and {TERM_USD}",
        redefine={**counts, "amount_usd": "Bills"},
        totals=sizes,
        chart=charts.bars(drawn, "Bills, $") if len(drawn) else None,
        top=15,
        empty="Nobody bid.",
    )


def awards(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "awards", types, auction).query("awarded_mw > 0")
    return _largest_first(
        "Awards, largest first",
        "awards",
        _by_size(rows.assign(path=paths(rows), name=rows["auction"] + ", " + rows["bid"])),
        "name bidder path bid_price awarded_mw price amount_usd",
        section="9.5, 9.6",
        redefine={
            "name": "Auction and bid",
            "awarded_mw": "MW",
            **_amount("Bill", rows, "awarded_mw"),
        },
        empty="No TCC is awarded.",
    )


def offers(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "sales", types, auction).query("offered_mw > 0")
    return _largest_first(
        "Sales, largest first",
        "sales",
        _by_size(in_round(rows)),
        "name holder path reserve_price sold_mw price amount_usd",
        section="8.1, 9.1, 9.2",
        redefine={"holder": "Seller", **_amount("Payment", rows, "sold_mw")},
        note="Holders' offers, and the ETCNL and Residual TCCs that are released without one.",
        empty="Nothing is offered.",
    )


def round_bids(run: Run, auction: str | None = None, **which: str | None) -> Exhibit:
    """One round's bids, laid out as in the example of section 9.9."""
    one = featured_round(run, None, auction, **which).head(1)
    rows = run.table("awards").merge(one[["sequence", "scaling_factor"]], on="sequence")
    rows = rows.assign(scaled_mw=rows["bid_mw"] * rows["scaling_factor"])
    scaled = Column(formula="{bid_mw}*{scaling_factor}")
    return _exhibit(
        "".join(["Bids and awards", *(f", round {label}" for label in round_labels(one))]),
        "awards, rounds",
        rows,
        "bidder bid_mw scaling_factor scaled_mw bid_price awarded_mw price",
        section="9.5, 9.9",
        units="MW and $/MW",
        redefine={
            "bid_mw": "MW bid",
            "scaling_factor": Column(format=Format(2)),
            "scaled_mw": scaled,
        },
        totals="awarded_mw",
        private=True,
        empty="The round has no bids.",
    )


def _by_size(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("amount_usd", key=abs, ascending=False, kind="stable")


def _amount(heading: str, rows: pd.DataFrame, size: str) -> dict[str, Column]:
    """It has no formula if a bill was rounded the other way to balance its round."""
    plain = (round_usd((rows[size] * rows["price"]).fillna(0)) == rows["amount_usd"]).all()
    return {"amount_usd": Column(heading, formula=f"ROUND({{{size}}}*{{price}},2)" * bool(plain))}
