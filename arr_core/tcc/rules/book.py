"""What passes from one trade or round to the next, and the tables that record them."""

from collections import defaultdict
from collections.abc import Iterator

import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import Problem
from arr_core.engine.network.limits import CONSTRAINT_COLUMNS
from arr_core.engine.rows import Rows, stacked_frame
from arr_core.engine.run_warnings import warning_table
from arr_core.tcc.inputs.results import ROUND_KEY, Result
from arr_core.tcc.rules.ledger import ENTRY, Shortfall, netted
from arr_core.tcc.rules.offers import NOT_THE_OWNERS_CHOICE
from arr_core.tcc.rules.power_flows import POWER_FLOW_COLUMNS

_TCC = ["source", "sink", "start", "end"]
_LIMIT = [*ROUND_KEY, "period", *CONSTRAINT_COLUMNS, "limit_mw", "flow_mw"]
_COLUMNS = {
    "rounds": [*ROUND_KEY, "type", "stage", "share", "scaling_factor", "status", "reason", "bids",
               "awarded_mw", "sold_mw"],
    "awards": [*ROUND_KEY, "bid", "bidder", *_TCC, "bid_mw", "bid_price", "awarded_mw", "price",
               "amount_usd"],
    "sales": [*ROUND_KEY, "offer", "holder", "kind", *_TCC, "offered_mw", "reserve_price", "basis",
              "entered_mw", "sold_mw", "price", "amount_usd"],
    "prices": [*ROUND_KEY, "capability_period", "period", "location", "kind", "price", "unique"],
    "constraints": [*_LIMIT, "held_mw", "shadow_price", "sold_mw", "rent_usd"],
    "power_flows": [*ROUND_KEY, *POWER_FLOW_COLUMNS],
    "raised_limits": _LIMIT,
    "overloads": _LIMIT,
    "interface_values": [*ROUND_KEY, "interface", "congestion_usd"],
    "audit": [*ROUND_KEY, "side", "bid", "bidder", *_TCC, "mw", "held_mw", "exposure_usd", "status",
              "reason"],
    "submissions": ["auction", "term", "round", "bidder", "bids", "bids_usd", "earlier_usd",
                    "exposure_usd", "credit_limit_usd", "status", "reason"],
    "trades": ["sequence", "trade", "type", "after", "seller", "buyer", "source", "sink", "hours",
               "start", "end", "mw", "price", "amount_usd", "exposure_usd", "primary_holder",
               "reason"],
    "ledger": ENTRY,
}  # fmt: skip


AUCTION_TABLES = (*_COLUMNS, "warnings")


class Book:
    """The open positions, the credit used since the last auction, and the rows written so far.

    `sequence` numbers the trades and rounds in the order in which they change the ledger.
    """

    def __init__(self, *opening: pd.DataFrame) -> None:
        self.held = netted(*map(Rows.of, opening))
        self.sequence = 0
        self.committed_usd: dict[str, float] = defaultdict(float)
        self.tables: dict[str, list[Rows]] = defaultdict(list)
        self.warnings: list[str] = []
        self.unbacked: list[Problem] = []

    def post(self, *entries: Rows) -> None:
        self.tables["ledger"] += entries
        self.held = netted(self.held, *entries)

    def shrink(self, what: str, shortfall: Shortfall) -> None:
        """Records an offer or trade of more than is held, which only a what-if may have."""
        sale = shortfall.sale
        self.unbacked.append(shortfall.problem)
        self.warnings.append(
            f"{what}, from {sale.source} to {sale.sink}, shrinks from {sale.mw:,.2f} MW to the "
            f"{shortfall.held_mw:,.2f} MW that its seller then holds."
        )

    def closed(self) -> Result:
        tables = {name: stacked_frame(self.tables[name], own) for name, own in _COLUMNS.items()}
        said = _warnings(tables, stacked_frame(self.tables["unsettled"], ROUND_KEY))
        result = Result(**tables, warnings=warning_table([*self.warnings, *said]))
        result.unbacked = tuple(self.unbacked)
        return result


def _warnings(tables: dict[str, pd.DataFrame], unsettled: pd.DataFrame) -> Iterator[str]:
    """A public edition shows these too, so none has a bidder's name or price."""
    prices, sales, audit = (tables[name] for name in ("prices", "sales", "audit"))
    loose = prices[~prices["unique"].astype(bool)]
    if count := loose["sequence"].nunique():
        yield (
            f"In {count:,} round{'s' * (count > 1)}, other prices would support the same awards, "
            f"so the price rule chose them: {name_a_few(loose['auction'].unique(), 4)}. The prices "
            "table marks each."
        )
    limits = {
        "rights already held exceed these limits, which rose to their flow": "raised_limits",
        "the rounded awards exceed these limits": "overloads",
    }
    for text, table in limits.items():
        for auction, rows in tables[table].groupby("auction", sort=False):
            excess_mw = rows["flow_mw"] - rows["limit_mw"]
            worst_mw = excess_mw.groupby(rows["constraint"], sort=False).max()
            listed = (f"{name} ({mw:,.2f} MW over)" for name, mw in worst_mw.items())
            yield f"{auction}: {text}: {name_a_few(listed, 4)}."
    rounds = (
        (sales[sales["basis"] == "no_room"],
         "offers stay partly unsold, since the limits on offer have less room than they release,"),
        (sales[sales["basis"] == "counterflow"],
         "offers without a reserve stay partly unsold, since other rights rely on their "
         "counterflow and no bid takes it over,"),
        (unsettled,
         "the room that the sales need on some limit did not settle, so sellers as well as buyers "
         "were held to the capacity on offer there"),
        (audit[audit["reason"] == NOT_THE_OWNERS_CHOICE],
         "ETCNL and Residual TCCs go to Stage 1 whole (sections 8.1 and 8.4), so an offer of them "
         "with a reserve or to Stage 2 is set aside"),
        (audit[audit["status"] == "rejected"], "the audit record lists bids or offers rejected"),
    )  # fmt: skip
    for rows, text in rounds:
        for auction, names in rows.groupby("auction", sort=False)["round"]:
            yield f"{auction}: {text} in round {name_a_few(names.unique(), 4)}."
