"""Write the example's invented awards and prices: `python -m tests.portfolio.illustrative`."""

import zipfile

import numpy as np

from arr_core.app.bundled import PARAMETERS
from tests.portfolio.published import days, isone_awards, isone_day

FOLDER = PARAMETERS / "portfolio"
# Each node's name, and its shares of two constraints: out of Maine, and into Boston.
NODES = {
    4000: (".H.INTERNAL_HUB", 0, 0),
    4001: (".Z.MAINE", -0.7, 0),
    4004: (".Z.CONNECTICUT", 0.1, -0.1),
    4008: (".Z.NEMASSBOST", 0.15, 0.8),
    901: ("UN.EXAMPLE WIND", -1.3, 0),
    902: ("UN.EXAMPLE HARBOR", 0.15, 1.2),
    903: ("UN.EXAMPLE RIVER", 0, -0.3),
}
NAMES = {number: name for number, (name, *_) in NODES.items()}
HOLDERS = ("Quahog Capital", "Granite Trading", "Harbor Electric", "Kennebec Wind")
PATHS = (
    (901, 4000),
    (4001, 4000),
    (4000, 4008),
    (4004, 4008),
    (903, 902),
    (4008, 4004),
    (902, 4000),
)
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP")
# The two constraints' mean shadow prices in each month, $/MWh.
SEASONS = np.array([(7, 2), (5, 1), (3, 1), (4, 0.5), (2, 2), (1, 6), (1, 7), (1, 6), (2, 3)])


def write_prices(rng):
    with zipfile.ZipFile(FOLDER / "day_ahead_2024.zip", "w") as archive:
        for day in days("2024-01-01", "2024-06-30"):
            shadows = SEASONS[day.month - 1] * rng.exponential(2.5, 2) * (rng.random(2) < 0.4)

            def congestion(day, hour, node, shadows=shadows):
                return shadows @ NODES[node][1:] * (1 if "08" <= hour <= "23" else 0.4) + 0.0

            name = zipfile.ZipInfo(f"WW_DALMP_ISO_{day:%Y%m%d}.csv")
            archive.writestr(name, isone_day(day, NAMES, congestion), zipfile.ZIP_DEFLATED, 9)


def auction(rng, name, expected, count, held):
    for hours, weight in (("ONPEAK", 340), ("OFFPEAK", 170)):
        shadows = expected * rng.lognormal(-0.1, 0.2, 2) * weight
        price = {node: round(shadows @ shares, 2) for node, (_, *shares) in NODES.items()}
        for position in rng.choice(len(PATHS), count, replace=False):
            (source, sink), holder = PATHS[position], HOLDERS[rng.integers(len(HOLDERS))]
            mw = int(rng.integers(5, 60))
            if name.startswith("LT"):
                held[holder, position, hours] = mw
            elif (holder, position, hours) in held:
                mw = -(held[holder, position, hours] // 5)
            yield name, holder, source, sink, hours, mw, round(price[sink] - price[source], 2)


def write_awards(rng):
    (FOLDER / "results").mkdir(exist_ok=True)
    held = {}
    files = {"annual": list(auction(rng, "LT1 2024", 12 * SEASONS.mean(axis=0), 7, held))}
    for first, month in enumerate(MONTHS[:7]):
        sold = [first, *(later for later in (6, 7, 8) if later > first >= 3)]
        files[f"monthly_2024{first + 1:02d}"] = [
            award
            for at in sold
            for award in auction(rng, f"{month} 2024 {MONTHS[at]}", SEASONS[at], 6, held)
        ]
    for name, awards in files.items():
        path = FOLDER / "results" / f"{name}.csv"
        path.write_text(isone_awards(NAMES, awards), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    write_prices(np.random.default_rng(1))
    write_awards(np.random.default_rng(2))
