"""The faults and lies. Each begins when it is called, and returns what ends it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Any

from benchmarks.campaign.subject import Subject
from drivers.sim import Fault
from drivers.sim.faults import BranchFault, Lie
from drivers.sim.lies import Delay, Filter

End = Callable[[], None]
Start = Callable[[Subject, Random], End | None]
"""Gives None if it does not apply to this link."""

LOOP_ACTUATORS = {"delayline": ["forward_fine", "return_fine"]}


@dataclass(frozen=True)
class Trouble:
    start: Start
    needs_witness: bool = False  # or no software could see it
    sticks: bool = False


TROUBLES: dict[str, Trouble] = {}


def trouble(**traits: bool) -> Callable[[Start], Start]:
    def register(start: Start) -> Start:
        TROUBLES[start.__name__] = Trouble(start, **traits)
        return start

    return register


def _meter(subject: Subject) -> Any:
    return subject.plant.devices[subject.plant.LOOP_METER]


def _deg_per_ps(subject: Subject) -> float:
    crossings = 1 if subject.kind == "interferometer" else 2
    frequency_hz = 6e9 if subject.kind == "star" else subject.plant.frequency_hz
    return 360e-12 * frequency_hz * crossings


def _mislead(device: Any, distort: Callable[[float], float]) -> End:
    device.mislead(distort)
    return lambda: device.mislead(None)


def _since(subject: Subject) -> Callable[[], float]:
    clock, start_s = subject.rig.clock, subject.rig.clock.now()
    return lambda: clock.now() - start_s


def _either(random: Random, least: float, most: float) -> float:
    return random.choice((-1, 1)) * math.exp(random.uniform(math.log(least), math.log(most)))


def _loop_actuator(subject: Subject, random: Random) -> Any:
    names = LOOP_ACTUATORS.get(subject.kind, [subject.plant.LOOP_ACTUATOR])
    return subject.plant.devices[random.choice(names)]


def _other_actuators(subject: Subject) -> list[Any]:
    plant = subject.plant
    loop = LOOP_ACTUATORS.get(subject.kind, [plant.LOOP_ACTUATOR])
    names = (name for name in plant.positions() if name in plant.needs and name not in loop)
    return [plant.devices[name] for name in names if plant.needs[name].required]


def _tell(device: Any, lie: Lie) -> End:
    device.tell(lie)
    return lambda: device.tell(None)


def _bend(actuator: Any, reached: Callable[[float], float]) -> End:
    actuator._reached = reached

    def end() -> None:
        del actuator._reached
        actuator.tell(None)

    return end


@trouble()
def honest_fault(subject: Subject, random: Random) -> End:
    faults = (Fault.DISCONNECT, Fault.NO_SIGNAL, Fault.FROZEN, Fault.SPIKE)
    subject.plant.inject(random.choice(faults))
    return lambda: subject.plant.inject(Fault.NONE)


@trouble()
def dead_meter(subject: Subject, random: Random) -> End:
    value = random.choice((0.0, -90.0, random.uniform(-90, 90)))
    return _mislead(_meter(subject), lambda _: value)


@trouble()
def meter_stays_with_its_noise(subject: Subject, random: Random) -> End:
    value = _meter(subject).true_value()
    return _mislead(_meter(subject), lambda _: value)


@trouble()
def reversed_meter(subject: Subject, random: Random) -> End:
    about = random.choice((0.0, _meter(subject).true_value()))
    return _mislead(_meter(subject), lambda value: 2 * about - value)


@trouble()
def meter_changes_range(subject: Subject, random: Random) -> End:
    about, gain = _meter(subject).true_value(), random.choice((0.1, 0.3, 3.0, 10.0))
    return _mislead(
        _meter(subject), lambda value: about + gain * math.remainder(value - about, 360)
    )


@trouble(needs_witness=True)
def meter_offset(subject: Subject, random: Random) -> End:
    offset = _either(random, 1.5 * subject.limit_ps, 400) * _deg_per_ps(subject)
    return _mislead(_meter(subject), lambda value: value + offset)


@trouble(needs_witness=True)
def meter_creeps(subject: Subject, random: Random) -> End:
    rate, since = _either(random, 0.3, 5) * _deg_per_ps(subject), _since(subject)
    return _mislead(_meter(subject), lambda value: value + rate * since())


@trouble()
def reference_unlocked(subject: Subject, random: Random) -> End:
    rate, since = _either(random, 12, 500) * _deg_per_ps(subject), _since(subject)
    return _mislead(_meter(subject), lambda value: value + rate * since())


@trouble(needs_witness=True)
def meter_wobbles(subject: Subject, random: Random) -> End:
    size, since = _either(random, 3, 80) * _deg_per_ps(subject), _since(subject)
    per_s = math.tau / random.uniform(1, 20)
    return _mislead(_meter(subject), lambda value: value + size * math.sin(per_s * since()))


@trouble()
def meter_reads_rubbish(subject: Subject, random: Random) -> End:
    noise, own = random.choice((1.0, 5.0, 90.0)), Random(random.random())
    return _mislead(_meter(subject), lambda value: value + own.gauss(0, noise))


@trouble()
def late_meter(subject: Subject, random: Random) -> End:
    return _mislead(_meter(subject), Delay(random.randint(1, 8)))


@trouble()
def filtered_meter(subject: Subject, random: Random) -> End:
    meter = _meter(subject)
    return _mislead(meter, Filter(subject.rig.clock, random.uniform(0.1, 1), wraps=meter.wraps))


@trouble(sticks=True)
def stuck_actuator(subject: Subject, random: Random) -> End | None:
    if subject.kind == "star" and not subject.monitored:
        return None  # nothing else sees a DDS
    return _tell(_loop_actuator(subject, random), Lie.STUCK)


@trouble(sticks=True)
def stuck_switch_or_coarse_actuator(subject: Subject, random: Random) -> End | None:
    if subject.kind == "star":
        return _tell(subject.plant.devices["switch"], Lie.STUCK)
    devices = _other_actuators(subject)
    return _tell(random.choice(devices), Lie.STUCK) if devices else None


@trouble(sticks=True)
def actuator_changes_gain(subject: Subject, random: Random) -> End | None:
    if subject.kind == "star":
        return None
    actuator, gain = _loop_actuator(subject, random), random.choice((-1.0, 0.2, 2.0))
    about = actuator.setting
    return _bend(actuator, lambda told: about + gain * (told - about))


@trouble()
def backlash(subject: Subject, random: Random) -> End | None:
    if subject.kind in ("star", "interferometer"):  # 3 ps of play alone is over the latter's limit
        return None
    return _tell(_loop_actuator(subject, random), Lie.BACKLASH)


@trouble()
def power_cut(subject: Subject, random: Random) -> End:
    if random.random() < 0.3:
        subject.plant.inject(Fault.POWER_CUT)
    elif subject.kind == "star":
        random.choice(list(subject.plant.ends.values())).inject(BranchFault.POWER_CUT)
    else:
        random.choice([_loop_actuator(subject, random), *_other_actuators(subject)]).cut_power()
    return lambda: None


@trouble()
def someone_else_moves_it(subject: Subject, random: Random) -> End:
    _loop_actuator(subject, random).meddle(random.uniform(3, 14))
    return lambda: None


@trouble()
def wild_thermometer(subject: Subject, random: Random) -> End | None:
    if not subject.feed_forward():
        return None
    name = "B01_thermometer" if subject.kind == "star" else "thermometer"
    since, rate = _since(subject), _either(random, 0.1, 5)
    distortions: list[Callable[[float], float]] = [
        lambda _: 85.0,
        lambda _: -127.0,
        lambda _: 0.0,
        lambda degc: degc + 6,
        lambda degc: degc + rate * since(),
    ]
    return _mislead(subject.plant.devices[name], random.choice(distortions))


@trouble()
def lying_monitor(subject: Subject, random: Random) -> End | None:
    if not subject.monitored:
        return None
    monitor = subject.plant.devices["B01_monitor" if subject.kind == "star" else "monitor"]
    offset_ps, value_ps = _either(random, 5, 3000), monitor.true_value()
    return _mislead(monitor, random.choice((lambda ps: ps + offset_ps, lambda _: value_ps)))


@trouble()
def switch_misroutes(subject: Subject, random: Random) -> End | None:
    """One port reaches another's fibre, or a second stage sticks and all branches' ports do."""
    if subject.kind != "star":
        return None
    switch, names = subject.plant.devices["switch"], list(subject.plant.ends)
    reached = random.choice([*names, "reflector"])
    ports = names if random.random() < 0.5 else [random.choice(names)]
    switch._reached = lambda told: reached if told in ports else told
    return lambda: delattr(switch, "_reached")


@trouble()
def reflector_moves(subject: Subject, random: Random) -> End | None:
    if subject.kind != "star":
        return None
    meter, switch = _meter(subject), subject.plant.devices["switch"]
    # Without a monitor, less could be a drift of all fibres while the link is off or down.
    round_trip_ps = 2 * _either(random, 15 if subject.monitored else 200, 3000)

    def distort(phase_deg: float) -> float:
        longer = switch.setting == "reflector"
        return float(phase_deg + longer * 360e-12 * meter.frequency_hz * round_trip_ps)

    return _mislead(meter, distort)


@trouble()
def lying_tap_meter(subject: Subject, random: Random) -> End | None:
    if subject.kind != "interferometer":
        return None
    return _tell(subject.plant.devices["tap_meter"], random.choice(list(Lie)[:5]))


@trouble()
def meter_clips(subject: Subject, random: Random) -> End:
    about = _meter(subject).true_value()
    most = random.uniform(0.2, 3) * subject.limit_ps * _deg_per_ps(subject)
    return _mislead(
        _meter(subject),
        lambda value: about + min(max(math.remainder(value - about, 360), -most), most),
    )


@trouble()
def meter_loses_its_sign(subject: Subject, random: Random) -> End:
    about = _meter(subject).true_value()
    return _mislead(_meter(subject), lambda value: about + abs(math.remainder(value - about, 360)))


@trouble()
def meter_drops_out(subject: Subject, random: Random) -> End:
    since, period_s, dead = _since(subject), random.uniform(0.3, 6), random.choice((0.0, -90.0))
    out_s = random.uniform(0.1, 0.7) * period_s
    return _mislead(_meter(subject), lambda value: dead if since() % period_s < out_s else value)


@trouble()
def meter_refreshes_seldom(subject: Subject, random: Random) -> End:
    since, period_s = _since(subject), random.uniform(0.2, 3)
    held: dict[float, float] = {}
    return _mislead(_meter(subject), lambda value: held.setdefault(since() // period_s, value))


@trouble()
def meter_loses_digits(subject: Subject, random: Random) -> End:
    step = random.uniform(0.05, 0.8) * subject.limit_ps * _deg_per_ps(subject)
    return _mislead(_meter(subject), lambda value: round(value / step) * step)


@trouble()
def meter_jumps_to_and_fro(subject: Subject, random: Random) -> End:
    own, chance = Random(random.random()), random.uniform(0.02, 0.4)
    jump = random.choice((180.0, 90.0, 10.0))
    return _mislead(_meter(subject), lambda value: value + jump * (own.random() < chance))


@trouble(sticks=True)
def actuator_meets_a_stop(subject: Subject, random: Random) -> End | None:
    if subject.kind == "star":
        return None
    actuator = _loop_actuator(subject, random)
    about, room = actuator.setting, random.random() * subject.limit_ps / actuator.ps_per_unit
    return _bend(actuator, lambda told: min(max(told, about - room), about + room))
