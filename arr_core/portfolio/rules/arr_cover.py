"""How much of an LSE's congestion cost its ARR dollars covered."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.money import round_usd
from arr_core.engine.run_warnings import warning_table
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.congestion import Congestion
from arr_core.portfolio.rules.hours import ALL
from arr_core.portfolio.tables import ARR_COVER

_LSE_MONTH = ["holder", "month"]


@dataclass(frozen=True)
class ArrCover:
    """Each LSE's congestion cost beside its ARR dollars."""

    arr_cover: pd.DataFrame
    warnings: pd.DataFrame


def find_arr_cover(inputs: Inputs, congestion: Congestion) -> ArrCover:
    """Return each LSE's congestion cost, and the share of it that its ARRs paid (ARR cover).

    The cost is the LSE's load × the congestion at its zone. A cost of 0 or less has no share.
    """
    if inputs.lse_loads.empty and inputs.arr_payments.empty:
        return ArrCover(ARR_COVER.empty(), warning_table([]))
    loads = inputs.lse_loads.rename(columns={"zone": "node"})
    loads = loads.merge(congestion.node_congestion, how="left", on=["month", "hours", "node"])
    loads["congestion_cost_usd"] = loads["load_mw"] * loads["congestion_price"]
    loads["unpriced"] = loads["congestion_price"].isna()
    costs = loads.groupby(_LSE_MONTH).agg(
        {"congestion_cost_usd": "sum", "estimated": "any", "unpriced": "any"}
    )
    arr_usd = inputs.arr_payments.groupby(_LSE_MONTH)["amount_usd"].sum().rename("arr_usd")
    rows = costs.join(arr_usd, how="inner").reset_index()
    table = ARR_COVER.from_frames(rows[~rows["unpriced"].astype(bool)])
    table["congestion_cost_usd"] = round_usd(table["congestion_cost_usd"])
    table["arr_usd"] = round_usd(table["arr_usd"])
    cost_usd = table["congestion_cost_usd"]
    table["covered_share"] = table["arr_usd"] / cost_usd.where(cost_usd > 0)

    warnings = _missing_input_warnings(loads, set(arr_usd.index), inputs.month)
    if table["estimated"].any():
        warnings.append(
            f"ARR cover takes load as {inputs.settings.load_factor:.0%} of the peak in every hour. "
            "For a better figure, set the study's load_factor, or give real loads in its lse_loads "
            "table."
        )
    return ArrCover(table, warning_table(warnings))


def _missing_input_warnings(
    loads: pd.DataFrame, paid: set[tuple[str, str]], last_settled: str
) -> list[str]:
    """Name the LSEs' months that are still open, or that lack prices, load or ARR dollars."""
    warnings = []
    is_open = loads["month"] > last_settled
    if is_open.any():
        months = name_a_few(sorted(loads.loc[is_open, "month"].unique()), 12)
        warnings.append(f"ARR cover leaves out the months that are not yet settled: {months}.")
    unpriced = loads[loads["unpriced"] & ~is_open]
    if len(unpriced):
        zones = name_a_few(dict.fromkeys(unpriced["node"] + " in " + unpriced["month"]), 10)
        warnings.append(f"ARR cover leaves out LSEs with load where prices are lacking: {zones}.")

    with_load = set(zip(loads["holder"], loads["month"], strict=True))
    if paid - with_load:
        names = _named(paid - with_load)
        warnings.append(f"ARR cover leaves out holders with ARR dollars and no load: {names}.")
    if with_load - paid:
        names = _named(with_load - paid)
        warnings.append(
            f"ARR cover leaves out holders with load and no ARR dollars given: {names}."
        )

    classes_given = loads.groupby([*_LSE_MONTH, "node"])["hours"].transform("size")
    one_class = loads[(classes_given == 1) & (loads["hours"] != ALL)]
    if len(one_class):
        names = _named(set(zip(one_class["holder"], one_class["month"], strict=True)))
        warnings.append(
            f"ARR cover has load in only one class of hours, and none in the other, for: {names}."
        )
    return warnings


def _named(lse_months: Iterable[tuple[str, str]]) -> str:
    return name_a_few(f"{holder} in {month}" for holder, month in sorted(lse_months))
