"""Every ICAP exhibit, by the name that `Run.exhibit` takes."""

from collections.abc import Callable

from arr_core.app.report.exhibit import Exhibit
from arr_core.icap.exhibits import (
    auctions,
    bills,
    deficiencies,
    outlook,
    outlook_bills,
    requirements,
    spot,
)

EXHIBITS: dict[str, Callable[..., Exhibit]] = {
    "district_forecasts": requirements.district_forecasts,
    "area_requirements": requirements.area_requirements,
    "lse_requirements": requirements.lse_requirements,
    "load_shifts": requirements.load_shifts,
    "requirements_by_month": requirements.requirements_by_month,
    "certified_capacity": requirements.certified_capacity,
    "outside_capacity": requirements.outside_capacity,
    "auction_results": auctions.auction_results,
    "phases": auctions.phases,
    "auction_offers": auctions.auction_offers,
    "auction_bids": auctions.auction_bids,
    "demand_curves": spot.demand_curves,
    "spot_results": spot.spot_results,
    "supply_stacks": spot.supply_stacks,
    "spot_awards": spot.spot_awards,
    "must_offer": spot.must_offer,
    "price_history": spot.price_history,
    "price_sensitivity": spot.price_sensitivity,
    "positions": spot.positions,
    "supplier_deficiencies": deficiencies.supplier_deficiencies,
    "charges": deficiencies.charges,
    "post_spot_purchases": deficiencies.post_spot_purchases,
    "pools": deficiencies.pools,
    "rebate_benchmark": deficiencies.rebate_benchmark,
    "load_gain_claims": deficiencies.load_gain_claims,
    "lse_summary": bills.lse_summary,
    "bills": bills.bills,
    "bills_by_month": bills.bills_by_month,
    "balance": bills.balance,
    "load_shift_payments": bills.load_shift_payments,
    "statement": bills.statement,
}

OUTLOOK_EXHIBITS: dict[str, Callable[..., Exhibit]] = {
    "spot_results": outlook.spot_results,
    "monthly_prices": outlook.monthly_prices,
    "demand_curves": outlook.demand_curves,
    "supply": outlook.supply,
    "price_steps": outlook.price_steps,
    "separation": outlook.separation,
    "implied_supply": outlook.implied_supply,
    "price_explained": outlook.price_explained,
    "bills": outlook_bills.bills,
    "bills_by_month": outlook_bills.bills_by_month,
    "statement": bills.statement,
    "positions": outlook_bills.positions,
    "per_mw": outlook_bills.per_mw,
    "bill_steps": outlook_bills.bill_steps,
    "explanation": outlook_bills.explanation,
}
