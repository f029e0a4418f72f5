"""Sections 5.11.1 and 5.14.1 from area totals: what an outlook's prices cost and pay each holder.

A case is one month, as it stands or with MW retiring or entering. All cases are billed at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from arr_core.engine.arrays import name_a_few, sort_by_name, stack
from arr_core.engine.demand_curves import SATISFIED_MW, TINY_MW
from arr_core.engine.money import round_usd
from arr_core.icap.inputs.doubts import LOAD_TOLERANCE_MW, unknown_localities
from arr_core.icap.inputs.holders import contract_months, supplier_months
from arr_core.icap.inputs.study import KW_PER_MW, OTHER_LSES, Inputs, per_mw_holder
from arr_core.icap.rules.ledger import LEDGER, lines
from arr_core.icap.rules.obligations import POSITIONS, positions
from arr_core.icap.rules.rebates import RULES, rule_for
from arr_core.icap.rules.tables import frame

_CASE = ["month", "changed_area", "change_mw"]
_AREA = ["area", "peak_mw", "requirement_mw", "supply_mw", "price", "deficiency_price"]


@dataclass(frozen=True)
class Bills:
    """`settlement` is for the month reported, and the steps for each month of its season."""

    settlement: pd.DataFrame
    ledger: pd.DataFrame
    positions: pd.DataFrame
    bill_steps: pd.DataFrame
    per_mw: pd.DataFrame
    per_mw_steps: pd.DataFrame


def bill_outlook(inputs: Inputs, outlook: pd.DataFrame, steps: pd.DataFrame) -> Bills:
    """Both tables have a row for each area: by month, and by month and step."""
    as_it_stands = outlook.assign(changed_area="", change_mw=0.0)
    areas = stack([as_it_stands[_CASE + _AREA], steps[_CASE + _AREA]])
    areas["case"] = areas.groupby(_CASE, sort=False).ngroup().astype(str)
    per_mw = _per_mw(inputs, areas)
    held, rows = frame([], POSITIONS), frame([], f"{LEDGER} changed_area change_mw:f")
    if inputs.has_holders:
        held, rows = _holders(inputs, areas)
    ledger = sort_by_name(rows[rows["changed_area"] == ""], "month", "holder")
    month = ledger[ledger["month"] == inputs.month]
    stepped = rows[rows["changed_area"] != ""]
    return Bills(
        settlement=_sums(month, "month holder kind"),
        ledger=frame(ledger, LEDGER),
        positions=frame(held, POSITIONS),
        bill_steps=_sums(stepped, "month changed_area change_mw:f holder"),
        per_mw=_sums(per_mw[per_mw["changed_area"] == ""], "month holder kind area"),
        per_mw_steps=_sums(
            per_mw[per_mw["changed_area"] != ""], "month changed_area change_mw:f holder kind area"
        ),
    )


def _sums(rows: pd.DataFrame, keys: str) -> pd.DataFrame:
    names = keys.replace(":f", "").split()
    sums = rows.groupby(names, sort=False, as_index=False)["amount_usd"].sum()
    return frame(sums.assign(amount_usd=round_usd(sums["amount_usd"])), f"{keys} amount_usd:f")


def _per_mw(inputs: Inputs, areas: pd.DataFrame) -> pd.DataFrame:
    """The bill for 1 MW of peak load in each area if nobody has a contract, and the revenue of
    1 MW of UCAP there."""
    names = inputs.tree.outside_in
    loads = pd.DataFrame({"holder": names, "area": names, "load_mw": 1.0})
    rows = _lse_lines(inputs, _positions(inputs, areas, loads, frame([], "case holder area")))
    billed_usd = rows.groupby(["case", "holder"])["exact_usd"].sum().rename("amount_usd")
    kinds = [
        areas.join(billed_usd, ["case", "area"]).assign(kind="peak_load"),
        areas.assign(kind="ucap", amount_usd=areas["price"] * KW_PER_MW),
    ]
    table = stack(kinds).fillna({"amount_usd": 0.0}).sort_values("month", kind="stable")
    return table.assign(holder=list(map(per_mw_holder, table["kind"], table["area"])))


def _holders(inputs: Inputs, areas: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The LSEs' positions as the months stand, and everyone's lines in every case."""
    loads = inputs.lse_loads.assign(holder=inputs.lse_loads["lse"], load_mw=inputs.lse_forecasts_mw)
    places = areas[["case", *_CASE, "area", "price"]]
    contracts = contract_months(inputs).rename(columns={"price": "contract_price"}).merge(places)
    buyer = contracts["lse"].replace("", OTHER_LSES)
    held = _positions(
        inputs, areas, loads, contracts.assign(holder=buyer, held_mw=contracts["kept_mw"])
    )

    owned = supplier_months(inputs).merge(places)
    sold_mw = contracts.groupby(["case", "supplier", "area"])["kept_mw"].sum()
    owned = owned.join(sold_mw, ["case", "supplier", "area"]).fillna({"kept_mw": 0.0})
    unsold_mw = (owned["ucap_mw"] - owned["kept_mw"]).clip(lower=0)
    sales = _lines(owned, "spot_sale", "5.14.1(a)", holder=owned["supplier"], mw=unsold_mw)

    priced = contracts.assign(price=contracts["contract_price"]).dropna(subset="price")
    bought, sold = priced[priced["lse"] != ""], priced[priced["supplier"] != ""]
    parts = [
        _lse_lines(inputs, held),
        sales,
        _lines(bought, "contract_purchase", "5.11.2", holder=bought["lse"], mw=-bought["kept_mw"]),
        _lines(sold, "contract_sale", "5.11.2", holder=sold["supplier"], mw=sold["kept_mw"]),
    ]
    return held[held["changed_area"] == ""], stack(parts)


def _positions(
    inputs: Inputs, areas: pd.DataFrame, loads: pd.DataFrame, held: pd.DataFrame
) -> pd.DataFrame:
    """5.11.1, 5.14.1: an LSE's share of an area is its load there ÷ the area's peak. Other LSEs
    have the rest, and hold only what the listed suppliers sold them."""
    within = loads.assign(area=loads["area"].map(inputs.tree.around)).explode("area")
    within = (
        within.astype({"area": object}).groupby(["holder", "area"], as_index=False)["load_mw"].sum()
    )
    listed_mw = areas["area"].map(within.groupby("area")["load_mw"].sum()).astype(float).fillna(0.0)
    areas = areas.assign(area_mw=areas["peak_mw"].clip(lower=listed_mw))
    others = areas.assign(holder=OTHER_LSES, load_mw=areas["area_mw"] - listed_mw)
    shares = stack([areas.merge(within), others])
    shares["requirement_mw"] *= shares["load_mw"] / shares["area_mw"]

    # `positions` keeps months apart, so each case goes in as a month of its own.
    brought = stack([shares, held]).reindex(
        columns=["case", "holder", "area", "requirement_mw", "held_mw"]
    )
    brought = brought.rename(columns={"case": "month"}).assign(oversold_mw=0.0)
    cleared = areas.assign(month=areas["case"], cleared_mw=areas["supply_mw"])
    table = positions(inputs.tree, brought, cleared).rename(columns={"month": "case"})
    return table.merge(areas[["case", *_CASE, "area", "price", "deficiency_price"]], how="left")


def _lse_lines(inputs: Inputs, held: pd.DataFrame) -> pd.DataFrame:
    """5.14.1: an LSE buys what it lacks of its share, sells any surplus, and pays the charge on
    what cannot be bought."""
    own = held[held["holder"] != OTHER_LSES]
    charged = {"mw": -own["deficient_mw"], "price": own["deficiency_price"]}
    parts = [
        _lines(own, "spot_purchase", "5.14.1(a)", mw=-own["bought_mw"]),
        _lines(own, "surplus_sale", "5.14.1(a)", mw=own["surplus_mw"]),
        _lines(own, "deficiency_charge", "5.14.1(b)", **charged),
    ]
    if held["deficient_mw"].any():
        parts.append(_rebates(inputs, held))
    return stack(parts)


def _rebates(inputs: Inputs, held: pd.DataFrame) -> pd.DataFrame:
    """5.14.3(b): a Locality's charges go back to its LSEs by their requirements, while its rebates
    last. Other charges go to Rate Schedule 1."""
    charges = held.assign(base_usd=held["deficient_mw"] * KW_PER_MW * held["deficiency_price"])
    pools = (
        charges[charges["base_usd"] > 0]
        .groupby(["case", "month", "area"], as_index=False)["base_usd"]
        .sum()
    )
    rules = pools[["month", "area"]].drop_duplicates()
    rules["rule"] = [
        rule_for(inputs, area, month, lambda _: True) for month, area in rules.to_numpy()
    ]
    pools = pools.merge(rules[~rules["rule"].str.endswith("schedule_1")])
    pools["locality"] = pools["rule"].map(
        lambda rule: inputs.island if rule == "island" else inputs.city
    )

    whole_mw = held.groupby(["case", "area"])["requirement_mw"].transform("sum")
    shares = held.assign(locality=held["area"], part=held["requirement_mw"], whole=whole_mw)
    shares = shares[(shares["holder"] != OTHER_LSES) & (shares["part"] > 0)]
    shared = pools.astype({"locality": object}).merge(
        shares[["case", *_CASE, "holder", "locality", "part", "whole"]]
    )
    return _lines(shared, "deficiency_rebate", shared["rule"].map(RULES))


def _lines(table: pd.DataFrame, kind: str, section: object, **columns: object) -> pd.DataFrame:
    """Lines of the ledger that know their case, less those of no MW."""
    rows = lines(table, kind=kind, section=section, **columns)
    rows = rows.join(table[["case", "changed_area", "change_mw"]])
    return rows[~(rows["mw"].abs() <= TINY_MW)]


def holder_warnings(inputs: Inputs, outlook: pd.DataFrame) -> Iterator[str]:
    if not inputs.has_holders:
        return
    is_short = outlook["supply_mw"] < outlook["requirement_mw"] - SATISFIED_MW
    load_mw = outlook["area"].map(inputs.area_figures["load_mw"])
    notices = {
        "The supply of {} is below its requirement in {}, so the bills include the deficiency "
        "charge of 5.14.1(b), less any rebate. Unless the study gives its own, that is the charge "
        "of 2003.": is_short,
        "The LSEs' loads add up to more than the peak of {} in {}. They share its whole "
        "requirement in proportion (5.11.1).": load_mw > outlook["peak_mw"] + LOAD_TOLERANCE_MW,
    }
    if len(inputs.supplier_ucap) or len(inputs.contracts):
        contracts = contract_months(inputs).query("supplier == ''")
        listed = stack([supplier_months(inputs), contracts.assign(ucap_mw=contracts["mw"])])
        listed = listed.assign(area=listed["area"].map(inputs.tree.around)).explode("area")
        listed_mw = listed.groupby(["month", "area"])["ucap_mw"].sum()
        over = outlook.join(listed_mw, ["month", "area"]).eval("ucap_mw > supply_mw + 0.05")
        text = (
            "The holders have more UCAP in {} in {} than its whole supply, which includes theirs."
        )
        notices[text] = over
    for text, found in notices.items():
        for area, months in outlook[found].groupby("area", sort=False)["month"]:
            yield text.format(area, name_a_few(months))
    if is_short.any():
        yield from unknown_localities(inputs)
    if len(inputs.load_shifts):
        yield "An outlook bills each LSE on its load as given, so the load shifts are left out."
