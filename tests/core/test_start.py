"""The start for large auctions changes no result. Here it is forced on for small ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from arr_core import load_study
from arr_core.engine.auction import optimum, simplex, start
from arr_core.engine.errors import ComputationError
from arr_core.engine.network import grid, topologies
from tests import reference
from tests.core.test_auction_properties import grids, random_auction  # noqa: F401
from tests.support import CASES, assert_matches_case

TABLES = ("awards", "prices", "constraints")


def refuse(*_):
    raise ComputationError("this route is closed")


def force(monkeypatch, closed="solve"):
    """With one route closed, so that no fall-back can hide a fault in the other."""
    monkeypatch.setattr(optimum, "_LARGE_BIDS", 0)
    monkeypatch.setattr(optimum, "_LARGE_SIZE", 0)
    monkeypatch.setattr(optimum, "solve", simplex.solve)
    monkeypatch.setattr(optimum, "finish", simplex.finish)
    monkeypatch.setattr(optimum, closed, refuse)
    monkeypatch.setattr(simplex, "_SPARE_BIDS", 1)


def cleared(study):
    tables = study.run().step("auctions")
    return {name: tables[name] for name in TABLES}


def assert_same(found, expected, exact=False):
    for name in TABLES:
        tolerance = {"check_exact": True} if exact else {"rtol": 0, "atol": 1e-6}
        pd.testing.assert_frame_equal(found[name], expected[name], **tolerance)


def random_study(folder, seed):
    """Zones, an interface and a double outage. Odd seeds have ties, and every third is sold out."""
    tables = reference.random_tables(seed, size=14, bids=120, ties=bool(seed % 2))
    keys = {"auctions.monthly.capacity_share": 0.9 if seed % 3 else 0.3}
    return load_study(reference.write_tables(folder, tables), overrides=keys)


@pytest.mark.parametrize("seed", range(12))
def test_with_sales_rights_held_and_periods(grids, monkeypatch, seed):  # noqa: F811
    expected = random_auction(seed).cleared(grids)
    force(monkeypatch)
    assert_same(random_auction(seed).cleared(grids), expected)


@pytest.mark.parametrize("seed", range(6))
def test_every_route_gives_the_same_digits(tmp_path, monkeypatch, seed):
    study = random_study(tmp_path, seed)
    small = cleared(study)
    force(monkeypatch, closed="finish")
    without = cleared(study)
    assert_same(without, small)
    force(monkeypatch)
    assert_same(cleared(study), without, exact=True)


@pytest.mark.parametrize("seed", range(4))
def test_a_bad_guess_costs_only_time(tmp_path, monkeypatch, seed):
    study = random_study(tmp_path, seed)
    expected = cleared(study)
    force(monkeypatch)
    monkeypatch.setattr(start, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(start, "_STEPS", 1)
    assert_same(cleared(study), expected)


@pytest.mark.parametrize("case", ["isone_five_bus", "tcc_section_9_9"])
def test_the_cases_clear_the_same_from_a_start(monkeypatch, case):
    force(monkeypatch)
    assert_matches_case(load_study(CASES / case / "study.yaml").run().tables, CASES / case)


def test_the_steps_find_the_constraints_that_bind(tmp_path, monkeypatch):
    found = []

    def finish(program, guess):
        found.append((program, guess, simplex.finish(program, guess)))
        return found[-1][2]

    force(monkeypatch)
    monkeypatch.setattr(start, "_GOOD_ENOUGH", 0)
    monkeypatch.setattr(optimum, "finish", finish)
    cleared(random_study(tmp_path, 2))
    program, guess, vertex = found[0]
    assert set(vertex.constraints[0]) <= set(guess.constraints[0])
    best_usd = program.value @ vertex.awards_mw
    assert program.value @ guess.awards_mw == pytest.approx(best_usd, rel=0.01)


def test_the_steps_go_on_while_an_overload_exceeds_a_usual_bid(tmp_path, monkeypatch):
    worst = []

    def finish(program, guess):
        used_mw = program.used_mw(guess.constraints, guess.awards_mw)
        over_mw = used_mw - program.headroom_mw(guess.constraints)
        worst.append(over_mw.max() / program.most_mw.mean())
        return simplex.finish(program, guess)

    force(monkeypatch)
    monkeypatch.setattr(start, "_GOOD_ENOUGH", np.inf)
    monkeypatch.setattr(start, "_STEPS", 3)
    monkeypatch.setattr(optimum, "finish", finish)
    cleared(random_study(tmp_path, 2))
    assert max(worst) < 1.05  # the steps see the limits through rough factors


def test_a_guess_that_promises_too_much_ends_at_the_optimum(tmp_path, monkeypatch):
    def first_order(program):
        guess = start.first_order(program)
        return replace(guess, awards_mw=np.where(program.value > 0, program.most_mw, 0.0))

    study = random_study(tmp_path, 4)
    expected = cleared(study)
    force(monkeypatch)
    monkeypatch.setattr(optimum, "first_order", first_order)
    assert_same(cleared(study), expected)


def test_substitution_by_levels_equals_a_dense_solve(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_LARGE_BUSES", 0)
    topologies.forget()
    own = random_study(tmp_path, 1).run().inputs.network.grid()
    # Negative reactances make the factorisation pivot, and an open branch makes an island.
    susceptance = own.susceptance * np.resize([1, -0.7, 1], len(own.susceptance))
    susceptance[-1] = 0
    odd = grid.Grid(own.bus_count, own.from_bus, own.to_bus, susceptance, 3)
    topologies.forget()
    for one in (own, odd):
        branches, free = np.flatnonzero(one.closed), one.free
        sent = one.incidence.toarray()[branches].T
        expected = np.zeros(sent.shape)
        expected[free] = np.linalg.solve(one.bus_matrix.toarray()[free][:, free], sent[free])
        assert one.transfer_angles(branches) == pytest.approx(expected, abs=1e-10)
        assert (one.transfer_angles(branches[:1]) == one.transfer_angles(branches)[:, :1]).all()
