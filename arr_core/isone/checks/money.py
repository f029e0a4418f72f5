"""Independent checks of an ISO-NE run's dollars: how much is paid, and to whom."""

import numpy as np
import pandas as pd

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check, Finding
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.money import to_cents
from arr_core.engine.periods import nerc_holidays
from arr_core.isone.checks import in_force
from arr_core.isone.checks.in_force import Row
from arr_core.isone.checks.networks import Networks
from arr_core.isone.checks.replay import of_auction
from arr_core.isone.checks.same_rows import checked_if, same_rows
from arr_core.isone.checks.upgrades import due_awards
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

_PAYMENT_KEYS = ["auction", "holder", "kind", "area"]
_UNDISTRIBUTED = "(undistributed)"
# One cent, with room for the noise of floating point.
_CENT = 0.01001


def money_checks(run: Run, networks: Networks | None) -> list[Check]:
    """Check the awards, each holder's share, and the totals. An estimate has no `networks`."""
    inputs: Inputs = run.inputs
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
    term_revenue_usd = run.table("auctions").set_index("auction")["revenue_usd"]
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
        stored = of_auction(run, "monthly_revenue", auction.name).sum(numeric_only=True)
        shares = _due_load_shares(run, auction, resolver)
        values = _due_values(run, auction.name, shares)
        awards += due_awards(run, networks, auction, term_usd)
        award_payments += _due_award_payments(run, auction.name, month["month_share"])
        load_shares += shares
        arr_payments += _due_arr_payments(auction.name, values, stored["arr_revenue_usd"])
        revenues.append(_due_revenue(run, month, term_usd, sum(values.values()), stored))

    monthly_revenue, payments = run.table("monthly_revenue"), run.table("distribution")
    is_award = payments["kind"] == "upgrade_award"
    _check_awards(run.table("upgrade_awards"), awards, upgrades)
    same_rows(
        upgrades, payments[is_award], award_payments, ["auction", "holder"], amount_usd=2 * _CENT
    )

    # Stored MW have eight decimals, so a value can be checked only this closely.
    value_tolerance_usd = 0.05 + 1e-7 * monthly_revenue["arr_value_usd"].sum()
    same_rows(distribution, run.table("load_shares"), load_shares, _PAYMENT_KEYS)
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
    totals = payments.groupby(keys, as_index=False)["amount_usd"].sum()
    same_rows(balance, run.table("settlement"), totals, keys)
    return [
        checked_if(awards, upgrades, "no upgrade has a part in the month's auctions"),
        checked_if(arr_payments, distribution, "the month has nothing to distribute"),
        checked_if(inputs.settled, balance, "the month has no auction"),
    ]


def _month_of_term(inputs: Inputs, auction: Auction) -> Row:
    """Return the month's days and share of the term, by counting hours one by one (III.C.7)."""
    after_term = (pd.Period(auction.end) + 1).start_time
    hours = pd.date_range(
        auction.start, after_term, freq="h", tz="America/New_York", inclusive="left"
    )
    holidays = [day for year in hours.year.unique() for day in nerc_holidays(year)]
    days = hours.tz_localize(None).to_numpy("datetime64[D]")
    working_day = (hours.day_of_week < 5) & ~np.isin(days, np.array(holidays, "datetime64[D]"))
    on_peak = working_day & (hours.hour >= 7) & (hours.hour < 23)
    # Each day has exactly one noon, so counting noons counts days.
    noon = hours.hour == 12
    counted_under = {
        "days": noon,
        "hours": on_peak if auction.hours == "on_peak" else ~on_peak,
        "equal": noon & (hours.day == 1),
    }
    counted = counted_under[inputs.settings.month_share]
    in_month = (hours.year == int(inputs.month[:4])) & (hours.month == int(inputs.month[5:]))
    return {
        "auction": auction.name,
        "hours": auction.hours,
        "days": (noon & in_month).sum(),
        "term_days": noon.sum(),
        "month_share": (counted & in_month).sum() / counted.sum(),
    }


def _due_revenue(run: Run, month: Row, term_usd: float, value_usd: float, stored: pd.Series) -> Row:
    """Return an auction's row of `monthly_revenue`, given what the distribution pays from it."""
    payments = of_auction(run, "distribution", month["auction"])
    paid_usd = payments["amount_usd"]
    is_award = payments["kind"] == "upgrade_award"
    return {
        **month,
        "term_revenue_usd": term_usd,
        "month_revenue_usd": term_usd * month["month_share"],
        "upgrade_awards_usd": paid_usd[is_award].sum(),
        "arr_revenue_usd": paid_usd[~is_award].sum(),
        "pooled_usd": paid_usd.sum() - stored["month_revenue_usd"],
        "arr_value_usd": value_usd,
        "adjustment_factor": stored["arr_revenue_usd"] / value_usd if value_usd else 0.0,
    }


def _due_award_payments(run: Run, auction: str, month_share: float) -> list[Row]:
    """Return each sponsor's row of `distribution`: the month's share of its awards (III.C.7)."""
    awards = of_auction(run, "upgrade_awards", auction)
    by_sponsor = awards[awards["award_usd"] > 0].groupby("holder")["award_usd"].sum()
    return [
        {"auction": auction, "holder": holder, "area": "", "amount_usd": term_usd * month_share}
        for holder, term_usd in by_sponsor.items()
    ]


def _check_awards(stored: pd.DataFrame, due: list[Row], finding: Finding) -> None:
    keys = ["auction", "upgrade", "holder"]
    same_rows(finding, stored, due, keys, award_usd=2 * _CENT)
    stored_usd = stored.groupby(keys)["award_usd"].agg(list).to_dict()
    for row in due:
        # Only an award that is shared or scaled down has a cent to round. Any other is exact.
        if row["award_usd"] in (0, row["rise_usd"]):
            found_usd = stored_usd.get((row["auction"], row["upgrade"], row["holder"]), [])
            is_exact = any(abs(usd - row["award_usd"]) < 0.006 for usd in found_usd)
            finding.require(is_exact, row["upgrade"], "an award is not the rise in revenue")


def _contract_load_mw(run: Run, auction: Auction) -> dict[str, float]:
    """Return the load that each LSE's contracts count as serving in an auction (III.C.6)."""
    contracts = run.table("contracts")
    contracts = contracts[contracts["status"] == "in_effect"]
    served_mw = contracts["capped_mw"].to_numpy(float)
    if run.inputs.settings.contract_load == "as_awarded":
        arrs = of_auction(run, "arrs", auction.name)
        served_mw = arrs["final_mw"][arrs["kind"] == "nema_contract"].to_numpy(float)
    lses = contracts["lse"].to_numpy()
    return {lse: served_mw[lses == lse].sum() for lse in set(lses)}


def _due_load_shares(run: Run, auction: Auction, resolver: Resolver | None) -> list[Row]:
    """Return the rows that are due in `load_shares` for one auction (III.C.6, Step 3)."""
    inputs: Inputs = run.inputs
    # An estimate has no network, and so neither transactions nor contracts.
    transactions = in_force.transactions(inputs, auction, resolver) if resolver else []
    contract_mw = _contract_load_mw(run, auction) if resolver else {}

    rows: list[Row] = []
    for holder, zone, peak_mw in inputs.peaks[["holder", "zone", "peak_mw"]].to_numpy():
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
    for holder, node, mw in inputs.reservations[["holder", "area", "mw"]].to_numpy():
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


def _due_values(run: Run, auction: str, shares: list[Row]) -> dict[tuple[str, str, str], float]:
    """Return the ARR value that is due to each holder, kind and area (III.C.6, Steps 1 and 2)."""
    arrs = of_auction(run, "arrs", auction)
    arrs["value_usd"] = arrs["final_mw"] * arrs["price"]
    values, pool_usd = {}, {}
    for (holder, kind, area), usd in (
        arrs.groupby(["holder", "kind", "area"])["value_usd"].sum().items()
    ):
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


def _check_rounding(payments: pd.DataFrame, due: list[Row], finding: Finding) -> None:
    """Check that an auction's rounding errors lie within one cent, as largest remainders give."""
    due_table = pd.DataFrame(due, columns=[*_PAYMENT_KEYS, "amount_usd"])
    both = payments.merge(due_table, on=_PAYMENT_KEYS, suffixes=("", "_due"))
    for auction, rows in both.groupby("auction"):
        error_usd = rows["amount_usd"] - rows["amount_usd_due"]
        tolerance_usd = 0.0102 + 1e-9 * abs(rows["amount_usd"].sum())
        worst_holder = rows["holder"][error_usd.abs().idxmax()]
        is_close = error_usd.max() - error_usd.min() <= tolerance_usd
        finding.require(is_close, f"{auction}, {worst_holder}", "a share is wrong")


def _check_pooling(inputs: Inputs, revenue: pd.DataFrame, finding: Finding) -> None:
    """Check that money passes between auctions only to pay all ARR value at one rate."""
    pooled_cents = to_cents(revenue["pooled_usd"])
    value_usd = revenue["arr_value_usd"] * revenue["month_share"]
    if inputs.settings.adjustment == "whole_month" and value_usd.sum():
        finding.require(pooled_cents.sum() == 0, inputs.month, "payments differ from revenue")
        paid_usd = revenue["arr_revenue_usd"]
        tolerance_usd = _CENT + 1e-7 * abs(paid_usd.sum())
        due_usd = paid_usd.sum() * value_usd / value_usd.sum()
        finding.equal(paid_usd, due_usd, tolerance_usd, revenue["auction"], "the rate differs")
    else:
        finding.require(pooled_cents == 0, revenue["auction"], "payments differ from revenue")
