"""The readings of the ICAP tariff that a run relied on. `docs/icap.md` has them in full."""

from arr_core.icap.inputs import Inputs
from arr_core.run.results import Run


def readings(run: Run) -> list[tuple[str, str]]:
    inputs: Inputs = run.inputs
    settings, kinds = inputs.settings, set(run.table("ledger")["kind"])
    rules, forward = set(run.table("pools")["rule"]), len(run.table("phases"))
    mitigated = any(unit.mitigated for unit in inputs.units.values())
    calendar = "the tariff's calendar" if settings.calendar == "tariff" else "today's (outside)"
    candidates = [
        (True, "2.17", f"The Capability Period is {inputs.period}, by {calendar}."),
        (
            True,
            "5.10, 5.11.4",
            "A UCAP requirement is peak × ratio × (1 − derating), and a price in ICAP terms is "
            "divided by (1 − derating) (outside).",
        ),
        (
            True,
            "2.38a1",
            "A Demand Curve passes through the reference price at the requirement, falls in a "
            "straight line to 0 at the zero crossing, and stops at its highest price (outside).",
        ),
        (
            inputs.external_limits,
            "5.10",
            "The cheapest external offers take the room left under a limit, and are paid the "
            "statewide price. Capacity with UDRs is outside the limits (outside).",
        ),
        (
            len(inputs.load_shifts),
            "5.11.1, 5.11.3",
            "A shifted load's requirement moves when the daily payment for it ends, so no day is "
            "paid twice. The payment is at each month's spot prices. A departure changes "
            "requirements from the next month.",
        ),
        (
            not inputs.bilaterals["certified"].all(),
            "5.11.2",
            "A contract that is not certified meets no requirement, and stays committed.",
        ),
        (
            mitigated,
            "5.11.4",
            "A cap follows its capacity through every resale. An annual cap is a twelfth in each "
            "month. It limits what is paid, and leaves the offer price as submitted.",
        ),
        (
            mitigated,
            "5.13.1",
            "Mitigated capacity that is neither sold nor offered in the spot auction is "
            + ("entered at a price of 0." if settings.must_offer == "enter" else "reported only."),
        ),
        (
            forward,
            "5.13.2, 5.13.3",
            "Each phase maximises bid value less offer cost. Ties trade as much as possible and "
            "share pro rata. Where several prices support the awards, the "
            + " or ".join(sorted({a.price_rule for a in inputs.auctions if a.type != "spot"}))
            + " is taken (outside).",
        ),
        (
            forward and mitigated,
            "5.13.2, 5.13.3",
            "In the second phase the buyers' cap applies to mitigated capacity only. A gap between "
            "what buyers pay and generators get is a line of its own, against the ISO.",
        ),
        (
            True,
            "5.14.1(a)",
            "The innermost area clears first, and offers what it leaves to the area around it. "
            + (
                "An area's price is the higher of its own and that area's (outside)."
                if settings.enclosing_price_floor
                else "Each area's auction pays its own price."
            ),
        ),
        (
            True,
            "5.14.1(a)",
            "Capacity already held is supply at any price. LSEs buy their share of all that "
            "clears, and a holder's surplus is sold at the spot price. Mitigated capacity is paid "
            "at most its cap in every area's auction.",
        ),
        (
            len(run.table("charges")),
            "5.14.1(b), 5.14.2",
            "The blank UCAP charges are the ICAP charges ÷ (1 − derating). A shortage falls on "
            "those who came to the auction uncovered, in proportion, and each MW is charged once.",
        ),
        (
            len(run.table("supplier_deficiencies")),
            "5.14.2",
            "Oversold MW leave the spot supply and the supplier buys them back at the spot price. "
            "If found after the auction, they pay the monthly deficiency charge.",
        ),
        (
            "external_charge" in kinds,
            "5.14.2",
            f"An external supplier's charge is divided by {settings.external_charge_divisor} and "
            f"others by {settings.monthly_charge_divisor}. Every day has 24 hours.",
        ),
        (
            len(run.table("post_spot_purchases")),
            "5.14.1(b)",
            "After the auction the ISO buys cheapest first, only from resources that qualified "
            "during the month, and pays the least of the offer, the charge and any cap.",
        ),
        (
            "city_later_month" in rules,
            "5.14.3(b)(i)",
            "A Load-gaining LSE gets back the charge above the benchmark price, on its deficient "
            "MW up to the requirement that it has gained since the first month.",
        ),
        (
            any(rule.startswith("ended") for rule in rules),
            "5.14.3(b)",
            "Once a Locality's rebates have ended, its unspent charges go to "
            + ("Schedule 1." if settings.after_rebates_end == "schedule_1" else "the City's LSEs."),
        ),
        (
            rules,
            "5.14.3, 5.15",
            f"Interest is simple, by days, at {settings.interest_rate:.2%} a year, until the first "
            "day of the next month. Money for Schedule 1 earns it too.",
        ),
        (True, "Money", "Prices are rounded to the cent. Bills add up by largest remainders."),
    ]
    return [(section, text) for applies, section, text in candidates if applies]
