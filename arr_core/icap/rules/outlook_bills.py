"""What an outlook's prices cost each LSE and pay each supplier (5.11.1, 5.14.1).

A case is one month, either as it stands or with MW retiring or entering in one area. All cases are
billed at once. `changed_area` is empty in a case that is the month as it stands.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from arr_core.engine.arrays import sort_by_name, stack
from arr_core.engine.demand_curves import SATISFIED_MW, TINY_MW
from arr_core.engine.money import round_usd
from arr_core.engine.result_tables import ResultTable
from arr_core.engine.run_warnings import RunWarning
from arr_core.icap import tables
from arr_core.icap.inputs.input_warnings import LOAD_TOLERANCE_MW, unknown_locality_warnings
from arr_core.icap.inputs.model import KW_PER_MW, OTHER_LSES, Inputs, per_mw_holder
from arr_core.icap.rules.ledger import ledger_lines
from arr_core.icap.rules.obligations import positions
from arr_core.icap.rules.rebates import RULE_SECTIONS, SCHEDULE_1_RULES, charges_rule, sharing_area
from arr_core.icap.rules.requirements import warn_by_area

_CASE_KEYS = ["month", "changed_area", "change_mw"]
_AREA_FIGURES = ["area", "peak_mw", "requirement_mw", "supply_mw", "price", "deficiency_price"]


@dataclass(frozen=True)
class Bills:
    """An outlook's dollars.

    `settlement` is for the month reported, and the tables of steps for each month of its season.
    """

    settlement: pd.DataFrame
    ledger: pd.DataFrame
    positions: pd.DataFrame
    bill_steps: pd.DataFrame
    per_mw: pd.DataFrame
    per_mw_steps: pd.DataFrame


def bill_outlook(inputs: Inputs, outlook: pd.DataFrame, steps: pd.DataFrame) -> Bills:
    """Return the dollars of the holders, and of 1 MW in each area (5.11.1, 5.14.1).

    `outlook` has each area by month, and `steps` has each area by month and price step.
    """
    as_it_stands = outlook.assign(changed_area="", change_mw=0.0)
    columns = _CASE_KEYS + _AREA_FIGURES
    areas = stack([as_it_stands[columns], steps[columns]])
    areas["case"] = areas.groupby(_CASE_KEYS, sort=False).ngroup().astype(str)
    per_mw = _per_mw(inputs, areas)
    is_step = per_mw["changed_area"] != ""

    if inputs.has_holders:
        held, lines = _bill_holders(inputs, areas)
    else:
        held = tables.POSITIONS.empty()
        lines = tables.LEDGER.empty().assign(changed_area="", change_mw=0.0)
    ledger = sort_by_name(lines[lines["changed_area"] == ""], "month", "holder")
    return Bills(
        settlement=_add_up(ledger[ledger["month"] == inputs.month], tables.SETTLEMENT),
        ledger=tables.LEDGER.from_frames(ledger),
        positions=tables.POSITIONS.from_frames(held),
        bill_steps=_add_up(lines[lines["changed_area"] != ""], tables.BILL_STEPS),
        per_mw=tables.PER_MW.from_frames(per_mw[~is_step]),
        per_mw_steps=tables.PER_MW_STEPS.from_frames(per_mw[is_step]),
    )


def _add_up(lines: pd.DataFrame, result: ResultTable) -> pd.DataFrame:
    """Return the result table, with `amount_usd` summed by all its other columns."""
    if lines.empty:
        return result.empty()
    keys = [column for column in result.columns if column != "amount_usd"]
    sums = lines.groupby(keys, sort=False, as_index=False)["amount_usd"].sum()
    return result.from_frames(sums.assign(amount_usd=round_usd(sums["amount_usd"])))


def _per_mw(inputs: Inputs, areas: pd.DataFrame) -> pd.DataFrame:
    """Return what 1 MW of peak load pays with no contracts, and what 1 MW of UCAP earns."""
    # Each area's 1 MW is billed as an LSE that has the area's name.
    names = inputs.tree.outside_in
    loads = pd.DataFrame({"holder": names, "area": names, "load_mw": 1.0})
    lines = _lse_lines(inputs, _lse_positions(inputs, areas, loads, contracts=pd.DataFrame()))
    billed_usd = lines.groupby(["case", "holder"])["exact_usd"].sum().rename("amount_usd")

    load = areas.join(billed_usd, ["case", "area"]).assign(kind="peak_load")
    ucap = areas.assign(kind="ucap", amount_usd=areas["price"] * KW_PER_MW)
    table = stack([load, ucap]).fillna({"amount_usd": 0.0}).sort_values("month", kind="stable")
    table["amount_usd"] = round_usd(table["amount_usd"])
    kinds_and_areas = zip(table["kind"], table["area"], strict=True)
    return table.assign(holder=[per_mw_holder(kind, area) for kind, area in kinds_and_areas])


def _bill_holders(inputs: Inputs, areas: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the LSEs' positions as the months stand, and everyone's lines in every case."""
    prices = areas[["case", *_CASE_KEYS, "area", "price"]]
    contracts = inputs.contract_months.rename(columns={"price": "contract_price"}).merge(prices)
    loads = inputs.lse_loads.assign(holder=inputs.lse_loads["lse"], load_mw=inputs.lse_forecasts_mw)
    bought = contracts.assign(
        holder=contracts["lse"].replace("", OTHER_LSES), held_mw=contracts["kept_mw"]
    )
    held = _lse_positions(inputs, areas, loads, bought)
    lines = [
        _lse_lines(inputs, held),
        _supplier_lines(inputs.supplier_months.merge(prices), contracts),
        *_contract_lines(contracts),
    ]
    return held[held["changed_area"] == ""], stack(lines)


def _supplier_lines(owned: pd.DataFrame, contracts: pd.DataFrame) -> pd.DataFrame:
    """Return each supplier's spot sale of all that it has not sold by contract (5.14.1(a))."""
    keys = ["case", "supplier", "area"]
    owned = owned.join(contracts.groupby(keys)["kept_mw"].sum(), keys).fillna({"kept_mw": 0.0})
    unsold_mw = (owned["ucap_mw"] - owned["kept_mw"]).clip(lower=0)
    return _case_lines(owned, "spot_sale", "5.14.1(a)", holder=owned["supplier"], mw=unsold_mw)


def _contract_lines(contracts: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the buyers' and the sellers' lines for the contracts that have a price (5.11.2)."""
    priced = contracts.assign(price=contracts["contract_price"]).dropna(subset="price")
    bought = priced[priced["lse"] != ""]
    sold = priced[priced["supplier"] != ""]
    return [
        _case_lines(
            bought, "contract_purchase", "5.11.2", holder=bought["lse"], mw=-bought["kept_mw"]
        ),
        _case_lines(sold, "contract_sale", "5.11.2", holder=sold["supplier"], mw=sold["kept_mw"]),
    ]


def _lse_positions(
    inputs: Inputs, areas: pd.DataFrame, loads: pd.DataFrame, contracts: pd.DataFrame
) -> pd.DataFrame:
    """Return each LSE's position in every case (5.11.1, 5.14.1).

    Its share of an area is its load there ÷ the area's peak. The LSEs that are not listed have the
    rest, and hold only what the listed suppliers sold them.
    """
    loads = inputs.in_every_area_around(loads)
    loads = loads.groupby(["holder", "area"], as_index=False)["load_mw"].sum()
    listed_mw = areas["area"].map(loads.groupby("area")["load_mw"].sum()).astype(float).fillna(0.0)
    areas = areas.assign(area_load_mw=areas["peak_mw"].clip(lower=listed_mw))
    others = areas.assign(holder=OTHER_LSES, load_mw=areas["area_load_mw"] - listed_mw)
    shares = stack([areas.merge(loads), others])
    shares["requirement_mw"] *= shares["load_mw"] / shares["area_load_mw"]

    # `positions` keeps months apart, so each case goes in as a month of its own.
    columns = ["case", "holder", "area", "requirement_mw", "held_mw"]
    given = stack([shares, contracts]).reindex(columns=columns)
    given = given.rename(columns={"case": "month"}).assign(oversold_mw=0.0)
    cleared = areas.assign(month=areas["case"], cleared_mw=areas["supply_mw"])
    table = positions(inputs.tree, given, cleared).rename(columns={"month": "case"})
    prices = areas[["case", *_CASE_KEYS, "area", "price", "deficiency_price"]]
    return table.merge(prices, how="left")


def _lse_lines(inputs: Inputs, held: pd.DataFrame) -> pd.DataFrame:
    """Return each listed LSE's spot purchases, surplus sales, charges and rebates (5.14.1)."""
    listed = held[held["holder"] != OTHER_LSES]
    parts = [_case_lines(listed, "spot_purchase", "5.14.1(a)", mw=-listed["bought_mw"])]
    if listed["surplus_mw"].any():
        parts.append(_case_lines(listed, "surplus_sale", "5.14.1(a)", mw=listed["surplus_mw"]))
    if held["deficient_mw"].any():
        mw, price = -listed["deficient_mw"], listed["deficiency_price"]
        parts.append(_case_lines(listed, "deficiency_charge", "5.14.1(b)", mw=mw, price=price))
        parts.append(_rebate_lines(inputs, held))
    return stack(parts)


def _rebate_lines(inputs: Inputs, held: pd.DataFrame) -> pd.DataFrame:
    """Return the rebate of a Locality's charges to its LSEs, by their requirements (5.14.3(b)).

    Charges that are not rebated go to Rate Schedule 1, which an outlook does not bill.
    """
    charges = held.assign(base_usd=held["deficient_mw"] * KW_PER_MW * held["deficiency_price"])
    charges = charges[charges["base_usd"] > 0]
    pools = charges.groupby(["case", "month", "area"], as_index=False)["base_usd"].sum()
    rules = pools[["month", "area"]].drop_duplicates()
    # An outlook has no deficient suppliers, so a Locality with charges is always short.
    rules["rule"] = [
        charges_rule(inputs, area, month, was_short=lambda locality: True)
        for month, area in rules.to_numpy()
    ]
    pools = pools.merge(rules[~rules["rule"].isin(SCHEDULE_1_RULES)])
    pools["locality"] = sharing_area(inputs, pools["rule"])

    area_mw = held.groupby(["case", "area"])["requirement_mw"].transform("sum")
    shares = held.assign(locality=held["area"], part=held["requirement_mw"], whole=area_mw)
    shares = shares[(shares["holder"] != OTHER_LSES) & (shares["part"] > 0)]
    rebates = pools.merge(shares[["case", *_CASE_KEYS, "holder", "locality", "part", "whole"]])
    return _case_lines(rebates, "deficiency_rebate", rebates["rule"].map(RULE_SECTIONS))


def _case_lines(table: pd.DataFrame, kind: str, section: object, **columns: object) -> pd.DataFrame:
    """Return ledger lines that keep their case. A line of 0 MW is left out."""
    lines = ledger_lines(table, kind=kind, section=section, **columns)
    lines = lines.join(table[["case", "changed_area", "change_mw"]])
    return lines[lines["mw"].isna() | (lines["mw"].abs() > TINY_MW)]


def holder_warnings(inputs: Inputs, outlook: pd.DataFrame) -> Iterator[RunWarning]:
    """Warn of what bears on the holders' bills: a shortage, or parts that exceed their totals."""
    if not inputs.has_holders:
        return
    shortage_mw = outlook["requirement_mw"] - outlook["supply_mw"]
    is_short = shortage_mw > SATISFIED_MW
    yield from warn_by_area(
        "The supply of {area} is below its requirement in {months}, so the bills include the "
        "deficiency charge of 5.14.1(b), less any rebate. Unless the study gives its own, that is "
        "the charge of 2003.",
        outlook[is_short],
        size_mw=shortage_mw,
    )
    extra_load_mw = outlook["area"].map(inputs.area_figures["load_mw"]) - outlook["peak_mw"]
    yield from warn_by_area(
        "The LSEs' loads add up to more than the peak of {area} in {months}. They share its whole "
        "requirement in proportion (5.11.1).",
        outlook[extra_load_mw > LOAD_TOLERANCE_MW],
        size_mw=extra_load_mw,
    )
    if len(inputs.supplier_ucap) or len(inputs.contracts):
        listed_mw = outlook.join(_listed_ucap_mw(inputs), ["month", "area"])["ucap_mw"]
        extra_ucap_mw = listed_mw - outlook["supply_mw"]
        yield from warn_by_area(
            "The holders have more UCAP in {area} in {months} than its whole supply, which "
            "includes theirs. Check the area's total and the holders' MW.",
            outlook[extra_ucap_mw > 0.05],
            size_mw=extra_ucap_mw,
        )
    if is_short.any():
        for text in unknown_locality_warnings(inputs):
            yield RunWarning(text)
    if len(inputs.load_shifts):
        yield RunWarning(
            "An outlook bills each LSE on its load as given, so the load shifts are left out."
        )


def _listed_ucap_mw(inputs: Inputs) -> pd.Series:
    """Return, by month and area, the listed suppliers' UCAP plus what LSEs bought from others."""
    contracts = inputs.contract_months
    from_others = contracts[contracts["supplier"] == ""]
    listed = stack([inputs.supplier_months, from_others.assign(ucap_mw=from_others["mw"])])
    return inputs.in_every_area_around(listed).groupby(["month", "area"])["ucap_mw"].sum()
