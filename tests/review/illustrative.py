"""Writes the shipped statement: `python -m tests.review.illustrative`.

It is the shipped ISO-NE study's July for one LSE, with two invented differences. The ISO has
40 MW less of its load in one zone, and on one line has misplaced two digits.
"""

import csv

from arr_core import load_study
from arr_core.review.statement.loading import HEADINGS, LINES
from tests.support import ROOT

FILE = ROOT / "parameters/review/illustrative_arr_statement.csv"
CUSTOMER = "Regional Retail"
ZONES = {
    "ME": (4001, "MAINE"), "NH": (4002, "NEWHAMPSHIRE"), "VT": (4003, "VERMONT"),
    "CT": (4004, "CONNECTICUT"), "RI": (4005, "RHODEISLAND"), "SEMA": (4006, "SEMASS"),
    "WCMA": (4007, "WCMASS"), "NEMA": (4008, "NEMASSBOST"),
}  # fmt: skip
MARKETS = {"2012 round 1": "2012 Annual Round 1", "2012 round 2": "2012 Annual Round 2"}
PAID = {"load_share": "load_share_usd", "excepted": "excepted_usd", "nema_contract": "contract_usd"}


def lines(run):
    loads, paid = run.table("load_shares"), run.table("distribution")
    for own in loads[loads["holder"] == CUSTOMER].itertuples():
        zone, dollars = (
            t[(t.auction == own.auction) & (t.area == own.area)] for t in (loads, paid)
        )
        market, _, hours = own.auction.rpartition(" ")
        line = {
            "auction": MARKETS.get(market, "JUL 2012 JUL"),
            "hours": hours.partition("-")[0].upper(),
            "location_id": ZONES[own.area][0],
            "location": f".Z.{ZONES[own.area][1]}",
        }
        for prefix, mw, usd in (
            ("", zone[zone.holder == CUSTOMER], dollars[dollars.holder == CUSTOMER]),
            ("zonal_", zone, dollars),
        ):
            for name in ("peak_mw", "adjusted_mw"):
                line[prefix + name] = round(40 * (own.area == "CT") - mw[name].sum(), 3)
            for name in ("excepted_mw", "contract_mw"):
                line[prefix + name] = round(mw[name].sum(), 3)
            for kind, name in PAID.items():
                line[prefix + name] = round(usd.amount_usd[usd.kind == kind].sum(), 2)
        share = line["adjusted_mw"] / line["zonal_adjusted_mw"]
        line["share_percent"] = round(100 * share, 4)
        if own.area == "CT":
            line["load_share_usd"] = round(share * line["zonal_load_share_usd"], 2)
        if own.area == "NEMA" and own.auction == "Jul 2012 on-peak":
            digits = f"{line['load_share_usd']:.2f}"
            line["load_share_usd"] = float(digits[0] + digits[2] + digits[1] + digits[3:])
        line["zonal_usd"] = round(dollars.amount_usd.sum(), 2)
        yield {HEADINGS[name]: value for name, value in line.items()}


if __name__ == "__main__":
    rows = list(lines(load_study(ROOT / "parameters/isone/study.yaml", month="2012-07").run()))
    with FILE.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [
                ["C", "Illustrative ARR Award Summary. Every value is invented"],
                ["C", f"Customer Name: {CUSTOMER}"],
                ["C", "Date: 07/01/2012"],
                ["H", *LINES.names],
                *(["D", *(row.get(name, "") for name in LINES.names)] for row in rows),
                ["T", f"{len(rows)} lines"],
            ]
        )
