"""One put from a client: checked, carried out, logged and answered."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Any, Final

import numpy as np

from ioc.epics.access.gate import Gate
from ioc.epics.access.put_log import PutEvent
from ioc.epics.access.rules import Identity, Rights
from ioc.epics.records.channel import Channel
from ioc.epics.records.puts import PutRefused

log = logging.getLogger("phaseref.ca")

# A put is logged with its outcome. One that takes longer is logged now, and again if it fails.
SLOW_PUT_S: Final = 1.0
_LOGGED_ELEMENTS: Final = 10


class ClientPut:
    __slots__ = ("_channel", "_client", "_gate", "_new", "_old", "_rights", "_slow", "_time_s")

    def __init__(self, channel: Channel, client: Identity, rights: Rights, gate: Gate) -> None:
        self._channel = channel
        self._client = client
        self._rights = rights
        self._gate = gate
        self._time_s = time.time()
        self._new: Any = None
        record, field = channel.record, channel.field
        self._old = record.value if field == "VAL" else record.raw_field(field)
        self._slow = False

    def run(self, decode: Callable[[], Any], answer: Callable[[str | None], None]) -> None:
        """Call `answer` once, now or later, with None or with the reason for a refusal.

        `decode` returns what the client sent, or raises ValueError.
        """
        try:
            self._new = decode()
            outcome = self._start()
        except (PutRefused, ValueError) as error:
            return self._finish(answer, str(error))
        if outcome is None:
            return self._finish(answer, None)
        timer = outcome.get_loop().call_later(SLOW_PUT_S, self._log_slow)

        def finished(_: object) -> None:
            timer.cancel()
            error = outcome.exception()
            self._finish(answer, None if error is None else str(error))

        return outcome.add_done_callback(finished)

    def _start(self) -> asyncio.Future[None] | None:
        record, field = self._channel.record, self._channel.field
        if not self._rights.write:
            raise PutRefused("no write access")
        if record.disables(field, self._new):
            raise PutRefused("puts are disabled while its field DISP is set")
        if field == "VAL":
            return record.start_put(self._new)
        if field == "PROC":
            return record.process()
        record.put_field(field, self._new)
        return None

    def _finish(self, answer: Callable[[str | None], None], refusal: str | None) -> None:
        if refusal is not None or not self._slow:
            self._log(refusal)  # first, so that a client who hears of a refusal can read why
        answer(refusal)

    def _log_slow(self) -> None:
        self._slow = True
        self._log(None)

    def _log(self, refusal: str | None) -> None:
        takers, logger = self._gate.put_watchers, self._gate.put_logger
        if refusal is not None or (logger and self._rights.logged):
            takers = [logger or _warn, *takers]
        if not takers:
            return
        client, new, old = self._client, self._shown(self._new), self._shown(self._old)
        who = (client.host, client.user, client.address)
        event = PutEvent(self._time_s, *who, self._channel.name, new, old, refusal)
        for take in takers:
            try:
                take(event)
            except Exception:
                log.exception("Could not log the put %s", event.text())

    def _shown(self, value: Any) -> float | str | None:
        if value is None or isinstance(value, str):
            return value
        if not isinstance(value, int | float):
            return f"{np.ravel(value)[:_LOGGED_ELEMENTS].tolist()}, of {np.size(value)}"
        states = self._channel.states()
        return (states[int(value)] or value) if value in range(len(states)) else value


def _warn(event: PutEvent) -> None:
    log.warning("%s", event.text())
