"""The problems that the steps would raise, as far as they show without clearing an auction."""

import pandas as pd

from arr_core.engine.errors import InputError, Problem
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.arrs import Arrs
from arr_core.isone.rules.prices import path_prices, published_prices
from arr_core.isone.rules.stage1 import first_stage
from arr_core.isone.rules.stage3 import contract_arrs, entitlements
from arr_core.isone.rules.terms import awards_as_rights, rights_held, unbacked_offers


def preflight(inputs: Inputs) -> None:
    """Raise one InputError with every problem that the inputs alone show."""
    problems = [*_offer_problems(inputs), *_arr_problems(inputs)]
    if problems:
        raise InputError(problems)


def _offer_problems(inputs: Inputs) -> list[Problem]:
    """Return the offers that would be too large even if every earlier bid to buy had won."""
    problems: list[Problem] = []
    most_won: dict[str, pd.DataFrame] = {}
    for auction in inputs.needed:
        if not auction.bids:
            continue
        most_held = rights_held(inputs, auction, most_won)
        problems += unbacked_offers(inputs, auction, most_held, holds="can hold at most")
        bids = inputs.bids[auction.name]
        buys = bids[bids["side"] == "buy"]
        most_won[auction.name] = awards_as_rights(buys.assign(awarded_mw=buys["mw"]), auction)
    return problems


def _arr_problems(inputs: Inputs) -> list[Problem]:
    """Return the problems of ARRs that join two islands, or that have no published price."""
    problems: list[Problem] = []
    arrs_by_auction: dict[str, list[Arrs]] = {auction.name: [] for auction in inputs.settled}
    try:
        for name, arrs in first_stage(inputs).stage1_arrs.items():
            arrs_by_auction[name].append(arrs)
    except InputError as error:
        problems += error.problems
    try:
        contracts = contract_arrs(inputs, entitlements(inputs))
        for arr_sets in arrs_by_auction.values():
            arr_sets.append(contracts)
    except InputError as error:
        problems += error.problems

    for auction in inputs.settled:
        if not auction.prices:
            continue
        prices = published_prices(inputs, auction)
        try:
            for arrs in arrs_by_auction[auction.name]:
                path_prices(inputs, auction, prices, arrs)
        except InputError as error:
            problems += error.problems
    return problems
