"""A run's documents without what its bidders and holders may keep to themselves."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from arr_core.app.files.key_types import as_yaml_data
from arr_core.app.report.files import write_documents
from arr_core.app.report.formats import count
from arr_core.app.run.analyst import KEPT
from arr_core.app.run.documents import full_report, own_cells
from arr_core.app.run.manifest import changed_files, write_manifest
from arr_core.app.run.staging import check_out, staged
from arr_core.app.run.steps import Results, holder_named, study_of, table_names
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem


def write_public_edition(
    run: Results,
    out: Path,
    holder: str | None,
    posted_bids: bool = False,
    *,
    source: Path | None = None,
    word: bool = False,
    force: bool = False,
) -> None:
    """Write the documents alone, since the inputs, tables and notebooks all show bid prices.

    `source` is the run's folder, which has what the analyst's notebooks showed.
    """
    check_out(out, "public edition", force)
    if source:
        _refuse_altered(source)
    if holder:
        holder = holder_named(run, holder)
    own = own_cells(run, public=True, charts=True)
    report = full_report(run, own, source).public(holder, posted_bids)
    report = replace(report, warnings=public_warnings(run, report.warnings))
    settings = study_of(run).settings
    about = {"market": settings.market, "title": settings.title, "month": settings.month}
    with staged(out, "public edition", force) as folder:
        write_documents(report, folder, word)
        write_manifest(folder, {"kind": "public edition", **about})


def _refuse_altered(source: Path) -> None:
    """Refuse a folder in which a file that the edition is made from has changed.

    The edition has no tables or inputs, so nobody could find such a change in it later.
    """
    used = ["inputs/", "tables"]
    if (source / KEPT).exists():
        used.append("notebooks/")
    changed = [name for name in changed_files(source) if name.startswith(tuple(used))]
    if changed:
        cause = f"has changed since it was written: {name_a_few(changed)}. Run its study again"
        raise InputError(Problem(str(source), cause))


def public_warnings(run: Results, warnings: tuple[str, ...]) -> tuple[str, ...]:
    """Return the warnings that cannot quote a bid's price and name no bidder who won nothing.

    If any are left out, a last one says how many.
    """
    patterns = [r"\w_price\b"]
    patterns += [rf"(^|: ){re.escape(file)}[:,]" for file in _files_of_bids(run)]
    patterns += [rf"(?<!\w){re.escape(name)}(?!\w)" for name in _losing_bidders(run)]
    private = re.compile("|".join(patterns))
    kept = tuple(warning for warning in warnings if not private.search(warning))
    if kept == warnings:
        return kept
    left_out = count(len(warnings) - len(kept), "warning")
    return (*kept, f"Left out, as they may show prices or losing bidders: {left_out}.")


def _files_of_bids(run: Results) -> set[str]:
    """Return the names by which a warning may know the study's files of bids and offers."""
    settings = study_of(run).settings
    files = list(_files_under_bid_keys(as_yaml_data(settings)))
    # A change may give a table of bids another file, or add rows to one that has none.
    for change in settings.changes:
        if change.table and change.table.endswith(("bids", "offers")):
            files.append(change.replace or change.table)
    return {Path(file).name for file in files}


def _losing_bidders(run: Results) -> set[str]:
    """Return the bidders that won nothing in any auction, even if every bid was rejected."""
    stored = table_names(study_of(run).market.steps)
    if "awards" not in stored:
        return set()
    awards = run.table("awards")
    if not {"bidder", "awarded_mw"} <= set(awards):
        return set()
    bidders = set(awards["bidder"])
    if "submissions" in stored:
        bidders |= set(run.table("submissions")["bidder"])
    return bidders - {"", *awards.loc[awards["awarded_mw"] > 0, "bidder"]}


def _files_under_bid_keys(settings: object, key: str = "") -> Iterator[str]:
    if isinstance(settings, dict):
        for name, value in settings.items():
            yield from _files_under_bid_keys(value, name)
    elif isinstance(settings, list):
        for value in settings:
            yield from _files_under_bid_keys(value, key)
    elif isinstance(settings, str) and key.endswith(("bids", "offers")):
        yield settings
