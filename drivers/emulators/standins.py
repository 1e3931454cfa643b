"""Devices without physics: for channels that no plant uses, and for tests.

Set `failure` on one to make its operations raise that.
"""

from dataclasses import dataclass, field

from drivers.roles import ActuatorSpec, DeviceError, Failure, PhaseReading, SensorSpec, SwitchSpec


@dataclass
class _StandIn:
    failure: Failure | None = field(default=None, kw_only=True)

    def _operate(self) -> None:
        if self.failure is not None:
            raise DeviceError(self.failure, self.failure.value)


@dataclass
class SteadySensor(_StandIn):
    value: float = 0.0
    spec: SensorSpec = field(default_factory=SensorSpec)

    async def read(self) -> float:
        self._operate()
        return self.value


@dataclass
class SteadyPhase(_StandIn):
    phase_deg: float = 0.0
    level_db: float | None = -10.0
    frequency_hz: float | None = None  # what it was last tuned to
    spec: SensorSpec = field(default_factory=SensorSpec)

    async def read_phase(self) -> PhaseReading:
        self._operate()
        return PhaseReading(self.phase_deg, self.level_db)

    async def tune(self, frequency_hz: float) -> None:
        self._operate()
        self.frequency_hz = frequency_hz


@dataclass
class IdealActuator(_StandIn):
    setting: float = 0.0
    spec: ActuatorSpec = field(default_factory=lambda: ActuatorSpec(-1e9, 1e9))

    async def move(self, setting: float) -> float:
        self._operate()
        self.setting = setting
        return setting

    async def position(self) -> float:
        self._operate()
        return self.setting


@dataclass
class IdealSwitch(_StandIn):
    """A switch whose routes are its port numbers, from "1"."""

    ports: int = 2
    selected: str = "1"

    @property
    def spec(self) -> SwitchSpec:
        return SwitchSpec(tuple(str(port + 1) for port in range(self.ports)))

    async def select(self, route: str) -> None:
        self._operate()
        self.selected = route

    async def route(self) -> str | None:
        self._operate()
        return self.selected
