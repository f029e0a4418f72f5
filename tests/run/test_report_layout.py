"""How a report is laid out: its first page, and which exhibits, rows and columns it shows."""

from dataclasses import replace

import docx
import openpyxl
import pandas as pd
import pypdf
import pytest

from arr_core.app.report.columns import COMMON
from arr_core.app.report.contents import Chapter, Report
from arr_core.app.report.files import write_documents
from arr_core.app.report.pages import laid_out
from arr_core.app.report.text import Paragraph, plain
from arr_core.app.report.workbook import write_workbook
from arr_core.app.run.documents import _about_other_months
from arr_core.engine.run_warnings import RunWarning, warning_table

AMOUNTS = [50.0, 1.0, 2.0, 30.0, 3.0, 4.0, -800.0]


def bidders(top, **options):
    table = pd.DataFrame(
        {"bidder": list("ABCDEFG"), "awarded_mw": range(1, 8), "amount_usd": AMOUNTS}
    )
    table["bid_price"] = [1, 9, 8, 1, 7, 1, 1]
    columns = ["bidder", "awarded_mw", "amount_usd"]
    return COMMON.exhibit("Bidders", "awards", table, columns, top=top, **options)


def test_a_cut_keeps_the_largest_in_their_order_and_adds_up():
    exhibit = bidders(3, totals=True)
    assert exhibit.shown.all_rows[1:] == [
        ["A", "1.00", "$50.00"],
        ["D", "4.00", "$30.00"],
        ["G", "7.00", "−$800.00"],
        ["4 others", "16.00", "$10.00"],  # 2 + 3 + 5 + 6 MW, and $1 + $2 + $3 + $4
        ["Total", "28.00", "−$710.00"],
    ]


@pytest.mark.parametrize(
    ("options", "kept"),
    [({}, "ABC"), ({"size": "awarded_mw"}, "EFG"), ({"size": "bid_price"}, "BCE")],
)
def test_size_names_the_column_that_decides(options, kept):
    assert [row[0] for row in bidders(3, **options).shown.rows] == [*kept, "4 others"]


@pytest.mark.parametrize("top", [4, 5, 6, 7])
def test_no_cut_to_save_a_row_or_two(top):
    assert [row[0] for row in bidders(top, totals=True).shown.rows] == list("ABCDEFG")


def test_a_public_cut_does_not_rank_by_a_private_column():
    public = bidders(3, size="bid_price").without_private_columns()
    assert [row[0] for row in public.shown.rows] == ["A", "B", "C", "4 others"]


def exhibit_of(title="Bills", options=None, **columns):
    table = pd.DataFrame(columns)
    return COMMON.exhibit(title, "bills", table, list(table), **(options or {}))


def report_with(*blocks, **fields):
    return Report(title="T", chapters=(Chapter(plain("Summary", "heading", 1), blocks),), **fields)


def words(blocks):
    return [block.text if isinstance(block, Paragraph) else block.heading for block in blocks]


def test_columns_of_blanks_and_zeros_are_only_in_the_workbook(tmp_path):
    bills = exhibit_of(
        options={"totals": True},
        holder=["A", "B"],
        remark=["", None],
        fee_usd=[0.0, 0.001],
        paid_usd=[5.0, 0.0],
        total_usd=[0.0, 0.0],
    )
    (numbered,) = laid_out(report_with(bills)).exhibits
    assert numbered.cells.headings == ["Holder", "Paid", "Total"]
    write_documents(report_with(bills), tmp_path)
    sheet = openpyxl.load_workbook(tmp_path / "exhibits.xlsx")["1 Bills"]
    assert [cell.value for cell in sheet[5]] == ["Holder", "Remark", "Fee", "Paid", "Total"]


def test_a_table_of_zeros_keeps_a_column_of_them():
    (numbered,) = laid_out(report_with(exhibit_of(area=["X", "Y"], price=[0.0, 0.0]))).exhibits
    assert numbered.cells.rows == [["X", "0.00"], ["Y", "0.00"]]


def test_one_row_is_a_sentence():
    row = exhibit_of(
        area=["NYC"], start=["2003-05"], end=["2003-10"], sold_mw=[80], fee_usd=[0], paid_usd=[5]
    )
    (numbered,) = laid_out(report_with(row)).exhibits
    assert numbered.cells is None
    assert "".join(span.text for span in numbered.sentence) == (
        "For area NYC: from 2003-05 to 2003-10, MW sold 80.00 and paid $5.00."
    )


@pytest.mark.parametrize(
    ("sentence", "due"),
    [
        ("{area} pays {paid_usd} and a fee of {fee_usd}.", "NYC pays $5.00 and a fee of $0.00."),
        ("{area} bid {bid_price}.", "For area NYC: paid $5.00."),
    ],
)
def test_an_exhibits_own_sentence_is_used_unless_it_names_a_hidden_column(sentence, due):
    row = exhibit_of(
        options={"sentence": sentence}, area=["NYC"], bid_price=[7], fee_usd=[0], paid_usd=[5]
    )
    (numbered,) = laid_out(report_with(row).public()).exhibits
    assert "".join(span.text for span in numbered.sentence) == due


def test_a_text_in_such_a_sentence_comes_before_its_heading():
    row = exhibit_of(outage=["Line 1"], reason=["splits the network"], tested=[False])
    sentence = laid_out(report_with(row)).exhibits[0].sentence
    assert "".join(span.text for span in sentence) == (
        "For outage Line 1: splits the network (reason) and tested (no)."
    )


def test_a_few_warnings_are_on_the_first_page_and_not_listed_again():
    pages = laid_out(report_with(warnings=("A.", "B.", "C.", "D.")))
    assert pages.first_page[0].text.split() == ["A.", "B.", "C.", "D."]
    assert "Warnings" not in [section.title for section in pages.sections]


def test_an_analysts_table_is_set_as_it_is():
    theirs = replace(exhibit_of(area=["NYC"], fee_usd=[0], paid_usd=[5]), analyst=True)
    assert laid_out(report_with(theirs)).exhibits[0].cells.rows == [["NYC", "$0.00", "$5.00"]]


def test_an_empty_exhibit_takes_no_number_and_leaves_no_heading():
    nothing = exhibit_of("Cuts", {"name": "cuts"}, cut_mw=[])
    news = exhibit_of("Rejected bids", {"empty": "Every bid was valid."}, bid=[])
    report = report_with(
        plain("Stage 2", "heading", 2), nothing, plain("Bids", "heading", 2), news, bidders(None)
    )
    assert words(laid_out(report).sections[-1].blocks) == [
        "Bids",
        "Rejected bids. Every bid was valid.",
        "Exhibit 1. Bidders",
    ]
    short = laid_out(report.shortened(report.picked("cuts")))
    assert words(short.sections[-1].blocks) == ["Cuts. None."]


def test_which_warnings_are_about_other_months():
    warnings = warning_table(
        [
            "undated",
            RunWarning("ended", start="2001-01", end="2001-10"),
            RunWarning("this month", start="2001-11", end="2001-11"),
            RunWarning("open-ended", start="2000-01"),
            RunWarning("to come", start="2001-12"),
        ]
    )
    assert _about_other_months(warnings, "2001-11") == {"ended", "to come"}


def test_the_first_page_has_the_months_largest_warnings_and_those_about_files():
    warnings = (
        "Old.",
        "First.",
        "Second.",
        "Third.",
        "4th.",
        "5th.",
        "loads.csv: row 2 is a total.",
    )
    pages = laid_out(report_with(warnings=warnings, about_other_months=frozenset({"Old."})))
    (box,) = pages.first_page
    assert [row[0][0].text for row in box.rows] == [*warnings[1:4], warnings[6]]
    assert "7 warnings" in box.text and "1 of them about other months" in box.text
    assert words(pages.sections[-1].blocks) == [
        *warnings[1:],
        "Warnings about other months",
        "Old.",
    ]


def test_a_crowded_first_page_still_fits_on_one(tmp_path):
    long = "A long sentence about the month. " * 30
    warnings = [f"{start}{number} {long}" for start in ("", "a.csv: ") for number in range(5)]
    report = report_with(
        plain(long),
        plain(long),
        bidders(None),
        headlines=tuple((f"Figure {number}", "$1.00") for number in range(8)),
        change=(plain(long),),
        warnings=tuple(warnings),
        tariff="The last words",
    )
    write_documents(report, tmp_path)
    first, second, *_ = pypdf.PdfReader(tmp_path / "report.pdf").pages
    assert "The last words" in first.extract_text()
    assert "Contents" in second.extract_text()


def test_words_table_of_contents_is_a_field_with_its_entries_filled_in(tmp_path):
    write_documents(report_with(bidders(None)), tmp_path, word=True)
    body = docx.Document(tmp_path / "report.docx").element.body
    assert body.xpath("w:sdt//w:instrText")[0].text.startswith(" TOC ")
    entries = body.xpath("w:sdt//w:hyperlink")
    assert [entry.text for entry in entries][-2:] == ["Summary", "Exhibit 1. Bidders"]
    for entry in entries:
        (target,) = body.xpath(f"w:p[w:bookmarkStart/@w:name='{entry.anchor}']")
        assert target.text == entry.text


@pytest.mark.parametrize(
    ("holder", "tab"),
    [
        ("O'Neil [East]: A/B?", "1 O Neil East A B"),
        ("Massachusetts Municipal Wholesale Electric", "1 Massachusetts Municipal"),
        ("W" * 40, "1 " + "W" * 29),
    ],
)
def test_a_tab_keeps_to_excels_rules(holder, tab, tmp_path):
    write_workbook(laid_out(report_with(bidders(None, holder=holder))), tmp_path / "book.xlsx")
    assert openpyxl.load_workbook(tmp_path / "book.xlsx").sheetnames[-1] == tab
