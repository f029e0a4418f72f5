"""What the summary notebooks and exhibits say where two features meet."""

import nbformat
import pytest

from arr_core import load_study, notebook
from tests.isone.conftest import BIDS, FROM_BIDS, PUBLISHED, UPGRADES
from tests.support import ROOT


@pytest.fixture
def opening(monkeypatch):
    """Returns the sentences that a summary notebook writes about a run."""

    def sentences(run, folder="isone"):
        shown = []
        monkeypatch.setattr(notebook, "start", lambda *arguments: run)
        monkeypatch.setattr(notebook, "show", lambda *things: shown.append(things[0]))
        names = {}
        for cell in nbformat.read(ROOT / "notebooks" / folder / "00_summary.ipynb", 4).cells:
            if cell.cell_type == "code":
                exec(cell.source, names)
        return repr(shown[0])

    return sentences


@pytest.mark.parametrize(("revenue_usd", "named"), [(1850, True), (0, False), (-1850, False)])
def test_nobody_gets_the_most_unless_somebody_is_paid(chain, opening, revenue_usd, named):
    run = chain(auctions=[PUBLISHED | {"revenue_usd": revenue_usd}])
    assert ("gets the most" in opening(run)) == named


def test_a_constraint_is_not_ranked_against_an_auction_that_shows_none(chain, opening):
    tables = {"limits": {"WE": 100}, "bids": f"{BIDS}\nb,X,buy,W,E,200,1"}
    raised = "constraint that raised the most revenue is WE, with $100.00."
    assert f"The {raised}" in opening(chain(auctions=FROM_BIDS, **tables))
    published = PUBLISHED | {"name": "B", "hours": "off_peak"}
    mixed = chain(auctions=[published, *FROM_BIDS], **tables)
    assert f"In the auctions that were cleared from bids, the {raised}" in opening(mixed)


def test_pooled_revenue_does_not_count_as_capacity_with_no_price(opening):
    study = ROOT / "parameters" / "isone" / "estimate" / "study.yaml"
    run = load_study(study, overrides={"adjustment": "whole_month"}).run()
    pricing = run.table("pricing")
    assert set(pricing["status"]) == {"own_prices", "pooled"}
    assert not pricing.query("status == 'own_prices'")["unpriced_mw"].any()
    assert "on average, 100% of" in opening(run, "isone_estimate")


def test_the_revenue_without_an_upgrade_is_said_to_lack_the_later_ones_too(chain):
    run = chain(
        limits={"WE": 100, "EN": 50},
        auctions=FROM_BIDS,
        bids=f"{BIDS}\nb,X,buy,W,E,200,1\nc,Y,buy,E,N,200,2",
        upgrades=f"""{UPGRADES}
            First,S,1,participant,2000-01-01,WE,60
            Second,S,2,participant,2000-01-01,EN,20""",
    )
    exhibit = run.exhibit("upgrade_awards")
    # Without only the first, the auction would raise 60 × 1 + 50 × 2.
    assert exhibit.table["revenue_without_usd"].tolist() == [60 * 1 + 20 * 2, 100 * 1 + 20 * 2]
    assert "also without all those after it" in exhibit.note
