"""Independent checks of an ISO-NE run's dollars: how much is paid, and to whom."""

import numpy as np
import pandas as pd

from arr_core.app.verify.check import Check, Finding
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.money import to_cents
from arr_core.engine.periods import nerc_holidays
from arr_core.engine.rows import Rows
from arr_core.isone.checks import in_force
from arr_core.isone.checks.networks import Networks
from arr_core.isone.checks.replay import of_auction
from arr_core.isone.checks.same_rows import checked_if, same_rows
from arr_core.isone.checks.stored import Row, Stored
from arr_core.isone.checks.upgrades import due_awards
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

_PAYMENT_KEYS = ["auction", "holder", "kind", "area"]
_UNDISTRIBUTED = "(undistributed)"
# One cent, with room for the noise of floating point.
_CENT = 0.01001


def money_checks(stored: Stored, networks: Networks | None) -> list[Check]:
    """Check the awards, each holder's share, and the totals. An estimate has no `networks`."""
    inputs = stored.inputs
    upgrades = Finding(
        "Upgrade awards",
        "III.C.8",
        "each award goes to a sponsor that qualifies, and follows from the recorded revenues",
    )
    distribution = Finding(
        "Distribution", "III.C.6", "each holder has its share of ARR value, to the nearest cent"
    )
    balance = Finding(
        "Balance of money", "III.C.7", "what is paid out equals the month's share of the revenue"
    )
    term_revenue_usd = dict(stored.table("auctions").keys("auction", "revenue_usd"))
    resolver = networks.for_arrs if networks else None
    # The rows that are due, over all of the month's auctions.
    awards: list[Row] = []
    award_payments: list[Row] = []
    load_shares: list[Row] = []
    arr_payments: list[Row] = []
    revenues: list[Row] = []
    for auction in inputs.settled:
        term_usd = term_revenue_usd[auction.name]
        month = _month_of_term(inputs, auction)
        recorded = stored.of_auction("monthly_revenue", auction.name)
        shares = _due_load_shares(stored, auction, resolver)
        values = _due_values(stored, auction.name, shares)
        awards += due_awards(stored, networks, auction, term_usd)
        award_payments += _due_award_payments(stored, auction.name, month["month_share"])
        load_shares += shares
        arr_payments += _due_arr_payments(auction.name, values, _total(recorded, "arr_revenue_usd"))
        revenues.append(_due_revenue(stored, month, term_usd, sum(values.values()), recorded))

    monthly_revenue, payments = stored.table("monthly_revenue"), stored.table("distribution")
    is_award = payments["kind"] == "upgrade_award"
    _check_awards(stored.table("upgrade_awards"), awards, upgrades)
    same_rows(
        upgrades, payments[is_award], award_payments, ["auction", "holder"], amount_usd=2 * _CENT
    )

    # Stored MW have eight decimals, so a value can be checked only this closely.
    value_tolerance_usd = 0.05 + 1e-7 * _total(monthly_revenue, "arr_value_usd")
    same_rows(distribution, stored.table("load_shares"), load_shares, _PAYMENT_KEYS)
    same_rows(
        distribution,
        payments[~is_award],
        arr_payments,
        _PAYMENT_KEYS,
        value_usd=value_tolerance_usd,
        amount_usd=2 * _CENT,
    )
    _check_rounding(payments[~is_award], arr_payments, distribution)

    same_rows(
        balance,
        monthly_revenue,
        revenues,
        ["auction"],
        month_revenue_usd=0.00999,
        arr_value_usd=value_tolerance_usd,
    )
    _check_pooling(inputs, monthly_revenue, balance)
    keys = ["auction", "holder", "kind"]
    totals = payments.totals("amount_usd", *keys).sorted(*keys)
    due = {column: totals[column] for column in (*keys, "amount_usd")}
    same_rows(balance, stored.table("settlement"), due, keys)
    return [
        checked_if(awards, upgrades, "no upgrade has a part in the month's auctions"),
        checked_if(arr_payments, distribution, "the month has nothing to distribute"),
        checked_if(inputs.settled, balance, "the month has no auction"),
    ]


def _total(rows: Rows, column: str) -> float:
    return np.nansum(rows[column].astype(float))


def _month_of_term(inputs: Inputs, auction: Auction) -> Row:
    """Return the month's days and share of the term, by counting hours one by one (III.C.7)."""
    after_term = str(np.datetime64(auction.end) + 1)
    hours = pd.date_range(
        auction.start, after_term, freq="h", tz="America/New_York", inclusive="left"
    )
    clock = hours.tz_localize(None).to_numpy("datetime64[h]")
    day, month = clock.astype("datetime64[D]"), clock.astype("datetime64[M]")
    hour = (clock - day).astype(int)
    years = range(int(auction.start[:4]), int(auction.end[:4]) + 1)
    holidays = [holiday for year in years for holiday in nerc_holidays(year)]
    on_peak = np.is_busday(day, holidays=holidays) & (hour >= 7) & (hour < 23)
    # Each day has exactly one noon, so counting noons counts days.
    noon = hour == 12
    counted_under = {
        "days": noon,
        "hours": on_peak if auction.hours == "on_peak" else ~on_peak,
        "equal": noon & (day == month),
    }
    counted = counted_under[inputs.settings.month_share]
    in_month = month == np.datetime64(inputs.month)
    return {
        "auction": auction.name,
        "hours": auction.hours,
        "days": (noon & in_month).sum(),
        "term_days": noon.sum(),
        "month_share": (counted & in_month).sum() / counted.sum(),
    }


def _due_revenue(
    stored: Stored, month: Row, term_usd: float, value_usd: float, recorded: Rows
) -> Row:
    """Return an auction's row of `monthly_revenue`, given what the distribution pays from it."""
    payments = stored.of_auction("distribution", month["auction"])
    is_award = payments["kind"] == "upgrade_award"
    return {
        **month,
        "term_revenue_usd": term_usd,
        "month_revenue_usd": term_usd * month["month_share"],
        "upgrade_awards_usd": _total(payments[is_award], "amount_usd"),
        "arr_revenue_usd": _total(payments[~is_award], "amount_usd"),
        "pooled_usd": _total(payments, "amount_usd") - _total(recorded, "month_revenue_usd"),
        "arr_value_usd": value_usd,
        "adjustment_factor": _total(recorded, "arr_revenue_usd") / value_usd if value_usd else 0.0,
    }


def _due_award_payments(stored: Stored, auction: str, month_share: float) -> list[Row]:
    """Return each sponsor's row of `distribution`: the month's share of its awards (III.C.7)."""
    awards = stored.of_auction("upgrade_awards", auction)
    by_sponsor = awards[awards["award_usd"] > 0].totals("award_usd", "holder")
    return [
        {"auction": auction, "holder": holder, "area": "", "amount_usd": term_usd * month_share}
        for holder, term_usd in sorted(by_sponsor.keys("holder", "award_usd"))
    ]


def _check_awards(recorded: Rows, due: list[Row], finding: Finding) -> None:
    keys = ["auction", "upgrade", "holder"]
    same_rows(finding, recorded, due, keys, award_usd=2 * _CENT)
    stored_usd: dict[tuple[str, str, str], list[float]] = {}
    for auction, upgrade, holder, usd in recorded.keys(*keys, "award_usd"):
        stored_usd.setdefault((auction, upgrade, holder), []).append(usd)
    for row in due:
        # Only an award that is shared or scaled down has a cent to round. Any other is exact.
        if row["award_usd"] in (0, row["rise_usd"]):
            found_usd = stored_usd.get((row["auction"], row["upgrade"], row["holder"]), [])
            is_exact = any(abs(usd - row["award_usd"]) < 0.006 for usd in found_usd)
            finding.require(is_exact, row["upgrade"], "an award is not the rise in revenue")


def _contract_load_mw(stored: Stored, auction: Auction) -> dict[str, float]:
    """Return the load that each LSE's contracts count as serving in an auction (III.C.6)."""
    contracts = stored.table("contracts")
    contracts = contracts[contracts["status"] == "in_effect"]
    served_mw = contracts["capped_mw"].astype(float)
    if stored.inputs.settings.contract_load == "as_awarded":
        arrs = of_auction(stored.run, "arrs", auction.name)
        served_mw = arrs["final_mw"][arrs["kind"] == "nema_contract"].to_numpy(float)
    lses = contracts["lse"]
    return {lse: served_mw[lses == lse].sum() for lse in set(lses)}


def _due_load_shares(stored: Stored, auction: Auction, resolver: Resolver | None) -> list[Row]:
    """Return the rows that are due in `load_shares` for one auction (III.C.6, Step 3)."""
    inputs = stored.inputs
    # An estimate has no network, and so neither transactions nor contracts.
    transactions = in_force.transactions(inputs, auction, resolver) if resolver else []
    contract_mw = _contract_load_mw(stored, auction) if resolver else {}

    rows: list[Row] = []
    for holder, zone, peak_mw in Rows.of(inputs.peaks).keys("holder", "zone", "peak_mw"):
        bought = [row for row in transactions if (row["buyer"], row["area"]) == (holder, zone)]
        rows.append(
            {
                "holder": holder,
                "kind": "load_share",
                "area": zone,
                "peak_mw": peak_mw,
                "excepted_mw": float(sum(row["arr_mw"] for row in bought)),
                "contract_mw": contract_mw.get(holder, 0.0)
                if zone == inputs.settings.nema
                else 0.0,
            }
        )
    reserved_mw: dict[tuple[str, str], float] = {}
    for holder, node, mw in Rows.of(inputs.reservations).keys("holder", "area", "mw"):
        reserved_mw[holder, node] = reserved_mw.get((holder, node), 0.0) + mw
    for (holder, node), mw in reserved_mw.items():
        rows.append(
            {
                "holder": holder,
                "kind": "through_or_out",
                "area": node,
                "peak_mw": mw,
                "excepted_mw": 0.0,
                "contract_mw": 0.0,
            }
        )

    area_mw: dict[str, float] = {}
    for row in rows:
        left_mw = row["peak_mw"] - row["excepted_mw"] - row["contract_mw"]
        row["adjusted_mw"] = left_mw if round(left_mw, 6) > 0 else 0.0
        area_mw[row["area"]] = area_mw.get(row["area"], 0.0) + row["adjusted_mw"]
    for row in rows:
        row["auction"] = auction.name
        row["area_adjusted_mw"] = area_mw[row["area"]]
        row["share"] = row["adjusted_mw"] / (row["area_adjusted_mw"] or 1)
    return rows


def _due_values(
    stored: Stored, auction: str, shares: list[Row]
) -> dict[tuple[str, str, str], float]:
    """Return the ARR value that is due to each holder, kind and area (III.C.6, Steps 1 and 2)."""
    arrs = of_auction(stored.run, "arrs", auction)
    value_usd = pd.Series(arrs["final_mw"].to_numpy() * arrs["price"].to_numpy(), arrs.index)
    totals_usd = value_usd.groupby([arrs["holder"], arrs["kind"], arrs["area"]]).sum()
    values, pool_usd = {}, {}
    for (holder, kind, area), usd in totals_usd.items():
        if kind == "load_share":
            pool_usd[area] = usd
        else:
            values[holder, kind, area] = usd
    for row in shares:
        values[row["holder"], row["kind"], row["area"]] = (
            pool_usd.get(row["area"], 0) * row["share"]
        )
    claimed = {row["area"] for row in shares if row["share"]}
    for area, usd in pool_usd.items():
        if usd and area not in claimed:
            values[_UNDISTRIBUTED, "undistributed", area] = usd
    return values


def _due_arr_payments(
    auction: str, values: dict[tuple[str, str, str], float], revenue_usd: float
) -> list[Row]:
    """Return the rows of `distribution` that share an auction's ARR revenue, before rounding."""
    all_value_usd = sum(values.values())
    if all_value_usd:
        parts = {key: value_usd / all_value_usd for key, value_usd in values.items()}
    else:
        # No ARR has value, so any revenue is undistributed.
        parts = dict.fromkeys(values, 0.0)
        if revenue_usd:
            parts[_UNDISTRIBUTED, "undistributed", ""] = 1.0
    return [
        {
            "auction": auction,
            "holder": holder,
            "kind": kind,
            "area": area,
            "value_usd": values.get((holder, kind, area), 0.0),
            "amount_usd": revenue_usd * part,
        }
        for (holder, kind, area), part in parts.items()
    ]


def _check_rounding(payments: Rows, due: list[Row], finding: Finding) -> None:
    """Check that an auction's rounding errors lie within one cent, as largest remainders give."""
    due_usd = {tuple(row[key] for key in _PAYMENT_KEYS): row["amount_usd"] for row in due}
    found_due_usd = [due_usd.get(key, np.nan) for key in payments.keys(*_PAYMENT_KEYS)]
    both = payments.assign(error_usd=payments["amount_usd"].astype(float) - found_due_usd)
    both = both[~np.isnan(both["error_usd"])]
    for auction in sorted(set(both["auction"])):
        rows = both[both["auction"] == auction]
        error_usd = rows["error_usd"]
        tolerance_usd = 0.0102 + 1e-9 * abs(rows["amount_usd"].sum())
        worst_holder = rows["holder"][np.abs(error_usd).argmax()]
        is_close = error_usd.max() - error_usd.min() <= tolerance_usd
        finding.require(is_close, f"{auction}, {worst_holder}", "a share is wrong")


def _check_pooling(inputs: Inputs, revenue: Rows, finding: Finding) -> None:
    """Check that money passes between auctions only to pay all ARR value at one rate."""
    pooled_cents = to_cents(revenue["pooled_usd"])
    value_usd = revenue["arr_value_usd"] * revenue["month_share"]
    if inputs.settings.adjustment == "whole_month" and np.nansum(value_usd):
        finding.require(pooled_cents.sum() == 0, inputs.month, "payments differ from revenue")
        paid_usd = revenue["arr_revenue_usd"]
        tolerance_usd = _CENT + 1e-7 * abs(np.nansum(paid_usd))
        due_usd = np.nansum(paid_usd) * value_usd / np.nansum(value_usd)
        finding.equal(paid_usd, due_usd, tolerance_usd, revenue["auction"], "the rate differs")
    else:
        finding.require(pooled_cents == 0, revenue["auction"], "payments differ from revenue")
