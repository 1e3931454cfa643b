"""Asks before each put of a PyDM page. A page embeds this file, and without it sends nothing.

It is exported beside the pages, so it needs only PyDM.
"""

import json
import re
from functools import partial
from time import monotonic
from typing import Any

from pydm import Display
from pydm.widgets import PyDMLabel, PyDMPushButton
from qtpy.QtCore import QEvent, Qt, QTimer
from qtpy.QtWidgets import QComboBox, QLineEdit, QMessageBox, QWidget

WATCH_S = 5.0  # a refusal that comes later is only shown on the page
INVALID = 3
Answer, Icon = QMessageBox.StandardButton, QMessageBox.Icon


class Questions(Display):  # type: ignore[misc]
    _page: Any = None

    def showEvent(self, _: object) -> None:
        if self._page is not None:
            return
        self._page = page = self.parentWidget().parentWidget()
        labels = page.findChildren(PyDMLabel)
        self._refusal: Any = next((each for each in labels if each.property("refusal")), None)
        self._put = "", "", 0.0
        self._watch = QTimer(self)
        self._watch.timeout.connect(self._look_for_refusal)
        for button in page.findChildren(PyDMPushButton):
            if described := button.property("control"):
                control = json.loads(described)
                field = control["field"] and page.findChild(QWidget, control["field"])
                ask = partial(self._ask, button, field, control)
                button.clicked.disconnect()
                button.clicked.connect(ask)
                if isinstance(field, QLineEdit):
                    field.returnPressed.connect(ask)  # even while the button is greyed
                elif field:
                    field.installEventFilter(self)

    def eventFilter(self, _: object, event: Any) -> bool:
        """The wheel scrolls the page, also over a menu."""
        if event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()
        return True

    def _ask(self, button: Any, field: Any, control: dict[str, Any], *_: object) -> None:
        text = _take(field) if field else next(iter(control["choices"]))
        if text in control["choices"]:
            value = control["choices"][text]
        elif not control["choices"] and re.fullmatch(control["pattern"], text):
            value = text
        else:
            hint = "Choose a state" if control["choices"] else f"Type {control['hint']}"
            self._warn("Not sent", f"Nothing was sent. {hint}.")
            return
        name = button.channel.split("://")[-1]
        question = name + control["question"].replace("\x02", _now(button)).replace("\x03", text)
        if button.isEnabled() and not self._confirm(question):
            return
        if not button.isEnabled():  # perhaps only since the question
            self._warn("Not sent", f"Nothing was sent: {name} cannot be written now.")
            return
        if self._refusal is not None:
            self._put = name, self._refusal.text(), monotonic() + WATCH_S
            self._watch.start(100)
        button.send_value_signal[button.channeltype].emit(button.channeltype(value))

    def _look_for_refusal(self) -> None:
        (name, before, until_s), refusal = self._put, self._refusal.text()
        if refusal != before and name in refusal:
            self._watch.stop()
            self._warn("Refused", refusal)
        elif monotonic() > until_s:
            self._watch.stop()

    def _confirm(self, question: str) -> bool:
        answer = self._dialog(Icon.Question, "Send this?", question, Answer.Yes | Answer.No)
        return bool(answer == Answer.Yes)

    def _warn(self, title: str, text: str) -> None:
        self._dialog(Icon.Warning, title, text, Answer.Ok)

    def _dialog(self, icon: Any, title: str, text: str, buttons: Any) -> Any:
        box = QMessageBox(icon, title, text, buttons, self.window())
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setDefaultButton(Answer.No)  # so that one Enter too many sends nothing
        answer = box.exec_()
        box.deleteLater()
        return answer


def _take(field: Any) -> str:
    """Empty the field, so that nothing is left to be sent later."""
    if isinstance(field, QComboBox):
        text = field.currentText()
        field.setCurrentIndex(-1)
    else:
        assert isinstance(field, QLineEdit)
        text = field.text().strip()
        field.clear()
    return str(text)


def _now(button: Any) -> str:
    value, states = button.value, button.enum_strings or ()
    if isinstance(value, int) and 0 <= value < len(states):
        text = states[value] or value
    else:
        text = f"{value:.9g}" if isinstance(value, float) else value
    return f"invalid, last {text}" if button.alarmSeverity >= INVALID else str(text)
