"""Checks of an ICAP run's dollars, for every month settled."""

from collections import defaultdict

import numpy as np
import pandas as pd

from arr_core.icap.calendars import summer
from arr_core.icap.checks.spot import month_share
from arr_core.icap.checks.tally import MW, Tally, agree, grouped, label, tally
from arr_core.icap.inputs import ISO, NO_LSE, SCHEDULE_1, Inputs
from arr_core.icap.ledger import KINDS
from arr_core.money import to_cents
from arr_core.periods import days_in, first_day
from arr_core.run.results import Run
from arr_core.verify.check import Check, Finding

# Stored MW and prices have eight decimals, which a large bill magnifies to about this many dollars.
_NOISE_USD = 0.004


def money_checks(run: Run) -> list[Check]:
    bills = Finding(
        "Bills",
        "5.13, 5.14",
        "each line is its MW × price to the cent, and agrees with the auctions and charges",
    )
    rebates = Finding(
        "Rebates",
        "5.14.3, 5.15",
        "Excess Amounts and unspent charges go where the tariff sends them, with interest",
    )
    shifts = Finding(
        "Load-shift payments", "5.11.3", "each gaining LSE pays the losing one for its days"
    )
    balance = Finding(
        "Balance of money", "5.14.3, 5.15", "in each month what is paid in is paid out, to the cent"
    )
    ledger = run.table("ledger")
    share = ledger["part"] / ledger["whole"]
    base = ledger["base_usd"].fillna(ledger["mw"] * 1000 * ledger["price"])
    ledger["exact_usd"] = base * share
    ledger["group"] = ledger["kind"].map({kind: group for kind, (_, group) in KINDS.items()})
    ledger["cents"] = to_cents(ledger["amount_usd"])
    names = [label(*key) for key in zip(ledger["month"], ledger["holder"], strict=True)]
    noise = 1e-5 * (ledger["mw"].abs() + ledger["price"]).fillna(0) + 1e-4
    rounded = ledger["amount_usd"] - ledger["rounding_usd"]
    bills.equal(rounded, ledger["exact_usd"], 0.005 + noise, names, "a line's arithmetic is wrong")
    bills.equal(ledger["amount_usd"], ledger["exact_usd"], 0.01 + noise, names, "rounded too far")
    bills.equal(ledger["amount_usd"] * 100, ledger["cents"], 1e-3, names, "not whole cents")
    excess = _check_bills(run, ledger, bills)
    _check_pools(run, ledger, excess, rebates)
    _check_shifts(run, ledger, shifts)

    agree(balance, tally(ledger, "month", "cents"), {}, "does not add up to zero", 0)
    totals, month = run.table("settlement"), ledger[ledger["month"] == run.inputs.month]
    stated = tally(totals, "holder kind", totals["amount_usd"] * 100)
    agree(balance, stated, tally(month, "holder kind", "cents"), "differs from its lines", 0.01)
    return [bills.check(), rebates.check(), shifts.check(), balance.check()]


def _check_bills(run: Run, ledger: pd.DataFrame, finding: Finding) -> Tally:
    """Returns what each auction takes in beyond what it pays out, by month and auction."""
    inputs: Inputs = run.inputs
    due: Tally = defaultdict(float)
    for row in run.table("sales").itertuples():
        due[row.month, row.auction, row.seller] += row.awarded_mw * row.paid_price
        if row.phase == 2:
            due[row.month, row.auction, ISO] -= row.awarded_mw * row.paid_price
    for row in run.table("deliveries").itertuples():
        due[row.month, row.auction, row.buyer] -= row.mw * row.price
        if row.phase == 2:
            due[row.month, row.auction, ISO] += row.mw * row.price
    prices = tally(run.table("period_spot_prices"), "month area", "price")
    lots = grouped(run.table("holdings"), "month holder area")
    for row in run.table("positions").itertuples():
        price, key = (
            prices[row.month, row.area],
            (row.month, inputs.spots[row.month].name, row.holder),
        )
        due[key] -= row.bought_mw * price
        for lot in lots[row.month, row.holder, row.area] if row.surplus_mw else ():
            paid = min(price, inputs.units[lot.resource].price_cap)
            due[key] += row.surplus_mw * lot.mw / row.held_mw * paid
    charges = run.table("charges")
    for row, share in zip(charges.itertuples(), month_share(charges), strict=True):
        due[row.month, "", row.holder] -= row.mw * row.price * share
    for row in run.table("post_spot_purchases").query("bought_mw > 0").itertuples():
        due[row.month, "", row.supplier] += (
            row.bought_mw * row.paid_price * row.days / days_in(row.month)
        )
    due = {key: usd * 1000 for key, usd in due.items() if key[0] in inputs.spots}
    billed = ledger[ledger["group"].isin(["forward", "spot", "deficiency"])]
    found = tally(billed, "month auction holder", "exact_usd")
    agree(finding, found, due, "a bill differs from the awards", 10 * _NOISE_USD)
    return tally(
        billed[billed["auction"] != ""],
        "month auction",
        -billed["cents"][billed["auction"] != ""] / 100,
    )


def _destination(inputs: Inputs, area: str, month: str) -> tuple[str, bool]:
    """The Locality whose LSEs get an area's unspent charges, or none for Schedule 1; and whether
    Load-gaining LSEs come first."""
    settings = inputs.settings
    for locality in inputs.tree.around[area]:
        if locality not in (inputs.city, inputs.island):
            continue
        rows, run_of, previous = inputs.surplus_forecasts, 0, 0
        for row in rows[rows["area"] == locality].sort_values("year").itertuples():
            run_of = (run_of * (row.year == previous + 1) + 1) * row.surplus
            previous = row.year
            begun = summer(row.year, settings.calendar).start <= month
            if begun and run_of >= settings.surplus_summers:
                return (inputs.city if settings.after_rebates_end == "section_5_15" else ""), False
        months = inputs.period.months
        if locality == inputs.island or month in months[: settings.last_city_rebate_month]:
            return locality, locality == inputs.city and month != months[0]
    return "", False


def _check_pools(run: Run, ledger: pd.DataFrame, excess: Tally, finding: Finding) -> None:
    inputs: Inputs = run.inputs
    pools, charged = run.table("pools"), ledger[ledger["group"] == "deficiency"]
    left = {(month, auction, ""): usd for (month, auction), usd in excess.items()}
    left |= tally(charged, "month auction area", -charged["cents"] / 100)
    agree(finding, tally(pools, "month auction area", "left_usd"), left, "wrong pool", 1e-3)
    net = pools["collected_usd"] - pools["spent_usd"]
    finding.equal(net, pools["left_usd"], 1e-3, pools["month"], "a pool does not add up")
    lines = grouped(ledger[ledger["group"] == "rebates"], "month auction area")
    needs, auctions = run.table("lse_requirements"), {a.name: a for a in inputs.auctions}
    for pool in pools.itertuples():
        at = label(pool.month, pool.auction, pool.area)
        paid: Tally = defaultdict(float)
        interest: Tally = defaultdict(float)
        for row in lines.pop((pool.month, pool.auction, pool.area), []):
            (interest if row.kind.startswith("interest") else paid)[row.holder] += row.amount_usd
        locality, gainers_first = inputs.city, False
        if not pool.auction:
            locality, gainers_first = _destination(inputs, pool.area, pool.month)
        claims = _claims(run, pool.month, pool.area, finding) if gainers_first else {}
        scale = min(pool.left_usd / sum(claims.values()), 1) if sum(claims.values()) else 0
        due: Tally = defaultdict(float, {lse: usd * scale for lse, usd in claims.items()})
        rest_usd = pool.left_usd - sum(due.values())
        rows = needs[(needs["month"] == pool.month) & (needs["area"] == locality)]
        loads = tally(rows[rows["lse"] != NO_LSE], "lse", "load_mw") or {
            ISO if locality else SCHEDULE_1: 1.0
        }
        for holder, mw in loads.items():
            due[holder] += rest_usd * mw / sum(loads.values())
        agree(finding, paid, due, f"wrong rebate for {at}", 0.01 + 0.02 * bool(claims) + _NOISE_USD)
        finding.equal(sum(paid.values()), pool.left_usd, 1e-3, at, "the pool is not emptied")

        collected = auctions.get(pool.auction, inputs.spots[pool.month]).collected
        days = (
            days_in(pool.month)
            + (first_day(pool.month) - (collected or first_day(pool.month))).days
        )
        earned_usd = pool.left_usd * inputs.settings.interest_rate * days / 365
        finding.equal(
            [pool.interest_usd, pool.days], [earned_usd, days], 0.0051, at, "wrong interest"
        )
        due = {holder: usd * pool.interest_usd / pool.left_usd for holder, usd in paid.items()}
        due[ISO] = due.get(ISO, 0) - pool.interest_usd
        agree(finding, interest, due, f"wrong share of interest for {at}", 0.0101)
    finding.require(not lines, "ledger", "a rebate comes from no pool")


def _claims(run: Run, month: str, area: str, finding: Finding) -> Tally:
    """Load-gaining LSEs' claims, with the benchmark taken from the lines that were billed."""
    inputs: Inputs = run.inputs
    start, ledger, needs = inputs.period.start, run.table("ledger"), run.table("lse_requirements")
    early = [a.name for a in inputs.auctions if a.month == start and a.type != "spot"]
    city = ledger[ledger["area"].isin(inputs.in_city) & (ledger["mw"] < 0)]
    first = ["spot_purchase", "supplier_spot_purchase", "deficiency_charge"]
    parts = city[
        ((city["month"] == month) & city["auction"].isin(early))
        | ((city["month"] == start) & city["kind"].isin(first))
    ]
    required = tally(needs[needs["area"] == inputs.city], "month lse", "requirement_mw")
    shifts, claims = inputs.load_shifts, {}
    gainers = shifts["to_lse"][shifts["area"].isin(inputs.in_city)]
    charged = city[(city["month"] == month) & (city["kind"] == "deficiency_charge")]
    for row in charged[(charged["area"] == area) & charged["holder"].isin(gainers)].itertuples():
        gained_mw = max(required[month, row.holder] - required[start, row.holder], 0)
        if -parts["mw"].sum() > MW:
            above = row.price - np.average(parts["price"], weights=-parts["mw"])
            claims[row.holder] = min(gained_mw, -row.mw) * 1000 * max(above, 0)
    stated = run.table("load_gain_claims")
    stated = stated[(stated["month"] == month) & (stated["area"] == area)]
    agree(finding, tally(stated, "lse", "claim_usd"), claims, "wrong claim", 5 * _NOISE_USD)
    return claims


def _check_shifts(run: Run, ledger: pd.DataFrame, finding: Finding) -> None:
    """Prices each area's share at the step from its parent's price, where the bill prices each
    area's own MW in full."""
    inputs: Inputs = run.inputs
    spot = grouped(run.table("period_spot_prices"), "month area")
    load = tally(run.table("lse_requirements"), "month area", "load_mw")
    rebated = ledger[(ledger["section"] == "5.15") & (ledger["holder"] != ISO)]
    rebate_usd = tally(rebated, "month", "amount_usd")
    due: Tally = {}
    for shift in run.table("shifted_loads").query("load_mw > 0").itertuples():
        if (month := shift.month) not in inputs.spots:
            continue
        usd, outer = 0.0, 0.0
        for area in reversed(inputs.tree.around[shift.area]):
            row, share = spot[month, area][0], shift.load_mw / load[month, area]
            usd += share * max(row.cleared_mw, row.requirement_mw) * 1000 * (row.price - outer)
            usd -= share * rebate_usd[month] * (area == inputs.city)
            outer = row.price
        usd *= shift.days / days_in(month)
        due |= {(month, shift.shift, shift.from_lse): usd, (month, shift.shift, shift.to_lse): -usd}
    lines = ledger[ledger["group"] == "load_shift"]
    found = tally(lines, "month item holder", "exact_usd")
    agree(finding, found, due, "wrong payment", _NOISE_USD)
    agree(finding, tally(lines, "month item", "cents"), {}, "paid and received differ", 0)
