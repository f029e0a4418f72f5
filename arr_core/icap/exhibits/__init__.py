"""Every ICAP exhibit, by the name that `Run.exhibit` takes."""

from collections.abc import Callable

from arr_core.icap.exhibits import auctions, bills, deficiencies, requirements, spot
from arr_core.report.exhibit import Exhibit

_FUNCTIONS: tuple[Callable[..., Exhibit], ...] = (
    requirements.district_forecasts,
    requirements.area_requirements,
    requirements.lse_requirements,
    requirements.load_shifts,
    requirements.requirements_by_month,
    requirements.certified_capacity,
    requirements.outside_capacity,
    auctions.auction_results,
    auctions.phases,
    auctions.auction_offers,
    auctions.auction_bids,
    spot.demand_curves,
    spot.spot_results,
    spot.supply_stacks,
    spot.spot_awards,
    spot.must_offer,
    spot.price_history,
    spot.price_sensitivity,
    spot.positions,
    deficiencies.supplier_deficiencies,
    deficiencies.charges,
    deficiencies.post_spot_purchases,
    deficiencies.pools,
    deficiencies.rebate_benchmark,
    deficiencies.load_gain_claims,
    bills.lse_summary,
    bills.bills,
    bills.bills_by_month,
    bills.balance,
    bills.load_shift_payments,
    bills.statement,
)
EXHIBITS = {function.__name__: function for function in _FUNCTIONS}
