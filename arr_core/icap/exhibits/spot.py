"""Exhibits of the Spot Market Auction and of prices through the Capability Period."""

import pandas as pd

from arr_core.icap.exhibits.auctions import OFFER_COLUMNS, SHRUNK, with_outcomes
from arr_core.icap.exhibits.common import PRICES, deficient_mw_note, short_month, this_month, titled
from arr_core.icap.exhibits.spot_charts import history_chart, stacks_chart
from arr_core.icap.inputs.study import Inputs, frame
from arr_core.icap.rules import requirements
from arr_core.report.exhibit import Exhibit
from arr_core.report.formats import FACTOR, SHARE
from arr_core.run.results import Run


def demand_curves(run: Run) -> Exhibit:
    given = run.inputs.areas.set_index("area")[["reference_price", "max_price"]]
    return Exhibit(
        title="Demand Curves and deficiency charges",
        section="2.38a1, 5.14.1(b)",
        units="MW, and $/kW-month unless stated",
        source="area_requirements",
        table=run.table("area_requirements").join(given.add_prefix("icap_"), "area"),
        columns={
            "area": "Area",
            "derating": "Derating",
            "icap_reference_price": "Reference price, ICAP",
            "reference_price": "Reference price, UCAP",
            "max_price": "Highest price, UCAP",
            "zero_mw": "MW at a price of 0",
            "icap_charge": "Charge, $/kW of ICAP",
            "deficiency_price": "Monthly charge, UCAP",
        },
        formats={"derating": SHARE, "deficiency_price": FACTOR, "reference_price": FACTOR},
        formulas={
            "reference_price": "{icap_reference_price}/(1-{derating})",
            "deficiency_price": "{icap_charge}/(1-{derating})/"
            + str(run.inputs.settings.monthly_charge_divisor),
        },
        top=None,
    )


def spot_results(run: Run) -> Exhibit:
    table = run.table("spot_prices")
    return Exhibit(
        title=titled(run, "Spot Market Auction"),
        section="5.14.1(a)",
        units=PRICES,
        source="spot_prices",
        table=table.assign(above_mw=table["cleared_mw"] - table["requirement_mw"]),
        columns={
            "area": "Area",
            "requirement_mw": "Requirement",
            "held_mw": "Already held",
            "sold_mw": "Sold in the auction",
            "cleared_mw": "Cleared",
            "above_mw": "Above requirement",
            "own_price": "Own curve's price",
            "price": "Price",
        },
        formulas={"cleared_mw": "{held_mw}+{sold_mw}", "above_mw": "{cleared_mw}-{requirement_mw}"},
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
        steps = [("Held, or sold in an inner area", 0.0, total_mw, 0.0)]
        for offer in own.itertuples():
            if (mw := offer.offered_mw - offer.barred_mw) > 0:
                steps.append((offer.offer, total_mw, total_mw + mw, offer.offer_price))
                total_mw += mw
        names = ("offer", "from_mw", "to_mw", "offer_price")
        rows += [{"area": result.area, **dict(zip(names, step, strict=True))} for step in steps]
    table = frame(rows, "area offer from_mw:f to_mw:f offer_price:f")
    curves = requirements.demand_curves(run.table("area_requirements"))
    return Exhibit(
        title=titled(run, "Supply against each Demand Curve"),
        section="5.14.1(a)",
        units=PRICES,
        source="sales, spot_prices",
        table=table,
        columns={
            "area": "Area",
            "offer": "Offer",
            "from_mw": "From",
            "to_mw": "To",
            "offer_price": "Offer price",
        },
        chart=stacks_chart(curves, results, table),
        note="Each panel shows the part of the stack near the requirement. A clearing point above "
        "its own curve takes the price of the area around it.",
        top=0,
        private=True,
    )


def spot_awards(run: Run) -> Exhibit:
    return Exhibit(
        title=titled(run, "Spot offers"),
        section="5.14.1(a)",
        units=PRICES,
        source="sales",
        table=with_outcomes(run, "spot"),
        columns={"market": "Auction for", **OFFER_COLUMNS},
        totals=("awarded_mw",),
        note=f"What a Locality leaves unsold is offered again to the area around it. {SHRUNK}",
        private_columns=("offer_price",),
        top=40,
        empty="There were no offers.",
    )


def must_offer(run: Run) -> Exhibit:
    table = this_month(run, "must_offer")
    caps = {name: unit.price_cap for name, unit in run.inputs.units.items()}
    return Exhibit(
        title=titled(run, "Mitigated units and the must-offer rule"),
        section="5.13.1",
        units=PRICES,
        source="must_offer",
        table=table.assign(price_cap=table["resource"].map(caps)),
        columns={
            "resource": "Resource",
            "supplier": "Supplier",
            "price_cap": "Price cap",
            "unsold_mw": "Unsold before the spot auction",
            "offered_mw": "Offered",
            "missing_mw": "Not offered",
            "entered": "Entered for it",
        },
        totals=("unsold_mw", "offered_mw", "missing_mw"),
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
        rows = forward[forward["auction"].isin([a.name for a in inputs.of_type(kind)])]
        mw = rows[["sold_mw", "bought_mw"]].max(axis=1)
        sums = rows.assign(mw=mw, value=mw * rows["price"]).groupby(keys)[["mw", "value"]].sum()
        table = table.join((sums["value"] / sums["mw"]).rename(f"{kind}_price"), keys)
    spot = run.table("period_spot_prices").set_index(keys)["price"].rename("spot_price")
    table = table.join(spot, keys).assign(month_name=table["month"].map(short_month))
    series = {name: text for name, text in series.items() if table[name].notna().any()}
    table = table[table.groupby("month")[list(series)].transform("count").any(axis=1)]
    return Exhibit(
        title="Prices across auctions and months",
        section="5.13, 5.14.1(a)",
        units="$/kW-month of UCAP",
        source="forward_prices, period_spot_prices",
        table=table,
        columns={"area": "Area", "month_name": "Month", **series},
        chart=history_chart(table, series),
        note="Where several auctions or phases traded a month, the price is their average by MW. "
        "An empty cell means no trade.",
        top=32,
    )


def price_sensitivity(run: Run) -> Exhibit:
    rows, keys = run.table("price_sensitivity"), ["changed_area", "area"]
    less, more = (rows[rows["change_mw"] * sign > 0].set_index(keys) for sign in (-1, 1))
    table = less[["base_price"]].assign(less_price=less["price"], more_price=more["price"])
    for side in ("less", "more"):
        table[f"{side}_price_change"] = (table[f"{side}_price"] - table["base_price"]).round(2)
    table, size = table.reset_index(), f"{run.inputs.settings.sensitivity_mw:,g} MW"
    moved = table[["less_price_change", "more_price_change"]].any(axis=1)
    return Exhibit(
        title=titled(run, f"The spot price with {size} less or more"),
        section="5.14.1(a)",
        units="$/kW-month of UCAP",
        source="price_sensitivity",
        table=table[moved | (table["changed_area"] == table["area"])],
        columns={
            "changed_area": "Supply changes in",
            "area": "Price of",
            "base_price": "As cleared",
            "less_price": f"With {size} less",
            "less_price_change": "Change",
            "more_price": f"With {size} more",
            "more_price_change": "Change",
        },
        formulas={
            "less_price_change": "{less_price}-{base_price}",
            "more_price_change": "{more_price}-{base_price}",
        },
        note="The auction is cleared again with that much supply at any price removed or added. "
        "Another area is listed only if its price moves.",
        top=None,
    )


def positions(run: Run, holder: str | None = None) -> Exhibit:
    table = this_month(run, "positions")
    return Exhibit(
        title=titled(run, f"Spot position of {holder}" if holder else "Spot positions"),
        section="5.14.1, 5.14.2",
        units="MW of UCAP",
        source="positions",
        table=(table if holder is None else table[table["holder"] == holder]).assign(
            net_mw=lambda rows: rows["held_mw"] - rows["oversold_mw"]
        ),
        columns={
            "holder": "Holder",
            "area": "Area",
            "requirement_mw": "Required",
            "obligation_mw": "Share of cleared",
            "due_mw": "Less inner areas",
            "net_mw": "Held",
            "bought_mw": "Bought",
            "surplus_mw": "Surplus sold",
            "deficient_mw": "Deficient",
        },
        formulas={"bought_mw": "{due_mw}-{net_mw}+{surplus_mw}"},
        totals=("due_mw", "net_mw", "bought_mw", "surplus_mw", "deficient_mw"),
        note="The first two figures include inner areas; the others count each MW once, where it "
        "is located. A supplier that has oversold holds a negative amount. "
        + deficient_mw_note(run)
        * (holder is None),
        top=40,
        private=holder is None,
        holder=holder,
        empty="There is no position.",
    )
