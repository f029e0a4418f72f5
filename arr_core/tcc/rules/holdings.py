"""The rights that are valid in the month reported, and what they put on each interface."""

from dataclasses import dataclass

import pandas as pd

from arr_core.engine.arrays import Floats, sort_by_name
from arr_core.engine.periods import Term
from arr_core.tcc import tables
from arr_core.tcc.inputs.model import Inputs, NetworkModel
from arr_core.tcc.inputs.terms import CLASSES, OFF_PEAK, PEAK, in_force
from arr_core.tcc.rules.book import Auctions
from arr_core.tcc.rules.ledger import LOT, NEGLIGIBLE_MW, open_positions
from arr_core.tcc.rules.opening import Reduction, Residuals


@dataclass(frozen=True)
class MonthHoldings:
    """The month's rights, and their flows."""

    holdings: pd.DataFrame
    interface_loading: pd.DataFrame


def month_holdings(
    inputs: Inputs, reduction: Reduction, residuals: Residuals, auctions: Auctions
) -> MonthHoldings:
    """Return the month's rights after every auction and trade, and their flows on its network."""
    month = inputs.month
    held = open_positions(reduction.ledger, residuals.ledger, auctions.ledger)
    held = held.assign(
        peak_mw=held["mw"] * in_force(held, month, PEAK),
        off_peak_mw=held["mw"] * in_force(held, month, OFF_PEAK),
    )
    lots = held.groupby(LOT, as_index=False)[["peak_mw", "off_peak_mw"]].sum()
    lots = lots[(lots["peak_mw"] > NEGLIGIBLE_MW) | (lots["off_peak_mw"] > NEGLIGIBLE_MW)]
    holdings = tables.HOLDINGS.from_frames(
        sort_by_name(lots, "holder", "holding", "source", "sink")
    )

    model = inputs.model(Term(month, month), month)
    if model.interfaces.empty:
        return MonthHoldings(holdings, tables.INTERFACE_LOADING.empty())
    carried = holdings[~model.stranded(holdings)]
    loading = [_interface_loading(model, carried, hours) for hours in CLASSES]
    return MonthHoldings(holdings, tables.INTERFACE_LOADING.from_frames(*loading))


def _interface_loading(model: NetworkModel, holdings: pd.DataFrame, hours: str) -> pd.DataFrame:
    """Return each interface's flow in one class of hours, by kind of right, against its limit."""
    interfaces = model.interfaces

    def flows_mw(*kinds: str) -> Floats:
        rights = holdings[holdings["kind"].isin(kinds)]
        injection_mw = model.locations.injection(rights, f"{hours}_mw")
        return model.element_flows_mw(injection_mw, interfaces["interface"])

    grandfathered_mw = flows_mw("grandfathered_right", "grandfathered_tcc")
    unsold_mw = flows_mw("etcnl", "residual")
    purchased_mw = flows_mw("purchased")
    flow_mw = sum([grandfathered_mw, unsold_mw, purchased_mw])
    limit_mw = interfaces["limit_mw"].where(flow_mw >= 0, -interfaces["reverse_limit_mw"])
    return interfaces.assign(
        hours=hours,
        grandfathered_mw=grandfathered_mw,
        unsold_mw=unsold_mw,
        purchased_mw=purchased_mw,
        flow_mw=flow_mw,
        limit_mw=limit_mw,
        loading_share=flow_mw / limit_mw.where(limit_mw != 0),
    )
