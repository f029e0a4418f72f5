"""Independent checks of an ISO-NE run's dollars."""

import numpy as np
import pandas as pd

from arr_core.isone.inputs import Inputs
from arr_core.isone.replay import of_auction
from arr_core.isone.settings import Auction
from arr_core.isone.settlement import UNDISTRIBUTED
from arr_core.isone.stage1 import excepted_transactions
from arr_core.isone.upgrades import statuses
from arr_core.money import to_cents
from arr_core.periods import days_in
from arr_core.run.results import Run
from arr_core.verify.check import Check, Finding


def money_checks(run: Run) -> list[Check]:
    inputs: Inputs = run.inputs
    upgrades = Finding(
        "Upgrade awards",
        "III.C.8",
        "each award follows from the recorded revenues with and without its upgrade",
    )
    shared = Finding(
        "Distribution", "III.C.6", "each holder has its share of ARR value, to the nearest cent"
    )
    balance = Finding(
        "Balance of money",
        "III.C.7",
        "what is paid out equals each auction's revenue for the month",
    )
    revenues = run.table("auctions").set_index("auction")["revenue_usd"]
    for auction in inputs.needed:
        bills = (
            [auction.revenue_usd or 0.0]
            if auction.prices
            else of_auction(run, "awards", auction.name)["amount_usd"]
        )
        balance.require(
            to_cents(bills).sum() == to_cents(revenues[auction.name]),
            auction.name,
            "the revenue is not the sum of the bills",
        )
    for auction in inputs.settled:
        name, term_usd = auction.name, revenues[auction.name]
        part = days_in(inputs.month) / sum(map(days_in, auction.term.months))
        month, lines = (
            of_auction(run, "monthly_revenue", name),
            of_auction(run, "distribution", name),
        )
        month_usd = month["month_revenue_usd"].sum()
        balance.equal(month_usd, term_usd * part, 0.00999, name, "the month's share is not by days")
        paid = _cents_by(of_auction(run, "settlement", name), ["holder", "kind"])
        balance.require(paid.sum() == to_cents(month_usd), name, "payments differ from revenue")
        detailed = _cents_by(lines, ["holder", "kind"])
        balance.require(
            paid.sub(detailed, fill_value=0) == 0, name, "a total differs from its lines"
        )
        awarded = lines["kind"] == "upgrade_award"
        parts = [lines["amount_usd"][awarded].sum(), lines["amount_usd"][~awarded].sum()]
        stated = month[["upgrade_awards_usd", "arr_revenue_usd"]].sum()
        balance.equal(stated, parts, 0.001, name, "the revenue table differs from the lines")
        _check_upgrades(run, auction, term_usd, part, lines[awarded], upgrades)
        _check_distribution(run, auction, lines[~awarded], shared)
    unknown = ~run.table("settlement")["auction"].isin([a.name for a in inputs.settled])
    balance.require(~unknown, "settlement", "a row belongs to no auction of the month")
    return [upgrades.check(), shared.check(), balance.check()]


def _cents_by(table: pd.DataFrame, keys: list[str]) -> pd.Series:
    return table.assign(cents=to_cents(table["amount_usd"])).groupby(keys)["cents"].sum()


def _check_upgrades(
    run: Run, auction: Auction, term_usd: float, part: float, lines: pd.DataFrame, finding: Finding
) -> None:
    inputs: Inputs = run.inputs
    name, rows = auction.name, of_auction(run, "upgrade_awards", auction.name)
    if auction.prices:
        due = inputs.upgrade_awards.query("auction == @name")["amount_usd"].to_numpy(float)
    else:
        after = [*rows["revenue_without_usd"], term_usd][1:]
        finding.equal(rows["revenue_with_usd"], after, 0.001, name, "the revenues do not chain")
        rise = np.array(after, dtype=float) - rows["revenue_without_usd"].to_numpy(float)
        due = rise.clip(min=0) * (statuses(inputs)["status"] == "qualified")
    available_usd = max(term_usd, 0)
    if scaled := due.sum() > available_usd + 0.001:
        due = due * available_usd / due.sum()
    finding.equal(rows["award_usd"], due, 0.01 if scaled else 0.00501, name, "an award is wrong")
    owed = rows.groupby("holder")["award_usd"].sum() * part
    gap = lines.set_index("holder")["amount_usd"].sub(owed, fill_value=0)
    finding.equal(gap, 0, 0.02, gap.index, "the month's share is not by days")


def _check_distribution(run: Run, auction: Auction, lines: pd.DataFrame, finding: Finding) -> None:
    """Builds every holder's quota with plain loops, straight from the inputs and the final ARRs."""
    inputs: Inputs = run.inputs
    arrs, contracts = of_auction(run, "arrs", auction.name), run.table("contracts")
    excepted = excepted_transactions(inputs, auction).frame()
    claims: dict[str, list[tuple[str, str, float]]] = {}
    for peak in inputs.peaks.itertuples():
        mw = peak.peak_mw
        mw -= excepted["arr_mw"][
            (excepted["buyer"] == peak.holder) & (excepted["area"] == peak.zone)
        ].sum()
        if peak.zone == inputs.settings.nema:
            mw -= contracts["capped_mw"][contracts["lse"] == peak.holder].sum()
        claims.setdefault(peak.zone, []).append((peak.holder, "load_share", mw * (mw > 1e-6)))
    for reserved in inputs.reservations.itertuples():
        claims.setdefault(reserved.area, []).append(
            (reserved.holder, "through_or_out", reserved.mw)
        )

    values = (arrs["final_mw"] * arrs["price"]).groupby(
        [arrs[k] for k in ("holder", "kind", "area")]
    )
    quotas = []
    for (holder, kind, area), value in values.sum().items():
        area_mw = sum(mw for *_, mw in claims.get(area, []))
        if kind != "load_share":
            quotas.append((holder, kind, area, value))
        elif area_mw:
            quotas += [(who, how, area, value * mw / area_mw) for who, how, mw in claims[area]]
        else:
            quotas.append((UNDISTRIBUTED, "undistributed", area, value))
    keys, paid = ["holder", "kind", "area"], _cents_by(lines, ["holder", "kind", "area"])
    value = pd.DataFrame(quotas, columns=[*keys, "value"]).groupby(keys)["value"].sum()
    if not value.sum():
        nobody = lines["kind"] == "undistributed"
        finding.require(nobody | (lines["amount_usd"] == 0), auction.name, "paid with no value")
        return
    # Largest remainders leave all the lines within one cent of each other's rounding.
    gap = paid.sub(value * paid.sum() / value.sum(), fill_value=0)
    spread = gap.max() - gap.min() <= 1.02 + 1e-9 * abs(paid.sum())
    finding.require(spread, f"{auction.name}, {gap.abs().idxmax()[0]}", "a share is wrong")
