"""A link's side of saved state: it says when something must be saved, and can wait for that."""

from collections.abc import Callable

from drivers.clock import Clock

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

    async def checkpoint(self) -> None:
        """Wait until the link's present state is on disk."""
        self.changed()
        revision, deadline_s = self.revision, self._clock.now() + PATIENCE_S
        while self.handled is not None and self.handled < revision:
            if self._clock.now() >= deadline_s:
                return
            await self._clock.sleep(POLL_S)
