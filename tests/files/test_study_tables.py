"""A study's inputs as DataFrames, and frames and removed auctions as changes."""

import pandas as pd
import pytest

from arr_core import InputError, load_study, open_run
from arr_core.app.run.public_edition import public_warnings
from tests.support import ROOT, arr_here, public

SHIPPED = ROOT / "parameters"
STUDIES = [
    SHIPPED / "isone" / "study.yaml",
    SHIPPED / "nyiso_tcc" / "study.yaml",
    SHIPPED / "nyiso_icap" / "study.yaml",
    SHIPPED / "nyiso_icap" / "outlook.yaml",
    SHIPPED / "portfolio" / "study.yaml",
]


def upside_down(study):
    """The study's tables, in an order that makes each a real replacement."""
    return {name: table[::-1] for name, table in study.tables.items()}


def assert_same_rows(one, other):
    assert list(one) == list(other)
    for name, table in one.items():
        by_value = (t.sort_values(list(t), ignore_index=True) for t in (table, other[name]))
        pd.testing.assert_frame_equal(*by_value, obj=name)


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_studys_own_tables_given_back_change_nothing(shipped, path):
    study = shipped(path)
    assert study.change(tables=study.tables)._loaded.files == study._loaded.files
    assert_same_rows(study.change(tables=upside_down(study)).tables, study.tables)


@pytest.mark.parametrize("file", ["pm_frankenstein_70.raw", "psb_IEEE300Bus.raw"])
def test_a_grid_files_tables_can_be_given_back(file, tmp_path):
    grid = next(public("data/psse").rglob(file))
    keys = f"format: 1\nmarket: nyiso_tcc\ntitle: T\nmonth: 2001-07\nnetwork: {{file: '{grid}'}}\n"
    (tmp_path / "study.yaml").write_text(keys + "tables: {}\nauctions: []\n")
    study = load_study(tmp_path / "study.yaml")
    assert {"buses", "branches", "contingencies"} <= set(study.tables)
    assert_same_rows(study.change(tables=upside_down(study)).tables, study.tables)
    halved = study.table("branches").assign(normal_mw=50.0)
    given = load_study(tmp_path / "study.yaml", tables={"branches": halved})
    assert set(given.table("branches")["normal_mw"]) == {50}


def test_a_row_that_auctions_share_is_there_for_each(shipped):
    in_file = pd.read_csv(SHIPPED / "nyiso_icap" / "spot_offers.csv")
    offers = shipped(SHIPPED / "nyiso_icap" / "study.yaml").table("offers")
    for auction in ("July spot", "August spot"):
        own = in_file[in_file["auction"].isna() | (in_file["auction"] == auction)]
        assert set(offers.loc[offers["auction"] == auction, "offer"]) == set(own["offer"])
    assert (offers["auction"] != "").all()


def test_a_row_that_loses_its_auction_is_in_all_that_share_its_file(shipped):
    named = pd.read_csv(SHIPPED / "nyiso_icap" / "spot_offers.csv").dropna(subset="auction")
    where = named.iloc[0][["auction", "offer"]].to_dict()
    study = shipped(SHIPPED / "nyiso_icap" / "study.yaml")
    renamed = {"auction": None, "offer": "everywhere"}
    offers = study.change([{"table": "offers", "where": where, "set": renamed}]).table("offers")
    months = ("May", "June", "July", "August", "September")
    found = offers.loc[offers["offer"] == "everywhere", "auction"]
    assert list(found) == [f"{month} spot" for month in months]


def test_editing_a_frame_leaves_the_study_alone(base, five_bus, unchanged_run):
    study = load_study(base)
    for frame in (study.table("bids"), study.tables["branches"], study.tables.peak_loads):
        frame.iloc[:, -1] = frame.iloc[0, -1]
        del frame[frame.columns[0]]
    assert_same_rows(study.tables, five_bus.tables)
    assert study.run().table("settlement").equals(unchanged_run.table("settlement"))


def test_a_table_that_the_study_lacks_has_its_columns(five_bus):
    assert "planned_outages" not in five_bus.tables
    assert list(five_bus.table("planned_outages")) == ["branch", "start", "end"]
    with pytest.raises(KeyError, match="no table is named 'bid'; choose from"):
        five_bus.table("bid")


def test_a_run_from_edited_frames_is_stored_and_reproduces(five_bus, tmp_path):
    study = five_bus.change([{"table": "bids", "scale": {"price": 2}}])
    bids = study.table("bids")
    bids.loc[bids["bid"] == "M1", "mw"] = 12.5
    scenario = study.change(tables={"bids": bids}).change([{"scale_load": 1.1}])
    pd.testing.assert_frame_equal(scenario.table("bids"), bids)
    scenario.run().write(tmp_path / "run", tables_only=True)
    stored = open_run(tmp_path / "run")
    pd.testing.assert_frame_equal(stored.study.table("bids"), bids)
    assert arr_here("verify", tmp_path / "run").returncode == 0


def test_a_frame_has_our_column_names_whatever_the_files_headings(base):
    text = base.with_name("peak_loads.csv").read_text().splitlines()
    rows = [text[0].replace("peak_mw", "Final") + ",peak_mw", *(f"{row},1" for row in text[1:])]
    base.with_name("peak_loads.csv").write_text("\n".join(rows))
    headings = {"peak_loads": {"Final": "peak_mw", "peak_mw": "unused"}}
    study = load_study(base, overrides={"headings": headings})
    doubled = study.table("peak_loads").eval("peak_mw = 2 * peak_mw")
    assert study.change(tables={"peak_loads": doubled}).table("peak_loads").equals(doubled)


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("bids", {"auction": "anual"}, "bids.csv, row 2, column auction: unknown auction"),
        ("bids", {"mw": -1.0}, "dataframes/bids.csv, row 2, column mw: -1.0 cannot be negative"),
        ("bid", {}, "tables['bid']: the study has no such table (did you mean bids?)"),
    ],
)
def test_a_bad_frame_names_its_row(five_bus, name, edit, message):
    with pytest.raises(InputError) as caught:
        five_bus.change(tables={name: five_bus.table("bids").assign(**edit)})
    assert message in str(caught.value)


def test_a_file_that_a_replacement_would_hide_is_refused(base):
    study = load_study(base)
    scenario = study.change(tables={"bids": study.table("bids")[1:]})
    extra = base.with_name("extra.csv")
    extra.write_bytes(base.with_name("monthly_bids.csv").read_bytes())
    with pytest.raises(InputError, match=r"monthly\.bids: an earlier change replaces every row"):
        scenario.change(overrides={"auctions.monthly.bids": "extra.csv"})


def test_a_replaced_table_cannot_be_left_out_in_silence(five_bus):
    study = five_bus
    scenario = study.change(tables={"nema_contracts": study.table("nema_contracts")[1:]})
    with pytest.raises(InputError, match="an earlier change replaces every row of nema_contracts"):
        scenario.change(overrides={"tables.nema_contracts": None})


def test_a_frame_of_branches_keeps_the_circuits_that_a_con_file_names(tmp_path):
    files = {
        "study.yaml": "format: 1\nmarket: nyiso_tcc\ntitle: T\nmonth: 2001-07\nauctions: []\n"
        "network: {buses: buses.csv, branches: branches.csv, contingencies: one.con}",
        "buses.csv": "bus,zone,load_mw\n1,W,10\n2,E,10",
        "branches.csv": "branch,from_bus,to_bus,reactance_pu,normal_mw,emergency_mw\n"
        "Old,1,2,0.1,50,60\nNew,1,2,0.1,200,240",
        "one.con": "CONTINGENCY one\nOPEN BRANCH FROM BUS 1 TO BUS 2 CKT 1\nEND\nEND",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    study = load_study(tmp_path / "study.yaml")
    scenario = study.change(tables={"branches": study.table("branches").assign(normal_mw=55.0)})
    assert list(scenario.table("contingencies")["branch"]) == ["Old"]


def test_a_frame_named_by_its_key_is_not_changed_twice(five_bus):
    study = five_bus.change([{"scale_load": 1.1}])
    with pytest.raises(InputError, match="earlier changes would be made to it again"):
        study.change(tables={"tables.peak_loads": study.table("peak_loads")})


def test_a_frame_needs_a_name(five_bus):
    with pytest.raises(InputError, match="must give each frame under its table's name"):
        five_bus.change(tables=five_bus.table("bids"))


def test_a_duplicate_is_told_at_the_change_that_makes_it(five_bus):
    renamed = {"table": "bids", "where": {"bid": "A1"}, "set": {"bid": "A2"}}
    with pytest.raises(
        InputError, match=r"changes\.0\.set\.bid: duplicate bid 'A2', also in row 3"
    ):
        five_bus.change([renamed])


def test_removing_an_auction_removes_its_rows_from_every_table(shipped):
    study = shipped(SHIPPED / "isone" / "study.yaml")
    for name in (study.table("elections")["auction"].iloc[0], "Jul 2012 on-peak"):
        without = study.change(overrides={f"auctions.{name}": None})
        for table in ("bids", "elections"):
            rows = study.table(table)
            kept = rows[rows["auction"] != name].reset_index(drop=True)
            pd.testing.assert_frame_equal(without.table(table), kept)


def test_a_trade_follows_the_auction_before_the_one_removed(shipped):
    study = shipped(SHIPPED / "nyiso_tcc" / "study.yaml")
    names = list(study.run().inputs.auctions)
    trade = study.table("trades").iloc[-1]
    without = study.change(overrides={f"auctions.{trade['after']}": None})
    assert without.table("trades").iloc[-1]["after"] == names[names.index(trade["after"]) - 1]


def test_changes_to_an_auction_go_with_it_but_none_may_follow(five_bus):
    row = {"auction": "monthly", "bid": "N", "bidder": "N", "source": "E", "sink": "D"}
    added = {"table": "bids", "add": row | {"mw": 1, "price": 1}}
    scaled = {"table": "bids", "where": {"bid": "M1"}, "scale": {"mw": 2}}
    without = five_bus.change([added, scaled]).change(overrides={"auctions.monthly": None})
    assert set(without.table("bids")["auction"]) == {"annual"}
    said = "Without 'monthly', change 2 does not find all that it looks for in bids."
    assert said in without.warnings
    with pytest.raises(InputError, match="unknown auction 'monthly'"):
        without.change([added])


def test_every_auction_can_be_removed_after_changes_to_bids(five_bus):
    study = five_bus
    edited = study.change(tables={"bids": study.table("bids")[1:]})
    edited = edited.change([{"table": "bids", "scale": {"mw": 2}}])
    assert edited.change(overrides={"auctions": []}).table("bids").empty


def test_changes_may_remove_or_move_the_rows_of_an_auction_removed(shipped):
    study = shipped(SHIPPED / "isone" / "study.yaml")
    gone, other = "Jul 2012 on-peak", "Jul 2012 off-peak"
    bids, without = study.table("bids"), {f"auctions.{gone}": None}
    first = {"auction": gone, "bid": bids.loc[bids["auction"] == gone, "bid"].iloc[0]}
    moved = {"table": "bids", "where": first, "set": {"auction": other, "bid": "moved"}}
    removed = {"table": "bids", "remove": {"auction": gone}}
    after = study.change([moved, removed], overrides=without).table("bids")
    assert list(after.loc[after["bid"] == "moved", "auction"]) == [other]
    assert len(after) == (bids["auction"] != gone).sum() + 1
    scaled = {"table": "bids", "where": {"auction": gone}, "scale": {"mw": 2}}
    with pytest.raises(InputError, match=f"no row of bids has auction '{gone}'"):
        study.change([scaled], overrides=without)


def test_a_change_may_remove_the_trades_after_an_auction_removed(shipped):
    study = shipped(SHIPPED / "nyiso_tcc" / "study.yaml")
    trades = study.table("trades")
    gone = trades["after"].iloc[-1]
    removed = {"table": "trades", "remove": {"after": gone}}
    after = study.change([removed], overrides={f"auctions.{gone}": None}).table("trades")
    assert after.equals(trades[trades["after"] != gone].reset_index(drop=True))


def test_a_new_name_for_an_auction_drops_no_row_in_silence(shipped):
    study = shipped(SHIPPED / "isone" / "study.yaml")
    with pytest.raises(InputError, match="unknown auction for this file 'Jul 2012 on-peak'"):
        study.change(overrides={"auctions.Jul 2012 on-peak.name": "July"})


def test_a_stored_scenario_keeps_its_base(five_bus, tmp_path):
    scenario = five_bus.change(overrides={"auctions.annual": None, "arr_capacity_share": 0.9})
    scenario = scenario.change([{"table": "bids", "remove": {"side": "sell"}}])
    scenario.run().write(tmp_path / "run", tables_only=True)
    base = open_run(tmp_path / "run").study._loaded.base()
    assert base.files == five_bus._loaded.files


def test_a_public_edition_keeps_no_warning_about_edited_bids(five_bus):
    bids = five_bus.table("bids")
    bids.loc[0, "price"] = 6e8
    scenario = five_bus.change(tables={"bids": bids})
    assert "600,000,000" in " ".join(scenario.warnings)
    assert "600,000,000" not in " ".join(public_warnings(scenario.run(), scenario.warnings))
