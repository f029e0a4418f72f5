"""Rights, prices and ARR dollars from a folder that `arr run` wrote."""

import hashlib
import io
import json
import zipfile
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


@dataclass(frozen=True, eq=False)
class OwnRun:
    """What a portfolio takes from one run.

    `packed` is a zip file of the run's manifest and the tables used, for the portfolio's own
    folder.
    """

    awards: Awards
    peak_loads: pd.DataFrame
    packed: bytes


class _RunFiles:
    """Reads a run from its folder or zip file, and remembers in `used` each file that it read."""

    def __init__(self, files: Files, path: str) -> None:
        self._path = path
        self._folder = None if files.folder is None else files.folder / path
        is_zipped = path.endswith(".zip") or files.folder is None
        self._zipped = {member.path: member for member in members(files, path)} if is_zipped else {}
        self.used: dict[str, bytes] = {}
        self.manifest = json.loads(self._read(MANIFEST))

    def table(self, name: str) -> pd.DataFrame:
        """Return a result table, once its checksum shows that nobody has changed it."""
        checksums = self.manifest["outputs"]
        is_parquet = f"tables/{name}.parquet" in checksums
        file = f"tables/{name}.parquet" if is_parquet else f"tables/{name}.csv"
        checksum = checksums[file]
        content = self._read(file)
        _check_unchanged(f"{self._path}/{file}", content, checksum)
        if is_parquet:
            return pd.read_parquet(io.BytesIO(content))
        rows = pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False)
        figures = rows.filter(regex="(mw|usd|price)$").replace("", "nan").astype(float)
        # A run puts an apostrophe before any text that a spreadsheet would take for a formula.
        return rows.replace(r"^'(?='*[=+\-@])", "", regex=True).assign(**figures)

    def _read(self, name: str) -> bytes:
        label = f"{self._path}/{name}"
        if self._folder and not self._zipped:
            self.used[name] = read_bytes(self._folder / name, label)
        else:
            self.used[name] = self._zipped[label].read()
        return self.used[name]


def _check_unchanged(label: str, content: bytes, checksum: str | None) -> None:
    if hashlib.sha256(content).hexdigest() != checksum:
        raise InputError(Problem(label, "has changed since the run wrote it"))


def run_folders(files: Files, path: str) -> tuple[list[str], list[str]]:
    """Return the runs that a path stands for, and the months' folders in it that are left out.

    A run's folder stands for itself, and a range's folder for the months that it lists. Any other
    folder stands for all the months' folders in it.
    """
    if files.folder is None:
        return [path], []
    folder = files.folder / path
    months = sorted(manifest.parent.name for manifest in folder.glob(f"????-??/{MANIFEST}"))
    if not (folder / MANIFEST).is_file():
        return [f"{path}/{month}" for month in months] or [path], []
    manifest = read_manifest(folder)
    if manifest.get("kind") != "months":
        return [path], []
    listed = _listed_months(folder, path, manifest["outputs"])
    left_out = [f"{folder.resolve().name}/{month}" for month in months if month not in listed]
    return [f"{path}/{month}" for month in listed], left_out


def _listed_months(folder: Path, label: str, checksums: dict[str, str]) -> list[str]:
    """Return the months of a range that ran. Its table gives a cause for each that did not."""
    file = "tables/months.csv"
    content = read_bytes(folder / file, f"{label}/{file}")
    _check_unchanged(f"{label}/{file}", content, checksums.get(file))
    rows = pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False)
    return rows.loc[rows["cause"] == "", "month"].tolist()


def read_run(reader: Reader, path: str, iso: str) -> OwnRun:
    """Read a run's folder, or the zip file that an earlier portfolio made of it."""
    try:
        run = _RunFiles(reader.files, path)
        manifest = run.manifest
        month = manifest["month"]
        if (manifest["kind"], manifest["market"]) != ("run", _MARKETS[iso]):
            raise InputError(Problem(path, f"is not a run of an {_MARKETS[iso]} study"))
        if iso == "isone":
            rights, quotes = _ftrs(run)
            payments, peak_loads = _arrs(run)
        else:
            rights, quotes = _tccs(run)
            payments, peak_loads = pd.DataFrame(), pd.DataFrame()
        if (manifest["parameters"].get("tables") or {}).get("holdings"):
            reader.warnings.append(
                f"The run '{manifest['title']}' gives no cost for the rights held before its "
                "auctions, so they are left out. To include them, add them to the rights table."
            )
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(Problem(path, "is not a folder that 'arr run' wrote")) from None
    rights = rights[rights["mw"] != 0][DATED_RIGHTS]
    awards = Awards(path, rights, quotes, arr_payments=payments.assign(month=month))
    return OwnRun(awards, peak_loads.assign(month=month), _zipped(run.used))


def _ftrs(run: _RunFiles) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return an ISO-NE run's awards as rights, and its nodal prices as quotes."""
    auctions = run.table("auctions")[["auction", "hours", "start", "end"]]
    auctions = auctions.assign(
        held=_in_order_held(auctions, ["hours", "start", "end"]),
        held_in=[add_months(start, -1) for start in auctions["start"]],
    )
    awards = run.table("awards").drop(columns=["hours", "start", "end"], errors="ignore")
    awards = awards.merge(auctions)
    rights = awards.assign(
        right=awards["auction"] + " " + awards["bid"],
        holder=awards["bidder"],
        mw=awards["awarded_mw"].where(awards["side"] == "buy", -awards["awarded_mw"]),
    )
    prices = run.table("prices")[["auction", "location", "price"]].merge(auctions)
    return rights, _as_quotes(prices)


def _in_order_held(auctions: pd.DataFrame, product: list[str]) -> pd.Series:
    """Return text that sorts the auctions of one product in the run's order: "2024-01 (02)"."""
    turns = auctions.groupby(product).cumcount() + 1
    held = [f"{start} ({turn:02d})" for start, turn in zip(auctions["start"], turns, strict=True)]
    return pd.Series(held, auctions.index, dtype=object)


def _tccs(run: _RunFiles) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a TCC run's awards, sales and trades as rights, and its nodal prices as quotes."""
    awards, sales, trades = run.table("awards"), run.table("sales"), run.table("trades")
    prices = _round_prices(awards, run.table("prices"))
    for rows in (awards, sales, prices):
        rows["auction"] = rows["auction"] + ", " + rows["term"] + ", round " + rows["round"]
    trades["auction"] = trades["type"].map(_TRADED)
    # Transmission Owners never bought what they release or sell directly, so it is no sale.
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
    rights = rights.replace(classes).assign(held_in="")
    return rights, _as_quotes(prices.replace(classes).assign(held_in=""))


def _round_prices(awards: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """Return each location's price for the whole term of each round."""
    rounds = awards.groupby(_ROUND, sort=False).agg({"start": "min", "end": "max"}).reset_index()
    rounds["held"] = _in_order_held(rounds, ["start", "end"])
    # Where the bids span fewer Capability Periods than the prices do, the sum is for no known term.
    rounds = rounds.merge(prices.groupby(_ROUND, as_index=False)["capability_period"].nunique())
    periods_bid = list(map(_capability_periods, rounds["start"], rounds["end"]))
    rounds = rounds[rounds["capability_period"] <= periods_bid]
    # A TCC pays the sum of its prices in the Power Flows, and even one month can have two.
    sums = prices.groupby([*_ROUND, "hours", "location"], as_index=False)["price"].sum(min_count=1)
    return sums.merge(rounds)


def _capability_periods(start: str, end: str) -> int:
    """Return how many Capability Periods a term touches. They start in May and November."""

    def period_number(month: str) -> int:
        return (12 * int(month[:4]) + int(month[5:]) - 5) // 6

    return period_number(end) - period_number(start) + 1


def _as_quotes(prices: pd.DataFrame) -> pd.DataFrame:
    return prices.assign(source=REFERENCE, sink=prices["location"]).dropna()[DATED_QUOTES]


def _arrs(run: _RunFiles) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return what each auction of an ISO-NE run paid each LSE's ARRs, and the LSEs' peak loads."""
    shares = run.table("load_shares")
    shares = shares[shares["kind"] == "load_share"]
    settlement = run.table("settlement")
    arr_rows = settlement[settlement["kind"].isin(_ARR_KINDS)]
    arr_usd = arr_rows.groupby(["auction", "holder"])["amount_usd"].sum()
    payments = shares[["auction", "holder"]].drop_duplicates()
    payments = payments.merge(run.table("auctions")[["auction", "hours"]])
    # An LSE that an auction paid nothing has no row in the settlement.
    payments = payments.join(arr_usd, ["auction", "holder"]).fillna({"amount_usd": 0.0})

    loads = shares.drop_duplicates(["holder", "area"])
    loads = loads.assign(zone=loads["area"], hours=ALL, load_mw=loads["peak_mw"])
    return payments, loads[["holder", "zone", "hours", "load_mw"]]


def _zipped(contents: dict[str, bytes]) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in sorted(contents.items()):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()
