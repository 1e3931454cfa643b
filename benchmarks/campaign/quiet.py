"""No false alarm: real steps and ramps on a plant with doubled noise must never hold a link."""

from dataclasses import dataclass
from random import Random
from typing import Any

from ioc.links import State
from tests.support.rig import Rig

FASTEST_PS_PER_S = 2.0
RAMP_STEP_S = 0.1
RANGES_PS = {"wdm": 150.0, "interferometer": 100.0, "delayline": 400.0, "star": 400.0}


@dataclass
class Quiet:
    steps: int
    ramps: int
    holds: list[str]


def run_quiet(
    kind: str, seed: int, duration_s: float, pause_s: float, rate_hz: float = 10.0, **keys: Any
) -> Quiet:
    """Something happens to the line after each pause, which is `pause_s` on average."""
    if kind == "star":
        keys = {"branches": 3, "carry_hz": rate_hz, **keys}
    rig = Rig(kind, seed=seed, sim={"error_scale": 2, "beam": "Cycle"}, rate_hz=rate_hz, **keys)
    rig.reach(State.LOCKED, 3600)
    random, quiet = Random(f"quiet/{kind}/{seed}"), Quiet(0, 0, [])

    def note_hold() -> None:
        if rig["state"] in (State.HOLDING, State.FAULT):
            quiet.holds.append(f"{rig.clock.now():.0f} s: {rig['reason_detail']}")

    rig.link.state.listen(note_hold)
    largest_ps, range_ps = 10.0 if kind == "interferometer" else 100.0, RANGES_PS[kind]
    lines = list(rig.plant.branches.values()) or [rig.plant]
    while rig.clock.now() < duration_s:
        rig.run(random.expovariate(1 / pause_s))
        line = random.choice(lines)
        if random.random() < 0.5:
            quiet.steps += 1
            to_ps = line.disturbance_ps + random.uniform(-largest_ps, largest_ps)
            line.disturbance_ps = min(max(to_ps, -range_ps), range_ps)
            continue
        quiet.ramps += 1
        step_ps = RAMP_STEP_S * FASTEST_PS_PER_S * random.choice((-1, 1, random.uniform(-1, 1)))
        ramping = random.choice(([line], lines))
        for _ in range(random.randint(10, 900)):
            for each in ramping:
                each.disturbance_ps = min(max(each.disturbance_ps + step_ps, -range_ps), range_ps)
            rig.run(RAMP_STEP_S)
    return quiet
