"""Sections 9.2 and 9.8: what the ISO posts before an auction, after a round, and months later."""

import hmac
from datetime import date

import numpy as np
import pandas as pd

from arr_core.engine.arrays import stack
from arr_core.engine.periods import Term, add_months, days_in, first_day, month_of
from arr_core.engine.run_warnings import warning_table
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.results import ROUND_KEY, Result
from arr_core.tcc.inputs.settings import Auction, TccSettings
from arr_core.tcc.inputs.terms import (
    ALL,
    OFF_PEAK,
    PEAK,
    PERIOD_MONTHS,
    capability_period,
    season,
    term_name,
)

_BINS = 8
_TCC = ["source", "sink", "start", "end"]
_COMPONENTS = ["congestion_price", "losses_price"]
_COLUMNS = {
    "posted_lbmps": ["auction", "period", "hours", "location", "months", *_COMPONENTS],
    "posted_flows": ["auction", "period", "hours", "interface", "from_mw", "to_mw", "hour_count"],
    "posted_constrained_hours": ["auction", "period", "hours", "facility", "constrained_hours"],
    "posted_capabilities": ["auction", "period", "interface", "limit_mw", "reverse_limit_mw",
                            "study_flow_mw"],
}  # fmt: skip
POSTING_TABLES = (*_COLUMNS, "posted_awards", "posted_bids", "warnings")


def post(inputs: Inputs, residuals: Result, auctions: Result) -> Result:
    """The `prices` table is the posting of 9.8(iv), and the study's network that of 9.8(iii)."""
    settings, awards = inputs.settings, auctions.awards
    before: dict[str, list[pd.DataFrame]] = {name: [] for name in _COLUMNS}
    # Auctions held in one Capability Period post the same history.
    history: dict[object, tuple[pd.DataFrame, ...]] = {}
    for auction in settings.auctions:
        key = (capability_period(month_of(auction.day)), auction.classes)
        if key not in history:
            parts = (average_lbmps, flow_histograms, constrained_hours)
            history[key] = tuple(part(inputs, auction) for part in parts)
        tables = (*history[key], capabilities(inputs, auction, residuals.residual_capacity))
        for name, table in zip(_COLUMNS, tables, strict=True):
            before[name].append(table.assign(auction=auction.name))
    won = awards[awards["awarded_mw"] > 0]
    bids = posted_bids(inputs, awards)
    warning = "Bids are posted without an alias_key, so anyone can work out a name's alias (9.2)."
    return Result(
        **{name: stack(before[name], columns) for name, columns in _COLUMNS.items()},
        posted_awards=won[[*ROUND_KEY, "bidder", *_TCC, "awarded_mw", "price"]],
        posted_bids=bids,
        warnings=warning_table([warning] if len(bids) and not settings.alias_key else []),
    )


def bids_public_from(settings: TccSettings, auction: Auction) -> date:
    """9.2: six months after the auction's date, or the end of that month if it is shorter."""
    month = add_months(month_of(auction.day), settings.bid_secrecy_months)
    return first_day(month).replace(day=min(auction.day.day, days_in(month)))


def bids_are_public(settings: TccSettings, auction: Auction) -> bool:
    return bids_public_from(settings, auction) <= settings.publication_day


def alias(settings: TccSettings, bidder: str) -> str:
    """9.2: depends only on the name and the key, so it is the same in every auction and study."""
    digest = hmac.digest(settings.alias_key.encode(), bidder.encode(), "sha256")
    return f"Bidder {digest.hex()[:8].upper()}"


def posted_bids(inputs: Inputs, awards: pd.DataFrame) -> pd.DataFrame:
    """9.2: without the bids' own names, order or awards, any of which could give a bidder away."""
    settings = inputs.settings
    public = [a.name for a in settings.auctions if bids_are_public(settings, a)]
    rows = awards[awards["auction"].isin(public)]
    aliases = {name: alias(settings, name) for name in rows["bidder"].unique()}
    columns = [*ROUND_KEY, "alias", *_TCC, "bid_mw", "bid_price"]
    return rows.assign(alias=rows["bidder"].map(aliases))[columns].sort_values(columns)


def hours_in(settings: TccSettings, month: str, hours: str) -> int:
    """8.4: peak is Monday to Friday, holidays included. Every day counts as 24 hours."""
    weekdays = int(np.busday_count(first_day(month), first_day(add_months(month, 1))))
    peak = weekdays * (settings.peak_ends_hour - settings.peak_begins_hour)
    return {PEAK: peak, OFF_PEAK: 24 * days_in(month) - peak, ALL: 24 * days_in(month)}[hours]


def average_lbmps(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """9.8(i): each past Capability Period's average, by hours, relative to the Reference Bus."""
    settings, when = inputs.settings, ["month", "hours"]
    rows = _past(inputs.lbmp_history, auction, settings.lbmp_history_periods)
    reference = rows[rows["location"] == inputs.network.reference_bus]
    offsets = rows[when].merge(reference, "left", on=when)[_COMPONENTS].fillna(0).to_numpy(float)
    counts = {key: hours_in(settings, *key) for key in set(map(tuple, rows[when].values))}
    weight = np.array([counts[tuple(key)] for key in rows[when].values], dtype=float)
    weighted = (rows[_COMPONENTS] - offsets).mul(weight, axis=0)
    rows = _for_classes(rows.assign(**weighted, weight=weight), auction, "location")
    groups = rows.groupby(["period_start", "period", "hours", "location"])
    sums = groups[[*_COMPONENTS, "weight"]].sum()
    means = sums[_COMPONENTS].div(sums["weight"], axis=0).assign(months=groups["month"].nunique())
    return means.reset_index()


def flow_histograms(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """9.8(ii)(a): hours by band of flow. A band includes its lower end."""
    settings, rows = inputs.settings, inputs.flow_history
    rows = _past(rows.assign(month=rows["date"].str[:7]), auction, settings.flow_history_periods)
    if rows.empty:
        return pd.DataFrame(columns=_COLUMNS["posted_flows"])
    weekday = np.is_busday(rows["date"].to_numpy(str).astype("datetime64[D]"))
    by_day = rows["hour"].between(settings.peak_begins_hour, settings.peak_ends_hour, "left")
    flows = rows.groupby("interface")["flow_mw"]
    width = (flows.max() - flows.min()).map(_band_width).reindex(rows["interface"]).to_numpy()
    low = np.floor(rows["flow_mw"] / width) * width
    hours = np.where(weekday & by_day, PEAK, OFF_PEAK) if auction.peak_and_off_peak else ALL
    bands = rows.assign(hours=hours, from_mw=low, to_mw=low + width)
    keys = ["interface", "period_start", "period", "hours", "from_mw", "to_mw"]
    return bands.groupby(keys).size().reset_index(name="hour_count")


def constrained_hours(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """9.8(ii)(b): the most limiting facilities first."""
    rows = _past(inputs.constraint_history, auction, inputs.settings.flow_history_periods)
    keys = ["period_start", "period", "hours", "facility"]
    rows = _for_classes(rows, auction, "facility")
    sums = rows.groupby(keys, as_index=False)["constrained_hours"].sum()
    return sums.sort_values(["period_start", "constrained_hours"], ascending=[True, False])


def capabilities(inputs: Inputs, auction: Auction, study: pd.DataFrame) -> pd.DataFrame:
    """9.8, 9.8(iii)(d): each interface's own limit, beside the operating study's flow."""
    tables = []
    for _, stretch, model in inputs.times(auction.term):
        rows = model.network.interfaces.drop_duplicates("interface")
        flows = study[study["season"] == season(stretch.start)].set_index("interface")
        flow_mw = flows["study_flow_mw"].reindex(rows["interface"]).to_numpy(float)
        tables.append(rows.assign(period=term_name(stretch), study_flow_mw=flow_mw))
    return stack(tables)


def _past(rows: pd.DataFrame, auction: Auction, count: int) -> pd.DataFrame:
    """The rows of the `count` Capability Periods that ended before the auction's own began."""
    current = capability_period(month_of(auction.day)).start
    past = Term(add_months(current, -PERIOD_MONTHS * count), add_months(current, -1))
    rows = rows[(rows["month"] >= past.start) & (rows["month"] <= past.end)]
    periods = {month: capability_period(month) for month in rows["month"].unique()}
    return rows.assign(
        period_start=rows["month"].map({m: period.start for m, period in periods.items()}),
        period=rows["month"].map({m: term_name(period) for m, period in periods.items()}),
    )


def _for_classes(rows: pd.DataFrame, auction: Auction, name: str) -> pd.DataFrame:
    """9.8: by class if the auction sells them apart. Otherwise the classes are put together,
    unless the month has a row for all hours."""
    if auction.peak_and_off_peak:
        return rows
    whole = rows["hours"] == ALL
    has_whole = whole.groupby([rows[name], rows["month"]]).transform("any").astype(bool)
    return rows[whole | ~has_whole].assign(hours=ALL)


def _band_width(range_mw: float) -> float:
    """1, 2 or 5 times a power of ten, for at most about `_BINS` bands."""
    least = max(range_mw / _BINS, 1.0)
    power = 10.0 ** np.floor(np.log10(least))
    return float(next(power * step for step in (1, 2, 5, 10) if power * step >= least))
