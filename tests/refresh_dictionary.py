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
MARKETS = {
    "isone": "ISO-NE",
    "nyiso_tcc": "NYISO TCC",
    "nyiso_icap": "NYISO ICAP",
    "portfolio": "Portfolio",
}
INTRO = """# Data dictionary

Every key of a study file and every column of its tables. `make snapshots` writes this page from \
the definitions that check the inputs. [Files](files.md) says how they may be spelt and saved.

Paths are relative to the study file, and a table that a study does not need is left out. A term \
runs from the first day of `start` to the last day of `end`. A location is a bus, a zone (its \
buses weighted by load), a hub or a named node. Names are text: `010` is not `10`. Transmission \
prices are $/MW for the whole term. ICAP prices are $/kW-month, in UCAP terms except for the \
demand curves' inputs.
"""


def shown(value):
    if value in (None, "", (), EARLIEST, LATEST) or value != value or isinstance(value, Section):
        return ""
    return f"`{str(value).lower() if isinstance(value, bool) else value}`"


def inner(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(inner, get_args(annotation))), None)


def key_rows(section, prefix="", skip=(), tariff=()):
    for name, key in section.model_fields.items():
        if name not in skip:
            default = "required" if key.is_required() else shown(key.default)
            about = " ".join((key.description or "").split())
            yield f"| `{prefix}{name}` | {'the tariff' if name in tariff else default} | {about} |"
            if inner(key.annotation) not in (None, NetworkSettings):
                yield from key_rows(inner(key.annotation), f"{prefix}{name}.")


def keys(section, **options):
    return "\n".join(["| Key | Default | Meaning |\n|---|---|---|", *key_rows(section, **options)])


def table(schema):
    lines = [f"### `{schema.name}`\n\n{schema.about}\n"]
    lines.append("| Column | Type | Default | Meaning |\n|---|---|---|---|")
    for column in schema.columns:
        kind = ", ".join(f"`{choice}`" for choice in column.choices) or column.kind
        default = "required" if column.expected else shown(column.default)
        default = "may be empty" if column.must_appear else default
        lines.append(f"| `{column.name}` | {kind} | {default} | {column.about} |")
    return "\n".join(lines)


def dictionary():
    parts = [INTRO.strip(), "## Every study", keys(Settings), "## Network"]
    parts += [keys(NetworkSettings, prefix="network."), *map(table, NETWORK_SCHEMAS)]
    for name, title in MARKETS.items():
        market, tariff = market_named(name), tariff_values(name, "")
        parts += [f"## {title}", keys(market.settings, skip=Settings.model_fields, tariff=tariff)]
        parts += map(table, market.schemas)
    return "\n\n".join([*parts, "## Sweep file", keys(SweepSettings)]) + "\n"


if __name__ == "__main__":
    PATH.write_text(dictionary(), encoding="utf-8", newline="\n")
