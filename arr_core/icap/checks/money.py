"""Checks of an ICAP run's dollars, for every month settled."""

from collections import defaultdict
from functools import cache, partial

import numpy as np
import pandas as pd

from arr_core.app.run.results import Run
from arr_core.engine.money import to_cents
from arr_core.engine.periods import days_in, first_day
from arr_core.icap.checks.audit import Audit, check, label, without
from arr_core.icap.checks.deficiencies import month_share
from arr_core.icap.checks.tally import Record, Tally, day_held, grouped, records, tally
from arr_core.icap.inputs.calendars import summer
from arr_core.icap.inputs.model import ISO, NO_LSE, SCHEDULE_1, Inputs

# Stored MW and prices have eight decimals, which a large bill magnifies to about this many dollars.
_NOISE_USD = 0.004
_AT_SPOT = ("supplier_spot_purchase", "spot_purchase", "surplus_sale")
# The section that a bill cites, by kind of line or else by type of auction.
_SECTIONS = {
    **{"capability_period": "5.13.2", "monthly": "5.13.3", "spot": "5.14.1(a)"},
    **dict.fromkeys(["deficiency_charge", "post_spot_sale"], "5.14.1(b)"),
    **dict.fromkeys(["supplier_spot_purchase", "supplier_deficiency_charge"], "5.14.2"),
    **dict.fromkeys(["external_charge", "retrospective_charge"], "5.14.2"),
}
_KINDS = {
    "trade": "auction_sale auction_purchase phase_2_gap spot_sale " + " ".join(_AT_SPOT),
    "deficiency": "deficiency_charge supplier_deficiency_charge external_charge "
    "retrospective_charge post_spot_sale",
    "rebates": "excess_rebate load_gain_rebate deficiency_rebate schedule_1 undistributed "
    "interest interest_earned",
    "load_shift": "load_shift load_shift_excess load_shift_rebate",
}
_GROUPS = {kind: group for group, kinds in _KINDS.items() for kind in kinds.split()}
_REBATES = {
    **dict.fromkeys(["excess_amount", "ended_section_5_15"], "5.15"),
    **dict.fromkeys(["city_first_month", "city_later_month"], "5.14.3(b)(i)"),
    **dict.fromkeys(["schedule_1", "ended_schedule_1"], "5.14.3(a)"),
    "island": "5.14.3(b)(ii)",
}


def _ledger(run: Run) -> pd.DataFrame:
    """With each line's amount before rounding and in cents, and its group of kinds."""
    ledger = run.table("ledger")
    base_usd = ledger["base_usd"].fillna(ledger["mw"] * 1000 * ledger["price"])
    ledger["exact_usd"] = base_usd * (ledger["part"] / ledger["whole"])
    return ledger.assign(group=ledger["kind"].map(_GROUPS), cents=to_cents(ledger["amount_usd"]))


@check("Balance of money", "5.14.3, 5.15", without("no money changes hands", "ledger"))
def balance(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That in each month what is paid in is paid out, to the cent."""
    ledger, totals, keys = _ledger(run), run.table("settlement"), "month holder kind"
    finding.agree(tally(ledger, "month", "cents"), {}, "does not add up to zero", 0)
    due = tally(ledger[ledger["month"] == inputs.month], keys, "cents")
    stated = tally(totals, keys, totals["amount_usd"] * 100)
    finding.agree(stated, due, "differs from its lines", 0.01)


@check("Bills", "5.13, 5.14", without("no money changes hands", "ledger"))
def bills(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That each line is its MW × price to the cent, and agrees with the auctions and charges."""
    ledger = _ledger(run)
    finding.require(ledger["group"].notna(), ledger["kind"], "no such kind of line")
    names = [label(*key) for key in zip(ledger["month"], ledger["holder"], strict=True)]
    noise = 1e-5 * (ledger["mw"].abs() + ledger["price"]).fillna(0) + 1e-4
    amount_usd, exact_usd = ledger["amount_usd"], ledger["exact_usd"]
    rounded = amount_usd - ledger["rounding_usd"]
    finding.equal(rounded, exact_usd, 0.005 + noise, names, "a line's arithmetic is wrong")
    finding.equal(amount_usd, exact_usd, 0.01 + noise, names, "rounded too far")
    finding.equal(amount_usd * 100, ledger["cents"], 1e-3, names, "not whole cents")

    types = {auction.name: auction.type for auction in inputs.auctions}
    due: Tally = defaultdict(float)
    sizes: Tally = defaultdict(float)

    def owe(row: Record, holder: str, kind: str, item: str, mw: float, price: float) -> None:
        auction = getattr(row, "auction", "")
        auction = auction or inputs.spot_auctions[row.month].name * (kind in _AT_SPOT)
        section = _SECTIONS.get(kind) or _SECTIONS[types[auction]]
        key = (row.month, auction, holder, kind, section, row.area, item)
        due[key] += mw * 1000 * price
        sizes[key] += mw

    bids = run.table("purchases")[["month", "auction", "phase", "bid", "area"]]
    sales, bought = run.table("sales"), run.table("deliveries").merge(bids)
    for row in records(sales[sales["month"].isin(inputs.spot_auctions)]):
        item = row.offer + f", phase {row.phase}" * (row.phase > 0)
        kind = "auction_sale" if row.phase else "spot_sale"
        owe(row, row.seller, kind, item, row.awarded_mw, row.paid_price)
    for row in records(bought[bought["month"].isin(inputs.spot_auctions)]):
        owe(row, row.buyer, "auction_purchase", f"{row.bid}, phase {row.phase}", -row.mw, row.price)
    for key, usd in list(due.items()):
        if key[6].endswith(", phase 2"):
            due[key[0], key[1], ISO, "phase_2_gap", key[4], "", ""] -= usd
    prices = tally(run.table("period_spot_prices"), "month area", "price")
    lots = grouped(run.table("holdings"), "month holder area")
    for row in records(run.table("positions")):
        price, cover_mw = prices[row.month, row.area], np.clip(row.bought_mw, 0, row.oversold_mw)
        owe(row, row.holder, "supplier_spot_purchase", "", -cover_mw, price)
        owe(row, row.holder, "spot_purchase", "", cover_mw - row.bought_mw, price)
        for lot in lots[row.month, row.holder, row.area] if row.surplus_mw else ():
            paid = min(price, inputs.units[lot.resource].price_cap)
            owe(row, row.holder, "surplus_sale", "", row.surplus_mw * lot.mw / row.held_mw, paid)
    charges = run.table("charges")
    charges = charges[charges["month"].isin(inputs.spot_auctions)]
    for row, share in zip(charges.itertuples(), month_share(charges), strict=True):
        item = row.resource + f", {row.deficient_month}" * (row.kind == "retrospective_charge")
        owe(row, row.holder, row.kind, item, -row.mw, row.price * share)
    for row in records(run.table("post_spot_purchases").query("bought_mw > 0")):
        price = row.paid_price * row.days / days_in(row.month)
        owe(row, row.supplier, "post_spot_sale", row.offer, row.bought_mw, price)
    billed = ledger[ledger["group"].isin(["trade", "deficiency"])]
    keys = "month auction holder kind section area item"
    found = tally(billed, keys, "exact_usd")
    finding.agree(found, due, "a bill differs from the awards", 10 * _NOISE_USD)
    finding.agree(tally(billed, keys, billed["mw"].fillna(0)), sizes, "a bill has the wrong MW")


def rebates_ended(inputs: Inputs, locality: str, month: str) -> bool:
    """Counts the summers in a row with a surplus forecast."""
    rows, run_of, previous = inputs.surplus_forecasts, 0, 0
    for row in records(rows[rows["area"] == locality].sort_values("year")):
        run_of = (run_of * (row.year == previous + 1) + 1) * row.surplus
        previous = row.year
        begun = summer(row.year, inputs.settings.calendar).start <= month
        if begun and run_of >= inputs.settings.surplus_summers:
            return True
    return False


def _rule(run: Run, area: str, month: str, deficient_month: str) -> str:
    """Where the tariff sends an area's unspent charges."""
    inputs: Inputs = run.inputs
    settings, tree, months = inputs.settings, inputs.tree, inputs.period.months
    for locality in (name for name in tree.around[area] if name in (inputs.city, inputs.island)):
        if rebates_ended(inputs, locality, month):
            return f"ended_{settings.after_rebates_end}"
        spot, charges = run.table("period_spot_prices"), run.table("charges")
        spare = tally(spot, "month area", spot["cleared_mw"] - spot["requirement_mw"])
        late = charges[charges["resource"] != ""]
        for key, own in grouped(late, "deficient_month area resource kind").items():
            for outer in tree.around[key[1]]:
                spare[key[0], outer] -= max(row.mw for row in own)
        short = min(spare[deficient_month, inner] for inner in tree.inside(locality)) < -1e-3
        if locality == inputs.island:
            return "island" if short or settings.island_rebate == "always" else "schedule_1"
        in_time = month in months[: settings.last_city_rebate_month]
        if in_time and (short or settings.city_rebate == "always"):
            return "city_first_month" if month == months[0] else "city_later_month"
        break
    return "schedule_1"


@check("Rebates", "5.14.3, 5.15", without("there is no Excess Amount and no charge", "pools"))
def rebates(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That Excess Amounts and unspent charges go where the tariff sends them, with interest."""
    ledger, pools, keys = _ledger(run), run.table("pools"), "month auction area rule"
    # An Excess Amount is what an auction takes in beyond what it pays out.
    traded = ledger[ledger["group"].isin(["trade", "deficiency"]) & (ledger["auction"] != "")]
    collected = tally(traded.assign(area="", rule="excess_amount"), keys, -traded["cents"] / 100)
    spent: Tally = defaultdict(float)
    rule = cache(partial(_rule, run))
    for row in records(ledger[ledger["group"] == "deficiency"]):
        deficient_month = row.item[-7:] if row.kind == "retrospective_charge" else row.month
        key = (row.month, "", row.area, rule(row.area, row.month, deficient_month))
        (spent if row.kind == "post_spot_sale" else collected)[key] += abs(row.amount_usd)
    finding.agree(tally(pools, keys, "collected_usd"), collected, "wrong pool", 1e-3)
    finding.agree(tally(pools, keys, "spent_usd"), spent, "wrong sum spent", 1e-3)
    net = pools["collected_usd"] - pools["spent_usd"]
    finding.equal(net, pools["left_usd"], 1e-3, pools["month"], "a pool does not add up")
    lines = grouped(ledger[ledger["group"] == "rebates"], "month auction area section")
    needs, auctions = run.table("lse_requirements"), {a.name: a for a in inputs.auctions}
    claimed, benchmarks = [], {}
    for pool in records(pools):
        at, section = label(pool.month, pool.auction, pool.area), _REBATES[pool.rule]
        own = lines.pop((pool.month, pool.auction, pool.area, section), [])
        claims: list[dict] = []
        if pool.rule == "city_later_month":
            claims, benchmarks[pool.month] = _claims(run, pool.month, pool.area)
        claimed += claims
        claims_usd = sum(claim["claim_usd"] for claim in claims)
        scale = min(pool.left_usd / claims_usd, 1) if claims_usd else 0
        due = {(c["lse"], "load_gain_rebate"): c["claim_usd"] * scale for c in claims}
        rest_usd = pool.left_usd - sum(due.values())
        locality = inputs.island if pool.rule == "island" else inputs.city
        rows = needs[(needs["month"] == pool.month) & (needs["area"] == locality)]
        loads = tally(rows[rows["lse"] != NO_LSE], "lse", "load_mw")
        kind = "excess_rebate" if pool.auction else "deficiency_rebate"
        if pool.rule.endswith("schedule_1"):
            loads, kind = {SCHEDULE_1: 1.0}, "schedule_1"
        elif not loads:
            loads, kind = {ISO: 1.0}, "undistributed"
        due |= {(holder, kind): rest_usd * mw / sum(loads.values()) for holder, mw in loads.items()}

        since = auctions.get(pool.auction, inputs.spot_auctions[pool.month]).collected
        days = days_in(pool.month) + (first_day(pool.month) - (since or first_day(pool.month))).days
        earned_usd = pool.left_usd * inputs.settings.interest_rate * days / 365
        stated = [pool.interest_usd, pool.days]
        finding.equal(stated, [earned_usd, days], 0.0051, at, "wrong interest")
        paid: Tally = defaultdict(float)
        due = defaultdict(float, due | {(ISO, "interest_earned"): -pool.interest_usd})
        for row in own:
            paid[row.holder, row.kind] += row.amount_usd
            if not row.kind.startswith("interest"):
                due[row.holder, "interest"] += row.amount_usd * pool.interest_usd / pool.left_usd
        finding.agree(paid, due, f"wrong rebate for {at}", 0.01 + 0.02 * bool(claims) + _NOISE_USD)
        finding.equal(sum(paid.values()), pool.left_usd, 1e-3, at, "the pool is not emptied")
    finding.require(not lines, "ledger", "a rebate comes from no pool")
    finding.same(run.table("load_gain_claims"), claimed, "wrong claim", 5 * _NOISE_USD)
    sources = [row for rows in benchmarks.values() for row in rows]
    finding.same(run.table("rebate_benchmarks"), sources, "wrong benchmark")


def _claims(run: Run, month: str, area: str) -> tuple[list[dict], list[dict]]:
    """Load-gaining LSEs' claims, and the benchmark's parts, from the lines that were billed."""
    inputs: Inputs = run.inputs
    start, ledger, needs = inputs.period.start, run.table("ledger"), run.table("lse_requirements")
    monthly = sorted(inputs.auctions_of_type("monthly"), key=day_held)[:1]
    early = [
        *inputs.auctions_of_type("capability_period"),
        *(a for a in monthly if day_held(a) < start),
    ]
    city = ledger[ledger["area"].isin(inputs.in_city) & (ledger["mw"] < -1e-7)]
    first = ["spot_purchase", "supplier_spot_purchase", "deficiency_charge"]
    parts = city[
        ((city["month"] == month) & city["auction"].isin([auction.name for auction in early]))
        | ((city["month"] == start) & city["kind"].isin(first))
    ]
    sources = [
        {"month": month, "source": name or f"Deficiency charges, {start}", "mw": -own["mw"].sum()}
        | {"price": np.average(own["price"], weights=own["mw"])}
        for name, own in parts.groupby("auction")
    ]
    benchmark = np.average(parts["price"], weights=parts["mw"]) if sources else np.nan
    required = tally(needs[needs["area"] == inputs.city], "month lse", "requirement_mw")
    shifts, claims = run.table("shift_dates").query("@start < effective <= @month"), []
    gainers = shifts["to_lse"][shifts["area"].isin(inputs.in_city)]
    charged = city[(city["month"] == month) & (city["kind"] == "deficiency_charge")]
    for row in records(charged[(charged["area"] == area) & charged["holder"].isin(gainers)]):
        if (gained_mw := required[month, row.holder] - required[start, row.holder]) > 1e-7:
            usd = min(gained_mw, -row.mw) * 1000 * np.fmax(row.price - benchmark, 0)
            claims.append(
                {"month": month, "lse": row.holder, "area": area, "gained_mw": gained_mw}
                | {"deficient_mw": -row.mw, "charge_price": row.price}
                | {"benchmark_price": benchmark, "claim_usd": usd}
            )
    return claims, sources


def _without_shifts(run: Run) -> str:
    if run.table("shifted_loads")["month"].isin(run.inputs.spot_auctions).any():
        return ""
    return "no load is between LSEs in a month that is settled"


@check("Load-shift payments", "5.11.3", _without_shifts)
def load_shifts(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That each gaining LSE pays the losing one for its days."""
    # Each area's share is priced at the step from its parent's price, where the bill prices each
    # area's own MW in full.
    ledger = _ledger(run)
    spot = grouped(run.table("period_spot_prices"), "month area")
    load = tally(run.table("lse_requirements"), "month area", "load_mw")
    rebated = ledger[(ledger["section"] == "5.15") & (ledger["holder"] != ISO)]
    rebate_usd = tally(rebated, "month", "amount_usd")
    due: Tally = {}
    for shift in records(run.table("shifted_loads").query("load_mw > 0")):
        if (month := shift.month) not in inputs.spot_auctions:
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
    finding.agree(found, due, "wrong payment", _NOISE_USD)
    cited = (lines["section"] == "5.11.3") & (lines["auction"] == "")
    finding.require(cited, lines["item"], "wrong section")
    finding.agree(tally(lines, "month item", "cents"), {}, "paid and received differ", 0)
