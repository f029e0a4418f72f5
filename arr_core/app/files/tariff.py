"""The tariff values that a study takes by default."""

from typing import (
    TYPE_CHECKING,
)

from arr_core.app.bundled import PARAMETERS
from arr_core.app.files import cell_values
from arr_core.app.files.yaml_file import Document, Yaml, read_document

if TYPE_CHECKING:
    pass


def tariff_values(market: str, month: str) -> Yaml:
    """The market's tariff values in force in a month. Before the first date, the first apply."""
    path = PARAMETERS / "tariff" / f"{market}.yaml"
    values = {}
    for name, entry in (read_document(path).data if path.exists() else {}).items():
        dates = sorted(entry["values"])
        values[name] = entry["values"][max((d for d in dates if d <= month), default=dates[0])]
    return values


def add_tariff_values(document: Document) -> None:
    """The document gains the tariff's values for its month, where it has none of its own."""
    data, market = document.data, document.data["market"]
    try:
        in_force = tariff_values(market, cell_values.month(str(data.get("month"))))
    except ValueError:
        in_force = tariff_values(market, "")  # `validate` reports the month
    given = {key: value for key, value in data.items() if value is not None}
    overridden = {key[0] for key in document.overridden}
    looked_up = {key for key in in_force if key in (data.get("from_tariff") or ())} - overridden
    if "month" in overridden:
        given = {key: value for key, value in given.items() if key not in looked_up}
    document.data = in_force | given
    document.data["from_tariff"] = sorted(looked_up | (in_force.keys() - given.keys()))
