"""Builds and writes XML. ElementTree does the escaping, so that names stay text."""

from collections.abc import Callable
from xml.etree.ElementTree import Element, SubElement, tostring

Scalar = str | int | float | bool


def add(parent: Element, tag: str, text: Scalar | None = None, **attributes: str) -> Element:
    child = SubElement(parent, tag, attributes)
    if text is not None:
        child.text = str(text).lower() if isinstance(text, bool) else str(text)
    return child


def add_all(parent: Element, **children: Scalar) -> Element:
    for tag, text in children.items():
        add(parent, tag, text)
    return parent


def document(root: Element, opened: Callable[[Element], bool]) -> str:
    """The elements that are `opened` have a child on each line. Any other is on one line."""
    _indent(root, opened, "\n")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _indent(element: Element, opened: Callable[[Element], bool], margin: str) -> None:
    if len(element) and opened(element):
        element.text = margin + " "
        for child in element:
            _indent(child, opened, margin + " ")
            child.tail = margin + " "
        element[-1].tail = margin
