"""The IOC's log and its put log. A thread writes them, so a stalled reader never stalls a loop."""

import json
import logging
import queue
import threading
from datetime import datetime
from enum import StrEnum
from logging.handlers import WatchedFileHandler
from pathlib import Path

from ioc.epics import PutEvent
from ioc.text import printable

BACKLOG = 10_000
FLUSH_S = 1.0


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class _Formatter(logging.Formatter):
    def __init__(self, style: LogFormat, *, bare_puts: bool = False) -> None:
        super().__init__()
        self._json, self._bare_puts = style is LogFormat.JSON, bare_puts

    def format(self, record: logging.LogRecord) -> str:
        put: PutEvent | None = getattr(record, "put", None)
        if put and self._bare_puts:
            return json.dumps(put.json()) if self._json else put.text()
        message = put.text() if put else record.getMessage()
        moment = datetime.fromtimestamp(record.created).astimezone()
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._json:
            entry = {
                "time": moment.isoformat(timespec="milliseconds"),
                "level": record.levelname,
                "logger": record.name,
                "message": message,
                "put": put and put.json(),
                "traceback": trace,
            }
            return json.dumps({key: value for key, value in entry.items() if value is not None})
        # An instrument's reply may be part of a message, and must not start a line of its own.
        line = f"{moment:%Y-%m-%d %H:%M:%S} {record.levelname:<7} {printable(message)}"
        return f"{line}\n{trace}" if trace else line


class _Background(logging.Handler):
    def __init__(self, target: logging.Handler) -> None:
        super().__init__()
        self._target = target
        self._queue: queue.Queue[logging.LogRecord | None] = queue.Queue(BACKLOG)
        self._dropped = 0
        self._thread = threading.Thread(target=self._drain, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if self._dropped:
                note = {"msg": f"{self._dropped} lines were lost", "levelname": "WARNING"}
                self._queue.put_nowait(logging.makeLogRecord({**note, "name": "phaseref"}))
                self._dropped = 0
            self._queue.put_nowait(record)
        except queue.Full:
            self._dropped += 1

    def close(self) -> None:
        if self._thread.is_alive() and not self._queue.full():
            self._queue.put(None)
            self._thread.join(FLUSH_S)
        super().close()

    def _drain(self) -> None:
        while record := self._queue.get():
            try:
                self._target.emit(record)
            except OSError:  # the put log's folder has gone, and may come back
                self._dropped += 1


def start_logs(style: LogFormat, put_log: Path | None) -> None:
    """Raises `OSError` if the put log cannot be opened."""
    if put_log:
        file = WatchedFileHandler(put_log, encoding="utf-8")
        file.setFormatter(_Formatter(style, bare_puts=True))
        logging.getLogger("phaseref.puts").addHandler(_Background(file))
        logging.getLogger("phaseref.puts").propagate = False
    console = logging.StreamHandler()
    console.setFormatter(_Formatter(style))
    logging.getLogger().addHandler(_Background(console))
    logging.getLogger("phaseref").setLevel(logging.INFO)
    logging.getLogger("pyvisa").setLevel(logging.CRITICAL)  # its failures reach us as exceptions
    logging.captureWarnings(True)


def log_put(put: PutEvent) -> None:
    level = logging.INFO if put.refused is None else logging.WARNING
    logging.getLogger("phaseref.puts").log(level, "put", extra={"put": put})
