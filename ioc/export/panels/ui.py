"""Writes a page as a PyDM display."""

import html
import json
import re
from xml.etree.ElementTree import Element

from ioc.export.catalogue import PlotStyle
from ioc.export.panels import scripts, style
from ioc.export.panels import widgets as w
from ioc.export.panels.qt_form import Choice, Colour, Flags, Form, Setting, add_items, configure

# Severities: 1 minor, 2 major, 3 invalid, 4 disconnected.
_STYLE_SHEET = f"""\
QWidget {{ font-family: "{style.FONT}"; font-size: {style.TEXT_SIZE}px; color: {style.INK} }}
QToolTip, QMenu, QAbstractItemView {{ background: {style.FIELD} }}
QGraphicsView {{ font-size: 11px }}
QLineEdit {{ background: white; border: 1px solid {style.BAR}; padding: 0 3px }}
QPushButton {{ background: {style.BUTTON}; border: 1px solid {style.BAR}; border-radius: 3px }}
QPushButton:hover {{ background: {style.FIELD} }}
QPushButton:disabled, QLineEdit:disabled {{ color: {style.BAR}; \
background: {style.CARD}; border-color: {style.EDGE} }}
PyDMLabel {{ background: {style.FIELD}; border: 1px solid {style.GROUND}; padding: 0 3px }}
PyDMLabel[flat="true"] {{ background: {style.CARD}; border-color: {style.CARD} }}
PyDMLabel[alarmSeverity="1"] {{ background: {style.MINOR} }}
PyDMLabel[alarmSeverity="2"] {{ background: {style.MAJOR}; color: white }}
PyDMLabel[alarmSeverity="3"] {{ background: {style.CARD}; color: {style.INVALID}; \
border: 1px dashed {style.INVALID}; text-decoration: line-through }}
PyDMLabel[alarmSeverity="4"] {{ background: {style.INVALID}; color: white }}
"""
_ALIGNMENTS = {w.Align.LEFT: "Left", w.Align.CENTRE: "HCenter", w.Align.RIGHT: "Right"}
_NO_PEN, _SOLID_PEN = 0, 1
_WIRE_MARGIN = 8  # Qt clips a line and its arrow to the widget


def render(page: w.Sheet) -> str:
    form = Form(_text(page.title), page.width, page.height, _STYLE_SHEET)
    for widget in page.widgets:
        if isinstance(widget, w.Trend | w.Plot):
            _chart(form, widget)
        elif isinstance(widget, w.Jump | w.Control):
            _control(form, widget)
        else:
            _display(form, widget)
    if any(isinstance(each, w.Control) and each.question for each in page.widgets):
        form.add("PyDMEmbeddedDisplay", w.Box(0, 0, 1, 1), filename=scripts.PYDM)
    return form.text()


def _display(form: Form, widget: w.Widget) -> None:
    match widget:
        case w.Frame():
            look = f"background: {widget.fill}; border: 1px solid {widget.edge}; border-radius: 3px"
            form.add("QFrame", widget.box, styleSheet=look)
        case w.Wire():
            _wire(form, widget)
        case w.Label():
            node = form.add("QLabel", widget.box, textFormat=Choice("Qt::PlainText"))
            configure(node, text=_text(widget.text))
            _writing(node, widget.font, widget.align, widget.colour)
        case w.Value():
            node = _live(form, "PyDMLabel", widget, disconnectedText="no IOC")
            _writing(node, widget.font, widget.align)
            if isinstance(widget, w.Refusal):
                configure(node, refusal=True)
            if widget.is_flat:
                configure(node, flat=True)
            if widget.is_text:
                configure(node, wordWrap=True, displayFormat=Choice("PyDMLabel::String"))
            else:
                configure(node, showUnits=True)
        case w.Bar():
            node = _live(form, "PyDMScaleIndicator", widget, barIndicator=True)
            configure(node, showValue=False, showLimits=False, showTicks=False)
            configure(node, limitsFromChannel=False, userLowerLimit=0.0, userUpperLimit=100.0)
            configure(node, scaleHeight=widget.box.height - 8, backgroundSizeRate=1.0)
            configure(node, indicatorColor=Colour(style.BAR), backgroundColor=Colour(style.BUTTON))


def _wire(form: Form, wire: w.Wire) -> None:
    (x, y, width, height), margin = wire.box, _WIRE_MARGIN
    pen = 1 if wire.dashed else 2
    form.add(
        "PyDMDrawingPolyline",
        w.Box(x - margin, y - margin, width + 2 * margin, height + 2 * margin),
        points=[f"{u + margin - pen}, {v + margin - pen}" for u, v in wire.points],
        penColor=Colour(style.TRACE),
        penWidth=float(pen),
        penStyle=Choice("Qt::DashLine" if wire.dashed else "Qt::SolidLine"),
        arrowSize=4,
        arrowStartPoint=wire.arrow,  # PyDM's start is the last point
    )


def _control(form: Form, widget: w.Jump | w.Control) -> None:
    match widget:
        case w.Jump():
            node = form.add("PyDMRelatedDisplayButton", widget.box, text=_caption(widget.text))
            configure(node, showIcon=False, filenames=[f"{widget.page}.ui"])
            if widget.branch:
                configure(node, macros=[json.dumps({w.BRANCH_MACRO: widget.branch})])
        case w.Button() if not widget.question:
            configure(_button(form, widget, widget.box, widget.text), pressValue=str(widget.value))
        case w.Button():
            button = _button(form, widget, widget.box, widget.text)
            _describe(button, widget, field="", choices={widget.text: widget.value})
        case w.AskingEntry():
            field_box, button_box = widget.parts
            choices = {text: number for number, text in widget.choices}
            field = form.add("QComboBox" if choices else "QLineEdit", field_box)
            button = _button(form, widget, button_box, "Set")
            configure(field, placeholderText="new")
            if choices:
                add_items(field, map(_text, choices))
                choices = {_text(text): number for text, number in choices.items()}
            typing = {"pattern": widget.takes.pattern, "hint": widget.takes.hint}
            _describe(button, widget, field=field.get("name"), choices=choices, **typing)


def _button(form: Form, control: w.Control, box: w.Box, text: str) -> Element:
    """It takes no focus, so no key can press it."""
    node = _live(form, "PyDMPushButton", w.Live(box, control.pv), text=_caption(text))
    return configure(node, focusPolicy=Choice("Qt::NoFocus"))


def _describe(button: Element, control: w.Control, **details: object) -> None:
    """For the page's script. The button has no value of its own to send."""
    described = json.dumps({"question": control.question, **details})
    configure(button, control=described.replace("$", "\\u0024"))  # which would start a macro


def _chart(form: Form, chart: w.Trend | w.Plot) -> None:
    plot = chart.plot if isinstance(chart, w.Trend) else chart
    node = form.add("PyDMWaveformPlot", plot.box, xLabels=[_rich(plot.x_title)])
    configure(node, enabled=False)  # else the wheel would zoom it, and not scroll the page
    # PyDM titles the axis with the curve's name, and would put the PV's for an empty one.
    curve: dict[str, object] = {"name": _rich(plot.unit), "color": style.TRACE, "yAxisName": "y"}
    axis = {"name": "y", "orientation": "left", "minRange": -1, "maxRange": 1, "autoRange": True}
    curve["y_channel"] = _channel(plot.pv)
    curve["x_channel"] = _channel(plot.x_pv) if plot.x_pv else None
    curve["lineStyle"] = _NO_PEN if plot.style is PlotStyle.POINTS else _SOLID_PEN
    curve |= {"symbol": None if plot.style is PlotStyle.LINE else "o", "symbolSize": 4}
    if plot.style is PlotStyle.LOGLOG:
        _make_logarithmic(form, node, plot.box)
    configure(node, backgroundColor=Colour(style.CARD), axisColor=Colour(style.MUTED))
    configure(node, yAxes=[json.dumps(axis)], curves=[json.dumps(curve)])
    if isinstance(chart, w.Trend):  # else a break at either end would not show
        configure(node, autoRangeX=False, minXRange=-float(style.TREND_SPAN_S), maxXRange=0.0)


def _make_logarithmic(form: Form, plot: Element, box: w.Box) -> None:
    """No property does this for the horizontal axis, and setLogMode(x, y) needs a signal of two
    true values. A hidden field gives one, as its cursor moves from 1 to 2 when its text arrives.
    """
    field = form.add("PyDMLineEdit", box, visible=False, channel="loc://log?type=str&init=xy")
    configure(field, text="x")
    form.connect(field, "cursorPositionChanged(int,int)", plot, "setLogMode(int,int)")


def _live(form: Form, kind: str, widget: w.Live, **settings: Setting) -> Element:
    # The alarms' colours are the style sheet's, so PyDM's own borders are off.
    node = form.add(kind, widget.box, alarmSensitiveBorder=False, **settings)
    tip = _rich(widget.pv.removesuffix(".VAL$"))
    return configure(node, toolTip=tip, channel=_channel(widget.pv))


def _writing(node: Element, font: w.Font, align: w.Align, colour: str = style.INK) -> None:
    configure(node, alignment=Flags(f"Qt::Align{_ALIGNMENTS[align]}|Qt::AlignVCenter"))
    rules = [f"font-size: {font.size}px"] * (font.size != style.TEXT_SIZE)
    rules += ["font-weight: bold"] * font.bold + [f"color: {colour}"] * (colour != style.INK)
    if rules:
        configure(node, styleSheet="; ".join(rules))


def _channel(pv: str) -> str:
    return f"ca://{_text(pv)}"


def _caption(text: str) -> str:
    return _text(text).replace("&", "&&")  # one marks a keyboard shortcut


def _rich(text: str) -> str:
    """For where Qt guesses whether a text is HTML."""
    return f"<span>{html.escape(_text(text), quote=False)}</span>"


def _text(text: str) -> str:
    return re.sub(r"\$(?=[({$\w])", "$ ", text).replace(w.BRANCH, f"${{{w.BRANCH_MACRO}}}")
