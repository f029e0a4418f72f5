from arr_core import load_study
from arr_core.notebook import explorer
from tests.support import CASES, ROOT

FIVE_BUS = CASES / "isone_five_bus" / "study.yaml"


def paid_usd(study):
    return study.run().table("settlement").groupby("holder")["amount_usd"].sum()


def test_the_explorer_redraws():
    study = load_study(FIVE_BUS)
    widget = explorer(study)
    page = widget._page.children[1]
    widget._controls["holder"].value = "East LSE 1"
    assert "$12,173.7" in page.value  # 8,610.58 + 3,563.16 in the case's expected settlement
    widget._controls["load"].value = 5
    paid = paid_usd(study.change([{"scale_load": 1.05}]))
    assert f"${paid['East LSE 1']:,.2f}" in page.value
    widget._controls["load"].value = 0
    widget._tabs.selected_index = 1
    widget._bid["price"].value = 1
    # The last award's path is A to EAST, which the case prices at $28.
    assert "0.0 MW of 10.0 MW would clear, at 28.00" in widget._tabs.children[1].children[1].value


def test_the_controls_combine_and_the_bid_follows_the_month():
    study = load_study(ROOT / "parameters/isone/study.yaml")
    widget = explorer(study)
    chosen = {"holder": "Reading", "zone": "NEMA", "load": 4, "month": "2013-02"}
    for name, value in (chosen | {"outage": "Tewksbury-Wakefield"}).items():
        widget._controls[name].value = value
    changes = [{"take_out": "Tewksbury-Wakefield"}, {"scale_load": 1.04, "where": {"zone": "NEMA"}}]
    before, after = (paid_usd(study.change(c, month="2013-02"))["Reading"] for c in ([], changes))
    assert before != after
    assert all(f"${usd:,.2f}" in widget._page.children[1].value for usd in (before, after))
    widget._tabs.selected_index = 1
    assert "in Feb 2013 off-peak: " in widget._tabs.children[1].children[1].value


def test_a_scenario_that_cannot_run_says_why_on_both_tabs():
    retired = {"table": "generators", "set": {"end": "2004-07"}}
    widget = explorer(load_study(FIVE_BUS).change([retired]))
    widget._controls["month"].value = "2004-08"
    widget._tabs.selected_index = 1
    assert all("needs rows for 2004-08" in tab.children[1].value for tab in widget._tabs.children)
    widget._controls["month"].value = "2004-07"
    assert "Statement for" in widget._page.children[1].value


def test_a_tcc_month_shows_the_rights_held_then():
    widget = explorer(load_study(CASES / "tcc_ties" / "study.yaml", month="2000-07"))
    page = widget._page.children[1]
    assert "Rights held for July 2000" in page.value
    other = widget._controls["month"].options[0]
    widget._controls["month"].value = other
    assert (other, "Rights held for June 2000" in page.value) == ("2000-06", True)
    widget._controls["load"].value = 5
    assert "No amount changes" in page.value
