"""How long a link has been locked and in spec, in spans that a period can be summed from."""

import time
from collections.abc import Callable

from ioc.app.history.events import Event, Kind
from ioc.app.history.flood import Throttle

BURST, REFILL_S = 100, 300.0


class Uptime:
    """A span ends at each change. When changes come in a flood, one span takes in many."""

    def __init__(self, link: str, simulated: bool, keep: Callable[[int, Event], None]) -> None:
        self.served_s = self.locked_s = 0.0
        self._link, self._simulated, self._keep = link, simulated, keep
        self._throttle = Throttle(BURST, REFILL_S, time.monotonic)
        self._token = self._throttle.place(None).token
        self._locked = self._in_spec = self._mixed = False
        self._counted_s = time.monotonic()
        self._span = dict.fromkeys(("served_s", "locked_s", "in_spec_s"), 0.0)

    def follow(self, locked: bool, in_spec: bool) -> None:
        """Count the time up to now. From now on, the link is as given."""
        now_s, span = time.monotonic(), self._span
        elapsed_s, self._counted_s = now_s - self._counted_s, now_s
        self.served_s += elapsed_s
        self.locked_s += elapsed_s * self._locked
        span["served_s"] += elapsed_s
        span["locked_s"] += elapsed_s * self._locked
        span["in_spec_s"] += elapsed_s * self._in_spec
        self._mixed |= (locked, in_spec) != (self._locked, self._in_spec)
        self._locked, self._in_spec = locked, in_spec
        if self._mixed and (token := self._throttle.place(None).token) != self._token:
            self.save()
            self._token, self._mixed, self._span = token, False, dict.fromkeys(span, 0.0)

    def save(self) -> None:
        """The present span, as far as it has been counted."""
        data = {name: round(duration_s, 3) for name, duration_s in self._span.items()}
        end_s = time.time() - (time.monotonic() - self._counted_s)
        span = Event(end_s, Kind.SPAN, self._link, data=data, simulated=self._simulated)
        self._keep(self._token, span)
