"""A month against the one before it, for the month's report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from arr_core.app.explore.comparison import Comparison
from arr_core.app.explore.trends import CALENDARS, Frames, Trend, calendar_of
from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import format_of, mw, usd, worded
from arr_core.app.run.results import Run
from arr_core.app.run.steps import study_of
from arr_core.engine.periods import add_months, month_name

Exhibits = Mapping[str, Exhibit]

# Less than this is no change, once dollars or prices are rounded to the cent.
_HALF_A_CENT = 0.005


@dataclass(frozen=True)
class LastMonth:
    """What changed since `month`, the month before the one reported.

    `exhibits` has `holders`, the market's trends and often `why`. If that month cannot be run it
    is empty, and `failure` has the cause.
    """

    month: str
    # Which dollars count as a month's own.
    basis: str
    exhibits: dict[str, Exhibit]
    failure: str = ""
    # The change and its causes in two or three sentences, which name no holder and no bid.
    summary: str = ""

    @property
    def gains_and_losses(self) -> str:
        """A sentence on how much the holders gain and lose against last month."""
        holders = self.exhibits["holders"].table
        if (holders["before_usd"] == 0).all():
            return (
                f"{month_name(self.month)} has no dollars of its own, so each change in dollars is "
                "the whole of this month's figure."
            )
        gains_usd = holders["change_usd"].clip(lower=0).sum()
        losses_usd = -holders["change_usd"].clip(upper=0).sum()
        if max(gains_usd, losses_usd) < _HALF_A_CENT:
            return "No holder gains or loses against last month."
        gains, losses = "no holder gains", "no holder loses"
        if gains_usd >= _HALF_A_CENT:
            gains = f"the holders who gain are {usd(gains_usd)} better off"
        if losses_usd >= _HALF_A_CENT:
            losses = f"the holders who lose are {usd(losses_usd)} worse off"
        return f"Against last month, {gains}, and {losses}."


def last_month(run: Run) -> LastMonth | None:
    """Return the change from the month before, or None if the study lacks that month.

    That month is computed, unless the run's own tables cover it.
    """
    if run.study.market not in CALENDARS:
        return None
    calendar = calendar_of(run)
    earlier = add_months(run.study.month, -1)
    if not calendar.has(run, earlier):
        return None
    covered = calendar.covers(run, earlier)
    if study_of(run).other_version and not covered:
        return None  # the differences between the versions would pass for the month's
    try:
        before = run if covered else run.study.change(month=earlier).run()
        exhibits = _exhibits(before, run, earlier)
    except Exception as error:  # whatever stops that month must not stop this one
        cause = str(error).partition("\n")[0] or repr(error)
        summary = f"{month_name(earlier)} cannot be run, so there is no comparison."
        return LastMonth(earlier, calendar.basis, {}, cause, summary)
    summarise = _SUMMARIES[run.study.market]
    sentences = summarise(exhibits, month_name(earlier), month_name(run.study.month))
    return LastMonth(earlier, calendar.basis, exhibits, summary=" ".join(sentences))


def _exhibits(before: Run, run: Run, earlier: str) -> dict[str, Exhibit]:
    calendar = calendar_of(run)
    trends = calendar.all_trends
    months = calendar.tables(before, earlier), calendar.tables(run, run.study.month)
    kind_names = study_of(run).market.kind_names
    exhibits = {
        name: _against_last_month(months, name, trend, [trend.key], earlier, kind_names)
        for name, trend in trends.items()
    }
    # A public edition has each holder's total, except ICAP's bills, and no more of its affairs.
    for name, trend in trends.items():
        is_public_total = name == "holders" and run.study.market != "nyiso_icap"
        if trend.key == "holder" and not is_public_total:
            exhibits[name] = replace(exhibits[name], private=True)

    if study_of(run).market.effects:
        why = Comparison(before, run).exhibit("effects")
        largest_first = why.table.sort_values("change_usd", key=abs, ascending=False, kind="stable")
        why = replace(why, table=largest_first, chart=None, top=15, size="change_usd")
        del exhibits["kinds"]
    elif len(exhibits["kinds"].table) < 2:  # a split by kind would only repeat each total
        del exhibits["kinds"]
        return exhibits
    else:
        by_kind = replace(trends["holders"], title="Each holder's dollars by kind")
        keys = ["holder", "kind"]
        why = _against_last_month(months, "settlement", by_kind, keys, earlier, kind_names)
    return {"why": replace(why, name="last_month", private=True), **exhibits}


def _against_last_month(
    months: tuple[Frames, Frames],
    name: str,
    trend: Trend,
    keys: list[str],
    earlier: str,
    kind_names: Mapping[str, str],
) -> Exhibit:
    """Return the table `name` of both months side by side, the largest change first."""
    if trend.value.endswith("_usd"):
        before, after, change, decimals = "before_usd", "after_usd", "change_usd", 2
    else:
        before, after, change, decimals = "before", "after", "change", 6
    sums = [tables[name].groupby(keys)[trend.value].sum(min_count=1) for tables in months]
    if trend.absent_is_zero:
        in_either_month = sums[0].index.union(sums[1].index)
        sums = [part.reindex(in_either_month, fill_value=0.0) for part in sums]
    table = pd.concat(sums, axis=1, keys=[before, after]).astype(float)
    table[change] = table[after] - table[before]
    table = table.round(decimals).sort_index().reset_index()
    table = table.sort_values(change, key=abs, ascending=False, kind="stable", ignore_index=True)
    labels = ["kind_name" if key == "kind" else key for key in keys]
    if "kind" in keys:
        table["kind_name"] = [kind_names.get(kind, worded(kind)) for kind in table["kind"]]
    figure = Column(format=format_of(trend.value, table[change]), unit=trend.units)
    return COMMON.exhibit(
        title=f"{trend.title}, against last month",
        source="the result tables of both months",
        table=table,
        columns=[*labels, before, after, change],
        redefine={
            "kind_name": "Kind",
            before: replace(figure, heading=month_name(earlier)),
            after: replace(figure, heading=month_name(add_months(earlier, 1))),
            change: replace(figure, heading="Change", formula=f"{{{after}}}-{{{before}}}"),
        },
        name="last_month",
        section=trend.section,
        totals=trend.add,
        note="The largest changes come first.",
        top=15 if trend.key == "holder" and trend.add else 10,
        size=change,
        empty="Neither month has any.",
    )


def _isone_summary(exhibits: Exhibits, earlier: str, month: str) -> list[str]:
    """Say how the revenue changed, which auctions changed it, and what moved it among holders."""
    auctions = exhibits["auctions"].table
    if auctions.empty:
        return [f"Neither {month} nor {earlier} has any revenue."]
    sentences = [f"The revenue for {month} is {_against(auctions, earlier)}."]

    added, dropped = auctions["before_usd"] == 0, auctions["after_usd"] == 0
    change = auctions["change_usd"]
    causes = {
        "this month's new auctions": change[added].sum(),
        "the auctions that have ended": change[dropped].sum(),
        "the auctions that cover both months": change[~added & ~dropped].sum(),
    }
    parts = [
        f"{cause} {'add' if amount > 0 else 'take away'} {usd(abs(amount))}"
        for cause, amount in causes.items()
        if abs(amount) >= _HALF_A_CENT
    ]
    if parts:
        sentences.append(f"That is because {_listed(parts)}.")

    effects = exhibits["why"].table if "why" in exhibits else pd.DataFrame()
    moved = []
    for column, cause in _EFFECTS_AMONG_HOLDERS.items():
        gained_usd = effects[column].clip(lower=0).sum() if column in effects else 0
        if gained_usd >= _HALF_A_CENT:
            moved.append(f"{usd(gained_usd)} through {cause}")
    if moved:
        sentences.append(f"Dollars also move from some holders to others: {_listed(moved)}.")
    return sentences


def _tcc_summary(exhibits: Exhibits, earlier: str, month: str) -> list[str]:
    """Say how the buyers' bills changed, and in which auctions."""
    auctions = exhibits["auctions"].table
    if auctions.empty:
        return [f"No auction awarded TCCs that start in {month} or in {earlier}."]
    if (auctions["before_usd"] == 0).all():
        return [
            f"Buyers paid nothing for TCCs that start in {earlier}, so the change is the whole "
            f"{usd(auctions['after_usd'].sum())} that they pay for those that start in {month}."
        ]
    sentences = [
        f"In the auctions whose TCCs start in {month}, buyers pay {_against(auctions, earlier)}."
    ]
    for column, its_month in (("after_usd", month), ("before_usd", earlier)):
        billed = auctions[auctions[column] != 0]
        bills = [f"{name} ({usd(amount)})" for name, amount in billed[["auction", column]].values]
        if not bills:
            sentences.append(f"No auction billed buyers for TCCs that start in {its_month}.")
        elif len(bills) <= 3:
            sentences.append(f"The bills for {its_month} come from {_listed(bills)}.")
        else:
            sentences.append(f"The bills for {its_month} come from {len(bills)} auctions.")
    return sentences


def _icap_summary(exhibits: Exhibits, earlier: str, month: str) -> list[str]:
    """Say how the sales of capacity changed, and where the spot price moved most."""
    sentences = []
    if "zones" in exhibits and "kinds" in exhibits:  # an outlook has prices and no sales
        kinds = exhibits["kinds"].table
        sales = _against(kinds[kinds["kind"].isin(_ICAP_SALES)], earlier)
        sentences.append(f"The capacity sold for {month} in all auctions comes to {sales}.")
    prices = exhibits["spot_prices"].table.dropna()
    if prices.empty:
        return [*sentences, f"No area has a spot price for both {earlier} and {month}."]
    most = prices.iloc[0]
    if abs(most["change"]) < _HALF_A_CENT:
        return [*sentences, f"Every spot price is the same as for {earlier}."]
    surplus = exhibits["constraints"].table.set_index("area").loc[most["area"]]
    return [
        *sentences,
        f"The spot price moved most in {most['area']}, from {usd(most['before'])}/kW-month for "
        f"{earlier} to {usd(most['after'])}.",
        f"Supply there went from {_against_requirement(surplus['before'])} the requirement to "
        f"{_against_requirement(surplus['after'])} it.",
    ]


def _portfolio_summary(exhibits: Exhibits, earlier: str, month: str) -> list[str]:
    """Say how the month's own profit changed, as congestion earned less cost."""
    holders = exhibits["holders"].table
    known = holders.dropna()
    if known.empty:
        return [f"No holder's profit is known for both {earlier} and {month}."]
    whose = "The" if len(known) == len(holders) else "For the holders valued in both months, the"
    congestion, costs = (exhibits[name].table.dropna() for name in ("congestion", "costs"))
    return [
        f"{whose} settled profit for {month} alone is {_against(known, earlier)}.",
        f"The congestion earned {_rose_or_fell(congestion)}, and the month's cost of the rights "
        f"{_rose_or_fell(costs)}.",
    ]


def _against(table: pd.DataFrame, earlier: str) -> str:
    """Return a table's total, as in "$5.00, which is $1.00 more than for May 2024"."""
    total, change = usd(table["after_usd"].sum()), table["change_usd"].sum()
    if abs(change) < _HALF_A_CENT:
        return f"{total}, the same as for {earlier}"
    more_or_less = "more" if change > 0 else "less"
    return f"{total}, which is {usd(abs(change))} {more_or_less} than for {earlier}"


def _rose_or_fell(table: pd.DataFrame) -> str:
    change = table["change_usd"].sum()
    if abs(change) < _HALF_A_CENT:
        return "did not change"
    return f"{'rose' if change > 0 else 'fell'} by {usd(abs(change))}"


def _against_requirement(surplus_mw: float) -> str:
    return f"{mw(abs(surplus_mw))} {'below' if surplus_mw < 0 else 'above'}"


def _listed(parts: list[str]) -> str:
    """Return "a", "a and b" or "a, b and c"."""
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


# The kinds that add up to the headline "Capacity sold".
_ICAP_SALES = ["auction_sale", "spot_sale", "surplus_sale", "post_spot_sale"]
_EFFECTS_AMONG_HOLDERS = {
    "price_effect_usd": "prices",
    "mw_effect_usd": "the ARRs' MW",
    "load_share_effect_usd": "load shares",
}
_SUMMARIES: dict[str, Callable[[Exhibits, str, str], list[str]]] = {
    "isone": _isone_summary,
    "nyiso_tcc": _tcc_summary,
    "nyiso_icap": _icap_summary,
    "portfolio": _portfolio_summary,
}
