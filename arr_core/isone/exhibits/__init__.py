"""Every ISO-NE exhibit, by the name that `Run.exhibit` takes."""

from collections.abc import Callable

from arr_core.app.report.exhibit import Exhibit
from arr_core.isone.exhibits import allocation, auctions, nema, network, settlement

_FUNCTIONS: tuple[Callable[..., Exhibit], ...] = (
    network.zones, network.interfaces, network.planned_outages, network.skipped_contingencies,
    network.kept_closed,
    auctions.auction_results, auctions.zone_prices, auctions.price_map,
    auctions.costliest_constraints, auctions.binding_constraints, auctions.raised_limits,
    auctions.bidders, auctions.awards,
    allocation.first_stage, allocation.excepted_transactions, allocation.stage_totals,
    allocation.surviving_mw, allocation.cuts, allocation.remaining_overloads,
    allocation.largest_arrs,
    nema.contracts_by_lse, nema.contracts, nema.contract_awards, nema.nema_nodes,
    settlement.upgrade_awards, settlement.revenue, settlement.holder_totals, settlement.money_flow,
    settlement.zone_dollars, settlement.statement,
)  # fmt: skip
EXHIBITS = {function.__name__: function for function in _FUNCTIONS}
