"""From a holder's dollars back to its requirement, its awards and their prices."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import mw, usd
from arr_core.app.run.results import Run
from arr_core.engine.arrays import name_a_few, name_order
from arr_core.engine.money import round_usd
from arr_core.icap.exhibits.bills import line_names
from arr_core.icap.exhibits.columns import COLUMNS, KINDS, this_month, titled

# What a line's `part` and `whole` count, for the kinds in which they are not days.
_SHARED_BY = {
    "external_charge": "hours",
    "excess_rebate": "MW of load",
    "deficiency_rebate": "MW of load",
    "load_gain_rebate": "dollars claimed",
    "interest": "dollars paid out",
}


class _PriceCause(NamedTuple):
    """One price in a holder's lines, and what set it."""

    auction: str
    area: str
    price: float
    section: str
    why: str


def holders(run: Run) -> list[str]:
    """Return everyone who has a requirement, an offer, a bid or a line in the ledger."""
    names = {
        *run.table("ledger")["holder"],
        *run.table("lse_requirements")["lse"],
        *run.table("sales")["seller"],
        *run.table("purchases")["buyer"],
    }
    return sorted(names, key=name_order)


def explain(run: Run, holder: str) -> list[Exhibit]:
    """Return the steps to a holder's amount, then the exhibits that those steps rest on."""
    lines = this_month(run, "ledger")
    lines = lines[lines["holder"] == holder]
    kinds = set(lines["kind"])
    supporting = [
        run.exhibit("lse_requirements", holder=holder),
        run.exhibit("positions", holder=holder),
        _what_set_each_price(run, holder, lines),
    ]
    if any(KINDS[kind].group == "rebates" for kind in kinds):
        supporting.append(run.exhibit("pools"))
    if "load_gain_rebate" in kinds:
        supporting += [run.exhibit("rebate_benchmark"), run.exhibit("load_gain_claims")]
    with_rows = [exhibit for exhibit in supporting if len(exhibit.table)]
    return [steps_to_amount(run, holder, lines), *with_rows]


def _price_text(value: float) -> str:
    """Return a size with two to eight decimals, which is enough to work the amount again."""
    return re.sub(r"0{1,6}$", "", f"{abs(value):,.8f}")


def _quantity_text(value: float) -> str:
    return _price_text(value).removesuffix(".00")


def _arithmetic(line: Any, shared_by: dict[str, str]) -> str:
    if pd.isna(line.mw):
        text = usd(abs(line.base_usd))
    else:
        text = f"{_quantity_text(line.mw)} MW × 1,000 × ${_price_text(line.price)}"
    if line.part != line.whole:
        unit = shared_by.get(line.kind, "days")
        text += f" × {_quantity_text(line.part)} ÷ {_quantity_text(line.whole)} {unit}"
    if line.rounding_usd:
        text += f", {usd(line.rounding_usd)} for rounding"
    return text


def steps_to_amount(run: Run, holder: str, lines: pd.DataFrame) -> Exhibit:
    """Show a holder's lines with the arithmetic of each, and a running total."""
    shared_by = dict(_SHARED_BY)
    if run.inputs.outlook_areas:
        shared_by["deficiency_rebate"] = "MW required"
    return COLUMNS.exhibit(
        title=titled(run, f"{holder}: each step to its amount"),
        source="ledger",
        table=lines.assign(
            step=line_names(lines),
            arithmetic=[_arithmetic(line, shared_by) for line in lines.itertuples()],
            running_usd=round_usd(lines["amount_usd"].cumsum()),
        ),
        columns=["step", "section", "arithmetic", "amount_usd", "running_usd"],
        redefine={"running_usd": "So far"},
        totals=["amount_usd"],
        section="as listed",
        units="$, positive when paid to the holder; prices in $/kW-month",
        top=None,
        holder=holder,
        empty="Nothing is due for the month.",
    )


def _what_set_each_price(run: Run, holder: str, lines: pd.DataFrame) -> Exhibit:
    """Show what set each price in the holder's lines."""
    sales = this_month(run, "sales")
    sold = sales[(sales["seller"] == holder) & (sales["awarded_mw"] > 0)]
    is_at_spot = lines["kind"].str.contains("^spot|surplus|supplier_spot|load_shift").astype(bool)
    if run.inputs.settings.unbought_supplier_mw == "clearing_price":
        is_at_spot |= (lines["kind"] == "supplier_deficiency_charge") & (lines["item"] == "")
    is_at_charge = lines["kind"].str.endswith("charge").astype(bool) & ~is_at_spot
    causes = [
        *_auction_prices(run, holder, sales, sold),
        *_spot_prices(run, set(lines["area"][is_at_spot])),
        *_capped_prices(sold),
        *_charge_rates(run, set(lines["area"][is_at_charge])),
        *_prices_above_caps(sold),
    ]
    columns = ["auction", "area", "price", "section", "why"]
    return COLUMNS.exhibit(
        title=f"{holder}: what set each price",
        source="forward_prices, spot_prices, sales, purchases",
        table=pd.DataFrame(causes, columns=columns).drop_duplicates(),
        columns=columns,
        redefine={"why": "Set by"},
        section="as listed",
        units="$/kW-month of UCAP",
        top=None,
        private=True,
    )


def _auction_prices(
    run: Run, holder: str, sales: pd.DataFrame, sold: pd.DataFrame
) -> Iterator[_PriceCause]:
    bids = this_month(run, "purchases")
    bought = bids[(bids["buyer"] == holder) & (bids["awarded_mw"] > 0)]
    traded: set[tuple[str, int, str]] = set()
    for awards in (sold, bought):
        traded.update(zip(awards["auction"], awards["phase"], awards["area"], strict=True))
    for row in this_month(run, "forward_prices").itertuples():
        if (row.auction, row.phase, row.area) in traded:
            why = _marginal_orders(row, sales, bids)
            yield _PriceCause(f"{row.auction}, phase {row.phase}", row.area, row.price, "5.13", why)


def _marginal_orders(cleared: Any, sales: pd.DataFrame, bids: pd.DataFrame) -> str:
    """Return a sentence that names the phase's offers and bids at its clearing price."""
    names = []
    for orders, side in ((sales, "offer"), (bids, "bid")):
        in_phase = (orders["auction"] == cleared.auction) & (orders["phase"] == cleared.phase)
        rows = orders[in_phase & (orders["clearing_price"] == cleared.price)]
        is_marginal = round_usd(rows[f"{side}_price"]) == cleared.price
        names += [f"{side} {name}" for name in rows[side][is_marginal].unique()]
    if not names:
        return "No order holds the price above 0"
    if cleared.unique:
        return f"The price of {name_a_few(names, 3)}"
    return f"The price of {name_a_few(names, 3)}, under the price rule"


def _spot_prices(run: Run, areas: set[str]) -> Iterator[_PriceCause]:
    spot = {row.area: row for row in run.table("spot_prices").itertuples()}
    for area, row in spot.items():
        if area not in areas:
            continue
        around = [spot[name] for name in run.inputs.tree.around[area]]
        setter = next(outer for outer in around if outer.own_price == row.price)
        why = (
            f"The Demand Curve of {setter.area} at {mw(setter.own_mw)}, against a requirement of "
            f"{mw(setter.requirement_mw)}"
        )
        yield _PriceCause(row.auction, area, row.price, "5.14.1(a)", why)


def _capped_prices(sold: pd.DataFrame) -> Iterator[_PriceCause]:
    for row in sold[sold["paid_price"] < sold["clearing_price"]].itertuples():
        why = f"The cap on {row.resource}, below the clearing price of {usd(row.clearing_price)}"
        yield _PriceCause(row.auction, row.area, row.paid_price, "5.11.4", why)


def _charge_rates(run: Run, areas: set[str]) -> Iterator[_PriceCause]:
    settings = run.inputs.settings
    for row in run.table("area_requirements").itertuples():
        if row.area in areas:
            why = (
                f"{usd(row.icap_charge)} per kW of ICAP ÷ (1 − {row.price_derating:g}) ÷ "
                f"{settings.monthly_charge_divisor}; an external supplier's is ÷ "
                f"{settings.external_charge_divisor}"
            )
            yield _PriceCause("Deficiency charge", row.area, row.deficiency_price, "5.14.1(b)", why)


def _prices_above_caps(sold: pd.DataFrame) -> Iterator[_PriceCause]:
    for row in sold[sold["paid_price"] > sold["price_cap"]].itertuples():
        why = f"The cap on {row.resource} does not bind outside the City's own phase or auction"
        section = "5.13" if row.phase else "5.14.1(a)"
        yield _PriceCause(row.auction, row.area, row.paid_price, section, why)
