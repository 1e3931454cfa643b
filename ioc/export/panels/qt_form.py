"""The XML of a Qt Designer form, as far as the panels need it."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element

from ioc.export.markup import add, add_all, document
from ioc.export.panels import style
from ioc.export.panels.widgets import Box

# Each PyDM class, with the class that it extends and its module.
_PYDM = {
    "PyDMDrawingPolyline": ("QWidget", "drawing"),
    "PyDMEmbeddedDisplay": ("QFrame", "embedded_display"),
    "PyDMLabel": ("QLabel", "label"),
    "PyDMLineEdit": ("QLineEdit", "line_edit"),
    "PyDMPushButton": ("QPushButton", "pushbutton"),
    "PyDMRelatedDisplayButton": ("QPushButton", "related_display_button"),
    "PyDMScaleIndicator": ("QFrame", "scale"),
    "PyDMWaveformPlot": ("QGraphicsView", "waveformplot"),
}
_TALLEST_WINDOW = 680  # with its frame and a task bar, on a screen of 768 lines
_SCROLL_BAR = 16
_STANDARD = {
    *("alignment", "currentIndex", "enabled", "focusPolicy", "frameShape", "geometry"),
    *("minimumSize", "placeholderText", "styleSheet", "text", "textFormat", "toolTip", "visible"),
    *("widgetResizable", "windowTitle", "wordWrap"),
}


class Choice(str):
    """A member of a Qt enum."""


class Flags(str):
    pass


class Colour(str):
    pass


Setting = str | bool | int | float | list[str] | Box


class Form:
    """A page of fixed layout, which scrolls in a window that is too small for it."""

    def __init__(self, title: str, width: int, height: int, style_sheet: str) -> None:
        self._root = add_all(Element("ui", version="4.0"), **{"class": "Form"})
        window = add(self._root, "widget", name="Form", **{"class": "QWidget"})
        scroll_bar = _SCROLL_BAR if height > _TALLEST_WINDOW else 0
        opening = Box(0, 0, width + scroll_bar, min(height, _TALLEST_WINDOW))
        configure(window, geometry=opening, windowTitle=title)
        layout = add(window, "layout", name="column", **{"class": "QVBoxLayout"})
        for side in ("left", "top", "right", "bottom"):
            add(add(layout, "property", name=f"{side}Margin"), "number", 0)
        scroller = add(add(layout, "item"), "widget", name="scroller", **{"class": "QScrollArea"})
        configure(scroller, frameShape=Choice("QFrame::NoFrame"), widgetResizable=True)
        self._page = add(scroller, "widget", name="page", **{"class": "QWidget"})
        size = add(add(self._page, "property", name="minimumSize"), "size")
        add_all(size, width=width, height=height)
        configure(self._page, styleSheet=f"#page {{ background: {style.GROUND} }}\n{style_sheet}")
        self._classes = add(self._root, "customwidgets")
        self._connections = add(self._root, "connections")

    def add(self, kind: str, box: Box, **settings: Setting) -> Element:
        if kind in _PYDM and kind not in (each.findtext("class") for each in self._classes):
            base, module = _PYDM[kind]
            entry = add_all(add(self._classes, "customwidget"), **{"class": kind})
            add_all(entry, extends=base, header=f"pydm.widgets.{module}")
        node = add(self._page, "widget", **{"class": kind}, name=f"w{len(self._page)}")
        return configure(node, geometry=box, **settings)

    def connect(self, sender: Element, signal: str, receiver: Element, slot: str) -> None:
        connection = add(self._connections, "connection")
        add_all(connection, sender=sender.attrib["name"], signal=signal)
        add_all(connection, receiver=receiver.attrib["name"], slot=slot)

    def text(self) -> str:
        opened = {"ui", "widget", "layout", "item", "customwidgets", "connections"}
        return document(self._root, lambda node: node.tag in opened and not _is_leaf(node))


def add_items(menu: Element, texts: Iterable[str]) -> None:
    for text in texts:
        configure(add(menu, "item"), text=text)
    configure(menu, currentIndex=-1)


def _is_leaf(node: Element) -> bool:
    return node.tag == "widget" and node.find(".//widget") is None


def configure(node: Element, **settings: Setting) -> Element:
    for name, setting in settings.items():
        extra = {} if name in _STANDARD else {"stdset": "0"}
        holder = add(node, "property", name=name, **extra)
        match setting:
            case Box():
                add_all(add(holder, "rect"), **setting._asdict())
            case Colour():
                red, green, blue = bytes.fromhex(setting[1:])
                add_all(add(holder, "color"), red=red, green=green, blue=blue)
            case list():
                texts = add(holder, "stringlist", notr="true")  # else it is set after all others
                for text in setting:
                    add(texts, "string", text)
            case Choice() | Flags():
                add(holder, "enum" if isinstance(setting, Choice) else "set", setting)
            case str():
                add(holder, "string", setting, notr="true")
            case _:
                add(holder, {bool: "bool", int: "number", float: "double"}[type(setting)], setting)
    return node
