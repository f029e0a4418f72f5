"""Exhibits of the Spot Market Auction and of prices through the Capability Period."""

import pandas as pd

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import FACTOR
from arr_core.app.run.results import Run
from arr_core.engine.demand_curves import demand_curves as curves_of
from arr_core.icap.exhibits.auctions import OFFER_COLUMNS, SHRUNK, with_outcomes
from arr_core.icap.exhibits.columns import (
    COLUMNS,
    PRICES,
    deficient_mw_note,
    short_month,
    this_month,
    titled,
)
from arr_core.icap.exhibits.spot_charts import history_chart, stacks_chart
from arr_core.icap.inputs.model import Inputs


def demand_curves(run: Run) -> Exhibit:
    given = run.inputs.areas.set_index("area")[["reference_price", "max_price"]]
    divisor = run.inputs.settings.monthly_charge_divisor
    monthly = f"{{icap_charge}}/(1-{{price_derating}})/{divisor}"
    return COLUMNS.exhibit(
        "Demand Curves and deficiency charges",
        "area_requirements",
        run.table("area_requirements").join(given.add_prefix("icap_"), "area"),
        "area price_derating icap_reference_price reference_price max_price zero_mw "
        "icap_charge deficiency_price",
        redefine={"deficiency_price": Column("Monthly charge, UCAP", FACTOR, formula=monthly)},
        section="2.38a1, 5.14.1(b)",
        units="MW, and $/kW-month unless stated",
        top=None,
    )


def spot_results(run: Run) -> Exhibit:
    table = run.table("spot_prices")
    return COLUMNS.exhibit(
        titled(run, "Spot Market Auction"),
        "spot_prices",
        table.assign(above_mw=table["cleared_mw"] - table["requirement_mw"]),
        "area requirement_mw held_mw sold_mw cleared_mw above_mw own_price price",
        redefine={"held_mw": "Already held", "sold_mw": "Sold in the auction"},
        section="5.14.1(a)",
        units=PRICES,
        note="An area's MW include the areas within it. Capacity already held is net of what "
        "suppliers are known to have oversold.",
        top=None,
    )


def supply_stacks(run: Run) -> Exhibit:
    results, sales = run.table("spot_prices"), this_month(run, "sales")
    sales, rows = sales[sales["phase"] == 0], []
    for result in results.itertuples():
        own = sales[sales["market"] == result.area].sort_values("offer_price", kind="stable")
        total_mw = result.own_mw - own["awarded_mw"].sum()
        rows.append((result.area, "Held, or sold in an inner area", 0.0, total_mw, 0.0))
        for offer in own.itertuples():
            if (mw := offer.offered_mw - offer.barred_mw) > 0:
                rows.append((result.area, offer.offer, total_mw, total_mw + mw, offer.offer_price))
                total_mw += mw
    table = pd.DataFrame(rows, columns=["area", "offer", "from_mw", "to_mw", "offer_price"])
    curves = curves_of(run.table("area_requirements"))
    return COLUMNS.exhibit(
        titled(run, "Supply against each Demand Curve"),
        "sales, spot_prices",
        table,
        table,
        redefine={"from_mw": "From", "to_mw": "To"},
        section="5.14.1(a)",
        units=PRICES,
        chart=stacks_chart(curves, results, table),
        note="Each panel shows the part of the stack near the requirement. A clearing point above "
        "its own curve takes the price of the area around it.",
        top=0,
        private=True,
    )


def spot_awards(run: Run) -> Exhibit:
    return COLUMNS.exhibit(
        titled(run, "Spot offers"),
        "sales",
        with_outcomes(run, "spot"),
        f"market {OFFER_COLUMNS}",
        totals="awarded_mw",
        section="5.14.1(a)",
        units=PRICES,
        note=f"What a Locality leaves unsold is offered again to the area around it. {SHRUNK}",
        top=40,
        empty="There were no offers.",
    )


def must_offer(run: Run) -> Exhibit:
    return COLUMNS.exhibit(
        titled(run, "Mitigated units and the must-offer rule"),
        "must_offer",
        this_month(run, "must_offer").join(run.inputs.unit_table["price_cap"], "resource"),
        "resource supplier price_cap unsold_mw offered_mw missing_mw entered",
        totals=True,
        section="5.13.1",
        units=PRICES,
        empty="No unit is mitigated.",
    )


def price_history(run: Run) -> Exhibit:
    inputs: Inputs = run.inputs
    keys, forward = ["area", "month"], run.table("forward_prices")
    table = pd.MultiIndex.from_product([inputs.tree.outside_in, inputs.period.months], names=keys)
    table = table.to_frame(index=False)
    series = {
        "capability_period_price": "Capability Period Auction",
        "monthly_price": "Monthly Auctions",
        "spot_price": "Spot Market Auction",
    }
    for kind in ("capability_period", "monthly"):
        rows = forward[forward["auction"].isin([a.name for a in inputs.auctions_of_type(kind)])]
        mw = rows[["sold_mw", "bought_mw"]].max(axis=1)
        sums = rows.assign(mw=mw, value=mw * rows["price"]).groupby(keys)[["mw", "value"]].sum()
        table = table.join((sums["value"] / sums["mw"]).rename(f"{kind}_price"), keys)
    spot = run.table("period_spot_prices").set_index(keys)["price"].rename("spot_price")
    table = table.join(spot, keys).assign(month_name=table["month"].map(short_month))
    series = {name: text for name, text in series.items() if table[name].notna().any()}
    table = table[table.groupby("month")[list(series)].transform("count").any(axis=1)]
    return COLUMNS.exhibit(
        "Prices across auctions and months",
        "forward_prices, period_spot_prices",
        table,
        ["area", "month_name", *series],
        redefine=series,
        section="5.13, 5.14.1(a)",
        units="$/kW-month of UCAP",
        chart=history_chart(table, series),
        note="Where several auctions or phases traded a month, the price is their average by MW. "
        "An empty cell means no trade.",
        top=32,
    )


def price_sensitivity(run: Run) -> Exhibit:
    rows, keys = run.table("price_sensitivity"), ["changed_area", "area"]
    less, more = (rows[rows["change_mw"] * sign > 0].set_index(keys) for sign in (-1, 1))
    table = more[["base_price"]].assign(less_price=less["price"], more_price=more["price"])
    size, columns = f"{run.inputs.settings.sensitivity_mw:,g} MW", {"area": Column("Price of")}
    for side in ("less", "more"):
        price = f"{side}_price"
        table[f"{price}_change"] = (table[price] - table["base_price"]).round(2)
        columns[price] = Column(f"With {size} {side}")
        columns[f"{price}_change"] = Column("Change", formula=f"{{{price}}}-{{base_price}}")
    table = table.reset_index()
    moved = table[["less_price_change", "more_price_change"]].any(axis=1)
    return COLUMNS.exhibit(
        titled(run, f"The spot price with {size} less or more"),
        "price_sensitivity",
        table[moved | (table["changed_area"] == table["area"])],
        "changed_area area base_price less_price less_price_change more_price more_price_change",
        redefine=columns,
        section="5.14.1(a)",
        units="$/kW-month of UCAP",
        note="The spot auction is held again, with that much more offered at a price of 0, or that "
        "much less of what is already sold and then of the cheapest offers. An empty cell means "
        "that the area has less to lose. Another area is listed only if its price moves.",
        top=None,
    )


def positions(run: Run, holder: str | None = None) -> Exhibit:
    table = this_month(run, "positions")
    table["net_mw"] = table["held_mw"] - table["oversold_mw"]
    return COLUMNS.exhibit(
        titled(run, f"Spot position of {holder}" if holder else "Spot positions"),
        "positions",
        table if holder is None else table[table["holder"] == holder],
        "holder area requirement_mw obligation_mw due_mw net_mw bought_mw surplus_mw deficient_mw",
        redefine={"bought_mw": Column("Bought", formula="{due_mw}-{net_mw}+{surplus_mw}")},
        totals="due_mw net_mw bought_mw surplus_mw deficient_mw",
        section="5.14.1, 5.14.2",
        units="MW of UCAP",
        note="The first two figures include inner areas; the others count each MW once, where it "
        "is located. A supplier that has oversold holds a negative amount. "
        + (deficient_mw_note(run) if holder is None else ""),
        top=40,
        private=holder is None,
        holder=holder,
        empty="There is no position.",
    )
