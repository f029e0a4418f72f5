"""From a holder's dollars back to its requirement, its awards and their prices."""

import re

import pandas as pd

from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import mw, usd
from arr_core.app.run.results import Run
from arr_core.engine.arrays import name_a_few, name_order
from arr_core.engine.money import round_usd
from arr_core.icap.exhibits.bills import describe
from arr_core.icap.exhibits.columns import COLUMNS, KINDS, PRICES, this_month, titled
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.rules.book import Row

_UNITS = {
    "external_charge": "hours",
    "post_spot_sale": "days",
    "excess_rebate": "MW of load",
    "deficiency_rebate": "MW of load",
    "load_gain_rebate": "dollars claimed",
    "interest": "dollars paid out",
}


def holders(run: Run) -> list[str]:
    parties = {"ledger": "holder", "lse_requirements": "lse", "sales": "seller"}
    names = {name for table, column in parties.items() for name in run.table(table)[column]}
    return sorted(names.union(run.table("purchases")["buyer"]), key=name_order)


def explain(run: Run, holder: str) -> list[Exhibit]:
    lines = this_month(run, "ledger")
    lines = lines[lines["holder"] == holder]
    kinds = set(lines["kind"])
    behind = [
        run.exhibit("lse_requirements", holder=holder),
        run.exhibit("positions", holder=holder),
        _prices(run, holder, lines),
    ]
    if {KINDS[kind][1] for kind in kinds} & {"rebates"}:
        behind.append(run.exhibit("pools"))
    if "load_gain_rebate" in kinds:
        behind += [run.exhibit("rebate_benchmark"), run.exhibit("load_gain_claims")]
    return [
        steps_to_amount(run, holder, lines),
        *(exhibit for exhibit in behind if len(exhibit.table)),
    ]


def _number(value: float, plain: bool = True) -> str:
    """Two to eight decimals: enough to work the amount again."""
    return re.sub(r"0{1,6}$", "", f"{abs(value):,.8f}").removesuffix(".00" * plain)


def _arithmetic(line: pd.Series, units: dict[str, str]) -> str:
    if pd.isna(line["mw"]):
        text = usd(abs(line["base_usd"]))
    else:
        text = f"{_number(line['mw'])} MW × 1,000 × ${_number(line['price'], plain=False)}"
    if line["part"] != line["whole"]:
        unit = units.get(line["kind"], "days")
        text += f" × {_number(line['part'])} ÷ {_number(line['whole'])} {unit}"
    return text + f", {usd(line['rounding_usd'])} for rounding" * bool(line["rounding_usd"])


def steps_to_amount(run: Run, holder: str, lines: pd.DataFrame) -> Exhibit:
    rows = [row for _, row in lines.iterrows()]
    units = _UNITS | {"deficiency_rebate": "MW required"} if run.inputs.outlook_areas else _UNITS
    return COLUMNS.exhibit(
        titled(run, f"{holder}: each step to its amount"),
        "ledger",
        lines.assign(
            step=list(map(describe, rows)),
            arithmetic=[_arithmetic(row, units) for row in rows],
            running_usd=round_usd(lines["amount_usd"].cumsum()),
        ),
        "step section arithmetic amount_usd running_usd",
        redefine={"amount_usd": "Change", "running_usd": "So far"},
        totals="amount_usd",
        section="as listed",
        units="$, positive when paid to the holder; prices in $/kW-month",
        top=None,
        holder=holder,
        empty="Nothing is due for the month.",
    )


def _prices(run: Run, holder: str, lines: pd.DataFrame) -> Exhibit:
    """What set each price in the holder's lines."""
    inputs: Inputs = run.inputs
    sales, bids = this_month(run, "sales"), this_month(run, "purchases")
    rows = []
    own = (sales[sales["seller"] == holder], bids[bids["buyer"] == holder])
    traded = {(r.auction, r.phase, r.area) for t in own for r in t.itertuples() if r.awarded_mw}
    for row in this_month(run, "forward_prices").itertuples():
        if (row.auction, row.phase, row.area) in traded:
            why = _marginal(row._asdict(), sales, bids)
            auction = f"{row.auction}, phase {row.phase}"
            rows.append(row._asdict() | {"auction": auction, "section": "5.13", "why": why})
    spot = run.table("spot_prices").set_index("area")
    at_spot = lines["kind"].str.contains("^spot|surplus|supplier_spot|load_shift")
    if inputs.settings.unbought_supplier_mw == "clearing_price":
        at_spot |= (lines["kind"] == "supplier_deficiency_charge") & (lines["item"] == "")
    for area in (name for name in spot.index if name in set(lines["area"][at_spot])):
        row = spot.loc[area]
        setter = next(a for a in inputs.tree.around[area] if spot.at[a, "own_price"] == row.price)
        why = (
            f"The Demand Curve of {setter} at {mw(spot.at[setter, 'own_mw'])}, against a "
            f"requirement of {mw(spot.at[setter, 'requirement_mw'])}"
        )
        rows.append({**row, "area": area, "section": "5.14.1(a)", "why": why})
    sold = own[0][own[0]["awarded_mw"] > 0]
    for row in sold[sold["paid_price"] < sold["clearing_price"]].itertuples():
        why = f"The cap on {row.resource}, below the clearing price of {usd(row.clearing_price)}"
        rows.append(row._asdict() | {"price": row.paid_price, "section": "5.11.4", "why": why})
    for row in run.table("area_requirements").itertuples():
        if (lines["kind"].str.endswith("charge") & ~at_spot & (lines["area"] == row.area)).any():
            why = (
                f"{usd(row.icap_charge)} per kW of ICAP ÷ (1 − {row.price_derating:g}) ÷ "
                f"{inputs.settings.monthly_charge_divisor}; an external supplier's is ÷ "
                f"{inputs.settings.external_charge_divisor}"
            )
            charge = {"auction": "Deficiency charge", "price": row.deficiency_price}
            rows.append(charge | {"area": row.area, "section": "5.14.1(b)", "why": why})
    for row in sold[sold["paid_price"] > sold["price_cap"]].itertuples():
        why = f"The cap on {row.resource} does not bind outside the City's own phase or auction"
        section = "5.13" if row.phase else "5.14.1(a)"
        rows.append(row._asdict() | {"price": row.paid_price, "section": section, "why": why})
    return COLUMNS.exhibit(
        f"{holder}: what set each price",
        "forward_prices, spot_prices, sales, purchases",
        pd.DataFrame(
            rows, columns=["auction", "area", "price", "section", "why"]
        ).drop_duplicates(),
        "auction area price section why",
        redefine={"why": "Set by"},
        section="as listed",
        units=PRICES,
        top=None,
        private=True,
    )


def _marginal(price: Row, sales: pd.DataFrame, bids: pd.DataFrame) -> str:
    """The orders of the phase that are priced at the clearing price."""
    names = []
    for table, kind in ((sales, "offer"), (bids, "bid")):
        rows = table[(table["auction"] == price["auction"]) & (table["phase"] == price["phase"])]
        rows = rows[rows["clearing_price"] == price["price"]]
        at_price = round_usd(rows[f"{kind}_price"]) == price["price"]
        names += [f"{kind} {name}" for name in rows[kind][at_price].unique()]
    rule = "" if price["unique"] else ", under the price rule"
    return (
        f"The price of {name_a_few(names, 3)}{rule}"
        if names
        else "No order holds the price above 0"
    )
