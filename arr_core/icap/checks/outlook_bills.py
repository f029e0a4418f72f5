"""Checks of an outlook's dollars, worked one month and step at a time from the input rows."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check
from arr_core.engine.arrays import Floats, records
from arr_core.icap.checks.audit import (
    Audit,
    Record,
    Tally,
    column,
    once_per_run,
    or_else,
    stored,
    tally,
)
from arr_core.icap.checks.outlook import (
    Areas,
    curve_price,
    in_cents,
    priced_months,
    steps_in,
    supply_after,
)
from arr_core.icap.checks.rebates import rebates_ended, rebating_locality
from arr_core.icap.checks.requirements import icap_charge
from arr_core.icap.checks.shares import shares
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.model import KW_PER_MW, OTHER_LSES, Inputs, per_mw_holder

# A bill is the sum of a few lines, each rounded to the cent.
_FEW_CENTS_USD = 0.06
# The sections that each kind of line may cite.
_SECTIONS = {
    "spot_purchase": ["5.14.1(a)"],
    "surplus_sale": ["5.14.1(a)"],
    "spot_sale": ["5.14.1(a)"],
    "contract_purchase": ["5.11.2"],
    "contract_sale": ["5.11.2"],
    "deficiency_charge": ["5.14.1(b)"],
    "deficiency_rebate": ["5.14.3(b)(i)", "5.14.3(b)(ii)", "5.15"],
}
_POSITION_MW = [
    "requirement_mw",
    "obligation_mw",
    "due_mw",
    "held_mw",
    "oversold_mw",
    "bought_mw",
    "surplus_mw",
    "deficient_mw",
]


@dataclass(frozen=True)
class _Case:
    """One month as it stands, or with MW retiring or entering. Each dictionary is by area."""

    month: str
    changed_area: str
    change_mw: float
    areas: Areas
    supply_mw: dict[str, float]
    prices: dict[str, float]
    charge_prices: dict[str, float]
    # The Locality whose LSEs get the area's charges back, or "".
    rebated_in: dict[str, str]

    @cached_property
    def figures(self) -> tuple[object, ...]:
        """All that the LSEs' dollars take from the case. Most months of a season agree in it."""
        sizes_mw = [(area, row.peak_mw, row.requirement_mw) for area, row in self.areas.items()]
        by_area = (self.supply_mw, self.prices, self.charge_prices, self.rebated_in)
        return *sizes_mw, *(tuple(figures.values()) for figures in by_area)


@dataclass(frozen=True)
class _Capacity:
    """Who has what in one month, by holder and innermost area."""

    held_by_lses_mw: Tally
    unsold_by_suppliers_mw: Tally
    # By holder, kind and area.
    contract_usd: Tally


@dataclass(frozen=True)
class _Positions:
    """The LSEs' MW in one case, by area and column. The first holder is the unlisted LSEs."""

    holders: list[str]
    mw: dict[str, dict[str, Floats]]


@once_per_run
def _cases(run: Run) -> list[_Case]:
    """Return each month as it stands, and each step in the months of the reported season."""
    inputs: Inputs = run.inputs
    given = {(row.month, row.area): row.deficiency_charge for row in records(inputs.area_months)}
    cases = []
    for month, areas in priced_months(run).items():
        charges = {
            area: _charge_price(inputs, row, given[month, area]) for area, row in areas.items()
        }
        rebated_in = {area: _rebated_in(inputs, area, month) for area in areas}
        steps = steps_in(inputs, areas) if month in inputs.period else []
        for changed_area, change_mw in [("", 0.0), *steps]:
            where = changed_area or inputs.tree.state
            supply_mw = {
                area: supply_after(inputs, areas[area], where, change_mw) for area in areas
            }
            prices = _area_prices(inputs, areas, supply_mw)
            cases.append(
                _Case(month, changed_area, change_mw, areas, supply_mw, prices, charges, rebated_in)
            )
    return cases


def _area_prices(inputs: Inputs, areas: Areas, supply_mw: Tally) -> Tally:
    """Return each area's price, to the cent, at these supplies."""
    cents = in_cents(np.array([curve_price(row, supply_mw[area]) for area, row in areas.items()]))
    own = dict(zip(areas, (cents / 100).tolist(), strict=True))
    if not inputs.settings.enclosing_price_floor:
        return own
    return {area: max(own[outer] for outer in inputs.tree.around[area]) for area in own}


def _charge_price(inputs: Inputs, row: Record, given_charge: float) -> float:
    """Return an area's monthly deficiency charge per kW of UCAP."""
    charge = icap_charge(inputs, row.area, given_charge)
    return charge / inputs.settings.monthly_charge_divisor / (1 - row.price_derating)


def _rebated_in(inputs: Inputs, area: str, month: str) -> str:
    """Return the Locality whose LSEs get an area's charges back, or "" if none does."""
    settings = inputs.settings
    locality = rebating_locality(inputs, area)
    if locality is None:
        return ""
    if rebates_ended(inputs, locality, month):
        return inputs.city if settings.after_rebates_end == "section_5_15" else ""
    months = capability_period(month, settings.calendar).months
    is_in_time = month in months[: settings.last_city_rebate_month]
    return locality if is_in_time or locality == inputs.island else ""


def _positions(inputs: Inputs, case: _Case, load_mw: Tally, held_mw: Tally) -> _Positions:
    """Return the LSEs' positions. `load_mw` and `held_mw` are by holder and innermost area."""
    tree = inputs.tree
    named = [holder for holder, _ in [*load_mw, *held_mw]]
    holders = list(dict.fromkeys([OTHER_LSES, *named]))
    required, held = {}, {}
    for area, row in case.areas.items():
        loads = np.zeros(len(holders))
        for (holder, innermost), mw in load_mw.items():
            if area in tree.around[innermost]:
                loads[holders.index(holder)] += mw
        loads[0] = max(row.peak_mw - loads.sum(), 0)
        required[area] = row.requirement_mw * loads / loads.sum()
        held[area] = np.array([held_mw.get((holder, area), 0.0) for holder in holders])
    obligation, deficient = shares(tree, required, held, case.supply_mw)

    by_area = {}
    for area in case.areas:
        due = obligation[area] - sum(obligation[inner] for inner in tree.children(area))
        surplus = np.minimum(np.maximum(held[area] - due, 0), held[area])
        by_area[area] = {
            "requirement_mw": required[area],
            "obligation_mw": obligation[area],
            "due_mw": due,
            "held_mw": held[area],
            "bought_mw": due - held[area] + surplus,
            "surplus_mw": surplus,
            "deficient_mw": deficient[area],
        }
    return _Positions(holders, by_area)


def _lse_dollars(case: _Case, positions: _Positions) -> Tally:
    """Return the listed LSEs' dollars by holder, kind and area."""
    dollars: Tally = {}
    for area, mw in positions.mw.items():
        charged_usd = mw["deficient_mw"] * KW_PER_MW * case.charge_prices[area]
        by_kind = {
            "spot_purchase": -mw["bought_mw"] * KW_PER_MW * case.prices[area],
            "surplus_sale": mw["surplus_mw"] * KW_PER_MW * case.prices[area],
            "deficiency_charge": -charged_usd,
        }
        if case.rebated_in[area] in positions.mw:
            weights = positions.mw[case.rebated_in[area]]["requirement_mw"]
            by_kind["deficiency_rebate"] = charged_usd.sum() * weights / weights.sum()
        for kind, amounts in by_kind.items():
            for holder, amount_usd in zip(positions.holders[1:], amounts[1:].tolist(), strict=True):
                dollars[holder, kind, area] = amount_usd
    return dollars


def _suppliers_ucap_mw(inputs: Inputs, month: str) -> Tally:
    ucap_mw: Tally = defaultdict(float)
    if inputs.supplier_ucap.empty:
        return ucap_mw
    for row in records(inputs.supplier_ucap):
        if row.start <= month <= row.end:
            ucap_mw[row.supplier, row.area] += row.ucap_mw
    for row in records(inputs.supply_changes):
        if row.supplier and row.start <= month <= row.end:
            ucap_mw[row.supplier, row.area] += row.mw
    return ucap_mw


def _capacity(inputs: Inputs, month: str) -> _Capacity:
    ucap_mw = _suppliers_ucap_mw(inputs, month)
    contracts = [
        row for row in records(inputs.contracts) if row.mw and row.start <= month <= row.end
    ]
    sold_mw: Tally = defaultdict(float)
    for row in contracts:
        sold_mw[row.supplier, row.area] += row.mw

    held_mw: Tally = defaultdict(float)
    contract_usd: Tally = defaultdict(float)
    for row in contracts:
        mw = row.mw
        if row.supplier:
            has_mw = max(ucap_mw.get((row.supplier, row.area), 0), 0)
            mw *= min(has_mw / sold_mw[row.supplier, row.area], 1)
        held_mw[row.lse or OTHER_LSES, row.area] += mw
        if math.isnan(row.price):
            continue
        if row.lse:
            contract_usd[row.lse, "contract_purchase", row.area] -= mw * KW_PER_MW * row.price
        if row.supplier:
            contract_usd[row.supplier, "contract_sale", row.area] += mw * KW_PER_MW * row.price
    unsold_mw = {key: max(mw - sold_mw[key], 0) for key, mw in ucap_mw.items()}
    return _Capacity(held_mw, unsold_mw, contract_usd)


def _forecast_loads_mw(inputs: Inputs) -> Tally:
    loads = [row for row in records(inputs.lse_loads) if row.peak_mw > 0]
    served_mw = tally(loads, "district", "peak_mw")
    load_mw: Tally = defaultdict(float)
    for row in loads:
        growth = inputs.district_forecasts_mw[row.district] / served_mw[row.district]
        load_mw[row.lse, row.area] += row.peak_mw * growth
    return load_mw


def _billed_cases(run: Run) -> Iterator[tuple[_Case, _Positions, Tally]]:
    """Give each case with the LSEs' positions, and everyone's dollars by holder, kind and area."""
    inputs: Inputs = run.inputs
    if not inputs.has_holders:
        return
    load_mw = _forecast_loads_mw(inputs)
    by_month: dict[str, _Capacity] = {}
    worked: dict[object, tuple[_Positions, Tally]] = {}
    for case in _cases(run):
        if case.month not in by_month:
            by_month[case.month] = _capacity(inputs, case.month)
        capacity = by_month[case.month]
        figures = (case.figures, *capacity.held_by_lses_mw.items())
        if figures not in worked:
            positions = _positions(inputs, case, load_mw, capacity.held_by_lses_mw)
            worked[figures] = positions, _lse_dollars(case, positions)
        positions, lse_usd = worked[figures]
        dollars = lse_usd | capacity.contract_usd
        for (supplier, area), mw in capacity.unsold_by_suppliers_mw.items():
            dollars[supplier, "spot_sale", area] = mw * KW_PER_MW * case.prices[area]
        yield case, positions, dollars


def holders_bills(run: Run) -> Check:
    """Check every listed LSE's and supplier's MW and dollars."""
    claim = "each position and amount follows from the loads, contracts and prices, at every step"
    audit = Audit("Holders' bills", "5.11.1, 5.14.1", claim)
    expected_mw: dict[str, Tally] = {name: {} for name in _POSITION_MW}
    expected_usd: Tally = {}
    expected_step_usd: Tally = defaultdict(float)
    for case, positions, dollars in _billed_cases(run):
        if case.changed_area:
            for (holder, _, _), amount_usd in dollars.items():
                expected_step_usd[case.month, case.changed_area, case.change_mw, holder] += (
                    amount_usd
                )
            continue
        for (holder, kind, area), amount_usd in dollars.items():
            expected_usd[case.month, holder, kind, area] = amount_usd
        for area, columns in positions.mw.items():
            keys = [(case.month, holder, area) for holder in positions.holders]
            for name, values in columns.items():
                expected_mw[name].update(zip(keys, values, strict=True))

    for name, expected in expected_mw.items():
        found_mw = tally(stored(run, "positions"), ["month", "holder", "area"], name)
        audit.agree(found_mw, expected, f"wrong {name}")
    ledger = stored(run, "ledger")
    found_usd = tally(ledger, ["month", "holder", "kind", "area"], "amount_usd")
    audit.agree(found_usd, expected_usd, "wrong amount", _FEW_CENTS_USD)
    step_keys = ["month", "changed_area", "change_mw", "holder"]
    found_usd = tally(stored(run, "bill_steps"), step_keys, "amount_usd")
    audit.agree(found_usd, expected_step_usd, "wrong amount at a step", 2 * _FEW_CENTS_USD)
    _check_lines(run, ledger, audit)
    return audit.check_if(len(ledger) > 0, "no LSE or supplier is billed")


def _check_lines(run: Run, ledger: list[Record], audit: Audit) -> None:
    """Check each line's arithmetic and section, and that `settlement` adds up the month's lines."""
    holders = column(ledger, "holder")
    base_usd = np.array(
        [or_else(line.base_usd, line.mw * KW_PER_MW * line.price) for line in ledger]
    )
    exact_usd = base_usd * column(ledger, "part") / column(ledger, "whole")
    worked_usd = exact_usd + column(ledger, "rounding_usd")
    audit.equal(
        column(ledger, "amount_usd"), worked_usd, _FEW_CENTS_USD, holders, "wrong arithmetic"
    )
    is_cited = [line.section in _SECTIONS.get(line.kind, []) for line in ledger]
    audit.require(is_cited, holders, "wrong section")
    keys = ["month", "holder", "kind"]
    found_usd = tally(stored(run, "settlement"), keys, "amount_usd")
    reported = [line for line in ledger if line.month == run.inputs.month]
    expected_usd = tally(reported, keys, "amount_usd")
    audit.agree(found_usd, expected_usd, "the settlement differs from its lines", 1e-3)


def dollars_per_mw(run: Run) -> Check:
    """Check the dollars for 1 MW of peak load, and for 1 MW of UCAP, in each area."""
    claim = "1 MW of load is billed its share, and 1 MW of UCAP is paid the price, at every step"
    audit = Audit("Dollars per MW", "5.11.1, 5.14.1", claim)
    # Each area's 1 MW is billed as an LSE that has the area's name.
    load_mw: Tally = {(area, area): 1.0 for area in run.inputs.tree.parent}
    expected_usd: Tally = defaultdict(float)
    load_usd: dict[object, Tally] = {}
    for case in _cases(run):
        step = (case.month, case.changed_area, case.change_mw)
        if case.figures not in load_usd:
            dollars = _lse_dollars(case, _positions(run.inputs, case, load_mw, held_mw={}))
            load_usd[case.figures] = {
                area: sum(usd for (holder, _, _), usd in dollars.items() if holder == area)
                for area in run.inputs.tree.parent
            }
        for area, amount_usd in load_usd[case.figures].items():
            expected_usd[*step, per_mw_holder("peak_load", area), "peak_load", area] = amount_usd
        for area, price in case.prices.items():
            expected_usd[*step, per_mw_holder("ucap", area), "ucap", area] = KW_PER_MW * price
    keys = ["month", "changed_area", "change_mw", "holder", "kind", "area"]
    as_it_stands = [
        Record(**vars(row), changed_area="", change_mw=0.0) for row in stored(run, "per_mw")
    ]
    found_usd = tally(as_it_stands, keys, "amount_usd")
    found_usd |= tally(stored(run, "per_mw_steps"), keys, "amount_usd")
    audit.agree(found_usd, expected_usd, "wrong amount", 0.006)
    return audit.check()
