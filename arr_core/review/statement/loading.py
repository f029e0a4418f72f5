"""Read ISO-NE's ARR Award Summary (SD_ARRAWDSUM) into the project's column names."""

import re
from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from arr_core.app.files import cell_values
from arr_core.app.files.headings import Naming
from arr_core.app.files.parsing import no_rows, parse_sheet
from arr_core.app.files.schema import NO_NUMBER, Column, Schema
from arr_core.app.files.sheets import Sheet, read_sections
from arr_core.app.files.tables import Reader
from arr_core.engine.errors import InputError, Problem
from arr_core.review.statement.model import LINE_KEY, Statement

# The ISO's heading for each column.
HEADINGS = {
    "subaccount_id": "Subaccount ID",
    "subaccount": "Subaccount Name",
    "auction": "Market Name",
    "hours": "Class Type",
    "location_id": "Location ID",
    "location": "Location Name",
    "peak_mw": "Peak Hour Load",
    "excepted_mw": "Excepted Transaction MW",
    "contract_mw": "NEMA Contract MW",
    "adjusted_mw": "Adjusted Peak Hour Load",
    "share_percent": "Load Share",
    "excepted_usd": "Excepted Transaction Dollars",
    "contract_usd": "NEMA Contract Dollars",
    "load_share_usd": "Load Share Dollars",
    "service_usd": "Long-Term Firm Transmission Service Dollars",
    "zonal_peak_mw": "Zonal Peak Hour Load",
    "zonal_excepted_mw": "Zonal Excepted Transaction MW",
    "zonal_contract_mw": "Zonal NEMA Contract MW",
    "zonal_adjusted_mw": "Zonal Adjusted Peak Hour Load",
    "zonal_excepted_usd": "Zonal Excepted Transaction Dollars",
    "zonal_contract_usd": "Zonal NEMA Contract Dollars",
    "zonal_load_share_usd": "Zonal Load Share Dollars",
    "zonal_service_usd": "Total Long-Term Firm Transmission Service Dollars",
    "zonal_usd": "Locational ARR Scaled Dollars",
    "demand_mw": "Asset Related Demand MWs",
    "demand_usd": "Asset Related Demand Dollars",
    "zonal_demand_mw": "Zonal Asset Related Demand MWs",
    "zonal_demand_usd": "Zonal Asset Related Demand Dollars",
    "subaccount_adjusted_mw": "Subaccount Adjusted Peak Hour Load",
    "customer_adjusted_mw": "Customer Adjusted Peak Hour Load",
}


def _column(name: str) -> Column:
    """Return how a column is read. A blank figure is 0.

    Older statements lack some columns, so only those that the load share needs are required.
    """
    heading = HEADINGS[name]
    if name == "hours":
        return Column(heading, "choice", heading, choices=("on_peak", "off_peak"))
    if not name.endswith(("_mw", "_usd", "_percent")):
        return Column(heading, "location" if name.endswith("_id") else "text", heading)
    required = name.endswith(("peak_mw", "adjusted_mw", "load_share_usd", "percent"))
    default = NO_NUMBER if name == "zonal_usd" else 0.0
    return Column(heading, "number", heading, default, must_appear=required)


_SUBACCOUNT_COLUMNS = [
    "subaccount_id",
    "subaccount",
    "auction",
    "hours",
    "location_id",
    "location",
    "peak_mw",
    "contract_mw",
    "subaccount_adjusted_mw",
    "customer_adjusted_mw",
    "contract_usd",
    "load_share_usd",
    "demand_mw",
    "demand_usd",
]
LINES = Schema(
    "arr_award_summary",
    "The customer's section of ISO-NE's ARR Award Summary.",
    tuple(_column(name) for name in HEADINGS if not name.startswith(("subaccount", "customer"))),
)
SUBACCOUNTS = Schema(
    "arr_award_subaccounts",
    "The section on subaccounts in ISO-NE's ARR Award Summary.",
    tuple(_column(name) for name in _SUBACCOUNT_COLUMNS),
)


def is_statement(content: bytes, file: str) -> bool:
    """Return whether a file is an ARR Award Summary, even a damaged one."""
    try:
        sections = read_sections(content, file, HEADINGS.values())
    except InputError:
        return HEADINGS["zonal_adjusted_mw"].encode() in content
    return any(
        _has_any_heading(section, "zonal_adjusted_mw", "zonal_load_share_usd")
        for section in sections
    )


def read_statement(reader: Reader, file: str) -> Statement:
    """Return the statement in a file, or raise all of its problems."""
    sections = read_sections(reader.files.read(file), file, HEADINGS.values())
    lines, subaccounts = _read_tables(reader, file, sections)
    _check_repeats(reader, file, lines, LINE_KEY)
    _check_repeats(reader, file, subaccounts, ["subaccount_id", *LINE_KEY])
    if lines.empty:
        reader.problems.append(Problem(file, "has no lines for the customer"))
    titles = tuple(", ".join(cell for cell in row if cell) for _, row in sections[0].titles)
    month = _month(reader, file, titles)
    reader.stop_on_problems()
    return Statement(file, _customer(titles), month, titles, lines, subaccounts)


def _read_tables(
    reader: Reader, file: str, sections: Sequence[Sheet]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the customer's lines and the subaccounts' lines. Either section may be absent."""
    found: dict[Schema, pd.DataFrame] = {}
    for section in sections:
        schema = SUBACCOUNTS if _has_any_heading(section, "subaccount_id", "subaccount") else LINES
        if schema in found or not _has_any_heading(section, "auction", "location_id"):
            cause = "begins a section that is not expected; give one statement as it was issued"
            raise InputError(Problem(file, cause, section.headings[0]))
        parsed = parse_sheet(section, file, schema, Naming(literal=True))
        reader.problems += parsed.problems
        # A customer with no subaccounts has that section empty, which is no cause for a warning.
        if section.rows or schema is LINES:
            for warning in parsed.warnings:
                reader.warn(file, warning)
        found[schema] = parsed.rows
    lines = found.get(LINES, no_rows(LINES))
    subaccounts = found.get(SUBACCOUNTS, no_rows(SUBACCOUNTS))
    return _with_our_names(lines), _with_our_names(subaccounts)


def _check_repeats(reader: Reader, file: str, table: pd.DataFrame, key: list[str]) -> None:
    first_rows = table.groupby(key)["row"].transform("first")
    for row, first_row in zip(table["row"], first_rows, strict=True):
        if row != first_row:
            cause = f"has the market, class and location of row {first_row} again"
            reader.problems.append(Problem(file, cause, row))


def _has_any_heading(section: Sheet, *names: str) -> bool:
    headings = set(map(cell_values.squash, section.headings[1]))
    return any(cell_values.squash(HEADINGS[name]) in headings for name in names)


def _with_our_names(rows: pd.DataFrame) -> pd.DataFrame:
    ours = {heading: name for name, heading in HEADINGS.items()}
    return rows.rename(columns=ours).rename_axis("row").reset_index()


def _customer(titles: tuple[str, ...]) -> str:
    """Return the customer's name, which is labelled or else on the line above the date."""
    lines = [title for title in titles if title.startswith("Customer Name:")]
    lines += [above for above, title in pairwise(titles) if title.startswith("Date:")]
    name = lines[0].removeprefix("Customer Name:").strip() if lines else ""
    return name or "The customer"


def _month(reader: Reader, file: str, titles: tuple[str, ...]) -> str:
    dated = re.search(r"(?m)^Date: *([^\s,]*)", "\n".join(titles))
    try:
        return cell_values.month(dated[1] if dated else "")
    except ValueError:
        cause = "needs its month in a line above the headings, as in 'C,Date: 06/01/2017'"
        reader.problems.append(Problem(file, cause))
        return ""
