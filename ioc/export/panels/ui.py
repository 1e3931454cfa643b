"""Writes a page as a PyDM display."""

import html
import json
import re
from xml.etree.ElementTree import Element

from ioc.export.catalogue import PlotStyle
from ioc.export.panels import style
from ioc.export.panels import widgets as w
from ioc.export.panels.qt_form import Choice, Colour, Flags, Form, Setting, configure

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
        elif isinstance(widget, w.Jump | w.Button | w.AskingEntry | w.Entry | w.Menu):
            _control(form, widget)
        else:
            _display(form, widget)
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


def _control(form: Form, widget: w.Jump | w.Button | w.AskingEntry | w.Entry | w.Menu) -> None:
    match widget:
        case w.Entry():
            node = _live(form, "PyDMLineEdit", widget, showUnits=True)
            _writing(node, w.Font(), w.Align.RIGHT)
        case w.Menu():
            _live(form, "PyDMEnumComboBox", widget)
        case w.Jump():
            node = form.add("PyDMRelatedDisplayButton", widget.box, text=_caption(widget.text))
            configure(node, showIcon=False, filenames=[f"{widget.page}.ui"])
            if widget.branch:
                configure(node, macros=[json.dumps({w.BRANCH_MACRO: widget.branch})])
        case w.Button():
            configure(_button(form, widget, widget.box, widget.text), pressValue=str(widget.value))
        case w.AskingEntry():
            field_box, button_box = widget.parts
            entry = form.add("QLineEdit", field_box, placeholderText="new")
            button = _button(form, widget, button_box, "Set")
            # Not updatePressValue: given a typing mistake, it would keep the number from before.
            form.connect(entry, "textChanged(QString)", button, "setPressValue(QString)")
            form.connect(entry, "returnPressed()", button, "click()")


def _button(form: Form, writer: w.Button | w.AskingEntry, box: w.Box, text: str) -> Element:
    node = _live(form, "PyDMPushButton", w.Live(box, writer.pv), text=_caption(text))
    if writer.question:
        configure(node, showConfirmDialog=True, confirmMessage=_rich(writer.question))
    return node


def _chart(form: Form, chart: w.Trend | w.Plot) -> None:
    # PyDM titles the axis with the curve's name, and would put the PV's for an empty one.
    curve: dict[str, object] = {"name": _rich(chart.unit), "color": style.TRACE, "yAxisName": "y"}
    axis = {"name": "y", "orientation": "left", "minRange": -1, "maxRange": 1, "autoRange": True}
    if isinstance(chart, w.Trend):
        node = form.add("PyDMTimePlot", chart.box, updateMode=Choice("PyDMTimePlot::AtFixedRate"))
        configure(node, timeSpan=float(style.TREND_SPAN_S), updateInterval=0.5)
        curve["channel"] = _channel(chart.pv)
    else:
        node = form.add("PyDMWaveformPlot", chart.box, xLabels=[_rich(chart.x_title)])
        curve["y_channel"] = _channel(chart.pv)
        curve["x_channel"] = _channel(chart.x_pv) if chart.x_pv else None
        curve["lineStyle"] = _NO_PEN if chart.style is PlotStyle.POINTS else _SOLID_PEN
        curve |= {"symbol": None if chart.style is PlotStyle.LINE else "o", "symbolSize": 4}
        if chart.style is PlotStyle.LOGLOG:
            _make_logarithmic(form, node, chart.box)
    configure(node, backgroundColor=Colour(style.CARD), axisColor=Colour(style.MUTED))
    configure(node, yAxes=[json.dumps(axis)], curves=[json.dumps(curve)])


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
