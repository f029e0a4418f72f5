"""Name the days, hours and nodes that have no price."""

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, name_a_few
from arr_core.engine.money import total_usd
from arr_core.engine.run_warnings import RunWarning
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.hours import dates_of, hour_name, hours_of, in_class
from arr_core.portfolio.tables import GAPS

EVERY_NODE = "(every node)"
_MOST_WARNINGS = 20


def find_gaps(inputs: Inputs, unvalued: pd.DataFrame) -> pd.DataFrame:
    """Return each stretch of hours that no file has, or that a node of an unvalued right lacks."""
    records = []
    for month in inputs.priced_months:
        starts = hours_of(month)
        has_average = _has_average(inputs, month)
        in_some_file = starts.isin(inputs.congestion.index) | has_average.any(axis=1)
        rights = unvalued[unvalued["month"] == month]
        if rights.empty and in_some_file.all():
            continue
        nodes = sorted({*rights["source"], *rights["sink"]})
        lacks_price = inputs.congestion[nodes].reindex(starts).isna()
        lacks_price &= ~has_average[:, inputs.congestion.columns.get_indexer(nodes)]

        missing_hours = {EVERY_NODE: ~in_some_file}
        for node in nodes:
            missing_hours[node] = lacks_price[node].to_numpy() & in_some_file
        for node, is_missing in missing_hours.items():
            for first, last in _stretches(is_missing):
                records.append(
                    {
                        "month": month,
                        "node": node,
                        "missing": _stretch_name(starts[first], starts[last], inputs.iso),
                        "hour_count": last - first + 1,
                    }
                )
    return GAPS.from_records(records)


def _has_average(inputs: Inputs, month: str) -> Bools:
    """Return whether an average covers each hour of the month (rows) at each node (columns)."""
    starts, nodes = hours_of(month), inputs.congestion.columns
    covered = np.zeros((len(starts), len(nodes)), dtype=bool)
    if inputs.averages.empty:
        return covered
    rows = inputs.averages[inputs.averages["period"].str.startswith(month)]
    for (period, hours), averages in rows.groupby(["period", "hours"]):
        chosen = in_class(month, hours, inputs.iso)
        if period != month:
            chosen = chosen & (dates_of(month) == period)
        covered[np.ix_(chosen, nodes.get_indexer(averages["node"]))] = True
    return covered


def gap_warnings(gaps: pd.DataFrame) -> list[str]:
    """Return a warning for the hours that every node lacks, then one for each other node."""
    if gaps.empty:
        return []
    warnings: list[str] = []
    for node, stretches in gaps.groupby("node", sort=False)["missing"]:
        times = name_a_few(stretches, 10)
        if node == EVERY_NODE:
            warnings.insert(0, f"The price files lack {times}.")
        else:
            warnings.append(f"The price files have no price at '{node}' for {times}.")
    if len(warnings) <= _MOST_WARNINGS:
        return warnings
    rest = len(warnings) - _MOST_WARNINGS
    return [
        *warnings[:_MOST_WARNINGS],
        f'{rest:,} more nodes lack prices. The exhibit "Missing prices" names them.',
    ]


def unknown_worth_warning(problem: str, months: pd.DataFrame, advice: str) -> RunWarning:
    """Return a warning about months of rights that have no value or mark, sized by their cost.

    The size counts every cost as positive, so that sales do not hide purchases.
    """
    net_usd = total_usd(months["cost_usd"])
    gross_usd = total_usd(months["cost_usd"].abs())
    cost = f"−${-net_usd:,.2f}" if net_usd < 0 else f"${net_usd:,.2f}"
    if gross_usd != abs(net_usd):
        cost += f" (${gross_usd:,.2f} if negative costs count as positive)"
    text = f"{problem} They cost {cost}. Their worth is unknown and is in no total. {advice}"
    return RunWarning(text, amount_usd=gross_usd)


def _stretches(flags: Bools) -> list[tuple[int, int]]:
    """Return the first and last position of each unbroken stretch of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2], edges[1::2] - 1, strict=True))


def _stretch_name(first: pd.Timestamp, last: pd.Timestamp, iso: str) -> str:
    """Name a stretch by its days if they are whole, and otherwise by its hours."""
    if first.hour == 0 and last.hour == 23:
        begin, end = f"{first:%Y-%m-%d}", f"{last:%Y-%m-%d}"
    else:
        begin, end = hour_name(first, iso), hour_name(last, iso)
    return begin if begin == end else f"{begin} to {end}"
