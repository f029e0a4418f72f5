"""Check a review's totals against the file, row by row and without the code that made them."""

import math
from collections import defaultdict

from arr_core.app.published.nyiso import NYISO_PRICES
from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check, Finding, not_checked


def checks(run: Run) -> list[Check]:
    """Return the one check that suits the file: of its zones' prices, or of its revenue."""
    if run.inputs.layout is NYISO_PRICES:
        return [_check_zone_prices(run)]
    return [_check_revenue(run)]


def _check_revenue(run: Run) -> Check:
    expected_usd: dict[tuple[str, str], float] = defaultdict(float)
    for award in run.inputs.awards.itertuples():
        sign = -1 if award.side == "sell" else 1
        expected_usd[award.auction, award.hours] += award.mw * award.price * sign
    stored = run.table("revenue").set_index(["auction", "hours"])["net_revenue_usd"]
    if not expected_usd and stored.empty:
        return not_checked("Revenue", "", "the file has no awards")

    finding = Finding("Revenue", "", "each class's revenue is the sum of the file's MW × price")
    found_usd = [stored.get(key, math.nan) for key in expected_usd]
    names = [f"{auction} {hours}" for auction, hours in expected_usd]
    finding.equal(found_usd, list(expected_usd.values()), 0.00501, names, "the revenue differs")
    finding.require([len(stored) == len(expected_usd)], "revenue", "a class is added or missing")
    return finding.check()


def _check_zone_prices(run: Run) -> Check:
    zones: dict[tuple[str, str], list[float]] = defaultdict(list)
    for location in run.inputs.prices.itertuples():
        zones[location.auction, location.zone].append(location.price)
    stored = run.table("zone_prices").set_index(["auction", "zone"])
    if not zones and stored.empty:
        return not_checked("Zone prices", "", "the file has no prices")

    claim = "each zone's range and mean are those of the file's prices"
    finding = Finding("Zone prices", "", claim)
    for (auction, zone), prices in zones.items():
        found = stored.loc[(auction, zone), ["lowest_price", "mean_price", "highest_price"]]
        expected = min(prices), sum(prices) / len(prices), max(prices)
        finding.equal(found, expected, 1e-6, zone, "the prices differ")
    finding.require([len(stored) == len(zones)], "zone_prices", "a zone is added or missing")
    return finding.check()
