"""The small grid files, and a network read from any files."""

from pathlib import Path

import pytest

from arr_core import InputError, load_study

DATA = Path(__file__).parent / "data"
RAW = (DATA / "five_bus.raw").read_text(encoding="utf-8")
MATPOWER = (DATA / "three_bus.m").read_text(encoding="utf-8")
_KEYS = {"con": "contingencies", "mon": "monitored", "sub": "subsystems", "m2": "contingencies"}


def grid_study(folder, **texts):
    """A study with no auctions, from the text of its files by extension; `m2` is a change table."""
    lines = ["format: 1", "market: isone", "title: Illustrative", "month: 2004-07", "network:"]
    for kind, text in texts.items():
        name = "changes.m" if kind == "m2" else f"grid.{kind}"
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        lines.append(f"  {_KEYS.get(kind, 'file')}: {name}")
    (folder / "study.yaml").write_text("\n".join(lines))
    return load_study(folder / "study.yaml")


def grid_warnings(study):
    """All but the one that a study with no auctions always has."""
    no_auction = "No auction's term includes 2004-07: there is nothing to settle."
    return tuple(warning for warning in study.warnings if warning != no_auction)


def network_of(folder, **texts):
    return grid_study(folder, **texts).run().inputs.network


def refusal(folder, **texts):
    with pytest.raises(InputError) as caught:
        grid_study(folder, **texts)
    return str(caught.value)


def swap(text, old, new):
    assert old in text
    return text.replace(old, new, 1)
