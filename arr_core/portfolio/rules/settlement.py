"""Each holder's result so far, which comparisons and sweeps follow."""

from dataclasses import dataclass

import pandas as pd

from arr_core.engine.arrays import stack
from arr_core.engine.money import round_usd
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.marks import Marks
from arr_core.portfolio.rules.valuation import Valuation


@dataclass(frozen=True)
class Settlement:
    settlement: pd.DataFrame


def settle(inputs: Inputs, valued: Valuation, marked: Marks) -> Settlement:
    """Profit on the settled months, and marks less cost on the open ones."""
    kinds = {
        "settled_profit": valued.valuation.groupby("holder")["profit_usd"].sum(),
        "marked_gain": marked.marks.groupby("holder")["gain_usd"].sum(),
    }
    table = stack(
        pd.DataFrame({"holder": sums.index, "kind": kind, "amount_usd": round_usd(sums)})
        for kind, sums in kinds.items()
    )
    return Settlement(table.sort_values("holder", kind="stable"))
