"""Writes a page as a Phoebus display."""

import re
from xml.etree.ElementTree import Element

from ioc.export.catalogue import PlotStyle
from ioc.export.markup import Scalar, add, add_all, document
from ioc.export.panels import style
from ioc.export.panels import widgets as w

# An older version makes Phoebus convert the widget as one of its predecessor's.
_VERSIONS = {
    "textentry": "3.0.0",
    "action_button": "3.0.0",
    "xyplot": "3.0.0",
    "stripchart": "2.1.0",
}
# Phoebus stores choices as ordinals.
_STRING_FORMAT, _MIDDLE, _DASHED, _ARROW_AT_END = 6, 1, 1, 2
_NO_LINE, _LINE, _STEPS = 0, 1, 2
_NO_POINTS, _CIRCLES = 0, 2

_SET_SCRIPT = """\
from org.csstudio.display.builder.runtime.script import PVUtil, ScriptUtil
entry = ScriptUtil.getPrimaryPV(ScriptUtil.findWidgetByName(widget, "{entry}"))
try:
    ScriptUtil.getPrimaryPV(widget).write(float(PVUtil.getString(entry)))
except ValueError:
    ScriptUtil.showMessageDialog(widget, "Type a number such as 1.5, press Enter, then Set.")
"""


def render(page: w.Sheet) -> str:
    root = Element("display", version="2.0.0")
    add_all(root, name=_text(page.title), width=page.width, height=page.height)
    _colour(root, "background_color", style.GROUND)
    for widget in page.widgets:
        if isinstance(widget, w.Trend | w.Plot):
            _chart(root, widget)
        elif isinstance(widget, w.Jump | w.Button | w.AskingEntry | w.Entry | w.Menu):
            _control(root, widget)
        else:
            _display(root, widget)
    return document(root, lambda node: node is root)


def _display(root: Element, widget: w.Widget) -> None:
    match widget:
        case w.Frame():
            node = _widget(root, "rectangle", widget.box, line_width=1)
            _colour(node, "line_color", widget.edge)
            _colour(node, "background_color", widget.fill)
        case w.Wire():
            node = _widget(root, "polyline", widget.box, line_width=1 if widget.dashed else 2)
            _colour(node, "line_color", style.TRACE)
            add(node, "line_style", _DASHED if widget.dashed else 0)
            add_all(node, arrows=_ARROW_AT_END if widget.arrow else 0, arrow_length=9)
            points = add(node, "points")
            for x, y in widget.points:
                add(points, "point", x=f"{x:.1f}", y=f"{y:.1f}")
        case w.Label():
            node = _widget(root, "label", widget.box, text=_text(widget.text), wrap_words=False)
            _writing(node, widget.font, widget.align)
            _colour(node, "foreground_color", widget.colour)
        case w.Value():
            node = _widget(root, "textupdate", widget.box, pv_name=_pv(widget.pv))
            _writing(node, widget.font, widget.align)
            _colour(node, "background_color", style.CARD if widget.is_flat else style.FIELD)
            add(node, "wrap_words", widget.is_text)
            if widget.is_text:
                add_all(node, format=_STRING_FORMAT, show_units=False)
        case w.Bar():
            node = _widget(root, "progressbar", widget.box, pv_name=_pv(widget.pv))
            add_all(node, limits_from_pv=False, minimum=0, maximum=100)
            _colour(node, "fill_color", style.BAR)


def _control(root: Element, widget: w.Jump | w.Button | w.AskingEntry | w.Entry | w.Menu) -> None:
    match widget:
        case w.Entry():
            _entry(root, widget.box, _pv(widget.pv))
        case w.Menu():
            node = _widget(root, "combo", widget.box, pv_name=_pv(widget.pv), items_from_pv=True)
            _font(node, w.Font())
        case w.Jump():
            action = _button(root, widget.box, widget.text, "open_display")
            add_all(action, file=f"{widget.page}.bob", target="replace")
            if widget.branch:
                add(add(action, "macros"), w.BRANCH_MACRO, widget.branch)
        case w.Button():
            action = _button(root, widget.box, widget.text, "write_pv", widget)
            add_all(action, pv_name=_pv(widget.pv), value=widget.value)
        case w.AskingEntry():
            field_box, button_box = widget.parts
            # $(DID) keeps the typed number to this one open display.
            entry = _entry(root, field_box, f'loc://$(DID)_typed{len(root)}<VString>("")')
            action = _button(root, button_box, "Set", "execute", widget)
            script = _SET_SCRIPT.format(entry=entry.findtext("name"))
            add(add(action, "script", file="EmbeddedPy"), "text", script)


def _entry(root: Element, box: w.Box, pv_name: str) -> Element:
    node = _widget(root, "textentry", box, pv_name=pv_name)
    _font(node, w.Font())
    _colour(node, "background_color", "#ffffff")
    return node


def _button(
    root: Element, box: w.Box, text: str, kind: str, writer: w.Button | w.AskingEntry | None = None
) -> Element:
    """Returns the button's one action."""
    node = _widget(root, "action_button", box, text=_text(text))
    _font(node, w.Font())
    _colour(node, "background_color", style.BUTTON)
    if writer:
        add_all(node, pv_name=_pv(writer.pv), border_alarm_sensitive=False)
        if writer.question:
            add_all(node, show_confirm_dialog=True, confirm_message=_text(writer.question))
    return add_all(add(add(node, "actions"), "action", type=kind), description=_text(text))


def _chart(root: Element, chart: w.Trend | w.Plot) -> None:
    kind = "xyplot" if isinstance(chart, w.Plot) else "stripchart"
    node = _widget(root, kind, chart.box, show_toolbar=False, show_legend=False)
    _colour(node, "background_color", style.CARD)
    is_log = isinstance(chart, w.Plot) and chart.style is PlotStyle.LOGLOG
    _axis(add(add(node, "y_axes"), "y_axis"), _text(chart.unit), is_log)
    trace = add_all(add(add(node, "traces"), "trace"), name=_pv(chart.pv), y_pv=_pv(chart.pv))
    _colour(trace, "color", style.TRACE)
    if isinstance(chart, w.Trend):
        add(node, "start", f"{style.TREND_SPAN_S} seconds")
        add(trace, "trace_type", _STEPS)
    else:
        _axis(add(node, "x_axis"), _text(chart.x_title), is_log)
        add(trace, "x_pv", _pv(chart.x_pv))
        add(trace, "trace_type", _NO_LINE if chart.style is PlotStyle.POINTS else _LINE)
        points = _NO_POINTS if chart.style is PlotStyle.LINE else _CIRCLES
        add_all(trace, point_type=points, point_size=5)


def _axis(axis: Element, title: str, is_log: bool) -> None:
    add_all(axis, title=title, autoscale=True, log_scale=is_log, show_grid=True)


def _widget(root: Element, kind: str, box: w.Box, **properties: Scalar) -> Element:
    node = add(root, "widget", type=kind, version=_VERSIONS.get(kind, "2.0.0"))
    return add_all(node, name=f"{kind}{len(root)}", **box._asdict(), **properties)


def _writing(node: Element, font: w.Font, align: w.Align) -> None:
    _font(node, font)
    add_all(node, horizontal_alignment=align.value, vertical_alignment=_MIDDLE)


def _font(node: Element, font: w.Font) -> None:
    weight = "BOLD" if font.bold else "REGULAR"
    add(add(node, "font"), "font", family=style.FONT, style=weight, size=f"{font.size:.1f}")


def _colour(node: Element, name: str, colour: str) -> None:
    red, green, blue = map(str, bytes.fromhex(colour[1:]))
    add(add(node, name), "color", red=red, green=green, blue=blue)


def _pv(name: str) -> str:
    """With the protocol, in case a site's default is PV Access."""
    return name and f"ca://{_text(name)}"


def _text(text: str) -> str:
    return re.sub(r"\$(?=[({])", "$ ", text).replace(w.BRANCH, f"$({w.BRANCH_MACRO})")
