"""Reads a state folder's history, whether or not an IOC is writing it."""

import math
import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from ioc.app.history import post_mortem, store
from ioc.app.history.events import Event, Kind
from ioc.app.history.store import HistoryError
from ioc.text import TextError, read_text

LISTED = tuple(kind for kind in Kind if kind is not Kind.SPAN)
LARGEST_FILE_BYTES = 64 * 2**20


class History:
    """Each method waits for the disk, changes nothing, and may raise `HistoryError`.

    It holds nothing open, so any thread or process may use it. A folder without one is empty.
    """

    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir

    def exists(self) -> bool:
        """Whether there is such a folder at all."""
        return os.path.isdir(self.folder)  # noqa: PTH112

    def links(self) -> set[str]:
        """Every link that it has a word of."""
        return {link for link, _ in store.read_totals(self.folder) if link}

    def events(
        self,
        link: str | None = None,
        *,
        since_s: float = 0.0,
        until_s: float = math.inf,
        kinds: Collection[Kind] = LISTED,
        limit: int | None = None,
    ) -> list[Event]:
        """Oldest first; with a `limit`, the newest so many. The link "" is the IOC itself.

        An event has a `post_mortem` only while that file exists: from 10 s after the trip.
        """
        where = f"time_s BETWEEN ? AND ? AND kind IN ({', '.join('?' * len(kinds))})"
        values: list[object] = [since_s, until_s, *map(str, kinds)]
        if link is not None:
            where, values = f"{where} AND link = ?", [*values, link]
        found = store.read_events(self.folder, where, values, -1 if limit is None else limit)
        files = self._files() if any(event.post_mortem for event in found) else set()
        return [
            replace(each, post_mortem="")
            if each.post_mortem and each.post_mortem not in files
            else each
            for each in found
        ]

    def path(self, name: str) -> Path:
        """Of an event's `post_mortem`. A name from outside cannot lead to any other file."""
        if post_mortem.owner(name) is None:
            raise HistoryError(f"{name!r} is not the name of a post-mortem")
        return self.folder / post_mortem.FOLDER / name

    def post_mortem(self, name: str) -> post_mortem.PostMortem:
        path = self.path(name)
        try:
            return post_mortem.parse(read_text(path, LARGEST_FILE_BYTES))
        except TextError as error:
            raise HistoryError(f"{path} {error}") from None
        except ValueError as error:
            raise HistoryError(f"{path}:{error}") from None

    def _files(self) -> set[str]:
        try:
            names = (path.name for path in (self.folder / post_mortem.FOLDER).iterdir())
            return set(filter(post_mortem.owner, names))
        except OSError:
            return set()
