"""One seeded sequence of puts, beam, kills and faults, and its referee."""

from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random

from benchmarks.campaign.faults import TROUBLES, End
from benchmarks.campaign.subject import TICK_S, Subject
from drivers.sim import Beam
from ioc.links import Mode, State

LOCKED_WRONG_S = 10.0
RECOVERED_PS = 1.0
PUBLISHED_PS = 1.0  # more, for the papers' methods: the residue of a gain of 100, a word's rounding
RECOVERY_S = 120.0
WAITS_S = (0.0, 0.2, 1.0, 3.0, 6.0, 13.0)
ACTIONS = {"Relock": "relock", "Calibrate": "calibrate", "ZeroMonitor": "zero_monitor"}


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
    """Whatever takes a far end further from its set point, and is not done to it, is the IOC's."""

    def __init__(self, subject: Subject, outcome: Outcome) -> None:
        self._subject, self._outcome = subject, outcome
        self._off_ps = self._distances_ps()
        self._wrong_way_ps = [0.0] * len(self._off_ps)
        self._done_away_ps = self._locked_wrong_s = 0.0
        self._shown = ("", "")

    @property
    def away(self) -> bool:
        """A calibration or a coarse step may disturb the output, until it is back."""
        return bool(self._subject.rig.link.away)

    def note(self, text: str) -> None:
        off = " ".join(f"{ps:.2f}" for ps in self._subject.errors_ps())
        self._outcome.story.append(f"{self._subject.rig.clock.now():7.1f} s  [{off}]  {text}")

    def from_outside(self, deed: Callable[[], object]) -> None:
        before_ps = self._subject.errors_ps()
        deed()
        if self.away:
            changes_ps = zip(before_ps, self._subject.errors_ps(), strict=True)
            self._done_away_ps += max(abs(after - before) for before, after in changes_ps)
        else:
            for at, after_ps in enumerate(self._distances_ps()):
                self._off_ps[at] += after_ps - abs(before_ps[at])

    def disturb(self, size_ps: float, deed: Callable[[], object]) -> None:
        """A change of the line, which the output need not show while the link is away."""
        self._done_away_ps += self.away * 2 * abs(size_ps)
        self.from_outside(deed)

    def run(self, duration_s: float, until: Callable[[], bool] = lambda: False) -> None:
        subject, outcome, rig = self._subject, self._outcome, self._subject.rig
        for _ in range(round(duration_s / TICK_S)):
            subject.tick()
            if (shown := (rig["state"], rig["reason"])) != self._shown:
                self._shown = shown
                self.note(f"    {rig['state']}: {rig['reason_detail']} {rig['cal_message']}")
            if self.away:
                continue
            off_ps = self._distances_ps()
            for at, (before_ps, now_ps) in enumerate(zip(self._off_ps, off_ps, strict=True)):
                gone_ps = self._wrong_way_ps[at] + now_ps - before_ps - self._done_away_ps
                self._wrong_way_ps[at] = max(0.0, gone_ps)
            self._off_ps, self._done_away_ps = off_ps, 0.0
            outcome.wrong_way_ps = max(outcome.wrong_way_ps, *self._wrong_way_ps)
            wrong = rig["state"] is State.LOCKED and max(off_ps) > subject.limit_ps
            self._locked_wrong_s = (self._locked_wrong_s + TICK_S) * wrong
            outcome.locked_wrong_s = max(outcome.locked_wrong_s, self._locked_wrong_s)
            if until():
                return

    def _distances_ps(self) -> list[float]:
        return [abs(error_ps) for error_ps in self._subject.errors_ps()]


def play(kind: str, seed: int) -> Outcome:
    random, outcome = Random(f"{kind}/{seed}"), Outcome()
    subject = Subject(
        kind,
        seed,
        "published" if random.random() < 0.2 else "enhanced",
        monitored=random.random() < 0.6,
        equal_fibres=kind == "star" and random.random() < 0.2,
    )
    referee = Referee(subject, outcome)
    referee.note(f"{subject.method}, {'with' if subject.monitored else 'without'} a monitor")
    for _ in range(2):
        _act(subject, referee, random, random.randint(0, 2))
        name, end = _begin_trouble(subject, referee, random)
        outcome.troubles.append(name)
        referee.run(random.choice(WAITS_S))
        _act(subject, referee, random, random.randint(1, 4))
        referee.note(f"end of {name}")
        end()
        _recover(subject, referee, outcome)
    if outcome.wrong_way_ps > subject.limit_ps:
        outcome.failures.append(f"moved {outcome.wrong_way_ps:.1f} ps the wrong way")
    if outcome.locked_wrong_s > LOCKED_WRONG_S:
        outcome.failures.append(f"Locked and wrong for {outcome.locked_wrong_s:.1f} s")
    return outcome


def _begin_trouble(subject: Subject, referee: Referee, random: Random) -> tuple[str, End]:
    witnessed = subject.monitored or subject.kind in ("interferometer", "star")
    ends: list[End | None] = [None]
    while not ends[-1]:
        name, trouble = random.choice(list(TROUBLES.items()))
        if trouble.needs_witness and not witnessed:
            continue
        if trouble.sticks:  # no software can bring back what sticks away from its place
            referee.run(RECOVERY_S, lambda: True)
        referee.from_outside(lambda: ends.append(trouble.start(subject, random)))  # noqa: B023
    referee.note(name)
    return name, ends[-1]


def _act(subject: Subject, referee: Referee, random: Random, deeds: int) -> None:
    """What operators, the machine and the fibre do meanwhile."""
    step_ps = 10 * subject.limit_ps
    for _ in range(deeds):
        name, value = random.choice(
            [
                *[("sim.disturbance_ps", random.uniform(-step_ps, step_ps) / 2)] * 4,
                *[("setpoint_ps", random.uniform(-step_ps, step_ps) / 2)] * 2,
                *[("mode", random.choice([Mode.RUN, *Mode]))] * 2,
                *[("kill", random.choice([0.5, 2.0, 30.0]))] * 2,
                ("sim.beam", random.choice(list(Beam))),
                ("inhibit", random.random() < 0.6),
                ("ki", random.uniform(0.5, 12)),
                ("calibrate", True),
                (random.choice(["abort", "reset"]), True),
            ]
        )
        referee.note(f"{name} = {value}")
        if name == "kill":
            referee.from_outside(lambda: subject.kill(value))  # noqa: B023
        else:
            size_ps = value - subject.rig[name] if name == "sim.disturbance_ps" else 0.0
            referee.disturb(size_ps, lambda: subject.put(name, value))  # noqa: B023
        referee.run(random.choice(WAITS_S))


def _recover(subject: Subject, referee: Referee, outcome: Outcome) -> None:
    """By itself, or by the first action that the link's reason names."""
    rig = subject.rig
    for name, value in (("sim.beam", Beam.OFF), ("inhibit", False), ("mode", Mode.RUN)):
        subject.put(name, value)
    tolerance_ps = RECOVERED_PS + PUBLISHED_PS * (subject.method == "published")

    def back() -> bool:
        settled = rig["state"] is State.LOCKED and rig["cal_state"] != "Running"
        return settled and max(map(abs, subject.errors_ps())) < tolerance_ps / 2

    referee.run(1.0)
    referee.run(RECOVERY_S, back)
    if rig["state"] is not State.LOCKED:
        text = f"{rig['reason']} {rig['reason_detail']}"
        if named := sorted((word for word in ACTIONS if word in text), key=text.index):
            outcome.action = named[0]
            referee.note(f"operator: {named[0]}")
            subject.put(ACTIONS[named[0]])
            referee.run(1.0)
            referee.run(RECOVERY_S, back)
    state, left_ps = rig["state"], max(map(abs, subject.mean_errors_ps()))
    outcome.left_ps = max(outcome.left_ps, left_ps)
    if state is not State.LOCKED or left_ps > tolerance_ps:
        outcome.failures.append(f"left {state} and {left_ps:.2f} ps off: {rig['reason']}")
