"""What a TCC report leads with, the months and sizes of its warnings, and its exhibits' titles."""

import pytest

from arr_core.tcc.exhibits.totals import findings, headlines
from tests.tcc.studies import BIDS, HOLDINGS, monthly, run, staged


@pytest.fixture(scope="module")
def november(tmp_path_factory):
    """F holds 40 MW of the line's 100 for the winter, and O gets all remaining revenue.

    June sells 100 MW at $9, and rejects C's bid. The winter's auction sells 60 MW at $5. In
    November's, F sells its 40 MW at $2.
    """
    return run(
        tmp_path_factory.mktemp("study"),
        [
            monthly("2000-06", bids="june_bids.csv"),
            staged("semi_annual", "2000-11", "2001-04", bids="winter_bids.csv"),
            monthly("2000-11", bids="november_bids.csv", offers="november_offers.csv"),
        ],
        {"month": "2000-11", "alias_key": "key"},
        holdings=HOLDINGS + "H,F,purchased,X,Y,40,2000-11,2001-04,no",
        owner_shares="owner,share\nO,1",
        participants="participant,credit_limit_usd\nB,\nC,1",
        june_bids=BIDS + "a,,B,X,Y,500,9,,\nc,,C,X,Y,25,9,,",
        winter_bids=BIDS + "w,,B,X,Y,500,5,,",
        november_bids=BIDS + "n,,B,X,Y,500,2,,",
        november_offers="holder,source,sink,mw\nF,X,Y,40",
    )


def test_the_months_own_dollars_come_before_the_whole_studys(november):
    assert list(headlines(november).items()) == [
        ("Paid by buyers, monthly auction for November 2000", "$80.00"),
        ("Paid by buyers, auctions starting November 2000", "$380.00"),
        ("To Transmission Owners, auctions starting November 2000", "$300.00"),
        ("Paid by buyers, whole study (3 auctions)", "$1,280.00"),
        ("To Transmission Owners, whole study (3 auctions)", "$1,200.00"),
    ]
    assert findings(november).startswith("Buyers pay $80.00 in the monthly Reconfiguration")
    assert november.exhibit("auction_results", month="2000-11").total("bills_usd") == 380
    assert november.exhibit("statement", holder="B").note.endswith("net −$380.00.")


def test_a_month_in_which_no_auction_starts_leads_with_nothing(november):
    december = november.study.change(month="2000-12").run()
    assert next(iter(headlines(december).values())) == "$0.00"
    assert findings(december).startswith("No auction starts in December 2000")


def test_a_warning_has_its_months_and_its_mw(november):
    (warning,) = november.table("warnings").itertuples()
    assert "rejected" in warning.warning
    assert (warning.start, warning.end, warning.mw) == ("2000-06", "2000-06", 25)


@pytest.mark.parametrize("name", ["auction_results", "rounds", "awards", "zone_prices"])
def test_each_choice_of_auctions_has_its_own_title(november, name):
    choices = [{}, {"types": "reconfiguration"}, {"types": "semi_annual"}, {"auction": "2000-06"}]
    assert len({november.exhibit(name, **choice).title for choice in choices}) == len(choices)
