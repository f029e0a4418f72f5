"""The monthly ICAP report: the answer first, then each step that leads to it."""

from arr_core.arrays import name_order, some
from arr_core.icap.exhibits.common import this_month
from arr_core.icap.inputs.study import Inputs
from arr_core.money import total_usd
from arr_core.periods import month_name
from arr_core.report.exhibit import Chapter, Exhibit, Report
from arr_core.report.formats import mw, usd
from arr_core.run.results import Run

_FORWARD = {
    "capability_period": (
        "Capability Period Auction",
        "Capacity is bought and sold for the whole period. The first phase trades In-City capacity "
        "alone, and pays mitigated units no more than their caps. They may join the second phase "
        "only if every City LSE has met its In-City requirement (5.13.2).",
    ),
    "monthly": (
        "Monthly Auctions",
        "Each auction trades the next month and any later one. During the period it has a single "
        "phase once the City's LSEs are satisfied (5.13.3).",
    ),
}


def report(run: Run) -> Report:
    inputs: Inputs = run.inputs

    def shown(*names: str, **options: str) -> tuple[Exhibit, ...]:
        return tuple(run.exhibit(name, **options) for name in names)

    def if_any(*names: str, **options: str) -> tuple[Exhibit, ...]:
        return tuple(exhibit for exhibit in shown(*names, **options) if len(exhibit.table))

    holders = sorted(set(run.table("settlement")["holder"]), key=name_order)
    chapters = (
        Chapter("Summary", _answer(run), shown("spot_results", "supply_stacks", "lse_summary")),
        Chapter(
            "Prices",
            (
                "Capacity for one month can be bought for the whole Capability Period, in a "
                "Monthly Auction, or in the Spot Market Auction just before the month begins.",
            ),
            shown("price_history", "price_sensitivity"),
        ),
        Chapter(
            "Requirements",
            (
                "An area's requirement is its forecast peak P times its ratio r, put in UCAP "
                "by its derating d. Each LSE holds the share that its forecast load L is of all "
                "the load in the area (5.10, 5.11).",
            ),
            if_any("district_forecasts", "area_requirements", "lse_requirements", "load_shifts")
            + if_any("requirements_by_month", "certified_capacity", "outside_capacity"),
            r"R_{\mathrm{LSE}}=P\times r\times(1-d)\times\dfrac{L_{\mathrm{LSE}}}{\sum L}",
        ),
        *(
            Chapter(
                title,
                (text,),
                shown("auction_results", "phases", kind=kind)
                + if_any("auction_bids", "auction_offers", kind=kind),
            )
            for kind, (title, text) in _FORWARD.items()
            if inputs.of_type(kind)
        ),
        Chapter(
            "Spot Market Auction",
            (
                "The ISO bids for all LSEs along each area's Demand Curve, which has the reference "
                "price at the requirement R and reaches 0 at Z. Each LSE then buys its share of "
                "the quantity Q that clears, less what it already holds (5.14.1(a)).",
            ),
            shown("demand_curves", "spot_awards") + if_any("must_offer", "positions"),
            r"p(Q)=\min\left(p_{\max},\ p_{\mathrm{ref}}\times\dfrac{\max(Z-Q,\ 0)}{Z-R}\right)",
        ),
        Chapter(
            "Deficiencies and rebates",
            (
                "Deficiency charges first buy capacity that qualified too late for the auction "
                "(5.14.1(b)). What is left goes back to the Locality's LSEs or reduces Rate "
                "Schedule 1 (5.14.3). What price caps keep from sellers goes to the City's LSEs "
                "(5.15).",
            ),
            if_any("supplier_deficiencies")
            + shown("charges")
            + if_any("post_spot_purchases")
            + shown("pools")
            + if_any("rebate_benchmark", "load_gain_claims"),
        ),
        Chapter(
            "Settlement",
            (
                "Every dollar paid in for the month is paid out. Rebates are shown in the month "
                "that gave rise to them, and are paid on the first day of the next.",
            ),
            shown("balance")
            + if_any("load_shift_payments", "bills")
            + (if_any("bills_by_month") if len(inputs.spots) > 1 else ()),
        ),
        Chapter(
            "Statements",
            (
                "A line is MW × 1,000 × price, or else a sum of money, times the holder's share of "
                "the days, hours or load. Rounding is the cent that makes a bill add up. Positive "
                "amounts are paid to the holder.",
            ),
            tuple(run.exhibit("statement", holder=holder) for holder in holders),
        ),
    )
    prices = run.table("spot_prices").head(8)
    return Report(
        title=inputs.settings.title,
        subtitle=f"New York Installed Capacity market, {month_name(inputs.month)}",
        headlines=tuple(
            (f"{row.area} spot price", f"{usd(row.price)}/kW-month") for row in prices.itertuples()
        ),
        chapters=chapters,
    )


def _answer(run: Run) -> tuple[str, ...]:
    prices, pools = run.table("spot_prices"), this_month(run, "pools")
    state, gap = prices.iloc[0], prices["requirement_mw"] - prices["cleared_mw"]
    short = [
        f"{area} by {mw(size)}"
        for area, size in zip(prices["area"], gap, strict=True)
        if size > 0.05
    ]
    text = (
        f"The state clears {mw(state['cleared_mw'])} of UCAP against a requirement of "
        f"{mw(state['requirement_mw'])}. "
        + (
            f"Supply falls short in {some(short)}."
            if short
            else "Every area meets its requirement."
        )
    )
    excess = pools["rule"] == "excess_amount"
    if excess.any():
        text += f" Price caps leave Excess Amounts of {usd(total_usd(pools['left_usd'][excess]))}."
    if not excess.all():
        text += f" Deficiency charges come to {usd(total_usd(pools['collected_usd'][~excess]))}."
    return (text,)
