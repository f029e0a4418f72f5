"""Write docs/data.md from the schemas and settings that check the inputs."""

from typing import get_args

from arr_core.app.bundled import PARAMETERS
from arr_core.app.explore.sweep_file import SweepSettings
from arr_core.app.files.key_types import Section
from arr_core.app.files.settings import NetworkSettings, Settings
from arr_core.app.files.tariff import tariff_values
from arr_core.app.grids.network_tables import NETWORK_SCHEMAS
from arr_core.app.run.market import market_named
from arr_core.engine.periods import EARLIEST, LATEST

PATH = PARAMETERS.parent / "docs" / "data.md"
EXAMPLE = PARAMETERS / "isone" / "minimal"
# Each market's heading, and the page that explains its rules.
MARKETS = {
    "isone": ("ISO-NE", "isone.md"),
    "nyiso_tcc": ("NYISO TCC", "tcc.md"),
    "nyiso_icap": ("NYISO ICAP", "icap.md"),
    "portfolio": ("Portfolio", "portfolio.md"),
}
# A run writes these keys into the study that it stores. An analyst never needs to.
WRITTEN_BY_A_RUN = ["from_tariff", "removed_auctions", "base"]
TYPE_NAMES = {"boolean": "yes or no", "integer": "whole number"}
# These are read as locations are, so that Excel's 1.0 is the name 1, but they are not places.
NOT_PLACES = {"round", "generator", "resource"}

OPENING = """\
# Data dictionary

Use this page to look up a key of a study file, or a column of one of its tables. \
[Input files](files.md) says how the tables may be saved and spelt.

A study is a YAML file that names its tables. This one is whole, and is in \
`parameters/isone/minimal/study.yaml`:

```yaml
{study}```

Its first keys are those of [every study](#every-study). Then come the [network](#network), and \
the keys of its market, here [ISO-NE](#iso-ne). Each file that it names is one table. \
`generators.csv` has these rows:

```text
{generators}```

To check a study and its tables against this page, run:

```sh
arr check parameters/isone/minimal/study.yaml
```

| Section | Tables |
|---|---|
{contents}

## Conventions

- **Files.** A path is relative to the study file. Leave out any table that your study does not \
need.
- **Keys.** `network.file` means the key `file` under `network`. Under a list, `auctions.name` \
means the key `name` of each auction. A default of "the tariff" is the value in \
`parameters/tariff/` for the study's month.
- **Columns.** A "required" column needs a value in every row. One marked "may be empty" must be \
in the file, but its cells may be empty. You may leave out any other column, and an empty cell \
takes the default.
- **Terms.** A term runs from the first day of `start` to the last day of `end`.
- **Locations.** A location is a bus, a zone, a hub or a named node. A zone stands for its buses, \
weighted by their load. Names are text, so `010` is not `10`.
- **Prices.** Transmission prices are $/MW for the whole term. ICAP prices are $/kW-month, in \
UCAP terms except for the Demand Curves' inputs.

`make snapshots` writes this page from the definitions that check the inputs, so do not edit it."""


def default_text(value):
    """Return a default as the page shows it: blank if it stands for no value."""
    if value in (None, "", (), EARLIEST, LATEST) or value != value or isinstance(value, Section):
        return ""
    if isinstance(value, bool):
        return "`true`" if value else "`false`"
    return f"`{value}`"


def section_in(annotation):
    """Return the section that a key's type holds, or None if the key holds plain values."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    for argument in get_args(annotation):
        section = section_in(argument)
        if section:
            return section
    return None


def key_rows(section, prefix="", skip=(), tariff=()):
    for name, key in section.model_fields.items():
        if name in skip:
            continue
        if name in tariff:
            default = "the tariff"
        elif key.is_required():
            default = "required"
        else:
            default = default_text(key.default)
        meaning = " ".join((key.description or "").split())
        yield f"| `{prefix}{name}` | {default} | {meaning} |"
        below = section_in(key.annotation)
        if below not in (None, NetworkSettings):  # the network has a section of the page
            yield from key_rows(below, f"{prefix}{name}.")


def keys(section, **options):
    return "\n".join(
        ["| Key | Default | Meaning |", "|---|---|---|", *key_rows(section, **options)]
    )


def table(schema):
    lines = [f"### `{schema.name}`", "", schema.about, ""]
    lines += ["| Column | Type | Default | Meaning |", "|---|---|---|---|"]
    for column in schema.columns:
        if column.choices:
            kind = ", ".join(f"`{choice}`" for choice in column.choices)
        elif column.name in NOT_PLACES:
            kind = "text"
        else:
            kind = TYPE_NAMES.get(column.kind, column.kind)
        if column.must_appear:
            default = "may be empty"
        elif column.expected:
            default = "required"
        else:
            default = default_text(column.default)
        lines.append(f"| `{column.name}` | {kind} | {default} | {column.about} |")
    return "\n".join(lines)


def contents_row(heading, schemas=()):
    anchor = heading.lower().replace(" ", "-")
    names = ", ".join(f"`{schema.name}`" for schema in schemas)
    return f"| [{heading}](#{anchor}) | {names} |"


def opening():
    contents = [contents_row("Every study"), contents_row("Network", NETWORK_SCHEMAS)]
    for name, (heading, _) in MARKETS.items():
        contents.append(contents_row(heading, market_named(name).schemas))
    contents += [contents_row("Sweep file"), contents_row("Keys that a run writes")]
    return OPENING.format(
        study=(EXAMPLE / "study.yaml").read_text(encoding="utf-8"),
        generators=(EXAMPLE / "generators.csv").read_text(encoding="utf-8"),
        contents="\n".join(contents),
    )


def dictionary():
    parts = [
        opening(),
        "## Every study",
        "Every market's study file has these keys. [Scenarios](scenarios.md) shows how to use "
        "`changes`, and how one study `extends` another.",
        keys(Settings, skip=WRITTEN_BY_A_RUN),
        "## Network",
        "ISO-NE and NYISO TCC studies share these keys and tables. Give either a "
        "[grid file](files.md#grid-files), or the tables `buses` and `branches`.",
        keys(NetworkSettings, prefix="network."),
        *map(table, NETWORK_SCHEMAS),
    ]
    for name, (heading, page) in MARKETS.items():
        market = market_named(name)
        parts += [
            f"## {heading}",
            f"A study with `market: {name}` adds these keys and tables. "
            f"[{heading}]({page}) explains how they are used.",
            keys(market.settings, skip=Settings.model_fields, tariff=tariff_values(name, "")),
            *map(table, market.schemas),
        ]
    written_by_hand = [name for name in Settings.model_fields if name not in WRITTEN_BY_A_RUN]
    parts += [
        "## Sweep file",
        "`arr sweep` reads these keys from a file of its own. [Sweeps](sweeps.md) has an example.",
        keys(SweepSettings),
        "## Keys that a run writes",
        "A run adds these keys to the copy of the study that it stores. You do not write them.",
        keys(Settings, skip=written_by_hand),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PATH.write_text(dictionary(), encoding="utf-8", newline="\n")
