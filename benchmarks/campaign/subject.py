"""The link under test, saved and restarted as the IOC would do it."""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from ioc.app.state.keeper import REFRESH_S
from ioc.control.drift import Model, Response, Term
from ioc.links import State
from ioc.links.signals import Refused
from tests.support.rig import Rig

TICK_S = 0.1
SAVED_SETTINGS = ("mode", "inhibit", "setpoint_ps", "ki")
# What the loop cannot see is left out, so that 1 ps at the end says something about the recovery.
STILL_ROOMS = {"wdm": {"room_swing_degc": 0}, "star": {"room_swing_degc": 0}}
FED_FORWARD_PS_PER_DEGC = {"wdm": 3.0, "star": 4.0, "delayline": 1.7}


def _seen_ps(end: Any, clock: Any) -> float:
    """A star's end, without the drift of its receiver."""
    return float(end.true_delay_ps() - end.arrival_ps() + end.fibre_ps(clock.now()))


class Subject:
    def __init__(
        self, kind: str, seed: int, method: str, *, monitored: bool, equal_fibres: bool = False
    ) -> None:
        keys: dict[str, Any] = {"branches": 3} if kind == "star" else {}
        if kind == "interferometer" and method == "published":
            keys["scan_step_deg"] = 10.0
        sim = STILL_ROOMS.get(kind, {})
        self.rig = rig = Rig(kind, seed=seed, method=method, sim=sim, start=False, **keys)
        self.kind, self.method, self.monitored, self.plant = kind, method, monitored, rig.plant
        self.limit_ps = 1.0 if kind == "interferometer" else 10.0
        if not monitored:
            for name in [name for name in self.plant.devices if name.endswith("monitor")]:
                del self.plant.devices[name]
        if equal_fibres:
            for end in self.plant.ends.values():
                end.length_km, end.dispersion_ps = 1.0, 27.2
        rig.restart(down_s=0)
        rig.reach(State.LOCKED, 900)
        self._truths: list[Callable[[], float]] = [
            partial(_seen_ps, end, rig.clock) for end in self.plant.branches.values()
        ] or [self.plant.true_delay_ps]
        self._zeros_ps = [0.0] * len(self._truths)
        self._zeros_ps = self.mean_errors_ps()
        self._watch_memory()

    def errors_ps(self) -> list[float]:
        """Each far end's true distance from its set point."""
        known_ps = self.rig["setpoint_ps"]
        if self.kind == "delayline":
            known_ps += self.plant.fibres_ps()[1]
        pairs = zip(self._truths, self._zeros_ps, strict=True)
        errors_ps = [truth() - zero_ps - known_ps for truth, zero_ps in pairs]
        if self.kind == "interferometer":  # whose output is a phase, in no cycle in particular
            return [math.remainder(errors_ps[0], 1e12 / self.plant.frequency_hz)]
        return errors_ps

    def mean_errors_ps(self) -> list[float]:
        rows = []
        for _ in range(10):
            self.rig.run(TICK_S)
            rows.append(self.errors_ps())
        return [sum(column) / len(rows) for column in zip(*rows, strict=True)]

    def feed_forward(self) -> bool:
        """Put a model to use, if this link has a use for one."""
        if self.method == "published" or self.kind not in FED_FORWARD_PS_PER_DEGC:
            return False
        lag_s = {"wdm": 200.0, "delayline": 100.0, "star": 60.0}.get(self.kind, 300.0)
        response = Response((Term(lag_s, FED_FORWARD_PS_PER_DEGC[self.kind], 0.0),))
        for far_end in self.rig.link.controller.far_ends.values():
            far_end.feed_forward.use(Model(inputs={"temp_degc": response}, limit_ps=1e3))
        return True

    def put(self, name: str, value: object = True) -> None:
        with suppress(Refused):
            self.rig.put(name, value)

    def tick(self) -> None:
        self.rig.run(TICK_S)
        if self._changed or self.rig.clock.now() >= self._refresh_s:
            self._save()

    def kill(self, down_s: float, saved: Any = None) -> None:
        rig = self.rig
        settings = {name: rig[name] for name in SAVED_SETTINGS}
        rig.restart(
            down_s=down_s, saved=saved or self.saved, setpoint_ps=settings.pop("setpoint_ps")
        )
        for name, value in settings.items():
            self.put(name, value)
        self._watch_memory()

    def _watch_memory(self) -> None:
        self.rig.link.memory.on_change = lambda: setattr(self, "_changed", True)
        self._save()

    def _save(self) -> None:
        self.saved = json.loads(json.dumps(self.rig.link.save(), allow_nan=False))
        self._changed, self._refresh_s = False, self.rig.clock.now() + REFRESH_S
