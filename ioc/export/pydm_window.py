"""PyDM's window as `phaseref panel` needs it: fit for a whole shift, and for any screen."""

import gc
from functools import cache
from typing import Any

from pydm import PyDMApplication, display
from pydm.main_window import PyDMMainWindow
from qtpy.QtCore import Qt, QTimer

_TALLEST = 900
_FRAME = 32  # an estimate: the window manager has not yet drawn it
NO_BARS = {"hide_nav_bar": True, "hide_menu_bar": True, "hide_status_bar": True}
_windows: set[Any] = set()  # or Python would free them while they are open


def apply() -> None:
    _free_closed_pages()
    PyDMMainWindow.resizeForNewDisplayWidget = _fit_once
    PyDMApplication.new_pydm_process = _open_another_window


def _open_another_window(_app: Any, page: str, macros: Any = None, **_: Any) -> None:
    """PyDM would start plain `pydm`, with its faults, on files that end with this process."""
    window = PyDMMainWindow(**NO_BARS)
    _windows.add(window)
    window.destroyed.connect(lambda: _windows.discard(window))
    window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    window.open(page, macros=macros)
    window.show()


def _fit_once(window: Any) -> None:
    """PyDM would give the window each page's size, whatever the screen and the user say."""
    if not window.property("fitted"):
        window.setProperty("fitted", True)
        room = window.screen().availableGeometry()
        width = window._new_widget_size.width() + 16  # with a scroll bar
        window.resize(min(width, room.width()), min(_TALLEST, room.height() - _FRAME))
        window.move(room.topLeft())


def _free_closed_pages() -> None:
    """PyDM keeps every page that was ever open, for a Back button that this window lacks."""
    open_page, clear = PyDMMainWindow.open, PyDMMainWindow.clear_display_widget

    def open_and_forget(window: Any, *arguments: Any, **options: Any) -> Any:
        if (page := open_page(window, *arguments, **options)) is not None:
            page.previous_display, window.home_widget = None, page
        return page

    def clear_and_free(window: Any) -> None:
        clear(window)
        if (closed := window.display_widget()) is not None:
            window._display_widget = None
            closed.destroyed.connect(lambda: QTimer.singleShot(0, gc.collect))
            closed.deleteLater()

    PyDMMainWindow.open, PyDMMainWindow.clear_display_widget = open_and_forget, clear_and_free
    # Each page embeds the same script, which PyDM would import under a new name each time.
    display.import_module_by_filename = cache(display.import_module_by_filename)
