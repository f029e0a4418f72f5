"""Write the "Readings" section of each method page from the readings' declarations."""

import re

from arr_core.app.run.market import market_named
from arr_core.engine.auction.readings import AUCTION_READINGS
from arr_core.engine.network.readings import NETWORK_READINGS
from arr_core.engine.readings import written
from tests.support import ROOT

PAGES = {"isone": "isone", "tcc": "nyiso_tcc", "icap": "nyiso_icap", "portfolio": "portfolio"}
SHARED = (*NETWORK_READINGS, *AUCTION_READINGS)
INTRO = (
    "A reading is how the project settles a point that the tariff leaves open. Where a study key "
    "is named, you can choose: the first choice is the default, and "
    "[`arr readings`](comparisons.md#what-a-reading-is-worth) shows the dollars that each other "
    "choice moves. A reading marked **outside** stands in for a document that the tariff cites, "
    "and is not quoted from that document."
)


def row(reading):
    choices = [f"`{reading.key}: {written(c)}`. {text}" for c, text in reading.choices.items()]
    text = "<br>".join(filter(None, [reading.text, *choices]))
    point = f"{reading.point} (**outside**)" if reading.outside else reading.point
    return f"| {reading.section} | {point} | {text} |"


def section(readings):
    own = [r for r in readings if readings is SHARED or r not in SHARED]
    more = " The [engine's readings](engine.md#readings) apply too." * (len(own) < len(readings))
    table = ["| Section | Point | Reading |", "|---|---|---|", *map(row, own)]
    return f"## Readings\n\n{INTRO}{more}\n\n" + "\n".join(table) + "\n"


def pages():
    """Each page's path and its text with the section brought up to date."""
    declared = {page: market_named(market).readings for page, market in PAGES.items()}
    for page, readings in (declared | {"engine": SHARED}).items():
        path = ROOT / "docs" / f"{page}.md"
        before, after = re.split(r"(?ms)^## Readings\n.*?(?=^## |\Z)", path.read_text("utf-8"))
        yield path, before + section(readings) + "\n" * bool(after) + after


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, encoding="utf-8", newline="\n")
