"""An outlook's curves before a scenario's changes, and the holdings that lack UCAP behind them."""

from collections.abc import Iterator
from types import SimpleNamespace as Record

import pandas as pd

from arr_core.app.files.tables import Table
from arr_core.engine.arrays import name_a_few, records
from arr_core.engine.demand_curves import TINY_MW
from arr_core.engine.errors import Unbacked
from arr_core.engine.run_warnings import RunWarning
from arr_core.icap.inputs.backing import shrink_warning
from arr_core.icap.inputs.frames import by_month
from arr_core.icap.inputs.model import SUPPLIER_KEYS, Inputs

_CURVE_COLUMNS = [
    "peak_mw",
    "requirement_ratio",
    "derating",
    "price_derating",
    "reference_price",
    "max_price",
    "zero_crossing",
]


def area_months_as_posted(inputs: Inputs) -> pd.DataFrame:
    """Return `area_months` with each curve as it stood before a scenario's changes.

    A curve that the scenario added stays as it is.
    """
    if inputs.base is None:
        return inputs.area_months
    rows = inputs.area_months.copy()
    keys = ["month", "area"]
    before = inputs.base.areas_in(inputs.outlook_months)
    before = rows[keys].merge(before[[*keys, *_CURVE_COLUMNS]], how="left")
    is_new = before["peak_mw"].isna()
    for column in _CURVE_COLUMNS:
        rows[column] = before[column].mask(is_new, rows[column])
    return rows


def _unbacked_retirements(inputs: Inputs) -> list[Record]:
    """Return each retirement's first month in which it takes its supplier's UCAP below zero."""
    owned = inputs.supplier_months
    below_zero = owned[owned["ucap_mw"] < -TINY_MW]
    if below_zero.empty:
        return []
    changes = inputs.suppliers_changes
    retirements = by_month(changes[changes["mw"] < 0], inputs.outlook_months)
    return records(retirements.merge(below_zero, on=SUPPLIER_KEYS).drop_duplicates("row"))


def _unbacked_contracts(inputs: Inputs) -> pd.DataFrame:
    """Return each contract's months in which its supplier has too little UCAP."""
    contracts = inputs.contract_months
    return contracts[contracts["kept_mw"] < contracts["mw"]]


def unbacked_holdings(inputs: Inputs, tables: dict[str, Table]) -> Iterator[Unbacked]:
    """Give a problem for each retirement or contract of more than its supplier's UCAP."""
    if inputs.supplier_ucap.empty and inputs.contracts.empty:
        return
    for row in _unbacked_retirements(inputs):
        cause = f"'{row.supplier}' would retire more than its UCAP in {row.area} in {row.month}"
        yield Unbacked(tables["supply_changes"].file, cause, row.row, "mw")
    for row in records(_unbacked_contracts(inputs).drop_duplicates("row")):
        cause = f"'{row.supplier}' would sell more than its UCAP in {row.area} in {row.month}"
        yield Unbacked(tables["contracts"].file, cause, row.row, "mw")


def shrunk_holding_warnings(inputs: Inputs) -> Iterator[RunWarning]:
    """Warn of the same rows in a scenario, where they shrink instead of being refused."""
    if inputs.supplier_ucap.empty and inputs.contracts.empty:
        return
    for row in _unbacked_retirements(inputs):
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
