"""Widgets that change a study and redraw who gains and loses."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import ipywidgets as widgets
import matplotlib.figure  # noqa: F401  # loaded now, not during the first redraw
from markupsafe import escape

from arr_core.app.explore.comparison import compare
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.html import exhibit_html
from arr_core.app.run.results import Run, Study, loaded
from arr_core.app.run.steps import study_of
from arr_core.engine.arrays import name_order
from arr_core.engine.errors import ComputationError, InputError

if TYPE_CHECKING:
    from traitlets import Bunch

_NONE, _EVERYWHERE = "(none)", "(everywhere)"
# A run's ARRs grow with the square of the grid, so a large one keeps only a few runs.
_MOST_KEPT, _FEW_KEPT, _MANY_BUSES = 32, 3, 500
_SIDE_BY_SIDE = '<div style="display:flex; flex-wrap:wrap; column-gap:3em">{}</div>'


class _Change(NamedTuple):
    outage: str = _NONE
    load_percent: int = 0
    zone: str = _EVERYWHERE

    @property
    def entries(self) -> list[dict[str, object]]:
        load: dict[str, object] = {"scale_load": 1 + self.load_percent / 100}
        if self.zone != _EVERYWHERE:
            load["where"] = {"zone": self.zone}
        outage: list[dict[str, object]] = [{"take_out": self.outage}] * (self.outage != _NONE)
        return outage + [load] * bool(self.load_percent)


class Explorer:
    """Shows itself in JupyterLab. The latest scenarios are kept, so going back is instant."""

    def __init__(self, study: Study) -> None:
        # Read again as a scenario, so that the first real one finds the files parsed.
        self._study, base = study, study.change().run()
        self._label = study.title + " (illustrative data)" * loaded(study).settings.illustrative
        self._runs = {(study.month, _Change()): base}
        network = getattr(base.inputs, "network", None)
        branches, zones, self._most_kept = [], [], _MOST_KEPT
        if network is not None:
            branches = list(network.branches["branch"][network.branches["in_service"]])
            with_load = network.buses[network.buses["load_mw"] > 0]
            zones = sorted(set(with_load["zone"]) - {""}, key=name_order)
            self._most_kept = _FEW_KEPT if len(network.buses) > _MANY_BUSES else _MOST_KEPT
        months = sorted({study.month, *loaded(study).market.months(base.inputs)})
        self._controls = {
            "month": _choice("Month", months, study.month),
            "outage": _choice("Outage", [_NONE, *branches]),
            "load": widgets.IntSlider(
                description="Load, %", min=-10, max=10, continuous_update=False
            ),
            "zone": _choice("Load in", [_EVERYWHERE, *zones]),
            "holder": _choice("Holder", base.holders),
        }
        self._page = _Panel(self._controls, self._changes)
        self._page.redraw()
        panels = {"Who gains and loses": self._page}
        if network is not None and len(awards := base.table("awards")):
            names, last = list(network.locations(study.month).names), awards.iloc[-1]
            self._bid = {
                "auction": _choice("Auction", list(awards["auction"].unique()), last["auction"]),
                "source": _choice("Source", names, last["source"]),
                "sink": _choice("Sink", names, last["sink"]),
                "mw": widgets.FloatText(description="MW", value=10),
                "price": widgets.FloatText(description="$/MW", value=last["bid_price"]),
            }
            panels["Try a bid"] = _Panel(self._bid, self._quote)
        self._tabs = widgets.Tab(list(panels.values()), titles=list(panels))
        self._tabs.observe(self._open_tab, "selected_index")

    def _run(self, change: _Change) -> Run:
        key = self._controls["month"].value, change
        if (run := self._runs.pop(key, None)) is None:
            run = self._study.change(change.entries, month=key[0]).run()
        self._runs[key] = run
        if len(self._runs) > self._most_kept:
            del self._runs[next(iter(self._runs))]
        return run

    def _current(self) -> Run:
        outage, load, zone = (self._controls[name].value for name in ("outage", "load", "zone"))
        return self._run(_Change(outage, load, zone if load else _EVERYWHERE))

    def _changes(self) -> list[Exhibit]:
        base, run, holder = self._run(_Change()), self._current(), self._controls["holder"].value
        names = study_of(run).market.holder_exhibits if holder in run.holders else ()
        own = [run.exhibit(name, holder=holder) for name in names]
        if run is base:
            return own
        everyone = compare(base, run).exhibit("holders")
        if not everyone.table["change_usd"].any():
            everyone = replace(everyone, table=everyone.table[:0], empty="No amount changes.")
        return [*own, everyone]

    def _quote(self) -> list[Exhibit]:
        run, auction = self._current(), self._bid["auction"]
        held = tuple(run.table("awards")["auction"].unique())
        if held and held != auction.options:
            auction.options, auction.value = held, held[-1]
        return [run.quote(**{name: control.value for name, control in self._bid.items()})]

    def _open_tab(self, change: "Bunch") -> None:
        if change.new == 1:
            self._tabs.children[1].redraw()

    def _ipython_display_(self) -> None:
        from IPython.display import display

        # Only the widget view is shown; the text stands in for it where there are no widgets.
        view = widgets.VBox([widgets.Label(self._label), self._tabs])._repr_mimebundle_()
        display(view | {"text/plain": "(the explorer needs JupyterLab)"}, raw=True)


class _Panel(widgets.VBox):
    """Controls above the exhibits that they change, which fade while they are out of date."""

    def __init__(
        self, controls: dict[str, widgets.Widget], exhibits: Callable[[], list[Exhibit]]
    ) -> None:
        self._exhibits, self._drawing = exhibits, False
        page = widgets.HTML().add_class("jp-RenderedHTMLCommon")
        row = widgets.HBox(list(controls.values()), layout={"flex_flow": "row wrap"})
        super().__init__([row, page])
        for control in controls.values():
            control.observe(lambda _: self.redraw(), "value")

    def redraw(self) -> None:
        if self._drawing:  # the exhibits are setting a control
            return
        page, self._drawing = self.children[1], True
        page.value = f'<div style="opacity:0.4">{page.value}</div>'
        try:
            parts = (f"<div>{exhibit_html(exhibit)}</div>" for exhibit in self._exhibits())
            page.value = _SIDE_BY_SIDE.format("".join(parts))
        except (InputError, ComputationError) as error:
            page.value = f"<p>This cannot be run:</p><pre>{escape(str(error))}</pre>"
        finally:
            self._drawing = False


def _choice(label: str, options: Sequence[str], value: str | None = None) -> widgets.Dropdown:
    chosen = value or next(iter(options), None)
    return widgets.Dropdown(
        description=label, options=options, value=chosen, disabled=len(options) < 2
    )
