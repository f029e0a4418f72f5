"""Widgets that change a study and redraw who gains and loses."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import ipywidgets as widgets
from markupsafe import escape

from arr_core.errors import ComputationError, InputError
from arr_core.explore.comparison import compare
from arr_core.report.exhibit import Exhibit
from arr_core.report.html import exhibit_html
from arr_core.run.results import Run
from arr_core.run.study import Study

_NONE = "(none)"


class Explorer:
    """Shows itself in JupyterLab. Each scenario is computed once and kept."""

    def __init__(self, study: Study) -> None:
        self._study, base = study, study.run()
        self._run = lru_cache(maxsize=32)(self._scenario)
        self._base = cache(
            lambda month: base if month == study.month else self._run(month, _NONE, 0)
        )
        network = getattr(base.inputs, "network", None)
        branches = [] if network is None else list(network.branches["branch"])
        months = sorted({study.month, *study._market.months(base.inputs)})
        self._controls = {
            "month": widgets.Dropdown(description="Month", options=months, value=study.month),
            "outage": widgets.Dropdown(
                description="Outage", options=[_NONE, *branches], disabled=not branches
            ),
            "load": widgets.IntSlider(
                description="Load, %", min=-10, max=10, continuous_update=False
            ),
            "holder": widgets.Dropdown(description="Holder", options=base.holders),
        }
        self._page = _panel(self._controls, self._changes)
        panels, titles = [self._page], ["Who gains and loses"]
        if network is not None and len(awards := base.table("awards")):
            names, last = list(network.locations(study.month).names), awards.iloc[-1]
            self._bid = {
                "auction": widgets.Dropdown(
                    description="Auction",
                    options=list(awards["auction"].unique()),
                    value=last["auction"],
                ),
                "source": widgets.Dropdown(
                    description="Source", options=names, value=last["source"]
                ),
                "sink": widgets.Dropdown(description="Sink", options=names, value=last["sink"]),
                "mw": widgets.FloatText(description="MW", value=10),
                "price": widgets.FloatText(description="$/MW", value=last["price"]),
            }
            panels.append(_panel(self._bid, self._quote, draw_now=False))
            titles.append("Try a bid")
        self._tabs = widgets.Tab(panels, titles=titles)
        self._tabs.observe(self._open_tab, "selected_index")

    def _scenario(self, month: str, outage: str, load: int) -> Run:
        changes: list[dict[str, Any]] = [{"take_out": outage}] * (outage != _NONE)
        changes += [{"scale_load": 1 + load / 100}] * (load != 0)
        return self._study.change(changes, month=month).run()

    def _current(self) -> Run:
        month, outage, load = (self._controls[name].value for name in ("month", "outage", "load"))
        return self._base(month) if (outage, load) == (_NONE, 0) else self._run(month, outage, load)

    def _changes(self) -> list[Exhibit]:
        run, holder = self._current(), self._controls["holder"].value
        shown = replace(compare(self._base(run.study.month), run)._holders(), top=10)
        own = [run.exhibit("statement", holder=holder)] if holder in run.holders else []
        return [*own, shown]

    def _quote(self) -> list[Exhibit]:
        return [self._current().quote(**{name: w.value for name, w in self._bid.items()})]

    def _open_tab(self, change: Any) -> None:
        if change.new == 1:
            auctions = list(self._current().table("awards")["auction"].unique())
            if auctions and tuple(auctions) != self._bid["auction"].options:
                self._bid["auction"].options = auctions
                self._bid["auction"].value = auctions[-1]
            self._tabs.children[1].children[1].value = _drawn(self._quote)

    def _ipython_display_(self) -> None:
        from IPython.display import display

        # Only the widget view is shown; the text stands in for it where there are no widgets.
        view = self._tabs._repr_mimebundle_() | {"text/plain": "(the explorer needs JupyterLab)"}
        display(view, raw=True)


def _panel(
    controls: dict[str, Any], exhibits: Callable[[], list[Exhibit]], draw_now: bool = True
) -> Any:
    page = widgets.HTML(_drawn(exhibits) if draw_now else "")
    page.add_class("jp-RenderedHTMLCommon")

    def redraw(_: Any) -> None:
        page.value = _drawn(exhibits)

    for control in controls.values():
        control.observe(redraw, "value")
    row = widgets.HBox(list(controls.values()), layout={"flex_flow": "row wrap"})
    return widgets.VBox([row, page])


def _drawn(exhibits: Callable[[], list[Exhibit]]) -> str:
    try:
        return "".join(map(exhibit_html, exhibits()))
    except (InputError, ComputationError) as error:
        return f"<p>This cannot be run:</p><pre>{escape(str(error))}</pre>"
