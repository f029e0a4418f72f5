"""Every TCC exhibit, by the name that `Run.exhibit` takes."""

from collections.abc import Callable

from arr_core.app.report.exhibit import Exhibit
from arr_core.tcc.exhibits import (
    allocation,
    auctions,
    curves,
    explain,
    holdings,
    postings,
    prices,
    settlement,
    totals,
)

_BY_MODULE = {
    allocation: "reduction reduction_by_period reduction_constraints residual_capacity "
    "residual_by_owner residual_tccs residual_cuts",
    auctions: "auction_results rounds binding_constraints raised_limits bidders awards offers "
    "round_bids",
    explain: "reduction_causes",
    totals: "summary revenue_totals mw_totals",
    prices: "zone_prices featured_sub_auctions round_prices period_prices price_map",
    curves: "supply_and_demand",
    holdings: "holdings interface_loading trades credit audit rejections skipped_contingencies "
    "kept_closed",
    settlement: "round_revenue owner_revenue owner_allocation seller_payments holder_totals "
    "money_flow statement",
    postings: "posted_rules posted_capabilities posted_limits posted_outages posted_lbmps "
    "posted_flows posted_constrained_hours posted_prices posted_awards posted_bids",
}
EXHIBITS: dict[str, Callable[..., Exhibit]] = {
    name: getattr(module, name) for module, names in _BY_MODULE.items() for name in names.split()
}
