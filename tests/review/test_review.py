"""Reviews of published result files, against hand arithmetic and the publishers' own files."""

import pytest

from arr_core import InputError, open_run, review_file
from arr_core.app.run.documents import full_report
from arr_core.app.run.verification import verify_run
from tests.support import arr_here, edit, public, without_pictures

HEADINGS = (
    "Auction Name,Customer ID,Customer Name,Source Location ID,Source Location Name,"
    "Source Location Type,Sink Location ID,Sink Location Name,Sink Location Type,Buy/Sell,"
    "ClassType,Award FTR MW,Award FTR Price"
)
# Nodal prices: A 0, B 4, C 10 on-peak.
ISONE = f"""C,Illustrative results
H,{HEADINGS}
H,{",".join(["String"] * 13)}
D,JUL,1,Ash,1,A,NODE,2,B,NODE,BUY,ONPEAK,30,4
D,JUL,1,Ash,2,B,NODE,3,C,NODE,BUY,ONPEAK,30,6
D,JUL,2,Birch,1,A,NODE,3,C,NODE,BUY,ONPEAK,20,10
D,JUL,2,Birch,3,C,NODE,2,B,NODE,BUY,ONPEAK,20,-6
D,JUL,3,Cedar,1,A,NODE,3,C,NODE,SELL,ONPEAK,5,10
D,JUL,3,Cedar,1,A,NODE,2,B,NODE,BUY,OFFPEAK,1.5,2.25
T,6 lines
"""
PERIOD = "Period ID,Period Name,Start Date,End Date,Period Duration (# of months)"
TITLES = """
Spring 2030
Centralized TCC Auction
Version #1
Current Status - Illustrative
"Posted: April 1, 2030"
"""
SUMMER = "1,Summer 2030,05/01/2030,10/31/2030,6"
FOOTER = "\nReport Created:,04/02/2030 01:00:00\n"
AWARDS = f"""Summary of Awards
{TITLES}
{PERIOD},POI,POI Name,POI Zone,POW,POW Name,POW Zone,Award Type,TCCs Awarded,\
MCP ($/TCC-Period Duration)
{SUMMER},1,A,WEST,2,B,EAST,Bid,10,100.5
{SUMMER},2,B,EAST,3,C,EAST,Bid,4,-20
{SUMMER},1,A,WEST,3,C,EAST,Offer,2,80.5
{FOOTER}"""
PRICES = f"""Nodal Price
{TITLES}
{PERIOD},PTID,PTID Name,Zone,Nodal Price ($/TCC-Period Duration)
{SUMMER},1,A,WEST,-10
{SUMMER},2,B,EAST,90.5
{SUMMER},3,C,EAST,70.5
{FOOTER}"""


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "posting.csv").write_text(text, encoding="utf-8")
        return tmp_path / "posting.csv"

    return save


def test_isone_revenue_by_class_subtracts_sales(saved):
    revenue = review_file(saved(ISONE)).table("revenue").set_index("hours")
    assert revenue.at["on_peak", "purchases_usd"] == 120 + 180 + 200 - 120
    assert revenue.at["on_peak", "net_revenue_usd"] == 380 - 50
    assert revenue.at["off_peak", "net_revenue_usd"] == 3.38  # 1.5 × 2.25 = 3.375


def test_isone_participants_concentration_and_counterflow(saved):
    tables = review_file(saved(ISONE)).tables
    paid = tables.participants.set_index("participant")["net_revenue_usd"].to_dict()
    assert paid == {"Ash": 300, "Birch": 80, "Cedar": -46.63}
    on_peak = tables.concentration.set_index("hours").loc["on_peak"]
    assert on_peak["hhi"] == pytest.approx(60**2 + 40**2)
    counterflow = tables.counterflow.set_index("hours").loc["on_peak"]
    assert (counterflow["counterflow_share"], counterflow["counterflow_usd"]) == (0.2, 120)


def test_fitted_prices_are_the_nodal_prices_behind_the_awards(saved):
    tables = review_file(saved(ISONE)).tables
    prices = tables.nodal_prices.query("hours == 'on_peak'").set_index("location")["price"]
    assert (prices - prices["A"]).to_dict() == pytest.approx({"A": 0, "B": 4, "C": 10})
    assert tables.price_fit["fits"].all()


@pytest.mark.parametrize(
    ("text", "old", "new", "row"),
    [(ISONE, "ONPEAK,30,4", "ONPEAK,30,4.25", 4), (AWARDS, "Offer,2,80.5", "Offer,2,81", 12)],
)
def test_a_misfit_price_is_caught(saved, tmp_path, text, old, new, row):
    edit(file := saved(text), old, new)
    run = review_file(file)
    assert row in set(run.table("misfits")["row"])
    assert "no one set of nodal prices" in run.table("warnings")["warning"].iloc[-1]
    assert arr_here("review", file, "--out", tmp_path / "out", "--tables-only").returncode == 1


@pytest.mark.parametrize("above", ["", "Saved for the hearing\n"])
def test_nyiso_awards(saved, above):
    run = review_file(saved(above + AWARDS))
    (row,) = run.table("revenue").itertuples()
    assert (row.auction, row.hours) == ("Spring 2030, Centralized TCC Auction", "all")
    assert row.net_revenue_usd == 10 * 100.5 - 4 * 20 - 2 * 80.5
    assert run.table("price_fit")[["loops", "fits"]].values.tolist() == [[1, True]]
    assert run.table("participants").empty
    assert run.table("warnings").empty


def test_each_period_of_a_nyiso_posting_has_its_own_prices(saved):
    winter = "2,Winter 2030-2031,11/01/2030,04/30/2031,6,1,A,WEST,2,B,EAST,Bid,3,7\n"
    run = review_file(saved(AWARDS.replace(FOOTER, winter + FOOTER)))
    assert list(run.table("revenue")["net_revenue_usd"]) == [764, 21]
    assert run.table("price_fit")["fits"].all()


def test_nyiso_nodal_prices(saved):
    run = review_file(saved(PRICES))
    columns = ["zone", "locations", "lowest_price", "mean_price", "highest_price"]
    expected = [["EAST", 2, 70.5, 80.5, 90.5], ["WEST", 1, -10, -10, -10]]
    assert run.table("zone_prices")[columns].values.tolist() == expected
    assert run.table("revenue").empty


def test_a_footer_padded_by_a_spreadsheet_is_still_a_footer(saved):
    run = review_file(saved(AWARDS.replace("01:00:00", "01:00:00" + "," * 12)))
    assert len(run.table("awards")) == 3


def test_a_nyiso_posting_without_its_footer_may_be_cut_short(saved):
    assert "cut short" in review_file(saved(AWARDS.replace(FOOTER, ""))).study.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            AWARDS.replace("Bid,4", "Bid,four"),
            "row 11, column TCCs Awarded: 'four' is not a number",
        ),
        (AWARDS.replace("Offer", "Swap"), "row 12, column Award Type: 'Swap' is not one of"),
        (PRICES.replace(",3,C", ",2,C"), "row 12, column Period ID: duplicate"),
        (ISONE.replace("T,6", "T,7"), "the T row counts 7 rows"),
        ("a,b\n1,2\n", "is not an ISO-NE FTR result file, nor a NYISO"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(saved, text, message):
    with pytest.raises(InputError, match=message):
        review_file(saved(text))


@pytest.mark.parametrize(
    ("text", "table", "old", "new"),
    [
        (ISONE, "revenue", "330.00", "330.01"),
        (AWARDS, "revenue", "764.00", "764.01"),
        (PRICES, "zone_prices", "80.5", "80.6"),
    ],
)
@without_pictures()
def test_a_stored_review_verifies_until_a_figure_is_altered(saved, tmp_path, text, table, old, new):
    review_file(saved(text)).write(out := tmp_path / "out")
    assert all(check.passed for check in verify_run(out))
    chapters = full_report(open_run(out)).chapters
    assert len(chapters[0].exhibits[0].table)
    edit(out / "tables" / f"{table}.csv", old, new)
    assert not open_run(out).checks()["passed"].any()


@pytest.mark.parametrize("text", [AWARDS, PRICES])
def test_the_command_runs_a_nyiso_posting_through_the_notebook(saved, tmp_path, text):
    done = arr_here("review", saved(text), "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert "Centralized TCC Auction" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("file", "auction", "awards", "on_peak_usd", "off_peak_usd"),
    [
        ("long_term_1_ftr_auction_results_2024", "LT1 2024", 2449, 4_467_213.16, 4_007_808.80),
        ("monthly_ftr_auction_results_202410", "OCT 2024 OCT", 3898, 464_615.41, 285_855.01),
    ],
)
def test_isone_published_revenue(file, auction, awards, on_peak_usd, off_peak_usd):
    run = review_file(public(f"data/isone_results/{file}.csv"))
    revenue = run.table("revenue").set_index(["auction", "hours"])["net_revenue_usd"]
    assert revenue[auction, "on_peak"] == on_peak_usd
    assert revenue[auction, "off_peak"] == off_peak_usd
    assert len(run.table("awards")) == awards
    assert run.table("price_fit")["fits"].all()


def test_nyiso_published_postings():
    """The expected figures are summed here from the file's own text."""
    file = public("data/nyiso_results/tcc_awards_20261001.csv")
    rows = [line.split(",") for line in file.read_text().splitlines() if line.startswith("1,")]
    expected = sum(float(r[-2]) * float(r[-1]) * (1 if r[-3] == "Bid" else -1) for r in rows)
    run = review_file(file)
    assert len(run.table("awards")) == len(rows) > 0
    assert run.table("revenue")["net_revenue_usd"].sum() == pytest.approx(expected, abs=0.005)
    assert run.table("warnings").empty

    file = public("data/nyiso_results/tcc_nodal_prices_20060920.csv")
    rows = [line.split(",") for line in file.read_text().splitlines() if line.startswith("1,")]
    posted = review_file(file).table("posted_prices").set_index("location")["price"].to_dict()
    assert posted == {r[-3]: float(r[-1]) for r in rows} != {}


def test_a_file_with_no_awards_is_not_checked(tmp_path):
    (tmp_path / "a.csv").write_text("\n".join([*ISONE.splitlines()[:3], "T,0 lines"]))
    checks = review_file(tmp_path / "a.csv").checks()
    assert checks[["detail", "checked"]].to_numpy().tolist() == [["the file has no awards", False]]


def test_a_posting_with_no_prices_is_not_checked(tmp_path):
    headings = f"{PERIOD},PTID,PTID Name,Zone,Nodal Price ($/TCC-Period Duration)"
    (tmp_path / "a.csv").write_text(f"Nodal Price{TITLES}{headings}\nReport Created:,05/30/2030\n")
    checks = review_file(tmp_path / "a.csv").checks()
    assert checks[["detail", "checked"]].to_numpy().tolist() == [["the file has no prices", False]]


def test_a_cut_ranking_keeps_the_largest_recipient(saved):
    buyers = [f"D,JUL,{n},Buyer {n},1,A,NODE,2,B,NODE,BUY,ONPEAK,{n},4" for n in range(1, 31)]
    recipient = "D,JUL,99,Counterflow,2,B,NODE,1,A,NODE,BUY,ONPEAK,500,-4"
    text = "\n".join([*ISONE.splitlines()[:3], *buyers, recipient, "T,31 lines"])
    rows = review_file(saved(text)).exhibit("participants").shown.rows
    assert (rows[-2][0], rows[-2][-1]) == ("Counterflow", "−$2,000.00")
    # The buyers of 1 to 11 MW paid 66 × $4.
    assert (rows[-1][0], rows[-1][-1]) == ("11 others", "$264.00")
