"""Qualified Upgrade Awards (III.C.8): what each upgrade adds to an auction's revenue."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from arr_core.arrays import stack, warning_table
from arr_core.auction import clearing
from arr_core.isone.auctions import Auctions, period_of, rights_held
from arr_core.isone.inputs import Inputs
from arr_core.isone.settings import Auction
from arr_core.money import round_usd, split_usd, total_usd
from arr_core.network.model import Network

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
    for auction in inputs.settled:
        if auction.bids:
            table = _rises(inputs, auctions, auction)
        else:
            given = inputs.upgrade_awards[inputs.upgrade_awards["auction"] == auction.name]
            table = given.assign(status="as_published", rise_usd=round_usd(given["amount_usd"]))
            if given.empty and (statuses(inputs)["status"] == "qualified").any():
                warnings.append(
                    f"{auction.name}: published prices cannot show what an upgrade added, and "
                    "upgrade_awards has no row for this auction, so none is paid (III.C.8)."
                )
        earns = table["status"].isin(["qualified", "as_published"])
        award_usd = table["rise_usd"].clip(lower=0).where(earns, 0.0)
        available_usd = max(auctions.revenue_usd(auction.name), 0)
        if total_usd(award_usd) > available_usd:
            award_usd = split_usd(available_usd, award_usd)
            warnings.append(f"{auction.name}: upgrade awards were scaled down to the revenue.")
        tables.append(
            table.assign(auction=auction.name, award_usd=award_usd).reindex(columns=_COLUMNS)
        )
    return Upgrades(stack(tables, _COLUMNS), warning_table(warnings))


def statuses(inputs: Inputs) -> pd.DataFrame:
    """III.C.8: each upgrade in priority order, and whether it earns in the month being settled."""
    rows = inputs.upgrades.drop_duplicates("upgrade").sort_values("priority")
    reasons = {
        "pool_funded": rows["funding"] == "pool",
        "built_too_early": rows["in_service"] < str(inputs.settings.earliest_qualified_upgrade),
        "not_yet_in_service": rows["in_service"].str[:7] > inputs.month,
        "support_ended": rows["support_end"] < inputs.month,
        "life_ended": rows["life_end"] < inputs.month,
    }
    return rows.assign(status=np.select(list(reasons.values()), list(reasons), "qualified"))


def without(network: Network, changes: pd.DataFrame) -> Network:
    """The network as it was before one upgrade."""
    branches, interfaces = network.branches.copy(), network.interfaces.copy()
    for change in changes.to_dict("records"):
        branch = branches["branch"] == change["branch"]
        interface = interfaces["interface"] == change["interface"]
        if all(np.isnan(change[f"prior_{name}"]) for name in _BRANCH_VALUES):
            branches.loc[branch, "in_service"] = False
        for table, rows, names in (
            (branches, branch, _BRANCH_VALUES),
            (interfaces, interface, ("limit_mw", "reverse_limit_mw")),
        ):
            for name in names:
                if not np.isnan(change[f"prior_{name}"]):
                    table.loc[rows, name] = change[f"prior_{name}"]
    return replace(network, branches=branches, interfaces=interfaces)


def _rises(inputs: Inputs, auctions: Auctions, auction: Auction) -> pd.DataFrame:
    """Clear the same bids, with the same rights held, as upgrades come out from last to first."""
    upgrades, network = statuses(inputs), inputs.network.during(auction.term)
    held = rights_held(inputs, auction, auctions.awards)
    revenue_usd = [auctions.revenue_usd(auction.name)]
    for name in upgrades["upgrade"][::-1]:
        network = without(network, inputs.upgrades[inputs.upgrades["upgrade"] == name])
        period, rules = (
            period_of(network, auction, held),
            (auction.price_rule, auction.award_step_mw),
        )
        revenue_usd.insert(0, clearing.revenue_usd(inputs.bids[auction.name], period, *rules))
    return upgrades.assign(
        revenue_without_usd=revenue_usd[:-1],
        revenue_with_usd=revenue_usd[1:],
        rise_usd=round_usd(np.diff(revenue_usd)),
    )
