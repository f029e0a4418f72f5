"""What a TCC report leads with, the months and sizes of its warnings, and its exhibits' titles."""

import pytest

from arr_core.tcc.exhibits.totals import findings, headlines
from tests.tcc.studies import BIDS, HOLDINGS, OFFERS, held, monthly, run, staged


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
    ]
    in_brief = november.exhibit("summary").table.set_index("figure")["amount_usd"]
    assert in_brief["Paid by buyers, whole study (3 auctions)"] == 1280
    assert in_brief["To Transmission Owners, whole study (3 auctions)"] == 1200
    assert "in which buyers pay $1,280.00" in findings(november)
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


def warning_with(result, words):
    warnings = result.table("warnings")
    (warning,) = warnings[warnings["warning"].str.contains(words)].itertuples()
    return warning


def test_counterflow_that_later_rounds_sell_is_not_counted_as_unsold(tmp_path):
    """A's 130 MW need 30 of B's 50, so B sells 5 MW in each of four rounds and keeps 30."""
    result = run(
        tmp_path,
        [staged("semi_annual", "2000-05", "2000-10", shares=[0.25] * 4)],
        holdings=HOLDINGS + "A,A,purchased,X,Y,130,,,no\nB,B,purchased,Y,X,50,,,no",
        offers=OFFERS + "1,B,Y,X,50,,,",
    )
    assert held(result, "2000-06") == {"A": 130, "B": 30}
    warning = warning_with(result, "counterflow")
    assert warning.mw == pytest.approx(30) and "Up to 30.00 MW" in warning.warning


def test_cuts_that_begin_in_different_months_add_up_where_they_overlap(tmp_path):
    """From July the line would carry 80 + 80 MW, so each Residual TCC loses 30."""
    rows = "A,P,residual,X,Y,80,2000-05,2000-10,no\nB,Q,residual,X,Y,80,2000-07,2000-10,no"
    result = run(tmp_path, holdings=HOLDINGS + rows)
    assert held(result, "2000-07") == {"P": 50, "Q": 50}
    warning = warning_with(result, "cut pro rata")
    assert warning.mw == pytest.approx(60) and "up to 60.00 MW" in warning.warning


def test_unallocated_dollars_of_several_months_are_not_given_as_one_months(tmp_path):
    """Each month's auction sells the line's 100 MW at $9."""
    auctions = [monthly("2000-06"), monthly("2000-08")]
    result = run(tmp_path, auctions, bids=BIDS + "a,,B,X,Y,500,9,,")
    text = warning_with(result, "unallocated").warning
    assert text.startswith("Over the whole study, $1,800.00 is unallocated")
