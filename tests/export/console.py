"""An operator's console: PyDM offscreen, in a process of its own because Qt and libca want one."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

from ioc.export.viewer import application

TIMEOUT_S = 60


def no_repeater(environ):
    """libca takes a busy port for a running caRepeater, and so starts none to outlive the test."""
    holder = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with contextlib.suppress(OSError):
        holder.bind(("127.0.0.1", int(environ["EPICS_CA_REPEATER_PORT"])))
    return holder


class Console:
    """Each method of `Desk` can be called on it."""

    def __init__(self, environ, log):
        command = [sys.executable, __file__]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._log = log
        with log.open("w") as stderr:
            self._process = subprocess.Popen(
                command, env=environ, stderr=stderr, text=True, **pipes
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        self._process.stdout.close()
        with contextlib.suppress(OSError):
            self._process.stdin.close()

    @property
    def log(self):
        return self._log.read_text()

    def __getattr__(self, method):
        def call(*arguments):
            print(
                json.dumps([method, arguments], default=str), file=self._process.stdin, flush=True
            )
            reply = self._process.stdout.readline()
            assert reply, self.log
            return json.loads(reply)

        return call


class Desk:
    def __init__(self):
        self.app = application()
        self.window = self.app.main_window

    def open(self, path):
        self.window.open(path)
        return self.title()

    def title(self):
        page = self.window.display_widget()
        return page and page.windowTitle()

    def run(self, seconds):
        from qtpy.QtCore import QEventLoop, QTimer

        loop = QEventLoop()
        QTimer.singleShot(int(1000 * seconds), loop.quit)
        loop.exec()

    def unconnected(self):
        """Wait until every widget has its value, and return the channels of those that lack it."""

        def lacking():
            live = [
                each
                for each in self._widgets()
                if str(getattr(each, "channel", "")).startswith("ca:")
            ]
            return [each.channel for each in live if not each._connected or each.value is None]

        self._wait(lambda: not lacking())
        return lacking()

    def empty_plots(self):
        """Wait until every plot has a point, and return the channels of those that have none."""
        import numpy as np

        def empty():
            curves = [curve for each in self._widgets() for curve in getattr(each, "_curves", ())]
            return [
                curve.channels()[0].address
                for curve in curves
                if curve.yData is None or not np.any(np.isfinite(curve.yData))
            ]

        self._wait(lambda: not empty())
        return empty()

    def clipped(self):
        """The texts that do not fit their widgets, by Qt's own measure."""
        from qtpy.QtWidgets import QLabel, QPushButton

        def fits(widget):
            if isinstance(widget, QLabel) and widget.wordWrap():
                return widget.heightForWidth(widget.width()) <= widget.height()
            room = widget.contentsRect().width()
            return widget.fontMetrics().horizontalAdvance(widget.text()) <= room

        texts = [each for each in self._widgets() if isinstance(each, QLabel | QPushButton)]
        return [each.text() for each in texts if each.isVisible() and not fits(each)]

    def logarithmic_plots(self):
        plots = self._find("PyDMWaveformPlot")
        return sum(all(plot._curves[0].opts["logMode"]) for plot in plots)

    def shown(self, pv, severity, text=""):
        """Wait until labels of the PV have this severity and text, and return their texts."""

        def texts():
            labels = self._find("PyDMLabel", pv)
            return [e.text() for e in labels if e.alarmSeverity == severity and text in e.text()]

        self._wait(texts)
        return texts()

    def press(self, pv, text, answer, typed=None):
        """Press a button, after typing beside it. Return the question that it asked, if any."""
        from qtpy.QtCore import QPoint, QTimer
        from qtpy.QtGui import QTextDocumentFragment
        from qtpy.QtTest import QTest
        from qtpy.QtWidgets import QMessageBox

        (button,) = (each for each in self._find("PyDMPushButton", pv) if each.text() == text)
        self._wait(lambda: button.isEnabled() and button.value is not None)
        if typed is not None:
            entry = button.parent().childAt(button.pos() + QPoint(-20, 10))
            entry.clear()
            QTest.keyClicks(entry, typed)
        questions = []

        def reply():
            if box := self.app.activeModalWidget():
                questions.append(QTextDocumentFragment.fromHtml(box.text()).toPlainText())
                box.button(getattr(QMessageBox, answer)).click()

        timer = QTimer(interval=20, timeout=reply)
        timer.start()
        button.click()
        timer.stop()
        self.run(0.05)  # the put is queued
        return questions

    def follow(self, text):
        from qtpy.QtCore import Qt
        from qtpy.QtTest import QTest

        button = next(
            each for each in self._find("PyDMRelatedDisplayButton") if each.text() == text
        )
        QTest.mouseClick(button, Qt.LeftButton)
        return self.title()

    def photograph(self, path):
        self.run(0.1)
        return self.window.grab().save(path)

    def _widgets(self):
        from qtpy.QtWidgets import QWidget

        return self.window.display_widget().findChildren(QWidget)

    def _find(self, kind, pv=None):
        of_kind = [each for each in self._widgets() if type(each).__name__ == kind]
        return [each for each in of_kind if pv is None or each.channel == f"ca://{pv}"]

    def _wait(self, condition):
        deadline = time.monotonic() + TIMEOUT_S
        self.run(0.02)
        while not condition() and time.monotonic() < deadline:
            self.run(0.05)


if __name__ == "__main__":
    sys.path.remove(str(Path(__file__).parent))
    replies, sys.stdout = sys.stdout, sys.stderr
    repeater = no_repeater(os.environ)
    desk = Desk()
    for line in sys.stdin:
        name, given = json.loads(line)
        print(json.dumps(getattr(desk, name)(*given)), file=replies, flush=True)
