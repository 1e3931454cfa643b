"""The PVs that say how saving and restoring went."""

import logging
import time
from enum import StrEnum

from ioc.links.signals import Signals

log = logging.getLogger("phaseref.state")


class Saving(StrEnum):
    OK = "Ok"
    BACKUP_USED = "Backup used"
    STATE_LOST = "State lost"
    WRITE_FAILED = "Write failed"
    VALUE_REFUSED = "Value refused"


class SaveStatus:
    def __init__(self, signals: Signals) -> None:
        self._status = signals.value("save_status", Saving.OK)
        self._message = signals.value("save_message", "")
        self._time = signals.value("save_time", "never")
        self._of_restoring = (Saving.OK, "")
        signals.command("save_acknowledge", lambda: self.restored(Saving.OK, ""))

    def restored(self, status: Saving, message: str) -> None:
        """Trouble at the start stays on show until someone acknowledges it."""
        if message:
            log.error("%s", message)
        self._of_restoring = (status, message)
        if self._status.value is not Saving.WRITE_FAILED:
            self._show(status, message)

    def written(self) -> None:
        if self._status.value is Saving.WRITE_FAILED:
            log.info("The state is being saved again")
        self._time.update(time.strftime("%Y-%m-%d %H:%M:%S %z"))
        self._show(*self._of_restoring)

    def write_failed(self, message: str) -> None:
        if self._status.value is not Saving.WRITE_FAILED:
            log.error("%s; the loops go on", message)
        self._show(Saving.WRITE_FAILED, message)

    def _show(self, status: Saving, message: str) -> None:
        self._message.update(message)
        self._status.update(status)
