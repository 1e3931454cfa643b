"""Carries a driver's coroutine through on the event loop, waiting on its instrument's socket.

Handing an operation to a thread and back costs more than all the rest of a link's cycle. So what
is done in every cycle is written as a `Talk`, which needs no thread on a raw socket.
"""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Any

from drivers.visa.ports import READY
from drivers.visa.transport import Line, Talk


class Talker:
    def __init__(self) -> None:
        self._line: Line | None = None  # whose socket the loop is watching
        self._descriptor = -1
        self._talk: Talk[Any] | None = None
        self._done: Callable[[Any], None] = lambda outcome: None
        self._wake_s = math.inf
        self._timer: asyncio.TimerHandle | None = None

    def start(self, talk: Talk[Any], line: Line, done: Callable[[Any], None]) -> None:
        """`done` gets the talk's result, or what it raised."""
        if line is not self._line:
            self.let_go()
            self._loop = asyncio.get_running_loop()
            self._line, self._descriptor = line, line.descriptor
            self._loop.add_reader(self._descriptor, self._on_readable)
        self._talk, self._done = talk, done
        self._step(False)

    def let_go(self) -> None:
        """Drop any talk, and leave the socket to the instrument's thread."""
        if self._line:
            self._loop.remove_reader(self._descriptor)
        if self._timer:
            self._timer.cancel()
        if self._talk:
            self._talk.close()
        self._line = self._timer = self._talk = None

    def _on_readable(self) -> None:
        if self._talk:
            self._step(True)
        else:
            self.let_go()  # the next operation will find what came unasked

    def _on_timer(self) -> None:
        self._timer = None
        if not self._talk:
            return
        if time.monotonic() < self._wake_s:
            self._timer = self._loop.call_at(self._wake_s, self._on_timer)
        else:
            self._step(True)

    def _step(self, receives: bool) -> None:
        talk, line = self._talk, self._line
        assert talk and line
        try:
            if receives:
                line.take_in(READY)
            line.just_heard = receives
            wait_s, _ = talk.send(None)
        except StopIteration as end:
            outcome = end.value
        except Exception as error:
            outcome = error
            talk.close()
        else:
            # A timer that is set for earlier serves this wait too, and most waits end without it.
            self._wake_s = time.monotonic() + wait_s
            if not self._timer or self._timer.when() > self._wake_s:
                if self._timer:
                    self._timer.cancel()
                self._timer = self._loop.call_at(self._wake_s, self._on_timer)
            return
        finally:
            line.just_heard = False
        self._talk = None
        self._done(outcome)
