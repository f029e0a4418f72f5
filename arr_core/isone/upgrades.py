"""Qualified Upgrade Awards (III.C.8): what each upgrade adds to an auction's revenue."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from arr_core.arrays import warning_table
from arr_core.auction import clearing
from arr_core.isone.auctions import Auctions, awards_by_auction, period_of, rights_held
from arr_core.isone.inputs import Inputs
from arr_core.isone.settings import Auction
from arr_core.money import round_usd, split_usd, total_usd
from arr_core.network.model import Network
from arr_core.rows import Rows, among, stacked_frame

_COLUMNS = [
    "auction", "priority", "upgrade", "holder", "status", "revenue_without_usd",
    "revenue_with_usd", "rise_usd", "award_usd",
]  # fmt: skip
_BRANCH_VALUES = ("normal_mw", "emergency_mw", "reactance_pu")


@dataclass(frozen=True)
class Upgrades:
    """Amounts are for each auction's whole term."""

    upgrade_awards: pd.DataFrame
    warnings: pd.DataFrame


def award_upgrades(inputs: Inputs, auctions: Auctions) -> Upgrades:
    """An award is the rise in revenue, at least 0. Together they never exceed the revenue."""
    tables, warnings = [], []
    upgrades, awards = statuses(inputs), awards_by_auction(auctions.awards)
    for auction in inputs.settled:
        revenue_usd = auctions.revenue_usd(auction.name)
        if auction.bids:
            held = rights_held(inputs, auction, awards)
            table = _rises(inputs, auction, upgrades, held, revenue_usd)
        else:
            given = Rows.of(inputs.upgrade_awards)
            given = given[given["auction"] == auction.name]
            table = given.assign(status="as_published", rise_usd=round_usd(given["amount_usd"]))
            if not len(given) and (upgrades["status"] == "qualified").any():
                warnings.append(
                    f"{auction.name}: published prices cannot show what an upgrade added, and "
                    "upgrade_awards has no row for this auction, so none is paid (III.C.8)."
                )
        earns = among(table["status"], ["qualified", "as_published"])
        award_usd = np.where(earns, table["rise_usd"].clip(min=0), 0.0)
        available_usd = max(revenue_usd, 0)
        if total_usd(award_usd) > available_usd:
            award_usd = split_usd(available_usd, award_usd)
            warnings.append(f"{auction.name}: upgrade awards were scaled down to the revenue.")
        unknown = {name: np.nan for name in _COLUMNS if name not in table}
        tables.append(table.assign(**unknown).assign(auction=auction.name, award_usd=award_usd))
    return Upgrades(stacked_frame(tables, _COLUMNS), warning_table(warnings))


def statuses(inputs: Inputs) -> Rows:
    """III.C.8: each upgrade in priority order, and whether it earns in the month being settled."""
    rows = Rows.of(inputs.upgrades.drop_duplicates("upgrade").sort_values("priority"))
    reasons = {
        "pool_funded": rows["funding"] == "pool",
        "built_too_early": rows["in_service"] < str(inputs.settings.earliest_qualified_upgrade),
        "not_yet_in_service": np.array(
            [day[:7] > inputs.month for day in rows["in_service"]], bool
        ),
        "support_ended": rows["support_end"] < inputs.month,
        "life_ended": rows["life_end"] < inputs.month,
    }
    return rows.assign(status=np.select(list(reasons.values()), list(reasons), "qualified"))


def without(network: Network, changes: Rows) -> Network:
    """The network as it was before one upgrade."""
    branches, interfaces = Rows.of(network.branches), Rows.of(network.interfaces)
    for change in map(vars, changes.records()):
        if all(np.isnan(change[f"prior_{name}"]) for name in _BRANCH_VALUES):
            others = branches["branch"] != change["branch"]
            branches = branches.assign(in_service=branches["in_service"] & others)
        branches = _restored(branches, change, "branch", _BRANCH_VALUES)
        interfaces = _restored(interfaces, change, "interface", ("limit_mw", "reverse_limit_mw"))
    return replace(network, branches=branches.frame(), interfaces=interfaces.frame())


def _restored(table: Rows, change: Mapping[str, Any], key: str, names: Iterable[str]) -> Rows:
    own, prior = table[key] == change[key], {name: change[f"prior_{name}"] for name in names}
    return table.assign(
        **{name: np.where(own & ~np.isnan(was), was, table[name]) for name, was in prior.items()}
    )


def _rises(inputs: Inputs, auction: Auction, upgrades: Rows, held: Rows, all_usd: float) -> Rows:
    """Clear the same bids, with the same rights held, as upgrades come out from last to first."""
    bids, changes = Rows.of(inputs.bids[auction.name]), Rows.of(inputs.upgrades)
    network, revenue_usd = inputs.network.during(auction.term), [all_usd]
    rules = auction.price_rule, auction.award_step_mw
    for name in upgrades["upgrade"][::-1]:
        network = without(network, changes[changes["upgrade"] == name])
        revenue_usd.insert(0, clearing.revenue_usd(bids, period_of(network, auction, held), *rules))
    return upgrades.assign(
        revenue_without_usd=revenue_usd[:-1],
        revenue_with_usd=revenue_usd[1:],
        rise_usd=round_usd(np.diff(revenue_usd)),
    )
