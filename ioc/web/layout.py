"""Turns a panel, whose widgets have fixed places, into cards that a browser can reflow."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Any

from ioc.export.panels import style
from ioc.export.panels import widgets as w

Json = dict[str, Any]

# A panel has its controls near the top. Without them, a signal path and its trends matter more.
_ORDER = ("tiles", "drawing", "chart", "rows", "table")
_NARROWEST_COLUMN = 96  # holds the words that stand for an invalid value


@dataclass
class Page:
    layout: Json = field(default_factory=dict)
    shown: set[str] = field(default_factory=set)
    """The names of its records, which `plotted` are among."""
    plotted: set[str] = field(default_factory=set)


def lay_out(sheet: w.Sheet, branch: str) -> Page:
    return _Writer(branch).write(sheet)


class _Writer:
    def __init__(self, branch: str) -> None:
        self._branch, self._page = branch, Page()

    def write(self, sheet: w.Sheet) -> Page:
        cards: dict[w.Box, list[w.Widget]] = {}
        heading = []
        for widget in sheet.widgets:
            if home := next((box for box in reversed(cards) if _holds(box, widget.box)), None):
                cards[home].append(widget)
            elif isinstance(widget, w.Frame):
                cards[widget.box] = []
            else:
                heading.append(widget)
        labels = [self._text(each.text) for each in heading if isinstance(each, w.Label)]
        jumps = [each for each in _in_reading_order(heading) if isinstance(each, w.Jump)]
        sections: list[Json] = [
            {"stacked": len({box.y for box in band}) > 1, "cards": written}
            for band in _bands(cards)
            if (written := [card for box in band if (card := self._card(box, cards[box]))])
        ]
        if any(each.flow is w.Flow.DRAWING for each in sheet.widgets):
            sections.sort(key=lambda section: _ORDER.index(section["cards"][0]["type"]))
        self._page.layout = {
            "title": self._text(sheet.title),
            "subtitle": " ".join(labels[1:]),
            "jumps": [self._cell(jump) for jump in jumps],
            "sections": sections,
        }
        return self._page

    def _card(self, box: w.Box, widgets: list[w.Widget]) -> Json | None:
        title, first = "", widgets[0] if widgets else None
        if isinstance(first, w.Label) and first.font.bold and not first.flow:
            title, widgets = self._text(first.text), widgets[1:]
        widgets = [each for each in widgets if not isinstance(each, w.Control)]
        flows = {each.flow for each in widgets}
        charts = [each for each in widgets if isinstance(each, w.Trend | w.Plot)]
        if w.Flow.TABLE in flows:
            return {"type": "table", "title": title, **self._table(widgets)}
        rows = self._rows(each for each in widgets if not isinstance(each, w.Trend | w.Plot))
        if w.Flow.DRAWING in flows:
            drawing = self._drawing(box, widgets)
            return {"type": "drawing", "title": title, "rows": rows, **drawing}
        if charts:
            traces = [self._trace(each) for each in charts]
            return {"type": "chart", "title": title, "rows": rows, "charts": traces}
        kind = "tiles" if w.Flow.TILES in flows else "rows"
        return {"type": kind, "title": title, "rows": rows} if rows else None

    def _rows(self, widgets: Iterable[w.Widget]) -> list[Json]:
        rows: list[tuple[w.Label | w.Jump | None, list[w.Widget]]] = [(None, [])]
        for widget in widgets:
            if isinstance(widget, w.Label | w.Jump):
                rows.append((widget, []))
            elif isinstance(widget, w.Live):
                rows[-1][1].append(widget)
        if any(label and label.flow is w.Flow.TILES for label, _ in rows):
            rows.sort(key=lambda row: (row[0].box.y, row[0].box.x) if row[0] else (0, 0))
        # A label with no values of its own may be the heading of those below it.
        titles = {_middle(label.box): label.text for label, cells in rows if label and not cells}
        return [
            {
                "label": self._cell(label) if label else None,
                "cells": [
                    self._cell(each) | {"title": titles.get(_middle(each.box), "")}
                    for each in _in_reading_order(cells)
                ],
            }
            for label, cells in rows
            if cells or isinstance(label, w.Jump)
        ]

    def _table(self, widgets: Sequence[w.Widget]) -> Json:
        labels = [each for each in widgets if isinstance(each, w.Label) and not each.font.bold]
        headings = {each.box: self._text(each.text) for each in labels}
        body = [each for each in widgets if each.box not in headings]

        def column(widget: w.Widget) -> int:
            x = widget.box.x
            return next((box.x for box in headings if box.x <= x < box.x + box.width), x)

        titles = {box.x: title for box, title in headings.items()}
        columns = sorted({column(each) for each in body})
        rows = []
        for _, line in groupby(_in_reading_order(body), key=lambda each: each.box.y):
            cells: dict[int, list[Json]] = {x: [] for x in columns}
            for widget in line:
                cells[column(widget)].append(self._cell(widget))
            rows.append(list(cells.values()))
        right = max(each.box.x + each.box.width for each in body)
        heads = [
            {"title": titles.get(x, ""), "width": max(end - x, _NARROWEST_COLUMN)}
            for x, end in pairwise([*columns, right])
        ]
        return {"columns": heads, "rows": rows}

    def _drawing(self, card: w.Box, widgets: Sequence[w.Widget]) -> Json:
        top = min(style.TITLE + card.y, *(each.box.y for each in widgets))
        shapes = []
        for widget in widgets:
            x, y = widget.box.x - card.x, widget.box.y - top
            if isinstance(widget, w.Wire):
                points = [(x + right, y + down) for right, down in widget.points]
                shapes.append({"wire": points, "arrow": widget.arrow, "dashed": widget.dashed})
            else:
                content = {"block": True} if isinstance(widget, w.Frame) else self._cell(widget)
                shapes.append({"box": [x, y, widget.box.width, widget.box.height], **content})
        return {"size": [card.width, card.y + card.height - top], "shapes": shapes}

    def _trace(self, chart: w.Trend | w.Plot) -> Json:
        plot = chart.plot if isinstance(chart, w.Trend) else chart
        name, against = self._name(plot.pv), plot.x_pv and self._name(plot.x_pv)
        self._page.plotted |= {name, against} - {""}
        look = {"style": plot.style.value, "axis": plot.x_title} if plot is chart else {}
        return {"pv": name, "against": against, "unit": plot.unit, "style": "trend", **look}

    def _cell(self, widget: w.Widget) -> Json:
        if isinstance(widget, w.Label):
            return {"text": self._text(widget.text), "muted": widget.colour == style.MUTED}
        if isinstance(widget, w.Jump):
            return {"text": widget.text, "page": widget.page, "branch": self._text(widget.branch)}
        assert isinstance(widget, w.Live)
        return {"pv": self._name(widget.pv), "bar": isinstance(widget, w.Bar)}

    def _name(self, pv: str) -> str:
        self._page.shown.add(name := self._text(pv).partition(".")[0])
        return name

    def _text(self, text: str) -> str:
        return text.replace(w.BRANCH, self._branch)


def _holds(outer: w.Box, inner: w.Box) -> bool:
    return 0 <= inner.x - outer.x < outer.width and 0 <= inner.y - outer.y < outer.height


def _middle(box: w.Box) -> int:
    return box.x + box.width // 2


def _in_reading_order(widgets: Iterable[w.Widget]) -> list[w.Widget]:
    return sorted(widgets, key=lambda each: (each.box.y, each.box.x))


def _bands(boxes: Iterable[w.Box]) -> list[list[w.Box]]:
    """Split a page wherever no card is in the way. Within a band, cards go column by column."""
    bands: list[list[w.Box]] = []
    bottom = 0
    for box in sorted(boxes, key=lambda box: box.y):
        if not bands or box.y >= bottom:
            bands.append([])
        bands[-1].append(box)
        bottom = max(bottom, box.y + box.height)
    return [sorted(band) for band in bands]
