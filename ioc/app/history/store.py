"""history.sqlite: its format, and every query. These functions wait for the disk.

It has a rollback journal and no write-ahead log. That log's index is mapped into memory, where a
damaged file would kill the process, and it needs a reader to have the right to write.
"""

import json
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from ioc.app.history.events import Event, Kind

T = TypeVar("T")
Totals = dict[tuple[str, bool], dict[str, Any]]
"""By link, and whether it is simulated."""

FILE = "history.sqlite"
ASIDE = "history.damaged.sqlite"
FORMAT = 1
APPLICATION_ID = int.from_bytes(b"PHRF")
SHARE_BYTES = 2_000_000  # for each kind of event of each link
ROW_BYTES = 100  # besides its texts
LONGEST_TEXT = 500
BUSY_S = 4.0
SCHEMA = (
    """CREATE TABLE events (
        id INTEGER PRIMARY KEY, token INTEGER NOT NULL UNIQUE, size INTEGER NOT NULL,
        time_s REAL NOT NULL, kind TEXT NOT NULL, link TEXT NOT NULL, source TEXT NOT NULL,
        state TEXT NOT NULL, reason TEXT NOT NULL, detail TEXT NOT NULL, pvs TEXT NOT NULL,
        data TEXT NOT NULL, post_mortem TEXT NOT NULL, merged INTEGER NOT NULL,
        simulated INTEGER NOT NULL)""",
    "CREATE INDEX by_share ON events (link, kind, id, size)",
    "CREATE INDEX by_time ON events (time_s)",
    """CREATE TABLE totals (
        link TEXT NOT NULL, simulated INTEGER NOT NULL, data TEXT NOT NULL,
        PRIMARY KEY (link, simulated))""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)


class HistoryError(Exception):
    """The history cannot be read or written. The message names the file and the cause."""


class Damaged(HistoryError):
    pass


class NewerFormat(HistoryError):
    pass


def write(folder: Path, events: Mapping[int, Event], totals: Totals) -> None:
    """All or nothing. An event takes the place of an earlier one with its token."""
    path = folder / FILE
    with _blaming(path, "written"), closing(_connect(path, "rwc")) as db:
        db.execute("BEGIN IMMEDIATE")
        if not _has_tables(db, path):
            for statement in SCHEMA:
                db.execute(statement)
        rows = [_row(token, event) for token, event in events.items()]
        db.executemany(f"INSERT OR REPLACE INTO events VALUES (NULL{', ?' * 14})", rows)
        for link, kind in {(event.link, event.kind.value) for event in events.values()}:
            _trim(db, link, kind)
        rows = [(*key, json.dumps(data)) for key, data in totals.items()]
        db.executemany("INSERT OR REPLACE INTO totals VALUES (?, ?, ?)", rows)
        db.execute("COMMIT")


def read_events(folder: Path, where: str, values: Sequence[object], limit: int = -1) -> list[Event]:
    """The newest `limit` of those that meet an SQL condition, oldest first."""
    query = f"SELECT * FROM events WHERE {where} ORDER BY time_s DESC, id DESC LIMIT ?"
    rows = _select(folder / FILE, query, [*values, limit])
    return [event for row in reversed(rows) if (event := _event(row))]


def read_totals(folder: Path) -> Totals:
    return _totals(_select(folder / FILE, "SELECT * FROM totals", ()))


def check(folder: Path) -> None:
    """Reads the whole file. Raises `Damaged`."""
    if (found := _select(folder / FILE, "PRAGMA quick_check(1)", ())) not in ([], [("ok",)]):
        raise Damaged(f"{folder / FILE} is damaged ({found[0][0].splitlines()[-1]})")


def salvage(folder: Path) -> int:
    """Set a damaged file aside, and start anew with what it yields. Returns how many events."""
    path, rows = folder / FILE, dict[str, list[Any]]()
    for table in ("events", "totals"):
        rows[table] = []
        for order in ("ASC", "DESC"):  # up to the damage, from either end
            with suppress(sqlite3.Error), closing(_connect(path, "ro")) as db:
                db.execute("PRAGMA writable_schema = ON")  # which lets a file be too short
                for row in db.execute(f"SELECT * FROM {table} ORDER BY rowid {order}"):
                    rows[table].append(row)
    found = {row[0]: (row[1], event) for row in rows["events"] if (event := _event(row))}
    with _blaming(path, "set aside"):
        path.replace(folder / ASIDE)
        _journal(path).unlink(missing_ok=True)
    write(folder, dict(found[at] for at in sorted(found)), _totals(rows["totals"]))
    return sum(event.kind is not Kind.SPAN for _, event in found.values())


def _select(path: Path, query: str, values: Sequence[object]) -> list[Any]:
    def fetch(file: Path, mode: str) -> list[Any]:
        with closing(_connect(file, mode)) as db:
            db.execute("BEGIN")
            return db.execute(query, values).fetchall() if _has_tables(db, path) else []

    with _blaming(path, "read"):
        if not path.exists():
            return []
        try:
            return fetch(path, "ro")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname != "SQLITE_READONLY_ROLLBACK":
                raise
        # A kill has cut a write short. Undoing that is writing, so a reader does it to a copy.
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(scratch, FILE)
            with suppress(FileNotFoundError):
                shutil.copyfile(_journal(path), _journal(copy))
            shutil.copyfile(path, copy)
            return fetch(copy, "rw")


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    db = sqlite3.connect(uri, timeout=BUSY_S, isolation_level=None, uri=True)
    db.text_factory = lambda data: data.decode(errors="replace")
    return db


def _journal(path: Path) -> Path:
    return path.with_name(f"{path.name}-journal")


def _has_tables(db: sqlite3.Connection, path: Path) -> bool:
    query = "SELECT * FROM pragma_application_id, pragma_user_version, pragma_schema_version"
    application, version, changes = db.execute(query).fetchone()
    if changes and application != APPLICATION_ID:
        raise Damaged(f"{path} is not a history of phaseref's")
    if version > FORMAT:
        raise NewerFormat(f"{path} has format {version}, which needs a later phaseref")
    return bool(changes)


@contextmanager
def _blaming(path: Path, verb: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, UnicodeDecodeError) as error:
        # The queries are fixed, so a plain error means that the tables are not what they were.
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            raise Damaged(f"{path} is damaged ({error})") from None
        raise HistoryError(f"{path} cannot be {verb}: {error}") from None
    except OSError as error:
        raise HistoryError(f"{path} cannot be {verb}: {error.strerror or error}") from None


def _trim(db: sqlite3.Connection, link: str, kind: str) -> None:
    share = "FROM events WHERE link = ? AND kind = ?"
    (size,) = db.execute(f"SELECT total(size) {share}", (link, kind)).fetchone()
    if size > SHARE_BYTES:
        with closing(db.execute(f"SELECT id, size {share} ORDER BY id", (link, kind))) as oldest:
            while size > SHARE_BYTES:
                last, freed = next(oldest)
                size -= freed
        db.execute(f"DELETE {share} AND id <= ?", (link, kind, last))


def _row(token: int, event: Event) -> tuple[object, ...]:
    words = (event.kind.value, event.link, event.source, event.state, event.reason, event.detail)
    texts = [text[:LONGEST_TEXT].encode(errors="backslashreplace").decode() for text in words]
    texts += [" ".join(event.pvs), json.dumps(event.data), event.post_mortem]
    size = ROW_BYTES + sum(len(text.encode()) for text in texts)
    return token, size, event.time_s, *texts, event.merged, event.simulated


def _event(row: Sequence[Any]) -> Event | None:
    """None if it is garbled: SQLite keeps no checksums."""
    if [*map(type, row)] != [int, int, int, float, *[str] * 9, int, int] or not 0 < row[3] < 1e11:
        return None
    time_s, kind, link, source, state, reason, detail, pvs, data, file, merged, simulated = row[3:]
    known, data = _attempt(Kind, kind), _attempt(json.loads, data)
    if known is None or not isinstance(data, dict):
        return None
    texts = link, source, state, reason, detail
    return Event(time_s, known, *texts, tuple(pvs.split()), data, file, merged, bool(simulated))


def _totals(rows: Sequence[Any]) -> Totals:
    found = {(row[0], bool(row[1])): _attempt(json.loads, row[2]) for row in rows if len(row) == 3}
    return {key: data for key, data in found.items() if isinstance(data, dict)}


def _attempt(convert: Callable[[Any], T], value: object) -> T | None:
    try:
        return convert(value)
    except (ValueError, TypeError):
        return None
