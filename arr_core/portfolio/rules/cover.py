"""How much of an LSE's congestion cost its ARR dollars covered."""

from dataclasses import dataclass

import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.money import round_usd
from arr_core.engine.run_warnings import warning_table
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.congestion import Congestion
from arr_core.portfolio.rules.hours import ALL

_KEYS = ["holder", "month"]


@dataclass(frozen=True)
class Cover:
    arr_cover: pd.DataFrame
    warnings: pd.DataFrame


def cover(inputs: Inputs, congestion: Congestion) -> Cover:
    """The cost is load × the zone's congestion. Where it is not above 0, there is no share."""
    loads = inputs.lse_loads.rename(columns={"zone": "node"})
    loads = loads.merge(congestion.node_congestion, how="left", on=["month", "hours", "node"])
    loads["congestion_cost_usd"] = loads["load_mw"] * loads["congestion_price"]
    loads["unpriced"] = loads["congestion_price"].isna()
    table = loads.groupby(_KEYS).agg(
        {"congestion_cost_usd": "sum", "estimated": "any", "unpriced": "any"}
    )
    paid = inputs.arr_payments.groupby(_KEYS)["amount_usd"].sum().rename("arr_usd")
    table = table.join(paid, how="inner").reset_index()
    table = table[~table["unpriced"].astype(bool)].drop(columns="unpriced")
    for name in ("congestion_cost_usd", "arr_usd"):
        table[name] = round_usd(table[name])
    cost = table["congestion_cost_usd"]
    table["covered_share"] = table["arr_usd"] / cost.where(cost > 0)

    warnings = []
    if len(unpriced := loads[loads["unpriced"]]):
        names = name_a_few(dict.fromkeys(unpriced["node"] + " in " + unpriced["month"]), 10)
        warnings.append(f"ARR cover leaves out LSEs with load where prices are lacking: {names}.")
    loaded = {*zip(loads["holder"], loads["month"], strict=True)}
    classes = loads.groupby([*_KEYS, "node"])["hours"].transform("size")
    one_class = loads[(classes == 1) & (loads["hours"] != ALL)]
    for fault, keys in {
        "leaves out holders with ARR dollars and no load": {*paid.index} - loaded,
        "leaves out holders with load and no ARR dollars given": loaded - {*paid.index},
        "has load in only one class of hours, and none in the other, for": {
            *zip(one_class["holder"], one_class["month"], strict=True)
        },
    }.items():
        if keys:
            warnings.append(f"ARR cover {fault}: {name_a_few(map(' in '.join, sorted(keys)))}.")
    if table["estimated"].any():
        warnings.append(
            f"ARR cover takes load as {inputs.settings.load_factor:.0%} of the peak in every hour. "
            "Set load_factor, or give real loads in lse_loads."
        )
    return Cover(table, warning_table(warnings))
