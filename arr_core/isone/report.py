"""The monthly ARR report: the answer first, then each step that leads to it."""

from arr_core.arrays import name_order
from arr_core.isone.inputs.model import Inputs
from arr_core.money import total_usd
from arr_core.periods import month_name
from arr_core.report.exhibit import Chapter, Exhibit, Report
from arr_core.report.formats import count, mw, usd
from arr_core.run.results import Run


def report(run: Run) -> Report:
    inputs: Inputs = run.inputs

    def shown(*names: str) -> tuple[Exhibit, ...]:
        return tuple(map(run.exhibit, names))

    def if_any(*names: str) -> tuple[Exhibit, ...]:
        return tuple(exhibit for exhibit in shown(*names) if len(exhibit.table))

    paid = run.table("settlement")
    holders = sorted(set(paid["holder"]), key=name_order)
    summary = shown("holder_totals", "revenue", "costliest_constraints")
    tested = count(inputs.limits.case_count - 1, "contingency", "contingencies")
    chapters = (
        Chapter("Summary", _answer(run, summary[0], summary[2]), summary),
        Chapter(
            "FTR auctions",
            (
                "Each auction awards the bids of greatest total value that the network can carry "
                "together with the rights already held, in the base case and after each "
                "contingency. A path's price is its shift factor on each binding constraint times "
                "that constraint's shadow price.",
            ),
            shown("auction_results")
            + if_any(
                "zone_prices",
                "price_map",
                "binding_constraints",
                "raised_limits",
                "bidders",
                "awards",
            ),
            r"p_{ij}=\sum_{c}\,\mu_c\,\left(s_{ci}-s_{cj}\right)",
        ),
        Chapter(
            "Stage 1: ARRs from every source to every load",
            (
                "Elected Excepted Transactions take their own ARRs. The capacity G that remains at "
                "each generator and tie line is shared among all nodes in proportion to their "
                "remaining load L, through-or-out reservations included (III.C.2).",
            ),
            shown("zones", "first_stage", "excepted_transactions"),
            r"N_{ijt}=G_{it}\times\dfrac{L_{jt}}{L_t}",
        ),
        Chapter(
            "Stage 2: cutting the ARRs to fit",
            (
                "ARRs without a positive price are eliminated. Then the constraint that needs the "
                "largest proportionate cut is relieved, again and again until none is overloaded. "
                "If a cut proves too deep, ARRs are scaled back up (III.C.3.2).",
            ),
            (*shown("surviving_mw"), run.exhibit("cuts", stage=2)),
            r"\mathrm{cut}_c=\dfrac{\mathrm{flow}_c-\mathrm{limit}_c}"
            r"{\mathrm{flow\ of\ the\ ARRs\ that\ add\ to\ }c}",
        ),
        _nema(run),
        Chapter(
            "Upgrade awards and distribution",
            (
                "An upgrade's sponsor gets the revenue that the upgrade added (III.C.8). The rest "
                "of the month's revenue R is paid in proportion to final MW × price: to holders "
                "of excepted and contract ARRs and otherwise by adjusted peak load (III.C.6).",
            ),
            shown("upgrade_awards", "money_flow", "zone_dollars") + if_any("largest_arrs"),
            r"\mathrm{payment}_k=R\times\dfrac{N_k\,p_k}{\sum_n N_n\,p_n}",
        ),
        Chapter(
            "Network",
            (
                f"The model has {count(len(inputs.network.buses), 'bus', 'buses')} and "
                f"{count(len(inputs.network.branches), 'branch', 'branches')}. The month's ARRs "
                f"are tested against {tested}. "
                f"The reference bus is {inputs.network.reference_bus}.",
            ),
            if_any("interfaces", "planned_outages", "skipped_contingencies", "kept_closed"),
        ),
        Chapter(
            "Statements",
            ("Each holder's lines, under the headings of ISO-NE's ARR Award Summary.",),
            tuple(run.exhibit("statement", holder=holder) for holder in holders),
        ),
    )
    month, left = run.table("monthly_revenue"), paid["amount_usd"][paid["kind"] == "undistributed"]
    return Report(
        title=inputs.settings.title,
        subtitle=f"ISO New England Auction Revenue Rights, {month_name(inputs.month)}",
        headlines=(
            ("Revenue for the month", usd(total_usd(month["month_revenue_usd"]))),
            ("To ARR Holders", usd(total_usd([*month["arr_revenue_usd"], *-left]))),
            ("Qualified Upgrade Awards", usd(total_usd(month["upgrade_awards_usd"]))),
            ("Undistributed", usd(total_usd(left))),
        ),
        chapters=chapters,
    )


def _answer(run: Run, holders: Exhibit, constraints: Exhibit) -> tuple[str, ...]:
    if holders.table.empty:
        return ("No revenue is settled in this month.",)
    top = holders.table.iloc[0]
    text = (
        f"The month settles {count(len(run.inputs.settled), 'auction')} among "
        f"{count(len(holders.table), 'holder')}. The largest amount, {usd(top['total_usd'])}, "
        f"goes to {top['holder']}."
    )
    if len(constraints.table):
        worst = constraints.table.iloc[0]
        text += f" The costliest constraint is {worst['constraint']}, at {usd(worst['rent_usd'])}."
    return (text,)


def _nema(run: Run) -> Chapter:
    title, contracts = "Stages 3 and 4: NEMA", run.table("contracts")
    if not (run.table("stage_totals")["stage"] == 3).any():
        reason = "NEMA is not constrained" if len(contracts) else "the study has no NEMA Contracts"
        reason = reason if run.inputs.settled else "the month has no auction"
        return Chapter(title, (f"The allocation ends at Stage 2, since {reason} (III.C.3.2).",), ())
    return Chapter(
        title,
        (
            f"NEMA Contracts claim {mw(contracts['capped_mw'].sum())} of Stage 3 ARRs, which are "
            "cut to fit around the ARRs of all but the NEMA LSEs (III.C.4). The NEMA LSEs' other "
            "ARRs, A, are reduced to the share X of each node's load that has no contract, and "
            "take the room that is left (III.C.5).",
        ),
        (
            *map(run.exhibit, ("contract_awards", "contracts_by_lse", "contracts")),
            run.exhibit("cuts", stage=3),
            run.exhibit("nema_nodes"),
            run.exhibit("cuts", stage=4),
            *map(run.exhibit, ("stage_totals", "remaining_overloads")),
        ),
        r"N_{ijt}=A_{ijt}\times X_{jt}",
    )
