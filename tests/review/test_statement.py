"""ISO-NE's ARR Award Summary, recomputed and set beside a run."""

import csv
import io
from functools import cache

import pandas as pd
import pytest
from typer.testing import CliRunner

from arr_core import InputError, cli, load_study, open_run, review_file
from arr_core.app.run.documents import full_report
from arr_core.app.run.steps import with_tables
from arr_core.app.run.verification import verify_run
from arr_core.review.statement.against import SETTLED, set_beside
from arr_core.review.statement.loading import HEADINGS, LINES, SUBACCOUNTS
from tests.review import illustrative
from tests.support import CASES, public

STUDY = CASES / "isone_five_bus" / "study.yaml"
# 300 MW less 50 under contract is a quarter of the zone's 1,100 less 100, so $250 of $1,000.
LINE = {
    "auction": "JUL 2004 JUL", "hours": "ON", "location_id": 4008, "location": ".Z.NEMASSBOST",
    "peak_mw": -300, "contract_mw": 50, "adjusted_mw": -250, "share_percent": 25,
    "contract_usd": 30, "load_share_usd": 250, "zonal_peak_mw": -1100, "zonal_contract_mw": 100,
    "zonal_adjusted_mw": -1000, "zonal_contract_usd": 80, "zonal_load_share_usd": 1000,
    "zonal_usd": 1080,
}  # fmt: skip
PARTS = [
    LINE | {"subaccount_id": n, "subaccount": "S", "customer_adjusted_mw": -250} | own
    for n, own in enumerate(
        [
            {"peak_mw": -200, "subaccount_adjusted_mw": -150, "load_share_usd": 150},
            {"peak_mw": -100, "subaccount_adjusted_mw": -100, "load_share_usd": 100}
            | {"contract_mw": 0, "contract_usd": 0},
        ]
    )
]


def text_of(lines, parts=(), customer="Power, Inc.", date="07/01/2004"):
    rows = [["C", "ARR Award Summary Report"], ["C", customer], ["C", f"Date: {date} and so on"]]
    for schema, section in ((LINES, lines), (SUBACCOUNTS, parts)):
        rows += [["H", *schema.names], ["H", *["String"] * len(schema.names)]]
        named = ({HEADINGS[name]: value for name, value in line.items()} for line in section)
        rows += [["D", *(line.get(name, "") for name in schema.names)] for line in named]
    csv.writer(stream := io.StringIO()).writerows([*rows, ["T", len(lines) + len(parts)]])
    return stream.getvalue()


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "statement.csv").write_text(text, encoding="utf-8", newline="")
        return tmp_path / "statement.csv"

    return save


def wrong(run):
    assert run.checks()["passed"].all(), run.checks()["detail"].tolist()
    return {row.figure: row.recomputed for row in run.table("disagreements").itertuples()}


@cache
def five_bus():
    return load_study(STUDY).run()


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({}, {}),
        ({"load_share_usd": 250.01}, {}),
        ({"load_share_usd": 250.02}, {"Load Share Dollars": 250}),
        ({"share_percent": 25.01}, {"Load Share": 25}),
        (  # the contract was not taken off
            {"adjusted_mw": -300, "share_percent": 30, "load_share_usd": 300},
            {"Adjusted Peak Hour Load": -250, "Load Share": 25, "Load Share Dollars": 250},
        ),
        ({"contract_usd": 81}, {"NEMA Contract Dollars": 80}),
        ({"zonal_usd": 1000}, {"Locational ARR Scaled Dollars": 1080}),
        ({"zonal_peak_mw": -1200}, {"Zonal Adjusted Peak Hour Load": -1100}),
        ({"peak_mw": -40, "adjusted_mw": 0, "share_percent": 0, "load_share_usd": 0}, {}),
        ({n: -v for n, v in LINE.items() if n.endswith(("peak_mw", "adjusted_mw"))}, {}),
    ],
)
def test_a_line_is_recomputed_from_its_zonal_columns(saved, change, found):
    assert wrong(review_file(saved(text_of([LINE | change])))) == found


def test_a_wrong_zonal_load_is_not_said_to_leave_the_customers_total_alone(saved):
    # If the zone has 1,100 MW and not 1,000, the customer is due $227.27 and not $250.
    run = review_file(saved(text_of([LINE | {"zonal_peak_mw": -1200}])))
    (warning,) = run.table("warnings")["warning"]
    assert "may change if one of those is wrong" in warning


def test_subaccounts_divide_their_line_and_add_up_to_it(saved):
    assert wrong(review_file(saved(text_of([LINE], PARTS)))) == {}
    short = [PARTS[0], PARTS[1] | {"load_share_usd": 90}]
    assert wrong(review_file(saved(text_of([LINE], short)))) == {
        "Load Share Dollars, against its subaccounts": 240,
        "Load Share Dollars, of a subaccount": 100,
    }


def test_subaccounts_that_have_each_others_load_and_dollars(saved):
    names = ("subaccount_adjusted_mw", "load_share_usd")
    swapped = [own | {n: other[n] for n in names} for own, other in (PARTS, PARTS[::-1])]
    found = review_file(saved(text_of([LINE], swapped))).table("disagreements")
    assert set(found["figure"]) == {"Subaccount Adjusted Peak Hour Load"}
    assert found["recomputed"].tolist() == [-200 + 50, -100]


def test_a_subaccount_may_bear_the_customers_excepted_mw(saved):
    line = LINE | {"peak_mw": -320, "excepted_mw": 20}
    parts = [PARTS[0] | {"peak_mw": -220}, PARTS[1]]
    assert wrong(review_file(saved(text_of([line], parts)))) == {}


def test_the_isos_sample():
    run = review_file(public("data/isone_results/sd_arrawdsum_sample.csv"))
    assert (len(run.table("lines")), len(run.table("subaccounts"))) == (24, 24)
    assert (run.holders, run.study.month) == (["VIU1"], "2017-06")
    found = run.table("disagreements").set_index("row")
    # Four zones' parts do not add up to their totals. Two lines have 95.31 of 363.40 MW of demand.
    assert list(found.index) == [11, 12, 15, 16, 23, 27]
    due = [26.23, 52.45]  # 26.227% of $100 and of $200
    assert found.loc[[23, 27], "recomputed"].tolist() == due
    assert run.checks()["passed"].all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (text_of([LINE, LINE]), "row 7: has the market, class and location of row 6 again"),
        (text_of([LINE | {"peak_mw": "n/a"}]), "row 6, column Peak Hour Load: 'n/a' is not a num"),
        (text_of([LINE]).replace("T,1", "T,2"), "counts 2 rows, but the file has 1"),
        (text_of([LINE]).replace("T,1", ""), "may be cut short"),
        (text_of([LINE], date="soon"), "needs its month"),
        (text_of([]), "has no lines"),
        (text_of([LINE]).replace("T,1", "") + text_of([LINE]).replace("T,1", "T,2"), "one statem"),
    ],
    ids=range(7),
)
def test_a_bad_statement(saved, text, message):
    with pytest.raises(InputError, match=message):
        review_file(saved(text))


@cache
def five_bus_statement():
    """One holder's monthly load share as the case expects it, and $5 more; and a class that
    the case has no auction for."""
    expected = pd.read_csv(STUDY.parent / "expected/settlement.csv")
    own = expected.query("kind == 'load_share'").sort_values("amount_usd")
    holder = own["holder"].iloc[-1]
    due_usd = own.query("holder == @holder").set_index("auction")["amount_usd"]
    zone = five_bus().table("load_shares").query("holder == @holder")["area"].iloc[0]
    line = LINE | {"location": "Theirs", "location_id": 1, "contract_usd": 0}
    parts = {"ON": due_usd["monthly"] + 5, "OFF": 100.0}
    lines = [line | {"hours": hours, "load_share_usd": usd} for hours, usd in parts.items()]
    return text_of(lines), holder, zone, due_usd


@pytest.fixture(scope="module")
def beside_five_bus(tmp_path_factory):
    text, holder, *_ = five_bus_statement()
    file = tmp_path_factory.mktemp("statement") / "statement.csv"
    file.write_text(text, encoding="utf-8", newline="")
    return review_file(file, against=five_bus(), holder=holder)


def test_beside_a_run(saved, tmp_path):
    text, holder, zone, due_usd = five_bus_statement()
    five_bus().write(tmp_path / "run", tables_only=True)
    arguments = ["review", saved(text), "--out", tmp_path / "out", "--against", tmp_path / "run"]
    arguments += ["--holder", holder, "--match", f"Theirs={zone}", "--tables-only"]
    assert CliRunner().invoke(cli.app, list(map(str, arguments))).exit_code == 1
    (tmp_path / "run").rename(tmp_path / "gone")
    run = open_run(tmp_path / "out")
    beside = run.table("beside").query("kind == 'load_share'").set_index("auction")
    assert beside.at["monthly", "rows"] == "6"
    assert beside.loc["JUL 2004 JUL", ["stated_usd", "run_usd"]].tolist() == [100, 0]
    assert beside.at["monthly", "difference_usd"] == pytest.approx(5, abs=0.05)
    assert beside.at["annual", "difference_usd"] == pytest.approx(-due_usd["annual"], abs=0.05)
    assert all(check.passed for check in verify_run(tmp_path / "out"))
    assert len(run.explain("Power, Inc.")) == 4
    assert {e.name for e in full_report(run).public().exhibits} == {"checks", "readings", "inputs"}


def test_both_classes_are_added_for_an_auction_of_all_hours(saved):
    lines = [LINE | {"auction": "2004 Annual Round 2", "hours": hours} for hours in ("ON", "OFF")]
    rounds = [(name, "all", 12, "NEMA", "load_share", 0.25, 490.0) for name in ("first", "second")]
    statement = review_file(saved(text_of(lines))).inputs.statement
    table = set_beside(statement, pd.DataFrame(rounds, columns=SETTLED.names), {}).beside
    found = table.query("kind == 'load_share'")[["auction", "rows", "difference_usd"]]
    assert found.to_numpy().tolist() == [["first", "", -490], ["second", "6, 7", 10]]


def test_what_cannot_be_matched_is_named(saved, beside_five_bus):
    text, *_ = five_bus_statement()
    said = beside_five_bus.table("warnings")["warning"]
    assert said.str.contains("no area that pays the holder for Theirs").any()
    with pytest.raises(InputError, match=r"no holder named 'Power, Inc\.'"):
        review_file(saved(text), against=five_bus())
    with pytest.raises(InputError, match="needs an isone run for August 2004"):
        review_file(saved(text_of([LINE], date="08/01/2004")), against=five_bus())


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("lines", "stated_usd"),
        ("lines", "recomputed_percent"),
        ("lines", "recomputed_load_share_usd"),
        ("beside", "run_usd"),
        ("disagreements", None),
    ],
)
def test_the_checks_catch_an_altered_table(beside_five_bus, table, column):
    run = beside_five_bus
    given = run.table(table)
    altered = given.assign(**{column: given[column] + 1}) if column else given[:0]
    assert not with_tables(run, {**run.tables, table: altered}).checks()["passed"].all()


def test_the_shipped_statement_has_its_one_slip():
    (slip,) = review_file(illustrative.FILE).table("disagreements").itertuples()
    assert (slip.figure, slip.location) == ("Load Share Dollars", ".Z.NEMASSBOST")
    assert slip.difference == pytest.approx(117_000 - 171_000, abs=0.011)


def not_checked(run):
    return run.checks().query("not checked").set_index("check")["detail"].to_dict()


def test_a_customer_with_no_load_and_no_dollars_is_not_checked(saved):
    assert not_checked(review_file(saved(text_of([LINE])))) == {}
    idle = {name: LINE[name] for name in LINE if name.startswith("zonal")}
    idle |= {name: LINE[name] for name in ("auction", "hours", "location_id", "location")}
    run = review_file(saved(text_of([dict.fromkeys(LINE, 0) | idle])))
    assert not_checked(run) == {"Load shares": "the customer has no load in any line"}


def test_a_holder_that_neither_side_pays_is_not_checked_beside_the_run(saved, beside_five_bus):
    _, holder, *_ = five_bus_statement()
    assert not_checked(beside_five_bus) == {}
    unpaid = five_bus().table("distribution").assign(amount_usd=0.0)
    against = with_tables(five_bus(), {**five_bus().tables, "distribution": unpaid})
    line = LINE | {"contract_usd": 0, "load_share_usd": 0}
    run = review_file(saved(text_of([line])), against=against, holder=holder)
    assert not_checked(run) == {
        "Beside the run": "neither the statement nor the run pays the holder"
    }


def test_the_warning_says_how_many_dollars_are_in_doubt(saved):
    run = review_file(saved(text_of([LINE | {"load_share_usd": 200}])))
    (warning,) = run.table("warnings").itertuples()
    assert warning.amount_usd == 250 - 200
    assert "pays the customer $50.00 less than its own columns give" in warning.warning
