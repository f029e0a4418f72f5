"""Refuses an auction, bid or offer whose form Attachment M does not allow."""

from collections.abc import Iterator
from math import fsum, isclose

import numpy as np
import pandas as pd

from arr_core.app.files.tables import Reader, Table
from arr_core.app.files.yaml_file import Key
from arr_core.engine.periods import Term
from arr_core.tcc.inputs.settings import STAGE_1, STAGE_2, TYPES, Auction, SubAuction, TccSettings
from arr_core.tcc.inputs.terms import ALL, PERIOD_MONTHS, begins_period, ends_period, season

Faults = Iterator[tuple[Key, str]]

LONGEST_TERM_MONTHS = 360
_NOT_START = "does not begin a Capability Period, which is May or November"
_NOT_END = "does not end a Capability Period, which is April or October"


def check_auctions(reader: Reader, settings: TccSettings) -> list[Auction]:
    """Records each fault, and returns the auctions that have none."""
    sound = []
    for position, auction in enumerate(settings.auctions):
        faults = list(_keys(auction))
        if not faults:
            faults = [*_terms(auction), *_rounds(settings, auction)]
        if not faults and auction.type == "initial":
            faults = list(_sub_auctions(settings, auction))
        sound += [auction] * (not faults)
        for key, cause in (*faults, *_order(auction, settings.auctions[:position])):
            reader.refuse(("auctions", position, *key), cause)
    return sound


def _keys(auction: Auction) -> Faults:
    initial, name = auction.type == "initial", TYPES[auction.type][0]
    staged = not initial and not auction.single_round
    for key in ("sub_auctions",) if initial else ("start", "end") + ("round_shares",) * staged:
        if not getattr(auction, key):
            yield (key,), f"the {name} Auction needs this key (section {auction.section})"
    allowed = {
        "sub_auctions": initial,
        "round_shares": staged or (not initial and auction.round_shares == (1.0,)),
        "shortest_periods": auction.type == "end_state",
        "longest_periods": auction.type == "end_state",
    }
    for key, belongs in allowed.items():
        if getattr(auction, key) and not belongs:
            yield (key,), f"the {name} Auction does not take this key (section {auction.section})"


def _parts(auction: Auction) -> Iterator[tuple[Key, SubAuction]]:
    for position, part in enumerate(auction.parts):
        yield ("sub_auctions", position) if auction.type == "initial" else (), part


def _terms(auction: Auction) -> Faults:
    cite, kind = f"(section {auction.section})", auction.type
    for key, part in _parts(auction):
        months = len(part.term.months)
        if not auction.single_round and not begins_period(part.start):
            yield (*key, "start"), f"{part.start} {_NOT_START} {cite}"
        if part.end < part.start:
            yield (*key, "end"), f"{part.end} is before the start"
        elif months > LONGEST_TERM_MONTHS:
            yield (*key, "end"), f"a term may have at most {LONGEST_TERM_MONTHS} months"
        elif kind == "reconfiguration":
            if months > 1:
                yield ("end",), f"a Reconfiguration Auction sells one month {cite}"
        elif not ends_period(part.end):
            yield (*key, "end"), f"{part.end} {_NOT_END} {cite}"
        elif kind in ("autumn", "semi_annual") and months > PERIOD_MONTHS:
            yield ("end",), f"this auction sells one Capability Period {cite}"
        elif kind == "autumn" and season(part.start) != "winter":
            yield ("start",), f"the autumn auction sells the Winter Capability Period {cite}"
    for name in ("start", "end"):
        if getattr(auction, name) not in (None, getattr(auction.term, name)):
            yield (name,), f"differs from the first sub-auction's {name} {cite}"
    if (auction.shortest_periods or 1) > (auction.longest_periods or LONGEST_TERM_MONTHS):
        yield ("longest_periods",), f"is less than shortest_periods {cite}"


def _rounds(settings: TccSettings, auction: Auction) -> Faults:
    fewest = settings.fewest_stage_1_rounds
    for key, part in _parts(auction):
        if not isclose(total := fsum(part.round_shares), 1, abs_tol=1e-6):
            cause = f"the round shares add to {total:.7g}, and must add to 1 (section 9.1)"
            yield (*key, "round_shares"), cause
        exempt = auction.single_round or auction.owners_consent_to_fewer_rounds
        if len(part.round_shares) < fewest and not exempt:
            unless = "unless owners_consent_to_fewer_rounds is true (sections 2.0 and 8.4)"
            yield (*key, "round_shares"), f"Stage 1 needs at least {fewest} rounds {unless}"


def _sub_auctions(settings: TccSettings, auction: Auction) -> Faults:
    parts = auction.sub_auctions
    months = [len(part.term.months) for part in parts]
    for position, (key, part) in enumerate(_parts(auction)):
        if part.start != parts[0].start:
            yield (*key, "start"), f"every sub-auction starts in {parts[0].start} (section 8.4)"
        elif position and months[position] >= months[position - 1]:
            found = f"{months[position]} months follows {months[position - 1]} (section 8.4)"
            yield (*key, "end"), f"sub-auctions run from longest to shortest, and {found}"
        if months[position] not in settings.sub_auction_months:
            listed = ", ".join(map(str, settings.sub_auction_months))
            cause = f"{months[position]} months is not one of the durations {listed} (section 8.4)"
            yield (*key, "end"), cause
    if not isclose(total := fsum(part.share for part in parts), 1, abs_tol=1e-6):
        cause = f"the sub-auctions' shares add to {total:.7g}, and must add to 1 (section 8.4)"
        yield ("sub_auctions",), cause
    short = fsum(part.share for part, length in zip(parts, months, strict=True) if length <= 12)
    least = settings.least_short_term_share
    if parts[0].start == settings.first_initial_month and short < least - 1e-9:
        must = f"must sell at least {100 * least:g}% for six months or one year"
        cause = f"the first Initial Auction {must}, and this sells {100 * short:g}% (section 8.4)"
        yield ("sub_auctions",), cause


def _order(auction: Auction, earlier: tuple[Auction, ...]) -> Faults:
    if auction.name in [other.name for other in earlier]:
        yield ("name",), f"duplicate auction '{auction.name}'"
    if auction.type == "transitional" and earlier:
        yield ("type",), "the Transitional Auction is the first auction (section 2.0)"
    if auction.held_on and any(a.held_on and a.held_on > auction.held_on for a in earlier):
        yield ("held_on",), "is before the date of an auction that is listed above it"


def checked_orders(table: Table, auction: Auction, selling: bool) -> pd.DataFrame:
    """9.1, 9.4: an auction's bids or offers, with the defaults filled in."""
    rows = _with_defaults(table.rows, auction, selling)
    own = Table(table.file, rows, table.problems)
    for start, end in sorted(set(zip(rows["start"], rows["end"], strict=True))):
        if fault := _term_fault(auction, start, end, not selling):
            own.refuse((rows["start"] == start) & (rows["end"] == end), *fault)
    wrong_hours = (rows["hours"] == ALL) == auction.peak_and_off_peak
    sold = "peak and off-peak TCCs apart" if auction.peak_and_off_peak else "TCCs for all hours"
    cause = f"'{auction.name}' sells {sold}, as peak_and_off_peak says (section 9.4)"
    own.refuse(wrong_hours, "hours", cause)

    second = [] if auction.single_round else STAGE_2
    for part in auction.parts:
        first = ["1"] if selling else STAGE_1[: len(part.round_shares)]
        mine = (rows["end"] == part.end) | (auction.type != "initial")
        listed = ", ".join(first) + ", or 2a, 2b… in Stage 2" * bool(second)
        why = "; offers to Stage 1 are all made before it begins" if selling and second else ""
        unknown = mine & ~rows["round"].isin(first + second)
        own.refuse(unknown, "round", f"the round must be {listed}{why} (section 9.1)")
    return rows


def _with_defaults(rows: pd.DataFrame, auction: Auction, selling: bool) -> pd.DataFrame:
    rounds = [name.lower() for name in rows["round"]]
    if all(len(part.round_shares) == 1 for part in auction.parts):
        only = "1" if selling else "1a"
        rounds = [only if name in ("", "1", "1a") else name for name in rounds]
    # With several sub-auctions there is no default end, since the end picks one of them.
    end = auction.term.end if len(auction.parts) == 1 else ""
    return rows.assign(
        round=np.array(rounds, dtype=object),
        start=np.where(rows["start"] == "", auction.term.start, rows["start"]),
        end=np.where(rows["end"] == "", end, rows["end"]),
    )


def _term_fault(auction: Auction, start: str, end: str, buying: bool) -> tuple[str, str] | None:
    cite, term = f"(sections {auction.section} and 9.4)", Term(start, end)
    if not end:
        return "end", f"a value is required, to pick the sub-auction {cite}"
    column = "start" if start not in auction.term else "end"
    if not auction.single_round and start in auction.term and not begins_period(start):
        return "start", f"{start} {_NOT_START} {cite}"
    if not auction.single_round and end in auction.term and not ends_period(end):
        return "end", f"{end} {_NOT_END} {cite}"
    if auction.type != "end_state":
        terms = [part.term for part in auction.parts]
        cause = f"'{auction.name}' sells {' or '.join(map(str, terms))}, not {term} {cite}"
        return None if term in terms else ("start" if start != terms[0].start else "end", cause)
    if start not in auction.term or end not in auction.term:
        return column, f"{term} is not within {auction.term}, which is on sale {cite}"
    periods = len(term.months) // PERIOD_MONTHS
    if buying and periods < (auction.shortest_periods or 0):
        return "end", f"a bid spans at least {auction.shortest_periods} Capability Periods {cite}"
    if buying and periods > (auction.longest_periods or periods):
        return "end", f"a bid spans at most {auction.longest_periods} Capability Periods {cite}"
    return None
