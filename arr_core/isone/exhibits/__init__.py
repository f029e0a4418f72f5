"""Every ISO-NE exhibit, by the name that `Run.exhibit` takes."""

from collections.abc import Callable

from arr_core.app.report.exhibit import Exhibit
from arr_core.isone.exhibits import allocation, auctions, estimate, nema, network, settlement

EXHIBITS: dict[str, Callable[..., Exhibit]] = {
    "zones": network.zones,
    "interfaces": network.interfaces,
    "planned_outages": network.planned_outages,
    "skipped_contingencies": network.skipped_contingencies,
    "kept_closed": network.kept_closed,
    "auction_results": auctions.auction_results,
    "zone_prices": auctions.zone_prices,
    "price_map": auctions.price_map,
    "costliest_constraints": auctions.costliest_constraints,
    "binding_constraints": auctions.binding_constraints,
    "raised_limits": auctions.raised_limits,
    "bidders": auctions.bidders,
    "awards": auctions.awards,
    "first_stage": allocation.first_stage,
    "excepted_transactions": allocation.excepted_transactions,
    "stage_totals": allocation.stage_totals,
    "surviving_mw": allocation.surviving_mw,
    "cuts": allocation.cuts,
    "remaining_overloads": allocation.remaining_overloads,
    "largest_arrs": allocation.largest_arrs,
    "contracts_by_lse": nema.contracts_by_lse,
    "contracts": nema.contracts,
    "contract_awards": nema.contract_awards,
    "nema_nodes": nema.nema_nodes,
    "upgrade_awards": settlement.upgrade_awards,
    "revenue": settlement.revenue,
    "holder_totals": settlement.holder_totals,
    "money_flow": settlement.money_flow,
    "zone_dollars": settlement.zone_dollars,
    "statement": settlement.statement,
}

# For a study with no network.
ESTIMATE_EXHIBITS: dict[str, Callable[..., Exhibit]] = {
    "auction_results": estimate.auction_results,
    "zone_prices": estimate.zone_prices,
    "pricing": estimate.pricing,
    "unpriced_capacity": estimate.unpriced_capacity,
    "zone_dollars": estimate.zone_dollars,
    "holder_totals": estimate.holder_totals,
    "largest_sources": estimate.largest_sources,
    "statement": estimate.statement,
    "revenue": settlement.revenue,
    "upgrade_awards": settlement.upgrade_awards,
}
