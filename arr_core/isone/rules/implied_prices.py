"""An auction's nodal prices: those that ISO-NE gives, then those that its awards imply."""

import pandas as pd

from arr_core.app.published.nodal_prices import REFERENCE, ROUNDING, nodal_prices
from arr_core.engine.money import round_usd
from arr_core.isone.inputs.iso_nodes import HUB
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction


def implied_prices(inputs: Inputs, auction: Auction) -> tuple[pd.DataFrame, list[str]]:
    """By node, its `price` and `group`; and any warnings.

    Two nodes share a group if a chain of awards links them, and prices compare only within a
    group. The largest is group 1. Awards fix only differences, so the Hub is put at 0 unless
    ISO-NE's own prices set the level.
    """
    awards, posted = inputs.awards_of(auction), inputs.posted_of(auction)
    nodes, miss = nodal_prices(awards, posted)
    if HUB in nodes.index:
        with_hub = nodes["group"] == nodes.at[HUB, "group"]
        if not nodes.loc[with_hub, "posted"].any():
            nodes.loc[with_hub, "price"] -= nodes.at[HUB, "price"]
    nodes = nodes.drop(REFERENCE, errors="ignore")
    sizes = nodes.groupby("group").size()
    group = nodes["group"].map(sizes.rank(method="first", ascending=False))
    warnings = []
    if miss > ROUNDING:
        warnings.append(
            f"{auction.name}: no one set of nodal prices gives every award's price. The prices "
            f"used miss an award by up to ${miss:,.2f} per MW."
        )
    return pd.DataFrame({"price": round_usd(nodes["price"]), "group": group}), warnings
