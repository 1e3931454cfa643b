"""The alarm that a link, or a branch of it, is not holding its end."""

from collections import deque
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from ioc.app.binding import Alert
from ioc.app.sections import Section
from ioc.epics import Severity
from ioc.links import State
from ioc.links.supervision.supervisor import WAITING

TOGETHER_S, MANY = 8.0, 3  # so many branches that fail within that time have one cause
HOLDS, HOLDS_S = 5, 300.0  # so many holds within that time are an alarm, however short each is
RESTLESS = "Keeps losing lock"
BEAM_WAIT_S = 60.0  # longer than the usual wait for a gap
_UNLOCKED = (State.HOLDING, State.ACQUIRING)
_CLOSED = (State.LOCKED, State.ACQUIRING)


class Trouble(NamedTuple):
    text: str = ""
    severity: Severity = Severity.NO_ALARM


class End:
    """A link, or one of its branches. `key` is its alarm's signal."""

    def __init__(self, section: Section, scope: str, key: str) -> None:
        self._section, self._within = section, scope and f"{scope}."
        self._signals = section.signals.scope(scope) if scope else section.signals
        self._key = self._within + key
        self._alert = section.signals.by_name[self._key] = Alert()
        self.state = self._before = State(self._signals["state"].value)
        self.unlocked_s = self._waited_s = self._now_s = 0.0
        self._holds_s = deque([-inf] * HOLDS, HOLDS)
        self._restless_until_s = -inf

    def advance(self, tick_s: float) -> None:
        self._now_s += tick_s
        self._before, self.state = self.state, State(self._signals["state"].value)
        self.unlocked_s = self.unlocked_s + tick_s if self.state in _UNLOCKED else 0.0
        self._waited_s = self._waited_s + tick_s if self._reason == WAITING else 0.0

    @property
    def detail(self) -> str:
        return str(self._signals["reason_detail"].value)

    @property
    def shares_state(self) -> bool:
        return bool(self._signals["shares_state"].value)

    @property
    def has_record(self) -> bool:
        return self._key in self._section.records

    @property
    def trouble(self) -> Trouble:
        """With the severity of its State, which a site may tune."""
        record = self._section.records.get(f"{self._within}state")
        severity = min(record.severity, Severity.MAJOR) if record else Severity.NO_ALARM
        if self._waited_s >= BEAM_WAIT_S:  # it is Calibrating, but only in name
            severity = max(severity, Severity.MINOR)
        return Trouble(self._reason or self.state, severity) if severity else Trouble()

    def show(self, trouble: Trouble) -> None:
        if trouble.severity and self.state is State.HOLDING and self._before in _CLOSED:
            self._count_hold()
        # A hold ends by itself and a fault does not, so a fault is raised afresh.
        if self._before is State.HOLDING and self.state is State.FAULT:
            trouble = Trouble()
        elif self.state is State.LOCKED and self._now_s < self._restless_until_s:
            trouble = Trouble(RESTLESS, Severity.MINOR)
        self._alert.show(*trouble)

    @property
    def _reason(self) -> str:
        return str(self._signals["reason"].value)

    def _count_hold(self) -> None:
        self._holds_s.append(self._now_s)
        if self._now_s < max(self._holds_s[0] + HOLDS_S, self._restless_until_s):
            self._restless_until_s = self._now_s + HOLDS_S


def show_locks(link: End, branches: Sequence[End], tick_s: float) -> None:
    """One cause raises one alarm: a branch's if it is that branch's own, or else the link's."""
    for end in (link, *branches):
        end.advance(tick_s)
    crowd, repeats_a_branch = _crowd(branches), False
    for branch in branches:
        trouble = Trouble() if branch.shares_state or branch in crowd else branch.trouble
        branch.show(trouble)
        if trouble.severity and branch.has_record:
            repeats_a_branch |= link.detail.endswith(branch.detail)
    troubles = [each.trouble for each in (crowd if repeats_a_branch else [link])]
    link.show(max(troubles, key=lambda each: each.severity, default=Trouble()))


def _crowd(branches: Sequence[End]) -> list[End]:
    """The branches for which the link speaks, as their trouble is hardly their own."""
    enabled = [each for each in branches if each.state is not State.OFF]
    crowd = [each for each in enabled if each.state is State.ACQUIRING]
    if any(each.state not in _UNLOCKED for each in enabled):
        return crowd if len(crowd) >= MANY else []
    # A stuck switch or a reversed meter unlocks them all, and each then finds it for itself.
    latest_s = min((each.unlocked_s for each in enabled), default=0.0)
    fallen = [each for each in enabled if each.unlocked_s <= latest_s + TOGETHER_S]
    return [*crowd, *fallen] if len(fallen) >= MANY else crowd
