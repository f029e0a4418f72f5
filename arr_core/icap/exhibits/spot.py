"""Exhibits of the Spot Market Auction and of prices through the Capability Period."""

import pandas as pd

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import FACTOR
from arr_core.app.run.results import Run
from arr_core.engine.demand_curves import demand_curves as curves_of
from arr_core.icap.exhibits.auctions import OFFER_COLUMNS, SUBMITTED_NOTE, with_outcomes
from arr_core.icap.exhibits.columns import (
    COLUMNS,
    MW_AND_PRICES,
    deficient_mw_note,
    sentences,
    short_month,
    this_month,
    titled,
)
from arr_core.icap.exhibits.spot_charts import history_chart, stacks_chart


def demand_curves(run: Run) -> Exhibit:
    """Show each area's Demand Curve and deficiency charge in UCAP terms (2.38a1, 5.14.1(b))."""
    in_icap = run.inputs.areas.set_index("area")[["reference_price", "max_price"]]
    divisor = run.inputs.settings.monthly_charge_divisor
    formula = f"{{icap_charge}}/(1-{{price_derating}})/{divisor}"
    return COLUMNS.exhibit(
        title="Demand Curves and deficiency charges",
        source="area_requirements",
        table=run.table("area_requirements").join(in_icap.add_prefix("icap_"), "area"),
        columns=[
            "area",
            "price_derating",
            "icap_reference_price",
            "reference_price",
            "max_price",
            "zero_mw",
            "icap_charge",
            "deficiency_price",
        ],
        redefine={"deficiency_price": Column("Charge rate, UCAP", FACTOR, formula=formula)},
        section="2.38a1, 5.14.1(b)",
        units="MW, and $/kW-month unless stated",
        top=None,
    )


def spot_results(run: Run) -> Exhibit:
    """Show what cleared in each area for the month, and at what price (5.14.1(a))."""
    table = run.table("spot_prices")
    # Binary noise is removed, so that a half rounds here as it does in the other exhibits.
    above_mw = (table["cleared_mw"] - table["requirement_mw"]).round(8)
    return COLUMNS.exhibit(
        title=titled(run, "Results of the Spot Market Auction"),
        source="spot_prices",
        table=table.assign(above_mw=above_mw),
        columns=[
            "area",
            "requirement_mw",
            "held_mw",
            "sold_mw",
            "cleared_mw",
            "above_mw",
            "own_price",
            "price",
        ],
        redefine={
            "held_mw": "Already held",
            "sold_mw": "Sold in the auction",
            "price": "Spot price",
        },
        section="5.14.1(a)",
        units=MW_AND_PRICES,
        note="An area's MW include the areas within it. Capacity already held is net of what "
        "suppliers are known to have oversold.",
        top=None,
    )


def supply_stacks(run: Run) -> Exhibit:
    """Draw each area's offers, cheapest first, against its Demand Curve (5.14.1(a))."""
    results = run.table("spot_prices")
    sales = this_month(run, "sales")
    sales = sales[sales["phase"] == 0]
    rows = []
    for result in results.itertuples():
        offers = sales[sales["market"] == result.area].sort_values("offer_price", kind="stable")
        stacked_mw = result.own_mw - offers["awarded_mw"].sum()
        rows.append((result.area, "Held, or sold in an inner area", 0.0, stacked_mw, 0.0))
        for offer in offers.itertuples():
            open_mw = offer.offered_mw - offer.barred_mw
            if open_mw > 0:
                to_mw = stacked_mw + open_mw
                rows.append((result.area, offer.offer, stacked_mw, to_mw, offer.offer_price))
                stacked_mw = to_mw
    columns = ["area", "offer", "from_mw", "to_mw", "offer_price"]
    table = pd.DataFrame(rows, columns=columns)
    return COLUMNS.exhibit(
        title=titled(run, "Supply against each Demand Curve"),
        source="sales, spot_prices",
        table=table,
        columns=columns,
        redefine={"from_mw": "From", "to_mw": "To"},
        section="5.14.1(a)",
        units=MW_AND_PRICES,
        chart=stacks_chart(curves_of(run.table("area_requirements")), results, table),
        note="Each panel shows the part of the stack near the requirement. A clearing point above "
        "its own curve takes the price of the area around it.",
        top=0,
        private=True,
    )


def spot_awards(run: Run) -> Exhibit:
    """Show each spot offer for the month, what it sold and what it was paid (5.14.1(a))."""
    return COLUMNS.exhibit(
        title=titled(run, "Spot offers"),
        source="sales",
        table=with_outcomes(run, "spot"),
        columns=["market", *OFFER_COLUMNS],
        totals=["awarded_mw"],
        section="5.14.1(a)",
        units=MW_AND_PRICES,
        note="What a Locality leaves unsold is offered again to the area around it. "
        f"{SUBMITTED_NOTE}",
        top=40,
        empty="There were no offers.",
    )


def must_offer(run: Run) -> Exhibit:
    """Show what each mitigated unit had to offer for the month, and what it offered (5.13.1)."""
    return COLUMNS.exhibit(
        title=titled(run, "Mitigated units and the must-offer rule"),
        source="must_offer",
        table=this_month(run, "must_offer").join(run.inputs.unit_table["price_cap"], "resource"),
        columns=[
            "resource",
            "supplier",
            "price_cap",
            "unsold_mw",
            "offered_mw",
            "missing_mw",
            "entered",
        ],
        totals=True,
        section="5.13.1",
        units=MW_AND_PRICES,
        note="A unit must offer all that it has not sold and may supply.",
        empty="No unit is mitigated.",
    )


def price_history(run: Run) -> Exhibit:
    """Show each area's price in each kind of auction, month by month (5.13, 5.14.1(a))."""
    keys = ["area", "month"]
    every_area_and_month = [run.inputs.tree.outside_in, run.inputs.period.months]
    table = pd.MultiIndex.from_product(every_area_and_month, names=keys).to_frame(index=False)
    for kind in ("capability_period", "monthly"):
        table = table.join(_average_prices(run, kind).rename(f"{kind}_price"), keys)
    spot_price = run.table("period_spot_prices").set_index(keys)["price"].rename("spot_price")
    table = table.join(spot_price, keys).assign(month_name=table["month"].map(short_month))

    headings = {
        "capability_period_price": "Capability Period Auction",
        "monthly_price": "Monthly Auctions",
        "spot_price": "Spot Market Auction",
    }
    headings = {name: heading for name, heading in headings.items() if table[name].notna().any()}
    traded_months = table["month"][table[list(headings)].notna().any(axis=1)]
    table = table[table["month"].isin(traded_months)]
    return COLUMNS.exhibit(
        title="Prices across auctions and months",
        source="forward_prices, period_spot_prices",
        table=table,
        columns=["area", "month_name", *headings],
        redefine=headings,
        section="5.13, 5.14.1(a)",
        units="$/kW-month of UCAP",
        chart=history_chart(table, headings),
        note="Where several auctions or phases traded a month, the price is their average by MW. "
        "An empty cell means no trade.",
        top=None,
    )


def _average_prices(run: Run, kind: str) -> pd.Series:
    """Return the price by area and month in one kind of auction, averaged over the MW traded."""
    names = [auction.name for auction in run.inputs.auctions_of_type(kind)]
    rows = run.table("forward_prices")
    rows = rows[rows["auction"].isin(names)]
    traded_mw = rows[["sold_mw", "bought_mw"]].max(axis=1)
    rows = rows.assign(mw=traded_mw, value=traded_mw * rows["price"])
    sums = rows.groupby(["area", "month"])[["mw", "value"]].sum()
    return sums["value"] / sums["mw"]


def price_sensitivity(run: Run) -> Exhibit:
    """Show the month's spot prices with less and with more supply in each area (5.14.1(a))."""
    rows = run.table("price_sensitivity").set_index(["changed_area", "area"])
    less = rows[rows["change_mw"] < 0]
    more = rows[rows["change_mw"] > 0]
    table = more[["base_price"]].assign(less_price=less["price"], more_price=more["price"])
    table["less_price_change"] = (table["less_price"] - table["base_price"]).round(2)
    table["more_price_change"] = (table["more_price"] - table["base_price"]).round(2)
    table = table.reset_index()
    has_moved = table[["less_price_change", "more_price_change"]].any(axis=1)
    size = f"{run.inputs.settings.sensitivity_mw:,g} MW"
    return COLUMNS.exhibit(
        title=titled(run, f"The spot price with {size} less or more"),
        source="price_sensitivity",
        table=table[has_moved | (table["changed_area"] == table["area"])],
        columns=[
            "changed_area",
            "area",
            "base_price",
            "less_price",
            "less_price_change",
            "more_price",
            "more_price_change",
        ],
        redefine={
            "area": Column("Price of"),
            "less_price": Column(f"With {size} less"),
            "less_price_change": Column("Change with less", formula="{less_price}-{base_price}"),
            "more_price": Column(f"With {size} more"),
            "more_price_change": Column("Change with more", formula="{more_price}-{base_price}"),
        },
        section="5.14.1(a)",
        units="$/kW-month of UCAP",
        note="The spot auction is held again. More supply is offered at a price of 0. Less comes "
        "off what is already sold, and then off the cheapest offers. An empty cell means that the "
        "area has less than that to lose. Another area is listed only if its price moves.",
        top=None,
    )


def positions(run: Run, holder: str | None = None) -> Exhibit:
    """Show what one holder, or each, owes, holds and buys in every area (5.14.1, 5.14.2)."""
    table = this_month(run, "positions")
    table["net_mw"] = table["held_mw"] - table["oversold_mw"]
    note = (
        "The requirement and the share of all that clears include inner areas. The other columns "
        "count each MW once, where it is located. A supplier that has oversold holds a negative "
        "amount."
    )
    if holder is None:
        note = sentences(note, deficient_mw_note(run))
    else:
        table = table[table["holder"] == holder]
    counted_once = ["due_mw", "net_mw", "bought_mw", "surplus_mw", "deficient_mw"]
    return COLUMNS.exhibit(
        title=titled(run, f"Spot position of {holder}" if holder else "Spot positions"),
        source="positions",
        table=table,
        columns=["holder", "area", "requirement_mw", "obligation_mw", *counted_once],
        redefine={"bought_mw": Column("Bought", formula="{due_mw}-{net_mw}+{surplus_mw}")},
        totals=counted_once,
        section="5.14.1, 5.14.2",
        units="MW of UCAP",
        note=note,
        top=40,
        size="due_mw",
        private=holder is None,
        holder=holder,
        empty="There is no position.",
    )
