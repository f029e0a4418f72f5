"""The explorer's forms: one for each kind of change that a study can take."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import ipywidgets as widgets
import pandas as pd

from arr_core.app.explore.draft import Entry
from arr_core.app.explore.stakes import choice_meanings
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
_WIDE = "45em"
_EXAMPLE = "table: bids\nremove: {bidder: NAME}"
# For a branch and for an interface: the tables that give its limits, and those limits' columns.
_LIMIT_TABLES = {"branch": ["branches", "ratings"], "interface": ["interfaces", "interface_limits"]}
_LIMIT_COLUMNS = {
    "branch": ["normal_mw", "emergency_mw"],
    "interface": ["limit_mw", "reverse_limit_mw"],
}


@dataclass(frozen=True)
class Form:
    """Fields by name, and the function that makes an entry of what is in them."""

    fields: dict[str, widgets.Widget]
    entry: Callable[[], Entry]


# Makes a form for the scenario as it then stands.
FormMaker = Callable[[Run], Form]


def forms_for(study: Study) -> dict[str, FormMaker]:
    """Return the forms that the study has tables for, by their names in the menu."""
    tables = dict(study.tables)

    def has_values(table: str, column: str) -> bool:
        return table in tables and column in tables[table] and tables[table][column].notna().any()

    forms: dict[str, FormMaker] = {}
    if "branches" in tables:
        forms["Outage"] = _outage_form
        forms["Limit"] = _limit_form
    if any(has_values(table, "load_mw") or has_values(table, "peak_mw") for table in tables):
        forms["Load"] = _load_form

    if "generators" in tables:
        capacity = {"Capacity": ["summer_mw", "winter_mw"]}
        forms["Generator"] = _Scaling("generators", ["generator"], capacity).form
    if "resources" in tables:
        forms["Generator"] = _Scaling("resources", ["resource"], {"UCAP": ["ucap_mw"]}).form
    if has_values("areas", "supply_mw"):
        forms["Supply"] = _Scaling("areas", ["area"], {"Supply": ["supply_mw"]}).form
    if "areas" in tables:
        curve = {"Prices": ["reference_price", "max_price"], "Requirement": ["requirement_ratio"]}
        forms["Demand curve"] = _Scaling("areas", ["area"], curve).form

    mw_and_price = {"MW": ["mw"], "Price": ["price"]}
    if has_values("offers", "reserve_price"):
        mw_and_reserve = {"MW": ["mw"], "Reserve": ["reserve_price"]}
        forms["Offers"] = _Scaling("offers", ["auction", "holder"], mw_and_reserve).form
    elif has_values("offers", "resource"):
        forms["Offers"] = _Scaling("offers", ["auction", "resource"], mw_and_price).form
    elif "offers" in tables:
        forms["Offers"] = _Scaling("offers", ["auction", "holder"], {"MW": ["mw"]}).form
    if has_values("bids", "side"):
        filters = ["auction", "bidder", "side"]
        forms["Bids and offers"] = _Scaling("bids", filters, mw_and_price).form
    elif "bids" in tables:
        forms["Bids"] = _Scaling("bids", ["auction", "bidder"], mw_and_price).form

    if "bids" in tables or "offers" in tables:
        # A study with only one of these tables can still be given a first row of the other.
        for name, table in (("New bid", "bids"), ("New offer", "offers")):
            if table in loaded(study).tables:
                forms[name] = partial(_new_row_form, table)
    if any(reading.key for reading in loaded(study).market.readings):
        forms["Reading"] = _reading_form
    forms["Any other"] = _yaml_form
    return forms


def menu(label: str, options: Iterable[str], value: str | None = None) -> widgets.Dropdown:
    """Return a drop-down menu, set to `value` if that is an option and otherwise to the first."""
    listed = list(options)
    if value not in listed:
        value = listed[0] if listed else None
    return widgets.Dropdown(
        description=label, options=listed, value=value, disabled=len(listed) < 2, style=STYLE
    )


def _outage_form(run: Run) -> Form:
    branches = run.study.table("branches")
    branch = menu("Branch", branches.loc[branches["in_service"], "branch"])
    return Form({"branch": branch}, lambda: _entry({"take_out": branch.value}))


def _limit_form(run: Run) -> Form:
    """Return the form for a new limit, which holds in every month and so replaces dated ones."""
    study, network = run.study, run.study.network
    elements = {
        "interface": network.interfaces.drop_duplicates("interface").set_index("interface"),
        "branch": network.branches.set_index("branch"),
    }
    kind_of = {name: kind for kind, rows in elements.items() for name in rows.index}
    element = menu("Branch or interface", kind_of)
    boxes = [widgets.Text(placeholder="no limit", style=STYLE) for _ in range(2)]

    def current_limits() -> dict[str, str]:
        kind = kind_of[element.value]
        row = elements[kind].loc[element.value]
        return {column: _as_typed(row[column]) for column in _LIMIT_COLUMNS[kind]}

    def fill_boxes(_: object = None) -> None:
        for box, (column, text) in zip(boxes, current_limits().items(), strict=True):
            box.description = column
            box.value = text

    def entry() -> Entry:
        name, kind = element.value, kind_of[element.value]
        typed = {}
        for box, (column, current) in zip(boxes, current_limits().items(), strict=True):
            if box.value != current:
                typed[column] = box.value.strip()
        if not typed:
            raise InputError(Problem(name, "type a new limit first"))
        values = {column: _number_or_text(text) for column, text in typed.items()}
        changes = [
            {"table": table, "where": {kind: name}, "set": values}
            for table in _LIMIT_TABLES[kind]
            if (study.table(table)[kind] == name).any()
        ]
        words = " and ".join(f"{column} to {text or 'no limit'}" for column, text in typed.items())
        return Entry(f"For {name}, set {words}", changes)

    fill_boxes()
    element.observe(fill_boxes, "value")
    return Form({"element": element, "first": boxes[0], "second": boxes[1]}, entry)


def _load_form(run: Run) -> Form:
    zones = []
    if "buses" in loaded(run.study).tables:
        buses = run.study.table("buses")
        zones = _names(buses.loc[buses["load_mw"] > 0, "zone"])
    zone = menu("Zone", [ALL, *zones])
    percent = _percent_box("Load")

    def entry() -> Entry:
        if not percent.value:
            raise InputError(Problem("Load", "type a percentage first"))
        change: Yaml = {"scale_load": _factor(percent)}
        if zone.value != ALL:
            change["where"] = {"zone": zone.value}
        return _entry(change)

    return Form({"zone": zone, "percent": percent} if zones else {"percent": percent}, entry)


@dataclass(frozen=True)
class _Scaling:
    """A kind of change that multiplies figures in some rows of a table."""

    table: str
    # The columns that choose the rows. Each gets a menu.
    chosen_by: Sequence[str]
    # The columns that each percentage scales, by its label.
    scaled: Mapping[str, Sequence[str]]

    def form(self, run: Run) -> Form:
        rows = run.study.table(self.table)
        menus = {column: menu(column, [ALL, *_names(rows[column])]) for column in self.chosen_by}
        percents = {label: _percent_box(label) for label in self.scaled}

        def entry() -> Entry:
            factors = {}
            for label, percent in percents.items():
                if percent.value:
                    factors.update(dict.fromkeys(self.scaled[label], _factor(percent)))
            if not factors:
                raise InputError(Problem(self.table, "type a percentage first"))
            change: Yaml = {"table": self.table}
            where = {column: box.value for column, box in menus.items() if box.value != ALL}
            if where:
                change["where"] = where
            change["scale"] = factors
            return _entry(change)

        return Form(menus | percents, entry)


def _new_row_form(table: str, run: Run) -> Form:
    """Return a field for each column, filled at first like the last row of the chosen auction."""
    schema = loaded(run.study).tables[table][0].merged
    rows = run.study.table(table)
    name_column = table.removesuffix("s")
    auction = _auction_menu(run, rows)
    fields = {"auction": auction}
    for column in schema.columns:
        if column.name == name_column:
            fields[column.name] = _field(column, suggestions=[])
            fields[column.name].value = _unused_name(set(rows[name_column]))
        elif column.name in ("source", "sink"):
            fields[column.name] = _field(column, location_names(run))
        elif column.name != "auction":
            fields[column.name] = _field(column, _names(rows[column.name]))

    def fill_fields(_: object = None) -> None:
        examples = rows[rows["auction"] == auction.value]
        if "side" in examples:
            examples = examples[examples["side"] == "buy"]
        if examples.empty:
            return
        for name, field in fields.items():
            if name not in ("auction", name_column):
                field.value = _as_typed(examples[name].iloc[-1])

    def entry() -> Entry:
        row: Yaml = {}
        for name, field in fields.items():
            column, text = schema.column(name), field.value.strip()
            if column.expected or text not in ("", _as_typed(column.default)):
                row[name] = _number_or_text(text) if column.kind == "number" else text
        return _entry({"table": table, "add": [row]})

    fill_fields()
    auction.observe(fill_fields, "value")
    return Form(fields, entry)


def location_names(run: Run) -> list[str]:
    """Return every name that a path can have as its source or sink."""
    return list(run.inputs.network.locations(run.study.month).names)


def _auction_menu(run: Run, rows: pd.DataFrame) -> widgets.Dropdown:
    """Return a menu of the study's auctions, set to the last one that cleared any of the rows."""
    auctions = getattr(loaded(run.study).settings, "auctions", ())
    names = [auction.name for auction in auctions]
    with_awards = set(run.table("awards")["auction"]) & set(rows["auction"])
    cleared = [name for name in names if name in with_awards]
    return menu("auction", names, cleared[-1] if cleared else None)


def _unused_name(taken: set[str]) -> str:
    number = 1
    while f"New {number}" in taken:
        number += 1
    return f"New {number}"


def _reading_form(run: Run) -> Form:
    study = loaded(run.study)
    readings = {reading.key: reading for reading in study.market.readings if reading.key}
    points = [(f"{reading.point} ({reading.section})", key) for key, reading in readings.items()]
    key_menu = widgets.Dropdown(description="Reading", options=points, style=STYLE)
    key_menu.layout.width = _WIDE
    choice_menu = widgets.Dropdown(description="Choice", style=STYLE)
    meaning = widgets.Label()

    def show_meaning(_: object = None) -> None:
        meaning.value = choice_meanings(readings[key_menu.value]).get(choice_menu.value, "")

    def list_choices(_: object = None) -> None:
        """List the reading's choices, with those that the scenario already makes last."""
        reading = readings[key_menu.value]
        made = reading.chosen(study.settings)
        choices = sorted(reading.choices, key=lambda choice: choice in made)
        choice_menu.options = [written(choice) for choice in choices]
        choice_menu.index = 0
        show_meaning()

    def entry() -> Entry:
        key, reading = key_menu.value, readings[key_menu.value]
        by_spelling = {written(choice): choice for choice in reading.choices}
        text = f"{reading.point}: {key} is {choice_menu.value}"
        return Entry(text, keys={key: by_spelling[choice_menu.value]})

    list_choices()
    key_menu.observe(list_choices, "value")
    choice_menu.observe(show_meaning, "value")
    return Form({"reading": key_menu, "choice": choice_menu, "about": meaning}, entry)


def _yaml_form(run: Run) -> Form:
    """Return a box for one entry of a scenario file's `changes`, as it would be written there."""
    box = widgets.Textarea(description="YAML", placeholder=_EXAMPLE, rows=4, style=STYLE)
    box.layout.width = _WIDE

    def entry() -> Entry:
        change = parse_yaml(box.value, "the change")
        if isinstance(change, list) and len(change) == 1:  # it was copied with its dash
            change = change[0]
        if not isinstance(change, dict):
            raise InputError(Problem("the change", "write one change, such as 'scale_load: 1.03'"))
        if "replace" in change:
            # Its path would mean one file here and another in the saved scenario.
            raise InputError(Problem("the change", "write 'replace' in a scenario file"))
        return _entry(change)

    return Form({"text": box}, entry)


def _entry(change: Yaml) -> Entry:
    """Return the entry for a single change, in the words that a report gives it."""
    checked = validate(Document("the change", change), Change)
    return Entry(str(checked), [change])


def _field(column: Column, suggestions: Sequence[str]) -> widgets.Widget:
    """Return a menu for a column that has fixed choices, and a text box for any other."""
    if column.kind in ("choice", "boolean"):
        options = list(column.choices or ["false", "true"])
        if not column.expected:
            options.insert(0, _as_typed(column.default))
        return menu(column.name, dict.fromkeys(options))
    return widgets.Combobox(
        description=column.name,
        options=suggestions,
        placeholder="" if column.expected else "optional",
        tooltip=column.about,
        style=STYLE,
    )


def _percent_box(label: str) -> widgets.FloatText:
    return widgets.FloatText(description=f"{label}, % change", style=STYLE)


def _factor(percent: widgets.FloatText) -> float:
    return round(1 + percent.value / 100, 12)


def _names(values: pd.Series) -> list[str]:
    """Return a column's distinct texts in name order. A column of figures has none."""
    names = [value for value in values.unique() if isinstance(value, str) and _as_typed(value)]
    return sorted(names, key=name_order)


def _as_typed(value: object) -> str:
    """Return a checked value as the analyst would type it."""
    if pd.api.types.is_bool(value):
        return str(value).lower()
    if pd.isna(value) or value in (EARLIEST, LATEST):
        return ""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _number_or_text(text: str) -> object:
    """Return a plain figure as a number, so that it is saved without quotes.

    Other text stays text, and an empty box is None.
    """
    for number_type in (int, float):
        try:
            number = number_type(text)
        except ValueError:
            continue
        if str(number) == text:
            return number
    return text or None
