"""A review's report."""

from pathlib import Path

from arr_core.money import round_usd
from arr_core.published.nyiso import NYISO_PRICES
from arr_core.published.postings import Posting
from arr_core.report.exhibit import Chapter, Exhibit, Report
from arr_core.report.formats import count, mw, usd
from arr_core.run.results import Run


def report(run: Run) -> Report:
    posting: Posting = run.inputs
    if posting.layout is NYISO_PRICES:
        return _price_report(run)
    awards, fit = run.table("awards"), run.table("price_fit")
    named = len(run.table("participants"))
    summary = (
        f"{Path(posting.file).name} has {count(len(awards), 'award')} in "
        f"{count(awards['auction'].nunique(), 'auction')}, and names "
        f"{count(named, 'participant') if named else 'no participant'}."
    )

    def shown(*names: str) -> tuple[Exhibit, ...]:
        by_participant = ("participants", "concentration")
        return tuple(run.exhibit(name) for name in names if named or name not in by_participant)

    return Report(
        title=run.study.title,
        subtitle=f"Review of {posting.iso} auction results",
        headlines=(
            ("Net revenue", usd(float(round_usd(run.table("revenue")["net_revenue_usd"].sum())))),
            ("Bought", mw(awards["mw"][awards["side"] == "buy"].sum())),
            ("Sold by holders", mw(awards["mw"][awards["side"] == "sell"].sum())),
            ("Prices fit nodal prices", "Yes" if fit["fits"].all() else "No"),
        ),
        chapters=(
            Chapter("Summary", (summary,), shown("revenue")),
            Chapter(
                "Participants and paths" if named else "Paths", (), shown("participants", "paths")
            ),
            Chapter(
                "Concentration and counterflow" if named else "Counterflow",
                (),
                shown("concentration", "counterflow"),
            ),
            Chapter(
                "Prices",
                (
                    "An auction on one network prices every path as its sink's price less its "
                    "source's. The review fits such nodal prices to the awards by least squares.",
                ),
                shown("price_fit", "misfits"),
                r"p_{ij}=\pi_j-\pi_i",
            ),
        ),
    )


def _price_report(run: Run) -> Report:
    posting: Posting = run.inputs
    prices = run.table("posted_prices")
    summary = (
        f"{Path(posting.file).name} has {count(len(prices), 'nodal price')} in "
        f"{count(prices['zone'].nunique(), 'zone')}. It has no awards, so it shows no revenue."
    )
    ends = (("Highest price", prices["price"].max()), ("Lowest price", prices["price"].min()))
    return Report(
        title=run.study.title,
        subtitle=f"Review of {posting.iso} nodal prices",
        headlines=(
            ("Locations", f"{prices['location_id'].nunique():,}"),
            *((name, f"{usd(price)}/MW") for name, price in ends if len(prices)),
        ),
        chapters=(
            Chapter("Summary", (summary,), (run.exhibit("zone_prices"),)),
            Chapter("Locations", (), (run.exhibit("posted_prices"),)),
        ),
    )
