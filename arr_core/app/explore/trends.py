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
    """A figure that is followed by month. Its table has the columns `month`, `key` and `value`."""

    title: str
    key: str
    value: str
    section: str
    units: str = "$"
    # Whether the figure adds up over months, as dollars do and prices do not.
    add: bool = True
    # Whether a month with no row counts as zero. A row with an empty value is always unknown.
    absent_is_zero: bool = True

    @property
    def in_dollars(self) -> bool:
        return self.value.endswith("_usd")

    def sums(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the sum of the value for each key, or a blank if none of its rows has one."""
        by_key = rows[self.value].astype(float).groupby(rows[self.key])
        sums = by_key.sum()
        sums[:] = round_usd(sums) if self.in_dollars else sums.round(6)
        return sums.where(by_key.count() > 0).reset_index()


def _never(run: Run, month: str) -> bool:
    return False


def _no_owners(run: Run) -> dict[str, str]:
    return {}


@dataclass(frozen=True, kw_only=True)
class Calendar:
    """How a market's results divide into months."""

    # Tells a report's reader which dollars count as a month's own.
    basis: str
    section: str
    # Returns a month's `settlement` and, under each trend's name, the rows that it adds up.
    rows: Callable[[Run, str], Frames]
    trends: dict[str, Trend]
    # Returns whether the study describes another month as fully as its own.
    has: Callable[[Run, str], bool]
    # Returns whether the run's own tables have that month's rows too.
    covers: Callable[[Run, str], bool] = _never
    # Returns the holder of each right, in a market where a holder's name can change.
    owners: Callable[[Run], dict[str, str]] = _no_owners

    @property
    def all_trends(self) -> dict[str, Trend]:
        """Return the two trends that every market has, and then this market's own."""
        units = "$ paid to the holder"
        return {
            "holders": Trend("Dollars by holder", "holder", "amount_usd", self.section, units),
            "kinds": Trend("Dollars by kind", "kind", "amount_usd", self.section, units),
            **self.trends,
        }

    def tables(self, run: Run, month: str) -> Frames:
        """Return the month's `settlement` and its part of each trend, with `month` first."""
        rows = self.rows(run, month)
        settlement = rows["settlement"].drop(columns="month", errors="ignore")
        settlement = settlement.reset_index(drop=True)
        rows_by_trend = {"holders": settlement, "kinds": settlement, **rows}
        tables = {"settlement": settlement}
        for name, trend in self.all_trends.items():
            tables[name] = trend.sums(rows_by_trend[name])
        for table in tables.values():
            table.insert(0, "month", month)
        return tables


def calendar_of(run: Run) -> Calendar:
    """Return the calendar of the run's market, or of its kind of study."""
    if "outlook" in run.steps:
        return CALENDARS["outlook"]
    if "estimate" in run.steps:
        return CALENDARS["estimate"]
    if run.study.market not in CALENDARS:
        raise InputError(Problem("--months", f"a {run.study.market} has no months to run"))
    return CALENDARS[run.study.market]


def _in_month(run: Run, name: str, month: str) -> pd.DataFrame:
    table = run.table(name)
    return table[table["month"] == month]


def _by_holder_and_kind(lines: pd.DataFrame) -> pd.DataFrame:
    sums = lines.groupby(["holder", "kind"], as_index=False)["amount_usd"].sum()
    return sums.assign(amount_usd=round_usd(sums["amount_usd"]))


def _estimate_rows(run: Run, month: str) -> Frames:
    settlement, distribution = run.table("settlement"), run.table("distribution")
    return {
        "settlement": settlement,
        "auctions": settlement,
        "zones": distribution.assign(zone=distribution["area"].replace("", "(no zone)")),
    }


def _isone_rows(run: Run, month: str) -> Frames:
    # Imported here, so that another market's report does not load ISO-NE's rules.
    from arr_core.isone.exhibits.lookups import revenue_for_the_month

    revenue = revenue_for_the_month(run)
    # The month has the same part of each constraint's rent as of its auction's revenue (III.C.7).
    rents = run.table("constraints").merge(revenue[["auction", "month_share"]], on="auction")
    cuts = run.table("cuts").query("change_mw < 0")
    auction_count = max(len(revenue), 1)
    return {
        **_estimate_rows(run, month),
        "constraints": rents.assign(rent_usd=rents["rent_usd"] * rents["month_share"]),
        "cuts": cuts.assign(cut_mw=-cuts["change_mw"] / auction_count),
    }


def _isone_has(run: Run, month: str) -> bool:
    """Return whether the month has loads, and each kind of auction that the run's month has.

    So an annual auction alone does not describe a month, if the run's has a monthly auction too.
    """
    kinds_then = {auction.kind for auction in run.inputs.auctions if month in auction.term}
    kinds_now = {auction.kind for auction in run.inputs.settled}
    return month in run.inputs.months and kinds_then >= kinds_now


def _tcc_rows(run: Run, month: str) -> Frames:
    auctions = run.inputs.settings.auctions
    starting = [auction.name for auction in auctions if auction.term.start == month]

    def of_starting_auctions(name: str) -> pd.DataFrame:
        table = run.table(name)
        return table[table["auction"].isin(starting)]

    won = of_starting_auctions("awards").query("awarded_mw > 0")
    buses = run.inputs.network.buses
    zone_of_bus = buses[buses["zone"] != ""].set_index("bus")["zone"].to_dict()
    return {
        "settlement": of_starting_auctions("settlement"),
        "auctions": won,
        "zones": won.assign(zone=[zone_of_bus.get(sink, sink) for sink in won["sink"]]),
        "constraints": of_starting_auctions("constraints"),
        "holdings": run.table("holdings"),
    }


def _tcc_has(run: Run, month: str) -> bool:
    return any(month in auction.term for auction in run.inputs.settings.auctions)


def _icap_rows(run: Run, month: str) -> Frames:
    ledger = _in_month(run, "ledger", month)
    spot = _in_month(run, "period_spot_prices", month)
    is_own_month = month == run.study.month
    return {
        "settlement": run.table("settlement") if is_own_month else _by_holder_and_kind(ledger),
        "zones": ledger[ledger["kind"].isin(["auction_sale", "spot_sale", "post_spot_sale"])],
        "spot_prices": spot,
        "constraints": spot.assign(surplus_mw=spot["cleared_mw"] - spot["requirement_mw"]),
    }


def _icap_has(run: Run, month: str) -> bool:
    auctions = run.inputs.settings.auctions
    return any(auction.type == "spot" and auction.month == month for auction in auctions)


def _icap_covers(run: Run, month: str) -> bool:
    return len(_in_month(run, "period_spot_prices", month)) > 0


def _outlook_rows(run: Run, month: str) -> Frames:
    spot = _in_month(run, "outlook", month)
    bills = _in_month(run, "ledger" if run.inputs.has_holders else "per_mw", month)
    return {
        "settlement": _by_holder_and_kind(bills),
        "spot_prices": spot,
        "constraints": spot.assign(surplus_mw=spot["supply_mw"] - spot["requirement_mw"]),
    }


def _outlook_covers(run: Run, month: str) -> bool:
    return len(_in_month(run, "outlook", month)) > 0


def _portfolio_rows(run: Run, month: str) -> Frames:
    valued = _in_month(run, "valuation", month)
    profit = valued.groupby("holder", as_index=False)["profit_usd"].sum()
    settlement = profit[["holder"]].assign(
        kind="settled_profit", amount_usd=round_usd(profit["profit_usd"])
    )
    # A holder with rights and no value for any of them gets empty figures: unknown is not zero.
    unvalued = set(_in_month(run, "unvalued", month)["holder"]) - set(settlement["holder"])
    if unvalued:
        unknown = pd.DataFrame({"holder": sorted(unvalued)})
        unknown_profit = unknown.assign(kind="settled_profit")
        settlement = pd.concat([settlement, unknown_profit], ignore_index=True)
        valued = pd.concat([valued, unknown], ignore_index=True)
    return {"settlement": settlement, "congestion": valued, "costs": valued}


def _portfolio_covers(run: Run, month: str) -> bool:
    return len(_in_month(run, "valuation", month)) > 0


def _portfolio_owners(run: Run) -> dict[str, str]:
    return run.table("rights").set_index("right")["holder"].to_dict()


_ARR_DOLLAR_TRENDS = {
    "auctions": Trend("Revenue by auction", "auction", "amount_usd", "III.C.7"),
    "zones": Trend("ARR dollars by zone", "zone", "amount_usd", "III.C.6"),
}
_ISONE = Calendar(
    basis="Each month counts its share of every auction whose term includes it.",
    section="III.C.6, III.C.7",
    rows=_isone_rows,
    trends={
        **_ARR_DOLLAR_TRENDS,
        "constraints": Trend("Rent by constraint", "constraint", "rent_usd", "III.7, III.C.7"),
        "cuts": Trend(
            title="ARR MW cut by constraint",
            key="constraint",
            value="cut_mw",
            section="III.C.3 to III.C.5",
            units="MW, the mean over the month's auctions",
            add=False,
        ),
    },
    has=_isone_has,
)
_SPOT_TRENDS = {
    "spot_prices": Trend(
        title="Spot prices",
        key="area",
        value="price",
        section="5.14.1",
        units="$/kW-month",
        add=False,
        absent_is_zero=False,
    ),
    "constraints": Trend(
        title="MW cleared above each requirement",
        key="area",
        value="surplus_mw",
        section="5.14.1",
        units="MW",
        add=False,
        absent_is_zero=False,
    ),
}

CALENDARS = {
    "isone": _ISONE,
    # With no network, there are no constraints and no cuts.
    "estimate": replace(_ISONE, rows=_estimate_rows, trends=_ARR_DOLLAR_TRENDS),
    "nyiso_tcc": Calendar(
        basis="Each auction counts once, in full, in the month when its TCCs first become valid. "
        "The statements and the settlement table differ: they have every auction of the study.",
        section="9.2, 9.6",
        rows=_tcc_rows,
        trends={
            "auctions": Trend("Buyers' bills by auction", "auction", "amount_usd", "9.2"),
            "zones": Trend("Buyers' bills by zone of withdrawal", "zone", "amount_usd", "9.2"),
            "constraints": Trend("Rent by constraint", "constraint", "rent_usd", "9.5"),
            "holdings": Trend("Peak MW held", "holder", "peak_mw", "9.6", "MW", add=False),
        },
        has=_tcc_has,
    ),
    "nyiso_icap": Calendar(
        basis="Each month counts the bills for that month's capacity, whichever auction sold it.",
        section="5.13 to 5.15",
        rows=_icap_rows,
        trends={
            "zones": Trend(
                "Capacity sold by area, without surplus sold", "area", "amount_usd", "5.13, 5.14"
            ),
            **_SPOT_TRENDS,
        },
        has=_icap_has,
        covers=_icap_covers,
    ),
    "outlook": Calendar(
        basis="Each month counts the bills at its own prices. If the study names no holders, they "
        "are the bills for 1 MW in each area.",
        section="5.14.1",
        rows=_outlook_rows,
        trends=_SPOT_TRENDS,
        has=_outlook_covers,
        covers=_outlook_covers,
    ),
    "portfolio": Calendar(
        basis="Each month counts only its own settled profit, on the rights that have prices. "
        "Earlier months and marks are left out. An empty figure is unknown, not zero, and is in "
        "no total.",
        section="Congestion",
        rows=_portfolio_rows,
        trends={
            "congestion": Trend("Congestion by holder", "holder", "congestion_usd", "Congestion"),
            "costs": Trend("Cost by holder", "holder", "cost_usd", "Congestion"),
        },
        has=_portfolio_covers,
        covers=_portfolio_covers,
        owners=_portfolio_owners,
    ),
}
