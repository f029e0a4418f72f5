"""What a run folder of release 0.1.0 lacks."""

import pandas as pd

from arr_core.engine.periods import add_months
from arr_core.icap.inputs.study import Inputs


def migrate(inputs: Inputs, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    awards = tables["awards"]
    awards = awards.assign(submitted_mw=inputs.submitted_mw(awards))
    areas = tables["area_requirements"]
    areas = areas.assign(price_derating=areas["derating"])
    filled = {"awards": awards, "area_requirements": areas}
    return {"shift_dates": _shift_dates(inputs), **tables, **filled}


def _shift_dates(inputs: Inputs) -> pd.DataFrame:
    """The months that release used, so that they agree with the stored requirements. It went by
    the month that an auction was for, and made a shift wait for its LSE's earlier gains."""
    shifts = inputs.load_shifts.sort_values("date", kind="stable")
    dated = [a for a in inputs.settings.auctions if a.type == "monthly" and a.held]
    months, gained = [], dict[tuple[str, str, str], str]()
    for row in shifts.itertuples():
        month = add_months(row.date[:7], 1)
        held = [str(a.held) for a in dated if (a.month or inputs.month) == month]
        if row.to_lse and max(held, default=row.date) < row.date:
            month = add_months(month, 1)
        months.append(max(month, gained.get((row.from_lse, row.area, row.district), "")))
        gainer = (row.to_lse, row.area, row.district)
        gained[gainer] = max(months[-1], gained.get(gainer, ""))
    effective = pd.Series(months, shifts.index, dtype=object)
    return shifts.assign(effective=effective).reset_index(drop=True)
