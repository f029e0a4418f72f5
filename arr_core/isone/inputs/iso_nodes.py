"""ISO-NE's pricing nodes, by whichever id or name a study gives them."""

from collections.abc import Iterable

from arr_core.app.files.cell_values import squash
from arr_core.app.published.nodes import ZONES, Nodes, zone_nodes

HUB = "Hub"
LOAD_ZONES = tuple(name for name in ZONES["isone"] if name != HUB)
_SHORT_NAMES = {number: name for name, number in ZONES["isone"].items()}
# Each zone's short name, by any of its spellings, such as 4001, ME, .Z.MAINE and Maine.
_ZONE_SPELLINGS = {
    squash(spelling): _SHORT_NAMES[number]
    for number, posted in zone_nodes("isone")
    for spelling in (number, _SHORT_NAMES[number], posted, posted.removeprefix(".Z."))
} | {"nemaboston": "NEMA"}


def node_of_id(number: str) -> str:
    """Return the short name of a Load Zone or the Hub, or the Location ID of any other node."""
    return _SHORT_NAMES.get(number, number)


def zone_named(text: str) -> str:
    """Return the short name of a Load Zone or the Hub. Any other text stays as it is."""
    return _ZONE_SPELLINGS.get(squash(text), text)


class IsoNodes:
    """The nodes that the result files know. `names` has ISO-NE's name for each."""

    def __init__(self, ids_and_names: Iterable[tuple[str, str]]) -> None:
        self._nodes = Nodes("isone", (), ids_and_names, {})
        self.names = {node_of_id(number): name for name, number in self._nodes.ids.items()}

    def meant_by(self, text: str) -> list[str]:
        """Return the nodes that an id or name may mean. An unknown one stands for itself."""
        ids = self._nodes.ids
        return [
            node_of_id(ids[name]) if name in ids else zone_named(name)
            for name in self._nodes.candidates(text)
        ]
