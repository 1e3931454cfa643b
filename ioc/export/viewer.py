"""Opens PyDM on a page, or says what this machine lacks for that."""

import os
import re
import signal
import subprocess
import sys
import sysconfig
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

# Qt ends the process when it cannot start, so it is tried in another.
_TRIAL = """
from PySide6 import QtDesigner, QtGui, QtOpenGLWidgets, QtSvg, QtWidgets
app = QtWidgets.QApplication([])
print(len(QtGui.QFontDatabase.families()))
"""
OFFSCREEN_PACKAGES = (
    "libegl1 libgl1 libglib2.0-0 libdbus-1-3 libxkbcommon0 libfontconfig1 "
    "libgssapi-krb5-2 fonts-dejavu-core"
)
X11_PACKAGES = (
    "libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxcb-xkb1 libxkbcommon-x11-0"
)


def _qt_variables(environ: Mapping[str, str]) -> dict[str, str]:
    """PyDM runs pyside6-uic from the PATH, where an environment that is not active is missing."""
    path = os.pathsep.join((sysconfig.get_path("scripts"), environ.get("PATH", os.defpath)))
    return {"QT_API": "pyside6", "PYQTGRAPH_QT_LIB": "PySide6", "PATH": path}


def what_is_missing(environ: Mapping[str, str]) -> str | None:
    if not (find_spec("pydm") and find_spec("PySide6")):
        return "PyDM and Qt are not installed; add the gui extra: pip install '.[gui]'"
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(environ.get, screens)):
        return "There is no display: DISPLAY is not set. Use a desktop, or ssh -X"
    trial = subprocess.run(
        [sys.executable, "-c", _TRIAL],
        env={**environ, "QT_DEBUG_PLUGINS": "1"},
        capture_output=True,
        text=True,
        errors="replace",
    )
    if trial.returncode:
        return _diagnose(trial.stderr, environ)
    if trial.stdout.split()[-1:] == ["0"]:
        return "Qt finds no fonts. On Debian or Ubuntu: apt-get install fonts-dejavu-core"
    return None


def _diagnose(log: str, environ: Mapping[str, str]) -> str:
    if library := re.search(r"(lib[\w.+-]+): cannot open shared object file", log):
        offscreen = environ.get("QT_QPA_PLATFORM") == "offscreen"
        packages = OFFSCREEN_PACKAGES if offscreen else f"{OFFSCREEN_PACKAGES} {X11_PACKAGES}"
        return f"Qt needs the library {library[1]}. On Debian or Ubuntu: apt-get install {packages}"
    cause = re.search(r"could not connect to display.*|Could not find the Qt platform.*", log)
    last_line = (log.strip().splitlines() or ["it gives no reason"])[-1]
    return f"Qt cannot start: {cause[0] if cause else last_line}"


def application(*, read_only: bool = False) -> Any:
    """PyDM with an empty window, and none of its own bars: the pages have theirs."""
    os.environ.update(_qt_variables(os.environ))
    from pydm import PyDMApplication

    from ioc.export import pydm_mends, pydm_window

    pydm_mends.apply()
    pydm_window.apply()
    return PyDMApplication(command_line_args=[], read_only=read_only, **pydm_window.NO_BARS)


def show(page: Path, *, read_only: bool) -> None:
    """Return when the last window is closed, or the process is told to stop."""
    app = application(read_only=read_only)
    from pydm.widgets.rules import RulesDispatcher
    from qtpy.QtCore import QTimer

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, app.quit))
    app.main_window.open(str(page))
    timer = QTimer(app)
    timer.timeout.connect(lambda: None)  # Python sees a signal only when Qt calls into it
    timer.start(200)
    app.exec()
    thread = RulesDispatcher().rules_engine  # Qt aborts the process if it ends while this runs
    thread.requestInterruption()
    thread.wait()
