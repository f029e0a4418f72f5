"""How the project reads the points that Appendix C leaves open."""

from arr_core.engine.readings import Reading, Results


def _clears_bids(run: Results) -> bool:
    return any(auction.bids for auction in run.inputs.needed)


def _has_cuts(run: Results) -> bool:
    return len(run.table("cuts")) > 0


def _has_nema_stages(run: Results) -> bool:
    return bool((run.table("stage_totals")["stage"] == 3).any())


def _has_excepted_arrs_into_nema(run: Results) -> bool:
    rows = run.table("excepted")
    return bool(((rows["area"] == run.inputs.settings.nema) & (rows["arr_mw"] > 0)).any())


def _values_upgrades_from_bids(run: Results) -> bool:
    return _clears_bids(run) and len(run.inputs.upgrades) > 0


TERMS = Reading(
    section="III.7",
    point="An auction's term",
    text="Awards must fit the network in every month of the term, at that month's ratings and "
    "around the rights held for the same hours. A seller must hold the very path that it offers, "
    "in every month. Zones are weighted by their load in the term's first month, so an auction "
    "has the same result whichever month is settled.",
    applies=_clears_bids,
)
PUBLISHED_PRICES = Reading(
    section="III.7",
    point="Published prices",
    text="An ARR takes the price of its own node, where the study names one. A bus with no price "
    "takes the mean of its named nodes' prices. Any other location with no price takes the mean "
    "of its buses'.",
    applies=lambda run: len(run.inputs.prices),
)
AWARD_FILES = Reading(
    section="III.7",
    point="Award files",
    text="Each auction name and class of hours in the files is one auction. Its revenue is MW × "
    "price, less what sellers are paid. ISO-NE's own nodal prices are used where they are given. "
    "Otherwise, a chain of awards between two nodes gives the difference of their prices, and "
    "the nodes are called linked.",
    applies=lambda run: len(run.inputs.awarded),
)
AWARD_FILES_WITH_A_NETWORK = Reading(
    section="III.7",
    point="Award files with a network",
    text="An ARR is left out of an auction if its two ends are not linked there. Auctions that "
    "the study lists are held after those of the files, and treat the files' awards as rights "
    "already held.",
    applies=lambda run: len(run.inputs.awarded),
)
HOURS = Reading(
    section="III.7",
    point="Hours",
    text="On-peak is hours ending 8 to 23 on weekdays other than NERC holidays.",
    outside=True,
)
EXCEPTED_TRANSACTIONS = Reading(
    section="III.C.2.1",
    point="Excepted Transactions",
    text="A transaction has its own ARR only if its holder elects one. Only then do its MW come "
    "off the source's capacity and the sink's load, neither of which goes below 0. If the seller "
    "holds the ARR, it is still the buyer's load that is adjusted.",
    applies=lambda run: len(run.inputs.excepted_transactions),
)
EXTERNAL_TRANSACTIONS = Reading(
    section="III.C.2.1",
    point="External Transactions",
    text="An External Transaction has no ARR of its own until it gives up its physical "
    "scheduling rights. If a purchase is not elected, its load shares in the ARRs like any other "
    "(III.C.2.2). If a sale is not elected, it gets nothing. No sale reduces other customers' "
    "reservations.",
    applies=lambda run: (run.table("excepted")["kind"] != "internal").any(),
)
END_OF_THE_RIGHT = Reading(
    section="III.C.2.1.2",
    point="When an Excepted Transaction's right ends",
    text="The right ends with the transaction, or ten years after the SMD Effective Date. That "
    "date is 1 March 2003 unless the study gives another.",
    outside=True,
    applies=lambda run: len(run.inputs.excepted_transactions),
)
CAPACITY = Reading(
    section="III.C.2.2",
    point="Capacity",
    text="A generator has its capacity for the season of the month being settled. Summer is June "
    "to September.",
)
NO_NETWORK = Reading(
    section="III.C.2.2, III.C.3.2",
    point="No network",
    text="The run is an estimate. Each Load Zone is one sink, and its load is its LSEs' peak "
    "loads. ARRs with no positive price are eliminated, and none is cut. A generator that an "
    "auction does not link to the zones is left out of that auction. An auction that does not "
    "link all the zones is shared like the one of its class that does and has most revenue for "
    "the month. If none does, its revenue is undistributed.",
    applies=lambda run: run.inputs.model is None,
)
CUT_OFF = Reading(
    section="III.C.2.2",
    point="What an outage cuts off",
    text="Capacity, load and through-or-out service that are cut off have no ARRs. Nor does a "
    "transaction or contract with an end there, and it takes nothing off any load. Peak loads "
    "stay as given, and the ARRs that remain share all of the revenue.",
    applies=lambda run: run.inputs.stranded.any(),
)
ARR_LIMITS = Reading(
    section="III.C.3.2",
    point="Limits for the ARR test",
    text="ARRs are tested on their own, without the FTRs. A study may scale every limit for this "
    "test.",
    key="arr_limits",
    choices={
        "full": "The ARRs may fill the whole of each limit.",
        "auction_share": "An auction's ARRs may fill only the share of each limit that the "
        "auction offers.",
    },
)
POSITIVE_VALUE = Reading(
    section="III.C.3.2, 3(a)",
    point="Positive value",
    text="An ARR with a price of 0 is eliminated, like one with a negative price. In an auction "
    "with bids, so is an ARR whose ends are not connected throughout the term.",
)
CUT_RULE = Reading(
    section="III.C.3.2, 3(e)",
    point="Cuts per megawatt of constraint impact",
    text="An ARR adds to a constraint if its shift factor exceeds 0.000001. A constraint that is "
    "overloaded by more than 0.001 MW needs a cut equal to its overload ÷ the flow of those "
    "ARRs. The constraint that needs the largest cut is relieved first, and then all are tested "
    "again. Where several need the same cut, as lines in series do, the list of cuts names one "
    "of them.",
    key="cut_rule",
    choices={
        "one_fraction": "Every ARR that adds to the constraint loses the same fraction of its MW.",
        "by_impact": "Each ARR that adds to the constraint loses MW in proportion to its MW × "
        "shift factor, up to all that it has.",
    },
    applies=_has_cuts,
)
SCALE_UP = Reading(
    section="III.C.3.2, 3(j)",
    point="The scale-up",
    text="There is one scale-up, and only if a constraint that caused a cut now has room. The "
    "ARRs that were cut, and that add to no binding constraint, all grow by one factor until a "
    "constraint binds. None grows past the MW with which it entered the stage.",
    applies=_has_cuts,
)
NEMA_CONSTRAINED = Reading(
    section="III.C.3.2, Step 4",
    point="Whether NEMA is constrained",
    key="nema_constrained",
    choices={
        True: "NEMA is constrained, so Stages 3 and 4 run if the study has NEMA Contracts.",
        False: "NEMA is not constrained. The allocation ends at Stage 2, and no contract has an "
        "ARR.",
    },
    applies=lambda run: len(run.inputs.nema_contracts),
)
NEMA_ARRS = Reading(
    section="III.C.4.1, III.C.5.1",
    point="NEMA ARRs",
    text="Stages 3 and 4 change only ARRs that sink in NEMA. They leave an Excepted "
    "Transaction's ARR alone if its holder has no peak load there.",
    applies=_has_nema_stages,
)
ENTITLEMENTS = Reading(
    section="III.C.4.2.2, III.C.4.2.3",
    point="Entitlements",
    text="An entitlement in percent applies to the unit's capacity for the season. If an LSE's "
    "contracts exceed its NEMA peak load, they are all scaled down together. After a transfer "
    "the new holder is paid, but it is still the LSE's load that is adjusted.",
    applies=_has_nema_stages,
)
FIXED_OVERLOAD = Reading(
    section="III.C.4.3, III.C.5.3",
    point="A constraint that the fixed ARRs overload alone",
    text="Without the counterflow of the NEMA ARRs, the ARRs that earlier stages fixed can "
    "overload a constraint on their own. Even a cut of 100% cannot then relieve it. The overload "
    "that remains is reported, and counts as binding.",
    key="fixed_overload",
    choices={
        "cut_to_zero": "The stage's ARRs that add to such a constraint are cut to zero.",
        "no_cut": "Nothing is cut for a constraint that no cut can relieve.",
    },
    applies=_has_nema_stages,
)
CONTRACT_LOAD = Reading(
    section="III.C.5.2, III.C.6",
    point="The load that NEMA Contracts serve",
    text="This load comes off the LSE's peak load. It also lowers X, the share of a node's load "
    "with no contract. X is based on the node's whole load in the model, and is at least 0.",
    key="contract_load",
    choices={
        "before_cuts": "A contract serves the MW claimed, after the peak-load cap and before any "
        "cut.",
        "as_awarded": "A contract serves the MW that Stage 3 awards it in each auction.",
    },
    applies=_has_nema_stages,
)
EXCEPTED_IN_STAGE_4 = Reading(
    section="III.C.5.2",
    point="Excepted ARRs in Stage 4",
    text="A NEMA LSE's excepted ARR into NEMA goes through Stage 4, and may be cut there.",
    key="excepted_in_stage_4",
    choices={
        "times_x": "Like every other NEMA ARR, it enters at its Stage 2 MW × the share of load "
        "with no contract.",
        "whole": "It enters with all of its Stage 2 MW.",
    },
    applies=lambda run: _has_nema_stages(run) and _has_excepted_arrs_into_nema(run),
)
WHAT_IS_SHARED = Reading(
    section="III.C.6",
    point="What is shared",
    text="The revenue shared is net of payments to sellers. An LSE's share follows its peak load "
    "less its excepted and contract MW, and is at least 0. Money with no eligible holder is "
    "shown as undistributed.",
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
    text="Revenue and upgrade awards are split among the term's months. Each month's ARRs are "
    "allocated afresh, with that month's inputs and the auction's prices.",
    key="month_share",
    choices={
        "days": "Each month's share follows its days.",
        "hours": "Each month's share follows its hours of the auction's class.",
        "equal": "Every month gets the same share.",
    },
    outside=True,
    applies=lambda run: any(auction.kind == "annual" for auction in run.inputs.settled),
)
WHAT_AN_UPGRADE_IS = Reading(
    section="III.C.8",
    point="What an upgrade is",
    text="An upgrade is a new branch, or the MW that it added to a limit in the order of "
    "building. A prior rating of 0 means a new branch. The MW added count in every seasonal "
    "rating, except one that ends before the upgrade is built. A seasonal or other dated limit "
    "that is below the network's own is instead scaled by the prior limit ÷ the limit as built. "
    "An auction's network has the upgrades that are in service on the first day of its term. A "
    "bus that is waiting for a new branch has no ARR and no FTR.",
    applies=lambda run: len(run.inputs.upgrades),
)
WHO_EARNS = Reading(
    section="III.C.8",
    point="Who earns an award",
    text="An upgrade earns in each auction whose network has it, for as long as its support and "
    "its life last. Sponsors share the award in proportion to their support. With published "
    "prices the study gives the awards, and the same conditions apply.",
    applies=lambda run: len(run.table("upgrade_awards")),
)
UPGRADE_VALUE = Reading(
    section="III.C.8",
    point="What an upgrade earns",
    text="An award is never negative, and the awards together never exceed the revenue. What a "
    "pool-funded upgrade earns stays with the ARRs.",
    key="upgrade_value",
    choices={
        "revenue_rise": "An upgrade earns the rise in each auction's revenue.",
        "shadow_price": "An upgrade earns the MW that it added to each limit × the share of the "
        "limit that the auction offers × the limit's shadow price. A new branch adds its whole "
        "rating, and a change of reactance adds nothing.",
    },
    outside=True,
    applies=_values_upgrades_from_bids,
)
WITHOUT_UPGRADE = Reading(
    section="III.C.8",
    point="The revenue without an upgrade",
    text="The same bids are cleared with no upgrade, and then with each upgrade added in "
    "priority order.",
    key="without_upgrade",
    choices={
        "whole_sequence": "All the auctions clear again in turn, each around what the earlier "
        "ones would then have sold. Offers shrink to what the seller would then hold, the "
        "dearest first.",
        "same_rights": "Each auction clears again on its own, around the rights that were really "
        "held.",
    },
    outside=True,
    applies=lambda run: (
        _values_upgrades_from_bids(run) and run.inputs.settings.upgrade_value == "revenue_rise"
    ),
)
ENTITLEMENTS_AS_PRINTED = Reading(
    section="III.C.4.2",
    point="The tariff's list of NEMA Contracts",
    text="The list is Exhibit 1 to the tariff's Appendix C, and no exhibit of a report. It gives "
    "Middleton's share of Vermont Yankee in percent, and the other LSEs' shares in MW. It is used "
    "as printed, with a warning. Wakefield's Stony Brook is taken to be the combined cycle.",
    applies=lambda run: run.table("contracts")["lse"].isin(["Middleton", "Wakefield"]).any(),
)

# In the order of the tariff, which is the order of the report's appendix and the method page.
READINGS = (
    TERMS,
    PUBLISHED_PRICES,
    AWARD_FILES,
    AWARD_FILES_WITH_A_NETWORK,
    HOURS,
    EXCEPTED_TRANSACTIONS,
    EXTERNAL_TRANSACTIONS,
    END_OF_THE_RIGHT,
    CAPACITY,
    NO_NETWORK,
    CUT_OFF,
    ARR_LIMITS,
    POSITIVE_VALUE,
    CUT_RULE,
    SCALE_UP,
    NEMA_CONSTRAINED,
    NEMA_ARRS,
    ENTITLEMENTS,
    FIXED_OVERLOAD,
    CONTRACT_LOAD,
    EXCEPTED_IN_STAGE_4,
    WHAT_IS_SHARED,
    ADJUSTMENT,
    MONTH_SHARE,
    WHAT_AN_UPGRADE_IS,
    WHO_EARNS,
    UPGRADE_VALUE,
    WITHOUT_UPGRADE,
    ENTITLEMENTS_AS_PRINTED,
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
