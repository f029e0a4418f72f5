"""The dollars that belong to one month alone, and the figures followed from month to month."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from arr_core.app.run.results import Run
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.money import round_usd

Frames = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Trend:
    """A table of `month`, `key` and `value`. Only dollars that `add` are summed over months."""

    title: str
    key: str
    value: str
    section: str
    units: str = "$"
    add: bool = True
    # Whether a month with no row has none of it. A row with an empty value is always unknown.
    absent_is_zero: bool = True


@dataclass(frozen=True)
class Calendar:
    """How a market's results divide into months."""

    # Which dollars are a month's own, for the reader.
    basis: str
    section: str
    # From a run and a month, its `settlement` and the rows that each trend adds up.
    rows: Callable[[Run, str], Frames]
    trends: dict[str, Trend]
    # Whether the study describes another month as fully as its own.
    has: Callable[[Run, str], bool]
    # Whether the run's own tables have that month's rows too.
    covers: Callable[[Run, str], bool] = lambda run, month: False
    # The holder of each right, where a holder's name can change from one month to the next.
    owners: Callable[[Run], dict[str, str]] = lambda run: {}

    @property
    def all_trends(self) -> dict[str, Trend]:
        paid = (self.section, "$ paid to the holder")
        return {
            "holders": Trend("Dollars by holder", "holder", "amount_usd", *paid),
            "kinds": Trend("Dollars by kind", "kind", "amount_usd", *paid),
            **self.trends,
        }

    def tables(self, run: Run, month: str) -> Frames:
        rows = self.rows(run, month)
        lines = rows["settlement"].drop(columns="month", errors="ignore").reset_index(drop=True)
        tables = {"settlement": lines}
        for name, trend in self.all_trends.items():
            if (table := {"holders": lines, "kinds": lines, **rows}.get(name)) is not None:
                sums = table[trend.value].astype(float).groupby(table[trend.key]).sum()
                sums[:] = round_usd(sums) if trend.value.endswith("_usd") else sums.round(6)
                known = table[trend.value].notna().groupby(table[trend.key]).any()
                tables[name] = sums.where(known).reset_index()
        return {name: t.assign(month=month)[["month", *t]] for name, t in tables.items()}


def _isone(run: Run, month: str) -> Frames:
    revenue, paid = run.table("monthly_revenue"), run.table("distribution")
    dollars = {
        "settlement": run.table("settlement"),
        "auctions": run.table("settlement"),
        "zones": paid.assign(zone=paid["area"].replace("", "(no zone)")),
    }
    if "estimate" in run.steps:
        return dollars
    # The month has the same part of each constraint's rent as of its auction's revenue (III.C.7).
    rents = run.table("constraints").merge(revenue[["auction", "month_share"]], on="auction")
    cuts = run.table("cuts").query("change_mw < 0")
    return dollars | {
        "constraints": rents.assign(rent_usd=rents["rent_usd"] * rents["month_share"]),
        "cuts": cuts.assign(cut_mw=-cuts["change_mw"] / max(len(revenue), 1)),
    }


def _isone_has(run: Run, month: str) -> bool:
    """An annual auction alone does not describe a month, if this one has a monthly auction too."""
    kinds = {auction.kind for auction in run.inputs.auctions if month in auction.term}
    return month in run.inputs.months and kinds >= {auction.kind for auction in run.inputs.settled}


def _tcc(run: Run, month: str) -> Frames:
    starting = [a.name for a in run.inputs.settings.auctions if a.term.start == month]
    lines, awards, constraints = (
        table[table["auction"].isin(starting)]
        for table in map(run.table, ("settlement", "awards", "constraints"))
    )
    buses, won = run.inputs.network.buses, awards[awards["awarded_mw"] > 0]
    zones = buses[buses["zone"] != ""].set_index("bus")["zone"]
    return {
        "settlement": lines,
        "auctions": won,
        "zones": won.assign(zone=[zones.get(sink, sink) for sink in won["sink"]]),
        "constraints": constraints,
        "holdings": run.table("holdings"),
    }


def _icap(run: Run, month: str) -> Frames:
    ledger, spot = (
        t[t["month"] == month] for t in map(run.table, ("ledger", "period_spot_prices"))
    )
    lines = ledger.groupby(["holder", "kind"], as_index=False)["amount_usd"].sum()
    lines = lines.assign(amount_usd=round_usd(lines["amount_usd"]))
    return {
        "settlement": run.table("settlement") if month == run.study.month else lines,
        "zones": ledger[ledger["kind"].isin(["auction_sale", "spot_sale", "post_spot_sale"])],
        "spot_prices": spot,
        "constraints": spot.assign(surplus_mw=spot["cleared_mw"] - spot["requirement_mw"]),
    }


def _portfolio(run: Run, month: str) -> Frames:
    valued = run.table("valuation").query("month == @month")
    lines = valued.groupby("holder", as_index=False)["profit_usd"].sum()
    lines = lines.assign(kind="settled_profit", amount_usd=round_usd(lines.pop("profit_usd")))
    # A holder with rights and no value for any of them gets empty figures: unknown is not zero.
    waiting = set(run.table("unvalued").query("month == @month")["holder"]) - set(lines["holder"])
    if waiting:
        unknown = pd.DataFrame({"holder": sorted(waiting)})
        lines = pd.concat([lines, unknown.assign(kind="settled_profit")], ignore_index=True)
        valued = pd.concat([valued, unknown], ignore_index=True)
    return {"settlement": lines, "congestion": valued, "costs": valued}


def _listed(table: str) -> Callable[[Run, str], bool]:
    return lambda run, month: month in set(run.table(table)["month"])


def _outlook(run: Run, month: str) -> Frames:
    spot = run.table("outlook").query("month == @month")
    lines = run.table("ledger" if run.inputs.has_holders else "per_mw").query("month == @month")
    lines = lines.groupby(["holder", "kind"], as_index=False)["amount_usd"].sum()
    return {
        "settlement": lines.assign(amount_usd=round_usd(lines["amount_usd"])),
        "spot_prices": spot,
        "constraints": spot.assign(surplus_mw=spot["supply_mw"] - spot["requirement_mw"]),
    }


def calendar_of(run: Run) -> Calendar:
    if (name := "outlook" if "outlook" in run.steps else run.study.market) not in CALENDARS:
        raise InputError(Problem("--months", f"a {name} has no months to run"))
    calendar = CALENDARS[name]
    if "estimate" in run.steps:  # with no network, there are no constraints and no cuts
        return replace(
            calendar, trends={key: calendar.trends[key] for key in ("auctions", "zones")}
        )
    return calendar


_SPOT = {
    "spot_prices": Trend("Spot prices", "area", "price", "5.14.1", "$/kW-month", False, False),
    "constraints": Trend(
        "MW cleared above each requirement", "area", "surplus_mw", "5.14.1", "MW", False, False
    ),
}
CALENDARS = {
    "isone": Calendar(
        "A month has its share of each auction whose term includes it.",
        "III.C.6, III.C.7",
        _isone,
        {
            "auctions": Trend("Revenue by auction", "auction", "amount_usd", "III.C.7"),
            "zones": Trend("ARR dollars by zone", "zone", "amount_usd", "III.C.6"),
            "constraints": Trend("Rent by constraint", "constraint", "rent_usd", "III.7, III.C.7"),
            "cuts": Trend(
                "ARR MW cut by constraint", "constraint", "cut_mw", "III.C.3 to III.C.5",
                "MW, the mean over the month's auctions", add=False,
            ),
        },
        _isone_has,
    ),
    "nyiso_tcc": Calendar(
        "A month's report settles every auction of the study. Here each auction counts once, "
        "whole, in the month when its TCCs first become valid.",
        "9.2, 9.6",
        _tcc,
        {
            "auctions": Trend("Buyers' bills by auction", "auction", "amount_usd", "9.2"),
            "zones": Trend("Buyers' bills by zone of withdrawal", "zone", "amount_usd", "9.2"),
            "constraints": Trend("Rent by constraint", "constraint", "rent_usd", "9.5"),
            "holdings": Trend("Peak MW held", "holder", "peak_mw", "9.6", "MW", add=False),
        },
        lambda run, month: any(month in a.term for a in run.inputs.settings.auctions),
    ),
    "nyiso_icap": Calendar(
        "A month has the bills for its own capacity, whichever auction sold it.",
        "5.13 to 5.15",
        _icap,
        {"zones": Trend("Capacity sold by area", "area", "amount_usd", "5.13, 5.14"), **_SPOT},
        lambda run, m: any((a.type, a.month) == ("spot", m) for a in run.inputs.settings.auctions),
        _listed("period_spot_prices"),
    ),
    "outlook": Calendar(
        "A month has the bills at its own prices or, with no holders, those for 1 MW in each area.",
        "5.14.1",
        _outlook,
        _SPOT,
        _listed("outlook"),
        _listed("outlook"),
    ),
    "portfolio": Calendar(
        "A month's report has all months so far, and marks. Here a month has only its own "
        "settled profit, on the rights that have prices. An empty figure is unknown, not zero, "
        "and is in no total.",
        "Congestion",
        _portfolio,
        {
            "congestion": Trend("Congestion by holder", "holder", "congestion_usd", "Congestion"),
            "costs": Trend("Cost by holder", "holder", "cost_usd", "Congestion"),
        },
        _listed("valuation"),
        _listed("valuation"),
        lambda run: run.table("rights").set_index("right")["holder"].to_dict(),
    ),
}  # fmt: skip
