"""Keeps each feed-forward recording in a file of its own, so that state.json stays small."""

import asyncio
import json
import logging
import os
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ioc.app.assembly import Unit
from ioc.app.feedforward import commissionings
from ioc.app.state.folder import MOST_BYTES
from ioc.links.loop.feedforward import Commissioning
from ioc.text import TextError, read_text

log = logging.getLogger("phaseref.state")

REFRESH_S = 60.0
SLOW_DISK_S = 5.0
UNSAVED = "The recording cannot be saved"


class Recordings:
    """Make it once the links are restored: their state says which recording each was making."""

    def __init__(self, folder: Path, units: Mapping[str, Unit]) -> None:
        self._ends: dict[Path, Commissioning] = {}
        self._written: dict[Path, object] = {}  # of the files that there are: what they hold
        self._writing: Future[None] | None = None
        for name, unit in units.items():
            for scope, end in commissionings(unit.link).items():
                words = ("simulated" if unit.simulation else "", quote(name, safe=""), scope)
                path = folder / f"{','.join(['recording', *filter(None, words)])}.json"
                self._ends[path] = end
                if end.recording is not None:
                    self._read(path, end)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(REFRESH_S)
            await self.save()

    async def save(self) -> None:
        """Write those that have grown, and delete those that have ended."""
        for path, end in self._ends.items():
            if not await self._idle():
                return
            if (version := _version(end)) == self._written.get(path):
                continue
            saved = end.recording and {"id": end.recording_id, "rows": end.recording.to_json()}
            self._writing = done = Future[None]()
            done.set_running_or_notify_cancel()
            threading.Thread(target=_write, args=(path, saved, done), daemon=True).start()
            failure = done.exception() if await self._idle() else "the disk does not answer"
            if failure:
                _warn(end, f"{UNSAVED}: {failure}")
            else:
                self._written[path] = version
                if end.message.value.startswith(UNSAVED):
                    end.message.set("")

    async def _idle(self) -> bool:
        if self._writing is not None and not self._writing.done():
            outcome = asyncio.wrap_future(self._writing)
            outcome.add_done_callback(lambda each: each.exception())  # `save` reports it
            await asyncio.wait([outcome], timeout=SLOW_DISK_S)
        return self._writing is None or self._writing.done()

    def _read(self, path: Path, end: Commissioning) -> None:
        try:
            saved = json.loads(read_text(path, MOST_BYTES))
            if not isinstance(saved, dict) or saved.get("id") != end.recording_id:
                raise ValueError("it holds another recording")
            end.resume(saved.get("rows"))
            self._written[path] = _version(end)
        except (TextError, ValueError, RecursionError) as error:
            _warn(end, f"The recording starts afresh: {path}: {error}")


def _version(end: Commissioning) -> object:
    return end.recording and (end.recording_id, end.recording.samples)


def _warn(end: Commissioning, message: str) -> None:
    if end.message.value != message:
        log.warning("%s", message)
        end.message.set(message)


def _write(path: Path, saved: Mapping[str, Any] | None, done: Future[None]) -> None:
    try:
        if saved is None:
            path.unlink(missing_ok=True)
        else:
            draft = path.with_suffix(".draft")
            with draft.open("w", encoding="utf-8") as file:
                json.dump(saved, file, separators=(",", ":"))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        done.set_result(None)
    except Exception as error:
        done.set_exception(error)
