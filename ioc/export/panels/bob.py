"""Writes a page as a Phoebus display."""

import re
from collections.abc import Iterable, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from ioc.export.catalogue import PlotStyle
from ioc.export.markup import Scalar, add, add_all, document
from ioc.export.panels import scripts, style
from ioc.export.panels import widgets as w

# An older version makes Phoebus convert the widget as one of its predecessor's.
_VERSIONS = {"textentry": "3.0.0", "action_button": "3.0.0", "xyplot": "3.0.0"}
# Phoebus stores choices as ordinals.
_STRING_FORMAT, _MIDDLE, _DASHED, _ARROW_AT_END = 6, 1, 1, 2
_NO_LINE, _LINE = 0, 1
_NO_POINTS, _CIRCLES = 0, 2
_AXIS_FONT = w.Font(11)


def render(page: w.Sheet) -> str:
    root = Element("display", version="2.0.0")
    add_all(root, name=_text(page.title), width=page.width, height=page.height)
    _colour(root, "background_color", style.GROUND)
    questions = _Questions()
    for widget in page.widgets:
        if isinstance(widget, w.Trend | w.Plot):
            _chart(root, widget)
        elif isinstance(widget, w.Jump | w.Control):
            _control(root, widget, questions)
        else:
            _display(root, widget)
    questions.attach(root, [each.pv for each in page.widgets if isinstance(each, w.Refusal)])
    return document(root, lambda node: node is root)


class _Questions:
    """The page's one script, and the local PVs through which the controls reach it."""

    def __init__(self) -> None:
        self._controls: dict[str, dict[str, Any]] = {}

    def enter(self, node: Element, control: w.Control, choices: Iterable[tuple[int, str]]) -> str:
        """Returns the PV for the widget to write. The script enables it, if the IOC allows."""
        takes = control.takes if isinstance(control, w.AskingEntry) else w.Takes.WHOLE
        described = self._controls.setdefault(
            control.pv,
            {"question": control.question, "widgets": [], "choices": {}}
            | {"takes": takes.name, "pattern": takes.pattern, "hint": takes.hint},
        )
        described["widgets"].append(node.findtext("name"))
        described["choices"] |= choices
        add(node, "enabled", False)
        return self._local(list(self._controls).index(control.pv))

    def attach(self, root: Element, refusals: Sequence[str]) -> None:
        if not self._controls:
            return
        table = "".join(f"    {each!a},\n" for each in self._controls.values())
        text = scripts.source(scripts.PHOEBUS).replace("CONTROLS = []", f"CONTROLS = [\n{table}]")
        script = add(add(root, "scripts"), "script", file="EmbeddedPy", check_connections="false")
        add(script, "text", text)
        for at, name in enumerate(self._controls):
            add(script, "pv_name", self._local(at))
            add(script, "pv_name", _pv(name), trigger="false")
        for name in refusals[:1]:
            add(script, "pv_name", _pv(name))

    @staticmethod
    def _local(number: int) -> str:
        return f'loc://$(DID)_typed{number}<VString>("")'  # $(DID): of this open display alone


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


def _control(root: Element, widget: w.Jump | w.Control, questions: _Questions) -> None:
    match widget:
        case w.Jump():
            actions = add(_button(root, widget.box, widget.text), "actions")
            action = add(actions, "action", type="open_display")
            add_all(action, description=_text(widget.text))
            add_all(action, file=f"{widget.page}.bob", target="replace")
            if widget.branch:
                add(add(action, "macros"), w.BRANCH_MACRO, widget.branch)
        case w.Button():
            node = _button(root, widget.box, widget.text)
            _writes(node, widget, [(widget.value, widget.text)], questions)
        case w.AskingEntry() if widget.choices:
            _writes(_button(root, widget.box, "Choose"), widget, widget.choices, questions)
        case w.AskingEntry():
            # No Set button: a click on it would make Phoebus drop what was typed without Enter.
            field_box, hint_box = widget.parts
            node = _widget(root, "textentry", field_box, tooltip=_pv(widget.pv))
            add(node, "pv_name", questions.enter(node, widget, ()))
            _font(node, w.Font())
            _colour(node, "background_color", "#ffffff")
            _display(root, w.Label(hint_box, "Enter", w.Font(11), colour=style.MUTED))


def _button(root: Element, box: w.Box, text: str) -> Element:
    node = _widget(root, "action_button", box, text=_text(text))
    _font(node, w.Font())
    _colour(node, "background_color", style.BUTTON)
    return node


def _writes(
    node: Element, control: w.Control, choices: Sequence[tuple[int, str]], questions: _Questions
) -> None:
    """Several choices make the button a menu."""
    target = questions.enter(node, control, choices) if control.question else _pv(control.pv)
    actions = add(add_all(node, tooltip=_pv(control.pv)), "actions")
    for number, text in choices:
        action = add(actions, "action", type="write_pv")
        add_all(action, description=_text(text), pv_name=target, value=number)


def _chart(root: Element, chart: w.Trend | w.Plot) -> None:
    plot = chart.plot if isinstance(chart, w.Trend) else chart
    node = _widget(root, "xyplot", plot.box, show_toolbar=False, show_legend=False)
    _colour(node, "background_color", style.CARD)
    _colour(node, "foreground_color", style.MUTED)
    is_log = plot.style is PlotStyle.LOGLOG
    _axis(add(node, "x_axis"), _text(plot.x_title), is_log)
    _axis(add(add(node, "y_axes"), "y_axis"), _text(plot.unit), is_log)
    trace = add_all(add(add(node, "traces"), "trace"), name="")  # else it goes on the axis
    add_all(trace, x_pv=_pv(plot.x_pv), y_pv=_pv(plot.pv))
    _colour(trace, "color", style.TRACE)
    add(trace, "trace_type", _NO_LINE if plot.style is PlotStyle.POINTS else _LINE)
    points = _NO_POINTS if plot.style is PlotStyle.LINE else _CIRCLES
    add_all(trace, point_type=points, point_size=5)


def _axis(axis: Element, title: str, is_log: bool) -> None:
    add_all(axis, title=title, autoscale=True, log_scale=is_log, show_grid=False)
    add_all(axis, minimum=1 if is_log else 0, maximum=10)  # until there is a point
    _font(axis, _AXIS_FONT, "title_font")
    _font(axis, _AXIS_FONT, "scale_font")


def _widget(root: Element, kind: str, box: w.Box, **properties: Scalar) -> Element:
    node = add(root, "widget", type=kind, version=_VERSIONS.get(kind, "2.0.0"))
    return add_all(node, name=f"{kind}{len(root)}", **box._asdict(), **properties)


def _writing(node: Element, font: w.Font, align: w.Align) -> None:
    _font(node, font)
    add_all(node, horizontal_alignment=align.value, vertical_alignment=_MIDDLE)


def _font(node: Element, font: w.Font, name: str = "font") -> None:
    weight = "BOLD" if font.bold else "REGULAR"
    add(add(node, name), "font", family=style.FONT, style=weight, size=f"{font.size:.1f}")


def _colour(node: Element, name: str, colour: str) -> None:
    red, green, blue = map(str, bytes.fromhex(colour[1:]))
    add(add(node, name), "color", red=red, green=green, blue=blue)


def _pv(name: str) -> str:
    """With the protocol, in case a site's default is pvAccess."""
    return name and f"ca://{_text(name)}"


def _text(text: str) -> str:
    return re.sub(r"\$(?=[({])", "$ ", text).replace(w.BRANCH, f"$({w.BRANCH_MACRO})")
