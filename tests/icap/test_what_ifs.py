"""A what-if has an answer, and each sensitivity equals a rerun. The market is that of `studies`."""

import random

import pytest

from arr_core import InputError, load_study
from arr_core.app.run.loading import preflight
from arr_core.app.run.results import loaded
from tests.icap.studies import BASE, SHIPPED, SPOT, checked, column, offers, prices, warned, write
from tests.icap.test_outlook import POSTED, totals
from tests.icap.test_properties import csv, random_market, random_tree

MONTHLY = {"name": "m", "type": "monthly", "offers": "o.csv", "bids": "b.csv"}
RESALE = {
    "auctions": [MONTHLY, SPOT],
    "o": "offer,resource,mw,price\nn,North,100,2",
    "b": "bid,bidder,area,mw,price\nt,Trader,NYCA,100,9",
    "offers": offers(north=670).replace("price", "price,seller") + "\nr,North,100,0,Trader",
}


def changed(folder, changes, overrides=None, **study):
    what_if = load_study(write(folder, **study)).change(changes, overrides=overrides)
    preflight(loaded(what_if))
    return checked(what_if.run())


def resource(name, **values):
    return {"table": "resources", "where": {"resource": name}, "set": values}


def test_contracts_and_offers_shrink_to_a_smaller_resource(tmp_path):
    run = changed(
        tmp_path,
        [resource("Free", ucap_mw=30)],
        bilaterals="lse,resource,mw\nA,Free,40\nB,Free,20",
        deratings="resource,month,authorized_mw\nFree,2004-06,140",
    )
    assert column(run, "certifications", "holder", "mw", month="2004-06") == {"A": 20, "B": 10}
    # The City has 180 MW, and the state 1,060.
    assert prices(run) == {"NYCA": 3.5, "NYC": 12, "LI": 4.8}
    assert warned(run, "contract of A for Free shrinks from 40.00 MW to 20.00 MW")
    assert warned(run, "offer Free for 2004-06 shrinks from 70.00 MW to 0.00 MW")


@pytest.mark.parametrize(
    "change",
    [{"table": "resources", "remove": {"resource": "Free"}}, resource("Free", end="2004-05")],
    ids=["removed", "ended"],
)
def test_a_retired_resource_sells_nothing(tmp_path, change):
    run = changed(tmp_path, [change], bilaterals="lse,resource,mw\nA,Free,40")
    assert prices(run)["NYC"] == 10 * (300 - 150) / 100


def test_removed_udrs_count_as_none(tmp_path):
    run = changed(
        tmp_path,
        [{"table": "udrs", "remove": {"udr": "Cable"}}],
        resources=BASE["resources"].replace("qualified", "udr") + "\nImport,FarCo,East,20,,Cable",
        external_areas="area,limit_mw\nEast,",
        udrs="udr,area,mw\nCable,LI,20",
        bilaterals="lse,resource,mw\nIsle,Import,20",
    )
    assert prices(run)["LI"] == 6 * (150 - 110) / 50
    assert warned(run, "Import shrinks from 20.00 MW to 0.00 MW, its part of the UDRs Cable")


def test_a_resale_shrinks_when_its_seller_no_longer_bids(tmp_path):
    run = changed(tmp_path, [{"table": "bids", "remove": {"bidder": "Trader"}}], **RESALE)
    assert prices(run)["NYCA"] == 5 and warned(run, "offer r for 2004-06 shrinks from 100.00 MW")


def test_imports_shrink_to_a_lower_limit_and_a_shift_to_the_load_left(tmp_path):
    run = changed(
        tmp_path,
        [{"table": "lse_loads", "where": {"lse": "B"}, "set": {"peak_mw": 30}}],
        {"external_limit_mw": 20},
        resources=BASE["resources"] + "\nImport,FarCo,East,90,,",
        external_areas="area,limit_mw\nEast,",
        bilaterals="lse,resource,mw\nUp,Import,80",
        load_shifts="shift,date,area,district,from_lse,to_lse,peak_mw\ns,2004-06-02,NYC,City,B,A,50",
    )
    assert prices(run)["NYCA"] == 5 * (1200 - 1120) / 200
    assert column(run, "shifted_loads", "shift", "load_mw") == {"s": 30}


@pytest.mark.parametrize(
    "study", [{"offers": offers(north=901)}, RESALE | {"o": "offer,resource,mw,price"}]
)
def test_a_fault_in_the_studys_own_files_is_still_refused(tmp_path, study):
    path = write(tmp_path, **study)
    with pytest.raises(InputError, match="sold twice"):
        load_study(path, overrides={"interest_rate": 0.01}).run().table("settlement")


@pytest.mark.parametrize("study", [{}, RESALE], ids=["alone", "beside a monthly auction"])
def test_a_bid_added_to_a_spot_auction_is_refused(tmp_path, study):
    bid = {"auction": "spot", "bid": "x", "bidder": "A", "area": "NYC", "mw": 5, "price": 9}
    with pytest.raises(InputError, match=r"Demand Curves bid|'spot' takes no bids"):
        load_study(write(tmp_path, **study)).change([{"table": "bids", "add": [bid]}])


@pytest.fixture(scope="module", params=["study.yaml", "four_areas.yaml", "outlook.yaml"])
def shipped_study(request):
    return load_study(SHIPPED.with_name(request.param))


@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_the_shipped_studies_run_with_a_fifth_more_or_less_load(shipped_study, factor):
    study = shipped_study.change([{"scale_load": factor}])
    state = checked(study.run()).table("spot_prices").iloc[0]
    assert (state["cleared_mw"] < state["requirement_mw"]) == (factor > 1)


def test_a_posted_price_is_read_on_the_curve_before_an_override(tmp_path):
    posted = POSTED + "2004-06,NYCA,2.5\n2004-06,NYC,8\n2004-06,LI,4.8"
    study = totals("", "", "", posted_prices=posted)
    run = changed(tmp_path, [], {"installed_reserve_margin": 0.3}, **study)
    # The 1,100 MW implied now meet a requirement of 1,040, for the rest of the summer too.
    state = column(run, "outlook", "month", "price", area="NYCA")
    assert state == {f"2004-0{month}": round(5 * (1248 - 1100) / 208, 2) for month in "6789"}


@pytest.mark.parametrize("seed", range(4))
def test_the_price_sensitivity_equals_a_rerun(tmp_path, seed):
    """The MW that are lost are a contract's in an even market, and an offer's in an odd one."""
    given, rng = random_market(seed, floor=seed != 2), random.Random(seed)
    area = rng.choice([line.split(",")[0] for line in given["areas"].splitlines()[1:]])
    given["auctions"] = given["auctions"][-1:]
    given["resources"] += f"\nOld,S7,{area},100,,\nNew,S8,{area},100,,"
    if seed % 2:
        given["offers"] += "\nold,Old,100,,,0,no,"
    else:
        given["bilaterals"] += "\nA,Old,100"
    study = load_study(write(tmp_path, **given))
    lost = {"resource": "Old", "month": "2004-07", "authorized_mw": 0}
    new = {"offer": "new", "resource": "New", "mw": 100, "price": 0}
    run = study.run()
    for mw, table, row in ((-100, "deratings", lost), (100, "offers", new)):
        said = column(run, "price_sensitivity", "area", "price", changed_area=area, change_mw=mw)
        assert said == prices(study.change([{"table": table, "add": [row]}]).run())


def random_outlook(seed):
    rng = random.Random(seed)
    tree, rows = random_tree(rng), []
    for area in tree.outside_in:
        peak_mw = round(sum(2000 + 10 * len(inner) for inner in tree.inside(area)), 1)
        curve = (1, 0.05, round(rng.uniform(3, 9), 2), rng.choice(["", 12]), 1.18)
        rows.append((area, tree.parent[area], peak_mw, *curve, peak_mw * rng.uniform(0.95, 1.1)))
    header = BASE["areas"].splitlines()[0] + ",supply_mw"
    return totals(areas=csv(header, rows), settings={"sensitivity_mw": 250, "month": "2004-10"})


@pytest.mark.parametrize("seed", [0, 5, 7])
def test_an_outlooks_steps_and_thresholds_equal_a_rerun(tmp_path, seed):
    """The winter's eight months are alike, so one rerun tries a change in each."""
    study = load_study(write(tmp_path, **random_outlook(seed)))
    run = checked(study.run())
    # The largest retirement that is printed is the one most likely to be impossible.
    steps = list(run.table("price_steps").groupby("changed_area")["change_mw"].min()[:4].items())
    rows = run.table("outlook").dropna(subset=["retire_mw", "enter_mw"], how="all")
    assert len(rows)
    turns = {}
    for row in rows.drop_duplicates("area").head(2).itertuples():
        apart = row.set_by == row.area
        way, mw = (1, row.enter_mw) if apart else (-1, row.retire_mw)
        turns[row.area, way * (mw - 1)] = (row.parent, apart)
        turns[row.area, way * mw] = (row.parent, not apart)

    month_of = dict(zip([*steps, *turns], run.table("outlook")["month"].unique(), strict=False))
    added = [
        {"name": month, "area": area, "mw": mw, "start": month, "end": month}
        for (area, mw), month in month_of.items()
    ]
    rerun = study.change([{"table": "supply_changes", "add": added}]).run()
    for area, mw in steps:
        said = column(run, "price_steps", "area", "price", changed_area=area, change_mw=mw)
        assert said == column(rerun, "outlook", "area", "price", month=month_of[area, mw])
    for (area, mw), (parent, then_apart) in turns.items():
        found = column(rerun, "outlook", "area", "price", month=month_of[area, mw])
        assert (found[area] > found[parent]) == then_apart
