"""What ended in one term or period neither stops the next nor is charged in it."""

import pytest

from arr_core import load_study
from tests.icap.studies import (
    BASE,
    SPOT,
    column,
    market,
    offers,
    paid,
    prices,
    refusal,
    warned,
    write,
)
from tests.icap.test_outlook import POSTED, totals

JUNE, JULY = (SPOT | {"name": month, "month": month} for month in ("2004-06", "2004-07"))
IMPORT = {
    "resources": BASE["resources"] + "\nImport,FarCo,East,90,,",
    "external_areas": "area,limit_mw\nEast,",
}
FAILURES = "resource,last_delivery,next_delivery\n"


def test_a_failure_follows_a_contract_and_not_the_next_months_sale(tmp_path):
    run = market(
        tmp_path,
        [JUNE, JULY],
        bilaterals="lse,resource,mw,start,end\nUp,Import,40,2004-06,2004-09",
        offers=offers() + "\ni,Import,25,0",
        external_failures=FAILURES + "Import,2004-06-20,",
        **IMPORT,
    )
    assert column(run, "charges", "month", "mw") == {"2004-06": 65, "2004-07": 40}
    assert warned(run, "what it sold afresh for 2004-07 is not charged")


def test_a_summers_failure_does_not_reach_a_winter_that_has_its_own(tmp_path):
    winter = SPOT | {"name": "winter", "month": "2004-10"}
    run = market(
        tmp_path,
        [JULY, winter],
        {"month": "2004-10"},
        offers=offers() + "\ni,Import,25,0",
        external_failures=FAILURES + "Import,2004-07-31,\nImport,2004-10-10,2004-10-13",
        **IMPORT,
    )
    assert run.table("charges")[["mw", "hours"]].to_numpy().tolist() == [[25, 48]]


def test_an_open_failure_from_a_term_that_is_not_listed_is_flagged(tmp_path):
    run = market(
        tmp_path,
        offers=offers() + "\ni,Import,25,0",
        external_failures=FAILURES + "Import,2003-09-28,",
        **IMPORT,
    )
    assert run.table("charges")[["mw", "hours"]].to_numpy().tolist() == [[25, 30 * 24]]
    assert warned(run, "Import last delivered on 2003-09-28, before this Capability Period")


def test_a_charge_for_an_earlier_period_is_not_dropped_in_silence(tmp_path):
    deratings = "resource,month,authorized_mw,found,billed\nFree,2004-05,0,retrospective,2004-06"
    run = market(tmp_path, deratings=deratings)
    assert run.table("charges").empty
    assert warned(run, "The derating of Free in 2004-05 is not billed in 2004-06")


def test_posted_prices_of_a_locality_that_ended_do_not_stop_the_next_season(tmp_path):
    areas = BASE["areas"].splitlines()[0] + ",end\nNYCA,,1000,1.25,0.2,4,8,1.2,"
    areas += "\nNYC,NYCA,400,0.625,0.2,8,16,1.5,2004-09"
    study = totals(areas=areas, settings={"month": "2004-10"})
    posted = POSTED + "2004-09,NYCA,2.5\n2004-09,NYC,8\n2004-10,NYCA,2"
    assert prices(market(tmp_path, **study, posted_prices=posted)) == {"NYCA": 2}
    said = refusal(tmp_path, **study, posted_prices=posted + "\n2004-11,NYC,8")
    assert "row 5, column area: unknown area 'NYC'" in said


def test_a_shared_offer_of_a_resource_that_ended_shrinks_to_nothing(tmp_path):
    resources = BASE["resources"].replace("qualified", "qualified,end") + "\nOld,X,LI,9,,,2004-05"
    shared = offers().replace("price", "price,if_unsold") + "\nold,Old,9,0,yes"
    assert prices(market(tmp_path, resources=resources, offers=shared))["LI"] == 4.8


@pytest.mark.parametrize(
    ("auction", "qualified", "sold_mw"),
    [
        ({"type": "capability_period"}, "2004-05-02", 10),
        ({"type": "capability_period"}, "2004-05-03", 0),
        ({"type": "monthly"}, "2004-05-25", 10),
        ({"type": "monthly"}, "2004-05-26", 0),
    ],
)
def test_an_undated_auction_is_no_later_than_the_tariff_allows(
    tmp_path, auction, qualified, sold_mw
):
    """2 May is 30 days before the summer, and the spot auction is on 25 May."""
    run = market(
        tmp_path,
        [
            auction | {"name": "a", "offers": "o.csv", "bids": "b.csv"},
            SPOT | {"held": "2004-05-25"},
        ],
        resources=BASE["resources"] + f"\nNew,NewCo,NYCA,10,,{qualified}",
        o="offer,resource,mw,price,if_unsold\nn,New,10,1,yes",
        b="bid,bidder,area,mw,price\nu,Up,NYCA,10,4",
    )
    assert column(run, "awards", "offer", "awarded_mw")["n"] == sold_mw


def test_a_spot_auction_with_no_offers_is_flagged(tmp_path):
    assert warned(market(tmp_path, [{"name": "s", "type": "spot"}]), "'s' has no offers")


@pytest.mark.parametrize(("mw", "doubted"), [(37_000, False), (150_000, True)])
def test_one_resource_may_stand_for_the_state(tmp_path, mw, doubted):
    path = write(
        tmp_path,
        areas=BASE["areas"].splitlines()[0] + "\nNYCA,,32000,1.2,0.09,8,,1.12",
        lse_loads=None,
        resources=f"resource,supplier,area,ucap_mw\nAll,G,NYCA,{mw}",
        offers=f"offer,resource,mw,price\na,All,{mw},0",
    )
    assert ("kW, not" in " ".join(load_study(path).warnings)) == doubted


@pytest.mark.parametrize(
    ("choice", "usd"), [("bought_at_charge", 10_000 * 50 + 30_000 * 68.75), ("declined", 500_000)]
)
def test_a_late_offer_above_the_charge(tmp_path, choice, usd):
    # The City lacks 40 MW, and its charge is 68.75.
    run = market(
        tmp_path,
        settings={"post_spot_above_charge": choice},
        resources=BASE["resources"] + "\nNew,NewCo,NYC,50,,2004-06-01",
        offers=offers(free=10),
        post_spot_offers="offer,month,resource,mw,price\na,2004-06,New,10,50\nb,2004-06,New,40,70",
    )
    assert paid(run, "post_spot_sale") == {"NewCo": usd}


def test_a_check_with_nothing_to_compare_says_so(tmp_path, shipped):
    checks = market(tmp_path).checks()
    assert set(checks["check"][~checks["checked"]]) == {
        *(f"Two-sided auctions: {part}" for part in ("locations", "optimality", "phases")),
        "Deficiencies",
        "Load-shift payments",
    }
    assert shipped.checks()["checked"].all()
