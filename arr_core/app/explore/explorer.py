"""Widgets that hold a list of changes to a study, and show who gains and loses by them."""

import os
import shlex
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import ipywidgets as widgets
import matplotlib.figure  # noqa: F401  # loaded now, not during the first redraw
from markupsafe import escape

from arr_core.app.explore.change_forms import STYLE, choice, forms_for
from arr_core.app.explore.comparison import compare
from arr_core.app.explore.draft import Draft, Entry
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.html import exhibit_html
from arr_core.app.run.results import Run, Study, loaded
from arr_core.engine.errors import ComputationError, InputError

# A run's ARRs grow with the square of the grid, so a large one keeps only a few runs.
_MOST_KEPT, _FEW_KEPT, _MANY_BUSES = 32, 3, 500
_WRAPPING = {"flex_flow": "row wrap"}
_NO_CHANGES = "<p>Add a change to see who gains and loses, and what moves.</p>"


class Explorer:
    """Shows itself in JupyterLab. The latest scenarios are kept, so going back is instant."""

    def __init__(self, study: Study) -> None:
        self._draft = Draft(study, study.month)
        self._runs: dict[str, Run] = {}
        self._most_kept = _MOST_KEPT
        base = self._run(self._draft)
        network = getattr(base.inputs, "network", None)
        if network is not None and len(network.buses) > _MANY_BUSES:
            self._most_kept = _FEW_KEPT

        months = sorted({study.month, *loaded(study).market.months(base.inputs)})
        self._month = choice("Month", months, study.month)
        self._forms = forms_for(study)
        self._kind = choice("Change", self._forms)
        self._form_row, self._list = widgets.HBox(layout=_WRAPPING), widgets.VBox()
        self._add = widgets.Button(description="Add change", button_style="primary")
        self._message = widgets.HTML().add_class("arr-message")
        self._title = widgets.Text(description="Title", placeholder="optional", style=STYLE)
        self._file = widgets.Text("scenario.yaml", description="File", style=STYLE)
        self._save = widgets.Button(description="Save as scenario")
        self._holder = choice("Holder", base.holders)
        self._moved, self._statement = _page(), _page()
        tabs = {"Who gains and loses": widgets.VBox([self._moved, self._holder, self._statement])}
        self._quote = None
        if network is not None and len(base.table("awards")):
            tabs["Try a bid"] = self._quote = _QuoteTab(base)
        self._tabs = widgets.Tab(list(tabs.values()), titles=list(tabs))
        self._show(self._draft)

        self._month.observe(lambda _: self._change_month(), "value")
        self._kind.observe(lambda _: self._open_form(), "value")
        self._holder.observe(lambda _: self._show_statement(), "value")
        self._tabs.observe(lambda _: self._show_quote(), "selected_index")
        self._add.on_click(lambda _: self._try(lambda: self._draft.adding(self._form.entry())))
        self._save.on_click(lambda _: self._save_as_typed())

    @property
    def study(self) -> Study:
        """The scenario on show."""
        return self._shown.study

    def save(self, path: str | os.PathLike[str], title: str = "") -> Path:
        """Write the scenario on show to a new file, and return the study file that it extends."""
        said = "; ".join(entry.text for entry in self._draft.entries)
        short = said if len(said) <= 80 else f"{self._draft.study.title}, changed"
        return self._draft.save(Path(path), title or short or self._draft.study.title)

    def _run(self, draft: Draft) -> Run:
        key = repr((draft.month, draft.entries))
        run = self._runs.pop(key, None) or draft.scenario().run()
        run.table("warnings")  # every step is computed, so that a refusal comes now
        self._runs[key] = run
        if len(self._runs) > self._most_kept:
            del self._runs[next(iter(self._runs))]
        return run

    def _try(self, drafted: Callable[[], Draft]) -> None:
        """Show another draft. If it is refused, say why and leave the list and the results."""
        self._message.value, self._add.disabled = "Working…", True
        try:
            self._show(drafted())
        except Exception as error:
            self._message.value = _refusal("Not done; the last result stands.", error)
            self._month.value = self._draft.month
            # JupyterLab would show any other error only in its log.
            if not isinstance(error, InputError | ComputationError):
                raise
        else:
            self._message.value = ""
        finally:
            self._add.disabled = False

    def _show(self, draft: Draft) -> None:
        base, run = self._run(replace(draft, entries=())), self._run(draft)
        self._moved.value = _what_moved(base, run) if draft.entries else _NO_CHANGES
        self._draft, self._shown = draft, run
        self._list.children = [self._listed(entry) for entry in draft.entries]
        holders = tuple(dict.fromkeys([*base.holders, *run.holders]))
        if holders != self._holder.options:
            _offer(self._holder, holders)
        self._open_form()
        self._show_statement()
        self._show_quote()

    def _listed(self, entry: Entry) -> widgets.Widget:
        remove = widgets.Button(description="Remove", layout={"flex": "none", "width": "6em"})
        remove.on_click(partial(self._remove, entry))
        return widgets.HBox([remove, widgets.HTML(str(escape(entry.text)))])

    def _remove(self, entry: Entry, _: widgets.Button) -> None:
        self._try(lambda: self._draft.removing(entry))

    def _change_month(self) -> None:
        if self._month.value != self._draft.month:
            self._try(lambda: replace(self._draft, month=self._month.value))

    def _open_form(self) -> None:
        self._form = self._forms[self._kind.value](self._shown)
        self._form_row.children = list(self._form.fields.values())

    def _show_statement(self) -> None:
        run, holder = self._shown, self._holder.value
        names = loaded(run.study).market.holder_exhibits if holder in run.holders else ()
        self._statement.value = _side_by_side(run.exhibit(name, holder=holder) for name in names)

    def _show_quote(self) -> None:
        if self._quote is not None and self._tabs.selected_index == 1:
            self._quote.show(self._shown)

    def _save_as_typed(self) -> None:
        path = Path(self._file.value.strip()).absolute()
        try:
            base = self.save(path, self._title.value.strip())
        except InputError as error:
            self._message.value = _refusal("Not saved.", error)
            return
        command = f"arr run {shlex.quote(str(path))} --out DIR"
        self._message.value = (
            f"Saved. It extends {escape(base)}. To run it: <code>{escape(command)}</code>"
        )

    def _ipython_display_(self) -> None:
        from IPython.display import display

        study = self._draft.study
        label = study.title
        if loaded(study).settings.illustrative:
            label += " (illustrative data)"
        rows = [
            widgets.HTML(f"<strong>{escape(label)}</strong>"),
            widgets.HBox([self._month, self._kind], layout=_WRAPPING),
            self._form_row,
            self._add,
            self._list,
            widgets.HBox([self._title, self._file, self._save], layout=_WRAPPING),
            self._message,
            self._tabs,
        ]
        # Only the widget view is shown; the text stands in for it where there are no widgets.
        view = widgets.VBox(rows)._repr_mimebundle_()
        display(view | {"text/plain": "(the explorer needs JupyterLab)"}, raw=True)


class _QuoteTab(widgets.VBox):
    """One more bid in the scenario on show. Its page fades while it is out of date."""

    def __init__(self, run: Run) -> None:
        awards = run.table("awards")
        last = awards.iloc[-1]
        names = list(run.inputs.network.locations(run.study.month).names)
        self.fields = {
            "auction": choice("Auction", awards["auction"].unique(), last["auction"]),
            "source": choice("Source", names, last["source"]),
            "sink": choice("Sink", names, last["sink"]),
            "mw": widgets.FloatText(10, description="MW", style=STYLE),
            "price": widgets.FloatText(last["bid_price"], description="$/MW", style=STYLE),
        }
        terms = ["round", "start", "end", "hours", "bidder"] if "round" in awards else ["bidder"]
        for name in terms:
            self.fields[name] = widgets.Text(
                description=name.title(),
                placeholder="optional",
                continuous_update=False,
                style=STYLE,
            )
        self.page, self._run, self._drawing = _page(), run, False
        super().__init__([widgets.HBox(list(self.fields.values()), layout=_WRAPPING), self.page])
        for field in self.fields.values():
            field.observe(lambda _: self.show(self._run), "value")

    def show(self, run: Run) -> None:
        if self._drawing:  # the list of auctions is being set
            return
        self._run, self._drawing = run, True
        self.page.value = f'<div style="opacity:0.4">{self.page.value}</div>'
        try:
            auctions = tuple(run.table("awards")["auction"].unique())
            if auctions and auctions != self.fields["auction"].options:
                _offer(self.fields["auction"], auctions, otherwise=-1)
            bid = {name: field.value for name, field in self.fields.items() if field.value != ""}
            self.page.value = _side_by_side([run.quote(**bid)])
        except (InputError, ComputationError) as error:
            self.page.value = _refusal("This bid cannot be quoted.", error)
        finally:
            self._drawing = False


def _what_moved(base: Run, run: Run) -> str:
    """The scenario's new warnings, each holder's change, and the prices and constraints."""
    comparison = compare(base, run)
    holders = comparison.exhibit("holders")
    changed = holders.table[holders.table["change_usd"] != 0]
    note = "Holders whose amounts stay the same are left out."
    exhibits = [replace(holders, table=changed, note=note, empty="No amount changes.")]
    exhibits += [comparison.exhibit(measure.table) for measure in loaded(run.study).market.measures]
    known = set(base.table("warnings")["warning"])
    new = [text for text in run.table("warnings")["warning"] if text not in known]
    items = "".join(f"<li>{escape(text)}</li>" for text in new)
    tag = "details open" if len(new) <= 3 else "details"
    listed = f"<{tag}><summary>New warnings: {len(new)}</summary><ul>{items}</ul></details>"
    return (listed if new else "") + _side_by_side(exhibits)


def _offer(menu: widgets.Dropdown, options: tuple[str, ...], otherwise: int = 0) -> None:
    """Give a menu other options, and keep its choice if that is still among them."""
    chosen = menu.value
    menu.options, menu.disabled = options, len(options) < 2
    if options:
        menu.value = chosen if chosen in options else options[otherwise]


def _page() -> widgets.HTML:
    return widgets.HTML().add_class("jp-RenderedHTMLCommon")


def _side_by_side(exhibits: Iterable[Exhibit]) -> str:
    parts = "".join(f"<div>{exhibit_html(exhibit)}</div>" for exhibit in exhibits)
    return f'<div style="display:flex; flex-wrap:wrap; column-gap:3em">{parts}</div>'


def _refusal(lead: str, error: Exception) -> str:
    style = "white-space:pre-wrap; line-height:1.5; color:var(--jp-error-color1)"
    return f'<div role="alert" style="{style}"><strong>{lead}</strong>\n{escape(str(error))}</div>'
