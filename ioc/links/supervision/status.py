"""Shows a link's state and counters, and logs each state, and each new reason for it, once."""

import logging
from collections import deque

from ioc.links.signals import COUNTER_WRAP, Signals
from ioc.links.states import State, Verdict

REASON_LENGTH = 39
LEVELS = {State.HOLDING: logging.WARNING, State.FAULT: logging.ERROR}


class Status:
    def __init__(self, name: str, signals: Signals) -> None:
        self.log = logging.getLogger("phaseref.links")
        self._name = name
        self._shown = Verdict(State.CONNECTING, "Starting")
        self._logged = deque[str](maxlen=20)  # the reasons, since the state last changed
        self.state = signals.value("state", self._shown.state)
        self._reason = signals.value("reason", self._shown.reason)
        self._detail = signals.value("reason_detail", self._shown.reason)
        self._verdict = signals.value("verdict", self._shown)  # all three at once, for the history
        self._cycles = signals.value("cycles", 0)
        self._overruns = signals.value("overruns", 0)
        self._lock_losses = signals.value("lock_losses", 0)

    def show(self, verdict: Verdict, *, planned: bool = False) -> None:
        """Leaving Locked counts as a loss of lock, unless someone asked for it."""
        before = self._shown
        if verdict == before:
            return
        self._shown = state, reason, detail, _ = verdict
        unlocked = state in (State.ACQUIRING, State.HOLDING, State.FAULT)
        if before.state is State.LOCKED and unlocked and not planned:
            self._lock_losses.set(self._lock_losses.value + 1)
        self._verdict.set(verdict)
        # The reason goes first, so that a client who sees the state finds it there.
        self._reason.update(reason[:REASON_LENGTH])
        self._detail.update(detail or reason)
        self.state.update(state)
        if state is not before.state:
            self._logged.clear()
        if reason not in self._logged:
            self._logged.append(reason)
            what = f"still {state}" if state is before.state else state
            why = f": {detail or reason}" if reason else ""
            self.log.log(LEVELS.get(state, logging.INFO), "%s is %s%s", self._name, what, why)

    def count_cycle(self, *, late: bool = False) -> None:
        self._cycles.set((self._cycles.value + 1) % COUNTER_WRAP)
        if late:
            self._overruns.set((self._overruns.value + 1) % COUNTER_WRAP)
