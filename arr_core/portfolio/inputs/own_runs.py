"""Rights, prices and ARR dollars from a folder that `arr run` wrote."""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from arr_core.app.files.sources import Files, read_bytes
from arr_core.app.files.tables import Reader
from arr_core.app.published.members import members
from arr_core.app.published.nodal_prices import REFERENCE
from arr_core.app.run.manifest import MANIFEST, read_manifest
from arr_core.engine.arrays import stack
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import add_months
from arr_core.portfolio.inputs.awards import DATED_QUOTES, DATED_RIGHTS, Awards
from arr_core.portfolio.rules.hours import ALL, ON_PEAK

_MARKETS = {"isone": "isone", "nyiso": "nyiso_tcc"}
_ARR_KINDS = ("load_share", "excepted", "nema_contract")
_TRADED = {"direct_sale": "Direct Sale", "secondary": "Secondary trade"}
_ROUND = ["auction", "term", "round"]

Table = Callable[[str], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class OwnRun:
    """`packed` is a zip file of the manifest and the tables used, for the portfolio's folder."""

    awards: Awards
    peak_loads: pd.DataFrame
    packed: bytes


def run_folders(files: Files, path: str) -> tuple[list[str], list[str]]:
    """The folder itself, or each month's that a range lists; and the folders of other months.

    A folder of months that is no range's has all of them.
    """
    if files.folder is None:
        return [path], []
    folder = files.folder / path
    found = sorted(manifest.parent.name for manifest in folder.glob(f"????-??/{MANIFEST}"))
    if not (folder / MANIFEST).is_file():
        return [f"{path}/{month}" for month in found] or [path], []
    manifest = read_manifest(folder)
    if manifest.get("kind") != "months":
        return [path], []
    listed = _listed_months(folder, path, manifest["outputs"])
    name = folder.resolve().name
    return [f"{path}/{m}" for m in listed], [f"{name}/{m}" for m in found if m not in listed]


def _listed_months(folder: Path, label: str, sums: dict[str, str]) -> list[str]:
    """The months that ran. The table gives each of the others a cause."""
    file = "tables/months.csv"
    content = read_bytes(folder / file, f"{label}/{file}")
    if hashlib.sha256(content).hexdigest() != sums.get(file):
        raise InputError(Problem(f"{label}/{file}", "has changed since the run wrote it"))
    rows = pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False)
    return rows.loc[rows["cause"] == "", "month"].tolist()


def read_run(reader: Reader, path: str, iso: str) -> OwnRun:
    """`path` is the folder, or the zip file that an earlier portfolio made of it."""
    files = reader.files
    used: dict[str, bytes] = {}
    zipped = members(files, path) if path.endswith(".zip") or files.folder is None else []

    def read(name: str) -> bytes:
        if files.folder and not zipped:
            return used.setdefault(name, read_bytes(files.folder / path / name, f"{path}/{name}"))
        return used.setdefault(name, {m.path: m for m in zipped}[f"{path}/{name}"].read())

    def table(name: str) -> pd.DataFrame:
        file = next(f for f in (f"tables/{name}.parquet", f"tables/{name}.csv") if f in sums)
        if hashlib.sha256(content := read(file)).hexdigest() != sums[file]:
            raise InputError(Problem(f"{path}/{file}", "has changed since the run wrote it"))
        if file.endswith(".parquet"):
            return pd.read_parquet(io.BytesIO(content))
        rows = pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False)
        figures = rows.filter(regex="(mw|usd|price)$").replace("", "nan").astype(float)
        return rows.replace(r"^'(?='*[=+\-@])", "", regex=True).assign(**figures)

    try:
        manifest = json.loads(read("manifest.json"))
        sums, month = manifest["outputs"], manifest["month"]
        if (manifest["kind"], manifest["market"]) != ("run", _MARKETS[iso]):
            raise InputError(Problem(path, f"is not a run of an {_MARKETS[iso]} study"))
        rights, quotes = _ftrs(table) if iso == "isone" else _tccs(table)
        paid, peaks = _arrs(table) if iso == "isone" else (pd.DataFrame(), pd.DataFrame())
        if (manifest["parameters"].get("tables") or {}).get("holdings"):
            reader.warnings.append(
                f"The run '{manifest['title']}' gives no cost for the rights held before its "
                "auctions, so they are left out. The rights table can add them."
            )
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration):
        raise InputError(Problem(path, "is not a folder that 'arr run' wrote")) from None
    rights = rights[rights["mw"] != 0][DATED_RIGHTS]
    awards = Awards(path, rights, quotes, arr_payments=paid.assign(month=month))
    return OwnRun(awards, peaks.assign(month=month), _zipped(used))


def _ftrs(table: Table) -> tuple[pd.DataFrame, pd.DataFrame]:
    auctions = table("auctions")[["auction", "hours", "start", "end"]]
    turn = auctions.groupby(["hours", "start", "end"]).cumcount() + 1
    auctions["held"] = auctions["start"] + turn.map(" ({:02d})".format)
    auctions["held_in"] = [add_months(start, -1) for start in auctions["start"]]
    awards = (
        table("awards").drop(columns=["hours", "start", "end"], errors="ignore").merge(auctions)
    )
    rights = awards.assign(
        right=awards["auction"] + " " + awards["bid"],
        holder=awards["bidder"],
        mw=awards["awarded_mw"].where(awards["side"] == "buy", -awards["awarded_mw"]),
    )
    return rights, _nodal(table("prices")[["auction", "location", "price"]].merge(auctions))


def _tccs(table: Table) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Transmission Owners never bought what they release or sell directly, so it is no sale."""
    awards, sales, trades, prices = map(table, ("awards", "sales", "trades", "prices"))
    rounds = awards.groupby(_ROUND, sort=False).agg({"start": "min", "end": "max"}).reset_index()
    turn = rounds.groupby(["start", "end"]).cumcount() + 1
    rounds["held"] = rounds["start"] + turn.map(" ({:02d})".format)
    # A TCC pays the sum of its prices in the Power Flows, and even one month can have two.
    periods = prices.groupby(_ROUND, as_index=False)["capability_period"].nunique()
    prices = prices.groupby([*_ROUND, "hours", "location"], as_index=False)["price"]
    # Where the bids span fewer Capability Periods than the prices do, the sum is for no known term.
    rounds = rounds.merge(periods)
    spanned = list(map(_capability_periods, rounds["start"], rounds["end"]))
    prices = prices.sum(min_count=1).merge(rounds[rounds["capability_period"] <= spanned])
    for rows in (awards, sales, prices):
        rows["auction"] = rows["auction"] + ", " + rows["term"] + ", round " + rows["round"]
    trades["auction"] = trades["type"].map(_TRADED)
    sales = sales[~sales["kind"].isin(("etcnl", "residual"))]
    resold = trades[trades["type"] == "secondary"]
    rights = stack(
        [
            awards.assign(name=awards["bid"], holder=awards["bidder"], mw=awards["awarded_mw"]),
            sales.assign(name=sales["offer"], mw=-sales["sold_mw"]),
            trades.assign(name=trades["trade"], holder=trades["buyer"]),
            resold.assign(
                name=resold["trade"] + " sold", holder=resold["seller"], mw=-resold["mw"]
            ),
        ]
    )
    rights["right"] = rights["auction"] + " " + rights["name"]
    classes = {"hours": {"peak": ON_PEAK}}
    # A simulated round has no posting date, so it always counts.
    rights, prices = (rows.replace(classes).assign(held_in="") for rows in (rights, prices))
    return rights, _nodal(prices)


def _capability_periods(start: str, end: str) -> int:
    """How many a term touches. They start in May and November."""
    first, last = ((12 * int(month[:4]) + int(month[5:]) - 5) // 6 for month in (start, end))
    return last - first + 1


def _nodal(prices: pd.DataFrame) -> pd.DataFrame:
    return prices.assign(source=REFERENCE, sink=prices["location"]).dropna()[DATED_QUOTES]


def _arrs(table: Table) -> tuple[pd.DataFrame, pd.DataFrame]:
    shares, paid = table("load_shares"), table("settlement")
    loads = shares[shares["kind"] == "load_share"].drop_duplicates(["holder", "area"])
    paid = paid[paid["kind"].isin(_ARR_KINDS)].groupby(["auction", "holder"])["amount_usd"].sum()
    # An LSE that an auction paid nothing has no row in the settlement.
    lses = shares.loc[shares["kind"] == "load_share", ["auction", "holder"]].drop_duplicates()
    lses = lses.merge(table("auctions")[["auction", "hours"]]).join(paid, ["auction", "holder"])
    loads = loads.assign(zone=loads["area"], hours=ALL, load_mw=loads["peak_mw"])
    return lses.fillna({"amount_usd": 0.0}), loads[["holder", "zone", "hours", "load_mw"]]


def _zipped(contents: dict[str, bytes]) -> bytes:
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in sorted(contents.items()):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()
