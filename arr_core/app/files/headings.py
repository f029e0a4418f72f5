"""Which of a sheet's columns is which of a schema's."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache

from arr_core.app.files import cell_values
from arr_core.app.files.cell_values import squash
from arr_core.app.files.schema import Column, Schema
from arr_core.app.files.sheets import Sheet
from arr_core.app.files.synonyms import other_headings
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem, did_you_mean, near_match

# In a study's `headings`, marks a column that is not to be read.
UNUSED = "unused"
# Words that say little about which column a heading means.
_VAGUE = {"name", "id", "of", "or", "in", "to", "from", "on", "per", "no", "mw", "usd", "date"}


@dataclass(frozen=True)
class Naming:
    """`own` pairs the study's headings with our columns. If `literal`, no synonyms are tried."""

    own: tuple[tuple[str, str], ...] = ()
    literal: bool = False


@dataclass
class Placed:
    """`positions` is by column. With months or names across, `wide` has the position of each
    one's values; they and the values belong in the two columns `across`. `renamed` columns have a
    heading that is not ours. `guessed` says that synonyms placed only what the table could have
    done without."""

    positions: dict[str, int] = field(default_factory=dict)
    wide: dict[str, int] = field(default_factory=dict)
    across: tuple[str, ...] = ()
    renamed: set[str] = field(default_factory=set)
    guessed: bool = False
    warnings: list[str] = field(default_factory=list)


def heading_faults(
    headings: Mapping[str, Mapping[str, str]], schemas: Iterable[Schema]
) -> Iterator[tuple[tuple[str, ...], str]]:
    """The key and cause of each entry in a study's `headings` that names no table or column."""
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
    """The column that a change means by a name: any heading that a file could give it."""
    own = {squash(theirs): ours for theirs, ours in naming.own if ours != UNUSED}
    exact = {squash(ours): ours for ours in schema.names}
    headings = _synonyms(schema) | _longer_names(schema) | exact | own
    found = name if name in schema.names else headings.get(squash(name))
    if found not in schema.names:
        return None
    return schema.column(found).same_as or found


def known_headings(schema: Schema, naming: Naming) -> list[str]:
    return [*_longer_names(schema), *_synonyms(schema), *dict(naming.own)]


@cache
def _longer_names(schema: Schema) -> dict[str, str]:
    """Squashed headings that can mean only one column, such as `Bid MW` in a table of bids."""
    names = {}
    for column in schema.columns:
        units = [unit for unit in ("$/MW", "$/kW-month") if unit in column.about]
        suffixes = ["name", "id"] if column.kind in ("text", "location") else units
        for prefix in ("", _thing(schema)):
            for suffix in ("", *suffixes):
                names[squash(prefix + column.name + suffix)] = column.name
    return names


@cache
def _synonyms(schema: Schema) -> dict[str, str]:
    """Squashed, and without any that two of the table's columns share."""
    meanings: dict[str, set[str]] = {}
    for column in schema.columns:
        for heading in other_headings(schema, column):
            for prefix in ("", _thing(schema)):
                meanings.setdefault(squash(prefix + heading), set()).add(column.name)
    own = _longer_names(schema)
    return {h: min(names) for h, names in meanings.items() if len(names) == 1 and h not in own}


def _thing(schema: Schema) -> str:
    return squash(schema.name.split("_")[-1]).removesuffix("s")


def match_headings(file: str, sheet: Sheet, schema: Schema, naming: Naming) -> Placed:
    """The study's own headings come first, then our names, then their synonyms."""
    line, headings = sheet.headings
    placed, problems = Placed(), []
    own = {squash(theirs): ours for theirs, ours in naming.own}
    rest = {at: h for at, h in enumerate(headings) if h and own.get(squash(h)) != UNUSED}
    synonyms = {} if naming.literal else _synonyms(schema)
    needed = {column.name for column in schema.columns if column.expected}
    # Beside a column for each month, `Peak` sums them up and is not the table's figure.
    if "month" in schema.names and sum(map(_is_month, rest.values())) > 1:
        numbers = needed & {column.name for column in schema.columns if column.kind == "number"}
        synonyms = {heading: name for heading, name in synonyms.items() if name not in numbers}
    exact = {squash(name): name for name in schema.names}
    for names in (own, exact, _longer_names(schema), synonyms):
        claims: dict[str, list[int]] = {}
        for position, heading in rest.items():
            if (name := names.get(squash(heading))) and name not in placed.positions:
                claims.setdefault(name, []).append(position)
        for name, (first, *others) in list(claims.items()):
            if others and names is synonyms and name not in needed:
                del claims[name]  # each gets a warning below
                continue
            placed.positions[name] = first
            for position in others:
                twice = squash(headings[first]) == squash(rest[position])
                cause = f"this and '{headings[first]}' could both be {name}"
                heading = rest.pop(position)
                problems.append(Problem(file, "appears twice" if twice else cause, line, heading))
            del rest[first]
        if names is own or names is synonyms:
            placed.renamed |= set(claims)
        placed.guessed = bool(claims) and needed.isdisjoint(claims)
    problems += _place_across(file, sheet, rest, schema, placed)

    found = {*placed.positions, *placed.across}
    absent = {column.name: column for column in schema.columns if column.name not in found}
    for position, heading in rest.items():
        # Ignoring a misnamed optional column would change the result without a word.
        meant = near_match(heading, absent, cutoff=0.75) or next(
            (name for name, column in absent.items() if _has_choices(sheet, position, column)), None
        )
        if meant:
            del absent[meant]
            problems.append(Problem(file, f"unknown column (did you mean {meant}?)", line, heading))
        else:
            like = _resembles(sheet, position, schema, list(absent.values()))
            advice = f" If it is {like}, rename it or say so under `headings`." if like else ""
            placed.warnings.append(f"the column '{heading}' is not used.{advice}")
    for name in (name for name in absent if name in needed):
        cause = (
            f"this column is required; the headings are {name_a_few(filter(None, headings), 20)}"
        )
        likely = [h for at, h in rest.items() if _resembles(sheet, at, schema, [absent[name]])]
        if likely:
            cause += f". If '{likely[0]}' is {name}, rename it or say so under `headings`"
        problems.append(Problem(file, cause, line, name))
    if problems:
        raise InputError(problems)
    return placed


def _place_across(
    file: str, sheet: Sheet, rest: dict[int, str], schema: Schema, placed: Placed
) -> list[Problem]:
    """Headings that are months, or names, hold the one number that the table lacks."""
    lacking = [c for c in schema.columns if c.expected and c.name not in placed.positions]
    numbers = [column.name for column in lacking if column.kind == "number"]
    heads = schema.heads if "month" in placed.positions else "month"
    if heads not in schema.names or heads in placed.positions or len(numbers) != 1:
        return []
    candidates, problems, line = dict(rest), [], sheet.headings[0]
    if heads != "month":
        for at in rest:
            if (texts := _texts(sheet, at)) and not re.search(r"\d", "".join(texts)):
                del candidates[at]
        # One column of figures beside one of words is a long table under other headings.
        if len(candidates) < min(len(rest), 2):
            return []
    for position, heading in candidates.items():
        try:
            label = _month(heading) if heads == "month" else heading
        except ValueError as error:
            if "is not a month" not in str(error):
                problems.append(Problem(file, str(error), line, rest.pop(position)))
            continue
        del rest[position]
        if placed.wide.setdefault(label, position) != position:
            problems.append(Problem(file, f"{label} appears twice", line, heading))
    if placed.wide:
        placed.across, placed.guessed = (heads, numbers[0]), False
    return problems


def _month(heading: str) -> str:
    """Over a column of figures `Jul-04`, as Excel shows a month, and `200407` can only be one."""
    bare = re.sub(r"(?i)\s*\(?\bmw\)?$", "", heading)
    bare = re.sub(r"^(20\d\d)[_M]?([01]\d)$", r"\1-\2", bare)
    bare = re.sub(r"(?i)^(\d{4})[- ]([a-z]+)$", r"\2 \1", bare)
    return cell_values.month(re.sub(r"(?i)^([a-z]{3})[-' ]'?(\d\d)$", r"\1 20\2", bare))


def _is_month(heading: str) -> bool:
    try:
        return bool(_month(heading))
    except ValueError:
        return False


def _texts(sheet: Sheet, position: int) -> set[str]:
    return {row[position] for _, row in sheet.rows if position < len(row)} - {""}


def _has_choices(sheet: Sheet, position: int, column: Column) -> bool:
    texts = _texts(sheet, position) if column.choices else ()
    return bool(texts) and set(map(squash, texts)) <= set(map(squash, column.choices))


def _words(text: str) -> set[str]:
    """Cut short, so that `Ends`, `Expires` and `Expiry` meet `end` and `expiration`."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", text)
    words = set(re.findall(r"[^\W_]+", spaced.casefold())) - _VAGUE
    return {re.sub("(?<=...)(s|ing|ed)$", "", word)[:5] for word in words}


def _resembles(sheet: Sheet, position: int, schema: Schema, absent: list[Column]) -> str | None:
    """The columns that share the most with a heading: a word, or else its spelling, or else
    the dates or choices below it."""
    heading = sheet.headings[1][position]
    words = _words(heading) - _words(schema.name)
    scores = {
        column.name: 2 * len(words & _words(column.name))
        + len(words & _words(" ".join(other_headings(schema, column))))
        for column in absent
    }
    if best := max(scores.values(), default=0):
        return " or ".join(name for name in scores if scores[name] == best)
    spellings = {h: column.name for column in absent for h in other_headings(schema, column)}
    if near := near_match(heading, spellings, cutoff=0.75):
        return spellings[near]
    telling = [column for column in absent if column.kind in ("month", "date", "choice")]
    texts = _texts(sheet, position) if telling else ()
    fitting = [c.name for c in telling if texts and all(_fits(text, c) for text in texts)]
    return " or ".join(fitting) or None


def _fits(text: str, column: Column) -> bool:
    try:
        if column.choices:
            return bool(cell_values.choice(text, column.choices))
        return not text.isdecimal() and bool(cell_values.day(text, whole_month=True))
    except ValueError:
        return False
