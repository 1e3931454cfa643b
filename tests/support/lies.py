"""What the tests of the protection share."""

from ioc.links import State
from tests.support.rig import Rig

LOOPS = ["wdm", "interferometer", "delayline"]


def link(kind, *, monitored=True, prepare=lambda plant: None, **keys):
    """Locked. `prepare` sees the plant before the link does."""
    if kind == "star":
        keys = {"branches": 3, **keys}
    rig = Rig(kind, start=False, **keys)
    if not monitored:
        for name in [name for name in rig.plant.devices if name.endswith("monitor")]:
            del rig.plant.devices[name]
    prepare(rig.plant)
    rig.restart(down_s=0)
    rig.reach(State.LOCKED, 900).run(2)
    rig.zero_ps = rig.mean(rig.plant.true_delay_ps, 1)
    return rig


def off_ps(rig):
    return rig.plant.true_delay_ps() - rig.zero_ps


def worst_ps(rig, duration_s):
    """The far end's greatest distance from where it is now."""
    start_ps, worst = rig.plant.true_delay_ps(), 0.0
    for _ in range(round(duration_s / 0.05)):
        rig.run(0.05)
        worst = max(worst, abs(rig.plant.true_delay_ps() - start_ps))
    return worst


def limit_ps(rig):
    return 1.0 if rig.kind == "interferometer" else 10.0


def assert_back(rig, limit_s=60, within_ps=1.0):
    rig.reach(State.LOCKED, limit_s).run(3)
    assert rig["state"] is State.LOCKED
    assert abs(rig.mean(lambda: off_ps(rig)) - rig["setpoint_ps"]) < within_ps


def ramp(rig, to_ps, ps_per_s=2.0):
    from_ps = rig.plant.disturbance_ps
    steps = round(abs(to_ps - from_ps) / ps_per_s * 10)
    for step in range(1, steps + 1):
        rig.plant.disturbance_ps = from_ps + (to_ps - from_ps) * step / steps
        rig.run(0.1)
