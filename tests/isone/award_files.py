"""Invented award files in ISO-NE's layout."""

NAMES = {
    "4000": ".H.INTERNAL_HUB",
    "4001": ".Z.MAINE",
    "4004": ".Z.CONNECTICUT",
    "4008": ".Z.NEMASSBOST",
    "1": "UN.WIND    34.5",
    "2": "UN.GAS",
    "3": "UN.FAR",
    "4": "LD.FAR",
    "5": "LD.EAST",
}
_HEADINGS = (
    '"C","Illustrative: invented values"\n"H","Auction Name","Customer ID","Customer Name",'
    '"Source Location ID","Source Location Name","Source Location Type","Sink Location ID",'
    '"Sink Location Name","Sink Location Type","Buy/Sell","ClassType","Award FTR MW",'
    '"Award FTR Price"\n'
)


def award_file(*awards):
    """Each award is an auction, a class, a source, a sink, MW (negative to sell) and a price."""
    rows = [
        f'"D","{auction}","7","Trader","{source}","{NAMES[source]}","NETWORK NODE","{sink}",'
        f'"{NAMES[sink]}","NETWORK NODE","{"BUY" if mw > 0 else "SELL"}","{hours}",'
        f"{abs(mw)},{price}\n"
        for auction, hours, source, sink, mw, price in awards
    ]
    return _HEADINGS + "".join(rows) + f'"T","{len(rows)} lines"\n'
