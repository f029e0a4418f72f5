"""Checks of where Excess Amounts and unspent deficiency charges go."""

from collections import defaultdict

import numpy as np

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check
from arr_core.engine.arrays import records
from arr_core.engine.periods import days_in, first_day
from arr_core.icap.checks.audit import (
    Audit,
    Record,
    Tally,
    column,
    day_held,
    grouped,
    label,
    stored,
    tally,
)
from arr_core.icap.checks.money import (
    DEFICIENCY_KINDS,
    NOISE_USD,
    REBATE_KINDS,
    TRADE_KINDS,
    lines_of,
    worked_ledger,
)
from arr_core.icap.inputs.calendars import summer
from arr_core.icap.inputs.model import ISO, KW_PER_MW, NO_LSE, SCHEDULE_1, Inputs

_RULE_SECTIONS = {
    "excess_amount": "5.15",
    "ended_section_5_15": "5.15",
    "city_first_month": "5.14.3(b)(i)",
    "city_later_month": "5.14.3(b)(i)",
    "island": "5.14.3(b)(ii)",
    "schedule_1": "5.14.3(a)",
    "ended_schedule_1": "5.14.3(a)",
}


def rebates(run: Run) -> Check:
    """Check what each pool collected, the interest that it earned, and whom it paid."""
    claim = "Excess Amounts and unspent charges go where the tariff sends them, with interest"
    audit = Audit("Rebates", "5.14.3, 5.15", claim)
    pools = stored(run, "pools")
    _check_pools(run, pools, audit)

    payments = lines_of(run, REBATE_KINDS)
    unmatched = grouped(payments, ["month", "auction", "area", "section"])
    every_claim, benchmarks = [], {}
    for pool in pools:
        claims = []
        if pool.rule == "city_later_month":
            purchases = _benchmark_purchases(run, pool.month)
            benchmarks[pool.month] = _benchmark_rows(run.inputs, purchases, pool.month)
            claims = _claims(run, pool, purchases)
        every_claim += claims
        lines = unmatched.pop((pool.month, pool.auction, pool.area, _RULE_SECTIONS[pool.rule]), [])
        _check_interest(run.inputs, pool, audit)
        _check_payments(run, pool, claims, lines, audit)
    audit.require(not unmatched, "ledger", "a rebate comes from no pool")
    audit.same_rows(stored(run, "load_gain_claims"), every_claim, "wrong claim", 5 * NOISE_USD)
    benchmark_rows = [row for rows in benchmarks.values() for row in rows]
    audit.same_rows(stored(run, "rebate_benchmarks"), benchmark_rows, "wrong benchmark")
    return audit.check_if(len(pools) > 0, "there is no Excess Amount and no charge")


def _check_pools(run: Run, pools: list[Record], audit: Audit) -> None:
    """Check what each pool collected and spent, against the lines that were billed."""
    keys = ["month", "auction", "area", "rule"]
    # An Excess Amount is what an auction takes in beyond what it pays out.
    collected_usd: Tally = defaultdict(float)
    for line in lines_of(run, TRADE_KINDS + DEFICIENCY_KINDS):
        if line.auction:
            collected_usd[line.month, line.auction, "", "excess_amount"] -= line.cents / 100
    spent_usd: Tally = defaultdict(float)
    spare_mw = _spare_mw(run)
    for line in lines_of(run, DEFICIENCY_KINDS):
        # A retrospective charge's item ends with the month that it is for.
        deficient_month = line.item[-7:] if line.kind == "retrospective_charge" else line.month
        rule = _rule(run.inputs, line.area, line.month, deficient_month, spare_mw)
        sums = spent_usd if line.kind == "post_spot_sale" else collected_usd
        sums[line.month, "", line.area, rule] += abs(line.amount_usd)
    audit.agree(tally(pools, keys, "collected_usd"), collected_usd, "wrong pool", 1e-3)
    audit.agree(tally(pools, keys, "spent_usd"), spent_usd, "wrong sum spent", 1e-3)
    left_usd = [pool.collected_usd - pool.spent_usd for pool in pools]
    months = column(pools, "month")
    audit.equal(left_usd, column(pools, "left_usd"), 1e-3, months, "a pool does not add up")


def _spare_mw(run: Run) -> Tally:
    """Return, by month and area, what cleared above the requirement, less what failed later."""
    spot = stored(run, "period_spot_prices")
    spare_mw = tally(spot, ["month", "area"], lambda row: row.cleared_mw - row.requirement_mw)
    charges = [row for row in stored(run, "charges") if row.resource]
    late = grouped(charges, ["deficient_month", "area", "resource", "kind"])
    for (month, area, _, _), rows in late.items():
        for outer in run.inputs.tree.around[area]:
            spare_mw[month, outer] -= max(row.mw for row in rows)
    return spare_mw


def rebating_locality(inputs: Inputs, area: str) -> str | None:
    """Return New York City or Long Island if the area is in one of them."""
    for name in inputs.tree.around[area]:
        if name in (inputs.city, inputs.island):
            return name
    return None


def rebates_ended(inputs: Inputs, locality: str, month: str) -> bool:
    """Return whether a Locality's rebates have ended, by counting surplus summers in a row."""
    forecasts = [row for row in records(inputs.surplus_forecasts) if row.area == locality]
    in_a_row = previous_year = 0
    for row in sorted(forecasts, key=lambda row: row.year):
        if not row.surplus:
            in_a_row = 0
        elif row.year == previous_year + 1:
            in_a_row += 1
        else:
            in_a_row = 1
        previous_year = row.year
        has_begun = summer(row.year, inputs.settings.calendar).start <= month
        if has_begun and in_a_row >= inputs.settings.surplus_summers:
            return True
    return False


def _rule(inputs: Inputs, area: str, month: str, deficient_month: str, spare_mw: Tally) -> str:
    """Return where the tariff sends an area's unspent charges."""
    settings, months = inputs.settings, inputs.period.months
    locality = rebating_locality(inputs, area)
    if locality is None:
        return "schedule_1"
    if rebates_ended(inputs, locality, month):
        return f"ended_{settings.after_rebates_end}"
    is_short = any(
        spare_mw[deficient_month, inner] < -1e-3 for inner in inputs.tree.inside(locality)
    )
    if locality == inputs.island:
        return "island" if is_short or settings.island_rebate == "always" else "schedule_1"
    is_in_time = month in months[: settings.last_city_rebate_month]
    if is_in_time and (is_short or settings.city_rebate == "always"):
        return "city_first_month" if month == months[0] else "city_later_month"
    return "schedule_1"


def _check_interest(inputs: Inputs, pool: Record, audit: Audit) -> None:
    auctions = {auction.name: auction for auction in inputs.auctions}
    collected = auctions.get(pool.auction, inputs.spot_auctions[pool.month]).collected
    days = days_in(pool.month)
    if collected:
        days += (first_day(pool.month) - collected).days
    earned_usd = pool.left_usd * inputs.settings.interest_rate * days / 365
    where = label(pool.month, pool.auction, pool.area)
    audit.equal([pool.interest_usd, pool.days], [earned_usd, days], 0.0051, where, "wrong interest")


def _check_payments(
    run: Run, pool: Record, claims: list[dict], lines: list[Record], audit: Audit
) -> None:
    """Check that a pool pays its claims first, shares the rest, and passes on its interest."""
    expected_usd: Tally = defaultdict(float)
    claimed_usd = sum(claim["claim_usd"] for claim in claims)
    fraction_paid = min(pool.left_usd / claimed_usd, 1) if claimed_usd else 0
    for claim in claims:
        expected_usd[claim["lse"], "load_gain_rebate"] = claim["claim_usd"] * fraction_paid
    rest_usd = pool.left_usd - sum(expected_usd.values())
    kind, weights = _recipients(run, pool)
    for holder, weight in weights.items():
        expected_usd[holder, kind] = rest_usd * weight / sum(weights.values())

    expected_usd[ISO, "interest_earned"] = -pool.interest_usd
    paid_usd: Tally = defaultdict(float)
    for line in lines:
        paid_usd[line.holder, line.kind] += line.amount_usd
        if not line.kind.startswith("interest"):
            interest_usd = line.amount_usd * pool.interest_usd / pool.left_usd
            expected_usd[line.holder, "interest"] += interest_usd

    where = label(pool.month, pool.auction, pool.area)
    # Claims are rounded before the rest is shared, which can move two more cents.
    tolerance_usd = NOISE_USD + (0.03 if claims else 0.01)
    audit.agree(paid_usd, expected_usd, f"wrong rebate for {where}", tolerance_usd)
    audit.equal(sum(paid_usd.values()), pool.left_usd, 1e-3, where, "the pool is not emptied")


def _recipients(run: Run, pool: Record) -> tuple[str, Tally]:
    """Return the kind of line that pays out a pool, and each recipient's weight."""
    if pool.rule.endswith("schedule_1"):
        return "schedule_1", {SCHEDULE_1: 1.0}
    locality = run.inputs.island if pool.rule == "island" else run.inputs.city
    rows = [
        row
        for row in stored(run, "lse_requirements")
        if (row.month, row.area) == (pool.month, locality) and row.lse != NO_LSE
    ]
    if not rows:
        return "undistributed", {ISO: 1.0}
    kind = "excess_rebate" if pool.auction else "deficiency_rebate"
    return kind, tally(rows, "lse", "load_mw")


def _city_purchases(run: Run) -> list[Record]:
    """Return the ledger's lines in which a holder pays for In-City MW."""
    in_city = run.inputs.in_city
    return [line for line in worked_ledger(run) if line.area in in_city and line.mw < -1e-7]


def _average_price(lines: list[Record]) -> float:
    return float(np.average(column(lines, "price"), weights=column(lines, "mw")))


def _benchmark_purchases(run: Run, month: str) -> list[Record]:
    """Return the lines that count toward a month's benchmark price."""
    inputs: Inputs = run.inputs
    first_month = inputs.period.start
    auctions = [auction.name for auction in inputs.auctions_of_type("capability_period")]
    monthly = sorted(inputs.auctions_of_type("monthly"), key=day_held)
    if monthly and day_held(monthly[0]) < first_month:
        auctions.append(monthly[0].name)
    spot_kinds = ["spot_purchase", "supplier_spot_purchase", "deficiency_charge"]
    return [
        line
        for line in _city_purchases(run)
        if (line.month == month and line.auction in auctions)
        or (line.month == first_month and line.kind in spot_kinds)
    ]


def _benchmark_rows(inputs: Inputs, purchases: list[Record], month: str) -> list[dict]:
    return [
        {
            "month": month,
            "source": auction or f"Deficiency charges, {inputs.period.start}",
            "mw": -sum(column(lines, "mw")),
            "price": _average_price(lines),
        }
        for auction, lines in sorted(grouped(purchases, "auction").items())
    ]


def _claims(run: Run, pool: Record, purchases: list[Record]) -> list[dict]:
    """Return the Load-gaining LSEs' claims on a pool, from the charges that were billed."""
    inputs: Inputs = run.inputs
    month, first_month = pool.month, inputs.period.start
    benchmark_price = _average_price(purchases) if purchases else np.nan
    shares = [row for row in stored(run, "lse_requirements") if row.area == inputs.city]
    required_mw = tally(shares, ["month", "lse"], "requirement_mw")
    gainers = {
        shift.to_lse
        for shift in stored(run, "shift_dates")
        if first_month < shift.effective <= month and shift.area in inputs.in_city
    }
    lines = grouped(_city_purchases(run), ["month", "area", "kind"])

    claims = []
    for charge in lines[month, pool.area, "deficiency_charge"]:
        gained_mw = required_mw[month, charge.holder] - required_mw[first_month, charge.holder]
        if charge.holder in gainers and gained_mw > 1e-7:
            claimed_kw = min(gained_mw, -charge.mw) * KW_PER_MW
            claims.append(
                {
                    "month": month,
                    "lse": charge.holder,
                    "area": pool.area,
                    "gained_mw": gained_mw,
                    "deficient_mw": -charge.mw,
                    "charge_price": charge.price,
                    "benchmark_price": benchmark_price,
                    "claim_usd": claimed_kw * np.fmax(charge.price - benchmark_price, 0),
                }
            )
    return claims
