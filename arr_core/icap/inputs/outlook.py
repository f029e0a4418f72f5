"""An outlook's inputs month by month: its areas, its suppliers' UCAP and its contracts."""

from collections.abc import Iterator

import pandas as pd

from arr_core.app.files.tables import Table
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.demand_curves import TINY_MW
from arr_core.engine.errors import Unbacked
from arr_core.engine.periods import EARLIEST, LATEST, Term
from arr_core.engine.run_warnings import RunWarning
from arr_core.icap.inputs.backing import pro_rata, shrink_warning
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.model import Inputs

_CURVE_COLUMNS = [
    "peak_mw",
    "requirement_ratio",
    "derating",
    "price_derating",
    "reference_price",
    "max_price",
    "zero_crossing",
]
_SUPPLIER_KEYS = ["month", "supplier", "area"]


def outlook_months(inputs: Inputs) -> list[str]:
    """Return every month from the first to the last that the period or a table names."""
    named = {inputs.period.start, inputs.period.end}
    named.update(inputs.every_area["start"], inputs.every_area["end"])
    named.update(inputs.supply_changes["start"])
    for month in inputs.posted_prices["month"]:
        # A posted price speaks for the rest of its season.
        named.update([month, capability_period(month, inputs.settings.calendar).end])
    named -= {EARLIEST, LATEST}
    return Term(min(named), max(named)).months


def _by_month(table: pd.DataFrame, months: list[str]) -> pd.DataFrame:
    """Return each row once for each of the months that it covers, with its `row` in the file."""
    rows = pd.DataFrame({"month": months}).merge(table.reset_index(names="row"), how="cross")
    return rows[(rows["start"] <= rows["month"]) & (rows["month"] <= rows["end"])]


def area_months(inputs: Inputs, months: list[str] | None = None) -> pd.DataFrame:
    """Return the areas by month, from the state inwards, each with its `row` in the file.

    A month is left out unless it has the same tree as the month reported, and a peak for each area.
    """
    rows = _by_month(inputs.every_area, months or outlook_months(inputs)).copy()
    load_mw = rows["area"].map(inputs.area_figures["load_mw"])
    rows["peak_mw"] = rows["peak_mw"].fillna(load_mw.where(load_mw > 0))
    margin = inputs.settings.installed_reserve_margin
    if margin is not None:
        rows.loc[rows["parent"] == "", "requirement_ratio"] = 1 + margin

    fits = (rows["parent"] == rows["area"].map(inputs.tree.parent)) & rows["peak_mw"].notna()
    by_month = fits.groupby(rows["month"])
    rows = rows[by_month.transform("all") & (by_month.transform("size") == len(inputs.areas))]
    rows = rows.assign(place=rows["area"].map(inputs.tree.outside_in.index))
    return rows.sort_values(["month", "place"], ignore_index=True)


def area_months_as_posted(inputs: Inputs) -> pd.DataFrame:
    """Return `area_months` with each curve as it stood before a scenario's changes.

    A curve that the scenario added stays as it is.
    """
    rows = area_months(inputs)
    if inputs.base is None:
        return rows
    keys = ["month", "area"]
    before = area_months(inputs.base, outlook_months(inputs))
    before = rows[keys].merge(before[[*keys, *_CURVE_COLUMNS]], how="left")
    is_new = before["peak_mw"].isna()
    for column in _CURVE_COLUMNS:
        rows[column] = before[column].mask(is_new, rows[column])
    return rows


def _suppliers_changes(inputs: Inputs) -> pd.DataFrame:
    """Return the supply changes that name a supplier, if the study lists suppliers at all."""
    changes = inputs.supply_changes
    if inputs.supplier_ucap.empty:
        return changes[:0]
    return changes[changes["supplier"] != ""]


def supplier_months(inputs: Inputs) -> pd.DataFrame:
    """Return each supplier's UCAP by month and area, after its own entries and retirements."""
    changes = _suppliers_changes(inputs).rename(columns={"mw": "ucap_mw"})
    owned = stack([inputs.supplier_ucap, changes[list(inputs.supplier_ucap)]])
    rows = _by_month(owned, outlook_months(inputs))
    return rows.groupby(_SUPPLIER_KEYS, as_index=False)["ucap_mw"].sum()


def contract_months(inputs: Inputs) -> pd.DataFrame:
    """Return each contract by month, with the `kept_mw` that its supplier can back (5.13.1).

    A supplier's contracts in an area shrink together to its UCAP there.
    """
    rows = _by_month(inputs.contracts, outlook_months(inputs))
    rows = rows.merge(supplier_months(inputs), how="left", on=_SUPPLIER_KEYS)
    room_mw = rows["ucap_mw"].fillna(0.0).where(rows["supplier"] != "")
    return rows.assign(kept_mw=pro_rata(rows["mw"], rows.groupby(_SUPPLIER_KEYS).ngroup(), room_mw))


def _unbacked_retirements(inputs: Inputs) -> pd.DataFrame:
    """Return each retirement's first month in which it takes its supplier's UCAP below zero."""
    changes = _suppliers_changes(inputs)
    retirements = _by_month(changes[changes["mw"] < 0], outlook_months(inputs))
    owned = supplier_months(inputs)
    below_zero = owned[owned["ucap_mw"] < -TINY_MW]
    return retirements.merge(below_zero, on=_SUPPLIER_KEYS).drop_duplicates("row")


def _unbacked_contracts(inputs: Inputs) -> pd.DataFrame:
    """Return each contract's months in which its supplier has too little UCAP."""
    contracts = contract_months(inputs)
    return contracts[contracts["kept_mw"] < contracts["mw"]]


def unbacked_holdings(inputs: Inputs, tables: dict[str, Table]) -> Iterator[Unbacked]:
    """Give a problem for each retirement or contract of more than its supplier's UCAP."""
    if inputs.supplier_ucap.empty and inputs.contracts.empty:
        return
    for row in _unbacked_retirements(inputs).itertuples():
        cause = f"'{row.supplier}' would retire more than its UCAP in {row.area} in {row.month}"
        yield Unbacked(tables["supply_changes"].file, cause, row.row, "mw")
    for row in _unbacked_contracts(inputs).drop_duplicates("row").itertuples():
        cause = f"'{row.supplier}' would sell more than its UCAP in {row.area} in {row.month}"
        yield Unbacked(tables["contracts"].file, cause, row.row, "mw")


def shrunk_holding_warnings(inputs: Inputs) -> Iterator[RunWarning]:
    """Warn of the same rows in a scenario, where they shrink instead of being refused."""
    if inputs.supplier_ucap.empty and inputs.contracts.empty:
        return
    for row in _unbacked_retirements(inputs).itertuples():
        text = (
            f"With {row.name}, {-row.ucap_mw:,.2f} MW more retires than {row.supplier} has in "
            f"{row.area} in {row.month}, so it has none left."
        )
        yield RunWarning(text, mw=-row.ucap_mw)
    for _, rows in _unbacked_contracts(inputs).groupby(["row", "kept_mw"]):
        contract = rows.iloc[0]
        months = list(rows["month"])
        what = f"In {name_a_few(months)}, a contract of {contract['supplier']}"
        if contract["lse"]:
            what += f" with {contract['lse']}"
        why = f"its part of the UCAP in {contract['area']}"
        yield shrink_warning(what, contract["mw"], contract["kept_mw"], why, months[0], months[-1])
