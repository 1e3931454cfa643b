"""Random sequences of puts and faults, thrown at every kind."""

from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from drivers.sim import Beam, Fault
from drivers.sim.devices import SimActuator, SimMover
from ioc.links import KINDS, Mode, State
from ioc.links.signals import Refused
from tests.support.rig import Rig

STEP_S = 0.1
NOTICE_S = 8.0  # for a fault to show in every reading: a star looks at one branch at a time
READINGS = ("phase_deg", "error_ps", "in_spec")
LASTING = (Fault.DISCONNECT, Fault.NO_SIGNAL, Fault.FROZEN)

PUTS = st.one_of(
    st.tuples(st.just("mode"), st.sampled_from([Mode.RUN, *Mode])),
    st.tuples(st.just("sim.fault"), st.sampled_from([Fault.NONE, *Fault])),
    st.tuples(st.just("sim.beam"), st.sampled_from(Beam)),
    st.tuples(st.sampled_from(["setpoint_ps", "sim.disturbance_ps"]), st.floats(-30, 30)),
    st.tuples(st.sampled_from(["calibrate", "calibrate", "abort", "reset"]), st.just(True)),
    st.tuples(st.just("inhibit"), st.booleans()),
    st.tuples(st.just("ki"), st.floats(0.5, 25)),
    st.tuples(st.just("kp"), st.floats(0, 1.5)),
)
SEQUENCES = st.lists(
    st.tuples(PUTS, st.sampled_from([0, 1, 3, 10, 30, 110])), min_size=6, max_size=14
)


class Watcher:
    """Looks over the plant's shoulder at every move that the link sends."""

    def __init__(self, rig):
        self.rig, self.violations = rig, []
        self.fault_since_s = self.mode_since_s = 0.0
        for name, device in rig.plant.devices.items():
            need = rig.plant.needs.get(name)
            if isinstance(device, SimMover) and need and not need.selects_only:
                verb = "move" if isinstance(device, SimActuator) else "select"
                setattr(device, verb, self._watched(name, device, getattr(device, verb)))

    def _watched(self, name, device, send):
        def watched(value):
            rig = self.rig
            restoring = bool(rig.link.save()["way_back"]) if rig["state"] != "Locked" else False
            if isinstance(device, SimActuator) and not device.spec.low <= value <= device.spec.high:
                self.violations.append(f"{name} sent out of range")
            if self.disturbs(name) and rig.plant.surroundings.gap_s() <= 0:
                self.violations.append(f"{name} moved in beam")
            by_itself = not restoring and not rig["calibrate"] and rig["cal_state"] != "Running"
            if by_itself and rig["mode"] is not Mode.RUN and self.age(self.mode_since_s) > 3:
                self.violations.append(f"{name} moved in {rig['mode']}")
            if by_itself and rig["state"] is State.HOLDING and self.faulty_for(0.5):
                self.violations.append(f"{name} moved while holding")
            return send(value)

        return watched

    def disturbs(self, name):
        return "coarse" in name or not isinstance(self.rig.plant.devices[name], SimActuator)

    def age(self, since_s):
        return self.rig.clock.now() - since_s

    def faulty_for(self, duration_s):
        return (
            self.rig.plant.surroundings.fault in LASTING
            and self.age(self.fault_since_s) > duration_s
        )

    def put(self, name, value):
        if name == "sim.fault" and value is not self.rig.plant.surroundings.fault:
            self.fault_since_s = self.rig.clock.now()
        if name == "mode":
            self.mode_since_s = self.rig.clock.now()
        with suppress(Refused):
            self.rig.put(name, value)

    def run(self, steps):
        rig = self.rig
        for _ in range(steps):
            looping = rig["state"] in (State.LOCKED, State.ACQUIRING)
            before_ps = rig["correction_ps"]
            rig.run(STEP_S)
            if looping and rig["state"] in (State.LOCKED, State.ACQUIRING):
                largest_ps = 3 * STEP_S * rig.link.settings.slew_ps_per_s + 1.3  # one DDS step
                assert abs(rig["correction_ps"] - before_ps) <= largest_ps
            if self.faulty_for(NOTICE_S):
                assert [name for name in READINGS if rig.signals[name].good] == []
                assert rig["state"] is not State.LOCKED
            assert rig["state"] is not State.FAULT, rig["reason_detail"]
            assert rig["state"] is State.LOCKED or 0 < len(rig["reason"]) < 40
            assert self.violations == []


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=25, suppress_health_check=list(HealthCheck))
@given(
    sequence=SEQUENCES,
    seed=st.integers(0, 50),
    method=st.sampled_from(["enhanced"] * 3 + ["published"]),
)
def test_the_invariants_hold_and_the_link_relocks(kind, sequence, seed, method):
    rig = Rig(kind, seed=seed, method=method).reach(State.LOCKED, 900)
    watcher, (kp, ki) = Watcher(rig), rig.link.settings.gains
    for put, steps in sequence:
        watcher.put(*put)
        watcher.run(steps)
    for put in [
        *[("sim.fault", Fault.NONE), ("sim.beam", Beam.OFF), ("inhibit", False)],
        *[("abort", True), ("mode", Mode.RUN), ("ki", 0.0), ("kp", kp), ("ki", ki)],
    ]:
        watcher.put(*put)
    watcher.run(300)
    rig.lock()
    assert rig.true_delay_ps() == pytest.approx(rig["setpoint_ps"], abs=2.5)
