"""Give each node one name, whichever id or name a file has for it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping

# Each zone's short name as studies write it, then its id and its name in the ISO's files.
_ZONE_NODES = {
    "isone": (
        ("Hub", "4000", ".H.INTERNAL_HUB"),
        ("ME", "4001", ".Z.MAINE"),
        ("NH", "4002", ".Z.NEWHAMPSHIRE"),
        ("VT", "4003", ".Z.VERMONT"),
        ("CT", "4004", ".Z.CONNECTICUT"),
        ("RI", "4005", ".Z.RHODEISLAND"),
        ("SEMA", "4006", ".Z.SEMASS"),
        ("WCMA", "4007", ".Z.WCMASS"),
        ("NEMA", "4008", ".Z.NEMASSBOST"),
    ),
    "nyiso": (
        ("A", "61752", "WEST"),
        ("B", "61753", "GENESE"),
        ("C", "61754", "CENTRL"),
        ("D", "61755", "NORTH"),
        ("E", "61756", "MHK VL"),
        ("F", "61757", "CAPITL"),
        ("G", "61758", "HUD VL"),
        ("H", "61759", "MILLWD"),
        ("I", "61760", "DUNWOD"),
        ("J", "61761", "N.Y.C."),
        ("K", "61762", "LONGIL"),
    ),
}
# For each ISO, its zones' ids by their short names.
ZONES = {
    iso: {short_name: number for short_name, number, _ in zones}
    for iso, zones in _ZONE_NODES.items()
}


def zone_nodes(iso: str) -> list[tuple[str, str]]:
    """Return each zone's id, and its name in the ISO's files."""
    return [(number, name) for _, number, name in _ZONE_NODES[iso]]


def ids_for_names(iso: str, files: Collection[Collection[tuple[str, str]]]) -> dict[str, str]:
    """Return an id for each node that a file gives only by name.

    Each of `files` lists its nodes' ids and names. In a file with no ids, the name stands as the
    id. Such a node takes the id of the one node of that name in another file, or else of the zone
    of that name, or else the name as it was first spelt. Names that one file tells apart only by
    case or spacing stay apart.
    """
    names_without_ids: list[str] = []
    keep_apart: set[str] = set()
    for nodes in files:
        names = [name for number, name in nodes if number == name]
        names_without_ids += names
        spellings = Counter(_normalised(name) for name in names)
        keep_apart.update(name for name, count in spellings.items() if count > 1)
    if not names_without_ids:
        return {}

    ids_by_name = defaultdict(set)
    for number, name in set().union(*files):
        if number != name:
            ids_by_name[_normalised(name)].add(number)
    for number, name in zone_nodes(iso):
        ids_by_name.setdefault(_normalised(name), {number})
    for name in names_without_ids:
        ids_by_name.setdefault(_normalised(name), {name})

    found = {}
    for name in dict.fromkeys(names_without_ids):
        ids = ids_by_name[_normalised(name)]
        if len(ids) == 1 and name not in ids and _normalised(name) not in keep_apart:
            found[name] = min(ids)
    return found


class Nodes:
    """Every node that a study's files know, each under one name. `ids` has their ids by name.

    `priced` and `awarded` are the ids and names in the price files and in the award files.
    `renamed` is the study's own table of other names. An id decides before a name does, because
    the ISOs rename nodes.
    """

    def __init__(
        self,
        iso: str,
        priced: Iterable[tuple[str, str]],
        awarded: Iterable[tuple[str, str]],
        renamed: Mapping[str, str],
    ) -> None:
        self._renamed = renamed
        self._zone_ids = {_normalised(name): number for name, number in ZONES[iso].items()}
        self._ids_by_name: dict[str, set[str]] = defaultdict(set)
        self._names: dict[str, str] = {}
        for number, name in priced:
            self._names[number] = name or number
            self._ids_by_name[_normalised(name)].add(number)
        # A node that has been renumbered has several ids. The price files' id is its main one.
        self._main_id = {number: number for number in self._names}
        self._add_awarded(awarded)

        # Nodes that share a name are told apart by their ids.
        nodes_with_name = Counter(_normalised(name) for name in self._names.values())
        for number, name in self._names.items():
            if nodes_with_name[_normalised(name)] > 1:
                self._names[number] = f"{name} ({number})"
        self.ids = {name: number for number, name in self._names.items()}

    def _add_awarded(self, awarded: Iterable[tuple[str, str]]) -> None:
        priced_ids = {name: set(numbers) for name, numbers in self._ids_by_name.items()}

        def best_name_first(node: tuple[str, str]) -> tuple[object, ...]:
            """Put a name that the price files have first, and a bare id last."""
            number, name = node
            return _normalised(name) not in priced_ids, number == name, node

        for number, name in sorted(awarded, key=best_name_first):
            namesakes = priced_ids.get(_normalised(name), set())
            match = min(namesakes) if len(namesakes) == 1 else number
            main_id = self._main_id.setdefault(number, match)
            self._names.setdefault(main_id, name)
            if not namesakes:
                self._ids_by_name[_normalised(name)].add(main_id)

    def of_id(self, number: str) -> str:
        """Return the name of the node that has this id."""
        return self._names[self._main_id[number]]

    def is_id(self, text: str) -> bool:
        """Return whether the text is read as one of the ISO's ids."""
        return text in self._main_id and text not in self._renamed

    def candidates(self, text: str) -> list[str]:
        """Return the nodes that an id or name may mean, or the text itself if no file knows it."""
        text = self._renamed.get(text, text)
        if text in self._main_id:
            return [self.of_id(text)]
        if text in self.ids:
            return [text]
        name = _normalised(text)
        numbers = self._ids_by_name.get(name) or {self._zone_ids.get(name, "")}
        return sorted(self.of_id(number) for number in numbers if number in self._main_id) or [text]


def _normalised(name: str) -> str:
    """Return a name in lower case with single spaces. ISO-NE pads names, and downloads differ."""
    return " ".join(name.casefold().split())
