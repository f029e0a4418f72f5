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
        """The choices that a study makes: one, or under a `*` as many as its entries make."""
        found: list[Any] = [settings] if self.key else []
        for part in (self.key or "").split("."):
            each = ([*owner] if part == "*" else [getattr(owner, part)] for owner in found)
            found = [value for values in each for value in values]
        return list(dict.fromkeys(found))

    def as_followed(self, settings: object) -> str:
        """The text, with the choice that a study makes."""
        made = (
            f"{self.choices.get(choice, '')} ({self.key}: {written(choice)})".lstrip()
            for choice in self.chosen(settings)
        )
        parts = "(Outside.)" * self.outside, self.text, *made
        return " ".join(filter(None, parts)).replace("`", "")


def written(choice: Choice) -> str:
    """A choice as a study file or `--set` spells it."""
    return f"{choice:g}" if isinstance(choice, float) else str(choice).lower()
