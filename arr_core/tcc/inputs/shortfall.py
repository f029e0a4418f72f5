"""A sale of more TCCs than the seller has."""

from types import SimpleNamespace

import pandas as pd

from arr_core.periods import Term

# An offer typed to two decimals may exceed the MW held by this much.
SHORTFALL_MW = 0.005


def not_held(
    holdings: pd.DataFrame, seller: str, sale: SimpleNamespace, held: str, section: str
) -> str:
    """The cause of an error about a sale of more than the seller has."""
    rights = holdings[(holdings["kind"] == "grandfathered_right") & (holdings["holder"] == seller)]
    has_right = ((rights["source"] == sale.source) & (rights["sink"] == sale.sink)).any()
    return (
        f"'{seller}' sells {sale.mw:g} MW from {sale.source} to {sale.sink} for "
        f"{Term(sale.start, sale.end)}, but has {held} MW that it may sell"
        + f" in the holding '{sale.holding}'" * bool(sale.holding)
        + "; a Grandfathered Right is never sold" * bool(has_right)
        + f" (section {section})"
    )
