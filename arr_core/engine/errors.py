"""The two ways a run can fail, and the record of one input problem."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Problem:
    """One fault in an input. `row` counts the file's lines from 1, headings included."""

    file: str
    cause: str
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        in_yaml = self.file.lower().endswith((".yaml", ".yml")) or self.file.startswith("--")
        place = [self.file]
        if self.row is not None:
            place.append(f"{'line' if in_yaml else 'row'} {self.row}")
        if self.column:
            place.append(f"{'key' if in_yaml else 'column'} {self.column}")
        return f"{', '.join(place)}: {self.cause}"


class Unbacked(Problem):
    """An offer, trade or resale of more than is held. In a what-if it shrinks, and is no fault."""


class InputError(ValueError):
    """The study or one of its files is wrong. `problems` lists every fault found."""

    def __init__(self, problems: Problem | Iterable[Problem]) -> None:
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    def _render_traceback_(self) -> list[str]:
        # IPython shows these lines in place of a traceback.
        return [str(problem) for problem in self.problems]


class ComputationError(RuntimeError):
    """The inputs were accepted, but a solver, a notebook or a check failed."""


def near_match(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the known name that `name` most resembles, ignoring case."""
    by_folded = {str(option).casefold(): str(option) for option in known}
    matches = get_close_matches(name.casefold(), by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return a hint to append to a cause, or an empty string if no name is near."""
    match = near_match(name, known)
    return f" (did you mean {match}?)" if match else ""
