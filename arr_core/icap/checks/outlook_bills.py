"""Checks of an outlook's dollars, worked one month and step at a time from the input rows."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from arr_core.app.run.results import Run
from arr_core.icap.checks.audit import MW, Audit, check, without
from arr_core.icap.checks.money import rebates_ended
from arr_core.icap.checks.outlook import own_prices, priced_months, steps_in
from arr_core.icap.checks.shares import shares
from arr_core.icap.checks.tally import Record, Tally, records, tally
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.model import OTHER_LSES, Inputs, per_mw_holder
from arr_core.icap.inputs.outlook import area_months

# A bill is the sum of a few lines, each rounded to the cent.
_CENTS_USD = 0.06
_SECTIONS = {
    **dict.fromkeys(["spot_purchase", "surplus_sale", "spot_sale"], ("5.14.1(a)",)),
    **dict.fromkeys(["contract_purchase", "contract_sale"], ("5.11.2",)),
    "deficiency_charge": ("5.14.1(b)",),
    "deficiency_rebate": ("5.14.3(b)(i)", "5.14.3(b)(ii)", "5.15"),
}


def _cases(run: Run, inputs: Inputs) -> Iterator[Record]:
    """Each month as it stands, and each step in the reported season, with every area's figures."""
    given = {(r.month, r.area): r.deficiency_charge for r in records(area_months(inputs))}
    for month, areas in priced_months(run).items():
        steps = steps_in(inputs, areas) if month in inputs.period else []
        charges = {a: _charge(inputs, row, given[month, a]) for a, row in areas.items()}
        rebated = {area: _rebated_in(inputs, area, month) for area in areas}
        for changed, mw in [("", 0.0), *steps]:
            place, supply, prices = changed or inputs.tree.state, {}, {}
            for area, row in areas.items():
                supply[area] = row.supply_mw + mw * (area in inputs.tree.around[place])
                own = own_prices(inputs, areas, area, place, mw)
                price = max(own.values()) if inputs.settings.enclosing_price_floor else own[area]
                prices[area] = math.floor(price * 100 + 0.5 + 5e-5) / 100
            figures = {"supply": supply, "prices": prices, "charges": charges, "rebated": rebated}
            yield Record(month=month, changed=changed, mw=mw, areas=areas, **figures)


def _charge(inputs: Inputs, row: Record, given: float) -> float:
    settings, around = inputs.settings, inputs.tree.around[row.area]
    usual = settings.other_deficiency_charge
    if inputs.city in around:
        usual = settings.city_deficiency_charge
    elif inputs.island in around:
        usual = settings.island_deficiency_charge
    charge = usual if math.isnan(given) else given
    return charge / settings.monthly_charge_divisor / (1 - row.price_derating)


def _rebated_in(inputs: Inputs, area: str, month: str) -> str:
    """The Locality whose LSEs get an area's charges back, if any does."""
    settings = inputs.settings
    for locality in (a for a in inputs.tree.around[area] if a in (inputs.city, inputs.island)):
        if rebates_ended(inputs, locality, month):
            return inputs.city if settings.after_rebates_end == "section_5_15" else ""
        months = capability_period(month, settings.calendar).months
        in_time = month in months[: settings.last_city_rebate_month]
        return locality if in_time or locality == inputs.island else ""
    return ""


def _lse_bills(inputs: Inputs, case: Record, load: Tally, held: Tally) -> tuple[Tally, list[dict]]:
    """Dollars by holder, kind and area, and the positions. `load` and `held` are by holder and
    innermost area."""
    tree, holders = inputs.tree, list(dict.fromkeys([OTHER_LSES, *(h for h, _ in [*load, *held])]))
    required, net = {}, {}
    for area, row in case.areas.items():
        mw = np.zeros(len(holders))
        for (holder, place), load_mw in load.items():
            mw[holders.index(holder)] += load_mw * (area in tree.around[place])
        mw[0] = max(row.peak_mw - mw.sum(), 0)
        required[area] = row.requirement_mw * mw / mw.sum()
        net[area] = np.array([held.get((holder, area), 0.0) for holder in holders])
    owed, short = shares(tree, required, net, case.supply)
    usd: Tally = defaultdict(float)
    rows = []
    for area in case.areas:
        due = owed[area] - sum(owed[inner] for inner in tree.children(area))
        surplus = np.minimum(np.maximum(net[area] - due, 0), net[area])
        bought = due - net[area] + surplus
        charged = short[area] * 1000 * case.charges[area]
        amounts = {
            "spot_purchase": -bought * 1000 * case.prices[area],
            "surplus_sale": surplus * 1000 * case.prices[area],
            "deficiency_charge": -charged,
        }
        if (sharing := required.get(case.rebated[area])) is not None:
            amounts["deficiency_rebate"] = charged.sum() * sharing / sharing.sum()
        for kind, values in amounts.items():
            for holder, value in zip(holders[1:], values[1:].tolist(), strict=True):
                usd[holder, kind, area] += value
        figures = {"requirement_mw": required[area], "obligation_mw": owed[area], "due_mw": due}
        figures |= {"held_mw": net[area], "bought_mw": bought, "surplus_mw": surplus}
        rows.append(
            {"area": area, "holders": holders, "mw": figures | {"deficient_mw": short[area]}}
        )
    return usd, rows


def _capacity(inputs: Inputs, month: str) -> tuple[Tally, Tally, Tally]:
    """By holder and area, the MW that LSEs hold and that suppliers have left; and the dollars of
    the contracts, by kind too."""
    ucap: Tally = defaultdict(float)
    for row in records(inputs.supplier_ucap):
        ucap[row.supplier, row.area] += row.ucap_mw * (row.start <= month <= row.end)
    for row in records(inputs.supply_changes) if ucap else ():
        if row.supplier and row.start <= month <= row.end:
            ucap[row.supplier, row.area] += row.mw
    contracts = [row for row in records(inputs.contracts) if row.start <= month <= row.end]
    sold: Tally = defaultdict(float)
    held: Tally = defaultdict(float)
    usd: Tally = defaultdict(float)
    for row in contracts:
        sold[row.supplier, row.area] += row.mw
    for row in (row for row in contracts if row.mw):
        key, mw = (row.supplier, row.area), row.mw
        if row.supplier:
            mw *= min(max(ucap.get(key, 0), 0) / sold[key], 1)
        held[row.lse or OTHER_LSES, row.area] += mw
        if row.lse and not math.isnan(row.price):
            usd[row.lse, "contract_purchase", row.area] -= mw * 1000 * row.price
        if row.supplier and not math.isnan(row.price):
            usd[row.supplier, "contract_sale", row.area] += mw * 1000 * row.price
    return held, {key: max(mw - sold[key], 0) for key, mw in ucap.items()}, usd


@check("Holders' bills", "5.11.1, 5.14.1", without("no LSE or supplier is billed", "ledger"))
def holders_bills(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That each position and amount follows from the loads, contracts and prices, at every step."""
    ledger, stored = run.table("ledger"), run.table("positions")
    served = tally(inputs.lse_loads, "district", "peak_mw")
    load: Tally = defaultdict(float)
    for row in records(inputs.lse_loads[inputs.lse_loads["peak_mw"] > 0]):
        growth = inputs.district_forecasts_mw[row.district] / served[row.district]
        load[row.lse, row.area] += row.peak_mw * growth
    due: Tally = {}
    stepped: Tally = defaultdict(float)
    placed: dict[str, Tally] = {name: {} for name in stored.columns[3:]}
    capacity = cache(partial(_capacity, inputs))
    for case in _cases(run, inputs) if inputs.has_holders else ():
        held, unsold, contract_usd = capacity(case.month)
        usd, rows = _lse_bills(inputs, case, load, held)
        usd |= contract_usd
        usd |= {(h, "spot_sale", a): mw * 1000 * case.prices[a] for (h, a), mw in unsold.items()}
        if case.changed:
            for (holder, _, _), amount in usd.items():
                stepped[case.month, case.changed, case.mw, holder] += amount
            continue
        due |= {(case.month, *key): amount for key, amount in usd.items()}
        for place in rows:
            places = [(case.month, holder, place["area"]) for holder in place["holders"]]
            for name, values in place["mw"].items():
                placed[name].update(zip(places, values, strict=True))
    for name, mw in placed.items():
        finding.agree(tally(stored, "month holder area", name), mw, f"wrong {name}", MW)
    found = tally(ledger, "month holder kind area", "amount_usd")
    finding.agree(found, due, "wrong amount", _CENTS_USD)
    found = tally(run.table("bill_steps"), "month changed_area change_mw holder", "amount_usd")
    finding.agree(found, stepped, "wrong amount at a step", 2 * _CENTS_USD)

    base_usd = ledger["base_usd"].fillna(ledger["mw"] * 1000 * ledger["price"])
    exact_usd = base_usd * ledger["part"] / ledger["whole"] + ledger["rounding_usd"]
    finding.equal(ledger["amount_usd"], exact_usd, _CENTS_USD, ledger["holder"], "wrong arithmetic")
    cited = [row.section in _SECTIONS.get(row.kind, ()) for row in records(ledger)]
    finding.require(cited, ledger["holder"], "wrong section")
    month, keys = ledger[ledger["month"] == inputs.month], "month holder kind"
    totals = (tally(table, keys, "amount_usd") for table in (run.table("settlement"), month))
    finding.agree(next(totals), next(totals), "the settlement differs from its lines", 1e-3)


@check("Dollars per MW", "5.11.1, 5.14.1")
def dollars_per_mw(run: Run, inputs: Inputs, finding: Audit) -> None:
    """That 1 MW of load is billed its share, and 1 MW of UCAP is paid the price, at every step."""
    load: Tally = {(area, area): 1.0 for area in inputs.tree.parent}
    due: Tally = defaultdict(float)
    for case in _cases(run, inputs):
        at = (case.month, case.changed, case.mw)
        for (area, _, _), amount in _lse_bills(inputs, case, load, {})[0].items():
            due[*at, per_mw_holder("peak_load", area), "peak_load", area] += amount
        for area, price in case.prices.items():
            due[*at, per_mw_holder("ucap", area), "ucap", area] = 1000 * price
    keys = "month changed_area change_mw holder kind area"
    found = tally(run.table("per_mw").assign(changed_area="", change_mw=0.0), keys, "amount_usd")
    found |= tally(run.table("per_mw_steps"), keys, "amount_usd")
    finding.agree(found, due, "wrong amount", 0.006)
