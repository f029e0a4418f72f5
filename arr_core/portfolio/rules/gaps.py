"""The days, hours and nodes that have no price, by name."""

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, name_a_few
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.hours import dates_of, hour_name, hours_of, in_class

EVERY_NODE = "(every node)"
_MOST_WARNINGS = 20


def find_gaps(inputs: Inputs, unvalued: pd.DataFrame) -> pd.DataFrame:
    """Each stretch of hours that no file has, then those that a node of an unvalued right lacks."""
    found = []
    for month in inputs.priced_months:
        starts, rights = hours_of(month), unvalued[unvalued["month"] == month]
        averaged = _averaged(inputs, month)
        given = starts.isin(inputs.congestion.index) | averaged.any(axis=1)
        nodes = sorted({*rights["source"], *rights["sink"]})
        lacking = inputs.congestion[nodes].reindex(starts).isna()
        lacking &= ~averaged[:, inputs.congestion.columns.get_indexer(nodes)]
        for node, hours in [(EVERY_NODE, ~given), *((n, lacking[n] & given) for n in nodes)]:
            found += [
                (month, node, _stretch(starts, first, last, inputs.iso), last - first + 1)
                for first, last in _runs(np.asarray(hours))
            ]
    table = pd.DataFrame(found, columns=["month", "node", "missing", "hour_count"])
    return table.astype({"hour_count": int})


def _averaged(inputs: Inputs, month: str) -> Bools:
    """Whether an average covers each hour of the month at each node."""
    starts, nodes = hours_of(month), inputs.congestion.columns
    covered = np.zeros((len(starts), len(nodes)), dtype=bool)
    if inputs.averages.empty:
        return covered
    rows = inputs.averages[inputs.averages["period"].str.startswith(month)]
    for (period, hours), own in rows.groupby(["period", "hours"]):
        chosen = in_class(month, hours, inputs.iso)
        if period != month:
            chosen = chosen & (dates_of(month) == period)
        covered[np.ix_(chosen, nodes.get_indexer(own["node"]))] = True
    return covered


def gap_warnings(gaps: pd.DataFrame) -> list[str]:
    by_node = gaps.groupby("node", sort=False)["missing"].agg(lambda times: name_a_few(times, 10))
    lines = [
        f"The price files lack {times}."
        if node == EVERY_NODE
        else f"The price files have no price at '{node}' for {times}."
        for node, times in by_node.sort_index(key=lambda n: n != EVERY_NODE, kind="stable").items()
    ]
    rest = len(lines) - _MOST_WARNINGS
    more = [f"{rest:,} more nodes lack prices. The table gaps names them."] if rest > 0 else []
    return lines[:_MOST_WARNINGS] + more


def _runs(flags: Bools) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2], edges[1::2] - 1, strict=True))


def _stretch(starts: pd.DatetimeIndex, first: int, last: int, iso: str) -> str:
    ends = starts[first], starts[last]
    whole_days = (ends[0].hour, ends[1].hour) == (0, 23)
    names = (f"{end:%Y-%m-%d}" if whole_days else hour_name(end, iso) for end in ends)
    return " to ".join(dict.fromkeys(names))
