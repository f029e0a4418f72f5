"""What must hold in any market, on seeded random ones."""

import random
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from arr_core import load_study, open_run
from arr_core.engine.demand_curves import Tree
from arr_core.engine.money import to_cents
from arr_core.icap.rules.readings import READINGS
from arr_core.icap.rules.two_sided import Order, clear
from tests.icap.studies import checked, write

MONTHS = ["2004-06", "2004-07"]
DRAWN = (
    *("must_offer", "mitigated_outside_city", "derated_import", "unbought_supplier_mw"),
    *("city_rebate", "island_rebate"),
)


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def random_tree(rng):
    parent = {"NYCA": ""}
    for area in rng.sample(["NYC", "LI", "G-J", "X", "Y"], rng.randint(0, 5)):
        parent[area] = rng.choice(list(parent))
    return Tree(parent)


def random_market(seed, floor=True):
    """Arguments for `write`. Prices are drawn from a few values, so that ties are common."""
    rng = random.Random(seed)
    tree, uniform = random_tree(rng), lambda low, high: round(rng.uniform(low, high), 2)
    areas, lses = tree.outside_in, ["A", "B", "C"]

    def price():
        return rng.choice([0, 1, 2.5, 4, 4, 7, 9.5, 14, uniform(0, 25)])

    loads = [
        (lse, area, f"D{i % 2}", uniform(50, 400)) for i, area in enumerate(areas) for lse in lses
    ]
    units = [
        (
            f"R{i}{area}",
            f"S{i}",
            area,
            uniform(100, 400),
            rng.choice(["", 3, 6]) if area == "NYC" else "",
            "",
        )
        for area in [*areas, "East"]
        for i in range(rng.randint(2, 4))
    ]
    late = ("Late", "S9", rng.choice(areas), 80, "", "2004-07-09")

    def offers(count, months=("",)):
        rows = [(rng.choice(units)[0], uniform(20, 400), "", "") for _ in range(count)]
        rows += [("", uniform(5, 90), rng.choice(lses), rng.choice(areas)) for _ in range(2)]
        rows = [(f"o{i}", *row, price(), "yes", rng.choice(months)) for i, row in enumerate(rows)]
        return csv("offer,resource,mw,seller,area,price,if_unsold,month", rows)

    def bids(months=("",)):
        rows = [
            (
                f"b{i}",
                rng.choice([*lses, "T", "S0"]),
                rng.choice(areas),
                uniform(20, 300),
                price(),
                rng.choice(months),
            )
            for i in range(10)
        ]
        return csv("bid,bidder,area,mw,price,month", rows)

    curves = [
        (
            a,
            tree.parent[a],
            uniform(0.1, 1.1),
            uniform(0, 0.1),
            uniform(3, 12),
            rng.choice(["", 15]),
            uniform(1.05, 1.3),
        )
        for a in areas
    ]
    shifts = [
        (
            f"s{i}",
            f"2004-0{rng.choice('67')}-{rng.randint(10, 28)}",
            area,
            district,
            lse,
            rng.choice(["", "New"]),
            20,
        )
        for i, (lse, area, district, _) in enumerate(rng.sample(loads, 3))
    ]
    found = ["before_spot", "after_spot", "retrospective"]
    deratings = [
        (u[0], rng.choice(MONTHS), uniform(0, 100), rng.choice(found)) for u in rng.sample(units, 3)
    ]
    two_sided = {"price_rule": rng.choice(["highest", "lowest"])}
    return {
        "auctions": [
            {"name": "strip", "type": "capability_period", "offers": "o1.csv", "bids": "b1.csv"}
            | two_sided,
            {
                "name": "m6",
                "type": "monthly",
                "month": MONTHS[0],
                "offers": "o2.csv",
                "bids": "b2.csv",
            }
            | two_sided,
            {
                "name": "m7",
                "type": "monthly",
                "held": "2004-06-20",
                "offers": "o3.csv",
                "bids": "b1.csv",
            },
            {"name": "s6", "type": "spot", "month": MONTHS[0], "offers": "offers.csv"},
            {"name": "s7", "type": "spot", "offers": "offers.csv"},
        ],
        "settings": {
            "month": MONTHS[1],
            "interest_rate": 0.05,
            "enclosing_price_floor": floor,
            **{r.key: rng.choice(list(r.choices)) for r in READINGS if r.key in DRAWN},
        },
        "areas": csv(
            "area,parent,requirement_ratio,derating,reference_price,max_price,zero_crossing", curves
        ),
        "lse_loads": csv("lse,area,district,peak_mw", loads),
        "load_shifts": csv("shift,date,area,district,from_lse,to_lse,peak_mw", shifts),
        "resources": csv("resource,supplier,area,ucap_mw,price_cap,qualified", [*units, late]),
        "external_areas": "area,limit_mw\nEast,350",
        "bilaterals": csv(
            "lse,resource,mw", [(rng.choice(lses), u[0], uniform(0, 80)) for u in units]
        ),
        "deratings": csv("resource,month,authorized_mw,found", deratings),
        "external_failures": "resource,last_delivery,next_delivery\nR0East,2004-06-27,2004-07-03",
        "post_spot_offers": f"offer,month,resource,mw,price\np,2004-07,Late,80,{uniform(5, 70)}",
        **{
            "o1": offers(5),
            "o2": offers(6, MONTHS),
            "o3": offers(4),
            "offers": offers(5 * len(areas)),
        },
        **{"b1": bids(), "b2": bids(MONTHS)},
    }


def run_of(folder, study):
    return load_study(write(folder, **study)).run()


@pytest.fixture(scope="module")
def seeded(tmp_path_factory):
    """The run of each seed's market, which the tests share."""
    return cache(lambda seed: run_of(tmp_path_factory.mktemp("market"), random_market(seed)))


@pytest.mark.parametrize("seed", range(25))
def test_what_the_tariff_promises(seeded, seed):
    run = checked(seeded(seed))
    parents = run.table("area_requirements").set_index("area")["parent"]
    for name, keys in (
        ("period_spot_prices", ["month"]),
        ("forward_prices", ["month", "auction", "phase"]),
    ):
        for _, rows in run.table(name).groupby(keys):
            price = rows.set_index("area")["price"]
            assert not (price < parents[price.index].map(price)).any()

    # An offer's last row, in the spot auction, has what no area took.
    sales = run.table("sales")
    last = sales.drop_duplicates(["month", "auction", "phase", "offer", "resource"], keep="last")
    cheap = last[last["offer_price"] < last["clearing_price"] - 0.005]
    unsold = cheap["offered_mw"] - cheap["awarded_mw"]
    assert np.allclose(unsold, cheap["barred_mw"], atol=1e-6)
    gated = cheap["resource"][cheap["barred_by"] == "mitigation gate"]
    assert all(name.endswith("NYC") for name in gated)

    ledger = run.table("ledger")
    assert pd.Series(to_cents(ledger["amount_usd"])).groupby(ledger["month"]).sum().tolist() == [
        0,
        0,
    ]
    assert to_cents(run.table("settlement")["amount_usd"]).sum() == 0
    assert_the_covered_pay_no_charge(run)
    assert_known_deratings_limit_sales(run)


def assert_the_covered_pay_no_charge(run):
    """Counts what each holder has after the auction from the contracts and trades alone."""
    contracts, bought, sales = (run.table(n) for n in ("certifications", "deliveries", "sales"))
    resold = sales[sales["resale"]]
    lots = pd.concat(
        [
            contracts,
            bought.assign(holder=bought["buyer"]),
            resold.assign(holder=resold["seller"], mw=-resold["awarded_mw"]),
        ]
    )
    lots["area"] = [run.inputs.units[name].area for name in lots["resource"]]
    needs = run.table("lse_requirements").set_index(["month", "lse", "area"])["requirement_mw"]
    for charge in run.table("charges").query("kind == 'deficiency_charge'").itertuples():
        own = lots[(lots["month"] == charge.month) & (lots["holder"] == charge.holder)]
        held_mw = own["mw"][own["area"].isin(run.inputs.tree.inside(charge.area))].sum()
        assert charge.mw <= needs[charge.month, charge.holder, charge.area] - held_mw + 1e-6


def assert_known_deratings_limit_sales(run):
    sales = run.table("sales").query("not resale")
    for row in run.inputs.deratings.query("found == 'before_spot'").itertuples():
        own = sales[(sales["month"] == row.month) & (sales["resource"] == row.resource)]
        later_mw = own["awarded_mw"][own["auction"] != "strip"].sum()
        contracts = run.inputs.bilaterals
        total_mw = (
            own["awarded_mw"].sum() + contracts["mw"][contracts["resource"] == row.resource].sum()
        )
        assert later_mw < 1e-6 or total_mw <= row.authorized_mw + 1e-6


def halved(text, mw_column, named=True):
    """Each row as two of half its MW."""
    header, *rows = (line.split(",") for line in text.splitlines())
    at, halves = header.index(mw_column), []
    for row in rows:
        for part in "ab":
            halves.append([row[0] + part * named, *row[1:at], float(row[at]) / 2, *row[at + 1 :]])
    return csv(",".join(header), halves)


def assert_same_dollars(before, after, names=None):
    old, new = (
        run.table("ledger")
        .replace({"holder": back})
        .groupby(["month", "holder"])["amount_usd"]
        .sum()
        for run, back in ((before, {}), (after, {b: a for a, b in (names or {}).items()}))
    )
    # Each line is rounded to the cent.
    assert old.sub(new, fill_value=0).abs().max() < 0.25


@pytest.mark.parametrize("seed", range(4))
def test_splitting_orders_contracts_and_shifts_changes_nothing(seeded, tmp_path, seed):
    study = random_market(seed)
    orders = ("b1", "b2", "o1", "o2", "o3", "offers", "post_spot_offers")
    split = {name: halved(study[name], "mw") for name in orders}
    split["bilaterals"] = halved(study["bilaterals"], "mw", named=False)
    split["load_shifts"] = halved(study["load_shifts"], "peak_mw")
    assert_same_dollars(seeded(seed), run_of(tmp_path, study | split))


@pytest.mark.parametrize("seed", range(4, 8))
def test_names_and_the_order_of_auctions_change_nothing(seeded, tmp_path, seed):
    study = random_market(seed)
    names = {"A": "Z", "B": "10", "S0": "a", "NYC": "New York City", "LI": "L.I.", "o1": "zz"}
    other = {
        name: "\n".join(
            ",".join(names.get(cell, cell) for cell in line.split(","))
            for line in text.splitlines()
        )
        for name, text in study.items()
        if isinstance(text, str)
    }
    other["auctions"] = study["auctions"][::-1]
    assert_same_dollars(seeded(seed), run_of(tmp_path, study | other), names)


@pytest.mark.parametrize("seed", range(100, 106))
def test_checks_pass_on_a_stored_run_with_either_price_reading(tmp_path, seed):
    run_of(tmp_path, random_market(seed, floor=seed % 2 == 0)).write(
        tmp_path / "run", tables_only=True
    )
    assert checked(open_run(tmp_path / "run")).table("settlement")["amount_usd"].any()


@pytest.mark.parametrize("seed", range(8, 20))
def test_more_supply_never_raises_a_spot_price(seeded, tmp_path, seed):
    study, rng = random_market(seed), random.Random(seed)
    before = seeded(seed)
    area = rng.choice(list(before.table("spot_prices")["area"]))
    study["resources"] += f"\nExtra,S8,{area},500,,"
    study["offers"] += f"\nextra,Extra,{rng.uniform(10, 500):.1f},,,{rng.uniform(0, 6):.2f},no,"
    old, new = (
        run.table("period_spot_prices")["price"] for run in (before, run_of(tmp_path, study))
    )
    assert (new <= old).all()
    moved = before.table("price_sensitivity")
    assert ((moved["price"] - moved["base_price"]) * moved["change_mw"] <= 0).all()


@pytest.mark.parametrize("seed", range(20, 23))
def test_row_order_changes_nothing(seeded, tmp_path, seed):
    study = random_market(seed)
    before = seeded(seed).tables
    for name, text in study.items():
        if isinstance(text, str):
            header, *rows = text.splitlines()
            study[name] = "\n".join([header, *reversed(rows)])
    for name, table in run_of(tmp_path, study).tables.items():
        pd.testing.assert_frame_equal(table, before[name], rtol=0, atol=1e-8)


@pytest.mark.parametrize("seed", range(40))
def test_two_sided_awards_match_a_transport_program(seed):
    """The same auction as a flow from each offer to each bid that may take it."""
    rng = random.Random(seed)
    tree = random_tree(rng)
    offers, bids = (
        [
            Order(rng.choice(tree.outside_in), rng.randint(1, 8), rng.randint(1, 9) * 10)
            for _ in range(9)
        ]
        for _ in range(2)
    )
    bids.append(Order("NYCA", 2, 10))
    pairs = [
        (i, len(offers) + j, bid.price - offer.price)
        for i, offer in enumerate(offers)
        for j, bid in enumerate(bids)
        if bid.area in tree.around[offer.area]
    ]
    # A premium of 0.001 on each MW traded picks the largest of the best trades.
    best = linprog(
        [-gain - 0.001 for *_, gain in pairs],
        [[k in pair[:2] for pair in pairs] for k in range(len(offers + bids))],
        [order.mw for order in offers + bids],
    )
    cleared = clear(tree, offers, bids, "highest")
    value = np.dot(cleared.bought_mw, [b.price for b in bids]) - np.dot(
        cleared.sold_mw, [o.price for o in offers]
    )
    assert value == pytest.approx(best.x @ [gain for *_, gain in pairs], abs=1e-5)
    assert sum(cleared.sold_mw) == pytest.approx(best.x.sum(), abs=1e-5)
