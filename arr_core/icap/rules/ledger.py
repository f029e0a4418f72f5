"""A line of the ledger: one amount, with the arithmetic and the section behind it."""

import math
from collections.abc import Sequence

import numpy as np

from arr_core.errors import ComputationError
from arr_core.icap.inputs.study import KW_PER_MW, Row
from arr_core.money import round_usd, to_cents

# A line is `mw` × 1,000 × `price`, or else `base_usd`, times `part` ÷ `whole` (days, hours, load or
# dollars), to the cent, plus `rounding_usd`. MW and dollars are positive when the holder is paid.
LEDGER = (
    "month holder kind auction area item section mw:f price:f base_usd:f part:f whole:f "
    "rounding_usd:f amount_usd:f"
)

# Each kind of line: its name, and the heading that a bill adds it under.
KINDS = {
    "auction_sale": ("Sale", "forward"),
    "auction_purchase": ("Purchase", "forward"),
    "phase_2_gap": ("Gap in the second phase", "forward"),
    "spot_sale": ("Spot sale", "spot"),
    "surplus_sale": ("Surplus sold", "spot"),
    "spot_purchase": ("Spot purchase", "spot"),
    "supplier_spot_purchase": ("Spot purchase for a deficient supplier", "spot"),
    "deficiency_charge": ("Deficiency charge", "deficiency"),
    "supplier_deficiency_charge": ("Supplier's deficiency charge", "deficiency"),
    "external_charge": ("External supplier's charge", "deficiency"),
    "retrospective_charge": ("Retrospective charge", "deficiency"),
    "post_spot_sale": ("Sale after the spot auction", "deficiency"),
    "excess_rebate": ("Rebate of an Excess Amount", "rebates"),
    "load_gain_rebate": ("Rebate for gained load", "rebates"),
    "deficiency_rebate": ("Rebate of deficiency charges", "rebates"),
    "schedule_1": ("Reduction of Rate Schedule 1", "rebates"),
    "undistributed": ("Undistributed", "rebates"),
    "interest": ("Interest", "rebates"),
    "interest_earned": ("Interest earned on money held", "rebates"),
    "load_shift": ("Load shift, requirement", "load_shift"),
    "load_shift_excess": ("Load shift, excess capacity", "load_shift"),
    "load_shift_rebate": ("Load shift, less rebate", "load_shift"),
}


def line(holder: str, kind: str, section: str, **parts: object) -> Row:
    """Give `mw` and `price`, or `base_usd`; and any other column of the ledger."""
    row: Row = {"holder": holder, "kind": kind, "section": section, "part": 1.0, "whole": 1.0}
    row |= {"auction": "", "area": "", "item": "", "rounding_usd": 0.0}
    row |= {"mw": math.nan, "price": math.nan, "base_usd": math.nan, **parts}
    base_usd = row["base_usd"] if "base_usd" in parts else row["mw"] * KW_PER_MW * row["price"]
    row["exact_usd"] = base_usd * row["part"] / row["whole"]
    return row | {"amount_usd": float(round_usd(row["exact_usd"]))}


def add_up(lines: Sequence[Row], total_usd: float) -> list[Row]:
    """The lines, rounded by largest remainders so that they add up to the total exactly.

    Unlike a split by weights, the lines may have either sign, and none moves by a whole cent.
    """
    exact = np.array([row["exact_usd"] for row in lines]) * 100
    rounded = to_cents([row["amount_usd"] for row in lines])
    missing = int(to_cents(total_usd) - rounded.sum())
    if abs(missing) > len(lines):
        raise ComputationError(f"the lines of a bill miss their total by {missing} cents")
    cents, step = rounded.copy(), np.sign(missing)
    cents[np.argsort(-step * (exact - rounded).round(4), kind="stable")[: abs(missing)]] += step
    return [
        row | {"amount_usd": int(new) / 100, "rounding_usd": int(new - old) / 100}
        for row, new, old in zip(lines, cents, rounded, strict=True)
    ]
