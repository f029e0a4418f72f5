"""How the project reads the points that Appendix C leaves open."""

from collections.abc import Callable

from arr_core.engine.readings import Reading, Results


def _has(table: str) -> Callable[[Results], int]:
    return lambda run: len(getattr(run.inputs, table))


def _from_bids(run: Results) -> bool:
    return any(auction.bids for auction in run.inputs.needed)


def _anything_cut(run: Results) -> int:
    return len(run.table("cuts"))


def _nema_stages(run: Results) -> bool:
    return bool((run.table("stage_totals")["stage"] == 3).any())


def _excepted_into_nema(run: Results) -> bool:
    rows = run.table("excepted")
    return bool(((rows["area"] == run.inputs.settings.nema) & (rows["arr_mw"] > 0)).any())


def _upgrades_from_bids(run: Results) -> bool:
    return _from_bids(run) and len(run.inputs.upgrades) > 0


ARR_LIMITS = Reading(
    section="III.C.3.2",
    point="Limits for the ARR test",
    text="ARRs are tested without the FTRs, and `arr_capacity_share` scales every limit.",
    key="arr_limits",
    choices={
        "full": "The test uses the whole of each limit.",
        "auction_share": "An auction's ARRs get only its `capacity_share` of each limit.",
    },
)
CUT_RULE = Reading(
    section="III.C.3.2, 3(e)",
    point="Cuts per megawatt of constraint impact",
    text="An ARR adds to a constraint if its shift factor exceeds 0.000001. A constraint "
    "overloaded by more than 0.001 MW needs a cut of overload ÷ the flow of those ARRs. The one "
    "that needs most is relieved, and all is tested again. Where several need the same, as lines "
    "in series do, the trail names one of them.",
    key="cut_rule",
    choices={
        "one_fraction": "Every ARR that adds loses the same fraction of its MW.",
        "by_impact": "Each ARR that adds loses MW in proportion to its MW × shift factor, and at "
        "most all that it has.",
    },
    applies=_anything_cut,
)
NEMA_CONSTRAINED = Reading(
    section="III.C.3.2, Step 4",
    point="Whether NEMA is constrained",
    key="nema_constrained",
    choices={
        True: "Stages 3 and 4 run if the study has NEMA Contracts.",
        False: "The allocation ends at Stage 2, and no contract has an ARR.",
    },
    applies=_has("nema_contracts"),
)
FIXED_OVERLOAD = Reading(
    section="III.C.4.3, III.C.5.3",
    point="A constraint that the fixed ARRs overload alone",
    text="The fixed ARRs have lost the counterflow of the NEMA ARRs, so the cut needed can exceed "
    "100%. The overload that remains is reported and counts as binding.",
    key="fixed_overload",
    choices={
        "cut_to_zero": "The stage's ARRs that add to it go to zero.",
        "no_cut": "It causes no cut if no cut can relieve it.",
    },
    applies=_nema_stages,
)
CONTRACT_LOAD = Reading(
    section="III.C.5.2, III.C.6",
    point="The load that NEMA Contracts serve",
    text="It lowers X and the LSE's peak load. X is at least 0, and uses the node's whole model "
    "load.",
    key="contract_load",
    choices={
        "before_cuts": "It is the MW claimed: after the peak-load cap and before any cut.",
        "as_awarded": "It is the MW that Stage 3 awards in each auction.",
    },
    applies=_nema_stages,
)
EXCEPTED_IN_STAGE_4 = Reading(
    section="III.C.5.2",
    point="X for excepted ARRs",
    text="A NEMA LSE's excepted ARR into NEMA goes through Stage 4, and may be cut there.",
    key="excepted_in_stage_4",
    choices={
        "times_x": "It enters at its Stage 2 MW × X, like every other NEMA ARR.",
        "whole": "It enters with all of its Stage 2 MW.",
    },
    applies=lambda run: _nema_stages(run) and _excepted_into_nema(run),
)
ADJUSTMENT = Reading(
    section="III.C.6",
    point="The proportional adjustment",
    key="adjustment",
    choices={
        "each_auction": "Each auction's revenue is shared by the value of its own ARRs.",
        "whole_month": "The month's revenue from all auctions is shared at one rate, by the "
        "month's share of each ARR's value.",
    },
)
MONTH_SHARE = Reading(
    section="III.C.7",
    point="A month's share of a longer auction",
    text="Revenue and upgrade awards are split among the term's months. Each month is allocated "
    "afresh, with its own inputs and the auction's prices.",
    key="month_share",
    choices={
        "days": "The split is by days.",
        "hours": "The split is by hours of the auction's class.",
        "equal": "Every month gets the same.",
    },
    outside=True,
    applies=lambda run: any(auction.kind == "annual" for auction in run.inputs.settled),
)
UPGRADE_VALUE = Reading(
    section="III.C.8",
    point="What an upgrade earns",
    text="An award is at least 0, and what a pool-funded upgrade earns stays with the ARRs. "
    "Awards are scaled to at most the revenue.",
    key="upgrade_value",
    choices={
        "revenue_rise": "It earns the rise in each auction's revenue.",
        "shadow_price": "It earns the MW that it added to each limit offered, at the auction's "
        "`capacity_share`, × that limit's shadow price. A new branch adds its whole rating, and a "
        "change of reactance adds nothing.",
    },
    outside=True,
    applies=_upgrades_from_bids,
)
WITHOUT_UPGRADE = Reading(
    section="III.C.8",
    point="The revenue without an upgrade",
    text="The same bids clear with no upgrade, then with each added in priority order.",
    key="without_upgrade",
    choices={
        "whole_sequence": "All the auctions clear again in turn, each holding what the earlier "
        "ones then sold. Offers shrink to what the seller then holds, the dearest first.",
        "same_rights": "Each auction clears again alone, with the rights that were really held.",
    },
    outside=True,
    applies=lambda run: (
        _upgrades_from_bids(run) and run.inputs.settings.upgrade_value == "revenue_rise"
    ),
)

AWARD_FILES = Reading(
    section="III.7",
    point="Award files",
    text="Each name and class is an auction, and its revenue is MW × price less sales. ISO-NE's "
    "own nodal prices come first, where given. Two nodes are linked if a chain of one auction's "
    "awards in one class joins them, which fixes the difference of their prices.",
    applies=_has("awarded"),
)
HOURS = Reading(
    section="III.7",
    point="Hours",
    text="On-peak is hours ending 8 to 23 on weekdays other than NERC holidays.",
    outside=True,
)
CAPACITY = Reading(
    section="III.C.2.2",
    point="Capacity",
    text="It is that of the settled month's season. Summer is June to September.",
)
WHAT_IS_SHARED = Reading(
    section="III.C.6",
    point="What is shared",
    text="Revenue is net of payments to sellers. Peak load less excepted and contract MW is at "
    "least 0. Money with no eligible holder is shown as undistributed.",
)
NO_NETWORK = Reading(
    section="III.C.2.2, III.C.3.2",
    point="No network",
    text="The run is an estimate. Each Load Zone is one sink, with its LSEs' peak loads as its "
    "load. ARRs with no positive price go, and nothing is cut. A generator that is not linked to "
    "the zones is left out of that auction. An auction that does not link all the zones takes "
    "the zones' shares from the one of its class that does and has most revenue for the month. "
    "If none does, its revenue is undistributed.",
    applies=lambda run: run.inputs.model is None,
)

ESTIMATE_READINGS = (
    AWARD_FILES,
    HOURS,
    CAPACITY,
    NO_NETWORK,
    WHAT_IS_SHARED,
    ADJUSTMENT,
    MONTH_SHARE,
)
READINGS = (
    Reading(
        section="III.7",
        point="Terms",
        text="Awards must fit in every month of the term, at that month's ratings and with the "
        "rights of the same hours that are held in it. A seller must hold that very path in every "
        "month. Zones are weighted by the term's first month, so an auction has one result "
        "whichever month is settled.",
        applies=_from_bids,
    ),
    Reading(
        section="III.7",
        point="Published prices",
        text="An ARR takes the price of its own node, where the study names one. A bus with no "
        "price takes the mean of its named nodes', and any other location that of its buses.",
        applies=_has("prices"),
    ),
    AWARD_FILES,
    Reading(
        section="III.7",
        point="Award files with a network",
        text="An ARR whose nodes have no price and are not linked is left out of that auction. "
        "Typed auctions are held after those of the files, whose awards they take as held.",
        applies=_has("awarded"),
    ),
    HOURS,
    Reading(
        section="III.C.2.1",
        point="Excepted Transactions",
        text="Only an elected transaction has its own ARR, and only then do its MW leave the "
        "source's capacity and the sink's load, down to 0. If the seller holds it, the buyer's "
        "load is still the one adjusted.",
        applies=_has("excepted_transactions"),
    ),
    Reading(
        section="III.C.2.1",
        point="External Transactions",
        text="One has no ARR of its own before `irrevocable_from`. A purchase that is not elected "
        "falls under III.C.2.2. A sale that is not elected gets nothing, and no sale reduces "
        "others' reservations.",
        applies=lambda run: (run.table("excepted")["kind"] != "internal").any(),
    ),
    Reading(
        section="III.C.2.1.2",
        point="The end of the right",
        text="It ends with the transaction, or ten years after the SMD Effective Date, which is "
        "1 March 2003 unless the study gives another.",
        outside=True,
        applies=_has("excepted_transactions"),
    ),
    CAPACITY,
    NO_NETWORK,
    Reading(
        section="III.C.2.2",
        point="What an outage cuts off",
        text="Its capacity, load and through-or-out service have no ARRs. A transaction or "
        "contract with an end in it has none, and takes nothing off any load. Peak loads "
        "stay as given, and the ARRs that remain share all of the revenue.",
        applies=lambda run: run.inputs.stranded.any(),
    ),
    ARR_LIMITS,
    Reading(
        section="III.C.3.2, 3(a)",
        point="Positive value",
        text="An ARR whose price is 0 is eliminated with those whose price is negative. So is one "
        "whose ends are not connected throughout the term of an auction with bids.",
    ),
    CUT_RULE,
    Reading(
        section="III.C.3.2, 3(j)",
        point="The scale-up",
        text="It happens once, if a constraint used for a cut has become slack. ARRs that were cut "
        "and add to nothing binding grow by one factor, none past the MW with which it entered the "
        "stage, until a constraint binds.",
        applies=_anything_cut,
    ),
    NEMA_CONSTRAINED,
    Reading(
        section="III.C.4.1, III.C.5.1",
        point="NEMA ARRs",
        text="Stages 3 and 4 change only ARRs that sink in NEMA, and of those no excepted ARR "
        "whose holder has no peak load there.",
        applies=_nema_stages,
    ),
    Reading(
        section="III.C.4.2.2, III.C.4.2.3",
        point="Entitlements",
        text="A percent applies to the unit's seasonal capacity. An LSE's contracts are scaled "
        "together to its NEMA peak load. After a transfer the new holder is paid, and the LSE's "
        "load is still the one adjusted.",
        applies=_nema_stages,
    ),
    FIXED_OVERLOAD,
    CONTRACT_LOAD,
    EXCEPTED_IN_STAGE_4,
    WHAT_IS_SHARED,
    ADJUSTMENT,
    MONTH_SHARE,
    Reading(
        section="III.C.8",
        point="What an upgrade is",
        text="It is a new branch, or the MW that it added to a limit in the order of building, "
        "which count in every season's rating but one that ends before it is built. A dated limit "
        "below the network's own is scaled by prior ÷ built instead. A prior rating of 0 means a "
        "new branch. A term's network has the upgrades in service on its first day. A bus that "
        "waits for a new branch has no ARR and no FTR.",
        applies=_has("upgrades"),
    ),
    Reading(
        section="III.C.8",
        point="Who earns an award",
        text="An upgrade earns in the terms whose network has it, while its support and life last. "
        "Sponsors share by their support. With published prices the awards are an input, and the "
        "same conditions apply.",
        applies=lambda run: len(run.table("upgrade_awards")),
    ),
    UPGRADE_VALUE,
    WITHOUT_UPGRADE,
    Reading(
        section="Exhibit 1",
        point="Entitlements as printed",
        text="Middleton's Vermont Yankee share is in percent where the others are in MW. It is "
        "used as printed, with a warning. Wakefield's Stony Brook is the combined cycle.",
        applies=lambda run: run.table("contracts")["lse"].isin(["Middleton", "Wakefield"]).any(),
    ),
)
