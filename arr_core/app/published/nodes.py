"""One name for each node, whichever id or name a file gives it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping

# The short names of zones, as studies write them, and the ids in the ISO's price files.
ZONES = {
    "isone": {
        name: str(number)
        for number, name in enumerate(
            ("Hub", "ME", "NH", "VT", "CT", "RI", "SEMA", "WCMA", "NEMA"), 4000
        )
    },
    "nyiso": {name: str(number) for number, name in enumerate("ABCDEFGHIJK", 61752)},
}
# The same zones as the ISOs' files name them.
_POSTED_NAMES = {
    "isone": (
        ".H.INTERNAL_HUB", ".Z.MAINE", ".Z.NEWHAMPSHIRE", ".Z.VERMONT", ".Z.CONNECTICUT",
        ".Z.RHODEISLAND", ".Z.SEMASS", ".Z.WCMASS", ".Z.NEMASSBOST",
    ),
    "nyiso": (
        "WEST", "GENESE", "CENTRL", "NORTH", "MHK VL", "CAPITL", "HUD VL", "MILLWD", "DUNWOD",
        "N.Y.C.", "LONGIL",
    ),
}  # fmt: skip


def zone_nodes(iso: str) -> list[tuple[str, str]]:
    """Each zone's id, and its name in the ISO's files."""
    return list(zip(ZONES[iso].values(), _POSTED_NAMES[iso], strict=True))


def ids_for_names(iso: str, files: Collection[Collection[tuple[str, str]]]) -> dict[str, str]:
    """A file with no ids has each node's name as its id. This gives such a name one id in all of
    `files`: a zone's, that of the one node so named, or else the name as it is first spelt.

    Names that one file tells apart only by case or spacing stay apart.
    """
    unnumbered = [[name for number, name in nodes if number == name] for nodes in files]
    alone = [name for names in unnumbered for name in names]
    if not alone:
        return {}
    counts = (Counter(map(_plain, names)) for names in unnumbered)
    apart = {plain for own in counts for plain, count in own.items() if count > 1}
    ids = defaultdict(set)
    for number, name in set().union(*files):
        if number != name:
            ids[_plain(name)].add(number)
    for number, name in [*zone_nodes(iso), *zip(alone, alone, strict=True)]:
        ids.setdefault(_plain(name), {number})
    found = {name: ids[_plain(name)] for name in alone if _plain(name) not in apart}
    return {name: min(own) for name, own in found.items() if len(own) == 1 and name not in own}


class Nodes:
    """`priced` and `awarded` are the ids and names in the price files and the award files.

    An id decides before a name does, since nodes are renamed. `renamed` is the study's own table.
    """

    def __init__(
        self,
        iso: str,
        priced: Iterable[tuple[str, str]],
        awarded: Iterable[tuple[str, str]],
        renamed: Mapping[str, str],
    ) -> None:
        self._renamed = renamed
        self._zones = {_plain(name): number for name, number in ZONES[iso].items()}
        self._ids: dict[str, set[str]] = defaultdict(set)
        names: dict[str, str] = {}
        for number, name in priced:
            names[number] = name or number
            self._ids[_plain(name)].add(number)
        self._same = {number: number for number in names}
        in_prices = {name: set(numbers) for name, numbers in self._ids.items()}
        # Of a node's several names, one that the prices have comes first, and its bare id last.
        for number, name in sorted(
            awarded, key=lambda node: (_plain(node[1]) not in in_prices, node[0] == node[1], node)
        ):
            alike = in_prices.get(_plain(name), set())
            same = self._same.setdefault(number, min(alike) if len(alike) == 1 else number)
            names.setdefault(same, name)
            if not alike:
                self._ids[_plain(name)].add(same)
        uses = Counter(map(_plain, names.values()))
        self._names = {n: f"{s} ({n})" if uses[_plain(s)] > 1 else s for n, s in names.items()}
        self.ids = {name: number for number, name in self._names.items()}

    def of_id(self, number: str) -> str:
        return self._names[self._same[number]]

    def is_id(self, text: str) -> bool:
        return text in self._same and text not in self._renamed

    def candidates(self, text: str) -> list[str]:
        """The nodes that an id or name may mean. One that no file knows stands for itself."""
        text = self._renamed.get(text, text)
        if text in self._same:
            return [self.of_id(text)]
        if text in self.ids:
            return [text]
        numbers = self._ids.get(_plain(text)) or {self._zones.get(_plain(text), "")}
        return sorted(self.of_id(number) for number in numbers if number in self._same) or [text]


def _plain(name: str) -> str:
    """ISO-NE pads names with spaces, which do not survive every download."""
    return " ".join(name.casefold().split())
