"""The history of events, and the post-mortems. These names read them; `Historian` writes them."""

from ioc.app.history.events import Event, Kind
from ioc.app.history.post_mortem import PostMortem
from ioc.app.history.reader import History
from ioc.app.history.store import HistoryError

__all__ = ["Event", "History", "HistoryError", "Kind", "PostMortem"]
