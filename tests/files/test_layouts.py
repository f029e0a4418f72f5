"""Tables as people lay them out give the clean table's rows, and nothing is placed in silence."""

import io

import pandas as pd
import pytest

from arr_core import InputError, load_study
from arr_core.app.files.tables import Reader
from arr_core.app.files.workbooks import shown
from arr_core.app.run.market import MARKETS, market_named
from arr_core.app.run.results import loaded
from arr_core.app.run.workbook_study import write_workbook_study
from tests.files.sample import read, refusal
from tests.files.test_workbooks import HEAD, ROW, workbook
from tests.support import edit

CLEAN = "bid,source,mw,price\na,A,1,2\nb,B,3,4\n"
VALUES = [["a", "A", 1, 2], ["b", "B", 3, 4]]


def table(folder, market, name, text):
    schema = next(s for s in market_named(market).schemas if s.name == name)
    (folder / "t.csv").write_text(text)
    reader = Reader(folder)
    found = reader.table("t.csv", schema)
    reader.stop_on_problems()
    return found.rows[sorted(found.given)].to_dict("records"), reader.warnings


@pytest.mark.parametrize(
    ("market", "name", "text", "row"),
    [
        (
            "isone",
            "peak_loads",
            "LSE Name,Load Zone,Peak Load (MW)\nTown,NEMA,90",
            {"holder": "Town", "zone": "NEMA", "peak_mw": 90},
        ),
        (
            "isone",
            "bids",
            "Bid ID,Participant,Buy/Sell,From,To,Quantity (MW),Bid Price ($/MW)\n1,P,S,A,B,5,7",
            {"bid": "1", "bidder": "P", "side": "sell", "source": "A", "sink": "B"}
            | {"mw": 5, "price": 7},
        ),
        (
            "nyiso_tcc",
            "holdings",
            "TCC,Primary Holder,Type,POI,POW,MW,Winter (MW),End Date\n1,P,ETCNL,A,B,5,4,7/31/2004",
            {"holding": "1", "holder": "P", "kind": "etcnl", "source": "A", "sink": "B"}
            | {"mw": 5, "winter_mw": 4, "end": "2004-07"},
        ),
        (
            "nyiso_icap",
            "lse_loads",
            "Load Serving Entity,Locality,Transmission District,Peak Load\nL,NYC,D,9",
            {"lse": "L", "area": "NYC", "district": "D", "peak_mw": 9},
        ),
    ],
)
def test_natural_headings(tmp_path, market, name, text, row):
    assert table(tmp_path, market, name, text) == ([row], [])


def test_our_own_names_place_every_table_of_every_market(tmp_path):
    for market in MARKETS:
        for schema in market_named(market).schemas:
            (tmp_path / "t.csv").write_text(",".join(schema.names))
            assert Reader(tmp_path).table("t.csv", schema).given == set(schema.merged.names)


@pytest.mark.parametrize(
    ("headings", "values", "end", "warnings"),
    [
        ("End Date", "2004-06-30", "2004-06", []),
        (
            "End Date",
            "6/15/2004",
            "2004-06",
            ["end is read as a whole month: 6/15/2004 is 2004-06."],
        ),
        ("End Date,end", "2004-06-15,2005-01", "2005-01", ["the column 'End Date' is not used."]),
        ("Contract Ends On", "x", "9999-12", ["is not used. If it is end, rename it or say so"]),
        ("Lapses", "2004-06-30", "9999-12", ["is not used. If it is signed or end, rename it"]),
        ("End Date,Expiry", "2004-06,2004-07", "9999-12", ["If it is end,", "If it is end,"]),
    ],
)
def test_an_end_under_another_heading(tmp_path, headings, values, end, warnings):
    rows, found = read(tmp_path, f"bid,source,mw,price,{headings}\na,A,1,1,{values}")
    assert rows["end"].tolist() == [end]
    assert all(part in text for part, text in zip(warnings, found, strict=True))


def test_a_column_is_known_by_its_choices(tmp_path):
    text = "bid,bidder,source,sink,mw,price,Way\n1,P,A,B,5,7,S\n2,P,A,B,5,7,B"
    assert "'Way' is not used. If it is side," in table(tmp_path, "isone", "bids", text)[1][0]


def test_a_synonym_does_not_stop_a_study_that_is_sound_without_it(base, tmp_path):
    file = base.with_name("generators.csv")
    pd.read_csv(file).assign(Expiry="never").to_csv(file, index=False)
    study = load_study(base)
    assert set(study.run().inputs.generators["end"]) == {"9999-12"}
    assert "generators.csv, row 2, column end: 'never' is not a month" in study.warnings[0]
    assert "'Expiry' is not used. If it is end" in study.warnings[-1]
    assert load_study(write_workbook_study(loaded(study), tmp_path / "new")).warnings == ()


def test_a_missing_column_lists_the_headings_and_their_row(tmp_path):
    lines = refusal(tmp_path, "July bids\n\nRef;Origin;Size (kW);Offer\na;A;1;2\nb;A;1;2")
    assert lines.splitlines()[0] == (
        "bids.csv, row 3, column bid: this column is required; "
        "the headings are Ref, Origin, Size (kW), Offer"
    )
    with pytest.raises(InputError, match=r"If 'Peak Load \(kW\)' is peak_mw, rename it"):
        table(tmp_path, "isone", "peak_loads", "LSE,Zone,Peak Load (kW)\nTown,NEMA,90000")
    with pytest.raises(InputError, match="this and 'LSE' could both be holder"):
        table(tmp_path, "isone", "peak_loads", "LSE,Customer,Zone,Peak\nTown,Mill,NEMA,90")


def test_a_study_maps_its_own_headings(base, problems, tmp_path):
    clean = load_study(base).run().inputs.peak_loads
    file = base.with_name("peak_loads.csv")
    frame = pd.read_csv(file).rename(columns={"holder": "Utility", "peak_mw": "July C.P."})
    frame.assign(Month="n/a").to_csv(file, index=False)
    own = "{utility: holder, July C.P.: peak_mw, Month: unused}"
    edit(base, "tables:", f"headings:\n  peak_loads: {own}\ntables:")
    study = load_study(base)
    for again in (study.change([]), load_study(write_workbook_study(loaded(study), tmp_path))):
        pd.testing.assert_frame_equal(again.run().inputs.peak_loads, clean)
        assert again.warnings == ()
    edit(base, "utility: holder", "utility: holdr")
    assert "key headings.peak_loads.utility: 'holdr' is not `unused` or one of" in problems(base)[0]
    edit(base, "peak_loads: {", "peak_load: {")
    assert "unknown table 'peak_load' (did you mean peak_loads?)" in problems(base)[0]


def test_months_across(tmp_path):
    text = "LSE,Zone,Jul 2004,2004-08-01,Total\nTown,NEMA,90,88,178\nMill,NH,,5,5\n"
    rows, warnings = table(tmp_path, "isone", "peak_loads", text)
    assert [(row["holder"], row["month"], row["peak_mw"]) for row in rows] == [
        ("Mill", "2004-08", 5),
        ("Town", "2004-07", 90),
        ("Town", "2004-08", 88),
    ]
    assert warnings == [
        "t.csv: the column 'Total' is not used.",
        "t.csv: has no value for row 3 in 2004-07.",
    ]
    for old, new, message in [
        (",88,", ",8B,", "t.csv, row 2, column peak_mw: '8B' is not a number"),
        ("Mill,NH", "Town,NEMA", "row 3, column holder: duplicate .* also in row 2$"),
        ("Jul 2004", "Aug 2004", "row 1, column 2004-08-01: 2004-08 appears twice"),
        ("Jul 2004", "7/1/04", "row 1, column 7/1/04: '7/1/04' needs a year of four digits"),
    ]:
        with pytest.raises(InputError, match=message):
            table(tmp_path, "isone", "peak_loads", text.replace(old, new))


def test_a_change_reaches_one_month_of_a_line(base):
    file = base.with_name("peak_loads.csv")
    frame = pd.read_csv(file).rename(columns={"peak_mw": "2004-07"})
    frame.assign(**{"2004-08": frame["2004-07"]}).to_csv(file, index=False)
    change = {"table": "peak_loads", "where": {"month": "2004-08"}, "scale": {"peak_mw": 1.1}}
    sums = (
        load_study(base).change([change]).run().inputs.peak_loads.groupby("month")["peak_mw"].sum()
    )
    assert sums.tolist() == pytest.approx([frame["2004-07"].sum() * by for by in (1, 1.1)])


FRAME = pd.read_csv(io.StringIO(CLEAN))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (FRAME.to_csv(), None),
        (pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(), None),
        (FRAME.set_axis([7, 3]).to_csv(), "column 1 is taken for row numbers"),
        (CLEAN + "* provisional,,,\n", "row 4 is taken for a note and is not used: '* provis"),
        (CLEAN + "\nConfidential\n", "row 5 is taken for a note"),
        (CLEAN + "Source: the ISO, July 2004\n", "row 4 is taken for a note"),
        (
            workbook(HEAD, *VALUES, ["Draft"], prepare=lambda s: s.merge_cells("A4:D4")),
            "row 4 is taken for a note and is not used: 'Draft'.",
        ),
    ],
    ids=range(7),
)
def test_what_stands_around_a_table(tmp_path, content, warning):
    rows, warnings = read(tmp_path, content)
    assert rows.iloc[:, :4].to_numpy().tolist() == VALUES
    assert [warning in text for text in warnings] == ([True] if warning else [])


def test_a_row_cut_short_is_no_note(tmp_path):
    assert refusal(tmp_path, CLEAN + "Town Light\n") == "bids.csv, row 4: has too few cells"
    message = refusal(tmp_path, workbook(HEAD, ["Note: see below"], ROW))
    assert message.startswith("bids.csv, row 2, column source: a value is required")


@pytest.mark.parametrize("months", ["Jul-04,Aug-04", "200407,200408", "2004-Jul,2004_08"])
def test_months_across_beside_a_column_that_sums_them_up(tmp_path, months):
    text = f"LSE,Zone,{months},Peak\nTown,NEMA,80,90,90"
    rows, warnings = table(tmp_path, "isone", "peak_loads", text)
    assert [(row["month"], row["peak_mw"]) for row in rows] == [("2004-07", 80), ("2004-08", 90)]
    assert warnings == ["t.csv: the column 'Peak' is not used."]


@pytest.mark.parametrize(
    "notes",
    ["Notes,,\n1. Preliminary,,", "1) Preliminary,,", "Loads are monthly peaks, as metered"],
)
def test_more_footnotes(tmp_path, notes):
    text = f"LSE,Zone,Peak Hour Load\nTown,NEMA,80\n{notes}"
    rows, warnings = table(tmp_path, "isone", "peak_loads", text)
    assert rows == [{"holder": "Town", "peak_mw": 80, "zone": "NEMA"}]
    assert len(warnings) == len(notes.splitlines())


def test_a_unit_in_a_number_format_is_no_date():
    assert (shown(190.0, "0.0 MW", False), shown(38169.0, "mmm-yy", False)) == ("190", "2004-07-01")
