"""PSS/E's free-format lines as fields."""

import re

# PSS/E writes a name's apostrophes as they are. So a quote does not end the name if the next one
# could not begin another: if it stands between a word and a comma, or is the line's last.
QUOTED = r"""'.{0,200}?'(?=[\s,/]|$)(?!(?:[^']*[^\s,'])?\s*'\s*,|[^'/]*'[^']*$)"""
_FIELD = re.compile(rf"""\s*(/.*|{QUOTED}|".{{0,200}}?"(?=[\s,/]|$)|[^\s,/]*)\s*,?""")


def split_fields(line: str) -> list[str]:
    """Without the comment and any last blank fields. A text keeps only its outer quotes."""
    fields = _FIELD.findall(line)
    while fields and fields[-1][:1] in ("", "/"):
        fields.pop()
    return [_plain(field) if "'" in field or '"' in field else field for field in fields]


def unquoted(fields: list[str], position: int) -> str:
    return fields[position].strip("' ") if position < len(fields) else ""


def fill(fields: list[str], defaults: dict[int, str]) -> None:
    """Write out the defaults, by position, of fields that are blank or left off."""
    fields += [""] * (max(defaults) + 1 - len(fields))
    for position, default in defaults.items():
        if not unquoted(fields, position):
            fields[position] = default


def _plain(field: str) -> str:
    return "'" + field.replace("'", "").replace('"', "") + "'"
