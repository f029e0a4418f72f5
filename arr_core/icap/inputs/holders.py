"""An outlook's suppliers and contracts, month by month."""

from collections.abc import Iterator

import pandas as pd

from arr_core.app.files.tables import Table
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.demand_curves import TINY_MW
from arr_core.engine.errors import Unbacked
from arr_core.icap.inputs.backing import pro_rata, shrinks
from arr_core.icap.inputs.outlook import outlook_months
from arr_core.icap.inputs.study import Inputs

_PLACE = ["month", "supplier", "area"]


def _by_month(inputs: Inputs, table: pd.DataFrame) -> pd.DataFrame:
    """Each row once for each month that it covers, with its `row` in the file."""
    months = pd.DataFrame({"month": outlook_months(inputs)})
    rows = months.merge(table.reset_index(names="row"), how="cross")
    return rows[(rows["start"] <= rows["month"]) & (rows["month"] <= rows["end"])]


def _owned_changes(inputs: Inputs) -> pd.DataFrame:
    changes = inputs.supply_changes
    return changes[(changes["supplier"] != "") & (len(inputs.supplier_ucap) > 0)]


def supplier_months(inputs: Inputs) -> pd.DataFrame:
    """Each supplier's UCAP by month and area, with what of its own has entered or retired."""
    changes = _owned_changes(inputs).rename(columns={"mw": "ucap_mw"})
    rows = _by_month(inputs, stack([inputs.supplier_ucap, changes[list(inputs.supplier_ucap)]]))
    return rows.groupby(_PLACE, as_index=False)["ucap_mw"].sum()


def contract_months(inputs: Inputs) -> pd.DataFrame:
    """5.13.1: each contract by month. A supplier's shrink together to its UCAP, as `kept_mw`."""
    rows = _by_month(inputs, inputs.contracts).merge(supplier_months(inputs), how="left", on=_PLACE)
    room_mw = rows["ucap_mw"].fillna(0.0).where(rows["supplier"] != "")
    return rows.assign(kept_mw=pro_rata(rows["mw"], rows.groupby(_PLACE).ngroup(), room_mw))


def _overdrawn(inputs: Inputs) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The months of the retirements, and of the contracts, that exceed a supplier's UCAP."""
    if inputs.supplier_ucap.empty and inputs.contracts.empty:
        return pd.DataFrame(), pd.DataFrame()
    owned, contracts = supplier_months(inputs), contract_months(inputs)
    retired = _by_month(inputs, _owned_changes(inputs).query("mw < 0"))
    retired = retired.merge(owned[owned["ucap_mw"] < -TINY_MW], on=_PLACE)
    return retired, contracts[contracts["kept_mw"] < contracts["mw"]]


def unbacked_holdings(inputs: Inputs, tables: dict[str, Table]) -> Iterator[Unbacked]:
    retired, sold = _overdrawn(inputs)
    for name, rows, verb in (("supply_changes", retired, "retire"), ("contracts", sold, "sell")):
        for row in rows.drop_duplicates("row").itertuples():
            cause = f"'{row.supplier}' would {verb} more than its UCAP in {row.area} in {row.month}"
            yield Unbacked(tables[name].file, cause, row.row, "mw")


def shrunk_holdings(inputs: Inputs) -> Iterator[str]:
    retired, sold = _overdrawn(inputs)
    for row in retired.drop_duplicates("row").itertuples():
        yield (
            f"With {row.name}, {-row.ucap_mw:,.2f} MW more retires than {row.supplier} has in "
            f"{row.area} in {row.month}, so it has none left."
        )
    for _, rows in sold.groupby(["row", "kept_mw"]) if len(sold) else ():
        row = rows.iloc[0]
        what = f"In {name_a_few(rows['month'])}, a contract of {row['supplier']}"
        what += f" with {row['lse']}" if row["lse"] else ""
        yield shrinks(what, row["mw"], row["kept_mw"], f"its part of the UCAP in {row['area']}")
