"""Works out which of a sheet's columns is which of a schema's."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache

from arr_core.app.files import cell_values
from arr_core.app.files.cell_values import squash
from arr_core.app.files.schema import Column, Schema
from arr_core.app.files.sheets import Sheet
from arr_core.app.files.synonyms import likely_columns, other_headings
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem, did_you_mean, near_match

# In a study's `headings`, this marks a column that is not to be read.
UNUSED = "unused"


@dataclass(frozen=True)
class Naming:
    """Which headings a file may use beyond our own column names."""

    # Each of the study's own `headings`, with the column that it stands for.
    own: tuple[tuple[str, str], ...] = ()
    # If true, no synonyms are tried.
    literal: bool = False


@dataclass
class ColumnMap:
    """Where a sheet has each of a schema's columns."""

    # The position of each column, by name.
    positions: dict[str, int] = field(default_factory=dict)
    # A wide table has a column of figures for each month or name. This has their positions.
    wide_positions: dict[str, int] = field(default_factory=dict)
    # These are the schema's two columns for a wide table's months or names, and for its figures.
    wide_columns: tuple[str, ...] = ()
    # The columns that were found by a synonym or by one of the study's own headings.
    renamed: set[str] = field(default_factory=set)
    # Whether synonyms found some columns, all of which the table could have done without.
    guessed: bool = False
    warnings: list[str] = field(default_factory=list)


def heading_faults(
    headings: Mapping[str, Mapping[str, str]], schemas: Iterable[Schema]
) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield the key and cause of each of a study's `headings` that names no table or column."""
    columns = {schema.name: schema.names for schema in schemas}
    for table, own in headings.items():
        if table not in columns:
            yield (table,), f"unknown table '{table}'{did_you_mean(table, columns)}"
            continue
        for theirs, ours in own.items():
            if ours not in (*columns[table], UNUSED):
                known = ", ".join(columns[table])
                yield (table, theirs), f"'{ours}' is not `{UNUSED}` or one of {known}"


def column_named(name: str, schema: Schema, naming: Naming) -> str | None:
    """Return the column that a change means by a name: any heading that a file could give it."""
    found: str | None = name
    if name not in schema.names:
        own = {squash(theirs): ours for theirs, ours in naming.own if ours != UNUSED}
        headings = _synonyms(schema) | _longer_names(schema) | _exact_names(schema) | own
        found = headings.get(squash(name))
    if found not in schema.names:
        return None
    return schema.column(found).same_as or found


def known_headings(schema: Schema, naming: Naming) -> list[str]:
    """Return every heading that would be understood in a file of this table."""
    return [*_longer_names(schema), *_synonyms(schema), *dict(naming.own)]


# The next three map squashed headings to column names.


def _exact_names(schema: Schema) -> dict[str, str]:
    return {squash(name): name for name in schema.names}


@cache
def _longer_names(schema: Schema) -> dict[str, str]:
    """Return the headings that add to a column's name, such as `Bid MW` in a table of bids."""
    names = {}
    for column in schema.columns:
        if column.kind in ("text", "location"):
            suffixes = ["name", "id"]
        else:
            suffixes = [unit for unit in ("$/MW", "$/kW-month") if unit in column.about]
        for prefix in ("", _row_noun(schema)):
            for suffix in ("", *suffixes):
                names[squash(prefix + column.name + suffix)] = column.name
    return names


@cache
def _synonyms(schema: Schema) -> dict[str, str]:
    """Return the synonyms that can mean only one of the table's columns."""
    meanings: dict[str, set[str]] = {}
    for column in schema.columns:
        for heading in other_headings(schema, column):
            for prefix in ("", _row_noun(schema)):
                meanings.setdefault(squash(prefix + heading), set()).add(column.name)
    longer_names = _longer_names(schema)
    return {
        heading: columns.pop()
        for heading, columns in meanings.items()
        if len(columns) == 1 and heading not in longer_names
    }


def _row_noun(schema: Schema) -> str:
    """Return what one row of the table is: `bid` for `bids`, and `load` for `peak_loads`."""
    return squash(schema.name.split("_")[-1]).removesuffix("s")


def match_headings(file: str, sheet: Sheet, schema: Schema, naming: Naming) -> ColumnMap:
    """Return where the sheet has each column, or raise an InputError with every fault.

    The study's own headings come first, then our names, then their synonyms.
    """
    return _Matcher(file, sheet, schema).match(naming)


class _Matcher:
    """Gives the headings of one sheet to a schema's columns, and words what is left over."""

    def __init__(self, file: str, sheet: Sheet, schema: Schema) -> None:
        self.file = file
        self.sheet = sheet
        self.schema = schema
        self.line, self.headings = sheet.headings
        self.required = {column.name for column in schema.columns if column.expected}
        self.found = ColumnMap()
        self.problems: list[Problem] = []
        # The headings that have no column yet, by position.
        self.unmatched: dict[int, str] = {}

    def match(self, naming: Naming) -> ColumnMap:
        own = {squash(theirs): ours for theirs, ours in naming.own}
        for position, heading in enumerate(self.headings):
            if heading and own.get(squash(heading)) != UNUSED:
                self.unmatched[position] = heading
        synonyms = {} if naming.literal else self._usable_synonyms()

        by_own_headings = self._match_by(own)
        self._match_by(_exact_names(self.schema))
        self._match_by(_longer_names(self.schema))
        by_synonyms = self._match_by(synonyms, are_synonyms=True)
        self.found.renamed = by_own_headings | by_synonyms
        self.found.guessed = bool(by_synonyms) and self.required.isdisjoint(by_synonyms)
        self._match_wide_columns()

        present = {*self.found.positions, *self.found.wide_columns}
        absent = {
            column.name: column for column in self.schema.columns if column.name not in present
        }
        self._report_unmatched_headings(absent)
        for column in absent.values():
            if column.expected:
                self._refuse_absent(column)
        if self.problems:
            raise InputError(self.problems)
        return self.found

    def _usable_synonyms(self) -> dict[str, str]:
        synonyms = _synonyms(self.schema)
        if "month" not in self.schema.names or sum(map(_is_month, self.unmatched.values())) < 2:
            return synonyms
        # Beside a column for each month, `Peak` sums them up and is not the table's figure.
        numbers = {column.name for column in self.schema.columns if column.kind == "number"}
        figures = numbers & self.required
        return {heading: name for heading, name in synonyms.items() if name not in figures}

    def _match_by(self, columns: Mapping[str, str], are_synonyms: bool = False) -> set[str]:
        """Give columns to the headings that `columns` knows, and return those columns' names."""
        claims: dict[str, list[int]] = {}
        for position, heading in self.unmatched.items():
            name = columns.get(squash(heading))
            if name and name not in self.found.positions:
                claims.setdefault(name, []).append(position)
        matched = set()
        for name, (first, *rivals) in claims.items():
            if rivals and are_synonyms and name not in self.required:
                continue  # each stays unmatched, and so gets a warning
            matched.add(name)
            self.found.positions[name] = first
            first_heading = self.unmatched.pop(first)
            for position in rivals:
                heading = self.unmatched.pop(position)
                if squash(heading) == squash(first_heading):
                    self._refuse(heading, "appears twice")
                else:
                    self._refuse(heading, f"this and '{first_heading}' could both be {name}")
        return matched

    def _match_wide_columns(self) -> None:
        """Take headings that are months, or names, for the one figure that the table lacks."""
        positions = self.found.positions
        absent_figures = [
            column.name
            for column in self.schema.columns
            if column.expected and column.kind == "number" and column.name not in positions
        ]
        across = self.schema.heads if "month" in positions else "month"
        if across not in self.schema.names or across in positions or len(absent_figures) != 1:
            return
        candidates = dict(self.unmatched) if across == "month" else self._headings_over_figures()
        for position, heading in candidates.items():
            try:
                label = _month_in_heading(heading) if across == "month" else heading
            except ValueError as error:
                if "is not a month" not in str(error):  # it is meant as a month, but is faulty
                    self._refuse(self.unmatched.pop(position), str(error))
                continue
            del self.unmatched[position]
            if label in self.found.wide_positions:
                self._refuse(heading, f"{label} appears twice")
            else:
                self.found.wide_positions[label] = position
        if self.found.wide_positions:
            self.found.wide_columns = (across, absent_figures[0])
            self.found.guessed = False

    def _headings_over_figures(self) -> dict[int, str]:
        """Return the unmatched headings that could be names, each over its own figures."""
        over_figures = {}
        for position, heading in self.unmatched.items():
            texts = self.sheet.texts_under(position)
            if not texts or re.search(r"\d", "".join(texts)):
                over_figures[position] = heading
        # One column of figures beside one of words is a long table under other headings.
        if len(over_figures) < min(len(self.unmatched), 2):
            return {}
        return over_figures

    def _report_unmatched_headings(self, absent: dict[str, Column]) -> None:
        """Refuse each heading that misnames an absent column, and warn that the others are unused.

        A misnamed column is taken out of `absent`, so that it is reported only once.
        """
        for position, heading in self.unmatched.items():
            # Ignoring a misnamed optional column would change the result without a word.
            meant = near_match(heading, absent, cutoff=0.75)
            meant = meant or self._column_with_these_choices(position, absent.values())
            if meant:
                del absent[meant]
                self._refuse(heading, f"unknown column (did you mean {meant}?)")
                continue
            warning = f"the column '{heading}' is not used."
            likely = likely_columns(self.sheet, position, self.schema, list(absent.values()))
            if likely:
                warning += f" If it is {' or '.join(likely)}, rename it or say so under `headings`."
            self.found.warnings.append(warning)

    def _column_with_these_choices(self, position: int, columns: Iterable[Column]) -> str | None:
        for column in columns:
            if column.choices:
                texts = set(map(squash, self.sheet.texts_under(position)))
                if texts and texts <= set(map(squash, column.choices)):
                    return column.name
        return None

    def _refuse_absent(self, column: Column) -> None:
        headings = name_a_few(filter(None, self.headings), 20)
        cause = f"this column is required; the headings are {headings}"
        for position, heading in self.unmatched.items():
            if likely_columns(self.sheet, position, self.schema, [column]):
                cause += f". If '{heading}' is {column.name}, rename it or say so under `headings`"
                break
        self._refuse(column.name, cause)

    def _refuse(self, heading: str, cause: str) -> None:
        self.problems.append(Problem(self.file, cause, self.line, heading))


def _month_in_heading(heading: str) -> str:
    """Return the month that a heading names, or raise a ValueError.

    Over a column of figures `Jul-04` and `200407` can only be months, so they are accepted here.
    """
    text = re.sub(r"(?i)\s*\(?\bmw\)?$", "", heading)  # 2004-07 (MW)
    text = re.sub(r"^(20\d\d)[_M]?([01]\d)$", r"\1-\2", text)  # 200407, 2004M07
    text = re.sub(r"(?i)^(\d{4})[- ]([a-z]+)$", r"\2 \1", text)  # 2004 July
    text = re.sub(r"(?i)^([a-z]{3})[-' ]'?(\d\d)$", r"\1 20\2", text)  # Jul-04, Jul '04
    return cell_values.month(text)


def _is_month(heading: str) -> bool:
    try:
        _month_in_heading(heading)
    except ValueError:
        return False
    return True
