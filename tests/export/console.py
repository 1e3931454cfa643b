"""An operator's console: PyDM offscreen, in a process of its own because Qt and libca want one."""

import contextlib
import gc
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
        """Wait until every plot has points, all in view, and return the channels of the others."""
        import numpy as np

        def shows(curve):
            (xs, ys), (left, right) = curve.getData(), curve.getViewBox().viewRange()[0]
            if ys is None or not np.any(drawn := np.isfinite(ys)):
                return False
            return left <= xs[drawn].min() and xs[drawn].max() <= right

        def empty():
            plots = self._find("PyDMWaveformPlot")
            for plot in plots:
                plot.grab()  # one that is scrolled out of sight fits its axes only when painted
            return [e.channels()[0].address for plot in plots for e in plot._curves if not shows(e)]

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

    def press(self, pv, text, answers, typed=None):
        """Click a button, after typing or choosing beside it. Return the dialogs' texts."""
        from qtpy.QtCore import QPoint, Qt
        from qtpy.QtTest import QTest

        button = self._button(pv, text)
        if typed is not None:
            field = button.parent().childAt(button.pos() + QPoint(-20, 10))
            QTest.keyClicks(field, typed)
        return self._answering(answers, lambda: QTest.mouseClick(button, Qt.LeftButton))

    def enter(self, pv, typed, answers, writable=True):
        from qtpy.QtCore import QPoint
        from qtpy.QtTest import QTest

        button = self._button(pv, "Set")
        field = button.parent().childAt(button.pos() + QPoint(-20, 10))
        button.write_access_changed(writable)
        texts = self._answering(answers, lambda: QTest.keyClicks(field, f"{typed}\r"))
        button.write_access_changed(True)
        return texts

    def typed(self):
        """What waits in the page's fields and menus."""
        fields = [each.text() for each in self._find("QLineEdit")]
        return list(filter(None, fields + [each.currentText() for each in self._find("QComboBox")]))

    def fumble(self):
        """Give each widget that takes the focus the keys that move, choose and confirm.

        Enter, not a click, answers each dialog. Return how many widgets that was.
        """
        from pydm.widgets import PyDMRelatedDisplayButton
        from qtpy.QtCore import Qt
        from qtpy.QtTest import QTest

        keys = (Qt.Key_PageUp, Qt.Key_PageDown, Qt.Key_Up, Qt.Key_Down, Qt.Key_1, Qt.Key_Return)
        widgets = [
            each
            for each in self._widgets()
            if each.isVisible()
            and each.focusPolicy() != Qt.NoFocus
            and not isinstance(each, PyDMRelatedDisplayButton)
        ]
        self._answering([], lambda: [QTest.keyClick(e, key) for e in widgets for key in keys])
        return len(widgets)

    def scroll_over_menu(self):
        """Turn the wheel, and return whether the menu left that to the page."""
        from qtpy.QtCore import QPoint, QPointF, Qt
        from qtpy.QtGui import QWheelEvent

        place, still = QPointF(5, 5), (Qt.NoButton, Qt.NoModifier, Qt.NoScrollPhase, False)
        turn = QWheelEvent(place, place, QPoint(), QPoint(0, -120), *still)
        self.app.sendEvent(self._find("QComboBox")[0], turn)
        return not turn.isAccepted()

    def _button(self, pv, text):
        (button,) = (each for each in self._find("PyDMPushButton", pv) if each.text() == text)
        self._wait(lambda: button.isEnabled() and button.value is not None)
        return button

    def _answering(self, answers, act):
        """Wait for a dialog for each answer. Any further one gets an Enter."""
        from qtpy.QtCore import Qt, QTimer
        from qtpy.QtTest import QTest
        from qtpy.QtWidgets import QMessageBox

        texts = []

        def reply():
            if box := self.app.activeModalWidget():
                texts.append(box.text())
                if len(texts) > len(answers):
                    QTest.keyClick(box, Qt.Key_Return)
                else:
                    box.button(getattr(QMessageBox, answers[len(texts) - 1])).click()

        timer = QTimer(interval=10, timeout=reply)
        timer.start()
        act()
        self._wait(lambda: len(texts) >= len(answers))  # which also lets the put out of its queue
        timer.stop()
        return texts

    def follow(self, text):
        from qtpy.QtCore import Qt
        from qtpy.QtTest import QTest

        button = next(
            each for each in self._find("PyDMRelatedDisplayButton") if each.text() == text
        )
        QTest.mouseClick(button, Qt.LeftButton)
        return self.title()

    def follow_in_another_window(self, text):
        """Shift and click. Return that window's title and its unconnected PVs, and close it."""
        from qtpy.QtCore import Qt
        from qtpy.QtTest import QTest

        (button,) = (e for e in self._find("PyDMRelatedDisplayButton") if e.text() == text)
        QTest.mouseClick(button, Qt.LeftButton, Qt.ShiftModifier)
        self.run(0.02)
        gc.collect()
        first, windows = self.window, self.app.topLevelWidgets()
        (self.window,) = (e for e in windows if type(e) is type(first) and e is not first)
        seen = self.title(), self.unconnected()
        self.window.close()
        self.window = first
        return seen

    def curve(self, pv):
        """Wait for a plot's points, and return those that it draws."""
        plots = self._find("PyDMWaveformPlot")
        (curve,) = (c for plot in plots for c in plot._curves if c.y_address == f"ca://{pv}")
        self._wait(lambda: curve.yData is not None and curve.x_waveform is not None)
        return curve.yData.tolist() if curve.isVisible() else []

    def size(self):
        self.run(0.02)
        return self.window.width(), self.window.height()

    def resize(self, width, height):
        self.window.resize(width, height)

    def hidden(self):
        """The buttons that are out of sight, until the page is scrolled."""
        self.run(0.02)
        return [e.text() for e in self._find("PyDMPushButton") if e.visibleRegion().isEmpty()]

    def holdings(self):
        """What the process holds, once it has had the time to drop a closed page."""
        import psutil

        self.run(0.02)
        self.run(0.02)
        return {
            "widgets": len(self.app.allWidgets()),
            "modules": len(sys.modules),
            "resident_mb": psutil.Process().memory_info().rss / 1e6,
        }

    def photograph(self, path):
        """The whole page, however much of it the window shows."""
        (page,) = (each for each in self._widgets() if each.objectName() == "page")
        self.window.resize(page.minimumSize())
        self.run(1)
        return page.grab().save(path)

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
