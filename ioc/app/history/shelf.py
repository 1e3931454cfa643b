"""The folder of post-mortems, in which each link has a share of its own."""

import asyncio
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ioc.app.history.cycles import Capture
from ioc.app.history.disk import SLOW_S, Writer
from ioc.app.history.display import HistoryStatus, LinkDisplay
from ioc.app.history.flood import Throttle
from ioc.app.history.post_mortem import FOLDER, PostMortem, file_name, owner, render
from ioc.app.history.reader import History
from ioc.app.history.store import HistoryError
from ioc.app.state.folder import StateFolder
from ioc.links.signals import Refused, Work

SHARE_BYTES, SHARE_FILES = 32_000_000, 200
BURST, REFILL_S = 20, 300.0
MOST_WAITING = 3  # for each link


@dataclass
class _Waiting:
    display: LinkDisplay
    name: str
    post_mortem: PostMortem
    sort: object
    work: Work | None


class Shelf(Writer):
    what = "post-mortems"

    def __init__(
        self, folder: StateFolder, status: HistoryStatus, displays: Mapping[str, LinkDisplay]
    ) -> None:
        super().__init__(folder, status)
        self._path = folder.path / FOLDER
        self._to_recall = dict(displays)
        self._throttle = Throttle(BURST, REFILL_S)
        self._waiting: dict[int, _Waiting] = {}
        self._last: dict[object, tuple[int, str]] = {}  # by sort: the token and the name written

    def add(self, display: LinkDisplay, capture: Capture, post_mortem: PostMortem) -> None:
        sort = display, capture.kind
        token, _ = self._throttle.place(sort)
        self._waiting[token] = _Waiting(display, capture.name, post_mortem, sort, capture.work)
        own = [token for token, each in self._waiting.items() if each.display is display]
        if len(own) > MOST_WAITING:
            del self._waiting[own[0]]
            self.status.count_lost()
        if capture.work:
            failure = "it is shown, but its file is not written yet: see HistoryMessage"
            asyncio.get_running_loop().call_later(2 * SLOW_S, _end, capture.work, failure)
        self.wake.set()

    async def write(self) -> None:
        for token, each in [*self._waiting.items()]:
            last_token, last_name = self._last.get(each.sort, (0, ""))
            await self.in_thread(partial(self._store, each, last_name * (token == last_token)))
            self._last[each.sort] = token, each.name
            if self._waiting.get(token) is each:
                del self._waiting[token]
            if each.display.cause.value == each.post_mortem.title:
                each.display.file.set(f"{FOLDER}/{each.name}")
            if each.work:
                _end(each.work)
        while self._to_recall:
            link, display = self._to_recall.popitem()
            latest = await self.in_thread(partial(self._latest, link))
            if latest and not display.cause.value:
                display.show(latest[1])
                display.file.set(f"{FOLDER}/{latest[0]}")

    def _store(self, waiting: _Waiting, replaced: str) -> None:
        self.check_room()
        data = render(waiting.post_mortem).encode()
        self._path.mkdir(exist_ok=True)
        if replaced:
            (self._path / replaced).unlink(missing_ok=True)
        sizes = {path: path.lstat().st_size for path in self._files(waiting.name)}
        while sizes and (
            len(sizes) >= SHARE_FILES or sum(sizes.values()) + len(data) > SHARE_BYTES
        ):
            (oldest := next(iter(sizes))).unlink(missing_ok=True)
            del sizes[oldest]
        self.check_room(len(data))
        draft = self._path / "draft"
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path / waiting.name)

    def _files(self, like: str) -> list[Path]:
        """Those of the same link, oldest first."""
        return sorted(path for path in self._path.iterdir() if owner(path.name) == owner(like))

    def _latest(self, link: str) -> tuple[str, PostMortem] | None:
        with suppress(OSError, HistoryError, IndexError):
            name = self._files(file_name(link, 0))[-1].name
            return name, History(self.folder.path).post_mortem(name)
        return None


def _end(work: Work, failure: str = "") -> None:
    if not work.done():
        work.set_exception(Refused(failure)) if failure else work.set_result(None)
