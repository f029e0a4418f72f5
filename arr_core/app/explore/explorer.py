"""Widgets that hold a list of changes to a study, and show who gains and loses by them."""

import os
import shlex
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import ipywidgets as widgets
import matplotlib.figure  # noqa: F401  # loaded now, not during the first redraw
from markupsafe import escape

from arr_core.app.explore.change_forms import STYLE, forms_for, location_names, menu
from arr_core.app.explore.comparison import compare
from arr_core.app.explore.draft import Draft, Entry
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.html import exhibit_html
from arr_core.app.run.results import Run, Study, loaded
from arr_core.engine.errors import ComputationError, InputError

# A run's ARRs grow with the square of the grid, so a large grid keeps only a few runs.
_RUNS_KEPT = 32
_RUNS_KEPT_ON_A_LARGE_GRID = 3
_LARGE_GRID_BUSES = 500
_LONGEST_TITLE = 80
_MOST_WARNINGS_UNFOLDED = 3
_QUOTE_TAB = 1
_WRAPPING = {"flex_flow": "row wrap"}
_NO_CHANGES = "<p>Add a change to see who gains and loses, and what moves.</p>"


class Explorer:
    """The explorer's page, which shows itself in JupyterLab.

    The latest scenarios' runs are kept, so going back to one is instant.
    """

    def __init__(self, study: Study) -> None:
        self._draft = Draft(study, study.month)
        self._runs: dict[str, Run] = {}
        self._runs_kept = _RUNS_KEPT
        base = self._run(self._draft)
        network = getattr(base.inputs, "network", None)
        if network is not None and len(network.buses) > _LARGE_GRID_BUSES:
            self._runs_kept = _RUNS_KEPT_ON_A_LARGE_GRID

        # The list of changes, and the form that adds to it.
        months = sorted({study.month, *loaded(study).market.months(base.inputs)})
        self._month = menu("Month", months, study.month)
        self._forms = forms_for(study)
        self._kind = menu("Change", self._forms)
        self._form_row = widgets.HBox(layout=_WRAPPING)
        self._add = widgets.Button(description="Add change", button_style="primary")
        self._list = widgets.VBox()
        self._message = widgets.HTML().add_class("arr-message")

        # Saving.
        self._title = widgets.Text(description="Title", placeholder="optional", style=STYLE)
        self._file = widgets.Text("scenario.yaml", description="File", style=STYLE)
        self._save = widgets.Button(description="Save as scenario")

        # The results.
        self._moved = _page()
        self._holder = menu("Holder", base.holders)
        self._statement = _page()
        tabs = {"Who gains and loses": widgets.VBox([self._moved, self._holder, self._statement])}
        self._quote = None
        if network is not None and len(base.table("awards")):
            self._quote = _QuoteTab(base)
            tabs["Try a bid"] = self._quote
        self._tabs = widgets.Tab(list(tabs.values()), titles=list(tabs))
        self._show(self._draft)

        self._month.observe(lambda _: self._change_month(), "value")
        self._kind.observe(lambda _: self._open_form(), "value")
        self._holder.observe(lambda _: self._show_statement(), "value")
        self._tabs.observe(lambda _: self._show_quote(), "selected_index")
        self._add.on_click(lambda _: self._add_entry())
        self._save.on_click(lambda _: self._save_as_typed())

    @property
    def study(self) -> Study:
        """Return the scenario on show."""
        return self._shown.study

    def save(self, path: str | os.PathLike[str], title: str = "") -> Path:
        """Write the scenario on show to a new file, and return the study file that it extends."""
        title = title or self._default_title()
        return self._draft.save(Path(path), title)

    def _default_title(self) -> str:
        """Return the list of changes in words if that is short, and otherwise the study's title."""
        changes = "; ".join(entry.text for entry in self._draft.entries)
        if len(changes) > _LONGEST_TITLE:
            return f"{self._draft.study.title}, changed"
        return changes or self._draft.study.title

    def _run(self, draft: Draft) -> Run:
        """Return the draft's run, and keep it in place of the one that was used longest ago."""
        key = repr((draft.month, draft.entries))
        run = self._runs.pop(key, None) or draft.scenario().run()
        run.table("warnings")  # this computes the steps, so that a refusal comes now
        self._runs[key] = run
        if len(self._runs) > self._runs_kept:
            oldest = next(iter(self._runs))
            del self._runs[oldest]
        return run

    def _try_to_show(self, new_draft: Callable[[], Draft]) -> None:
        """Show another draft. If it is refused, say why and leave the list and the results."""
        self._message.value = "Working…"
        self._add.disabled = True
        try:
            self._show(new_draft())
        except Exception as error:  # JupyterLab would show an unexpected one only in its log
            self._message.value = _refusal("Not done; the last result stands.", error)
            self._month.value = self._draft.month
            if not isinstance(error, InputError | ComputationError):
                raise
        else:
            self._message.value = ""
        finally:
            self._add.disabled = False

    def _show(self, draft: Draft) -> None:
        base = self._run(replace(draft, entries=()))
        run = self._run(draft)
        self._moved.value = _what_moved(base, run) if draft.entries else _NO_CHANGES
        self._draft = draft
        self._shown = run
        self._list.children = [self._list_row(entry) for entry in draft.entries]
        holders = tuple(dict.fromkeys([*base.holders, *run.holders]))
        if holders != self._holder.options:
            _replace_options(self._holder, holders)
        self._open_form()
        self._show_statement()
        self._show_quote()

    def _list_row(self, entry: Entry) -> widgets.Widget:
        remove = widgets.Button(description="Remove", layout={"flex": "none", "width": "6em"})
        remove.on_click(lambda _: self._remove_entry(entry))
        return widgets.HBox([remove, widgets.HTML(str(escape(entry.text)))])

    def _add_entry(self) -> None:
        self._try_to_show(lambda: self._draft.with_entry(self._form.entry()))

    def _remove_entry(self, entry: Entry) -> None:
        self._try_to_show(lambda: self._draft.without_entry(entry))

    def _change_month(self) -> None:
        if self._month.value != self._draft.month:
            self._try_to_show(lambda: replace(self._draft, month=self._month.value))

    def _open_form(self) -> None:
        self._form = self._forms[self._kind.value](self._shown)
        self._form_row.children = list(self._form.fields.values())

    def _show_statement(self) -> None:
        run, holder = self._shown, self._holder.value
        names = loaded(run.study).market.holder_exhibits if holder in run.holders else ()
        self._statement.value = _side_by_side(run.exhibit(name, holder=holder) for name in names)

    def _show_quote(self) -> None:
        if self._quote is not None and self._tabs.selected_index == _QUOTE_TAB:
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
        names = location_names(run)
        self.fields = {
            "auction": menu("Auction", awards["auction"].unique(), last["auction"]),
            "source": menu("Source", names, last["source"]),
            "sink": menu("Sink", names, last["sink"]),
            "mw": widgets.FloatText(10, description="MW", style=STYLE),
            "price": widgets.FloatText(last["bid_price"], description="$/MW", style=STYLE),
        }
        is_tcc = "round" in awards
        terms = ["round", "start", "end", "hours", "bidder"] if is_tcc else ["bidder"]
        for name in terms:
            self.fields[name] = widgets.Text(
                description=name.title(),
                placeholder="optional",
                continuous_update=False,
                style=STYLE,
            )
        self.page = _page()
        self._run = run
        self._drawing = False
        super().__init__([widgets.HBox(list(self.fields.values()), layout=_WRAPPING), self.page])
        for field in self.fields.values():
            field.observe(lambda _: self.show(self._run), "value")

    def show(self, run: Run) -> None:
        """Quote the bid in this run's scenario."""
        if self._drawing:  # setting the list of auctions, below, calls this again
            return
        self._run = run
        self._drawing = True
        self.page.value = f'<div style="opacity:0.4">{self.page.value}</div>'
        try:
            auctions = tuple(run.table("awards")["auction"].unique())
            if auctions and auctions != self.fields["auction"].options:
                _replace_options(self.fields["auction"], auctions, fallback_index=-1)
            bid = {name: field.value for name, field in self.fields.items() if field.value != ""}
            self.page.value = _side_by_side([run.quote(**bid)])
        except (InputError, ComputationError) as error:
            self.page.value = _refusal("This bid cannot be quoted.", error)
        finally:
            self._drawing = False


def _what_moved(base: Run, run: Run) -> str:
    """Return HTML of the new warnings, each holder's change, and the prices and constraints."""
    comparison = compare(base, run)
    holders = comparison.exhibit("holders")
    changed_holders = replace(
        holders,
        table=holders.table[holders.table["change_usd"] != 0],
        note="Holders whose amounts stay the same are left out.",
        empty="No amount changes.",
    )
    measures = [comparison.exhibit(measure.table) for measure in loaded(run.study).market.measures]
    return _new_warnings(base, run) + _side_by_side([changed_holders, *measures])


def _new_warnings(base: Run, run: Run) -> str:
    """Return HTML of the warnings that only the scenario has, folded away if they are many."""
    old = set(base.table("warnings")["warning"])
    new = [text for text in run.table("warnings")["warning"] if text not in old]
    if not new:
        return ""
    items = "".join(f"<li>{escape(text)}</li>" for text in new)
    tag = "details open" if len(new) <= _MOST_WARNINGS_UNFOLDED else "details"
    return f"<{tag}><summary>New warnings: {len(new)}</summary><ul>{items}</ul></details>"


def _replace_options(
    dropdown: widgets.Dropdown, options: tuple[str, ...], fallback_index: int = 0
) -> None:
    """Give a menu other options, and keep its choice if that is still among them."""
    chosen = dropdown.value
    dropdown.options = options
    dropdown.disabled = len(options) < 2
    if options:
        dropdown.value = chosen if chosen in options else options[fallback_index]


def _page() -> widgets.HTML:
    return widgets.HTML().add_class("jp-RenderedHTMLCommon")


def _side_by_side(exhibits: Iterable[Exhibit]) -> str:
    parts = "".join(f"<div>{exhibit_html(exhibit)}</div>" for exhibit in exhibits)
    return f'<div style="display:flex; flex-wrap:wrap; column-gap:3em">{parts}</div>'


def _refusal(lead: str, error: Exception) -> str:
    """Return HTML of an error, under a bold line that says what was not done."""
    style = "white-space:pre-wrap; line-height:1.5; color:var(--jp-error-color1)"
    return f'<div role="alert" style="{style}"><strong>{lead}</strong>\n{escape(str(error))}</div>'
