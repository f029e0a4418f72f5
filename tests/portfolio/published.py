"""Invented prices and awards, written in the ISOs' layouts."""

import zlib
from datetime import date, timedelta

ISONE_PRICE_HEADINGS = (
    '"H","Date","Hour Ending","Location ID","Location Name","Location Type",'
    '"Locational Marginal Price","Energy Component","Congestion Component",'
    '"Marginal Loss Component"\n'
    '"H","Date","HE","String","String","String","Number","Number","Number","Number"'
)
NYISO_PRICE_HEADINGS = (
    "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr),"
    "Marginal Cost Congestion ($/MWHr)"
)
AWARD_HEADINGS = (
    '"H","Auction Name","Customer ID","Customer Name","Source Location ID","Source Location Name",'
    '"Source Location Type","Sink Location ID","Sink Location Name","Sink Location Type",'
    '"Buy/Sell","ClassType","Award FTR MW","Award FTR Price"'
)


def days(first, last):
    first, last = date.fromisoformat(first), date.fromisoformat(last)
    return [first + timedelta(n) for n in range((last - first).days + 1)]


def hour_endings(day):
    """Clocks change on March's second Sunday and November's first, as they have since 2007."""
    labels = [f"{hour:02d}" for hour in range(1, 25)]
    if day.weekday() == 6 and day.month == 3 and 8 <= day.day <= 14:
        labels.remove("03")
    if day.weekday() == 6 and day.month == 11 and day.day <= 7:
        labels.insert(2, "02X")
    return labels


def _report(title, headings, rows):
    top = [f'"C","{title}"', '"C","Illustrative: invented values"', headings]
    return "\n".join([*top, *rows, f'"T","{len(rows)} lines"', ""])


def isone_day(day, nodes, congestion):
    """`nodes` maps ids to names. `congestion(day, hour ending, id)` is $/MWh; None is no row."""
    rows = [
        f'"D","{day:%m/%d/%Y}","{hour}","{number}","{name}","NETWORK NODE",'
        f"{30.25 + price:.2f},30,{price:.2f},0.25"
        for hour in hour_endings(day)
        for number, name in nodes.items()
        if (price := congestion(day, hour, number)) is not None
    ]
    return _report("Day-Ahead Energy Market Hourly LMP Report", ISONE_PRICE_HEADINGS, rows)


def nyiso_day(day, nodes, congestion):
    """The same prices as NYISO would post them: by the hour's start, with the sign reversed."""
    rows = [
        f"{day:%m/%d/%Y} {int(hour[:2]) - 1:02d}:00,{name},{number},{30 + price:.2f},0,{-price:.2f}"
        for hour in hour_endings(day)
        for number, name in nodes.items()
        if (price := congestion(day, hour, number)) is not None
    ]
    return "\n".join([NYISO_PRICE_HEADINGS, *rows, ""])


def customer_id(holder):
    return 900_000 + zlib.crc32(holder.encode()) % 100_000


def isone_awards(nodes, awards):
    """Each award is auction, holder, source id, sink id, class, MW (negative if sold) and price."""
    rows = [
        f'"D","{auction}","{customer_id(holder)}","{holder}",'
        f'"{source}","{nodes[source]}","NETWORK NODE","{sink}",'
        f'"{nodes[sink]}","NETWORK NODE","{"BUY" if mw > 0 else "SELL"}","{hours}",'
        f"{abs(mw)},{price}"
        for auction, holder, source, sink, hours, mw, price in awards
    ]
    return _report("FTR Auction Results", AWARD_HEADINGS, rows)
