"""Other headings for our columns, for every market. Each must have one meaning in its table."""

from arr_core.app.files.schema import Column, Schema

_COMPANY = "company, entity, organization"
_PARTY = f"participant, market participant, customer, {_COMPANY}"
_LSE = "lse, load serving entity"
_TERM = "{0} date, {0} month, term {0}, contract {0}"

# By column, or by table and column. `Name`, `ID` and the column's unit may follow any of them.
_SYNONYMS = {
    "start": _TERM.format("start") + ", begin, begin date, starts, first month, effective date, "
    "effective from, valid from, from date, from month, date from",
    "end": _TERM.format("end") + ", ends, last month, expiry, expiry date, expires, expiration, "
    "expiration date, termination date, effective to, valid to, valid until, to date, to month, "
    "date to, until",
    "month": "year month, month year, settlement month, delivery month, obligation month",
    "source": "from, poi, point of injection, injection, source location, source node, source bus",
    "sink": "to, pow, point of withdrawal, withdrawal, sink location, sink node, sink bus",
    "mw": "megawatts, quantity, qty, volume",
    "side": "buy sell, buy or sell, b s",
    "hours": "class, class type, time of use, tou, peak type, on off peak, peak off peak",
    "holder": _PARTY,
    "bidder": _PARTY,
    "participant": f"bidder, market participant, customer, {_COMPANY}",
    "supplier": f"owner, {_PARTY}",
    "owner": f"transmission owner, to, {_COMPANY}",
    "lse": f"load serving entity, {_PARTY}",
    "zone": "load zone",
    "area": "locality, capacity area, capacity zone",
    "district": "transmission district, td",
    "location": "node, pnode, pricing node",
    "bus": "bus number, bus no, node",
    "branch": "line",
    "generator": "unit, resource, asset",
    "resource": "unit, generator, asset",
    "peak_mw": "peak load, peak demand, coincident peak, coincident peak load, monthly peak, "
    "monthly peak load, peak hour load",
    "load_mw": "demand",
    "summer_mw": "summer capacity, summer rating, summer capability, summer scc",
    "winter_mw": "winter capacity, winter rating, winter capability, winter scc",
    "ucap_mw": "unforced capacity",
    "normal_mw": "normal rating, normal limit, rate a, rating a",
    "emergency_mw": "emergency rating, emergency limit, rate b, rating b",
    "from_bus": "from, from bus number",
    "to_bus": "to, to bus number",
    "reactance_pu": "x",
    "tap": "tap ratio",
    "latitude": "lat",
    "longitude": "lon, long, lng",
    "reserve_price": "minimum price, min price",
    "max_price": "maximum price",
    "zero_crossing": "zero crossing point",
    "derating": "derating factor",
    "credit_limit_usd": "credit",
    "upgrades.in_service": "in service date",
    "peak_loads.holder": _LSE,
    "peak_loads.peak_mw": "load, mw",
    "lse_loads.peak_mw": "load, mw",
    "areas.peak_mw": "forecast peak, forecast peak load, peak load forecast",
    "loads.load_mw": "mw",
    "nema_contracts.holder": _LSE,
    "nema_contracts.percent": "entitlement percent, percentage",
    "excepted_transactions.transaction": "contract",
    "through_or_out.holder": "transmission customer",
    "through_or_out.location": "point of delivery, pod, external node",
    "through_or_out.mw": "reserved capacity",
    "generators.location": "bus, bus number",
    "prices.location": "bus, bus number",
    "prices.price": "clearing price, nodal price, auction price",
    "holdings.holding": "ftr, tcc",
    "holdings.holder": "owner, primary holder",
    "holdings.kind": "type",
    "offers.holder": "seller, primary holder",
    "bilaterals.lse": "buyer",
    "bilaterals.mw": "ucap",
    "offers.mw": "ucap",
    "bids.mw": "ucap",
}
# Here `Locality` may only describe the resource, while `area` makes the offer a resale.
_NO_SYNONYMS = {"offers.area"}
_UNITS = {
    "_mw": ("", "mw", "in mw"),
    "_usd": ("", "usd", "dollars"),
    "_pu": ("", "pu", "per unit"),
}


def other_headings(schema: Schema, column: Column) -> list[str]:
    """Among them the column's own name with its unit left out, as `Peak` for `peak_mw`."""
    if f"{schema.name}.{column.name}" in _NO_SYNONYMS:
        return []
    listed = (_SYNONYMS.get(key) for key in (column.name, f"{schema.name}.{column.name}"))
    stems = [column.name, *(stem for text in listed if text for stem in text.split(", "))]
    endings: tuple[str, ...] = ("",)
    if column.kind in ("text", "location"):
        endings = ("", "name", "id")
    elif column.name == "mw":
        endings = _UNITS["_mw"]
    elif unit := next((unit for unit in _UNITS if column.name.endswith(unit)), None):
        stems, endings = [*stems, column.name.removesuffix(unit)], _UNITS[unit]
    elif "$/MWh" in column.about:
        endings = ("", "$/MWh")
    elif "$/MW" in column.about:
        endings = ("", "$/MW", "usd", "per MW", "usd/MW")
    elif "$/kW-month" in column.about:
        endings = ("", "$/kW-month", "$/kW-mo", "per kW-month")
    return [f"{stem} {ending}".strip() for stem in stems for ending in endings]
