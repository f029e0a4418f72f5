"""Values that are allowed, but are more likely a wrong unit or a slip than meant."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.app.files.cells import squash
from arr_core.app.files.layout import line_of
from arr_core.app.files.schema import Column, Schema
from arr_core.engine.arrays import Floats, Ints, name_a_few

# Above the peak load of any ISO; and above any usual line, unit, bus load or bid.
_MOST_MW, _MOST_USUAL_MW = 200_000, 20_000
_MOST_USD_PER_KW_MONTH = 200
# Planning models write 99999 and the like for no limit.
_NO_LIMIT_MW = [10.0**n - less for n in range(5, 10) for less in (0, 1)]
_PARTIES = ("holder", "bidder", "supplier", "lse", "zone")


def doubts(rows: pd.DataFrame, schema: Schema) -> Iterator[str]:
    for column in schema.columns:
        if column.kind == "number":
            values = np.abs(rows[column.name].to_numpy(float))
            lines = rows.index.to_numpy()[values > 0]
            if len(lines) and (doubt := _unit(values[values > 0], lines, column)):
                yield f"{column.name} {doubt}"
        elif column.name in _PARTIES:
            spellings: dict[str, str] = {}
            for name in rows[column.name].unique():
                if (first := spellings.setdefault(squash(name), name)) != name:
                    yield f"'{name}' and '{first}' count as different in {column.name}."
    if {"normal_mw", "emergency_mw"} <= set(rows):
        low = (rows["emergency_mw"] > 0) & (rows["emergency_mw"] < rows["normal_mw"])
        if low.any():
            names = name_a_few(rows.loc[low, "branch"])
            yield f"the emergency rating is below the normal rating: {names}."


def _unit(values: Floats, lines: Ints, column: Column) -> str | None:
    name, typical = column.name, np.median(values)
    if name == "mw" or name.endswith("_mw"):
        real = ~np.isin(values, _NO_LIMIT_MW)
        values, lines = values[real], lines[real]
        # A peak or an amount of UCAP may be that of a whole state.
        may_be_total = "peak" in name or "UCAP" in column.about
        widespread = not may_be_total and len(values) and np.median(values) > _MOST_USUAL_MW
        if widespread or (values > _MOST_MW).any():
            line = line_of(lines[values.argmax()])
            return f"reaches {values.max():,.0f} in row {line}; is it in kW, not MW?"
    elif name.endswith("percent") and values.max() < 1:
        return f"is below 1 in every row; {values.max():g} means {values.max():g}%, not a share."
    elif name.endswith("reactance_pu") and typical > 1:
        return f"is typically {typical:g}; is it in percent or ohms, not per unit?"
    elif name == "tap" and len(odd := np.flatnonzero((values < 0.5) | (values > 2))):
        return f"is {values[odd[0]]:g} in row {lines[odd[0]]}; it should be a ratio near 1."
    elif "$/kW" in column.about and typical > _MOST_USD_PER_KW_MONTH:
        return f"is typically {typical:g}; is it in $/MW or for a year, not $/kW-month?"
    return None
