"""Exhibits of the auctions, their rounds, awards and sales."""

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT, Format, usd
from arr_core.app.run.results import Run
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.periods import month_name
from arr_core.tcc.exhibits.columns import COLUMNS, NO_AUCTION, TERM_UNITS, TERM_USD
from arr_core.tcc.exhibits.common import (
    Types,
    auction_and_round,
    chosen_auctions,
    featured_rounds,
    largest_for_chart,
    path_names,
    round_labels,
    rows_of,
    sentences,
    sums,
    title_for,
)
from arr_core.tcc.inputs.schemas import RELEASED_KINDS

REVENUE_COLUMNS = ["bills_usd", "seller_payments_usd", "remaining_usd"]


def auction_results(
    run: Run, types: Types = None, auction: str | None = None, month: str | None = None
) -> Exhibit:
    """Show each auction's bids, MW awarded and dollars."""
    listed = [
        (each.name, each.type_name, each.section)
        for each in chosen_auctions(run, types, auction, month)
    ]
    table = pd.DataFrame(listed, columns=["auction", "name", "section"])
    table = table.merge(sums(run.table("rounds"), ["auction"], ["bids", "awarded_mw"]))
    table = table.merge(sums(run.table("round_revenue"), ["auction"], REVENUE_COLUMNS))
    columns = ["auction", "name", "bids", "awarded_mw", *REVENUE_COLUMNS]
    if isinstance(types, str):
        # The title already gives the type.
        columns.remove("name")
    return COLUMNS.exhibit(
        title=title_for("TCC auction results", types, auction, month),
        source="rounds, round_revenue",
        table=table,
        columns=columns,
        section="8.2 to 8.6, 9.2",
        units=f"MW, and {TERM_USD}",
        redefine={"name": "Type"},
        totals=["bids", *REVENUE_COLUMNS],
        size="bills_usd",
        note="Sellers include the Transmission Owners, for their ETCNL and Residual TCCs. The "
        "remaining revenue goes to the owners too, or is unallocated.",
        sentence="The auction {auction} awards {awarded_mw} MW. Buyers pay {bills_usd} and sellers "
        "get {seller_payments_usd}, so the remaining revenue is {remaining_usd}. The number of "
        "bids is {bids}.",
        empty=f"No auction starts in {month_name(month)}." if month else NO_AUCTION,
    )


def rounds(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show each round's share, scaling factor and MW."""
    rows = rows_of(run, "rounds", types, auction)
    why_not_held = [f"{reason}." for reason in rows["reason"].unique() if reason]
    return COLUMNS.exhibit(
        title=title_for("Rounds and scaling factors", types, auction),
        source="rounds",
        table=rows.assign(label=round_labels(rows), share=rows["share"].where(rows["stage"] == 1)),
        columns=[
            "auction",
            "label",
            "status",
            "share",
            "scaling_factor",
            "bids",
            "awarded_mw",
            "sold_mw",
        ],
        section="9.1",
        redefine={"share": "Share of the auction"},
        note=sentences(*why_not_held),
        top=60,
        size="awarded_mw",
        empty=NO_AUCTION,
    )


def binding_constraints(
    run: Run, types: Types = None, auction: str | None = None, month: str | None = None
) -> Exhibit:
    """Show the rent of each constraint that has a price."""
    rows = rows_of(run, "constraints", types, auction, month)
    table = sums(rows, ["constraint"], ["rent_usd"])
    table = table.sort_values("rent_usd", ascending=False, kind="stable")
    round_counts = rows.groupby("constraint")["sequence"].nunique()
    table["rounds"] = round_counts.reindex(table["constraint"]).to_numpy(int)
    table["share"] = table["rent_usd"] / (table["rent_usd"].sum() or 1)
    drawn, chart_note = largest_for_chart(table.set_index("constraint")[["rent_usd"]], 12)
    rent_note = _rent_note(
        run,
        awards=rows_of(run, "awards", types, auction, month),
        sales=rows_of(run, "sales", types, auction, month),
        rent_usd=total_usd(table["rent_usd"]),
    )
    return COLUMNS.exhibit(
        title=title_for("The constraints that set the prices", types, auction, month),
        source="constraints",
        table=table,
        columns=["constraint", "rounds", "rent_usd", "share"],
        section="9.5, 9.7",
        units=TERM_USD,
        redefine={"rounds": "Rounds in which it binds", "share": "Share of all rent"},
        totals=["rent_usd"],
        chart=charts.bars(drawn, "Rent, $"),
        note=sentences(rent_note, chart_note),
        top=12,
        empty="No constraint has a price.",
    )


def _rent_note(run: Run, awards: pd.DataFrame, sales: pd.DataFrame, rent_usd: float) -> str:
    """Return a note that reconciles the constraints' rent with what buyers pay."""
    settings = run.inputs.settings
    # A sale that cleared against a reserve took part in the program, and so is net of the rent.
    had_reserve = sales["basis"].isin(["reserve", "taken_over"])
    if settings.unbought_offers == "kept":
        had_reserve |= sales["kind"] == "offer"
    if settings.negative_etcnl == "kept":
        had_reserve |= sales["kind"].isin(RELEASED_KINDS)
    bills_usd = total_usd(awards["amount_usd"])
    netted_usd = total_usd(sales["amount_usd"][had_reserve])
    rounding_usd = total_usd([rent_usd, -bills_usd, netted_usd])
    return (
        "Rent is the shadow price × the MW awarded across a constraint, net of offers that cleared "
        f"against a reserve. So the total is what buyers pay, {usd(bills_usd)}, less "
        f"{usd(netted_usd)} for those offers. It differs by {usd(abs(rounding_usd))} because "
        "prices are rounded."
    )


def raised_limits(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show each limit that rose to the flow of the rights already held, at its worst in a round."""
    rows = rows_of(run, "raised_limits", types, auction).sort_values("flow_mw", kind="stable")
    rows = rows.drop_duplicates(["sequence", "constraint"], keep="last").sort_index()
    return COLUMNS.exhibit(
        title=title_for("Limits raised to the flow of rights already held", types, auction),
        source="raised_limits",
        table=rows.assign(label=round_labels(rows), excess_mw=rows["flow_mw"] - rows["limit_mw"]),
        columns=["auction", "label", "constraint", "limit_mw", "flow_mw", "excess_mw"],
        section="9.7",
        redefine={
            "constraint": "Constraint, in its worst case",
            "flow_mw": "Raised to",
            "excess_mw": Column("MW over", formula="{flow_mw}-{limit_mw}"),
        },
        top=10,
        size="excess_mw",
        empty="The rights already held fit within every limit.",
    )


def bidders(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show what each bidder won and paid."""
    rows = rows_of(run, "awards", types, auction)
    figures = ["bids", "won", "awarded_mw", "amount_usd"]
    table = sums(rows.assign(bids=1, won=rows["awarded_mw"] > 0), ["bidder"], figures)
    table = table.sort_values("amount_usd", ascending=False, kind="stable")
    # A public edition has the chart too, so it names only winners.
    winners = table[table["awarded_mw"] > 0].set_index("bidder")[["amount_usd"]]
    drawn, chart_note = largest_for_chart(winners, 15)
    return COLUMNS.exhibit(
        title=title_for("Awards by bidder", types, auction),
        source="awards",
        table=table,
        columns=["bidder", *figures],
        section="9.6, 9.8(v)",
        units=f"MW, and {TERM_USD}",
        redefine={
            # The number of a bidder's bids would give away its alias.
            "bids": Column(format=COUNT, private=True),
            "won": Column("Winning bids", COUNT),
            "amount_usd": "Bills",
        },
        totals=figures,
        chart=charts.bars(drawn, "Bills, $") if len(drawn) else None,
        note=chart_note,
        top=15,
        empty="Nobody bid.",
    )


def awards(
    run: Run, types: Types = None, auction: str | None = None, month: str | None = None
) -> Exhibit:
    """Show each winning bid, with the largest bills first."""
    rows = rows_of(run, "awards", types, auction, month)
    rows = rows[rows["awarded_mw"] > 0]
    names = [f"{auction_name}, {bid}" for auction_name, bid in rows[["auction", "bid"]].values]
    return COLUMNS.exhibit(
        title=title_for("Awards, largest first", types, auction, month),
        source="awards",
        table=_largest_first(rows.assign(path=path_names(rows), name=names)),
        columns=["name", "bidder", "path", "bid_price", "awarded_mw", "price", "amount_usd"],
        section="9.5, 9.6",
        units=TERM_UNITS,
        redefine={
            "name": "Auction and bid",
            "awarded_mw": "MW",
            "price": "Clearing price",
            "amount_usd": Column("Bill", formula=_amount_formula(rows, "awarded_mw")),
        },
        totals=["amount_usd"],
        top=10,
        empty="No TCC is awarded.",
    )


def offers(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show each offer and release that was on sale, with the largest payments first."""
    rows = rows_of(run, "sales", types, auction)
    rows = rows[rows["offered_mw"] > 0]
    return COLUMNS.exhibit(
        title=title_for("Sales, largest first", types, auction),
        source="sales",
        table=_largest_first(rows.assign(name=auction_and_round(rows), path=path_names(rows))),
        columns=["name", "holder", "path", "reserve_price", "sold_mw", "price", "amount_usd"],
        section="8.1, 9.1, 9.2",
        units=TERM_UNITS,
        redefine={
            "holder": "Seller",
            "price": "Clearing price",
            "amount_usd": Column("Payment", formula=_amount_formula(rows, "sold_mw")),
        },
        totals=["amount_usd"],
        note="These are holders' offers, and the ETCNL and Residual TCCs that are released without "
        "an offer.",
        top=10,
        empty="Nothing is offered.",
    )


def _largest_first(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("amount_usd", key=abs, ascending=False, kind="stable")


def _amount_formula(rows: pd.DataFrame, mw_column: str) -> str:
    """Return the workbook's formula for MW × price.

    There is none if some bill was rounded the other way to balance its round.
    """
    products_usd = round_usd((rows[mw_column] * rows["price"]).fillna(0))
    if (products_usd != rows["amount_usd"]).any():
        return ""
    return "ROUND({" + mw_column + "}*{price},2)"


def round_bids(
    run: Run,
    auction: str | None = None,
    term: str | None = None,
    round: str | None = None,
    hours: str | None = None,
) -> Exhibit:
    """Show one round's bids as section 9.9 lays them out. By default it is the first round."""
    first = featured_rounds(run, auction=auction, term=term, round=round, hours=hours)[:1]
    title = "Bids and awards"
    if len(first):
        title += f", round {round_labels(first)[0]}"
    rows = run.table("awards").merge(first[["sequence", "scaling_factor"]], on="sequence")
    return COLUMNS.exhibit(
        title=title,
        source="awards, rounds",
        table=rows.assign(scaled_mw=rows["bid_mw"] * rows["scaling_factor"]),
        columns=[
            "bidder",
            "bid_mw",
            "scaling_factor",
            "scaled_mw",
            "bid_price",
            "awarded_mw",
            "price",
        ],
        section="9.5, 9.9",
        units="MW and $/MW",
        redefine={
            "bid_mw": "MW bid",
            "scaling_factor": Column(format=Format(2)),
            "scaled_mw": Column(formula="{bid_mw}*{scaling_factor}"),
            "price": "Clearing price",
        },
        totals=["awarded_mw"],
        private=True,
        empty="The round has no bids.",
    )
