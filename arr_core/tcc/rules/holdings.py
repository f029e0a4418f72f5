"""The rights that are valid in the month reported, and what they put on each interface."""

from arr_core.engine.arrays import sort_by_name, stack
from arr_core.engine.periods import Term
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.results import Result
from arr_core.tcc.inputs.terms import CLASSES, in_force
from arr_core.tcc.rules.ledger import LOT, NOTHING_MW, open_positions

_GROUPS = {
    "grandfathered_mw": ("grandfathered_right", "grandfathered_tcc"),
    "unsold_mw": ("etcnl", "residual"),
    "purchased_mw": ("purchased",),
}


def month_holdings(
    inputs: Inputs, reduction: Result, residuals: Result, auctions: Result
) -> Result:
    """After every auction and trade of the study, on the month's own network."""
    month, held = inputs.month, open_positions(reduction.ledger, residuals.ledger, auctions.ledger)
    sizes = {f"{hours}_mw": held["mw"] * in_force(held, month, hours) for hours in CLASSES}
    rows = held.assign(**sizes).groupby(LOT, as_index=False)[list(sizes)].sum()
    rows = rows[(rows[list(sizes)] > NOTHING_MW).any(axis=1)]
    rows = sort_by_name(rows, "holder", "holding", "source", "sink").reset_index(drop=True)

    model = inputs.model(Term(month, month), month)
    carried = rows[~model.stranded(rows)]
    named = model.network.interfaces.drop_duplicates("interface")
    loading = []
    for hours in CLASSES:
        flows = {}
        for name, kinds in _GROUPS.items():
            mw = model.locations.injection(carried[carried["kind"].isin(kinds)], f"{hours}_mw")
            flows[name] = model.limits.element_flows(model.flows_mw(mw))[named["interface"]].values
        flow_mw = sum(flows.values())
        limit_mw = named["limit_mw"].where(flow_mw >= 0, -named["reverse_limit_mw"])
        share = flow_mw / limit_mw.where(limit_mw != 0)
        flows |= {"flow_mw": flow_mw, "limit_mw": limit_mw, "loading_share": share}
        loading.append(named[["interface"]].assign(hours=hours, **flows))
    return Result(holdings=rows, interface_loading=stack(loading))
