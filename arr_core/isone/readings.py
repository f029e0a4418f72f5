"""The readings of Appendix C that a run relied on. `docs/isone.md` has them in full."""

from arr_core.auction.readings import auction_readings, network_readings
from arr_core.isone.inputs import Inputs
from arr_core.run.results import Run


def readings(run: Run) -> list[tuple[str, str]]:
    inputs: Inputs = run.inputs
    settings, cuts = inputs.settings, run.table("cuts")
    cleared = [auction for auction in inputs.needed if auction.bids]
    contracts = bool((run.table("stage_totals")["stage"] == 3).any())
    candidates = [
        (True, "III.C.2.2", f"Capacity is that of the settled month's season, {settings.season}."),
        (
            len(inputs.excepted_transactions),
            "III.C.2.1",
            "Only an elected Excepted Transaction has its own ARR, and only then do its MW leave "
            "the source's capacity and the buyer's load. The SMD Effective Date is "
            f"{settings.smd_effective_date} (outside).",
        ),
        (
            True,
            "III.C.3.2, 3(a)",
            "An ARR is kept only if its price is above zero. ARRs are tested without the FTRs, "
            f"against {settings.arr_capacity_share:.0%} of each limit.",
        ),
        (
            len(cuts),
            "III.C.3.2, 3(e)",
            "The cut that a constraint needs is its overload ÷ the flow of the ARRs that add to "
            "it. The largest is made first, by one fraction for all those ARRs.",
        ),
        (
            len(cuts),
            "III.C.3.2, 3(j)",
            "The scale-up happens once, by one factor, and takes no ARR above the MW with which "
            "it entered the stage.",
        ),
        (
            contracts,
            "III.C.4.2.2",
            "A percent entitlement applies to the unit's seasonal capacity. An LSE's contracts "
            "are scaled down together to its NEMA peak load.",
        ),
        (
            contracts,
            "III.C.4.3, III.C.5.3",
            "Earlier ARRs are a fixed background. Where it alone overloads a constraint, the ARRs "
            "that add to it go to zero and the remaining overload is reported.",
        ),
        (
            contracts,
            "III.C.5.2",
            "Contract load is counted after the peak-load cap and before any cut. X applies to "
            "every Stage 2 ARR into the node, excepted ones too.",
        ),
        (
            True,
            "III.C.6",
            "Revenue is net of payments to sellers, and is adjusted auction by auction. Money "
            "with no eligible holder is shown as undistributed.",
        ),
        (
            any(auction.kind == "annual" for auction in inputs.settled),
            "III.C.7",
            "A longer auction's revenue is split among its months by days (outside). Each month "
            "is allocated afresh at the auction's prices.",
        ),
        (
            cleared and len(inputs.upgrades),
            "III.C.8",
            "An award is the rise in revenue when the same bids, with the same rights held, clear "
            "with that upgrade added in priority order, and at least zero (outside).",
        ),
        (True, "Hours", "On-peak is hours ending 8 to 23 on weekdays but NERC holidays (outside)."),
    ]
    general = network_readings() + (
        auction_readings({a.price_rule for a in cleared}) if cleared else []
    )
    return general + [(section, text) for applies, section, text in candidates if applies]
