"""PyDM's window as `phaseref panel` needs it: fit for a whole shift, and for any screen."""

import gc
from functools import cache
from typing import Any

from pydm import display
from pydm.main_window import PyDMMainWindow
from qtpy.QtCore import QTimer

_TALLEST = 900
_FRAME = 32  # an estimate: the window manager has not yet drawn it


def apply() -> None:
    _free_closed_pages()
    PyDMMainWindow.resizeForNewDisplayWidget = _fit_once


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
    open_page = PyDMMainWindow.open

    def open_and_free(window: Any, *arguments: Any, **options: Any) -> Any:
        closed = window.display_widget()
        page = open_page(window, *arguments, **options)
        if page is not None and closed is not None:
            page.previous_display, window.home_widget = None, page
            closed.destroyed.connect(lambda: QTimer.singleShot(0, gc.collect))
            closed.deleteLater()
        return page

    PyDMMainWindow.open = open_and_free
    # Each page embeds the same script, which PyDM would import under a new name each time.
    display.import_module_by_filename = cache(display.import_module_by_filename)
