"""A reading: how the project settles a point that a tariff leaves open.

Each is declared once. Its study key, the report's appendix, the method page and `arr readings`
all come from that declaration.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd

Choice = str | bool | float


class Results(Protocol):
    """The checked inputs and result tables of a run, computed or stored."""

    @property
    def inputs(self) -> Any: ...

    def table(self, name: str) -> pd.DataFrame: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Reading:
    """One open point of a tariff, and the choices that a study has on it."""

    section: str
    # A few words that name the point.
    point: str
    # What holds whichever choice is made. It may be empty if there are choices.
    text: str = ""
    # The study key that chooses, as `--set` takes it: `auctions.*.price_rule` is every auction's.
    key: str | None = None
    # Each choice with a sentence that states it. The first is the default.
    choices: Mapping[Choice, str] = field(default_factory=dict)
    # Whether it stands in for a document that the tariff cites and the project does not have.
    outside: bool = False
    # Whether a run relied on it, and so lists it in its report.
    applies: Callable[[Results], object] = lambda run: True

    @property
    def default(self) -> Choice:
        return next(iter(self.choices))

    def chosen(self, settings: object) -> list[Choice]:
        """Return the choices that a study makes. Under a `*`, its entries may make several."""
        if not self.key:
            return []
        found: list[Any] = [settings]
        for part in self.key.split("."):
            if part == "*":
                found = [entry for entries in found for entry in entries]
            else:
                found = [getattr(section, part) for section in found]
        return list(dict.fromkeys(found))

    def as_followed(self, settings: object) -> str:
        """Return the reading as a report states it, with the choice that the study makes."""
        sentences = [self.text]
        for choice in self.chosen(settings):
            sentences.append(self.choices.get(choice) or f"The study sets {written(choice)}.")
            if self.choices and choice != self.default:
                sentences.append("The study chooses this in place of the usual reading.")
        if self.outside:
            sentences.append("This stands in for a document that the tariff only cites.")
        return " ".join(sentences).strip().replace("`", "")


def written(choice: Choice) -> str:
    """Return a choice as a study file or `--set` spells it."""
    return f"{choice:g}" if isinstance(choice, float) else str(choice).lower()
