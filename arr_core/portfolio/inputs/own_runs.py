"""Rights, prices and ARR dollars from a folder that `arr run` wrote."""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from arr_core.arrays import stack
from arr_core.errors import InputError, Problem
from arr_core.portfolio.inputs.awards import Awards, single_months
from arr_core.portfolio.inputs.members import members
from arr_core.portfolio.inputs.schemas import REFERENCE, RIGHTS
from arr_core.portfolio.rules.hours import ALL, ON_PEAK
from arr_core.study.files import Files, read_bytes

_MARKETS = {"isone": "isone", "nyiso": "nyiso_tcc"}
_ARR_KINDS = ("load_share", "excepted", "nema_contract")
_ROUND = ["auction", "term", "round"]

Table = Callable[[str], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class OwnRun:
    """`packed` is a zip file of the manifest and the tables used, for the portfolio's folder."""

    awards: Awards
    arr_payments: pd.DataFrame
    peak_loads: pd.DataFrame
    packed: bytes


def read_run(files: Files, path: str, iso: str) -> OwnRun:
    """`path` is the folder, or the zip file that an earlier portfolio made of it."""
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
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, StopIteration):
        raise InputError(Problem(path, "is not a folder that 'arr run' wrote")) from None
    awards = Awards(path, rights[rights["mw"] != 0][RIGHTS.names], quotes)
    return OwnRun(awards, paid.assign(month=month), peaks.assign(month=month), _zipped(used))


def _ftrs(table: Table) -> tuple[pd.DataFrame, pd.DataFrame]:
    auctions = table("auctions")[["auction", "hours", "start", "end"]]
    turn = auctions.groupby(["hours", "start", "end"]).cumcount() + 1
    auctions["held"] = auctions["start"] + turn.map(" ({:02d})".format)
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
    """Transmission Owners never bought what they must release, so it does not count as sold."""
    awards, sales, prices = table("awards"), table("sales"), table("prices")
    sales = sales[~sales["kind"].isin(("etcnl", "residual"))]
    rights = stack(
        [
            awards.assign(name=awards["bid"], holder=awards["bidder"], mw=awards["awarded_mw"]),
            sales.assign(name=sales["offer"], mw=-sales["sold_mw"]),
        ]
    )
    rounds = awards.groupby(_ROUND, sort=False).agg({"start": "min", "end": "max"}).reset_index()
    turn = rounds.groupby(["start", "end"]).cumcount() + 1
    rounds["held"] = rounds["start"] + turn.map(" ({:02d})".format)
    prices = prices[[*_ROUND, "hours", "location", "price"]].merge(rounds)
    for rows in (rights, prices):
        rows["auction"] = rows["auction"] + ", " + rows["term"] + ", round " + rows["round"]
        rows["hours"] = rows["hours"].replace("peak", ON_PEAK)
    names = rights["auction"] + " " + rights["name"]
    repeat = rights.groupby(names).cumcount()
    rights["right"] = names.where(repeat == 0, names + " (" + (repeat + 1).astype(str) + ")")
    return rights, _nodal(prices)


def _nodal(prices: pd.DataFrame) -> pd.DataFrame:
    return single_months(prices.assign(source=REFERENCE, sink=prices["location"]).dropna())


def _arrs(table: Table) -> tuple[pd.DataFrame, pd.DataFrame]:
    shares, paid = table("load_shares"), table("settlement")
    loads = shares[shares["kind"] == "load_share"].drop_duplicates(["holder", "area"])
    paid = paid[paid["kind"].isin(_ARR_KINDS) & paid["holder"].isin(loads["holder"])]
    loads = loads.assign(zone=loads["area"], hours=ALL, load_mw=loads["peak_mw"])
    return paid[["holder", "amount_usd"]], loads[["holder", "zone", "hours", "load_mw"]]


def _zipped(contents: dict[str, bytes]) -> bytes:
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in sorted(contents.items()):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()
