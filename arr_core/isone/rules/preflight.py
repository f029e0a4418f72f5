"""What the steps would refuse, as far as it shows without clearing an auction."""

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from arr_core.engine.errors import InputError, Problem
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.arrs import Arrs
from arr_core.isone.rules.prices import path_prices, published_prices
from arr_core.isone.rules.stage1 import first_stage
from arr_core.isone.rules.stage3 import contract_arrs, entitlements
from arr_core.isone.rules.terms import rights_held, rights_won, unbacked_offers


def preflight(inputs: Inputs) -> None:
    problems: list[Problem] = []

    @contextmanager
    def noting() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            problems.extend(error.problems)

    # An offer cannot be backed if it is too large even had every earlier bid to buy won.
    most_won: dict[str, pd.DataFrame] = {}
    for auction in (a for a in inputs.needed if a.bids):
        bids = inputs.bids[auction.name]
        most_held = rights_held(inputs, auction, most_won)
        problems += unbacked_offers(inputs, auction, most_held, "can hold at most")
        buys = bids[bids["side"] == "buy"]
        most_won[auction.name] = rights_won(buys.assign(awarded_mw=buys["mw"]), auction)

    stage1: dict[str, Arrs] = {}
    contracts: list[Arrs] = []
    with noting():
        stage1 = first_stage(inputs).after[1]
    with noting():
        contracts = [contract_arrs(inputs, entitlements(inputs))]
    for auction in (a for a in inputs.settled if a.prices):
        prices = published_prices(inputs, auction)
        with noting():
            for arrs in ([stage1[auction.name]] if stage1 else []) + contracts:
                path_prices(inputs, auction, prices, arrs)
    if problems:
        raise InputError(problems)
