"""What every plant has: a seed, a clock, its devices, and the truth that only scoring may read."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from random import Random
from typing import Any, ClassVar, Protocol, TypeVar, cast

from pydantic import BaseModel, ConfigDict, Field

from drivers.clock import Clock
from drivers.roles import ActuatorSpec, Device, Need, Rack, Role, SensorSpec, SwitchSpec
from drivers.sim.ambient import HUMIDITY_PERCENT, PRESSURE_HPA, ROOM_DEGC, Ambient, Place
from drivers.sim.devices import (
    SimActuator,
    SimDevice,
    SimMover,
    SimPhaseMeter,
    SimSensor,
    SimSwitch,
    Surroundings,
)
from drivers.sim.faults import Beam, BranchFault, Fault, Lie

D = TypeVar("D", bound=Device)
Reader = Callable[[], float]
HYGROMETER, BAROMETER = SensorSpec(0.05, 0.01), SensorSpec(0.02, 0.01)  # assumed
NOWHERE = {  # what a sensor of nothing reads, and its noise
    Role.THERMOMETER: (ROOM_DEGC, 0.15),
    Role.HYGROMETER: (HUMIDITY_PERCENT, 0.8),
    Role.BAROMETER: (PRESSURE_HPA, 0.3),
}
MEDDLING_PS = 20.0
METER_LIES = {
    Fault.DEAD_METER: Lie.DEAD,
    Fault.REVERSED_METER: Lie.REVERSED,
    Fault.OFFSET_METER: Lie.OFFSET,
    Fault.LATE_METER: Lie.DELAYED,
    Fault.FILTERED_METER: Lie.FILTERED,
}
ACTUATOR_LIES = {Fault.STUCK_ACTUATOR: Lie.STUCK, Fault.BACKLASH: Lie.BACKLASH}
ROLE_LIES = {
    Fault.STUCK_SWITCH: (Role.SWITCH, Lie.STUCK),
    Fault.HOT_THERMOMETER: (Role.THERMOMETER, Lie.HOT),
}


class PlantSettings(BaseModel):
    """A link's `sim:` keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    error_scale: float = Field(
        1.0, ge=0, le=10, description="Multiplies the components' noise, drift and mismatch."
    )
    beam: Beam = Field(Beam.OFF, description="Whether there is beam: never, always or in a cycle.")
    beam_s: float = Field(4.3, gt=0, description="How long the beam of one cycle lasts.")
    beam_period_s: float = Field(30.0, gt=0, description="The length of a cycle.")
    separate_rooms: bool = Field(
        False, description="Each end is in a room of its own, and both rooms move the far end."
    )
    humidity_ps_per_percent: float = Field(
        0.0, ge=-10, le=10, description="Unseen drift with the humidity, which lags it by 3 h."
    )
    places: dict[str, Place] = Field(
        default_factory=dict,
        description="Where a sensor is, by its role: `near`, `far`, or `nowhere` for pure noise. "
        "By default beside the main thermometer.",
    )


class Branch(Protocol):
    """One far end of a plant that has several."""

    disturbance_ps: float
    fault: BranchFault

    def inject(self, fault: BranchFault) -> None: ...

    def true_delay_ps(self) -> float: ...


class Plant(ABC):
    Settings: ClassVar[type[PlantSettings]]
    LOOP_METER: ClassVar[str]
    LOOP_ACTUATOR: ClassVar[str]
    """The devices that lie when a `Fault` names no other."""
    SECOND_ROOM_PS_PER_DEGC: ClassVar[float] = 0.0
    """With `separate_rooms`, the drift with the room that the main thermometer is not in."""

    def __init__(
        self, settings: Any, clock: Clock, seed: int, frequency_hz: float, needs: Mapping[str, Need]
    ) -> None:
        self.clock, self.seed, self.frequency_hz, self.needs = clock, seed, frequency_hz, needs
        self.surroundings = Surroundings(
            clock, settings.beam, settings.beam_s, settings.beam_period_s
        )
        self.disturbance_ps = 0.0
        """One-way delay added to the fibre or cable."""
        self.branches: Mapping[str, Branch] = {}
        """By name. The plant's own truth and disturbance are the first one's."""
        self.devices: dict[str, Device] = {"beam_gate": self.surroundings}
        self._places: Mapping[str, Place] = settings.places
        self.ambient = Ambient(
            clock,
            self.random,
            ps_per_percent=settings.humidity_ps_per_percent,
            ps_per_degc=settings.separate_rooms * self.SECOND_ROOM_PS_PER_DEGC,
        )

    @abstractmethod
    def true_delay_ps(self) -> float:
        """The far end's real delay, from an arbitrary zero."""

    def inject(self, fault: Fault) -> None:
        """Act out this fault in place of the one before."""
        for name in self._liars(self.surroundings.fault):
            self.simulated[name].tell(None)
        for name, lie in self._liars(fault).items():
            self.simulated[name].tell(lie)
        for name, device in self.simulated.items():
            if fault is Fault.POWER_CUT and isinstance(device, SimMover):
                device.cut_power()
            elif fault is Fault.MEDDLE and name == self.LOOP_ACTUATOR:
                cast(SimActuator, device).meddle(MEDDLING_PS)
        self.surroundings.fault = Fault.NONE if fault in (Fault.POWER_CUT, Fault.MEDDLE) else fault

    @property
    def simulated(self) -> dict[str, SimDevice]:
        return {name: each for name, each in self.devices.items() if isinstance(each, SimDevice)}

    def _liars(self, fault: Fault) -> dict[str, Lie]:
        if fault in METER_LIES:
            return {self.LOOP_METER: METER_LIES[fault]}
        if fault in ACTUATOR_LIES:
            return {self.LOOP_ACTUATOR: ACTUATOR_LIES[fault]}
        role, lie = ROLE_LIES.get(fault, (None, Lie.STUCK))
        names = (name for name, need in self.needs.items() if need.role is role)
        return {name: lie for name in names if name in self.devices}

    def random(self, stream: str) -> Random:
        """Each name is a stream of its own, so that using one never shifts another."""
        return Random(f"{self.seed}/{stream}")

    def rack(self) -> Rack:
        devices = {name: self.devices[name] for name in self.needs if name in self.devices}
        return Rack(devices, identify=lambda name: f"simulated with seed {self.seed}")

    def positions(self) -> dict[str, float | str]:
        """Where the actuators stand. Like real ones, they stay there when the IOC restarts."""
        return {
            name: device.reported
            for name, device in self.devices.items()
            if isinstance(device, SimActuator | SimSwitch)
        }

    def place(self, positions: Mapping[str, Any]) -> None:
        for name, position in positions.items():
            device = self.devices.get(name)
            if isinstance(device, SimActuator) and isinstance(position, int | float):
                device.setting = min(max(position, device.spec.low), device.spec.high)
            elif isinstance(device, SimSwitch) and position in device.spec.routes:
                device.setting = position

    def sensor(
        self, name: str, spec: SensorSpec, truth: Callable[[], float], **traits: bool
    ) -> SimSensor:
        return self._add(
            name, SimSensor(self.surroundings, spec, truth, self.random(name), **traits)
        )

    def ambient_sensors(
        self, thermometer: SensorSpec, home: Place, *, near: Reader, far: Reader, prefix: str = ""
    ) -> None:
        """Fill the roles that begin with `prefix`. `near` and `far` are what thermometers read."""
        for name, need in self.needs.items():
            if need.role in NOWHERE and name.startswith(prefix) and name not in self.devices:
                place = self._places.get(name, home)
                if place is Place.NOWHERE:
                    level, noise = NOWHERE[need.role]
                    self.sensor(name, SensorSpec(noise, 0.01), partial(float, level))
                elif need.role is Role.THERMOMETER:
                    self.sensor(name, thermometer, near if place is Place.NEAR else far)
                elif need.role is Role.HYGROMETER:
                    self.sensor(name, HYGROMETER, self.ambient.humidity_percent)
                else:
                    self.sensor(name, BAROMETER, self.ambient.pressure_hpa)

    def phase_meter(
        self, name: str, spec: SensorSpec, truth: Callable[[], tuple[float, float]]
    ) -> SimPhaseMeter:
        """`truth` gives the phase in degrees, unwrapped if it likes, and the level in dB."""
        meter = SimPhaseMeter(self.surroundings, spec, truth, self.random(name), self.frequency_hz)
        return self._add(name, meter)

    def actuator(
        self, name: str, spec: ActuatorSpec, setting: float, *, wraps: bool = False
    ) -> SimActuator:
        actuator = SimActuator(self.surroundings, spec, setting, wraps=wraps)
        if name in self.needs and self.needs[name].role is Role.PHASE_SHIFTER:
            actuator.ps_per_unit = 1e12 / (360 * self.frequency_hz)
        return self._add(name, actuator)

    def switch(self, name: str, move_s: float, route: str) -> SimSwitch:
        spec = SwitchSpec(self.needs[name].routes, move_s)
        return self._add(name, SimSwitch(self.surroundings, spec, route))

    def _add(self, name: str, device: D) -> D:
        self.devices[name] = device
        return device
