"""How an instrument is doing, for PVs and for the log."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from drivers.roles import DeviceError, Failure

log = logging.getLogger("phaseref.instruments")

LATENCY_PERIOD_S = 1.0  # a change of latency alone is published no more often
FLOOD_OUTAGES = 5  # this many within FLOOD_S, and the log falls silent about the instrument
FLOOD_S = 60.0


@dataclass(frozen=True)
class Health:
    connected: bool = False
    identity: str = ""  # the last that was seen
    latency_s: float | None = None  # of a recent operation; None while not connected
    errors: int = 0
    last_error: str = ""
    outage: Failure | None = None  # why it is not connected, once that has been tried
    outages: int = 0  # connections that were lost


class HealthRecord:
    """Keeps one instrument's health, tells its watchers, and logs each outage once."""

    def __init__(self, name: str) -> None:
        self.now = Health()
        self.watchers: list[Callable[[Health], None]] = []
        self._name = name
        self._latency_at_s = -math.inf
        self._outages_s: deque[float] = deque(maxlen=FLOOD_OUTAGES)
        self._down = False
        self._muted = False
        self._told_of_stranger = False
        self._refused_at_s = -math.inf

    def connected(self, identity: str, latency_s: float) -> None:
        self._publish(
            replace(self.now, connected=True, identity=identity, latency_s=latency_s, outage=None)
        )

    def succeeded(self, latency_s: float | None) -> None:
        """An operation worked. Connecting is no proof of that, so only this ends an outage."""
        now_s = time.monotonic()
        if self._muted and now_s - self._outages_s[-1] > FLOOD_S:
            self._muted = False
            log.info("%s: steady again", self._name)
        elif self._down and not self._muted:
            log.info("%s: working again", self._name)
        self._down = False
        if now_s - self._latency_at_s >= LATENCY_PERIOD_S:
            self._latency_at_s = now_s
            self._publish(replace(self.now, latency_s=latency_s))

    def failed(self, error: DeviceError) -> None:
        """An operation failed on a sound connection. A bad signal is for its link to log."""
        if error.failure is Failure.REFUSED:
            if time.monotonic() - self._refused_at_s > FLOOD_S:
                log.warning("%s", error)
            self._refused_at_s = time.monotonic()
        self._publish(replace(self.now, errors=self.now.errors + 1, last_error=str(error)))

    def lost(self, error: DeviceError, stranger: bool) -> None:
        """The connection is gone, or was not made. `stranger`: it is not ours to use."""
        if not self._down:
            self._down = True
            self._log_outage(error)
            self._told_of_stranger = stranger
        elif stranger and not self._told_of_stranger:
            log.warning("%s", error)  # this one will not mend itself
            self._told_of_stranger = True
        now = self.now
        errors, outages = now.errors + 1, now.outages + now.connected
        self._publish(Health(False, now.identity, None, errors, str(error), error.failure, outages))

    def _log_outage(self, error: DeviceError) -> None:
        now_s = time.monotonic()
        self._outages_s.append(now_s)
        if self._muted:
            return
        self._muted = len(self._outages_s) == FLOOD_OUTAGES and now_s - self._outages_s[0] < FLOOD_S
        if self._muted:
            log.warning("%s; it keeps failing, and is not logged again until it is steady", error)
        else:
            log.warning("%s", error)

    def _publish(self, health: Health) -> None:
        self.now = health
        for watcher in self.watchers:
            try:
                watcher(health)
            except Exception:
                log.exception("%s: a watcher of its health failed", self._name)
