"""A change gives what editing the file would, and one that cannot is refused."""

import numpy as np
import pandas as pd
import pytest

from arr_core import InputError, load_study
from tests.support import CASES, ROOT, edit

NEW_BID = {"bid": "M6", "bidder": "New", "source": "E", "sink": "D", "mw": 40, "price": 99.5}
SHIPPED = ROOT / "parameters" / "isone" / "study.yaml"


@pytest.mark.parametrize(
    ("change", "file", "old", "new"),
    [
        (
            {"table": "branches", "where": {"branch": "E-D"}, "set": {"normal_mw": np.float64(90)}},
            "branches.csv",
            "E,D,0.0297,240",
            "E,D,0.0297,90",
        ),
        (
            {"table": "bids", "where": {"auction": "monthly", "mw": 200}, "scale": {"price": 1.1}},
            "monthly_bids.csv",
            "200,30",
            "200,33",
        ),
        (
            {"table": "bids", "add": NEW_BID | {"auction": "monthly"}},
            "monthly_bids.csv",
            "M1,",
            "M6,New,buy,E,D,40,99.5\nM1,",
        ),
        (
            {"table": "excepted_transactions", "remove": {"transaction": ["ET1"]}},
            "excepted_transactions.csv",
            "ET1,East LSE 2,E,D,100,True\n",
            "",
        ),
    ],
)
def test_a_change_equals_an_edit_of_the_file(base, five_bus, unchanged_run, change, file, old, new):
    changed = five_bus.change([change]).run()
    edit(base.with_name(file), old, new)
    edited = load_study(base).run()
    for name in ("awards", "prices", "settlement"):
        pd.testing.assert_frame_equal(changed.table(name), edited.table(name))
    assert not changed.table("settlement").equals(unchanged_run.table("settlement"))


def test_take_out_and_rows_for_a_table_that_the_study_lacks(five_bus):
    outage = {"branch": "C-B", "start": "Jul 2004", "end": "2004-07"}
    changes = [{"take_out": "A-D"}, {"table": "planned_outages", "add": [outage]}]
    network = five_bus.change(changes).run().inputs.network
    for month, out in (("2004-07", ["A-D", "C-B"]), ("2004-08", ["A-D"])):
        assert network.during(month).branches.query("~in_service")["branch"].tolist() == out
    assert "A-D" not in set(network.contingencies["branch"])


def test_an_added_whole_number_stays_whole(five_bus):
    row = {"upgrade": "u", "holder": "h", "priority": 3, "funding": "pool", "branch": "E-D"}
    change = {"table": "upgrades", "add": row | {"in_service": "2004-01-01"}}
    priorities = five_bus.change([change]).run().inputs.upgrades["priority"]
    assert priorities.astype(str).tolist() == ["1", "2", "3"]


def test_scale_load_reaches_every_load_of_a_zone(shipped):
    study = shipped(SHIPPED)
    old, new = (
        study.run().inputs,
        study.change([{"scale_load": 1.5, "where": {"zone": "CT"}}]).run().inputs,
    )
    factor = np.where(old.network.buses["zone"] == "CT", 1.5, 1)
    for month in ("2012-07", "2012-08"):
        assert new.network.load_mw(month) == pytest.approx(old.network.load_mw(month) * factor)
    factor = np.where(old.peak_loads["zone"] == "CT", 1.5, 1)
    assert list(new.peak_loads["peak_mw"]) == pytest.approx(
        list(old.peak_loads["peak_mw"] * factor)
    )


def test_scale_load_raises_the_capacity_requirement(shipped):
    study = shipped(CASES / "icap_spot" / "study.yaml")
    prices = study.change([{"scale_load": 1.03}]).run().table("spot_prices").set_index("area")
    assert prices.at["NYCA", "requirement_mw"] == pytest.approx(32_000 * 1.03 * 1.18 * (1 - 0.09))


def test_a_change_that_a_dated_table_hides_is_told(shipped):
    change = {"table": "branches", "where": {"branch": "Sanford-Seabrook"}, "set": {"normal_mw": 9}}
    warning = "ratings.csv: in its months it replaces the changed normal_mw of Sanford-Seabrook."
    assert warning in shipped(SHIPPED).change([change]).warnings


def bids(**keys):
    return {"table": "bids", **keys}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"take_out": ["A-D", "E-DD"]}, ".take_out: no row of branches has branch 'E-DD' (did you"),
        ({"table": "bid", "scale": {"mw": 2}}, ".table: unknown table 'bid' (did you mean bids?)"),
        ({"table": "prices", "scale": {"price": 2}}, ": this study has no prices table"),
        ({"table": "holdings", "scale": {"mw": 2}}, ": matches no row of holdings"),
        (bids(scale={"prize": 2}), ".scale.prize: bids has no such column (did you mean price?)"),
        (bids(remove={"bider": "x"}), ".remove.bider: bids has no such column (did you mean bid"),
        (bids(remove={"bid": "M1", "side": "sell"}), ": matches no row of bids"),
        (bids(remove={"auction": "anual"}), ".remove.auction: no row of bids has auction 'anual'"),
        (bids(remove={}), ".remove: cannot be empty"),
        (bids(scale={"bidder": 2}), ".scale.bidder: only a column of numbers can be scaled"),
        (bids(scale={"mw": -1}), ".scale.mw: -400.0 cannot be negative (annual_bids.csv, row 2)"),
        (bids(set={"mw": "lots"}), ".set.mw: 'lots' is not a number"),
        (bids(set={"mw": None}), ".set.mw: a value is required"),
        (bids(set={"mw": [1, 2]}), ".set.mw: must be one value"),
        (
            bids(where={"bid": "M1"}, set={"sink": "NEMO"}),
            ".set.sink: unknown location 'NEMO' (did you mean NEMA?) (monthly_bids.csv, row 2)",
        ),
        (bids(add=NEW_BID), ".add.0: needs an 'auction', to say where the row goes"),
        (bids(add=NEW_BID | {"auction": "x"}), ".add.0.auction: unknown auction 'x'"),
        (bids(set={"auction": "anual"}), ".set.auction: unknown auction 'anual' (did you mean"),
        (bids(set={"mw": 1, "Quantity": 2}), ".set.Quantity: this and mw are one column"),
        (bids(add={"auction": "annual", "bid": "x"}), ".add.0: the row needs bidder, source, sink"),
        (
            bids(add=NEW_BID | {"auction": "monthly", "bid": "M1"}),
            ".add.0.bid: duplicate bid 'M1', also in row 2",
        ),
        (bids(add=NEW_BID, where={"bid": "M1"}), ": 'add' takes no 'where'"),
        (bids(set={"mw": 1}, scale={"mw": 2}), ": a change needs exactly one of set, scale, add"),
        ({"scale": {"mw": 2}}, ": 'scale' needs a 'table'"),
        ({"scale_load": "3%"}, ".scale_load: '3%' should be a valid number"),
        ({"scale_load": 2, "where": {"bus": "A"}}, ": 'scale_load' chooses by zone only"),
        ({"scale_load": 2, "where": {"zone": "NEMO"}}, ".where.zone: no row of a load table has"),
        ({"takeout": "A-D"}, ".takeout: unknown key (did you mean take_out?)"),
    ],
)
def test_a_bad_change(five_bus, change, message):
    with pytest.raises(InputError) as caught:
        five_bus.change([change])
    assert str(caught.value).startswith(f"changes.0{message}")


def test_a_file_cites_the_line_of_its_change(base, problems):
    path = base.with_name("s.yaml")
    path.write_text(
        "extends: study.yaml\nchanges:\n- take_out: A-D\n- take_out: A-D\n"
        "- {table: bids, where: {bid: M1}, set: {source: B}}\n"
    )
    assert problems(path) == [
        "s.yaml, line 4, key changes.1.take_out: 'A-D' is already out of service",
        "monthly_bids.csv, row 2, column sink: the path begins and ends at 'B' "
        "(the row is changed by s.yaml, line 5, key changes.2.set.source)",
    ]


def test_one_of_two_auctions_that_share_every_row_changes_alone(base):
    study = load_study(base, overrides={"auctions.monthly.bids": "annual_bids.csv"})
    changed = study.change([bids(where={"auction": "annual"}, scale={"mw": 2})])
    in_file_mw = pd.read_csv(base.with_name("annual_bids.csv"))["mw"].sum()
    totals = changed.table("bids").groupby("auction")["mw"].sum().to_dict()
    assert totals == {"annual": 2 * in_file_mw, "monthly": in_file_mw}


def test_a_column_answers_to_its_synonyms_and_the_studys_own_heading(base):
    study = load_study(base, overrides={"headings": {"bids": {"Wanted": "mw"}}})
    changes = [bids(where={"Bid ID": "M1"}, scale={name: 2}) for name in ("Wanted", "Quantity")]
    before, after = (s.table("bids").set_index("bid")["mw"] for s in (study, study.change(changes)))
    assert (after / before)[after != before].to_dict() == {"M1": 4}


def test_a_row_moves_to_another_auction(five_bus):
    moved = five_bus.change([bids(where={"bid": "M1"}, set={"auction": "annual"})])
    assert moved.table("bids").query("bid == 'M1'")["auction"].tolist() == ["annual"]
    assert moved.run().table("awards").query("bid == 'M1'")["auction"].tolist() == ["annual"]
