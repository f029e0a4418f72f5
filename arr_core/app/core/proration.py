"""The proration of ARRs, from DataFrames."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.app.core.arguments import FIRST_ROW, RIGHTS, Frames, left_out, options, read_rights
from arr_core.app.core.display import ShownAsTables, table_view
from arr_core.app.core.network import Network, engine_parts
from arr_core.app.report.exhibit import Exhibit
from arr_core.engine.arrays import Ints, name_a_few
from arr_core.engine.cut_search import CutRules
from arr_core.engine.network.limits import CONSTRAINT_COLUMNS
from arr_core.engine.proration import cut_to_fit
from arr_core.engine.rows import Rows
from arr_core.engine.threads import one_thread

_CUT_TYPES: dict[str, type] = {
    "order": int,
    **dict.fromkeys(["kind", *CONSTRAINT_COLUMNS], object),
    **dict.fromkeys(["flow_mw", "limit_mw", "adding_mw", "fraction", "factor"], float),
    "arr_count": int,
    "change_mw": float,
}


@dataclass(frozen=True, eq=False, repr=False)
class ProrationResult(ShownAsTables):
    """The result of `prorate`.

    `arrs` is the rows given, with `kept_mw`. `cuts` is each cut and scale-up, in order. `overloads`
    has the limits that the fixed rights exceed alone, which no cut can relieve.
    """

    arrs: pd.DataFrame
    cuts: pd.DataFrame
    overloads: pd.DataFrame
    warnings: tuple[str, ...]

    def _views(self) -> list[Exhibit]:
        cuts = self.cuts.drop(columns=["element", "contingency", "direction", "fraction"])
        return [table_view("ARRs", self.arrs, ".arrs"), table_view("Cuts", cuts, ".cuts")]


@one_thread()
def prorate(
    network: Network,
    rights: pd.DataFrame,
    fixed: pd.DataFrame | None = None,
    *,
    capacity_share: float = 1,
    cut_rule: str = "one_fraction",
    fixed_overload: str = "cut_to_zero",
) -> ProrationResult:
    """Cut the rights until they are feasible together (III.C.3.2, Steps 3(b) to (j)).

    Both tables have `source`, `sink` and `mw`. The `fixed` rights load the network and are never
    cut. Step 3(a) is the caller's: leave out the rights that have no positive value.
    `capacity_share` scales every limit; the other two options are the study keys of those names.
    """
    chosen = options(
        capacity_share=capacity_share, cut_rule=cut_rule, fixed_overload=fixed_overload
    )
    model, month, limits, locations = engine_parts(network)
    frames = Frames()
    own = read_rights(frames, "rights", rights, locations.names)
    firm = read_rights(frames, "fixed", pd.DataFrame() if fixed is None else fixed, locations.names)
    frames.stop_on_problems()
    lost, lost_warnings = left_out(own, model, month, "of rights are eliminated")
    idle, idle_warnings = left_out(firm, model, month, "of fixed rights load nothing")
    frames.stop_on_problems()

    rows = own.rows[~lost]
    sources, sinks, cells = _as_array(
        locations.index(rows["source"]), locations.index(rows["sink"])
    )
    mw = np.zeros((len(sources), len(sinks)))
    mw[cells] = rows["mw"]
    fixed_mw = locations.injection(Rows.of(firm.rows[~idle]).sorted(*RIGHTS.names))
    rules = CutRules(
        share=chosen.capacity_share, cut_rule=chosen.cut_rule, fixed_overload=chosen.fixed_overload
    )
    no_prices = np.broadcast_to(0.0, mw.shape)
    result = cut_to_fit(limits, locations, sources, sinks, mw, no_prices, fixed_mw, rules)

    kept_mw = np.zeros(len(rights))
    kept_mw[np.asarray(rows.index, int) - FIRST_ROW] = result.kept_mw[cells]
    warnings = [*frames.warnings, *lost_warnings, *idle_warnings]
    if len(result.overloads):
        names = name_a_few(result.overloads["constraint"], 3)
        warnings.append(f"No cut can relieve these limits, which stay overloaded: {names}.")
    return ProrationResult(
        arrs=rights.assign(kept_mw=kept_mw),
        cuts=pd.DataFrame(result.cuts, columns=list(_CUT_TYPES)).astype(_CUT_TYPES),
        overloads=result.overloads.frame(),
        warnings=tuple(warnings),
    )


def _as_array(sources: Ints, sinks: Ints) -> tuple[Ints, Ints, tuple[Ints, Ints]]:
    """Return the rows and columns of a source × sink array, and each right's cell in it.

    A path that is given again gets a further row for its source, so each right has its own cell.
    """
    repeat = pd.Series(sources).groupby([sources, sinks]).cumcount().to_numpy(np.int64)
    rows, row = np.unique(np.c_[repeat, sources], axis=0, return_inverse=True)
    columns, column = np.unique(sinks, return_inverse=True)
    return rows[:, 1], columns, (row.ravel(), column)
