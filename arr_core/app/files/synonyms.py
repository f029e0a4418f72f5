"""Other headings for our columns, for every market. Each must have one meaning in its table.

`Name`, `ID` or the column's unit may follow any of them.
"""

import re

from arr_core.app.files import cell_values
from arr_core.app.files.schema import Column, Schema
from arr_core.app.files.sheets import Sheet
from arr_core.engine.errors import near_match

_COMPANY = ["company", "entity", "organization"]
_PARTY = ["participant", "market participant", "customer", *_COMPANY]
_LSE = ["lse", "load serving entity"]

_IN_ANY_TABLE = {
    "start": [
        "start date",
        "start month",
        "term start",
        "contract start",
        "begin",
        "begin date",
        "starts",
        "first month",
        "effective date",
        "effective from",
        "valid from",
        "from date",
        "from month",
        "date from",
    ],
    "end": [
        "end date",
        "end month",
        "term end",
        "contract end",
        "ends",
        "last month",
        "expiry",
        "expiry date",
        "expires",
        "expiration",
        "expiration date",
        "termination date",
        "effective to",
        "valid to",
        "valid until",
        "to date",
        "to month",
        "date to",
        "until",
    ],
    "month": ["year month", "month year", "settlement month", "delivery month", "obligation month"],
    "source": [
        "from",
        "poi",
        "point of injection",
        "injection",
        "source location",
        "source node",
        "source bus",
    ],
    "sink": [
        "to",
        "pow",
        "point of withdrawal",
        "withdrawal",
        "sink location",
        "sink node",
        "sink bus",
    ],
    "mw": ["megawatts", "quantity", "qty", "volume"],
    "side": ["buy sell", "buy or sell", "b s"],
    "hours": [
        "class",
        "class type",
        "time of use",
        "tou",
        "peak type",
        "on off peak",
        "peak off peak",
    ],
    "holder": _PARTY,
    "bidder": _PARTY,
    "participant": ["bidder", "market participant", "customer", *_COMPANY],
    "supplier": ["owner", *_PARTY],
    "owner": ["transmission owner", "to", *_COMPANY],
    "lse": ["load serving entity", *_PARTY],
    "zone": ["load zone"],
    "area": ["locality", "capacity area", "capacity zone"],
    "district": ["transmission district", "td"],
    "location": ["node", "pnode", "pricing node"],
    "bus": ["bus number", "bus no", "node"],
    "branch": ["line"],
    "generator": ["unit", "resource", "asset"],
    "resource": ["unit", "generator", "asset"],
    "peak_mw": [
        "peak load",
        "peak demand",
        "coincident peak",
        "coincident peak load",
        "monthly peak",
        "monthly peak load",
        "peak hour load",
    ],
    "load_mw": ["demand"],
    "summer_mw": ["summer capacity", "summer rating", "summer capability", "summer scc"],
    "winter_mw": ["winter capacity", "winter rating", "winter capability", "winter scc"],
    "ucap_mw": ["unforced capacity"],
    "normal_mw": ["normal rating", "normal limit", "rate a", "rating a"],
    "emergency_mw": ["emergency rating", "emergency limit", "rate b", "rating b"],
    "from_bus": ["from", "from bus number"],
    "to_bus": ["to", "to bus number"],
    "reactance_pu": ["x"],
    "tap": ["tap ratio"],
    "latitude": ["lat"],
    "longitude": ["lon", "long", "lng"],
    "reserve_price": ["minimum price", "min price"],
    "max_price": ["maximum price"],
    "zero_crossing": ["zero crossing point"],
    "derating": ["derating factor"],
    "credit_limit_usd": ["credit"],
}
_IN_ONE_TABLE = {
    "upgrades.in_service": ["in service date"],
    "peak_loads.holder": _LSE,
    "peak_loads.peak_mw": ["load", "mw"],
    "lse_loads.peak_mw": ["load", "mw"],
    "areas.peak_mw": ["forecast peak", "forecast peak load", "peak load forecast"],
    "loads.load_mw": ["mw"],
    "nema_contracts.holder": _LSE,
    "nema_contracts.percent": ["entitlement percent", "percentage"],
    "excepted_transactions.transaction": ["contract"],
    "through_or_out.holder": ["transmission customer"],
    "through_or_out.location": ["point of delivery", "pod", "external node"],
    "through_or_out.mw": ["reserved capacity"],
    "generators.location": ["bus", "bus number"],
    "prices.location": ["bus", "bus number"],
    "prices.price": ["clearing price", "nodal price", "auction price"],
    "holdings.holding": ["ftr", "tcc"],
    "holdings.holder": ["owner", "primary holder"],
    "holdings.kind": ["type"],
    "offers.holder": ["seller", "primary holder"],
    "bilaterals.lse": ["buyer"],
    "bilaterals.mw": ["ucap"],
    "offers.mw": ["ucap"],
    "bids.mw": ["ucap"],
}
# Here `Locality` may only describe the resource, while `area` makes the offer a resale.
_NO_SYNONYMS = {"offers.area"}

# The ways to write the unit that a column's name ends in.
_UNITS_IN_A_NAME = {
    "_mw": ["mw", "in mw"],
    "_usd": ["usd", "dollars"],
    "_pu": ["pu", "per unit"],
}
# The ways to write the unit that a column's description gives. The first that it has counts.
_UNITS_IN_A_DESCRIPTION = {
    "$/MWh": ["$/MWh"],
    "$/MW": ["$/MW", "usd", "per MW", "usd/MW"],
    "$/kW-month": ["$/kW-month", "$/kW-mo", "per kW-month"],
}
# These words say little about which column a heading means.
_VAGUE_WORDS = {
    "name",
    "id",
    "of",
    "or",
    "in",
    "to",
    "from",
    "on",
    "per",
    "no",
    "mw",
    "usd",
    "date",
}


def other_headings(schema: Schema, column: Column) -> list[str]:
    """Return every heading that may stand for a column, such as `Peak Load (MW)` for `peak_mw`.

    Among them is the column's own name without its unit, as `Peak`.
    """
    full_name = f"{schema.name}.{column.name}"
    if full_name in _NO_SYNONYMS:
        return []
    stems = [column.name, *_IN_ANY_TABLE.get(column.name, []), *_IN_ONE_TABLE.get(full_name, [])]
    for unit in _UNITS_IN_A_NAME:
        if column.name.endswith(unit):
            stems.append(column.name.removesuffix(unit))
    endings = ["", *_endings(column)]
    return [f"{stem} {ending}".strip() for stem in stems for ending in endings]


def _endings(column: Column) -> list[str]:
    """Return the words that may follow a column's name or synonym in a heading."""
    if column.kind in ("text", "location"):
        return ["name", "id"]
    if column.name == "mw":
        return _UNITS_IN_A_NAME["_mw"]
    for unit, spellings in _UNITS_IN_A_NAME.items():
        if column.name.endswith(unit):
            return spellings
    for unit, spellings in _UNITS_IN_A_DESCRIPTION.items():
        if unit in column.about:
            return spellings
    return []


def likely_columns(sheet: Sheet, position: int, schema: Schema, absent: list[Column]) -> list[str]:
    """Return those of the absent columns that an unknown heading most likely means.

    A shared word is the best evidence, then a near spelling, then the dates or choices below it.
    """
    heading = sheet.headings[1][position]
    words = _word_stems(heading) - _word_stems(schema.name)
    scores = {}
    for column in absent:
        in_name = words & _word_stems(column.name)
        in_synonyms = words & _word_stems(" ".join(other_headings(schema, column)))
        scores[column.name] = 2 * len(in_name) + len(in_synonyms)
    best = max(scores.values(), default=0)
    if best > 0:
        return [name for name, score in scores.items() if score == best]

    spellings = {
        spelling: column.name for column in absent for spelling in other_headings(schema, column)
    }
    near = near_match(heading, spellings, cutoff=0.75)
    if near:
        return [spellings[near]]

    recognisable = [column for column in absent if column.kind in ("month", "date", "choice")]
    texts = sheet.texts_under(position) if recognisable else set()
    if not texts:
        return []
    return [column.name for column in recognisable if all(_fits(text, column) for text in texts)]


def _word_stems(text: str) -> set[str]:
    """Return the words cut short, so that `Ends` meets `end` and `Expiry` meets `expiration`."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", text)
    words = set(re.findall(r"[^\W_]+", spaced.casefold())) - _VAGUE_WORDS
    return {re.sub("(?<=...)(s|ing|ed)$", "", word)[:5] for word in words}


def _fits(text: str, column: Column) -> bool:
    """Return whether a text is one of a column's choices or, for a column of dates, a date."""
    try:
        if column.choices:
            cell_values.choice(text, column.choices)
            return True
        cell_values.day(text, whole_month=True)
    except ValueError:
        return False
    return not text.isdecimal()  # many a plain number would pass for Excel's number for a day
