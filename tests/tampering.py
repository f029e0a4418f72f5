"""Seeded falsifications of result tables, to see which ones the independent checks catch."""

import zlib

import numpy as np

from arr_core import InputError, Run
from arr_core.app.run.steps import checks_of
from arr_core.app.verify.check import Finding


def falsified(tables, name, seed=0):
    """(label, tables) for each way to alter one table. Figures keep their column's total."""
    table = tables[name].reset_index(drop=True)
    if table.empty:
        return
    figures = [c for c in table if table[c].dtype.kind == "f"]
    # Rows that carry MW or dollars; changing the name on a row of zeros moves nothing.
    sizes = table[[c for c in figures if c.endswith(("mw", "usd"))] or figures].abs()
    live = np.flatnonzero(sizes.fillna(0).max(axis=1) > 1) if figures else []
    live = live if len(live) else np.arange(len(table))

    def random(label):
        return np.random.default_rng([seed, zlib.crc32(f"{name}.{label}".encode())])

    for column in table:
        for how, values in _altered(table[column], live, random(column)):
            yield f"{name}.{column}: {how}", {**tables, name: table.assign(**{column: values})}
    row = random("row").choice(live)
    yield f"{name}: drop a row", {**tables, name: table.drop(row).reset_index(drop=True)}
    yield f"{name}: drop every row", {**tables, name: table.iloc[:0]}
    for column in sorted({"auction", "stage", "round", "phase"}.intersection(table)):
        kept = table[table[column] != table[column][row]].reset_index(drop=True)
        yield f"{name}: drop one {column}", {**tables, name: kept}


def _altered(column, live, random):
    values = column.copy()
    if column.dtype.kind == "f":
        filled = live[column[live].fillna(0).abs() > 0]
        if not len(filled):
            return
        row = random.choice(filled)
        moved = round(0.25 * abs(column[row]) + (1 if abs(column[row]) > 1 else 0.05), 2)
        values[row] -= moved
        others = np.setdiff1d(np.flatnonzero(column.notna()), [row])
        if len(others):
            values[others[np.abs(others - row).argmin()]] += moved
        yield "move", values
        return
    row = random.choice(live)
    others = np.flatnonzero(column != column[row])
    if len(others):
        other = others[np.abs(others - row).argmin()]
        values[[row, other]] = column[[other, row]].to_numpy()
        if not values.equals(column):
            yield "swap", values
    if isinstance(column[row], str) and column[row]:
        yield "stranger", column.mask(column.index == row, "A Stranger")


def stop_at_the_first_fault(monkeypatch):
    def require(self, holds, labels, fault):
        if not np.asarray(holds, dtype=bool).all():
            raise ValueError(fault)

    monkeypatch.setattr(Finding, "require", require)


def caught(study, tables):
    """Whether the independent checks alone reject these tables, as `arr verify` would."""
    try:
        return not all(check.passed for check in checks_of(Run(study, tables)))
    except (InputError, LookupError, ValueError, TypeError, ArithmeticError):
        return True


def uncaught(run, names, seed=0):
    """The labels of the falsifications of these tables that pass every independent check."""
    tables = dict(run.tables)
    assert not caught(run.study, tables)
    return sorted(
        label
        for name in names
        for label, altered in falsified(tables, name, seed)
        if not caught(run.study, altered)
    )
