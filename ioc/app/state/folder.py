"""The state folder: one owner, atomic writes, a backup, and no damaged file ever overwritten."""

import fcntl
import itertools
import os
import time
from pathlib import Path
from urllib.parse import quote

from ioc.app.state.document import Damaged, NewerFormat, SavedState, parse
from ioc.app.state.status import Saving
from ioc.text import TextError, read_text

MOST_BYTES = 64 * 2**20


class FolderInUse(Exception):
    """Another IOC has this folder."""


def default_folder(prefix: str, ioc_name: str) -> Path:
    base = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(base, "phaseref", f"{quote(prefix, safe='')},{quote(ioc_name, safe='')}")


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._copies = (path / "state.json", path / "state.backup.json")
        self._descriptor: int | None = None
        self._damaged: dict[Path, Path] = {}  # and where each is to be set aside
        self._was_read = False

    def read(self) -> tuple[SavedState, Saving, str]:
        """Take the folder and read it. Raises `FolderInUse` or `NewerFormat`, and changes nothing.

        A folder that cannot be made or opened counts as empty; writing will then raise the alarm.
        """
        try:
            self._take()
        except OSError:
            return SavedState(), Saving.OK, ""
        self._was_read = True
        main, backup = self._copies
        found: dict[Path, SavedState] = {}
        faults = []
        for path in filter(os.path.lexists, self._copies):
            try:
                found[path] = parse(read_text(path, MOST_BYTES))
            except NewerFormat as error:
                raise NewerFormat(
                    f"{path}: {error}; use a later phaseref, or another --state-dir"
                ) from None
            except (Damaged, TextError) as error:
                aside = self._damaged[path] = _unused_name(path)
                faults.append(f"{path} is damaged ({error}) and is kept as {aside.name}")
        if main in found or not (found or faults):
            return found.get(main, SavedState()), Saving.OK, "; ".join(faults)
        if backup in found:
            cause = "; ".join(faults) or f"{main} is missing"
            return found[backup], Saving.BACKUP_USED, f"{cause}; the backup is in use"
        return SavedState(), Saving.STATE_LOST, "; ".join([*faults, "the configuration is in use"])

    def write(self, text: str) -> None:
        """Raises `OSError`, or `FolderInUse`. Whenever it is cut short, a whole copy remains."""
        descriptor = self._take()
        if not self._was_read and any(map(os.path.lexists, self._copies)):
            raise OSError("it holds a state that could not be read at the start; restart the IOC")
        self._was_read = True
        for path, aside in list(self._damaged.items()):
            if os.path.lexists(path):
                path.rename(aside)
            del self._damaged[path]
        draft = self.path / "state.draft"
        for path in self._copies:
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
            os.fsync(descriptor)

    def held(self) -> bool:
        """Whether this IOC has the folder now, so that other files may be written there."""
        descriptor = self._descriptor if self._was_read else None
        return descriptor is not None and os.path.samestat(os.fstat(descriptor), self.path.stat())

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _take(self) -> int:
        """Lock the folder itself: that works on a read-only disk, and ends with the process."""
        self.path.mkdir(parents=True, exist_ok=True)
        if self._descriptor is not None:
            if os.path.samestat(os.fstat(self._descriptor), self.path.stat()):
                return self._descriptor
            self.close()  # someone has removed the folder
        descriptor = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise FolderInUse(
                f"another IOC is using the state folder {self.path}; "
                "stop it, or give this one its own ioc_name or --state-dir"
            ) from None
        except OSError:
            os.close(descriptor)
            raise
        self._descriptor = descriptor
        return descriptor


def _unused_name(path: Path) -> Path:
    stamp = time.strftime("%Y%m%dT%H%M%S")
    names = (path.with_name(f"{path.name}.damaged-{stamp}-{n}") for n in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))
