"""Judges a link by its plant's truth, ten times a second."""

from collections.abc import Callable
from dataclasses import dataclass, field

from benchmarks.campaign.subject import TICK_S, Subject
from ioc.links import State

NEWS_S = {"star": 8.0}  # for a real change of the line to be measured; on other kinds, 1.5 s


@dataclass
class Outcome:
    troubles: list[str] = field(default_factory=list)
    wrong_way_ps: float = 0.0
    locked_wrong_s: float = 0.0
    left_ps: float = 0.0
    action: str = ""
    failures: list[str] = field(default_factory=list)
    story: list[str] = field(default_factory=list)


class Referee:
    """Whatever takes a far end further from its set point, and is not done to it, is the IOC's.

    A move is not wrong if it was right for the line as that was a moment ago. While a calibration
    or a coarse step has the link away from its operating point, only where it comes back counts.
    """

    def __init__(self, subject: Subject, outcome: Outcome) -> None:
        self._subject, self._outcome = subject, outcome
        self._errors_ps = subject.errors_ps()
        self._wrong_way_ps = [0.0] * len(self._errors_ps)
        self._undoing_ps = [0.0] * len(self._errors_ps)
        self._steps: list[tuple[float, float]] = []  # of the first end's line: when, and how far
        self._done_away_ps = self._locked_wrong_s = 0.0
        self._shown = ("", "")

    def note(self, text: str) -> None:
        off = " ".join(f"{ps:.2f}" for ps in self._subject.errors_ps())
        self._outcome.story.append(f"{self._subject.rig.clock.now():7.1f} s  [{off}]  {text}")

    def from_outside(self, deed: Callable[[], object], line_ps: float = 0.0) -> None:
        """Something is done to the link, which may change its line by so much."""
        subject = self._subject
        away, before_ps = subject.rig.link.away, subject.errors_ps()
        setpoint_ps = subject.rig["setpoint_ps"]
        deed()
        changes_ps = [b - a for a, b in zip(before_ps, subject.errors_ps(), strict=True)]
        if step_ps := line_ps or (subject.rig["setpoint_ps"] == setpoint_ps and changes_ps[0]):
            self._steps.append((subject.rig.clock.now(), step_ps))
        if away:
            self._done_away_ps += max(2 * abs(line_ps), *map(abs, changes_ps))
        else:
            self._errors_ps = [a + b for a, b in zip(self._errors_ps, changes_ps, strict=True)]

    def allow_undoing(self, before_ps: list[float]) -> None:
        """Actuators have been displaced. Putting them back may go either way, one by one."""
        changes_ps = zip(before_ps, self._subject.errors_ps(), strict=True)
        self._undoing_ps = [abs(after - before) for before, after in changes_ps]

    def run(self, duration_s: float, until: Callable[[], bool] = lambda: False) -> None:
        rig = self._subject.rig
        for _ in range(round(duration_s / TICK_S)):
            self._subject.tick()
            if (shown := (rig["state"], rig["reason"])) != self._shown:
                self._shown = shown
                self.note(f"    {rig['state']}: {rig['reason_detail']} {rig['cal_message']}")
            if not rig.link.away:
                self._judge()
                if until():
                    return

    def _judge(self) -> None:
        subject, outcome = self._subject, self._outcome
        errors_ps, since_s = subject.errors_ps(), subject.rig.clock.now()
        since_s -= NEWS_S.get(subject.kind, 1.5)
        self._steps = [step for step in self._steps if step[0] >= since_s]
        news_ps = [sum(ps for _, ps in self._steps[at:]) for at in range(len(self._steps) + 1)]
        for at, (before_ps, now_ps) in enumerate(zip(self._errors_ps, errors_ps, strict=True)):
            gone_ps = min(abs(now_ps - ps) - abs(before_ps - ps) for ps in (news_ps, [0.0])[at > 0])
            undone_ps = min(max(gone_ps, 0.0), self._undoing_ps[at])
            self._undoing_ps[at] -= undone_ps
            gone_ps -= undone_ps
            self._wrong_way_ps[at] = max(0.0, self._wrong_way_ps[at] + gone_ps - self._done_away_ps)
        self._errors_ps, self._done_away_ps = errors_ps, 0.0
        if outcome.wrong_way_ps <= subject.limit_ps < max(self._wrong_way_ps):
            self.note("WRONG WAY")
        outcome.wrong_way_ps = max(outcome.wrong_way_ps, *self._wrong_way_ps)
        wrong = subject.rig["state"] is State.LOCKED and max(map(abs, errors_ps)) > subject.limit_ps
        self._locked_wrong_s = (self._locked_wrong_s + TICK_S) * wrong
        outcome.locked_wrong_s = max(outcome.locked_wrong_s, self._locked_wrong_s)
