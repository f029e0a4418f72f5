"""Refuses an auction, bid or offer whose form Attachment M does not allow."""

from collections.abc import Iterator
from math import fsum, isclose

import numpy as np
import pandas as pd

from arr_core.app.files.tables import Reader, Table
from arr_core.app.files.yaml_file import Key
from arr_core.engine.periods import Term
from arr_core.engine.rows import among
from arr_core.tcc.inputs.settings import STAGE_1, STAGE_2, Auction, SubAuction, TccSettings
from arr_core.tcc.inputs.terms import ALL, PERIOD_MONTHS, begins_period, ends_period, season

# The key of the auction that each fault is about, and its cause.
Faults = Iterator[tuple[Key, str]]

LONGEST_TERM_MONTHS = 360
_NOT_START = "does not begin a Capability Period, which is May or November"
_NOT_END = "does not end a Capability Period, which is April or October"


def check_auctions(reader: Reader, settings: TccSettings) -> list[Auction]:
    """Record each auction's faults, and return the auctions whose form is valid (8.2 to 8.6)."""
    valid = []
    for position, auction in enumerate(settings.auctions):
        # Each group of tests relies on the one before it.
        faults = list(_key_faults(auction))
        if not faults:
            faults = [*_term_faults(auction), *_round_faults(settings, auction)]
        if not faults and auction.type == "initial":
            faults = list(_sub_auction_faults(settings, auction))
        if not faults:
            valid.append(auction)
        faults += _order_faults(auction, earlier=settings.auctions[:position])
        for key, cause in faults:
            reader.refuse(("auctions", position, *key), cause)
    return valid


def _key_faults(auction: Auction) -> Faults:
    """Yield the keys that this type of auction needs and lacks, or has and does not take."""
    given = {
        "sub_auctions": auction.sub_auctions,
        "start": auction.start,
        "end": auction.end,
        "round_shares": auction.round_shares,
        "shortest_periods": auction.shortest_periods,
        "longest_periods": auction.longest_periods,
    }
    if auction.type == "initial":
        needed = ["sub_auctions"]
    elif auction.single_round:
        needed = ["start", "end"]
    else:
        needed = ["start", "end", "round_shares"]

    allowed = {"start", "end", *needed}
    if auction.single_round and auction.round_shares == (1.0,):
        allowed.add("round_shares")
    if auction.type == "end_state":
        allowed |= {"shortest_periods", "longest_periods"}

    subject = f"the {auction.type_name} Auction"
    for key in needed:
        if not given[key]:
            yield (key,), f"{subject} needs this key (section {auction.section})"
    for key, value in given.items():
        if value and key not in allowed:
            yield (key,), f"{subject} does not take this key (section {auction.section})"


def _parts_with_keys(auction: Auction) -> Iterator[tuple[Key, SubAuction]]:
    """Yield each sub-auction, with where it stands among the auction's keys."""
    for position, part in enumerate(auction.parts):
        key: Key = ("sub_auctions", position) if auction.type == "initial" else ()
        yield key, part


def _term_faults(auction: Auction) -> Faults:
    cite = f"(section {auction.section})"
    for key, part in _parts_with_keys(auction):
        months = len(part.term.months)
        if not auction.single_round and not begins_period(part.start):
            yield (*key, "start"), f"{part.start} {_NOT_START} {cite}"
        if part.end < part.start:
            yield (*key, "end"), f"{part.end} is before the start"
        elif months > LONGEST_TERM_MONTHS:
            yield (*key, "end"), f"a term may have at most {LONGEST_TERM_MONTHS} months"
        elif auction.type == "reconfiguration":
            if months > 1:
                yield ("end",), f"a Reconfiguration Auction sells one month {cite}"
        elif not ends_period(part.end):
            yield (*key, "end"), f"{part.end} {_NOT_END} {cite}"
        elif auction.type in ("autumn", "semi_annual") and months > PERIOD_MONTHS:
            yield ("end",), f"this auction sells one Capability Period {cite}"
        elif auction.type == "autumn" and season(part.start) != "winter":
            yield ("start",), f"the autumn auction sells the Winter Capability Period {cite}"
    if auction.start not in (None, auction.term.start):
        yield ("start",), f"differs from the first sub-auction's start {cite}"
    if auction.end not in (None, auction.term.end):
        yield ("end",), f"differs from the first sub-auction's end {cite}"
    if (auction.shortest_periods or 1) > (auction.longest_periods or LONGEST_TERM_MONTHS):
        yield ("longest_periods",), f"is less than shortest_periods {cite}"


def _round_faults(settings: TccSettings, auction: Auction) -> Faults:
    fewest = settings.fewest_stage_1_rounds
    may_have_fewer = auction.single_round or auction.owners_consent_to_fewer_rounds
    for key, part in _parts_with_keys(auction):
        total = fsum(part.round_shares)
        if not isclose(total, 1, abs_tol=1e-6):
            cause = f"the round shares add to {total:.7g}, and must add to 1 (section 9.1)"
            yield (*key, "round_shares"), cause
        if len(part.round_shares) < fewest and not may_have_fewer:
            cause = (
                f"Stage 1 needs at least {fewest} rounds unless owners_consent_to_fewer_rounds is "
                "true (sections 2.0 and 8.4)"
            )
            yield (*key, "round_shares"), cause


def _sub_auction_faults(settings: TccSettings, auction: Auction) -> Faults:
    parts = auction.sub_auctions
    months = [len(part.term.months) for part in parts]
    for position, (key, part) in enumerate(_parts_with_keys(auction)):
        if part.start != parts[0].start:
            yield (*key, "start"), f"every sub-auction starts in {parts[0].start} (section 8.4)"
        elif position > 0 and months[position] >= months[position - 1]:
            cause = (
                f"sub-auctions run from longest to shortest, and {months[position]} months "
                f"follows {months[position - 1]} (section 8.4)"
            )
            yield (*key, "end"), cause
        if months[position] not in settings.sub_auction_months:
            listed = ", ".join(map(str, settings.sub_auction_months))
            cause = f"{months[position]} months is not one of the durations {listed} (section 8.4)"
            yield (*key, "end"), cause

    total = fsum(part.share for part in parts)
    if not isclose(total, 1, abs_tol=1e-6):
        cause = f"the sub-auctions' shares add to {total:.7g}, and must add to 1 (section 8.4)"
        yield ("sub_auctions",), cause

    short_term_share = fsum(part.share for part in parts if len(part.term.months) <= 12)
    least_share = settings.least_short_term_share
    if parts[0].start == settings.first_initial_month and short_term_share < least_share - 1e-9:
        cause = (
            f"the first Initial Auction must sell at least {100 * least_share:g}% for six months "
            f"or one year, and this sells {100 * short_term_share:g}% (section 8.4)"
        )
        yield ("sub_auctions",), cause


def _order_faults(auction: Auction, earlier: tuple[Auction, ...]) -> Faults:
    if auction.name in [other.name for other in earlier]:
        yield ("name",), f"duplicate auction '{auction.name}'"
    if auction.type == "transitional" and earlier:
        yield ("type",), "the Transitional Auction is the first auction (section 2.0)"
    earlier_days = [other.held_on for other in earlier if other.held_on]
    if auction.held_on and earlier_days and auction.held_on < max(earlier_days):
        yield ("held_on",), "is before the date of an auction that is listed above it"


def checked_orders(table: Table, auction: Auction, selling: bool) -> pd.DataFrame:
    """Return an auction's bids or offers with their defaults, and record any fault (9.1, 9.4)."""
    if table.rows.empty:
        return table.rows
    rows = _with_defaults(table.rows, auction, selling)
    orders = Table(table.file, rows, table.problems)
    for start, end in sorted(set(zip(rows["start"], rows["end"], strict=True))):
        fault = _order_term_fault(auction, Term(start, end), selling)
        if fault:
            column, cause = fault
            orders.refuse((rows["start"] == start) & (rows["end"] == end), column, cause)
    _check_hours(orders, auction)
    _check_rounds(orders, auction, selling)
    return rows


def _with_defaults(rows: pd.DataFrame, auction: Auction, selling: bool) -> pd.DataFrame:
    rounds = [name.lower() for name in rows["round"].tolist()]
    if all(len(part.round_shares) == 1 for part in auction.parts):
        only_round = "1" if selling else "1a"
        rounds = [only_round if name in ("", "1", "1a") else name for name in rounds]
    default_start = auction.term.start
    # With several sub-auctions there is no default end, since the end picks one of them.
    default_end = auction.term.end if len(auction.parts) == 1 else ""
    filled = {
        "round": rounds,
        "start": [month or default_start for month in rows["start"].tolist()],
        "end": [month or default_end for month in rows["end"].tolist()],
    }
    changed = {
        name: np.array(values, dtype=object)
        for name, values in filled.items()
        if values != rows[name].tolist()
    }
    return rows.assign(**changed) if changed else rows


def _order_term_fault(auction: Auction, term: Term, selling: bool) -> tuple[str, str] | None:
    """Return the column at fault and the cause, if the auction does not sell this term."""
    cite = f"(sections {auction.section} and 9.4)"
    if not term.end:
        return "end", f"a value is required, to pick the sub-auction {cite}"
    if not auction.single_round:
        if term.start in auction.term and not begins_period(term.start):
            return "start", f"{term.start} {_NOT_START} {cite}"
        if term.end in auction.term and not ends_period(term.end):
            return "end", f"{term.end} {_NOT_END} {cite}"

    if auction.type != "end_state":
        on_sale = [part.term for part in auction.parts]
        if term in on_sale:
            return None
        column = "start" if term.start != auction.term.start else "end"
        return column, f"'{auction.name}' sells {' or '.join(map(str, on_sale))}, not {term} {cite}"

    if term.start not in auction.term or term.end not in auction.term:
        column = "start" if term.start not in auction.term else "end"
        return column, f"{term} is not within {auction.term}, which is on sale {cite}"
    if selling:
        return None
    periods = len(term.months) // PERIOD_MONTHS
    if auction.shortest_periods and periods < auction.shortest_periods:
        return "end", f"a bid spans at least {auction.shortest_periods} Capability Periods {cite}"
    if auction.longest_periods and periods > auction.longest_periods:
        return "end", f"a bid spans at most {auction.longest_periods} Capability Periods {cite}"
    return None


def _check_hours(orders: Table, auction: Auction) -> None:
    for_all_hours = orders.rows["hours"].to_numpy() == ALL
    if auction.peak_and_off_peak:
        wrong, sold = for_all_hours, "peak and off-peak TCCs apart"
    else:
        wrong, sold = ~for_all_hours, "TCCs for all hours"
    cause = f"'{auction.name}' sells {sold}, as peak_and_off_peak says (section 9.4)"
    orders.refuse(wrong, "hours", cause)


def _check_rounds(orders: Table, auction: Auction, selling: bool) -> None:
    rows = orders.rows
    for part in auction.parts:
        allowed = ["1"] if selling else STAGE_1[: len(part.round_shares)]
        cause = f"the round must be {', '.join(allowed)}"
        if not auction.single_round:
            allowed = allowed + STAGE_2
            cause += ", or 2a, 2b… in Stage 2"
            if selling:
                cause += "; offers to Stage 1 are all made before it begins"
        unknown = ~among(rows["round"], allowed)
        if auction.type == "initial":
            unknown &= rows["end"].to_numpy() == part.end
        orders.refuse(unknown, "round", f"{cause} (section 9.1)")
