"""One seeded sequence of puts, beam, kills and faults."""

from random import Random

from benchmarks.campaign.faults import TROUBLES, End
from benchmarks.campaign.referee import Outcome, Referee
from benchmarks.campaign.subject import Subject
from drivers.sim import Beam
from ioc.links import Mode, State

LOCKED_WRONG_S = 10.0
RECOVERED_PS = 1.0
PUBLISHED_PS = 1.5  # more, which the papers' methods leave without any fault
SETTLE_S, RECOVERY_S, CALIBRATION_S = 4.0, 40.0, 3000.0
WAITS_S = (0.0, 0.2, 1.0, 3.0, 6.0, 13.0)
ACTIONS = {"Relock": "relock", "Calibrate": "calibrate", "ZeroMonitor": "zero_monitor"}


def play(kind: str, seed: int, among: int = len(TROUBLES)) -> Outcome:
    """Its troubles are `among` the first so many, so that a story can outlast a longer list."""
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
        name, end = _begin_trouble(subject, referee, random, among)
        outcome.troubles.append(name)
        referee.run(random.choice(WAITS_S))
        _act(subject, referee, random, random.randint(1, 4))
        if name == "actuator_changes_gain":  # its change back is a second fault
            referee.run(CALIBRATION_S, lambda: True)
            referee.from_outside(end)
        else:  # what a stuck actuator does when freed is the IOC's doing, which has wound it up
            end()
        referee.note(f"end of {name}")
        _recover(subject, referee, outcome)
    if outcome.wrong_way_ps > subject.limit_ps:
        outcome.failures.append(f"moved {outcome.wrong_way_ps:.1f} ps the wrong way")
    if outcome.locked_wrong_s > LOCKED_WRONG_S:
        outcome.failures.append(f"Locked and wrong for {outcome.locked_wrong_s:.1f} s")
    return outcome


def _begin_trouble(
    subject: Subject, referee: Referee, random: Random, among: int
) -> tuple[str, End]:
    witnessed = subject.monitored or subject.kind in ("interferometer", "star")
    ends: list[End | None] = [None]
    while not ends[-1]:
        name, trouble = random.choice(list(TROUBLES.items())[:among])
        if trouble.needs_witness and not witnessed:
            continue
        if trouble.sticks:  # no software can bring back what sticks away from its place
            referee.run(CALIBRATION_S, lambda: True)
        before_ps = subject.errors_ps()
        referee.from_outside(lambda: ends.append(trouble.start(subject, random)))  # noqa: B023
        referee.allow_undoing(before_ps)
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
            referee.from_outside(lambda: subject.put(name, value), size_ps)  # noqa: B023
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

    def wait() -> None:
        referee.run(1.0)
        referee.run(CALIBRATION_S, lambda: rig["cal_state"] != "Running")
        referee.run(RECOVERY_S, back)
        referee.run(SETTLE_S)
        referee.run(RECOVERY_S * (rig["state"] is not State.LOCKED), back)

    wait()
    if rig["state"] is not State.LOCKED:
        text = f"{rig['reason']} {rig['reason_detail']}"
        if named := sorted((word for word in ACTIONS if word in text), key=text.index):
            outcome.action = named[0]
            referee.note(f"operator: {named[0]}")
            subject.put(ACTIONS[named[0]])
            wait()
    state, left_ps = rig["state"], max(map(abs, subject.mean_errors_ps()))
    outcome.left_ps = max(outcome.left_ps, left_ps)
    if state is not State.LOCKED or left_ps > tolerance_ps:
        outcome.failures.append(f"left {state} and {left_ps:.2f} ps off: {rig['reason']}")
