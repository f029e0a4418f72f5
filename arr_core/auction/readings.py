"""The readings that every transmission auction shares, as a report lists them."""

from collections.abc import Collection


def network_readings() -> list[tuple[str, str]]:
    return [
        (
            "Feasibility",
            "Flows are lossless DC. Normal ratings and interface limits hold in the base case and "
            "emergency ratings after each contingency, both ways. Counterflow counts.",
        ),
        ("Money", "Amounts are whole cents, and every split uses largest remainders."),
    ]


def auction_readings(price_rules: Collection[str]) -> list[tuple[str, str]]:
    aims = " or the ".join(sorted(rule.replace("_", " ") for rule in price_rules))
    return [
        (
            "Auctions",
            "Earlier awards with the same hours and an overlapping term are held fixed. Where "
            "they exceed the share of a limit on offer, the limit rises to their flow.",
        ),
        ("Ties", "Of equally good awards, those with the least Σ award² ÷ bid MW are taken."),
        (
            "Prices",
            f"Of the prices that support the awards, those with the {aims} are taken; then those "
            "that put shadow prices on line outages before transformer outages; then the least "
            "Σ shadow price². Location prices are rounded to the cent.",
        ),
    ]
