"""The explorer, driven through its widgets. `run/test_jupyterlab.py` has a real page."""

import pytest
import yaml

from arr_core import InputError, load_study
from arr_core.app.report import charts
from arr_core.notebook import explorer
from tests.support import CASES, arr_here, copy_case, edit, read_tables

FIVE_BUS = CASES / "isone_five_bus" / "study.yaml"


@pytest.fixture(autouse=True)
def blank_charts(monkeypatch):
    """These tests read the page's words and figures. The test in the browser draws its charts."""
    monkeypatch.setattr(charts, "svg", lambda chart: b"<svg/>")


@pytest.fixture
def without_upgrades(tmp_path):
    """A copy of the five-bus study with no upgrades, each of which clears every auction again."""
    file = copy_case("isone_five_bus", tmp_path)
    edit(file, "  upgrades: upgrades.csv\n", "")
    return file


def paid_usd(run):
    return run.table("settlement").groupby("holder")["amount_usd"].sum().round(2).to_dict()


def add(view, kind, **fields):
    view._kind.value = kind
    for name, value in fields.items():
        view._form.fields[name].value = value
    view._add.click()


def listed(view):
    return [row.children[1].value for row in view._list.children]


def test_changes_add_up_and_each_can_be_removed():
    study = load_study(FIVE_BUS)
    view = explorer(study)
    view._holder.value = "East LSE 1"
    assert "$12,173.7" in view._statement.value  # 8,610.58 + 3,563.16 in the expected settlement
    at_first = paid_usd(view._shown)
    add(view, "Outage", branch="A-D")
    add(view, "Load", zone="EAST", percent=4)
    assert listed(view) == ["Take out A-D", "Multiply load by 1.04 where zone is EAST"]
    load = {"scale_load": 1.04, "where": {"zone": "EAST"}}
    both = paid_usd(study.change([{"take_out": "A-D"}, load]).run())
    assert paid_usd(view._shown) == both != at_first
    for shown in (f"${both['East LSE 1']:,.2f}", "Prices that moved", "shadow prices moved"):
        assert shown in view._moved.value
    view._list.children[0].children[0].click()
    assert paid_usd(view.study.run()) == paid_usd(study.change([load]).run()) != both
    view._list.children[0].children[0].click()
    assert listed(view) == []
    assert "Add a change" in view._moved.value


SESSIONS = {
    "isone_five_bus": [
        ("Limit", {"element": "A-D", "first": "120"}),
        ("Generator", {"Capacity": -10}),
        ("Bids and offers", {"side": "buy", "Price": 10}),
        ("New bid", {"price": "900"}),
        ("Reading", {"reading": "cut_rule"}),
    ],
    "tcc_section_9_9": [
        ("Bids", {"Price": 10}),
        ("New bid", {"price": "90"}),
        ("Any other", {"text": "table: offers\nscale: {mw: 0.5}"}),
    ],
    "icap_spot": [
        ("Load", {"percent": 1}),
        ("Offers", {"MW": -5}),
        ("Demand curve", {"Prices": 5}),
    ],
}


@pytest.mark.parametrize("case", SESSIONS)
def test_a_saved_scenario_runs_to_the_same_dollars(case, tmp_path):
    view = explorer(load_study(copy_case(case, tmp_path)))
    shown_usd = paid_usd(view._shown)
    for kind, fields in SESSIONS[case]:
        before_usd = shown_usd
        add(view, kind, **fields)
        assert view._message.value == ""
        shown_usd = paid_usd(view._shown)
        assert shown_usd != before_usd, kind
    view._file.value = str(path := tmp_path / "mine" / "scenario.yaml")
    view._save.click()
    assert yaml.safe_load(path.read_text())["extends"] == f"../{case}/study.yaml"
    assert arr_here("run", path, "--tables-only", "--out", tmp_path / "run").returncode == 0
    paid = read_tables(tmp_path / "run")["settlement"].astype({"amount_usd": float})
    assert paid.groupby("holder")["amount_usd"].sum().round(2).to_dict() == shown_usd


@pytest.mark.parametrize("parted_by", ["an override", "a table", "a later edit"])
def test_a_study_that_no_file_gives_is_saved_with_a_copy(parted_by, without_upgrades, tmp_path):
    file = without_upgrades
    study = load_study(file)
    if parted_by == "an override":
        study = load_study(file, overrides={"arr_capacity_share": 0.5})
    elif parted_by == "a table":
        study = study.change(tables={"peak_loads": study.table("peak_loads").assign(peak_mw=300)})
    else:
        edit(file.parent / "branches.csv", "150", "110")
    view = explorer(study)
    view._month.value = "2004-08"
    add(view, "Outage", branch="A-D")
    assert view.save(tmp_path / "kept.yaml") == tmp_path / "kept_base/inputs/study.yaml"
    saved = load_study(tmp_path / "kept.yaml")
    assert (saved.month, saved.title) == ("2004-08", "Take out A-D")
    assert paid_usd(saved.run()) == paid_usd(view._shown)


def test_saving_never_overwrites(tmp_path):
    file = copy_case("tcc_ties", tmp_path)
    view, before = explorer(load_study(file)), file.read_bytes()
    view._file.value = str(file)
    view._save.click()
    assert "already exists" in view._message.value
    assert file.read_bytes() == before
    for name, cause in (("notes.txt", "must end in .yaml"), ("study.yaml/a.yaml", "be written")):
        with pytest.raises(InputError, match=cause):
            view.save(file.parent / name)
    (tmp_path / "other_base").mkdir()
    with pytest.raises(InputError, match="other_base: already exists"):
        explorer(view.study.change(overrides={"title": "x"})).save(tmp_path / "other.yaml")
    assert not (tmp_path / "other.yaml").exists()


def test_a_refused_change_shows_its_message_and_leaves_the_last_result(without_upgrades):
    view = explorer(load_study(without_upgrades))
    add(view, "Any other", text="table: generators\nset: {end: 2004-07}")
    add(view, "New bid", bid="Mine", price="900")
    add(view, "Any other", text="{table: bids, where: {bid: Mine}, scale: {mw: 2}}")
    before = listed(view), view._moved.value, view._statement.value, view.study

    def assert_refused(words):
        assert words in view._message.value
        assert (listed(view), view._moved.value, view._statement.value, view.study) == before

    add(view, "New bid", sink="<Nowhere>")
    assert_refused("unknown location &#39;&lt;Nowhere&gt;")
    add(view, "Limit", first="-5")
    assert_refused("normal_mw")
    add(view, "Any other", text="take out A-D")
    assert_refused("write one change")
    view._month.value = "2004-08"
    assert_refused("needs rows for 2004-08")
    assert view._month.value == "2004-07"
    view._list.children[1].children[0].click()
    assert_refused("no row of bids has bid")
    add(view, "Load", percent=1)
    assert (view._message.value, len(listed(view))) == ("", 4)


def test_a_new_limit_also_replaces_a_dated_one(without_upgrades):
    july = {"branch": "A-D", "normal_mw": 140, "emergency_mw": 400, "start": "2004-07"}
    view = explorer(load_study(without_upgrades).change([{"table": "ratings", "add": july}]))
    add(view, "Limit", element="A-D", first="100")
    rated = view.study.network.branches.set_index("branch").loc["A-D"]
    assert (rated["normal_mw"], rated["emergency_mw"]) == (100, 400)


def test_a_reading_chosen_again_replaces_the_earlier_choice(without_upgrades):
    view = explorer(load_study(without_upgrades))
    for choice in ("hours", "equal"):
        add(view, "Reading", reading="month_share", choice=choice)
    assert [text.rpartition(": ")[2] for text in listed(view)] == ["month_share is equal"]


def test_the_quote_follows_the_scenario(without_upgrades):
    view = explorer(load_study(without_upgrades))
    view._tabs.selected_index = 1
    quote = view._quote
    quote.fields["price"].value = 1
    # The last award's path is A to EAST, which the case prices at $28.
    assert "0.0 MW of 10.0 MW would clear, at 28.00" in quote.page.value
    add(view, "Bids and offers", Price=100)
    assert "would clear, at 56.00" in quote.page.value
    quote.fields["mw"].value = -1
    assert "cannot be quoted" in quote.page.value


def test_a_tcc_month_shows_the_rights_held_then():
    view = explorer(load_study(CASES / "tcc_ties" / "study.yaml", month="2000-07"))
    assert "Rights held for July 2000" in view._statement.value
    view._month.value = "2000-06"
    assert "Rights held for June 2000" in view._statement.value
    add(view, "Reading", reading="network.phase_shifters")
    assert "No amount changes" in view._moved.value
