"""ISO-NE's ARR Award Summary (SD_ARRAWDSUM), in the project's column names."""

import re
from dataclasses import dataclass

import pandas as pd

from arr_core.app.files import cell_values
from arr_core.app.files.headings import Naming
from arr_core.app.files.parsing import no_rows, parse_sheet
from arr_core.app.files.schema import NO_NUMBER, Column, Schema
from arr_core.app.files.sheets import Sheet, read_sections
from arr_core.app.files.tables import Reader
from arr_core.engine.errors import InputError, Problem

# What a line is about.
LINE = ["auction", "hours", "location_id"]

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
# The customer's dollars on a line, by what they are for.
KINDS = {
    "load_share_usd": "load_share",
    "excepted_usd": "excepted",
    "contract_usd": "nema_contract",
    "service_usd": "through_or_out",
    "demand_usd": "asset_related_demand",
}


def _column(name: str) -> Column:
    """An empty figure is 0. Older statements lack the columns that nothing here requires."""
    heading = HEADINGS[name]
    if name == "hours":
        return Column(heading, "choice", heading, choices=("on_peak", "off_peak"))
    if not name.endswith(("_mw", "_usd", "_percent")):
        return Column(heading, "location" if name.endswith("_id") else "text", heading)
    required = name.endswith(("peak_mw", "adjusted_mw", "load_share_usd", "percent"))
    default = NO_NUMBER if name == "zonal_usd" else 0.0
    return Column(heading, "number", heading, default, must_appear=required)


_OF_SUBACCOUNTS = (
    "subaccount_id subaccount auction hours location_id location peak_mw contract_mw "
    "subaccount_adjusted_mw customer_adjusted_mw contract_usd load_share_usd demand_mw demand_usd"
)
LINES = Schema(
    "arr_award_summary",
    "The customer's section of ISO-NE's ARR Award Summary.",
    tuple(_column(name) for name in HEADINGS if not name.startswith(("subaccount", "customer"))),
)
SUBACCOUNTS = Schema(
    "arr_award_subaccounts",
    "Its section on subaccounts.",
    tuple(map(_column, _OF_SUBACCOUNTS.split())),
)


@dataclass(frozen=True, eq=False)
class Statement:
    """`month` is that of its date. Both tables have the file's `row`."""

    file: str
    customer: str
    month: str
    titles: tuple[str, ...]
    lines: pd.DataFrame
    subaccounts: pd.DataFrame


def is_statement(content: bytes, file: str) -> bool:
    try:
        sections = read_sections(content, file, HEADINGS.values())
    except InputError:
        return HEADINGS["zonal_adjusted_mw"].encode() in content
    return any(_has(section, "zonal_adjusted_mw", "zonal_load_share_usd") for section in sections)


def read_statement(reader: Reader, file: str) -> Statement:
    sections = read_sections(reader.files.read(file), file, HEADINGS.values())
    found: dict[Schema, pd.DataFrame] = {}
    for section in sections:
        schema = SUBACCOUNTS if _has(section, "subaccount_id", "subaccount") else LINES
        if schema in found or not _has(section, "auction", "location_id"):
            cause = "begins a section that is not expected; give one statement as it was issued"
            raise InputError(Problem(file, cause, section.headings[0]))
        parsed = parse_sheet(section, file, schema, Naming(literal=True))
        reader.problems += parsed.problems
        for warning in parsed.warnings if section.rows or schema is LINES else ():
            reader.warn(file, warning)
        found[schema] = parsed.rows
    lines, subaccounts = (_named(found.get(s, no_rows(s))) for s in (LINES, SUBACCOUNTS))
    for table, key in ((lines, LINE), (subaccounts, ["subaccount_id", *LINE])):
        first = table.groupby(key)["row"].transform("first")
        for row, earlier in zip(table["row"], first, strict=True):
            if row != earlier:
                cause = f"has the market, class and location of row {earlier} again"
                reader.problems.append(Problem(file, cause, row))
    titles = tuple(", ".join(filter(None, row)) for _, row in sections[0].titles)
    if lines.empty:
        reader.problems.append(Problem(file, "has no lines for the customer"))
    month = _month(reader, file, titles)
    reader.stop_on_problems()
    return Statement(file, _customer(titles), month, titles, lines, subaccounts)


def _has(section: Sheet, *names: str) -> bool:
    headings = set(map(cell_values.squash, section.headings[1]))
    return any(cell_values.squash(HEADINGS[name]) in headings for name in names)


def _named(rows: pd.DataFrame) -> pd.DataFrame:
    ours = {heading: name for name, heading in HEADINGS.items()}
    return rows.rename(columns=ours).rename_axis("row").reset_index()


def _customer(titles: tuple[str, ...]) -> str:
    """Its name is on the line above the date, with or without a label."""
    above = [titles[at - 1] for at, title in enumerate(titles) if at and title.startswith("Date:")]
    labelled = [title for title in titles if title.startswith("Customer Name:")]
    return [*labelled, *above, ""][0].removeprefix("Customer Name:").strip() or "The customer"


def _month(reader: Reader, file: str, titles: tuple[str, ...]) -> str:
    dated = re.search(r"(?m)^Date: *([^\s,]*)", "\n".join(titles))
    try:
        return cell_values.month(dated[1] if dated else "")
    except ValueError:
        cause = "needs its month in a line above the headings, as in 'C,Date: 06/01/2017'"
        reader.problems.append(Problem(file, cause))
        return ""
