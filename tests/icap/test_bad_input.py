"""Each mistake is refused with its file, row, column and cause."""

import pytest

from tests.icap.studies import BASE, SPOT, market, offers, refusal, warned

AREAS, UNITS = BASE["areas"], BASE["resources"]
SHIFT = "shift,date,area,district,from_lse,to_lse,peak_mw\n"
CONTRACT = "lse,resource,mw\n"
DERATING = "resource,month,authorized_mw,found,billed\n"
EXTERNAL = {"resources": UNITS + "\nImport,X,East,90,,", "external_areas": "area,limit_mw\nEast,50"}
FAILURE = "resource,last_delivery,next_delivery\n"
MONTHLY = {"name": "m", "type": "monthly", "bids": "bids.csv"}
BIDS = "bid,bidder,area,mw,price,month\n"

MISTAKES = [
    (
        {"areas": AREAS.replace("NYCA,,", "NYCA,NYC,")},
        "areas.csv, row 2, column parent: the areas form a loop: NYCA is in NYC is in NYCA",
    ),
    (
        {"areas": AREAS.replace("LI,NYCA", "LI,LI")},
        "row 4, column parent: the areas form a loop: LI is in LI",
    ),
    (
        {"areas": AREAS.replace("LI,NYCA", "LI,")},
        "row 4, column parent: only the whole state has no parent",
    ),
    (
        {"areas": AREAS.replace("LI,NYCA", "LI,NYCAA")},
        "row 4, column parent: unknown area 'NYCAA' (did you mean NYCA?)",
    ),
    (
        {"areas": AREAS.replace("8,1.2", "8,1")},
        "areas.csv, row 2, column zero_crossing: 1 must be above 1",
    ),
    (
        {"areas": AREAS.replace("16,1.5", "16,0.9")},
        "areas.csv, row 3, column zero_crossing: 0.9 must be above 1",
    ),
    (
        {"areas": AREAS.replace("0.2,8", "20,8")},
        "row 3, column derating: must be a fraction below 1",
    ),
    (
        {"areas": AREAS.replace("8,16", "8,7")},
        "row 3, column max_price: is below the reference price",
    ),
    ({"areas": AREAS.replace("0.625", "")}, "row 3, column requirement_ratio: a value is required"),
    ({"areas": AREAS.splitlines()[0]}, "areas.csv: has no area for 2004-06 to 2004-09"),
    (
        {"areas": AREAS.replace("NYCA,400", "NYCA,"), "lse_loads": None},
        "row 3, column peak_mw: a value is required",
    ),
    (
        {"resources": "resource,supplier,area,ucap_mw,end\nNorth,N,NYCA,900,2004-07"},
        "resources.csv, row 2, column start: the row covers only part",
    ),
    (
        {"resources": UNITS.replace("BayCo,LI", "BayCo,K")},
        "resources.csv, row 5, column area: unknown area 'K'",
    ),
    (
        {"resources": UNITS.replace("900,,", "900,,2004-06-01")},
        "offers.csv, row 2, column resource: 'North' qualified on 2004-06-01, too late",
    ),
    ({"offers": offers(north=901)}, "offers.csv, row 2, column mw: 'North' would be sold twice"),
    (
        {"bilaterals": CONTRACT + "Up,North,200"},
        "offers.csv, row 2, column mw: 'North' would be sold twice: this is 770.00 MW, "
        "but other contracts, awards and offers leave 700.00 MW",
    ),
    (
        {"bilaterals": CONTRACT + "Up,Bay,100\nA,Bay,51"},
        "bilaterals.csv, row 3, column mw: 'Bay' would be sold twice",
    ),
    (
        {"bilaterals": CONTRACT + "Upp,North,1"},
        "bilaterals.csv, row 2, column lse: unknown LSE, bidder or supplier 'Upp'",
    ),
    (
        {"bilaterals": CONTRACT + "Up,Import,51", **EXTERNAL},
        "bilaterals.csv, row 2, column mw: brings external capacity in 2004-06 to 51.00 MW",
    ),
    (
        {"offers": offers() + "\nx,Nort,1,0"},
        "offers.csv, row 6, column resource: unknown resource 'Nort' (did you mean North?)",
    ),
    (
        {"offers": offers() + "\nx,,1,0"},
        "row 6, column resource: give a resource or, for a resale, a seller and an area",
    ),
    ({"offers": offers() + "\nx,North,1,-2"}, "offers.csv, row 6, column price"),
    (
        {"districts": "district,peak_mw\nNorth,500\nCity,410\nIsland,100"},
        "districts.csv, row 3, column peak_mw: its LSEs' loads add up to 400.00 MW",
    ),
    (
        {"districts": "district,peak_mw\nNorth,500\nCity,400"},
        "lse_loads.csv, row 5, column district: unknown district 'Island'",
    ),
    (
        {"load_shifts": SHIFT + "s,2004-06-02,NYC,City,B,A,101"},
        "load_shifts.csv, row 2, column peak_mw: 'B' has only 100.00 MW",
    ),
    (
        {"load_shifts": SHIFT + "s,2004-06-02,NYC,City,Up,A,1"},
        "row 2, column from_lse: 'Up' has no load in area 'NYC'",
    ),
    (
        {"load_shifts": SHIFT + "s,2004-06-02,NYC,City,A,A,1"},
        "row 2, column to_lse: is the LSE that loses the load",
    ),
    (
        {"load_shifts": SHIFT + "s,2004-06-02,LI,Island,Isle,,100"},
        "row 2, column peak_mw: leaves no load",
    ),
    (
        {
            "resources": "resource,supplier,area,ucap_mw,udr\nN,N,NYCA,30,Cable",
            "udrs": "udr,area,mw\nCable,LI,25",
            "offers": "offer,resource,mw,price",
        },
        "resources.csv, row 2, column ucap_mw: brings 'Cable' to 30.00 MW",
    ),
    (
        {"deratings": DERATING + "Bay,2004-06,151,,"},
        "deratings.csv, row 2, column authorized_mw: exceeds",
    ),
    (
        {"deratings": DERATING + "Bay,2004-06,1,,2004-07"},
        "row 2, column billed: is only for a retrospective charge",
    ),
    (
        {"deratings": DERATING + "Bay,2004-06,1,retrospective,2004-10"},
        "row 2, column billed: must lie between",
    ),
    (
        {
            "deratings": DERATING + "Bay,2004-06,1,retrospective,2004-07",
            "settings": {"month": "2004-07"},
        },
        "row 2, column month: the study needs this month's spot auction",
    ),
    (
        {"external_failures": FAILURE + "North,,"},
        "external_failures.csv, row 2, column resource: 'North' is not external",
    ),
    (
        {"external_failures": FAILURE + "Import,2004-06-09,2004-06-02", **EXTERNAL},
        "row 2, column next_delivery: is before the last delivery",
    ),
    (
        {"external_failures": FAILURE + "Import,2004-06-02,\nImport,2004-06-09,", **EXTERNAL},
        "row 3, column last_delivery: overlaps the failure in row 2",
    ),
    (
        {"surplus_forecasts": "area,year,surplus\nNYCA,2004,yes"},
        "row 2, column area: only New York City and Long Island",
    ),
    ({"auctions": [SPOT, SPOT | {"name": "again"}]}, "2004-06 already has a spot auction"),
    ({"auctions": [SPOT, SPOT | {"month": "2004-07"}]}, "duplicate auction 'spot'"),
    (
        {"auctions": [SPOT | {"bids": "bids.csv"}], "bids": BIDS},
        "the Demand Curves bid in a spot auction",
    ),
    ({"auctions": [MONTHLY | {"held": "2004-06-01"}], "bids": BIDS}, "must be before 2004-06"),
    ({"auctions": [SPOT | {"collected": "2004-07-02"}]}, "must not be after the rebates"),
    (
        {"auctions": [MONTHLY], "bids": BIDS + "b,A,NYC,1,1,2004-10"},
        "bids.csv, row 2, column month: 'm' trades 2004-06 to 2004-09",
    ),
    (
        {"auctions": [MONTHLY], "bids": BIDS + "b,A,NYC,1,1,\nb,A,NYC,1,1,2004-06"},
        "column bid: 'm' has another bid of this name",
    ),
    (
        {"auctions": [MONTHLY], "bids": BIDS + "b,A,J,1,1,"},
        "bids.csv, row 2, column area: unknown area 'J'",
    ),
    ({"settings": {"new_york_city": "NY"}}, "key new_york_city: unknown area 'NY'"),
]


@pytest.mark.parametrize(("study", "message"), MISTAKES, ids=[text[:60] for _, text in MISTAKES])
def test_mistake_is_named(tmp_path, study, message):
    assert message in refusal(tmp_path, **study)


def test_auctions_of_another_period_are_named_and_left(tmp_path):
    run = market(tmp_path, [SPOT, SPOT | {"name": "winter", "month": "2004-10"}])
    assert set(run.table("awards")["auction"]) == {"spot"}
    assert warned(run, "are not cleared: winter")


def test_rows_may_differ_by_capability_period(tmp_path):
    header, state = AREAS.splitlines()[0], "NYCA,,1000,1.25,0.2,{},8,1.2,{},{}"
    areas = [header + ",start,end", state.format(4, "", "2004-09"), state.format(2, "2004-10", "")]
    run = market(
        tmp_path,
        settings={"month": "2004-11"},
        areas="\n".join(areas),
        lse_loads="lse,area,district,peak_mw\nUp,NYCA,North,1000",
        resources="resource,supplier,area,ucap_mw\nNorth,NorthCo,NYCA,1000",
        offers=offers(1000, 0, 0, 0),
    )
    assert run.table("spot_prices")["price"].tolist() == [2 / 0.8]
