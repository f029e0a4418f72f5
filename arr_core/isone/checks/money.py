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
from arr_core.isone.checks.same_rows import if_any, same_rows
from arr_core.isone.checks.upgrades import added_values_usd
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

_CLAIM = ["holder", "kind", "area"]
_LINE = ["auction", *_CLAIM]
_NOBODY = ("(undistributed)", "undistributed")
_REVENUES = ("revenue_without_usd", "revenue_with_usd")
_CENT = 0.01001


def money_checks(run: Run, networks: Networks | None) -> list[Check]:
    inputs: Inputs = run.inputs
    upgrades = Finding(
        "Upgrade awards",
        "III.C.8",
        "each award goes to a sponsor that qualifies, and follows from the recorded revenues",
    )
    shared = Finding(
        "Distribution", "III.C.6", "each holder has its share of ARR value, to the nearest cent"
    )
    balance = Finding(
        "Balance of money", "III.C.7", "what is paid out equals the month's share of the revenue"
    )
    revenues = run.table("auctions").set_index("auction")["revenue_usd"]
    months, lines = run.table("monthly_revenue"), run.table("distribution")
    awarded = lines["kind"] == "upgrade_award"
    due_months, award_lines, arr_lines = [], [], []
    claims: list[Row] = []
    awards: list[Row] = []
    for auction in inputs.settled:
        name, stated = auction.name, of_auction(run, "monthly_revenue", auction.name).sum()
        month = _month_of_term(inputs, auction)
        own_awards = _awards(run, networks, auction, revenues[name])
        own_claims = _claims(run, auction, networks.for_arrs if networks else None)
        values = _values(run, name, own_claims)
        value_usd, arr_usd = sum(values.values()), stated["arr_revenue_usd"]
        if not value_usd and arr_usd:
            values[*_NOBODY, ""] = 0.0
        for (holder, kind, area), value in values.items():
            part = value / value_usd if value_usd else kind == "undistributed"
            line = dict(zip(_LINE, (name, holder, kind, area), strict=True))
            arr_lines.append(line | {"value_usd": value, "amount_usd": arr_usd * part})
        earned = of_auction(run, "upgrade_awards", name).query("award_usd > 0")
        for holder, term_usd in earned.groupby("holder")["award_usd"].sum().items():
            line = {"auction": name, "holder": holder, "area": ""}
            award_lines.append(line | {"amount_usd": term_usd * month["month_share"]})
        paid = lines["amount_usd"][lines["auction"] == name]
        due_months.append(
            month
            | {
                "term_revenue_usd": revenues[name],
                "month_revenue_usd": revenues[name] * month["month_share"],
                "upgrade_awards_usd": paid[awarded].sum(),
                "arr_revenue_usd": paid[~awarded].sum(),
                "pooled_usd": paid.sum() - stated["month_revenue_usd"],
                "arr_value_usd": value_usd,
                "adjustment_factor": arr_usd / value_usd if value_usd else 0.0,
            }
        )
        claims, awards = claims + own_claims, awards + own_awards

    keys = ["auction", "upgrade", "holder"]
    same_rows(upgrades, run.table("upgrade_awards"), awards, keys, award_usd=2 * _CENT)
    # Only an award that is shared or scaled down has a cent to round.
    whole = [row for row in awards if row["award_usd"] in (0, row["rise_usd"])]
    stored_usd = run.table("upgrade_awards").groupby(keys)["award_usd"].agg(list).to_dict()
    for row in whole:
        found_usd = stored_usd.get(tuple(row[key] for key in keys), [])
        exact = any(abs(usd - row["award_usd"]) < 0.006 for usd in found_usd)
        upgrades.require(exact, row["upgrade"], "an award is not the rise in revenue")
    same_rows(upgrades, lines[awarded], award_lines, ["auction", "holder"], amount_usd=2 * _CENT)
    same_rows(shared, run.table("load_shares"), claims, _LINE)
    near_usd = 0.05 + 1e-7 * months["arr_value_usd"].sum()  # stored MW have eight decimals
    same_rows(shared, lines[~awarded], arr_lines, _LINE, value_usd=near_usd, amount_usd=2 * _CENT)
    _check_remainders(lines[~awarded], arr_lines, shared)
    same_rows(
        balance, months, due_months, ["auction"], month_revenue_usd=0.00999, arr_value_usd=near_usd
    )
    _check_pooling(inputs, months, balance)
    totals = lines.groupby(["auction", "holder", "kind"], as_index=False)["amount_usd"].sum()
    same_rows(balance, run.table("settlement"), totals, ["auction", "holder", "kind"])
    return [
        if_any(awards, upgrades, "no upgrade has a part in the month's auctions"),
        if_any(arr_lines, shared, "the month has nothing to distribute"),
        if_any(inputs.settled, balance, "the month has no auction"),
    ]


def _month_of_term(inputs: Inputs, auction: Auction) -> dict[str, float | str]:
    """III.C.7, by counting the term's hours one by one."""
    after = (pd.Period(auction.end) + 1).start_time
    hours = pd.date_range(auction.start, after, freq="h", tz="America/New_York", inclusive="left")
    holidays = [day for year in hours.year.unique() for day in nerc_holidays(year)]
    working = (hours.dayofweek < 5) & ~np.isin(
        hours.tz_localize(None).to_numpy("datetime64[D]"), np.array(holidays, "datetime64[D]")
    )
    on_peak, noon = working & (hours.hour >= 7) & (hours.hour < 23), hours.hour == 12
    counted = {
        "days": noon,
        "hours": on_peak == (auction.hours == "on_peak"),
        "equal": noon & (hours.day == 1),
    }[inputs.settings.month_share]
    own = (hours.year == int(inputs.month[:4])) & (hours.month == int(inputs.month[5:]))
    return {
        "auction": auction.name,
        "hours": auction.hours,
        "days": (noon & own).sum(),
        "term_days": noon.sum(),
        "month_share": (counted & own).sum() / counted.sum(),
    }


def _awards(run: Run, networks: Networks | None, auction: Auction, term_usd: float) -> list[Row]:
    """III.C.8. The revenue without each upgrade is as recorded, which another check proves."""
    inputs: Inputs = run.inputs
    rows = in_force.sponsors(inputs, auction)
    if auction.prices:
        sponsors, rows = rows, []
        for given in inputs.upgrade_awards.query("auction == @auction.name").to_dict("records"):
            own = [s for s in sponsors if s["upgrade"] == given["upgrade"]]
            own = [s for s in own if s["holder"] == given["holder"]] or own
            earns = not own or any(s["status"] == "qualified" for s in own)
            rows.append(
                {"upgrade": given["upgrade"], "holder": given["holder"], "support_share": 1.0}
                | {"status": "as_published" if earns else own[0]["status"]}
                | {"priority": own[0]["priority"] if own else np.nan}
                | {"rise_usd": given["amount_usd"]}
                | dict.fromkeys(_REVENUES, np.nan)
            )
    elif networks and inputs.settings.upgrade_value == "shadow_price":
        values_usd = added_values_usd(run, networks, auction)
        recorded = of_auction(run, "upgrade_awards", auction.name)
        stored_usd = dict(zip(recorded["upgrade"], recorded["rise_usd"], strict=True))
        for row in rows:
            # Stored shadow prices have eight decimals, so the last cent may fall either way.
            due_usd, found_usd = values_usd[row["upgrade"]], stored_usd.get(row["upgrade"], np.nan)
            row["rise_usd"] = found_usd if abs(found_usd - due_usd) < 0.006 else due_usd
            row |= dict.fromkeys(_REVENUES, np.nan)
    else:
        stored = of_auction(run, "upgrade_awards", auction.name).groupby("upgrade")
        order = list(dict.fromkeys(row["upgrade"] for row in rows))
        chain = [*stored["revenue_without_usd"].first().reindex(order), term_usd]
        for row in rows:
            before, after = chain[order.index(row["upgrade"]) :][:2]
            row |= {"revenue_without_usd": before, "revenue_with_usd": after}
            row["rise_usd"] = after - before
    due = [
        max(row["rise_usd"], 0)
        * row["support_share"]
        * (row["status"] in ("qualified", "as_published"))
        for row in rows
    ]
    scale = min(1, max(term_usd, 0) / (sum(due) or 1))
    return [
        row | {"auction": auction.name, "award_usd": usd * scale}
        for row, usd in zip(rows, due, strict=True)
    ]


def _claims(run: Run, auction: Auction, resolver: Resolver | None) -> list[Row]:
    """III.C.6, Step 3, as rows of `load_shares`."""
    inputs: Inputs = run.inputs
    # An estimate has no network, and so neither transactions nor contracts.
    excepted = in_force.transactions(inputs, auction, resolver) if resolver else []
    no_contracts = pd.DataFrame(columns=["lse", "status", "capped_mw"])
    contracts = run.table("contracts") if resolver else no_contracts
    contracts = contracts[contracts["status"] == "in_effect"]
    served_mw = contracts["capped_mw"].to_numpy(float)
    if inputs.settings.contract_load == "as_awarded":
        arrs = of_auction(run, "arrs", auction.name)
        served_mw = arrs["final_mw"][arrs["kind"] == "nema_contract"].to_numpy(float)
    claims = {}
    for holder, zone, peak_mw in inputs.peaks[["holder", "zone", "peak_mw"]].to_numpy():
        own_mw = sum(t["arr_mw"] for t in excepted if (t["buyer"], t["area"]) == (holder, zone))
        own = (contracts["lse"].to_numpy() == holder) & (zone == inputs.settings.nema)
        claims[holder, "load_share", zone] = [peak_mw, own_mw, served_mw[own].sum()]
    for holder, node, mw in inputs.reservations[["holder", "area", "mw"]].to_numpy():
        claims.setdefault((holder, "through_or_out", node), [0.0, 0.0, 0.0])[0] += mw
    rows = []
    for key, (peak_mw, own_mw, contract_mw) in claims.items():
        left_mw = peak_mw - own_mw - contract_mw
        row: Row = dict(zip(_LINE, (auction.name, *key), strict=True))
        row |= {"peak_mw": peak_mw, "excepted_mw": own_mw, "contract_mw": contract_mw}
        rows.append(row | {"adjusted_mw": left_mw if round(left_mw, 6) > 0 else 0.0})
    for row in rows:
        row["area_adjusted_mw"] = sum(r["adjusted_mw"] for r in rows if r["area"] == row["area"])
        row["share"] = row["adjusted_mw"] / (row["area_adjusted_mw"] or 1)
    return rows


def _values(run: Run, auction: str, claims: list[Row]) -> dict[tuple[str, str, str], float]:
    """III.C.6, Steps 1 and 2: the value due to each holder, kind and area."""
    arrs = of_auction(run, "arrs", auction)
    arrs["value_usd"] = arrs["final_mw"] * arrs["price"]
    sums = arrs.groupby(_CLAIM)["value_usd"].sum().to_dict()
    values = {key: usd for key, usd in sums.items() if key[1] != "load_share"}
    pools = {area: usd for (_, kind, area), usd in sums.items() if kind == "load_share"}
    for row in claims:
        values[row["holder"], row["kind"], row["area"]] = pools.get(row["area"], 0) * row["share"]
    claimed = {row["area"] for row in claims if row["share"]}
    return values | {
        (*_NOBODY, area): usd for area, usd in pools.items() if usd and area not in claimed
    }


def _check_remainders(lines: pd.DataFrame, due: list[Row], finding: Finding) -> None:
    """Largest remainders leave all of an auction's lines within a cent of each other's rounding."""
    both = lines.merge(
        pd.DataFrame(due, columns=[*_LINE, "amount_usd"]), on=_LINE, suffixes=("", "_due")
    )
    for name, rows in both.groupby("auction"):
        gap = rows["amount_usd"] - rows["amount_usd_due"]
        near = gap.max() - gap.min() <= 0.0102 + 1e-9 * abs(rows["amount_usd"].sum())
        finding.require(near, f"{name}, {rows['holder'][gap.abs().idxmax()]}", "a share is wrong")


def _check_pooling(inputs: Inputs, months: pd.DataFrame, finding: Finding) -> None:
    """Money passes between auctions only to pay all of the month's ARR value at one rate."""
    cents = to_cents(months["pooled_usd"])
    value = months["arr_value_usd"] * months["month_share"]
    if inputs.settings.adjustment == "whole_month" and value.sum():
        finding.require(cents.sum() == 0, inputs.month, "payments differ from revenue")
        total_usd = months["arr_revenue_usd"].sum()
        near_usd = _CENT + 1e-7 * abs(total_usd)
        due = total_usd * value / value.sum()
        finding.equal(
            months["arr_revenue_usd"], due, near_usd, months["auction"], "the rate differs"
        )
    else:
        finding.require(cents == 0, months["auction"], "payments differ from revenue")
