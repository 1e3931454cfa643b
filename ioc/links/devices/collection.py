"""One link's devices: hands them to its controller, and keeps track of where they stand."""

import math
from collections.abc import Mapping
from typing import Any, cast

from drivers import roles
from drivers.clock import Clock
from drivers.roles import Need, Rack, Role
from ioc.control.phase import ps_per_deg
from ioc.links.devices.actuators import Actuator, ScalarActuator, Switch
from ioc.links.devices.interlock import Interlock
from ioc.links.devices.manual import ManualMoves
from ioc.links.devices.operating_point import OperatingPoint
from ioc.links.devices.sensors import (
    AmbientSensor,
    PhaseSensor,
    ScalarSensor,
    Sensor,
    SlowSensor,
    quantities,
)
from ioc.links.memory import Memory
from ioc.links.settings import LinkSettings
from ioc.links.signals import COUNTER_WRAP, Quality, Signal, Signals
from ioc.links.states import Mode, Unusable

AUDIT_S = 2.0  # a position that has not been set for this long is read back
COUNTS_S = 1.0


class Devices:
    def __init__(
        self,
        rack: Rack,
        needs: Mapping[str, Need],
        settings: LinkSettings,
        signals: Signals,
        clock: Clock,
        mode: Signal[Mode],
        memory: Memory,
    ) -> None:
        self._rack, self._needs, self._settings = rack, needs, settings
        self._signals, self._clock = signals, clock
        self._audited: list[Actuator[Any]] = []
        self._actuators: list[Actuator[Any]] = []
        self._sensors: list[Sensor] = []
        self._outages: dict[str, int] = {}
        self._counts_due_s = -math.inf
        self.displacements = signals.value("displacements", 0)
        self.slow_sensors: dict[str, SlowSensor] = {}
        self.reserve = rack.reserve
        self.interlock = Interlock(
            cast(roles.BeamGate | None, rack.devices.get("beam_gate")), signals
        )
        self.point = OperatingPoint(self.interlock, memory)
        self.manual = ManualMoves(mode, self.interlock, self.point, clock, settings)

    def has(self, name: str) -> bool:
        return name in self._rack.devices

    def phase_sensor(self, name: str) -> PhaseSensor:
        device = cast(roles.PhaseMeter, self._rack.devices[name])
        sensor = PhaseSensor(name, device, self._settings.min_level_db)
        self._signals.by_name[f"raw.{name}_deg"] = sensor.raw
        self._signals.by_name[f"raw.{name}_level_db"] = sensor.raw_level
        self._sensors.append(sensor)
        return sensor

    def scalar_sensor(self, name: str) -> ScalarSensor:
        device = cast(roles.Sensor, self._rack.devices[name])
        if quantity := quantities(self._settings.max_drift_degc_per_s).get(self._needs[name].role):
            sensor: ScalarSensor = AmbientSensor(name, device, self._clock, quantity)
        else:
            sensor = ScalarSensor(name, device)
            if self._needs[name].required:
                self._signals.by_name[f"raw.{name}"] = sensor.raw
        self._sensors.append(sensor)
        return sensor

    def slow_sensor(self, name: str, signal: Signal[float]) -> Signal[float] | None:
        """Keep `signal` current from a slow sensor. None if the link has no such sensor."""
        if not self.has(name):
            return None
        self.slow_sensors[name] = SlowSensor(self.scalar_sensor(name), signal)
        return signal

    def actuator(
        self,
        name: str,
        *,
        disturbs: bool = False,
        signals: Signals | None = None,
        audited: bool = True,
    ) -> ScalarActuator:
        """An actuator, with its signals in the scope `name` unless others are given.

        One that `disturbs` is never moved in beam, and is put back if found displaced. The failure
        of one that is not `audited` does not hold the link: its controller looks after it.
        """
        actuator = ScalarActuator(
            name,
            cast(roles.Actuator, self._rack.devices[name]),
            signals or self._signals.scope(name),
            self._clock,
            permit=self.interlock.require_no_beam if disturbs else None,
            request=self.manual.request,
        )
        if (need := self._needs[name]).role in (Role.PHASE_SHIFTER, Role.DDS):
            actuator.ps_per_unit = ps_per_deg(need.frequency_hz or self._settings.frequency_hz)
            actuator.wraps = need.role is Role.DDS
        self._actuators.append(actuator)
        if audited:
            self._audited.append(actuator)
            self.point.include(actuator)
        return actuator

    def switch(self, name: str, *, home: str | None = None) -> Switch:
        """A switch that operation needs at `home`, or with none, one that only picks an input."""
        switch = Switch(
            name,
            cast(roles.Switch, self._rack.devices[name]),
            self._needs[name].routes,
            self._signals.scope(name),
            self._clock,
            permit=self.interlock.require_no_beam if home else None,
            request=self.manual.request,
        )
        self._actuators.append(switch)
        if home:
            self._audited.append(switch)
            self.point.include(switch, home)
        return switch

    @property
    def trouble(self) -> Quality | None:
        """Why some position is not known, if one is not."""
        for actuator in self._audited:
            if not actuator.known:
                return actuator.readback.quality
        return None

    def identities(self) -> dict[str, str]:
        """The instruments that a calibration depends on, as far as they have answered."""
        names = (name for name, need in self._needs.items() if need.required)
        return {name: identity for name in names if (identity := self._rack.identify(name))}

    @property
    def moves(self) -> dict[str, int]:
        return {actuator.name: actuator.moves for actuator in self._actuators}

    def restore_moves(self, moves: Mapping[str, Any]) -> None:
        for actuator in self._actuators:
            actuator.moves = int(moves.get(actuator.name, 0))

    def show_moves(self) -> None:
        if (now_s := self._clock.now()) >= self._counts_due_s:
            self._counts_due_s = now_s + COUNTS_S
            for actuator in self._actuators:
                actuator.shown_moves.update(actuator.moves % COUNTER_WRAP)

    async def audit(self, *, keeps_point: bool) -> bool:
        """Read back what is unknown or distrusted, and one more. True if any had been moved.

        Unless the link `keeps_point`, each position is taken as it is found.
        """
        self._distrust_interrupted()
        if moved := await self._read_back(keeps_point):
            self.distrust()  # what moved one may have moved all, and they go back together
            await self._read_back(keeps_point)
        for actuator in self._audited:
            if not keeps_point:
                actuator.strayed = False
            elif contest := actuator.contest:
                raise contest
        return moved

    async def _read_back(self, keeps_point: bool) -> bool:
        due_s = self._clock.now() - AUDIT_S
        routine_done = moved = False
        first_trouble = None
        for actuator in self._audited:
            if actuator.known and actuator.checked_s > -math.inf:
                if routine_done or actuator.checked_s > due_s:
                    continue
                routine_done = True
            try:
                if await actuator.read_back():
                    self.count_displacement()
                    moved = True
            except Unusable as trouble:
                first_trouble = first_trouble or trouble
            else:
                self.point.reconcile(actuator, keeps_point=keeps_point)
        if first_trouble:
            raise first_trouble
        return moved

    def count_displacement(self) -> None:
        self.displacements.set(self.displacements.value + 1)
        self.point.departures.set(False)

    def distrust(self) -> None:
        """Have the next audit read every position."""
        for actuator in self._audited:
            actuator.checked_s = -math.inf

    def _distrust_interrupted(self) -> None:
        """An idle instrument's outage fails no operation of the link, yet may have reset it."""
        for actuator in self._actuators:
            name = actuator.name
            if (outages := self._rack.outages(name)) != self._outages.get(name, 0):
                self._outages[name] = outages
                actuator.checked_s, actuator.interrupted = -math.inf, True

    def let_go(self) -> None:
        """Stop vouching for any position. Each is still expected where it was."""
        for actuator in self._actuators:
            actuator.lose(Quality.NOT_MEASURED)

    def accept_positions(self) -> None:
        """An operator has declared every actuator to be where it belongs."""
        for actuator in self._actuators:
            actuator.strayed = False
            if actuator.known:
                actuator.adopt()
        self.point.commit()

    def forgive(self) -> None:
        for sensor in self._sensors:
            sensor.watch.restart()
        for actuator in self._actuators:
            actuator.forgive()
