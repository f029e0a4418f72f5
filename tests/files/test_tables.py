"""Text tables as people save them give the clean file's values, or a message with the cause."""

import io

import pandas as pd
import pytest

from tests.files.sample import read, refusal

HEAD = "bid,source,mw,price"
CLEAN = f"{HEAD}\nCafé,NA,10.5,1234.5\nb,10,2,-12\n"
VALUES = [["b", "10", 2, -12], ["Café", "NA", 10.5, 1234.5]]
ISO = (
    "C,Illustrative\nH,bid,source,mw,price\nH,String,String,Number,Number\n"
    "D,Café,NA,10.5,1234.5\nD,b,10,2,-12\nT,2 lines\n"
)


def parquet(frame):
    stream = io.BytesIO()
    frame.to_parquet(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("é", "e\u0301"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        "July bids\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace(HEAD, "Bid ID, SOURCE ,Bid MW,Price ($/MW)"),
        CLEAN.replace("1234.5", '"$1,234.50" ').replace("-12", "(12.00)"),
        CLEAN.replace("NA,", "NA \u00a0,").replace("b,10,", "b,10.0,"),
        ISO,
    ],
)
def test_the_same_values(tmp_path, content):
    assert read(tmp_path, content)[0].iloc[:, :4].to_numpy().tolist() == VALUES


def test_parquet(tmp_path):
    frame = pd.DataFrame(VALUES, columns=HEAD.split(","), index=[7, 3]).assign(
        share=pd.Series([0.1, None], [7, 3], dtype="float32"),
        end=pd.to_datetime(["2004-07-01", None]),
        firm=[True, False],
        hours=pd.Categorical(["Off-Peak", None]),
    )
    rows, warnings = read(tmp_path, parquet(frame), "bids.parquet")
    assert rows.iloc[:, :4].to_numpy().tolist() == VALUES
    assert rows[["share", "end", "firm", "hours"]].to_numpy().tolist() == [
        [0.1, "2004-07", True, "off_peak"],
        [1, "9999-12", False, "on_peak"],
    ]
    assert warnings == []
    message = refusal(tmp_path, parquet(frame)[:-20], "bids.parquet")
    assert message == "bids.parquet: is damaged, or is not a Parquet table"


@pytest.mark.parametrize(
    ("column", "texts", "value"),
    [
        ("percent", ["4.5", "4.5%", "4.5 %"], 4.5),
        ("share", ["0.045", "4.5%", ".045", "4.5E-02"], 0.045),
        ("share", ["$ -", "0", "-0"], 0),
        ("firm", ["yes", "Y", "TRUE", "1"], True),
        ("firm", ["no", "False", "0", ""], False),
        ("hours", ["Off-Peak", "OFFPEAK", "off peak"], "off_peak"),
        ("end", ["Jul 2004", "July-2004", "7/1/2004", "2004-07-31", "38169", "2004/7"], "2004-07"),
        ("signed", ["7/2/2004", "2.7.2004", "2-Jul-2004", "2004-07-02 00:00:00"], "2004-07-02"),
    ],
)
def test_spellings(tmp_path, column, texts, value):
    lines = [f"{n},A,1,1,{text}" for n, text in enumerate(texts)]
    rows, _ = read(tmp_path, "\n".join([f"{HEAD},{column}", *lines]))
    assert rows[column].tolist() == [value] * len(texts)


def test_names_stay_text_and_a_heading_can_say_percent(tmp_path):
    rows, _ = read(tmp_path, f"{HEAD},Share (%)\n1e3,010,1,1,0.5")
    assert rows.loc[0, ["bid", "source", "share"]].tolist() == ["1e3", "010", 0.005]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ": is empty"),
        (b"\x89PNG\0\0", ": is not a text file in UTF-8, UTF-16 or Windows-1252"),
        (b"\xd0\xcf\x11\xe0\xa1", ": is damaged, or is not an Excel workbook"),
        (CLEAN.encode() + "é,A,1,1".encode("cp1252"), ", row 4: mixes UTF-8 with another"),
        (f"{HEAD}\nЖизнь,A,1,1".encode("cp1251"), ", row 2: is in neither UTF-8 nor Windows-1252"),
        ("bid,source,mw\na,A,1", ", row 1, column price: this column is required"),
        (f"{HEAD},MW\n", ", row 1, column MW: appears twice"),
        (f"{HEAD},huors\n", ", row 1, column huors: unknown column (did you mean hours?)"),
        (
            f"{HEAD},Period\na,A,1,1,OFFPEAK",
            ", row 1, column Period: unknown column (did you mean ho",
        ),
        ("Bid ID,Bid Name,source,mw,price", ", row 1, column Bid Name: this and 'Bid ID' could"),
        ("bid,source,mw,Price ($/MWh)", ", row 1, column price: this column is required"),
        (f"{HEAD}\na,A,1,1,234.50", ", row 2: has a value under no heading"),
        (f"{HEAD}\na,A,1", ", row 2: has too few cells"),
        (f'{HEAD}\n"a,A,1,1\nb,A,1,1', ", row 2: has a stray quote"),
        (f"{HEAD}\na,A,1,1\nTotal,x,1,1", ", row 3: is a row of totals; take it out"),
        (f"{HEAD}\na,A,1,1\na,B,1,1", ", row 3, column bid: duplicate bid 'a', also in row 2"),
        (f"{HEAD}\na,A,,1", ", row 2, column mw: a value is required"),
        (f"{HEAD}\na,A,-1,1", ", row 2, column mw: -1 cannot be negative"),
        (f"{HEAD}\na,A,$1,1", ", row 2, column mw: '$1' is in dollars, and this column is in MW"),
        (f"{HEAD}\na,A,5%,1", ", row 2, column mw: '5%' is a percentage, and this column is not"),
        (f"{HEAD}\na,A,1,nan", ", row 2, column price: 'nan' is not a number"),
        (f"{HEAD}\na,A,1,1e400", ", row 2, column price: 1e400 is too large"),
        (f'{HEAD}\na,A,1,"1,5"', ", row 2, column price: '1,5' is not a number with '.' as the"),
        (f"{HEAD}\na,#REF!,1,1", ", row 2, column source: #REF! is a spreadsheet's error"),
        ("bid;source;mw;price\na;A;1;1.234", ", row 2, column price: '1.234' could have a decimal"),
        (
            f"{HEAD},share\na,A,1,1,95",
            ", row 2, column share: 95 cannot be above 1 (for 95%, write",
        ),
        (f"{HEAD},firm\na,A,1,1,maybe", ", row 2, column firm: 'maybe' is neither yes nor no"),
        (f"{HEAD},end\na,A,1,1,1/7/2004", ", row 2, column end: '1/7/2004' is not the first or"),
        (
            f"{HEAD},end\na,A,1,1,Jul-04",
            ", row 2, column end: 'Jul-04' needs a year of four digits",
        ),
        (
            "bid;source;mw;price;signed\na;A;1;1;1/7/2004",
            ", row 2, column signed: '1/7/2004' could have the day or the month first",
        ),
        (ISO.replace("T,2", "T,3"), ", row 6: the T row counts 3 rows, but the file has 2 D rows"),
        (ISO.replace("T,2 lines", ""), ": has no closing T row, so it may be cut short"),
        (ISO.replace("D,b", "X,b"), ", row 5: begins with 'X' where D was expected"),
    ],
)
def test_one_mistake(tmp_path, content, message):
    assert refusal(tmp_path, content).startswith(f"bids.csv{message}")


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (f"{HEAD},Bid MW\na,A,1,1,2", "the column 'Bid MW' is not used."),
        (HEAD, "has headings but no rows."),
        (f"{HEAD},signed\na,A,1,1,1/6/2001", "signed is read month first: 1/6/2001 is 2001-01-06."),
        (f"z,A,1,1\n{CLEAN}", "row 1 is above the headings and is not used."),
        (
            CLEAN.encode("cp1252"),
            "is not UTF-8, and is read as Windows-1252; check that 'Café' is spelt right.",
        ),
    ],
)
def test_nothing_is_passed_over_in_silence(tmp_path, content, warning):
    assert read(tmp_path, content)[1] == [f"bids.csv: {warning}"]


@pytest.mark.parametrize("padded", ["A ", " A", "A\t", "\tA", "A\x0c", '"A "', "A\u00a0"])
@pytest.mark.parametrize("rows", ["b,1,2,{}\n", "b,1,2,{}", "{},1,2,A\n"])
def test_one_padded_cell_in_a_tidy_file_is_trimmed(tmp_path, padded, rows):
    found, _ = read(tmp_path, "bid,mw,price,source\n" + rows.format(padded))
    assert found.at[0, "source"] == "A"
    assert found.at[0, "bid"] in ("A", "b")
