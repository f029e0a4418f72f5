"""The explorer's forms: one for each kind of change that a study can take."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

import ipywidgets as widgets
import pandas as pd

from arr_core.app.explore.draft import Entry
from arr_core.app.files.changes import Change
from arr_core.app.files.schema import Column
from arr_core.app.files.validation import validate
from arr_core.app.files.yaml_file import Document, Yaml, parse_yaml
from arr_core.app.run.results import Run, Study, loaded
from arr_core.engine.arrays import name_order
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import EARLIEST, LATEST
from arr_core.engine.readings import written

ALL = "(all)"
# Room for the longest label, so that the fields line up.
STYLE = {"description_width": "9em"}
# For each kind of element: its table, the table of its dated limits, and the limits' columns.
_LIMITS = {
    "branch": ("branches", "ratings", ("normal_mw", "emergency_mw")),
    "interface": ("interfaces", "interface_limits", ("limit_mw", "reverse_limit_mw")),
}
_EXAMPLE = "table: bids\nremove: {bidder: NAME}"


@dataclass(frozen=True)
class Form:
    """Fields by name, and the function that makes an entry of what is in them."""

    fields: dict[str, widgets.Widget]
    entry: Callable[[], Entry]


def forms_for(study: Study) -> dict[str, Callable[[Run], Form]]:
    """By its name in the menu, what makes each form for the scenario as it then stands."""
    tables = study.tables

    def has(table: str, column: str | None = None) -> bool:
        if table not in list(tables):
            return False
        return column is None or (column in tables[table] and tables[table][column].notna().any())

    forms: dict[str, Callable[[Run], Form]] = {}
    if has("branches"):
        forms |= {"Outage": _outage, "Limit": _limit}
    if any(has(table, column) for table in tables for column in ("load_mw", "peak_mw")):
        forms["Load"] = _load
    if has("generators"):
        forms["Generator"] = _scaling("generators", "generator", Capacity="summer_mw winter_mw")
    if has("resources"):
        forms["Generator"] = _scaling("resources", "resource", UCAP="ucap_mw")
    if has("areas", "supply_mw"):
        forms["Supply"] = _scaling("areas", "area", Supply="supply_mw")
    if has("areas"):
        curve = {"Prices": "reference_price max_price", "Requirement": "requirement_ratio"}
        forms["Demand curve"] = _scaling("areas", "area", **curve)
    if has("offers", "reserve_price"):
        forms["Offers"] = _scaling("offers", "auction holder", MW="mw", Reserve="reserve_price")
    elif has("offers", "resource"):
        forms["Offers"] = _scaling("offers", "auction resource", MW="mw", Price="price")
    elif has("offers"):
        forms["Offers"] = _scaling("offers", "auction holder", MW="mw")
    if has("bids", "side"):
        forms["Bids and offers"] = _scaling("bids", "auction bidder side", MW="mw", Price="price")
    elif has("bids"):
        forms["Bids"] = _scaling("bids", "auction bidder", MW="mw", Price="price")
    if has("bids") or has("offers"):
        for name, table in {"New bid": "bids", "New offer": "offers"}.items():
            if table in loaded(study).tables:
                forms[name] = partial(_new_row, table)
    if any(reading.key for reading in loaded(study).market.readings):
        forms["Reading"] = _reading
    return forms | {"Any other": _typed}


def choice(label: str, options: Iterable[str], value: str | None = None) -> widgets.Dropdown:
    listed = list(options)
    chosen = value if value in listed else next(iter(listed), None)
    return widgets.Dropdown(
        description=label, options=listed, value=chosen, disabled=len(listed) < 2, style=STYLE
    )


def _outage(run: Run) -> Form:
    branches = run.study.table("branches")
    branch = choice("Branch", branches.loc[branches["in_service"], "branch"])
    return Form({"branch": branch}, lambda: _entry({"take_out": branch.value}))


def _limit(run: Run) -> Form:
    """A new limit holds in every month, so it also replaces the element's dated limits."""
    study, network = run.study, run.study.network
    today = {
        "interface": network.interfaces.drop_duplicates("interface").set_index("interface"),
        "branch": network.branches.set_index("branch"),
    }
    kinds = {name: kind for kind, rows in today.items() for name in rows.index}
    element = choice("Branch or interface", kinds)
    boxes = [widgets.Text(placeholder="no limit", style=STYLE) for _ in range(2)]

    def limits() -> dict[str, str]:
        kind = kinds[element.value]
        return {name: _text(today[kind].at[element.value, name]) for name in _LIMITS[kind][2]}

    def fill(_: object = None) -> None:
        for box, (name, text) in zip(boxes, limits().items(), strict=True):
            box.description, box.value = name, text

    def entry() -> Entry:
        name, kind = element.value, kinds[element.value]
        typed = zip(boxes, limits().items(), strict=True)
        new = {column: box.value.strip() for box, (column, old) in typed if box.value != old}
        if not new:
            raise InputError(Problem(name, "type a new limit first"))
        values = {column: _plain(text) for column, text in new.items()}
        tables = [table for table in _LIMITS[kind][:2] if (study.table(table)[kind] == name).any()]
        said = " and ".join(f"{column} to {text or 'no limit'}" for column, text in new.items())
        changes = [{"table": table, "where": {kind: name}, "set": values} for table in tables]
        return Entry(f"For {name}, set {said}", changes)

    fill()
    element.observe(fill, "value")
    return Form({"element": element, "first": boxes[0], "second": boxes[1]}, entry)


def _load(run: Run) -> Form:
    zones = []
    if "buses" in loaded(run.study).tables:
        buses = run.study.table("buses")
        zones = _names(buses.loc[buses["load_mw"] > 0, "zone"])
    zone, percent = choice("Zone", [ALL, *zones]), _percent("Load")

    def entry() -> Entry:
        if not percent.value:
            raise InputError(Problem("Load", "type a percentage first"))
        change: Yaml = {"scale_load": _factor(percent)}
        if zone.value != ALL:
            change["where"] = {"zone": zone.value}
        return _entry(change)

    return Form({"zone": zone, "percent": percent} if zones else {"percent": percent}, entry)


def _scaling(table: str, chosen_by: str, **figures: str) -> Callable[[Run], Form]:
    """Rows chosen by some columns, with a percentage for each named group of columns."""

    def form(run: Run) -> Form:
        rows = run.study.table(table)
        filters = {name: choice(name, [ALL, *_names(rows[name])]) for name in chosen_by.split()}
        percents = {label: _percent(label) for label in figures}

        def entry() -> Entry:
            change: Yaml = {"table": table}
            where = {name: box.value for name, box in filters.items() if box.value != ALL}
            if where:
                change["where"] = where
            change["scale"] = {
                column: _factor(percent)
                for label, percent in percents.items()
                for column in figures[label].split()
                if percent.value
            }
            if not change["scale"]:
                raise InputError(Problem(table, "type a percentage first"))
            return _entry(change)

        return Form(filters | percents, entry)

    return form


def _new_row(table: str, run: Run) -> Form:
    """A field for each column, filled at first like the last row of the chosen auction."""
    study, name_column = loaded(run.study), table.removesuffix("s")
    schema, rows = study.tables[table][0].merged, run.study.table(table)
    names = [auction.name for auction in getattr(study.settings, "auctions", ())]
    cleared = set(run.table("awards")["auction"]) & set(rows["auction"])
    auction = choice("auction", names, next((n for n in reversed(names) if n in cleared), None))
    paths = list(run.inputs.network.locations(run.study.month).names) if "sink" in rows else []
    fields = {"auction": auction}
    for column in schema.columns:
        if column.name != "auction":
            known = paths if column.name in ("source", "sink") else _names(rows[column.name])
            fields[column.name] = _field(column, [] if column.name == name_column else known)
    taken = set(rows[name_column])
    fields[name_column].value = next(f"New {n}" for n in count(1) if f"New {n}" not in taken)

    def fill(_: object = None) -> None:
        like = rows[rows["auction"] == auction.value]
        if "side" in like:
            like = like[like["side"] == "buy"]
        for name, field in fields.items():
            if len(like) and name not in ("auction", name_column):
                field.value = _text(like[name].iloc[-1])

    def entry() -> Entry:
        row: Yaml = {}
        for name, field in fields.items():
            column, text = schema.column(name), field.value.strip()
            if column.expected or text not in ("", _text(column.default)):
                row[name] = _plain(text) if column.kind == "number" else text
        return _entry({"table": table, "add": [row]})

    fill()
    auction.observe(fill, "value")
    return Form(fields, entry)


def _reading(run: Run) -> Form:
    study = loaded(run.study)
    readings = {reading.key: reading for reading in study.market.readings if reading.key}
    options = [(f"{reading.point} ({reading.section})", key) for key, reading in readings.items()]
    point = widgets.Dropdown(description="Reading", options=options, style=STYLE)
    point.layout.width = "45em"
    chosen, about = widgets.Dropdown(description="Choice", style=STYLE), widgets.Label()

    def explain(_: object = None) -> None:
        texts = {written(value): text for value, text in readings[point.value].choices.items()}
        about.value = texts.get(chosen.value, "").replace("`", "")

    def offer(_: object = None) -> None:
        """A choice that the scenario does not already make comes first."""
        reading = readings[point.value]
        made = set(reading.chosen(study.settings))
        chosen.options = [
            written(value) for value in sorted(reading.choices, key=made.__contains__)
        ]
        chosen.index = 0
        explain()

    def entry() -> Entry:
        reading = readings[point.value]
        value = next(value for value in reading.choices if written(value) == chosen.value)
        return Entry(f"{reading.point}: {point.value} is {chosen.value}", keys={point.value: value})

    offer()
    point.observe(offer, "value")
    chosen.observe(explain, "value")
    return Form({"reading": point, "choice": chosen, "about": about}, entry)


def _typed(run: Run) -> Form:
    """One entry of a scenario file's `changes`, as it would be written there."""
    box = widgets.Textarea(description="YAML", placeholder=_EXAMPLE, rows=4, style=STYLE)
    box.layout.width = "45em"

    def entry() -> Entry:
        typed = parse_yaml(box.value, "the change")
        change = typed[0] if isinstance(typed, list) and len(typed) == 1 else typed
        if not isinstance(change, dict):
            raise InputError(Problem("the change", "write one change, such as 'scale_load: 1.03'"))
        if "replace" in change:
            # Its path would mean one file here and another in the saved scenario.
            raise InputError(Problem("the change", "write 'replace' in a scenario file"))
        return _entry(change)

    return Form({"text": box}, entry)


def _entry(change: Yaml) -> Entry:
    """A single change, in the words that a report gives it."""
    return Entry(str(validate(Document("the change", change), Change)), [change])


def _field(column: Column, known: Sequence[str]) -> widgets.Widget:
    if column.kind in ("choice", "boolean"):
        default = [] if column.expected else [_text(column.default)]
        return choice(
            column.name, dict.fromkeys([*default, *(column.choices or ("false", "true"))])
        )
    hint = "" if column.expected else "optional"
    return widgets.Combobox(
        description=column.name, options=known, placeholder=hint, tooltip=column.about, style=STYLE
    )


def _percent(label: str) -> widgets.FloatText:
    return widgets.FloatText(description=f"{label}, % change", style=STYLE)


def _factor(percent: widgets.FloatText) -> float:
    return round(1 + percent.value / 100, 12)


def _names(values: pd.Series) -> list[str]:
    names = (value for value in values.unique() if isinstance(value, str) and _text(value))
    return sorted(names, key=name_order)


def _text(value: object) -> str:
    """A checked value as it would be typed."""
    if pd.api.types.is_bool(value):
        return str(value).lower()
    if pd.isna(value) or value in (EARLIEST, LATEST):
        return ""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _plain(text: str) -> object:
    """A plain figure as a number, so that it is saved without quotes. Other text stays text."""
    for kind in (int, float):
        try:
            if str(kind(text)) == text:
                return kind(text)
        except ValueError:
            continue
    return text or None
