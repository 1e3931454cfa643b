"""A link's side of saved state: it says when something must be saved, and can wait for that."""

import time
from collections.abc import Callable, Sequence

from drivers.clock import Clock

LONG_AGO_S = 1e7
POLL_S = 0.02
PATIENCE_S = 1.0  # a slow or failed disk must not stop the link


class Memory:
    def __init__(self, clock: Clock) -> None:
        self.revision = 0
        self.handled: int | None = None
        """The last revision that the saver has dealt with. None while nothing saves this link."""
        self.on_change: Callable[[], None] = lambda: None
        self._clock = clock

    def changed(self) -> None:
        self.revision += 1
        self.on_change()

    def stamp(self, time_s: float) -> list[float]:
        """A time on the link's clock, in a form that can be saved."""
        return [time_s, time.time() - (self._clock.now() - time_s)]

    def recall(self, stamp: Sequence[float]) -> float:
        """A saved time on the link's clock. If in doubt it is too early, never too late."""
        time_s, unix_s, now_s = float(stamp[0]), float(stamp[1]), self._clock.now()
        if time_s > now_s:  # the clock has started afresh
            time_s = now_s - LONG_AGO_S
        return min(time_s, now_s - (time.time() - unix_s))

    async def checkpoint(self) -> None:
        """Wait until the link's present state is on disk."""
        self.changed()
        revision, deadline_s = self.revision, self._clock.now() + PATIENCE_S
        while self.handled is not None and self.handled < revision:
            if self._clock.now() >= deadline_s:
                return
            await self._clock.sleep(POLL_S)
