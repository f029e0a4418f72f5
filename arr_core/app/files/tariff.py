"""The dated tariff values in `parameters/tariff/`, which a study takes unless it has its own."""

from copy import deepcopy
from functools import lru_cache

from arr_core.app.bundled import PARAMETERS
from arr_core.app.files import cell_values
from arr_core.app.files.yaml_file import Document, Yaml, parse_document


def tariff_values(market: str, month: str) -> Yaml:
    """Return the market's tariff values in force in a month.

    A month before a value's first date takes the first value.
    """
    path = PARAMETERS / "tariff" / f"{market}.yaml"
    if not path.exists():
        return {}
    in_force = {}
    for name, entry in _entries(path.read_bytes(), path.name).items():
        starts = sorted(entry["values"])
        latest_start = max((start for start in starts if start <= month), default=starts[0])
        in_force[name] = deepcopy(entry["values"][latest_start])
    return in_force


@lru_cache(maxsize=8)  # every study and scenario of a market asks for the same file
def _entries(content: bytes, file: str) -> Yaml:
    return parse_document(content, file).data


def add_tariff_values(document: Document) -> None:
    """Give the document the tariff's values for its month, where it has none of its own.

    `from_tariff` lists the keys that were filled in, so that a new month looks them up again.
    """
    data = document.data
    try:
        month = cell_values.month(str(data.get("month")))
    except ValueError:
        month = ""  # `validate` reports the bad month
    in_force = tariff_values(data["market"], month)

    given = {key: value for key, value in data.items() if value is not None}
    overridden = {key[0] for key in document.overridden}
    listed = data.get("from_tariff") or ()
    looked_up_earlier = {key for key in in_force if key in listed} - overridden
    if "month" in overridden:
        given = {key: value for key, value in given.items() if key not in looked_up_earlier}
    looked_up_now = in_force.keys() - given.keys()
    document.data = in_force | given
    document.data["from_tariff"] = sorted(looked_up_earlier | looked_up_now)
