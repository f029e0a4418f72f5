"""Sections 9.2 and 9.8: what is posted, and when."""

import pytest

from arr_core.app.run.documents import full_report
from tests.tcc.studies import BIDS, monthly, run

INTERFACE = "interface,branch,limit_mw,reverse_limit_mw\nCentral,X-Y,90,60"
SECRET = BIDS + "Ash-1,,Ash,X,Y,10,777.77,,\nBirch-1,,Birch,X,Y,500,3,,"


def test_lbmp_components_are_averaged_by_hours_relative_to_the_reference_bus(tmp_path):
    """January 2000 has 21 weekdays: 336 peak hours of 744. February has 696 hours. The period in
    which the auction is held, and the eleventh before it, are left out."""
    history = """location,month,hours,congestion_price,losses_price
        Y,2000-01,peak,11,1
        Y,2000-01,off_peak,4,1
        X,2000-01,peak,1,0
        Y,2000-02,all,6,2
        Y,2000-05,all,99,99
        Y,1995-04,all,99,99
        Y,1995-05,all,5,5"""
    rows = run(tmp_path, [monthly()], lbmp_history=history).table("posted_lbmps")
    rows = rows[rows["location"] == "Y"].set_index("period")
    assert list(rows.index) == ["Summer 1995", "Winter 1999-00"]
    winter = rows.loc["Winter 1999-00"]
    assert winter["congestion_price"] == pytest.approx((336 * 10 + 408 * 4 + 696 * 6) / 1440)
    assert winter["losses_price"] == pytest.approx((744 * 1 + 696 * 2) / 1440)


def test_flow_histograms_split_peak_from_off_peak_with_no_holiday(tmp_path):
    """5 July 1999 was a Monday holiday and 3 July a Saturday. Flows span 80 MW: bands of 10."""
    hours = [("05", 6, 5), ("05", 7, 85), ("05", 22, 80), ("05", 23, 12), ("03", 12, 19)]
    history = "interface,date,hour,flow_mw\nCentral,1999-04-30,1,500\n" + "\n".join(
        f"Central,1999-07-{day},{hour},{mw}" for day, hour, mw in hours
    )
    result = run(
        tmp_path, [monthly(peak_and_off_peak=True)], interfaces=INTERFACE, flow_history=history
    )
    bands = result.table("posted_flows")[["hours", "from_mw", "to_mw", "hour_count"]]
    assert bands.values.tolist() == [
        ["off_peak", 0, 10, 1],
        ["off_peak", 10, 20, 2],
        ["peak", 80, 90, 2],
    ]


def test_constrained_hours_add_up_over_the_last_two_periods(tmp_path):
    history = """facility,month,hours,constrained_hours
        A,1999-06,peak,10
        A,1999-07,off_peak,5
        B,1999-06,all,40
        B,1999-06,peak,30
        A,1999-04,all,99"""
    rows = run(tmp_path, [monthly()], constraint_history=history).table("posted_constrained_hours")
    assert rows[["facility", "constrained_hours"]].values.tolist() == [["B", 40], ["A", 15]]


@pytest.mark.parametrize("month", ["0001-01", "9999-12"])
def test_history_with_a_placeholder_for_its_date_is_left_out(tmp_path, month):
    history = f"facility,month,hours,constrained_hours\nA,1999-06,all,10\nA,{month},all,99"
    rows = run(tmp_path, [monthly()], constraint_history=history).table("posted_constrained_hours")
    assert rows["constrained_hours"].tolist() == [10]


def test_capabilities_prices_and_awards_are_posted(tmp_path):
    result = run(tmp_path, [monthly()], interfaces=INTERFACE, bids=SECRET)
    posted = result.table("posted_capabilities")[["period", "limit_mw", "reverse_limit_mw"]]
    assert posted.values.tolist() == [["June 2000", 90, 60]]
    prices = result.exhibit("posted_prices").table.set_index("location")["price"].to_dict()
    assert prices == {"X": 0, "WEST": 0, "Y": 3, "EAST": 3}
    won = result.table("posted_awards")[["bidder", "awarded_mw", "price"]]
    assert won.values.tolist() == [["Ash", 10, 3], ["Birch", 80, 3]]


@pytest.mark.parametrize(("day", "posted"), [("2000-11-29", False), ("2000-11-30", True)])
def test_a_bid_price_is_public_only_six_months_after_the_auction(tmp_path, day, posted):
    result = run(tmp_path, [monthly(held_on="2000-05-31")], {"published_on": day}, bids=SECRET)
    whole = full_report(result)
    report = whole.public(posted_bids=True)
    exhibits = [exhibit for chapter in report.chapters for exhibit in chapter.exhibits]
    rows = [" ".join(row) for e in exhibits for row in e.cells(None).all_rows]
    showing = [row for row in rows if "777.77" in row]
    assert len(showing) == 2 * posted  # the posting, and the demand curve
    assert not any("Ash" in row for row in showing)
    assert any(e.title.startswith("Supply and demand") for e in exhibits) == posted
    assert not any(e.title.startswith("Statement") for e in exhibits)
    by_default = whole.public().chapters
    assert not any("777.77" in str(e.cells(None)) for c in by_default for e in c.exhibits)


def test_an_alias_is_the_same_in_every_auction_and_study_with_one_key(tmp_path):
    def aliases(key, bids):
        settings = {"published_on": "2005-01-01", "alias_key": key}
        result = run(tmp_path, [monthly("2000-06"), monthly("2000-07")], settings, bids=bids)
        return result.table("posted_bids").groupby("bid_price")["alias"].agg(set).to_dict()

    first = aliases("one", SECRET)
    assert len(first[777.77]) == 1 and first[777.77] != first[3]
    assert aliases("one", SECRET + "\nA,,Alder,X,Y,1,1,,")[777.77] == first[777.77]
    assert aliases("two", SECRET)[777.77] != first[777.77]
