"""Sections 9.2 and 9.8: what the ISO posts before an auction, after a round, and months later."""

import hmac
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from arr_core.engine.arrays import stack
from arr_core.engine.periods import Term, add_months, days_in, first_day, month_of
from arr_core.engine.run_warnings import warning_table
from arr_core.tcc import tables
from arr_core.tcc.inputs.model import Inputs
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
from arr_core.tcc.rules.book import Auctions
from arr_core.tcc.rules.opening import Residuals

_MOST_BANDS = 8
_LBMP_COMPONENTS = ["congestion_price", "losses_price"]
_NO_ALIAS_KEY = (
    "Bids are posted under aliases that were made without a secret key, so anyone can work out a "
    "name's alias (section 9.2). Give the study an alias key before you publish them."
)


@dataclass(frozen=True)
class Postings:
    """What the ISO posts."""

    posted_lbmps: pd.DataFrame
    posted_flows: pd.DataFrame
    posted_constrained_hours: pd.DataFrame
    posted_capabilities: pd.DataFrame
    posted_awards: pd.DataFrame
    posted_bids: pd.DataFrame
    warnings: pd.DataFrame


def post(inputs: Inputs, residuals: Residuals, auctions: Auctions) -> Postings:
    """Return the postings of every auction (9.2, 9.8).

    Two need no table here: `prices` is the posting of 9.8(iv), and the study's network is that of
    9.8(iii).
    """
    lbmps, flows, constrained = [], [], []
    # Auctions that are held in one Capability Period, and sell the same hours, post one history.
    histories = {}
    for auction in inputs.settings.auctions:
        key = (capability_period(month_of(auction.day)), auction.classes)
        if key not in histories:
            histories[key] = (
                _average_lbmps(inputs, auction),
                _flow_histograms(inputs, auction),
                _constrained_hours(inputs, auction),
            )
        own_lbmps, own_flows, own_constrained = histories[key]
        lbmps.append(own_lbmps.assign(auction=auction.name))
        flows.append(own_flows.assign(auction=auction.name))
        constrained.append(own_constrained.assign(auction=auction.name))

    awards = auctions.awards
    bids = posted_bids(inputs, awards)
    warnings = [_NO_ALIAS_KEY] if len(bids) and not inputs.settings.alias_key else []
    return Postings(
        posted_lbmps=tables.POSTED_LBMPS.from_frames(*lbmps),
        posted_flows=tables.POSTED_FLOWS.from_frames(*flows),
        posted_constrained_hours=tables.POSTED_CONSTRAINED_HOURS.from_frames(*constrained),
        posted_capabilities=_capabilities(inputs, residuals.residual_capacity),
        posted_awards=tables.POSTED_AWARDS.from_frames(awards[awards["awarded_mw"] > 0]),
        posted_bids=bids,
        warnings=warning_table(warnings),
    )


def bids_public_from(settings: TccSettings, auction: Auction) -> date:
    """Return the day six months after the auction, or that month's last if it is shorter (9.2)."""
    month = add_months(month_of(auction.day), settings.bid_secrecy_months)
    return first_day(month).replace(day=min(auction.day.day, days_in(month)))


def bids_are_public(settings: TccSettings, auction: Auction) -> bool:
    """Return whether an auction's bids may be posted on the report's date (9.2)."""
    return bids_public_from(settings, auction) <= settings.publication_day


def alias(settings: TccSettings, bidder: str) -> str:
    """Return a bidder's alias, which is the same in every auction and study with this key (9.2)."""
    digest = hmac.digest(settings.alias_key.encode(), bidder.encode(), "sha256")
    return f"Bidder {digest.hex()[:8].upper()}"


def posted_bids(inputs: Inputs, awards: pd.DataFrame) -> pd.DataFrame:
    """Return the bids that are no longer secret, under aliases (9.2).

    Their own names, order and awards are left out, since any of those could give a bidder away.
    """
    settings = inputs.settings
    public = [auction.name for auction in settings.auctions if bids_are_public(settings, auction)]
    if not public:
        return tables.POSTED_BIDS.empty()
    bids = awards[awards["auction"].isin(public)]
    aliases = {bidder: alias(settings, bidder) for bidder in bids["bidder"].unique()}
    posted = tables.POSTED_BIDS.from_frames(bids.assign(alias=bids["bidder"].map(aliases)))
    return posted.sort_values(tables.POSTED_BIDS.columns, ignore_index=True)


def _hour_count(settings: TccSettings, month: str, hours: str) -> int:
    """Return the number of hours of one class in a month (8.4).

    Peak is Monday to Friday, holidays included. Every day counts as 24 hours.
    """
    weekdays = int(np.busday_count(first_day(month), first_day(add_months(month, 1))))
    peak_hours = weekdays * (settings.peak_ends_hour - settings.peak_begins_hour)
    all_hours = 24 * days_in(month)
    return {PEAK: peak_hours, OFF_PEAK: all_hours - peak_hours, ALL: all_hours}[hours]


def _average_lbmps(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """Return each past Capability Period's average components, less the Reference Bus's (9.8(i)).

    Months are weighted by their hours.
    """
    settings = inputs.settings
    rows = _in_past_periods(inputs.lbmp_history, auction, settings.lbmp_history_periods)
    if rows.empty:
        return tables.POSTED_LBMPS.empty()
    when = ["month", "hours"]
    reference = rows[rows["location"] == inputs.network.reference_bus]
    at_reference = rows[when].merge(reference, how="left", on=when)[_LBMP_COMPONENTS]
    relative = rows[_LBMP_COMPONENTS] - at_reference.fillna(0).to_numpy(float)

    times = list(zip(rows["month"], rows["hours"], strict=True))
    hour_counts = {time: _hour_count(settings, *time) for time in set(times)}
    weight = np.array([hour_counts[time] for time in times], dtype=float)
    weighted = rows.assign(**relative.mul(weight, axis=0), weight=weight)

    weighted = _in_classes_sold(weighted, auction, subject="location")
    groups = weighted.groupby(["period_start", "period", "hours", "location"])
    sums = groups[[*_LBMP_COMPONENTS, "weight"]].sum()
    averages = sums[_LBMP_COMPONENTS].div(sums["weight"], axis=0)
    return averages.assign(months=groups["month"].nunique()).reset_index()


def _flow_histograms(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """Return the hours in each band of flow, where a band includes its lower end (9.8(ii)(a))."""
    settings = inputs.settings
    if inputs.flow_history.empty:
        return tables.POSTED_FLOWS.empty()
    history = inputs.flow_history.assign(month=inputs.flow_history["date"].str[:7])
    rows = _in_past_periods(history, auction, settings.flow_history_periods)
    if rows.empty:
        return tables.POSTED_FLOWS.empty()

    if auction.peak_and_off_peak:
        is_weekday = np.is_busday(np.array(rows["date"].tolist(), dtype="datetime64[D]"))
        is_daytime = rows["hour"].between(
            settings.peak_begins_hour, settings.peak_ends_hour, "left"
        )
        rows = rows.assign(hours=np.where(is_weekday & is_daytime, PEAK, OFF_PEAK))
    else:
        rows = rows.assign(hours=ALL)

    flows_mw = rows.groupby("interface")["flow_mw"]
    widths_mw = (flows_mw.max() - flows_mw.min()).map(_band_width_mw)
    width_mw = widths_mw.reindex(rows["interface"]).to_numpy()
    from_mw = np.floor(rows["flow_mw"] / width_mw) * width_mw
    bands = rows.assign(from_mw=from_mw, to_mw=from_mw + width_mw)
    keys = ["interface", "period_start", "period", "hours", "from_mw", "to_mw"]
    return bands.groupby(keys).size().reset_index(name="hour_count")


def _band_width_mw(range_mw: float) -> float:
    """Return 1, 2 or 5 times a power of ten, for at most about `_MOST_BANDS` bands."""
    least_mw = max(range_mw / _MOST_BANDS, 1.0)
    power = 10.0 ** np.floor(np.log10(least_mw))
    return float(min(power * step for step in (1, 2, 5, 10) if power * step >= least_mw))


def _constrained_hours(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """Return each facility's constrained hours in each period, the most first (9.8(ii)(b))."""
    period_count = inputs.settings.flow_history_periods
    rows = _in_past_periods(inputs.constraint_history, auction, period_count)
    if rows.empty:
        return tables.POSTED_CONSTRAINED_HOURS.empty()
    rows = _in_classes_sold(rows, auction, subject="facility")
    keys = ["period_start", "period", "hours", "facility"]
    sums = rows.groupby(keys, as_index=False)["constrained_hours"].sum()
    return sums.sort_values(["period_start", "constrained_hours"], ascending=[True, False])


def _capabilities(inputs: Inputs, capacity: pd.DataFrame) -> pd.DataFrame:
    """Return each interface's own limit, beside the operating study's flow (9.8, 9.8(iii)(d))."""
    if inputs.network.interfaces.empty or not inputs.settings.auctions:
        return tables.POSTED_CAPABILITIES.empty()
    limits = stack(
        model.interfaces.assign(
            auction=auction.name, period=term_name(stretch), season=season(stretch.start)
        )
        for auction in inputs.settings.auctions
        for _, stretch, model in inputs.times(auction.term)
    )
    study = capacity[["season", "interface", "study_flow_mw"]]
    rows = limits.merge(study, how="left", on=["season", "interface"])
    return tables.POSTED_CAPABILITIES.from_frames(rows)


def _in_past_periods(rows: pd.DataFrame, auction: Auction, count: int) -> pd.DataFrame:
    """Return the rows of the `count` Capability Periods before the one in which it is held."""
    if rows.empty:
        return rows
    current_start = capability_period(month_of(auction.day)).start
    past = Term(add_months(current_start, -PERIOD_MONTHS * count), add_months(current_start, -1))
    rows = rows[(rows["month"] >= past.start) & (rows["month"] <= past.end)]
    periods = {month: capability_period(month) for month in rows["month"].unique()}
    starts = {month: period.start for month, period in periods.items()}
    names = {month: term_name(period) for month, period in periods.items()}
    return rows.assign(period_start=rows["month"].map(starts), period=rows["month"].map(names))


def _in_classes_sold(rows: pd.DataFrame, auction: Auction, subject: str) -> pd.DataFrame:
    """Return history by class if the auction sells the classes apart, or else for all hours (9.8).

    Where a location or facility has a month's row for all hours, its rows by class are dropped.
    """
    if auction.peak_and_off_peak:
        return rows
    is_all_hours = rows["hours"] == ALL
    month_has_all_hours = is_all_hours.groupby([rows[subject], rows["month"]]).transform("any")
    return rows[is_all_hours | ~month_has_all_hours].assign(hours=ALL)
