"""The monthly TCC report: the answer first, then each step that leads to it."""

from arr_core.arrays import name_order, some
from arr_core.periods import covering, month_name
from arr_core.report.exhibit import Chapter, Exhibit, Report
from arr_core.report.formats import count, mw, usd
from arr_core.run.results import Run
from arr_core.tcc.exhibits.totals import headlines
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.terms import term_name


def report(run: Run) -> Report:
    inputs: Inputs = run.inputs

    def if_any(*names: str) -> tuple[Exhibit, ...]:
        return tuple(exhibit for exhibit in map(run.exhibit, names) if len(exhibit.table))

    lines = run.table("settlement")
    holders = sorted(set(lines["holder"]), key=name_order)
    chapters = (
        Chapter(
            "Summary",
            _answer(run),
            (run.exhibit("auction_results"), *if_any("owner_revenue", "revenue_totals")),
        ),
        Chapter(
            "Prices",
            (
                "Each round awards the bids of greatest total value that the network can carry "
                "together with the rights already held. A path's Market Clearing Price is its "
                "shift factor s on each binding constraint times that constraint's shadow price, "
                "summed over the periods of its term (8.5, 9.5). These are the auctions that sell "
                "the month reported, or the latest if none does.",
            ),
            (
                *if_any("zone_prices"),
                *_prices_by_round(run),
                *if_any("period_prices", "supply_and_demand", "price_map"),
            ),
            r"p_{ij}=\sum_{t}\sum_{c}\,\mu_{ct}\,\left(s_{ci}-s_{cj}\right)",
        ),
        Chapter(
            "Rounds and awards",
            (
                "A Stage 1 round multiplies its bids by a scaling factor k and divides its awards "
                "by it, so that it sells only its share. Stage 2 lets holders resell (9.1, 9.7).",
            ),
            if_any(
                "rounds",
                "mw_totals",
                "binding_constraints",
                "raised_limits",
                "bidders",
                "awards",
                "offers",
            ),
            r"k=\dfrac{\mathrm{share\ not\ yet\ sold}}{\mathrm{share\ of\ this\ round}}",
        ),
        Chapter(
            "Holdings and the network",
            (_network(inputs),),
            if_any(
                "interface_loading", "holdings", "trades", "skipped_contingencies", "kept_closed"
            ),
        ),
        Chapter(
            "Reduction",
            (
                "Where the grandfathered rights are not feasible together, each Table 1 "
                "reservation keeps the share A that maximises the area under its bid curve (3.0).",
            ),
            if_any("reduction", "reduction_by_period", "reduction_constraints"),
            r"\max\ \sum_j \mathrm{MW}_j\left(A_j-\frac{1}{2}A_j^2\right)",
        ),
        Chapter(
            "Residual TCCs",
            (
                "What the operating study carries across an interface beyond the grandfathered "
                "flow goes to the Transmission Owners by their MW-miles, and is spread over bus "
                "pairs by load (5.0).",
            ),
            if_any("residual_capacity", "residual_by_owner", "residual_tccs", "residual_cuts"),
        ),
        Chapter(
            "Credit and audit record",
            (
                "A bidder's submission to a round is rejected if the bidder is not eligible, or if "
                "it would take the bidder over its credit limit (9.2 to 9.4).",
            ),
            if_any("audit", "rejections", "credit"),
        ),
        Chapter(
            "Settlement",
            (
                "Buyers pay, and sellers are paid, the round's Market Clearing Price. What remains "
                "of each round goes to the Transmission Owners (9.2).",
            ),
            if_any("money_flow", "holder_totals", "round_revenue", "owner_allocation"),
        ),
        Chapter(
            "Postings",
            ("What the ISO posts before an auction, after each round, and later (9.2, 9.8).",),
            if_any(*(name for name in run.exhibits if name.startswith("posted_"))),
        ),
        Chapter(
            "Statements",
            ("A positive amount is paid to the holder. The command arr explain traces each.",),
            tuple(run.exhibit("statement", holder=holder) for holder in holders),
        ),
    )
    return Report(
        title=inputs.settings.title,
        subtitle=f"NYISO Transmission Congestion Contracts, {month_name(inputs.month)}",
        headlines=headlines(run),
        chapters=tuple(chapter for chapter in chapters if chapter.exhibits),
    )


def _answer(run: Run) -> tuple[str, ...]:
    inputs: Inputs = run.inputs
    auctions, month = inputs.settings.auctions, month_name(inputs.month)
    current = [auction.name for auction in auctions if inputs.month in auction.term]
    text = (
        f"The study holds {count(len(auctions), 'auction')} and settles "
        f"{count(len(run.table('round_revenue')), 'round')}, counting peak and off-peak apart. "
        + (f"TCCs for {month} are sold in {some(current)}." if current else f"None sells {month}.")
        if auctions
        else "The study holds no auction."
    )
    if len(constraints := run.exhibit("binding_constraints").table):
        worst = constraints.iloc[0]
        text += f" The most value, {usd(worst['rent_usd'])}, is sold across {worst['constraint']}."
    cuts = covering(run.table("reduction"), inputs.month)
    if len(cuts := cuts[cuts["reduced_mw"] > 0.005]):
        most_mw = cuts.groupby("hours")["reduced_mw"].sum().max()
        cut = count(cuts["holding"].nunique(), "Table 1 reservation")
        text += f" For {month}, the reduction takes {mw(most_mw)} from {cut}."
    return (text,)


def _prices_by_round(run: Run) -> list[Exhibit]:
    inputs: Inputs = run.inputs
    held = run.table("round_revenue").groupby(["auction", "term", "hours"]).size()
    parts = [
        (auction.name, part.term, hours)
        for auction in inputs.settings.auctions
        for part in auction.parts
        for hours in auction.classes
        if held[auction.name, term_name(part.term), hours] > 1
    ]
    return [
        run.exhibit("round_prices", auction=name, term=term_name(term), hours=hours)
        for name, term, hours in [part for part in parts if inputs.month in part[1]] or parts[-1:]
    ]


def _network(inputs: Inputs) -> str:
    network = inputs.network
    listed = count(network.contingencies["contingency"].nunique(), "contingency", "contingencies")
    return (
        f"The model has {count(len(network.buses), 'bus', 'buses')}, "
        f"{count(len(network.branches), 'branch', 'branches')} and {listed}. The Reference Bus is "
        f"{network.reference_bus}. These are the rights outstanding after the study's last auction."
    )
